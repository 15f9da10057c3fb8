"""Whether two years of a site are comparable: in their dates of observation, and in haze."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from peatwatch.domain.settings import Settings
from peatwatch.imagery.bands import MISSING
from peatwatch.imagery.cloud_tests import is_hazy_beside
from peatwatch.imagery.grid import GriddedSite
from peatwatch.imagery.pixel_areas import pixel_areas_ha
from peatwatch.imagery.scene_classes import (
    Bands,
    SceneClass,
    as_bands,
    haze_index,
    scene_classes_of,
)
from peatwatch.imagery.seasons import Window, season_windows
from peatwatch.imagery.store import CompositeStore
from peatwatch.messages import Notice, some_of

MOST_SHIFT = 0.4  # of the summer window, between the middle dates of two years
HAZY_SHARE = 0.2  # of a site
_HAZY_PLANTS = 400  # the haze index, x 10,000, that green ground has under no clear sky
_BLUER, _HAZIER = 150, 70  # than another year. Medians are steadier than single views
_WINDOWS, _WINDOW_EDGE = 24, 128


@dataclass(frozen=True)
class Comparability:
    """The years of one site that are not comparable with its baseline.

    ``shifted`` has each year that was observed in another part of the summer, with its middle date
    and that of the baseline year.
    """

    site: str
    hazy_years: frozenset[int]
    shifted: Mapping[int, tuple[date, date]]


def comparability_of(
    site: GriddedSite, history: pd.DataFrame, store: CompositeStore, settings: Settings
) -> Comparability:
    """Return which years of a site are hazy or shifted. ``history`` has this site's rows."""
    summers = history[(history.season == "summer") & (history.clear_ha > 0)]
    years = [year for year in settings.all_years if store.has_observations(site.name, year)]
    windows = {y: season_windows(site.latitude, y, settings)["summer"] for y in settings.all_years}
    middles = {int(year): _middle(rows) for year, rows in summers.groupby("year")}
    shifted, baseline = {}, site.baseline_year
    if baseline in middles:
        for year in site.years_after_baseline(middles):
            shift = _place_in(windows[year], middles[year])
            if abs(shift - _place_in(windows[baseline], middles[baseline])) > MOST_SHIFT:
                shifted[year] = middles[year], middles[baseline]
    return Comparability(
        site.name, _hazy_years(_sampled_composites(store, site, years), baseline), shifted
    )


def _middle(rows: pd.DataFrame) -> date:
    """Return the median date, each observation counting by the ground that it shows."""
    days, reached = (
        [date.fromisoformat(day) for day in rows.date],
        rows.clear_ha.cumsum().to_numpy(),
    )
    early, late = (days[np.searchsorted(reached, share * reached[-1])] for share in (0.49, 0.51))
    return early + timedelta((late - early).days // 2)


def _place_in(window: Window, day: date) -> float:
    return (day - window.first).days / max((window.last - window.first).days + 1, 60)


def _sampled_composites(
    store: CompositeStore, site: GriddedSite, years: Sequence[int]
) -> dict[int, NDArray[np.uint16]]:
    """Return each year's summer composite as (bands, pixels), in windows spread over the site."""
    windows = list(site.blocks(_WINDOW_EDGE))
    samples = defaultdict(list)
    for grid in windows[:: -(-len(windows) // _WINDOWS)] if years and windows else ():
        is_inside = pixel_areas_ha(site.outline, grid) > 0
        for year in years:
            samples[year].append(store.numbers(site.name, year, "summer", grid)[:, is_inside])
    return {year: np.hstack(pieces) for year, pieces in samples.items()}


def _hazy_years(samples: Mapping[int, NDArray[np.uint16]], baseline: int | None) -> frozenset[int]:
    """Return the hazy years. Each is set against the baseline, and that against the latest."""
    hazy = set()
    for year, codes in samples.items():
        other = baseline if baseline in samples.keys() - {year} else max(samples)
        seen, both = codes[0] != MISSING, np.maximum(codes[0], samples[other][0]) != MISSING
        pair = as_bands(codes[:, both]), as_bands(samples[other][:, both])
        beside = is_hazy_beside(*pair, _BLUER, _HAZIER)
        if _share(beside) > HAZY_SHARE or _has_hazy_plants(as_bands(codes[:, seen])):
            hazy.add(year)
    return frozenset(hazy)


def _has_hazy_plants(bands: Bands) -> bool:
    is_green = scene_classes_of(bands) == SceneClass.GREEN.byte
    return _share(is_green & (haze_index(bands[0], bands[2]) > _HAZY_PLANTS)) > HAZY_SHARE


def _share(flags: NDArray[np.bool_]) -> float:
    return float(flags.mean()) if flags.size else 0.0


def comparability_notices(
    found: Sequence[Comparability], baseline_year: int | None
) -> Iterator[Notice]:
    """Warn of the hazy years and the shifted ones."""
    for year in sorted({year for each in found for year in each.hazy_years}):
        names = some_of(each.site for each in found if year in each.hazy_years)
        yield Notice("series.hazy", {"year": str(year), "sites": names})
    for year in sorted({year for each in found for year in each.shifted}):
        shifted = {each.site: each.shifted[year] for each in found if year in each.shifted}
        middle, baseline_middle = map(str, next(iter(shifted.values())))
        years = {"year": str(year), "baseline_year": str(baseline_year)}
        dates = {"date": middle, "baseline_date": baseline_middle}
        yield Notice("series.dates_differ", {**years, **dates, "sites": some_of(shifted)})
