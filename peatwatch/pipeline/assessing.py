"""Assess a map: reference points -> accuracy and adjusted hectares -> the run's accounts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from typing_extensions import TypedDict

from peatwatch.domain.class_names import ClassMapping, class_mapping
from peatwatch.errors import InputError
from peatwatch.files.storing import file_checksum
from peatwatch.files.tables.columns import ColumnNames, named_columns
from peatwatch.files.text import given_encoding
from peatwatch.imagery.run import Run, open_run
from peatwatch.messages import Notice
from peatwatch.pipeline.publishing import add_assessment
from peatwatch.runs.folder import finish_publishing
from peatwatch.runs.records.accounts import Figure
from peatwatch.runs.records.assessment import AssessmentRecord, AssessmentSummary, without_points
from peatwatch.sampling.accuracy import figures, further_figures
from peatwatch.sampling.checks import (
    check_support,
    note_figures,
    note_missing_pattern,
    note_training_points,
)
from peatwatch.sampling.design import Design, layer_path
from peatwatch.sampling.evidence import Evidence
from peatwatch.sampling.permanent import history_of, map_of_labels, note_assumed_year
from peatwatch.sampling.points import at_centres, read_strata, use_drawn_points, use_own_points
from peatwatch.sampling.reference import (
    FoundDesign,
    ReferenceLabel,
    find_design,
    match_rows,
    read_reference,
)

# For strata that are the map's classes, and for any others. Reports show these in every language.
OLOFSSON, STEHMAN = "Olofsson et al. 2014", "Stehman 2014"
IN_PLOTS = "Stehman 2014, by plot"


class Emissions(TypedDict):
    kind: Literal["net", "gross"]
    gwp: str
    horizon: int
    mapped: Figure | None
    adjusted: Figure | None


class AssessmentResult(AssessmentSummary):
    emissions: Emissions
    simulated: bool
    warnings: list[str]


@dataclass(frozen=True)
class Assessment:
    """``figures`` is the entry under ``assessments`` in the summary of the updated ``run``."""

    run: Run
    figures: AssessmentSummary

    @property
    def notices(self) -> tuple[Notice, ...]:
        return tuple(Notice.from_dict(stored) for stored in self.figures["notices"])

    @property
    def emissions(self) -> Emissions:
        """The change in emissions of this map, from the mapped and from the adjusted hectares."""
        summary, is_net = self.run.summary, self.figures["baseline_year"] is not None
        year = next(row for row in summary["years"] if row["year"] == self.figures["year"])
        return {
            "kind": "net" if is_net else "gross",
            "gwp": summary["gwp"],
            "horizon": summary["horizon"],
            "mapped": year["net"] if is_net else year["gross"],
            "adjusted": year["adjusted_net"] if is_net else year["adjusted_gross"],
        }

    def to_dict(self) -> AssessmentResult:
        return {
            **self.figures,
            "emissions": self.emissions,
            "simulated": self.run.summary["simulated"],
            "warnings": [str(notice) for notice in self.notices],
        }


def assess_run(
    run: Path | str,
    reference: Path | str,
    *,
    year: int | None = None,
    change: bool | None = None,
    sample: Path | str | None = None,
    strata: Path | str | None = None,
    simple_random: bool = False,
    mapping: Path | str | Mapping[str, str] | None = None,
    class_column: str | None = None,
    layer: str | None = None,
    crs: str | None = None,
    column: ColumnNames = None,
    encoding: str | None = None,
) -> Assessment:
    """Estimate a map's accuracy and true hectares from reference points, and account with them.

    The run's summary, tables and reports are rewritten. The map is that of the points' year, and
    its change if they have a ``baseline_class``, unless ``year`` or ``change`` say otherwise. The
    design of a sample from `draw_sample` is found by itself, or given as ``sample``. Other points
    are taken as random within the map's classes, within the ``strata`` of a table of hectares, or
    (``simple_random``) over all the sites. ``column`` names headings, as ``{"class": "Befund"}``.
    """
    if sum(map(bool, (sample, strata, simple_random))) > 1:
        raise InputError("Give only one of --sample, --strata and --simple-random.")
    finish_publishing(Path(run))
    opened, path = open_run(run), Path(reference)
    _refuse_training_file(path)
    with named_columns(column), given_encoding(encoding):
        names = class_mapping(mapping)
        answers, remarks = read_reference(
            path, mapping=names, class_column=class_column, layer=layer, crs=crs, year=year
        )
        own_strata = read_strata(Path(strata)) if strata else None
    given = _Reference(path, answers, list(remarks), names)
    found = given.find_design(opened, Path(sample) if sample else None)
    if found and (strata or simple_random):
        raise InputError(
            f"{path} holds the points of the sample {found.design.name}, whose strata are known. "
            "Leave out --strata and --simple-random."
        )
    if found:
        evidence = _of_sample(opened, given, found, year, change)
    else:
        sampled = map_of_labels(opened, answers, None, {}, year, change)
        evidence = Evidence(sampled, path, notices=given.notices)
        use_own_points(evidence, answers, own_strata, simple_random)
    design = found.design if found else None
    if year is None:
        note_assumed_year(evidence, given.answers, design)
    record = _record(evidence, design)
    tables = (Path(table) for table in (strata, mapping) if isinstance(table, Path | str))
    updated = add_assessment(opened.folder, record, sources=[path, *_files_of(found), *tables])
    return Assessment(updated, without_points(record))


def estimate_so_far(
    run: Path | str, reference: Path | str, year: int | None = None, first: int | None = None
) -> AssessmentRecord | None:
    """What the answers to a sample, or to its ``first`` points, give. None while they are too few.

    Nothing is written.
    """
    opened, path = open_run(run), Path(reference)
    try:
        given = _Reference(path, read_reference(path)[0])
        if (found := given.find_design(opened, None)) is None:
            return None
        given.keep_first(first, found.design)
        return _record(_of_sample(opened, given, found, year, None), found.design)
    except InputError:
        return None


@dataclass
class _Reference:
    path: Path
    answers: Sequence[ReferenceLabel]
    notices: list[Notice] = field(default_factory=list)
    mapping: ClassMapping | None = None

    def find_design(self, run: Run, given: Path | None) -> FoundDesign | None:
        """Plots that were laid round a sample's points stand for those points."""
        centres = at_centres(self.answers)
        found = find_design(centres, self.path, run.folder, given)
        if found and (others := len(self.answers) - len(centres)):
            self.notices.append(Notice("sampling.plot_centres", {"count": others}))
            self.answers = centres
        return found

    def keep_first(self, first: int | None, design: Design) -> None:
        wanted = {point.point_id for point in design.in_asking_order[:first]}
        rows = zip(match_rows(self.answers, design), self.answers, strict=True)
        self.answers = [a for i, a in rows if i is not None and design.points[i].point_id in wanted]


def _of_sample(
    run: Run, given: _Reference, found: FoundDesign, year: int | None, change: bool | None
) -> Evidence:
    history = history_of(found.design, run.folder, given.answers, given.mapping)
    sampled = map_of_labels(run, given.answers, found.design, history, year, change)
    evidence = Evidence(sampled, given.path, notices=given.notices)
    use_drawn_points(evidence, given.answers, found.design, found.path.parent, history)
    return evidence


def _files_of(found: FoundDesign | None) -> list[Path]:
    if found is None:
        return []
    design, path = found
    layers = (layer_path(path.parent, design.name, number) for number in range(len(design.layers)))
    return [path, *filter(Path.is_file, layers)]


def _refuse_training_file(path: Path) -> None:
    if [part.casefold() for part in path.absolute().parts[-2:]] == ["labels", "training.csv"]:
        raise InputError(
            f"{path} holds training labels. They are chosen for being useful, not at random, so "
            "they cannot correct hectares. Draw reference points with `peatwatch sample`."
        )


def _record(evidence: Evidence, design: Design | None) -> AssessmentRecord:
    check_support(evidence, design)
    note_missing_pattern(evidence)
    note_training_points(evidence)
    sampled = evidence.sampled
    found = figures(sampled, evidence.strata, evidence.points)
    further = further_figures(sampled, evidence.strata, evidence.points, found["wet"])
    note_figures(evidence, found["wet"], further)
    return {
        "year": sampled.year,
        "baseline_year": sampled.baseline_year,
        "maps_checksum": sampled.checksum,
        "reference": {"name": evidence.path.name, "sha256": file_checksum(evidence.path)},
        "sample": {"name": design.name, "seed": design.seed, "points": len(design.points)}
        if design
        else None,
        "estimator": _estimator(evidence),
        **found,
        **further,
        "left_out": {reason: len(names) for reason, names in evidence.left_out.items()},
        "notices": [notice.to_dict() for notice in evidence.notices],
        "answers": evidence.points,
    }


def _estimator(evidence: Evidence) -> str:
    if any("plot" in point for point in evidence.points):
        return IN_PLOTS
    is_by_class = all(point["stratum"] == point["map_class"] for point in evidence.points)
    return OLOFSSON if is_by_class else STEHMAN
