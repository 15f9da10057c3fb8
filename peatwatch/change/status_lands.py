"""The kinds of land that a site's status rests on: which pixels they are, and their extent."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox
from scipy import ndimage

from peatwatch.change.anomalies import Flags
from peatwatch.change.wetness import SWIR1_CHANGE, Wetness
from peatwatch.domain.legend import Legend
from peatwatch.imagery.grid import subgrid

Classes = NDArray[np.uint8]

_LOWER_PERCENT, _BACK_PERCENT = -15, -5  # of SWIR1, as for wetter land
_ALWAYS_PERCENT, _MOSTLY_PERCENT = 90, 50  # of the dates, with open water
_NEIGHBOURS = np.ones((3, 3), bool)


class StatusLand(Enum):
    """A kind of land in a site's latest year. A pixel may be of several."""

    UNSEEN = auto()  # not observed, or not comparable with its baseline
    NO_BASELINE = auto()  # observed now, and not at the baseline
    UNSEEN_WET = auto()  # unseen, and a gain when it was last seen
    DRY = auto()
    STAYED_WET = auto()
    GAINED = auto()
    CONFIRMED = auto()  # gained, and wet in its last two observed years
    DRIED = auto()
    DRAINED = auto()  # dried late in the year, so that its class is still wet
    EBBED = auto()  # a pool that was dry on some dates, as it does not use to be
    WETTER = auto()
    DARKENED = auto()  # SWIR1 has just fallen, and awaits a second year
    LESS_WET = auto()  # was wetter land, and SWIR1 is back
    DRIER = auto()
    BURNT = auto()


class LandPixels(NamedTuple):
    """Where a kind of land is, and ``since`` which year each pixel has been so."""

    where: Flags
    since: NDArray | int


class StatusLayers(NamedTuple):
    """One year's layers of some pixels. ``swir1`` is the change since the baseline, in percent."""

    year: int
    classes: Classes
    is_comparable: Flags
    has_drained: Flags
    wetness: Classes
    swir1: NDArray[np.int16]


def class_lands(
    baseline: Classes | None, years: Sequence[StatusLayers], legend: Legend
) -> dict[StatusLand, LandPixels]:
    """Return the lands that follow from the classes. Without a baseline all land began dry.

    Land has dried if it was wet at the baseline, in two years, or in the year observed before. So
    the flood of one summer is soon forgotten, and a dam that nobody has mended is not.
    """
    shape = years[0].classes.shape
    has_baseline = np.ones(shape, bool) if baseline is None else baseline != 0
    began_wet = np.zeros(shape, bool) if baseline is None else legend.is_wet(baseline)
    is_wet, wet_years = began_wet.copy(), 2 * began_wet.astype(np.uint8)
    was_mapped_wet, was_pool, drained_before = np.zeros((3, *shape), bool)
    since, unseen_since = np.zeros((2, *shape), np.int16)
    for each in years:
        is_seen = (each.classes != 0) & each.is_comparable
        unseen_since[unseen_since == 0] = each.year
        unseen_since *= ~(is_seen & has_baseline)
        is_mapped_wet = is_seen & legend.is_wet(each.classes)
        is_pool = is_seen & legend.is_accounted_as(each.classes, "flooded")
        # Plants that wither brighten in every autumn, so under them only a first time counts.
        is_unusual = is_pool | was_pool | (is_wet & ~drained_before)
        has_drained = is_mapped_wet & each.has_drained & is_unusual
        was_wet, is_wet = is_wet, np.where(is_seen, is_mapped_wet & ~has_drained, is_wet)
        since[(is_wet != was_wet) | (has_drained & ~was_mapped_wet)] = each.year
        wet_years += is_mapped_wet
        has_dried = is_seen & ~is_wet & ((wet_years >= 2) | was_mapped_wet | has_drained)
        was_mapped_wet = np.where(is_seen, is_mapped_wet, was_mapped_wet)
        was_pool = np.where(is_seen, is_pool, was_pool)
        drained_before |= is_mapped_wet & each.has_drained
    year, is_compared = years[-1].year, is_seen & has_baseline
    is_gain = has_baseline & is_wet & ~began_wet
    return {
        StatusLand.UNSEEN: LandPixels(~is_compared, unseen_since),
        StatusLand.NO_BASELINE: LandPixels(is_seen & ~has_baseline, unseen_since),
        StatusLand.UNSEEN_WET: LandPixels(is_gain & ~is_seen, unseen_since),
        StatusLand.DRY: LandPixels(is_compared & ~is_wet, year),
        StatusLand.STAYED_WET: LandPixels(is_compared & is_wet & began_wet, year),
        StatusLand.GAINED: LandPixels(is_gain & is_seen, since),
        StatusLand.CONFIRMED: LandPixels(is_gain & is_seen & was_wet, since),
        StatusLand.DRIED: LandPixels(has_dried, since),
        StatusLand.DRAINED: LandPixels(has_drained, since),
    }


def wetness_lands(years: Sequence[StatusLayers], legend: Legend) -> dict[StatusLand, LandPixels]:
    """Return the lands that follow from SWIR1, whatever the model makes of them."""
    latest = years[-1]
    state, since = np.zeros_like(latest.wetness), np.zeros(latest.wetness.shape, np.int16)
    was_wetter, is_back = np.zeros((2, *state.shape), bool)
    back_since = np.zeros_like(since)
    for each in years:
        is_judged = each.wetness != Wetness.NOT_OBSERVED.value
        since[is_judged & (each.wetness != state)] = each.year
        state = np.where(is_judged, each.wetness, state)
        back = was_wetter & (each.swir1 > _BACK_PERCENT)
        back_since[is_judged & back & ~is_back] = each.year
        is_back = np.where(is_judged, back, is_back)
        was_wetter |= each.wetness == Wetness.WETTER.value
    is_dry = latest.is_comparable & legend.is_accounted_as(latest.classes, "dry")
    is_new = ~is_judged
    if len(years) > 1:
        is_new |= latest.swir1 <= years[-2].swir1.astype(np.int32) + _LOWER_PERCENT
    is_lower = (latest.swir1 <= _LOWER_PERCENT) & (latest.swir1 != SWIR1_CHANGE.nodata)
    return {
        StatusLand.WETTER: LandPixels(latest.wetness == Wetness.WETTER.value, since),
        StatusLand.DARKENED: LandPixels(is_dry & is_lower & is_new, latest.year),
        StatusLand.LESS_WET: LandPixels(is_dry & is_judged & is_back, back_since),
        StatusLand.DRIER: LandPixels(latest.wetness == Wetness.DRIER.value, since),
    }


def ebbed_land(
    before: NDArray[np.uint8], now: NDArray[np.uint8], latest: StatusLayers, legend: Legend
) -> LandPixels:
    """Return the pools that were dry on some dates, unless they were so in the year before too.

    ``before`` and ``now`` are water frequencies. This finds what the yearly SWIR1 cannot: a pool
    of the baseline that has drained, and one that did so just before the last date.
    """
    is_pool = latest.is_comparable & legend.is_accounted_as(latest.classes, "flooded")
    is_seasonal = (before >= _MOSTLY_PERCENT) & (before < _ALWAYS_PERCENT)
    return LandPixels(is_pool & (now < 100) & ~is_seasonal, latest.year)


def burnt_land(
    burns: Mapping[int, Flags], year: int, classes: Classes, legend: Legend
) -> LandPixels:
    """Return what burnt in a year, or in the one before and is not yet seen to have recovered."""
    nothing = np.zeros(classes.shape, bool)
    is_bare = (classes == legend.bare.code) | (classes == 0)
    is_new = burns.get(year, nothing)
    return LandPixels(is_new | (burns.get(year - 1, nothing) & is_bare), year - 1 + is_new)


@dataclass
class LandExtent:
    """A site's hectares of one kind of land, summed block by block.

    ``patch_ha`` is its largest patch within a block, and ``patch`` that block with its pixels.
    """

    ha_by_year: dict[int, float] = field(default_factory=lambda: defaultdict(float))
    patch_ha: float = 0.0
    patch: tuple[GeoBox, Flags] | None = None

    @property
    def area_ha(self) -> float:
        """All its hectares."""
        return sum(self.ha_by_year.values())

    @property
    def since(self) -> int:
        """The year by which half of it was so.

        >>> LandExtent({2021: 1, 2023: 5, 2024: 2}).since
        2023
        """
        years = sorted(self.ha_by_year)
        totals = np.cumsum([self.ha_by_year[year] for year in years])
        return years[int(np.searchsorted(totals, totals[-1] / 2))]

    def add(self, pixels: LandPixels, grid: GeoBox, area_ha: NDArray[np.float64]) -> None:
        """Count a block. ``area_ha`` is each pixel's ground area inside the site."""
        if not (where := pixels.where & (area_ha > 0)).any():
            return
        own_ha = area_ha[where]
        by_year = np.bincount(np.broadcast_to(pixels.since, where.shape)[where], own_ha)
        for year in np.flatnonzero(by_year):
            self.ha_by_year[int(year)] += float(by_year[year])
        if own_ha.sum() > self.patch_ha:
            patches = ndimage.label(where, _NEIGHBOURS)[0]
            by_patch = np.bincount(patches[where], own_ha)
            if by_patch.max() > self.patch_ha:
                self.patch_ha = float(by_patch.max())
                self.patch = grid, patches == by_patch.argmax()

    def heart(self) -> GeoBox | None:
        """Return the pixel that lies deepest inside the largest patch, if there is any land."""
        if self.patch is None:
            return None
        grid, where = self.patch
        depth = ndimage.distance_transform_cdt(np.pad(where, 1))[1:-1, 1:-1]
        rows, columns = np.nonzero(depth == depth.max())
        middle = len(rows) // 2
        return subgrid(grid, int(rows[middle]), int(columns[middle]), 1, 1)
