"""The one pipeline: sites -> scenes -> composites -> class maps -> areas -> emissions -> report."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, cast

import rasterio

from peatwatch.accounting.tier2 import read_own_factors, refuse_named_columns
from peatwatch.errors import InputError
from peatwatch.files.calls import PathOrFrame, public_call
from peatwatch.files.tables.columns import ColumnNames, named_columns
from peatwatch.files.text import given_encoding
from peatwatch.imagery.catalogues.selection import Selection
from peatwatch.imagery.catalogues.sources import Listed, Source
from peatwatch.imagery.network.rasters import GDAL_OPTIONS
from peatwatch.imagery.run import Run, open_run
from peatwatch.pipeline.arguments import read_request
from peatwatch.pipeline.auto_baselines import map_with_baselines
from peatwatch.pipeline.continuing import (
    check_climate,
    continued,
    earlier_run,
    open_cache,
    recorded_request,
)
from peatwatch.pipeline.manifest import describe_run, keep_inputs, mapping_notices, request_notices
from peatwatch.pipeline.mapping import MappedYears, map_years
from peatwatch.pipeline.own_maps import OwnMaps, model_description, with_legend
from peatwatch.pipeline.publishing import publish_run
from peatwatch.pipeline.request import Request, find_scenes
from peatwatch.pipeline.site_results import SiteResults
from peatwatch.progress import Progress, silent
from peatwatch.runs.editions import composites_in_use
from peatwatch.runs.folder import LockedFolder, finish_publishing, lock_run
from peatwatch.runs.reader import read_manifest
from peatwatch.runs.records.summary import Summary


@public_call(features="sites controls hotspots", tables="factors classes")
def run_monitor(
    sites: PathOrFrame, *, progress: Progress = silent, column: ColumnNames = None, **settings: Any
) -> Run:
    """Map the sites of a boundary or project file, account for them, and write a run folder.

    A folder that already holds a run keeps its years, its model and each setting that is not
    given, and its earlier result becomes an edition. ``"none"`` returns a setting to its default.

    Args:
        sites: Boundaries as a file or a GeoDataFrame, or a ``peatwatch.toml`` to override.
        progress: Called with a stage's name, how much of it is done, and how much there is.
        column: Headings of the hotspot table to read as columns, as ``{"latitude": "Breite"}``.
        **settings: The keys of the project file, such as ``years=[2023]``, ``baseline_year=2018``,
            ``out="run"`` and ``gwp="AR5"``. `init_project` writes a file that explains each.

    Returns:
        The finished run.
    """
    with named_columns(column):
        request = read_request(Path(sites), settings)
        refuse_named_columns(request.assumptions.factors)
        _refuse_other_encoding(request)
        if request.settings.out is None:
            raise InputError("No run folder was given. Give --out, or out in the project file.")
    with lock_run(request.settings.out) as folder:
        return run_request(request, folder, progress)


def remap_run(
    run: Path,
    *,
    model: Path | None = None,
    classes: Path | None = None,
    progress: Progress = silent,
) -> Run:
    """Map a run again from what its folder keeps, with no catalogue."""
    finish_publishing(run)
    read_manifest(run)  # so that no new folder is made
    with lock_run(run) as folder:
        request = recorded_request(open_run(run), model, classes, out=run)
        return run_request(replace(request, is_remap=True), folder, progress, Listed([]))


def run_request(
    request: Request, folder: LockedFolder, progress: Progress, source: Source | None = None
) -> Run:
    """Carry out a checked request in a locked folder. ``source`` replaces its catalogue."""
    earlier, out = earlier_run(folder.path), folder.staging
    check_climate(request, earlier)
    request, own_maps = with_legend(continued(request, earlier), earlier), OwnMaps(folder.work)
    notices, cache = request_notices(request), open_cache(folder.path, earlier, request.settings)
    touched_years = {*request.settings.drop_years}

    def map_request(request: Request) -> tuple[Selection, MappedYears]:
        touched_years.update(request.years_read)
        own_maps.add(request, progress)
        selection = find_scenes(request, progress, source)
        return selection, map_years(request, selection, earlier, cache, folder.work, progress)

    with rasterio.Env(**GDAL_OPTIONS):
        request, selection, mapped = map_with_baselines(request, map_request, folder.path)
        results = SiteResults(request, mapped, own_maps, earlier, folder.path)
        qualities, of_sites = results.write(out, progress)

        progress("Writing the report", 0, 1)
        keep_inputs(request, out)
        notices = [
            *mapping_notices(request, selection, mapped, notices + own_maps.notices),
            *of_sites,
        ]
        manifest = describe_run(request, selection, mapped, own_maps, notices, out)
        model = model_description(request.model, bool(request.model_years))
        summary = {"model": model, "quality": [asdict(q) for q in qualities]}
        summary["site_status"] = results.statuses
        run = publish_run(Run(out, folder.path, manifest, cast(Summary, summary)), folder)
    in_use = {name for tile in mapped.tiles for own in tile.files.values() for name in own.values()}
    cache.prune(touched_years, in_use | composites_in_use(folder.path))
    progress("Writing the report", 1, 1)
    return run


def _refuse_other_encoding(request: Request) -> None:
    """Refuse factors that need ``--encoding``, since the run reads its copy without it."""
    if (path := request.assumptions.factors) and request.settings.encoding:
        with given_encoding(request.settings.encoding):
            given = read_own_factors(path).factors
        if read_own_factors(path).factors != given:
            raise InputError(
                f"{path}: a run keeps this table, so --encoding cannot apply to it. Save it as CSV "
                "UTF-8."
            )
