"""One start of ``peatwatch label``: the run as it is now, its tasks, and the step at work."""

import re
import threading
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from flask import current_app

from peatwatch.errors import InputError, PeatwatchError
from peatwatch.imagery.run import Run, open_run
from peatwatch.labelling.basemaps import Imagery, open_layers
from peatwatch.labelling.points import check_year, find_sample
from peatwatch.labelling.tasks import DrawnTask, Labelling, OwnSampleTask, Task
from peatwatch.labelling.training import TrainingTask
from peatwatch.labelling.workflow import Step, Work, WorkflowState
from peatwatch.runs.folder import finish_publishing
from peatwatch.runs.layout import MANIFEST
from peatwatch.sampling.design import FOLDER, read_design
from peatwatch.sampling.sample import Plan, current_design, plan_sample


class Busy(PeatwatchError):
    """A step is changing the run, which cannot be read meanwhile."""


class _Opened:
    """What is slow to find, and holds until the run or one of its samples changes."""

    def __init__(self, folder: Path, given: Path | str | None, year: int | None) -> None:
        self.stamp = _stamp(folder)
        self.run, self._given, self._year = open_run(folder), given, year
        self._plans: dict[float | None, Plan] = {}

    @cached_property
    def permanent(self) -> DrawnTask | None:
        design = current_design(self.run)
        return DrawnTask(self.run, design) if design else None

    @cached_property
    def new_land(self) -> Plan | None:
        """A sample that cannot be extended holds up no other step. The Sample step says why."""
        with suppress(InputError):
            if self.permanent and (plan := self.plan(None)).unsampled_ha and plan.points:
                return plan
        return None

    @cached_property
    def given(self) -> Task | None:
        return None if self._given is None else _sample_task(self.run, self._given, self._year)

    @cached_property
    def training(self) -> TrainingTask:
        return TrainingTask(self.run, self._year, shows_map=self.permanent is None)

    def plan(self, precision_percent: float | None) -> Plan:
        if precision_percent not in self._plans:
            self._plans[precision_percent] = plan_sample(self.run.folder, precision_percent)
        return self._plans[precision_percent]


class LabellingSession:
    """With ``sample`` it does that one job. Without, it leads through every step.

    What can be wrong with the input is found here, before a page is served. Hold ``turn`` to use
    it from a request.
    """

    def __init__(
        self, folder: Path, sample: Path | str | None, year: int | None, imagery: Imagery
    ) -> None:
        self.folder, self.sample, self.year = folder, sample, year
        self.turn, self.finished = threading.RLock(), threading.Event()
        self.work: Work | None = None
        self._has_moved_on = False
        finish_publishing(folder)
        self._last = _Opened(folder, sample, year)
        if not self.is_guided:
            self.task("answer").answers()
        elif self.first_step() == "label":
            self.task("label")
        self.layers = open_layers(imagery, self.run)

    @property
    def is_guided(self) -> bool:
        return self.sample is None

    @property
    def is_working(self) -> bool:
        return self.work is not None and self.work.is_running

    @property
    def run(self) -> Run:
        return self._opened.run

    def standing(self) -> WorkflowState:
        opened = self._opened
        return WorkflowState(opened.run, opened.permanent, opened.new_land)

    def first_step(self) -> Step:
        """``--year`` chooses training points, so it opens the page at them."""
        return "label" if self.year and not self._has_moved_on else self.standing().step

    def plan(self, precision_percent: float | None) -> Plan:
        return self._opened.plan(precision_percent)

    def task(self, step: str | None = None) -> Task:
        opened = self._opened
        if opened.given:
            return opened.given
        if step != "answer":
            return opened.training
        if opened.permanent is None:
            raise InputError("The run has no reference sample. Load the page again, and draw one.")
        return opened.permanent

    def start(self, step: Step, precision_percent: float | None) -> None:
        self.work = Work(step, self.standing(), precision_percent)
        self.work.start()
        self._has_moved_on = True

    def take_ended_work(self) -> Work | None:
        """Its failure or its notices are told once, on the next page."""
        ended, self.work = self.work, None
        return ended

    def close(self) -> None:
        for layer in self.layers:
            layer.close()
        if self.work:
            self.work.stop()

    def outcome(self) -> Labelling:
        """The counts of the given sample, or else those of the training labels."""
        if task := self._opened.given:
            return task.progress(task.answers())
        standing = self.standing()
        remaining = standing.remaining if standing.sample else None
        return replace(standing.labels, step=standing.step, remaining=remaining)

    @property
    def _opened(self) -> _Opened:
        if self.is_working:
            raise Busy("A step is at work on this run. Load the page again to follow it.")
        if self._last.stamp != _stamp(self.folder):
            finish_publishing(self.folder)
            self._last = _Opened(self.folder, self.sample, self.year)
        return self._last


def current_session() -> LabellingSession:
    return current_app.config["SITTING"]


def _sample_task(run: Run, sample: Path | str, year: int | None) -> Task:
    """``samples/NAME-for-YEAR.csv`` lists the points of the sample NAME for a later year."""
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
    return DrawnTask(run, design, year or design.year)


def _stamp(folder: Path) -> list[tuple[str, int, int]]:
    stamps = []
    for path in (folder / MANIFEST, *sorted((folder / FOLDER).glob("*.json"))):
        with suppress(OSError):
            stamps.append((path.name, path.stat().st_mtime_ns, path.stat().st_size))
    return stamps
