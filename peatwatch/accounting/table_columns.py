"""The columns that tables of activity data share: areas, years and assumptions."""

import datetime as dt
import difflib
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import cast

import numpy as np

from peatwatch.accounting.tier2 import general_by_site, known_option
from peatwatch.domain.areas import Areas
from peatwatch.domain.assumptions import (
    BASELINE_HEADINGS,
    FIRST_YEAR,
    LAST_YEAR,
    MAX_AREA_HA,
    OPTIONS,
    SITE_ASSUMPTIONS,
    Assumptions,
    SiteAssumptions,
    Stated,
    checked_assumption,
    with_stated,
)
from peatwatch.domain.legend import SIX_CLASSES, Legend
from peatwatch.domain.site import NO_BASELINE, Site, require_one_basis
from peatwatch.errors import InputError
from peatwatch.files.tables.cells import as_text, notation_keys
from peatwatch.files.tables.columns import IGNORE, Column, flag, is_remark
from peatwatch.files.tables.headings import heading_of, key_of
from peatwatch.files.tables.rows import Row, Table
from peatwatch.messages import Notice, some_of

_UNKNOWN_KEYS = {"NE", "C"}

_SAMPLE_ROWS = 1000
_MISSPELT = 0.85


def area(row: Row, column: str) -> float:
    """Return a cell's hectares, which cannot be negative."""
    return row.number(column, minimum=0, maximum=MAX_AREA_HA)


def blank_areas(
    sites: Sequence[Site], years: Sequence[int | None], legend: Legend = SIX_CLASSES
) -> Areas:
    """Return areas that are all missing, for a reader to fill in."""
    return replace(
        Areas.from_wet(legend, sites, years, math.nan),
        errors_ha=np.full((len(sites), len(legend.wet)), math.nan),
        drained_ha=np.full(len(sites), math.nan),
        drained_error_ha=np.full(len(sites), math.nan),
    )


def year_of(row: Row, column: str = "year") -> int:
    """Return a year typed as a number, as a date, or with a mark beside it, as in "2023*"."""
    cell = row.raw(column)
    if isinstance(cell, dt.date) and cell.year >= 1970:  # Formatted as a date, 2023 is in 1905.
        return cell.year
    if isinstance(cell, str) and (typed := heading_of(cell)).year and not typed.words:
        return typed.year
    return row.integer(column, minimum=FIRST_YEAR, maximum=LAST_YEAR)


def read_notation_keys(table: Table, areas: Iterable[str]) -> set[tuple[Row, str]]:
    """Put 0 for the keys among the areas, and return the cells whose area is not known.

    NO (not occurring), NA (not applicable) and IE (included elsewhere) add nothing. NA with no
    other key in the table is left to be refused, since R writes it for a missing value.
    """
    columns = list(filter(table.has, areas))
    cells = ((row, name) for name in columns for row in table)
    found = {cell: keys for cell in cells if (keys := notation_keys(cell[0].raw(cell[1])))}
    if all(keys == {"NA"} for keys in found.values()):
        return set()
    for row, name in found:
        row.cells[table.positions[name]] = 0
    unknown = [cell for cell, keys in found.items() if keys & _UNKNOWN_KEYS]
    elsewhere = [cell for cell, keys in found.items() if "IE" in keys]
    for key, marked in {"key_not_counted": unknown, "key_elsewhere": elsewhere}.items():
        if marked:
            table.note(key, rows=some_of(dict.fromkeys(row.place for row, _ in marked)))
    return set(unknown)


ASSUMPTION_COLUMNS = [
    Column(name, words, required=False) for name, words in SITE_ASSUMPTIONS.items()
]
# Beside hectares, a bare "baseline" is more often an area than a year.
BASELINE = Column("baseline_year", BASELINE_HEADINGS[1:], required=False)


def row_assumptions(row: Row, names: Iterable[str]) -> Stated:
    """Return the assumptions that a row states in some columns. A notation key states none."""
    stated = {}
    for name in filter(row.has, names):
        value = row.raw(name)
        if notation_keys(value) & {"NO", "NA", "NE"}:
            continue
        if name == "ditch_fraction":
            value = row.number(name, minimum=0, maximum=1)
        elif name in OPTIONS:
            value = known_option(name, as_text(value)) or value
        try:
            stated[name] = checked_assumption(name, value)
        except InputError as error:
            problem = str(error).removeprefix(f"{name}: ").removesuffix(".")
            remedy = f"If the column means something else, give {flag(IGNORE, row.heading(name))}"
            raise row.error(name, f"{problem}. {remedy}") from error
    return stated


def table_sites(
    table: Table,
    names: Mapping[str, str],
    assumptions: Assumptions,
    baseline_year: int | None = None,
) -> dict[str, Site]:
    """Return a table's sites by name, with their own assumptions and baseline over the general.

    ``names`` has the site of each spelling.
    """
    stated = _stated_by_site(table, names)
    # Sites share equal values, which saves memory in a long table.
    shared: dict[SiteAssumptions, SiteAssumptions] = {}
    bare = partial(Site, attributes={})
    sites = {}
    for name, general in general_by_site(assumptions, names.values()).items():
        own = stated.get(name, {})
        own_year = cast(int | None, own.pop(BASELINE.name, baseline_year))
        found = with_stated(general, own)
        sites[name] = bare(
            name, baseline_year=own_year, assumptions=shared.setdefault(found, found)
        )
    require_one_basis(sites.values())
    return sites


def _stated_by_site(table: Table, names: Mapping[str, str]) -> dict[str, Stated]:
    columns = [name for name in SITE_ASSUMPTIONS if table.has(name)]
    stated: dict[str, Stated] = {}
    for row in table if columns or table.has(BASELINE.name) else ():
        own, values = stated.setdefault(names[row.name], {}), row_assumptions(row, columns)
        if row.has(BASELINE.name) and row.shown(BASELINE.name) not in NO_BASELINE:
            values[BASELINE.name] = year_of(row, BASELINE.name)
        for name, value in values.items():
            if own.setdefault(name, value) != value:
                raise row.error(
                    name, f"an earlier row of this site has {own[name]!r}. Give a site one value"
                )
    return stated


@lru_cache(maxsize=1024)
def _meaning(text: str) -> tuple[str, str] | None:
    """Return the assumption that a word is an option of, and that option."""
    options = ((name, known_option(name, text)) for name in OPTIONS if name != "water_as")
    return next(((name, option) for name, option in options if option), None)


def adopt_assumptions(table: Table, assumptions: Assumptions | None = None) -> None:
    """Honour or refuse assumptions outside their own columns, so that none passes for the default.

    They may head the table's sections, or stand under a misspelt or an unknown heading.
    """
    _from_sections(table)
    for position in table.extra_positions:
        heading = table.header[position]
        texts = {as_text(row.cells[position]) for row in table.rows[:_SAMPLE_ROWS]} - {""}
        meanings = {meaning for meaning in map(_meaning, texts) if meaning}
        if not meanings or is_remark(heading) or 2 * len(meanings) < len(texts):
            continue
        name = min(meanings)[0]
        if table.has(name) or (assumptions and meanings == {(name, getattr(assumptions, name))}):
            continue
        similarity = difflib.SequenceMatcher(None, key_of(heading), key_of(name)).ratio()
        if similarity < _MISSPELT or name not in SITE_ASSUMPTIONS:
            raise _unknown_assumptions(table, heading, name, sorted(texts))
        table.positions[name] = position
        table.note("column_assumed", heading=heading, column=name)


def _unknown_assumptions(table: Table, heading: str, name: str, texts: list[str]) -> InputError:
    holds = f"holds {some_of(texts, most=3)}, which could change the result"
    if not heading:
        return InputError(f"{table.where}: a column with no heading {holds}. Name it {name}.")
    use = flag(name, heading) if name in SITE_ASSUMPTIONS else f"--{name}"
    return InputError(
        f"{table.where}: the column {heading!r} is not known, but {holds}. Give {use} to apply "
        f"that, or {flag(IGNORE, heading)} to leave it out."
    )


def _from_sections(table: Table) -> None:
    sections = dict.fromkeys(row.origin.section for row in table)
    for section in filter(None, sections):
        name, option = _meaning(section) or ("", "")
        if name not in SITE_ASSUMPTIONS:
            continue
        if not table.has(name):
            table.add_column(name)
        for row in table:
            if row.origin.section == section and not row.has(name):
                row.cells[table.positions[name]] = option
        table.note("choice_from_section", choice=name, sections=some_of(filter(None, sections)))


def ignored_columns(table: Table) -> list[Notice]:
    """Return a warning about the columns that were not read, unless they are remarks."""
    unused = [heading for heading in table.extra_columns if not is_remark(heading)]
    params = {"file": table.path.name, "columns": some_of(unused, most=10)}
    return [Notice("accounting.columns_ignored", params)] if unused else []
