"""Hazy years: those in which haze or smoke lies on every summer observation of a site."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from peatwatch.change.following import Periods
from peatwatch.imagery.bands import MISSING
from peatwatch.imagery.cloud_tests import is_hazy_beside
from peatwatch.imagery.grid import GriddedSite
from peatwatch.imagery.pixel_areas import pixel_areas_ha
from peatwatch.imagery.scene_classes import (
    DigitalNumbers,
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


class Haze(NamedTuple):
    """A site's ``hazy`` years, and those that haze on either side makes ``unlike`` its baseline."""

    hazy: frozenset[int]
    unlike: frozenset[int]


def find_haze(site: GriddedSite, years: Iterable[int], store: CompositeStore) -> Haze:
    """Set each year against the last clear one of the baseline, so that no later year has a say."""
    dated = [year for year in years if store.has_observations(site.name, year)]
    samples = _sampled_composites(store, site, dated)
    hazy = {year for year, numbers in samples.items() if _has_hazy_plants(numbers)}
    is_hazier = cache(lambda year, other: _is_hazier(samples[year], samples[other]))
    baseline = samples.keys() & {
        *Periods.of(dated, site.baseline_year or min(dated, default=0)).baseline
    }
    if not baseline:
        return Haze(frozenset(hazy), frozenset(hazy))
    clear = [y for y in baseline - hazy if not any(is_hazier(y, o) for o in baseline - {y})]
    reference = max(clear or baseline)
    others = samples.keys() - {reference}
    hazy |= {year for year in others if is_hazier(year, reference)}
    clearer = {year for year in others if reference in hazy or is_hazier(reference, year)}
    return Haze(frozenset(hazy | {reference} if clearer else hazy), frozenset(hazy | clearer))


def _sampled_composites(
    store: CompositeStore, site: GriddedSite, years: Sequence[int]
) -> dict[int, DigitalNumbers]:
    """Return each year's summer composite as (bands, pixels), in windows spread over the site."""
    windows = list(site.blocks(_WINDOW_EDGE))
    samples = defaultdict(list)
    for grid in windows[:: -(-len(windows) // _WINDOWS)] if years and windows else ():
        is_inside = pixel_areas_ha(site.outline, grid) > 0
        for year in years:
            samples[year].append(store.numbers(site.name, year, "summer", grid)[:, is_inside])
    return {year: np.hstack(pieces) for year, pieces in samples.items()}


def _is_hazier(numbers: DigitalNumbers, other: DigitalNumbers) -> bool:
    both = np.maximum(numbers[0], other[0]) != MISSING
    bands, beside = as_bands(numbers[:, both]), as_bands(other[:, both])
    is_land = scene_classes_of(beside) != SceneClass.WATER.byte  # a lake can turn green
    is_hazy = is_hazy_beside(bands, beside, _BLUER, _HAZIER) & (bands[0] > _CLEAR_BLUE)
    return _share(is_hazy & is_land) > HAZY_SHARE


def _has_hazy_plants(numbers: DigitalNumbers) -> bool:
    bands = as_bands(numbers[:, numbers[0] != MISSING])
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
