"""``sites.gpkg``: the sites with their results, the places to visit, and the rewetted polygons."""

import shutil
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
import pyogrio
import shapely
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox
from pyogrio.errors import DataLayerError, DataSourceError
from rasterio.features import shapes

from peatwatch.change.transitions import CHANGE, Change
from peatwatch.domain.legend import MapClass
from peatwatch.domain.map_layer import LANDCOVER, MapLayer
from peatwatch.errors import OutputError
from peatwatch.files.vectors.writer import write_layer
from peatwatch.imagery.grid import LONLAT, GriddedSite, epsg_of, pixel_size_m, project
from peatwatch.imagery.pixel_areas import whole_pixel_ha
from peatwatch.imagery.run import Run
from peatwatch.report import styles
from peatwatch.report.findings import Findings
from peatwatch.runs.site_status import free_heading, status_table

FORMAT_VERSION = 1
SITES, VISITS, REWETTED, DRIED = "sites", "visits", "rewetted", "dried"
# The layer of sites has a ``status`` and an ``area_ha`` of its own.
_STATUS_COLUMNS = {
    "status": "site_status", "needs_visit": "needs_visit", "reason": "reason", "since": "since",
    "area_ha": "status_area_ha", "longitude": "longitude", "latitude": "latitude",
}  # fmt: skip
_GDAL_UTC = 100
_NO_CLOCK = "2000-01-01T00:00:00.000Z"


@dataclass(frozen=True)
class Patches:
    """Polygons in longitude and latitude, each with its code in the map."""

    polygons: NDArray
    codes: NDArray[np.uint8]
    area_ha: NDArray[np.float64]


def write_geopackage(findings: Findings, path: Path, batch_points: int = 500_000) -> None:
    """Write the GeoPackage. Polygons go out in batches of about ``batch_points`` vertices."""
    # pyogrio takes a "!" in a path for the end of an archive's name.
    beside = None if "!" in str(path.absolute()) else path.parent
    with TemporaryDirectory(dir=beside) as scratch, _repeatable():
        draft = Path(scratch, path.name)
        try:
            statuses = status_table(findings.run.summary, findings.run.settings)
            _write_sites(findings, statuses, draft)
            _write_patches(findings, draft, batch_points)
            if statuses is not None:
                _write_visits(findings.run, statuses[statuses.needs_visit], draft)
            _write_styles(findings, draft)
        except (DataLayerError, DataSourceError) as error:
            raise OutputError(
                f"{path} cannot be written ({error}). Check the free space."
            ) from error
        shutil.move(draft, path)


def _write_sites(findings: Findings, statuses: pd.DataFrame | None, path: Path) -> None:
    run, (sites, figures) = findings.run, zip(*findings.sites, strict=True)
    latest = [found.years[findings.year] for found in figures]
    columns = {"site": np.array([site.name for site in sites], object)}
    columns["year"] = np.full(len(sites), findings.year, np.int32)
    columns["status"] = np.array([row["status"] for row in latest], object)
    columns["area_ha"] = np.array([found.area_ha for found in figures])
    columns["not_observed_ha"] = np.array([row["not_observed_ha"] for row in latest])
    kinds = ["gross"]
    if findings.kind == "net":
        kinds.append("net")
        columns["baseline_year"] = np.array([site.baseline_year for site in sites], np.int32)
        columns["not_compared_ha"] = np.array([found.not_observed_ha for found in figures])
    for kind in kinds:
        for name in (*(f"{n}_ha" for n in run.legend.wet_names), "rewetted_ha", "t_co2e_per_yr"):
            amounts = [row[kind][name] if row[kind] else np.nan for row in latest]
            columns[f"{kind}_{name}"] = np.array(amounts)
    columns["gwp"] = np.full(len(sites), findings.gwp, object)
    columns["model"] = np.full(len(sites), run.manifest["model"]["kind"], object)
    columns["simulated"] = np.full(len(sites), run.summary["simulated"])
    if statuses is not None:
        columns |= {new: statuses[name].to_numpy() for name, new in _STATUS_COLUMNS.items()}
    outlines = np.array([site.geometry for site in sites])
    options = {"geometry_type": "MultiPolygon", "promote_to_multi": True}
    version = {"format_version": str(FORMAT_VERSION)}
    _write(path, SITES, outlines, _with_group(run, columns), dataset_metadata=version, **options)


def _write_visits(run: Run, statuses: pd.DataFrame, path: Path) -> None:
    """Write the place to go to of each site that needs a visit."""
    names = "site", "status", "reason", "since", "area_ha"
    columns = _with_group(run, {name: statuses[name].to_numpy() for name in names})
    places = shapely.points(statuses[["longitude", "latitude"]].to_numpy())
    _write(path, VISITS, places, columns, geometry_type="Point")


def _with_group(run: Run, columns: dict[str, NDArray]) -> dict[str, NDArray]:
    """Add the column that the sites are grouped by, if there is one."""
    if not (heading := run.settings.get("group_by")):
        return columns
    cells = np.array([run.site_groups[site] for site in columns["site"]], object)
    return columns | {free_heading(heading, {*columns, "fid", "geom"}): cells}


def _write_patches(findings: Findings, path: Path, batch_points: int) -> None:
    """Write the layers of patches, empty ones too, so that runs of a kind have the same layers."""
    traced, layers = _patch_layers(findings)
    names = np.full(256, None)
    for classes in layers.values():
        names[[each.code for each in classes.values()]] = list(classes)
    wanted = [each.code for classes in layers.values() for each in classes.values()]
    for index, (sites, found) in enumerate(_batches(findings, traced, wanted, batch_points)):
        columns = {"site": sites, "year": np.full(len(sites), findings.year, np.int32)}
        columns |= {"class": names[found.codes], "area_ha": found.area_ha}
        for layer, classes in layers.items():
            own = np.isin(found.codes, [each.code for each in classes.values()])
            if own.any() or not index:
                chosen = {name: values[own] for name, values in columns.items()}
                options = {"geometry_type": "Polygon", "append": index > 0}
                _write(path, layer, found.polygons[own], chosen, **options)


def _write_styles(findings: Findings, path: Path) -> None:
    """Write the table in which QGIS looks for each layer's default style."""
    say, (_, layers) = findings.say, _patch_layers(findings)
    drawn = {SITES: styles.sites_style()} | {
        layer: styles.patches_style(
            (k, c.colour, say.class_name(c.name)) for k, c in classes.items()
        )
        for layer, classes in layers.items()
    }
    names, blank = list(drawn), [""] * len(drawn)
    texts = {"f_table_catalog": blank, "f_table_schema": blank, "f_table_name": names}
    texts |= {"f_geometry_column": ["geom"] * len(names), "styleName": names}
    texts |= {"styleQML": list(drawn.values()), "styleSLD": blank}
    texts |= {"description": blank, "owner": blank, "ui": blank}
    columns = {name: np.array(values, object) for name, values in texts.items()}
    columns["useAsDefault"] = np.ones(len(names), bool)
    columns["update_time"] = np.full(len(names), _NO_CLOCK[:-1], "datetime64[ms]")
    zones = {"update_time": np.full(len(names), _GDAL_UTC)}
    _write(path, "layer_styles", None, columns, gdal_tz_offsets=zones)


def _patch_layers(findings: Findings) -> tuple[MapLayer, dict[str, dict[str, MapClass]]]:
    """Return the map to trace, and each layer's classes by their value in the column ``class``."""
    if findings.kind == "gross":
        return LANDCOVER, {REWETTED: {each.name: each for each in findings.run.legend.wet}}
    change = {each.code: each for each in findings.classes(CHANGE)}
    gains = {"hydrophilic": change[Change.DRY_TO_HYDROPHILIC], "water": change[Change.DRY_TO_WATER]}
    return CHANGE, {REWETTED: gains, DRIED: {"dried": change[Change.DRIED]}}


def _batches(
    findings: Findings, layer: MapLayer, wanted: Collection[int], batch_points: int
) -> Iterator[tuple[NDArray, Patches]]:
    """Yield the patches of all sites in batches, each with its patches' site names."""
    batch: list[tuple[str, Patches]] = []
    points = 0
    for site in (site for site, found in findings.sites if found.figure):
        for patches in _patches(findings.run, site, findings.year, layer, wanted):
            batch.append((site.name, patches))
            points += shapely.get_num_coordinates(patches.polygons).sum()
            if points > batch_points:
                yield _joined(batch)
                batch, points = [], 0
    yield _joined(batch)


def _joined(batch: list[tuple[str, Patches]]) -> tuple[NDArray, Patches]:
    empty = Patches(np.empty(0, object), np.empty(0, np.uint8), np.empty(0))
    fields = zip(*(vars(found).values() for _, found in [("", empty), *batch]), strict=True)
    sites = np.array([name for name, found in batch for _ in range(len(found.codes))], object)
    return sites, Patches(*map(np.concatenate, fields))


@contextmanager
def _repeatable() -> Iterator[None]:
    """Fix the date of last change, so that the same results give the same bytes."""
    earlier = pyogrio.get_gdal_config_option("OGR_CURRENT_DATE")
    pyogrio.set_gdal_config_options({"OGR_CURRENT_DATE": _NO_CLOCK})
    try:
        yield
    finally:
        pyogrio.set_gdal_config_options({"OGR_CURRENT_DATE": earlier})


def _write(
    path: Path, layer: str, shapes: Any, columns: Mapping[str, NDArray], **options: Any
) -> None:
    """Write a layer in version 1.2 of the format, which older QGIS and ArcGIS open quietly."""
    if shapes is not None:
        options |= {"crs": "EPSG:4326", "layer_options": {"GEOMETRY_NAME": "geom"}}
        shapes = shapely.to_wkb(shapes)
    options |= {"driver": "GPKG", "layer": layer, "dataset_options": {"VERSION": "1.2"}}
    write_layer(str(path.absolute()), shapes, [*columns.values()], [*columns], **options)


def _patches(
    run: Run, site: GriddedSite, year: int, layer: MapLayer, wanted: Collection[int]
) -> Iterator[Patches]:
    """Yield the polygons of pixels that share a code and a side, cut at site and block edges."""
    is_wanted = np.isin(np.arange(256), list(wanted))
    for grid in site.blocks():
        values = run.read_map(site, year, layer, grid)
        mask = is_wanted.take(values)
        if mask.any():
            polygons, codes = _clipped(*_traced(values, mask, grid), site.outline)
            area_ha = shapely.area(polygons) * _hectares_per_m2(polygons, grid)
            yield Patches(project(polygons, epsg_of(grid), LONLAT), codes, area_ha)


def _traced(values: NDArray, mask: NDArray, grid: GeoBox) -> tuple[NDArray, NDArray]:
    """Return a map's polygons and their codes, built from one array of points for speed."""
    points: list[float] = []
    ring_ends, polygon_ends, codes = [0], [0], []
    for polygon, code in shapes(values, mask, transform=grid.transform):
        for ring in polygon["coordinates"]:
            points.extend(chain.from_iterable(ring))
            ring_ends.append(len(points) // 2)
        polygon_ends.append(len(ring_ends) - 1)
        codes.append(code)
    offsets = np.array(ring_ends), np.array(polygon_ends)
    pairs = np.array(points).reshape(-1, 2)
    polygons = shapely.from_ragged_array(shapely.GeometryType.POLYGON, pairs, offsets)
    return polygons, np.array(codes, np.uint8)


def _clipped(polygons: NDArray, codes: NDArray, outline: shapely.Geometry) -> tuple[NDArray, ...]:
    crossing = ~shapely.contains(outline, polygons)
    pieces, owners = shapely.get_parts(
        shapely.intersection(polygons[crossing], outline), return_index=True
    )
    has_area = shapely.area(pieces) > 0
    return (
        np.concatenate([polygons[~crossing], pieces[has_area]]),
        np.concatenate([codes[~crossing], codes[crossing][owners[has_area]]]),
    )


def _hectares_per_m2(polygons: NDArray, grid: GeoBox) -> NDArray[np.float64]:
    """Return the projection's scale at each polygon's middle, as the tables of hectares take it."""
    per_m2 = whole_pixel_ha(grid) / pixel_size_m(grid) ** 2
    middles = shapely.bounds(polygons)[:, ::2].mean(axis=1)
    columns = ((middles - grid.boundingbox.left) / pixel_size_m(grid)).astype(int)
    return per_m2.take(columns, mode="clip")
