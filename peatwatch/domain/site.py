"""A site: the unit that is mapped, accounted and reported."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import shapely

from peatwatch.files.vectors import geometry as ground


@dataclass(frozen=True)
class Site:
    """One site. Its geometry is in EPSG:4326, and is cut in two where it crosses 180 degrees."""

    name: str
    folder: str
    geometry: shapely.Polygon | shapely.MultiPolygon
    area_ha: float
    attributes: Mapping[str, object] = field(default_factory=dict)

    @property
    def centre(self) -> tuple[float, float]:
        """Longitude and latitude. Unlike ``geometry.centroid``, it is right at the antimeridian."""
        return ground.centre(self.geometry)
