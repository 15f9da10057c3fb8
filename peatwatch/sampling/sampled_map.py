"""The map that is sampled or assessed: one year's land cover, or the change since the baseline."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import shapely
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox
from scipy.ndimage import maximum_filter

from peatwatch.change.fires import BURNT, Burnt
from peatwatch.change.transitions import CHANGE, Change, change_map, change_of
from peatwatch.change.wetness import SWIR1_CHANGE, WETNESS, Wetness
from peatwatch.domain.legend import NOT_OBSERVED, OUTSIDE, Legend
from peatwatch.domain.site import Site
from peatwatch.errors import InputError
from peatwatch.files.storing import content_key
from peatwatch.imagery.grid import GriddedSite, grid_slices, padded, pixels_at, subgrid
from peatwatch.imagery.run import Run
from peatwatch.runs import layout
from peatwatch.runs.assessments import mapped_areas
from peatwatch.runs.records.assessment import AssessmentSummary, MappedArea, unsampled_sites

NEAR_WET = "near_wet"  # the stratum of dry land within --buffer-m of wet land
WETTER = Wetness.WETTER.label  # the stratum of land that got wetter, and is mapped as dry
OFF_SITE = "outside"
UNOBSERVED = NOT_OBSERVED.name
UNSURE_SUFFIX = "_unsure"
_SUFFIXES = re.compile(rf"({UNSURE_SUFFIX})?(_\d+)?(_aside_\d+)*$")
_CHANGE_NAMES = tuple(change.label for change in Change if change)
_GAINS = Change.DRY_TO_HYDROPHILIC.label, Change.DRY_TO_WATER.label
_EDGE_DEGREES = 2e-5  # what rounding to five decimals can move a point by, and a little more
_READ_EDGE = 512
_FEWEST_WETTER_PIXELS = 100  # fewer are not worth the points of a stratum

_Row = tuple[str, str, str | None, float]  # site, class, baseline class and hectares


@dataclass(frozen=True, eq=False)
class SampledMap:
    """One year's land-cover map of a run or, with a ``baseline_year``, its change map.

    The ``baseline_year`` is the run's earliest, and each site is compared with its own.
    ``carried_areas`` replace the run's own hectares, for an assessment that was carried over. The
    ``unsampled_sites`` gained land after the sample was drawn, and are no part of the map.
    """

    run: Run
    year: int
    baseline_year: int | None
    carried_areas: Sequence[MappedArea] | None = None
    unsampled_sites: Collection[str] = ()

    @classmethod
    def of(cls, run: Run, assessment: AssessmentSummary) -> Self:
        """Return the map that a stored assessment is of."""
        years = assessment["year"], assessment["baseline_year"]
        return cls(run, *years, assessment.get("carried_areas"), {*unsampled_sites(assessment)})

    @property
    def legend(self) -> Legend:
        """The run's land-cover classes."""
        return self.run.legend

    @property
    def title(self) -> str:
        """The map's year or years, as messages name them."""
        return f"{self.baseline_year}-{self.year}" if self.baseline_year else str(self.year)

    @cached_property
    def sites(self) -> list[GriddedSite]:
        """The sites that it covers: those mapped in its year, and for a change compared in it."""
        return list(filter(self.covers, self.run.site_list))

    def covers(self, site: Site) -> bool:
        """Return whether a site of the run is part of this map."""
        if site.name in self.unsampled_sites:
            return False
        if self.baseline_year:
            return site.is_after_baseline(self.year)
        return self.year in self.run.years_of(site)

    def baseline_of(self, site: str) -> int | None:
        """Return the year that a site, given by name, is compared with. One year's map has none."""
        return self.run.listed_sites[site].baseline_year if self.baseline_year else None

    def years_of(self, site: Site) -> list[int]:
        """Return the years of the class maps behind it at a site, in order."""
        return [*filter(None, [self.baseline_of(site.name)]), self.year]

    @property
    def names(self) -> tuple[str, ...]:
        """The names of its classes: the legend's, or those of a change map."""
        return _CHANGE_NAMES if self.baseline_year else self.legend.names

    @property
    def checksum(self) -> str:
        """A key that changes with the map."""
        return self.run.maps_checksum(self.year, self.baseline_year)

    @property
    def pixel_ha(self) -> float:
        """The nominal area of a pixel."""
        return self.run.settings["resolution"] ** 2 / 10_000

    @cached_property
    def _all_rows(self) -> list[_Row]:
        rows = self.carried_areas or mapped_areas(self.run, self.year, self.baseline_year)
        return [(row["site"], row["class"], row["baseline_class"], row["area_ha"]) for row in rows]

    @cached_property
    def _rows(self) -> list[_Row]:
        return [row for row in self._all_rows if row[0] not in self.unsampled_sites]

    @cached_property
    def unsampled_wet_ha(self) -> dict[str, NDArray[np.float64]]:
        """Each unsampled site's mapped hectares of the wet classes; for a change, the net ones."""
        names = np.array(self.legend.wet_names, object)
        hectares = defaultdict[str, NDArray[np.float64]](lambda: np.zeros(len(names)))
        for site, cover, before, area_ha in self._all_rows:
            if site in self.unsampled_sites and UNOBSERVED not in (cover, before):
                hectares[site] += area_ha * (names == cover) - area_ha * (names == before)
        return dict(hectares)

    @cached_property
    def mapped_ha(self) -> dict[str, float]:
        """The mapped hectares of every class, and of what was not observed."""
        hectares = dict.fromkeys((*self.names, UNOBSERVED), 0.0)
        for _, cover, before, area_ha in self._rows:
            hectares[class_name(cover, before, self.legend)] += area_ha
        return hectares

    @property
    def observed_ha(self) -> float:
        """The hectares that have a class."""
        return sum(self.mapped_ha[name] for name in self.names)

    def wet_ha(self, name: str) -> float:
        """Return the mapped hectares of a land-cover class; for a change map, their net change."""
        return sum(
            area_ha * ((cover == name) - (before == name))
            for _, cover, before, area_ha in self._rows
            if UNOBSERVED not in (cover, before)
        )

    @cached_property
    def by_site(self) -> dict[str, NDArray[np.float64]]:
        """Each site's hectares of each of the ``names``."""
        hectares = {site.name: np.zeros(len(self.names)) for site in self.sites}
        for site, cover, before, area_ha in self._rows:
            if UNOBSERVED not in (cover, before):
                hectares[site][self.names.index(class_name(cover, before, self.legend))] += area_ha
        return hectares

    @cached_property
    def observed_by_site(self) -> dict[str, float]:
        """Each site's hectares that have a class."""
        return {site: float(hectares.sum()) for site, hectares in self.by_site.items()}

    @property
    def wet_values(self) -> NDArray[np.float64]:
        """What a hectare of each of the ``names`` adds to the rewetted hectares."""
        gains = _GAINS if self.baseline_year else self.legend.wet_names
        return np.array([(n in gains) - (n == Change.DRIED.label) for n in self.names], float)

    def class_values(self, name: str) -> NDArray[np.float64]:
        """Return what a hectare of each of the ``names`` adds, as mapped, to one wet class."""
        added_ha = dict.fromkeys((*self.names, UNOBSERVED), 0.0)
        for _, cover, before, area_ha in self._rows:
            gain = (cover == name) - (before == name)
            added_ha[class_name(cover, before, self.legend)] += area_ha * gain
        return np.array([added_ha[each] / (self.mapped_ha[each] or 1) for each in self.names])

    @property
    def frame(self) -> dict[str, float]:
        """The sampling frame: observed hectares by a key of each site's boundary, not its name."""
        return {
            content_key(shapely.to_wkt(site.geometry.normalize(), rounding_precision=6)): round(
                self.observed_by_site[site.name], 6
            )
            for site in self.sites
        }

    def class_numbers(self, site: GriddedSite, grid: GeoBox) -> NDArray[np.uint8]:
        """Return each pixel's place among the `names`, from 1; 0 if not observed, or OUTSIDE."""
        maps = [self.run.read_map(site, year, grid=grid) for year in self.years_of(site)]
        codes = change_map(maps[0], maps[1], self.legend) if self.baseline_year else maps[0]
        palette = CHANGE.classes_in(self.legend) if self.baseline_year else self.legend.palette
        numbers = np.full(256, OUTSIDE, np.uint8)
        numbers[[each.code for each in palette]] = range(len(palette))
        return numbers[codes]

    @cached_property
    def has_wetter_land(self) -> bool:
        """Whether enough land got wetter outside the wet classes to make a stratum."""
        if (table := self.run.series(layout.WETNESS)) is None:
            return False
        area_ha = table.wetter_outside_wet_classes_ha[table.year == self.year].sum()
        return bool(area_ha >= _FEWEST_WETTER_PIXELS * self.pixel_ha)

    def is_wetter(self, site: GriddedSite, grid: GeoBox) -> NDArray[np.bool_]:
        """Return where land got wetter, and is mapped as dry. Reeds are missed there."""
        dry = [n for n, name in enumerate(self.names, 1) if is_dry(name, self.legend)]
        is_wetter = self.run.read_map(site, self.year, WETNESS, grid) == Wetness.WETTER.value
        return is_wetter & np.isin(self.class_numbers(site, grid), dry)

    def is_near_wet(self, site: GriddedSite, grid: GeoBox, pixels: int) -> NDArray[np.bool_]:
        """Return where dry land lies within some pixels of land that is or was wet."""
        around = padded(grid, pixels)
        dry, wet = np.zeros((2, 256), bool)
        for number, name in enumerate(self.names, 1):
            (dry if is_dry(name, self.legend) else wet)[number] = True
        numbers = self.class_numbers(site, around)
        is_near = maximum_filter(wet[numbers], 2 * pixels + 1) & dry[numbers]
        return is_near[grid_slices(around, grid)]

    def look_up(self, positions: Sequence[tuple[float, float]]) -> list[tuple[str, str]]:
        """Return the site and the class at each longitude and latitude, or "" and OFF_SITE.

        In a site that the map does not cover, they are that site and OFF_SITE.
        """
        found = [("", OFF_SITE)] * len(positions)
        names = dict(enumerate((UNOBSERVED, *self.names)))
        for site, window, indices, pixels in self._windows(positions):
            if not self.covers(site):
                for index in indices:
                    found[index] = site.name, OFF_SITE
                continue
            codes = self.class_numbers(site, window)[pixels]
            for index, code in zip(indices, codes, strict=True):
                if code in names:
                    found[index] = site.name, names[code]
        return found

    def swir1_changes(self, positions: Sequence[tuple[float, float]]) -> dict[int, int]:
        """Return the change in SWIR1 since the baseline, in percent, by the index of a position.

        One that has none is left out. So is one that burnt, since char is as dark as wet ground.
        """
        run, found = self.run, dict[int, int]()
        for site, window, indices, pixels in self._windows(positions):
            if not run.has(layout.map_name(site, self.year, SWIR1_CHANGE)):
                continue
            percent = run.read_map(site, self.year, SWIR1_CHANGE, window)[pixels]
            is_known = percent != SWIR1_CHANGE.nodata
            if run.has(layout.map_name(site, self.year, BURNT)):
                codes = run.read_map(site, self.year, BURNT, window)[pixels]
                is_known &= ~np.isin(codes, (Burnt.LIKELY_BURNT.value, Burnt.CONFIRMED_BURNT.value))
            found.update(zip(indices[is_known].tolist(), percent[is_known].tolist(), strict=True))
        return found

    def spectra(self, positions: Sequence[tuple[float, float]]) -> dict[int, list[list[float]]]:
        """Return the summer bands at the baseline and in the year, by the index of a position."""
        found = dict[int, list[list[float]]]()
        for site, window, indices, pixels in self._windows(positions):
            if not (self.baseline_year and self.covers(site)):
                continue
            try:
                years = [self.run.reflectance(site, y, grid=window) for y in self.years_of(site)]
            except InputError:  # The composites may have been deleted, to hand the run over.
                continue
            bands = np.array(years)[..., *pixels].transpose(2, 0, 1).astype(float).round(4)
            is_known = ~np.isnan(bands).any(axis=(1, 2))
            found.update(zip(indices[is_known].tolist(), bands[is_known].tolist(), strict=True))
        return found

    def _windows(
        self, positions: Sequence[tuple[float, float]]
    ) -> Iterator[tuple[GriddedSite, GeoBox, NDArray, tuple[NDArray, NDArray]]]:
        """Yield windows around the positions, with their indices and their pixels in the window."""
        for site, members in self._by_block(positions):
            indices, rows, columns = members.T
            top, left = int(rows.min()), int(columns.min())
            window = subgrid(site.grid, top, left, int(np.ptp(rows)) + 1, int(np.ptp(columns)) + 1)
            yield site, window, indices, (rows - top, columns - left)

    def _by_block(
        self, positions: Sequence[tuple[float, float]]
    ) -> Iterator[tuple[GriddedSite, NDArray]]:
        """Yield the index, row and column of the points in each block of each site."""
        places, lonlat = self.run.site_list, np.array(positions, float).reshape(-1, 2)
        points, sites = _in_sites(places, lonlat)
        for number in np.unique(sites):
            site, inside = places[number], points[sites == number]
            blocks = defaultdict(list)
            for member in zip(inside, *pixels_at(site.grid, *lonlat[inside].T), strict=True):
                blocks[member[1] // _READ_EDGE, member[2] // _READ_EDGE].append(member)
            yield from ((site, np.array(members)) for members in blocks.values())


def _in_sites(sites: Sequence[GriddedSite], lonlat: NDArray) -> NDArray[np.intp]:
    """Return the indices of the positions that lie in a site, and under them those of the sites."""
    index = shapely.STRtree([site.geometry for site in sites])
    return index.query_nearest(
        shapely.points(lonlat), max_distance=_EDGE_DEGREES, all_matches=False
    )


def baselines_at(run: Run, positions: Sequence[tuple[float, float] | None]) -> list[int | None]:
    """Return the baseline year of the site at each position, or None off the sites.

    Without a position it is the year that all sites share, if they do.
    """
    shared = None if len(run.baseline_years) > 1 else run.baseline_year
    placed = {index: position for index, position in enumerate(positions) if position}
    indices, found = list(placed), dict[int, int | None]()
    lonlat = np.array(list(placed.values()), float).reshape(-1, 2)
    for point, site in _in_sites(run.site_list, lonlat).T.tolist():
        found[indices[point]] = run.site_list[site].baseline_year
    return [found.get(index) if place else shared for index, place in enumerate(positions)]


def choose_map(run: Run, year: int | None, change: bool | None) -> SampledMap:
    """Return the map to sample or assess: by default the latest, as a change if it can be."""
    _check_class_names(run.legend)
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


def class_name(cover: str, baseline_cover: str | None, legend: Legend) -> str:
    """Return a land-cover class itself or, with a baseline class, the class of the change.

    >>> from peatwatch.domain.legend import SIX_CLASSES
    >>> class_name("water", None, SIX_CLASSES), class_name("water", "grass", SIX_CLASSES)
    ('water', 'dry_to_water')
    """
    if baseline_cover is None:
        return cover
    palette = {each.name: each for each in legend.palette}
    return change_of(palette[baseline_cover], palette[cover]).label


def class_of(stratum: str, legend: Legend) -> str:
    """Return the map class that a stratum is part of. A class's own name may end in a number.

    >>> from peatwatch.domain.legend import SIX_CLASSES
    >>> class_of("stayed_dry_unsure", SIX_CLASSES), class_of("water_2", SIX_CLASSES)
    ('stayed_dry', 'water')
    """
    classes = (name for name in legend.names if _is_stratum_of(stratum, name))
    return next(classes, _SUFFIXES.sub("", stratum))


def is_dry(stratum: str, legend: Legend) -> bool:
    """Return whether a class or a stratum was mapped as dry in each of its years."""
    dry = (each.name for each in legend.classes if not each.is_wet)
    return class_of(stratum, legend) in (*dry, Change.STAYED_DRY.label, NEAR_WET, WETTER)


def _is_stratum_of(stratum: str, name: str) -> bool:
    return stratum.startswith(name) and bool(_SUFFIXES.fullmatch(stratum, len(name)))


def _check_class_names(legend: Legend) -> None:
    """Refuse a class whose hectares would be mixed up with others under one name."""
    taken = (*legend.names, *_CHANGE_NAMES, NEAR_WET, WETTER, OFF_SITE, "rewetted", "provisional")
    for name in legend.names:
        if sum(_is_stratum_of(name, other) for other in taken) > 1:
            raise InputError(
                f"The class {name!r} cannot be sampled or assessed, since a stratum or a total "
                "may get the same name. Give the class another name in the legend."
            )
