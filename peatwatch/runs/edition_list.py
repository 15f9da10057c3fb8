"""A run's editions, and what changed from one to another."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from typing_extensions import TypedDict

from peatwatch.errors import InputError
from peatwatch.files.calls import AnyPath, public_call, short_repr
from peatwatch.messages import Notice, StoredNotice, some_of
from peatwatch.runs import changes, editions, layout
from peatwatch.runs.folder import finish_publishing
from peatwatch.runs.layout import edition_folder, edition_numbers, run_of_edition
from peatwatch.runs.reader import StoredRun
from peatwatch.runs.records.manifest import Reason, YearFigure


class Edition(TypedDict):
    """One published result. ``headline`` is the latest year's figure, unless that is missing."""

    edition: int
    is_current: bool
    folder: str
    published: str
    version: str
    trust: str
    simulated: bool
    years: list[int]
    sites: int
    headline: YearFigure | None
    figures: list[YearFigure]


class YearChange(TypedDict):
    """One year's figure in two editions; None where an edition does not state it."""

    year: int
    before: YearFigure | None
    after: YearFigure | None


class WordedReason(Reason):
    """A reason for a change, with its English text."""

    text: str


class EditionChange(TypedDict):
    """What changed from one edition to another, and why."""

    from_edition: int
    to_edition: int
    causes: list[str]
    reasons: list[WordedReason]
    figures: list[YearChange]


class EditionsRecord(TypedDict):
    """The JSON of ``peatwatch editions``."""

    run: str
    editions: list[Edition]
    changes: list[EditionChange]
    warnings: list[str]
    notices: list[StoredNotice]


@dataclass(frozen=True)
class Editions:
    """A run's ``editions``, oldest first, and the ``changes`` between them.

    An edition that cannot be read is left out, and named in ``notices``.
    """

    folder: Path
    editions: list[Edition]
    changes: list[EditionChange]
    notices: tuple[Notice, ...]

    __repr__ = short_repr("folder editions changes notices")

    def to_dict(self) -> EditionsRecord:
        """Return what ``--json`` prints."""
        return {
            "run": str(self.folder),
            "editions": self.editions,
            "changes": self.changes,
            "warnings": [str(notice) for notice in self.notices],
            "notices": [notice.to_dict() for notice in self.notices],
        }


@public_call()
def list_editions(run: AnyPath, *, between: Sequence[int] | None = None) -> Editions:
    """List every result that a run has published, and what changed from each to the next and why.

    Args:
        run: The run's folder. Its own result is the last edition.
        between: The numbers of two editions, to compare those two alone.

    Returns:
        The editions, and the changes between them.
    """
    folder = run_of_edition(Path(run)) or Path(run)
    opened, faults = _open_each(folder)
    for number in between or ():
        if number not in opened:
            unknown = f"{folder} has no edition {number}. It has: {some_of(opened, 30)}."
            raise faults.get(number, InputError(unknown))
    if between is not None and len(set(between)) != 2:
        raise InputError("Give two different editions to compare.")
    return Editions(
        folder,
        [_described(number, each, each.folder == folder) for number, each in opened.items()],
        [_change(opened, *pair) for pair in pairwise(between or opened)],
        tuple(
            Notice("editions.unreadable", {"edition": number, "cause": _cause(fault)})
            for number, fault in faults.items()
        ),
    )


def _open_each(folder: Path) -> tuple[dict[int, StoredRun], dict[int, InputError]]:
    finish_publishing(folder)
    folders = {n: edition_folder(folder, n) for n in edition_numbers(folder)}
    folders[editions.current_number(folder)] = folder
    opened, faults = {}, {}
    for number, path in folders.items():
        try:
            run = StoredRun.open(path)
            run.path(layout.BOUNDARIES)
            opened[number] = run
        except InputError as error:
            if len(folders) == 1:
                raise
            faults[number] = error
    return opened, faults


def _cause(fault: InputError) -> str:
    """Return an error's text without the remedy, which is for a run and not for an edition."""
    return str(fault).partition(" Restore it")[0].partition(" StoredRun `")[0]


def _described(number: int, run: StoredRun, is_current: bool) -> Edition:
    figures = changes.year_figures(run.summary)
    return Edition(
        edition=number,
        is_current=is_current,
        folder=str(run.folder),
        published=run.manifest["edition"]["published"],
        version=run.manifest["edition"]["version"],
        trust=run.summary["trust"],
        simulated=run.summary["simulated"],
        years=run.years,
        sites=len(run.listed_sites),
        headline=next((each for each in figures if each["year"] == run.years[-1]), None),
        figures=figures,
    )


def _change(opened: dict[int, StoredRun], first: int, second: int) -> EditionChange:
    before, after = (
        {figure["year"]: figure for figure in changes.year_figures(opened[number].summary)}
        for number in (first, second)
    )
    reasons = changes.reasons(opened[first], opened[second])
    return EditionChange(
        from_edition=first,
        to_edition=second,
        causes=list(dict.fromkeys(reason["cause"] for reason in reasons)),
        reasons=[
            WordedReason(**each, text=Notice.from_dict(each["notice"]).text()) for each in reasons
        ],
        figures=[
            YearChange(year=year, before=before.get(year), after=after.get(year))
            for year in sorted(before | after)
            if year not in before or not changes.is_same_figure(before[year], after.get(year))
        ],
    )
