"""One pass over a map that measures its strata and draws candidates from each."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import shapely
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox
from scipy.ndimage import correlate1d

from peatwatch.domain.legend import OUTSIDE, Legend
from peatwatch.domain.map_layer import CONFIDENCE
from peatwatch.imagery.grid import (
    LONLAT,
    GriddedSite,
    epsg_of,
    grid_slices,
    outline_of,
    padded,
    pixels_at,
    subgrid,
    transformer,
)
from peatwatch.imagery.pixel_areas import pixel_areas_ha, tally_ha, to_ellipsoid, whole_pixel_ha
from peatwatch.sampling.sampled_map import NEAR_WET, WETTER, SampledMap
from peatwatch.sampling.strata_map import NO_STRATUM, LayerWriter, StrataMap

Floats = NDArray[np.float64]
Counts = NDArray[np.int64]

UNSURE_RISK = 0.15  # from this risk on, a pixel is in the unsure part of its class
# A pixel is one number: its site's, times this, plus its place in the site's grid.
_SITE_STEP = 2**40
_WETTER_RISK = np.float32(0.5)  # the series says wet, and the model dry
_WHOLE = 1 - 1e-9


@dataclass(frozen=True)
class Stratification:
    """A map cut into strata, with the ``layer`` that stores each pixel's code.

    ``classes`` has the sure and the unsure part of each class that has any area. Land in a stratum
    of the sample that is being extended is not among them, but under ``existing``.
    """

    classes: dict[str, list["Candidates"]]
    existing: dict[str, "Candidates"]
    layer: bytes


def stratify(
    sampled: SampledMap,
    most: int,
    near_pixels: int,
    random: np.random.Generator,
    strata_map: StrataMap | None = None,
) -> Stratification:
    """Measure a map's strata, and draw up to ``most`` pixels of each, with probability by area.

    ``strata_map`` is that of the sample that is being extended.
    """
    reservoirs: dict[int, ReservoirSample] = defaultdict(lambda: ReservoirSample(most))
    coding = _PixelCodes(sampled, near_pixels, strata_map)
    totals, layer = np.zeros((2, coding.count)), LayerWriter()
    for number, site in enumerate(sampled.run.site_list):
        if not sampled.covers(site):
            continue
        of_site = np.zeros((2, coding.count))
        for grid in site.blocks():
            area_ha, risk = pixel_areas_ha(site.outline, grid), risk_in(sampled, site, grid)
            codes = coding.of_block(site, grid, risk)
            risk[np.isin(codes, (coding.wetter, coding.wetter + coding.unsure))] = _WETTER_RISK
            layer.add(grid, codes)
            in_block = tally_ha(codes, area_ha, coding.count)
            of_site += in_block, tally_ha(codes, area_ha * risk, coding.count)
            stays = chance_by_area(area_ha / (_WHOLE * whole_pixel_ha(grid)), random)
            top, left = (part.start for part in grid_slices(site.grid, grid))
            for code in filter(in_block.item, range(1, coding.count)):
                rows, columns = np.nonzero(stays & (codes == code))
                reservoirs[code].offer(_pixel(number, site, top + rows, left + columns), random)
        totals += of_site * to_ellipsoid(site, of_site[0].sum())
    by_code = {
        code: Candidates((code,), area_ha, risk_ha / area_ha, reservoirs[code])
        for code, (area_ha, risk_ha) in enumerate(totals.T.tolist())
        if code and round(area_ha, 6)
    }
    classes = {
        name: parts
        for code, name in coding.classes.items()
        if (parts := [by_code[each] for each in (code, code + coding.unsure) if each in by_code])
    }
    existing = {name: by_code[code] for code, name in coding.existing.items() if code in by_code}
    return Stratification(classes, existing, layer.finish())


class _PixelCodes:
    """The codes of a new layer of the strata's map. Land that is not sampled has 0.

    The map's classes count from 1. Land near wet land follows them, and then wetter land. An unsure
    pixel adds ``unsure`` to that, and the strata of a sample that is being extended come last.
    """

    def __init__(self, sampled: SampledMap, near_pixels: int, strata_map: StrataMap | None) -> None:
        self.sampled, self.near_pixels, self.strata_map = sampled, near_pixels, strata_map
        self.near_wet = max(len(sampled.names), len(sampled.legend.classes)) + 1
        self.wetter, self.unsure = self.near_wet + 1, self.near_wet + 2
        self.first_existing = 2 * self.unsure
        strata = strata_map.design.strata if strata_map else []
        self.count = self.first_existing + len(strata)
        self.classes = dict(enumerate(sampled.names, 1))
        self.classes |= {self.near_wet: NEAR_WET, self.wetter: WETTER}
        self.existing = dict(enumerate((each.stratum for each in strata), self.first_existing))

    def of_block(self, site: GriddedSite, grid: GeoBox, risk: NDArray) -> NDArray:
        """Return the code of each pixel, in the smallest data type that holds them all."""
        codes = self.sampled.class_numbers(site, grid).astype(np.int32)
        is_observed = (codes > 0) & (codes != OUTSIDE)
        if self.near_pixels:
            codes[self.sampled.is_near_wet(site, grid, self.near_pixels)] = self.near_wet
        if self.sampled.has_wetter_land:
            codes[self.sampled.is_wetter(site, grid)] = self.wetter
        codes[risk >= UNSURE_RISK] += self.unsure
        if self.strata_map:
            strata = self.strata_map.strata(grid)
            codes = np.where(strata == NO_STRATUM, codes, self.first_existing + strata)
        return np.where(is_observed, codes, 0).astype(np.min_scalar_type(self.count - 1))


@dataclass(frozen=True)
class Candidates:
    """The hectares of some codes, their mean risk, and a random sample of their pixels."""

    codes: tuple[int, ...]
    area_ha: float
    risk: float
    reservoir: "ReservoirSample"

    @property
    def pixels(self) -> list[int]:
        """The sampled pixels, in random order."""
        return self.reservoir.numbers.tolist()

    def __add__(self, other: "Candidates") -> "Candidates":
        area_ha = self.area_ha + other.area_ha
        risk = (self.area_ha * self.risk + other.area_ha * other.risk) / area_ha
        return Candidates(self.codes + other.codes, area_ha, risk, self.reservoir + other.reservoir)


@dataclass
class ReservoirSample:
    """A simple random sample, in random order, of all the numbers that were ever offered."""

    size: int
    numbers: Counts = field(default_factory=lambda: np.empty(0, np.int64))
    _keys: Floats = field(default_factory=lambda: np.empty(0))

    def offer(self, numbers: Counts, random: np.random.Generator) -> None:
        """Give some numbers their chance of being in the sample."""
        self._admit(numbers, random.random(len(numbers)))

    def __add__(self, other: "ReservoirSample") -> "ReservoirSample":
        """Return the sample that would come of offering the numbers of both."""
        both = ReservoirSample(self.size, self.numbers, self._keys)
        both._admit(other.numbers, other._keys)
        return both

    def _admit(self, numbers: Counts, keys: Floats) -> None:
        may_enter = keys < (self._keys[-1] if len(self._keys) == self.size else 1)
        keys = np.concatenate([self._keys, keys[may_enter]])
        lowest = np.argsort(keys)[: self.size]
        self._keys = keys[lowest]
        self.numbers = np.concatenate([self.numbers, numbers[may_enter]])[lowest]


def chance_by_area(shares: Floats, random: np.random.Generator) -> NDArray[np.bool_]:
    """Return which pixels stay in the draw: each with the probability of its share in the site."""
    stays = shares >= 1
    is_edge = (shares > 0) & ~stays
    stays[is_edge] = random.random(is_edge.sum()) < shares[is_edge]
    return stays


def risk_in(sampled: SampledMap, site: GriddedSite, grid: GeoBox) -> NDArray[np.float32]:
    """Return `risk_of` for a block of a site."""
    around = padded(grid, 1)
    years = [
        (
            sampled.run.read_map(site, year, grid=around),
            sampled.run.read_map(site, year, CONFIDENCE, around),
        )
        for year in sampled.years_of(site)
    ]
    return risk_of(sampled.legend, *years)[1:-1, 1:-1]


def risk_of(
    legend: Legend, *years: tuple[NDArray[np.uint8], NDArray[np.uint8]]
) -> NDArray[np.float32]:
    """Return each pixel's risk of a map error, from the classes and confidence of its years.

    The risk is the gap between what a pixel adds to the wet hectares as mapped, and what the model
    expects of it and its eight neighbours. So it is high where the model is unsure, on shores, and
    for a lone pixel.

    >>> from peatwatch.domain.legend import SIX_CLASSES
    >>> classes, confidence = np.uint8([[6, 6, 2, 2, 2]]), np.uint8([[100, 100, 100, 100, 25]])
    >>> [round(risk, 2) for risk in risk_of(SIX_CLASSES, (classes, confidence))[0].tolist()]
    [0.0, 0.33, 0.33, 0.1, 0.15]
    """
    expected, mapped = np.zeros((2, *years[0][0].shape), np.int32)
    is_observed = np.ones(expected.shape, bool)
    wet, dry = len(legend.wet), len(legend.classes) - len(legend.wet)
    certain = 100 * (wet + dry - 1)  # a probability of 1, in units that keep the sums whole
    for classes, confidence in years:
        is_wet = legend.is_wet(classes)
        # The chance that the class is wrong is shared evenly among the other classes.
        each_other = 100 - confidence.astype(np.int32).clip(max=100)  # an own map has none
        expected = np.where(is_wet, certain - dry * each_other, wet * each_other) - expected
        mapped = is_wet - mapped
        is_observed &= np.isin(classes, legend.codes)
    seen = certain * np.maximum(_around(is_observed.astype(np.int32)), 1)
    return (np.abs(_around(expected * is_observed) - mapped * seen) / seen).astype(np.float32)


def _around(values: NDArray[np.int32]) -> NDArray[np.int32]:
    """Sum over 3 x 3 pixels. Whole numbers make the sums the same in any block."""
    for axis in (0, 1):
        values = correlate1d(values, [1, 1, 1], axis, mode="constant")
    return values


def _pixel(number: int, site: GriddedSite, rows: NDArray, columns: NDArray) -> NDArray[np.int64]:
    return number * _SITE_STEP + rows.astype(np.int64) * site.grid.width + columns


def pixels_under(
    positions: Sequence[tuple[float, float]], sites: Sequence[GriddedSite]
) -> set[int]:
    """Return the numbers of the pixels under some longitudes and latitudes."""
    longitudes, latitudes = np.array(positions, float).reshape(-1, 2).T
    found: set[int] = set()
    for number, site in enumerate(sites):
        rows, columns = pixels_at(site.grid, longitudes, latitudes)
        inside = (rows >= 0) & (rows < site.grid.height)
        inside &= (columns >= 0) & (columns < site.grid.width)
        found.update(_pixel(number, site, rows[inside], columns[inside]).tolist())
    return found


def position_of(pixel: int, sites: list[GriddedSite]) -> tuple[str, float, float]:
    """Return a pixel's site, longitude and latitude: its centre, or a point of it in the site."""
    site = sites[pixel // _SITE_STEP]
    cell = outline_of(subgrid(site.grid, *divmod(pixel % _SITE_STEP, site.grid.width), 1, 1))
    point = cell.centroid
    if not site.outline.contains(point.buffer(0.1)):
        part = max(shapely.get_parts(cell.intersection(site.outline)), key=shapely.area)
        point = part.representative_point()
    longitude, latitude = transformer(epsg_of(site.grid), LONLAT).transform(point.x, point.y)
    return site.name, round(longitude, 7), round(latitude, 7)
