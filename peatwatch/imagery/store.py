"""The composite store: read windows of a run's composites and dated observations."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from pathlib import Path

import numpy as np
import rasterio
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox
from rasterio.errors import RasterioError
from rasterio.windows import Window

from peatwatch.imagery.bands import BANDS, GROWING_SEASONS, MISSING, SEASON_BANDS, to_reflectance
from peatwatch.imagery.cache import COMPOSITE, SCENE_CLASSES, SERIES, SPECTRA, day_of
from peatwatch.imagery.composite import paste, sample_grid
from peatwatch.imagery.grid import (
    grid_overlap,
    grid_slices,
    lattice_grid,
    pixel_count,
    pixel_size_m,
)
from peatwatch.imagery.temporal import TEMPORAL_LAYERS, temporal_metrics
from peatwatch.imagery.time_series import SERIES_BANDS, ObservationKey, TimeSeries
from peatwatch.runs.reader import damaged
from peatwatch.runs.records.manifest import CompositeRecord


def open_geotiff(path: Path) -> rasterio.DatasetReader:
    """Open a GeoTIFF of a run, or say that it is damaged."""
    try:
        return rasterio.open(path.absolute(), driver="GTiff")
    except RasterioError as error:
        raise damaged(path) from error


def read_window(
    dataset: rasterio.DatasetReader, source: GeoBox, window: GeoBox, bands: range | None = None
) -> NDArray:
    """Return some of a file's bands, by default all, over a part of its grid."""
    if dataset.shape != source.shape:
        raise damaged(dataset.name)
    try:
        return dataset.read(
            bands and list(bands), window=Window.from_slices(*grid_slices(source, window))
        )
    except (RasterioError, IndexError) as error:
        raise damaged(dataset.name) from error


@dataclass(frozen=True, eq=False)
class CompositeStore:
    """The files that the manifest ``records`` under ``composites/``, found through ``path``.

    Up to ``most_open`` of them stay open between reads, until `close`.
    """

    records: Sequence[CompositeRecord]
    path: Callable[[str], Path]
    most_open: int = 0
    _idle: list[tuple[str, rasterio.DatasetReader]] = field(default_factory=list, repr=False)
    _lock: threading.Lock = field(default_factory=threading.Lock, repr=False)

    @cached_property
    def index(self) -> dict[tuple[str, str, int, str], list[tuple[str, GeoBox]]]:
        """The name and tile grid of each file, by kind, site, year and season."""
        index: dict[tuple[str, str, int, str], list[tuple[str, GeoBox]]] = {}
        for record in self.records:
            for site in record["sites"]:
                key = record.get("kind", COMPOSITE), site, record["year"], record["season"]
                index.setdefault(key, []).append((record["file"], lattice_grid(**record["grid"])))
        return index

    def composite_files(self, site: str, year: int, season: str) -> list[tuple[str, GeoBox]]:
        """Return the name and tile grid of each composite that covers a site."""
        return self.index.get((COMPOSITE, site, year, season), [])

    def has_observations(self, site: str, year: int) -> bool:
        """Return whether a site's dated observations of a year are stored."""
        return (SCENE_CLASSES, site, year, "summer") in self.index

    def _files(
        self, kind: str, site: str, year: int, season: str, grid: GeoBox
    ) -> Iterator[tuple[rasterio.DatasetReader, GeoBox, GeoBox]]:
        """Yield each file that reaches a grid, with its tile's grid and their overlap."""
        for name, source in self.index.get((kind, site, year, season), ()):
            if shared := grid_overlap(grid, source):
                with self._opened(name) as dataset:
                    yield dataset, source, shared

    @contextmanager
    def _opened(self, name: str) -> Iterator[rasterio.DatasetReader]:
        """Lend an open file to one thread. One that stays open keeps its decoded blocks in GDAL."""
        with self._lock:
            found = next((each for each in self._idle if each[0] == name), None)
            if found:
                self._idle.remove(found)
        dataset = found[1] if found else open_geotiff(self.path(name))
        try:
            yield dataset
        finally:
            with self._lock:
                self._idle.append((name, dataset))
                if len(self._idle) > self.most_open:
                    self._idle.pop(0)[1].close()

    def close(self) -> None:
        """Close the files that were left open."""
        while self._idle:
            self._idle.pop()[1].close()

    def numbers(self, site: str, year: int, season: str, grid: GeoBox) -> NDArray[np.uint16]:
        """Return a composite's digital numbers as (bands, rows, columns)."""
        return self._layers(site, year, season, grid, range(1, len(SEASON_BANDS[season]) + 1))

    def _layers(self, site: str, year: int, season: str, grid: GeoBox, bands: range) -> NDArray:
        layers = np.full((len(bands), *grid.shape), MISSING, np.uint16)
        for dataset, source, shared in self._files(COMPOSITE, site, year, season, grid):
            if dataset.count >= bands[-1] or bands[0] == 1:
                target = layers[:, *grid_slices(grid, shared)]
                np.minimum(target, read_window(dataset, source, shared, bands), out=target)
        return layers

    def temporal_metrics(self, site: str, year: int, grid: GeoBox) -> NDArray[np.float32]:
        """Return the temporal metrics as (metrics, rows, columns), NaN where they are unknown."""
        extras, observations = {}, {}
        for season in GROWING_SEASONS:
            after_bands = range(len(BANDS) + 1, len(BANDS) + 2 + len(TEMPORAL_LAYERS[season]))
            layers = self._layers(site, year, season, grid, after_bands)
            layers[:2] *= layers[0] != MISSING
            observations[season], extras[season] = layers[0], layers[1:]
        return temporal_metrics(extras, observations)

    def scene_classes(
        self, site: str, year: int, season: str, grid: GeoBox
    ) -> dict[ObservationKey, NDArray]:
        """Return each observation's scene classes, in the order of time."""
        observations: dict[ObservationKey, NDArray] = {}
        for dataset, source, shared in self._files(SCENE_CLASSES, site, year, season, grid):
            layers = read_window(dataset, source, shared)
            for name, layer in zip(dataset.descriptions, layers, strict=True):
                paste(observations, day_of(name)[:2], layer, grid, shared)
        return dict(sorted(observations.items()))

    def time_series(self, site: str, year: int, grid: GeoBox) -> TimeSeries:
        """Return the growing seasons' observations of every pixel of a grid."""
        found: dict[ObservationKey, NDArray[np.uint8]] = {}
        shape = len(SERIES_BANDS), *grid.shape
        for season in GROWING_SEASONS:
            for dataset, source, shared in self._files(SERIES, site, year, season, grid):
                layers = read_window(dataset, source, shared).reshape(-1, shape[0], *shared.shape)
                for name, levels in zip(dataset.descriptions[:: shape[0]], layers, strict=True):
                    if levels[0].any():
                        paste(found, day_of(name)[:2], levels, grid, shared)
        keys = sorted(found)
        days = np.array([(day - date(year, 1, 1)).days for day, _ in keys], int)
        stacked = np.array([found[key] for key in keys], np.uint8)
        return TimeSeries(keys, days, stacked.reshape(-1, shape[0], pixel_count(grid)))

    def spectra(
        self, site: str, year: int, season: str, grid: GeoBox
    ) -> Iterator[tuple[GeoBox, GeoBox, dict[ObservationKey, NDArray[np.float32]]]]:
        """Yield for each tile its part of a grid, the cells over that part, and their spectra.

        The spectra are each observation's reflectance as (bands, rows, columns).
        """
        for dataset, source, shared in self._files(SPECTRA, site, year, season, grid):
            step = round(dataset.res[0] / pixel_size_m(source))
            cells, observations = (
                sample_grid(shared, step),
                dict[ObservationKey, NDArray[np.uint16]](),
            )
            layers = read_window(dataset, sample_grid(source, step), cells)
            names = dataset.descriptions[:: len(BANDS)]
            for name, numbers in zip(names, np.split(layers, len(names)), strict=True):
                first = observations.setdefault(day_of(name)[:2], numbers)
                np.copyto(first, numbers, where=first[0] == MISSING)
            yield (
                shared,
                cells,
                {key: to_reflectance(numbers) for key, numbers in observations.items()},
            )
