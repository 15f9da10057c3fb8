"""Settle the unit of each column, from its heading, the titles or a column of units."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from peatwatch.errors import InputError
from peatwatch.files.tables.cells import is_number
from peatwatch.files.tables.columns import ANY_UNIT, Column, Match, flag
from peatwatch.files.tables.headings import Heading, heading_of
from peatwatch.files.tables.origins import Origin, TitleUnit, may_hide_a_unit
from peatwatch.files.tables.rows import Row, Table
from peatwatch.files.tables.units import AREA, MULTIPLE, parse_unit
from peatwatch.files.tables.vocabulary import phrases

_SAMPLE_ROWS = 50


def from_headings(
    table: Table, origin: Origin, matches: Mapping[str, Match], headings: Sequence[Heading]
) -> Origin:
    """Return the origin with the units that the headings state."""
    for name, match in matches.items():
        heading, target = headings[match.position], table.targets.get(name)
        if match.unit is None:
            continue
        scale = match.unit.scale_to(target) if target else 1
        if target and heading.has_two_units and not match.is_chosen:
            problem = f"the heading {heading.text!r} states two units"
            raise InputError(f"{table.where}: {problem}. Keep the right one.")
        if scale is None:
            raise InputError(
                f"{table.where}: the column {heading.text!r} is in {match.unit.text}, which "
                f"cannot be turned into the unit of {name}. Choose another column."
            )
        origin = origin.with_unit(name, match.unit, scale)
    own = {name: headings[match.position].text for name, match in matches.items()}
    return replace(origin, headings=own, in_heading=frozenset(origin.units))


def from_titles(
    table: Table, origin: Origin, titles: Sequence[TitleUnit], chosen: Collection[str]
) -> Origin:
    """Return the origin with a title's unit for the columns that state none."""
    for name in filter(table.targets.__contains__, origin.headings):
        target = table.targets[name]
        fitting = [title for title in titles if title.unit.scale_to(target)]
        stating = [t for t in fitting if t.is_plain] or [t for t in fitting if not t.is_mention]
        if name in origin.in_heading:
            continue
        if len({title.unit.scale_to(target) for title in stating}) > 1:
            units = " and ".join(dict.fromkeys(title.unit.text for title in stating))
            raise _unclear(table, origin, name, f"the lines around the table speak of {units}")
        for title in stating[:1]:
            origin = origin.with_unit(name, title.unit, title.unit.scale_to(target) or 1)
            if origin.scales[name] != 1:
                table.note("unit_from_title", unit=title.unit.text, title=title.title[:80])
        is_sure = name in chosen or any(t.is_plain or t.unit.scale_to(target) != 1 for t in stating)
        if not is_sure:
            _refuse_assumed_unit(table, origin, name, fitting)
    for title in titles:
        _refuse_contradiction(table, origin, title, chosen)
    return origin


def _refuse_assumed_unit(
    table: Table, origin: Origin, name: str, mentions: Sequence[TitleUnit]
) -> None:
    """Refuse a column with no unit under a title that may mean another than the reader's."""
    target = table.targets[name]
    suspects = [each.title for each in mentions if each.unit.scale_to(target) != 1]
    suspects += filter(may_hide_a_unit, table.titles) if target.kind == AREA else ()
    first = table.rows[0] if table.rows else None
    has_own = first and (
        first.unit(name) or any(_holds_units(table, at) for at in table.extra_positions)
    )
    if suspects and not has_own:
        raise _unclear(table, origin, name, f"{suspects[0][:80]!r} may give one")


def _refuse_contradiction(
    table: Table, origin: Origin, title: TitleUnit, chosen: Collection[str]
) -> None:
    """Refuse a title that says kha over columns that all say ha."""
    scales = {name: title.unit.scale_to(table.targets[name]) for name in table.targets}
    names = [name for name in origin.headings if scales.get(name)]
    is_base = title.unit.size == 1 or (title.unit.kind not in (AREA, MULTIPLE) and not names)
    if not title.is_plain or is_base or not names or any(name in chosen for name in names):
        return
    if all(origin.scales.get(name, 1) != scales[name] for name in names):
        raise InputError(
            f"{table.where}: {title.title[:80]!r} says {title.unit.text}, and the heading "
            f"{origin.headings[names[0]]!r} says otherwise. Correct one of them, or confirm the "
            f"heading with {flag(names[0], origin.headings[names[0]])}."
        )


def _unclear(table: Table, origin: Origin, name: str, reason: str) -> InputError:
    heading, target = origin.headings[name], table.targets[name]
    alike = (n for n in origin.headings if table.targets.get(n) == target)
    flags = " ".join(flag(n, origin.headings[n]) for n in alike if n not in origin.in_heading)
    return InputError(
        f"{table.where}: the column {heading!r} states no unit, and {reason}. Write its unit in "
        f"the heading. If that is {target.text}, you may give {flags}."
    )


def refuse_unknown_units(table: Table) -> None:
    """Refuse a first row with no name and words for numbers: its units are not known."""
    for row in table.rows[:1] if table.has("site") or table.has("name") else ():
        words = [n for n in table.targets if row.has(n) and not parse_unit(row.shown(n))]
        if words and not row.name and not any(map(is_number, row.cells)):
            problem = f"{row.shown(words[0])!r} is no number, and no unit that is known"
            raise row.error(
                words[0], f"{problem}. Write one such as {table.targets[words[0]].text}"
            )


def from_unit_columns(table: Table) -> None:
    """Give each row the units that it states in columns of their own."""
    if not table.targets or table.has("unit"):
        return
    positions = [at for at in table.extra_positions if _holds_units(table, at)]
    for position in positions:
        names = _served_by(table, position, len(positions) > 1)
        origins: dict[tuple[Origin, str], Origin] = {}
        for row in table:
            key = row.origin, str(row.cells[position] or "")
            if key not in origins:
                origins[key] = _with_cell_unit(row, position, names)
            row.own_origin = origins[key]
        table.consumed.add(position)


def _holds_units(table: Table, position: int) -> bool:
    texts = {str(row.cells[position]) for row in table.rows[:_SAMPLE_ROWS] if row.cells[position]}
    units = [parse_unit(text) for text in texts]
    fits = [any(u.scale_to(t) for t in table.targets.values()) for u in units if u]
    words = heading_of(table.header[position]).words
    if not any(True for _ in phrases("headings", "unit").remainders(words)):
        return bool(fits) and len(fits) == len(texts) and all(fits) and max(map(len, texts)) > 1
    # A "Unit" that holds several unknown words is one of management, and not of measure.
    return bool(fits) or (
        len(texts) == 1 and any(n not in table.origin.units for n in table.targets)
    )


def _served_by(table: Table, position: int, is_one_of_several: bool) -> list[str]:
    """Return the column that a heading such as "water_unit" names, the one before, or all."""
    words = set(heading_of(table.header[position]).words)
    measured = {name: table.positions[name] for name in table.targets}
    named = [n for n, at in measured.items() if words & set(heading_of(table.header[at]).words)]
    before = [name for name, at in measured.items() if at == position - 1]
    return named or (before if is_one_of_several and before else list(measured))


def _with_cell_unit(row: Row, position: int, names: Sequence[str]) -> Origin:
    table, origin, text = row.table, row.origin, str(row.cells[position] or "")
    unit = parse_unit(text)
    scales = {name: unit.scale_to(table.targets[name]) if unit else None for name in names}
    unstated = [name for name in names if name not in origin.units and row.has(name)]
    if unstated and not any(scales.values()):
        problem = (
            f"{text!r} is no unit of {origin.headings[unstated[0]]!r}" if text else "it is empty"
        )
        remedy = f"Write one such as {table.targets[unstated[0]].text}"
        raise row.error(table.header[position], f"{problem}. {remedy}")
    fitting = {name: scale for name, scale in scales.items() if scale}
    open_names = [name for name in fitting if name not in origin.in_heading]
    if fitting and not open_names and all(origin.scales[n] != fitting[n] for n in fitting):
        heading = origin.headings[next(iter(fitting))]
        problem = f"it says {text}, and the heading {heading!r} says otherwise. Correct one of them"
        raise row.error(table.header[position], problem)
    for name in open_names if unit else ():
        origin = origin.with_unit(name, unit or table.targets[name], fitting[name])
    return origin


def settle_unstated(table: Table, columns: Sequence[Column], chosen: Collection[str]) -> None:
    """Take a column with no unit to be in its target unit, or refuse where that is a guess."""
    origin = table.rows[0].origin if table.rows else table.origin
    for column in columns:
        name, target = column.name, table.targets.get(column.name)
        if not target or name in origin.units or name in chosen or column.unit == ANY_UNIT:
            continue
        if any(row.unit(name) for row in table.rows[:_SAMPLE_ROWS]):
            _refuse_bare_numbers(table, name)
            continue
        alike = [other for other, own in table.targets.items() if own == target]
        stated = (row.unit(other) for row in table.rows[:1] for other in alike)
        others = [unit for unit in stated if unit and unit.scale_to(target) != 1]
        if column.needs_unit:
            table.unitless[name] = table.header[table.positions[name]]
            table.drop_column(name)
        elif others and any(is_number(row.raw(name)) for row in table):
            raise _unclear(table, origin, name, f"the one beside it is in {others[0].text}")


def _refuse_bare_numbers(table: Table, name: str) -> None:
    """Refuse a cell with no unit in a column where others say kha."""
    target = table.targets[name]
    units = {row: row.unit(name) for row in table if row.shown(name).strip("0.,")}
    other = next((unit for unit in units.values() if unit and unit.scale_to(target) != 1), None)
    for row, unit in units.items() if other else ():
        if unit is None and is_number(row.raw(name)):
            problem = (
                f"{row.shown(name)!r} states no unit, and other cells are in {other and other.text}"
            )
            raise row.error(name, f"{problem}. Write the unit in the heading")
