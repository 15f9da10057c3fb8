"""The overview: all sites on one map, each with its number."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise, product
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from PIL import Image

from peatwatch.domain.legend import OUTSIDE
from peatwatch.imagery.grid import LONLAT, GriddedSite, epsg_of, pixel_size_m, transformer
from peatwatch.report.pictures import ScaleBar, round_step, svg_path

_FRAME = 1000  # the width of the drawing, in its own units
_METRES_PER_DEGREE = 111_400  # of longitude over cos(latitude); within 0.3% everywhere
_OVERVIEW_MARGIN = 1.16
_LOWEST, _HIGHEST = 420, 680
_DOT_BELOW = 14
_MESH_CELL = 128
_ONE_SCALE_DEGREES = 6
_NARROWEST_PX = 640  # below this width, the style sheet shrinks the numbers with the map
_MOST_LABELS = 300  # more would hide the map
_SIDES = np.array([(0, -1), (1, 0), (-1, 0), (0, 1), (1, -1), (-1, -1), (1, 1), (-1, 1)])
# Where a number may go: on its site, or else in one of some rings around it.
_AROUND = [(0, np.zeros(2)), *product(range(1, 9), _SIDES)]


@dataclass(frozen=True)
class Mark:
    """A site on the overview, placed in percent. One too small to see has no outline."""

    outline: str
    x: float
    y: float


@dataclass(frozen=True)
class PlacedNumber:
    """A site's number, placed in percent. One that lies far from its site needs a leader line."""

    x: float
    y: float
    has_leader: bool


@dataclass(frozen=True)
class GridLine:
    """A meridian (axis x) or a parallel (y), placed in percent. ``side`` is N, S, E or W."""

    axis: str
    percent: float
    degrees: float
    side: str


class Overview:
    """An equirectangular drawing around the sites, true to scale at its middle latitude."""

    def __init__(self, sites: Sequence[GriddedSite]) -> None:
        points = shapely.get_coordinates([site.geometry for site in sites])
        self._meridian = float(np.degrees(np.angle(np.exp(1j * np.radians(points[:, 0])).mean())))
        points[:, 0] = self._unwrapped(points[:, 0])
        low, high = points.min(axis=0), points.max(axis=0)
        self._centre = (low + high) / 2
        self._squeeze = math.cos(math.radians(self._centre[1]))
        across, down = (high - low) * (self._squeeze, 1) * _OVERVIEW_MARGIN
        self._units = min(_FRAME / across, _HIGHEST / down)
        self.width, self.height = _FRAME, max(round(down * self._units), _LOWEST)
        self.codes = np.full((self.height, self.width), OUTSIDE, np.uint8)
        self.marks: list[Mark] = []

    def _unwrapped(self, longitudes: NDArray) -> NDArray:
        """Shift longitudes so that sites on both sides of the 180th meridian stay neighbours."""
        return (longitudes - self._meridian + 180) % 360 - 180 + self._meridian

    @property
    def _steps(self) -> NDArray:
        return np.array([self._squeeze, -1]) * self._units

    def _drawn(self, points: NDArray) -> NDArray:
        lonlat = np.column_stack([self._unwrapped(points[:, 0]), points[:, 1]])
        return (lonlat - self._centre) * self._steps + (self.width / 2, self.height / 2)

    def _lonlat(self, drawn: Any) -> NDArray:
        return (np.asarray(drawn) - (self.width / 2, self.height / 2)) / self._steps + self._centre

    def add(self, site: GriddedSite, codes: NDArray[np.uint8] | None) -> None:
        """Draw a site, filled with a small picture of its map if it has one."""
        drawn = shapely.transform(site.geometry, self._drawn)
        left, top, right, bottom = drawn.bounds
        outline = svg_path(drawn) if max(right - left, bottom - top) >= _DOT_BELOW else ""
        if outline and codes is not None:
            self._paint(site, codes, (int(left), int(top), int(right) + 1, int(bottom) + 1))
        middle = max(shapely.get_parts(drawn), key=shapely.area).point_on_surface()
        x, y = round(100 * middle.x / self.width, 2), round(100 * middle.y / self.height, 2)
        self.marks.append(Mark(outline, x, y))

    def _paint(self, site: GriddedSite, codes: NDArray[np.uint8], box: tuple[int, ...]) -> None:
        left, top, right, bottom = box
        size = right - left, bottom - top
        grid, mesh = site.grid, []
        shrink = np.divide(codes.shape[::-1], (grid.width, grid.height)) / pixel_size_m(grid)
        for (x0, x1), (y0, y1) in product(*map(_cells, size)):
            corners = np.array([(x0, y0), (x0, y1), (x1, y1), (x1, y0)]) + np.array([left, top])
            metres = transformer(LONLAT, epsg_of(grid)).transform(*self._lonlat(corners).T)
            quad = (
                (np.column_stack(metres) - (grid.boundingbox.left, grid.boundingbox.top))
                * (1, -1)
                * shrink
            )
            mesh.append(((x0, y0, x1, y1), tuple(quad.ravel())))
        # Pillow fills with 0, so the codes are shifted to put OUTSIDE there.
        shifted = Image.fromarray(codes + np.uint8(1)).transform(size, Image.Transform.MESH, mesh)
        warped = np.asarray(shifted) - np.uint8(1)
        np.copyto(self.codes[top:bottom, left:right], warped, where=warped != OUTSIDE)

    def labels(self, order: Iterable[int]) -> dict[int, PlacedNumber]:
        """Place the numbers of the sites, by their index, so that none covers another.

        Those first in ``order`` get the nearest places. A number that finds no room is left out.
        """
        size = np.array([_NARROWEST_PX, _NARROWEST_PX * self.height / self.width])
        places = np.array([(mark.x, mark.y) for mark in self.marks]) * size / 100
        is_taken, placed = np.zeros(size.astype(int), bool), {}
        for mark, (x, y) in zip(self.marks, places.astype(int), strict=True):
            is_taken[x - 3 : x + 3, y - 3 : y + 3] |= not mark.outline
        for index in islice(order, _MOST_LABELS):
            half = np.array([4 * len(str(index + 1)) + 1, 7])
            for ring, step in _AROUND[0 if self.marks[index].outline else 1 :]:
                middle = places[index] + step * (half + 12 * ring - 6)
                (left, top), (right, bottom) = np.array([middle - half, middle + half], int)
                room = is_taken[max(left, 0) : right, max(top, 0) : bottom]
                if room.shape == (right - left, bottom - top) and not room.any():
                    room[:] = True
                    x, y = (100 * middle / size).round(2).tolist()
                    placed[index] = PlacedNumber(x, y, ring > 1)
                    break
        return placed

    @property
    def scale_bar(self) -> ScaleBar | None:
        """The scale bar, or None where the sites are so far apart that no one scale holds."""
        if self.height / self._units > _ONE_SCALE_DEGREES:
            return None
        return ScaleBar.of(self.width / self._units * _METRES_PER_DEGREE)

    def graticule(self) -> Iterator[GridLine]:
        """Yield a few meridians and parallels at round degrees."""
        corners = self._lonlat([(0, 0), (self.width, self.height)])
        for axis, (first, last), sides in zip("xy", corners.T, ("EW", "NS"), strict=True):
            step = round_step(abs(last - first) / 2.2)
            low, high = sorted((first, last))
            for count in range(math.ceil(low / step), math.floor(high / step) + 1):
                percent = 100 * (count * step - first) / (last - first)
                degrees = (count * step + 180) % 360 - 180
                if 4 < percent < 88 and (axis == "x" or abs(count * step) <= 90):
                    yield GridLine(axis, round(percent, 2), abs(degrees), sides[int(degrees < 0)])


def _cells(length: int) -> list[tuple[int, int]]:
    return list(pairwise([*range(0, length, _MESH_CELL), length]))
