"""A layer of features, and the steps that the readers of all formats share to make one."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import geopandas as gpd
import pandas as pd
import shapely
from pyproj import CRS
from shapely.errors import ShapelyError
from shapely.geometry.base import BaseGeometry

from peatwatch.errors import InputError
from peatwatch.files.tables.columns import Column
from peatwatch.files.vectors.datasets import Dataset, check_count
from peatwatch.messages import Notice

WGS_84 = "EPSG:4326"
WKT_COLUMN = Column("wkt", ("geometry", "geo", "sample geom", "geom", "the geom", "wkt geom"))
MALFORMED = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, ShapelyError)

Position = tuple[float, float]
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class VectorLayer:
    """Features indexed by their number in the file, from 1. ``where`` names them in messages.

    ``stated_crs`` is None where the file names no CRS that can be understood. ``unread`` counts
    the features that were left unread, in a layer that is over the limit.
    """

    name: str
    where: str
    features: gpd.GeoDataFrame
    stated_crs: str | CRS | None
    notices: tuple[Notice, ...] = ()
    unread: int = 0

    @property
    def count(self) -> int:
        """The number of features that the file has in this layer."""
        return len(self.features) + self.unread

    def with_notice(self, key: str, **params: str | float) -> "VectorLayer":
        """Return the layer with one more notice."""
        return replace(self, notices=(*self.notices, Notice(key, params)))

    def with_guess(self, file: str, encoding: str | None) -> "VectorLayer":
        """Return the layer with a notice of a guessed encoding, and a name to check it by."""
        if encoding is None:
            return self
        texts = (*self.features.to_numpy().ravel(), *self.features.columns)
        example = next((t for t in texts if isinstance(t, str) and not t.isascii()), "")[:40]
        return self.with_notice(
            "sites.guessed_encoding", file=file, encoding=encoding, example=example
        )


def make_layer(
    dataset: Dataset,
    attributes: Sequence[Mapping[str, object]],
    geometries: Sequence[BaseGeometry | None],
    crs: str | None,
) -> VectorLayer:
    """Build a layer whose attributes keep the types that the file gave them."""
    index = range(1, len(geometries) + 1)
    table = pd.DataFrame(attributes, index=index, dtype=object)
    features = gpd.GeoDataFrame(
        table.rename(columns={"geometry": "geometry_"}),
        geometry=gpd.GeoSeries(geometries, index=index),
    )
    return VectorLayer(dataset.name, dataset.where, features, crs)


def map_features(
    read: Callable[[_Item], _Result], features: Iterable[_Item], dataset: Dataset
) -> list[_Result]:
    """Apply ``read`` to each feature, and refuse a malformed one by its number."""
    listed, results = list(features), []
    check_count(dataset.where, len(listed), dataset.most_features)
    for number, feature in enumerate(listed, 1):
        try:
            results.append(read(feature))
        except MALFORMED as error:
            raise _malformed(dataset, number, str(error)[:200]) from error
    return results


def position(values: Sequence[Any]) -> Position:
    """Return the first two of some coordinates. Raise ValueError unless they are finite."""
    x, y = float(values[0]), float(values[1])
    if not abs(x) + abs(y) < float("inf"):
        raise ValueError(f"{x}, {y} is not a position")
    return x, y


def require_vertices(
    geometries: Sequence[BaseGeometry | None],
    stated: Sequence[Iterable[Position]],
    dataset: Dataset,
    cause: str,
) -> None:
    """Refuse a feature unless GDAL returned just the vertices that the file states for it.

    GDAL drops a ring or a part that breaks the format's rules, and gives no warning.
    """
    if len(geometries) != len(stated):
        raise dataset.damaged(f"only {len(geometries)} of its {len(stated)} features can be read")
    for number, (geometry, vertices) in enumerate(zip(geometries, stated, strict=True), 1):
        if set(vertices) != set(map(tuple, shapely.get_coordinates(geometry).tolist())):
            raise _malformed(dataset, number, f"a part would be lost: {cause}")


def refuse_one_page(
    layers: Sequence[VectorLayer],
    dataset: Dataset,
    *,
    matched: Iterable[object],
    returned: Iterable[object],
    has_more: bool,
) -> None:
    """Refuse a download that says that it is only a part of what was asked for.

    ``matched`` are the file's counts of the whole, and ``returned`` those of this page.
    """
    count = sum(layer.count for layer in layers)
    total = _largest(matched) or (0 if has_more else _largest(returned))
    if total > count or (has_more and not total):
        holds = f"{count:,} of {total:,} features" if total else f"{count:,} features, of more"
        raise InputError(
            f"{dataset.where} is one page of a longer download: it holds {holds}. Download them "
            "all. If these are all that you want, save them from a GIS as a new file."
        )


def _largest(counts: Iterable[object]) -> int:
    """Return the largest of some counts, which servers also give as "unknown"."""
    texts = map(str, counts)
    return max((int(text) for text in texts if text.isdecimal() and len(text) < 16), default=0)


def _malformed(dataset: Dataset, number: int, cause: str) -> InputError:
    return InputError(
        f"{dataset.where}, feature {number}: its geometry or properties cannot be read ({cause}). "
        "Repair the feature, or export the file again."
    )
