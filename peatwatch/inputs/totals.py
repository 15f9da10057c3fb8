"""Rows that only add up other rows, and so must not be counted again."""

import math
import re

from peatwatch.inputs.cells import Cell, fold, number_readings
from peatwatch.inputs.rows import Row, Table
from peatwatch.messages import Notice, some_of

_WORDS = (
    "(grand_|sub_?)?totals?|sum|summe|summa|gesamt|insgesamt|yhteensä|totaal|totalt|razem|kokku|"
    "jumlah|итого?|всего|сумма|общий_итог|разом|усього"
)
_CERTAIN = re.compile(
    rf"({_WORDS})(_(ha|га|area|all|all_sites|\d{{4}}))?|all_sites|(итого|всего)_.*|.*_итог"
)
_POSSIBLE = re.compile(rf"({_WORDS})_.*|.*_({_WORDS})|all")
_HINT = re.compile(
    r"tot|sum|gesamt|yhteens|razem|kokku|jumlah|all|итог|всего|сумм|разом|усьо", re.I
)
_ROUNDING = 0.005


def is_total_label(cell: Cell) -> bool:
    """Whether a cell can only be the label of a total.

    >>> [is_total_label(name) for name in ("TOTAL:", "Итого по району", "Total Moss")]
    [True, True, False]
    """
    return isinstance(cell, str) and bool(_CERTAIN.fullmatch(fold(cell)))


def drop_totals(table: Table) -> None:
    """Leave out total and subtotal rows, with a notice.

    A row named like "Total North" goes only if it is the sum of rows above it.
    """
    kept: list[Row] = []
    dropped = []
    group_start = 0
    for row in table.rows:
        label = _label(row)
        if label is None:
            kept.append(row)
            continue
        adds_up = is_sum(row, kept[group_start:]) or is_sum(row, kept)
        place = {"file": table.path.name, "row": str(row.line), "label": label}
        if not adds_up and not is_total_label(label):
            table.notices.append(Notice("accounting.total_kept", place))
            kept.append(row)
            continue
        if not adds_up and kept and _numbers(row):
            table.notices.append(Notice("accounting.total_differs", place))
        dropped.append(row.line)
        group_start = len(kept)
    if dropped:
        where = {"file": table.path.name, "rows": some_of(dropped)}
        table.notices.append(Notice("accounting.totals_left_out", where))
    table.rows = kept


def _label(row: Row) -> str | None:
    """The first words of a row, if they speak of a total."""
    for cell in row.cells:
        if isinstance(cell, str) and any(map(str.isalpha, cell)):
            is_total = _HINT.search(cell) and (
                is_total_label(cell) or _POSSIBLE.fullmatch(fold(cell))
            )
            return cell if is_total else None
    return None


def is_sum(row: Row, parts: list[Row]) -> bool:
    """Whether a row's non-zero numbers, the year aside, are the sums of those of ``parts``."""
    numbers = _numbers(row)
    return bool(numbers and parts) and all(
        math.isclose(value, sum(_value(part, name) for part in parts), rel_tol=_ROUNDING)
        for name, value in numbers.items()
    )


def _numbers(row: Row) -> dict[str, float]:
    amounts = [name for name in row.table.positions if name.endswith(("_ha", "_km2", "_per_yr"))]
    return {name: value for name in amounts if (value := _value(row, name))}


def _value(row: Row, column: str) -> float:
    text = row.shown(column)
    readings = number_readings(text)
    if len(readings) == 2 and isinstance(row.raw(column), str):
        return row.table.settle(text, readings) or 0.0
    return next(iter(readings.values()), 0.0)
