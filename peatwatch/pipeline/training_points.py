"""From label files to training pixels, with an account of every label that is left out."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import shapely
from numpy.typing import NDArray

from peatwatch.classify.features import Floats, Spectra, UserLayer, is_observed, join, select
from peatwatch.classify.fitting import OTHER_SEASONS, TrainingSet
from peatwatch.classify.model import TrainingPoints
from peatwatch.classify.user_layers import read_layers_at
from peatwatch.classify.user_rasters import checksum_of
from peatwatch.domain.class_names import ClassNames
from peatwatch.domain.label_columns import YEAR
from peatwatch.domain.labels import CLASS, Label, read_labels
from peatwatch.domain.legend import Legend, LegendClass
from peatwatch.errors import InputError
from peatwatch.files.tables.cells import same_name
from peatwatch.files.tables.columns import Column
from peatwatch.files.tables.rows import Row
from peatwatch.imagery.bands import SEASON_BANDS, TEMPORAL_METRICS
from peatwatch.imagery.grid import LONLAT, epsg_of, transformer, utm_epsg
from peatwatch.imagery.run import Run
from peatwatch.messages import Notice, some_of
from peatwatch.pipeline.training_pixels import Pixel, PixelFinder, ReferencePixels, read_spectra
from peatwatch.runs.privacy import stored_anywhere

MAX_LABELS = 200_000
MAX_PIXELS = 2_000_000
_REFLECTANCE_RANGE = (-0.2, 2.0)
# The spread is taken between these percentiles, so that a stray value cannot flatten the rest.
_USUAL_PERCENTILES = (2, 98)
_BAND_COLUMNS = {
    season: [band if season == "summer" else f"{season}_{band}" for band in bands]
    for season, bands in SEASON_BANDS.items()
} | {"course": list(TEMPORAL_METRICS)}
_OTHER_COLUMNS = (
    YEAR,
    Column("group", ("группа",), required=False),
    *(Column(name, (f"summer_{name}",), required=False) for name in _BAND_COLUMNS["summer"]),
    *(Column(name, required=False) for season in OTHER_SEASONS for name in _BAND_COLUMNS[season]),
)


@dataclass(eq=False)
class TrainingLabel:
    """A label with its class. Its ``spectrum`` comes from its own row, or from its ``pixels``."""

    label: Label
    cover: LegendClass
    spectrum: Spectra | None
    pixels: list[Pixel] = field(default_factory=list)

    @property
    def position(self) -> tuple[float, float] | None:
        """A longitude and latitude inside it, if it has a place."""
        if self.pixels:
            return self.pixels[len(self.pixels) // 2].centre
        return self.label.geometry and self.label.geometry.representative_point().coords[0]


@dataclass
class LabelLog:
    """The labels that were left out, by reason, and other warnings about labels."""

    left_out: dict[str, list[str]] = field(default_factory=dict)
    remarks: list[Notice] = field(default_factory=list)

    def leave_out(self, reason: str, label: Label) -> None:
        """Record that a label is not used. The reason names the notice ``left_REASON``."""
        self.left_out.setdefault(reason, []).append(label.where)

    def remark(self, name: str, wheres: Sequence[str], **details: str) -> None:
        """Record a warning about labels that are used all the same."""
        self.remarks.append(about_labels(name, wheres, **details))

    @property
    def notices(self) -> list[Notice]:
        """All the warnings."""
        left = self.left_out.items()
        return [*self.remarks, *(about_labels(f"left_{reason}", wheres) for reason, wheres in left)]


def about_labels(name: str, wheres: Sequence[str], **details: str) -> Notice:
    """Return the notice ``classify.NAME``, which counts some labels and names the first few."""
    examples = some_of((f"[{where}]" for where in wheres), most=3)
    return Notice(f"classify.{name}", {"count": len(wheres), "labels": examples, **details})


def read_training_labels(
    path: Path,
    log: LabelLog,
    names: ClassNames,
    *,
    class_column: str | None,
    layer: str | None,
    crs: str | None,
    year: int | None,
) -> list[TrainingLabel]:
    """Return the labels of one file. Those without a class go to ``log``."""
    column = CLASS if class_column is None else Column(class_column)
    others = [other for other in _OTHER_COLUMNS if other.name != column.name]
    columns, known = [column, *others], names if class_column is None else None
    file = read_labels(path, columns, layer=layer, crs=crs, year=year, most=MAX_LABELS, names=known)
    log.remarks += file.notices
    examples, unplaced = [], []
    has_places = any(label.geometry for label in file.labels)
    for label in file.labels:
        try:
            cover = names.find(label.cells[column.name])
        except InputError as error:
            raise InputError(f"{label.where}, column {column.name!r}: {error}") from None
        if cover is None:
            log.leave_out("skipped", label)
        elif label.row and all(map(label.row.table.has, _BAND_COLUMNS["summer"])):
            examples.append(TrainingLabel(label, cover, _own_spectrum(label.row)))
        elif has_places and label.geometry is None:
            unplaced.append(label.where)
        else:
            _check_geometry(label)
            examples.append(TrainingLabel(label, cover, None))
    if unplaced:
        log.remarks.append(Notice("inputs.no_fix", {"rows": some_of(unplaced)}))
    return examples


def _own_spectrum(row: Row) -> Spectra:
    """Return summer, and each other season of which the row fills any cell."""
    return {
        season: np.array([[_reflectance(row, name)] for name in names], np.float32)
        for season, names in _BAND_COLUMNS.items()
        if season == "summer" or any(map(row.has, names))
    }


def _reflectance(row: Row, column: str) -> float:
    if not row.has(column):
        raise row.error(column, "there is no value. Give every band of the season, or drop the row")
    value = row.number(column)
    if column in TEMPORAL_METRICS and not 0 <= value <= (1 if column == "water_share" else 2):
        raise row.error(column, f"{row.shown(column)!r} is out of range. Give a share from 0 to 1")
    if not _REFLECTANCE_RANGE[0] <= value <= _REFLECTANCE_RANGE[1]:
        raise row.error(
            column,
            f"{row.shown(column)!r} is not a reflectance from 0 to 1. Apply the product's scale "
            "and offset first",
        )
    return value


def _check_geometry(label: Label) -> None:
    if label.geometry is None:
        raise InputError(
            f"{label.where} has no place. Give it a geometry, or longitude and latitude columns, "
            f"or a spectrum in the columns {', '.join(_BAND_COLUMNS['summer'])}."
        )
    if shapely.get_dimensions(label.geometry) == 1:
        raise InputError(
            f"{label.where} is a line, and a label is a point or a polygon. Close it into a "
            "polygon, or remove it."
        )


def locate(examples: Sequence[TrainingLabel], run: Run, year: int | None, log: LabelLog) -> None:
    """Give each label the observed pixels that are its alone, and their spectra.

    A label that is left with none goes to ``log``.
    """
    finder, total = PixelFinder(run.site_list), 0
    for example, own_year in zip(examples, _years_of(examples, run, year, log), strict=True):
        if own_year not in run.years:
            log.leave_out("other_year", example.label)
            continue
        example.pixels = finder.pixels(example.label.geometry, own_year)
        if not example.pixels:
            log.leave_out("outside", example.label)
        if (total := total + len(example.pixels)) > MAX_PIXELS:
            raise InputError(f"The labels are over the limit of {MAX_PIXELS:,} pixels. Use fewer.")
    _leave_out_reference_pixels([example for example in examples if example.pixels], run, log)
    _resolve_overlaps([example for example in examples if example.pixels], log)
    _read_pixels([example for example in examples if example.pixels], run, log)


def _years_of(
    examples: Sequence[TrainingLabel], run: Run, year: int | None, log: LabelLog
) -> list[int]:
    """Take a year column first, then ``year``, then a date or the like, then the run's latest."""
    labels = [example.label for example in examples]
    years = [
        (label.year if label.cells.get(YEAR.name) else year or label.year) or year or run.years[-1]
        for label in labels
    ]
    undated = sum(label.year is None for label in labels)
    if undated and year is None and len(run.years) > 1:
        details = {"year": str(run.years[-1]), "count": undated}
        log.remarks.append(Notice("classify.assumed_year", details))
    pairs = zip(labels, years, strict=True)
    if overruled := [label.where for label, taken in pairs if label.year not in (None, taken)]:
        log.remark("date_overruled", overruled, year=str(year))
    return years


def _leave_out_reference_pixels(examples: Sequence[TrainingLabel], run: Run, log: LabelLog) -> None:
    """Reference points are labelled again every year, so their pixels train in no year."""
    sampled = ReferencePixels(run)
    for example in examples:
        example.pixels = [pixel for pixel in example.pixels if not sampled.holds(pixel)]
        if not example.pixels:
            log.leave_out("reference", example.label)


def leave_out_reference_spectra(examples: Sequence[TrainingLabel], run: Run, log: LabelLog) -> None:
    """Clear the spectrum of each row of spectra that lies on a reference point."""
    sampled = ReferencePixels(run)
    for example in examples:
        if (at := example.position) and sampled.holds_point(*at):
            example.spectrum = None
            log.leave_out("reference", example.label)


def _resolve_overlaps(examples: Sequence[TrainingLabel], log: LabelLog) -> None:
    """Give a pixel to its first label, and to none if its labels disagree."""
    claims = defaultdict(list)
    for example in examples:
        for pixel in example.pixels:
            claims[pixel.key].append(example)
    disputed = {key for key, by in claims.items() if len({each.cover for each in by}) > 1}
    for example in examples:
        agreed = [pixel for pixel in example.pixels if pixel.key not in disputed]
        example.pixels = [pixel for pixel in agreed if claims[pixel.key][0] is example]
        if not example.pixels:
            log.leave_out("repeated" if agreed else "conflict", example.label)


def _read_pixels(examples: Sequence[TrainingLabel], run: Run, log: LabelLog) -> None:
    if not examples:
        return
    spectra = read_spectra(run, [pixel for example in examples for pixel in example.pixels])
    observed, start = is_observed(spectra["summer"]), 0
    for example in examples:
        end = start + len(example.pixels)
        usable = np.flatnonzero(observed[start:end])
        example.pixels = [example.pixels[index] for index in usable]
        if example.pixels:
            example.spectrum = select(spectra, start + usable)
        else:
            log.leave_out("unseen", example.label)
        start = end


def training_set(examples: Sequence[TrainingLabel], legend: Legend, block_m: float) -> TrainingSet:
    """Return the pixels of some labels, each of which has a spectrum."""
    spectra = [example.spectrum for example in examples if example.spectrum]
    counts = [spectrum["summer"].shape[1] for spectrum in spectra]
    numbers: dict[Hashable, int] = {}
    places = [
        numbers.setdefault(_validation_place(example, block_m), len(numbers))
        for example in examples
    ]
    codes = np.array([example.cover.code for example in examples], np.uint8)
    label = np.repeat(np.arange(len(examples)), counts)
    return TrainingSet(join(spectra), codes[label], label, np.array(places)[label], legend)


def _validation_place(example: TrainingLabel, block_m: float) -> Hashable:
    """Return its group, or else its block or its plot. Spectra with none are all one place."""
    if group := example.label.cells.get("group"):
        return same_name(group)
    if (position := example.position) is None:
        return example.label.plot or None
    epsg = utm_epsg(*position)
    x, y = transformer(LONLAT, epsg).transform(*position)
    return epsg, x // block_m, y // block_m


def training_points(examples: Sequence[TrainingLabel], pixel_size_m: float) -> TrainingPoints:
    """Return where the training pixels lie, which an assessment checks its points against."""
    centres = [pixel.centre for example in examples for pixel in example.pixels]
    centres += [at for each in examples if not each.pixels and (at := each.position)]
    longitude, latitude = np.array(centres, np.float64).reshape(-1, 2).T
    return TrainingPoints(longitude, latitude, pixel_size_m if centres else 0.0)


def read_layer_files(
    paths: Sequence[Path], examples: Sequence[TrainingLabel], log: LabelLog
) -> tuple[list[UserLayer], Floats]:
    """Return each file's record, and all their bands at the labels, as (bands, pixels)."""
    places = [_pixel_positions(example) for example in examples]
    label = np.repeat(np.arange(len(examples)), [len(rows) for rows in places])
    epsg, x, y = np.vstack(places).T
    layers: dict[str, tuple[UserLayer, Floats]] = {}
    for path in paths:
        zones = [np.flatnonzero(epsg == zone) for zone in np.unique(epsg)]
        parts = [read_layers_at([path], int(epsg[at[0]]), x[at], y[at]) for at in zones]
        values = np.hstack(parts)[:, np.argsort(np.hstack(zones))]
        if (checksum := checksum_of(path)) not in layers:
            covered = set(label[np.isfinite(values).all(axis=0)])
            lacking = [each for number, each in enumerate(examples) if number not in covered]
            _check_coverage(path, lacking, len(examples), log)
            layers[checksum] = _describe_layer(path, checksum, values), values
    return [layer for layer, _ in layers.values()], np.vstack([v for _, v in layers.values()])


def _pixel_positions(example: TrainingLabel) -> NDArray[np.float64]:
    """Return the EPSG code, x and y of each pixel. A spectrum without a place has NaN."""
    if example.pixels:
        return np.array([(epsg_of(pixel.site.grid), *pixel.centre_m) for pixel in example.pixels])
    return np.array([(LONLAT, *(example.position or (np.nan, np.nan)))])


def _check_coverage(
    path: Path, lacking: Sequence[TrainingLabel], labels: int, log: LabelLog
) -> None:
    if 2 * len(lacking) > labels:
        raise InputError(
            f"{path} has no value at {len(lacking):,} of the {labels:,} labels, and a layer must "
            "cover half of them. Check its extent and coordinate system, and that the labels have "
            "coordinates. If its empty cells mean something, such as no peat, give them a number."
        )
    if lacking:
        wheres = [example.label.where for example in lacking]
        log.remark("layer_lacks_labels", wheres, layer=path.name)


def _describe_layer(path: Path, checksum: str, values: Floats) -> UserLayer:
    centres, spreads = [], []
    for number, band in enumerate(values.astype(np.float64), 1):
        known = band[np.isfinite(band)]
        if not np.ptp(known):
            raise InputError(
                f"Band {number} of {path} is {known[0]:g} at every label, so nothing can be "
                "learned from it. Label ground where it differs, or leave it out."
            )
        usual = known.clip(*np.percentile(known, _USUAL_PERCENTILES, method="nearest"))
        centres.append(usual.mean())
        spreads.append(usual.std() if np.ptp(usual) else np.ptp(known) / 2)
    file = {"name": path.name, "checksum": checksum, "path": stored_anywhere(path)}
    return UserLayer.model_validate({**file, "centres": centres, "spreads": spreads})
