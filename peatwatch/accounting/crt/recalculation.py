"""What changed since an earlier workbook, for the years that both hold (as CRT Table 8 asks)."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from peatwatch.accounting.crt.entries import TABLE_4D, TABLE_4II
from peatwatch.accounting.crt.inventory import TOTALS
from peatwatch.accounting.crt.layout import CATEGORIES_4II, COLUMNS, GAS_COLUMNS, CategoryNames
from peatwatch.accounting.crt.records import CrtAssumptions, RecalculatedRow, Recalculation
from peatwatch.accounting.factors import gwp_set
from peatwatch.errors import InputError
from peatwatch.files.tables.reader import read_grids
from peatwatch.files.tables.writer import Sheet

_Cell = float | str | None
_Cells = Mapping[str, _Cell]
_TOTALS = ("total_kt_co2e", "total_with_elsewhere_kt_co2e")
_DECIMALS = 12
# An older workbook has the soil rows of forest and farmland straight under their letter.
_MOVED = {
    f"4(II).{code}. {CATEGORIES_4II[code]}": f"4(II).{code}.1. {CATEGORIES_4II[f'{code}.1']}"
    for code in "ABC"
}
_FIRST_HEADING = {
    f"Table{TABLE_4D}": "Year",
    f"Table{TABLE_4II}": "Year",
    TOTALS: "year",
    "Methods": "Item",
    "Factors": "quantity",
    "Elsewhere": "year",
}


class _Name(NamedTuple):
    """What identifies a row in both workbooks."""

    year: int | None
    table: str
    category: str
    subdivision: str | None

    def holds(self, other: "_Name") -> bool:
        """Return whether a subdivision of the same year and table is part of this row."""
        if self.subdivision:
            return self == other
        soil, others = (name.category.partition(" / ")[2] for name in (self, other))
        is_inside = other.category.startswith(self.category.split()[0])
        return is_inside and soil in ("", "Total organic soils", others)


class _Subdivisions:
    """A workbook's areas and amounts by kind of land, such as "Rewetted grassland"."""

    def __init__(self, figures: Mapping[_Name, _Cells], elsewhere: Iterable[_Cells]) -> None:
        self.rows: dict[tuple[int | None, str], dict[_Name, _Cells]] = defaultdict(dict)
        for name in (name for name in figures if name.subdivision):
            self.rows[name.year, name.table][name] = figures[name]
        self.elsewhere = list(elsewhere)

    def amounts(self, row: _Name, quantity: str) -> dict[str, float]:
        """Return the share of each kind of land in a cell."""
        sums: dict[str, float] = defaultdict(float)
        for subdivision, amount in self._parts(row, quantity):
            sums[str(subdivision).partition(",")[0]] += amount
        return sums

    def _parts(self, row: _Name, quantity: str) -> Iterator[tuple[_Cell, float]]:
        if row.table != TOTALS or quantity == "area_kha":
            table = TABLE_4II if row.table == TOTALS else row.table
            for name, cells in self.rows[row.year, table].items():
                if row.table == TOTALS or row.holds(name):
                    yield name.subdivision, _amount(cells[quantity])
            return
        gwp = gwp_set("AR5")
        for table, gases in GAS_COLUMNS.items():
            for name, cells in self.rows[row.year, table].items():
                for column, gas in gases.items():
                    yield name.subdivision, _amount(cells[column]) * gwp.of(gas)
        for cells in self.elsewhere if quantity == _TOTALS[1] else ():
            if _year(cells["year"]) == row.year:
                yield cells["subdivision"], _amount(cells["kt"]) * gwp.of(str(cells["gas"]))


def _from_area(row: _Name, quantity: str, old: _Subdivisions, new: _Subdivisions) -> float:
    """Return the change that the new areas give at each kind of land's previous implied factor.

    A kind that is new has no such factor, and all that it emits comes from its area.
    """
    old_kha, new_kha = (each.amounts(row, "area_kha") for each in (old, new))
    before, now = (each.amounts(row, quantity) for each in (old, new))
    return math.fsum(
        before[kind] * (new_kha[kind] / old_kha[kind] - 1) if old_kha[kind] else now[kind]
        for kind in {*before, *now}
    )


def recalculate(previous: Path, sheets: Iterable[Sheet]) -> Recalculation:
    """Compare an earlier workbook with the sheets of the new one, reading both in one way."""
    old = _read_workbook(previous)
    new = {sheet.name: _by_heading(sheet.header, sheet.rows) for sheet in sheets}
    before, now = _figures(old), _figures(new)
    years = {name.year for name in before} & {name.year for name in now}
    if not years:
        raise InputError(
            f"{previous} shares no year with these tables, so nothing was recalculated. Give the "
            "workbook of all years, and leave out --year."
        )
    parts = [_Subdivisions(f, s.get("Elsewhere", ())) for f, s in ((before, old), (now, new))]
    rows = []
    for name in (name for name in {**now, **before} if name.year in years):
        for row in _compare(name, before.get(name), now.get(name)):
            if (difference := row["difference"]) is not None:
                from_area = _from_area(name, row["quantity"], *parts) if difference else 0.0
                row["from_area"] = round(from_area, _DECIMALS) + 0.0
                row["from_factor"] = round(difference - from_area, _DECIMALS) + 0.0
            rows.append(row)
    return {
        "years": sorted(years, key=lambda year: year or 0),
        "changes": list(_changes(old, new)),
        "rows": rows,
    }


def _read_workbook(path: Path) -> dict[str, list[_Cells]]:
    sheets = {}
    for grid in read_grids(path):
        if grid.sheet in _FIRST_HEADING:
            lines = (cells for _, cells in grid.lines if any(cell is not None for cell in cells))
            header = next((cells for cells in lines if cells[0] == _FIRST_HEADING[grid.sheet]), [])
            sheets[grid.sheet] = _by_heading(header, lines)
    needed = {f"Table{table}": set(columns.values()) for table, columns in COLUMNS.items()}
    for name in (name for name in _FIRST_HEADING if name != "Elsewhere"):
        if not sheets.get(name) or not needed.get(name, set()) <= sheets[name][0].keys():
            raise InputError(
                f"{path} has no sheet {name} as `peatwatch crt` writes it. Give --previous an "
                "earlier workbook of that command."
            )
    return sheets


def _by_heading(header: Sequence[object], rows: Iterable[Sequence[object]]) -> list[_Cells]:
    names = [str(name) for name in header]
    return [dict.fromkeys(names) | dict(zip(names, map(_cell, row), strict=False)) for row in rows]


def _cell(value: object) -> _Cell:
    return value if value is None or isinstance(value, int | float) else str(value)


def _year(cell: _Cell) -> int | None:
    return int(cell) if isinstance(cell, int | float) else None


def _figures(sheets: Mapping[str, list[_Cells]]) -> dict[_Name, _Cells]:
    figures: dict[_Name, _Cells] = {}
    for row in sheets[TOTALS]:
        name = _Name(_year(row["year"]), TOTALS, "All land", None)
        figures[name] = {total: row[total] for total in _TOTALS if total in row}
    for table, columns in COLUMNS.items():
        categories = CategoryNames()
        for row in sheets[f"Table{table}"]:
            subdivision = str(row["Subdivision"]) if row["Subdivision"] else None
            coded, _, soil = categories(row["Category"]).partition(" / ")
            category = f"{_MOVED.get(coded, coded)} / {soil}" if soil else coded
            name = _Name(_year(row["Year"]), table, category, subdivision)
            figures[name] = {key: row[columns[key]] for key in ("area_kha", *GAS_COLUMNS[table])}
    return figures


def _compare(name: _Name, before: _Cells | None, now: _Cells | None) -> Iterator[RecalculatedRow]:
    for quantity in before or now or ():
        old, new = (cells.get(quantity) if cells else None for cells in (before, now))
        numbers = [cell for cell in (old, new) if isinstance(cell, int | float)]
        if name.table != TOTALS and (_is_same(old, new) or not (numbers or (before and now))):
            continue
        difference = 0.0 if _is_same(old, new) else _amount(new) - _amount(old)
        yield {
            "year": name.year,
            "table": name.table,
            "category": name.category,
            "subdivision": name.subdivision,
            "quantity": quantity,
            "previous": old,
            "latest": new,
            "difference": difference if numbers else None,
            "difference_percent": 100 * difference / abs(_amount(old)) if _amount(old) else None,
            "cause": _cause(quantity, before, now),
            "from_area": None,
            "from_factor": None,
        }


def _cause(quantity: str, before: _Cells | None, now: _Cells | None) -> str:
    if not (before and now):
        return "row removed" if before else "row added"
    if _is_same(before[quantity], now[quantity]):
        return "unchanged"
    if "area_kha" not in now:
        return "see the rows below"
    old_kha, new_kha = (_amount(cells["area_kha"]) for cells in (before, now))
    if not (old_kha or new_kha):
        return "notation key"
    if _is_same(old_kha, new_kha):
        return "implied factor"
    keeps_factor = _is_same(_amount(before[quantity]) * new_kha, _amount(now[quantity]) * old_kha)
    return "area" if keeps_factor else "area and implied factor"


def _amount(cell: _Cell) -> float:
    """Return what a cell adds to a total."""
    return cell if isinstance(cell, int | float) else 0.0


def _is_same(old: _Cell, new: _Cell) -> bool:
    if isinstance(old, int | float) and isinstance(new, int | float):
        return math.isclose(old, new, rel_tol=1e-9, abs_tol=1e-15)
    return old == new


def _changes(old: Mapping[str, list[_Cells]], new: Mapping[str, list[_Cells]]) -> Iterator[str]:
    """Yield the assumptions and the factors that differ."""
    was, now = ({row["Item"]: row.get("Statement") for row in s["Methods"]} for s in (old, new))
    for name in CrtAssumptions.__annotations__:
        if name in was and str(was[name]) != str(now[name]):
            yield f"The assumption {name} was {was[name]}, and is {now[name]}."
    before, after = (
        {f"{row['quantity']} ({row.get('case')})": row.get("value") for row in sheets["Factors"]}
        for sheets in (old, new)
    )
    for name in {**after, **before}:
        if name not in after:
            yield f"The factor {name} of {_amount(before[name]):g} is no longer used."
        elif not _is_same(before.get(name), after[name]):
            earlier = f"was {_amount(before[name]):g}" if name in before else "was not used"
            yield f"The factor {name} {earlier}, and is {_amount(after[name]):g}."
