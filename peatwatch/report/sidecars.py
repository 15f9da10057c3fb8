"""The files beside each map: a QGIS style, and a STAC item that describes the map."""

import json
from collections.abc import Sequence
from itertools import islice, product
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from shapely.geometry import mapping

from peatwatch.change.layers import MAP_LAYERS
from peatwatch.domain.map_layer import MapLayer
from peatwatch.imagery.grid import GriddedSite, epsg_of, pixel_size_m
from peatwatch.imagery.run import Run
from peatwatch.report.findings import Findings, SiteFindings
from peatwatch.report.styles import map_style
from peatwatch.runs import layout

Stac = dict[str, Any]
STAC_VERSION = "1.1.0"
FORMAT_VERSION = 1
_EXTENSIONS = [
    f"https://stac-extensions.github.io/{name}/schema.json"
    for name in ("projection/v2.0.0", "classification/v2.0.0", "file/v2.1.0")
]
_COG = "image/tiff; application=geotiff; profile=cloud-optimized"
_SHA256_MULTIHASH = "1220"
_FOOTPRINT_POINTS = 200


def write_sidecars(findings: Findings, out: Path) -> None:
    """Write each map's style, and STAC items of each site's state and change in each year."""
    run = findings.run
    styles = {layer: map_style(layer, run.legend, findings.say).encode() for layer in MAP_LAYERS}
    assets = {layer: _described(findings, layer) for layer in MAP_LAYERS}
    for site, found in findings.sites:
        place, folder = _footprint(site), (out / layout.map_name(site, findings.year)).parent
        folder.mkdir(parents=True, exist_ok=True)
        for year, is_of_change in product(found.years, (False, True)):
            layers = (layer for layer in MAP_LAYERS if layer.is_of_change == is_of_change)
            names = {layer: layout.map_name(site, year, layer) for layer in layers}
            stems, own = {}, {}
            for layer, name in names.items():
                if run.has(name):
                    stem = stems[layer] = name.rpartition("/")[2].removesuffix(".tif")
                    (folder / f"{stem}.qml").write_bytes(styles[layer])
                    raster, style = assets[layer]
                    own[layer.name] = {"href": f"./{stem}.tif", **raster, **_file(run, name)}
                    own[f"{layer.name}_style"] = {"href": f"./{stem}.qml", **style}
            for layer, stem in islice(stems.items(), 1):
                item = _item(findings, site, found, year, layer, stem) | place | {"assets": own}
                text = json.dumps(item, ensure_ascii=False, allow_nan=False, separators=(",", ":"))
                (folder / f"{stem}.json").write_bytes(f"{text}\n".encode())


def _item(
    findings: Findings,
    site: GriddedSite,
    found: SiteFindings,
    year: int,
    layer: MapLayer,
    stem: str,
) -> Stac:
    """Return a STAC item without its place and assets, named after its first map."""
    run, say, grid = findings.run, findings.say, site.grid
    years = [site.baseline_year, year] if layer.is_of_change else [year]
    first, last = _period(run, years)
    figure = found.years[year]["net" if layer.is_of_change else "gross"]
    caveats = [say("simulated")] if run.summary["simulated"] else []
    caveats += [f"{say('step_' + run.manifest['model']['kind'])}."]
    title = f"{say.file_text(f'map_{layer.name}')}: {site.name}, {'–'.join(map(str, years))}"
    properties = {
        "title": title,
        "description": " ".join([f"{title}.", *caveats]),
        "datetime": None,
        "start_datetime": f"{first}T00:00:00Z",
        "end_datetime": f"{last}T23:59:59Z",
        "gsd": pixel_size_m(grid),
        "proj:code": f"EPSG:{epsg_of(grid)}",
        "proj:shape": grid.shape.yx,
        "proj:transform": grid.transform[:6],
        "peatwatch:format_version": FORMAT_VERSION,
        "peatwatch:site": site.name,
        "peatwatch:status": "observed" if figure else "missing",
        "peatwatch:model": run.manifest["model"]["kind"],
        "peatwatch:simulated": run.summary["simulated"],
    }
    links = [
        ("describedby", layout.REPORT, "text/html"),
        ("via", layout.MANIFEST, "application/json"),
    ]
    return {
        "type": "Feature",
        "stac_version": STAC_VERSION,
        "stac_extensions": _EXTENSIONS,
        "id": f"{site.folder}_{stem}",
        "properties": properties,
        "links": [{"rel": rel, "href": f"../../{to}", "type": media} for rel, to, media in links],
    }


def _period(run: Run, years: Sequence[int | None]) -> tuple[str, str]:
    """Return the first and last day of some years' summers. An own map has its whole year."""
    summers = [w for w in run.manifest["windows"] if w["season"] == "summer" and w["year"] in years]
    days = [day for w in summers for day in (w["first"], w["last"])]
    days += [f"{y}-{day}" for y in years if y in run.own_maps for day in ("01-01", "12-31")]
    return min(days), max(days)


def _file(run: Run, name: str) -> Stac:
    size = (run.folder / name).stat().st_size
    return {"file:size": size, "file:checksum": _SHA256_MULTIHASH + run.manifest["outputs"][name]}


def _described(findings: Findings, layer: MapLayer) -> tuple[Stac, Stac]:
    """Return what the assets of a layer's maps, and those of their styles, have in common."""
    say = findings.say
    title = say.file_text(f"map_{layer.name}")
    classes = layer.classes_in(findings.run.legend)
    raster: Stac = {
        "type": _COG,
        "title": title,
        "roles": ["data" if classes else "quality"],
        "data_type": layer.dtype,
        "nodata": layer.nodata,
    }
    if classes:
        raster["classification:classes"] = [
            {"value": each.code, "name": each.name, "title": say.class_name(each.name)}
            | {"color_hint": each.colour[1:].upper()}
            for each in classes
        ]
    style = {"type": "application/xml", "roles": ["style"]}
    return raster, style | {"title": say.file_text("style_of", name=title)}


def _footprint(site: GriddedSite) -> Stac:
    """Return a site's bounds and boundary, or the hulls of its parts if it has many points."""
    geometry = site.geometry
    if shapely.get_num_coordinates(geometry) > _FOOTPRINT_POINTS:
        geometry = shapely.union_all(shapely.convex_hull(shapely.get_parts(geometry)))
    west, south, east, north = geometry.bounds
    if east - west > 180:  # A box across the 180th meridian starts in the east (RFC 7946, 5.2).
        longitudes = shapely.get_coordinates(geometry)[:, 0]
        west, east = np.min(longitudes[longitudes > 0]), np.max(longitudes[longitudes < 0])
    bbox = [float(bound) for bound in (west, south, east, north)]
    return {"bbox": bbox, "geometry": mapping(shapely.orient_polygons(geometry))}
