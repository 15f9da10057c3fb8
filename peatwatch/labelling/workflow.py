"""The steps from training points to a report: where a run stands, and the work of each step.

The state follows from the run's folder alone. A step's work is the call of a single command.
"""

import logging
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Literal, get_args

from peatwatch.classify.model import load_model
from peatwatch.classify.user_layers import find_layers
from peatwatch.domain.labels import CLASS, read_labels
from peatwatch.domain.legend import SIX_CLASSES, Legend
from peatwatch.errors import InputError, PeatwatchError
from peatwatch.files.storing import content_key, file_checksum
from peatwatch.files.tables.columns import Column
from peatwatch.imagery.run import Run
from peatwatch.labelling.labels import LabelRow
from peatwatch.labelling.points import observed_years
from peatwatch.labelling.tasks import (
    TRAINING,
    DrawnSampleTask,
    LabellingProgress,
    count_labels,
    labels_file,
)
from peatwatch.messages import Notice, StoredNotice
from peatwatch.monitor import remap_run
from peatwatch.pipeline.assessing import assess_run
from peatwatch.pipeline.training import train_model
from peatwatch.runs.records.assessment import AssessmentSummary, unsampled_sites
from peatwatch.sampling.planning import MIN_POINTS
from peatwatch.sampling.sample import Plan, needed_sample

# At "label" the user labels training points, and at "answer" reference points.
Step = Literal["label", "train", "map", "sample", "answer", "assess", "report"]
STEPS: tuple[Step, ...] = get_args(Step)
MODELS = "models"


@dataclass(frozen=True)
class WorkflowState:
    """Which steps a run has done, and which are open.

    ``sample`` asks the points of the permanent sample. ``new_land`` is what that does not cover.
    ``legend`` is that of the training points, from the file ``classes`` if there is one.
    """

    run: Run
    sample: DrawnSampleTask | None
    new_land: Plan | None
    legend: Legend
    classes: Path | None

    @property
    def step(self) -> Step:
        """The step at which to go on. A model that was left unused does not hold up a sample."""
        if self.legend != self.run.legend:
            return "map" if self.has_new_model else "label"
        if self.has_new_model and not (self.sample or self.is_assessed):
            return "map"
        if self.is_assessed:
            return "report"
        if self.sample is None:
            return "sample" if self.is_trained else "label"
        if self.new_land:
            return "sample"
        return "answer" if self.remaining else "assess"

    def is_open(self, step: Step) -> bool:
        """Return whether a step may be shown.

        The report shows the map, so it is closed while reference points await a label.
        """
        return {
            **dict.fromkeys(
                ("label", "train"), bool(self.run.manifest["composites"] or not self.run.own_maps)
            ),
            "map": self.has_new_model or self.has_local_model,
            "answer": self.sample is not None,
            "assess": self.reference is not None
            and self.reference.labelled >= (MIN_POINTS if self.remaining else 1),
            "report": self.is_assessed or not self.remaining,
        }.get(step, True)

    def is_done(self, step: Step) -> bool:
        """Return whether a step needs no more work."""
        return {
            "label": self.has_new_model or self.is_trained,
            "train": self.has_new_model or self.is_trained,
            "map": self.has_local_model and not self.has_new_model,
            "sample": self.sample is not None and not self.new_land,
            "answer": self.sample is not None and not self.remaining,
            "assess": self.is_assessed,
            "report": self.is_assessed,
        }[step]

    @cached_property
    def training(self) -> LabellingProgress:
        """The counts of the training labels."""
        return count_labels(labels_file(self.run, TRAINING).path, self._training_rows, self.legend)

    @cached_property
    def reference(self) -> LabellingProgress | None:
        """The counts of the reference labels, if there is a sample."""
        return self.sample.progress(self.sample.rows()) if self.sample else None

    @property
    def remaining(self) -> int:
        """The number of reference labels still to give."""
        return (self.reference.remaining or 0) if self.reference else 0

    @cached_property
    def new_model_path(self) -> Path:
        """The next model's file, named by its labels and by the model that it replaces."""
        return self.run.folder / MODELS / f"{self._labels_key}-{self._model_checksum[:8]}.npz"

    @cached_property
    def has_new_model(self) -> bool:
        """Whether a model of the present labels is trained, but has not made the maps."""
        path = self.new_model_path
        return path.is_file() and file_checksum(path) != self._model_checksum

    @property
    def model_path(self) -> Path:
        """The file of the newest model."""
        return self.new_model_path if self.has_new_model else self.run.model_path

    @property
    def has_local_model(self) -> bool:
        """Whether a local model made the maps."""
        return self.run.summary["model"]["kind"] == "local"

    @cached_property
    def is_trained(self) -> bool:
        """Whether the maps need no further training.

        They are the user's own, or a local model made them: if trained here, on the present labels.
        """
        models = (self.run.folder / MODELS).glob("*.npz")
        own = [path.name for path in models if file_checksum(path) == self._model_checksum]
        is_fresh = not own or any(name.startswith(self._labels_key) for name in own)
        is_own = self.run.summary["model"]["kind"] == "own"
        return self.legend == self.run.legend and (is_own or (self.has_local_model and is_fresh))

    @cached_property
    def assessment(self) -> AssessmentSummary | None:
        """The assessment of all sites in the latest observed year; of its change, if any."""
        year = self.sample.year if self.sample else observed_years(self.run)[-1]
        found = [each for each in self.run.summary["assessments"] if each["year"] == year]
        found = [each for each in found if not unsampled_sites(each)]
        return max(found, key=lambda each: each["baseline_year"] or 0, default=None)

    @cached_property
    def is_assessed(self) -> bool:
        """Whether the run's figures rest on every point drawn and labelled, here or elsewhere."""
        if not (self.assessment and self.sample and self.reference):
            return self.assessment is not None
        used, design = self.assessment["sample"], self.sample.design
        if used and used["name"] == design.name and used["points"] != len(design.points):
            return False
        if not self.reference.labelled:
            return True
        return self.assessment["reference"]["sha256"] == file_checksum(self.reference.path)

    @cached_property
    def _training_rows(self) -> list[LabelRow]:
        return labels_file(self.run, TRAINING).read()

    @cached_property
    def _labels_key(self) -> str:
        labelled = (each for each in self._training_rows if each.is_labelled)
        points = sorted((r.longitude, r.latitude, r.year or 0, r.cover) for r in labelled)
        own = [] if self.legend == SIX_CLASSES else [self.legend.to_record()]
        return content_key(points, *own)[:8]

    @cached_property
    def _model_checksum(self) -> str:
        return file_checksum(self.run.model_path)


@dataclass
class StepJob:
    """One step's call, on a thread of its own. What it achieves is in the run's folder.

    ``suspects`` are the training points whose labels look wrong to the new model.
    """

    step: Step
    call: "StepCall"
    state: WorkflowState
    precision_percent: float | None = None
    language: str | None = None
    done: int = 0
    total: int = 0
    failure: str | None = None
    notices: Sequence[StoredNotice] = ()
    suspects: Sequence[str] = ()
    _is_stopping: bool = False
    _ended: threading.Event = field(default_factory=threading.Event)

    @property
    def is_running(self) -> bool:
        """Whether the call has yet to end."""
        return not self._ended.is_set()

    def start(self) -> None:
        """Start the call, and return at once."""
        threading.Thread(target=self._run, daemon=True).start()

    def stop(self) -> None:
        """Wait for the call to end. Mapping ends at its next tile; the other steps are short."""
        self._is_stopping = True
        while not self._ended.wait(0.1):  # a wait without end would not notice a second Ctrl+C
            pass

    def report_progress(self, stage: str, done: int, total: int) -> None:
        """Take the call's progress, and end the call if it is being stopped."""
        if self._is_stopping:
            raise PeatwatchError("The step was stopped. Start it again.")
        self.done, self.total = done, total

    def _run(self) -> None:
        try:
            self.notices = [notice.to_dict() for notice in self.call(self)]
        except PeatwatchError as error:
            self.failure = str(error)
        except OSError as error:
            self.failure = f"{error}. Check the path, the permissions and the free space."
        except Exception as error:
            logging.getLogger(__name__).exception("The step %s failed", self.step)
            self.failure = f"{error!r}. This is a fault in Peatwatch; the terminal has the details."
        finally:
            self._ended.set()


StepCall = Callable[[StepJob], Sequence[Notice]]


def _train(job: StepJob) -> Sequence[Notice]:
    """Train a model. A local model's successor has the same estimator and layers."""
    state, folder = job.state, job.state.run.folder
    present = load_model(state.run.model_path)
    training = train_model(
        state.training.path,
        out=state.new_model_path,
        run=folder,
        classes=state.classes,
        estimator=present.metadata.estimator if state.has_local_model else "network",
        layer_file=find_layers(present, near=[folder]),
    )
    if wheres := {suspect.where for suspect in training.suspects}:
        labels = read_labels(
            state.training.path, [CLASS, Column("point_id", required=False)]
        ).labels
        ids = (label.cells["point_id"] for label in labels if label.where in wheres)
        job.suspects = list(filter(None, ids))
    return training.notices


def _map(job: StepJob) -> Sequence[Notice]:
    state = job.state
    if not state.has_new_model:
        raise InputError("No model has been trained on the present labels. Train one first.")
    remap_run(
        state.run.folder,
        model=state.new_model_path,
        classes=state.classes,
        progress=job.report_progress,
    )
    return ()


def _sample(job: StepJob) -> Sequence[Notice]:
    folder = job.state.run.folder
    return needed_sample(folder, precision_percent=job.precision_percent).notices


def _assess(job: StepJob) -> Sequence[Notice]:
    """Assess every labelled year. The notices are stored with the figures, and shown with them."""
    state = job.state
    if not (state.sample and state.reference):
        raise InputError("The run has no reference sample. Draw one first.")
    assess_run(state.run.folder, state.reference.path, language=job.language)
    return ()


STEP_CALLS: dict[Step, StepCall] = {
    "train": _train,
    "map": _map,
    "sample": _sample,
    "assess": _assess,
}
