"""Numbers that no surface can have: single pixels, and files that are wrong throughout.

``numbers`` are a view's bands as stored, ``codes`` the same as reflectance, ``states`` its mask.
"""

import numpy as np
from numpy.typing import NDArray

from peatwatch.imagery.bands import to_code
from peatwatch.imagery.network.rasters import Unreadable
from peatwatch.imagery.pixels import masks
from peatwatch.imagery.pixels.surfaces import Flags, as_bands, haze_index
from peatwatch.imagery.scene import LANDSAT, Scene

_LOWEST, _HIGHEST = to_code(-0.03), to_code(1.2)
_VISIBLE, _INFRARED = slice(0, 3), slice(3, 6)
_SAMPLE_PIXELS, _FEWEST_PIXELS = 2000, 20
_ORIGINALS = "use the product's original files"


class Stored:
    """What the checks need of a view's bands, noted as each one passes through the cache.

    ``gaps`` is where any band has no number: Landsat 7's gaps differ between bands. ``uniform`` are
    the pixels with one number in all bands.
    """

    def __init__(self) -> None:
        self.gaps: Flags | None = None
        self.uniform = np.empty(0, np.intp)
        self.is_in_range = True
        self.samples: list[NDArray] = []
        self._first: NDArray = np.empty(0, np.uint16)

    def add(self, numbers: NDArray, codes: NDArray) -> None:
        if not self.samples:
            self._first = numbers
        elif len(self.samples) == 1:
            self.uniform = np.flatnonzero(numbers == self._first)
        else:
            self.uniform = self.uniform[numbers[self.uniform] == self._first[self.uniform]]
        if numbers.min() == 0:
            self.gaps = numbers == 0 if self.gaps is None else self.gaps | (numbers == 0)
        self.is_in_range &= bool(codes.min() >= _LOWEST and codes.max() <= _HIGHEST)
        self.samples.append(numbers[:: _sample_step(numbers.size)].copy())


def _sample_step(pixels: int) -> int:
    return pixels // _SAMPLE_PIXELS | 1


def clipped_water(pixels: NDArray[np.intp], codes: NDArray, states: NDArray) -> NDArray[np.intp]:
    """Those of some pixels whose 0 is no gap: without an offset, black water is cut off at 0."""
    bands = as_bands(codes[:, pixels])
    infrared = bands[_INFRARED].max(axis=0)
    is_told = (infrared > 0) | (states[pixels] == masks.WATER)
    return pixels[is_told & (infrared < 400) & (bands[_VISIBLE].max(axis=0) > 0)]


def impossible(stored: Stored, codes: NDArray, states: NDArray) -> NDArray[np.intp]:
    """The pixels that hold undeclared fill, or a value out of range."""
    uniform = stored.uniform[states[stored.uniform] != masks.HIDDEN]
    fill = uniform[~_is_black_water(codes[1, uniform], states[uniform] == masks.WATER)]
    if stored.is_in_range:
        return fill
    suspects = (codes.min(axis=0) < _LOWEST) | (codes.max(axis=0) > _HIGHEST)
    pixels = np.flatnonzero(suspects & (states != masks.HIDDEN))
    is_wrong = _is_out_of_range(codes[:, pixels], states[pixels] == masks.WATER)
    return np.append(fill, pixels[is_wrong])


def _is_black_water(green: NDArray, is_water: Flags) -> Flags:
    return is_water & (np.abs(as_bands(green)) < 100)


def _is_out_of_range(codes: NDArray, is_water: Flags) -> Flags:
    """Atmospheric correction can take water below zero, and blue anywhere, but no more."""
    is_negative = codes < _LOWEST
    is_dark_water = is_water & ~is_negative[_VISIBLE].all(axis=0)
    is_land = codes[4] > to_code(0.05)
    too_low = (is_negative[4:].any(axis=0) & ~is_dark_water) | (is_negative[1:].any(0) & is_land)
    return too_low | (codes.max(axis=0) > _HIGHEST)


def check_whole(scene: Scene, stored: Stored, codes: NDArray, states: NDArray, seen: Flags) -> None:
    """Refuse a view whose scale or offset is wrong, judged on a sample of what its mask shows."""
    step = _sample_step(seen.size)
    pixels = np.flatnonzero(seen[::step]) * step
    if len(pixels) >= _FEWEST_PIXELS:
        sample = np.array(stored.samples).compress(seen[::step], axis=1)
        is_water = states[pixels] == masks.WATER
        if cause := _fault(scene, sample, codes.take(pixels, axis=1), is_water):
            raise Unreadable(cause)


def _fault(scene: Scene, numbers: NDArray, codes: NDArray, is_water: Flags) -> str | None:
    is_fill = (numbers == numbers[0]).all(axis=0) & ~_is_black_water(codes[1], is_water)
    if is_fill.all():
        cause = "fill, or reflectance rounded to whole numbers"
        return f"every band holds the same number, so it is {cause}; {_ORIGINALS}"
    numbers, codes, is_water = (each.compress(~is_fill, -1) for each in (numbers, codes, is_water))
    if numbers.shape[1] < _FEWEST_PIXELS:
        return None
    bands = as_bands(codes)
    is_wrong = _is_out_of_range(codes, is_water).mean() > 0.3
    is_too_dark = _is_too_dark(bands, is_water)
    if numbers.max() == 255 or (numbers.max() < 255 and (is_wrong or is_too_dark)):
        return f"no number is over 255, so a GIS has rescaled its bands to 8 bits; {_ORIGINALS}"
    if is_too_dark or (is_wrong and np.median(bands.max(axis=0)) > 12_000):
        how = "dark" if is_too_dark else "bright"
        return f"it is too {how} for land, so its bands have another scale; {_ORIGINALS}"
    if is_wrong and scene.sensor == LANDSAT:
        return f"it is far below zero, so its bands were scaled to reflectance before; {_ORIGINALS}"
    if is_wrong:
        return "it is far below zero, so its files lack the offset that it states"
    if scene.sensor != LANDSAT and not scene.offset and _is_lifted(bands):
        return "every band is 0.1 too bright, so its files hold an offset that it does not state"
    return None


def _is_too_dark(bands: NDArray, is_water: Flags) -> bool:
    """Blacker than any land, yet with land's rise from the visible to SWIR."""
    is_land = ~is_water & (bands[4] > 2 * bands[_VISIBLE].max(axis=0)) & (bands[1] > 0)
    return bool(bands.max() < 500 and is_land.mean() > 0.5)


def _is_lifted(bands: NDArray) -> bool:
    """An offset of 0.1 leaves no dark pixel, and adds 0.05 to the haze index."""
    haze = np.median(haze_index(bands[0], bands[2]))
    return bool(np.quantile(bands.min(axis=0), 0.01) > 980 and 400 < haze < 800)
