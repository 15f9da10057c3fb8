"""What the page's actions do to a point's rows, and the journal by which they are undone."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from peatwatch.files.storing import content_key
from peatwatch.labelling.labels import (
    Edit,
    LabelRow,
    LabelsCsv,
    StaleState,
    find_row,
    given_with,
    rows_of,
    stamp_of,
)
from peatwatch.labelling.points import LabellingPoint, id_key


@dataclass(frozen=True)
class Answer:
    """The class names that one action gives a point, by year. With none it is a skip."""

    classes: Mapping[int, str] = field(default_factory=dict)
    since: int | None = None
    is_unsure: bool = False


def now_utc() -> str:
    """Return the time, to the microsecond, so that no two actions leave the same rows."""
    return dt.datetime.now(dt.UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")


def record(file: LabelsCsv, point: LabellingPoint, answer: Answer, seen: str) -> Edit:
    """Save an answer, if the point's rows still have the stamp that the page has ``seen``."""
    before = rows_of(file.read(), point.id, point.is_repeat)
    if stamp_of(before) != seen:
        raise StaleState
    edit = Edit(point.id, point.is_repeat, before, _answered(before, point, answer))
    file.apply(edit)
    return edit


def _answered(
    before: Sequence[LabelRow], point: LabellingPoint, answer: Answer
) -> tuple[LabelRow, ...]:
    """Return a point's rows after an answer, which replaces whatever followed from an old one."""
    place, time = (point.id, point.site, point.longitude, point.latitude), now_utc()
    blank = LabelRow(*place, point.year, point.baseline_year, is_repeat=point.is_repeat)
    old = find_row(before, point)
    own = replace((old or blank).with_class(point.year, ""), answered_utc=time)
    own, between = replace(own, is_skipped=not answer.classes), []
    for year, name in sorted(answer.classes.items()):
        if year in point.years:
            own = own.with_class(year, name, answer.is_unsure)
        else:
            row = next((each for each in before if each.year == year), None)
            row = row or replace(blank, year=year, baseline_year=None)
            row = row.with_class(year, name, answer.is_unsure)
            between.append(replace(row, is_skipped=False, answered_utc=time))
    gone = [old, *given_with(old, before)] if old else []
    kept = [row for row in before if row not in gone and row.year not in answer.classes]
    return (*kept, *between, replace(own, since=answer.since))


def earlier_edits(rows: Sequence[LabelRow], open_rows: Sequence[LabelRow]) -> list[Edit]:
    """Return the edits that would have made ``open_rows`` of a file, the latest last."""
    states: dict[tuple[str, bool], list[LabelRow]] = defaultdict(list)
    begun: dict[tuple[str, bool], list[LabelRow]] = defaultdict(list)
    for group, members in ((states, rows), (begun, open_rows)):
        for row in members:
            if row.entries:
                group[id_key(row.point_id), row.is_repeat].append(row)
    timed = [pair for key in begun for pair in _peeled(tuple(states[key]), begun[key])]
    timed.reverse()  # the entries of one row share its time
    return [edit for _, edit in sorted(timed, key=lambda pair: pair[0])]


def _peeled(state: tuple[LabelRow, ...], begun: Sequence[LabelRow]) -> Iterator[tuple[str, Edit]]:
    """Take a point's rows apart, one entry at a time and the latest first."""
    for row in sorted(begun, key=lambda each: (each.answered_utc, each.year or 0), reverse=True):
        while row.answered_utc and row in state:
            if row.is_skipped:
                less = replace(row, is_skipped=False)
            else:
                less = row.with_class(row.year if row.cover else row.baseline_year, "")
            gone = [row, *given_with(row, state)]
            before = (*(each for each in state if each not in gone), *[less][: bool(less.entries)])
            yield row.answered_utc, Edit(row.point_id, row.is_repeat, before, state)
            state, row = before, less


class Journal:
    """The edits that pages may undo and redo, each under a name of its own."""

    def __init__(self) -> None:
        self.started_utc = now_utc()
        self._edits: dict[tuple[Path, str], Edit] = {}

    def add(self, file: LabelsCsv, edit: Edit) -> str:
        """Keep an edit, and return its name."""
        name = content_key(edit.point_id, edit.is_repeat, *map(stamp_of, (edit.before, edit.after)))
        self._edits[file.path, name] = edit
        return name

    def edit(self, file: LabelsCsv, name: str) -> Edit:
        """Return the edit of a name."""
        if (file.path, name) not in self._edits:
            raise StaleState
        return self._edits[file.path, name]
