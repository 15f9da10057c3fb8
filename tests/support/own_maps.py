"""Simulated class maps and legends, as a user would bring them."""

import numpy as np
import pandas as pd
import rasterio

from peatwatch.domain.legend import SIX_CLASSES
from tests.support.ground import GRID

SIX_ROWS = [(each.code, each.name, each.accounted_as) for each in SIX_CLASSES.classes]


def classes_frame(rows):
    return pd.DataFrame(rows, columns=["code", "name", "accounted_as", "colour"][: len(rows[0])])


def write_classes(path, rows):
    classes_frame(rows).to_csv(path, index=False)
    return path


def write_map(path, codes, transform=GRID.transform, crs="EPSG:32637", mask=None, **profile):
    bands = np.array(codes, ndmin=3)
    count, height, width = bands.shape
    with rasterio.open(
        path, "w", "GTiff", width, height, count, crs, transform, bands.dtype, **profile
    ) as file:
        file.write(bands)
        if mask is not None:
            file.write_mask(mask)
    return path
