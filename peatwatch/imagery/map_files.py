"""Writing one map as a cloud-optimised GeoTIFF, a block at a time."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import rasterio.shutil
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox
from rasterio.io import DatasetWriter, MemoryFile
from rasterio.windows import Window

from peatwatch.domain.legend import Legend
from peatwatch.domain.map_layer import MapLayer
from peatwatch.files.storing import write_bytes
from peatwatch.imagery.grid import epsg_of, pixel_count
from peatwatch.imagery.network.rasters import crs_of

_COG = {"driver": "COG", "compress": "deflate", "level": 1, "resampling": "nearest"}
_SMALL_EDGE = 256
_UNCOMPRESSED_PIXELS = 8_000_000


@dataclass(frozen=True)
class MapBlocks:
    """The blocks of a map, which wait in a scratch file. It is open only while one is written."""

    path: Path
    dtype: np.dtype
    _places: list[tuple[int, Window | None, tuple[int, ...]]] = field(default_factory=list)

    def write(self, values: NDArray, band: int, window: Window | None = None) -> None:
        """Add a block, with the arguments of a rasterio dataset's ``write``."""
        with self.path.open("ab" if self._places else "wb") as file:
            file.write(np.ascontiguousarray(values, self.dtype).data)
        self._places.append((band, window, values.shape))

    def __iter__(self) -> Iterator[tuple[NDArray, int, Window | None]]:
        """Yield the arguments of each `write` again."""
        offset = 0
        for band, window, shape in self._places:
            values = np.fromfile(self.path, self.dtype, math.prod(shape), offset=offset)
            offset += values.nbytes
            yield values.reshape(shape), band, window


@contextmanager
def map_writer(
    path: Path, grid: GeoBox, layer: MapLayer, legend: Legend, tags: Mapping[str, str]
) -> Iterator[MapBlocks | DatasetWriter]:
    """Yield a place for a map's blocks, and save them as a cloud-optimised GeoTIFF.

    GDAL writes to memory, since it can miss a full disk. A site has the maps of all its years open
    at once, so the blocks of any but a small one wait on disk.
    """
    profile = {"dtype": layer.dtype, "count": 1, "nodata": layer.nodata, "width": grid.width}
    profile |= {"height": grid.height, "crs": crs_of(epsg_of(grid)), "transform": grid.transform}
    if (edge := max(grid.shape)) <= _SMALL_EDGE:
        size = _SMALL_EDGE if edge > _SMALL_EDGE // 2 else _SMALL_EDGE // 2
        with MemoryFile() as final:
            with final.open(blocksize=size, **_COG, **profile) as dataset:
                _describe(dataset, layer, legend, tags)
                dataset.write(np.full(grid.shape, layer.nodata, layer.dtype), 1)
                yield dataset
            write_bytes(path, final.getbuffer())
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    blocks = MapBlocks(path.with_name(f".{path.stem}.partial"), np.dtype(layer.dtype))
    if pixel_count(grid) > _UNCOMPRESSED_PIXELS:
        profile |= {"compress": "zstd", "zstd_level": 1, "bigtiff": "if_safer"}
    try:
        yield blocks
        with MemoryFile() as draft, MemoryFile() as final:
            with draft.open(driver="GTiff", tiled=True, sparse_ok=True, **profile) as dataset:
                _describe(dataset, layer, legend, tags)
                for block in blocks:
                    dataset.write(*block)
            rasterio.shutil.copy(draft.name, final.name, **_COG)
            write_bytes(path, final.getbuffer())
    finally:
        blocks.path.unlink(missing_ok=True)


def _describe(
    dataset: DatasetWriter, layer: MapLayer, legend: Legend, tags: Mapping[str, str]
) -> None:
    classes = layer.classes_in(legend)
    dataset.descriptions = (layer.name,)
    dataset.update_tags(**tags, **{f"CLASS_{each.code}": each.name for each in classes})
    if layer.scale != 1:
        dataset.scales = (layer.scale,)
    if classes:
        colours = {each.code: (*bytes.fromhex(each.colour[1:]), 255) for each in classes}
        dataset.write_colormap(1, colours | {layer.nodata: (0, 0, 0, 0)})
