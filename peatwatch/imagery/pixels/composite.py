"""A season over the parts of a tile: views, screened against each other, and their composite."""

from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from peatwatch.imagery.bands import MISSING, SEASON_BANDS
from peatwatch.imagery.grid import Grid
from peatwatch.imagery.network.rasters import Rasters
from peatwatch.imagery.pixels.choice import FIRST_ROUND, Overpass, overpasses
from peatwatch.imagery.pixels.course import extras_of
from peatwatch.imagery.pixels.dated import Dated, Day
from peatwatch.imagery.pixels.gathering import Gatherer, TooManyViews, Visit
from peatwatch.imagery.pixels.median import masked_median
from peatwatch.imagery.pixels.screens import screen
from peatwatch.imagery.pixels.surfaces import Surface, is_used, without_spare_mark
from peatwatch.imagery.pixels.views import Recipe, View
from peatwatch.imagery.scene import Scene

STACK_BYTES = 336 * 2**20  # beyond this, a tile's views are held a strip at a time
_VALUES_AT_ONCE = 2**18
_COUNTED = {
    "impossible": Surface.IMPOSSIBLE,
    "haze": Surface.HAZE,
    "shadow": Surface.SHADOW,
    "water_kept": Surface.FLAGGED_WATER,
}


@dataclass
class Tally:
    """By scene id: how many clear pixels it gave, or why it could not be read.

    ``unread`` are the scenes that no pixel needed. ``screened`` counts pixels of all views: those
    that the masks call ``clear``, and those of each screen.
    """

    clear_pixels: dict[str, int] = field(default_factory=dict)
    lost: dict[str, str] = field(default_factory=dict)
    unread: list[str] = field(default_factory=list)
    screened: dict[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Composite:
    """``codes`` is (bands, pixels), and ``views`` counts the clear overpasses of each pixel.

    ``extras`` has the season's EXTRAS, or no layer if the composite was made without screens.
    """

    codes: NDArray[np.uint16]
    views: NDArray[np.uint16]
    extras: NDArray[np.uint16]
    tally: Tally


def compose(
    scenes: Sequence[Scene], parts: Sequence[Grid], recipe: Recipe, rasters: Rasters, pool: Executor
) -> tuple[Composite, Dated]:
    groups = overpasses(scenes, parts[0].epsg)
    pixel_bytes = _pixel_bytes(recipe.season)
    most_views = STACK_BYTES // (pixel_bytes * sum(part.size for part in parts))
    try:
        return _compose(groups, [Gatherer(parts, recipe, rasters, pool)], most_views)
    except TooManyViews:
        strips = _strips(parts, STACK_BYTES // (pixel_bytes * len(groups)))
        gatherers = [Gatherer([strip], recipe, rasters, pool) for strip in strips]
        return _compose(groups, gatherers, len(groups))


def stack_bytes(scenes: Sequence[Scene], parts: Sequence[Grid], recipe: Recipe) -> int:
    """About the memory that the views of `compose` need."""
    views = len(overpasses(scenes, 0))
    views = views if recipe.all_views else min(views, 3 * FIRST_ROUND[recipe.season])
    return min(views * _pixel_bytes(recipe.season) * sum(p.size for p in parts), STACK_BYTES)


def _pixel_bytes(season: str) -> int:
    return 2 * len(SEASON_BANDS[season]) + 2


def _strips(parts: Sequence[Grid], most_pixels: int) -> list[Grid]:
    strips = []
    for part in parts:
        rows = 1 << max(most_pixels // part.width, 1).bit_length() - 1
        for top in range(0, part.height, rows):
            strips.append(part.window(top, 0, min(rows, part.height - top), part.width))
    return strips


def _compose(
    groups: Sequence[Overpass], gatherers: Sequence[Gatherer], most_views: int
) -> tuple[Composite, Dated]:
    dated = Dated.over([part for gatherer in gatherers for part in gatherer.parts])
    visits, pieces = [], []
    for gatherer in gatherers:
        found = gatherer.gather(groups, most_views)
        pieces.append(_layers(found, gatherer, dated))
        for visit in found:
            if visit.view:
                gatherer.rasters.spares.give_back(visit.view.codes)
            visit.view = visit.states = visit.looks = None
        visits += found
    layers = pieces[0] if len(pieces) == 1 else map(np.hstack, zip(*pieces, strict=True))
    codes, counts, extras = layers
    return Composite(codes, counts, extras, _tally(visits, dated)), dated


def _layers(visits: Sequence[Visit], gatherer: Gatherer, dated: Dated) -> list[NDArray[np.uint16]]:
    recipe, pixels = gatherer.recipe, sum(part.size for part in gatherer.parts)
    by_day = {_day(visit.scenes[0]): visit.view for visit in visits if visit.view}
    views: list[View] = list(by_day.values())
    median = np.full((len(SEASON_BANDS[recipe.season]), pixels), MISSING, np.uint16)
    counts, extras = np.zeros(pixels, np.uint16), np.empty((0, pixels), np.uint16)
    for block, codes, surfaces in _stacked(views):
        if recipe.has_screens:
            screen(codes, surfaces)
            for view, marked in zip(views, surfaces, strict=True):
                view.surfaces[block] = marked
        median[:, block], counts[block] = masked_median(codes, is_used(surfaces))
    if recipe.has_screens:
        extras = extras_of(views, recipe.season, pixels)
        for day, view in by_day.items():
            dated.add(day, view, gatherer.parts)
    return [median, counts, extras]


def _stacked(views: Sequence[View]) -> Iterator[tuple[slice, NDArray, NDArray]]:
    """Copies of all views' codes and surfaces, for as many pixels as stay in the cache."""
    if not views:
        return
    step = _VALUES_AT_ONCE // len(views)
    for start in range(0, views[0].surfaces.size, step):
        block = slice(start, start + step)
        codes = np.array([view.codes[:, block] for view in views])
        yield block, codes, np.array([view.surfaces[block] for view in views])


def _day(scene: Scene) -> Day:
    return Day(scene.solar_day, scene.sensor, scene.platform)


def _tally(visits: Sequence[Visit], dated: Dated) -> Tally:
    clear: Counter[str] = Counter()
    lost, unread, screened = dict[str, str](), set[str](), Counter[str]()
    for visit in visits:
        clear.update(visit.clear_pixels)
        lost |= visit.lost
        unread.update(scene.id for scene in visit.scenes if visit.is_passed_over)
    for surfaces in map(without_spare_mark, dated.surfaces.values()):
        counts = {name: np.count_nonzero(surfaces == code.byte) for name, code in _COUNTED.items()}
        counts["clear"] = np.count_nonzero(surfaces) - counts["water_kept"]
        screened.update({name: int(count) for name, count in counts.items()})
    return Tally(dict(+clear), lost, sorted(unread - clear.keys() - lost.keys()), dict(screened))
