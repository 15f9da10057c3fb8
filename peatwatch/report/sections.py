"""The sections of the page that only some runs have, and what each of them shows."""

from dataclasses import dataclass
from datetime import date
from typing import Literal, NamedTuple

import pandas as pd

from peatwatch.accounting import warming_view
from peatwatch.change import history
from peatwatch.change.lasting import LASTING_CHANGE, Lasting
from peatwatch.domain.legend import MapClass
from peatwatch.files.charts import Plot
from peatwatch.imagery.grid import GriddedSite
from peatwatch.imagery.run import Run
from peatwatch.report import pictures
from peatwatch.report.charts import HistoryChart, HistoryDate
from peatwatch.report.findings import Findings
from peatwatch.report.wetter_land import wetter_land
from peatwatch.runs import layout
from peatwatch.runs.changes import year_figures
from peatwatch.runs.records.assessment import SiteFigures, period_of
from peatwatch.runs.records.manifest import Replaced, YearFigure
from peatwatch.runs.records.summary import LastingSite, LastingSummary

EFFECT_COLUMNS = ("measure", "effect", "low_95", "high_95", "years_before", "years_after")
FIRE_COLUMNS = ("likely_burnt_ha", "confirmed_ha", "hotspots")
_LEAST_BURNT_HA = 0.1
_MOST_SITES_WITH_TIPS = 20
_LASTING_LEGEND = (
    Lasting.LASTING_HYDROPHILIC, Lasting.LASTING_WATER, Lasting.PROVISIONAL, Lasting.REVERSED,
    Lasting.STAYED_DRY, Lasting.DRIED, Lasting.STAYED_WET, Lasting.NOT_OBSERVED,
)  # fmt: skip


class Section(NamedTuple):
    """A topic of the page. Its templates get ``content``, and are left out if that is empty.

    ``templates/NAME.html`` follows the part ``after``, under the heading with the key ``title``.
    Without a title there is no such part. ``NAME_answer.html`` goes under the headline and
    ``NAME_site.html`` under each site, if they exist.
    """

    name: str
    content: object
    title: str | None = None
    after: Literal["sites", "totals"] = "totals"


def sections_of(findings: Findings) -> list[Section]:
    """Return the sections that a run has, in their order on the page."""
    sections = (
        Section("adjusted_sites", adjusted_sites(findings), "sampling.sites_title", "sites"),
        Section("effects", effect_rows(findings), "effects.title"),
        Section("fires", fire_rows(findings), "fires.title"),
        Section("history", histories(findings)),
        Section("lasting", lasting_change(findings), "lasting.title", "sites"),
        Section("recalculations", recalculations(findings), "editions.recalculations"),
        Section("wetness", wetter_land(findings.run, findings.year), "wetness.title", "sites"),
        Section("warming", warming_plots(findings), "warming.title"),
    )
    return [each for each in sections if each.content]


class AssessedSites(NamedTuple):
    """The error-adjusted area of each site in one assessed map, which ``period`` names."""

    year: int
    baseline_year: int | None
    period: str
    sites: dict[str, SiteFigures]


def adjusted_sites(findings: Findings) -> list[AssessedSites]:
    """Return each assessed map's sites, latest first. A lone site has its figures in the total."""
    return [
        AssessedSites(
            each["year"], each["baseline_year"], period_of(each), {s["site"]: s for s in sites}
        )
        for each in reversed(findings.run.summary["assessments"])
        if len(sites := each["sites"]) > 1 and "assessed_with" not in each
    ]


def effect_rows(findings: Findings) -> list[list[object]]:
    """Return each site's effects against its controls: the site, and then EFFECT_COLUMNS."""
    if (table := findings.run.series(layout.EFFECTS)) is None:
        return []
    names = table.measure.map(lambda measure: findings.say(f"effects.{measure}"))
    return table_rows(table.assign(measure=names), "site", *EFFECT_COLUMNS)


def fire_rows(findings: Findings) -> list[list[object]]:
    """Return the site, the year and FIRE_COLUMNS, wherever there is a likely burn or a hotspot."""
    if (table := findings.run.series(layout.FIRES)) is None:
        return []
    shown = table[(table.likely_burnt_ha >= _LEAST_BURNT_HA) | (table.hotspots > 0)]
    return table_rows(shown, "site", "year", *FIRE_COLUMNS)


@dataclass(frozen=True)
class SiteHistories:
    """The rows of ``history.csv`` by site, to be plotted under each site's maps."""

    findings: Findings
    rows: dict[str, pd.DataFrame]

    def chart(self, site: GriddedSite) -> HistoryChart | None:
        """Return the plot of the observations that show at least half of a site, if any do."""
        if (rows := self.rows.get(site.name)) is None:
            return None
        days = [
            HistoryDate(year, date.fromisoformat(day), *values)
            for year, day, *values in history.same_ground(rows, site.area_ha).itertuples(False)
        ]
        has_tips = len(self.rows) <= _MOST_SITES_WITH_TIPS
        return HistoryChart(days, self._works(site), self.findings.say, has_tips) if days else None

    def _works(self, site: GriddedSite) -> tuple[int, str] | None:
        say = self.findings.say
        if year := site.rewetting_year:
            return year, say("history.works", year=str(year))
        later = site.years_after_baseline(self.findings.run.years)
        return (later[0], say("history.after_baseline")) if later else None


def histories(findings: Findings) -> SiteHistories | None:
    """Return the sites' time series, if the run has any."""
    table = findings.run.series(layout.HISTORY)
    if table is None or table.empty:
        return None
    table = table.reindex(columns=history.COLUMNS)
    return SiteHistories(findings, dict(iter(table.groupby("site"))))


@dataclass(frozen=True)
class LastingChange:
    """How much of the gain has lasted: in total, by site, and as each site's map."""

    run: Run
    figures: LastingSummary
    by_site: dict[str, LastingSite]

    @property
    def is_first_year(self) -> bool:
        """Whether there is only one monitoring year, so that nothing can have lasted yet."""
        return len(self.figures["monitoring_years"]) < 2

    @property
    def legend(self) -> list[MapClass]:
        """The classes of the map, with the gains first."""
        classes = LASTING_CHANGE.classes_in(self.run.legend)
        return sorted(classes, key=lambda each: _LASTING_LEGEND.index(each.code))

    def picture(self, site: GriddedSite) -> str:
        """Return a site's map of lasting change as a data URI."""
        shape = pictures.picture_shape(site.grid, pictures.edge_px(len(self.run.site_list)))
        codes = self.run.read_small_map(site, self.figures["year"], shape, LASTING_CHANGE)
        return pictures.png_uri(codes, LASTING_CHANGE.classes_in(self.run.legend))


def lasting_change(findings: Findings) -> LastingChange | None:
    """Return the lasting change of a run that has a baseline."""
    if not (figures := findings.run.summary["lasting"]):
        return None
    return LastingChange(findings.run, figures, {each["site"]: each for each in figures["sites"]})


@dataclass(frozen=True)
class ReplacedFigure:
    """A figure of an earlier edition, and the one that now replaces it, if any does."""

    replaced: Replaced
    then: YearFigure
    now: YearFigure | None

    @property
    def period(self) -> str:
        """The years of the earlier figure."""
        return period_of(self.then)

    @property
    def causes(self) -> list[str]:
        """The kinds of reason for which the edition was replaced."""
        return list(dict.fromkeys(reason["cause"] for reason in self.replaced["reasons"]))

    @property
    def difference_t(self) -> float | None:
        """The present figure less the earlier one, in t CO2-eq a year."""
        return self.now["t_co2e_per_yr"] - self.then["t_co2e_per_yr"] if self.now else None

    @property
    def difference_share(self) -> float | None:
        """The difference as a share of the earlier figure, as the CRT's Table 8 gives it."""
        if self.difference_t is None or not round(self.then["t_co2e_per_yr"], 1):
            return None
        return self.difference_t / self.then["t_co2e_per_yr"]


def recalculations(findings: Findings) -> list[ReplacedFigure]:
    """Return the replaced figures: the latest year first, and in a year the latest edition."""
    stated = {figure["year"]: figure for figure in year_figures(findings.run.summary)}
    rows = [
        ReplacedFigure(replaced, figure, stated.get(figure["year"]))
        for replaced in reversed(findings.run.manifest["replaces"])
        for figure in replaced["figures"]
    ]
    return sorted(rows, key=lambda row: -row.then["year"])


class WarmingPlots(NamedTuple):
    """The warming over time of rewetting, against that of leaving the land drained."""

    sentence: str
    plots: list[Plot]


def warming_plots(findings: Findings) -> WarmingPlots | None:
    """Return the warming over time, if the run has it."""
    warming, language = findings.run.summary["warming"], findings.say.language
    if not warming:
        return None
    return WarmingPlots(
        warming_view.sentence(warming, language), warming_view.plots(warming, language)
    )


def table_rows(table: pd.DataFrame, *columns: str) -> list[list[object]]:
    """Return some columns of a table row by row, with None in the empty cells."""
    chosen = table[list(columns)]
    return chosen.astype(object).where(chosen.notna(), None).to_numpy().tolist()
