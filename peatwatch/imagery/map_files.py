"""Writing one map as a cloud-optimised GeoTIFF, a block at a time."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import rasterio.shutil
from odc.geo.geobox import GeoBox
from rasterio.io import DatasetWriter, MemoryFile

from peatwatch.domain.legend import OUTSIDE
from peatwatch.files.storing import write_bytes
from peatwatch.imagery.grid import epsg_of, pixel_count
from peatwatch.imagery.network.rasters import crs_of
from peatwatch.runs.map_kinds import PALETTES

_UNCOMPRESSED_PIXELS = 8_000_000


@contextmanager
def map_writer(
    path: Path, grid: GeoBox, kind: str, tags: Mapping[str, str]
) -> Iterator[DatasetWriter]:
    """GDAL writes to memory, compressed if the map is large, since it can miss a full disk."""
    profile: dict[str, object] = {
        "driver": "GTiff",
        "dtype": "uint8",
        "count": 1,
        "nodata": OUTSIDE,
    }
    profile |= {"width": grid.width, "height": grid.height, "tiled": True, "sparse_ok": True}
    if pixel_count(grid) > _UNCOMPRESSED_PIXELS:
        profile |= {"compress": "zstd", "zstd_level": 1, "bigtiff": "if_safer"}
    palette = PALETTES.get(kind, {})
    with MemoryFile() as draft, MemoryFile() as final:
        with draft.open(crs=crs_of(epsg_of(grid)), transform=grid.transform, **profile) as dataset:
            dataset.descriptions = (kind,)
            dataset.update_tags(**tags, **{f"CLASS_{code:d}": code.label for code in palette})
            if palette:
                colours = {
                    int(code): (*bytes.fromhex(rgb[1:]), 255) for code, rgb in palette.items()
                }
                dataset.write_colormap(1, colours | {OUTSIDE: (0, 0, 0, 0)})
            yield dataset
        options = {"compress": "deflate", "level": 1, "resampling": "nearest"}
        rasterio.shutil.copy(draft.name, final.name, driver="COG", **options)
        write_bytes(path, final.getbuffer())
