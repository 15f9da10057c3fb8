"""Unlabelled farmland and forest in Alberta, as Sentinel-2 and Landsat 8 saw them in one week."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import rasterio
from numpy.typing import NDArray
from rasterio.enums import Resampling
from rasterio.vrt import WarpedVRT

from peatwatch.imagery.bands import BANDS

_PIXELS = 1000
_SENTINEL_BANDS = ("B02", "B03", "B04", "B8A", "B11", "B12")
_VEGETATION = 4  # in Sentinel-2's scene classification
# Crowns are darker than crops in both bands.
_FOREST_GREEN, _FOREST_NIR = 0.048, 0.38


def read_alberta(folder: Path) -> pd.DataFrame:
    """Read the same random pixels of vegetation from both scenes. All are taken to be dry."""
    sentinel = np.array([_read(folder, f"*_{band}_60m.jp2") for band in _SENTINEL_BANDS]) / 10_000
    landsat = np.array([_read(folder, f"*SR_B{band}.tif") for band in range(2, 8)]) * 2.75e-5 - 0.2
    is_usable = (_read(folder, "*_SCL_60m.jp2") == _VEGETATION) & (landsat > 0).all(axis=0)
    picked = np.random.default_rng(0).choice(np.flatnonzero(is_usable), _PIXELS, replace=False)
    _, green, _, nir, _, _ = sentinel[:, picked]
    names = np.where((green < _FOREST_GREEN) & (nir < _FOREST_NIR), "forest", "crops")
    return pd.concat(
        pd.DataFrame(bands[:, picked].T, columns=BANDS).assign(
            source=f"alberta-{sensor}", group="alberta", **{"class": names}
        )
        for sensor, bands in (("sentinel", sentinel), ("landsat", landsat))
    )


def _read(folder: Path, pattern: str) -> NDArray[np.float64]:
    """Read one band inside the site, on Sentinel-2's grid."""
    with rasterio.open(next(folder.glob("*_SCL_60m.jp2"))) as grid:
        site = gpd.read_file(folder / "site.gpkg").to_crs(grid.crs)
        window = grid.window(*site.total_bounds).round_offsets().round_lengths()
        transform = grid.window_transform(window)
    with (
        rasterio.open(next(folder.glob(pattern))) as dataset,
        WarpedVRT(
            dataset,
            crs=site.crs,
            transform=transform,
            width=window.width,
            height=window.height,
            resampling=Resampling.average,
        ) as warped,
    ):
        return warped.read(1).ravel().astype(np.float64)
