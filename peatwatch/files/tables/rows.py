"""Hold the rows of a table, and read their cells as text, numbers, choices and dates.

Every error names the file, the row and the column.
"""

import datetime as dt
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from peatwatch.errors import InputError
from peatwatch.files.frames import shown_path
from peatwatch.files.tables.cells import (
    Cell,
    Formatted,
    Unsaved,
    ambiguity,
    as_text,
    decimal_marks,
    fold,
    groups_by_spaces,
    number_readings,
    same_name,
    split_unit,
    without_zero_decimals,
)
from peatwatch.files.tables.columns import flag, is_remark
from peatwatch.files.tables.dates import DateColumn
from peatwatch.files.tables.grid import column_letters
from peatwatch.files.tables.origins import Origin
from peatwatch.files.tables.units import AREA, SHARE, Unit, parse_unit, tidy, unit_of_name
from peatwatch.files.tables.vocabulary import language_of, phrases, translated, words_of
from peatwatch.messages import Notice, some_of

# These are often pasted from a map, with a decimal point whatever the rest of the file has.
_COORDINATES = ("latitude", "longitude")
_ACCOUNTANTS_MINUS = re.compile(r"\((\d[\d.,\s]*)\)|(\d[\d.,\s]*)-")

# "1.2" in one of these is a label, and says nothing about the decimal mark.
_LABEL_COLUMNS = frozenset({"site", "name", "id", "point_id", "well", "source", "note", "date"})
_ADDITIVE = (AREA, "mass/year")


@dataclass(eq=False)
class Table:
    """The data rows of a file. Iterate over it for its ``Row`` objects.

    ``own_header`` has the headings without the lines that group them. ``targets`` has the unit in
    which each measured column is returned, and ``unitless`` the headings that were passed over for
    want of one. ``consumed`` are further positions that were read, or that the user had ignored.
    ``indented`` rows have an indent, and those ``after_marker`` follow a line such as "of which:".
    """

    path: Path
    header: list[str]
    positions: dict[str, int]
    sheet: str | None = None
    separator: str | None = None
    rows: list["Row"] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    titles: list[str] = field(default_factory=list)
    origin: Origin = field(default_factory=Origin)
    targets: dict[str, Unit] = field(default_factory=dict)
    own_header: list[str] = field(default_factory=list)
    unitless: dict[str, str] = field(default_factory=dict)
    consumed: set[int] = field(default_factory=set)
    indented: set["Row"] = field(default_factory=set)
    after_marker: set["Row"] = field(default_factory=set)
    _dates: dict[str, DateColumn] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.targets = {name: unit for name in self.positions if (unit := unit_of_name(name))}

    def __iter__(self) -> Iterator["Row"]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def has(self, column: str) -> bool:
        """Tell whether the file has this one of the columns asked for."""
        return column in self.positions

    @property
    def where(self) -> str:
        """The file and the sheet, for messages."""
        return shown_path(self.path) + (f", sheet {self.sheet!r}" if self.sheet else "")

    @property
    def extra_positions(self) -> list[int]:
        """The positions of the columns that were not asked for, with or without a heading."""
        known = {*self.positions.values(), *self.consumed}
        return [position for position in range(len(self.header)) if position not in known]

    @property
    def extra_columns(self) -> list[str]:
        """The headings that match no column asked for."""
        return [self.header[at] for at in self.extra_positions if self.header[at]]

    @property
    def amounts(self) -> list[str]:
        """The columns whose values add up over rows. Errors do not."""
        kinds = {name: unit.kind for name, unit in self.targets.items() if "_error" not in name}
        return [name for name, kind in kinds.items() if kind in _ADDITIVE]

    def own_heading(self, position: int) -> str:
        """Return a column's heading without the lines that group it with others."""
        return (self.own_header if position < len(self.own_header) else self.header)[position]

    def stated_unit(self, column: str) -> str | None:
        """Return the unit that the file gives for a column, anywhere, as it is written."""
        units = (row.unit(column) for row in self.rows if row.has(column))
        unit = next(units, None) or self.origin.units.get(column)
        return unit.text if unit else None

    def add_column(self, column: str, value: Cell = None, *, heading: str | None = None) -> None:
        """Add a column that holds ``value`` in every row."""
        self.positions[column] = len(self.header)
        self.header.append(heading or column)
        for row in self.rows:
            row.cells.append(value)

    def drop_column(self, column: str) -> None:
        """Count a column among those that were not asked for."""
        self.consumed.discard(self.positions.pop(column))
        self.targets.pop(column, None)

    def rename_column(self, column: str, name: str) -> None:
        """Read a column as another of the same unit."""
        self.positions[name], self.targets[name] = (
            self.positions.pop(column),
            self.targets.pop(column),
        )
        renamed = {origin: origin.renamed(column, name) for origin in {row.origin for row in self}}
        for row in self.rows:
            row.own_origin = renamed[row.origin]

    def note(self, key: str, **params: str | float) -> None:
        """Add one of the notices in ``messages/*/tables.toml``, once."""
        notice = Notice(f"tables.{key}", {"file": self.path.name, **params})
        if notice not in self.notices:
            self.notices.append(notice)

    def require_unique(self, *columns: str) -> None:
        """Refuse two rows that agree in all these columns, letter case and spacing aside."""
        first_rows: dict[tuple[str, ...], Row] = {}
        for row in self.rows:
            key = tuple(same_name(row.shown(name)) for name in columns)
            first = first_rows.setdefault(key, row)
            if first is not row:
                shown = ", ".join(repr(row.shown(name)) for name in columns if row.has(name))
                raise row.error(
                    columns[0],
                    f"{shown} is a duplicate of row {first.place}. Remove one of them, merge them, "
                    f"or give each its own name{self._told_apart(first, row, columns)}",
                )

    def _told_apart(self, first: "Row", second: "Row", columns: Iterable[str]) -> str:
        absent = [name for name in columns if not self.has(name)]
        differing = [
            name for name, text in second.extras().items() if first.extras().get(name) != text
        ]
        if not (absent and differing):
            return ""
        return f". If {some_of(differing)} tells them apart, give {flag(absent[0], differing[0])}"

    @cached_property
    def number_style(self) -> "_NumberStyle":
        """The decimal mark that the table's cells, separator or language show."""
        own = [at for name, at in self.positions.items() if name not in _LABEL_COLUMNS]
        others = [at for at in self.extra_positions if not is_remark(self.header[at] or "#")]
        cells = ([row.cells[at] for row in self.rows for at in each] for each in (own, others))
        return _number_style(cells, self.separator, " ".join(self.header))

    def dates(self, column: str) -> DateColumn:
        """Return a column as dates."""
        if column not in self._dates:
            texts = [row.shown(column) for row in self.rows]
            self._dates[column] = DateColumn(texts, self.header[self.positions[column]])
        return self._dates[column]


@dataclass(slots=True, eq=False, repr=False)
class Row:
    """One data row. ``line`` is its number as the user's spreadsheet or editor shows it.

    The typed methods refuse an empty cell; ask ``has`` first where a value is optional.
    """

    table: Table
    line: int
    cells: list[Cell]
    own_origin: Origin | None = field(default=None, kw_only=True)

    @property
    def origin(self) -> Origin:
        """The sheet, headings and units that the row has."""
        return self.own_origin or self.table.origin

    @property
    def place(self) -> str:
        """The row's number, with its sheet where the table has several."""
        sheet = None if self.table.sheet else self.origin.sheet
        own = column_letters(self.line - 1) if self.origin.is_transposed else str(self.line)
        return f"{sheet}!{own}" if sheet else own

    @property
    def name(self) -> str:
        """The name of the row's site, or empty text."""
        return self.shown("site") or self.shown("name")

    def raw(self, column: str) -> Cell:
        """Return the cell as stored: None if it is empty or the file has no such column."""
        position = self.table.positions.get(column)
        return None if position is None else self.cells[position]

    def has(self, column: str) -> bool:
        """Tell whether the cell is filled."""
        return self.raw(column) is not None

    def shown(self, column: str) -> str:
        """Return the cell as text, which may be empty."""
        return as_text(self.raw(column))

    def extras(self) -> dict[str, str]:
        """Return the text of the filled cells in ``Table.extra_columns``, by heading."""
        pairs = ((self.table.header[at], self.cells[at]) for at in self.table.extra_positions)
        return {name: as_text(cell) for name, cell in pairs if name and cell is not None}

    def heading(self, column: str) -> str:
        """Return the column's heading as the file has it."""
        position = self.table.positions.get(column)
        own = column if position is None else self.table.header[position]
        return self.origin.headings.get(column) or own or column

    def unit(self, column: str) -> Unit | None:
        """Return the unit that the file states for this cell."""
        return _unit_in(self.raw(column)) or self.origin.units.get(column)

    def error(self, column: str | None, problem: str) -> InputError:
        """Return an error about this row, or one of its cells. ``problem`` names the remedy."""
        sheet = self.table.sheet or self.origin.sheet
        place = f"{self.table.path}, sheet {sheet!r}" if sheet else str(self.table.path)
        if self.origin.is_transposed:
            place += f", column {self.place}" + (
                f", row {self.heading(column)!r}" if column else ""
            )
        else:
            place += f", row {self.line}" + (f", column {self.heading(column)!r}" if column else "")
        return InputError(f"{place}: {problem.removesuffix('.')}.")

    def text(self, column: str) -> str:
        """Return the text of a filled cell."""
        return as_text(self._filled(column, "Fill it in, or remove the row"))

    def number(
        self, column: str, *, minimum: float = -math.inf, maximum: float = math.inf
    ) -> float:
        """Return a finite number within the bounds, in the column's unit.

        Where ``maximum`` is 1, the number is a share, and "5%" is read as 0.05.
        """
        none = " (0 if there is none)" if minimum == 0 else ""  # no advice for a latitude
        cell = self._filled(column, f"Write the number{none}, or remove the row")
        try:
            return _read_number(self, column, cell, minimum, maximum)
        except ValueError as problem:
            raise self.error(column, str(problem)) from None

    def integer(self, column: str, *, minimum: float = -math.inf, maximum: float = math.inf) -> int:
        """Return a whole number within the bounds."""
        value = self.number(column, minimum=minimum, maximum=maximum)
        if not value.is_integer():
            raise self.error(column, f"{self.shown(column)!r} is not a whole number. Write one")
        return int(value)

    def choice(self, column: str, options: Iterable[str] | Mapping[str, Iterable[str]]) -> str:
        """Return the option that a cell names, in any language. A mapping gives their synonyms."""
        given = self.text(column)
        word = fold(without_zero_decimals(given))
        for option in options:
            synonyms = options[option] if isinstance(options, Mapping) else ()
            if word in map(fold, (option, *synonyms)):
                return option
        if known := translated(given, options):
            return known
        raise self.error(column, f"{given!r} is not known. Write one of: {', '.join(options)}")

    def date(self, column: str) -> dt.date:
        """Return a date. The column's other dates and its heading settle the order of its parts."""
        cell = self._filled(column, "Write a date such as 2024-06-30")
        if isinstance(cell, dt.date):
            return cell.date() if isinstance(cell, dt.datetime) else cell
        try:
            return self.table.dates(column).read(as_text(cell))
        except ValueError as problem:
            raise self.error(column, str(problem)) from None

    def _filled(self, column: str, remedy: str) -> Cell:
        cell = self.raw(column)
        if cell is not None:
            return cell
        if heading := self.table.unitless.get(column):
            problem = f"{heading!r} states no unit. Write one in that heading, or give"
            raise self.error(None, f"{problem} {flag(column, heading)}")
        if not self.table.has(column):
            headings = self.table.extra_columns
            other = f", or name it, as in {flag(column, headings[0])}" if headings else ""
            problem = "this row needs a value, and the column is missing"
            raise self.error(column, f"{problem}. Add it{other}")
        raise self.error(column, f"the cell is empty. {remedy}")


class _NumberStyle(NamedTuple):
    """How a file writes numbers: its decimal ``mark``, or marks that can only be decimal."""

    mark: str | None = None
    decimals: str = ""

    def settle(self, text: str, readings: Mapping[str, float]) -> float | None:
        """Return the reading of "1,234" or "1.234" that the rest of the file supports."""
        own = "," if "," in text else "."
        mark = self.mark or (own if own in self.decimals else None)
        return readings[mark] if mark else None


def _number_style(
    evidence: Iterable[Sequence[Cell]], separator: str | None, headings: str
) -> _NumberStyle:
    """Take the style from the first cells that show it, or from the separator and language."""
    for cells in evidence:
        if marks := decimal_marks(cells):
            return _NumberStyle(marks.pop()) if len(marks) == 1 else _NumberStyle()
        if any(map(groups_by_spaces, cells)):
            return _NumberStyle(decimals=".,")
    if separator == ",":
        return _NumberStyle(decimals=".")
    return _NumberStyle(decimals="," * (language_of(headings).decimal_mark == ","))


def unsaved_problem(cell: Unsaved) -> str:
    """Return the message for a formula that has no saved value."""
    return (
        f"the formula in cell {cell} was never calculated, and has no saved value. Open the file "
        "in a spreadsheet, recalculate it and save it"
    )


def _unit_in(cell: Cell) -> Unit | None:
    """Return the unit that is typed in a cell, or that its number format shows."""
    if isinstance(cell, Formatted):
        return parse_unit(cell.unit)
    return parse_unit(split_unit(cell)[1]) if isinstance(cell, str) else None


def _read_number(row: Row, column: str, cell: Cell, minimum: float, maximum: float) -> float:
    """Convert a cell to the column's unit. Raise a ValueError that names the remedy."""
    scale = _column_scale(row, column, maximum)
    if isinstance(cell, Unsaved):
        raise ValueError(unsaved_problem(cell))
    if isinstance(cell, str):
        value = _typed(row, column, cell, scale, (minimum, maximum))
    elif isinstance(cell, Formatted):
        value = _formatted(row, column, cell, scale)
    elif isinstance(cell, int | float) and not isinstance(cell, bool):
        value = _scaled(cell, scale)
    else:
        raise ValueError(
            f"{as_text(cell)!r} is not a number; the spreadsheet may have turned it into a date. "
            "Format the cell as a number and type it again"
        )
    if not math.isfinite(value):
        raise ValueError(f"{cell!r} is not a number. Write one such as 1234.5")
    if not minimum <= value <= maximum:
        raise ValueError(_out_of_range(as_text(cell), value, minimum, maximum))
    return value + 0.0


def _scaled(value: float, scale: float) -> float:
    return float(value) if scale == 1 else tidy(value * scale)


def _column_scale(row: Row, column: str, maximum: float) -> float:
    origin = row.origin
    if maximum == 1 and column not in row.table.targets and column in origin.units:
        return origin.units[column].size if origin.units[column].kind == SHARE else 1
    return origin.scales.get(column, 1)


def _typed(row: Row, column: str, cell: str, scale: float, bounds: tuple[float, float]) -> float:
    text = cell.removeprefix("±").lstrip() if "error" in column or "uncertainty" in column else cell
    if (
        bounds[0] < 0
        and text.endswith((")", "-"))
        and (negative := _ACCOUNTANTS_MINUS.fullmatch(text))
    ):
        text = f"-{negative[1] or negative[2]}"
    if not (readings := number_readings(text)):
        text, words = split_unit(text)
        own_scale = _scale_of_words(row, column, words, bounds[1]) if words else None
        if own_scale is None or not (readings := number_readings(text)):
            raise ValueError(f"{cell!r} is not a number. Write one such as 1234.5")
        scale = own_scale
    if len(readings) == 1:
        return _scaled(next(iter(readings.values())), scale)
    settled = None if column in _COORDINATES else row.table.number_style.settle(text, readings)
    possible = [value for value in readings.values() if bounds[0] <= value * scale <= bounds[1]]
    if settled is None and len(possible) == 2:
        settled = row.table.number_style.settle(text, readings)
        if settled is None:
            raise ValueError(ambiguity(cell, readings))
    return _scaled((possible or [*readings.values()])[0] if settled is None else settled, scale)


def _scale_of_words(row: Row, column: str, words: str, maximum: float) -> float | None:
    """Return the factor of the words after a number; None if they are no unit of the column."""
    unit, target = parse_unit(words), row.table.targets.get(column)
    if target:
        return unit.scale_to(target) if unit else None
    if unit and unit.kind == SHARE and maximum == 1:
        return unit.size
    return 1 if phrases("fillers", column.rpartition("_")[2]).has(*words_of(words)) else None


def _formatted(row: Row, column: str, cell: Formatted, scale: float) -> float:
    """Read a number as it is shown, but leave hectares that are only shown in thousands."""
    target, unit = row.table.targets.get(column), parse_unit(cell.unit)
    if target is None:
        return float(cell) if unit else _scaled(cell, scale)
    if unit is None:
        return _scaled(cell, scale * (cell.factor if scale > 1 else 1))
    own_scale = unit.scale_to(target)
    if own_scale is None and unit.yearly().kind == target.kind:
        own_scale = unit.yearly().scale_to(target) if column in row.origin.units else None
    is_contradicted = column in row.origin.in_heading and not any(
        math.isclose(scale, (own_scale or 0) * factor) for factor in (1, cell.factor)
    )
    if own_scale is None or is_contradicted:
        raise ValueError(
            f"its number format says {cell.unit}, which does not fit the heading. Correct one"
        )
    return _scaled(cell, own_scale * cell.factor)


def _out_of_range(shown: str, value: float, minimum: float, maximum: float) -> str:
    if value < 0 <= minimum:
        return f"{shown!r} is negative. Write a number of {minimum:,.10g} or more"
    if value < minimum:
        return f"{shown!r} is too small. Write a number of {minimum:.10g} or more"
    return f"{shown!r} is too large. Check its unit, and write a number up to {maximum:.10g}"
