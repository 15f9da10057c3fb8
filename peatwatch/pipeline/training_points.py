"""From label files to training pixels, with an account of every label that is left out."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import shapely

from peatwatch.classify.features import Spectra, is_seen, join, select
from peatwatch.classify.fitting import OTHER_SEASONS, TrainingSet
from peatwatch.classify.model import TrainingPoints
from peatwatch.domain.class_names import ClassMapping, find_class
from peatwatch.domain.label_columns import YEAR
from peatwatch.domain.labels import CLASS, Label, read_labels
from peatwatch.domain.legend import LandCover
from peatwatch.errors import InputError
from peatwatch.files.tables.cells import same_name
from peatwatch.files.tables.columns import Column
from peatwatch.files.tables.rows import Row
from peatwatch.imagery.bands import SEASON_BANDS, TEMPORAL_METRICS
from peatwatch.imagery.grid import LONLAT, transformer, utm_epsg
from peatwatch.imagery.run import Run
from peatwatch.messages import Notice, some_of
from peatwatch.pipeline.training_pixels import Pixel, PixelFinder, SampledGround, read_spectra

MAX_LABELS = 200_000
MAX_PIXELS = 2_000_000
_REFLECTANCE_RANGE = (-0.2, 2.0)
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
class Example:
    """A label with its class. ``spectrum`` comes from its own row, or from its ``pixels``."""

    label: Label
    cover: LandCover
    spectrum: Spectra | None
    pixels: list[Pixel] = field(default_factory=list)

    @property
    def position(self) -> tuple[float, float] | None:
        """A longitude and latitude inside it."""
        if self.pixels:
            return self.pixels[len(self.pixels) // 2].centre
        return self.label.geometry and self.label.geometry.representative_point().coords[0]


@dataclass
class Ledger:
    """The labels left out, by reason, and what else the user should hear."""

    left_out: dict[str, list[str]] = field(default_factory=dict)
    remarks: list[Notice] = field(default_factory=list)

    def leave_out(self, reason: str, label: Label) -> None:
        self.left_out.setdefault(reason, []).append(label.where)

    def remark(self, name: str, wheres: Sequence[str], **details: str) -> None:
        self.remarks.append(about_labels(name, wheres, **details))

    @property
    def notices(self) -> list[Notice]:
        left = self.left_out.items()
        return [*self.remarks, *(about_labels(f"left_{reason}", wheres) for reason, wheres in left)]


def about_labels(name: str, wheres: Sequence[str], **details: str) -> Notice:
    examples = some_of((f"[{where}]" for where in wheres), most=3)
    return Notice(f"classify.{name}", {"count": len(wheres), "labels": examples, **details})


def read_examples(
    path: Path,
    ledger: Ledger,
    *,
    mapping: ClassMapping | None,
    class_column: str | None,
    layer: str | None,
    crs: str | None,
    year: int | None,
) -> list[Example]:
    column = CLASS if class_column is None else Column(class_column)
    others = [other for other in _OTHER_COLUMNS if other.name != column.name]
    file = read_labels(path, [column, *others], layer=layer, crs=crs, year=year, most=MAX_LABELS)
    ledger.remarks += file.notices
    examples = []
    for label in file.labels:
        try:
            cover = find_class(label.cells[column.name], mapping)
        except InputError as error:
            raise InputError(f"{label.where}, column {column.name!r}: {error}") from None
        if cover is None:
            ledger.leave_out("skipped", label)
        elif label.row and all(map(label.row.table.has, _BAND_COLUMNS["summer"])):
            examples.append(Example(label, cover, _own_spectrum(label.row)))
        else:
            _check_geometry(label)
            examples.append(Example(label, cover, None))
    return examples


def _own_spectrum(row: Row) -> Spectra:
    """Summer, and each other season of which the row fills any cell."""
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


def locate(examples: Sequence[Example], run: Run, year: int | None, ledger: Ledger) -> None:
    """Give each example the pixels that are its alone and were seen. Some are left with none."""
    finder, total = PixelFinder(run.site_list), 0
    for example, own_year in zip(examples, _years(examples, run, year, ledger), strict=True):
        if own_year not in run.years:
            ledger.leave_out("other_year", example.label)
            continue
        example.pixels = finder.pixels(example.label.geometry, own_year)
        if not example.pixels:
            ledger.leave_out("outside", example.label)
        if (total := total + len(example.pixels)) > MAX_PIXELS:
            raise InputError(f"The labels are over the limit of {MAX_PIXELS:,} pixels. Use fewer.")
    _spare_samples([example for example in examples if example.pixels], run, ledger)
    _settle_claims([example for example in examples if example.pixels], ledger)
    _read_pixels([example for example in examples if example.pixels], run, ledger)


def _years(examples: Sequence[Example], run: Run, year: int | None, ledger: Ledger) -> list[int]:
    """A year column comes first, then ``year``, then a date or the like, then the run's latest."""
    labels = [example.label for example in examples]
    years = [
        (label.year if label.cells.get(YEAR.name) else year or label.year) or year or run.years[-1]
        for label in labels
    ]
    undated = sum(label.year is None for label in labels)
    if undated and year is None and len(run.years) > 1:
        details = {"year": str(run.years[-1]), "count": undated}
        ledger.remarks.append(Notice("classify.assumed_year", details))
    pairs = zip(labels, years, strict=True)
    if overruled := [label.where for label, taken in pairs if label.year not in (None, taken)]:
        ledger.remark("date_overruled", overruled, year=str(year))
    return years


def _spare_samples(examples: Sequence[Example], run: Run, ledger: Ledger) -> None:
    """A sample's points are asked again every year, so their pixels train in no year."""
    sampled = SampledGround(run)
    for example in examples:
        example.pixels = [pixel for pixel in example.pixels if not sampled.holds(pixel)]
        if not example.pixels:
            ledger.leave_out("reference", example.label)


def spare_sampled_spectra(examples: Sequence[Example], run: Run, ledger: Ledger) -> None:
    """Take its spectrum from each of some rows of spectra that lies on a sample's point."""
    sampled = SampledGround(run)
    for example in examples:
        if (at := example.position) and sampled.holds_point(*at):
            example.spectrum = None
            ledger.leave_out("reference", example.label)


def _settle_claims(examples: Sequence[Example], ledger: Ledger) -> None:
    """A pixel goes to its first label, and to none if its labels disagree."""
    claims = defaultdict(list)
    for example in examples:
        for pixel in example.pixels:
            claims[pixel.ground].append(example)
    disputed = {ground for ground, by in claims.items() if len({each.cover for each in by}) > 1}
    for example in examples:
        agreed = [pixel for pixel in example.pixels if pixel.ground not in disputed]
        example.pixels = [pixel for pixel in agreed if claims[pixel.ground][0] is example]
        if not example.pixels:
            ledger.leave_out("repeated" if agreed else "conflict", example.label)


def _read_pixels(examples: Sequence[Example], run: Run, ledger: Ledger) -> None:
    if not examples:
        return
    spectra = read_spectra(run, [pixel for example in examples for pixel in example.pixels])
    seen, start = is_seen(spectra["summer"]), 0
    for example in examples:
        end = start + len(example.pixels)
        kept = np.flatnonzero(seen[start:end])
        example.pixels = [example.pixels[index] for index in kept]
        if example.pixels:
            example.spectrum = select(spectra, start + kept)
        else:
            ledger.leave_out("unseen", example.label)
        start = end


def training_set(examples: Sequence[Example], block_m: float) -> TrainingSet:
    """The pixels of examples that all have a spectrum."""
    spectra = [example.spectrum for example in examples if example.spectrum]
    counts = [spectrum["summer"].shape[1] for spectrum in spectra]
    numbers: dict[Hashable, int] = {}
    places = [numbers.setdefault(_place(example, block_m), len(numbers)) for example in examples]
    codes = np.array([example.cover for example in examples], np.uint8)
    labels = np.arange(len(examples))
    return TrainingSet(join(spectra), *(np.repeat(row, counts) for row in (codes, labels, places)))


def _place(example: Example, block_m: float) -> Hashable:
    """Its group, or else its block of ground or its plot. Spectra with none are all one place."""
    if group := example.label.cells.get("group"):
        return same_name(group)
    if (position := example.position) is None:
        return example.label.plot or None
    epsg = utm_epsg(*position)
    x, y = transformer(LONLAT, epsg).transform(*position)
    return epsg, x // block_m, y // block_m


def training_points(examples: Sequence[Example], pixel_size_m: float) -> TrainingPoints:
    centres = [pixel.centre for example in examples for pixel in example.pixels]
    centres += [at for each in examples if not each.pixels and (at := each.position)]
    longitude, latitude = np.array(centres, np.float64).reshape(-1, 2).T
    return TrainingPoints(longitude, latitude, pixel_size_m if centres else 0.0)
