"""Place polygons on the ground: valid, in longitude and latitude, and with true areas."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import pyproj.network
import shapely
from pyproj import CRS, Geod, Transformer
from shapely.affinity import translate
from shapely.geometry.base import BaseGeometry

_ELLIPSOID = Geod(ellps="WGS84")
_EARTH_RADIUS_M = 6_371_000
# An edge this long bends by about a millimetre between the usual projections at 60 degrees.
_STEP_M = 200
_MAX_PERIMETER_M = 100_000_000
_SLIVER_WIDTH_DEGREES = 1e-7  # About a centimetre.
_ALL_BUT_SLIVERS = 0.999


@contextmanager
def without_proj_network() -> Iterator[None]:
    """Stop PROJ from downloading datum grids, as it does where conda sets PROJ_NETWORK."""
    was_enabled = pyproj.network.is_network_enabled()
    pyproj.network.set_network_enabled(False)
    try:
        yield
    finally:
        pyproj.network.set_network_enabled(was_enabled)


def polygons_of(geometry: BaseGeometry | None) -> list[shapely.Polygon]:
    """Return the polygons in a geometry, however deep in collections."""
    if isinstance(geometry, shapely.Polygon):
        return [] if geometry.is_empty else [geometry]
    return [polygon for part in getattr(geometry, "geoms", ()) for polygon in polygons_of(part)]


def has_other_parts(geometry: BaseGeometry) -> bool:
    """Tell whether a geometry holds a point or a line, however deep in collections."""
    if isinstance(geometry, shapely.GeometryCollection):
        return any(map(has_other_parts, geometry.geoms))
    return not geometry.is_empty and "Polygon" not in geometry.geom_type


def area_ha(geometry: BaseGeometry) -> float:
    """Return the hectares on the WGS 84 ellipsoid, by Karney's (2013) geodesic method.

    >>> round(area_ha(shapely.box(0, 0, 0.01, 0.01)), 1)  # 1,113.2 m by 1,105.7 m
    123.1
    """
    square_metres = 0.0
    for polygon in polygons_of(geometry):
        shell, *holes = (
            abs(_ELLIPSOID.polygon_area_perimeter(*shapely.get_coordinates(ring).T)[0])
            for ring in shapely.get_rings(polygon)
        )
        square_metres += shell - sum(holes)
    return square_metres / 10_000


def centre(geometry: BaseGeometry) -> tuple[float, float]:
    """Return the centroid's longitude and latitude, also for an area cut by the antimeridian.

    >>> centre(shapely.box(177, 64, 180, 66) | shapely.box(-180, 64, -179, 66))
    (179.0, 65.0)
    """
    west, _, east, _ = geometry.bounds
    if east - west > 180:
        parts = [translate(p, 360 if p.bounds[0] < 0 else 0) for p in polygons_of(geometry)]
        geometry = shapely.GeometryCollection(parts)
    point = geometry.centroid
    return point.x - 360 if point.x > 180 else point.x, point.y


def merge(geometries: Sequence[BaseGeometry]) -> BaseGeometry:
    """Return the union of the polygons in some valid geometries."""
    polygons = [polygon for geometry in geometries for polygon in polygons_of(geometry)]
    return polygons[0] if len(polygons) == 1 else shapely.union_all(polygons)


def enclosed(rings: Sequence[shapely.Polygon], *, trusts_winding: bool) -> BaseGeometry:
    """Return the ground of some rings, sorted into shells and holes by nesting, not by order.

    A ring that lies mostly inside a shell is its hole, unless it only repeats it. Where the
    winding is trusted, one that is wound like the shell must lie wholly inside.
    """
    ranked = sorted(map(_Ring, rings), key=lambda ring: -ring.ground.area)
    tree = shapely.STRtree([ring.ground for ring in ranked])
    holes_of: dict[int, list[BaseGeometry]] = {}
    kept: set[int] = set()
    for index, ring in enumerate(ranked):
        larger = sorted(kept.intersection(tree.query(ring.ground).tolist()), reverse=True)
        around = next((at for at in larger if ring.lies_in(ranked[at], trusts_winding)), -1)
        if around >= 0 and ring.ground.area > _ALL_BUT_SLIVERS * ranked[around].ground.area:
            continue
        kept.add(index)
        if around in holes_of:
            holes_of[around].append(ring.ground)
        else:
            holes_of[index] = []
    return merge([ranked[shell].ground - merge(holes) for shell, holes in holes_of.items()])


class _Ring:
    def __init__(self, shape: shapely.Polygon) -> None:
        self.is_ccw = shape.exterior.is_ccw
        self.ground = shapely.make_valid(shape, method="structure", keep_collapsed=False)
        shapely.prepare(self.ground)

    def lies_in(self, other: "_Ring", trusts_winding: bool) -> bool:
        if other.ground.covers(self.ground):
            return True
        least = _ALL_BUT_SLIVERS if trusts_winding and self.is_ccw == other.is_ccw else 0.5
        return bool(self.ground.intersection(other.ground).area > least * self.ground.area)


def closed_lines(geometry: BaseGeometry | None) -> list[shapely.Polygon]:
    """Return what each closed line of a geometry encloses, however deep in collections."""
    if isinstance(geometry, shapely.LineString):
        is_ring = geometry.is_closed and len(geometry.coords) > 3
        return [shapely.Polygon(geometry.coords)] if is_ring else []
    return [ring for part in getattr(geometry, "geoms", ()) for ring in closed_lines(part)]


def without(geometry: BaseGeometry, others: Sequence[BaseGeometry]) -> BaseGeometry:
    """Subtract the others from a geometry, and drop the slivers that rounding leaves."""
    parts = polygons_of(geometry.difference(merge(others)))
    kept = [part for part in parts if 2 * part.area / part.length > _SLIVER_WIDTH_DEGREES]
    return kept[0] if len(kept) == 1 else shapely.MultiPolygon(kept)


class Placer:
    """A transformer of polygons to EPSG:4326. Make and use it ``without_proj_network``."""

    def __init__(self, crs: CRS) -> None:
        self.is_geographic = crs.is_geographic
        # Datums on GRS 80 or WGS 84 agree within a few metres.
        self.is_on_modern_ellipsoid = getattr(crs.ellipsoid, "semi_major_metre", 0) == _ELLIPSOID.a
        self.transformer = Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
        unit = crs.axis_info[0].unit_conversion_factor  # To radians or to metres.
        self.metres_per_unit = unit * _EARTH_RADIUS_M if crs.is_geographic else unit

    def place(self, polygon: shapely.Polygon) -> BaseGeometry:
        """Return a valid geometry with the edges that the source CRS drew, cut at 180°.

        Raise ValueError where the polygon cannot lie on the Earth.
        """
        if self.is_geographic:
            polygon = _unwrapped(polygon)
        if not polygon.length * self.metres_per_unit < _MAX_PERIMETER_M:
            raise ValueError("its outline is longer than 100,000 km")
        drawn = _repaired(polygon).segmentize(_STEP_M / self.metres_per_unit)
        placed = shapely.transform(drawn, self.transformer.transform, interleaved=False)
        if not np.isfinite(shapely.get_coordinates(placed)).all():
            raise ValueError("its coordinates lie outside the coordinate system")
        return merge([_wrapped(_repaired(_unwrapped(part))) for part in polygons_of(placed)])

    def has_unknown_datum(self, x: float, y: float) -> bool:
        """Tell whether a position is placed with no datum shift, for want of one."""
        if self.is_on_modern_ellipsoid or self.transformer.accuracy >= 0:
            return False
        self.transformer.transform(x, y)
        return "Ballpark" in self.transformer.get_last_used_operation().description


def _repaired(polygon: shapely.Polygon) -> BaseGeometry:
    """Keep all that the rings enclose, both lobes of a bow tie included, less the holes."""
    if polygon.is_valid:
        return polygon
    rings = [shapely.Polygon(ring) for ring in shapely.get_rings(polygon)]
    return enclosed(rings, trusts_winding=False)


def _unwrapped(polygon: shapely.Polygon) -> shapely.Polygon:
    """Let longitudes run on past 180, so that no edge goes the long way round."""
    longitudes = shapely.get_coordinates(polygon)[:, 0]
    if not (longitudes.size and np.ptp(longitudes) > 180):
        return polygon
    rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(polygon)]
    for ring in rings:
        turns = np.round((np.unwrap(ring[:, 0], period=360) - ring[:, 0]) / 360)
        if turns[-1]:
            raise ValueError("it goes round a pole")
        ring[:, 0] += 360 * (turns + round((rings[0][0, 0] - ring[0, 0]) / 360))
    return shapely.Polygon(rings[0], rings[1:])


def _wrapped(geometry: BaseGeometry) -> BaseGeometry:
    """Bring longitudes within ±180, and cut at the antimeridian as RFC 7946 asks."""
    west, _, east, _ = geometry.bounds
    if geometry.is_empty or (west >= -180 and east <= 180):
        return geometry
    turns = range(math.floor((west + 180) / 360), math.floor((east + 180) / 360) + 1)
    world = shapely.box(-180, -90, 180, 90)
    moved = [part for turn in turns for part in polygons_of(translate(geometry, -360 * turn))]
    return merge([_repaired(part) & world for part in moved])
