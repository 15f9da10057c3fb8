"""The snow rule: snow shows on open ground and is hidden by crowns (Sirin et al. 2018).

The thresholds come from three Finnish Sentinel-2 patches under snow in BigEarthNet (Sumbul et al.
2019). Red reflectance of coniferous forest has quartiles 0.17, 0.24 and 0.32, with nine pixels in
ten below 0.50; its NDVI has a lower quartile of 0.11 and its SWIR1 stays below 0.07. Fields are
near 0.8 and a frozen lake is at 0.86.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from peatwatch.classify.estimators import ROUNDING
from peatwatch.classify.features import Floats, is_observed
from peatwatch.domain.legend import Legend

# Each pair is a ramp: no evidence at the first value, full evidence at the second.
_TOO_BRIGHT_FOR_CONIFERS = (0.45, 0.70)
# Leafless crowns hide far less snow, so only the brightness of fields rules them out.
_TOO_BRIGHT_FOR_DECIDUOUS = (0.62, 0.80)
_CROWN_RED = (0.43, 0.32)
# Dead reed and grass above the snow are dark too, but straw is not green and is bright in SWIR1.
_CROWN_NDVI = (0.05, 0.12)
_CROWN_SWIR1 = (0.10, 0.07)
_CROWN_ODDS = 30
_SURE = np.float32(0.95)
# Open land that looks like no open class in summer is taken as grass, which earns no credit.
_GRASS_FLOOR = np.float32(0.15)
_MAY_BE_REED = np.float32(0.05)
_TINY = np.float32(1e-9)


class _Land(NamedTuple):
    """The probabilities that the rule moves. Each field is the name of a class."""

    bare_peat: Floats
    grass: Floats
    coniferous: Floats
    deciduous: Floats
    hydrophilic: Floats


def can_apply_snow_rule(legend: Legend) -> bool:
    """Return whether a legend has every class that the rule needs."""
    return set(_Land._fields) <= {each.key for each in legend.classes}


def apply_snow_rule(
    probabilities: Floats, snow: Floats, legend: Legend
) -> tuple[Floats, NDArray[np.bool_]]:
    """Move probability between forest and open land.

    A hydrophilic pixel stays so. Water, and any class that the rule does not know, neither gains
    nor loses a pixel. Also return the pixels where the rule took one of two ways by no more than
    ROUNDING.
    """
    red, nir, swir1 = np.clip(snow[1:], np.float32(0.001), np.float32(1.5))
    moved = probabilities.copy()
    others = {each.key: row for each, row in zip(legend.classes, moved, strict=True)}
    land = _Land(*(others.pop(name) for name in _Land._fields))
    other = _highest([*others.values()] or [np.zeros_like(red)])
    protected = np.maximum(land.hydrophilic, other)
    movable = _highest([land.bare_peat, land.grass, land.coniferous, land.deciduous])

    _open_up(land, red)
    is_close = _are_close(land.hydrophilic, _MAY_BE_REED) | _are_close(land.grass, land.bare_peat)
    ndvi = (nir - red) / (nir + red)
    crowns = _ramp(red, _CROWN_RED) * _ramp(ndvi, _CROWN_NDVI) * _ramp(swir1, _CROWN_SWIR1)
    _close_over(land, crowns)

    best_land = _highest(land)
    is_close |= _are_close(protected, movable) | _are_close(other, best_land)
    unchanged = np.flatnonzero((protected > movable) | (other > best_land) | ~is_observed(snow))
    for row, before in zip(moved, probabilities, strict=True):
        row[unchanged] = before[unchanged]
    return moved, is_close


def _highest(rows: Sequence[Floats]) -> Floats:
    return reduce(np.maximum, rows)


def _are_close(first: Floats, second: Floats | np.float32) -> NDArray[np.bool_]:
    """Rounding moves a small probability in proportion, and one under ROUNDING decides nothing."""
    return np.abs(first - second) < 4 * ROUNDING * (first - ROUNDING)


def _ramp(values: Floats, ends: tuple[float, float]) -> Floats:
    none, full = np.float32(ends[0]), np.float32(ends[1])
    return ((values - none) / (full - none)).clip(np.float32(0), np.float32(1))


def _open_up(land: _Land, red: Floats) -> None:
    """Under bright snow, hand forest's probability to the open classes, in their proportions."""
    peat, grass, coniferous, deciduous, hydrophilic = land
    from_coniferous = coniferous * _ramp(red, _TOO_BRIGHT_FOR_CONIFERS) * _SURE
    from_deciduous = deciduous * _ramp(red, _TOO_BRIGHT_FOR_DECIDUOUS) * _SURE
    coniferous -= from_coniferous
    deciduous -= from_deciduous
    gain = (from_coniferous + from_deciduous) / (peat + grass + hydrophilic + _GRASS_FLOOR)
    peat += gain * peat
    grass += gain * (grass + _GRASS_FLOOR)
    hydrophilic += gain * hydrophilic


def _close_over(land: _Land, crowns: Floats) -> None:
    """Under crowns, multiply the odds of forest against grass where it is not reed or peat."""
    peat, grass, coniferous, deciduous, hydrophilic = land
    forest = coniferous + deciduous
    extra_odds = (_CROWN_ODDS - 1) * crowns * ((hydrophilic < _MAY_BE_REED) & (grass > peat))
    gain = grass * extra_odds / (grass + forest * (1 + extra_odds) + _TINY)
    grass -= gain * forest
    coniferous += gain * coniferous
    deciduous += gain * deciduous
