"""A sample's design: what was drawn, from which strata, of which map.

With it the strata can be measured within any later outline, and land that is in none can be found.
Each draw adds a layer, which lies over the earlier ones. A layer holds an array of codes for each
block of pixels, under the name of its grid, and 0 where nothing was sampled.
"""

import hashlib
import io
import math
import re
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox
from pydantic import BaseModel, ConfigDict, Field

from peatwatch.errors import InputError
from peatwatch.files.records import load_json, validated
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
from peatwatch.runs.layout import EDITIONS
from peatwatch.runs.reader import read_assessments
from peatwatch.runs.records.assessment import AssessmentRecord

FORMAT = "peatwatch-sample"
FORMAT_VERSION = 2  # only a sample that was extended needs more than version 1
FOLDER = "samples"
CODES = 256  # a cell of the map of the strata is its layer, from 0, times this, plus a code
UNSURE_SUFFIX = "_unsure"
_SUFFIXES = re.compile(rf"({UNSURE_SUFFIX})?(_\d+)?(_aside_\d+)*$")
_REMEDY = "Give the NAME.json that `peatwatch sample` wrote, unchanged."
NO_STRATUM = -1


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Stratum(_Record):
    """``cells`` are its values in the map of the strata, and ``risk`` its mean risk of error."""

    stratum: str
    area_ha: float = Field(gt=0)
    points: int
    risk: float = Field(default=0.0, ge=0)
    cells: list[Annotated[int, Field(ge=1)]] = []


class SamplePoint(_Record):
    """``draw`` is 1 for the first points, and higher for those of each extension."""

    point_id: str
    site: str
    longitude: float = Field(ge=-180, le=180)
    latitude: float = Field(ge=-90, le=90)
    stratum: str
    draw: int = Field(default=1, ge=1)


class Design(_Record):
    """``frame`` holds the hectares sampled in each site, and ``layers`` the strata's checksums.

    The ``points`` of each draw are in random order.
    """

    format: str = FORMAT
    format_version: int = 1
    name: str
    year: int
    baseline_year: int | None
    maps_checksum: str
    seed: int
    resolution_m: float = Field(gt=0)
    buffer_m: float = Field(ge=0)
    planned_half_width_ha: float
    frame: dict[str, float]
    layers: list[str] = []
    strata: list[Stratum]
    points: list[SamplePoint] = Field(min_length=1)

    @property
    def positions(self) -> list[tuple[float, float]]:
        return [(point.longitude, point.latitude) for point in self.points]

    @property
    def near_pixels(self) -> int:
        return math.ceil(self.buffer_m / self.resolution_m)

    @property
    def draws(self) -> int:
        return max(point.draw for point in self.points)

    @property
    def in_asking_order(self) -> list[SamplePoint]:
        """The draws take turns, so that any first part is a random part of each."""
        sizes, seen = Counter(point.draw for point in self.points), Counter[int]()
        ranks = []
        for point in self.points:
            ranks.append(seen[point.draw] / sizes[point.draw])
            seen[point.draw] += 1
        return [self.points[index] for index in sorted(range(len(ranks)), key=ranks.__getitem__)]


def class_of(stratum: str) -> str:
    """The map class that a stratum is part of.

    >>> class_of("stayed_dry_unsure"), class_of("water_2")
    ('stayed_dry', 'water')
    """
    return _SUFFIXES.sub("", stratum)


def read_design(path: Path) -> Design:
    try:
        content = load_json(path.read_text("utf-8-sig"), path)
        is_newer = content["format"] == FORMAT and content["format_version"] > FORMAT_VERSION
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{path} is missing, damaged or not a sample's design. {_REMEDY}"
        ) from error
    if is_newer:
        raise InputError(
            f"{path} has format version {content['format_version']}, and this Peatwatch reads "
            f"up to {FORMAT_VERSION}. Install a newer Peatwatch."
        )
    validated(Design, content, path, _REMEDY)
    design = Design(**content)
    drawn = Counter(point.stratum for point in design.points)
    if drawn != Counter({each.stratum: each.points for each in design.strata}):
        raise InputError(f"{path} is damaged: its points do not fit its strata. {_REMEDY}")
    cells = [cell for each in design.strata for cell in each.cells]
    if max(cells, default=-1) >= CODES * len(design.layers):
        raise InputError(f"{path} is damaged: its cells do not fit its layers. {_REMEDY}")
    return design


def designs_in(folder: Path) -> Iterator[Design]:
    """Those that can be read, in the order of their names."""
    for path in sorted(folder.glob("*.json")):
        with suppress(InputError):
            yield read_design(path)


def sampled_positions(run: Path | str) -> list[tuple[float, float]]:
    """The longitude and latitude of every point of every sample of a run."""
    return [at for design in designs_in(Path(run) / FOLDER) for at in design.positions]


def results_of(run: Path) -> list[Path]:
    """The run and its editions, the newest first."""
    editions = [path for path in run.glob(f"{EDITIONS}/*") if path.name.isdecimal()]
    return [run, *sorted(editions, key=lambda path: -int(path.name))]


def assessments_with(design: Design, run: Path) -> Iterator[AssessmentRecord]:
    """Those that rest on a sample, the newest first."""
    drawn = {point.point_id for point in design.points}
    for folder in results_of(run):
        with suppress(InputError):
            for assessment in reversed(read_assessments(folder)):
                if any(point["point_id"] in drawn for point in assessment["answers"]):
                    yield assessment


def layer_path(folder: Path, name: str, number: int) -> Path:
    return folder / (f"{name}.strata-{number + 1}.npz" if number else f"{name}.strata.npz")


def layer_checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


class LayerWriter:
    def __init__(self) -> None:
        self._content = io.BytesIO()
        self._archive = zipfile.ZipFile(self._content, "w")

    def add(self, grid: GeoBox, codes: NDArray[np.uint8]) -> None:
        """Two sites can have the same block, so a name ends in a running number."""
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
        self._archive.close()
        return self._content.getvalue()


class StrataMap:
    def __init__(self, design: Design, layers: Sequence[bytes]) -> None:
        self.design, self.layers = design, layers
        self._arrays = [np.load(io.BytesIO(layer)) for layer in layers]
        self._blocks = [
            (number, name, _grid_named(name))
            for number, arrays in enumerate(self._arrays)
            for name in arrays
        ]

    @cached_property
    def _stratum_of_cell(self) -> NDArray[np.int16]:
        table = np.full(CODES * len(self.layers), NO_STRATUM, np.int16)
        for index, stratum in enumerate(self.design.strata):
            table[stratum.cells] = index
        return table

    def strata(self, grid: GeoBox) -> NDArray[np.int16]:
        """Each pixel's index into the design's strata, or NO_STRATUM."""
        found = np.full(grid.shape, NO_STRATUM, np.int16)
        for number, name, source, theirs, ours in self._overlaps(grid):
            codes = self._arrays[number][name].reshape(source.shape)[theirs]
            strata = self._stratum_of_cell[number * CODES + codes.astype(np.intp)]
            found[ours] = np.where(strata == NO_STRATUM, found[ours], strata)
        return found

    def _overlaps(self, grid: GeoBox) -> Iterator[tuple[int, str, GeoBox, tuple, tuple]]:
        """Each stored block under a grid, with the pixels that correspond in the two."""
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


def read_strata_map(design: Design, folders: Iterable[Path]) -> StrataMap | None:
    """From the first folder that has every layer unchanged."""
    for folder in folders if design.layers else ():
        paths = [layer_path(folder, design.name, number) for number in range(len(design.layers))]
        layers = [path.read_bytes() for path in paths if path.is_file()]
        if list(map(layer_checksum, layers)) == design.layers:
            return StrataMap(design, layers)
    return None
