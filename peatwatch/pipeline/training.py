"""Train a local model on a run's composites."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from peatwatch.classify.estimators import ESTIMATORS
from peatwatch.classify.features import Floats, UserLayer, is_seen
from peatwatch.classify.fitting import EstimatorName, TrainingSet, fit_local, predict_held_out
from peatwatch.classify.model import STARTER, Model, load_model, starter_statistics
from peatwatch.classify.model_file import is_model_file
from peatwatch.classify.user_layers import checksum_of, read_layers_at
from peatwatch.classify.validation import Validation, summarise
from peatwatch.domain.class_names import class_mapping
from peatwatch.domain.legend import CLASSES
from peatwatch.errors import InputError
from peatwatch.files.storing import write_bytes
from peatwatch.files.tables.columns import ColumnNames, named_columns
from peatwatch.files.text import given_encoding
from peatwatch.imagery.bands import SEASON_BANDS
from peatwatch.imagery.grid import LONLAT, epsg_of, pixel_size_m
from peatwatch.imagery.run import Run, open_run
from peatwatch.messages import Notice
from peatwatch.pipeline.training_points import (
    Example,
    Ledger,
    about_labels,
    locate,
    read_examples,
    spare_sampled_spectra,
    training_points,
    training_set,
)
from peatwatch.runs.layout import EDITIONS, MANIFEST, MODEL

# The spread is taken between these percentiles, so that a stray value cannot flatten the rest.
_USUAL_PERCENTILES = (2, 98)
BLOCK_M = 500.0
# Assumed for spectra that come with coordinates and no run: Landsat's pixel, the coarser one.
_UNKNOWN_PIXEL_M = 30.0
_SUSPECT_OWN, _SUSPECT_OTHER = 0.1, 0.7


def read_layer_files(
    paths: Sequence[Path], examples: Sequence[Example], ledger: Ledger
) -> tuple[list[UserLayer], Floats]:
    """Each file's record, and all their bands at the examples' pixels, as (bands, pixels)."""
    places = [_places(example) for example in examples]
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
            _check_cover(path, lacking, len(examples), ledger)
            layers[checksum] = _record(path, checksum, values), values
    return [layer for layer, _ in layers.values()], np.vstack([v for _, v in layers.values()])


def _places(example: Example) -> NDArray[np.float64]:
    """The EPSG code, x and y of each of its pixels. A spectrum without a place has NaN."""
    if example.pixels:
        return np.array([(epsg_of(pixel.site.grid), *pixel.centre_m) for pixel in example.pixels])
    return np.array([(LONLAT, *(example.position or (np.nan, np.nan)))])


def _check_cover(path: Path, lacking: Sequence[Example], labels: int, ledger: Ledger) -> None:
    if 2 * len(lacking) > labels:
        raise InputError(
            f"{path} has no value at {len(lacking):,} of the {labels:,} labels, and a layer must "
            "cover half of them. Check its extent and coordinate system, and that the labels have "
            "coordinates. If its empty cells mean something, such as no peat, give them a number."
        )
    if lacking:
        wheres = [example.label.where for example in lacking]
        ledger.remark("layer_lacks_labels", wheres, layer=path.name)


def _record(path: Path, checksum: str, values: Floats) -> UserLayer:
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
    file = {"name": path.name, "checksum": checksum, "path": str(path.resolve())}
    return UserLayer.model_validate({**file, "centres": centres, "spreads": spreads})


def check_out(out: Path, run: Run | None) -> None:
    """Only an earlier model of the user's own may be replaced."""
    if not out.exists():
        return
    remedy = "Give --out a new file name, such as model.npz."
    if not (out.is_file() and is_model_file(out)):
        raise InputError(f"{out} exists and is not a model, so it was left alone. {remedy}")
    runs = [folder for folder in out.resolve().parents if (folder / MANIFEST).is_file()]
    kept = [STARTER, *(folder / MODEL for folder in runs), *([run.model_path] if run else [])]
    if any(path.exists() and out.samefile(path) for path in kept):
        raise InputError(f"{out} is the starter model or a run's record of its model. {remedy}")


def write_model(out: Path, content: bytes, run: Run | None) -> Path | None:
    """Gives where the model that ``out`` held is now: in the run, or else in a copy beside it."""
    earlier = out.read_bytes() if out.exists() else content
    kept = None if earlier == content else _keep(earlier, out, run)
    write_bytes(out, content)
    return kept


def _keep(earlier: bytes, out: Path, run: Run | None) -> Path:
    records = [run.model_path, *sorted(run.folder.glob(f"{EDITIONS}/*/{MODEL}"))] if run else []
    for path in records:
        if path.is_file() and path.read_bytes() == earlier:
            return path
    copy = out.with_stem(f"{out.stem}-{hashlib.sha256(earlier).hexdigest()[:8]}")
    write_bytes(copy, earlier)
    return copy


@dataclass(frozen=True)
class Suspect:
    """A label that a model fitted without its place firmly takes for another class."""

    where: str
    labelled: str
    looks_like: str
    probability: float
    longitude: float | None
    latitude: float | None


@dataclass(frozen=True)
class Training:
    """A trained model and what was learned about its labels.

    ``left_out`` lists them by reason. ``earlier_model`` is where the model that was at ``path`` is
    kept now.
    """

    path: Path
    model: Model
    labels: int
    pixels: int
    left_out: Mapping[str, Sequence[str]]
    suspects: tuple[Suspect, ...]
    notices: tuple[Notice, ...]
    earlier_model: Path | None = None

    @property
    def validation(self) -> Validation | None:
        return self.model.metadata.validation

    def to_dict(self) -> dict[str, Any]:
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


def train_model(
    labels: Path | str | Sequence[Path | str],
    *,
    out: Path | str,
    run: Path | str | None = None,
    estimator: str = "network",
    mapping: Path | str | Mapping[str, str] | None = None,
    class_column: str | None = None,
    year: int | None = None,
    block_m: float = BLOCK_M,
    layer: str | None = None,
    crs: str | None = None,
    layer_file: Path | str | Sequence[Path | str] = (),
    column: ColumnNames = None,
    encoding: str | None = None,
) -> Training:
    """Fit a model to one or more label files, validate it by place, and write it to ``out``.

    Points and polygons take their spectra from the composites kept in ``run``, in their own year,
    or else in ``year``, or else in the run's latest. A table of spectra needs no run. Labels in one
    square of ``block_m`` metres are held out together. Each ``layer_file`` is a raster that the
    model takes as a further input.
    """
    opened = None if run is None else open_run(run)
    _check_options(estimator, block_m, year, opened)
    check_out(Path(out), opened)
    ledger = Ledger()
    with named_columns(column), given_encoding(encoding):
        names = class_mapping(mapping)
        examples = [
            example
            for path in _paths(labels)
            for example in read_examples(
                path,
                ledger,
                mapping=names,
                class_column=class_column,
                layer=layer,
                crs=crs,
                year=year,
            )
        ]
    examples = _with_spectra(examples, opened, year, ledger)
    pixels = training_set(examples, block_m)
    layers: list[UserLayer] = []
    if layer_files := _paths(layer_file):
        layers, values = read_layer_files(layer_files, examples, ledger)
        pixels = replace(pixels, spectra={**pixels.spectra, "layers": values})

    statistics, kind = starter_statistics(), cast(EstimatorName, estimator)
    held_out = predict_held_out(pixels, statistics, kind, layers)
    model = fit_local(pixels, statistics, kind, layers)
    model = _with_record(model, examples, _validate(pixels, held_out, block_m), opened)
    earlier_model = write_model(Path(out), model.to_bytes(), opened)

    suspects = _suspects(examples, _per_label(pixels, held_out))
    notices = [*ledger.notices, *_unused_seasons(pixels), *model.notices]
    if suspects:
        notices.append(about_labels("suspects", [suspect.where for suspect in suspects]))
    return Training(
        path=Path(out),
        model=load_model(out),
        labels=len(examples),
        pixels=len(pixels.codes),
        left_out=ledger.left_out,
        suspects=suspects,
        notices=tuple(notices),
        earlier_model=earlier_model,
    )


def _paths(given: Path | str | Sequence[Path | str] | None) -> list[Path]:
    return [Path(given)] if isinstance(given, str | PathLike) else list(map(Path, given or ()))


def _with_record(
    model: Model, examples: Sequence[Example], validation: Validation | None, run: Run | None
) -> Model:
    """The model with its accuracy, and with where and on what it was trained."""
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
    examples: Sequence[Example], run: Run | None, year: int | None, ledger: Ledger
) -> list[Example]:
    placed = [example for example in examples if example.spectrum is None]
    if run:
        spare_sampled_spectra([example for example in examples if example.spectrum], run, ledger)
    if placed:
        if run is None:
            raise InputError(
                f"{placed[0].label.where} is a place without a spectrum. Add --run with the --out "
                "folder of a `peatwatch monitor` run that covers it."
            )
        locate(placed, run, year, ledger)
    usable = [example for example in examples if example.spectrum is not None]
    if not usable:
        reasons = " ".join(map(str, ledger.notices)) or "Give a file of labels."
        raise InputError(f"No label can be used. {reasons}")
    return usable


def _per_label(pixels: TrainingSet, values: Floats) -> np.ndarray:
    """The mean of (6, pixels) values over each label, as (labels, 6)."""
    sums = np.column_stack([np.bincount(pixels.label, row) for row in values])
    return sums / np.bincount(pixels.label)[:, np.newaxis]


def _validate(pixels: TrainingSet, held_out: Floats, block_m: float) -> Validation | None:
    if not held_out.any():
        return None
    predicted = np.eye(len(CLASSES), dtype=np.float32)[:, held_out.argmax(axis=0)]
    shares = _per_label(pixels, predicted * held_out.any(axis=0))
    _, first = np.unique(pixels.label, return_index=True)
    method = f"held-out places: each group, or else each block of {block_m:.0f} m"
    return summarise(pixels.codes[first], pixels.place[first], shares, method)


def _suspects(examples: Sequence[Example], probabilities: np.ndarray) -> tuple[Suspect, ...]:
    """The surest first."""
    found = []
    for example, row in zip(examples, probabilities, strict=True):
        if row[example.cover - 1] < _SUSPECT_OWN and row.max() >= _SUSPECT_OTHER:
            position = example.position
            found.append(
                Suspect(
                    where=example.label.where,
                    labelled=example.cover.label,
                    looks_like=CLASSES[row.argmax()].label,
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
        if season in SEASON_BANDS and season not in used and is_seen(bands).any()
    ]
