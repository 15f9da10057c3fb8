"""Read the geometries of Esri JSON, with their true curves, which GDAL's reader leaves out."""

import cmath
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely.geometry.base import BaseGeometry

from peatwatch.files.vectors.geometry import enclosed
from peatwatch.files.vectors.layers import Position, position

# Chords of half a degree lose 0.001% of a circle's area.
_CHORDS_PER_TURN = 720
_BEZIER_CHORDS = 128
_Curve = NDArray[np.complex128]


def esri_geometry(geometry: dict[str, Any]) -> BaseGeometry | None:
    """Convert an Esri geometry, turning its curves into chords."""
    if rings := geometry.get("curveRings") or geometry.get("rings"):
        return _area([_path(ring) for ring in rings])
    if paths := geometry.get("curvePaths") or geometry.get("paths"):
        return shapely.MultiLineString([_path(path) for path in paths])
    if points := geometry.get("points"):
        return shapely.MultiPoint([position(point) for point in points])
    if geometry.get("xmin") not in (None, "NaN"):
        corners = (position([geometry[f"x{end}"], geometry[f"y{end}"]]) for end in ("min", "max"))
        return shapely.MultiPoint(list(corners)).envelope
    if geometry.get("x") not in (None, "NaN"):
        return shapely.Point(position([geometry["x"], geometry["y"]]))
    if not {"curveRings", "rings", "curvePaths", "paths", "points", "xmin", "x"} & set(geometry):
        raise ValueError("its geometry has no type")
    return None


def _area(rings: Sequence[Sequence[Position]]) -> BaseGeometry:
    """Sort rings into shells and holes by nesting, since writers do not all wind them alike."""
    shapes = [shapely.Polygon(ring) for ring in rings if len(ring) >= 3]
    area = enclosed(shapes, trusts_winding=True)
    remains = [shapely.MultiPoint(ring) for ring in rings if 0 < len(ring) < 3]
    return shapely.GeometryCollection([area, *remains]) if remains else area


def _path(steps: Sequence[Any]) -> list[Position]:
    """Follow a path. A position is a straight step; "c", "a" and "b" are curves."""
    path: list[Position] = []
    for step in steps:
        if not isinstance(step, dict):
            path.append(position(step))
            continue
        ((kind, (end, *shape)),) = step.items()
        if kind not in _CURVES or not path:
            raise ValueError(f"the curve {kind!r} is of no known kind, or has no start")
        between = _CURVES[kind](complex(*path[-1]), _point(end), *shape)[1:-1]
        path += [*(position([z.real, z.imag]) for z in between), position(end)]
    return path


def _point(values: Sequence[Any]) -> complex:
    return complex(*position(values))


def _arc_through(start: complex, end: complex, inner: Sequence[Any]) -> _Curve:
    """Trace a circular arc through a third point. Where it closes, that point lies opposite."""
    via, chord = _point(inner) - start, end - start
    if not chord:
        return _turn(start + via / 2, start, end, is_clockwise=True)
    cross = (via.conjugate() * chord).imag
    if abs(cross) <= 1e-9 * abs(via) * abs(chord):
        return np.array([start, end])
    centre = start + (abs(via) ** 2 * chord - abs(chord) ** 2 * via) / (2j * cross)
    return _turn(centre, start, end, is_clockwise=cross < 0)


def _arc_about(
    start: complex,
    end: complex,
    about: Sequence[Any],
    _is_minor: int,
    is_clockwise: int,
    rotation: float = 0,
    _axis: float = 1,
    ratio: float = 1,
) -> _Curve:
    """Trace an arc of a circle or an ellipse, which is circular once its minor axis is scaled."""
    centre, major = _point(about), cmath.exp(1j * rotation)
    ends = (np.array([start, end]) - centre) / major
    first, last = ends.real + 1j * ends.imag / ratio
    if not math.isclose(abs(first), abs(last), rel_tol=0.01):
        raise ValueError("the ends of a curve do not lie on its ellipse")
    arc = _turn(0, first, last, is_clockwise=bool(is_clockwise))
    return centre + major * (arc.real + 1j * arc.imag * ratio)


def _turn(centre: complex, start: complex, end: complex, *, is_clockwise: bool) -> _Curve:
    sign = -1 if is_clockwise else 1
    angle = sign * cmath.phase((end - centre) / (start - centre)) % math.tau
    sweep = math.tau if start == end else angle
    steps = np.linspace(0, sign * sweep, max(math.ceil(sweep / math.tau * _CHORDS_PER_TURN), 8) + 1)
    return centre + (start - centre) * np.exp(1j * steps)


def _bezier(start: complex, end: complex, first: Sequence[Any], second: Sequence[Any]) -> _Curve:
    t = np.linspace(0, 1, _BEZIER_CHORDS + 1).astype(np.complex128)
    pulls = 3 * t * (1 - t) * ((1 - t) * _point(first) + t * _point(second))
    return (1 - t) ** 3 * start + pulls + t**3 * end


_CURVES: dict[str, Callable[..., _Curve]] = {"c": _arc_through, "a": _arc_about, "b": _bezier}
