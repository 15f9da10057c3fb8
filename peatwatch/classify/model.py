"""A fitted model: load it, apply it, describe it.

This needs NumPy, and not scikit-learn.
"""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, cast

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
    checked,
    require,
)
from peatwatch.classify.features import (
    ROWS,
    Floats,
    JointFeatures,
    Spectra,
    UserLayer,
    feature_count,
    features,
    is_seen,
    select,
)
from peatwatch.classify.model_file import Metadata
from peatwatch.classify.snow import apply_snow_rule
from peatwatch.classify.validation import ENOUGH_PLACES
from peatwatch.domain.legend import CLASSES, SIX_CLASSES, Legend
from peatwatch.errors import InputError
from peatwatch.messages import Notice

Seasons = tuple[str, ...]
JOINT: Seasons = ("joint",)
"""The key of a joint model's one estimator."""

STARTER = Path(__file__).with_name("starter.npz")
BLOCK_PIXELS = 12_000  # rows a power of two apart would collide in the processor's cache


def joint_features(metadata: Metadata) -> JointFeatures:
    """Labels show how ground looks in each season. The starter knows only how ground turns."""
    return JointFeatures(metadata.learned_seasons, metadata.layers, metadata.kind == "starter")


def season_sets(learned_seasons: Seasons) -> list[Seasons]:
    """Every set of seasons that a pixel may have.

    >>> season_sets(("snow",))
    [('summer',), ('summer', 'snow')]
    """
    sets: list[Seasons] = [("summer",)]
    for season in learned_seasons:
        sets += [(*seasons, season) for seasons in sets]
    return sets


def block_probabilities(
    metadata: Metadata, estimators: Mapping[Seasons, Estimator], block: Spectra, is_exact: bool
) -> tuple[Floats, NDArray[np.bool_]]:
    """Shape (6, pixels), and the pixels where rounding may have turned the snow rule."""
    block = {part: rows for part, rows in block.items() if part == "summer" or _has_any(rows)}
    if metadata.is_joint:
        probabilities = _jointly(joint_features(metadata), estimators[JOINT], block, is_exact)
    else:
        probabilities = _by_season_set(metadata.learned_seasons, estimators, block, is_exact)
    if metadata.snow_rule and "snow" in block:
        return apply_snow_rule(probabilities, block["snow"])
    return probabilities, np.zeros(probabilities.shape[1], bool)


def _has_any(rows: Floats) -> bool:
    return any(np.isfinite(row).any() for row in rows)


def _jointly(joint: JointFeatures, estimator: Estimator, block: Spectra, is_exact: bool) -> Floats:
    if isinstance(estimator, Network):
        rows, is_absent = joint.of_given(block)
        probabilities = estimator.without(is_absent).probabilities(rows, is_exact)
    else:
        probabilities = estimator.probabilities(joint.of(block))
    probabilities[:, np.flatnonzero(~is_seen(block["summer"]))] = 0
    return probabilities


def _by_season_set(
    learned: Seasons, estimators: Mapping[Seasons, Estimator], block: Spectra, is_exact: bool
) -> Floats:
    seen = {season: is_seen(bands) for season, bands in block.items()}
    probabilities = np.zeros((len(CLASSES), len(seen["summer"])), np.float32)
    for seasons, estimator in estimators.items():
        is_its = seen["summer"].copy()
        for season in learned:
            is_its &= seen.get(season, False) == (season in seasons)
        if is_its.all():
            return estimator.probabilities(features(block, seasons), is_exact)
        if len(own := np.flatnonzero(is_its)):
            rows = features(select(block, own), seasons)
            probabilities[:, own] = estimator.probabilities(rows, is_exact)
    return probabilities


def decide(probabilities: Floats) -> tuple[NDArray[np.uint8], NDArray[np.uint8], NDArray[np.bool_]]:
    """The class code, its probability in percent, and whether ROUNDING could change either.

    >>> [row.tolist() for row in decide(np.float32([[0.2, 0.5, 0], [0.8, 0.5, 0]]))]
    [[2, 1, 0], [80, 50, 0], [False, True, False]]
    """
    highest = probabilities.max(axis=0)
    percent = highest * 100 + 0.5
    rivals = (probabilities > highest - ROUNDING).view(np.uint8).sum(axis=0, dtype=np.uint8)
    is_close = (rivals > 1) & (highest > 0)
    is_close |= np.abs(percent - np.rint(percent)) < 100 * ROUNDING
    return _first_highest(probabilities, highest), percent.astype(np.uint8), is_close


def _first_highest(probabilities: Floats, highest: Floats) -> NDArray[np.uint8]:
    """argmax + 1, or 0 where all are 0; far faster than argmax along the first axis."""
    is_later = highest > 0
    codes = is_later.astype(np.uint8)
    for row in probabilities[:-1]:
        is_later &= row < highest
        codes += is_later.view(np.uint8)
    return codes


@dataclass(frozen=True, eq=False)
class TrainingPoints:
    """The centre of every training pixel, in degrees. Empty where training had no map."""

    longitude: NDArray[np.float64] = field(default_factory=lambda: np.empty(0))
    latitude: NDArray[np.float64] = field(default_factory=lambda: np.empty(0))
    pixel_size_m: float = 0.0

    def __len__(self) -> int:
        return len(self.longitude)


@dataclass(frozen=True, eq=False)
class Model:
    """Classifies every pixel that has a summer, by that and whichever other seasons it has."""

    metadata: Metadata
    estimators: Mapping[Seasons, Estimator]
    statistics: ClassStatistics | None = None
    training_points: TrainingPoints = field(default_factory=TrainingPoints)
    file_checksum: str | None = None

    @property
    def kind(self) -> Literal["starter", "local"]:
        return self.metadata.kind

    @property
    def name(self) -> str:
        """``local``, or which starter model it is. The first one's file has no name."""
        return self.metadata.name or ("starter-1" if self.kind == "starter" else "local")

    @property
    def seasons(self) -> Seasons:
        """The seasons that it can use, and ``course`` if it uses that."""
        used = {"summer", "snow", *self.metadata.learned_seasons}
        return tuple(season for season in ROWS if season in used)

    @property
    def legend(self) -> Legend:
        """The classes that it maps."""
        return SIX_CLASSES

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
        """What every result of this model must say."""
        if self.kind == "starter":
            return (Notice("classify.first_look"),)
        notices = [Notice("classify.simulated")] if self.metadata.simulated else []
        if filled := ", ".join(self.metadata.filled_classes):
            notices.append(Notice("classify.filled_classes", {"classes": filled}))
        if self.metadata.validation is None:
            notices.append(Notice("classify.not_validated"))
        elif thin := ", ".join(self.metadata.validation.thin_classes):
            details = {"classes": thin, "least": ENOUGH_PLACES}
            notices.append(Notice("classify.few_places", details))
        return tuple(notices)

    def describe(self) -> dict[str, Any]:
        """Its metadata and checksum, fit for JSON."""
        return {**self.metadata.stored(), "seasons": list(self.seasons), "checksum": self.checksum}

    def predict(self, spectra: Spectra) -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
        """Each pixel's class code and confidence in percent; both 0 where summer is missing.

        Neither depends on the other pixels in the call. BLAS sums in an order that depends on a
        pixel's place, so the few pixels that rounding could decide are worked out again exactly.
        """
        spectra = self._usable(spectra)
        codes, confidence, is_close = self._decide(spectra, is_exact=False)
        close = np.flatnonzero(is_close)
        codes[close], confidence[close], _ = self._decide(select(spectra, close), is_exact=True)
        return codes, confidence

    def probabilities(self, spectra: Spectra) -> Floats:
        """Shape (6, pixels), in the order of the codes; all 0 where summer is missing."""
        whole = np.empty((len(CLASSES), spectra["summer"].shape[1]), np.float32)
        for pixels, probabilities, _ in self._blocks(self._usable(spectra), is_exact=True):
            whole[:, pixels] = probabilities
        return whole

    def to_bytes(self) -> bytes:
        """The content of its file."""
        parts = {"+".join(key): value.to_arrays() for key, value in self.estimators.items()}
        parts["points"] = {
            name: np.atleast_1d(np.asarray(values, np.float64))
            for name, values in vars(self.training_points).items()
        }
        if self.statistics:
            parts["statistics"] = self.statistics.to_arrays()
        arrays = {f"{part}/{name}": parts[part][name] for part in parts for name in parts[part]}
        return model_file.pack(self.metadata.stored(), arrays, self.metadata.format_version)

    def _usable(self, spectra: Spectra) -> Spectra:
        """The parts of ``spectra`` that it uses, if they have the right shapes."""
        heights = {season: len(ROWS[season]) for season in self.seasons if season in spectra}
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
        """Three rows: the code, the confidence, and 1 where rounding could have changed either."""
        decided = np.empty((3, spectra["summer"].shape[1]), np.uint8)
        for pixels, probabilities, is_close in self._blocks(spectra, is_exact):
            decided[:, pixels] = decide(probabilities)
            decided[2, pixels] |= is_close
        return decided

    def _blocks(
        self, spectra: Spectra, is_exact: bool
    ) -> Iterator[tuple[slice, Floats, NDArray[np.bool_]]]:
        for start in range(0, spectra["summer"].shape[1], BLOCK_PIXELS):
            pixels = slice(start, start + BLOCK_PIXELS)
            block = {part: rows[:, pixels] for part, rows in spectra.items()}
            yield pixels, *block_probabilities(self.metadata, self.estimators, block, is_exact)


def load_model(path: Path | str | None = None) -> Model:
    """The model in a file that ``peatwatch train`` wrote, or the starter model.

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
    """The class statistics that the starter model was fitted from, and carries in its file."""
    return cast(ClassStatistics, load_model().statistics)


def _cause(error: Exception) -> str:
    if isinstance(error, ValidationError):
        return f"its {error.errors()[0]['loc'][0]} is not valid"
    return f"it lacks {error}" if isinstance(error, KeyError) else str(error)


def _assemble(stored: Mapping[str, object], arrays: Arrays, checksum: str) -> Model:
    metadata = Metadata.model_validate(stored)
    learned = metadata.learned_seasons
    require(len(set(learned)) == len(learned), "it names a season twice")
    is_known = set(metadata.filled_classes) <= {cover.label for cover in CLASSES}
    require(is_known, "it names an unknown class")
    if metadata.is_joint:
        inputs = {JOINT: sum(joint_features(metadata).heights.values())}
    else:
        require(not metadata.layers, "it names a layer that it cannot use")
        inputs = {seasons: feature_count(seasons) for seasons in season_sets(learned)}
    estimators = {
        key: ESTIMATORS[metadata.estimator].from_arrays(_part(arrays, "+".join(key)), count)
        for key, count in inputs.items()
    }
    stored_statistics = _part(arrays, "statistics")
    statistics = ClassStatistics.from_arrays(stored_statistics) if stored_statistics else None
    return Model(metadata, estimators, statistics, _points(_part(arrays, "points")), checksum)


def _part(arrays: Arrays, part: str) -> Arrays:
    prefix = f"{part}/"
    return {name.removeprefix(prefix): arrays[name] for name in arrays if name.startswith(prefix)}


def _points(arrays: Arrays) -> TrainingPoints:
    longitude, latitude, size_m = (
        checked(arrays, name, np.float64, 1) for name in ("longitude", "latitude", "pixel_size_m")
    )
    require(longitude.shape == latitude.shape, "its training points are cut short")
    return TrainingPoints(longitude, latitude, size_m.item())
