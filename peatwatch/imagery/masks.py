"""Pixels that cannot be used: those that a quality band hides, and impossible ones.

``raw`` are digital numbers on the product's own scale, and ``numbers`` the same on a composite's.
``states`` is a quality band reduced to WATER, CLEAR, SNOW, SHADOW and HIDDEN.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from peatwatch.imagery.bands import to_digital_number
from peatwatch.imagery.network.rasters import Unreadable
from peatwatch.imagery.scene import LANDSAT, Scene
from peatwatch.imagery.scene_classes import Flags, as_bands, haze_index

# The mask states, in order of severity, so that the worst of several is the largest.
WATER, CLEAR, SNOW, SHADOW, HIDDEN = range(5)
_SCL_SHADOW, _SCL_WATER, _SCL_SNOW, _SCL_LAST = 3, 6, 11, 11
_QA_HIDDEN_BITS = 0b1111  # fill, dilated cloud, cirrus, cloud
_QA_SHADOW_BIT, _QA_SNOW_BIT, _QA_WATER_BIT = 1 << 4, 1 << 5, 1 << 7
_FMASK_BITS = 0b110, 1 << 3, 1 << 4, 1 << 5  # cloud or next to it, shadow, snow, water
FMASK_FILL = 255
# As Copernicus Browser paints SCL.
_SCL_COLOURS = {
    1: (255, 0, 0), 2: (47, 47, 47), 3: (100, 50, 0), 4: (0, 160, 0), 5: (255, 230, 90),
    6: (0, 0, 255), 7: (128, 128, 128), 8: (192, 192, 192), 9: (255, 255, 255),
    10: (100, 200, 255), 11: (255, 150, 255),
}  # fmt: skip
_SNOW_NIR = 0.11
_LOWEST, _HIGHEST = to_digital_number(-0.03), to_digital_number(1.2)
_VISIBLE, _INFRARED = slice(0, 3), slice(3, 6)
_SAMPLE_PIXELS, _FEWEST_PIXELS = 2000, 20
_ORIGINALS = "use the product's original files"


@cache
def mask_states(sensor: str, hidden_scl: tuple[int, ...]) -> NDArray[np.uint8]:
    """Return the state of each value of SCL or QA_PIXEL. A 0 is no data, and so hidden.

    Landsat's "clear" bit is not used: water can lack it, and shadow can have it.

    >>> mask_states("landsat", ())[[1, 21824, 5504, 22280, 23888, 30048]].tolist()
    [4, 1, 0, 4, 3, 2]
    """
    values = np.arange(65536)
    if sensor == LANDSAT:
        bits = _QA_HIDDEN_BITS, _QA_SHADOW_BIT, _QA_SNOW_BIT, _QA_WATER_BIT
        is_hidden, is_shadow, is_snow, is_water = (values & bit != 0 for bit in bits)
    else:
        is_hidden = np.isin(values, hidden_scl) | (values > _SCL_LAST)
        is_shadow = is_hidden & (values == _SCL_SHADOW)
        is_hidden &= ~is_shadow
        is_snow, is_water = values == _SCL_SNOW, values == _SCL_WATER
    tests = [is_hidden | (values == 0), is_shadow, is_snow, is_water]
    return np.select(tests, [HIDDEN, SHADOW, SNOW, WATER], CLEAR).astype(np.uint8)


@cache
def fmask_states() -> NDArray[np.uint8]:
    """Return the state of each value of HLS's Fmask, in which 0 is clear and 255 is no data.

    >>> fmask_states()[[0, 64, 96, 66, 68, 72, 80, 255]].tolist()
    [1, 1, 0, 4, 4, 3, 2, 4]
    """
    values = np.arange(65536)
    is_hidden, *others = (values & bits != 0 for bits in _FMASK_BITS)
    tests = [is_hidden | (values >= FMASK_FILL), *others]
    return np.select(tests, [HIDDEN, SHADOW, SNOW, WATER], CLEAR).astype(np.uint8)


@cache
def qa60_states() -> NDArray[np.uint8]:
    """Return the state of each value of QA60, which has one bit for cloud and one for cirrus."""
    return np.where(np.arange(65536) == 0, CLEAR, HIDDEN).astype(np.uint8)


def scl_of_colours(picture: NDArray) -> NDArray[np.uint8]:
    """Recover SCL from the RGB of a scene classification map; 0 for any other colour.

    >>> scl_of_colours(np.array([[0, 255, 9], [0, 230, 9], [255, 90, 9]], np.uint8)).tolist()
    [6, 5, 0]
    """
    white = 1 if picture.dtype.kind == "f" else np.iinfo(picture.dtype).max
    levels = np.moveaxis(picture, 0, -1) * np.float32(255 / white)
    scl = np.zeros(picture.shape[1:], np.uint8)
    for value, colour in _SCL_COLOURS.items():
        scl[(np.abs(levels - np.array(colour, np.float32)) < 2).all(axis=-1)] = value
    return scl


def looks_like_snow(green: NDArray, nir: NDArray, swir1: NDArray) -> NDArray[np.bool_]:
    """Return where NDSI = (green - swir1) / (green + swir1) > 0.2, and NIR > 0.11.

    The bands are a composite's digital numbers. The NIR limit keeps water out. The usual NDSI limit
    of 0.4 would lose snow under crowns, which is what the snow composite is for. NDSI > 0.2 is 2
    green > 3 swir1, which needs no division.
    """
    return (2 * green + to_digital_number(0) > 3 * swir1) & (nir > to_digital_number(_SNOW_NIR))


class BandSummary:
    """What the checks need of an observation's bands, noted while each is in the CPU's cache.

    ``gaps`` is where any band has no data: Landsat 7's gaps differ between bands. ``uniform`` are
    the pixels with the same raw number in all bands. ``samples`` are some raw numbers of each band.
    """

    def __init__(self) -> None:
        self.gaps: Flags | None = None
        self.uniform = np.empty(0, np.intp)
        self.is_in_range = True
        self.samples: list[NDArray] = []
        self._first: NDArray = np.empty(0, np.uint16)

    def add(self, raw: NDArray, numbers: NDArray) -> None:
        """Note the next band."""
        if not self.samples:
            self._first = raw
        elif len(self.samples) == 1:
            self.uniform = np.flatnonzero(raw == self._first)
        else:
            self.uniform = self.uniform[raw[self.uniform] == self._first[self.uniform]]
        if raw.min() == 0:
            self.gaps = raw == 0 if self.gaps is None else self.gaps | (raw == 0)
        self.is_in_range &= bool(numbers.min() >= _LOWEST and numbers.max() <= _HIGHEST)
        self.samples.append(raw[:: _sample_step(raw.size)].copy())


def _sample_step(pixels: int) -> int:
    return pixels // _SAMPLE_PIXELS | 1


def clipped_water(pixels: NDArray[np.intp], numbers: NDArray, states: NDArray) -> NDArray[np.intp]:
    """Return those ``pixels`` whose 0 is no gap: without an offset, black water is clipped to 0."""
    bands = as_bands(numbers[:, pixels])
    infrared = bands[_INFRARED].max(axis=0)
    has_evidence = (infrared > 0) | (states[pixels] == WATER)
    return pixels[has_evidence & (infrared < 400) & (bands[_VISIBLE].max(axis=0) > 0)]


def impossible(summary: BandSummary, numbers: NDArray, states: NDArray) -> NDArray[np.intp]:
    """Return the pixels that hold undeclared fill, or a value out of range."""
    uniform = summary.uniform[states[summary.uniform] != HIDDEN]
    fill = uniform[~_is_black_water(numbers[1, uniform], states[uniform] == WATER)]
    if summary.is_in_range:
        return fill
    suspects = (numbers.min(axis=0) < _LOWEST) | (numbers.max(axis=0) > _HIGHEST)
    pixels = np.flatnonzero(suspects & (states != HIDDEN))
    is_wrong = _is_out_of_range(numbers[:, pixels], states[pixels] == WATER)
    return np.append(fill, pixels[is_wrong])


def _is_black_water(green: NDArray, is_water: Flags) -> Flags:
    return is_water & (np.abs(as_bands(green)) < 100)


def _is_out_of_range(numbers: NDArray, is_water: Flags) -> Flags:
    """Find impossible values. Atmospheric correction can take only water and blue below zero."""
    is_negative = numbers < _LOWEST
    is_dark_water = is_water & ~is_negative[_VISIBLE].all(axis=0)
    is_land = numbers[4] > to_digital_number(0.05)
    too_low = (is_negative[4:].any(axis=0) & ~is_dark_water) | (is_negative[1:].any(0) & is_land)
    return too_low | (numbers.max(axis=0) > _HIGHEST)


def check_scaling(
    scene: Scene, summary: BandSummary, numbers: NDArray, states: NDArray, seen: Flags
) -> None:
    """Raise `Unreadable` if a sample of the ``seen`` pixels shows a wrong scale or offset."""
    step = _sample_step(seen.size)
    pixels = np.flatnonzero(seen[::step]) * step
    if len(pixels) >= _FEWEST_PIXELS:
        sample = np.array(summary.samples).compress(seen[::step], axis=1)
        is_water = states[pixels] == WATER
        if cause := _scaling_fault(scene, sample, numbers.take(pixels, axis=1), is_water):
            raise Unreadable(cause)


def _scaling_fault(scene: Scene, raw: NDArray, numbers: NDArray, is_water: Flags) -> str | None:
    is_fill = (raw == raw[0]).all(axis=0) & ~_is_black_water(numbers[1], is_water)
    if is_fill.all():
        cause = "fill, or reflectance rounded to whole numbers"
        return f"every band holds the same number, so it is {cause}; {_ORIGINALS}"
    raw, numbers, is_water = (each.compress(~is_fill, -1) for each in (raw, numbers, is_water))
    if raw.shape[1] < _FEWEST_PIXELS:
        return None
    bands = as_bands(numbers)
    is_wrong = _is_out_of_range(numbers, is_water).mean() > 0.3
    is_too_dark = _is_too_dark(bands, is_water)
    if raw.max() == 255 or (raw.max() < 255 and (is_wrong or is_too_dark)):
        return f"no number is over 255, so a GIS has rescaled its bands to 8 bits; {_ORIGINALS}"
    if is_too_dark or (is_wrong and np.median(bands.max(axis=0)) > 12_000):
        how = "dark" if is_too_dark else "bright"
        return f"it is too {how} for land, so its bands have another scale; {_ORIGINALS}"
    if is_wrong and scene.sensor == LANDSAT:
        return f"it is far below zero, so its bands were scaled to reflectance before; {_ORIGINALS}"
    if is_wrong:
        return "it is far below zero, so its files lack the offset that it states"
    if scene.sensor != LANDSAT and not scene.offset and _has_unstated_offset(bands):
        return "every band is 0.1 too bright, so its files hold an offset that it does not state"
    return None


def _is_too_dark(bands: NDArray, is_water: Flags) -> bool:
    """Return whether a scene is blacker than any land, yet rises to SWIR as land does."""
    is_land = ~is_water & (bands[4] > 2 * bands[_VISIBLE].max(axis=0)) & (bands[1] > 0)
    return bool(bands.max() < 500 and is_land.mean() > 0.5)


def _has_unstated_offset(bands: NDArray) -> bool:
    """Detect an offset of 0.1, which leaves no dark pixel and adds 0.05 to the haze index."""
    haze = np.median(haze_index(bands[0], bands[2]))
    return bool(np.quantile(bands.min(axis=0), 0.01) > 980 and 400 < haze < 800)
