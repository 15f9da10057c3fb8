"""Haze, smoke, thin cloud and shadow that a mask missed, found by the pixel's other dates.

A veil only brightens the visible bands, and shadow only darkens. So the yardstick is the pixel's
clearest view, not its median: one good date shows up any number of hazy ones. A change of the
ground itself, such as a flood, a mowing or a burn, changes the bands in other proportions.

A few bands of all views pick the suspects, and only those are tested in full. A *place* is a flat
index into (views, pixels).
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

Places = NDArray[np.intp]
# In reflectance x 10,000. Clear views of real plots differ by less than the thin limits.
THIN_BLUE, THIN_HAZE = 200, 90
THICK_BLUE, THICK_HAZE = 600, 300
_FEW_VIEWS = 4
_LIFT = np.uint16(10_000)  # keeps the haze index of codes above zero
_ABOVE_ALL = np.uint16(0x7FFF)
_BLUE, _GREEN, _RED, _NIR, _SWIR1, _SWIR2 = range(6)


def apply_cloud_tests(codes: DigitalNumbers, surfaces: NDArray[np.uint8]) -> None:
    """Mark haze and shadow in ``surfaces`` (views, pixels), with the views in the order of time.

    ``codes`` is (views, bands, pixels). Thick haze goes first, since beside it clear ground would
    pass for shadow. Thin haze goes last, since beside a shadow all ground would pass for hazy.
    """
    if len(codes) < 2:
        return
    dropped = _dropped(surfaces)
    blue = codes[:, _BLUE] | dropped
    least_blue = blue.min(axis=0)
    places = np.flatnonzero(_may_be_hazy(codes, dropped, least_blue) & _is_ground(surfaces))
    views, pixels = _split(places, surfaces)
    bands, clearest_views = _bands_of(codes, views, pixels), _last(blue == least_blue)[pixels]
    clearest = _bands_of(codes, clearest_views, pixels)
    is_thick = _is_thick_haze(bands - clearest, without_unused_mark(surfaces.take(places)))
    _mark(surfaces, places[is_thick], SceneClass.HAZE)
    if (shaded := _shadows(codes, surfaces)).size:
        _mark(surfaces, shaded, SceneClass.SHADOW)
        lost = np.flatnonzero(~is_used(surfaces[clearest_views, pixels]))
        own = pixels[lost]
        blue = blue[:, own] | _dropped(surfaces[:, own])
        clearest[:, lost] = _bands_of(codes, _last(blue == blue.min(axis=0)), own)
    is_thin = _is_thin_haze(bands, clearest) & _is_ground(surfaces.take(places))
    _mark(surfaces, places[is_thin], SceneClass.HAZE)


def _is_ground(surfaces: NDArray[np.uint8]) -> Flags:
    return without_unused_mark(surfaces) >= SceneClass.LAND.byte


def _dropped(surfaces: NDArray[np.uint8]) -> DigitalNumbers:
    """Bits that lift the codes of unused views above all others."""
    return ~is_used(surfaces) * _ABOVE_ALL


def _mark(surfaces: NDArray[np.uint8], sites: Places, mark: SceneClass) -> None:
    surfaces.put(sites, surfaces.take(sites) & UNUSED | mark.byte)


def _last(flags: Flags) -> NDArray[np.unsignedinteger]:
    """For each pixel, the last view that is flagged; 0 if none is."""
    order = np.arange(len(flags), dtype=np.min_scalar_type(len(flags)))
    return (flags.view(np.uint8) * order[:, None]).max(axis=0)


def _split(sites: Places, surfaces: NDArray[np.uint8]) -> tuple[Places, Places]:
    """Their views and pixels; several times faster than ``divmod``."""
    views = sites // surfaces.shape[1]
    return views, sites - views * surfaces.shape[1]


def _bands_of(
    codes: DigitalNumbers, views: NDArray, pixels: Places, bands: range = range(6)
) -> Bands:
    """One view for each of some pixels, as (bands, pixels)."""
    flat, width = codes.ravel(), codes.shape[2]
    places = views.astype(np.intp) * codes[0].size + pixels
    found = np.empty((len(bands), len(places)), np.uint16)
    for band, row in zip(bands, found, strict=True):
        flat[band * width :].take(places, out=row, mode="clip")
    return as_bands(found)


def _may_be_hazy(
    codes: DigitalNumbers, dropped: DigitalNumbers, least_blue: DigitalNumbers
) -> Flags:
    haze = haze_index(codes[:, _BLUE] + _LIFT, codes[:, _RED])
    least_haze = (haze | dropped).min(axis=0)
    return (codes[:, _BLUE] > least_blue + THIN_BLUE) & (haze >= least_haze + THIN_HAZE)


def _is_thick_haze(rise: Bands, surfaces: NDArray[np.uint8]) -> Flags:
    is_bluer = (rise[_BLUE] > THICK_BLUE) & (haze_index(rise[_BLUE], rise[_RED]) > THICK_HAZE)
    return is_bluer & (surfaces < SceneClass.WATER.byte)


def _is_thin_haze(bands: Bands, clearest: Bands) -> Flags:
    is_hazy = (bands[_BLUE] > 350) & (haze_index(bands[_BLUE], bands[_RED]) > THIN_HAZE)
    return is_hazy & is_hazy_beside(bands, clearest, THIN_BLUE, THIN_HAZE)


def is_hazy_beside(bands: Bands, clearest: Bands, least_blue: int, least_haze: int) -> Flags:
    """Blue rises, by more than half of what red does, and the infrared stays much as it was."""
    rise = bands - clearest
    is_bluer = (rise[_BLUE] > least_blue) & (haze_index(rise[_BLUE], rise[_RED]) > least_haze)
    is_bluer &= rise[_RED] < rise[_BLUE] + (rise[_BLUE] >> 2) + 50
    for band in (_NIR, _SWIR1, _SWIR2):
        leeway = (clearest[band] >> 2) + 150
        is_bluer &= (rise[band] > -leeway) & (rise[band] < rise[_BLUE] + leeway)
    return is_bluer


def _brightest(codes: DigitalNumbers, used: Flags, counts: NDArray) -> NDArray:
    """Each pixel's brightest view; of many the second brightest, since a single one may be odd."""
    light = codes[:, _NIR] >> 1
    light += codes[:, _SWIR1] >> 1
    light += np.uint16(1)
    light *= used
    brightest = _last(light == light.max(axis=0))
    if (many := np.flatnonzero(counts > _FEW_VIEWS)).size:
        light.put(brightest[many].astype(np.intp) * len(counts) + many, 0)
        return _last(light == light.max(axis=0))
    return brightest


def _shadows(codes: DigitalNumbers, surfaces: NDArray[np.uint8]) -> Places:
    """The infrared falls to between 15 and 60%, in all its bands alike.

    Plants that come to stand in water look much the same. So a dark view counts as shadow only if
    the ground is bright before and after it, or if the visible bands fall as far.
    """
    used = is_used(surfaces)
    counts = used.sum(axis=0, dtype=np.uint16)
    brightest = _brightest(codes, used, counts)
    lit = _bands_of(codes, brightest, np.arange(len(counts)), range(_NIR, _SWIR2))
    limits = (lit - (lit >> 2) - (lit >> 3) + np.int16(to_digital_number(0))).view(np.uint16)
    limits *= (lit[1] > 500) & (counts > 0)
    is_dark = (codes[:, _NIR] < limits[0]) & (codes[:, _SWIR1] < limits[1])
    is_dark &= without_unused_mark(surfaces) != SceneClass.CHAR.byte
    places = np.flatnonzero(is_dark & _is_ground(surfaces))
    views, pixels = _split(places, surfaces)
    dark = _bands_of(codes, views, pixels).astype(np.float32)
    bright = _bands_of(codes, brightest[pixels], pixels).clip(1)
    share, swir_share = dark[_NIR] / bright[_NIR], dark[_SWIR1] / bright[_SWIR1]
    falls_as_far = dark < (share + 0.15) * bright + 50
    is_alike = (share > 0.15) & (swir_share > 0.5 * share) & falls_as_far[_SWIR1:].all(axis=0)
    is_lit = used & ~is_dark
    is_between = views < _last(is_lit)[pixels]
    is_between &= len(codes) - 1 - views < _last(is_lit[::-1])[pixels]
    return places[is_alike & (is_between | (falls_as_far[_GREEN] & falls_as_far[_RED]))]
