"""The usual pipeline: odc-stac with dask, xarray's masked median and a 100-tree random forest.

It is given every fair chance: the scenes' own grid, 1,024-pixel chunks, float32, only the bands
that Peatwatch reads, GDAL's cloud settings, and for remote files 32 threads.
"""

import pickle
from pathlib import Path

import dask
import geopandas
import numpy as np
import odc.stac
import pystac
import pystac_client
import rasterio
import xarray
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox
from shapely.geometry.base import BaseGeometry
from sklearn.ensemble import RandomForestClassifier

from scripts.benchmarks.imagery.archive import SEASONS

_BANDS = {
    "sentinel-2-l2a": ["B02", "B03", "B04", "B08", "B11", "B12"],
    "landsat-c2-l2": ["blue", "green", "red", "nir08", "swir16", "swir22"],
}
_HIDDEN_SCL, _HIDDEN_QA_BITS = [0, 1, 3, 8, 9, 10], 0b11111
_TYPES = {"*": {"data_type": "uint16", "nodata": 0}, "SCL": {"data_type": "uint8", "nodata": 0}}


def features(bands: NDArray) -> NDArray:
    """From the bands of all seasons as (bands, pixels): those, and five indices."""
    _, green, red, nir, swir1, swir2 = bands[:6]
    pairs = (nir, red), (nir, swir1), (green, swir1), (swir1, swir2), (green, red)
    return np.column_stack([*bands, *((a - b) / (a + b + 0.02) for a, b in pairs)])


def fit_forest(bands: NDArray, classes: NDArray, path: Path) -> None:
    forest = RandomForestClassifier(100, n_jobs=-1, random_state=0).fit(features(bands), classes)
    path.write_bytes(pickle.dumps(forest))


def map_sites(sites: str, catalog: str, forest_file: str, out: str) -> None:
    """One site after another, each written as a GeoTIFF."""
    forest, is_remote = pickle.loads(Path(forest_file).read_bytes()), catalog.startswith("http")
    source = pystac_client.Client.open(catalog) if is_remote else _local_items(catalog)
    odc.stac.configure_rio(cloud_defaults=True)
    Path(out).mkdir(exist_ok=True)
    outlines = geopandas.read_file(sites).geometry
    for number, bounds in enumerate(outlines.to_crs(32637).bounds.round(2).to_numpy(), 1):
        box = GeoBox.from_bbox(tuple(bounds), "EPSG:32637", resolution=10)
        medians = [
            _median(items, season, box)
            for season, window in SEASONS.items()
            if (items := _search(source, outlines[number - 1], "/".join(window)))
        ]
        medians = dask.compute(*medians, num_workers=32 if is_remote else None)
        bands = np.concatenate([m.to_numpy().reshape(len(m), -1) for m in medians])
        classes = forest.predict(features(bands)).astype(np.uint8).reshape(box.shape)
        profile = {"width": box.width, "height": box.height, "count": 1, "dtype": "uint8"}
        place = {"crs": "EPSG:32637", "transform": box.transform, "compress": "deflate"}
        with rasterio.open(Path(out, f"{number}.tif"), "w", **profile, **place) as file:
            file.write(classes, 1)


def _local_items(catalog: str) -> list[pystac.Item]:
    items = list(pystac.ItemCollection.from_file(catalog))
    for item in items:
        item.set_self_href(catalog)
    return items


def _search(
    source: pystac_client.Client | list[pystac.Item], site: BaseGeometry, window: str
) -> list[pystac.Item]:
    if isinstance(source, list):
        return [item for item in source if window[:10] <= str(item.datetime)[:10] <= window[11:]]
    return list(source.search(bbox=site.bounds, datetime=window, limit=100).items())


def _median(items: list[pystac.Item], season: str, box: GeoBox) -> xarray.DataArray:
    groups = {name: [item for item in items if item.collection_id == name] for name in _BANDS}
    cubes = [_clear(own, name, season, box) for name, own in groups.items() if own]
    if len(cubes) == 1:
        ((cube, scale, offset),) = cubes
        return (cube.median("time") * scale + offset).to_dataarray()
    scaled = [cube * np.float32(scale) + np.float32(offset) for cube, scale, offset in cubes]
    return xarray.concat(scaled, "time").median("time").to_dataarray()


def _clear(
    items: list[pystac.Item], collection: str, season: str, box: GeoBox
) -> tuple[xarray.Dataset, float, float]:
    """The masked numbers under Sentinel-2's band names, with their scale and offset."""
    wanted = slice(1, 5) if season == "snow" else slice(6)
    bands, is_landsat = _BANDS[collection][wanted], collection.startswith("landsat")
    cube = odc.stac.load(
        items,
        bands=[*bands, "qa_pixel" if is_landsat else "SCL"],
        geobox=box,
        groupby="solar_day",
        chunks={"x": 1024, "y": 1024},
        stac_cfg={"*": {"assets": _TYPES}},
    )
    is_clear = cube.qa_pixel & _HIDDEN_QA_BITS == 0 if is_landsat else ~cube.SCL.isin(_HIDDEN_SCL)
    numbers = cube[bands].astype("float32")
    names = dict(zip(bands, _BANDS["sentinel-2-l2a"][wanted], strict=True))
    clear = numbers.where(is_clear & (numbers > 0)).rename(names)
    return (clear, 0.0000275, -0.2) if is_landsat else (clear, 0.0001, -0.1)
