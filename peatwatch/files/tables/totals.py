"""Leave out totals and parts ("of which"), so that nothing is counted twice.

A sum with no label may be chance, as 30 ha beside 10 and 20 is. So each is weighed by the number
of digits that agree, and one that stays in doubt is refused. A labelled total of all rows shows
that every one of them counts.
"""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

from peatwatch.files.tables import sums
from peatwatch.files.tables.cells import as_text
from peatwatch.files.tables.labels import (
    has_bullet,
    has_total_label,
    is_part_label,
    is_part_marker,
    is_statistic_label,
    is_total_label,
    names_a_part,
    speaks_of_parts,
    total_label,
)
from peatwatch.files.tables.rows import Row, Table
from peatwatch.messages import Notice, some_of

_MOST_FOR_SUBTOTALS = 500
_COARSEST_ROUNDING = 0.03
# Digits that agree beyond those expected by chance among so many rows.
_CERTAIN_DIGITS, _NOTABLE_DIGITS = 3.5, 2.0

_Key = tuple[sums.Group, str]

_MOST_NAMED = 10
_IF_IT_COUNTS = "If it is a site of its own, end the table with a row named Total that adds up all"

_NUMBERING = re.compile(r"(\d+(?:\.\d+)*)\.?(?:\s|$)")
_MOST_UNMARKED = 200
_MOST_NOTICES = 20
_KINDS = ("type", "prior_use", "climate", "nutrient", "drainage", "zone")
_NAMING = ("site", "name", "source", "note")


def drop_totals(table: Table) -> list[Row]:
    """Leave out totals, subtotals and parts of other rows, with notices, and return the totals."""
    _drop_statistics(table)
    exempt, strays = _drop_parts(table)
    totals = _drop_named(table, exempt)
    if _add_up_all(table, totals):
        return totals
    _refuse_possible_totals(table, exempt)
    totals += _drop_unnamed(table, exempt)
    for row in strays or _possible_parts(table):
        raise row.error(
            None,
            f"“{_label(row)}” looks like a part of a row above it, and would count twice. If it "
            f"is one, remove it or its whole. {_IF_IT_COUNTS}",
        )
    return totals


def _add_up_all(table: Table, totals: Sequence[Row]) -> bool:
    """Tell whether a total is the sum of all the other rows, or of all in its year."""
    by_group: dict[sums.Group | None, Counter[str]] = defaultdict(Counter)
    for row in table if totals else ():
        amounts = sums.amounts(row)
        for group in (None, *_groups(row)):
            by_group[group].update(amounts)
    stated = ((sums.amounts(row), (None, sums.group_of(row))) for row in totals)
    return any(own and sums.agree(own, by_group[group]) for own, each in stated for group in each)


def _refuse_possible_totals(table: Table, exempt: Collection[Row]) -> None:
    """Refuse a row such as "Total North" that is not the sum of the rows beside it."""
    for row in table if table.amounts and len({row.name for row in table}) > 1 else ():
        if row not in exempt and (label := total_label(row)):
            problem = f"“{label}” looks like a total, but is not the sum of the rows beside it"
            raise row.error(None, f"{problem}. If it is a total, remove it. {_IF_IT_COUNTS}")


def _drop_statistics(table: Table) -> None:
    names = {row.name for row in table} if table.amounts else set()
    if len(names) > 1 and (labels := set(filter(is_statistic_label, names))):
        rows = dict.fromkeys(f"{row.place} “{row.name}”" for row in table if row.name in labels)
        table.note("statistics_left_out", rows=some_of(rows))
        table.rows = [row for row in table if row.name not in labels]


def _drop_named(table: Table, exempt: Collection[Row]) -> list[Row]:
    """Drop the labelled totals. "Total North" goes only if it is the sum of other rows."""
    labels = {row: label for row in table if (label := total_label(row)) and row not in exempt}
    if not labels:
        return []
    added = _Sums(table, labels)
    totals = {row: None for row, label in labels.items() if is_total_label(label) or added.fit(row)}
    if len(totals) < len(labels):
        added = _Sums(table, totals)
    for row, label in labels.items():
        place = {"file": table.path.name, "row": row.place, "label": label}
        if row in totals and added.compared(row) and not added.fit(row):
            _note_once(table, Notice("accounting.total_differs", place))
    if totals:
        rows = some_of(dict.fromkeys(row.place for row in totals))
        table.notices.append(
            Notice("accounting.totals_left_out", {"file": table.path.name, "rows": rows})
        )
    table.rows = [row for row in table if row not in totals]
    return list(totals)


def _note_once(table: Table, notice: Notice) -> None:
    """Add a notice unless it repeats the last, since years as columns make rows of one line."""
    if notice not in table.notices[-1:]:
        table.notices.append(notice)


def _drop_unnamed(table: Table, exempt: Collection[Row]) -> list[Row]:
    """Drop the sums that have no label, and refuse one that may be chance."""
    found = _find_totals(table, exempt)
    for row in (total.rows[0] for total in found if not total.is_certain):
        name = f"“{row.name}”" if row.name else "it"
        problem = f"{name} equals the sum of other rows. If it is their total, rename it Total"
        raise row.error(None, f"{problem}. {_IF_IT_COUNTS}")
    certain = [total.rows for total in found]
    if certain:
        named = (f"{rows[0].place} “{rows[0].name}”".removesuffix(" “”") for rows in certain)
        table.note("sums_left_out", rows=some_of(named, most=_MOST_NAMED))
    totals = dict.fromkeys(row for rows in certain for row in rows)
    table.rows = [row for row in table if row not in totals] if totals else table.rows
    return list(totals)


def _groups(row: Row) -> set[sums.Group]:
    """Return the groups that a row adds to. A total that names no class is that of all."""
    year, name = sums.group_of(row)
    return {(year, name), (year, "")}


class _Sums:
    """The sums that a total may be: of the rows next to it, all above it, all, or its year.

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


@dataclass(eq=False)
class _Entry:
    """One name, with its amounts in every year and class."""

    rows: list[Row] = field(default_factory=list)
    amounts: dict[_Key, float] = field(default_factory=dict)


class _FoundTotal(NamedTuple):
    rows: list[Row]
    is_certain: bool


def _find_totals(table: Table, exempt: Collection[Row]) -> list[_FoundTotal]:
    if not table.amounts or len(table) < 2 or not _is_worth_a_search(table):
        return []
    entries = [entry for entry in _entries(table) if entry.amounts and entry.rows[0] not in exempt]
    chance = math.log10(max(len(entries), 1))
    found = dict(_subtotals(entries, chance)) if len(entries) <= _MOST_FOR_SUBTOTALS else {}
    for others in (entries, [entry for entry in entries if entry not in found]):
        for entry, is_certain in _grand_total(others, chance):
            found[entry] = is_certain or found.get(entry, False)
    return [_FoundTotal(entry.rows, found[entry]) for entry in entries if entry in found]


def _is_worth_a_search(table: Table) -> bool:
    """Skip a long table unless some row holds half of its year's first amount."""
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
    """Yield the entry that is the sum of all the others, and whether that is certain."""
    whole: Counter[_Key] = Counter()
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
        if digits is None or _is_of_its_own_kind(entry, parts):
            continue
        if len(parts) == 1:
            if digits >= _CERTAIN_DIGITS and entry.rows[0].name != parts[0].rows[0].name:
                yield entry, not entry.rows[0].name or _lacks_words(entry, parts)
                return
        elif is_at_an_end or digits - chance >= _NOTABLE_DIGITS:
            is_clear = (is_at_an_end or len(parts) > 2) and _is_clear(entry, parts, digits - chance)
            yield entry, is_clear or _lacks_words(entry, parts)
            return


def _subtotals(entries: list[_Entry], chance: float) -> Iterator[tuple[_Entry, bool]]:
    """Yield the sums of the rows next to them, if many digits agree or they fill the table."""
    for ordered in (entries, entries[::-1]):
        runs = {start: run for start in range(len(ordered)) if (run := _run_after(ordered, start))}
        chain = _chain(runs, len(ordered))
        in_chain = sum(runs[start][1] for start in chain)
        for start, (summands, digits) in runs.items():
            if start in chain:
                is_certain = in_chain - chance >= _CERTAIN_DIGITS
                yield ordered[start], is_certain or _lacks_words(ordered[start], summands)
            elif 1 < len(summands) < len(ordered) - 1 and digits - chance >= _NOTABLE_DIGITS:
                yield ordered[start], _is_clear(ordered[start], summands, digits - chance)


def _is_clear(total: _Entry, parts: Sequence[_Entry], digits: float) -> bool:
    """Tell whether chance is ruled out. One figure that is the sum of two never rules it out."""
    shares = {round(parts[0].amounts.get(key, 0) / v, 3) for key, v in total.amounts.items()}
    return digits >= _CERTAIN_DIGITS and (len(parts) > 2 or len(shares) > 1)


def _is_of_its_own_kind(entry: _Entry, parts: Sequence[_Entry]) -> bool:
    """Tell whether a row has one type or land use where the others have several: no total has."""
    row = entry.rows[0]
    return any(
        row.has(name) and len({part.rows[0].shown(name).casefold() for part in parts} - {""}) > 1
        for name in _KINDS
    )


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
    """Return the subtotals that cover the whole table, but for a grand total at one end."""
    for start in (0, 1):
        chain: list[int] = []
        while start in runs:
            chain.append(start)
            start += len(runs[start][0]) + 1
        if start >= count - 1 and len(chain) > 1 and any(len(runs[at][0]) > 1 for at in chain):
            return chain
    return []


def _digits(total: _Entry, parts: Sequence[_Entry], *, is_grand: bool = False) -> float | None:
    """Count the digits in which a total agrees with its parts; None if it is not their sum."""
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
    """Allow for rounded parts, and for a grand total rounded further: 1.7 for 1.734."""
    near, place = sums.ROUNDING * abs(stated), _last_place(stated)
    if is_grand:
        return max(near, min(place / 2, _COARSEST_ROUNDING * abs(stated)) * (step < place))
    return min(near, max(step, place) * count)


def _copied_digits(total: _Entry, keys: Collection[_Key]) -> float:
    values = {abs(total.amounts[key]) for key in keys}
    return sum(math.log10(value / _last_place(value)) for value in values)


def _last_place(value: float) -> float:
    """Return the place value of the last significant digit.

    >>> _last_place(2520.0), _last_place(0.25)
    (10.0, 0.01)
    """
    return 10.0 ** int(Decimal(f"{value:.12g}").normalize().as_tuple().exponent)


def _lacks_words(total: _Entry, parts: Sequence[_Entry]) -> bool:
    """Tell whether a row has no name, type or kind where each of its parts has one."""
    row = total.rows[0]
    names = (name for name in ("site", "name", "type", "kind") if not row.has(name))
    return any(all(part.rows[0].has(name) for part in parts) for name in names)


def _drop_parts(table: Table) -> tuple[set[Row], list[Row]]:
    """Drop the parts, or their whole if they say more.

    Return the wholes that must stay, and the rows that say "of which" but fit within no whole.
    """
    if not table.amounts or not (table.after_marker or speaks_of_parts(table)):
        return set(), []
    families, strays = _families(table)
    dropped: set[Row] = set()
    kept = set()
    members = {*families, *(row for parts in families.values() for row in parts)}
    with_sites = {sums.group_of(r) for r in table if r not in members and not has_total_label(r)}
    for whole, parts in families.items():
        is_complete = sums.agree(sums.amounts(whole), sums.added(parts))
        if has_total_label(whole):
            if is_complete or (_is_only_announced(parts) and sums.group_of(whole) in with_sites):
                continue
            if sums.group_of(whole) not in with_sites:
                kept.add(whole)
        elif is_complete and _say_more(parts, whole):
            dropped.add(whole)
            table.note("whole_left_out", row=whole.place, label=whole.name)
            continue
        dropped.update(parts)
        if len(table.notices) < _MOST_NOTICES:
            places = some_of(dict.fromkeys(f"{row.place} “{_label(row)}”" for row in parts))
            table.note("parts_left_out", rows=places, whole=whole.place)
    table.rows = [row for row in table if row not in dropped] if dropped else table.rows
    return kept, [row for row in strays if row not in dropped]


def _label(row: Row) -> str:
    return row.shown("class") if is_part_label(row.raw("class")) else row.name


def _is_marked(row: Row) -> bool:
    """Look for "of which" up to the name only: a remark may well say "including ditches"."""
    positions = row.table.positions
    last = positions.get("site", positions.get("name", -1))
    cells = (
        *row.cells[: min(last + 1, 3)],
        row.cells[last] if last > 2 else None,
        row.raw("class"),
    )
    return any(map(is_part_label, filter(None, cells)))


def _is_only_announced(parts: Sequence[Row]) -> bool:
    return not all(map(_is_marked, parts))


def _families(table: Table) -> tuple[dict[Row, list[Row]], list[Row]]:
    """Map each whole to its parts. Under "of which:", they go on while they fit within it."""
    families: dict[Row, list[Row]] = defaultdict(list)
    wholes: dict[sums.Group, Row] = {}
    announced: dict[sums.Group, Counter[str]] = {}
    strays = []
    for row in table:
        is_marked, group = _is_marked(row), sums.group_of(row)
        key = (group[0], "") if is_marked and is_part_label(row.raw("class")) else group
        whole = wholes.get(key)
        if whole and (
            row in table.after_marker or (whole not in families and is_part_marker(whole.name))
        ):
            announced[key] = Counter()
        if whole and key in announced:
            announced[key].update(sums.amounts(row))
            if has_total_label(row) or not sums.fit_within(announced[key], sums.amounts(whole)):
                del announced[key]
        if whole and (
            key in announced
            or (is_marked and sums.fit_within(sums.amounts(row), sums.amounts(whole)))
        ):
            families[whole].append(row)
            continue
        if is_marked:
            strays.append(row)
        wholes[group] = wholes[group[0], ""] = row
    after = {row: index for index, row in enumerate(table.rows, 1)}
    for whole, parts in families.items():
        start = after[parts[-1]]
        parts += _rest_of(whole, parts, table.rows[start : start + _MOST_UNMARKED])
    return families, strays


def _rest_of(whole: Row, parts: list[Row], after: Sequence[Row]) -> list[Row]:
    """Find the parts that make up the whole, since often only the first says "of which"."""
    stated, running, rest = sums.amounts(whole), Counter(sums.added(parts)), []
    for row in (row for row in after if sums.group_of(row) == sums.group_of(whole)):
        if sums.agree(stated, running):
            break
        running.update(sums.amounts(row))
        rest.append(row)
        if _is_marked(row) or has_total_label(row) or not sums.fit_within(running, stated):
            return []
    return rest if sums.agree(stated, running) else []


def _say_more(parts: Sequence[Row], whole: Row) -> bool:
    """Tell whether the parts have values of their own, such as a land use, and lack none."""
    table = whole.table
    names = [n for n in table.positions if n not in (*_NAMING, *table.amounts, "year", "class")]
    is_filled = all(part.has(name) for part in parts for name in names if whole.has(name))
    differ = any(part.raw(name) != whole.raw(name) for part in parts for name in names)
    return is_filled and differ and not any(is_part_label(part.raw("class")) for part in parts)


def _possible_parts(table: Table) -> Iterator[Row]:
    """Yield the rows that are indented, or numbered "1.1", under a row that could hold them."""
    wholes: dict[sums.Group, Row] = {}
    is_layered = (
        table.indented
        or speaks_of_parts(table)
        or any(has_bullet(r.name) or "." in as_text(r.cells[0]) for r in table)
    )
    for row in table if table.amounts and is_layered else ():
        whole = wholes.get(group := sums.group_of(row))
        if (
            whole
            and _is_under(row, whole)
            and sums.fit_within(sums.amounts(row), sums.amounts(whole))
        ):
            yield row
        else:
            wholes[group] = row


def _is_under(row: Row, above: Row) -> bool:
    if names_a_part(row.name):
        return not names_a_part(above.name)
    if _is_indented(row):
        return not _is_indented(above)
    own = _NUMBERING.match(as_text(row.cells[0]))
    if not own or "." not in own[1] or 0 in map(row.table.positions.get, row.table.targets):
        return False
    other = _NUMBERING.match(as_text(above.cells[0]))
    return bool(other and own[1].startswith(f"{other[1]}."))


def _is_indented(row: Row) -> bool:
    return row in row.table.indented or has_bullet(row.name)
