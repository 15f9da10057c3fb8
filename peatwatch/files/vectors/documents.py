"""What the readers of text formats have in common: plain records, and how a bad one is named."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import shapely
from shapely.errors import ShapelyError
from shapely.geometry.base import BaseGeometry

from peatwatch.errors import InputError
from peatwatch.files.vectors.datasets import FORMATS, check_count

MALFORMED = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, ShapelyError)
Position = tuple[float, float]
JsonObject = dict[str, Any]  # as a file gives it
Record = tuple[Mapping[str, object], BaseGeometry | None]
Item = TypeVar("Item")


@dataclass(frozen=True)
class Extent:
    """What a download says of the whole: how many features there are, or that there are more."""

    total: int = 0
    has_more: bool = False

    def exceeds(self, count: int) -> bool:
        return self.total > count or (self.has_more and not self.total)


@dataclass(frozen=True)
class VectorDocument:
    """``crs`` is None where the file names one that cannot be understood."""

    records: list[Record]
    crs: str | None = "EPSG:4326"
    links: int = 0
    extent: Extent = Extent()


@dataclass(frozen=True)
class ForGdal:
    """A document that GDAL reads better, written anew without anything that points elsewhere."""

    suffix: str
    content: bytes
    crs: str | None = None
    extent: Extent = Extent()


def unknown_format(where: str) -> InputError:
    return InputError(f"{where} is not in a format that Peatwatch reads. Save it as {FORMATS}.")


def stated_count(*values: object) -> int:
    """The largest of some counts, which servers also give as "unknown"."""
    texts = (str(value) for value in values)
    return max((int(text) for text in texts if text.isdecimal() and len(text) < 16), default=0)


def read_records(items: Iterable[Item], read: Callable[[Item], Record], where: str) -> list[Record]:
    listed, records = list(items), []
    check_count(where, len(listed))
    for number, item in enumerate(listed, 1):
        try:
            records.append(read(item))
        except MALFORMED as error:
            raise InputError(
                f"{where}, feature {number}: its geometry or properties cannot be read "
                f"({str(error)[:200]}). Repair the feature in a GIS, or export the file again."
            ) from error
    return records


def position(values: Sequence[Any]) -> Position:
    x, y = float(values[0]), float(values[1])
    if not abs(x) + abs(y) < float("inf"):
        raise ValueError(f"{x}, {y} is not a position")
    return x, y


def line(positions: Sequence[Position]) -> BaseGeometry:
    return shapely.Point(positions[0]) if len(positions) == 1 else shapely.LineString(positions)


def polygon(rings: Sequence[Sequence[Position]]) -> BaseGeometry:
    """Open rings are closed. A shell of one or two points stays what it is: no polygon."""
    if not rings or not rings[0]:
        return shapely.Polygon()
    if len(rings[0]) < 3:
        return line(rings[0])
    return shapely.Polygon(rings[0], [ring for ring in rings[1:] if len(ring) >= 3])


def collection(parts: Sequence[BaseGeometry]) -> BaseGeometry:
    is_polygons = all(part.geom_type == "Polygon" for part in parts)
    return shapely.MultiPolygon(parts) if is_polygons else shapely.GeometryCollection(parts)
