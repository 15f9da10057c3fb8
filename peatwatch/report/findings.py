"""A run's figures and words, arranged once for the page, workbook and GIS files."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypedDict

from peatwatch.domain.legend import NOT_OBSERVED
from peatwatch.imagery.grid import GriddedSite
from peatwatch.imagery.run import Run
from peatwatch.messages import Notice, StoredNotice, catalogue, format_number, text
from peatwatch.runs.records.accounts import (
    Amounts,
    FactorRecord,
    Figure,
    Kind,
    SiteAccounts,
    SiteYearRecord,
    YearRecord,
)
from peatwatch.runs.records.manifest import SceneRecord

NO_FIGURE = "—"
_MINUS = "\u2212"
# The parameters of warnings that name classes and zones.
_STORED_WORDS = {"classes", "climate", "zone", "season", "strata", "stratum", "host"}

YearRow = SiteYearRecord | YearRecord
_CHOICES = (
    "prior_use", "climate", "nutrient", "drainage", "water_as", "ditch_fraction", "factors",
    "rewetting_year", "area_uncertainty", "avoided_fire_ha",
)  # fmt: skip


@dataclass(frozen=True)
class Wording:
    """Call it with a key of the ``report`` catalogue, or with ``AREA.name`` of another.

    None is always shown as a dash.
    """

    language: str

    def __call__(self, key: str, /, **params: Any) -> str:
        return text(key if "." in key else f"report.{key}", self.language, **params)

    def file_text(self, key: str, /, **params: Any) -> str:
        """A text of the workbook, the styles or the STAC items."""
        return text(f"report_files.{key}", self.language, **params)

    def term(self, stored: object) -> str:
        """What a stored word is called. One that is not known stays as it is.

        >>> Wording("ru").term("bare_peat"), Wording("ru").term("AR4")
        ('Открытый торф', 'AR4')
        """
        return catalogue("report_terms", self.language).get(str(stored), str(stored))

    def case(self, conditions: str) -> str:
        """A factor's case.

        >>> Wording("en").case("peat_extraction boreal|temperate")
        'peat extraction, boreal / temperate'
        """
        return ", ".join(" / ".join(map(self.term, c.split("|"))) for c in conditions.split())

    def factor_name(self, name: str) -> str:
        """A name of the form ``quantity (case)``."""
        quantity, _, case = name.removesuffix(")").partition(" (")
        return f"{self.term(quantity)} ({self.case(case)})" if case else self.term(quantity)

    def source(self, factor: FactorRecord) -> str:
        """A user's own citation is never reworded."""
        source = factor["source"]
        if factor["check"] == "user-supplied":
            return source
        return " ".join(map(self.term, self.term(source).split()))

    def notice(self, stored: StoredNotice) -> str:
        params = dict(stored["params"])
        for name in params.keys() & _STORED_WORDS:
            params[name] = re.sub(r"\w+", lambda word: self.term(word[0]), str(params[name]))
        return replace(Notice.from_dict(stored), params=params).text(self.language)

    def number(self, value: float | None, decimals: int = 0, signed: bool = False) -> str:
        """A number with a true minus sign, and no sign on a zero.

        >>> Wording("en").number(-1234.56, 1), Wording("en").number(-0.2, signed=True)
        ('−1,234.6', '0')
        """
        if value is None:
            return NO_FIGURE
        rounded = round(value, decimals)
        sign = _MINUS if rounded < 0 else "+" if signed and rounded else ""
        return sign + format_number(abs(rounded), f",.{decimals}f", self.language)

    def ha(self, value: float | None, signed: bool = False) -> str:
        """A small area keeps a second decimal, so that a single pixel does not read as none."""
        return self.number(value, 2 if value and 0.005 <= abs(value) < 0.095 else 1, signed)

    def tonnes(self, value: float | None, signed: bool = True) -> str:
        return self.number(value, 1 if value and abs(value) < 9.95 else 0, signed)

    def factor(self, value: float | None) -> str:
        if value is None:
            return NO_FIGURE
        return format_number(round(value, 10) + 0.0, ",.6g", self.language).replace("-", _MINUS)

    def percent(self, share: float | None) -> str:
        """Only all is 100%, and only none is 0%.

        >>> [Wording("en").percent(share) for share in (0, 0.001, 0.5, 0.999, 1)]
        ['0%', '<1%', '50%', '>99%', '100%']
        """
        if share is None:
            return NO_FIGURE
        if 1e-6 < share <= 0.005:
            return "<1%"
        return ">99%" if 0.995 <= share < 1 - 1e-6 else f"{share:.0%}"

    def span(self, bounds: Sequence[float] | None, style: str = "tonnes") -> str:
        """An interval, with its ends shown by the method that ``style`` names."""
        if not bounds or None in bounds:
            return NO_FIGURE
        low, high = map(getattr(self, style), bounds)
        return self("span", low=low, high=high)


Cover = Mapping[int, Mapping[str, float]]
Moves = Counter[tuple[str, str]]


class YearEstimate(TypedDict):
    """A year's net or gross figure, as mapped and as adjusted."""

    kind: Kind
    year: int
    mapped: Figure | None
    adjusted: Figure | None
    adjusted_ha_interval: list[float] | None


@dataclass(frozen=True)
class SiteFindings:
    """One site, or all sites together.

    ``years`` are the summary's rows. ``cover`` has the hectares of each class in each year, and
    only not_observed in a missing year. ``moves`` are hectares by class before and after.
    """

    area_ha: float
    years: dict[int, YearRow]
    cover: dict[int, dict[str, float]]
    moves: Moves
    figure: Amounts | None
    unseen_ha: float


@dataclass(frozen=True, eq=False)
class Findings:
    """``year`` is the headline's year; a Part's figure, moves and unseen_ha are of that year."""

    run: Run

    @cached_property
    def say(self) -> Wording:
        return Wording(self.run.settings["language"])

    @property
    def kind(self) -> Kind:
        return "gross" if self.run.baseline_year is None else "net"

    @property
    def year(self) -> int:
        return self.run.years[-1]

    @property
    def period(self) -> str:
        return f"{self.run.baseline_year}–{self.year}" if self.kind == "net" else str(self.year)

    @property
    def gwp(self) -> str:
        return f"{self.run.summary['gwp']} GWP{self.run.summary['horizon']}"

    @property
    def class_names(self) -> list[str]:
        """The classes in the order of tables, where land that was not observed comes last."""
        return [*self.run.legend.names, NOT_OBSERVED.name]

    @property
    def stack_order(self) -> list[str]:
        """The classes in the order of charts, where the wet ones come first."""
        return list(dict.fromkeys([*reversed(self.run.legend.wet_names), *self.class_names]))

    @cached_property
    def warnings(self) -> list[str]:
        return [self.say.notice(notice) for notice in self.run.summary["notices"]]

    @cached_property
    def sites(self) -> list[tuple[GriddedSite, SiteFindings]]:
        covers: dict[str, dict[int, dict[str, float]]] = defaultdict(lambda: defaultdict(dict))
        for site, year, name, area_ha in rows(self.run.areas, "site", "year", "class", "area_ha"):
            covers[site][year][name] = area_ha
        moves: dict[str, Moves] = defaultdict(Counter)
        columns = "site", "year", "from_class", "to_class", "area_ha"
        for site, year, before, after, area_ha in rows(self.run.transitions, *columns):
            if year == self.year:
                moves[site][before, after] = area_ha
        years = {site["site"]: site["years"] for site in self.run.summary["sites"]}
        return [
            (p, self._part(p.area_ha, years[p.name], covers[p.name], moves[p.name]))
            for p in self.run.site_list
        ]

    @cached_property
    def total(self) -> SiteFindings:
        cover: dict[int, Any] = defaultdict(Counter)
        moves: Moves = Counter()
        for _, part in self.sites:
            moves.update(part.moves)
            for year, hectares in part.cover.items():
                cover[year].update(hectares)
        area_ha = math.fsum(part.area_ha for _, part in self.sites)
        return self._part(area_ha, self.run.summary["years"], cover, moves)

    def _part(
        self, area_ha: float, listed: Sequence[YearRow], cover: Cover, moves: Moves
    ) -> SiteFindings:
        years = {row["year"]: row for row in listed if row["year"]}
        seen = {
            year: dict(cover[year]) if row["gross"] else {NOT_OBSERVED.name: row["not_observed_ha"]}
            for year, row in years.items()
        }
        unseen_ha = years[self.year]["not_observed_ha"]
        if self.kind == "net":
            unseen_ha = math.fsum(ha for pair, ha in moves.items() if NOT_OBSERVED.name in pair)
        return SiteFindings(area_ha, years, seen, moves, years[self.year][self.kind], unseen_ha)

    def estimates(self, year: int) -> list[YearEstimate]:
        """The net and the gross figure of a year, each as mapped and as adjusted."""
        row = next(row for row in self.run.summary["years"] if row["year"] == year)
        has_net = year in self.run.years_after_baseline
        kinds: tuple[Kind, ...] = ("net", "gross") if has_net else ("gross",)
        return [
            {
                "kind": kind,
                "year": year,
                "mapped": row[kind],
                "adjusted": row["adjusted_net"] if kind == "net" else row["adjusted_gross"],
                "adjusted_ha_interval": self._wet_interval(year, kind),
            }
            for kind in kinds
        ]

    def all_estimates(self) -> list[YearEstimate]:
        """Every year's net figure, then every year's gross figure."""
        listed = [estimate for year in self.run.years for estimate in self.estimates(year)]
        return sorted(listed, key=lambda estimate: estimate["kind"] != "net")

    def _wet_interval(self, year: int, kind: str) -> list[float] | None:
        baseline = self.run.baseline_year if kind == "net" else None
        for assessment in self.run.summary["assessments"]:
            if (assessment["year"], assessment["baseline_year"]) == (year, baseline):
                return assessment["wet"]["rewetted"]["interval_95"]
        return None

    def answer(self) -> list[str]:
        """The result in plain sentences: first the hectares, then the tonnes."""
        say, headline = self.say, self.run.summary["headline"]
        years = {"year": str(self.year), "baseline": str(self.run.baseline_year)}
        if headline is None:
            return [say(f"answer_no_{self.kind}", **years)]
        area_ha, tonnes = headline["rewetted_ha"], headline["t_co2e_per_yr"]
        trend = "none" if abs(area_ha) < 0.005 else "more" if area_ha > 0 else "less"
        sentences = [say(f"answer_{self.kind}_{trend}", ha=say.ha(abs(area_ha)), **years)]
        bounds = self._wet_interval(self.year, self.kind)
        if trend != "none" and bounds and bounds[0] < 0 < bounds[1]:
            sentences.append(say("answer_area_unsure"))
        if abs(tonnes) >= 0.05:
            way, (low, high) = "lower" if tonnes < 0 else "higher", headline["interval_95"]
            size = say.tonnes(abs(tonnes), signed=False)
            sentences.append(say(f"answer_{self.kind}_{way}", tonnes=size))
            if low < 0 < high:
                sentences.append(say(f"answer_{way}_unsure"))
        return sentences

    def choices(self) -> Iterator[tuple[str, Any]]:
        """Each accounting choice that has an effect, as its name and its value."""
        say, choices = self.say, self.run.summary["choices"]
        gwps = {gas: say.factor(value) for gas, value in self.run.summary["gwp_values"].items()}
        yield say("choice_gwp"), say("gwp_values", gwp=self.gwp, **gwps)
        for name in _CHOICES:
            value = self.choice(name, choices.get(name))
            if name in choices["by_site"]:
                yield say(f"choice_{name}"), say("choice_by_site", value=value)
            elif name == "drainage" and choices["prior_use"] != "grassland":
                continue
            elif choices.get(name) or name in ("ditch_fraction", "factors"):
                yield say(f"choice_{name}"), value

    def own_choices(self, site: SiteAccounts) -> list[tuple[str, str]]:
        """Those of a site's choices that differ from the general ones."""
        general = self.run.summary["choices"]
        return [
            (self.say(f"choice_{name}"), self.choice(name, value))
            for name, value in site["choices"].items()
            if value != general.get(name)
        ]

    def choice(self, name: str, value: Any) -> str:
        if value is None:
            return self.say("not_given" if name == "rewetting_year" else "ipcc_defaults")
        if name in ("ditch_fraction", "area_uncertainty"):
            return f"{self.say.factor(100 * value)}%"
        return self.say.factor(value) if isinstance(value, float) else self.say.term(value)

    def scene_reasons(self, scene: SceneRecord) -> str:
        return "; ".join(self.say.notice(notice) for notice in scene["notices"])


def rows(table: Any, *columns: str) -> Iterator[tuple[Any, ...]]:
    """Some columns of a data frame, row by row; nothing for None."""
    if table is not None:
        yield from zip(*(table[name].tolist() for name in columns), strict=True)
