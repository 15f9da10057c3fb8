"""How well each site was observed in each year, and the warnings that follow."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from peatwatch.change.series import NOT_COMPARABLE
from peatwatch.domain.legend import OUTSIDE
from peatwatch.domain.map_layer import (
    CLEAR_OBSERVATIONS,
    CONFIDENCE,
    FEW_OBSERVATIONS,
    LANDCOVER,
    LOW_CONFIDENCE_PERCENT,
)
from peatwatch.domain.settings import Settings
from peatwatch.imagery.grid import GriddedSite
from peatwatch.imagery.observations import instrument
from peatwatch.imagery.seasons import season_windows
from peatwatch.messages import Notice, some_of
from peatwatch.pipeline.site_maps import SiteCounts
from peatwatch.pipeline.tile_jobs import MappedTile
from peatwatch.pipeline.tile_task import HAS_SNOW
from peatwatch.runs.records.manifest import CloudTestRecord

MUCH_DROPPED = 0.2  # of all that the masks showed of a site in one summer


@dataclass(frozen=True)
class Quality:
    """How well one site was observed in one year.

    ``thin_ha`` had few clear observations. ``instruments`` gives each instrument's share of the
    clear summer pixels around the site. A map that was made elsewhere has no observations.
    """

    site: str
    year: int
    observed_ha: float
    not_observed_ha: float
    thin_ha: float
    low_confidence_ha: float
    snow_ha: float
    median_clear_views: int | None
    landsat_share: float | None
    instruments: dict[str, float]
    not_comparable_ha: float = 0

    def share(self, area_ha: float) -> float:
        """Return some hectares as a share of the site."""
        return area_ha / ((self.observed_ha + self.not_observed_ha) or 1)

    @property
    def is_thin(self) -> bool:
        """Whether over a quarter of the observed land had few observations."""
        return self.thin_ha > 0.25 * self.observed_ha

    @property
    def has_snow(self) -> bool:
        """Whether a tenth of the site was observed under snow."""
        return self.share(self.snow_ha) >= 0.1


def quality_of(counts: SiteCounts, year: int, tiles: Sequence[MappedTile]) -> Quality:
    """Return how well a site was observed in a year, from its maps and that year's tiles."""
    observations = counts.hectares(CLEAR_OBSERVATIONS.name, year)[1:OUTSIDE]
    median = int(np.searchsorted(observations.cumsum(), observations.sum() / 2)) + 1
    pixels: Counter[str] = Counter()
    for mapped in tiles:
        for scene in mapped.tile.scenes["summer"]:
            pixels[instrument(scene)] += mapped.tallies["summer"].clear_pixels.get(scene.id, 0)
    shares = {name: round(count / pixels.total(), 3) for name, count in sorted((+pixels).items())}
    areas = (
        counts.hectares(LANDCOVER.name, year)[1:OUTSIDE].sum(),
        counts.hectares(LANDCOVER.name, year)[0],
        observations[: FEW_OBSERVATIONS - 1].sum(),
        counts.hectares(CONFIDENCE.name, year)[1:LOW_CONFIDENCE_PERCENT].sum(),
        counts.hectares(HAS_SNOW, year)[1],
        counts.hectares(NOT_COMPARABLE, year)[1],
    )
    observed, unseen, thin, unsure, snow, not_comparable = (round(float(area), 4) for area in areas)
    return Quality(
        site=counts.site.name,
        year=year,
        observed_ha=observed,
        not_observed_ha=unseen,
        thin_ha=thin,
        low_confidence_ha=unsure,
        snow_ha=snow,
        not_comparable_ha=not_comparable,
        median_clear_views=median if observed and observations.any() else None,
        landsat_share=round(1 - shares.get("MSI", 0), 3) if shares else None,
        instruments=shares,
    )


def quality_notices(
    qualities: Sequence[Quality], sites: Mapping[str, GriddedSite], settings: Settings
) -> Iterator[Notice]:
    """Warn of years that were poorly observed, or observed unlike the baseline."""
    by_year: dict[int | None, dict[str, Quality]] = defaultdict(dict)
    for quality in qualities:
        if quality.median_clear_views:
            by_year[quality.year][quality.site] = quality
    for year in sorted(filter(None, by_year)):
        snowy = {
            n for n, s in sites.items() if "snow" in season_windows(s.latitude, year, settings)
        }
        yield from _of_year(year, list(by_year[year].values()), snowy)
        pairs = [
            (before, after)
            for name, after in by_year[year].items()
            if sites[name].is_after_baseline(year)
            and (before := by_year[sites[name].baseline_year].get(name))
        ]
        for key, differ in _DIFFERENCES.items():
            if found := {a.site: before.year for before, a in pairs if differ(before, a)}:
                years = {"baseline_year": some_of(sorted({*found.values()})), "year": str(year)}
                yield Notice(f"monitor.{key}", {**years, "sites": some_of(found)})


def _of_year(year: int, sites: list[Quality], snowy: Collection[str]) -> Iterator[Notice]:
    """The hectares are those of all sites, as in the tables. The worst sites are named."""
    no_snow = [q for q in sites if q.site in snowy and not q.has_snow]
    flagged = {
        "thin": ([q.site for q in sites if q.is_thin], [q.thin_ha for q in sites]),
        "low_confidence": (
            [q.site for q in sites if q.low_confidence_ha > q.observed_ha / 10],
            [q.low_confidence_ha for q in sites],
        ),
        "no_snow": ([q.site for q in no_snow], [q.observed_ha for q in no_snow]),
        "not_comparable": (
            [q.site for q in sites if q.share(q.not_comparable_ha) > 0.05],
            [q.not_comparable_ha for q in sites],
        ),
    }
    limits = {"views": FEW_OBSERVATIONS, "percent": LOW_CONFIDENCE_PERCENT}
    for key, (names, areas) in flagged.items():
        if names:
            params = {"year": str(year), "sites": some_of(names), "area_ha": round(sum(areas), 2)}
            yield Notice(f"monitor.{key}", params | limits)


def _differ_in_sensor(before: Quality, after: Quality) -> bool:
    common = sum(min(share, after.instruments.get(n, 0)) for n, share in before.instruments.items())
    return common < 0.7


def _differ_in_observations(before: Quality, after: Quality) -> bool:
    gap = abs(before.share(before.observed_ha) - after.share(after.observed_ha))
    return gap > 0.1 or before.is_thin != after.is_thin


_DIFFERENCES: dict[str, Callable[[Quality, Quality], bool]] = {
    "sensors_differ": _differ_in_sensor,
    "views_differ": _differ_in_observations,
    "snow_differs": lambda before, after: before.has_snow != after.has_snow,
}


def cloud_test_records(tiles: Sequence[MappedTile]) -> list[CloudTestRecord]:
    """Return the manifest's yearly counts of pixels that the cloud and shadow tests dropped."""
    counts: dict[int, Counter[str]] = defaultdict(Counter)
    for each in tiles:
        for tally in each.tallies.values():
            counts[each.tile.year].update(tally.screened)
    return [
        CloudTestRecord(
            year=year,
            clear=own["clear"],
            impossible=own["impossible"],
            haze=own["haze"],
            shadow=own["shadow"],
            water_kept=own["water_kept"],
        )
        for year, own in sorted(counts.items())
        if own
    ]


def cloud_test_notices(history: pd.DataFrame, qualities: Sequence[Quality]) -> Iterator[Notice]:
    """Warn where the cloud and shadow tests left few observations, or much of a site unseen."""
    summers = history[history.season == "summer"].groupby(["site", "year"])
    totals = summers[["screened_ha", "clear_ha"]].sum()
    shares = (totals.screened_ha / totals.sum(axis=1)).to_dict()
    by_year: dict[int, dict[str, float]] = defaultdict(dict)
    for each in (q for q in qualities if q.median_clear_views or not q.observed_ha):
        share = shares.get((each.site, each.year), 0)
        is_unseen = share > 0.02 and each.share(each.not_observed_ha) > 0.02
        if (share > MUCH_DROPPED and each.is_thin) or (
            is_unseen and share > each.share(each.not_observed_ha) / 2
        ):
            by_year[each.year][each.site] = share
    for year, sites in sorted(by_year.items()):
        facts = {
            "year": str(year),
            "sites": some_of(sites),
            "percent": 100 * round(max(sites.values()), 2),
        }
        yield Notice("series.screened", facts)
