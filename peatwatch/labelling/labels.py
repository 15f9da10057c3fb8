"""The CSV of answers. It is the only record, so every change reads it, edits it and replaces it.

That happens under a lock, which lets several pages and servers share one file. Rows and columns
that a user has added stay as they are.
"""

import datetime as dt
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

from filelock import FileLock

from peatwatch.domain.class_names import find_class
from peatwatch.domain.labels import read_degrees, row_year
from peatwatch.domain.legend import LandCover
from peatwatch.errors import InputError, OutputError, PeatwatchError
from peatwatch.files.storing import write_bytes
from peatwatch.files.tables.columns import Column
from peatwatch.files.tables.reader import read_table
from peatwatch.files.tables.rows import Row
from peatwatch.files.tables.writer import csv_bytes
from peatwatch.labelling.points import LabellingPoint, id_key

FORMAT_VERSION = 2
COLUMNS = (
    *("point_id", "site", "longitude", "latitude", "year", "baseline_year"),
    *("class", "baseline_class", "status", "answered_utc", "format_version"),
)
# Version 2 adds these, and several rows for one point. A file that needs neither stays version 1.
MARKS = ("doubt", "baseline_doubt", "repeat")
_YES = "yes"
_REQUIRED = ("longitude", "latitude", "class")
_LOCK_WAIT_S = 10


class Conflict(PeatwatchError):
    """The point's answer in the file is not what the page took it to be."""


@dataclass(frozen=True)
class LabelRow:
    """One row. The classes stay text, since a user may have typed names of their own."""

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
    has_doubt: bool = False
    has_baseline_doubt: bool = False
    is_repeat: bool = False
    extras: Mapping[str, str] = field(default_factory=dict)

    @property
    def is_labelled(self) -> bool:
        return bool(self.cover and (self.baseline_cover or self.baseline_year is None))

    @property
    def is_settled(self) -> bool:
        return self.is_labelled or self.is_skipped

    @property
    def status(self) -> str:
        return "labelled" if self.is_labelled else "skipped" if self.is_skipped else "open"

    @property
    def steps(self) -> list[str]:
        """What can be undone, the latest last."""
        given = [self.baseline_cover, self.cover, "skip" if self.is_skipped else ""]
        return [step for step in given if step]

    @property
    def marks(self) -> tuple[bool, bool, bool]:
        return self.has_doubt, self.has_baseline_doubt, self.is_repeat

    def class_in(self, year: int) -> str:
        return self.baseline_cover if year == self.baseline_year else self.cover

    def with_class(self, year: int | None, name: str, has_doubt: bool = False) -> "LabelRow":
        if year is not None and year == self.baseline_year:
            return replace(self, baseline_cover=name, has_baseline_doubt=has_doubt)
        return replace(self, cover=name, has_doubt=has_doubt)

    def cells(self) -> list[object]:
        place = (self.point_id, self.site, self.longitude, self.latitude)
        classes = (self.year, self.baseline_year, self.cover, self.baseline_cover)
        return [*place, *classes, self.status, self.answered_utc]


def known_class(text: str) -> LandCover | None:
    """None also for a name that only the user's own mapping explains."""
    try:
        return find_class(text)
    except InputError:
        return None


def find(answers: Sequence[LabelRow], point: LabellingPoint) -> LabelRow | None:
    """A point has a row for each year in which it was asked, and one more if it was asked twice."""
    key = id_key(point.id)
    alike = (a for a in answers if a.year in (None, point.year) and a.is_repeat == point.is_repeat)
    return next((answer for answer in alike if id_key(answer.point_id) == key), None)


def table_bytes(answers: Sequence[LabelRow], extra_columns: Sequence[str] = ()) -> bytes:
    rows_of = Counter(id_key(answer.point_id) for answer in answers if answer.point_id)
    marks = MARKS if any(any(answer.marks) for answer in answers) else ()

    def cells(answer: LabelRow) -> list[object]:
        version = 2 if any(answer.marks) or rows_of[id_key(answer.point_id)] > 1 else 1
        marked = [_YES if mark else "" for mark in answer.marks if marks]
        return [*answer.cells(), version, *marked, *map(answer.extras.get, extra_columns)]

    return csv_bytes([*COLUMNS, *marks, *extra_columns], [cells(answer) for answer in answers])


class LabelsCsv:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._extra_columns: list[str] = []
        self._last: tuple[bytes, list[LabelRow]] = (b"", [])

    def read(self) -> list[LabelRow]:
        with self._locked():
            return self._load()

    def record(
        self, point: LabellingPoint, year: int, cover: LandCover | None, has_doubt: bool = False
    ) -> None:
        """Save one year's class, or with None a skip. An answer that is there is never replaced."""
        with self._editing() as answers:
            old = find(answers, point)
            place = (point.id, point.site, point.longitude, point.latitude)
            new = old or LabelRow(
                *place, point.year, point.baseline_year, is_repeat=point.is_repeat
            )
            if new.class_in(year):
                raise Conflict
            if cover:
                new = new.with_class(year, cover.label, has_doubt)
            now = dt.datetime.now(dt.UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
            if old:
                answers.remove(old)
            answers.append(replace(new, is_skipped=cover is None, answered_utc=now))

    def undo(self, point: LabellingPoint, step: str) -> None:
        """Take back a point's latest step, if it is still ``step``."""
        with self._editing() as answers:
            old = find(answers, point)
            if old is None or old.steps[-1:] != [step]:
                raise Conflict
            if old.is_skipped:
                new = replace(old, is_skipped=False)
            else:
                new = old.with_class(old.year if old.cover else old.baseline_year, "")
            at = answers.index(old)
            answers[at : at + 1] = [new] if new.steps or new.extras else []

    @contextmanager
    def _editing(self) -> Iterator[list[LabelRow]]:
        with self._locked():
            answers = self._load()
            yield answers
            content = table_bytes(answers, self._extra_columns)
            write_bytes(self.path, content)
            self._last = (content, answers)

    @contextmanager
    def _locked(self) -> Iterator[None]:
        """Reading locks too: Windows cannot replace a file that is being read."""
        try:
            self.path.parent.mkdir(exist_ok=True)
            with FileLock(self.path.with_name(f".{self.path.stem}.lock"), timeout=_LOCK_WAIT_S):
                yield
        except OSError as error:
            raise OutputError(
                f"{self.path} cannot be written ({error.strerror or 'it is in use'}). Close it if "
                "it is open in another program, and check the folder and the free space."
            ) from error

    def _load(self) -> list[LabelRow]:
        content = self.path.read_bytes() if self.path.exists() else b""
        if not content.strip():
            return []
        if content != self._last[0]:
            columns = [Column(name, required=name in _REQUIRED) for name in (*COLUMNS, *MARKS)]
            table = read_table(self.path, columns, keep_totals=True, allow_empty=True)
            self._last = (content, [_answer(row) for row in table])
            self._extra_columns = table.extra_columns
        return list(self._last[1])


def _answer(row: Row) -> LabelRow:
    if row.has("format_version") and (version := row.integer("format_version")) > FORMAT_VERSION:
        problem = f"it is version {version}, and this Peatwatch reads up to {FORMAT_VERSION}"
        raise row.error("format_version", f"{problem}. Install a newer Peatwatch")
    _check_nothing_is_lost(row)
    answer = LabelRow(
        point_id=row.shown("point_id"),
        site=row.shown("site"),
        longitude=read_degrees(row, "longitude"),
        latitude=read_degrees(row, "latitude"),
        year=row_year(row),
        baseline_year=row_year(row, "baseline_year"),
        cover=row.shown("class"),
        baseline_cover=row.shown("baseline_class"),
        answered_utc=row.shown("answered_utc"),
        has_doubt=_is_marked(row, "doubt"),
        has_baseline_doubt=_is_marked(row, "baseline_doubt"),
        is_repeat=_is_marked(row, "repeat"),
        extras=row.extras(),
    )
    is_skipped = row.shown("status").casefold() == "skipped" and not answer.is_labelled
    return replace(answer, is_skipped=is_skipped)


def _is_marked(row: Row, column: str) -> bool:
    mark = row.shown(column).casefold()
    if mark not in ("", "no", _YES):
        raise row.error(column, "write yes or nothing here, or rename a column of your own")
    return mark == _YES


def _check_nothing_is_lost(row: Row) -> None:
    """Added columns are kept by heading, so each needs one of its own."""
    header = row.table.header
    for name, cell in zip(header, row.cells, strict=False):
        if cell is not None and (not name or header.count(name) > 1):
            raise row.error(None, f"{str(cell)[:40]!r} has no heading of its own. Give it one")
