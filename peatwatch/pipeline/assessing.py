"""Assess a map: reference points -> accuracy and error-adjusted areas -> the run's accounts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal

from typing_extensions import TypedDict

from peatwatch.domain.class_names import ClassNames
from peatwatch.errors import InputError
from peatwatch.files.calls import AnyPath, PathOrFrame, public_call, short_repr
from peatwatch.files.tables.columns import ColumnNames, named_columns
from peatwatch.files.text import given_encoding
from peatwatch.imagery.run import Run, open_run
from peatwatch.messages import LANGUAGES, Notice
from peatwatch.pipeline.publishing import add_assessments
from peatwatch.runs.folder import finish_publishing
from peatwatch.runs.records.accounts import Figure
from peatwatch.runs.records.assessment import AssessmentRecord, AssessmentSummary, without_points
from peatwatch.sampling.design import Design
from peatwatch.sampling.extract import write_extract
from peatwatch.sampling.points import at_centres, read_strata
from peatwatch.sampling.reference import (
    FoundDesign,
    ReferenceLabel,
    find_design,
    match_rows,
    read_reference,
)
from peatwatch.sampling.series import DrawnSeries, LabelSeries, OwnSeries
from peatwatch.sampling.strata_map import layer_path


class AssessedEmissions(TypedDict):
    """A map's change in emissions, from its mapped and from its error-adjusted areas."""

    kind: Literal["net", "gross"]
    gwp: str
    horizon: int
    mapped: Figure | None
    adjusted: Figure | None


class AssessmentResult(AssessmentSummary):
    """What ``peatwatch assess --json`` prints."""

    emissions: AssessedEmissions
    simulated: bool
    warnings: list[str]


@dataclass(frozen=True)
class Assessment:
    """The accuracy and the error-adjusted areas of one map.

    Attributes:
        run: The run, with its accounts and reports brought up to date.
        figures: The map's entry under ``assessments`` in the run's summary.
        others: The entries of the other maps that the same labels cover.
    """

    run: Run
    figures: AssessmentSummary
    others: tuple[AssessmentSummary, ...] = ()

    __repr__ = short_repr("run notices")

    @property
    def notices(self) -> tuple[Notice, ...]:
        """The warnings about the sample and its labels."""
        stored = (notice for each in (self.figures, *self.others) for notice in each["notices"])
        return tuple(map(Notice.from_dict, stored))

    @property
    def emissions(self) -> AssessedEmissions:
        """The map's change in emissions, from the mapped and from the error-adjusted areas."""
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
        """Return what ``peatwatch assess --json`` prints."""
        return {
            **self.figures,
            "emissions": self.emissions,
            "simulated": self.run.summary["simulated"],
            "warnings": [str(notice) for notice in self.notices],
        }


@public_call(features="reference", tables="strata mapping")
def assess_run(
    run: AnyPath,
    reference: PathOrFrame,
    *,
    year: int | None = None,
    change: bool | None = None,
    sample: Path | str | None = None,
    strata: PathOrFrame | None = None,
    simple_random: bool = False,
    mapping: PathOrFrame | Mapping[str, str] | None = None,
    class_column: str | None = None,
    layer: str | None = None,
    crs: str | None = None,
    column: ColumnNames = None,
    encoding: str | None = None,
    language: str | None = None,
) -> Assessment:
    """Estimate a map's accuracy and error-adjusted areas from reference points.

    Every year that the labels cover is assessed, net and gross, and the run's summary, tables and
    reports are rewritten once. Points that `draw_sample` did not draw are taken as random within
    the map's classes, unless an argument says otherwise.

    Args:
        run: The ``out`` folder of `run_monitor`.
        reference: The labelled reference points, as a table or a vector file.
        year: The one year to assess; by default every year of the points.
        change: Whether to assess the change since the baseline year, or one year's map. By default
            both, if the points have a ``baseline_class``.
        sample: The sample's ``NAME.json``, if it is not among the run's samples.
        strata: For your own points, a table of each ``stratum`` and its ``area_ha``.
        simple_random: For your own points, whether every place in the sites had the same chance.
        mapping: Your own class names, as a table of ``label`` and ``class`` or as a dictionary.
        class_column: The column of the reference class, if it is not ``class``.
        layer: The layer to read, of a vector file that has several.
        crs: The coordinate reference system of a file that states none.
        column: The file's own headings, such as ``{"class": "Befund"}``.
        encoding: The encoding of text files, such as ``cp1251``; by default it is detected.
        language: The language of the run's reports from now on, ``en`` or ``ru``.

    Returns:
        The figures of the latest year, with the updated run.
    """
    if sum(map(bool, (sample, strata, simple_random))) > 1:
        raise InputError("Give only one of --sample, --strata and --simple-random.")
    if language not in (None, *LANGUAGES):
        raise InputError(f"The language {language!r} is not known. Write {' or '.join(LANGUAGES)}.")
    finish_publishing(Path(run))
    opened, path = open_run(run), Path(reference)
    _refuse_training_file(path)
    with named_columns(column), given_encoding(encoding):
        names = ClassNames.with_mapping(opened.legend, mapping)
        labels, remarks = read_reference(
            path, names, class_column=class_column, layer=layer, crs=crs, year=year
        )
        own_strata = read_strata(Path(strata)) if strata else None
    file = _ReferenceRows(path, labels, names, list(remarks))
    found = file.find_design(opened, Path(sample) if sample else None)
    if found and (strata or simple_random):
        raise InputError(
            f"{path} holds the points of the sample {found.design.name}, whose strata are known. "
            "Leave out --strata and --simple-random."
        )
    if found:
        series: LabelSeries = DrawnSeries(opened, path, file.labels, found, names)
    else:
        series = OwnSeries(opened, path, file.labels, own_strata, simple_random)
    tables = (Path(table) for table in (strata, mapping) if isinstance(table, Path | str))
    with TemporaryDirectory() as scratch:
        kept = path
        is_in_run = path.resolve().is_relative_to(opened.folder.resolve())
        if not is_in_run and any(label.has_more for label in labels):
            kept = Path(scratch, f"{path.stem}.used.csv")
            series.reference["extract"] = write_extract(kept, labels)
        records = series.assess(year, change, file.notices)
        sources = [kept, *_files_of(found), *tables]
        updated = add_assessments(opened.folder, records, sources=sources, language=language)
    main, *others = map(without_points, records)
    return Assessment(updated, main, tuple(others))


def estimate_so_far(
    run: Path | str, reference: Path | str, year: int | None = None, first: int | None = None
) -> AssessmentRecord | None:
    """Assess with the labels of a sample, or of its ``first`` points, and write nothing.

    Returns None while they are too few.
    """
    opened, path = open_run(run), Path(reference)
    try:
        names = ClassNames(opened.legend)
        file = _ReferenceRows(path, read_reference(path, names)[0], names)
        if (found := file.find_design(opened, None)) is None:
            return None
        file.keep_first(first, found.design)
        return DrawnSeries(opened, path, file.labels, found, names).assess_one(year, None)
    except InputError:
        return None


@dataclass
class _ReferenceRows:
    path: Path
    labels: Sequence[ReferenceLabel]
    names: ClassNames
    notices: list[Notice] = field(default_factory=list)

    def find_design(self, run: Run, design_path: Path | None) -> FoundDesign | None:
        """Find the rows' sample. Plots that were laid round its points stand for those points."""
        centres = at_centres(self.labels)
        found = find_design(centres, self.path, run.folder, design_path)
        if found and (others := len(self.labels) - len(centres)):
            self.notices.append(Notice("sampling.plot_centres", {"count": others}))
            self.labels = centres
        return found

    def keep_first(self, first: int | None, design: Design) -> None:
        """Drop the rows of all but the first points, in the order that they are asked."""
        wanted = {point.point_id for point in design.in_asking_order[:first]}
        rows = zip(match_rows(self.labels, design), self.labels, strict=True)
        self.labels = [a for i, a in rows if i is not None and design.points[i].point_id in wanted]


def _files_of(found: FoundDesign | None) -> list[Path]:
    if found is None:
        return []
    design, path = found
    layers = (layer_path(path.parent, design.name, number) for number in range(len(design.layers)))
    return [path, *filter(Path.is_file, layers)]


def _refuse_training_file(path: Path) -> None:
    if [part.casefold() for part in path.absolute().parts[-2:]] == ["labels", "training.csv"]:
        raise InputError(
            f"{path} holds training points. They are chosen for being useful, not at random, so "
            "they cannot correct hectares. Draw reference points with `peatwatch sample`."
        )
