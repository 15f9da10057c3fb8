"""A run's legend, and the user's own maps on the grids of its sites."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely
import xarray as xr
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox

from peatwatch.classify.model import Model
from peatwatch.classify.own_maps import classes_on, open_class_map
from peatwatch.classify.user_rasters import checksum_of
from peatwatch.domain.legend import NOT_OBSERVED, OUTSIDE
from peatwatch.domain.map_layer import LANDCOVER
from peatwatch.errors import InputError
from peatwatch.imagery.grid import GriddedSite, grid_overlap, grid_slices
from peatwatch.imagery.pixel_areas import pixel_areas_ha
from peatwatch.imagery.run import Run
from peatwatch.messages import Notice, some_of
from peatwatch.pipeline.request import Request
from peatwatch.pipeline.tile_jobs import SavedLayers
from peatwatch.progress import Progress
from peatwatch.runs.records.manifest import InputRecord
from peatwatch.sampling.carry_over import sliver_ha

Classes = NDArray[np.uint8]
# A block of a site, its classes, and the values in it that are no class.
_Block = tuple[GriddedSite, GeoBox, Classes, set[float]]
_BLOCK_EDGE = 512
_NO_MODEL: dict[str, Any] = {"seasons": [], "validation": None, "credit": ""}


def with_legend(request: Request, earlier: Run | None) -> Request:
    """Return the request with its model in the run's legend. Refuse classes that it cannot map."""
    model = request.model
    legend = request.classes or model.legend
    lacking, others = model.legend.lacks(legend), legend.lacks(model.legend)
    if request.model_years and (lacking or others):
        too_many = f"also maps {some_of(others)}, which --classes lacks"
        fault = f"cannot map {some_of(lacking)}" if lacking else too_many
        raise InputError(
            f"The {model.kind} model {fault}. Give --map a file for "
            f"{some_of(request.model_years)}, or --model a model of your classes. To make one, "
            "first run without --classes and --map, or take any run with imagery. Then use "
            "`peatwatch label RUN --classes FILE`, or `peatwatch train LABELS --run RUN --classes "
            "FILE`."
        )
    if (request.controls or request.hotspots is not None) and not request.reads_scenes:
        raise InputError(
            "--controls and --hotspots are compared with imagery, which your maps alone do not "
            "give. Name a source with --catalog or --scenes, or leave them out."
        )
    notices = []
    if earlier:
        legend = legend.after(earlier.legend)
        if classes := legend.differences(earlier.legend):
            notices.append(Notice("own_maps.legend_changed", {"classes": some_of(classes)}))
    return replace(request, model=model.in_legend(legend), notices=(*notices, *request.notices))


def model_description(model: Model, is_used: bool) -> dict[str, Any]:
    """Return the ``model`` of a summary. A model that made no map has nothing to say of them."""
    return model.describe() if is_used else {"kind": "own", "checksum": model.checksum} | _NO_MODEL


def model_notices(model: Model, years: Collection[int], own_years: Collection[int]) -> list[Notice]:
    """Return the warnings about what made the maps of some years."""
    others = [year for year in years if year not in own_years]
    mixed = Notice("own_maps.mixed", {"own": some_of(own_years), "others": some_of(others)})
    return [*model.notices, *([mixed] if own_years else [])] if others else []


class OwnMaps:
    """The maps of ``--map``, checked and resampled once into a ``scratch`` folder.

    A map that the folder already has keeps its pixels if its file has gone or changed.
    """

    def __init__(self, scratch: Path) -> None:
        self._scratch = scratch
        self._blocks: dict[tuple[str, int], list[tuple[GeoBox, SavedLayers]]] = {}
        self.records: dict[int, InputRecord] = {}
        self.notices: list[Notice] = []

    def add(self, request: Request, progress: Progress) -> None:
        """Read the maps at each site that has their year, unless that has been done."""
        maps = request.settings.maps
        for done, year in enumerate(maps):
            progress("Reading your maps", done, len(maps))
            lacking = (s for s in request.sites if (s.name, year) not in self._blocks)
            if sites := [site for site in lacking if year in request.years_of(site)]:
                self._add_year(request, year, sites)
            progress("Reading your maps", done + 1, len(maps))

    def years_at(self, site: GriddedSite) -> list[int]:
        """Return the years in which a site has one of the maps."""
        return [year for year in self.records if (site.name, year) in self._blocks]

    def read(self, site: GriddedSite, year: int, grid: GeoBox) -> Classes:
        """Return a window of a site's map. It is not observed beyond the site."""
        classes = np.zeros(grid.shape, np.uint8)
        for block, saved in self._blocks[site.name, year]:
            if shared := grid_overlap(grid, block):
                stored = saved.mapped()[LANDCOVER.name]
                classes[grid_slices(grid, shared)] = stored[grid_slices(block, shared)]
        return classes

    def _add_year(self, request: Request, year: int, sites: Sequence[GriddedSite]) -> None:
        path, legend = request.settings.maps[year], request.model.legend
        earlier, is_first = request.kept_maps.get(year), year not in self.records
        # A kept map is in the codes of the folder's legend.
        codes = {*legend.codes} - (legend.codes_unlike(earlier.legend) if earlier else set())
        if earlier and not is_file_of(earlier, year, path):
            blocks, record = (
                _kept_blocks(earlier, request, year, sites, codes),
                earlier.own_maps[year],
            )
            if path.is_file() and is_first:
                self.notices.append(
                    Notice("own_maps.changed", {"name": path.name, "year": str(year)})
                )
        else:
            blocks, record = _blocks_of_file(path, request, sites, codes), None
        unknown, is_seen = set[float](), False
        for site, grid, classes, others in blocks:
            saved = SavedLayers.of(
                xr.Dataset({LANDCOVER.name: (("y", "x"), classes)}), self._scratch
            )
            self._blocks.setdefault((site.name, year), []).append((grid, saved))
            unknown, is_seen = unknown | others, is_seen or bool(classes.any())
        if unknown:
            raise _unknown_codes(sorted(unknown), path, year, earlier)
        if is_first and not is_seen:
            raise InputError(
                f"{path} has no class in any site that is mapped in {year}. Check its coordinate "
                "system and its nodata value, or give the map of these sites."
            )
        self.records[year] = record or InputRecord(
            role="map", name=path.name, sha256=checksum_of(path), year=year
        )


def is_file_of(run: Run, year: int, path: Path) -> bool:
    """Return whether a file is there, and is the one that gave a run its map of a year."""
    return path.is_file() and checksum_of(path) == run.own_maps[year]["sha256"]


def _blocks_of_file(
    path: Path, request: Request, sites: Sequence[GriddedSite], codes: Collection[int]
) -> Iterator[_Block]:
    with open_class_map(path, request.model.legend) as dataset:
        for site in sites:
            for grid in site.blocks(_BLOCK_EDGE):
                yield site, grid, *classes_on(dataset, site, grid, codes)


def _kept_blocks(
    earlier: Run, request: Request, year: int, sites: Sequence[GriddedSite], codes: Collection[int]
) -> Iterator[_Block]:
    """Yield the folder's own pixels, if they cover the sites but for slivers."""
    is_alike = earlier.settings["resolution"] == request.settings.resolution
    sources = [each for each in earlier.site_list if is_alike and year in earlier.years_of(each)]
    index = shapely.STRtree([each.geometry for each in sources])
    for site in sites:
        near = [sources[number] for number in sorted(index.query(site.geometry))]
        lacking_ha = 0.0
        for grid in site.blocks(_BLOCK_EDGE):
            classes = np.full(grid.shape, OUTSIDE, np.uint8)
            for source in sorted(near, key=lambda each: each.name != site.name):
                np.copyto(
                    classes, earlier.read_map(source, year, grid=grid), where=classes == OUTSIDE
                )
            area_ha = pixel_areas_ha(site.outline, grid)
            lacking_ha += area_ha[classes == OUTSIDE].sum()
            classes[(classes == OUTSIDE) | (area_ha == 0)] = NOT_OBSERVED.code
            yield site, grid, classes, {*np.unique(classes).tolist()} - {NOT_OBSERVED.code, *codes}
        if lacking_ha > sliver_ha(site):
            raise InputError(
                f"{earlier.own_maps[year]['name']}, the map of {year}, has gone or changed, and "
                f"the run's copy does not cover {site.name!r} at this resolution. Give it again "
                f"with --map {year}=FILE, or give --drop-year {year}."
            )


def _unknown_codes(
    values: Sequence[float], path: Path, year: int, earlier: Run | None
) -> InputError:
    listed = some_of((f"{value:.10g}" for value in values), 12)
    if earlier and (former := [v for v in values if v in earlier.legend.codes]):
        names = some_of(f"{code:g} ({earlier.legend.of_code(int(code)).name})" for code in former)
        return InputError(
            f"The map of {year} has the classes {names}, and the new legend has other names for "
            f"those codes, or none. If the new legend describes it, give --map {year}=FILE again. "
            "Otherwise give it in the new codes, or keep its classes in --classes."
        )
    if not all(float(value).is_integer() for value in values):
        return InputError(
            f"{path} has values that are not whole numbers inside the sites: {listed}. Give a map "
            "of class codes. If it was resampled, do that again by nearest neighbour."
        )
    return InputError(
        f"{path} has codes inside the sites that the legend lacks: {listed}. List each class in "
        f"--classes, with a code from 1 to {OUTSIDE - 1}. If a code stands for no data, make it "
        "the file's nodata value."
    )
