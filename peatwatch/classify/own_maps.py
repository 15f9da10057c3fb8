"""A class map that was made elsewhere, put on a site's grid.

Each pixel takes the class at one point of the file, so no class is ever mixed or outvoted. That
point is the pixel's centre, unless the file has several cells to a pixel.
"""

import math
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import shapely
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox
from rasterio.io import DatasetReader

from peatwatch.classify.user_rasters import (
    Coordinates,
    cells_at,
    open_raster,
    value_bands,
    values_at,
)
from peatwatch.domain.legend import NOT_OBSERVED, Legend
from peatwatch.errors import InputError
from peatwatch.imagery.grid import (
    GriddedSite,
    epsg_of,
    first_column,
    first_row,
    outline_of,
    pixel_size_m,
)
from peatwatch.imagery.pixel_areas import pixel_shares

# Multiples of these irrational numbers fill the interval from 0 to 1 evenly.
_GOLDEN, _SILVER = (math.sqrt(5) - 1) / 2, math.sqrt(2) - 1
_SCALE_SLACK = 1.02  # projections differ this little in scale


@contextmanager
def open_class_map(path: Path, legend: Legend) -> Iterator[DatasetReader]:
    """Open a file that has one band of codes, and whose nodata value is no class."""
    if not path.is_file():
        raise InputError(f"There is no map file at {path}. Give --map YEAR=FILE a local GeoTIFF.")
    with open_raster(path) as dataset:
        if len(bands := value_bands(dataset)) != 1 or "complex" in dataset.dtypes[0]:
            raise InputError(
                f"{path} has {len(bands)} bands of {dataset.dtypes[0]}, as a picture or a stack "
                "has. Save the class codes of one year as a GeoTIFF with one band."
            )
        if dataset.nodata in legend.codes:
            raise InputError(
                f"{path} has the nodata value {dataset.nodata:g}, which is also the code of "
                f"{legend.of_code(int(dataset.nodata)).name!r}. Give the file another nodata "
                "value, or the class another code."
            )
        yield dataset


def classes_on(
    dataset: DatasetReader, site: GriddedSite, grid: GeoBox, codes: Collection[int]
) -> tuple[NDArray[np.uint8], set[float]]:
    """Return a file's classes on a block of a site, and its values there that are not ``codes``.

    Only what lies inside the boundary counts, so a map that is cut to it loses no edge.
    """
    shares = pixel_shares(site.outline, grid)
    rows, columns = np.nonzero(shares)
    x, y = _points(grid, rows, columns, _cells_across(dataset, site))
    is_moved = shares[rows, columns] < 1
    is_moved[is_moved] = ~shapely.contains_xy(site.outline, x[is_moved], y[is_moved])
    x[is_moved], y[is_moved] = _points_inside(site, grid, rows[is_moved], columns[is_moved])
    (values,) = values_at(dataset, epsg_of(grid), x, y)
    is_class, is_blank = np.isin(values, list(codes)), np.isnan(values)
    if dataset.tags().get(f"CLASS_{NOT_OBSERVED.code}") == NOT_OBSERVED.name:  # a run's own map
        is_blank |= values == NOT_OBSERVED.code
    classes = np.zeros(grid.shape, np.uint8)
    classes[rows[is_class], columns[is_class]] = values[is_class]
    # A sliver at the boundary may reach into whatever the file has beyond it.
    return classes, set(np.unique(values[~(is_class | is_blank | is_moved)]).tolist())


def _cells_across(dataset: DatasetReader, site: GriddedSite) -> int:
    """Return how many whole cells of a file lie along a pixel's edge, and at least one."""
    centre, step = site.outline.centroid, pixel_size_m(site.grid)
    x, y = centre.x + step * np.array([0.0, 1, 0]), centre.y + step * np.array([0.0, 0, 1])
    cells = cells_at(dataset, epsg_of(site.grid), x, y)
    if not np.isfinite(cells).all():
        return 1
    return max(int(_SCALE_SLACK * np.hypot(*(cells[:, 1:] - cells[:, :1])).min()), 1)


def _points(
    grid: GeoBox, rows: NDArray[np.intp], columns: NDArray[np.intp], across: int
) -> tuple[Coordinates, Coordinates]:
    """Return the centre of one of the ``across`` x ``across`` parts of each pixel.

    The parts take turns, in an order that is fixed on the ground. The centres of the pixels alone
    would hit every ditch of a regular field, or none.
    """
    row, column = rows + first_row(grid), columns + first_column(grid)
    right, down = (
        (np.floor((one * _GOLDEN + other * _SILVER) % 1 * across) + 0.5) / across
        for one, other in ((row, column), (column, -row))
    )
    return grid.pix2wld(columns + right, rows + down)


def _points_inside(
    site: GriddedSite, grid: GeoBox, rows: NDArray[np.intp], columns: NDArray[np.intp]
) -> tuple[Coordinates, Coordinates]:
    """Return a point in the site's part of each of some pixels on its boundary."""
    boxes = shapely.box(*grid.pix2wld(columns, rows + 1), *grid.pix2wld(columns + 1, rows))
    near = site.outline.intersection(outline_of(grid))
    points = shapely.point_on_surface(shapely.intersection(boxes, near))
    return shapely.get_x(points), shapely.get_y(points)
