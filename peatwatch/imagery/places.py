"""A site on its grid."""

from collections.abc import Iterator
from dataclasses import dataclass

import shapely
from shapely.geometry.base import BaseGeometry

from peatwatch.errors import InputError
from peatwatch.imagery.grid import LONLAT, Grid, grid_around, project, utm_epsg
from peatwatch.inputs.sites import Site

MAX_SPAN_KM = 500


@dataclass(frozen=True, eq=False)
class Place:
    """``outline`` is the site's boundary in the grid's CRS."""

    site: Site
    grid: Grid
    outline: BaseGeometry
    latitude: float

    @property
    def name(self) -> str:
        return self.site.name

    def blocks(self, edge: int = 1024) -> Iterator[Grid]:
        """The blocks of the grid that the site touches."""
        return (block for block in self.grid.blocks(edge) if self.outline.intersects(block.outline))


def place_site(site: Site, resolution_m: float) -> Place:
    """Put a site on the lattice of the UTM zone that holds its largest part."""
    centre = max(shapely.get_parts(site.geometry), key=lambda part: part.area).centroid
    epsg = utm_epsg(centre.x, centre.y)
    outline = project(site.geometry, LONLAT, epsg)
    left, bottom, right, top = outline.bounds
    if not max(right - left, top - bottom) <= MAX_SPAN_KM * 1000:
        raise InputError(
            f"Site '{site.name}' spreads over more than {MAX_SPAN_KM} km, which is too far for one "
            "map. Give its distant parts names of their own, or pick another --name-column."
        )
    if not outline.is_valid:
        outline = shapely.make_valid(outline, method="structure", keep_collapsed=False)
    shapely.prepare(outline)
    return Place(site, grid_around(outline.bounds, epsg, resolution_m), outline, centre.y)
