"""What a run's dates, fires and controls say about its sites."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from peatwatch.accounting.claims.verdicts import WetterRecord, words
from peatwatch.accounting.water_history import History, read_history
from peatwatch.domain.areas import Areas
from peatwatch.domain.site import Site
from peatwatch.runs import layout
from peatwatch.runs.reader import StoredRun, damaged

_LAST_DATES = 2


class ControlEffect(NamedTuple):
    """How much more a site changed than its controls. The low bound is NaN with too few years."""

    effect: float
    low_95: float

    def is_clear(self, least: float) -> bool:
        """Return whether it is at least so large, and its interval, if any, is above zero."""
        return self.effect >= least and not self.low_95 <= 0


@dataclass(frozen=True)
class RunSeries:
    """The facts by site. A baseline is burnt or dry only where the run itself warned of that.

    ``effects`` are also by measure, and ``wetter`` is also by year.
    """

    burnt_baseline_ha: Mapping[str, float] = field(default_factory=dict)
    dry_baseline_ha: Mapping[str, float] = field(default_factory=dict)
    effects: Mapping[tuple[str, str], ControlEffect] = field(default_factory=dict)
    history: History = field(default_factory=dict)
    wetter: Mapping[tuple[str, int | None], WetterRecord] = field(default_factory=dict)

    @classmethod
    def read(cls, run: StoredRun) -> Self:
        """Read those tables that the run has."""
        warned, sites = {notice["key"] for notice in run.summary["notices"]}, run.listed_sites
        try:
            return cls(
                {
                    row["site"]: float(row["likely_burnt_ha"] or 0)
                    for row in _rows(run, layout.FIRES)
                    if "series.burnt_baseline" in warned
                    and int(row["year"]) == sites[row["site"]].baseline_year
                },
                dict(_shortfalls_ha(run.hectares)) if "series.baseline_dry" in warned else {},
                {
                    (row["site"], row["measure"]): ControlEffect(
                        float(row["effect"]), float(row["low_95"] or math.nan)
                    )
                    for row in _rows(run, layout.EFFECTS)
                    if row["effect"]
                },
                read_history(run),
                {(row["site"], row["year"]): row for row in _wetter_land(run)},
            )
        except (KeyError, TypeError, ValueError) as error:
            raise damaged(run.folder) from error

    def last_water_share(self, site: str, year: int | None) -> float | None:
        """Return the most water on the last two clear dates of a summer that has more."""
        dates = self.history.get(site, ())
        percents = {d.day: d.percent for d in dates if (d.year, d.season) == (year, "summer")}
        last = list(percents.values())[-_LAST_DATES:]
        return max(last) / 100 if len(percents) > _LAST_DATES else None

    def wetter_land(self, sites: Iterable[Site], year: int | None) -> list[WetterRecord]:
        """Return the wetter land of those sites that have a figure for a year."""
        return [row for site in sites if (row := self.wetter.get((site.name, year)))]


def wetter_in_words(rows: Sequence[WetterRecord]) -> str:
    """Say how much of some sites got wetter in one year."""
    observed_ha = math.fsum(row["observed_ha"] for row in rows)
    wetter_ha = math.fsum(row["wetter_ha"] or 0 for row in rows)
    name = "wetter" if observed_ha else "wetter_unknown"
    return words(name, year=str(rows[0]["year"]), observed_ha=observed_ha, wetter_ha=wetter_ha)


def _rows(run: StoredRun, name: str) -> Iterator[dict[str, str]]:
    return run.rows(name) if run.has(name) else iter(())


def _wetter_land(run: StoredRun) -> Iterator[WetterRecord]:
    for row in _rows(run, layout.WETNESS):
        yield {
            "site": row["site"],
            "year": int(row["year"]),
            "observed_ha": float(row["observed_ha"]),
            "wetter_ha": float(row["wetter_ha"]) if row["wetter_ha"] else None,
        }


def _shortfalls_ha(areas: Areas) -> Iterator[tuple[str, float]]:
    """Yield how much less wet land each site had in its baseline year than in any year before."""
    wet_ha = areas.gross_ha.sum(axis=1)
    for name, rows in areas.rows_by_site():
        site = areas.sites[rows[0]]
        known = {
            areas.years[row] or 0: wet_ha.item(row) for row in rows if not np.isnan(wet_ha[row])
        }
        earlier = [area_ha for year, area_ha in known.items() if site.is_before_baseline(year)]
        if earlier and site.baseline_year in known:
            yield name, max(min(earlier) - known[site.baseline_year], 0)
