"""The record of how a run was made, with its warnings and copies of its inputs."""

import platform
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import UTC, date, datetime
from importlib.metadata import version
from pathlib import Path
from typing import cast

import rasterio
from shapely.geometry import mapping

from peatwatch import __version__
from peatwatch.change.hotspots import Hotspot
from peatwatch.classify.model import STARTER
from peatwatch.classify.user_layers import layer_notices
from peatwatch.domain.legend_file import write_legend
from peatwatch.files.storing import content_key, file_checksum, write_bytes, write_json
from peatwatch.files.tables.writer import write_csv
from peatwatch.imagery.catalogues.selection import Selection
from peatwatch.imagery.catalogues.sources import DEFAULT_CATALOG
from peatwatch.imagery.grid import GriddedSite
from peatwatch.imagery.scene import is_remote, without_secrets
from peatwatch.messages import Notice, some_of
from peatwatch.pipeline import scene_log
from peatwatch.pipeline.auto_baselines import passed_over_notices
from peatwatch.pipeline.mapping import MappedYears
from peatwatch.pipeline.own_maps import OwnMaps, model_notices
from peatwatch.pipeline.quality import cloud_test_records
from peatwatch.pipeline.request import Request
from peatwatch.pipeline.tile_jobs import MappedTile
from peatwatch.runs.layout import (
    BOUNDARIES,
    CLASSES,
    CONTROLS,
    GENERATOR,
    HOTSPOTS,
    MODEL,
    map_name,
)
from peatwatch.runs.migrate import FORMAT_VERSION
from peatwatch.runs.records.manifest import InputRecord, Manifest, RecordedSettings, SiteRecord

_LIBRARIES = ("numpy", "rasterio", "shapely", "pyproj", "odc-stac", "pystac-client")


def keep_inputs(request: Request, out: Path) -> None:
    """Copy into the run what its numbers depend on, apart from the scenes."""
    _write_outlines(out / BOUNDARIES, request.sites)
    if request.controls:
        _write_outlines(out / CONTROLS, request.controls)
    if request.hotspots is not None:
        write_csv(out / HOTSPOTS, Hotspot._fields, request.hotspots)
    if request.classes:
        write_legend(out / CLASSES, request.classes)
    write_bytes(out / MODEL, (request.settings.model or STARTER).read_bytes())
    if factors := request.assumptions.factors:
        write_bytes(out / _kept_factors(factors), factors.read_bytes())


def _write_outlines(path: Path, sites: Sequence[GriddedSite]) -> None:
    features = [
        {"type": "Feature", "properties": {"name": p.name}, "geometry": mapping(p.geometry)}
        for p in sites
    ]
    write_json(path, {"type": "FeatureCollection", "features": features}, indent=None)


def _kept_factors(path: Path) -> str:
    return f"inputs/{path.name}"


def describe_run(
    request: Request,
    selection: Selection,
    mapped: MappedYears,
    own_maps: OwnMaps,
    notices: Iterable[Notice],
    out: Path,
) -> Manifest:
    """Return the manifest of the maps in ``out``. Publishing settles its edition and outputs."""
    years, now = request.years, datetime.now(UTC).isoformat(timespec="seconds")
    return {
        "format_version": FORMAT_VERSION,
        "generator": GENERATOR,
        "created": now,
        "versions": _versions(),
        "simulated": mapped.is_simulated,
        "settings": _settings(request),
        "years": years,
        "method": "time_series" if request.follows_years else "single_years",
        "legend": request.model.legend.to_record(),
        "reused_codes": sorted(request.model.legend.reused_codes),
        "inputs": [*_inputs(request), *(each for _, each in sorted(own_maps.records.items()))],
        "model": {"kind": request.model_kind, "checksum": request.model.checksum},
        "sites": [_site_record(site, request) for site in request.sites],
        "windows": [
            {"year": year, "season": season, "first": str(window.first), "last": str(window.last)}
            for (year, season), windows in sorted(selection.windows.items())
            for window in sorted(windows)
        ],
        "map_checksums": {str(year): _maps_checksum(request, year, out) for year in years},
        "notices": [notice.to_dict() for notice in notices],
        "scenes": mapped.scenes,
        "adjustments": mapped.fits,
        "screens": cloud_test_records(mapped.tiles),
        "composites": mapped.composites,
        "edition": {"number": 1, "published": now, "version": __version__},
        "replaces": [],
        "wording": None,
        "outputs": {},
    }


def _site_record(site: GriddedSite, request: Request) -> SiteRecord:
    record: SiteRecord = {
        "name": site.name,
        "folder": site.folder,
        "area_ha": site.area_ha,
        "latitude": round(site.latitude, 5),
        "attributes": dict(site.attributes),
        "baseline_year": site.baseline_year,
    }
    if site.name in request.passed_over:
        record["passed_over"] = list(request.passed_over[site.name])
    return record


def _versions() -> dict[str, str]:
    own = {"peatwatch": __version__, "python": platform.python_version()}
    return own | {"gdal": rasterio.__gdal_version__} | {name: version(name) for name in _LIBRARIES}


def _settings(request: Request) -> RecordedSettings:
    values = request.settings.model_dump(mode="json") | request.assumptions.model_dump(mode="json")
    if request.reads_scenes and not values["scenes"]:
        values["catalog"] = without_secrets(values["catalog"] or DEFAULT_CATALOG)
    values["factors"] = request.assumptions.factors and _kept_factors(request.assumptions.factors)
    return cast(RecordedSettings, values)


def _inputs(request: Request) -> Iterator[InputRecord]:
    catalog = request.settings.catalog
    files = [("sites", path) for path in request.boundary_files]
    files += [("catalog", Path(catalog))] if catalog and not is_remote(catalog) else []
    files += [("factors", request.assumptions.factors)] if request.assumptions.factors else []
    files += [("model", request.settings.model)] if request.settings.model else []
    others = {name: getattr(request.settings, name) for name in ("controls", "hotspots", "classes")}
    files += [(role, path) for role, path in others.items() if path]
    for role, path in files:
        if path.is_file():
            yield {"role": role, "name": path.name, "sha256": file_checksum(path)}


def _maps_checksum(request: Request, year: int, out: Path) -> str:
    sites = (site for site in request.sites if year in request.years_of(site))
    maps = [file_checksum(out / map_name(site, year)) for site in sites]
    return content_key(file_checksum(out / BOUNDARIES), maps)


def request_notices(request: Request) -> list[Notice]:
    """Return the warnings about the request, and refuse a model whose layers are missing."""
    return [*layer_notices(request.layer_files, request.sites), *request.notices]


def mapping_notices(
    request: Request, selection: Selection, mapped: MappedYears, of_request: Sequence[Notice]
) -> Iterator[Notice]:
    """Yield the warnings about the request and its scenes, the weightiest first."""
    if mapped.is_simulated:
        yield Notice("monitor.simulated")
    yield from model_notices(request.model, request.years, request.settings.maps)
    yield from of_request
    yield from passed_over_notices(request.sites, request.passed_over)
    if mapped.cached_years and not request.is_remap:
        yield Notice("monitor.years_stand", {"years": some_of(mapped.cached_years, 20)})
    yield from scene_log.scene_notices(mapped.scenes)
    yield from scene_log.season_notices(selection, date.today())
    tiles = list(_reported_tiles(request, mapped))
    if _relies_on_spring(request):
        yield from scene_log.spring_notices(tiles)
    yield from scene_log.fit_notices(mapped.fits, tiles)
    yield from mapped.notices


def _reported_tiles(request: Request, mapped: MappedYears) -> Iterator[MappedTile]:
    """Yield the tiles without the sites at which their year only supports another."""
    years = {site.name: request.years_of(site) for site in request.sites}
    for each in mapped.tiles:
        tile = each.tile
        if names := tuple(n for n in tile.sites if tile.year in years.get(n, request.years)):
            yield replace(each, tile=replace(tile, sites=names))


def _relies_on_spring(request: Request) -> bool:
    """Return whether a missing spring matters: it was asked for, or trained on."""
    is_trained_on = request.model.kind == "local" and "spring" in request.model.seasons
    return request.settings.spring not in (None, "off") or is_trained_on
