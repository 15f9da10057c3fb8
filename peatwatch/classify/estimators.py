"""Fitted estimators and class statistics as plain arrays, applied with NumPy alone.

An estimator turns (features, pixels) into probabilities (classes, pixels), in its legend's order.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from peatwatch.classify.features import Floats
from peatwatch.domain.legend import SIX_CLASSES
from peatwatch.imagery.bands import BANDS

Arrays = Mapping[str, NDArray[Any]]
MAX_DEPTH = 14
_MAX_UNITS = 1024
_MAX_TREES = 1000
_MAX_WEIGHT = 1e6
# Keeps the softmax out of subnormal numbers, on which processors are many times slower.
_LOWEST_LOGIT = np.float32(-30)
# A layer's values for this many pixels stay in the processor's cache. Rows a power of two apart
# would collide there.
_PIXELS_IN_CACHE = 1500
ROUNDING = np.float32(3e-5)
"""More than BLAS's order of summing can move a probability: about 1e-6 was the most measured."""


@dataclass(frozen=True, eq=False)
class Network:
    """A perceptron with two ReLU layers and a softmax.

    Each layer is a matrix (outputs, inputs + 1) whose last column is the bias.
    """

    layers: tuple[Floats, ...]

    def probabilities(self, features: Floats, is_exact: bool = False) -> Floats:
        """Return class probabilities that are good to ROUNDING.

        If ``is_exact``, sums have 64 bits, so that their order does not show.
        """
        logits = self._logits(features, np.float64 if is_exact else np.float32)
        logits -= logits.max(axis=0)
        np.maximum(logits, np.full(logits.shape[1], _LOWEST_LOGIT), out=logits)
        np.exp(logits, out=logits)
        logits /= logits.sum(axis=0)
        return logits.astype(np.float32, copy=False)

    def _logits(self, features: Floats, dtype: type[np.floating]) -> NDArray[np.floating]:
        pixels = features.shape[1]
        step = min(_PIXELS_IN_CACHE, pixels)
        first, second, last = (layer.astype(dtype, copy=False) for layer in self.layers)
        inputs, wide, narrow = (np.ones((layer.shape[1], step), dtype) for layer in self.layers)
        # NumPy's maximum is several times faster against an array than against a scalar.
        wide_zeros, narrow_zeros = np.zeros_like(wide), np.zeros_like(narrow)
        logits = np.empty((len(last), pixels), dtype)
        for start in range(0, pixels, step):
            # The last part overlaps the one before it, so that all are of one size.
            part = slice(min(start, pixels - step), start + step)
            inputs[:-1] = features[:, part]
            np.matmul(first, inputs, out=wide[:-1])
            np.maximum(wide, wide_zeros, out=wide)
            np.matmul(second, wide, out=narrow[:-1])
            np.maximum(narrow, narrow_zeros, out=narrow)
            np.matmul(last, narrow, out=logits[:, part])
        return logits

    def without(self, is_zero: NDArray[np.bool_]) -> "Network":
        """Return the same network for features that leave out some rows of zeros."""
        first = self.layers[0].compress(np.append(~is_zero, True), axis=1)
        return Network((first, *self.layers[1:]))

    def to_arrays(self) -> Arrays:
        """Return the arrays to store."""
        return {f"layer{index}": layer for index, layer in enumerate(self.layers)}

    @classmethod
    def from_arrays(cls, arrays: Arrays, inputs: int, classes: int) -> Self:
        """Return the stored network, or raise ValueError if it is malformed."""
        layers = tuple(checked_array(arrays, f"layer{index}", np.float32, 2) for index in range(3))
        for layer in layers:
            require(layer.shape[1] == inputs + 1, "its layers do not fit together")
            require(0 < len(layer) <= _MAX_UNITS, "a layer is empty or too wide")
            require(np.abs(layer).max() < _MAX_WEIGHT, "a weight is too large")
            inputs = len(layer)
        require(inputs == classes, f"it does not give its {classes} classes")
        return cls(layers)


@dataclass(frozen=True, eq=False)
class Forest:
    """Decision trees in one table of nodes. Both children of a leaf are the leaf itself."""

    roots: NDArray[np.int32]
    children: NDArray[np.int32]  # (nodes, 2): at or below the threshold, then above it
    feature: NDArray[np.int32]
    threshold: Floats
    shares: Floats  # (nodes, classes)

    def probabilities(self, features: Floats, is_exact: bool = True) -> Floats:
        """Return class probabilities. They are always exact: trees are summed in one order."""
        pixels = features.shape[1]
        values, columns = features.ravel(), np.arange(pixels)
        row_start = self.feature.astype(np.intp) * pixels
        children = self.children.astype(np.intp).ravel()
        total = np.zeros((pixels, self.shares.shape[1]), np.float32)
        for root in self.roots:
            node = np.full(pixels, root, np.intp)
            for _ in range(MAX_DEPTH):
                is_above = values.take(row_start.take(node) + columns) > self.threshold.take(node)
                node = children.take(2 * node + is_above)
            total += self.shares.take(node, axis=0)
        return np.ascontiguousarray(total.T) / np.float32(len(self.roots))

    def to_arrays(self) -> Arrays:
        """Return the arrays to store."""
        return dict(vars(self))

    @classmethod
    def from_arrays(cls, arrays: Arrays, inputs: int, classes: int) -> Self:
        """Return the stored forest, or raise ValueError if it is malformed."""
        roots = checked_array(arrays, "roots", np.int32, 1)
        children = checked_array(arrays, "children", np.int32, 2)
        feature = checked_array(arrays, "feature", np.int32, 1)
        threshold = checked_array(arrays, "threshold", np.float32, 1)
        shares = checked_array(arrays, "shares", np.float32, 2)
        nodes = len(feature)
        shapes = (children.shape, threshold.shape, shares.shape)
        require(shapes == ((nodes, 2), (nodes,), (nodes, classes)), "its trees are cut short")
        require(0 < len(roots) <= _MAX_TREES, "it has no trees, or too many")
        for indices, limit in ((roots, nodes), (children, nodes), (feature, inputs)):
            require(((indices >= 0) & (indices < limit)).all(), "a tree points outside itself")
        is_whole = shares.min() >= 0 and np.allclose(shares.sum(axis=1), 1, atol=1e-4)
        require(is_whole, "the class shares of a leaf do not add up to one")
        return cls(roots, children, feature, threshold, shares)


Estimator = Network | Forest
ESTIMATORS: Mapping[str, type[Estimator]] = {"network": Network, "forest": Forest}


@dataclass(frozen=True, eq=False)
class ClassStatistics:
    """Gaussian mixtures of the summer spectra of the starter model's six classes.

    Each row is a component: its class code, its weight within the class, its mean and covariance.
    """

    codes: NDArray[np.uint8]
    weights: NDArray[np.float64]
    means: NDArray[np.float64]
    covariances: NDArray[np.float64]

    def draw(self, code: int, count: int, rng: np.random.Generator) -> NDArray[np.float64]:
        """Return random spectra of one class, as (bands, count)."""
        own = np.flatnonzero(self.codes == code)
        picked = rng.choice(own, count, p=self.weights[own] / self.weights[own].sum())
        factors = np.linalg.cholesky(self.covariances)[picked]
        noise = rng.standard_normal((count, len(BANDS)))
        return (self.means[picked] + np.einsum("nij,nj->ni", factors, noise)).T

    def to_arrays(self) -> Arrays:
        """Return the arrays to store."""
        return dict(vars(self))

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        """Return the stored statistics, or raise ValueError if they are malformed."""
        codes = checked_array(arrays, "codes", np.uint8, 1)
        weights = checked_array(arrays, "weights", np.float64, 1)
        means = checked_array(arrays, "means", np.float64, 2)
        covariances = checked_array(arrays, "covariances", np.float64, 3)
        rows, bands = len(codes), len(BANDS)
        shapes = (weights.shape, means.shape, covariances.shape)
        require(shapes == ((rows,), (rows, bands), (rows, bands, bands)), "statistics cut short")
        is_whole = set(codes) == set(SIX_CLASSES.codes) and weights.min() > 0
        require(is_whole, "statistics lack a class")
        return cls(codes, weights, means, covariances)


def require(condition: object, fault: str) -> None:
    """Raise ValueError with ``fault`` unless a condition on a stored model holds."""
    if not condition:
        raise ValueError(fault)


def checked_array(arrays: Arrays, name: str, dtype: type, dimensions: int) -> NDArray[Any]:
    """Return a stored array, which must have this type and only finite values."""
    array = arrays[name]
    require(array.dtype == dtype and array.ndim == dimensions, f"{name} has the wrong type")
    require(np.isfinite(array).all(), f"{name} holds values that are not numbers")
    return array
