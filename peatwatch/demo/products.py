"""Write simulated reflectance as the real products come: COGs, and a STAC item for them."""

from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from affine import Affine
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox
from rasterio.io import MemoryFile
from shapely.geometry import mapping

from peatwatch.files.storing import write_bytes
from peatwatch.imagery import scene as scenes
from peatwatch.imagery.grid import LONLAT, epsg_of, outline_of, project
from peatwatch.imagery.network.rasters import crs_of
from peatwatch.imagery.seasons import overpass_sun_elevation

CLEAR, SNOW, CLOUD, SHADOW = range(4)
_SCL = np.array([4, 11, 9, 3], np.uint8)
_QA_PIXEL = np.array([21824, 30048, 22280, 23888], np.uint16)
_SENTINEL_KEYS = {"B02": 1, "B03": 1, "B04": 1, "B08": 1, "B11": 2, "B12": 2}
_LANDSAT_KEYS = ("blue", "green", "red", "nir08", "swir16", "swir22")


def write_sentinel(
    folder: Path,
    grid: GeoBox,
    time: datetime,
    reflectance: NDArray,
    sky: NDArray,
    baseline: str = "05.09",
    tile: str = "37UEB",
) -> dict[str, Any]:
    """Write a Sentinel-2 L2A product, and return its item in Planetary Computer's dialect.

    ``sky`` holds CLEAR, SNOW, CLOUD or SHADOW for each pixel. NaN becomes no data.
    """
    name = f"S2A_MSIL2A_{time:%Y%m%dT%H%M%S}_N{baseline.replace('.', '')}_T{tile}_SIMULATED"
    offset = scenes.offset_of_baseline(baseline) or 0.0
    files = {
        key: (_digital_numbers(_coarser(band, step), scenes.SENTINEL_SCALE, offset), step)
        for (key, step), band in zip(_SENTINEL_KEYS.items(), reflectance, strict=True)
    }
    files["SCL"] = _SCL[_coarser(sky, 2, np.max)], 2
    properties = {
        "platform": "Sentinel-2A",
        "s2:processing_baseline": baseline,
        "s2:mgrs_tile": tile,
    }
    item = _item(folder, name, grid, time, files, sky)
    return item | {"collection": "sentinel-2-l2a", "properties": item["properties"] | properties}


def write_landsat(
    folder: Path, grid: GeoBox, time: datetime, reflectance: NDArray, sky: NDArray, number: int = 8
) -> dict[str, Any]:
    """Write a Landsat Collection 2 Level-2 product from a 10 m grid, and return its item."""
    name = f"L{'C' if number > 7 else 'E'}0{number}_L2SP_177021_{time:%Y%m%d}_02_T1_SIMULATED"
    files = {
        key: (_digital_numbers(_coarser(band, 3), scenes.LANDSAT_SCALE, scenes.LANDSAT_OFFSET), 3)
        for key, band in zip(_LANDSAT_KEYS, reflectance, strict=True)
    }
    files["qa_pixel"] = _QA_PIXEL[_coarser(sky, 3, np.max)], 3
    properties = {"platform": f"landsat-{number}", "landsat:collection_category": "T1"}
    item = _item(folder, name, grid, time, files, sky)
    return item | {"collection": "landsat-c2-l2", "properties": item["properties"] | properties}


def write_cog(path: Path, values: NDArray, epsg: int, transform: Affine) -> None:
    """Write one band as a cloud-optimised GeoTIFF."""
    profile = {"width": values.shape[1], "height": values.shape[0], "dtype": values.dtype}
    profile |= {"compress": "deflate", "level": 1, "predictor": 2, "resampling": "nearest"}
    with MemoryFile() as memory:
        with memory.open(
            driver="COG", count=1, crs=crs_of(epsg), transform=transform, **profile
        ) as dataset:
            dataset.write(values, 1)
        write_bytes(path, memory.getbuffer())


def _coarser(values: NDArray, step: int, merge: Any = np.mean) -> NDArray:
    if step == 1:
        return values
    return merge(
        [values[row::step, column::step] for row, column in np.ndindex(step, step)], axis=0
    )


def _digital_numbers(reflectance: NDArray, scale: float, offset: float) -> NDArray[np.uint16]:
    return np.nan_to_num(np.rint((reflectance - offset) / scale).clip(1, 65535)).astype(np.uint16)


def _item(
    folder: Path,
    name: str,
    grid: GeoBox,
    time: datetime,
    files: dict[str, tuple[NDArray, int]],
    sky: NDArray,
) -> dict[str, Any]:
    """Write a product's files, and return an item whose addresses start at ``folder``."""
    assets = {}
    for key, (values, step) in files.items():
        placed = grid.transform @ Affine.scale(step)
        write_cog(folder / name / f"{key}.tif", values, epsg_of(grid), placed)
        assets[key] = {
            "href": f"{name}/{key}.tif",
            "type": "image/tiff; application=geotiff; profile=cloud-optimized",
            "roles": ["data"],
            "proj:shape": list(values.shape),
            "proj:transform": list(placed[:6]),
        }
    footprint = project(outline_of(grid).segmentize(10_000), epsg_of(grid), LONLAT)
    return {
        "type": "Feature",
        "stac_version": "1.0.0",
        "stac_extensions": ["https://stac-extensions.github.io/projection/v1.1.0/schema.json"],
        "id": name,
        "geometry": mapping(footprint),
        "bbox": list(footprint.bounds),
        "links": [],
        "assets": assets,
        "properties": {
            "datetime": f"{time:%Y-%m-%dT%H:%M:%S}Z",
            "eo:cloud_cover": round(100 * float(np.mean(sky == CLOUD)), 1),
            "view:sun_elevation": round(overpass_sun_elevation(footprint.centroid.y, time), 1),
            "proj:epsg": epsg_of(grid),
            "peatwatch:simulated": True,
        },
    }
