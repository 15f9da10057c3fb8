"""Read a project's claim from a table or a TOML file."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from peatwatch.accounting.area_tables import WET_COLUMNS
from peatwatch.accounting.claims import terms
from peatwatch.accounting.claims.terms import MAX_TONNES, TOTAL, StatedFactors, Terms
from peatwatch.accounting.table_columns import (
    ASSUMPTION_COLUMNS,
    adopt_assumptions,
    area,
    ignored_columns,
    read_notation_keys,
    row_assumptions,
    year_of,
)
from peatwatch.domain.assumptions import SITE_ASSUMPTIONS, Stated
from peatwatch.domain.legend import SIX_CLASSES, Legend
from peatwatch.domain.site import Site
from peatwatch.errors import InputError
from peatwatch.files.records import read_toml
from peatwatch.files.tables import columns as naming
from peatwatch.files.tables.cells import Cell, fold
from peatwatch.files.tables.columns import IGNORE, Column, flag, match_headings, scale_of
from peatwatch.files.tables.headings import heading_of
from peatwatch.files.tables.labels import is_total_label
from peatwatch.files.tables.reader import read_table
from peatwatch.files.tables.rows import Row, Table
from peatwatch.files.tables.totals import drop_totals
from peatwatch.files.tables.units import AREA, MASS, scan, tidy
from peatwatch.messages import Notice

FORMAT_VERSION = 1

# A claim has the six classes, whatever the legend of a run.
*CLASS_ITEMS, BOTH_CLASSES = SIX_CLASSES.area_keys([0] * len(SIX_CLASSES.wet))
SOIL, WATER = CLASS_ITEMS
WetHectares = Sequence[float]
"""Hectares of each of ``CLASS_ITEMS``."""

_MAX_PEAT_CM = 10_000
_SPEAKS_OF_TONNES = re.compile("co2|со2|tonn|reduction|emission|сокращ|выброс")
_CHANGE, _REDUCTION = "t_co2e_per_yr", "reduction_t_co2e_per_yr"
_AREAS = (*CLASS_ITEMS, BOTH_CLASSES)
_CLAIMED_TONNES = (_CHANGE, _REDUCTION, TOTAL)
_AMOUNTS = (*_AREAS, *_CLAIMED_TONNES)
_TONNES = ("t_co2e_per_yr", "t CO2-eq/yr", "t CO2e/yr", "т CO2-экв/год")


_COLUMNS = [
    Column("site", required=False),
    *WET_COLUMNS,
    Column("rewetted_ha", ("area_ha", "обводнено, га"), required=False, like=("area",)),
    Column(
        _CHANGE,
        tuple(f"{word} {unit}" for word in ("", "total", "claimed", "change") for unit in _TONNES),
        required=False,
        needs_unit=True,
    ),
    Column(
        _REDUCTION,
        tuple(f"{word} {unit}" for word in ("reduction", "сокращение") for unit in _TONNES),
        required=False,
        needs_unit=True,
    ),
    *(Column(name, required=False) for name in ("year", "baseline_year", "kind", "gwp", "horizon")),
    *terms.COLUMNS,
    *ASSUMPTION_COLUMNS,
    Column("peat_depth_cm", required=False, needs_unit=True),
    *(Column(name, required=False) for name in ("project", "source", "note")),
]


@dataclass(frozen=True)
class ClaimLine:
    """What is claimed for one site, or for the whole project if ``site`` is None.

    ``t_co2e_per_yr`` is a change: negative is a reduction. ``sign_is_stated`` is false where a
    positive number may have been meant as a reduction. ``is_total`` marks a line that
    stands for the other lines together. Where the claim has ``terms``, the yearly change is what
    they need before any deduction.
    """

    site: str | None
    year: int | None
    baseline_year: int | None
    kind: str | None
    hydrophilic_ha: float | None
    water_ha: float | None
    rewetted_ha: float | None
    t_co2e_per_yr: float | None
    sign_is_stated: bool
    assumptions: Stated
    is_total: bool = False
    project: str | None = None
    peat_depth_cm: float | None = None
    terms: Terms | None = None
    factors: StatedFactors | None = None

    @property
    def wet_ha(self) -> WetHectares | None:
        """The hectares by class, or None if the line does not divide them."""
        return None if self.water_ha is None else SIX_CLASSES.wet_hectares(vars(self))

    @property
    def rewetting_year(self) -> int | None:
        """The year of the works, if the line gives it."""
        year = self.assumptions.get("rewetting_year")
        return None if year is None else int(year)

    @property
    def period(self) -> range | None:
        """The years of its crediting period, if it claims their total."""
        return self.terms.years if self.terms else None

    @property
    def as_site(self) -> Site:
        """Its land, with the baseline year that the line states."""
        return Site(self.site or "", baseline_year=self.baseline_year)


def read_claim(path: Path, legend: Legend = SIX_CLASSES) -> tuple[list[ClaimLine], list[Notice]]:
    """Return the lines of a claim, and the warnings about its file.

    It may name any wet class of the ``legend``, which then counts with those accounted alike.
    """
    items = {each.accounted_as: f"{each.name}_ha" for each in SIX_CLASSES.wet}
    further = {
        name: items[each.accounted_as]
        for each in legend.wet
        if (name := f"{each.name}_ha") not in _AREAS
    }
    columns = [*_COLUMNS, *(Column(name, required=False) for name in further)]
    table = (
        _toml_table(path, columns, (*_AMOUNTS, *further, terms.LEAKAGE, *terms.EMISSIONS))
        if path.suffix.lower() == ".toml"
        else read_table(path, columns, keep_totals=True)
    )
    for name in filter(table.has, further):
        _add_class(table, name, further[name])
    terms.adopt_total(table)
    _refuse_unread_amounts(table)
    adopt_assumptions(table)
    for row, name in read_notation_keys(table, _AREAS):
        raise row.error(name, "a claim cannot rest on an area that is not known. Write it")
    if len(table) == 1:
        (line,) = map(_line, table)
        lines = [replace(line, site=None) if is_total_label(line.site) else line]
    else:
        totals = drop_totals(table)
        table.require_unique("site", "year", "start_year")
        if not table.rows:
            raise InputError(f"{table.where} holds only totals. Keep one of them.")
        lines = [_line(row) for row in table]
        lines += [replace(line, is_total=True) for line in _own_totals(totals, table, lines)]
    notices = [notice for notice in table.notices if notice.key != "accounting.totals_left_out"]
    return lines, [*notices, *ignored_columns(table)]


def _add_class(table: Table, name: str, item: str) -> None:
    """Add one column of hectares to another, in that one's unit."""
    if not table.has(item):
        table.add_column(item, heading=table.header[table.positions[name]])
    for row in (row for row in table if row.has(name)):
        unit, own_ha = row.unit(item), area(row, item) if row.has(item) else 0
        scale = scale_of(unit, table.targets.get(item)) if unit else 1
        row.cells[table.positions[item]] = (own_ha + area(row, name)) / (scale or 1)


def _refuse_unread_amounts(table: Table) -> None:
    """Tonnes under an unknown heading would pass unchecked, and hectares would count as none."""
    kinds = {name: unit.kind for name in table.extra_columns if (unit := scan(name).unit)}
    for heading in table.extra_columns if not any(map(table.has, _CLAIMED_TONNES)) else ():
        if (
            _SPEAKS_OF_TONNES.search(fold(heading))
            or kinds.get(heading, "").startswith(MASS)
            or heading in map(table.unitless.get, _CLAIMED_TONNES)
        ):
            raise InputError(
                f"{table.where}: the column {heading!r} seems to hold the tonnes, but not their "
                f"sign and period. If they are of one year, give {flag(_REDUCTION, heading)}, or "
                f"{flag(_CHANGE, heading)} where negative is a reduction. If they are a total over "
                f"the years from start_year to end_year, give {flag(TOTAL, heading)}."
            )
    for column in terms.COLUMNS:
        if (
            not table.has(column.name)
            and (heading := table.unitless.get(column.name, "")) in table.extra_columns
        ):
            raise InputError(
                f"{table.where}: the column {heading!r} states no unit. Write one in its heading, "
                f"or give {flag(column.name, heading)} or {flag(IGNORE, heading)}."
            )
    absent = [name for name in _AREAS if not table.has(name)]
    for heading in (name for name, kind in kinds.items() if kind == AREA and len(absent) > 1):
        raise InputError(
            f"{table.where}: the column {heading!r} holds an area, and there is no {absent[0]}. "
            f"Give {flag(absent[0], heading)} if it is that, or else {flag(IGNORE, heading)}."
        )
    if not any(map(table.has, _AMOUNTS)):
        raise InputError(f"{table.where} claims nothing. Give any of {', '.join(_AMOUNTS)}.")


def _own_totals(totals: list[Row], table: Table, lines: list[ClaimLine]) -> Iterator[ClaimLine]:
    """A total that states what no line does, such as the tonnes, is a claim of its own."""
    unfilled = [name for name in _AMOUNTS if not any(row.has(name) for row in table)]
    years = set()
    for row in (row for row in totals if not any(map(row.has, _CLAIMED_TONNES))):
        for name in filter(row.has, (terms.LEAKAGE, *terms.EMISSIONS)):
            if not any(part.has(name) for part in table):
                raise row.error(name, "the total has no tonnes beside it. Give it for each site")
    for row in (row for row in totals if any(map(row.has, unfilled))):
        total = _line(row, math.fsum(line.rewetted_ha or 0 for line in lines))
        parts = [line for line in lines if total.year in (None, line.year)]
        kinds = {(part.year, *sorted(part.assumptions.items())) for part in parts}
        if len(kinds) != 1 or total.year in years:
            problem = "this total is not of all sites in one year and under the same assumptions"
            raise row.error(None, f"{problem}. Give each site its own figures")
        years.add(total.year)
        whole = whole_project(parts)
        if _differs(total, whole, parts):
            place = {"file": table.path.name, "row": str(row.line), "label": total.site or "Total"}
            table.notices.append(Notice("accounting.total_differs", place))
        if total.t_co2e_per_yr is not None:
            has_classes = total.water_ha is not None or whole.rewetted_ha is None
            yield replace(
                total if has_classes else whole,
                site=None,
                year=whole.year,
                assumptions=whole.assumptions | total.assumptions,
                t_co2e_per_yr=total.t_co2e_per_yr,
                sign_is_stated=total.sign_is_stated,
                terms=total.terms,
                factors=total.factors,
            )
        elif whole.rewetted_ha is None or (whole.water_ha is None and total.water_ha is not None):
            yield replace(total, site=None, year=whole.year)


def _differs(total: ClaimLine, whole: ClaimLine, parts: list[ClaimLine]) -> bool:
    tonnes = [part.t_co2e_per_yr for part in parts if part.t_co2e_per_yr is not None]
    pairs = [
        (total.rewetted_ha, whole.rewetted_ha),
        (total.t_co2e_per_yr, sum(tonnes) if tonnes else None),
    ]
    return any(a is not None and b is not None and not _adds_up(a, b) for a, b in pairs)


def _adds_up(total: float, parts: float) -> bool:
    return math.isclose(total, parts, rel_tol=0.005, abs_tol=1)


def whole_project(lines: Sequence[ClaimLine]) -> ClaimLine:
    """Return the hectares of several lines as one, with the year and assumptions of the first.

    Where their baseline years differ, each site keeps its own.
    """
    columns = {name: [getattr(line, name) for line in lines] for name in _AREAS}
    sums: Any = {name: None if None in ha else sum(ha) for name, ha in columns.items()}
    if len({line.baseline_year for line in lines}) > 1:
        sums["baseline_year"] = None
    return replace(lines[0], site=None, t_co2e_per_yr=None, terms=None, **sums)


def _line(row: Row, parts_ha: float | None = None) -> ClaimLine:
    """A total that has no hectares of its own has ``parts_ha``."""
    if not any(map(row.has, _AMOUNTS)):
        raise row.error(None, f"it claims nothing. Give any of {', '.join(_AMOUNTS)}")
    if row.has(_CHANGE) and row.has(_REDUCTION):
        raise row.error(_REDUCTION, f"{_CHANGE} is given too. Keep one of them")
    tonnes = None
    if row.has(_REDUCTION):
        tonnes = 0 - row.number(_REDUCTION, minimum=0, maximum=MAX_TONNES)
    elif row.has(_CHANGE):
        tonnes = row.number(_CHANGE, minimum=-MAX_TONNES, maximum=MAX_TONNES)
    if stated := terms.read_terms(row, tonnes):
        tonnes = 0 - stated.before_deductions_t / len(stated.years or [None])
    hectares = _hectares(row)
    years = (year_of(row, name) if row.has(name) else None for name in ("year", "baseline_year"))
    return ClaimLine(
        row.shown("site") or None,
        next(years),
        next(years),
        row.choice("kind", ("gross", "net")) if row.has("kind") else None,
        *hectares,
        tonnes,
        sign_is_stated=tonnes is None or tonnes <= 0,
        assumptions=row_assumptions(row, ["gwp", "horizon", *SITE_ASSUMPTIONS]),
        terms=stated,
        factors=terms.read_factors(row, hectares[-1] or parts_ha),
        project=row.shown("project") or None,
        peat_depth_cm=row.number("peat_depth_cm", minimum=0, maximum=_MAX_PEAT_CM)
        if row.has("peat_depth_cm")
        else None,
    )


def _hectares(row: Row) -> tuple[float | None, float | None, float | None]:
    """Two of the three areas give the third. A class that is not named at all is not claimed."""
    first, second, both = (area(row, name) if row.has(name) else None for name in _AREAS)
    if first is None and second is None:
        return None, None, both
    stated = (first or 0) + (second or 0)
    if both is None:
        if isinstance(row, _TomlSite):
            return first or 0.0, second or 0.0, stated
        first, second = (area(row, name) if row.table.has(name) else 0.0 for name in CLASS_ITEMS)
        return first, second, stated
    if not _adds_up(both, stated) and (stated > both or None not in (first, second)):
        raise row.error("rewetted_ha", f"the two classes add up to {stated:,.1f} ha. Correct one")
    rest = max(both - stated, 0)
    return rest if first is None else first, rest if second is None else second, both


class _TomlSite(Row):
    """One ``[[site]]`` of the file."""

    def error(self, column: str | None, problem: str) -> InputError:
        """Return an error that names the entry and its key."""
        key = f", key {column!r}" if column else ""
        return InputError(f"{self.table.path}, entry {self.line}{key}: {problem.rstrip('.')}.")


def _toml_table(path: Path, columns: Sequence[Column], amounts: Sequence[str]) -> Table:
    """Read each ``[[site]]`` as a row. Keys above them hold for all, or are their total."""
    content = read_toml(path)
    version = content.pop("format_version", FORMAT_VERSION)
    if version not in (FORMAT_VERSION, str(FORMAT_VERSION)):
        raise InputError(
            f"{path} has format_version {version!r}, and this Peatwatch reads {FORMAT_VERSION}. "
            "Install a newer Peatwatch."
        )
    top: dict[str, Cell] = {}
    entries = []
    for key, value in content.items():
        if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
            entries += [_known_keys(item, columns, path) for item in value]
        else:
            top |= _known_keys(value if isinstance(value, dict) else {key: value}, columns, path)
    if entries:
        general = {key: value for key, value in top.items() if key not in (*amounts, "site")}
        total = [top | {"site": "Total"}] if top.keys() & set(amounts) else []
        entries = [general | entry for entry in entries] + total
    entries = entries or [top]
    header = [column.name for column in columns if any(column.name in e for e in entries)]
    table = Table(path, header, {name: index for index, name in enumerate(header)})
    table.rows = [
        _TomlSite(table, number, [entry.get(name) for name in header])
        for number, entry in enumerate(entries, 1)
    ]
    return table


def _known_keys(entry: Mapping[str, Any], columns: Sequence[Column], path: Path) -> dict[str, Cell]:
    """Return the values by the names of their columns, and in those columns' units."""
    keys = list(entry)
    matching = match_headings([heading_of(key) for key in keys], columns)
    naming.record((column.name for column in columns), keys, matching.used)
    values, unread = {}, set(range(len(keys))) - matching.ignored
    for column in (column for column in columns if column.name in matching.found):
        match, *_ = matching.found[column.name]
        scale = scale_of(match.unit, column.target)
        if scale and not match.year and (match.unit or match.is_chosen or not column.needs_unit):
            values[column.name] = _value(entry, keys[match.position], scale, path)
            unread.remove(match.position)
    if unread:
        names = ", ".join(column.name for column in columns)
        key = keys[min(unread)]
        raise InputError(f"{path}: the key {key!r} is unknown or repeated. Use: {names}.")
    return values


def _value(entry: Mapping[str, Any], key: str, scale: float, path: Path) -> Cell:
    value = entry[key]
    if isinstance(value, list | dict):
        raise InputError(f"{path}: {key!r} must be one number or word. Give one.")
    if scale == 1:
        return value.strip() or None if isinstance(value, str) else value
    if not isinstance(value, int | float) or isinstance(value, bool):
        raise InputError(f"{path}: {key!r} must be a number. Write it with no quotation marks.")
    return tidy(value * scale)
