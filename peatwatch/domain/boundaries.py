"""Read sites from a boundary file: named, valid, and with no hectare counted twice."""

import hashlib
import json
import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from pyproj import CRS
from pyproj.exceptions import ProjError
from shapely.geometry.base import BaseGeometry

from peatwatch.domain.site import Site
from peatwatch.errors import InputError
from peatwatch.files.text import may_be_cut
from peatwatch.files.vectors import geometry as ground
from peatwatch.files.vectors.layers import VectorLayer
from peatwatch.files.vectors.reader import read_layers
from peatwatch.messages import Notice, some_of

# Best first. The short forms are what a shapefile's ten bytes leave of a longer header.
_NAME_COLUMNS = (
    *("site", "sitename", "name", "название", "наименование", "наименован", "имя", "участок"),
    *("названиеучастка", "объект", "назва", "наиме", "участ", "nazvanie", "naimenovanie"),
    *("title", "nom", "nombre", "nome", "naam", "namn", "navn", "nimi", "nazwa", "nosaukums"),
    *("pavadinimas", "bezeichnung", "nimetus", "pavadinima", "bezeichnun", "naimenovan"),
)
_NAME_LIKE = re.compile("name|^site|назв|наим|участ|label")
_ID_LIKE = re.compile("^(f|object)?id$|^(code|no|nr|number|код|номер)$|кадастр")
_RESERVED = re.compile(r"(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[0-9¹²³]) *(\.|$)", re.I)
_MAX_FOLDER_LENGTH = 60

_NOTICEABLE_HA = 0.005
_CRS_MARGIN_DEGREES = 10


@dataclass(frozen=True)
class SiteSet:
    """The sites of a file in its order, the notices about them, and every file that was read."""

    sites: tuple[Site, ...]
    notices: tuple[Notice, ...]
    files: tuple[Path, ...]

    def check_area(self, limit_ha: float) -> None:
        """Refuse more hectares than the limit, which suggests the wrong file."""
        if (area_ha := sum(site.area_ha or 0 for site in self.sites)) > limit_ha:
            raise InputError(
                f"{self.files[0]} holds {area_ha:,.0f} ha, over the limit of {limit_ha:,.0f} ha. "
                "Check that it is the right file; if so, raise the limit with --max-area-ha."
            )


@dataclass(frozen=True)
class Outline:
    """One feature's polygons in EPSG:4326, or several joined. ``where`` names it in messages."""

    name: str
    where: str
    geometry: BaseGeometry
    attributes: Mapping[str, object]


def read_sites(
    path: Path | str,
    *,
    name_column: str | None = None,
    layer: str | None = None,
    crs: str | None = None,
) -> SiteSet:
    """Read a boundary file. Features that share a name are one site.

    Ground that two sites share goes to the smaller, so a plot inside a larger outline stays whole.
    """
    outlines, notices, files = read_outlines(Path(path), name_column, layer, crs)
    outlines = separate(_join_namesakes(outlines, notices), notices)
    folders = folder_names([outline.name for outline in outlines])
    sites = tuple(
        Site(each.name, folder, each.geometry, ground.area_ha(each.geometry), each.attributes)
        for each, folder in zip(outlines, folders, strict=True)
    )
    return SiteSet(sites, tuple(notices), files)


def read_outlines(
    path: Path, name_column: str | None, layer: str | None, crs: str | None
) -> tuple[list[Outline], list[Notice], tuple[Path, ...]]:
    """Return each polygon feature with a name, the notices, and the files that were read.

    The outlines may still overlap and share names.
    """
    layers, files = read_layers(path, layer=layer, crs=crs, prefer_polygons=True)
    notices = [notice for each in layers for notice in each.notices]
    outlines: list[Outline] = []
    fallbacks: list[str] = []
    for each in layers:
        geometries = _polygons_on_earth(each, notices)
        table = each.features.drop(columns="geometry").loc[list(geometries)]
        cells = table.astype(object).to_numpy()
        rows = [dict(zip(table, map(_json_value, row), strict=True)) for row in cells]
        column, is_guess = _find_name_column(rows, name_column, each.where)
        if column and is_guess:
            notices.append(Notice("sites.name_column", {"column": column}))
        stem = as_name(each.name if len(layers) > 1 else path.stem) or "site"
        for (number, geometry), row in zip(geometries.items(), rows, strict=True):
            name = as_name(row[column]) if column else ""
            outlines.append(Outline(name, f"{each.where}, feature {number}", geometry, row))
            fallbacks.append(stem if len(rows) == 1 else f"{stem} {number}")
    return _name_the_rest(outlines, fallbacks, notices), notices, files


def separate(outlines: Sequence[Outline], notices: list[Notice]) -> list[Outline]:
    """Give shared ground to the smaller outline; between equals, to the first in the file."""
    geometries = [outline.geometry for outline in outlines]
    areas_ha = [ground.area_ha(geometry) for geometry in geometries]
    ranks = [(round(area, 2), index) for index, area in enumerate(areas_ha)]
    tree = shapely.STRtree(geometries)
    kept, covered, losses = [], [], []
    for index, outline in enumerate(outlines):
        near = sorted(tree.query(outline.geometry, predicate="intersects"))
        rivals = [geometries[other] for other in near if ranks[other] < ranks[index]]
        rivals = [rival for rival in rivals if not rival.touches(outline.geometry)]
        if rivals:
            outline = replace(outline, geometry=ground.without(outline.geometry, rivals))
            losses.append((areas_ha[index] - ground.area_ha(outline.geometry), outline.name))
        if outline.geometry.is_empty:
            covered.append(outline.name)
        else:
            kept.append(outline)
    if (total_ha := sum(lost for lost, _ in losses)) >= _NOTICEABLE_HA:
        names = some_of(name for lost, name in sorted(losses, reverse=True) if lost > 1e-4)
        notices.append(Notice("sites.overlap", {"area_ha": round(total_ha, 2), "names": names}))
    if covered:
        notices.append(Notice("sites.covered", {"names": some_of(covered)}))
    return kept


def folder_names(names: Sequence[str]) -> list[str]:
    """Return a folder name for each site, distinct on a file system that ignores case.

    A name that must change gets a checksum of itself, so the other names do not affect it.

    >>> folder_names(["Мох 1", "a/b", "CON"])
    ['Мох 1', 'a_b-c14cddc0', '_CON-a3dbc4b6']
    """
    folders, taken = [], set()
    for name in names:
        safe = re.sub(r'[<>:"/\\|?*\x00-\x1f]', "_", name)[:_MAX_FOLDER_LENGTH].strip(". ")
        safe = safe.encode()[:200].decode(errors="ignore")
        folder = safe = f"_{safe}" if _RESERVED.match(safe) or not safe else safe
        digest = name
        while (folder == safe != name) or folder.upper().casefold() in taken:
            digest = hashlib.sha256(digest.encode()).hexdigest()
            folder = f"{safe[: _MAX_FOLDER_LENGTH - 9]}-{digest[:8]}"
        taken.add(folder.upper().casefold())
        folders.append(folder)
    return folders


def as_name(value: object) -> str:
    """Return a cell as a name on one line. Text stays as typed.

    >>> as_name("007"), as_name(12.0), as_name(" Mer\\nBleue "), as_name(None)
    ('007', '12', 'Mer Bleue', '')
    """
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    text = unicodedata.normalize("NFC", "" if value is None else str(value))
    text = re.sub("[\u200b\ufeff\ufffe\uffff]", "", text)
    return " ".join(re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text).split())


def _polygons_on_earth(layer: VectorLayer, notices: list[Notice]) -> dict[int, BaseGeometry]:
    """Return the valid polygons in EPSG:4326 of each feature that has any, by feature number."""
    crs = layer.features.crs
    placed, repaired, left_out, in_part = {}, [], [], []
    with ground.without_proj_network():
        number = layer.features.index[0]
        try:
            placer = ground.Placer(crs)
            for number, geometry in layer.features.geometry.items():
                merged = ground.merge([placer.place(p) for p in ground.polygons_of(geometry)])
                if merged.is_empty:
                    left_out.append(number)
                    continue
                placed[number] = merged
                if not geometry.is_valid:
                    repaired.append(number)
                if ground.has_other_parts(geometry):
                    in_part.append(number)
        except (ValueError, ProjError) as error:
            raise InputError(
                f"{layer.where}, feature {number} cannot be placed on the Earth with the CRS "
                f"'{crs.name}': {error}. Repair the feature, or give the right CRS with --crs."
            ) from error
        if not placed:
            raise _no_polygons(layer)
    _refuse_unread_rings(layer, [*left_out, *in_part])
    _check_crs_fits(layer, list(placed.values()), notices)
    remarks = {"sites.repaired": repaired, "sites.left_out": left_out, "sites.in_part": in_part}
    for key, numbers in remarks.items():
        if numbers:
            notices.append(Notice(key, {"layer": layer.name, "features": some_of(numbers)}))
    return placed


def _refuse_unread_rings(layer: VectorLayer, numbers: Sequence[int]) -> None:
    """Refuse a closed line, which may be a site or a hole, unless it only traces a polygon."""
    shapes = layer.features.geometry
    for number in numbers:
        for ring in ground.closed_lines(shapes[number]):
            near = shapes.iloc[shapes.sindex.query(ring)]
            outlines = (
                r for s in near for p in ground.polygons_of(s) for r in shapely.get_rings(p)
            )
            if ring.area and not any(map(ring.exterior.equals, outlines)):
                raise InputError(
                    f"{layer.where}, feature {number} has a ring that is a closed line, and no "
                    "polygon. Remove it, or convert it: in QGIS, with 'Lines to polygons'."
                )


def _no_polygons(layer: VectorLayer) -> InputError:
    kinds = ", ".join(sorted(set(layer.features.geom_type.dropna()))) or "no geometry"
    return InputError(
        f"{layer.where} has no polygons that enclose an area (it holds: {kinds}). Draw each site "
        "as a polygon; in QGIS, 'Lines to polygons' converts closed lines."
    )


def _check_crs_fits(
    layer: VectorLayer, placed: Sequence[BaseGeometry], notices: list[Notice]
) -> None:
    """Look for signs of a wrong CRS: sites of no size, or far from the CRS's area of use."""
    crs: CRS = layer.features.crs
    fits_degrees = crs.is_projected and abs(layer.features.total_bounds).max() <= 180
    if fits_degrees and sum(map(ground.area_ha, placed)) < _NOTICEABLE_HA:
        raise InputError(
            f"{layer.where} has the projected CRS '{crs.name}', but its coordinates look like "
            "degrees. If they are, give --crs EPSG:4326."
        )
    code = crs.to_epsg()
    if not (use := crs.area_of_use or (code and CRS.from_epsg(code).area_of_use)):
        return
    width = (use.east - use.west) % 360 or 360
    for longitude, latitude in map(ground.centre, placed):
        east_of_edge = (longitude - use.west + _CRS_MARGIN_DEGREES) % 360
        off_latitude = max(use.south - latitude, latitude - use.north)
        if east_of_edge > width + 2 * _CRS_MARGIN_DEGREES or off_latitude > _CRS_MARGIN_DEGREES:
            place = {"longitude": round(longitude, 2), "latitude": round(latitude, 2)}
            notices.append(Notice("sites.outside_crs", {"crs": crs.name, **place}))
            return


def _name_the_rest(
    outlines: list[Outline], fallbacks: list[str], notices: list[Notice]
) -> list[Outline]:
    taken, given = {outline.name for outline in outlines}, []
    for index, name in enumerate(fallbacks):
        if not outlines[index].name:
            while name in taken:
                name += "_"
            taken.add(name)
            given.append(name)
            outlines[index] = replace(outlines[index], name=name)
    if given and len(outlines) > 1:
        notices.append(Notice("sites.unnamed", {"names": some_of(given)}))
    return outlines


def _join_namesakes(outlines: Sequence[Outline], notices: list[Notice]) -> list[Outline]:
    groups = defaultdict(list)
    for outline in outlines:
        groups[outline.name].append(outline)
    joined, shared, overlap_ha = [], [], 0.0
    mixed: dict[str, None] = {}
    for name, parts in groups.items():
        if len(parts) == 1:
            joined += parts
            continue
        geometry = ground.merge([part.geometry for part in parts])
        overlap_ha += sum(ground.area_ha(p.geometry) for p in parts) - ground.area_ha(geometry)
        attributes: dict[str, object] = {}
        for column, values in _stated_values(parts):
            agree = all(value == values[0] for value in values)
            attributes[column] = values[0] if values and agree else None
            if not agree:
                mixed[column] = None
        shared.append(name)
        joined.append(Outline(name, parts[0].where, geometry, attributes))
    if shared:
        notices.append(Notice("sites.joined", {"names": some_of(shared)}))
    if overlap_ha >= _NOTICEABLE_HA:
        notices.append(Notice("sites.overlap_within", {"area_ha": round(overlap_ha, 2)}))
    if mixed:
        notices.append(Notice("sites.mixed_attributes", {"columns": some_of(mixed, 20)}))
    return joined


def _stated_values(parts: Sequence[Outline]) -> Iterator[tuple[str, list[object]]]:
    for column in dict.fromkeys(column for part in parts for column in part.attributes):
        values = (part.attributes.get(column) for part in parts)
        yield column, [value for value in values if value is not None]


def _find_name_column(
    rows: Sequence[Mapping[str, object]], wanted: str | None, where: str
) -> tuple[str | None, bool]:
    """Return the column that names the sites, if any, and whether it is a guess.

    A guessed column must tell every feature apart, so that a guess never joins two sites.
    """
    columns = list(rows[0])
    if wanted is not None:
        found = [c for c in columns if c == wanted]
        found += [c for c in columns if _heading_key(c) == _heading_key(wanted)]
        found += [
            c for c in columns if may_be_cut(c) and _heading_key(wanted).startswith(_heading_key(c))
        ]
        if not found:
            raise InputError(
                f"{where} has no column '{wanted}'. Give --name-column one of: "
                f"{some_of(columns, 30) or '(it has no columns)'}."
            )
        return found[0], False
    names = {column: [as_name(row[column]) for row in rows] for column in columns}
    for known in _NAME_COLUMNS:
        for column in columns:
            if _heading_key(column) == known and any(names[column]):
                return column, False
    distinct = [c for c in columns if all(names[c]) and len(set(names[c])) == len(rows)]
    guesses = [c for c in distinct if _NAME_LIKE.search(_heading_key(c))]
    guesses += [c for c in distinct if _ID_LIKE.search(_heading_key(c)) and names[c] != ["0"]]
    return next(iter(guesses), None), True


def _heading_key(column: str) -> str:
    return re.sub(r"[\W_]", "", column.casefold())


def _json_value(value: Any) -> object:
    """Return a cell as JSON can hold it, or None where it is missing."""
    if isinstance(value, np.ndarray | list | dict):
        nested = value.tolist() if isinstance(value, np.ndarray) else value
        return json.loads(json.dumps(nested, default=str), parse_constant=lambda _: None)
    if isinstance(value, bytes) or pd.isna(value):
        return None
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return None
    if isinstance(value, str):
        return value.encode("utf-8", "replace").decode().strip() or None
    if isinstance(value, date):
        return value.isoformat().removesuffix("T00:00:00")
    return value if isinstance(value, int | float) else str(value)
