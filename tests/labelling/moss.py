"""A small simulated site. Two of its six bands are rewetted by 2023, and one more by 2024."""

from peatwatch.domain.legend import SIX_CLASSES
from peatwatch.imagery.grid import pixels_at, subgrid
from tests.support.ground import GRID, PIXEL_HA, Ground, bands_of

BARE, GRASS, PINE, BIRCH, REED, WATER = SIX_CLASSES.codes
TRUTH = {
    2018: bands_of(BARE, BARE, GRASS, GRASS, PINE, BIRCH),
    2023: bands_of(WATER, BARE, REED, GRASS, PINE, BIRCH),
    2024: bands_of(WATER, WATER, REED, GRASS, PINE, BIRCH),
}
BAND_HA = 600 * PIXEL_HA
NORTH, SOUTH = subgrid(GRID, 0, 0, 40, 60), subgrid(GRID, 40, 0, 20, 60)


def moss(folder, years=(2018, 2023)):
    ground = Ground(folder)
    for year in years:
        ground.summer(year, TRUTH[year])
    return ground


def true_class(longitude, latitude, year):
    return TRUTH[year][pixels_at(GRID, longitude, latitude)]
