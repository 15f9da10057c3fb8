"""The workflow state of a run, and the steps that lead to a report.

It follows from the run's folder alone.

Each is the call of a single command.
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
from peatwatch.errors import InputError, PeatwatchError
from peatwatch.files.storing import content_key, file_checksum
from peatwatch.imagery.run import Run
from peatwatch.labelling.labels import LabelRow
from peatwatch.labelling.points import seen_years
from peatwatch.labelling.tasks import TRAINING, DrawnTask, Labelling, answer_file, count_answers
from peatwatch.messages import Notice, StoredNotice
from peatwatch.monitor import remap_run
from peatwatch.pipeline.assessing import assess_run
from peatwatch.pipeline.training import train_model
from peatwatch.runs.records.assessment import AssessmentSummary
from peatwatch.sampling.sample import Plan, needed_sample

Step = Literal["label", "train", "map", "sample", "answer", "assess", "report"]
STEPS: tuple[Step, ...] = get_args(Step)
MODELS = "models"


@dataclass(frozen=True)
class WorkflowState:
    """``sample`` asks the permanent sample's questions. ``new_land`` is what it does not cover."""

    run: Run
    sample: DrawnTask | None
    new_land: Plan | None

    @property
    def step(self) -> Step:
        """Where to go on."""
        if self.has_new_model:
            return "map"
        if self.is_assessed:
            return "report"
        if self.sample is None:
            return "sample" if self.is_trained else "label"
        if self.new_land:
            return "sample"
        return "answer" if self.remaining else "assess"

    def is_open(self, step: Step) -> bool:
        """The report shows the map, so it is closed while reference points await an answer."""
        return {
            "map": self.has_new_model or self.has_local_model,
            "answer": self.sample is not None,
            "assess": self.answers is not None and self.answers.labelled > 0,
            "report": self.is_assessed or not self.remaining,
        }.get(step, True)

    def is_done(self, step: Step) -> bool:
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
    def labels(self) -> Labelling:
        return count_answers(answer_file(self.run, TRAINING).path, self._labels)

    @cached_property
    def answers(self) -> Labelling | None:
        return self.sample.progress(self.sample.answers()) if self.sample else None

    @property
    def remaining(self) -> int:
        return (self.answers.remaining or 0) if self.answers else 0

    @cached_property
    def new_model_path(self) -> Path:
        """Named by today's labels and the model that it is to replace, so it is new only once."""
        return self.run.folder / MODELS / f"{self._labels_key}-{self._model_checksum[:8]}.npz"

    @cached_property
    def has_new_model(self) -> bool:
        path = self.new_model_path
        return path.is_file() and file_checksum(path) != self._model_checksum

    @property
    def model_path(self) -> Path:
        return self.new_model_path if self.has_new_model else self.run.model_path

    @property
    def has_local_model(self) -> bool:
        return self.run.summary["model"]["kind"] != "starter"

    @cached_property
    def is_trained(self) -> bool:
        """The maps are of a local model, and if the page trained it, no label has changed since."""
        models = (self.run.folder / MODELS).glob("*.npz")
        own = [path.name for path in models if file_checksum(path) == self._model_checksum]
        is_fresh = not own or any(name.startswith(self._labels_key) for name in own)
        return self.has_local_model and is_fresh

    @cached_property
    def assessment(self) -> AssessmentSummary | None:
        """Of the latest year that was seen; of its change, if there is one."""
        year = self.sample.year if self.sample else seen_years(self.run)[-1]
        found = [each for each in self.run.summary["assessments"] if each["year"] == year]
        return max(found, key=lambda each: each["baseline_year"] or 0, default=None)

    @cached_property
    def is_assessed(self) -> bool:
        """The run's figures rest on all that has been drawn and answered, here or elsewhere."""
        if not (self.assessment and self.sample and self.answers):
            return self.assessment is not None
        used, design = self.assessment["sample"], self.sample.design
        if used and used["name"] == design.name and used["points"] != len(design.points):
            return False
        if not self.answers.labelled:
            return True
        return self.assessment["reference"]["sha256"] == file_checksum(self.answers.path)

    @cached_property
    def _labels(self) -> list[LabelRow]:
        return answer_file(self.run, TRAINING).read()

    @cached_property
    def _labels_key(self) -> str:
        labelled = (each for each in self._labels if each.is_labelled)
        return content_key(
            sorted((a.longitude, a.latitude, a.year or 0, a.cover) for a in labelled)
        )[:8]

    @cached_property
    def _model_checksum(self) -> str:
        return file_checksum(self.run.model_path)


@dataclass
class Work:
    """One step's call. Nothing of it is stored: what it achieved is in the run's folder."""

    step: Step
    standing: WorkflowState
    precision_percent: float | None = None
    done: int = 0
    total: int = 0
    failure: str | None = None
    notices: Sequence[StoredNotice] = ()
    _is_stopping: bool = False
    _ended: threading.Event = field(default_factory=threading.Event)

    @property
    def is_running(self) -> bool:
        return not self._ended.is_set()

    def start(self) -> None:
        threading.Thread(target=self._run, daemon=True).start()

    def stop(self) -> None:
        """Mapping ends at its next tile. The other steps are short, and are waited for."""
        self._is_stopping = True
        while not self._ended.wait(0.1):  # a wait without end would not notice a second Ctrl+C
            pass

    def tell(self, stage: str, done: int, total: int) -> None:
        if self._is_stopping:
            raise PeatwatchError("The step was stopped. Start it again.")
        self.done, self.total = done, total

    def _run(self) -> None:
        try:
            self.notices = [notice.to_dict() for notice in CALLS[self.step](self)]
        except PeatwatchError as error:
            self.failure = str(error)
        except OSError as error:
            self.failure = f"{error}. Check the path, the permissions and the free space."
        except Exception as error:
            logging.getLogger(__name__).exception("The step %s failed", self.step)
            self.failure = f"{error!r}. This is a fault in Peatwatch; the terminal has the details."
        finally:
            self._ended.set()


def _train(work: Work) -> Sequence[Notice]:
    """A local model's successor has the same estimator and layers."""
    standing, folder = work.standing, work.standing.run.folder
    present = load_model(standing.run.model_path)
    return train_model(
        standing.labels.path,
        out=standing.new_model_path,
        run=folder,
        estimator=present.metadata.estimator if standing.has_local_model else "network",
        layer_file=find_layers(present, near=[folder]),
    ).notices


def _map(work: Work) -> Sequence[Notice]:
    standing = work.standing
    if not standing.has_new_model:
        raise InputError("No model has been trained on today's labels. Train one first.")
    remap_run(standing.run.folder, model=standing.new_model_path, progress=work.tell)
    return ()


def _sample(work: Work) -> Sequence[Notice]:
    folder = work.standing.run.folder
    return needed_sample(folder, precision_percent=work.precision_percent).notices


def _assess(work: Work) -> Sequence[Notice]:
    """Its notices are stored with the figures, and shown with them."""
    standing = work.standing
    if not (standing.sample and standing.answers):
        raise InputError("The run has no reference sample. Draw one first.")
    assess_run(standing.run.folder, standing.answers.path, year=standing.sample.year)
    return ()


CALLS: dict[Step, Callable[[Work], Sequence[Notice]]] = {
    "train": _train,
    "map": _map,
    "sample": _sample,
    "assess": _assess,
}
