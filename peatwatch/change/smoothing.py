"""Spatial smoothing: where a model is unsure of a pixel, its neighbours have a say.

As in the Bayesian smoothing of sits (Camara et al. 2024), a sure pixel hardly moves and an unsure
one follows its neighbours. The sums are of whole numbers, so no tile or block changes the result.
"""

from functools import reduce

import numpy as np
from numpy.typing import NDArray

from peatwatch.domain.legend import Legend

REACH = 2  # pixels on each side
SURE_PERCENT = 95
_DIRECTIONS = (0, 1), (1, 0), (1, 1), (1, -1)
_LEAST = np.float32(2)  # percent, so that a neighbour's certainty can be doubted


def smoothed(percent: NDArray[np.uint8], legend: Legend) -> NDArray[np.float32]:
    """Return probabilities as (classes, rows, columns), REACH smaller than ``percent`` all round.

    Each is a geometric mean of the pixel's own and, three times, its neighbours'. A product would
    make a field sure of an error that its pixels share. The neighbours give their mean, or their weakest
    value along a line through the pixel if that is more, which keeps ditches. Open water is never
    doubted, which keeps small pools. A pixel that was not observed is all 0, and stays so.
    """
    own = _shifted(percent, 0, 0)
    observed = _window_sum((percent.max(axis=0) > 0).view(np.uint8))
    prior = _window_sum(percent.astype(np.uint16)) / np.maximum(observed, 1).astype(np.float32)
    np.maximum(
        prior, reduce(np.maximum, (_line(percent, *each) for each in _DIRECTIONS)), out=prior
    )
    highest = own.max(axis=0)
    flooded = [n for n, each in enumerate(legend.classes) if each.accounted_as == "flooded"]
    is_doubted = (highest < SURE_PERCENT) & (own[flooded].sum(axis=0, dtype=np.uint8) < 50)
    prior += _LEAST
    prior *= np.sqrt(prior * (own + _LEAST))  # square roots round alike on every processor
    np.sqrt(prior, out=prior)
    prior -= _LEAST
    np.copyto(prior, own, where=~is_doubted | (highest == 0))
    prior /= np.maximum(prior.sum(axis=0), 1)
    return prior


def _shifted(values: NDArray, down: int, right: int) -> NDArray:
    height, width = (size - 2 * REACH for size in values.shape[-2:])
    return values[..., REACH + down :, REACH + right :][..., :height, :width]


def _window_sum(values: NDArray) -> NDArray:
    height, width = (size - 2 * REACH for size in values.shape[-2:])
    rows = reduce(np.add, (values[..., n : n + height, :] for n in range(2 * REACH + 1)))
    return reduce(np.add, (rows[..., n : n + width] for n in range(2 * REACH + 1)))


def _line(percent: NDArray[np.uint8], down: int, right: int) -> NDArray[np.uint8]:
    steps = (step for step in range(-REACH, REACH + 1) if step)
    return reduce(np.minimum, (_shifted(percent, step * down, step * right) for step in steps))
