"""A project's claim, from a table or a TOML file."""

import math
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from peatwatch.accounting.area_tables import (
    CHOICE_COLUMNS,
    WET_COLUMNS,
    area,
    ignored_columns,
    row_choices,
    year_of,
)
from peatwatch.accounting.choices import SITE_CHOICES
from peatwatch.errors import InputError
from peatwatch.inputs.tables import Column, Row, Table, match_columns, read_table
from peatwatch.inputs.text import read_text
from peatwatch.inputs.totals import drop_totals
from peatwatch.messages import Notice

_MAX_TONNES = 1e12
_CHANGE, _REDUCTION = "t_co2e_per_yr", "reduction_t_co2e_per_yr"
_AMOUNTS = ("hydrophilic_ha", "water_ha", "rewetted_ha", _CHANGE, _REDUCTION)
_TONNES = ("t_co2e_per_yr", "t CO2-eq/yr", "t CO2e/yr", "т CO2-экв/год")
_COLUMNS = [
    Column("site", required=False),
    *WET_COLUMNS,
    Column("rewetted_ha", ("area_ha", "обводнено, га"), required=False),
    Column(
        _CHANGE,
        tuple(f"{word} {unit}" for word in ("", "total", "claimed", "change") for unit in _TONNES),
        required=False,
    ),
    Column(
        _REDUCTION,
        tuple(f"{word} {unit}" for word in ("reduction", "сокращение") for unit in _TONNES),
        required=False,
    ),
    *(Column(name, required=False) for name in ("year", "baseline_year", "kind", "gwp", "horizon")),
    *CHOICE_COLUMNS,
    *(Column(name, required=False) for name in ("project", "source", "note")),
]


@dataclass(frozen=True)
class ClaimLine:
    """What is claimed for one site, or for the whole project if ``site`` is None.

    ``t_co2e_per_yr`` is a change: negative is a reduction. ``sign_is_stated`` is false where a
    positive number may have been meant as a reduction.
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
    choices: dict[str, Any]


def read_claim(path: Path) -> tuple[list[ClaimLine], list[Notice]]:
    is_toml = path.suffix.lower() == ".toml"
    table = _toml_table(path) if is_toml else read_table(path, _COLUMNS, keep_totals=True)
    if not any(map(table.has, _AMOUNTS)):
        raise InputError(f"{table.where} claims nothing. Give any of {', '.join(_AMOUNTS)}.")
    if len(table) > 1:
        drop_totals(table)
        table.require_unique("site", "year")
    if not table.rows:
        raise InputError(f"{table.where} holds only totals. Keep one of them.")
    return [_line(row) for row in table], [*table.notices, *ignored_columns(table)]


def _line(row: Row) -> ClaimLine:
    if not any(map(row.has, _AMOUNTS)):
        raise row.error(None, f"it claims nothing. Give any of {', '.join(_AMOUNTS)}")
    if row.has(_CHANGE) and row.has(_REDUCTION):
        raise row.error(_REDUCTION, f"{_CHANGE} is given too. Keep one of them")
    tonnes = None
    if row.has(_REDUCTION):
        tonnes = 0 - row.number(_REDUCTION, minimum=0, maximum=_MAX_TONNES)
    elif row.has(_CHANGE):
        tonnes = row.number(_CHANGE, minimum=-_MAX_TONNES, maximum=_MAX_TONNES)
    years = (year_of(row, name) if row.has(name) else None for name in ("year", "baseline_year"))
    return ClaimLine(
        row.shown("site") or None,
        next(years),
        next(years),
        row.choice("kind", ("gross", "net")) if row.has("kind") else None,
        *_hectares(row),
        tonnes,
        sign_is_stated=tonnes is None or tonnes <= 0,
        choices=row_choices(row, ["gwp", "horizon", *SITE_CHOICES]),
    )


def _hectares(row: Row) -> tuple[float | None, float | None, float | None]:
    """Two of the three areas give the third. A class that is not named at all is not claimed."""
    first, second, both = (area(row, name) if row.has(name) else None for name in _AMOUNTS[:3])
    if first is None and second is None:
        return None, None, both
    stated = (first or 0) + (second or 0)
    if both is None:
        if isinstance(row, _Entry):
            return first or 0.0, second or 0.0, stated
        first, second = (area(row, name) if row.table.has(name) else 0.0 for name in _AMOUNTS[:2])
        return first, second, stated
    adds_up = math.isclose(stated, both, rel_tol=0.005, abs_tol=1)
    if not adds_up and (stated > both or None not in (first, second)):
        raise row.error("rewetted_ha", f"the two classes add up to {stated:,.1f} ha. Correct one")
    rest = max(both - stated, 0)
    return rest if first is None else first, rest if second is None else second, both


class _Entry(Row):
    def error(self, column: str | None, problem: str) -> InputError:
        key = f", key {column!r}" if column else ""
        return InputError(f"{self.table.path}, entry {self.line}{key}: {problem.rstrip('.')}.")


def _toml_table(path: Path) -> Table:
    """Each ``[[site]]`` is a row. Keys above them hold for all, and amounts there are the total."""
    try:
        content = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Put text in quotation marks, and write numbers "
            "as 1234.5."
        ) from error
    top: dict[str, Any] = {}
    entries = []
    for key, value in content.items():
        if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
            entries += [_known_keys(item, path) for item in value]
        else:
            top |= _known_keys(value if isinstance(value, dict) else {key: value}, path)
    if entries:
        general = {key: value for key, value in top.items() if key not in (*_AMOUNTS, "site")}
        total = [top | {"site": "Total"}] if top.keys() & set(_AMOUNTS) else []
        entries = [general | entry for entry in entries] + total
    entries = entries or [top]
    header = [column.name for column in _COLUMNS if any(column.name in e for e in entries)]
    table = Table(path, header, {name: index for index, name in enumerate(header)})
    table.rows = [
        _Entry(table, number, [entry.get(name) for name in header])
        for number, entry in enumerate(entries, 1)
    ]
    return table


def _known_keys(entry: dict[str, Any], path: Path) -> dict[str, Any]:
    keys = list(entry)
    known = {name: keys[index] for name, index in match_columns(keys, _COLUMNS).items()}
    for key, value in entry.items():
        if key not in known.values():
            names = ", ".join(column.name for column in _COLUMNS)
            raise InputError(f"{path}: the key {key!r} is unknown or repeated. Use: {names}.")
        if isinstance(value, list | dict):
            raise InputError(f"{path}: {key!r} must be one number or word. Give one.")
    values = {name: entry[key] for name, key in known.items()}
    return {name: v.strip() or None if isinstance(v, str) else v for name, v in values.items()}
