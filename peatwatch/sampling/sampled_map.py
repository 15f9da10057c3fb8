"""The map that is sampled or assessed: one year's land cover, or the change since the baseline."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox
from scipy.ndimage import maximum_filter

from peatwatch.change.transitions import Change, change_map, change_of
from peatwatch.domain.legend import CLASSES, SIX_CLASSES, WET_CLASSES, LandCover
from peatwatch.errors import InputError
from peatwatch.files.storing import content_key
from peatwatch.imagery.grid import GriddedSite, grid_slices, pixels_at, subgrid
from peatwatch.imagery.run import Run
from peatwatch.runs.records.assessment import MappedArea
from peatwatch.sampling.carry_over import mapped_areas

NEAR = "near_wet"
NEAR_CODE = 7
COVER_NAMES = tuple(cover.label for cover in CLASSES)
CHANGE_NAMES = tuple(change.label for change in Change if change)
WET_NAMES = tuple(cover.label for cover in WET_CLASSES)
DRY_NAMES = (*(name for name in COVER_NAMES if name not in WET_NAMES), Change.STAYED_DRY.label)
_GAINS = (*WET_NAMES, Change.DRY_TO_HYDROPHILIC.label, Change.DRY_TO_WATER.label)
OFF_SITE = "outside"
UNSEEN = LandCover.NOT_OBSERVED.label
_EDGE_DEGREES = 2e-5  # what rounding to five decimals can move a point by, and a little more
_READ_EDGE = 512


def class_name(cover: str, baseline_cover: str | None) -> str:
    """The land-cover class itself, or with a baseline the class of the change.

    >>> class_name("water", None), class_name("water", "grass")
    ('water', 'dry_to_water')
    """
    if baseline_cover is None:
        return cover
    palette = {each.name: each for each in SIX_CLASSES.palette}
    return change_of(palette[baseline_cover], palette[cover]).label


@dataclass(frozen=True, eq=False)
class SampledMap:
    """``baseline_year`` is None for one year's map. ``carried_areas`` replace the run's own."""

    run: Run
    year: int
    baseline_year: int | None
    carried_areas: Sequence[MappedArea] | None = None

    @property
    def title(self) -> str:
        return f"{self.baseline_year}-{self.year}" if self.baseline_year else str(self.year)

    @property
    def years(self) -> list[int]:
        return [self.baseline_year, self.year] if self.baseline_year else [self.year]

    @property
    def names(self) -> tuple[str, ...]:
        """The classes in the order of their codes, from 1."""
        return CHANGE_NAMES if self.baseline_year else COVER_NAMES

    @property
    def checksum(self) -> str:
        return self.run.maps_checksum(self.year, self.baseline_year)

    @property
    def pixel_ha(self) -> float:
        return self.run.settings["resolution"] ** 2 / 10_000

    @cached_property
    def _rows(self) -> list[tuple[str, str, str | None, float]]:
        """Site, class, baseline class and hectares, from the run's tables."""
        rows = self.carried_areas or mapped_areas(self.run, self.year, self.baseline_year)
        return [(row["site"], row["class"], row["baseline_class"], row["area_ha"]) for row in rows]

    @cached_property
    def mapped_ha(self) -> dict[str, float]:
        """Of every class, and of what was not observed."""
        hectares = dict.fromkeys((*self.names, UNSEEN), 0.0)
        for _, cover, before, area_ha in self._rows:
            hectares[class_name(cover, before)] += area_ha
        return hectares

    @property
    def observed_ha(self) -> float:
        return sum(self.mapped_ha[name] for name in self.names)

    def wet_ha(self, name: str) -> float:
        """The mapped hectares of a land-cover class; for a change map, their net change."""
        return sum(
            area_ha * ((cover == name) - (before == name))
            for _, cover, before, area_ha in self._rows
            if UNSEEN not in (cover, before)
        )

    @cached_property
    def by_site(self) -> dict[str, NDArray[np.float64]]:
        """Each site's hectares of each of the ``names``."""
        hectares = {place.name: np.zeros(len(self.names)) for place in self.run.site_list}
        for site, cover, before, area_ha in self._rows:
            if UNSEEN not in (cover, before):
                hectares[site][self.names.index(class_name(cover, before))] += area_ha
        return hectares

    @cached_property
    def observed_by_site(self) -> dict[str, float]:
        return {site: float(hectares.sum()) for site, hectares in self.by_site.items()}

    @property
    def wet_values(self) -> NDArray[np.float64]:
        """What a hectare of each of the ``names`` adds to the rewetted hectares."""
        return np.array(
            [(name in _GAINS) - (name == Change.DRIED.label) for name in self.names], float
        )

    @property
    def frame(self) -> dict[str, float]:
        """The observed hectares under a key of each site's boundary, which outlasts its name."""
        return {
            content_key(shapely.to_wkt(site.geometry.normalize(), rounding_precision=6)): round(
                self.observed_by_site[site.name], 6
            )
            for site in self.run.site_list
        }

    def codes(self, site: GriddedSite, grid: GeoBox) -> NDArray[np.uint8]:
        maps = [self.run.read_map(site, year, grid=grid) for year in self.years]
        return change_map(maps[0], maps[1], self.run.legend) if self.baseline_year else maps[0]

    def strata(self, site: GriddedSite, grid: GeoBox, near_pixels: int) -> NDArray[np.uint8]:
        """The codes, with NEAR_CODE for dry land within some pixels of wet land."""
        reach = 2 * near_pixels
        around = subgrid(grid, -near_pixels, -near_pixels, grid.height + reach, grid.width + reach)
        codes = self.codes(site, around)
        if near_pixels:
            is_dry, is_wet = np.zeros((2, 256), bool)
            for code, name in enumerate(self.names, 1):
                (is_dry if name in DRY_NAMES else is_wet)[code] = True
            codes[maximum_filter(is_wet[codes], reach + 1) & is_dry[codes]] = NEAR_CODE
        return codes[grid_slices(around, grid)]

    def look_up(self, positions: Sequence[tuple[float, float]]) -> list[tuple[str, str]]:
        """The site and the class at each longitude and latitude; or no site, and OUTSIDE."""
        found = [("", OFF_SITE)] * len(positions)
        names = dict(enumerate((UNSEEN, *self.names)))
        for site, members in self._by_block(positions):
            indices, rows, columns = members.T
            top, left = int(rows.min()), int(columns.min())
            window = subgrid(site.grid, top, left, int(np.ptp(rows)) + 1, int(np.ptp(columns)) + 1)
            codes = self.codes(site, window)[rows - top, columns - left]
            for index, code in zip(indices, codes, strict=True):
                if code in names:
                    found[index] = site.name, names[code]
        return found

    def _by_block(
        self, positions: Sequence[tuple[float, float]]
    ) -> Iterator[tuple[GriddedSite, NDArray]]:
        """The index, row and column of the points in each block of each site."""
        places, lonlat = self.run.site_list, np.array(positions, float).reshape(-1, 2)
        index = shapely.STRtree([site.geometry for site in places])
        points, sites = index.query_nearest(
            shapely.points(lonlat), max_distance=_EDGE_DEGREES, all_matches=False
        )
        for number in np.unique(sites):
            site, inside = places[number], points[sites == number]
            blocks = defaultdict(list)
            for member in zip(inside, *pixels_at(site.grid, *lonlat[inside].T), strict=True):
                blocks[member[1] // _READ_EDGE, member[2] // _READ_EDGE].append(member)
            yield from ((site, np.array(members)) for members in blocks.values())


def choose_map(run: Run, year: int | None, change: bool | None) -> SampledMap:
    """By default the map behind the run's headline: the latest, as a change if it can be."""
    year = run.years[-1] if year is None else year
    if year not in run.years:
        years = ", ".join(map(str, run.years))
        raise InputError(f"The run {run.folder} has no map of {year}. Give --year one of: {years}.")
    has_change = year in run.years_after_baseline
    if change and not has_change:
        raise InputError(
            f"The run {run.folder} has no change map that ends in {year}. Run `peatwatch monitor` "
            "with an earlier --baseline-year, or give --no-change for one year's map."
        )
    chosen = SampledMap(
        run, year, run.baseline_year if has_change and change is not False else None
    )
    if not chosen.observed_ha:
        raise InputError(
            f"No part of the map of {chosen.title} in {run.folder} was observed, so it cannot be "
            "sampled or assessed. Choose another --year."
        )
    return chosen
