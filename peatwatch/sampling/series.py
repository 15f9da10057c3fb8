"""Assess every map of a run that one file of reference labels covers."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from peatwatch.domain.class_names import ClassNames
from peatwatch.errors import InputError
from peatwatch.files.storing import file_checksum
from peatwatch.imagery.run import Run
from peatwatch.messages import Notice, some_of
from peatwatch.runs.records.assessment import AssessmentRecord, ReferenceFile
from peatwatch.sampling.design import Design
from peatwatch.sampling.evidence import Evidence
from peatwatch.sampling.permanent import (
    History,
    add_rows,
    history_of,
    map_of_labels,
    note_assumed_year,
    with_baseline_years,
)
from peatwatch.sampling.points import OwnStrata, use_drawn_points, use_own_points
from peatwatch.sampling.record import assessment_record, say_once
from peatwatch.sampling.reference import FoundDesign, ReferenceLabel, match_rows
from peatwatch.sampling.sampled_map import OFF_SITE, UNOBSERVED, SampledMap, choose_map
from peatwatch.sampling.strata import fitted
from peatwatch.sampling.timelines import labels_by_year

Labels = Sequence[ReferenceLabel]


class LabelSeries(ABC):
    """The rows of a reference file, and the maps that they can assess.

    The chief map is the latest. Another year is assessed only if its labels leave out none of the
    chief map's points, because the points without a year are mostly those that changed.
    """

    design: Design | None = None

    def __init__(self, run: Run, path: Path, labels: Labels) -> None:
        self.run, self.path, self.labels = run, path, labels
        self.reference: ReferenceFile = {"name": path.name, "sha256": file_checksum(path)}
        self.history: History = {}

    def assess(
        self, year: int | None, change: bool | None, remarks: Sequence[Notice] = ()
    ) -> list[AssessmentRecord]:
        """Return the chief map's record, then the others. ``year`` and ``change`` limit them."""
        chief = self.assess_one(year, change, remarks)
        title = SampledMap(self.run, chief["year"], chief["baseline_year"]).title
        records, gaps = [chief], dict[str, list[str]]()
        for other, baseline in self._other_maps(chief, year, change):
            sampled = SampledMap(self.run, other, baseline)
            if lacking := self._lacking(sampled, chief):
                if not any(site.is_before_baseline(other) for site in sampled.sites):
                    gaps[str(other)] = lacking  # nobody is asked for a year before the baseline
                continue
            try:
                record = self._record(self._follow(sampled, chief))
            except InputError as error:
                cause = str(error).replace(str(self.path), self.path.name)
                _note(chief, "not_assessed", map=sampled.title, cause=cause)
            else:
                record["assessed_with"] = title
                records.append(record)
        if gaps:
            points = list(dict.fromkeys(name for names in gaps.values() for name in names))
            facts = {"years": some_of(sorted(gaps), 12), "points": some_of(points, 3)}
            _note(chief, "years_lacking", count=len(points), **facts)
        say_once(records)
        return records

    def assess_one(
        self, year: int | None, change: bool | None, remarks: Sequence[Notice] = ()
    ) -> AssessmentRecord:
        """Return the record of one map: by default the latest, as a change if it can be."""
        stated = {label.year for label in self.labels if label.cover}
        if year and self._is_implied(year):
            latest = self.assess_one(None, None)
            is_change = (
                latest["baseline_year"] is not None and year in self.run.years_after_baseline
            )
            sampled = choose_map(self.run, year, is_change if change is None else change)
            if lacking := self._lacking(sampled, latest):
                raise InputError(
                    f"{self.path} does not say what {some_of(lacking, 3)} were in {year}. Fill in "
                    "since for every point that changed, or give them a row for that year."
                )
            evidence = self._follow(sampled, latest)
            evidence.notices[:0] = remarks
            return self._record(evidence)
        sampled = map_of_labels(self.run, self.labels, self.design, self.history, year, change)
        evidence = Evidence(sampled, self.path, notices=list(remarks))
        is_series = year is None and len(stated & set(self.run.years)) > 1
        others = set(self.run.years) - {sampled.year} if is_series else ()
        self._use(evidence, [label for label in self.labels if label.year not in others])
        if year is None:
            note_assumed_year(evidence, self.labels, self.design)
        return self._record(evidence)

    @cached_property
    def by_year(self) -> dict[int, list[ReferenceLabel]]:
        """The rows of each year of the run, with those that ``since`` implies."""
        undated = self.design.year if self.design else self.run.years[-1]
        rows = with_baseline_years(self.run, self.labels, self.design)
        keyed = [
            ((key, baseline), replace(label, year=label.year or undated))
            for key, (label, baseline) in zip(self._keys(self.labels), rows, strict=True)
            if key is not None
        ]
        return labels_by_year(keyed, self.run.years, self.run.legend)

    def _is_implied(self, year: int) -> bool:
        """Return whether some of a year's labels follow from ``since``."""
        dated = (label for label in self.labels if label.since is not None)
        undated = self.design.year if self.design else self.run.years[-1]
        return year in self.run.years and any((each.year or undated) > year for each in dated)

    def _other_maps(
        self, chief: AssessmentRecord, year: int | None, change: bool | None
    ) -> Iterator[tuple[int, int | None]]:
        """Yield the year and baseline year of each further map, unless another sample has it.

        One year's map is left out if it has other sites than those that the points stand for.
        """
        taken = {(chief["year"], chief["baseline_year"])} | {
            (each["year"], each["baseline_year"])
            for each in self.run.assessments
            if "assessed_with" not in each and _source(each) != _source(chief)
        }
        sampled_sites = SampledMap(self.run, chief["year"], chief["baseline_year"]).sites
        for other in [year] if year else reversed(self.run.years):
            if other > chief["year"] or not any(label.cover for label in self.by_year[other]):
                continue
            is_change = chief["baseline_year"] and other in self.run.years_after_baseline
            kinds = [chief["baseline_year"]] if is_change else []
            for baseline in kinds if change else [*kinds, None]:
                sampled = SampledMap(self.run, other, baseline)
                is_whole = baseline or sampled.sites == sampled_sites
                if is_whole and sampled.observed_ha > 0 and (other, baseline) not in taken:
                    yield other, baseline

    def _lacking(self, sampled: SampledMap, chief: AssessmentRecord) -> list[str]:
        """Return the chief map's points that a map shows, but that were not asked for its year."""
        points = self._unasked(sampled.year, chief)
        seen = sampled.look_up([place for _, place in points]) if points else []
        pairs = zip(points, seen, strict=True)
        return [name for (name, _), (_, cover) in pairs if cover not in (OFF_SITE, UNOBSERVED)]

    def _record(self, evidence: Evidence) -> AssessmentRecord:
        return assessment_record(evidence, self.design, self.reference)

    @abstractmethod
    def _keys(self, labels: Labels) -> Sequence[Hashable | None]:
        """Return what identifies each row's point, or None."""

    @abstractmethod
    def _use(self, evidence: Evidence, labels: Labels) -> None:
        """Add the points of the chief map to its evidence."""

    @abstractmethod
    def _unasked(self, year: int, chief: AssessmentRecord) -> list[tuple[str, tuple[float, float]]]:
        """Return the name and place of the chief map's points whose absence would bias a year."""

    @abstractmethod
    def _follow(self, sampled: SampledMap, chief: AssessmentRecord) -> Evidence:
        """Return the evidence about a further map."""


class DrawnSeries(LabelSeries):
    """The labels of a sample that Peatwatch drew."""

    design: Design

    def __init__(
        self, run: Run, path: Path, labels: Labels, found: FoundDesign, names: ClassNames
    ) -> None:
        super().__init__(run, path, labels)
        self.design, self._folder = found.design, found.path.parent
        self.history = history_of(self.design, run.folder, labels, names)
        if any(label.since is not None for label in labels):
            add_rows(self.history, [a for rows in self.by_year.values() for a in rows], self.design)

    def _keys(self, labels: Labels) -> Sequence[int | None]:
        return match_rows(labels, self.design)

    def _use(self, evidence: Evidence, labels: Labels) -> None:
        use_drawn_points(evidence, labels, self.design, self._folder, self.history)

    def _unasked(self, year: int, chief: AssessmentRecord) -> list[tuple[str, tuple[float, float]]]:
        """Allow a year that was labelled down the sample's random order, and left off somewhere."""
        rows, points = self.by_year[year], self.design.points
        matches = self._keys([row for row in rows if not row.is_repeat])
        asked = {index for index in matches if index is not None}
        reached = {points[index].draw: index for index in sorted(asked)}
        used = {point["point_id"] for point in chief["answers"]}
        is_implied = self._is_implied(year)
        return [
            (point.point_id, (point.longitude, point.latitude))
            for index, point in enumerate(points)
            if point.point_id in used and index not in asked
            if is_implied or index < reached.get(point.draw, 0)
        ]

    def _follow(self, sampled: SampledMap, chief: AssessmentRecord) -> Evidence:
        evidence = Evidence(sampled, self.path)
        self._use(evidence, self.by_year[sampled.year])
        return evidence


class OwnSeries(LabelSeries):
    """The labels of points that the user chose."""

    def __init__(
        self, run: Run, path: Path, labels: Labels, strata: OwnStrata | None, simple_random: bool
    ) -> None:
        super().__init__(run, path, labels)
        self._strata, self._simple_random = strata, simple_random

    def _keys(self, labels: Labels) -> Sequence[tuple[float, float] | None]:
        return [label.position for label in labels]

    def _use(self, evidence: Evidence, labels: Labels) -> None:
        use_own_points(evidence, labels, self._strata, self._simple_random)

    def _unasked(self, year: int, chief: AssessmentRecord) -> list[tuple[str, tuple[float, float]]]:
        """Allow a year that has other points altogether."""
        asked = set(self._keys(self.by_year[year]))
        points = [(p["point_id"], (p["longitude"], p["latitude"])) for p in chief["answers"]]
        unasked = [(name, place) for name, place in points if place not in asked]
        return unasked if len(unasked) < len(points) else []

    def _follow(self, sampled: SampledMap, chief: AssessmentRecord) -> Evidence:
        """Keep the chief map's points in the strata that they were drawn from."""
        evidence, labels = Evidence(sampled, self.path), self.by_year[sampled.year]
        strata = {(p["longitude"], p["latitude"]): p["stratum"] for p in chief["answers"]}
        shared = [replace(a, stratum=strata[a.position]) for a in labels if a.position in strata]
        if shared and not self._simple_random:
            use_own_points(evidence, shared, _strata_within(sampled, chief, self.path), False)
        else:
            self._use(evidence, labels)
        return evidence


def strata_of(record: AssessmentRecord, path: Path) -> OwnStrata:
    """Return the strata that an assessment used, for its points on another map."""
    return OwnStrata(path, {each["stratum"]: each["area_ha"] for each in record["strata"]}, [])


def _strata_within(sampled: SampledMap, chief: AssessmentRecord, path: Path) -> OwnStrata:
    """Return the chief map's strata. On a map of fewer sites, its points tell what is left."""
    strata, names = strata_of(chief, path), {site.name for site in sampled.sites}
    inside = Counter(point["stratum"] for point in chief["answers"] if point["site"] in names)
    if inside.total() in (0, chief["points"]):
        return strata
    left = {
        s["stratum"]: s["area_ha"] * inside[s["stratum"]] / s["points"] for s in chief["strata"]
    }
    return strata._replace(hectares=fitted(left, sampled))


def _source(record: AssessmentRecord) -> str:
    return (record["sample"] or record["reference"])["name"]


def _note(record: AssessmentRecord, key: str, **params: str | int) -> None:
    """Add a warning to a record, unless it has one of that kind."""
    notice = Notice(f"reference.{key}", params).to_dict()
    if all(each["key"] != notice["key"] for each in record["notices"]):
        record["notices"].append(notice)
