"""Hazy years: those in which haze or smoke lies on every summer observation of a site."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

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
from peatwatch.imagery.store import CompositeStore
from peatwatch.messages import Notice, some_of

HAZY_SHARE = 0.2  # of a site
_HAZY_PLANTS = 400  # the haze index, x 10,000, that green ground has under no clear sky
_BLUER, _HAZIER = 150, 70  # than another year. Medians are steadier than single views
_CLEAR_BLUE = 350  # darker ground is clear, though another year was corrected to less still
_WINDOWS, _WINDOW_EDGE = 24, 128


def hazy_years(site: GriddedSite, years: Sequence[int], store: CompositeStore) -> frozenset[int]:
    """Return those of some years that are hazy at a site."""
    dated = [year for year in years if store.has_observations(site.name, year)]
    return _hazy_years(_sampled_composites(store, site, dated), site.baseline_year)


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
        is_land = scene_classes_of(pair[1]) != SceneClass.WATER.byte  # a lake can turn green
        beside = is_hazy_beside(*pair, _BLUER, _HAZIER) & is_land & (pair[0][0] > _CLEAR_BLUE)
        if _share(beside) > HAZY_SHARE or _has_hazy_plants(as_bands(codes[:, seen])):
            hazy.add(year)
    return frozenset(hazy)


def _has_hazy_plants(bands: Bands) -> bool:
    is_green = scene_classes_of(bands) == SceneClass.GREEN.byte
    return _share(is_green & (haze_index(bands[0], bands[2]) > _HAZY_PLANTS)) > HAZY_SHARE


def _share(flags: NDArray[np.bool_]) -> float:
    return float(flags.mean()) if flags.size else 0.0


def haze_notices(by_site: Mapping[GriddedSite, Collection[int]]) -> Iterator[Notice]:
    """Warn of the hazy years whose classes no other year can check: the baseline, and before it."""
    found = defaultdict(list)
    for site, years in by_site.items():
        for year in (year for year in years if not site.is_after_baseline(year)):
            found[year].append(site.name)
    for year, names in sorted(found.items()):
        yield Notice("series.hazy", {"year": str(year), "sites": some_of(names)})
