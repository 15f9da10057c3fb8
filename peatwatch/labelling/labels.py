"""The CSV file in which the page saves labels.

It is the only record, so every change reads it, edits it and replaces it. That happens under a
lock, which lets several pages and servers share one file. Rows and columns that a user has added
stay as they are. Versions 1 and 2 lack some of the last columns, which are read as empty.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

from filelock import FileLock

from peatwatch.domain.class_names import ClassNames
from peatwatch.domain.labels import read_degrees, row_year
from peatwatch.domain.legend import LegendClass
from peatwatch.errors import InputError, PeatwatchError
from peatwatch.files.storing import content_key, write_bytes, writing
from peatwatch.files.tables.columns import Column
from peatwatch.files.tables.reader import read_table
from peatwatch.files.tables.rows import Row
from peatwatch.files.tables.writer import csv_bytes
from peatwatch.labelling.points import LabellingPoint, id_key

FORMAT_VERSION = 3
_COLUMNS = (
    *("point_id", "site", "longitude", "latitude", "year", "baseline_year"),
    *("class", "baseline_class", "status", "answered_utc", "format_version"),
    *("doubt", "baseline_doubt", "repeat", "since"),
)
_REQUIRED = ("longitude", "latitude", "class")
_YES = "yes"
_LOCK_WAIT_S = 10


class StaleState(PeatwatchError):
    """The labels or the run are no longer what the page took them to be."""


@dataclass(frozen=True)
class LabelRow:
    """One point's labels for one year, and for the baseline year if that was asked.

    The classes stay text, since a user may have typed names of their own. ``since`` is the first
    year of the point's wet or dry state: the baseline year if that never changed, and None if it
    was not asked.
    """

    point_id: str
    site: str
    longitude: float
    latitude: float
    year: int | None
    baseline_year: int | None = None
    cover: str = ""
    baseline_cover: str = ""
    is_skipped: bool = False
    answered_utc: str = ""
    is_unsure: bool = False
    is_baseline_unsure: bool = False
    is_repeat: bool = False
    since: int | None = None
    extras: Mapping[str, str] = field(default_factory=dict)

    @property
    def is_labelled(self) -> bool:
        """Whether every year that was asked has a class."""
        return bool(self.cover and (self.baseline_cover or self.baseline_year is None))

    @property
    def is_settled(self) -> bool:
        """Whether it needs nothing more: it is labelled or skipped."""
        return self.is_labelled or self.is_skipped

    @property
    def status(self) -> str:
        """The cell of the column ``status``."""
        return "labelled" if self.is_labelled else "skipped" if self.is_skipped else "open"

    @property
    def entries(self) -> list[str]:
        """The classes and the skip that can be undone, the latest last."""
        given = [self.baseline_cover, self.cover, "skip" if self.is_skipped else ""]
        return [entry for entry in given if entry]

    def class_in(self, year: int) -> str:
        """Return the class given for a year, or ""."""
        return self.baseline_cover if year == self.baseline_year else self.cover

    def with_class(self, year: int | None, name: str, is_unsure: bool = False) -> "LabelRow":
        """Return the row with one year's class set, which voids its ``since``."""
        if year is not None and year == self.baseline_year:
            return replace(self, baseline_cover=name, is_baseline_unsure=is_unsure, since=None)
        return replace(self, cover=name, is_unsure=is_unsure, since=None)

    def emptied(self) -> "LabelRow":
        """Return the row without its labels."""
        blank = self.with_class(self.baseline_year, "").with_class(self.year, "")
        return replace(blank, is_skipped=False)

    def cells(self) -> list[object]:
        """Return its cells, in the order of the columns."""
        place = (self.point_id, self.site, self.longitude, self.latitude)
        classes = (self.year, self.baseline_year, self.cover, self.baseline_cover)
        marks = (self.is_unsure, self.is_baseline_unsure, self.is_repeat)
        record = (self.status, self.answered_utc, FORMAT_VERSION)
        return [*place, *classes, *record, *(_YES if mark else "" for mark in marks), self.since]


@dataclass(frozen=True)
class Edit:
    """A point's rows before and after one action. Those of its repeat are apart."""

    point_id: str
    is_repeat: bool
    before: tuple[LabelRow, ...]
    after: tuple[LabelRow, ...]

    @property
    def row(self) -> LabelRow:
        """The row that the action was about: that of the latest year which it changed."""
        changed = (row for row in self.after if row not in self.before)
        return max(changed, key=lambda row: row.year or 0)

    def reversed(self) -> "Edit":
        """Return the edit that takes this one back."""
        return replace(self, before=self.after, after=self.before)


class LabelsCsv:
    """A labels file, which other pages and programs may change at any time."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._extra_columns: list[str] = []
        self._last: tuple[bytes, list[LabelRow]] = (b"", [])

    def read(self) -> list[LabelRow]:
        """Return its rows; none if the file does not exist."""
        with self._locked():
            return self._load()

    def apply(self, edit: Edit) -> None:
        """Replace a point's rows, provided that they are still those that the edit starts from."""
        with self._editing() as rows:
            present = rows_of(rows, edit.point_id, edit.is_repeat, with_empty=True)
            if stamp_of(present) != stamp_of(edit.before):
                raise StaleState
            stamps = {stamp_of([row]) for row in present} & {stamp_of([row]) for row in edit.after}
            wanted = {row.year: row for row in edit.after if stamp_of([row]) not in stamps}
            for old in (row for row in present if stamp_of([row]) not in stamps):
                new = replace(wanted.pop(old.year, old.emptied()), extras=old.extras)
                at = rows.index(old)
                if new.answered_utc > old.answered_utc:  # the file is in the order of labelling
                    rows.append(new)
                    del rows[at]
                else:
                    rows[at : at + 1] = [new] if new.entries or new.extras else []
            rows += wanted.values()

    @contextmanager
    def _editing(self) -> Iterator[list[LabelRow]]:
        with self._locked():
            rows = self._load()
            yield rows
            content = table_bytes(rows, self._extra_columns)
            write_bytes(self.path, content)
            self._last = (content, rows)

    @contextmanager
    def _locked(self) -> Iterator[None]:
        """Lock the file. Reading locks too: Windows cannot replace a file that is being read."""
        with writing(self.path):
            self.path.parent.mkdir(exist_ok=True)
            with FileLock(self.path.with_name(f".{self.path.stem}.lock"), timeout=_LOCK_WAIT_S):
                yield

    def _load(self) -> list[LabelRow]:
        content = self.path.read_bytes() if self.path.exists() else b""
        if not content.strip():
            return []
        if content != self._last[0]:
            columns = [Column(name, required=name in _REQUIRED) for name in _COLUMNS]
            table = read_table(self.path, columns, keep_totals=True, allow_empty=True)
            self._last = (content, [_read_row(row) for row in table])
            self._extra_columns = table.extra_columns
        return list(self._last[1])


def find_row(rows: Sequence[LabelRow], point: LabellingPoint) -> LabelRow | None:
    """Return a point's row. It has one for each year, and one more if it was asked twice."""
    key = id_key(point.id)
    alike = (r for r in rows if r.year in (None, point.year) and r.is_repeat == point.is_repeat)
    return next((row for row in alike if id_key(row.point_id) == key), None)


def rows_of(
    rows: Sequence[LabelRow], point_id: str, is_repeat: bool, with_empty: bool = False
) -> tuple[LabelRow, ...]:
    """Return a point's rows of all years, or those of its repeat."""
    key = id_key(point_id)
    alike = (row for row in rows if row.is_repeat == is_repeat and id_key(row.point_id) == key)
    return tuple(row for row in alike if with_empty or row.entries)


def given_with(row: LabelRow, rows: Sequence[LabelRow]) -> list[LabelRow]:
    """Return those of a point's rows that one answer wrote with ``row``, for the years between."""
    if not (row.cover and row.answered_utc):
        return []
    at_once = (each for each in rows if each.answered_utc == row.answered_utc)
    return [
        each for each in at_once if (each.year or 0) < (row.year or 0) and not each.baseline_year
    ]


def stamp_of(rows: Sequence[LabelRow]) -> str:
    """Return a key that changes with every action on some rows, but not when Excel saves them."""
    facts = (
        (r.year, r.entries, r.since, r.is_unsure, r.is_baseline_unsure, r.answered_utc)
        for r in rows
        if r.entries
    )
    return content_key(sorted(map(repr, facts)))


def known_class(names: ClassNames, text: str) -> LegendClass | None:
    """Return the class that a text names. None also for a name that needs ``--mapping``."""
    try:
        return names.find(text)
    except InputError:
        return None


def table_bytes(rows: Sequence[LabelRow], extra_columns: Sequence[str] = ()) -> bytes:
    """Return the content of a labels file, with the user's own columns last."""
    cells = [[*row.cells(), *map(row.extras.get, extra_columns)] for row in rows]
    return csv_bytes([*_COLUMNS, *extra_columns], cells)


def _read_row(row: Row) -> LabelRow:
    if row.has("format_version") and (version := row.integer("format_version")) > FORMAT_VERSION:
        problem = f"it is version {version}, and this Peatwatch reads up to {FORMAT_VERSION}"
        raise row.error("format_version", f"{problem}. Install a newer Peatwatch")
    _check_nothing_is_lost(row)
    label = LabelRow(
        point_id=row.shown("point_id"),
        site=row.shown("site"),
        longitude=read_degrees(row, "longitude"),
        latitude=read_degrees(row, "latitude"),
        year=row_year(row),
        baseline_year=row_year(row, "baseline_year"),
        cover=row.shown("class"),
        baseline_cover=row.shown("baseline_class"),
        answered_utc=row.shown("answered_utc"),
        is_unsure=_is_marked(row, "doubt"),
        is_baseline_unsure=_is_marked(row, "baseline_doubt"),
        is_repeat=_is_marked(row, "repeat"),
        since=row_year(row, "since"),
        extras=row.extras(),
    )
    is_skipped = row.shown("status").casefold() == "skipped" and not label.is_labelled
    return replace(label, is_skipped=is_skipped)


def _is_marked(row: Row, column: str) -> bool:
    mark = row.shown(column).casefold()
    if mark not in ("", "no", _YES):
        raise row.error(column, "write yes or nothing here, or rename a column of your own")
    return mark == _YES


def _check_nothing_is_lost(row: Row) -> None:
    """Refuse a cell without a heading of its own, as added columns are kept by heading."""
    header = row.table.header
    for name, cell in zip(header, row.cells, strict=False):
        if cell is not None and (not name or header.count(name) > 1):
            raise row.error(None, f"{str(cell)[:40]!r} has no heading of its own. Give it one")
