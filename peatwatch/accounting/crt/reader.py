"""Read an inventory's activity data: a run, a table of surveys, or a register of works.

A register has no year column. Each of its rows or polygons is wet from its rewetting year.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from peatwatch.accounting import area_tables
from peatwatch.accounting.activity import Activity
from peatwatch.accounting.crt.entries import CATEGORY_OF
from peatwatch.accounting.sources import read_activity
from peatwatch.accounting.table_columns import area
from peatwatch.accounting.tier2 import known_option
from peatwatch.domain.assumptions import OPTIONS, Assumptions
from peatwatch.errors import InputError
from peatwatch.files.tables.cells import as_text, fold, notation_keys, same_name
from peatwatch.files.tables.columns import Column, flag
from peatwatch.files.tables.reader import read_table
from peatwatch.files.tables.rows import Row, Table
from peatwatch.files.vectors.datasets import is_vector
from peatwatch.runs import layout

LATER_USE = "later_use"
_WETLAND = ("wetland", "wetlands", "other_wetlands", "болото", "водно_болотные_угодья")
_LATER_HEADINGS = ("later land use", "use after rewetting", "последующее использование")
_MORE_HEADINGS = {
    "prior_use": ("land use", "landuse", "land use before", "землепользование"),
    "rewetting_year": ("year of works", "works year", "year rewetted", "год работ"),
}
COLUMNS = [
    *(
        replace(column, synonyms=(*column.synonyms, *_MORE_HEADINGS.get(column.name, ())))
        for column in area_tables.COLUMNS
    ),
    Column(LATER_USE, _LATER_HEADINGS, required=False),
]
_LAYOUT = f"{area_tables.LAYOUT}; or site, area_ha, rewetting_year"


class InventoryInput(NamedTuple):
    """The activity data, and the use of each site that does not become wetland."""

    activity: Activity
    later_uses: Mapping[str, str]


def read_input(
    source: Path,
    stated: Assumptions,
    *,
    later_use: str | None = None,
    codes: Path | None = None,
    layer: str | None = None,
    crs: str | None = None,
) -> InventoryInput:
    """Read a run, a table or polygons. ``codes`` is a table of national land-use codes."""
    general, meanings = parse_later_use(later_use), _read_codes(codes) if codes else {}
    if is_vector(source):
        from peatwatch.accounting.crt.polygons import polygon_activity, polygon_table

        table = polygon_table(source, COLUMNS, layer, crs)
        own = _land_uses(table, codes, meanings)
        activity = polygon_activity(table, stated)
    elif source.is_dir() or _is_of_run(source):
        if codes:
            raise InputError("A run has its land uses already. Leave out --land-use-codes.")
        activity = read_activity(source, stated).as_evidence()
        own = {
            same_name(site.name): parse_later_use(value)
            for site in activity.sites.values()
            for heading, value in site.attributes.items()
            if fold(heading) == LATER_USE and value is not None
        }
    else:
        table = read_table(source, COLUMNS, keep_totals=True, layout=_LAYOUT, missing=_missing)
        if table.has("rewetting_year") and not (table.has("year") or table.has("class")):
            _as_register(table)
        own = _land_uses(table, codes, meanings)
        activity = area_tables.table_activity(table, stated)
    everywhere = own.get("", general)
    uses = {name: own.get(same_name(name), everywhere) for name in activity.sites}
    return InventoryInput(activity, {name: use for name, use in uses.items() if use})


def parse_later_use(given: object) -> str | None:
    """Return the land use that a word stands for, or None for wetland."""
    word = as_text(given) if isinstance(given, str | float | int) else ""
    use = known_option("prior_use", word) if word else None
    if use or not word or fold(word) in _WETLAND or notation_keys(word):
        return use if use in CATEGORY_OF else None
    raise InputError(
        f"{LATER_USE}: {word!r} is not known. Write one of: wetland, forest, cropland, grassland."
    )


def _is_of_run(source: Path) -> bool:
    return source.name == layout.AREAS and (source.parent / layout.MANIFEST).is_file()


def _missing(found: Collection[str]) -> list[str]:
    is_register = "rewetting_year" in found and "year" not in found
    if is_register and {"area_ha", "rewetted_ha"} & set(found):
        return []
    return area_tables.missing_columns(found)


def _as_register(table: Table) -> None:
    """Take a plain area as rewetted, and tell apart the works of one site in different years."""
    wet = [column.name for column in area_tables.WET_COLUMNS]
    if table.has("area_ha") and not (table.has("rewetted_ha") or all(map(table.has, wet))):
        table.rename_column("area_ha", "rewetted_ha")
    if not table.has("site"):
        table.add_column("site")
        for row in table:
            is_total = not row.has("rewetting_year") and _is_sum(row, table)
            name = None if is_total else f"row {row.place}"
            row.cells[table.positions["site"]] = name
    copies = Counter((same_name(row.name), *row.cells) for row in table)
    names = Counter(same_name(row.name) for row in table)
    for row in table:
        name = same_name(row.name)
        if name and names[name] > 1 and copies[name, *row.cells] == 1:
            row.cells[table.positions["site"]] = f"{row.name} (row {row.place})"


def _is_sum(row: Row, table: Table) -> bool:
    return all(
        math.isclose(
            2 * area(row, name), sum(area(r, name) for r in table if r.has(name)), rel_tol=0.005
        )
        for name in table.amounts
        if row.has(name)
    )


def _read_codes(path: Path) -> dict[str, str]:
    """Return the land use that each national code stands for."""
    columns = [
        Column("code", ("код",)),
        Column("land_use", ("prior_use", "use"), like=("prior_use",)),
    ]
    table = read_table(path, columns, keep_totals=True)
    table.require_unique("code")
    for row in table:
        word = row.text("land_use")
        if not (known_option("prior_use", word) or fold(word) in _WETLAND):
            options = ", ".join((*OPTIONS["prior_use"], "wetland"))
            raise row.error("land_use", f"{word!r} is not known. Write one of: {options}")
    return {same_name(row.text("code")): row.text("land_use") for row in table}


def _land_uses(
    table: Table, codes: Path | None, meanings: Mapping[str, str]
) -> dict[str, str | None]:
    """Put our land uses in place of the national codes, and return each site's later use."""
    columns = list(filter(table.has, ("prior_use", LATER_USE)))
    if codes and not columns:
        heading = next(iter(table.extra_columns), "HEADING")
        raise InputError(
            f"{table.where} has no column of land use for the codes of {codes.name}. Say which "
            f"heading it is, as in {flag('prior_use', heading)}."
        )
    for name in columns if codes else ():
        for row in (row for row in table if row.has(name)):
            word = meanings.get(same_name(row.shown(name)), row.shown(name))
            if not (known_option("prior_use", word) or fold(word) in _WETLAND):
                raise row.error(name, f"the code {word!r} is not in {codes}. Add it there")
            row.cells[table.positions[name]] = word
    uses: dict[str, set[str | None]] = defaultdict(set)
    for row in (row for row in table if row.has(LATER_USE)):
        own = uses[same_name(row.name)]
        try:
            own.add(parse_later_use(row.shown(LATER_USE)))
        except InputError as error:
            raise row.error(LATER_USE, str(error).removeprefix(f"{LATER_USE}: ")) from error
        if len(own) > 1:
            raise row.error(LATER_USE, "an earlier row of this site differs. Give a site one value")
    return {site: own.pop() for site, own in uses.items()}
