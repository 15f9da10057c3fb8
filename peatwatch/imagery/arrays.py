"""A site's maps and composites as georeferenced xarray objects, read a block at a time on use."""

import re
import uuid
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from numpy.typing import DTypeLike, NDArray
from odc.geo.geobox import GeoBox
from odc.geo.xr import xr_coords

from peatwatch.domain.legend import NOT_OBSERVED, MapClass
from peatwatch.domain.map_layer import CLEAR_OBSERVATIONS, YEARLY_LAYERS
from peatwatch.imagery.bands import SEASON_BANDS, to_reflectance
from peatwatch.imagery.grid import GriddedSite, subgrid
from peatwatch.imagery.pixel_areas import pixel_areas_ha
from peatwatch.imagery.store import CompositeStore, open_geotiff, read_window
from peatwatch.runs.reader import StoredRun

_MAP_FILE = re.compile(r"(?P<layer>.+?)(_\d{4})?_(?P<year>\d{4})\.tif")
# The amounts whose files hold a value of their own for unobserved land. A count of 0 is true.
_UNOBSERVED = {each.name: each.not_observed for each in YEARLY_LAYERS if each != CLEAR_OBSERVATIONS}


def map_files(run: StoredRun, site: GriddedSite) -> dict[str, dict[int, str]]:
    """Return the names of a site's maps, by layer and year."""
    files: dict[str, dict[int, str]] = defaultdict(dict)
    for name in run.manifest["outputs"]:
        folder, _, file = name.rpartition("/")
        if folder == f"maps/{site.folder}" and (found := _MAP_FILE.fullmatch(file)):
            files[found["layer"]][int(found["year"])] = name
    return files


def layer_array(
    run: StoredRun, site: GriddedSite, name: str, files: Mapping[int, str], years: Sequence[int]
) -> xr.DataArray:
    """Return one layer, as the header of its first file describes it.

    Classes keep their codes. Amounts are scaled, with NaN for what is missing. A year without a
    file is all nodata.
    """
    with open_geotiff(run.path(files[min(files)])) as dataset:
        dtype, nodata, scale = dataset.dtypes[0], int(dataset.nodata), dataset.scales[0]
        classes = _classes(dataset)
    codes = partial(_read_codes, run, site, files, dtype, nodata)
    if classes:
        attributes = {"nodata": nodata, "not_observed": NOT_OBSERVED.code, **_flags(classes, dtype)}
        return _located(_lazy(codes, site, years, dtype), site, years, name, attributes)
    amounts = partial(_as_amounts, codes, [nodata, _UNOBSERVED.get(name, nodata)], scale)
    return _located(_lazy(amounts, site, years, "float32"), site, years, name, {"nodata": np.nan})


def composite_arrays(
    run: StoredRun, site: GriddedSite, season: str, years: Sequence[int]
) -> xr.Dataset:
    """Return each band's reflectance, with NaN outside the site and where nothing was observed."""
    bands, attributes = SEASON_BANDS[season], {"nodata": np.nan, "units": "1"}
    stack = _lazy(partial(_read_bands, run, site, season), site, years, "float32", len(bands))
    arrays = {b: _located(stack[at], site, years, b, attributes) for at, b in enumerate(bands)}
    return xr.Dataset(arrays, attrs={"season": season})


def _classes(dataset: Any) -> list[MapClass]:
    tags = dataset.tags().items()
    names = {int(key.removeprefix("CLASS_")): n for key, n in tags if key.startswith("CLASS_")}
    colours = dataset.colormap(1) if names else {}
    return [MapClass(c, names[c], f"#{bytes(colours[c][:3]).hex()}") for c in sorted(names)]


def _flags(classes: Sequence[MapClass], dtype: DTypeLike) -> dict[str, object]:
    """Describe classes as the CF conventions do, which NetCDF and Zarr can store."""
    return {
        "flag_values": np.array([each.code for each in classes], dtype),
        "flag_meanings": " ".join("_".join(each.name.split()) for each in classes),
        "flag_colors": " ".join(each.colour for each in classes),
    }


def _read_codes(
    run: StoredRun,
    site: GriddedSite,
    files: Mapping[int, str],
    dtype: DTypeLike,
    nodata: int,
    year: int,
    grid: GeoBox,
) -> NDArray:
    if year not in files:
        return np.full(grid.shape, nodata, dtype)
    with open_geotiff(run.path(files[year])) as dataset:
        return read_window(dataset, site.grid, grid)[0]


def _as_amounts(
    read: Callable[[int, GeoBox], NDArray],
    missing: list[int],
    scale: float,
    year: int,
    grid: GeoBox,
) -> NDArray[np.float32]:
    codes = read(year, grid)
    return np.where(np.isin(codes, missing), np.nan, codes * scale).astype(np.float32)


def _read_bands(
    run: StoredRun, site: GriddedSite, season: str, year: int, grid: GeoBox
) -> NDArray[np.float32]:
    records = [
        r for r in run.manifest["composites"] if r["year"] == year and site.name in r["sites"]
    ]
    bands = to_reflectance(CompositeStore(records, run.path).numbers(site.name, year, season, grid))
    bands[:, pixel_areas_ha(site.outline, grid) == 0] = np.nan
    return bands


def _lazy(
    read: Callable[[int, GeoBox], NDArray],
    site: GriddedSite,
    years: Sequence[int],
    dtype: DTypeLike,
    *bands: int,
) -> Any:
    """Return a Dask array by any bands, year, row and column. ``read`` gives one block."""

    def block(block_info: Any) -> NDArray:
        *_, (at, _), (top, bottom), (left, right) = block_info[None]["array-location"]
        grid = subgrid(site.grid, top, left, bottom - top, right - left)
        return np.expand_dims(read(years[at], grid), -3)

    shape, edge = (*bands, len(years), *site.grid.shape), site.block_edge
    chunks = dask.array.core.normalize_chunks((*bands, 1, edge, edge), shape)
    meta = np.empty((0,) * len(shape), dtype)
    return dask.array.map_blocks(block, name=f"read-{uuid.uuid4().hex}", chunks=chunks, meta=meta)


def _located(
    values: Any, site: GriddedSite, years: Sequence[int], name: str, attributes: Mapping[str, Any]
) -> xr.DataArray:
    coordinates = {"year": list(years), **xr_coords(site.grid, dims=("y", "x"))}
    array = xr.DataArray(values, coordinates, ("year", "y", "x"), name, dict(attributes))
    array.encoding["grid_mapping"] = "spatial_ref"
    return array
