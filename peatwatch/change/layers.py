"""Every map layer that a run can have."""

from peatwatch.change.fires import BurntMaps
from peatwatch.change.lasting import LastingMaps
from peatwatch.change.series import DerivedMaps
from peatwatch.change.transitions import ChangeMaps
from peatwatch.change.wetness import Swir1ChangeMaps, WetnessMaps
from peatwatch.domain.map_layer import YEARLY_LAYERS

DERIVED_MAPS: tuple[type[DerivedMaps], ...] = (
    BurntMaps,
    ChangeMaps,
    LastingMaps,
    WetnessMaps,
    Swir1ChangeMaps,
)
MAP_LAYERS = (*YEARLY_LAYERS, *(each.layer for each in DERIVED_MAPS))
