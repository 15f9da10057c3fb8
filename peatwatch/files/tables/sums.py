"""Add up the amounts of rows, and compare one row with the sum of others."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping

from peatwatch.errors import InputError
from peatwatch.files.tables.rows import Row

ROUNDING = 0.005

Group = tuple[str, str]


def group_of(row: Row) -> Group:
    """Return a row's year and class. Only rows that share both add up."""
    return row.shown("year"), row.shown("class").casefold()


def amount(row: Row, column: str) -> float:
    """Return a cell's number, or 0. Whoever reads the column later says what is wrong with it."""
    try:
        return row.number(column) if row.has(column) else 0.0
    except InputError:
        return 0.0


def amounts(row: Row) -> dict[str, float]:
    """Return a row's non-zero areas and tonnes, by column."""
    return {name: value for name in row.table.amounts if (value := amount(row, name))}


def added(rows: Iterable[Row]) -> Mapping[str, float]:
    """Return the sums of the rows' amounts, by column."""
    sums: Counter[str] = Counter()
    for row in rows:
        sums.update(amounts(row))
    return sums


def agree(stated: Mapping[str, float], sums: Mapping[str, float]) -> bool:
    """Tell whether each stated amount equals its sum, but for rounding."""
    return all(math.isclose(v, sums.get(name, 0), rel_tol=ROUNDING) for name, v in stated.items())


def fit_within(parts: Mapping[str, float], whole: Mapping[str, float]) -> bool:
    """Tell whether no area exceeds that of the whole. Tonnes may, since they have signs."""
    areas = [name for name in parts if not name.endswith("_per_yr")]
    return all(parts[name] <= whole.get(name, 0) * (1 + ROUNDING) for name in areas)
