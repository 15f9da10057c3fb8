"""A permanent sample over the years: the labels so far, and what is left to ask.

Points of one year never correct another year's map.

A question shows nothing of the map.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from peatwatch.domain.class_names import ClassNames
from peatwatch.errors import InputError
from peatwatch.imagery.run import Run
from peatwatch.runs.records.assessment import baseline_of
from peatwatch.sampling.design import Design, SamplePoint, assessments_with
from peatwatch.sampling.evidence import Evidence
from peatwatch.sampling.extension import design_named, map_for
from peatwatch.sampling.reference import ReferenceLabel, match_rows, read_reference
from peatwatch.sampling.sampled_map import (
    OFF_SITE,
    UNOBSERVED,
    SampledMap,
    baselines_at,
    choose_map,
)

REPEAT_EVERY = 10
REPEAT_AFTER = 40  # points, by when the first label is forgotten


class PointLabel(NamedTuple):
    """A point's reference class in one year, and the class of its ``repeat`` if it has one."""

    cover: str
    is_unsure: bool = False
    repeat: str | None = None


History = dict[str, dict[int, PointLabel]]
"""The labels of a sample, by point identifier and by year."""


def labels_path(run: Path, name: str) -> Path:
    """Return the file in which `peatwatch label` saves a sample's labels."""
    return run / "labels" / f"{name}.csv"


def stored_history(design: Design, run: Path) -> History:
    """Return the labels in the assessments of a run and its editions. The newest one counts."""
    history: History = defaultdict(dict)
    for assessment in assessments_with(design, run):
        for point in assessment["answers"]:
            years = history[point["point_id"]]
            now = PointLabel(point["class"], point.get("doubt", False), point.get("repeat_class"))
            years.setdefault(assessment["year"], now)
            if (year := baseline_of(point, assessment)) and (before := point["baseline_class"]):
                second = point.get("repeat_baseline_class")
                then = PointLabel(before, point.get("baseline_doubt", False), second)
                years.setdefault(year, then)
    return history


def history_of(
    design: Design, run: Path, labels: Sequence[ReferenceLabel], names: ClassNames
) -> History:
    """Return all of a sample's labels: those given, or else the page's, or else those stored."""
    history, path = stored_history(design, run), labels_path(run, design.name)
    if path.is_file():
        with suppress(InputError):
            add_rows(history, read_reference(path, names)[0], design)
    add_rows(history, labels, design)
    return history


def add_rows(history: History, labels: Sequence[ReferenceLabel], design: Design) -> None:
    """Add rows to a history, in place of what it has for their points and years."""
    rows = zip(match_rows(labels, design), labels, strict=True)
    for index, label in sorted(rows, key=lambda pair: pair[1].is_repeat):
        if index is None:
            continue
        years = history[design.points[index].point_id]
        stated = label.baseline_year[:4]
        for year, cover, is_unsure in (
            (label.year or design.year, label.cover, label.is_unsure),
            (
                int(stated) if stated.isdecimal() else design.baseline_of(design.points[index]),
                label.baseline_cover,
                label.is_baseline_unsure,
            ),
        ):
            if not (year and cover):
                continue
            if label.is_repeat and year in years:
                years[year] = years[year]._replace(repeat=cover)
            elif year not in years or years[year].cover != cover or is_unsure:
                years[year] = PointLabel(cover, is_unsure)


def with_baseline(label: ReferenceLabel, before: PointLabel | None) -> ReferenceLabel:
    """Return a later year's label with the baseline class that its point got earlier."""
    if before is None or label.baseline_cover not in (None, before.cover):
        return label
    return replace(
        label,
        baseline_cover=before.cover,
        is_baseline_unsure=before.is_unsure,
        repeat_baseline_cover=label.repeat_baseline_cover or before.repeat,
    )


def previous_years(
    sampled: SampledMap, positions: Iterable[tuple[float, float]]
) -> list[int | None]:
    """Return for each place the last monitoring year before the map's that observed it."""
    places = list(positions)
    found: list[int | None] = [None] * len(places)
    run = sampled.run
    monitored = run.years_after_baseline if sampled.baseline_year else []
    for year in reversed([year for year in monitored if year < sampled.year]):
        lacking = [index for index, known in enumerate(found) if known is None]
        seen = SampledMap(run, year, None).look_up([places[index] for index in lacking])
        for index, (site, cover) in zip(lacking, seen, strict=True):
            is_seen = cover not in (OFF_SITE, UNOBSERVED)
            found[index] = (
                year if is_seen and run.listed_sites[site].is_after_baseline(year) else None
            )
    return found


def map_of_labels(
    run: Run,
    labels: Sequence[ReferenceLabel],
    design: Design | None,
    history: History,
    year: int | None,
    change: bool | None,
) -> SampledMap:
    """Return the map that some labels are of, and refuse labels of other years."""
    stated = {label.year for label in labels if label.year and label.cover}
    if stated and not stated & ({year} if year in run.years else set(run.years)):
        first = next(label for label in labels if label.year in stated)
        maps = f"the map of {year}" if year in run.years else f"the maps of {run.folder}"
        raise InputError(
            f"{first.where} is of another year than {maps}: its column {first.year_from!r} says "
            f"{first.year}, and the run has {', '.join(map(str, run.years))}. Run `peatwatch "
            "monitor` for that year, or correct the column."
        )
    year = year or max(stated & set(run.years), default=design.year if design else None)
    if change is None:
        change = _is_change(run, labels, design, history, year or run.years[-1])
    sampled = choose_map(run, year, change)
    if design and not stated and design.year != sampled.year:
        raise InputError(
            f"The sample {design.name} was drawn for {design.year}. If its points were labelled "
            f"for {sampled.year}, say so in a column year."
        )
    if sampled.baseline_year:
        _check_baseline(sampled, labels, design)
    return sampled


def _is_change(
    run: Run, labels: Sequence[ReferenceLabel], design: Design | None, history: History, year: int
) -> bool:
    """Return whether the labels are of a change. The baseline class may be from an earlier year."""
    if design and design.baseline_year and year != design.year:
        pairs = zip(design.points, baselines_at(run, design.positions), strict=True)
        is_known = any(own in history.get(point.point_id, ()) for point, own in pairs)
        if is_known and year in run.years_after_baseline:
            return True
    return any(label.baseline_cover for label in labels if label.year in (None, year))


def _check_baseline(
    sampled: SampledMap, labels: Sequence[ReferenceLabel], design: Design | None
) -> None:
    whose = "its site's" if len(sampled.run.baseline_years) > 1 else "the run's"
    for label, own in with_baseline_years(sampled.run, labels, design):
        is_used = own and label.baseline_cover and label.year in (None, sampled.year)
        if is_used and label.baseline_year[:4] not in ("", str(own)):
            raise InputError(
                f"{label.where}: its baseline_class is of {label.baseline_year[:20]}, and {whose} "
                f"baseline year is {own}. Label that year and write it under baseline_year, or "
                "give --no-change to assess one year's map."
            )


def with_baseline_years(
    run: Run, labels: Sequence[ReferenceLabel], design: Design | None
) -> list[tuple[ReferenceLabel, int | None]]:
    """Return each row with its site's baseline year. One that states none is of its sample's."""
    rows, positions = list(labels), [label.position for label in labels]
    for row, index in enumerate(match_rows(labels, design)) if design else ():
        if design and index is not None:
            point = design.points[index]
            positions[row] = point.longitude, point.latitude
            stated = rows[row].baseline_year or str(design.baseline_of(point) or "")
            rows[row] = replace(rows[row], baseline_year=stated)
    return list(zip(rows, baselines_at(run, positions), strict=True))


def note_assumed_year(
    evidence: Evidence, labels: Sequence[ReferenceLabel], design: Design | None
) -> None:
    """Warn of rows without a year, unless their sample can only be of the map's."""
    undated = sum(label.year is None for label in labels if label.cover)
    year = evidence.sampled.year
    if undated and not (design and design.year == year == evidence.sampled.run.years[-1]):
        evidence.note("year_assumed", count=undated, year=str(year))


class LabelledRow(NamedTuple):
    """A row of the labelling page's file. A class is "" where there is none."""

    point_id: str
    year: int | None
    is_repeat: bool
    cover: str
    baseline_cover: str
    is_skipped: bool
    since: int | None = None


@dataclass(frozen=True)
class Question:
    """A row to fill in. With a ``baseline_year``, that year is asked too."""

    point_id: str
    site: str
    longitude: float
    latitude: float
    year: int
    baseline_year: int | None
    is_repeat: bool = False


Rows = Mapping[tuple[str, int, bool], LabelledRow]


@dataclass(frozen=True)
class Questionnaire:
    """What there is to label of a sample in one year.

    By point, ``baseline_years`` has its site's if the sample is of a change, and ``previous`` its
    last monitoring year before ``year``.
    """

    year: int
    baseline_years: Mapping[str, int | None]
    points: Sequence[SamplePoint]
    previous: Mapping[str, int | None]
    history: History
    is_first_year: bool
    names: ClassNames

    def remaining(self, labelled: Iterable[LabelledRow]) -> list[Question]:
        """Return the open questions: the points, some twice, and then the year before."""
        rows = {(r.point_id.upper(), r.year or self.year, r.is_repeat): r for r in labelled}
        baselines = self._baselines(rows)
        asked = [*self._of_the_year(rows, baselines), *self._of_the_year_before(rows, baselines)]
        return [question for question in asked if _is_open(question, rows)]

    def last_label(
        self, question: Question, labelled: Iterable[LabelledRow]
    ) -> tuple[int, str] | None:
        """Return the year and class of a point's latest label before a new year's question."""
        if question.baseline_year or question.year != self.year:
            return None
        known = {year: label.cover for year, label in self.history[question.point_id].items()}
        for row in labelled:
            if row.point_id == question.point_id and row.cover and not row.is_repeat:
                known[row.year or self.year] = row.cover
                if row.baseline_cover and (year := self.baseline_years.get(row.point_id)):
                    known[year] = row.baseline_cover
        return max((pair for pair in known.items() if pair[0] < self.year), default=None)

    def _baselines(self, rows: Rows) -> dict[str, str]:
        """Return the baseline classes that were given with another year than the sample's own."""
        if self.is_first_year:
            return {}
        known = {
            point_id: years[own].cover
            for point_id, years in self.history.items()
            if (own := self.baseline_years.get(point_id)) in years
            and years.keys() - {own, self.year}
        }
        for (point_id, year, is_repeat), row in rows.items():
            if row.baseline_cover and year != self.year and not is_repeat:
                known[point_id] = row.baseline_cover
        return known

    def _of_the_year(self, rows: Rows, baselines: Mapping[str, str]) -> Iterator[Question]:
        placed = []
        for rank, point in enumerate(self._unassessed(rows)):
            first = rows.get((point.point_id, self.year, False))
            is_known = point.point_id in baselines and not (first and first.baseline_cover)
            baseline_year = None if is_known else self.baseline_years[point.point_id]
            placed.append((rank, _question(point, self.year, baseline_year)))
            if _is_asked_twice(point) and not (first and first.is_skipped):
                placed.append(
                    (rank + REPEAT_AFTER, _question(point, self.year, baseline_year, True))
                )
        return (question for _, question in sorted(placed, key=lambda pair: pair[0]))

    def _unassessed(self, rows: Rows) -> list[SamplePoint]:
        """Return the points but for earlier draws that were labelled in another file."""
        draws = {point.draw for point in self.points}
        begun = {p.draw for p in self.points if (p.point_id, self.year, False) in rows}
        assessed = {p.draw for p in self.points if self.year in self.history[p.point_id]}
        first = min(begun | (draws - assessed), default=1)
        return [point for point in self.points if point.draw >= first]

    def _of_the_year_before(self, rows: Rows, baselines: Mapping[str, str]) -> Iterator[Question]:
        """Ask for the year before where land has become wet, unless ``since`` tells it."""
        for point in self.points:
            row, year = rows.get((point.point_id, self.year, False)), self.previous[point.point_id]
            if row and year and not row.since and year not in self.history[point.point_id]:
                before = row.baseline_cover or baselines.get(point.point_id)
                if before and self._is_wet(row.cover) and not self._is_wet(before):
                    yield _question(point, year, None)

    def _is_wet(self, text: str) -> bool:
        try:
            cover = self.names.find(text)
        except InputError:
            return False
        return cover is not None and cover.is_wet


def _question(
    point: SamplePoint, year: int, baseline: int | None, is_repeat: bool = False
) -> Question:
    place = point.point_id, point.site, point.longitude, point.latitude
    return Question(*place, year, baseline, is_repeat)


def labels_for(first: int, points: int, is_change: bool) -> int:
    """Return the labels that some new points take with their repeats, after the ``first`` ones.

    >>> labels_for(0, 44, is_change=True), labels_for(44, 10, is_change=False)
    (98, 11)
    """
    numbers = range(first + 1, first + points + 1)
    return (points + sum(number % REPEAT_EVERY == 1 for number in numbers)) * (1 + is_change)


def _is_asked_twice(point: SamplePoint) -> bool:
    """Pick every tenth point. That is a random choice, as the numbers are in random order."""
    number = point.point_id.rpartition("-")[2]
    return number.isdecimal() and int(number) % REPEAT_EVERY == 1


def _is_open(question: Question, rows: Rows) -> bool:
    row = rows.get((question.point_id, question.year, question.is_repeat))
    if row is None:
        return True
    return not (
        row.is_skipped or (row.cover and (row.baseline_cover or not question.baseline_year))
    )


def open_questionnaire(run: Run, name: str, year: int | None = None) -> Questionnaire:
    """Return the questions on a sample's points in the map of ``year``, by default the latest."""
    design = design_named(run.folder, name)
    sampled, ordered = map_for(design, run, year), design.in_asking_order
    found = sampled.look_up([(point.longitude, point.latitude) for point in ordered])
    points = [
        point.model_copy(update={"site": site})
        for point, (site, map_class) in zip(ordered, found, strict=True)
        if map_class not in (OFF_SITE, UNOBSERVED)
    ]
    years = previous_years(sampled, ((point.longitude, point.latitude) for point in points))
    previous = {point.point_id: year for point, year in zip(points, years, strict=True)}
    history = stored_history(design, run.folder)
    baselines = {point.point_id: sampled.baseline_of(point.site) for point in points}
    is_first_year, names = sampled.year == design.year, ClassNames(run.legend)
    return Questionnaire(sampled.year, baselines, points, previous, history, is_first_year, names)
