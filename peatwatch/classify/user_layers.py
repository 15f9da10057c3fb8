"""A user's own rasters, such as elevation, radar or a peat map, as further inputs of a model.

A pixel takes the value under its centre, so the result depends on no tile or window.
"""

from collections.abc import Iterable, Sequence
from pathlib import Path, PureWindowsPath

import numpy as np
import shapely
from odc.geo.geobox import GeoBox

from peatwatch.classify.features import Floats, Spectra, UserLayer
from peatwatch.classify.model import Model
from peatwatch.classify.user_rasters import (
    Coordinates,
    checksum_of,
    open_raster,
    value_bands,
    values_at,
)
from peatwatch.errors import InputError
from peatwatch.imagery.grid import GriddedSite, epsg_of, pixel_count
from peatwatch.messages import Notice
from peatwatch.runs.privacy import found_anywhere

MAX_BANDS = 16
# The usual marks for no data, which a file does not always declare.
_NO_DATA = (-9999, -32767, -32768, -99999)
_LARGEST = 1e30
_PROBES_ACROSS = 40
_LEAST_GAP_SHARE = 0.01


def read_layers(paths: Sequence[Path], grid: GeoBox) -> Floats:
    """Return every band of some files as (bands, rows, columns), NaN where they have no value."""
    values = read_layers_at(paths, epsg_of(grid), *_centres(grid))
    return values.reshape(-1, *grid.shape)


def read_layers_at(paths: Sequence[Path], epsg: int, x: Coordinates, y: Coordinates) -> Floats:
    """Return every band of some files at some points, as (bands, points)."""
    return np.vstack([_values_at(path, epsg, x, y) for path in paths])


def with_layers(
    spectra: Spectra, model: Model, grid: GeoBox, near: Iterable[Path] = ()
) -> dict[str, Floats]:
    """Return the spectra of a grid, flat or not, with the layers that a model needs."""
    if not model.layers:
        return dict(spectra)
    values = read_layers(find_layers(model, near=near), grid)
    return {**spectra, "layers": values.reshape(-1, *spectra["summer"].shape[1:])}


def find_layers(
    model: Model, given: Iterable[Path] = (), near: Iterable[Path] = ()
) -> tuple[Path, ...]:
    """Return the file of each of a model's layers, recognised by its checksum.

    It is one of those ``given``, or in one of the folders ``near``, or where it was in training.
    """
    files = [Path(path) for path in given]
    needed = {layer.checksum for layer in model.layers}
    for path in files:
        _require_file(path)
        if checksum_of(path) not in needed:
            names = ", ".join(layer.name for layer in model.layers) or "none"
            raise InputError(
                f"{path} is not a layer that the model was trained with ({names}), or has changed "
                "since. Give the same file, or train again with `peatwatch train --layer-file`."
            )
    folders = list(near)
    return tuple(_find_layer(layer, files, folders) for layer in model.layers)


def _find_layer(layer: UserLayer, given: Sequence[Path], folders: Sequence[Path]) -> Path:
    name = PureWindowsPath(layer.name).name
    places = [*given, *(folder / name for folder in folders), found_anywhere(layer.path)]
    files = [path for path in places if path.is_file()]
    for path in files:
        if checksum_of(path) == layer.checksum:
            return path.resolve()
    changed = [path for path in files if path.name == name]
    fault = f"{changed[0]} has changed since" if changed else f"it is no longer at {places[-1]}"
    raise InputError(
        f"The model was trained with the layer {layer.name}, and {fault}. Give the same file with "
        "--layer-file, or train again without it."
    )


def layer_notices(paths: Sequence[Path], sites: Sequence[GriddedSite]) -> list[Notice]:
    """Return a warning for each file that leaves a part of the sites uncovered.

    The share is estimated from a lattice of points.
    """
    notices = []
    probes = [(site, _probes(site)) for site in sites] if paths else []
    for path in paths:
        gaps = [
            np.isnan(_values_at(path, epsg_of(site.grid), *at)).any(axis=0).mean()
            for site, at in probes
        ]
        share = float(np.average(gaps, weights=[site.area_ha for site in sites]))
        if share >= _LEAST_GAP_SHARE:
            details = {"layer": path.name, "percent": round(100 * share)}
            notices.append(Notice("classify.layer_gaps", details))
    return notices


def _probes(site: GriddedSite) -> tuple[Coordinates, Coordinates]:
    x, y = _centres(site.grid, max(1, round(pixel_count(site.grid) ** 0.5 / _PROBES_ACROSS)))
    inside = shapely.contains_xy(site.outline, x, y)
    if inside.any():
        return x[inside], y[inside]
    point = site.outline.representative_point()
    return np.array([point.x]), np.array([point.y])


def _centres(grid: GeoBox, stride: int = 1) -> tuple[Coordinates, Coordinates]:
    rows, columns = np.mgrid[: grid.height : stride, : grid.width : stride].reshape(2, -1)
    return grid.pix2wld(columns + 0.5, rows + 0.5)


def _require_file(path: Path) -> None:
    if not path.is_file():
        raise InputError(f"There is no layer file at {path}. Give --layer-file a GeoTIFF.")


def _values_at(path: Path, epsg: int, x: Coordinates, y: Coordinates) -> Floats:
    _require_file(path)
    with open_raster(path) as dataset:
        if not 0 < len(value_bands(dataset)) <= MAX_BANDS or "complex" in dataset.dtypes[0]:
            raise InputError(
                f"{path} has {dataset.count} bands of {dataset.dtypes[0]}, and a layer has 1 to "
                f"{MAX_BANDS} of real numbers. Save only the bands that matter."
            )
        values = values_at(dataset, epsg, x, y)
    is_missing = np.isin(values, _NO_DATA) | (np.abs(values) > _LARGEST)
    return np.where(is_missing, np.nan, values).astype(np.float32)
