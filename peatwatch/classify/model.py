"""A fitted model: load it, apply it, describe it. This needs NumPy, and not scikit-learn."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations
from pathlib import Path
from typing import Any, Literal, Self, cast

import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError

from peatwatch.classify import model_file
from peatwatch.classify.estimators import (
    ESTIMATORS,
    ROUNDING,
    Arrays,
    ClassStatistics,
    Estimator,
    Network,
    checked_array,
    require,
)
from peatwatch.classify.features import (
    INPUT_ROWS,
    Floats,
    Spectra,
    UserLayer,
    feature_count,
    features,
    is_observed,
    select,
)
from peatwatch.classify.model_file import ModelMetadata
from peatwatch.classify.snow import apply_snow_rule, can_apply_snow_rule
from peatwatch.classify.validation import ENOUGH_PLACES
from peatwatch.domain.legend import SIX_CLASSES, Legend
from peatwatch.errors import InputError
from peatwatch.messages import Notice

Seasons = tuple[str, ...]
Bytes = NDArray[np.uint8]

STARTER = Path(__file__).with_name("starter.npz")
BLOCK_PIXELS = 12_000  # rows a power of two apart would collide in the processor's cache


@dataclass(frozen=True, eq=False)
class TrainingPoints:
    """The centre of every training pixel, in degrees. Empty where training had no positions."""

    longitude: NDArray[np.float64] = field(default_factory=lambda: np.empty(0))
    latitude: NDArray[np.float64] = field(default_factory=lambda: np.empty(0))
    pixel_size_m: float = 0.0

    def __len__(self) -> int:
        return len(self.longitude)


@dataclass(frozen=True, eq=False)
class Model:
    """A classifier of pixels into the classes of ``legend``.

    A pixel needs a summer spectrum, and any other season that it has is used too. Only the starter
    model carries ``statistics``. One that `in_legend` gave has its own classes in ``fitted_to``.
    """

    metadata: ModelMetadata
    estimator: Estimator
    legend: Legend = SIX_CLASSES
    statistics: ClassStatistics | None = None
    training_points: TrainingPoints = field(default_factory=TrainingPoints)
    file_checksum: str | None = None
    fitted_to: Legend | None = None

    @property
    def kind(self) -> Literal["starter", "local"]:
        """Whether it came with Peatwatch, or was trained on a user's labels."""
        return self.metadata.kind

    @property
    def seasons(self) -> Seasons:
        """The seasons that it can use, and ``course`` if it uses the temporal metrics."""
        used = {"summer", *self.metadata.learned_seasons}
        if self.metadata.snow_rule:
            used.add("snow")
        return tuple(season for season in INPUT_ROWS if season in used)

    @property
    def layers(self) -> tuple[UserLayer, ...]:
        """The user's rasters that it needs."""
        return self.metadata.layers

    @cached_property
    def checksum(self) -> str:
        """The SHA-256 of its file."""
        return self.file_checksum or hashlib.sha256(self.to_bytes()).hexdigest()

    @property
    def notices(self) -> tuple[Notice, ...]:
        """The warnings that every result of this model carries."""
        if self.kind == "starter":
            return (Notice("classify.first_look"),)
        notices = [Notice("classify.simulated")] if self.metadata.simulated else []
        if filled := ", ".join(self.metadata.filled_classes):
            notices.append(Notice("classify.filled_classes", {"classes": filled}))
        if self.metadata.validation is None:
            notices.append(Notice("classify.not_validated"))
        elif few := ", ".join(self.metadata.validation.classes_with_few_places):
            notices.append(Notice("classify.few_places", {"classes": few, "least": ENOUGH_PLACES}))
        return tuple(notices)

    def describe(self) -> dict[str, Any]:
        """Return its metadata and checksum, as a run's summary holds them."""
        return self.metadata.to_record() | {
            "seasons": list(self.seasons),
            "checksum": self.checksum,
        }

    def in_legend(self, legend: Legend) -> Self:
        """Return the model with the codes, order and accounting of another legend.

        Classes are matched by name. One that the legend lacks goes to the nearest in accounting,
        which serves to rank pixels and never for a map.
        """
        return replace(self, legend=legend, fitted_to=self._own_legend, file_checksum=self.checksum)

    @property
    def _own_legend(self) -> Legend:
        return self.fitted_to or self.legend

    def predict(self, spectra: Spectra) -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
        """Return each pixel's class code and confidence in percent; both 0 without a summer."""
        return self.classify(spectra)[:2]

    def classify(self, spectra: Spectra) -> tuple[Bytes, Bytes, Bytes]:
        """Return what `predict` does, and every class's probability in percent.

        None depends on the other pixels in the call. BLAS sums in an order that depends on a
        pixel's place, so the few pixels that rounding could decide are worked out again exactly.
        """
        spectra = self._usable(spectra)
        decided = self._decide(spectra, is_exact=False)
        close = np.flatnonzero(decided[2])
        decided[:, close] = self._decide(select(spectra, close), is_exact=True)
        return decided[0], decided[1], decided[3:]

    def probabilities(self, spectra: Spectra) -> Floats:
        """Return (classes, pixels), in the order of the legend; all 0 without a summer."""
        whole = np.empty((len(self.legend.classes), spectra["summer"].shape[1]), np.float32)
        for pixels, probabilities, _ in self._blocks(self._usable(spectra), is_exact=True):
            whole[:, pixels] = probabilities
        return whole

    def to_bytes(self) -> bytes:
        """Return the content of its file."""
        parts = {"joint": self.estimator.to_arrays()}
        parts["points"] = {
            name: np.atleast_1d(np.asarray(values, np.float64))
            for name, values in vars(self.training_points).items()
        }
        if self.statistics:
            parts["statistics"] = self.statistics.to_arrays()
        arrays = {f"{part}/{name}": parts[part][name] for part in parts for name in parts[part]}
        return model_file.pack(model_file.header_of(self.metadata, self._own_legend), arrays)

    def _usable(self, spectra: Spectra) -> Spectra:
        """Return the inputs that it uses, which must have the right shapes."""
        heights = {season: len(INPUT_ROWS[season]) for season in self.seasons if season in spectra}
        if self.layers:
            if "layers" not in spectra:
                names = ", ".join(layer.name for layer in self.layers)
                raise InputError(
                    f"The model was trained with {names}. Give their bands as spectra['layers']."
                )
            heights["layers"] = sum(len(layer.centres) for layer in self.layers)
        for part, height in heights.items():
            if spectra[part].shape != (expected := (height, spectra["summer"].shape[1])):
                raise ValueError(f"{part} has shape {spectra[part].shape}, not {expected}")
        return {part: spectra[part].astype(np.float32, copy=False) for part in heights}

    def _decide(self, spectra: Spectra, is_exact: bool) -> NDArray[np.uint8]:
        """Return the code, the confidence, 1 where rounding could matter, and each percentage."""
        decided = np.empty((3 + len(self.legend.classes), spectra["summer"].shape[1]), np.uint8)
        for pixels, probabilities, is_close in self._blocks(spectra, is_exact):
            decided[:3, pixels] = decide(probabilities, self.legend.codes)
            decided[3:, pixels] = percent = probabilities * 100 + 0.5
            is_close |= (np.abs(percent - np.rint(percent)) < 100 * ROUNDING).any(axis=0)
            decided[2, pixels] |= is_close
        return decided

    def _blocks(
        self, spectra: Spectra, is_exact: bool
    ) -> Iterator[tuple[slice, Floats, NDArray[np.bool_]]]:
        """Yield each block's probabilities, and where rounding may have turned the snow rule."""
        for start in range(0, spectra["summer"].shape[1], BLOCK_PIXELS):
            pixels = slice(start, start + BLOCK_PIXELS)
            block = {
                part: rows[:, pixels]
                for part, rows in spectra.items()
                if part == "summer" or any(np.isfinite(row[pixels]).any() for row in rows)
            }
            probabilities = self._estimate(block, is_exact)
            is_close = np.zeros(probabilities.shape[1], bool)
            if self.metadata.snow_rule and "snow" in block:
                probabilities, is_close = apply_snow_rule(
                    probabilities, block["snow"], self._own_legend
                )
            yield pixels, _translated(probabilities, self._own_legend, self.legend), is_close

    def _estimate(self, block: Spectra, is_exact: bool) -> Floats:
        feature_set = self.metadata.feature_set
        if isinstance(self.estimator, Network):
            rows, is_absent = feature_set.of_given(block)
            probabilities = self.estimator.without(is_absent).probabilities(rows, is_exact)
        else:
            probabilities = self.estimator.probabilities(feature_set.of(block))
        probabilities[:, np.flatnonzero(~is_observed(block["summer"]))] = 0
        return probabilities


@dataclass(frozen=True, eq=False, kw_only=True)
class Format1Model(Model):
    """A model in format 1, which can be applied but not written.

    It has an estimator for each set of seasons that a pixel may have, and they cannot be converted
    into one. ``estimator`` is that of summer alone.
    """

    by_seasons: Mapping[Seasons, Estimator]

    @classmethod
    def from_arrays(cls, metadata: ModelMetadata, arrays: Arrays, **parts: Any) -> Model:
        """Return the stored model. ``parts`` are the fields that every model has."""
        require(not metadata.layers, "it names a layer that it cannot use")
        learned, by_seasons = metadata.learned_seasons, {}
        for others in (c for size in range(len(learned) + 1) for c in combinations(learned, size)):
            seasons: Seasons = ("summer", *others)
            by_seasons[seasons] = ESTIMATORS[metadata.estimator].from_arrays(
                _part(arrays, "+".join(seasons)), feature_count(seasons), len(SIX_CLASSES.classes)
            )
        return cls(metadata, by_seasons["summer",], by_seasons=by_seasons, **parts)

    def describe(self) -> dict[str, Any]:
        """Return its metadata and checksum, without the keys that its file lacks."""
        later = ("name", "is_joint", "layers")
        return {key: value for key, value in super().describe().items() if key not in later}

    def to_bytes(self) -> bytes:
        """Refuse: nothing writes format 1."""
        raise TypeError("A model in format 1 cannot be written. Copy its file.")

    def _estimate(self, block: Spectra, is_exact: bool) -> Floats:
        observed = {season: is_observed(bands) for season, bands in block.items()}
        probabilities = np.zeros((len(SIX_CLASSES.classes), len(observed["summer"])), np.float32)
        for seasons, estimator in self.by_seasons.items():
            has_these = observed["summer"].copy()
            for season in self.metadata.learned_seasons:
                has_these &= observed.get(season, False) == (season in seasons)
            if has_these.all():
                return estimator.probabilities(features(block, seasons), is_exact)
            if len(own := np.flatnonzero(has_these)):
                rows = features(select(block, own), seasons)
                probabilities[:, own] = estimator.probabilities(rows, is_exact)
        return probabilities


def load_model(path: Path | str | None = None) -> Model:
    """Return the model in a file that ``peatwatch train`` wrote, or else the starter model.

    >>> lake = np.array([[0.02], [0.02], [0.01], [0.01], [0.005], [0.004]], np.float32)
    >>> load_model().predict({"summer": lake})[0].tolist()
    [6]
    """
    path = STARTER if path is None else Path(path)
    content = model_file.read_bytes(path)
    try:
        return _assemble(*model_file.unpack(content, path), hashlib.sha256(content).hexdigest())
    except model_file.DAMAGE as error:
        raise InputError(
            f"{path} is not a Peatwatch model, or is damaged ({_cause(error)}). "
            "Copy it again, or make it again with `peatwatch train`."
        ) from error


def starter_statistics() -> ClassStatistics:
    """Return the class statistics that the starter model was fitted from."""
    return cast(ClassStatistics, load_model().statistics)


def decide(
    probabilities: Floats, codes: tuple[int, ...]
) -> tuple[NDArray[np.uint8], NDArray[np.uint8], NDArray[np.bool_]]:
    """Return the class code, its probability in percent, and whether ROUNDING could change either.

    ``codes`` has the code of each row. A tie goes to the first.

    >>> [row.tolist() for row in decide(np.float32([[0.2, 0.5, 0], [0.8, 0.5, 0]]), (40, 3))]
    [[3, 40, 0], [80, 50, 0], [False, True, False]]
    """
    highest = probabilities.max(axis=0)
    percent = highest * 100 + 0.5
    rivals = (probabilities > highest - ROUNDING).view(np.uint8).sum(axis=0, dtype=np.uint8)
    is_close = (rivals > 1) & (highest > 0)
    is_close |= np.abs(percent - np.rint(percent)) < 100 * ROUNDING
    found = np.array(codes, np.uint8).take(first_highest(probabilities)) * (highest > 0)
    return found, percent.astype(np.uint8), is_close


def _translated(probabilities: Floats, own: Legend, other: Legend) -> Floats:
    if own == other:
        return probabilities
    translated = np.zeros((len(other.classes), probabilities.shape[1]), np.float32)
    for cover, row in zip(own.classes, probabilities, strict=True):
        likeness = [
            (
                each.key == cover.key,
                each.accounted_as == cover.accounted_as,
                each.is_wet == cover.is_wet,
            )
            for each in other.classes
        ]
        translated[likeness.index(max(likeness))] += row
    return translated


def first_highest(scores: Floats) -> Bytes:
    """Return the first highest row, several times faster than argmax along the first axis."""
    highest, best = scores.max(axis=0), np.zeros(scores.shape[1], np.uint8)
    is_later = np.ones(scores.shape[1], bool)
    for row in scores[:-1]:
        is_later &= row < highest
        best += is_later.view(np.uint8)
    return best


def _assemble(header: Mapping[str, Any], arrays: Arrays, checksum: str) -> Model:
    metadata, legend = ModelMetadata.model_validate(header), model_file.legend_in(header)
    _check_metadata(metadata, legend)
    statistics = _part(arrays, "statistics")
    parts: dict[str, Any] = {
        "statistics": ClassStatistics.from_arrays(statistics) if statistics else None,
        "training_points": _training_points(_part(arrays, "points")),
        "file_checksum": checksum,
    }
    if header["format_version"] == 1:
        return Format1Model.from_arrays(metadata, arrays, **parts)
    estimator = ESTIMATORS[metadata.estimator].from_arrays(
        _part(arrays, "joint"), sum(metadata.feature_set.heights.values()), len(legend.classes)
    )
    return Model(metadata, estimator, legend, **parts)


def _check_metadata(metadata: ModelMetadata, legend: Legend) -> None:
    learned = metadata.learned_seasons
    require(len(set(learned)) == len(learned), "it names a season twice")
    require(set(metadata.filled_classes) <= set(legend.names), "it names an unknown class")
    if metadata.validation:
        validated = tuple(row.name for row in metadata.validation.classes)
        require(validated == legend.names, "its validation is of other classes")
    if metadata.snow_rule:
        require(can_apply_snow_rule(legend), "it lacks a class that the snow rule needs")


def _part(arrays: Arrays, part: str) -> Arrays:
    prefix = f"{part}/"
    return {name.removeprefix(prefix): arrays[name] for name in arrays if name.startswith(prefix)}


def _training_points(arrays: Arrays) -> TrainingPoints:
    longitude, latitude, size_m = (
        checked_array(arrays, name, np.float64, 1)
        for name in ("longitude", "latitude", "pixel_size_m")
    )
    require(longitude.shape == latitude.shape, "its training points are cut short")
    return TrainingPoints(longitude, latitude, size_m.item())


def _cause(error: Exception) -> str:
    if isinstance(error, ValidationError):
        return f"its {error.errors()[0]['loc'][0]} is not valid"
    return f"it lacks {error}" if isinstance(error, KeyError) else str(error)
