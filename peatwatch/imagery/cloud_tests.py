"""Cloud and shadow tests: find haze, smoke and shadow that a mask missed, from other dates.

Haze only brightens the visible bands, and shadow only darkens. So the reference is the pixel's
clearest observation, not its median: one good date shows up any number of hazy ones. A change of
the ground itself, such as a flood, a mowing or a burn, changes the bands in other proportions.

A few bands of all observations pick the candidates, and only those are tested in full. ``indices``
are flat indices into (dates, pixels).
"""

import numpy as np
from numpy.typing import NDArray

from peatwatch.imagery.bands import to_digital_number
from peatwatch.imagery.scene_classes import (
    UNUSED,
    Bands,
    DigitalNumbers,
    Flags,
    SceneClass,
    as_bands,
    haze_index,
    is_used,
    without_unused_mark,
)

Indices = NDArray[np.intp]
# In reflectance x 10,000. Clear observations of real plots differ by less than the limits for
# thin haze.
THIN_BLUE, THIN_HAZE = 200, 90
THICK_BLUE, THICK_HAZE = 600, 300
_FEW_DATES = 4
_HAZE_OFFSET = np.uint16(10_000)  # keeps the haze index of unsigned numbers above zero
_ABOVE_ALL = np.uint16(0x7FFF)
_BLUE, _GREEN, _RED, _NIR, _SWIR1, _SWIR2 = range(6)


def apply_cloud_tests(numbers: DigitalNumbers, classes: NDArray[np.uint8]) -> None:
    """Mark haze and shadow in the scene ``classes`` (dates, pixels), in place.

    ``numbers`` is (dates, bands, pixels), in the order of time. Thick haze goes first, since beside
    it clear ground would pass for shadow. Thin haze goes last, since beside a shadow all ground
    would pass for hazy.
    """
    if len(numbers) < 2:
        return
    unused_bits = _unused_bits(classes)
    blue = numbers[:, _BLUE] | unused_bits
    least_blue = blue.min(axis=0)
    indices = np.flatnonzero(_may_be_hazy(numbers, unused_bits, least_blue) & _is_ground(classes))
    dates, pixels = _split(indices, classes)
    bands, clearest_dates = _bands_of(numbers, dates, pixels), _last(blue == least_blue)[pixels]
    clearest = _bands_of(numbers, clearest_dates, pixels)
    is_thick = _is_thick_haze(bands - clearest, without_unused_mark(classes.take(indices)))
    _mark(classes, indices[is_thick], SceneClass.HAZE)
    if (shaded := _shadows(numbers, classes)).size:
        _mark(classes, shaded, SceneClass.SHADOW)
        lost = np.flatnonzero(~is_used(classes[clearest_dates, pixels]))
        affected = pixels[lost]
        blue = blue[:, affected] | _unused_bits(classes[:, affected])
        clearest[:, lost] = _bands_of(numbers, _last(blue == blue.min(axis=0)), affected)
    is_thin = _is_thin_haze(bands, clearest) & _is_ground(classes.take(indices))
    _mark(classes, indices[is_thin], SceneClass.HAZE)


def _is_ground(classes: NDArray[np.uint8]) -> Flags:
    return without_unused_mark(classes) >= SceneClass.LAND.byte


def _unused_bits(classes: NDArray[np.uint8]) -> DigitalNumbers:
    """Return bits that raise the numbers of unused observations above all others."""
    return ~is_used(classes) * _ABOVE_ALL


def _mark(classes: NDArray[np.uint8], indices: Indices, mark: SceneClass) -> None:
    classes.put(indices, classes.take(indices) & UNUSED | mark.byte)


def _last(flags: Flags) -> NDArray[np.unsignedinteger]:
    """Return each pixel's last flagged date, or 0 if none is flagged."""
    order = np.arange(len(flags), dtype=np.min_scalar_type(len(flags)))
    return (flags.view(np.uint8) * order[:, None]).max(axis=0)


def _split(indices: Indices, classes: NDArray[np.uint8]) -> tuple[Indices, Indices]:
    """Split flat indices into dates and pixels, several times faster than ``divmod``."""
    dates = indices // classes.shape[1]
    return dates, indices - dates * classes.shape[1]


def _bands_of(
    numbers: DigitalNumbers, dates: NDArray, pixels: Indices, bands: range = range(6)
) -> Bands:
    """Gather one date for each of some pixels, as (bands, pixels)."""
    flat, width = numbers.ravel(), numbers.shape[2]
    indices = dates.astype(np.intp) * numbers[0].size + pixels
    found = np.empty((len(bands), len(indices)), np.uint16)
    for band, row in zip(bands, found, strict=True):
        flat[band * width :].take(indices, out=row, mode="clip")
    return as_bands(found)


def _may_be_hazy(
    numbers: DigitalNumbers, unused_bits: DigitalNumbers, least_blue: DigitalNumbers
) -> Flags:
    haze = haze_index(numbers[:, _BLUE] + _HAZE_OFFSET, numbers[:, _RED])
    least_haze = (haze | unused_bits).min(axis=0)
    return (numbers[:, _BLUE] > least_blue + THIN_BLUE) & (haze >= least_haze + THIN_HAZE)


def _is_thick_haze(rise: Bands, classes: NDArray[np.uint8]) -> Flags:
    is_bluer = (rise[_BLUE] > THICK_BLUE) & (haze_index(rise[_BLUE], rise[_RED]) > THICK_HAZE)
    return is_bluer & (classes < SceneClass.WATER.byte)


def _is_thin_haze(bands: Bands, clearest: Bands) -> Flags:
    is_hazy = (bands[_BLUE] > 350) & (haze_index(bands[_BLUE], bands[_RED]) > THIN_HAZE)
    return is_hazy & is_hazy_beside(bands, clearest, THIN_BLUE, THIN_HAZE)


def is_hazy_beside(bands: Bands, clearest: Bands, least_blue: int, least_haze: int) -> Flags:
    """Return where an observation is hazy compared with a clearer one.

    Blue rises by over ``least_blue`` and the haze index by over ``least_haze``, while the infrared
    stays much as it was.
    """
    rise = bands - clearest
    is_bluer = (rise[_BLUE] > least_blue) & (haze_index(rise[_BLUE], rise[_RED]) > least_haze)
    is_bluer &= rise[_RED] < rise[_BLUE] + (rise[_BLUE] >> 2) + 50
    for band in (_NIR, _SWIR1, _SWIR2):
        leeway = (clearest[band] >> 2) + 150
        is_bluer &= (rise[band] > -leeway) & (rise[band] < rise[_BLUE] + leeway)
    return is_bluer


def _brightest(numbers: DigitalNumbers, used: Flags, counts: NDArray) -> NDArray:
    """Return each pixel's brightest date; of many the second, since one may be an outlier."""
    light = numbers[:, _NIR] >> 1
    light += numbers[:, _SWIR1] >> 1
    light += np.uint16(1)
    light *= used
    brightest = _last(light == light.max(axis=0))
    if (many := np.flatnonzero(counts > _FEW_DATES)).size:
        light.put(brightest[many].astype(np.intp) * len(counts) + many, 0)
        return _last(light == light.max(axis=0))
    return brightest


def _shadows(numbers: DigitalNumbers, classes: NDArray[np.uint8]) -> Indices:
    """Find where the infrared falls to between 15 and 60%, in all its bands alike.

    Plants that come to stand in water look much the same. So a dark observation counts as shadow
    only if the ground is bright before and after it, or if the visible bands fall as far and it is
    not open water that another date shows too.
    """
    used = is_used(classes)
    counts = used.sum(axis=0, dtype=np.uint16)
    brightest = _brightest(numbers, used, counts)
    lit = _bands_of(numbers, brightest, np.arange(len(counts)), range(_NIR, _SWIR2))
    limits = (lit - (lit >> 2) - (lit >> 3) + np.int16(to_digital_number(0))).view(np.uint16)
    limits *= (lit[1] > 500) & (counts > 0)
    is_dark = (numbers[:, _NIR] < limits[0]) & (numbers[:, _SWIR1] < limits[1])
    is_dark &= without_unused_mark(classes) != SceneClass.CHAR.byte
    indices = np.flatnonzero(is_dark & _is_ground(classes))
    dates, pixels = _split(indices, classes)
    dark = _bands_of(numbers, dates, pixels).astype(np.float32)
    bright = _bands_of(numbers, brightest[pixels], pixels).clip(1)
    share, swir_share = dark[_NIR] / bright[_NIR], dark[_SWIR1] / bright[_SWIR1]
    falls_as_far = dark < (share + 0.15) * bright + 50
    is_alike = (share > 0.15) & (swir_share > 0.5 * share) & falls_as_far[_SWIR1:].all(axis=0)
    is_lit = used & ~is_dark
    is_between = dates < _last(is_lit)[pixels]
    is_between &= len(numbers) - 1 - dates < _last(is_lit[::-1])[pixels]
    is_water = used & (classes >= SceneClass.WATER.byte)
    is_pool = is_water.take(indices) & (is_water[:, pixels].sum(axis=0) > 1)
    is_dim = falls_as_far[_GREEN] & falls_as_far[_RED] & ~is_pool
    return indices[is_alike & (is_between | is_dim)]
