"""Spatial smoothing: where a model is unsure of a pixel, its neighbours have a say.

As in the Bayesian smoothing of sits, a sure pixel stays and an unsure one follows its neighbours.
Sums are of whole numbers and roots are square, so no tile or block changes the result.
"""

from functools import reduce
from itertools import product

import numpy as np
from numpy.typing import NDArray

from peatwatch.domain.legend import Legend

REACH = 2  # pixels on each side
SURE_PERCENT = 95
_LIKELY_PERCENT = 50
_LEAST_PATCH = 5  # of a window
_LEAST = np.float32(2)  # percent, so that a class which the model ruled out can still win


def smoothed(percent: NDArray[np.uint8], legend: Legend) -> NDArray[np.float32]:
    """Return probabilities as (classes, rows, columns), REACH smaller than ``percent`` all round.

    Each is a geometric mean of the pixel's own, at a quarter of the weight, and its window's mean.
    A product would make a field sure of an error that its pixels share. A pixel that is outvoted
    takes the window's mean, and neighbours that agree never make it less sure. One on a line of its
    own class stays, which keeps ditches and edges, and so does open water, which keeps small pools.
    One that was not observed is all 0.
    """
    own = _shifted(percent, 0, 0)
    highest_around = percent.max(axis=0)
    highest, is_best = _shifted(highest_around, 0, 0), percent >= np.maximum(highest_around, 1)
    flooded = [n for n, each in enumerate(legend.classes) if each.accounted_as == "flooded"]
    stays = ((highest >= SURE_PERCENT) & _has_company(is_best)) | (highest == 0)
    stays |= own[flooded].sum(axis=0, dtype=np.uint8) >= _LIKELY_PERCENT
    stays |= _is_crossed(is_best) | _is_crossed(is_best.swapaxes(1, 2)).T

    observed = window_sums((highest_around > 0).view(np.uint8))
    mean = window_sums(percent.astype(np.uint16)) / np.maximum(observed, 1).astype(np.float32)
    softened = mean + _LEAST
    probabilities = np.sqrt(softened * np.sqrt(softened * (own + _LEAST))) - _LEAST
    top, of_own = probabilities.max(axis=0), (probabilities * _shifted(is_best, 0, 0)).max(axis=0)
    stays |= (of_own == top) & (top * 100 < highest * probabilities.sum(axis=0))
    np.copyto(probabilities, mean, where=of_own < top)
    np.copyto(probabilities, own, where=stays)
    probabilities /= np.maximum(probabilities.sum(axis=0), 1)
    return probabilities


def in_patches(flags: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Return the flagged pixels that are not nearly alone, REACH smaller all round.

    Some pixels of any dark ground, such as flooded peat, look burnt or shaded.
    """
    return _shifted(flags, 0, 0) & (window_sums(flags.view(np.uint8)) >= _LEAST_PATCH)


def _has_company(is_best: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Return where any of a pixel's eight neighbours shares its class. A lone one may be noise."""
    around = (_shifted(is_best, *step) for step in product((-1, 0, 1), repeat=2) if any(step))
    return (reduce(np.logical_or, around) & _shifted(is_best, 0, 0)).max(axis=0)


def _is_crossed(is_best: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Return where a pixel's class runs through its window from left to right, at any slope."""
    columns = (
        reduce(
            np.logical_or,
            (_shifted(is_best, n, right) for n in range(-abs(right), abs(right) + 1)),
        )
        for right in range(-REACH, REACH + 1)
    )
    return reduce(np.logical_and, columns).max(axis=0)


def _shifted(values: NDArray, down: int, right: int) -> NDArray:
    height, width = (size - 2 * REACH for size in values.shape[-2:])
    return values[..., REACH + down :, REACH + right :][..., :height, :width]


def window_sums(values: NDArray, edge: int = 2 * REACH + 1) -> NDArray:
    """Return the sum of each square window that lies wholly within the last two axes."""
    height, width = (size - edge + 1 for size in values.shape[-2:])
    rows = reduce(np.add, (values[..., n : n + height, :] for n in range(edge)))
    return reduce(np.add, (rows[..., n : n + width] for n in range(edge)))
