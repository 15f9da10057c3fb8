"""What lies beside each map: a QGIS style, and a STAC item that describes it."""

import json
from collections.abc import Mapping, Sequence
from itertools import chain
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import shapely
from shapely.geometry import mapping

from peatwatch.domain.legend import OUTSIDE
from peatwatch.files.storing import file_checksum
from peatwatch.imagery.grid import GriddedSite, epsg_of, pixel_size_m
from peatwatch.report.findings import Findings, SiteFindings
from peatwatch.report.styles import map_style
from peatwatch.runs import layout
from peatwatch.runs.map_kinds import MAP_KINDS, PALETTES, map_name
from peatwatch.runs.records.manifest import WindowRecord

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
# The maps that one STAC item describes.
_ITEMS = (*MAP_KINDS, "water_frequency", "burnt"), ("change", "lasting")


def write_sidecars(findings: Findings, out: Path) -> None:
    run = findings.run
    drawn = {kind: map_style(kind, findings.say).encode() for kind in chain(*_ITEMS)}
    for site, part in findings.sites:
        footprint = _footprint(site)
        (out / map_name(site, findings.year)).parent.mkdir(parents=True, exist_ok=True)
        for year in run.years:
            names = {kind: map_name(site, year, kind, run.baseline_year) for kind in drawn}
            for kinds in _ITEMS:
                maps = {k: names[k] for k in kinds if names[k] in run.manifest["outputs"]}
                if not maps:
                    continue
                for kind, name in maps.items():
                    (out / name).with_suffix(".qml").write_bytes(drawn[kind])
                item = _item(findings, site, part, year, maps) | footprint
                text = json.dumps(item, ensure_ascii=False, allow_nan=False)
                (out / maps[kinds[0]]).with_suffix(".json").write_bytes(f"{text}\n".encode())


def _item(
    findings: Findings, site: GriddedSite, part: SiteFindings, year: int, maps: Mapping[str, str]
) -> Stac:
    """The first of ``maps`` is the item's subject. Every link is relative."""
    run, say, grid = findings.run, findings.say, site.grid
    kind, name = next(iter(maps.items()))
    years = [run.baseline_year, year] if kind == "change" else [year]
    first, last = _summers(run.manifest["windows"], years)
    figure = part.years[year]["net" if kind == "change" else "gross"]
    caveats = [say("simulated")] if run.summary["simulated"] else []
    caveats += [f"{say('step_' + run.manifest['model']['kind'])}."]
    title = f"{say.file_text(f'map_{kind}')}: {site.name}, {'–'.join(map(str, years))}"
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
        "id": f"{site.folder}_{PurePosixPath(name).stem}",
        "properties": properties,
        "links": [{"rel": rel, "href": f"../../{to}", "type": media} for rel, to, media in links],
        "assets": {k: v for entry in maps.items() for k, v in _assets(findings, *entry).items()},
    }


def _summers(windows: list[WindowRecord], years: Sequence[int | None]) -> tuple[str, str]:
    """The first and last day of the summer windows of some years."""
    own = [w for w in windows if w["season"] == "summer" and w["year"] in years]
    return min(w["first"] for w in own), max(w["last"] for w in own)


def _assets(findings: Findings, kind: str, name: str) -> Stac:
    say, path = findings.say, findings.run.folder / name
    title = say.file_text(f"map_{kind}")
    raster = {
        "href": f"./{path.name}",
        "type": _COG,
        "title": title,
        "roles": ["data" if kind in PALETTES else "quality"],
        "data_type": "uint8",
        "nodata": OUTSIDE,
        "file:size": path.stat().st_size,
        "file:checksum": _SHA256_MULTIHASH + file_checksum(path),
    }
    if kind in PALETTES:
        raster["classification:classes"] = [
            {"value": int(code), "name": code.label, "title": say.term(code.label)}
            | {"color_hint": colour[1:].upper()}
            for code, colour in PALETTES[kind].items()
        ]
    style = {"href": f"./{path.stem}.qml", "type": "application/xml", "roles": ["style"]}
    return {kind: raster, f"{kind}_style": style | {"title": say.file_text("style_of", name=title)}}


def _footprint(site: GriddedSite) -> Stac:
    """The boundary, or the hulls of its parts if it has many points."""
    geometry = site.geometry
    if shapely.get_num_coordinates(geometry) > _FOOTPRINT_POINTS:
        geometry = shapely.union_all(shapely.convex_hull(shapely.get_parts(geometry)))
    west, south, east, north = geometry.bounds
    if east - west > 180:  # A box across the 180th meridian starts in the east (RFC 7946, 5.2).
        longitudes = shapely.get_coordinates(geometry)[:, 0]
        west, east = np.min(longitudes[longitudes > 0]), np.max(longitudes[longitudes < 0])
    bbox = [float(bound) for bound in (west, south, east, north)]
    return {"bbox": bbox, "geometry": mapping(shapely.orient_polygons(geometry))}
