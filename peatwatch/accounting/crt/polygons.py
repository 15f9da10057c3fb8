"""Read a register of polygons, in which no hectare is rewetted twice."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import cast

import numpy as np
import shapely

from peatwatch.accounting.activity import Activity
from peatwatch.accounting.table_columns import adopt_assumptions, area, ignored_columns, table_sites
from peatwatch.domain.areas import Areas
from peatwatch.domain.assumptions import SITE_ASSUMPTIONS, Assumptions
from peatwatch.domain.boundaries import Outline, read_outlines
from peatwatch.domain.legend import SIX_CLASSES
from peatwatch.errors import InputError
from peatwatch.files.tables import columns as naming
from peatwatch.files.tables.cells import Cell, same_name
from peatwatch.files.tables.columns import Column, flag, match_headings, scale_of
from peatwatch.files.tables.headings import heading_of
from peatwatch.files.tables.rows import Row, Table
from peatwatch.files.vectors import geometry as ground
from peatwatch.messages import Notice, some_of

_SOIL, _WATER = (f"{name}_ha" for name in SIX_CLASSES.wet_names)
_PARTS = ("rewetted_ha", _SOIL, _WATER)
_READ = (*_PARTS, "drained_ha", "later_use", *SITE_ASSUMPTIONS)
_OF_THE_OUTLINE = ("site", "area_ha")
# A stated area may exceed its polygon's by this share, as one measured in another projection does.
_MEASURING_ERROR = 0.05
_NOTICEABLE_HA = 0.005


@dataclass(slots=True, eq=False, repr=False)
class _Feature(Row):
    """The attributes of one polygon."""

    outline: Outline

    def error(self, column: str | None, problem: str) -> InputError:
        """Return an error that names the feature and its attribute."""
        attribute = f", attribute {self.heading(column)!r}" if column else ""
        return InputError(f"{self.outline.where}{attribute}: {problem.removesuffix('.')}.")


def polygon_table(
    path: Path, columns: Sequence[Column], layer: str | None, crs: str | None
) -> Table:
    """Return the polygons' attributes as a table, with a name of its own for each."""
    named = dict(naming.chosen_pairs()).get("site")
    outlines, notices, _ = read_outlines(path, named, layer, crs)
    header = list(dict.fromkeys(name for outline in outlines for name in outline.attributes))
    matching = match_headings([heading_of(name) for name in header], columns)
    naming.record((column.name for column in columns), header, matching.used)
    table = Table(path, header, {}, notices=notices, consumed=set(matching.ignored))
    for column in (column for column in columns if column.name in matching.found):
        match, *_ = matching.found[column.name]
        if column.name in _OF_THE_OUTLINE:
            table.consumed.add(match.position)
        if column.name in (*_PARTS, "drained_ha") and scale_of(match.unit, column.target) != 1:
            raise InputError(f"{path}: {header[match.position]!r} is not in hectares. Convert it.")
        if column.name in _READ:
            table.positions[column.name] = match.position
    table.rows = [
        _Feature(table, number, [cast(Cell, each.attributes.get(name)) for name in header], each)
        for number, each in enumerate(outlines, 1)
    ]
    table.add_column("site")
    names = Counter(same_name(outline.name) for outline in outlines)
    for row, outline in zip(table, outlines, strict=True):
        is_shared = names[same_name(outline.name)] > 1
        row.cells[-1] = f"{outline.name} (feature {row.line})" if is_shared else outline.name
    return table


def polygon_activity(table: Table, stated: Assumptions) -> Activity:
    """Return the undated hectares of `polygon_table`. Shared ground goes to the earliest works."""
    adopt_assumptions(table, stated)
    rows = cast(list[_Feature], table.rows)
    sites = list(table_sites(table, {row.name: row.name for row in rows}, stated).values())
    for row in (row for row, site in zip(rows, sites, strict=True) if not site.rewetting_year):
        raise row.error(
            None,
            "it has no rewetting_year. Fill it in, say which attribute holds it, as in "
            f"{flag('rewetting_year', 'HEADING')}, or remove land that has had no works",
        )
    outlines = [row.outline.geometry for row in rows]
    whole_ha = np.array([ground.area_ha(outline) for outline in outlines])
    kept_ha = whole_ha.copy()
    ranks = [(site.rewetting_year, index) for index, site in enumerate(sites)]
    earlier = defaultdict(list)
    for own, other in shapely.STRtree(outlines).query(outlines, predicate="intersects").T.tolist():
        if ranks[other] < ranks[own] and not outlines[own].touches(outlines[other]):
            earlier[own].append(outlines[other])
    for own, others in earlier.items():
        kept_ha[own] = ground.area_ha(ground.without(outlines[own], others))
    if (shared_ha := math.fsum(whole_ha - kept_ha)) >= _NOTICEABLE_HA:
        names = some_of(sites[own].name for own in sorted(earlier))
        table.notices.append(Notice("crt.overlap", {"area_ha": shared_ha, "names": names}))
    if not (table.has(_SOIL) or table.has(_WATER)):
        table.note("split_assumed")
    wet_ha = np.array(list(map(_wet_ha, rows, whole_ha))) * (kept_ha / whole_ha)[:, None]
    areas = Areas.from_wet(SIX_CLASSES, sites, [None] * len(sites), wet_ha)
    if table.has("drained_ha"):
        areas = replace(areas, drained_ha=np.array([area(row, "drained_ha") for row in rows]))
    return Activity(stated, areas, notices=[*table.notices, *ignored_columns(table)])


def _wet_ha(row: Row, polygon_ha: float) -> tuple[float, float]:
    """All of a polygon is rewetted soil, unless its attributes say how much is, or is water."""
    both, soil, water = (area(row, name) if row.has(name) else None for name in _PARTS)
    if soil is None:
        soil = max((polygon_ha if both is None else both) - (water or 0), 0)
    if water is None:
        water = max((both or 0) - soil, 0)
    if soil + water > (1 + _MEASURING_ERROR) * polygon_ha + _NOTICEABLE_HA:
        problem = f"{soil + water:,.1f} ha are wet, on a polygon of {polygon_ha:,.1f} ha"
        raise row.error(None, f"{problem}. Correct the attribute or the outline")
    return soil, water
