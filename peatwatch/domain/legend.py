"""The six land-cover classes of Sirin et al. (2018), with their codes and colours."""

from enum import IntEnum


class MapCode(IntEnum):
    """A code in a map. ``label`` is its name in tables."""

    @property
    def label(self) -> str:
        return self.name.lower()


class LandCover(MapCode):
    """A code in a class map. ``label`` is its name in tables."""

    NOT_OBSERVED = 0
    BARE_PEAT = 1
    GRASS = 2
    CONIFEROUS = 3
    DECIDUOUS = 4
    HYDROPHILIC = 5
    WATER = 6


OUTSIDE = 255
CLASSES = tuple(cover for cover in LandCover if cover)
WET_CLASSES = (LandCover.HYDROPHILIC, LandCover.WATER)

# After Paul Tol's "muted" scheme, which stays distinct under the common colour blindnesses.
COLOURS = {
    LandCover.NOT_OBSERVED: "#bbbbbb",
    LandCover.BARE_PEAT: "#882255",
    LandCover.GRASS: "#ddcc77",
    LandCover.CONIFEROUS: "#117733",
    LandCover.DECIDUOUS: "#999933",
    LandCover.HYDROPHILIC: "#88ccee",
    LandCover.WATER: "#332288",
}
