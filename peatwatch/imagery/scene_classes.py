"""Scene classes: what one observation shows at a pixel. History and burns follow from them.

The tests take reflectance x 10,000 as 16-bit integers, in the order of ``BANDS``, and halve by
shifting: that is many times faster than floats. The thresholds are Peatwatch's own conventions.
"""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from peatwatch.imagery.bands import to_digital_number

Bands = NDArray[np.int16]
DigitalNumbers = NDArray[np.uint16]
Flags = NDArray[np.bool_]


class SceneClass(IntEnum):
    """What a pixel shows. From LAND on, it is the ground. The values are stored in runs."""

    HIDDEN = 0
    IMPOSSIBLE = 1
    HAZE = 2
    SHADOW = 3
    LAND = 4
    DRY = 5  # bright in SWIR: bare peat or dead grass
    GREEN = 6
    SCAR = 7  # dark, and brighter in SWIR than in NIR: a burn, or moist black peat
    CHAR = 8  # a scar that is grey, where peat is brown
    WATER = 9
    FLAGGED_WATER = 10  # which the mask called snow or shadow

    @property
    def byte(self) -> np.uint8:
        """The value as a byte. NumPy would widen a whole array to compare it with an IntEnum."""
        return np.uint8(self)


# Added to the class where a pixel had enough observations without this one, which then counts
# only in the history.
UNUSED = np.uint8(16)


def without_unused_mark(classes: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """Return the scene classes without the UNUSED bit."""
    return classes & (UNUSED - 1)


def is_used(classes: NDArray[np.uint8]) -> Flags:
    """Return where an observation counts in the composite."""
    return (classes >= SceneClass.LAND.byte) & (classes < UNUSED)


def as_bands(numbers: NDArray[np.uint16]) -> Bands:
    """Convert a composite's digital numbers to reflectance x 10,000."""
    return (numbers - np.uint16(to_digital_number(0))).view(np.int16)


def haze_index(blue: NDArray, red: NDArray) -> NDArray:
    """Return blue less half of red, after the haze-optimised transform of Zhang et al. (2002).

    Clear ground of any kind lies near a reflectance of 0.01, and haze of any kind adds to it.
    """
    return blue - (red >> 1)


def is_hazy(bands: Bands) -> Flags:
    """Return where there is cloud, thick smoke or snow, whatever the other dates show."""
    blue, _, red, nir, _, _ = bands
    return (haze_index(blue, red) > 600) & (nir > 1000)


def is_glint(bands: Bands) -> Flags:
    """Return where water mirrors the sun, which lifts all bands alike, SWIR too."""
    blue, _, _, nir, swir1, swir2 = bands
    is_flat = (blue > swir1 - (swir1 >> 2)) & (swir2 > swir1 - (swir1 >> 2))
    return is_flat & (swir1 > 400) & (nir < swir1 + 300)


def is_water(bands: Bands) -> Flags:
    """Return where there is open water: black in the infrared, or turbid (green above SWIR)."""
    _, green, _, nir, swir1, _ = bands
    return ((swir1 < 400) & (nir < 500)) | ((green > swir1) & (nir < 1500))


def is_water_under_flag(bands: Bands) -> Flags:
    """Return where a pixel that the mask calls snow or shadow is water.

    Snow is bright in NIR. Shaded plants stay brightest in NIR, and shaded peat in SWIR.
    """
    _, green, red, nir, swir1, _ = bands
    is_dark = (nir < 1100) & (swir1 < 300)
    return is_dark & (swir1 < green) & (nir < np.maximum(green, red) + 50)


def is_scar(bands: Bands) -> Flags:
    """Return where dark ground has an NBR under 0.06, and SWIR2 nearly as bright as SWIR1.

    Milled or ploughed soil is brighter. On a shore, where the coarser SWIR bands take in land and
    NIR does not, SWIR is many times NIR. Shallow water over peat is darker than most char, and
    unlike char falls from SWIR1 to SWIR2.
    """
    _, green, _, nir, swir1, swir2 = bands
    is_scar = _may_be_scar(bands) & (swir1 > nir + (nir >> 2)) & (swir1 < 2 * nir + (nir >> 1))
    is_scar &= (swir1 > 800) | (swir2 > swir1 - (swir1 >> 4))
    is_scar &= (swir1 > green + (green >> 1)) & (swir2 > swir1 - (swir1 >> 3) - (swir1 >> 4))
    return is_scar


def _may_be_scar(bands: Bands) -> Flags:
    *_, nir, swir1, swir2 = bands
    return (nir < swir2 + (swir2 >> 3)) & (swir1 < 2000) & (swir1 > 400)


def _is_grey(bands: Bands) -> Flags:
    blue, _, red, *_ = bands
    return red < blue + (blue >> 1) + 50


def scene_classes_of(bands: Bands) -> NDArray[np.uint8]:
    """Return the scene class of each pixel, taking it to be clear.

    >>> reed, char = [300, 600, 350, 3500, 1500, 650], [300, 400, 450, 800, 1400, 1300]
    >>> peat, lake = [400, 550, 800, 1700, 2900, 1900], [200, 300, 200, 150, 80, 50]
    >>> [SceneClass(code).name for code in scene_classes_of(np.int16([reed, char, peat, lake]).T)]
    ['GREEN', 'CHAR', 'DRY', 'WATER']
    """
    _, _, _, nir, swir1, swir2 = bands
    is_green = (nir > 1200) & (nir - swir2 > swir2 - (swir2 >> 2))  # NBR over 0.27
    classes = (swir1 > 2000).view(np.uint8) + SceneClass.LAND.byte
    _raise_to(classes, SceneClass.GREEN, is_green)
    _raise_to(classes, SceneClass.WATER, is_water(bands))
    pixels = np.flatnonzero(_may_be_scar(bands))  # seldom many, so only they are tested in full
    dark = bands.reshape(len(bands), -1).take(pixels, axis=1)
    scars = np.where(_is_grey(dark), SceneClass.CHAR.byte, SceneClass.SCAR.byte) * is_scar(dark)
    classes.put(pixels, np.maximum(classes.take(pixels), scars))
    return classes


def _raise_to(classes: NDArray[np.uint8], scene_class: SceneClass, where: Flags) -> None:
    np.maximum(classes, where.view(np.uint8) * scene_class.byte, out=classes)
