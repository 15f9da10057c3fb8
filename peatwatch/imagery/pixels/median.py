"""The median of several views of the same pixels, where any view may lack a pixel."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from peatwatch.imagery.bands import MISSING

_ALL_BITS = np.uint16(MISSING)


def masked_median(
    codes: NDArray[np.uint16], used: NDArray[np.bool_]
) -> tuple[NDArray[np.uint16], NDArray[np.uint16]]:
    """The median of each (band, pixel) over the views that are used there, and how many are.

    ``codes`` (views, bands, pixels) is used up. Between two middle values the mean is rounded
    down. A pixel's unused views become the highest and the lowest value in turn, so its median
    lies in the middle of all views, where a network of whole-array minima and maxima finds it.

    >>> codes, used = np.uint16([[[10, 1]], [[30, 2]], [[99, 3]]]), [[1, 0], [1, 0], [0, 0]]
    >>> [result.tolist() for result in masked_median(codes, np.array(used, bool))]
    [[[20, 65535]], [2, 0]]
    """
    counts = used.sum(axis=0, dtype=np.uint16)
    goes_low = np.full(used.shape[1], _ALL_BITS * (len(used) % 2), np.uint16)
    for view, unused in zip(codes, ~used * _ALL_BITS, strict=True):
        view |= unused
        view ^= unused & goes_low
        goes_low ^= unused
    lower, *upper = _middle(list(codes))
    if upper:
        lower += (upper[0] - lower) >> 1 & (counts & 1) - np.uint16(1)
    return lower | (counts == 0) * _ALL_BITS, counts


def _middle(rows: list[NDArray]) -> list[NDArray]:
    """The lower middle of some rows, and the next one above it. The rows are used up."""
    spare = np.empty_like(rows[0])
    for low, high, needs_low, needs_high in _network(len(rows)):
        first, second = rows[low], rows[high]
        if needs_low and needs_high:
            rows[low], spare = np.minimum(first, second, out=spare), first
        elif needs_low:
            np.minimum(first, second, out=first)
        if needs_high:
            np.maximum(first, second, out=second)
    return rows[(len(rows) - 1) // 2 :][:2]


@cache
def _network(count: int) -> list[tuple[int, int, bool, bool]]:
    """Batcher's merge exchange (Knuth, The Art of Computer Programming, vol. 3, 5.2.2 M), without
    what the middle does not depend on: two rows, and whether each one's result is needed."""
    pairs = []
    top = p = 1 << (count - 1).bit_length() >> 1
    while p:
        q, r, d = top, 0, p
        while d:
            pairs += [(i, i + d) for i in range(count - d) if i & p == r]
            q, r, d = q >> 1, p, q - p
        p >>= 1
    needed, kept = {(count - 1) // 2, (count + 1) // 2}, []
    for low, high in reversed(pairs):
        if low in needed or high in needed:
            kept.append((low, high, low in needed, high in needed))
            needed |= {low, high}
    return kept[::-1]
