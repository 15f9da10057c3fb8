"""A simulated site to train on: six stripes, 200 m wide and 3 km long, one per class."""

import numpy as np
import pandas as pd
import rasterio
import shapely
from pyproj import Transformer
from rasterio.transform import from_origin

from peatwatch.imagery.bands import BANDS
from peatwatch.imagery.grid import project
from tests.support.spectra import SUMMER, columns, noisy

WEST, SOUTH, EPSG = 500_000, 6_160_000, 32637


def in_degrees(shape):
    """From metres east and north of the site's corner."""
    return project(shapely.affinity.translate(shape, WEST, SOUTH), EPSG, 4326)


def stripes(place, year, grid):
    """In 2020 all is bare peat. The southmost 100 m are never seen."""
    rows, across = np.indices(grid.shape)
    x, y = (
        grid.boundingbox.left - WEST + 10 * across + 5,
        grid.boundingbox.top - SOUTH - 10 * rows - 5,
    )
    stripe = (x // 200).astype(int).clip(0, 5) * (year != 2020)
    return {"summer": np.where(y < 100, np.nan, columns(*SUMMER.values())[:, stripe])}


def write_layer(path, value_at, crs=4326, cell=0.0001, dtype="float32", **profile):
    """A raster over the site. ``value_at`` takes metres east and north of its corner."""
    outline = project(in_degrees(shapely.box(-50, -50, 1250, 3050)), 4326, crs)
    left, bottom, right, top = outline.bounds
    transform = from_origin(left, top, cell, cell)
    rows, across = np.indices((round((top - bottom) / cell), round((right - left) / cell)))
    move = Transformer.from_crs(crs, EPSG, always_xy=True).transform
    x, y = move(*(transform @ (across + 0.5, rows + 0.5)))
    bands = np.array(value_at(x - WEST, y - SOUTH), dtype).reshape(-1, *x.shape)
    shape = dict(zip(("count", "height", "width"), bands.shape, strict=True))
    with rasterio.open(
        path, "w", "GTiff", crs=crs, transform=transform, dtype=dtype, **shape, **profile
    ) as dataset:
        dataset.write(bands)
    return path


def write_points(path, rows):
    places = [in_degrees(shapely.Point(x, y)) for x, y, *_ in rows]
    table = pd.DataFrame([row[2:] for row in rows], columns=["class", "year"])
    table.assign(longitude=[p.x for p in places], latitude=[p.y for p in places]).to_csv(path)
    return path


def write_spectra(path, codes, groups=3):
    rng = np.random.default_rng(0)
    summer = np.hstack([noisy(SUMMER[code], 12, rng) for code in codes]).T
    table = pd.DataFrame(summer, columns=BANDS).assign(**{"class": np.repeat(codes, 12)})
    if groups:
        table["group"] = [f"place {row % groups}" for row in range(len(table))]
    table.to_csv(path, index=False)
    return path
