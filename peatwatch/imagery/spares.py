"""Large arrays used again and again, since fresh memory costs more than the work done in it."""

import math

import numpy as np
from numpy.typing import NDArray

_CAPACITY = 6 * 1024 * 1024  # six bands of a whole tile at 10 m
_MOST_KEPT = 24


class Spares:
    """Safe to share between threads."""

    def __init__(self) -> None:
        self._free: list[NDArray[np.uint16]] = []

    def take(self, *shape: int) -> NDArray[np.uint16]:
        """An array with any content."""
        size = math.prod(shape)
        if not _CAPACITY / 2 <= size <= _CAPACITY:
            return np.empty(shape, np.uint16)
        try:
            whole = self._free.pop()
        except IndexError:
            whole = np.empty(_CAPACITY, np.uint16)
        return whole[:size].reshape(shape)

    def give_back(self, taken: NDArray[np.uint16]) -> None:
        if taken.base is not None and len(self._free) < _MOST_KEPT:
            self._free.append(taken.base)
