"""Verify a run: files -> hectares from the maps -> tonnes from the hectares -> the run again."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Literal, cast

from jinja2 import TemplateError
from rasterio.errors import RasterioError
from typing_extensions import TypedDict

from peatwatch.errors import InputError, PeatwatchError
from peatwatch.files.calls import AnyPath, public_call, short_repr
from peatwatch.imagery.run import Run
from peatwatch.messages import Notice, StoredNotice, some_of
from peatwatch.progress import Progress, silent
from peatwatch.runs import layout
from peatwatch.runs.reader import home_of, read_record, read_run_json
from peatwatch.runs.records.manifest import Manifest
from peatwatch.runs.records.summary import Summary
from peatwatch.verify.assessments import check_assessments
from peatwatch.verify.compare import Gap, difference, is_difference, other_versions
from peatwatch.verify.files import check_files, check_manifest, check_recalculations
from peatwatch.verify.hectares import check_hectares
from peatwatch.verify.reports import check_reports
from peatwatch.verify.rerun import OwnSettings, plan_rerun
from peatwatch.verify.series import check_series, has_series
from peatwatch.verify.tonnes import check_tonnes

Verdict = Literal["verified", "partly verified", "failed"]
Step = Callable[[], Iterable[Notice]]

MAX_LISTED = 200
# What a file raises when its content is not of the shape that Peatwatch wrote.
_MALFORMED = (
    InputError, RasterioError, LookupError, TypeError, ValueError, AttributeError, ArithmeticError,
    TemplateError,
)  # fmt: skip


class CheckRecord(TypedDict):
    """One check in the JSON of ``peatwatch verify``."""

    check: str
    ok: bool
    complete: bool
    count: int
    differences: list[StoredNotice]


class VerificationRecord(TypedDict):
    """The JSON of ``peatwatch verify``."""

    run: str
    ok: bool
    verdict: Verdict
    checks: list[CheckRecord]
    not_checked: list[str]
    warnings: list[str]
    notices: list[StoredNotice]


@dataclass(frozen=True)
class Check:
    """One link of the chain. ``differences`` holds the first MAX_LISTED of ``count``."""

    name: str
    count: int
    differences: tuple[Notice, ...]
    remarks: tuple[Notice, ...] = ()

    @property
    def is_complete(self) -> bool:
        """Whether all of it could be checked."""
        return not any(isinstance(remark, Gap) for remark in self.remarks)

    def to_dict(self) -> CheckRecord:
        """Return its JSON form."""
        return {
            "check": self.name,
            "ok": not self.count,
            "complete": self.is_complete,
            "count": self.count,
            "differences": [each.to_dict() for each in self.differences],
        }


@dataclass(frozen=True)
class Verification:
    """The checks that were made. ``ok`` if none of them found a difference.

    ``verdict`` also tells whether everything could be checked, and ``not_checked`` what could not.
    """

    folder: Path
    checks: tuple[Check, ...]
    notices: tuple[Notice, ...]

    __repr__ = short_repr("folder verdict checks notices")

    @property
    def ok(self) -> bool:
        """Whether no check found a difference."""
        return not any(check.count for check in self.checks)

    @property
    def not_checked(self) -> list[Notice]:
        """What could not be checked."""
        return [notice for notice in self.notices if isinstance(notice, Gap)]

    @property
    def verdict(self) -> Verdict:
        """``verified``, ``partly verified`` or ``failed``."""
        if not self.ok:
            return "failed"
        return "partly verified" if self.not_checked else "verified"

    def to_dict(self) -> VerificationRecord:
        """Return what ``--json`` prints."""
        return {
            "run": str(self.folder),
            "ok": self.ok,
            "verdict": self.verdict,
            "checks": [check.to_dict() for check in self.checks],
            "not_checked": [str(notice) for notice in self.not_checked],
            "warnings": [str(notice) for notice in self.notices],
            "notices": [notice.to_dict() for notice in self.notices],
        }


@public_call()
def verify_run(
    run: AnyPath,
    *,
    rerun: bool = False,
    scenes: Path | str | None = None,
    requester_pays: bool = False,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: Progress = silent,
) -> Verification:
    """Check a run's files against its manifest, and recompute its hectares and tonnes.

    Nothing in the folder is changed.

    Args:
        run: The folder of a run, or of one of its editions.
        rerun: Also make the maps again, in a temporary folder, from the recorded scenes.
        scenes: The folder where the run's local scenes now are.
        requester_pays: Agree that AWS bills you for the rerun. A recorded consent is never used.
        scheduler: The address of a Dask scheduler for the rerun. A recorded one is never used.
        workers: How many threads compute the rerun.
        progress: Called with a stage's name, how much of it is done, and how much there is.

    Returns:
        The checks that were made, with each difference that they found.
    """
    if not rerun and (scenes or requester_pays or scheduler or workers):
        raise InputError("--scenes, --requester-pays, --scheduler and --workers need --rerun.")
    folder, notices = Path(run), list[Notice]()
    manifest = cast(Manifest, read_run_json(folder, layout.MANIFEST))
    opened = Run(folder, home_of(folder), manifest, _summary(folder))
    named = _check("files", partial(check_manifest, opened))
    if named.count:  # nothing that such a manifest names is opened
        return Verification(folder, (named,), ())
    repeat = None
    if rerun:
        given = OwnSettings(requester_pays=requester_pays, scheduler=scheduler, workers=workers)
        repeat = plan_rerun(opened, Path(scenes) if scenes else None, given)

    checks = []
    for name, step in _steps(opened).items():
        progress(f"Checking the {name}", 0, 1)
        checks.append(_check(name, step))
        progress(f"Checking the {name}", 1, 1)
    if repeat:
        with repeat.made(progress) as again:
            checks.append(_check("rerun", partial(repeat.compare, again, notices)))
    remarks = chain.from_iterable(check.remarks for check in checks)
    notices += {str(remark): remark for remark in remarks}.values()
    if (other := other_versions(manifest)) and any(check.count for check in checks[1:]):
        notices.append(Notice("verify.other_versions", {"versions": some_of(other, 10)}))
    return Verification(folder, tuple(checks), tuple(notices))


def _steps(run: Run) -> dict[str, Step]:
    """Return the checks that apply to this run, in order."""
    is_assessed = layout.ASSESSMENT in run.manifest["outputs"] or run.summary.get("assessments")
    has_editions = run.manifest["replaces"] or (run.home / layout.EDITIONS).is_dir()
    checks = {
        "files": check_files,
        "hectares": check_hectares,
        "series": check_series if has_series(run) else None,
        "assessments": check_assessments if is_assessed else None,
        "tonnes": check_tonnes,
        "recalculations": check_recalculations if has_editions else None,
        "reports": check_reports,
    }
    return {name: partial(check, run) for name, check in checks.items() if check}


def _check(name: str, step: Step) -> Check:
    said = list(_until_malformed(step))
    found = list(filter(is_difference, said))
    remarks = tuple(each for each in said if not is_difference(each))
    return Check(name, len(found), tuple(found[:MAX_LISTED]), remarks)


def _until_malformed(step: Step) -> Iterator[Notice]:
    """Run a check. One that cannot be finished has failed."""
    try:
        yield from step()
    except _MALFORMED as error:
        if isinstance(error, PeatwatchError):
            cause = str(error).partition(" Run `")[0].partition(" Restore it")[0]
            yield difference("stopped", cause=cause)
        else:
            yield difference("malformed", cause=f"{type(error).__name__}: {str(error)[:200]}")


def _summary(folder: Path) -> Summary:
    """Return the summary; empty if it is lost or damaged, which the checks then report."""
    try:
        return read_record(folder, layout.SUMMARY, Summary)
    except InputError:
        return cast(Summary, {})
