"""The map of a sample's strata, as stored in ``NAME.strata.npz``.

With it the strata can be measured within any later outline, and land that is in none can be found.
Each draw adds a layer, which lies over the earlier ones. A layer holds an array of codes for each
block of pixels, under the name of its grid. Only the design's ``cells`` say which stratum a code
stands for, so a layer is read alike whatever legend it was drawn with.
"""

import hashlib
import io
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox

from peatwatch.imagery.grid import (
    epsg_of,
    first_column,
    first_row,
    grid_overlap,
    grid_slices,
    lattice_grid,
    pixel_size_m,
    transformer,
)
from peatwatch.sampling.design import CELLS_PER_LAYER, Design

NO_STRATUM = -1


class StrataMap:
    """Each pixel's stratum, from a design and the content of its layers."""

    def __init__(self, design: Design, layers: Sequence[bytes]) -> None:
        self.design, self.layers = design, layers
        self._arrays = [np.load(io.BytesIO(layer)) for layer in layers]
        self._blocks = [
            (number, name, _grid_named(name))
            for number, arrays in enumerate(self._arrays)
            for name in arrays
        ]

    @cached_property
    def _stratum_of_cell(self) -> NDArray[np.int32]:
        table = np.full(CELLS_PER_LAYER * len(self.layers), NO_STRATUM, np.int32)
        for index, stratum in enumerate(self.design.strata):
            table[stratum.cells] = index
        return table

    def strata(self, grid: GeoBox) -> NDArray[np.int32]:
        """Return each pixel's index into the design's strata, or NO_STRATUM."""
        found = np.full(grid.shape, NO_STRATUM, np.int32)
        for number, name, source, theirs, ours in self._overlaps(grid):
            codes = self._arrays[number][name].reshape(source.shape)[theirs]
            strata = self._stratum_of_cell[number * CELLS_PER_LAYER + codes.astype(np.intp)]
            found[ours] = np.where(strata == NO_STRATUM, found[ours], strata)
        return found

    def _overlaps(self, grid: GeoBox) -> Iterator[tuple[int, str, GeoBox, tuple, tuple]]:
        """Yield each stored block under a grid, with the pixels that correspond in the two."""
        centres: dict[int, tuple[NDArray, NDArray]] = {}
        for number, name, source in self._blocks:
            if (epsg_of(source), pixel_size_m(source)) == (epsg_of(grid), pixel_size_m(grid)):
                if shared := grid_overlap(grid, source):
                    yield (
                        number,
                        name,
                        source,
                        grid_slices(source, shared),
                        grid_slices(grid, shared),
                    )
            elif _may_overlap(grid, source):
                if epsg_of(source) not in centres:
                    centres[epsg_of(source)] = _centres(grid, epsg_of(source))
                x, y = centres[epsg_of(source)]
                rows = np.floor((source.boundingbox.top - y) / pixel_size_m(source)).astype(int)
                columns = np.floor((x - source.boundingbox.left) / pixel_size_m(source)).astype(int)
                inside = (rows >= 0) & (rows < source.height)
                inside &= (columns >= 0) & (columns < source.width)
                yield number, name, source, (rows[inside], columns[inside]), np.nonzero(inside)


def read_strata_map(design: Design, folders: Iterable[Path]) -> StrataMap | None:
    """Read a design's map from the first folder that has every layer unchanged, if any has."""
    for folder in folders if design.layers else ():
        paths = [layer_path(folder, design.name, number) for number in range(len(design.layers))]
        layers = [path.read_bytes() for path in paths if path.is_file()]
        if list(map(layer_checksum, layers)) == design.layers:
            return StrataMap(design, layers)
    return None


def layer_path(folder: Path, name: str, number: int) -> Path:
    """Return the path of a sample's layer, counted from 0."""
    return folder / (f"{name}.strata-{number + 1}.npz" if number else f"{name}.strata.npz")


def layer_checksum(content: bytes) -> str:
    """Return the checksum under which a design lists a layer."""
    return hashlib.sha256(content).hexdigest()


class LayerWriter:
    """Builds the content of one layer, block by block."""

    def __init__(self) -> None:
        self._content = io.BytesIO()
        self._archive = zipfile.ZipFile(self._content, "w")

    def add(self, grid: GeoBox, codes: NDArray[np.unsignedinteger]) -> None:
        """Add a block. Two sites can have the same block, so its name ends in a running number."""
        parts = (
            epsg_of(grid),
            pixel_size_m(grid),
            first_column(grid),
            first_row(grid),
            grid.width,
            grid.height,
        )
        name = "_".join(map(str, (*parts, len(self._archive.filelist))))
        entry = zipfile.ZipInfo(f"{name}.npy")  # undated, so that equal maps give equal bytes
        entry.compress_type = zipfile.ZIP_DEFLATED
        with self._archive.open(entry, "w") as file:
            np.save(file, codes)

    def finish(self) -> bytes:
        """Return the content of the layer's file."""
        self._archive.close()
        return self._content.getvalue()


def _grid_named(name: str) -> GeoBox:
    epsg, resolution_m, *place, _ = name.split("_")
    return lattice_grid(int(epsg), float(resolution_m), *map(int, place))


def _may_overlap(grid: GeoBox, source: GeoBox) -> bool:
    left, bottom, right, top = transformer(epsg_of(grid), epsg_of(source)).transform_bounds(
        *grid.boundingbox
    )
    west, south, east, north = source.boundingbox
    return left < east and west < right and bottom < north and south < top


def _centres(grid: GeoBox, epsg: int) -> tuple[NDArray, NDArray]:
    rows, columns = np.indices(grid.shape) + 0.5
    x, y = (
        grid.boundingbox.left + columns * pixel_size_m(grid),
        grid.boundingbox.top - rows * pixel_size_m(grid),
    )
    return transformer(epsg_of(grid), epsg).transform(x, y)
