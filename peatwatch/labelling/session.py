"""One start of ``peatwatch label``: the run as it is now, its tasks, and the running step."""

import re
import threading
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from flask import current_app

from peatwatch.errors import InputError, PeatwatchError
from peatwatch.files.calls import AnyPath
from peatwatch.files.storing import content_key
from peatwatch.imagery.run import Run, open_run
from peatwatch.labelling.basemaps import ImageryOption, open_basemaps
from peatwatch.labelling.edits import Journal
from peatwatch.labelling.labels import StaleState
from peatwatch.labelling.points import check_year, find_sample
from peatwatch.labelling.tasks import (
    DrawnSampleTask,
    LabellingProgress,
    OwnSampleTask,
    Task,
    TrainingTask,
)
from peatwatch.labelling.workflow import MODELS, Step, StepCall, StepJob, WorkflowState
from peatwatch.pipeline.training import training_legend
from peatwatch.runs.folder import finish_publishing
from peatwatch.runs.layout import MANIFEST, run_of_edition
from peatwatch.sampling.design import FOLDER, read_design
from peatwatch.sampling.sample import Plan, current_design, plan_sample


class RunBusy(PeatwatchError):
    """A step is changing the run, which cannot be read meanwhile."""


class LabellingSession:
    """What the page's requests share. Hold ``lock`` to use it from one.

    With ``sample`` it labels that sample alone. Without, it leads through every step. Whatever can
    be wrong with the input is found here, before a page is served.
    """

    def __init__(
        self,
        folder: Path,
        sample: Path | str | None,
        year: int | None,
        imagery: ImageryOption,
        classes: AnyPath | None = None,
    ) -> None:
        self.folder, self.sample, self.year = folder, sample, year
        self.classes = Path(classes) if classes else None
        self.lock, self.finished = threading.RLock(), threading.Event()
        self.job: StepJob | None = None
        self._has_moved_on = False
        if run := run_of_edition(folder):
            raise InputError(
                f"{folder} is an edition, which is never changed. Give its run, {run}."
            )
        if classes and sample:
            raise InputError("A sample is labelled in the run's own legend. Leave out --classes.")
        self.journal = Journal()
        finish_publishing(folder)
        self._last = _OpenedRun(folder, sample, year, self.classes)
        if not self.is_guided:
            self.task("answer").rows()
        elif self.first_step() == "label":
            self.task("label")
        self.basemaps = open_basemaps(imagery, [site.grid for site in self.run.site_list])

    @property
    def is_guided(self) -> bool:
        """Whether it leads through every step."""
        return self.sample is None

    @property
    def is_working(self) -> bool:
        """Whether a step is running."""
        return self.job is not None and self.job.is_running

    @property
    def run(self) -> Run:
        """The run as it is now."""
        return self._opened.run

    def state(self) -> WorkflowState:
        """Return the run's workflow state."""
        opened = self._opened
        return WorkflowState(
            opened.run, opened.permanent, opened.new_land, opened.legend, self.classes
        )

    def state_key(self) -> str:
        """Return a key that changes with the run, its samples, its labels and its models."""
        files = sorted((*self.folder.glob("labels/*.csv"), *self.folder.glob(f"{MODELS}/*.npz")))
        return content_key(self._opened.stamp, _stamps(files))

    def check_is_current(self, seen: str) -> None:
        """Refuse an action from a page that shows an earlier state."""
        if seen != self.state_key():
            raise StaleState

    def first_step(self) -> Step:
        """Return the step to open at. ``--year`` chooses training points, so opens at them."""
        return "label" if self.year and not self._has_moved_on else self.state().step

    def plan(self, precision_percent: float | None) -> Plan:
        """Return the points that a precision would take. None covers new land alone."""
        return self._opened.plan(precision_percent)

    def task(self, step: str | None = None) -> Task:
        """Return the given sample's task, or else that of a step."""
        opened = self._opened
        if opened.given:
            return opened.given
        if step != "answer":
            return opened.training
        if opened.permanent is None:
            raise InputError("The run has no reference sample. Load the page again, and draw one.")
        return opened.permanent

    def start(
        self,
        step: Step,
        call: StepCall,
        precision_percent: float | None = None,
        language: str | None = None,
    ) -> None:
        """Start a step's call in the background. ``language`` is that of the page."""
        self.job = StepJob(step, call, self.state(), precision_percent, language)
        self.job.start()
        self._has_moved_on = True

    def take_ended_job(self) -> StepJob | None:
        """Return and forget the last job, so that its failure or notices are shown once."""
        ended, self.job = self.job, None
        return ended

    def close(self) -> None:
        """Close the basemaps, and stop any running step."""
        for basemap in self.basemaps:
            basemap.close()
        if self.job:
            self.job.stop()

    def progress(self) -> LabellingProgress:
        """Return the counts of the given sample, or else those of the training labels."""
        if task := self._opened.given:
            return task.progress(task.rows())
        state = self.state()
        remaining = state.remaining if state.sample else None
        return replace(state.training, step=state.step, remaining=remaining)

    @property
    def _opened(self) -> "_OpenedRun":
        if self.is_working:
            raise RunBusy("A step is running on this run. Load the page again to follow it.")
        if self._last.stamp != _stamp(self.folder):
            finish_publishing(self.folder)
            self._last = _OpenedRun(self.folder, self.sample, self.year, self.classes)
        return self._last


def current_session() -> LabellingSession:
    """Return the session of the request in hand."""
    return current_app.config["LABELLING_SESSION"]


class _OpenedRun:
    """A run with what is slow to find. It holds until the run or one of its samples changes."""

    def __init__(
        self, folder: Path, given: Path | str | None, year: int | None, classes: Path | None
    ) -> None:
        self.stamp = _stamp(folder)
        self.run, self._given, self._year = open_run(folder), given, year
        self.legend = training_legend(self.run, classes)
        self._plans: dict[float | None, Plan] = {}

    @cached_property
    def permanent(self) -> DrawnSampleTask | None:
        design = current_design(self.run)
        return DrawnSampleTask(self.run, design) if design else None

    @cached_property
    def new_land(self) -> Plan | None:
        """The plan for unsampled land. If there can be none, only the Sample step says why."""
        with suppress(InputError):
            if self.permanent and (plan := self.plan(None)).unsampled_ha and plan.points:
                return plan
        return None

    @cached_property
    def given(self) -> Task | None:
        return None if self._given is None else _sample_task(self.run, self._given, self._year)

    @cached_property
    def training(self) -> TrainingTask:
        return TrainingTask(
            self.run, self._year, shows_map=self.permanent is None, legend=self.legend
        )

    def plan(self, precision_percent: float | None) -> Plan:
        if precision_percent not in self._plans:
            self._plans[precision_percent] = plan_sample(self.run.folder, precision_percent)
        return self._plans[precision_percent]


def _sample_task(run: Run, sample: Path | str, year: int | None) -> Task:
    """Return a sample's task. ``NAME-for-YEAR.csv`` lists the points of NAME for a later year."""
    path, folder = find_sample(run, sample), run.folder / FOLDER
    if not (path.is_file() and folder.is_dir() and folder.samefile(path.parent)):
        return OwnSampleTask(run, path, year)
    name, later = path.stem, re.fullmatch(r"(.+)-for-(\d{4})", path.stem)
    if later and not (folder / f"{name}.json").is_file():
        name, year = later[1], year or int(later[2])
    if not (folder / f"{name}.json").is_file():
        return OwnSampleTask(run, path, year)
    design = read_design(folder / f"{name}.json")
    check_year(run, year or design.year, str(path))
    return DrawnSampleTask(run, design, year or design.year)


def _stamp(folder: Path) -> list[tuple[str, int, int]]:
    return _stamps([folder / MANIFEST, *sorted((folder / FOLDER).glob("*.json"))])


def _stamps(paths: list[Path]) -> list[tuple[str, int, int]]:
    stamps = []
    for path in paths:
        with suppress(OSError):
            stamps.append((path.name, path.stat().st_mtime_ns, path.stat().st_size))
    return stamps
