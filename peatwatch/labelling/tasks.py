"""What the page asks about: training points, or a reference sample drawn here or elsewhere."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree
from typing_extensions import TypedDict

from peatwatch.classify.features import Spectra, is_observed, join, select
from peatwatch.domain.class_names import ClassNames
from peatwatch.domain.legend import NOT_OBSERVED, Legend
from peatwatch.domain.map_layer import CONFIDENCE
from peatwatch.errors import InputError
from peatwatch.files.storing import content_key
from peatwatch.imagery.grid import pixel_size_m, subgrid
from peatwatch.imagery.run import Run
from peatwatch.labelling.candidates import POOL_PIXELS, draw_pool
from peatwatch.labelling.labels import (
    LabelRow,
    LabelsCsv,
    given_with,
    known_class,
    rows_of,
    table_bytes,
)
from peatwatch.labelling.pictures import year_composites
from peatwatch.labelling.points import (
    LabellingPoint,
    check_year,
    id_key,
    observed_years,
    pixel_at,
    read_sample,
)
from peatwatch.pipeline.assessing import estimate_so_far
from peatwatch.pipeline.training import BLOCK_M
from peatwatch.pipeline.training_pixels import Pixel, PixelFinder, read_spectra
from peatwatch.sampling.design import Design, sampled_positions
from peatwatch.sampling.permanent import LabelledRow, Question, open_questionnaire
from peatwatch.sampling.reference import in_space_m

TRAINING = "training"
# How much one label moves the interval tells its stratum, and so what the map says there.
BATCH_POINTS = 20
_DECIMALS = 7
_SAMPLE_MARGIN_PIXELS = 1.5


class MappedClass(TypedDict):
    """What the map says at a point. One that was made elsewhere has no confidence."""

    cover: str
    confidence_percent: int | None


class ProgressRecord(TypedDict):
    """The JSON form of `LabellingProgress`."""

    path: str
    labelled: int
    skipped: int
    points: int | None
    classes: dict[str, int]
    remaining: int | None
    step: str | None


@dataclass(frozen=True)
class LabellingProgress:
    """How far the labelling of one file has come.

    Attributes:
        path: The labels file.
        labelled: The number of points with a label.
        skipped: The number of points that were skipped.
        points: The size of the reference sample. None for training points.
        classes: The number of labels of each class, by name.
        remaining: The reference labels still to give. None if there is no sample.
        step: The step at which the page will go on. None if it was given one sample alone.
    """

    path: Path
    labelled: int
    skipped: int
    points: int | None
    classes: dict[str, int]
    remaining: int | None = None
    step: str | None = None

    def to_dict(self) -> ProgressRecord:
        """Return what ``peatwatch label --json`` prints."""
        return {
            "path": str(self.path),
            "labelled": self.labelled,
            "skipped": self.skipped,
            "points": self.points,
            "classes": self.classes,
            "remaining": self.remaining,
            "step": self.step,
        }


class Task(ABC):
    """A series of points to label, with the file that their labels go to.

    The page names a point by its key, which is its identifier unless that must stay hidden.
    """

    hides_ids = False

    def __init__(self, run: Run, name: str) -> None:
        self.run, self.legend = run, run.legend
        self.file = labels_file(run, name)
        # A change shows the same pictures for its two questions.
        self.composites = lru_cache(maxsize=4)(partial(year_composites, run))

    def rows(self) -> list[LabelRow]:
        """Return the rows of its labels file."""
        return self.file.read()

    @abstractmethod
    def next_point(self, rows: Sequence[LabelRow]) -> LabellingPoint | None:
        """Return the point to ask next, or None if none is left."""

    @abstractmethod
    def point(self, key: str, rows: Sequence[LabelRow]) -> LabellingPoint | None:
        """Return the point of a key, or None."""

    def key(self, point_id: str, year: int | None, is_repeat: bool) -> str:
        """Return the key by which the page names a point."""
        return point_id

    def open_to_change(self, rows: Sequence[LabelRow]) -> list[LabelRow]:
        """Return the rows that the page may undo or show again."""
        return [row for row in rows if row.point_id]

    def mapped(self, point: LabellingPoint) -> MappedClass | None:
        """Return the map's class and confidence, where the labeller may know them."""
        return None

    def progress(self, rows: Sequence[LabelRow]) -> LabellingProgress:
        """Count the labels so far."""
        return count_labels(self.file.path, rows, self.legend)


class _PixelSpectrum(NamedTuple):
    pixel: Pixel
    spectrum: Spectra


class TrainingTask(Task):
    """The training points that would help a model most, from a pool of ``pool_pixels``.

    With ``shows_map`` off, it gives no hint of the map's class. A ``legend`` replaces the run's.
    """

    def __init__(
        self,
        run: Run,
        year: int | None,
        shows_map: bool = True,
        pool_pixels: int = POOL_PIXELS,
        legend: Legend | None = None,
    ) -> None:
        super().__init__(run, TRAINING)
        self.shows_map, self.legend = shows_map, legend or run.legend
        if year is not None:
            check_year(run, year, "--year")
        self.finder = PixelFinder(run.site_list)
        # Each session draws other candidates, so that a large run is covered in the end.
        years, seed = [year] if year else observed_years(run), len(self.rows())
        self.pool = draw_pool(run, years, seed, pool_pixels, self.legend)
        self.points = {id_key(point.id): point for point in map(_training_point, self.pool.pixels)}
        self._is_free = _clear_of_samples(run, self.pool.pixels)
        # Points of earlier sessions, which undo can bring back after their rows have gone.
        self._offered: dict[str, LabellingPoint] = {}
        self._spectra: dict[tuple[float, float, int | None], _PixelSpectrum | None] = {}

    def next_point(self, rows: Sequence[LabelRow]) -> LabellingPoint | None:
        known = self._with_spectra([row for row in rows if row.is_settled])
        names = ClassNames(self.legend)
        covers = (known_class(names, row.cover) or NOT_OBSERVED for row, _ in known)
        codes = np.array([cover.code for cover in covers], np.uint8)
        spectra = join([observed.spectrum for _, observed in known]) if known else None
        worth = self.pool.priority(spectra, codes) * self._is_free
        worth *= self._spread([observed.pixel for _, observed in known])
        settled = {id_key(row.point_id) for row in rows if row.is_settled}
        worth[[key in settled for key in self.points]] = 0
        return list(self.points.values())[worth.argmax()] if worth.any() else None

    def point(self, key: str, rows: Sequence[LabelRow]) -> LabellingPoint | None:
        key = id_key(key)
        row = next((each for each in rows if id_key(each.point_id) == key), None)
        if row and (pixel := self._pixel(row)):
            place = (pixel.site.name, row.longitude, row.latitude)
            self._offered[key] = LabellingPoint(row.point_id, *place, pixel)
        return self._offered.get(key) or self.points.get(key)

    def mapped(self, point: LabellingPoint) -> MappedClass | None:
        if not self.shows_map:
            return None
        site, year, row, column = point.pixel
        cell = subgrid(site.grid, row, column, 1, 1)
        code = self.run.read_map(site, year, grid=cell).item()
        if code not in self.run.legend.codes:
            return None
        confidence = self.run.read_map(site, year, CONFIDENCE, cell).item()
        confidence = None if confidence == CONFIDENCE.nodata else confidence
        return {"cover": self.run.legend.of_code(code).name, "confidence_percent": confidence}

    def _spread(self, labelled: Sequence[Pixel]) -> np.ndarray:
        """Weigh down sites and validation blocks that have labels, and labelled pixels to 0."""
        sites = Counter(pixel.site for pixel in labelled)
        blocks = Counter(map(_validation_block, labelled))
        taken = {pixel.key for pixel in labelled}
        return np.array(
            [
                (pixel.key not in taken)
                / (1 + sites[pixel.site])
                / (1 + blocks[_validation_block(pixel)])
                for pixel in self.pool.pixels
            ]
        )

    def _pixel(self, row: LabelRow) -> Pixel | None:
        year = row.year or self.run.years[-1]
        if year not in self.run.years:
            return None
        pixel = pixel_at(self.finder, row.longitude, row.latitude, year)
        return pixel if pixel and year in self.run.years_of(pixel.site) else None

    def _with_spectra(self, rows: Sequence[LabelRow]) -> list[tuple[LabelRow, _PixelSpectrum]]:
        """Return the rows on observed ground of this run. Each spectrum is read only once."""
        keys = [(row.longitude, row.latitude, row.year) for row in rows]
        pairs = list(zip(keys, rows, strict=True))
        new = {key: self._pixel(row) for key, row in pairs if key not in self._spectra}
        placed = {key: pixel for key, pixel in new.items() if pixel}
        spectra = read_spectra(self.run, list(placed.values())) if placed else {}
        self._spectra |= dict.fromkeys(new)
        for index, (key, pixel) in enumerate(placed.items()):
            spectrum = select(spectra, np.array([index]))
            self._spectra[key] = (
                _PixelSpectrum(pixel, spectrum) if is_observed(spectrum["summer"]).all() else None
            )
        return [(row, observed) for key, row in pairs if (observed := self._spectra[key])]


class OwnSampleTask(Task):
    """The points of a user's file, in its order. No map is opened, so none can reach the page."""

    def __init__(self, run: Run, sample: Path, year: int | None) -> None:
        super().__init__(run, sample.stem)
        if sample.stem.casefold() == TRAINING:
            raise InputError(f"{sample} has the name of the training labels. Rename the sample.")
        self.sample = sample
        self.points = {id_key(point.id): point for point in read_sample(sample, run, year)}
        if self.file.path.exists() and self.file.path.samefile(sample):
            raise InputError(f"{sample} holds the labels. Give the sample, in the samples folder.")

    def rows(self) -> list[LabelRow]:
        rows = self.file.read()
        for row in rows:
            point = self.points.get(id_key(row.point_id))
            if point is None or not _is_row_of(row, point):
                raise _misfit(self.file.path, row, self.sample)
        return rows

    def next_point(self, rows: Sequence[LabelRow]) -> LabellingPoint | None:
        return next(iter(self._open(rows)), None)

    def point(self, key: str, rows: Sequence[LabelRow]) -> LabellingPoint | None:
        return self.points.get(id_key(key))

    def progress(self, rows: Sequence[LabelRow]) -> LabellingProgress:
        remaining = _labels_lacking(self._open(rows), rows)
        counts = super().progress(self._of_own_year(rows))
        return replace(counts, points=len(self.points), remaining=remaining)

    def _of_own_year(self, rows: Sequence[LabelRow]) -> list[LabelRow]:
        return [row for row in rows if row.year in (None, self.points[id_key(row.point_id)].year)]

    def _open(self, rows: Sequence[LabelRow]) -> list[LabellingPoint]:
        settled = {id_key(row.point_id) for row in self._of_own_year(rows) if row.is_settled}
        return [point for key, point in self.points.items() if key not in settled]


class DrawnSampleTask(Task):
    """The points of a sample that Peatwatch drew.

    Their identifiers stay hidden, so that a repeat looks like any other point.
    """

    hides_ids = True

    def __init__(self, run: Run, design: Design, year: int | None = None) -> None:
        super().__init__(run, design.name)
        self.design = design
        self._questionnaire = open_questionnaire(run, design.name, year)
        self.year = self._questionnaire.year
        self._drawn = {id_key(point.point_id): point for point in design.points}
        self._finder = PixelFinder(run.site_list)
        # Every question met so far, since undo can take a row out of the file.
        self._questions: dict[str, Question] = {}
        self._half_widths_ha: dict[int, float | None] = {}

    def rows(self) -> list[LabelRow]:
        rows = self.file.read()
        for row in rows:
            point = self._drawn.get(id_key(row.point_id))
            if point is None or not _lies_at(row, point.longitude, point.latitude):
                raise _misfit(self.file.path, row, f"the sample {self.design.name}")
        return rows

    def key(self, point_id: str, year: int | None, is_repeat: bool) -> str:
        return content_key(id_key(point_id), year or self.design.year, is_repeat)

    def next_point(self, rows: Sequence[LabelRow]) -> LabellingPoint | None:
        return next((self._located(asked, rows) for asked in self._remaining(rows)), None)

    def point(self, key: str, rows: Sequence[LabelRow]) -> LabellingPoint | None:
        if key not in self._questions:
            for asked in (*map(self._question, rows), *self._remaining(rows)):
                self._questions[self.key(asked.point_id, asked.year, asked.is_repeat)] = asked
        return self._located(self._questions[key], rows) if key in self._questions else None

    def open_to_change(self, rows: Sequence[LabelRow]) -> list[LabelRow]:
        """Stop undo at this year's first label: earlier figures rest on those before it."""
        first = min((each.answered_utc for each in self._of_this_year(rows)), default=None)
        if first is None:
            return []
        return [each for each in rows if each.year == self.year or each.answered_utc > first]

    def progress(self, rows: Sequence[LabelRow]) -> LabellingProgress:
        remaining = self._remaining(rows)
        settled = [row for row in self._of_this_year(rows) if row.is_settled]
        to_come = sum(each.year == self.year and not each.is_repeat for each in remaining)
        asked = {(id_key(each.point_id), each.year, each.is_repeat) for each in remaining}
        begun = [r for r in rows if (id_key(r.point_id), r.year, r.is_repeat) in asked]
        lacking = _labels_lacking(remaining, begun)
        return replace(super().progress(settled), points=len(settled) + to_come, remaining=lacking)

    def unsure_keys(self) -> list[str]:
        """Return the keys of this year's points that have an unsure label."""
        rows = self._of_this_year(self.rows())
        unsure = (row for row in rows if row.is_unsure or row.is_baseline_unsure)
        return [self.key(row.point_id, row.year, row.is_repeat) for row in unsure]

    def half_width_ha(self, rows: Sequence[LabelRow]) -> float | None:
        """Return the half-width of the 95% confidence interval, from whole batches of points.

        Undoing a label and giving another does not move it.
        """
        settled = [row for row in self._of_this_year(rows) if row.is_settled]
        count = len(settled) - len(settled) % BATCH_POINTS
        if count and count not in self._half_widths_ha:
            end = rows.index(settled[count - 1]) + 1
            other_years = (row for row in rows[end:] if row.year != self.year)
            self._half_widths_ha[count] = self._half_width_ha([*rows[:end], *other_years])
        return self._half_widths_ha.get(count)

    def _half_width_ha(self, rows: Sequence[LabelRow]) -> float | None:
        with TemporaryDirectory() as folder:
            path = Path(folder, self.file.path.name)
            path.write_bytes(table_bytes(rows))
            found = estimate_so_far(self.run.folder, path, year=self.year)
        if found is None:
            return None
        low, high = found["wet"]["rewetted"]["interval_95"]
        return float(f"{(high - low) / 2:.2g}")

    def _of_this_year(self, rows: Sequence[LabelRow]) -> list[LabelRow]:
        firsts = (row for row in rows if not row.is_repeat)
        return [row for row in firsts if (row.year or self.design.year) == self.year]

    def _remaining(self, rows: Sequence[LabelRow]) -> list[Question]:
        return self._questionnaire.remaining(map(self._given, rows))

    def _given(self, row: LabelRow) -> LabelledRow:
        asked = self._question(row)
        classes = row.cover, row.baseline_cover, row.is_skipped, row.since
        return LabelledRow(asked.point_id, asked.year, asked.is_repeat, *classes)

    def _question(self, row: LabelRow) -> Question:
        point = self._drawn[id_key(row.point_id)]
        place = point.point_id, row.site, point.longitude, point.latitude
        years = row.year or self.design.year, row.baseline_year
        return Question(*place, *years, row.is_repeat)

    def _located(self, asked: Question, rows: Sequence[LabelRow]) -> LabellingPoint:
        pixel = pixel_at(self._finder, asked.longitude, asked.latitude, asked.year)
        if pixel is None:
            raise InputError(
                f"Point {asked.point_id} no longer lies in the run's sites, so it cannot be "
                "shown. Load the page again to go on."
            )
        place = asked.point_id, asked.site, asked.longitude, asked.latitude
        last = self._last_label(asked, rows)
        first = asked.baseline_year or (last[0] if last else asked.year)
        between = tuple(
            year for year in observed_years(self.run, pixel.site) if first < year < asked.year
        )
        return LabellingPoint(*place, pixel, asked.baseline_year, asked.is_repeat, last, between)

    def _last_label(self, asked: Question, rows: Sequence[LabelRow]) -> tuple[int, str] | None:
        """Pass over what this year's answer wrote, so that a repeat is asked as the first was."""
        own = rows_of(rows, asked.point_id, is_repeat=False)
        recent = [each for row in own if row.year == asked.year for each in given_with(row, own)]
        earlier = (self._given(row) for row in own if row not in recent)
        last = self._questionnaire.last_label(asked, earlier)
        return last if last and last[0] in observed_years(self.run) else None


def labels_file(run: Run, name: str) -> LabelsCsv:
    """Return the run's labels file for a sample's name, or for TRAINING."""
    return LabelsCsv(run.folder / "labels" / f"{name}.csv")


def count_labels(path: Path, rows: Sequence[LabelRow], legend: Legend) -> LabellingProgress:
    """Count the labels of some rows, in all and by class."""
    names = ClassNames(legend)
    covers = Counter(known_class(names, row.cover) for row in rows if row.is_labelled)
    classes = {cover.name: covers[cover] for cover in legend.classes}
    skipped = sum(row.is_skipped for row in rows)
    return LabellingProgress(path, covers.total(), skipped, None, classes)


def _labels_lacking(
    questions: Sequence[LabellingPoint | Question], rows: Sequence[LabelRow]
) -> int:
    """Count the labels still to give. A change takes two, of which one may be given."""
    begun = sum(len(row.entries) for row in rows if not row.is_settled)
    return sum(1 + (each.baseline_year is not None) for each in questions) - begun


def _lies_at(row: LabelRow, longitude: float, latitude: float) -> bool:
    """Compare coordinates, allowing for what a spreadsheet rounds away: about 10 m."""
    return max(abs(row.longitude - longitude), abs(row.latitude - latitude)) < 1e-4


def _is_row_of(row: LabelRow, point: LabellingPoint) -> bool:
    years = (row.year or point.year, row.baseline_year)
    is_there = _lies_at(row, point.longitude, point.latitude)
    asked = [(point.year, point.baseline_year), *((year, None) for year in point.between)]
    return is_there and years in asked


def _misfit(path: Path, row: LabelRow, sample: Path | str) -> InputError:
    return InputError(
        f"{path}: point {row.point_id!r} has another place or year in {sample}, or is not "
        "there. If the sample was drawn again, move the old labels away; if the file was edited, "
        "restore its ids and coordinates."
    )


def _clear_of_samples(run: Run, pixels: Sequence[Pixel]) -> NDArray[np.bool_]:
    """Return which pixels neither are nor touch a reference point, and so may train a model."""
    if not (positions := sampled_positions(run.folder)):
        return np.ones(len(pixels), bool)
    distances_m, _ = KDTree(in_space_m(positions)).query(in_space_m([p.centre for p in pixels]))
    return distances_m > _SAMPLE_MARGIN_PIXELS * run.settings["resolution"]


def _validation_block(pixel: Pixel) -> tuple[int, float, float]:
    _, epsg, row, column = pixel.key
    edge = BLOCK_M / pixel_size_m(pixel.site.grid)
    return epsg, row // edge, column // edge


def _training_point(pixel: Pixel) -> LabellingPoint:
    """Name a pixel by its place and year, in a way that no spreadsheet takes for a number."""
    longitude, latitude = (round(float(degrees), _DECIMALS) for degrees in pixel.centre)
    point_id = f"T{content_key(longitude, latitude, pixel.year)[:10]}"
    return LabellingPoint(point_id, pixel.site.name, longitude, latitude, pixel)
