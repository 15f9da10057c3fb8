"""The classes of the change map: what became of wet land between two years."""

import numpy as np
from numpy.typing import NDArray

from peatwatch.domain.legend import OUTSIDE, WET_CLASSES, LandCover, MapCode


class Change(MapCode):
    """A code in a change map. Wet is hydrophilic or water; dry is any other class."""

    NOT_OBSERVED = 0
    STAYED_DRY = 1
    DRY_TO_HYDROPHILIC = 2
    DRY_TO_WATER = 3
    STAYED_WET = 4
    DRIED = 5


CHANGE_COLOURS = {
    Change.NOT_OBSERVED: "#bbbbbb",
    Change.STAYED_DRY: "#f7f0d4",
    Change.DRY_TO_HYDROPHILIC: "#88ccee",
    Change.DRY_TO_WATER: "#332288",
    Change.STAYED_WET: "#117766",
    Change.DRIED: "#ee7733",
}


def change_of(before: LandCover, after: LandCover) -> Change:
    """The change class of one transition.

    >>> change_of(LandCover.BARE_PEAT, LandCover.WATER).label
    'dry_to_water'
    """
    if LandCover.NOT_OBSERVED in (before, after):
        return Change.NOT_OBSERVED
    if before in WET_CLASSES:
        return Change.STAYED_WET if after in WET_CLASSES else Change.DRIED
    if after == LandCover.WATER:
        return Change.DRY_TO_WATER
    return Change.DRY_TO_HYDROPHILIC if after == LandCover.HYDROPHILIC else Change.STAYED_DRY


_CHANGES = np.full((256, 256), OUTSIDE, np.uint8)
_CHANGES[:7, :7] = [[change_of(before, after) for after in LandCover] for before in LandCover]


def change_map(before: NDArray[np.uint8], after: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """The change codes of two class maps on one grid."""
    return _CHANGES[before, after]
