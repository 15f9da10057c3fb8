"""A file's own pixels, and how they spread over the finer pixels of a tile's parts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Axis:
    """``count`` pixels of ``step_m``, which start ``start_m`` into a file of ``pixel_m``."""

    start_m: float
    step_m: float
    count: int
    pixel_m: float

    @classmethod
    def plain(cls, count: int) -> "Axis":
        return cls(0, 1, count, 1)

    @cached_property
    def span(self) -> range:
        """The file's pixels from the first centre to the last."""
        under = _under_centres(self)
        return range(int(under[0]), int(under[-1]) + 1)

    @cached_property
    def indices(self) -> NDArray[np.intp]:
        """For each pixel, the one of the span under its centre."""
        return _under_centres(self) - self.span.start


@lru_cache(maxsize=256)
def _under_centres(axis: Axis) -> NDArray[np.intp]:
    centres_m = axis.start_m + (np.arange(axis.count) + 0.5) * axis.step_m
    return np.floor(centres_m / axis.pixel_m + 1e-6).astype(np.intp)


class Spread(NamedTuple):
    """From a window of a file to one part."""

    rows: Axis
    columns: Axis

    @property
    def window(self) -> tuple[int, int]:
        return len(self.rows.span), len(self.columns.span)

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.count, self.columns.count

    def apply(self, values: NDArray, out: NDArray | None = None) -> NDArray:
        columns = self.columns.indices
        if self.columns.pixel_m == 2 * self.columns.step_m and values.itemsize <= 2:
            first = int(len(columns) > 1 and columns[1] > 0)
            wide = _doubled(values)[:, first : first + len(columns)]
        else:
            wide = values.take(columns, axis=1)
        return wide.take(self.rows.indices, axis=0, out=out, mode="clip")

    def undo(self, values: NDArray) -> NDArray:
        """For each pixel of the window, the first pixel of the part that lies in it."""
        for number, axis in enumerate(self):
            firsts = np.searchsorted(axis.indices, range(len(axis.span)))
            values = values.take(firsts, axis=number)
        return values


def _doubled(values: NDArray) -> NDArray:
    """Each column twice, by writing each value into both halves of a wider integer.

    >>> _doubled(np.array([[1, 65535]], np.uint16)).tolist()
    [[1, 1, 65535, 65535]]
    """
    wide = values.astype(f"u{2 * values.itemsize}")
    wide *= 256**values.itemsize + 1
    return wide.view(values.dtype)


@dataclass(frozen=True)
class Layer:
    """``values`` run through the windows of the ``spreads`` one after another, row by row."""

    values: NDArray
    spreads: tuple[Spread, ...]

    @classmethod
    def plain(cls, image: NDArray) -> "Layer":
        return cls(image.ravel(), (Spread(*map(Axis.plain, image.shape)),))

    @classmethod
    def joined(cls, layers: Sequence["Layer"]) -> "Layer":
        if len(layers) == 1:
            return layers[0]
        values = np.concatenate([layer.values for layer in layers])
        return cls(values, tuple(spread for layer in layers for spread in layer.spreads))

    def pixels(self, out: NDArray | None = None) -> NDArray:
        """The value at each pixel of the parts."""
        if out is None and all(spread.window == spread.shape for spread in self.spreads):
            return self.values
        shapes = [spread.shape for spread in self.spreads]
        if out is None:
            out = np.empty(sum(height * width for height, width in shapes), self.values.dtype)
        windows = _images(self.values, [spread.window for spread in self.spreads])
        for spread, window, part in zip(self.spreads, windows, _images(out, shapes), strict=True):
            spread.apply(window, part)
        return out

    def narrowed(self, pixels: NDArray) -> NDArray | None:
        """The values that would spread to ``pixels`` as its own do; None if there are none."""
        parts = _images(pixels, [spread.shape for spread in self.spreads])
        windows = [spread.undo(part) for spread, part in zip(self.spreads, parts, strict=True)]
        values = np.concatenate(windows, axis=None)
        return values if np.array_equal(Layer(values, self.spreads).pixels(), pixels) else None


def _images(flat: NDArray, shapes: Sequence[tuple[int, int]]) -> Iterator[NDArray]:
    start = 0
    for height, width in shapes:
        yield flat[start : (start := start + height * width)].reshape(height, width)
