"""A run's figures, arranged once for the page, the workbook and the GIS files."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, TypedDict

import pandas as pd

from peatwatch.change.history import largest_change
from peatwatch.domain.legend import NOT_OBSERVED, MapClass
from peatwatch.domain.map_layer import LANDCOVER, MapLayer
from peatwatch.imagery.grid import GriddedSite
from peatwatch.imagery.run import Run
from peatwatch.runs.records.accounts import (
    Amounts,
    Figure,
    Kind,
    SiteAccounts,
    SiteYearRecord,
    YearRecord,
)
from peatwatch.runs.records.manifest import SceneRecord
from peatwatch.runs.wording import Wording

YearRow = SiteYearRecord | YearRecord
Transitions = Counter[tuple[str, str]]

_LISTED_ASSUMPTIONS = (
    "prior_use", "climate", "nutrient", "drainage", "water_as", "ditch_fraction", "factors",
    "rewetting_year", "area_uncertainty", "avoided_fire_ha",
)  # fmt: skip


class YearEstimate(TypedDict):
    """A year's net or gross figure, as mapped and as error-adjusted."""

    kind: Kind
    year: int
    mapped: Figure | None
    adjusted: Figure | None
    adjusted_ha_interval: list[float] | None


@dataclass(frozen=True)
class SiteFindings:
    """The mapped figures of one site, or of all sites together.

    ``years`` are the summary's rows. ``cover`` has each year's hectares by class, and only
    not_observed in a missing year. The last three fields are of the headline's year: hectares by
    class before and after, the net or gross figure, and the land that this figure leaves out.
    """

    area_ha: float
    years: dict[int, YearRow]
    cover: dict[int, dict[str, float]]
    transitions: Transitions
    figure: Amounts | None
    not_observed_ha: float


@dataclass(frozen=True, eq=False)
class Findings:
    """What the reports show of a run. Every figure is read from the run's stored results."""

    run: Run

    @cached_property
    def say(self) -> Wording:
        """The wording in the run's language."""
        return Wording(self.run.settings["language"], self.run.legend)

    @property
    def kind(self) -> Kind:
        """Whether the headline is a net change from a baseline, or a gross figure."""
        return "gross" if self.run.baseline_year is None else "net"

    @property
    def year(self) -> int:
        """The headline's year, which is the latest."""
        return self.run.years[-1]

    @property
    def period(self) -> str:
        """The headline's year, after its baseline year if it has one."""
        return f"{self.run.baseline_year}–{self.year}" if self.kind == "net" else str(self.year)

    @property
    def baseline(self) -> str:
        """The baseline year, or words that stand for it where each site has its own."""
        is_own = len(self.run.baseline_years) > 1
        return self.say("own_baseline") if is_own else str(self.run.baseline_year)

    @property
    def gwp(self) -> str:
        """The name of the warming potentials, such as ``AR4 GWP100``."""
        return f"{self.run.summary['gwp']} GWP{self.run.summary['horizon']}"

    def classes(self, layer: MapLayer = LANDCOVER) -> list[MapClass]:
        """Return a map's classes in the order of tables: land that was not observed comes last."""
        classes = layer.classes_in(self.run.legend)
        return sorted(classes, key=lambda each: each.code == layer.not_observed)

    def colours(self, layer: MapLayer = LANDCOVER) -> dict[str, str]:
        """Return the colour of each of a map's classes, by name and in the order of tables."""
        return {each.name: each.colour for each in self.classes(layer)}

    @cached_property
    def stack_order(self) -> list[MapClass]:
        """The land-cover classes in the order of charts: the wet ones come first."""
        return list(dict.fromkeys([*reversed(self.run.legend.wet), *self.classes()]))

    @cached_property
    def warnings(self) -> list[str]:
        """The run's notices, in its language."""
        return [self.say.notice(notice) for notice in self.run.summary["notices"]]

    @property
    def verdict(self) -> list[str]:
        """Whether the headline may be quoted, and then each reason why not."""
        found = self.run.summary["publishable"]
        opening = self.say("figure.publishable" if found["ok"] else "figure.not_publishable")
        return [opening, *map(self.say.notice, found["notices"])]

    @cached_property
    def sites(self) -> list[tuple[GriddedSite, SiteFindings]]:
        """Each site with its figures."""
        cover: dict[str, dict[Any, dict[str, float]]] = defaultdict(lambda: defaultdict(dict))
        for site, year, name, area_ha in self.run.hectares.area_rows():
            cover[site][year][name] = area_ha
        moves: dict[str, Any] = defaultdict(Counter)
        for site, _, year, before, after, area_ha in self.run.hectares.transition_rows():
            if year == self.year:
                moves[site][before, after] = area_ha
        years = {each["site"]: each["years"] for each in self.run.summary["sites"]}
        return [
            (s, self._site_findings(s.area_ha, years[s.name], cover[s.name], moves[s.name]))
            for s in self.run.site_list
        ]

    @cached_property
    def total(self) -> SiteFindings:
        """The figures of all sites together, as mapped."""
        cover: dict[int, Any] = defaultdict(Counter)
        transitions: Transitions = Counter()
        for _, found in self.sites:
            transitions.update(found.transitions)
            for year, hectares in found.cover.items():
                cover[year].update(hectares)
        area_ha = math.fsum(found.area_ha for _, found in self.sites)
        return self._site_findings(area_ha, self.run.summary["years"], cover, transitions)

    def _site_findings(
        self,
        area_ha: float,
        rows: Sequence[YearRow],
        cover: Mapping[int, Mapping[str, float]],
        transitions: Transitions,
    ) -> SiteFindings:
        years = {row["year"]: row for row in rows if row["year"]}
        known = {
            year: dict(cover[year]) if row["gross"] else {NOT_OBSERVED.name: row["not_observed_ha"]}
            for year, row in years.items()
        }
        latest = years[self.year]
        left_out_ha = latest["not_observed_ha"]
        if self.kind == "net":
            left_out_ha = math.fsum(ha for k, ha in transitions.items() if NOT_OBSERVED.name in k)
        return SiteFindings(area_ha, years, known, transitions, latest[self.kind], left_out_ha)

    def estimates(self, year: int) -> list[YearEstimate]:
        """Return a year's net figure, if it has one, and then its gross figure."""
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
        """Return every year's net figure, and then every year's gross figure."""
        listed = [estimate for year in self.run.years for estimate in self.estimates(year)]
        return sorted(listed, key=lambda estimate: estimate["kind"] != "net")

    def _wet_interval(self, year: int, kind: str) -> list[float] | None:
        baseline = self.run.baseline_year if kind == "net" else None
        for assessment in self.run.summary["assessments"]:
            if (assessment["year"], assessment["baseline_year"]) == (year, baseline):
                return assessment["wet"]["rewetted"]["interval_95"]
        return None

    def headline_sentences(self) -> list[str]:
        """Return the result in plain sentences: first the hectares, then the tonnes."""
        say, headline = self.say, self.run.summary["headline"]
        years = {"year": str(self.year), "baseline": self.baseline}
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

    def assumptions(self) -> Iterator[tuple[str, str]]:
        """Yield the name and the value of each general assumption that has an effect."""
        say = self.say
        stated: Mapping[str, Any] = self.run.summary["choices"]
        gwps = {gas: say.factor(value) for gas, value in self.run.summary["gwp_values"].items()}
        yield say("assumption_gwp"), say("gwp_values", gwp=self.gwp, **gwps)
        for name in _LISTED_ASSUMPTIONS:
            value = self._assumption_value(name, stated[name])
            if name in stated["by_site"]:
                yield say(f"assumption_{name}"), say("assumption_by_site", value=value)
            elif name == "drainage" and stated["prior_use"] != "grassland":
                continue
            elif stated[name] or name in ("ditch_fraction", "factors"):
                yield say(f"assumption_{name}"), value

    def own_assumptions(self, site: SiteAccounts) -> list[tuple[str, str]]:
        """Return those of a site's assumptions that differ from the general ones."""
        general: Mapping[str, Any] = self.run.summary["choices"]
        return [
            (self.say(f"assumption_{name}"), self._assumption_value(name, value))
            for name, value in site["choices"].items()
            if value != general[name]
        ]

    def _assumption_value(self, name: str, value: Any) -> str:
        if value is None:
            return self.say("not_given" if name == "rewetting_year" else "ipcc_defaults")
        if name in ("ditch_fraction", "area_uncertainty"):
            return f"{self.say.factor(100 * value)}%"
        return self.say.factor(value) if isinstance(value, float) else self.say.term(value)

    def water_events(self, site: GriddedSite, rows: pd.DataFrame) -> list[str]:
        """Return a sentence each on the largest rise and fall of open water in a site's history."""
        say, sentences = self.say, []
        ways: tuple[Literal["rise", "fall"], ...] = "rise", "fall"
        for way in ways:
            if event := largest_change(rows, site.area_ha, way):
                before, after = map(say.number, (event.before_percent, event.after_percent))
                dates = {"first": event.first, "then": event.then}
                sentences.append(say(f"history.{way}", before=before, after=after, **dates))
        return sentences

    def scene_reasons(self, scene: SceneRecord) -> str:
        """Return what was noted of a scene, such as why it was not used."""
        return "; ".join(self.say.notice(notice) for notice in scene["notices"])
