"""Fit a model with scikit-learn, and cross-validate it by place."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from sklearn.ensemble import RandomForestClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_limits

from peatwatch.classify.estimators import MAX_DEPTH, ClassStatistics, Estimator, Forest, Network
from peatwatch.classify.features import (
    DAMPING,
    Floats,
    Spectra,
    UserLayer,
    is_observed,
    join,
    select,
)
from peatwatch.classify.model import Model, Seasons
from peatwatch.classify.model_file import ModelMetadata
from peatwatch.classify.simulation import SIMULATED, disturb, hide_seasons, simulate
from peatwatch.classify.snow import can_apply_snow_rule
from peatwatch.classify.validation import assign_folds
from peatwatch.domain.legend import SIX_CLASSES, Legend, LegendClass
from peatwatch.errors import InputError

EstimatorName = Literal["network", "forest"]

HIDDEN_UNITS = (32, 16)
TREES = 100
FOLDS = 5
OTHER_SEASONS = ("snow", "spring", "autumn", "course")
# The starter statistics count as this many labels of each class, which steadies a class with few.
STARTER_LABELS = 3
# Each season that may be missing makes more kinds of pixel to learn.
_ROWS_PER_CLASS, _ROWS_PER_SEASON = 1200, 300
_ROWS_SHOWN = 180_000
# A filled class is a guess, so it gives way where it overlaps a labelled one.
_FILLED_PRIOR = 0.5
# Another summer or sensor at one site differs less than another region. Winters differ far more.
_DISTURBANCE = {"summer": 0.4, "spring": 0.8, "autumn": 0.8, "snow": 1.5}
# In another year, spring and autumn come earlier or later, and so differ more or less from summer.
_TIMING = (0.6, 1.3)
# Blurs a layer, in its spreads, so that a model cannot know each label by its exact value.
_LAYER_BLUR = 0.15
_LAYER_GAP_SHARE = 0.1
# Rows that get the season of any label, so that an odd one cannot overrule a clear summer.
_ODD_SEASON_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """Labelled pixels, each with a summer spectrum and a code of ``legend``.

    ``label`` and ``place`` number the label and the place that each pixel belongs to.
    """

    spectra: Spectra
    codes: NDArray[np.uint8]
    label: NDArray[np.intp]
    place: NDArray[np.intp]
    legend: Legend = SIX_CLASSES

    def subset(self, pixels: NDArray[np.bool_] | NDArray[np.intp]) -> "TrainingSet":
        """Return some of the pixels."""
        rows = (self.codes[pixels], self.label[pixels], self.place[pixels])
        return TrainingSet(select(self.spectra, pixels), *rows, self.legend)

    @property
    def learnable_seasons(self) -> Seasons:
        """The seasons beside summer that half of the labels have, in two classes or more."""
        seasons = []
        for season in OTHER_SEASONS:
            if season in self.spectra:
                observed = is_observed(self.spectra[season])
                is_common = 2 * len(set(self.label[observed])) >= len(set(self.label))
                seasons += [season] if is_common and len(set(self.codes[observed])) > 1 else []
        return tuple(seasons)

    @property
    def unlabelled_classes(self) -> list[str]:
        """The names of the legend's classes that no pixel has."""
        return [cover.name for cover in self.legend.classes if cover.code not in self.codes]

    @property
    def unlearnable_classes(self) -> list[str]:
        """The names of the classes that have neither labels nor starter statistics."""
        unlabelled = map(self.legend.named, self.unlabelled_classes)
        return [cover.name for cover in unlabelled if cover.key not in SIMULATED]


def fit_local(
    pixels: TrainingSet,
    statistics: ClassStatistics,
    estimator: EstimatorName = "network",
    layers: Sequence[UserLayer] = (),
    starter_labels: int = STARTER_LABELS,
) -> Model:
    """Fit a model of every class in the pixels' legend.

    Where the starter has statistics of a class, they count as ``starter_labels`` more labels, and
    fill the class if it has none. ``layers`` describe the pixels' input ``layers``.
    """
    if lacking := ", ".join(pixels.unlearnable_classes):
        raise InputError(
            f"No label has the class {lacking}, and the starter model has no statistics to fill "
            "it from. Label some of it, or take it out of the legend."
        )
    learned, legend = pixels.learnable_seasons, pixels.legend
    metadata = ModelMetadata.model_validate(
        {
            "kind": "local",
            "name": "local",
            "estimator": estimator,
            "learned_seasons": learned,
            "layers": layers,
            "snow_rule": "snow" not in learned and can_apply_snow_rule(legend),
            "filled_classes": pixels.unlabelled_classes,
        }
    )
    rng = np.random.default_rng(0)
    parts = (*learned, *(["layers"] if layers else []))
    drawn = [_draw_class(pixels, c, parts, statistics, starter_labels, rng) for c in legend.classes]
    # scikit-learn sorts its classes, so they are numbered in the order of the legend.
    numbers = np.repeat(
        np.arange(len(drawn), dtype=np.uint8), [rows["summer"].shape[1] for rows in drawn]
    )
    spectra = join(drawn)
    hide_seasons(spectra, learned, rng)
    if layers:
        _blur_layers(spectra["layers"], layers, rng)
    return Model(
        metadata, _fit_estimator(estimator, metadata.feature_set.of(spectra), numbers), legend
    )


def cross_validate(
    pixels: TrainingSet,
    statistics: ClassStatistics,
    estimator: EstimatorName,
    layers: Sequence[UserLayer] = (),
) -> Floats:
    """Return each pixel's probabilities from a model that saw nothing of its place.

    They are all zero where no other fold has the pixel's class, and in a fold without which no
    model can be fitted.
    """
    probabilities = np.zeros((len(pixels.legend.classes), len(pixels.codes)), np.float32)
    folds = assign_folds(pixels.codes, pixels.place, pixels.legend, FOLDS)
    for fold in np.unique(folds):
        others = pixels.subset(folds != fold)
        is_judged = (folds == fold) & np.isin(pixels.codes, others.codes)
        if is_judged.any() and not others.unlearnable_classes:
            model = fit_local(others, statistics, estimator, layers)
            probabilities[:, is_judged] = model.probabilities(select(pixels.spectra, is_judged))
    return probabilities


def _fit_estimator(estimator: EstimatorName, rows: Floats, codes: NDArray[np.uint8]) -> Estimator:
    if estimator == "forest":
        return to_forest(fit_forest(rows, codes))
    epochs = round(_ROWS_SHOWN / len(codes))
    return to_network(fit_network(rows, codes, epochs, rate=0.008))


def fit_network(
    features: Floats,
    codes: NDArray[np.uint8],
    epochs: int,
    rate: float,
    units: tuple[int, int] = HIDDEN_UNITS,
) -> Pipeline:
    """Fit a scaler and a perceptron, for a fixed number of epochs from a fixed seed.

    The last quarter of the epochs take small steps, so that the last batches leave no mark.
    """
    settling = epochs // 4
    perceptron = MLPClassifier(
        units,
        alpha=0.02,
        batch_size=min(256, len(codes)),
        learning_rate_init=rate,
        max_iter=epochs - settling,
        n_iter_no_change=epochs,
        random_state=0,
        warm_start=True,
    )
    pipeline = make_pipeline(StandardScaler(), perceptron)
    # One thread, so that the weights do not depend on the number of cores.
    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore", ConvergenceWarning)
        # scikit-learn would swallow Ctrl+C and return a half-fitted network.
        warnings.filterwarnings("error", "Training interrupted")
        try:
            pipeline.fit(features.T, codes)
            perceptron.set_params(max_iter=settling, learning_rate_init=rate / 6)
            return pipeline.fit(features.T, codes)
        except UserWarning as interruption:
            raise KeyboardInterrupt from interruption


def to_network(fitted: Pipeline) -> Network:
    """Return the arrays of a fitted perceptron, with the scaler folded into the first layer."""
    scaler, perceptron = fitted
    weights = [matrix.T.astype(np.float64) for matrix in perceptron.coefs_]
    biases = list(perceptron.intercepts_)
    weights[0] = weights[0] / scaler.scale_
    biases[0] = biases[0] - weights[0] @ scaler.mean_
    layers = [np.column_stack(pair) for pair in zip(weights, biases, strict=True)]
    if len(perceptron.classes_) == 2:  # scikit-learn gives only the logit of the second class
        layers[-1] = np.vstack([np.zeros_like(layers[-1]), layers[-1]])
    # Weights of dead units decay to subnormal numbers, which slow every product they enter.
    layers = [np.where(np.abs(layer) < 1e-9, 0, layer) for layer in layers]
    return Network(tuple(np.ascontiguousarray(layer, np.float32) for layer in layers))


def fit_forest(features: Floats, codes: NDArray[np.uint8]) -> RandomForestClassifier:
    """Fit a random forest from a fixed seed."""
    forest = RandomForestClassifier(
        TREES, max_depth=MAX_DEPTH, min_samples_leaf=3, max_samples=0.3, random_state=0
    )
    return forest.fit(features.T, codes)


def to_forest(fitted: RandomForestClassifier) -> Forest:
    """Return the arrays of a fitted random forest."""
    trees = [estimator.tree_ for estimator in fitted.estimators_]
    roots = np.cumsum([0] + [tree.node_count for tree in trees[:-1]])
    children = []
    for root, tree in zip(roots, trees, strict=True):
        pairs = np.column_stack([tree.children_left, tree.children_right])
        children.append(root + np.where(pairs < 0, np.arange(len(pairs))[:, np.newaxis], pairs))
    shares = np.vstack([tree.value[:, 0] for tree in trees])
    return Forest(
        roots=roots.astype(np.int32),
        children=np.vstack(children).astype(np.int32),
        feature=np.hstack([tree.feature for tree in trees]).clip(0).astype(np.int32),
        threshold=_round_down(np.hstack([tree.threshold for tree in trees])),
        shares=(shares / shares.sum(axis=1, keepdims=True)).astype(np.float32),
    )


def _round_down(thresholds: NDArray[np.float64]) -> Floats:
    """Return the largest float32 at or below each threshold, which splits float32 alike."""
    nearest = thresholds.astype(np.float32)
    return np.where(nearest > thresholds, np.nextafter(nearest, np.float32(-np.inf)), nearest)


def _draw_class(
    pixels: TrainingSet,
    cover: LegendClass,
    parts: Sequence[str],
    statistics: ClassStatistics,
    starter_labels: int,
    rng: Generator,
) -> dict[str, Floats]:
    """Return augmented training rows of one class. Each labelled class gets as many."""
    own = np.flatnonzero(pixels.codes == cover.code)
    simulated = SIMULATED.get(cover.key)
    count = _ROWS_PER_CLASS + _ROWS_PER_SEASON * len(parts)
    if len(own):
        picked = rng.choice(own, count, p=_pixel_weights(pixels.place[own]))
        labels = len(np.unique(pixels.label[own]))
        borrowed = round(count * starter_labels / (starter_labels + labels))
    else:
        borrowed = round(count * _FILLED_PRIOR)
        picked = rng.choice(len(pixels.codes), borrowed)
    summer = disturb(pixels.spectra["summer"][:, picked], "summer", _DISTURBANCE["summer"], rng)
    if simulated and borrowed:
        summer[:, :borrowed] = simulate(statistics, simulated, borrowed, rng)
    rows = {part: _draw_input(summer, pixels, part, picked, rng) for part in parts}
    return {"summer": summer, **rows}


def _pixel_weights(places: NDArray[np.intp]) -> NDArray[np.float64]:
    """Weigh a place by the square root of its pixel count, as neighbours say much the same."""
    weights = np.bincount(places)[places] ** -0.5
    return weights / weights.sum()


def _draw_input(
    summer: Floats, pixels: TrainingSet, part: str, picked: NDArray[np.intp], rng: Generator
) -> Floats:
    """Return a season, the temporal metrics or the layers to go with some augmented summers."""
    has_part = np.logical_or.reduce(np.isfinite(pixels.spectra[part]), axis=0)
    donors, is_arbitrary = _donors(has_part, picked, rng)
    rows = pixels.spectra[part][:, donors]
    if part in ("spring", "autumn"):
        # The donor's turn from its own summer, which need not be this one.
        turn = (rows.clip(0) + DAMPING) / (pixels.spectra["summer"][:, donors].clip(0) + DAMPING)
        turned = (summer + DAMPING) * turn ** rng.uniform(*_TIMING, len(donors)) - DAMPING
        rows = np.where(is_arbitrary & (rng.random(len(donors)) < 0.5), rows, turned)
    elif part == "snow":
        rows[:, is_arbitrary] *= rng.uniform(0.25, 1.25, is_arbitrary.sum())
    elif part == "course":
        rows[:, is_arbitrary] = rng.random((len(rows), is_arbitrary.sum())) ** 2
    return disturb(rows, part, _DISTURBANCE[part], rng) if part in _DISTURBANCE else rows


def _donors(
    has_part: NDArray[np.bool_], picked: NDArray[np.intp], rng: Generator
) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
    """Return the pixel that gives an input to each picked one, and whether it is any label's.

    A pixel that lacks the input borrows from another of the picked, so that a year or a place
    without a season never comes to stand for the classes that were labelled there.
    """
    donors, lacks = picked.copy(), ~has_part[picked]
    is_arbitrary = lacks.all() | (rng.random(len(picked)) < _ODD_SEASON_SHARE)
    if not lacks.all():
        donors[lacks] = rng.choice(picked[~lacks], lacks.sum())
    if has_part.any():
        donors[is_arbitrary] = rng.choice(np.flatnonzero(has_part), is_arbitrary.sum())
    return donors, is_arbitrary


def _blur_layers(values: Floats, layers: Sequence[UserLayer], rng: Generator) -> None:
    """Add noise and gaps, so that ground beyond a layer is classified from its imagery."""
    spreads = np.hstack([layer.spreads for layer in layers])[:, np.newaxis]
    values += rng.normal(0, _LAYER_BLUR, values.shape) * spreads
    values[rng.random(values.shape) < _LAYER_GAP_SHARE] = np.nan
    values[:, rng.random(values.shape[1]) < _LAYER_GAP_SHARE] = np.nan
