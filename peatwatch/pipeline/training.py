"""Train a local model on a run's composites, or on a table of spectra."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, cast

import numpy as np

from peatwatch.classify.estimators import ESTIMATORS
from peatwatch.classify.features import Floats, UserLayer, is_observed
from peatwatch.classify.fitting import EstimatorName, TrainingSet, cross_validate, fit_local
from peatwatch.classify.model import STARTER, Model, load_model, starter_statistics
from peatwatch.classify.model_file import is_model_file
from peatwatch.classify.validation import Validation, summarise
from peatwatch.domain.class_names import ClassNames
from peatwatch.domain.legend import SIX_CLASSES, Legend
from peatwatch.domain.legend_file import read_legend
from peatwatch.errors import InputError
from peatwatch.files.calls import AnyPath, PathOrFrame, public_call, short_repr
from peatwatch.files.storing import write_bytes
from peatwatch.files.tables.columns import ColumnNames, named_columns
from peatwatch.files.text import given_encoding
from peatwatch.imagery.bands import SEASON_BANDS
from peatwatch.imagery.grid import pixel_size_m
from peatwatch.imagery.run import Run, open_run
from peatwatch.messages import Notice
from peatwatch.pipeline.training_points import (
    LabelLog,
    TrainingLabel,
    about_labels,
    leave_out_reference_spectra,
    locate,
    read_layer_files,
    read_training_labels,
    training_points,
    training_set,
)
from peatwatch.runs.layout import EDITIONS, MANIFEST, MODEL

BLOCK_M = 500.0
# Assumed for spectra that come with coordinates and no run: Landsat's pixel, the coarser one.
_UNKNOWN_PIXEL_M = 30.0
# A label is suspect under the first probability of its own class, with the second of another.
_SUSPECT_OWN, _SUSPECT_OTHER = 0.1, 0.7


@dataclass(frozen=True)
class SuspectLabel:
    """A label that a model fitted without its place firmly takes for another class."""

    where: str
    labelled: str
    looks_like: str
    probability: float
    longitude: float | None
    latitude: float | None


@dataclass(frozen=True)
class Training:
    """A trained model, and what training found out about its labels.

    Attributes:
        path: The model's file.
        model: The model.
        labels: The number of labels that were used.
        pixels: The number of their pixels.
        left_out: The file and row of each label that was not used, by reason.
        suspects: The labels that look wrong, the surest first. They were used.
        notices: The warnings.
        earlier_model: Where the model that was at ``path`` is now, if one was replaced.
    """

    path: Path
    model: Model
    labels: int
    pixels: int
    left_out: Mapping[str, Sequence[str]]
    suspects: tuple[SuspectLabel, ...]
    notices: tuple[Notice, ...]
    earlier_model: Path | None = None

    __repr__ = short_repr("path labels pixels suspects notices")

    @property
    def validation(self) -> Validation | None:
        """The accuracy on held-out places. None if no class has labels in two places."""
        return self.model.metadata.validation

    def to_dict(self) -> dict[str, Any]:
        """Return what ``peatwatch train --json`` prints."""
        return {
            "path": str(self.path),
            **self.model.describe(),
            "earlier_model": self.earlier_model and str(self.earlier_model),
            "labels": self.labels,
            "pixels": self.pixels,
            "left_out": self.left_out,
            "suspects": [asdict(suspect) for suspect in self.suspects],
            "warnings": [str(notice) for notice in self.notices],
            "notices": [notice.to_dict() for notice in self.notices],
        }


@public_call(features="labels", tables="mapping classes")
def train_model(
    labels: PathOrFrame | Sequence[PathOrFrame],
    *,
    out: AnyPath,
    run: AnyPath | None = None,
    estimator: str = "network",
    mapping: PathOrFrame | Mapping[str, str] | None = None,
    classes: PathOrFrame | None = None,
    class_column: str | None = None,
    year: int | None = None,
    block_m: float = BLOCK_M,
    layer: str | None = None,
    crs: str | None = None,
    layer_file: Path | str | Sequence[Path | str] = (),
    column: ColumnNames = None,
    encoding: str | None = None,
) -> Training:
    """Fit a model to labelled points or polygons, validate it by place, and write it to a file.

    Args:
        labels: One or more vector files, tables of points or of spectra, or data frames.
        out: The model file to write, such as ``model.npz``.
        run: The run, or its folder, whose composites give the spectra and whose classes the model
            maps. A table of spectra needs none, and then has the six classes.
        estimator: ``network``, which is fast, or ``forest``, a random forest.
        mapping: Your own class names: a dictionary, or a table of ``label`` and ``class``.
        classes: A legend of your own, in place of the run's: a table of ``code``, ``name``,
            ``accounted_as`` and optionally ``colour``.
        class_column: The column that holds the class, if it is not ``class``.
        year: The year of labels without a year column. By default their date's, or else the
            run's latest.
        block_m: The side, in metres, of the squares whose labels are held out together.
        layer: The layer or KML folder to read, in a file with several.
        crs: The coordinate system of a file that states none, such as ``EPSG:32637``.
        layer_file: One or more rasters, such as elevation, that the model takes as further inputs.
        column: ``NAME=HEADING`` for each column of a table that has another heading.
        encoding: The encoding of text files, such as ``cp1251``. By default it is detected.

    Returns:
        The model, its validation, and the labels that were left out or look wrong.
    """
    opened = open_run(run) if isinstance(run, str | PathLike) else run
    _check_options(estimator, block_m, year, opened)
    check_out(Path(out), opened)
    log = LabelLog()
    with named_columns(column), given_encoding(encoding):
        legend = training_legend(opened, classes)
        names = ClassNames.with_mapping(legend, mapping)
        examples = [
            example
            for path in _paths(labels)
            for example in read_training_labels(
                path, log, names, class_column=class_column, layer=layer, crs=crs, year=year
            )
        ]
    examples = _with_spectra(examples, opened, year, log)
    pixels = training_set(examples, legend, block_m)
    layers: list[UserLayer] = []
    if layer_files := _paths(layer_file):
        layers, values = read_layer_files(layer_files, examples, log)
        pixels = replace(pixels, spectra={**pixels.spectra, "layers": values})

    statistics, kind = starter_statistics(), cast(EstimatorName, estimator)
    model = fit_local(pixels, statistics, kind, layers)
    held_out = cross_validate(pixels, statistics, kind, layers)
    model = _with_provenance(model, examples, _validate(pixels, held_out, block_m), opened)
    earlier_model = write_model(Path(out), model.to_bytes(), opened)

    suspects = _suspects(examples, _per_label(pixels, held_out), legend)
    notices = [*log.notices, *_unused_seasons(pixels), *model.notices]
    if suspects:
        notices.append(about_labels("suspects", [suspect.where for suspect in suspects]))
    return Training(
        path=Path(out),
        model=load_model(Path(out)),
        labels=len(examples),
        pixels=len(pixels.codes),
        left_out=log.left_out,
        suspects=suspects,
        notices=tuple(notices),
        earlier_model=earlier_model,
    )


def training_legend(run: Run | None, classes: AnyPath | None) -> Legend:
    """Return the classes to label and train: those of ``--classes``, or else the run's."""
    if classes is None:
        return run.legend if run else SIX_CLASSES
    legend = read_legend(Path(classes))
    return legend.after(run.legend) if run else legend


def _paths(given: AnyPath | Sequence[AnyPath] | None) -> list[Path]:
    return [Path(given)] if isinstance(given, str | PathLike) else list(map(Path, given or ()))


def _with_provenance(
    model: Model, examples: Sequence[TrainingLabel], validation: Validation | None, run: Run | None
) -> Model:
    """Return the model with its accuracy, and with where and on what it was trained."""
    facts = {"validation": validation, "simulated": bool(run and run.summary.get("simulated"))}
    size_m = pixel_size_m(run.site_list[0].grid) if run else _UNKNOWN_PIXEL_M
    return replace(
        model,
        metadata=model.metadata.model_copy(update=facts),
        training_points=training_points(examples, size_m),
    )


def _check_options(estimator: str, block_m: float, year: int | None, run: Run | None) -> None:
    if estimator not in ESTIMATORS:
        raise InputError(f"--estimator {estimator!r} is not known. Write network or forest.")
    if not 30 <= block_m <= 1_000_000:
        raise InputError(f"--block-m {block_m:g} is out of range. Give 30 to 1000000 metres.")
    if run and year is not None and year not in run.years:
        years = ", ".join(map(str, run.years))
        raise InputError(f"--year {year} is not in the run {run.folder}. Choose from: {years}.")


def _with_spectra(
    examples: Sequence[TrainingLabel], run: Run | None, year: int | None, log: LabelLog
) -> list[TrainingLabel]:
    placed = [example for example in examples if example.spectrum is None]
    if run:
        leave_out_reference_spectra([example for example in examples if example.spectrum], run, log)
    if placed:
        if run is None:
            raise InputError(
                f"{placed[0].label.where} is a place without a spectrum. Add --run with the --out "
                "folder of a `peatwatch monitor` run that covers it."
            )
        locate(placed, run, year, log)
    usable = [example for example in examples if example.spectrum is not None]
    if not usable:
        reasons = " ".join(map(str, log.notices)) or "Give a file of labels."
        raise InputError(f"No label can be used. {reasons}")
    return usable


def _per_label(pixels: TrainingSet, values: Floats) -> np.ndarray:
    """Return the mean of (classes, pixels) values over each label, as (labels, classes)."""
    sums = np.column_stack([np.bincount(pixels.label, row) for row in values])
    return sums / np.bincount(pixels.label)[:, np.newaxis]


def _validate(pixels: TrainingSet, held_out: Floats, block_m: float) -> Validation | None:
    if not held_out.any():
        return None
    predicted = np.eye(len(held_out), dtype=np.float32)[:, held_out.argmax(axis=0)]
    shares = _per_label(pixels, predicted * held_out.any(axis=0))
    _, first = np.unique(pixels.label, return_index=True)
    method = f"held-out places: each group, or else each block of {block_m:.0f} m"
    return summarise(pixels.codes[first], pixels.place[first], shares, pixels.legend, method)


def _suspects(
    examples: Sequence[TrainingLabel], probabilities: np.ndarray, legend: Legend
) -> tuple[SuspectLabel, ...]:
    """Return the labels that look wrong, the surest first."""
    found = []
    for example, row in zip(examples, probabilities, strict=True):
        own = row[legend.classes.index(example.cover)]
        if own < _SUSPECT_OWN and row.max() >= _SUSPECT_OTHER:
            position = example.position
            found.append(
                SuspectLabel(
                    where=example.label.where,
                    labelled=example.cover.name,
                    looks_like=legend.names[row.argmax()],
                    probability=round(float(row.max()), 3),
                    longitude=round(position[0], 6) if position else None,
                    latitude=round(position[1], 6) if position else None,
                )
            )
    return tuple(sorted(found, key=lambda suspect: -suspect.probability))


def _unused_seasons(pixels: TrainingSet) -> list[Notice]:
    used = ("summer", *pixels.learnable_seasons)
    return [
        Notice("classify.season_unused", {"season": season})
        for season, bands in pixels.spectra.items()
        if season in SEASON_BANDS and season not in used and is_observed(bands).any()
    ]


def check_out(out: Path, run: Run | None) -> None:
    """Refuse an ``out`` that exists, unless it is an earlier model of the user's own."""
    if not out.exists():
        return
    remedy = "Give --out a new file name, such as model.npz."
    if not (out.is_file() and is_model_file(out)):
        raise InputError(f"{out} exists and is not a model, so it was left alone. {remedy}")
    runs = [folder for folder in out.resolve().parents if (folder / MANIFEST).is_file()]
    protected = [STARTER, *(folder / MODEL for folder in runs), *([run.model_path] if run else [])]
    if any(path.exists() and out.samefile(path) for path in protected):
        raise InputError(f"{out} is the starter model or a run's record of its model. {remedy}")


def write_model(out: Path, content: bytes, run: Run | None) -> Path | None:
    """Write a model, and return where the one that ``out`` held is now.

    That is in the run, if the run has it, or else in a copy beside ``out``.
    """
    earlier = out.read_bytes() if out.exists() else content
    copy = None if earlier == content else _preserve(earlier, out, run)
    write_bytes(out, content)
    return copy


def _preserve(earlier: bytes, out: Path, run: Run | None) -> Path:
    records = [run.model_path, *sorted(run.folder.glob(f"{EDITIONS}/*/{MODEL}"))] if run else []
    for path in records:
        if path.is_file() and path.read_bytes() == earlier:
            return path
    copy = out.with_stem(f"{out.stem}-{hashlib.sha256(earlier).hexdigest()[:8]}")
    write_bytes(copy, earlier)
    return copy
