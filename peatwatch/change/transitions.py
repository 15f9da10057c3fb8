"""The change map: what became of wet and dry land between the baseline and a later year."""

from collections.abc import Iterator
from functools import cache
from itertools import product

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox

from peatwatch.change.series import DerivedMaps, by_year
from peatwatch.domain.legend import OUTSIDE, Legend, LegendClass, MapClass, MapCode
from peatwatch.domain.map_layer import LANDCOVER, ClassStyle, MapLayer


class Change(MapCode):
    """A code in a change map. Land becomes hydrophilic if it is accounted as rewetted soil."""

    NOT_OBSERVED = 0
    STAYED_DRY = 1
    DRY_TO_HYDROPHILIC = 2
    DRY_TO_WATER = 3
    STAYED_WET = 4
    DRIED = 5


_COLOURS = "#bbbbbb", "#f7f0d4", "#88ccee", "#332288", "#117766", "#ee7733"
_FROM_DRY = {
    "dry": Change.STAYED_DRY,
    "rewetted": Change.DRY_TO_HYDROPHILIC,
    "flooded": Change.DRY_TO_WATER,
}
CHANGE = MapLayer(
    "change",
    ClassStyle(tuple(map(Change.coloured, Change, _COLOURS))),
    is_of_change=True,
    names_baseline=True,
)


def change_of(before: MapClass, after: MapClass) -> Change:
    """Return the change class of one transition between two classes of a legend's palette.

    >>> from peatwatch.domain.legend import SIX_CLASSES
    >>> change_of(SIX_CLASSES.named("bare_peat"), SIX_CLASSES.named("water")).label
    'dry_to_water'
    """
    if not (isinstance(before, LegendClass) and isinstance(after, LegendClass)):
        return Change.NOT_OBSERVED
    if before.is_wet:
        return Change.STAYED_WET if after.is_wet else Change.DRIED
    return _FROM_DRY[after.accounted_as]


def change_map(
    before: NDArray[np.uint8], after: NDArray[np.uint8], legend: Legend
) -> NDArray[np.uint8]:
    """Return the change codes of two class maps on one grid."""
    return _lookup_table(legend)[before, after]


@cache
def _lookup_table(legend: Legend) -> NDArray[np.uint8]:
    table = np.full((256, 256), OUTSIDE, np.uint8)
    for before, after in product(legend.palette, repeat=2):
        table[before.code, after.code] = change_of(before, after)
    return table


class ChangeMaps(DerivedMaps):
    """A site's change map of each year after its baseline."""

    layer = CHANGE

    @property
    def years(self) -> list[int]:
        return self.series.site.years_after_baseline(self.series.years)

    def of_block(self, grid: GeoBox, layers: xr.Dataset, area_ha: NDArray) -> Iterator[NDArray]:
        classes, baseline_year = by_year(layers, LANDCOVER.name), self.series.site.baseline_year
        for year in self.years:
            yield change_map(classes[baseline_year or 0], classes[year], self.series.legend)
