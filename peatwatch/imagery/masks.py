"""Pixels that cannot be used: those that a quality band hides, and impossible ones.

``numbers`` are a view's bands as stored, ``codes`` the same as reflectance, ``states`` its mask.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from peatwatch.imagery.bands import to_digital_number
from peatwatch.imagery.network.rasters import Unreadable
from peatwatch.imagery.scene import LANDSAT, Scene
from peatwatch.imagery.scene_classes import Flags, as_bands, haze_index

# In order of severity, so that the worst of several is the largest.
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
_VISIBLE, _INFRARED = slice(0, 3), slice(3, 6)
_SAMPLE_PIXELS, _FEWEST_PIXELS = 2000, 20
_ORIGINALS = "use the product's original files"


@cache
def mask_states(sensor: str, hidden_scl: tuple[int, ...]) -> NDArray[np.uint8]:
    """The state of each value of SCL or QA_PIXEL. A 0 was never written or read: hidden.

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
    """The state of each value of HLS's Fmask, in which 0 is clear and 255 is no data.

    >>> fmask_states()[[0, 64, 96, 66, 68, 72, 80, 255]].tolist()
    [1, 1, 0, 4, 4, 3, 2, 4]
    """
    values = np.arange(65536)
    is_hidden, *others = (values & bits != 0 for bits in _FMASK_BITS)
    tests = [is_hidden | (values >= FMASK_FILL), *others]
    return np.select(tests, [HIDDEN, SHADOW, SNOW, WATER], CLEAR).astype(np.uint8)


@cache
def qa60_states() -> NDArray[np.uint8]:
    """QA60 sets one bit for cloud and one for cirrus."""
    return np.where(np.arange(65536) == 0, CLEAR, HIDDEN).astype(np.uint8)


def scl_of_colours(picture: NDArray) -> NDArray[np.uint8]:
    """SCL from the red, green and blue of a scene classification map; 0 for any other colour.

    >>> scl_of_colours(np.array([[0, 255, 9], [0, 230, 9], [255, 90, 9]], np.uint8)).tolist()
    [6, 5, 0]
    """
    white = 1 if picture.dtype.kind == "f" else np.iinfo(picture.dtype).max
    levels = np.moveaxis(picture, 0, -1) * np.float32(255 / white)
    codes = np.zeros(picture.shape[1:], np.uint8)
    for code, colour in _SCL_COLOURS.items():
        codes[(np.abs(levels - np.array(colour, np.float32)) < 2).all(axis=-1)] = code
    return codes


def looks_like_snow(green: NDArray, nir: NDArray, swir1: NDArray) -> NDArray[np.bool_]:
    """From reflectance codes: NDSI = (green - swir1) / (green + swir1) > 0.2, and NIR > 0.11.

    The NIR limit keeps water out. The usual NDSI limit of 0.4 would lose snow under crowns, which
    is what the snow composite is for. NDSI > 0.2 is 2 green > 3 swir1, which needs no division.
    """
    return (2 * green + to_digital_number(0) > 3 * swir1) & (nir > to_digital_number(_SNOW_NIR))


_LOWEST, _HIGHEST = to_digital_number(-0.03), to_digital_number(1.2)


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
    is_told = (infrared > 0) | (states[pixels] == WATER)
    return pixels[is_told & (infrared < 400) & (bands[_VISIBLE].max(axis=0) > 0)]


def impossible(stored: Stored, codes: NDArray, states: NDArray) -> NDArray[np.intp]:
    """The pixels that hold undeclared fill, or a value out of range."""
    uniform = stored.uniform[states[stored.uniform] != HIDDEN]
    fill = uniform[~_is_black_water(codes[1, uniform], states[uniform] == WATER)]
    if stored.is_in_range:
        return fill
    suspects = (codes.min(axis=0) < _LOWEST) | (codes.max(axis=0) > _HIGHEST)
    pixels = np.flatnonzero(suspects & (states != HIDDEN))
    is_wrong = _is_out_of_range(codes[:, pixels], states[pixels] == WATER)
    return np.append(fill, pixels[is_wrong])


def _is_black_water(green: NDArray, is_water: Flags) -> Flags:
    return is_water & (np.abs(as_bands(green)) < 100)


def _is_out_of_range(codes: NDArray, is_water: Flags) -> Flags:
    """Atmospheric correction can take water below zero, and blue anywhere, but no more."""
    is_negative = codes < _LOWEST
    is_dark_water = is_water & ~is_negative[_VISIBLE].all(axis=0)
    is_land = codes[4] > to_digital_number(0.05)
    too_low = (is_negative[4:].any(axis=0) & ~is_dark_water) | (is_negative[1:].any(0) & is_land)
    return too_low | (codes.max(axis=0) > _HIGHEST)


def check_whole(scene: Scene, stored: Stored, codes: NDArray, states: NDArray, seen: Flags) -> None:
    """Refuse a view whose scale or offset is wrong, judged on a sample of what its mask shows."""
    step = _sample_step(seen.size)
    pixels = np.flatnonzero(seen[::step]) * step
    if len(pixels) >= _FEWEST_PIXELS:
        sample = np.array(stored.samples).compress(seen[::step], axis=1)
        is_water = states[pixels] == WATER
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
