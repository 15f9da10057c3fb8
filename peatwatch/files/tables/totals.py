"""Rows that only repeat what other rows hold, and so must not be counted again.

Such a sum may be chance: 10 and 20 ha beside 30 ha. So each is weighed by the digits that agree.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

from peatwatch.files.tables import parts, sums
from peatwatch.files.tables.labels import is_statistic_label, is_total_label, total_label
from peatwatch.files.tables.rows import Row, Table
from peatwatch.messages import Notice, some_of

_MOST_FOR_SUBTOTALS = 500
_COARSEST_ROUNDING = 0.03
# Digits that agree beyond those expected by chance among so many rows.
_CERTAIN_DIGITS, _NOTABLE_DIGITS = 3.5, 2.0

Key = tuple[sums.Group, str]

_MOST_NAMED = 10


@dataclass(eq=False)
class _Entry:
    """One name, with its amounts in every year and class."""

    rows: list[Row] = field(default_factory=list)
    amounts: dict[Key, float] = field(default_factory=dict)


class FoundTotals(NamedTuple):
    rows: list[Row]
    is_certain: bool


def find_totals(table: Table, exempt: Collection[Row]) -> list[FoundTotals]:
    if not table.amounts or len(table) < 2 or not _is_worth_a_search(table):
        return []
    entries = [entry for entry in _entries(table) if entry.amounts and entry.rows[0] not in exempt]
    chance = math.log10(max(len(entries), 1))
    found = dict(_subtotals(entries, chance)) if len(entries) <= _MOST_FOR_SUBTOTALS else {}
    for others in (entries, [entry for entry in entries if entry not in found]):
        for entry, is_certain in _grand_total(others, chance):
            found[entry] = is_certain or found.get(entry, False)
    return [FoundTotals(entry.rows, found[entry]) for entry in entries if entry in found]


def _is_worth_a_search(table: Table) -> bool:
    """A long table is searched only if some row holds half of its year's first amount."""
    if len(table) <= 20 * _MOST_FOR_SUBTOTALS:
        return True
    values, name = defaultdict(list), table.amounts[0]
    for row in table:
        values[sums.group_of(row)].append(abs(sums.amount(row, name)))
    return any(
        math.isclose(2 * max(each), sum(each), rel_tol=0.01)
        for each in values.values()
        if any(each)
    )


def _entries(table: Table) -> list[_Entry]:
    entries: dict[tuple[str, int], _Entry] = defaultdict(_Entry)
    repeats: Counter[tuple[str, sums.Group]] = Counter()
    for row in table:
        name, group = row.name.casefold(), sums.group_of(row)
        repeats[name, group] += 1
        entry = entries[name, repeats[name, group]]
        entry.rows.append(row)
        entry.amounts |= {(group, column): value for column, value in sums.amounts(row).items()}
    return list(entries.values())


def _grand_total(entries: Sequence[_Entry], chance: float) -> Iterator[tuple[_Entry, bool]]:
    """The entry that is the sum of all the others."""
    whole: Counter[Key] = Counter()
    for entry in entries:
        whole.update(entry.amounts)
    for entry in entries:
        if not any(
            math.isclose(2 * v, whole[k], rel_tol=_COARSEST_ROUNDING)
            for k, v in entry.amounts.items()
        ):
            continue
        parts = [other for other in entries if other is not entry]
        digits, is_at_an_end = (
            _digits(entry, parts, is_grand=True),
            entry in (entries[0], entries[-1]),
        )
        if digits is None:
            continue
        if len(parts) == 1:
            if digits >= _CERTAIN_DIGITS and entry.rows[0].name != parts[0].rows[0].name:
                yield entry, not entry.rows[0].name or _lacks_words(entry, parts)
                return
        elif is_at_an_end or digits - chance >= _NOTABLE_DIGITS:
            yield entry, digits - chance >= _CERTAIN_DIGITS or _lacks_words(entry, parts)
            return


def _subtotals(entries: list[_Entry], chance: float) -> Iterator[tuple[_Entry, bool]]:
    """The sums of a run next to them, if many digits agree or such runs fill the table."""
    for ordered in (entries, entries[::-1]):
        runs = {start: run for start in range(len(ordered)) if (run := _run_after(ordered, start))}
        chain = _chain(runs, len(ordered))
        in_chain = sum(runs[start][1] for start in chain)
        for start, (summands, digits) in runs.items():
            if start in chain:
                is_certain = in_chain - chance >= _CERTAIN_DIGITS
                yield ordered[start], is_certain or _lacks_words(ordered[start], summands)
            elif 1 < len(summands) < len(ordered) - 1 and digits - chance >= _NOTABLE_DIGITS:
                yield ordered[start], digits - chance >= _CERTAIN_DIGITS


def _run_after(entries: list[_Entry], start: int) -> tuple[list[_Entry], float] | None:
    key, stated = max(entries[start].amounts.items(), key=lambda item: abs(item[1]))
    running = 0.0
    for end in range(start + 1, len(entries)):
        running += entries[end].amounts.get(key, 0)
        if abs(running) > abs(stated) * (1 + sums.ROUNDING):
            break
        if math.isclose(running, stated, rel_tol=sums.ROUNDING):
            parts = entries[start + 1 : end + 1]
            if (digits := _digits(entries[start], parts)) is not None:
                return parts, digits
    return None


def _chain(runs: dict[int, tuple[list[_Entry], float]], count: int) -> list[int]:
    """The subtotals that part the whole table between them, but for a grand total at one end."""
    for start in (0, 1):
        chain: list[int] = []
        while start in runs:
            chain.append(start)
            start += len(runs[start][0]) + 1
        if start >= count - 1 and len(chain) > 1 and any(len(runs[at][0]) > 1 for at in chain):
            return chain
    return []


def _digits(total: _Entry, parts: Sequence[_Entry], *, is_grand: bool = False) -> float | None:
    """How many digits agree by more than construction; None if the entry is not their sum."""
    groups = {group for group, _ in total.amounts}
    filled = {key for part in parts for key in part.amounts if key[0] in groups}
    compared = filled & total.amounts.keys()
    if not compared or any(total.rows[0].has(name) for _, name in filled - compared):
        return None
    by_shares: dict[tuple[float, ...], float] = {}
    for key in compared:
        values, stated = [part.amounts.get(key, 0.0) for part in parts], total.amounts[key]
        step = min(map(_last_place, filter(None, (stated, *values))))
        gap = abs(stated - math.fsum(values))
        if gap > _allowed_gap(stated, step, len(parts), is_grand):
            return None
        # Columns in one proportion, and equal parts, agree or differ together.
        shares = tuple(round(value / stated, 3) for value in values)
        is_informative = len(set(filter(None, values))) > 1 or values.count(0) == len(values) - 1
        digits = math.log10(abs(stated) / len(parts) / max(step, 2 * gap)) * is_informative
        by_shares[shares] = max(digits, by_shares.get(shares, 0))
    return sum(by_shares.values()) if len(parts) > 1 else _copied_digits(total, compared)


def _allowed_gap(stated: float, step: float, count: int, is_grand: bool) -> float:
    """Parts may be rounded. A grand total may be rounded more coarsely still: 1.7 for 1.734."""
    near, place = sums.ROUNDING * abs(stated), _last_place(stated)
    if is_grand:
        return max(near, min(place / 2, _COARSEST_ROUNDING * abs(stated)) * (step < place))
    return min(near, max(step, place) * count)


def _copied_digits(total: _Entry, keys: Collection[Key]) -> float:
    values = {abs(total.amounts[key]) for key in keys}
    return sum(math.log10(value / _last_place(value)) for value in values)


def _last_place(value: float) -> float:
    """
    >>> _last_place(2520.0), _last_place(0.25)
    (10.0, 0.01)
    """
    return 10.0 ** int(Decimal(f"{value:.12g}").normalize().as_tuple().exponent)


def _lacks_words(total: _Entry, parts: Sequence[_Entry]) -> bool:
    """A total has no name, type or kind where each of its parts has one."""
    row = total.rows[0]
    names = (name for name in ("site", "name", "type", "kind") if not row.has(name))
    return any(all(part.rows[0].has(name) for part in parts) for name in names)


def drop_totals(table: Table) -> list[Row]:
    """Leave out totals, subtotals and parts of other rows, with notices, and return the totals."""
    _drop_statistics(table)
    exempt = parts.drop_parts(table)
    totals = _drop_named(table, exempt)
    totals += _drop_unnamed(table, exempt)
    parts.note_possible_parts(table)
    return totals


def _drop_statistics(table: Table) -> None:
    names = {row.name for row in table} if table.amounts else set()
    if len(names) > 1 and (labels := set(filter(is_statistic_label, names))):
        rows = dict.fromkeys(f"{row.place} “{row.name}”" for row in table if row.name in labels)
        table.note("statistics_left_out", rows=some_of(rows))
        table.rows = [row for row in table if row.name not in labels]


def _drop_named(table: Table, exempt: Collection[Row]) -> list[Row]:
    """A row named like "Total North" goes only if it is the sum of other rows."""
    labels = {row: label for row in table if (label := total_label(row)) and row not in exempt}
    if not labels:
        return []
    added = _Sums(table, labels)
    totals = {row: None for row, label in labels.items() if is_total_label(label) or added.fit(row)}
    if len(totals) < len(labels):
        added = _Sums(table, totals)
    for row, label in labels.items():
        place = {"file": table.path.name, "row": row.place, "label": label}
        if row not in totals:
            _note_once(table, Notice("accounting.total_kept", place))
        elif added.compared(row) and not added.fit(row):
            _note_once(table, Notice("accounting.total_differs", place))
    if totals:
        rows = some_of(dict.fromkeys(row.place for row in totals))
        table.notices.append(
            Notice("accounting.totals_left_out", {"file": table.path.name, "rows": rows})
        )
    table.rows = [row for row in table if row not in totals]
    return list(totals)


def _note_once(table: Table, notice: Notice) -> None:
    """Years as columns make several rows of one line."""
    if notice not in table.notices[-1:]:
        table.notices.append(notice)


def _drop_unnamed(table: Table, exempt: Collection[Row]) -> list[Row]:
    found = find_totals(table, exempt)
    certain = [total.rows for total in found if total.is_certain]
    doubtful = [total.rows for total in found if not total.is_certain]
    for rows in doubtful[:_MOST_NAMED]:
        place = {"file": table.path.name, "row": rows[0].place, "label": rows[0].name}
        is_last = rows[-1] is table.rows[-1]
        table.notices.append(
            Notice("accounting.unnamed_total" if is_last else "tables.possible_total", place)
        )
    if certain:
        named = (f"{rows[0].place} “{rows[0].name}”".removesuffix(" “”") for rows in certain)
        table.note("sums_left_out", rows=some_of(named, most=_MOST_NAMED))
    totals = dict.fromkeys(row for rows in certain for row in rows)
    table.rows = [row for row in table if row not in totals] if totals else table.rows
    return list(totals)


def _groups(row: Row) -> set[sums.Group]:
    """A total that names no class is that of all classes."""
    year, name = sums.group_of(row)
    return {(year, name), (year, "")}


class _Sums:
    """What a total may be the sum of: the rows next to it, all above it, all, or those of its year.

    A column that only the totals fill is a figure of its own, and is not compared.
    """

    def __init__(self, table: Table, totals: Collection[Row]) -> None:
        self._by_year: dict[sums.Group, Counter[str]] = defaultdict(Counter)
        self._all: Counter[str] = Counter()
        self._nearby: dict[Row, list[Counter[str]]] = {}
        self._filled: set[str] = set()
        group: Counter[str] = Counter()
        for row in table:
            if row in totals:
                above, group = group, Counter()
                self._nearby[row] = [above, self._all.copy(), group]
                continue
            amounts = sums.amounts(row)
            self._filled.update(filter(row.has, table.positions))
            for running in (group, self._all, *map(self._by_year.__getitem__, _groups(row))):
                running.update(amounts)

    def compared(self, row: Row) -> dict[str, float]:
        return {name: value for name, value in sums.amounts(row).items() if name in self._filled}

    def fit(self, row: Row) -> bool:
        stated = self.compared(row)
        options = (*self._nearby[row], self._all, self._by_year[sums.group_of(row)])
        return bool(stated) and any(sums.agree(stated, option) for option in options)
