"""One pass over a map that measures its strata and draws candidates from each."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import shapely
from numpy.typing import ArrayLike, NDArray
from odc.geo.geobox import GeoBox
from scipy.ndimage import correlate1d

from peatwatch.domain.legend import CLASSES, WET_CLASSES
from peatwatch.domain.map_layer import CONFIDENCE
from peatwatch.imagery.grid import (
    LONLAT,
    GriddedSite,
    epsg_of,
    grid_slices,
    outline_of,
    pixels_at,
    subgrid,
    transformer,
)
from peatwatch.imagery.pixel_areas import pixel_areas_ha, tally_ha, to_ellipsoid, whole_pixel_ha
from peatwatch.sampling.design import CODES, NO_STRATUM, LayerWriter, StrataMap
from peatwatch.sampling.sampled_map import NEAR_CODE, SampledMap

Floats = NDArray[np.float64]
Counts = NDArray[np.int64]
PLANNED_ACCURACY = 0.8

UNSURE_RISK = 0.15
_PER_MILLE = 1000

# A pixel's code is that of its class, plus UNSURE where the map may well be wrong. On land that a
# sample holds already, it is HELD plus the index of its stratum.
UNSURE, HELD = 8, 16
# A pixel is one number: its site's, times this, plus its place in the site's grid.
_SITE_STEP = 2**40
_WHOLE = 1 - 1e-9


def sample_size(areas: ArrayLike, shares: ArrayLike, standard_error: float) -> int:
    """The points that estimate a total to a standard error (Olofsson et al. 2014, eq. 13).

    ``shares`` are the proportions expected in the strata.

    >>> sample_size([1.0], [0.5], 0.05)
    100
    """
    return math.ceil((neyman_scores(areas, shares).sum() / standard_error) ** 2 - 1e-9)


def neyman_scores(areas: ArrayLike, shares: ArrayLike) -> Floats:
    """Points in proportion to these give the smallest variance."""
    expected = np.asarray(shares, float)
    return np.asarray(areas, float) * np.sqrt(expected * (1 - expected))


def planned_error(areas: Floats, shares: Floats, points: Counts) -> float:
    """The standard error of the total, if the shares are as expected."""
    return math.sqrt((neyman_scores(areas, shares) ** 2 / np.maximum(points, 1)).sum())


def planned_shares(
    areas: Floats, is_target: NDArray[np.bool_], target_area: float, risks: Floats
) -> Floats:
    """Each stratum's share of errors, if the map misses as much of the target as it maps wrongly.

    Two thirds of the errors are spread by the strata's risks. The rest go by class, since a
    model's confidence can mislead.

    >>> areas, is_target = np.array([400.0, 100.0]), np.array([False, True])
    >>> planned_shares(areas, is_target, 100, np.zeros(2)).round(3).tolist()
    [0.05, 0.2]
    >>> planned_shares(areas, is_target, 100, np.array([0, 0.3])).round(3).tolist()
    [0.017, 0.333]
    """
    wrong = 1 - PLANNED_ACCURACY
    missed = wrong * target_area / max(areas[~is_target].sum(), target_area)
    by_class = np.where(is_target, wrong, missed)
    if not risks.any():
        return by_class
    by_risk = risks * (areas @ by_class) / (areas @ risks)
    return np.minimum((by_class + 2 * by_risk) / 3, 0.5)


def allocate(points: int, scores: ArrayLike, least: ArrayLike, most: ArrayLike) -> Counts:
    """Share points out in proportion to positive scores, within each stratum's limits.

    >>> allocate(100, [90, 9, 1], least=20, most=[500, 500, 5]).tolist()
    [75, 20, 5]
    """
    weights = np.asarray(scores, float)
    ceiling = np.broadcast_to(most, weights.shape)
    counts = np.minimum(least, ceiling).astype(np.int64)
    for _ in range(min(points, ceiling.sum()) - counts.sum()):  # Sainte-Laguë's method
        counts[np.where(counts < ceiling, weights / (counts + 0.5), -1).argmax()] += 1
    return counts


def chance_by_area(shares: Floats, random: np.random.Generator) -> NDArray[np.bool_]:
    """Which pixels stay in the draw: each with the probability of its share inside the site."""
    stays = shares >= 1
    is_edge = (shares > 0) & ~stays
    stays[is_edge] = random.random(is_edge.sum()) < shares[is_edge]
    return stays


@dataclass
class Reservoir:
    """A simple random sample, in random order, of all the numbers that were ever offered."""

    size: int
    kept: Counts = field(default_factory=lambda: np.empty(0, np.int64))
    _keys: Floats = field(default_factory=lambda: np.empty(0))

    def offer(self, numbers: Counts, random: np.random.Generator) -> None:
        self._admit(numbers, random.random(len(numbers)))

    def __add__(self, other: "Reservoir") -> "Reservoir":
        """As if one had been offered the numbers of both."""
        both = Reservoir(self.size, self.kept, self._keys)
        both._admit(other.kept, other._keys)
        return both

    def _admit(self, numbers: Counts, keys: Floats) -> None:
        may_enter = keys < (self._keys[-1] if len(self._keys) == self.size else 1)
        keys = np.concatenate([self._keys, keys[may_enter]])
        lowest = np.argsort(keys)[: self.size]
        self._keys = keys[lowest]
        self.kept = np.concatenate([self.kept, numbers[may_enter]])[lowest]


def risk_in(sampled: SampledMap, site: GriddedSite, grid: GeoBox) -> NDArray[np.float32]:
    around = subgrid(grid, -1, -1, grid.height + 2, grid.width + 2)
    years = [
        (
            sampled.run.read_map(site, year, grid=around),
            sampled.run.read_map(site, year, CONFIDENCE, around),
        )
        for year in sampled.years
    ]
    return risk_of(*years)[1:-1, 1:-1]


def risk_of(*years: tuple[NDArray[np.uint8], NDArray[np.uint8]]) -> NDArray[np.float32]:
    """From the classes and confidence of one year, or of the baseline year and a later one.

    The risk is the gap between what a pixel adds to the wet hectares as mapped, and what the model
    expects of it and its eight neighbours. So it is high where the model is unsure, on shores, and
    for a lone pixel.

    >>> classes, confidence = np.uint8([[6, 6, 2, 2, 2]]), np.uint8([[100, 100, 100, 100, 25]])
    >>> [round(risk, 2) for risk in risk_of((classes, confidence))[0].tolist()]
    [0.0, 0.33, 0.33, 0.1, 0.15]
    """
    expected, mapped = np.zeros((2, *years[0][0].shape), np.int32)
    is_seen = np.ones(expected.shape, bool)
    for classes, confidence in years:
        is_wet = np.isin(classes, WET_CLASSES)
        # The chance that the class is wrong is shared evenly among the other five.
        each_other = (100 - confidence.astype(np.int32)) * 2
        expected = np.where(is_wet, _PER_MILLE - 4 * each_other, 2 * each_other) - expected
        mapped = is_wet - mapped
        is_seen &= np.isin(classes, CLASSES)
    seen = _PER_MILLE * np.maximum(_around(is_seen.astype(np.int32)), 1)
    return (np.abs(_around(expected * is_seen) - mapped * seen) / seen).astype(np.float32)


def _around(values: NDArray[np.int32]) -> NDArray[np.int32]:
    """Sums over 3 x 3 pixels. Whole numbers make them the same in any block."""
    for axis in (0, 1):
        values = correlate1d(values, [1, 1, 1], axis, mode="constant")
    return values


@dataclass(frozen=True)
class Candidates:
    """The hectares of some codes, their mean risk, and a random part of their pixels."""

    codes: tuple[int, ...]
    area_ha: float
    risk: float
    reservoir: Reservoir

    @property
    def pixels(self) -> list[int]:
        """In random order."""
        return self.reservoir.kept.tolist()

    def __add__(self, other: "Candidates") -> "Candidates":
        area_ha = self.area_ha + other.area_ha
        risk = (self.area_ha * self.risk + other.area_ha * other.risk) / area_ha
        return Candidates(self.codes + other.codes, area_ha, risk, self.reservoir + other.reservoir)


@dataclass(frozen=True)
class Survey:
    """The candidates of each code that has any area, and the layer of every pixel's code."""

    by_code: dict[int, Candidates]
    layer: bytes


def survey(
    sampled: SampledMap,
    most: int,
    near_pixels: int,
    random: np.random.Generator,
    held: StrataMap | None = None,
) -> Survey:
    """Keep up to ``most`` pixels of each code, with probability by area."""
    reservoirs: dict[int, Reservoir] = defaultdict(lambda: Reservoir(most))
    totals, layer = np.zeros((2, CODES)), LayerWriter()
    for number, site in enumerate(sampled.run.site_list):
        of_site = np.zeros((2, CODES))
        for grid in site.blocks():
            area_ha, risk = pixel_areas_ha(site.outline, grid), risk_in(sampled, site, grid)
            codes = _codes(sampled.strata(site, grid, near_pixels), risk, grid, held)
            layer.add(grid, codes)
            in_block = tally_ha(codes, area_ha)
            of_site += in_block, tally_ha(codes, area_ha * risk)
            stays = chance_by_area(area_ha / (_WHOLE * whole_pixel_ha(grid)), random)
            top, left = (part.start for part in grid_slices(site.grid, grid))
            for code in filter(in_block.item, range(1, CODES)):
                rows, columns = np.nonzero(stays & (codes == code))
                reservoirs[code].offer(_pixel(number, site, top + rows, left + columns), random)
        totals += of_site * to_ellipsoid(site, of_site[0].sum())
    by_code = {
        code: Candidates((code,), area_ha, risk_ha / area_ha, reservoirs[code])
        for code, (area_ha, risk_ha) in enumerate(totals.T.tolist())
        if code and round(area_ha, 6)
    }
    return Survey(by_code, layer.finish())


def _codes(
    classes: NDArray[np.uint8], risk: NDArray, grid: GeoBox, held: StrataMap | None
) -> NDArray[np.uint8]:
    codes = classes + UNSURE * (risk >= UNSURE_RISK)
    if held:
        strata = held.strata(grid)
        codes = np.where(strata == NO_STRATUM, codes, HELD + strata)
    return np.where((classes > 0) & (classes <= NEAR_CODE), codes, 0).astype(np.uint8)


def _pixel(number: int, site: GriddedSite, rows: NDArray, columns: NDArray) -> NDArray[np.int64]:
    return number * _SITE_STEP + rows.astype(np.int64) * site.grid.width + columns


def pixels_under(
    positions: Sequence[tuple[float, float]], sites: Sequence[GriddedSite]
) -> set[int]:
    longitudes, latitudes = np.array(positions, float).reshape(-1, 2).T
    found: set[int] = set()
    for number, site in enumerate(sites):
        rows, columns = pixels_at(site.grid, longitudes, latitudes)
        inside = (rows >= 0) & (rows < site.grid.height)
        inside &= (columns >= 0) & (columns < site.grid.width)
        found.update(_pixel(number, site, rows[inside], columns[inside]).tolist())
    return found


def position_of(pixel: int, sites: list[GriddedSite]) -> tuple[str, float, float]:
    """The site, longitude and latitude: the pixel's centre, or a point of it in the site."""
    site = sites[pixel // _SITE_STEP]
    cell = outline_of(subgrid(site.grid, *divmod(pixel % _SITE_STEP, site.grid.width), 1, 1))
    point = cell.centroid
    if not site.outline.contains(point.buffer(0.1)):
        part = max(shapely.get_parts(cell.intersection(site.outline)), key=shapely.area)
        point = part.representative_point()
    longitude, latitude = transformer(epsg_of(site.grid), LONLAT).transform(point.x, point.y)
    return site.name, round(longitude, 7), round(latitude, 7)
