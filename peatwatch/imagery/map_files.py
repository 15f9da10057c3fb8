"""Writing one map as a cloud-optimised GeoTIFF, a block at a time."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import rasterio.shutil
from odc.geo.geobox import GeoBox
from rasterio.io import DatasetWriter, MemoryFile

from peatwatch.domain.legend import Legend
from peatwatch.domain.map_layer import MapLayer
from peatwatch.files.storing import write_bytes
from peatwatch.imagery.grid import epsg_of, pixel_count
from peatwatch.imagery.network.rasters import crs_of

_UNCOMPRESSED_PIXELS = 8_000_000


@contextmanager
def map_writer(
    path: Path, grid: GeoBox, layer: MapLayer, legend: Legend, tags: Mapping[str, str]
) -> Iterator[DatasetWriter]:
    """Yield a dataset to write a map's blocks to, and save it as a cloud-optimised GeoTIFF.

    GDAL writes to memory, compressed if the map is large, since it can miss a full disk.
    """
    profile = {"driver": "GTiff", "dtype": layer.dtype, "count": 1, "nodata": layer.nodata}
    profile |= {"width": grid.width, "height": grid.height, "tiled": True, "sparse_ok": True}
    if pixel_count(grid) > _UNCOMPRESSED_PIXELS:
        profile |= {"compress": "zstd", "zstd_level": 1, "bigtiff": "if_safer"}
    classes = layer.classes_in(legend)
    with MemoryFile() as draft, MemoryFile() as final:
        with draft.open(crs=crs_of(epsg_of(grid)), transform=grid.transform, **profile) as dataset:
            dataset.descriptions = (layer.name,)
            dataset.update_tags(**tags, **{f"CLASS_{each.code}": each.name for each in classes})
            if layer.scale != 1:
                dataset.scales = (layer.scale,)
            if classes:
                colours = {each.code: (*bytes.fromhex(each.colour[1:]), 255) for each in classes}
                dataset.write_colormap(1, colours | {layer.nodata: (0, 0, 0, 0)})
            yield dataset
        options = {"compress": "deflate", "level": 1, "resampling": "nearest"}
        rasterio.shutil.copy(draft.name, final.name, driver="COG", **options)
        write_bytes(path, final.getbuffer())
