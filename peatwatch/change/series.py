"""A site's series of years, and the maps that are derived from it."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import xarray as xr
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox

from peatwatch.change.hotspots import Hotspot
from peatwatch.domain.legend import Legend
from peatwatch.domain.map_layer import MapLayer
from peatwatch.imagery.grid import GriddedSite
from peatwatch.imagery.store import CompositeStore

# Yearly layers that get no map: the baseline offers nothing to compare with, and SWIR1 was down for
# most of the year but back on its last two dates.
NOT_COMPARABLE, DRAINED = "is_not_comparable", "has_drained"


@dataclass(frozen=True, eq=False)
class SiteSeries:
    """All that is known of one site over the ``years`` of a run, apart from its yearly maps.

    ``hotspots`` is None if the user gave no table of them.
    """

    site: GriddedSite
    years: Sequence[int]
    legend: Legend
    store: CompositeStore
    hotspots: Sequence[Hotspot] | None


class DerivedMaps(ABC):
    """One site's maps of a layer that follows from its series, made a block at a time.

    A new layer is a subclass in a module of its own, listed in `change.layers`. The pipeline then
    writes its maps, and the report their styles and STAC assets.
    """

    layer: ClassVar[MapLayer]

    def __init__(self, series: SiteSeries) -> None:
        self.series = series

    @property
    @abstractmethod
    def years(self) -> Sequence[int]:
        """The years that get a map."""

    @abstractmethod
    def of_block(self, grid: GeoBox, layers: xr.Dataset, area_ha: NDArray) -> Iterable[NDArray]:
        """Return a block of the map of each of the `years`.

        ``layers`` are the yearly layers of that block by ``year``, ``y`` and ``x``, and ``area_ha``
        is the ground area of each pixel. The caller blanks what lies outside the site.
        """


def by_year(layers: xr.Dataset, name: str) -> dict[int, NDArray]:
    """Return one layer as a plain array for each year, for the pixel kernels."""
    return dict(
        zip(layers.variables["year"].values.tolist(), layers.variables[name].data, strict=True)
    )
