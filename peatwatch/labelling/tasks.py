"""What the page asks about: a reference sample, drawn here or brought by the user."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory

from typing_extensions import TypedDict

from peatwatch.domain.legend import CLASSES
from peatwatch.errors import InputError
from peatwatch.files.storing import content_key
from peatwatch.imagery.run import Run
from peatwatch.labelling.labels import LabelRow, LabelsCsv, known_class, table_bytes
from peatwatch.labelling.pictures import year_view
from peatwatch.labelling.points import LabellingPoint, id_key, pixel_at, read_sample
from peatwatch.pipeline.assessing import estimate_so_far
from peatwatch.pipeline.training_pixels import PixelFinder
from peatwatch.sampling.design import Design
from peatwatch.sampling.permanent import Given, Question, open_questionnaire

TRAINING = "training"

# How much one answer moves the interval tells its stratum, and so what the map says there.
BATCH_POINTS = 20


class MappedClass(TypedDict):
    cover: str
    confidence_percent: int


class Counts(TypedDict):
    path: str
    labelled: int
    skipped: int
    points: int | None
    classes: dict[str, int]
    remaining: int | None
    step: str | None


@dataclass(frozen=True)
class Labelling:
    """How far a file of answers has come.

    ``points`` is a sample's size and ``remaining`` the answers that it lacks; both are None for
    training. ``step`` is where the page will go on, and None if it was given one sample alone.
    """

    path: Path
    labelled: int
    skipped: int
    points: int | None
    classes: dict[str, int]
    remaining: int | None = None
    step: str | None = None

    def to_dict(self) -> Counts:
        return {
            "path": str(self.path),
            "labelled": self.labelled,
            "skipped": self.skipped,
            "points": self.points,
            "classes": self.classes,
            "remaining": self.remaining,
            "step": self.step,
        }


def answer_file(run: Run, name: str) -> LabelsCsv:
    return LabelsCsv(run.folder / "labels" / f"{name}.csv")


def count_answers(path: Path, answers: Sequence[LabelRow]) -> Labelling:
    covers = Counter(known_class(answer.cover) for answer in answers if answer.is_labelled)
    classes = {cover.label: covers[cover] for cover in CLASSES}
    skipped = sum(answer.is_skipped for answer in answers)
    return Labelling(path, covers.total(), skipped, None, classes)


class Task(ABC):
    """The page names a point by its key, which is its identifier unless that must stay hidden."""

    hides_names = False

    def __init__(self, run: Run, name: str) -> None:
        self.run = run
        self.file = answer_file(run, name)
        # A change shows the same pictures for its two questions.
        self.view = lru_cache(maxsize=4)(partial(year_view, run))

    def answers(self) -> list[LabelRow]:
        return self.file.read()

    @abstractmethod
    def next_point(self, answers: Sequence[LabelRow]) -> LabellingPoint | None: ...

    @abstractmethod
    def point(self, key: str, answers: Sequence[LabelRow]) -> LabellingPoint | None: ...

    def key(self, point_id: str, year: int | None, is_repeat: bool) -> str:
        return point_id

    def open_to_change(self, answers: Sequence[LabelRow]) -> list[LabelRow]:
        """The rows that the page may undo or show again."""
        return [answer for answer in answers if answer.point_id]

    def mapped(self, point: LabellingPoint) -> MappedClass | None:
        """The map's class and confidence, where the labeller may know them."""
        return None

    def progress(self, answers: Sequence[LabelRow]) -> Labelling:
        return count_answers(self.file.path, answers)


class OwnSampleTask(Task):
    """The points of a file, in its order. No map is opened, so none can reach the page."""

    def __init__(self, run: Run, sample: Path, year: int | None) -> None:
        super().__init__(run, sample.stem)
        if sample.stem.casefold() == TRAINING:
            raise InputError(f"{sample} has the name of the training labels. Rename the sample.")
        self.sample = sample
        self.points = {id_key(point.id): point for point in read_sample(sample, run, year)}
        if self.file.path.exists() and self.file.path.samefile(sample):
            raise InputError(f"{sample} holds the answers. Give the sample, in the samples folder.")

    def answers(self) -> list[LabelRow]:
        answers = self.file.read()
        for answer in answers:
            point = self.points.get(id_key(answer.point_id))
            if point is None or not _is_about(answer, point):
                raise misfit(self.file.path, answer, self.sample)
        return answers

    def next_point(self, answers: Sequence[LabelRow]) -> LabellingPoint | None:
        return next(iter(self._open(answers)), None)

    def point(self, key: str, answers: Sequence[LabelRow]) -> LabellingPoint | None:
        return self.points.get(id_key(key))

    def progress(self, answers: Sequence[LabelRow]) -> Labelling:
        remaining = answers_lacking(self._open(answers), answers)
        return replace(super().progress(answers), points=len(self.points), remaining=remaining)

    def _open(self, answers: Sequence[LabelRow]) -> list[LabellingPoint]:
        settled = {id_key(answer.point_id) for answer in answers if answer.is_settled}
        return [point for key, point in self.points.items() if key not in settled]


def answers_lacking(
    open_rows: Sequence[LabellingPoint | Question], answers: Sequence[LabelRow]
) -> int:
    """A change takes two answers, of which one may have been given."""
    begun = sum(len(answer.steps) for answer in answers if not answer.is_settled)
    return sum(1 + (row.baseline_year is not None) for row in open_rows) - begun


def lies_at(answer: LabelRow, longitude: float, latitude: float) -> bool:
    """Coordinates may differ by what a spreadsheet rounds away: about 10 m."""
    return max(abs(answer.longitude - longitude), abs(answer.latitude - latitude)) < 1e-4


def _is_about(answer: LabelRow, point: LabellingPoint) -> bool:
    years = (answer.year or point.year, answer.baseline_year)
    is_there = lies_at(answer, point.longitude, point.latitude)
    return is_there and years == (point.year, point.baseline_year)


def misfit(path: Path, answer: LabelRow, sample: Path | str) -> InputError:
    return InputError(
        f"{path}: point {answer.point_id!r} has another place or year in {sample}, or is not "
        "there. If the sample was drawn again, move the old answers away; if the file was edited, "
        "restore its ids and coordinates."
    )


class DrawnTask(Task):
    """Identifiers stay hidden, so that a second asking looks like any other question."""

    hides_names = True

    def __init__(self, run: Run, design: Design, year: int | None = None) -> None:
        super().__init__(run, design.name)
        self.design = design
        self._plan = open_questionnaire(run, design.name, year)
        self.year = self._plan.year
        self._drawn = {id_key(point.point_id): point for point in design.points}
        self._finder = PixelFinder(run.site_list)
        # Every question met so far, since undo can take a row out of the file.
        self._questions: dict[str, Question] = {}
        self._half_widths_ha: dict[int, float | None] = {}

    def answers(self) -> list[LabelRow]:
        answers = self.file.read()
        for answer in answers:
            point = self._drawn.get(id_key(answer.point_id))
            if point is None or not lies_at(answer, point.longitude, point.latitude):
                raise misfit(self.file.path, answer, f"the sample {self.design.name}")
        return answers

    def key(self, point_id: str, year: int | None, is_repeat: bool) -> str:
        return content_key(id_key(point_id), year or self.design.year, is_repeat)

    def next_point(self, answers: Sequence[LabelRow]) -> LabellingPoint | None:
        return next(map(self._located, self._remaining(answers)), None)

    def point(self, key: str, answers: Sequence[LabelRow]) -> LabellingPoint | None:
        if key not in self._questions:
            for asked in (*map(self._question, answers), *self._remaining(answers)):
                self._questions[self.key(asked.point_id, asked.year, asked.is_repeat)] = asked
        return self._located(self._questions[key]) if key in self._questions else None

    def open_to_change(self, answers: Sequence[LabelRow]) -> list[LabelRow]:
        """Undo stops at this year's first answer: earlier figures rest on those before it."""
        first = min((each.answered_utc for each in self._of_this_year(answers)), default=None)
        if first is None:
            return []
        return [each for each in answers if each.year == self.year or each.answered_utc > first]

    def progress(self, answers: Sequence[LabelRow]) -> Labelling:
        remaining = self._remaining(answers)
        settled = [answer for answer in self._of_this_year(answers) if answer.is_settled]
        to_come = sum(each.year == self.year and not each.is_repeat for each in remaining)
        asked = {(id_key(each.point_id), each.year, each.is_repeat) for each in remaining}
        begun = [a for a in answers if (id_key(a.point_id), a.year, a.is_repeat) in asked]
        lacking = answers_lacking(remaining, begun)
        return replace(super().progress(settled), points=len(settled) + to_come, remaining=lacking)

    def half_width_ha(self, answers: Sequence[LabelRow]) -> float | None:
        """Of the 95% interval, from whole batches. Undoing and answering again does not move it."""
        settled = [answer for answer in self._of_this_year(answers) if answer.is_settled]
        count = len(settled) - len(settled) % BATCH_POINTS
        if count and count not in self._half_widths_ha:
            end = answers.index(settled[count - 1]) + 1
            other_years = (answer for answer in answers[end:] if answer.year != self.year)
            self._half_widths_ha[count] = self._half_width_ha([*answers[:end], *other_years])
        return self._half_widths_ha.get(count)

    def _half_width_ha(self, answers: Sequence[LabelRow]) -> float | None:
        with TemporaryDirectory() as folder:
            path = Path(folder, self.file.path.name)
            path.write_bytes(table_bytes(answers))
            found = estimate_so_far(self.run.folder, path, year=self.year)
        if found is None:
            return None
        low, high = found["wet"]["rewetted"]["interval_95"]
        return float(f"{(high - low) / 2:.2g}")

    def _of_this_year(self, answers: Sequence[LabelRow]) -> list[LabelRow]:
        firsts = (answer for answer in answers if not answer.is_repeat)
        return [answer for answer in firsts if (answer.year or self.design.year) == self.year]

    def _remaining(self, answers: Sequence[LabelRow]) -> list[Question]:
        return self._plan.remaining(map(self._given, answers))

    def _given(self, answer: LabelRow) -> Given:
        row = self._question(answer)
        classes = answer.cover, answer.baseline_cover, answer.is_skipped
        return Given(row.point_id, row.year, row.is_repeat, *classes)

    def _question(self, answer: LabelRow) -> Question:
        point = self._drawn[id_key(answer.point_id)]
        place = point.point_id, answer.site, point.longitude, point.latitude
        years = answer.year or self.design.year, answer.baseline_year
        return Question(*place, *years, answer.is_repeat)

    def _located(self, asked: Question) -> LabellingPoint:
        pixel = pixel_at(self._finder, asked.longitude, asked.latitude, asked.year)
        if pixel is None:
            raise InputError(
                f"Point {asked.point_id} no longer lies in the run's sites, so it cannot be "
                "shown. Load the page again to go on."
            )
        place = asked.point_id, asked.site, asked.longitude, asked.latitude
        return LabellingPoint(*place, pixel, asked.baseline_year, asked.is_repeat)
