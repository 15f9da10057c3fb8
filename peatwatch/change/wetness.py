"""Wetter and drier land: where SWIR1 has stepped away from its baseline, and stayed there.

Water absorbs SWIR1, under plants as in the open. NDMI is no good for this, since flooding darkens
NIR too. The result needs no model. It is evidence of change, and earns no tonnes.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox

from peatwatch.change.anomalies import CLEAR, LARGE, Flags, Floats, YearAnomaly
from peatwatch.change.series import DerivedMaps, SiteSeries, by_year
from peatwatch.domain.areas import DECIMALS
from peatwatch.domain.legend import OUTSIDE, Legend, MapCode
from peatwatch.domain.map_layer import LANDCOVER, ClassStyle, MapLayer, Step, StepStyle
from peatwatch.imagery.grid import GriddedSite
from peatwatch.imagery.pixel_areas import tally_ha, to_ellipsoid

COLUMNS = (
    "site", "year", "baseline_year", "observed_ha", "wetter_ha", "drier_ha",
    "wetter_outside_wet_classes_ha", "surroundings",
)  # fmt: skip
FEWEST_OBSERVATIONS = 2
NDVI_CHANGE = 0.05
_BACK_AT_BASELINE = -math.log(0.95)


class Wetness(MapCode):
    """A code in the map of wetter and drier land."""

    NOT_OBSERVED = 0
    AS_BEFORE = 1
    WETTER = 2
    DRIER = 3


_COLOURS = "#bbbbbb", "#f7f0d4", "#0077bb", "#ee7733"
WETNESS = MapLayer(
    "wetness", ClassStyle(tuple(map(Wetness.coloured, Wetness, _COLOURS))), is_of_change=True
)
SWIR1_CHANGE = MapLayer(
    "swir1_change",
    StepStyle(
        (
            Step(-100, -30, "#332288"),
            Step(-29, -15, "#5e9fbd"),
            Step(-14, 17, "#f7f0d4"),
            Step(18, 42, "#ee9944"),
            Step(43, None, "#aa4411"),
        ),
        unit="%",
    ),
    dtype="int16",
    nodata=-32768,
    not_observed=-32768,
    is_of_change=True,
)


class YearWetness(NamedTuple):
    """One year's `Wetness` codes.

    A pixel ``fell_at_once`` if SWIR1 is lower for a second year, after a step within one year.
    """

    codes: NDArray[np.uint8]
    fell_at_once: Flags


class WetnessSeries:
    """Judges some pixels year by year after the baseline. No year changes an earlier one."""

    def __init__(self, pixels: int) -> None:
        self._last, self._last_but_one = np.zeros((2, pixels), np.float32)
        self._was_judged, self._was_lower, self._was_higher = np.zeros((3, pixels), bool)
        self._has_fallen, self._has_risen, self._fell_at_once = np.zeros((3, pixels), bool)

    def add(self, anomaly: YearAnomaly, is_burnt: Flags) -> YearWetness:
        """Judge the next year. Char is as dark as wet ground, so a burnt pixel is passed over."""
        is_judged = (anomaly.observations >= FEWEST_OBSERVATIONS) & ~is_burnt
        swir1 = np.where(is_judged, anomaly.swir1, self._last)
        self._note_steps(swir1, is_judged)
        is_low = is_judged & (swir1 <= -LARGE) & anomaly.is_mostly_down & self._has_fallen
        is_lower = is_low & ~is_greening(anomaly)
        is_higher = is_judged & (swir1 >= LARGE) & anomaly.is_mostly_up & self._has_risen
        awaits_second_year = (is_lower | is_higher) & ~self._was_judged
        codes = (is_judged & ~awaits_second_year) * np.uint8(Wetness.AS_BEFORE)
        codes[is_lower & self._was_lower] = Wetness.WETTER
        codes[is_higher & self._was_higher] = Wetness.DRIER
        fell_at_once = is_low & self._was_lower & self._fell_at_once
        self._was_lower = is_lower | (self._was_lower & ~is_judged)
        self._was_higher = is_higher | (self._was_higher & ~is_judged)
        self._was_judged |= is_judged
        return YearWetness(codes, fell_at_once)

    def _note_steps(self, swir1: Floats, is_judged: Flags) -> None:
        """Note a change of LARGE within two judged years. Trees that grow in take longer."""
        last, earlier = self._last, self._last_but_one
        is_down, is_up = swir1 < -_BACK_AT_BASELINE, swir1 > _BACK_AT_BASELINE
        self._fell_at_once = is_down & (self._fell_at_once | (swir1 - last <= -LARGE))
        self._has_fallen = is_down & (
            self._has_fallen | (swir1 - np.maximum(last, earlier) <= -LARGE)
        )
        self._has_risen = is_up & (self._has_risen | (swir1 - np.minimum(last, earlier) >= LARGE))
        self._last, self._last_but_one = swir1, np.where(is_judged, last, earlier)


def is_greening(anomaly: YearAnomaly) -> Flags:
    """Return where more leaves, and not water, would explain a fall of SWIR1."""
    return (anomaly.ndvi > NDVI_CHANGE) & (anomaly.nir > -CLEAR)


def change_percent(anomaly: Floats) -> NDArray[np.int16]:
    """Return an anomaly as the map of the change in SWIR1 holds it.

    >>> change_percent(np.log(np.float32([0.75, 2, np.nan]))).tolist()
    [-25, 100, -32768]
    """
    percent = np.rint(100 * np.expm1(anomaly))
    return np.where(np.isnan(percent), SWIR1_CHANGE.nodata, percent).astype(np.int16)


class WetnessHectares:
    """The hectares of one site's maps of wetter land, summed block by block."""

    def __init__(self, site: GriddedSite, years: Sequence[int], legend: Legend) -> None:
        self.site, self.legend = site, legend
        self._by_code = {year: np.zeros(256) for year in years}
        self._outside_wet_classes = dict.fromkeys(years, 0.0)

    def add(self, year: int, codes: NDArray, classes: NDArray, area_ha: NDArray) -> None:
        """Count a block of one year's map, with its class map."""
        self._by_code[year] += tally_ha(codes, area_ha)
        is_missed = is_wetter_but_dry(codes, classes, self.legend)
        self._outside_wet_classes[year] += float(area_ha[is_missed].sum())

    def rows(self, with_surroundings: Callable[[int], bool]) -> Iterator[tuple[object, ...]]:
        """Yield its rows of ``wetness.csv``. Where nothing could be judged, nothing is zero."""
        for year, by_code in self._by_code.items():
            scale, observed = to_ellipsoid(self.site, by_code.sum()), by_code[1:OUTSIDE].sum()
            found = by_code[Wetness.WETTER], by_code[Wetness.DRIER], self._outside_wet_classes[year]
            hectares = (area_ha * scale if observed else np.nan for area_ha in found)
            seen = "seen" if with_surroundings(year) else "not_observed"
            yield self.site.name, year, self.site.baseline_year, observed * scale, *hectares, seen


def is_wetter_but_dry(codes: NDArray, classes: NDArray, legend: Legend) -> Flags:
    """Return where land is wetter and in a dry class. This is where reeds are missed."""
    return (codes == Wetness.WETTER.value) & legend.is_accounted_as(classes, "dry")


def wetness_table(rows: Iterable[tuple[object, ...]]) -> pd.DataFrame:
    """Return ``wetness.csv``."""
    return pd.DataFrame(list(rows), columns=list(COLUMNS)).round(DECIMALS)


class _LaterYearMaps(DerivedMaps):
    """One of a site's yearly layers as it is, in each year after the baseline."""

    @property
    def years(self) -> list[int]:
        return self.series.site.years_after_baseline(self.series.years)

    def of_block(self, grid: GeoBox, layers: xr.Dataset, area_ha: NDArray) -> list[NDArray]:
        maps = by_year(layers, self.layer.name)
        return [maps[year] for year in self.years]


class Swir1ChangeMaps(_LaterYearMaps):
    """A site's change in SWIR1 since the baseline, in percent, for each later year."""

    layer = SWIR1_CHANGE


class WetnessMaps(_LaterYearMaps):
    """A site's map of wetter and drier land for each later year. Making it counts ``hectares``."""

    layer = WETNESS

    def __init__(self, series: SiteSeries) -> None:
        super().__init__(series)
        self.hectares = WetnessHectares(series.site, self.years, series.legend)

    def of_block(self, grid: GeoBox, layers: xr.Dataset, area_ha: NDArray) -> list[NDArray]:
        maps, classes = super().of_block(grid, layers, area_ha), by_year(layers, LANDCOVER.name)
        for year, codes in zip(self.years, maps, strict=True):
            self.hectares.add(year, codes, classes[year], area_ha)
        return maps
