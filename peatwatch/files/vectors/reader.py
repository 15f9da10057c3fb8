"""The one reader of vector files: boundaries, labels and reference points."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import geopandas as gpd
import pandas as pd
from pyproj import CRS
from pyproj.exceptions import CRSError

from peatwatch.errors import InputError
from peatwatch.files.vectors.datasets import check_count, find_datasets, is_table
from peatwatch.files.vectors.geometry import without_proj_network
from peatwatch.files.vectors.layers import VectorLayer, layers_of, table_layer
from peatwatch.files.vectors.xml_formats import FOLDER_COLUMN
from peatwatch.messages import Notice, some_of

ALL_LAYERS = "all"
_GIVE_CRS = "Give the right one with --crs, such as --crs EPSG:32637, or set it in a GIS."


def read_features(
    path: Path | str, *, layer: str | None = None, crs: str | None = None
) -> gpd.GeoDataFrame:
    """Every feature of a vector file, in two dimensions and in the file's own CRS.

    ``crs`` replaces the CRS that the file states. ``attrs["notices"]`` and ``attrs["files"]`` of
    the result hold the warnings and the files that were read.
    """
    layers, files = read_layers(Path(path), layer=layer, crs=crs)
    with without_proj_network():
        frames = [each.features.to_crs(layers[0].features.crs) for each in layers]
    features = pd.concat(frames, ignore_index=True)
    features.attrs = {"notices": tuple(n for each in layers for n in each.notices), "files": files}
    return features


def read_layers(
    path: Path, *, layer: str | None, crs: str | None, prefer_polygons: bool = False
) -> tuple[list[VectorLayer], tuple[Path, ...]]:
    """The chosen layers, each with a CRS that fits its coordinates, and the files read."""
    found = find_datasets(path)
    if is_table(path):
        offered = [table_layer(path, found.datasets[0])]
    else:
        offered = [each for dataset in found.datasets for each in layers_of(dataset)]
    layers, passed_over = _choose(offered, layer, prefer_polygons, path)
    count = sum(len(each.features) + each.unread for each in layers)
    if not count:
        raise InputError(f"{path} holds no features. Check that the edits were saved.")
    if len(layers) > 1 and layer is None:
        raise InputError(
            f"{path} has {len(layers)} layers: {some_of((each.name for each in layers), 20)}. "
            f"Choose one with --layer NAME, or take them together with --layer {ALL_LAYERS}."
        )
    check_count(str(path), count)
    unused = {"sites.other_layers": passed_over, "sites.other_files": found.unread}
    notices = [Notice(key, {"names": some_of(names)}) for key, names in unused.items() if names]
    layers[0] = replace(layers[0], notices=(*layers[0].notices, *notices))
    return [_with_crs(each, crs) for each in layers], found.files


def _choose(
    layers: Sequence[VectorLayer], wanted: str | None, prefer_polygons: bool, path: Path
) -> tuple[list[VectorLayer], list[str]]:
    """The layers to read, and the names of those left out for having no polygons."""
    if wanted is not None and (wanted != ALL_LAYERS or wanted in [each.name for each in layers]):
        return _named(layers, wanted, path), []
    filled = [each for each in layers if len(each.features)]
    if not prefer_polygons:
        return filled, []
    others = [each.name for each in filled if not _has_polygons(each)]
    return [each for each in filled if _has_polygons(each)] or filled[:1], others


def _has_polygons(layer: VectorLayer) -> bool:
    return bool((layer.features.geom_type.str.contains("Polygon|Collection", na=False)).any())


def _named(layers: Sequence[VectorLayer], wanted: str, path: Path) -> list[VectorLayer]:
    """The layer, or the KML folder with those inside it, that has this name."""
    choices = [*layers, *(folder for each in layers for folder in _folders(each))]
    for spelling in (str, str.casefold, lambda name: name.casefold().rpartition("/")[2]):
        if found := [each for each in choices if spelling(each.name) == spelling(wanted)]:
            return found
    names = some_of((each.name for each in choices), 20)
    raise InputError(f"{path} has no layer '{wanted}'. Choose from: {names}.")


def _folders(layer: VectorLayer) -> Iterator[VectorLayer]:
    if FOLDER_COLUMN not in layer.features:
        return
    paths = layer.features[FOLDER_COLUMN].fillna("").astype(str) + "/"
    names = {path[: slash.start()] for path in set(paths) for slash in re.finditer("/", path)}
    for name in sorted(names - {""}):
        inside = layer.features[paths.str.startswith(name + "/")]
        yield replace(layer, name=name, features=inside)


def _with_crs(layer: VectorLayer, given: str | None) -> VectorLayer:
    if given is not None:
        crs = _parse_crs(given)
        if crs is None:
            raise InputError(f"--crs '{given}' is not a known map coordinate system. {_GIVE_CRS}")
    elif (crs := _parse_crs(layer.stated_crs)) is None:
        raise InputError(
            f"{layer.where} has no usable coordinate system (CRS); a shapefile keeps it in its "
            f".prj file. {_GIVE_CRS}"
        )
    features = layer.features.set_crs(crs, allow_override=True)
    if crs.is_geographic:
        _check_degrees(features, layer.where)
    return replace(layer, features=features)


def _parse_crs(stated: str | CRS | None) -> CRS | None:
    """None for a CRS that is unknown, is not tied to the Earth, or names a file of its own."""
    text = stated.to_wkt() if isinstance(stated, CRS) else str(stated or "")
    if re.search(r"(grids|file|init)\s*=\s*(?!@null|epsg:)|PROJ4_GRIDS|PARAMETERFILE", text, re.I):
        return None
    try:
        crs = CRS.from_user_input(text)
    except CRSError:
        return None
    is_placed = (crs.is_geographic or crs.is_projected) and "undefined" not in crs.name.lower()
    return crs.to_2d() if is_placed else None


def _check_degrees(features: gpd.GeoDataFrame, where: str) -> None:
    bounds = features.bounds.abs()
    outside = (bounds[["minx", "maxx"]].max(axis=1) > 360) | (
        bounds[["miny", "maxy"]].max(axis=1) > 90
    )
    if outside.any():
        number = outside.idxmax()
        x, y = features.bounds.loc[number, ["maxx", "maxy"]]
        if max(abs(x), abs(y)) <= 180:
            cause = "Longitude must come first: swap the two in a GIS."
        else:
            cause = f"They look projected, but the file names no such CRS. {_GIVE_CRS}"
        raise InputError(
            f"{where}, feature {number}: {x:.10g}, {y:.10g} is not longitude, latitude. {cause}"
        )
