"""A finished run, read back: its tables, its maps and the composites that it keeps."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import rasterio
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox
from rasterio.errors import RasterioError
from shapely.geometry import shape

from peatwatch.domain.legend import OUTSIDE
from peatwatch.domain.site import Site
from peatwatch.files.records import load_json
from peatwatch.files.storing import content_key
from peatwatch.imagery.bands import SEASON_BANDS, to_reflectance
from peatwatch.imagery.cache import COMPOSITE
from peatwatch.imagery.grid import GriddedSite, grid_overlap, grid_slices, on_grid
from peatwatch.imagery.pixel_areas import pixel_areas_ha
from peatwatch.imagery.store import CompositeStore, damaged, open_geotiff, read_window
from peatwatch.runs import layout
from peatwatch.runs.consistency import site_name
from peatwatch.runs.editions import run_of
from peatwatch.runs.map_kinds import map_name
from peatwatch.runs.records.assessment import AssessmentRecord, checked_assessments
from peatwatch.runs.records.listing import RecordedSettings
from peatwatch.runs.records.manifest import Manifest
from peatwatch.runs.records.summary import Summary

BOUNDARIES = "inputs/sites.geojson"
MODEL = "inputs/model.npz"
COMPOSITES = "composites"


@dataclass(frozen=True)
class Block:
    """A part of a site's grid. ``area_ha`` is 0 outside the site, and less on its edge."""

    grid: GeoBox
    area_ha: NDArray[np.float64]
    classes: dict[int, NDArray[np.uint8]]


@dataclass(frozen=True, eq=False)
class Run:
    """``folder`` holds the maps and tables, and ``home`` the composites.

    The two differ while a run is being written, and for an edition. A file that has an entry in
    ``unchecked`` is tested against that checksum when it is first read. If ``is_strict``, one that
    the manifest does not list is refused.
    """

    folder: Path
    home: Path
    manifest: Manifest
    summary: Summary
    unchecked: dict[str, str] = field(default_factory=dict, repr=False)
    is_strict: bool = field(default=False, repr=False)

    def path(self, name: str) -> Path:
        """Where to read one of the run's files, such as a table or a composite."""
        is_composite = name.startswith(f"{COMPOSITES}/")
        folder = self.home if is_composite else self.folder
        is_listed = is_composite or name in self.manifest["outputs"]
        if self.is_strict and not is_listed and (folder / name).exists():
            layout.checked_path(folder, name, None)
        if checksum := self.unchecked.get(name):
            layout.checked_path(folder, name, checksum)
            self.unchecked.pop(name, None)
        return folder / name

    @property
    def settings(self) -> RecordedSettings:
        return self.manifest["settings"]

    @property
    def baseline_year(self) -> int | None:
        return self.settings["baseline_year"]

    @property
    def years(self) -> list[int]:
        """Every year in order. A missing year's maps are all not_observed."""
        return self.manifest["years"]

    @property
    def model_path(self) -> Path:
        """The copy of the model that made the maps."""
        return self.path(MODEL)

    @cached_property
    def _sites(self) -> list[Site]:
        path = self.path(BOUNDARIES)
        try:
            features = load_json(path.read_bytes(), path)["features"]
            return [
                Site(
                    name=stored["name"],
                    folder=stored["folder"],
                    geometry=shape(feature["geometry"]),
                    area_ha=stored["area_ha"],
                    attributes=stored["attributes"],
                    baseline_year=self.baseline_year,
                )
                for stored, feature in zip(self.manifest["sites"], features, strict=True)
            ]
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise damaged(path) from error

    @cached_property
    def site_list(self) -> list[GriddedSite]:
        """The sites on their grids."""
        return [on_grid(site, self.settings["resolution"]) for site in self._sites]

    @cached_property
    def areas(self) -> pd.DataFrame:
        return self.table(layout.AREAS)

    @cached_property
    def transitions(self) -> pd.DataFrame | None:
        return None if self.baseline_year is None else self.table(layout.TRANSITIONS)

    @cached_property
    def emissions(self) -> pd.DataFrame:
        return self.table(layout.EMISSIONS)

    @cached_property
    def assessments(self) -> list[AssessmentRecord]:
        """With their points, which the summary leaves out."""
        if not (path := self.path(layout.ASSESSMENT)).is_file():
            return []
        return checked_assessments(layout.read_run_json(self.folder, path.name), path)

    def table(self, name: str, keys: Iterable[str] = ("site", "year")) -> pd.DataFrame:
        """Site names stay text, without the apostrophe that keeps one from being a formula."""
        try:
            table = pd.read_csv(
                self.path(name),
                converters={"site": site_name},
                keep_default_na=False,
                na_values=[""],
            )
        except (OSError, ValueError) as error:
            raise damaged(self.folder / name) from error
        if not set(keys) <= set(table):
            raise damaged(self.folder / name)
        return table

    def map_path(self, site: GriddedSite, year: int, kind: str = "landcover") -> Path:
        return self.path(map_name(site, year, kind, self.baseline_year))

    def maps_checksum(self, *years: int | None) -> str:
        """Changes when the sites or these years' class maps do. A None is passed over."""
        checksums = self.manifest["map_checksums"]
        return content_key([checksums.get(str(year)) for year in years if year is not None])

    def read_map(
        self, site: GriddedSite, year: int, kind: str = "landcover", grid: GeoBox | None = None
    ) -> NDArray[np.uint8]:
        """A site's map, or a window of it, which may reach beyond the site's grid."""
        grid = grid or site.grid
        codes = np.full((1, *grid.shape), OUTSIDE, np.uint8)
        if grid_overlap(grid, site.grid):
            with open_geotiff(self.map_path(site, year, kind)) as dataset:
                _paste(dataset, site.grid, codes, grid)
        return codes[0]

    def read_small_map(
        self, site: GriddedSite, year: int, shape: tuple[int, int], kind: str = "landcover"
    ) -> NDArray[np.uint8]:
        """A site's map at a smaller size, from its overviews."""
        path = self.map_path(site, year, kind)
        try:
            with open_geotiff(path) as dataset:
                return dataset.read(1, out_shape=shape)
        except RasterioError as error:
            raise damaged(path) from error

    def blocks(self, site: GriddedSite, years: Sequence[int]) -> Iterator[Block]:
        """A site's class maps with true pixel areas, at most 1,024 x 1,024 pixels at a time."""
        with ExitStack() as stack:
            maps = {
                year: stack.enter_context(open_geotiff(self.map_path(site, year))) for year in years
            }
            for grid in site.blocks():
                classes = np.full((len(maps), 1, *grid.shape), OUTSIDE, np.uint8)
                for dataset, target in zip(maps.values(), classes, strict=True):
                    _paste(dataset, site.grid, target, grid)
                by_year = dict(zip(maps, classes[:, 0], strict=True))
                yield Block(grid, pixel_areas_ha(site.outline, grid), by_year)

    def seasons(self, year: int) -> list[str]:
        """The seasons of a year for which any composite is kept."""
        kept = {season for _, found, season in self.composites if found == year}
        return [season for season in SEASON_BANDS if season in kept]

    def reflectance(
        self, site: GriddedSite, year: int, season: str = "summer", grid: GeoBox | None = None
    ) -> NDArray[np.float32]:
        """A composite as (bands, rows, columns), NaN where nothing was seen.

        Give a block as ``grid`` for a large site. Little is kept beyond the site's edge.
        """
        grid = grid or site.grid
        return to_reflectance(self.kept.codes(site.name, year, season, grid))

    def spectra(
        self, site: GriddedSite, year: int, grid: GeoBox | None = None
    ) -> dict[str, NDArray]:
        """Every season's `reflectance`, of which summer is always there, and the ``course``."""
        seasons = dict.fromkeys(["summer", *self.seasons(year)])
        spectra = {season: self.reflectance(site, year, season, grid) for season in seasons}
        if self.kept.has_views(site.name, year):
            spectra["course"] = self.kept.course(site.name, year, grid or site.grid)
        return spectra

    @cached_property
    def kept(self) -> CompositeStore:
        return CompositeStore(self.manifest["composites"], self.path)

    @cached_property
    def composites(self) -> dict[tuple[str, int, str], list[tuple[str, GeoBox]]]:
        """The name and grid of each kept composite, by site, year and season."""
        return {key[1:]: files for key, files in self.kept.index.items() if key[0] == COMPOSITE}


def open_run(folder: Path | str) -> Run:
    """Open a finished run or an edition, wherever it has been copied or moved.

    A run whose figures were edited is refused, and so is any other changed file when it is read.
    """
    folder = Path(folder)
    manifest = read_manifest(folder)
    summary = layout.read_record(folder, layout.SUMMARY, Summary)
    layout.read_run(folder)
    composites = {kept["file"]: kept.get("sha256", "") for kept in manifest["composites"]}
    checksums = manifest["outputs"] | composites
    return Run(folder, home_of(folder), manifest, summary, checksums, is_strict=True)


def home_of(folder: Path) -> Path:
    """Where a finished result has its composites."""
    return run_of(folder) or folder


def read_manifest(folder: Path) -> Manifest:
    """A run's manifest alone, whatever has become of its other files."""
    return layout.read_record(folder, layout.MANIFEST, Manifest)


def _paste(dataset: rasterio.DatasetReader, source: GeoBox, target: NDArray, grid: GeoBox) -> None:
    """Copy a map into an array on another grid of the same lattice."""
    if (shared := grid_overlap(grid, source)) is None:
        raise damaged(dataset.name)
    target[:, *grid_slices(grid, shared)] = read_window(dataset, source, shared, range(1, 2))


def read_series(run: Run, name: str) -> pd.DataFrame | None:
    """None if the run has no such table. One that is being written lists no outputs yet."""
    outputs = run.manifest["outputs"]
    is_there = name in outputs if outputs else (run.folder / name).is_file()
    return run.table(name, ["site"]) if is_there else None
