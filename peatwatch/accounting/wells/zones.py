"""The land that each well stands for, and its emissions by the water-table curves.

Depth is in cm, positive below the surface. The coefficients are those of equations 1 and 3 in
Evans et al. (2023), seen in two transcriptions. No standard errors of them were found.
"""

import calendar
import datetime as dt
import math
import statistics
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Literal, NamedTuple

from typing_extensions import TypedDict

from peatwatch.accounting.rewetting import T_PER_KG
from peatwatch.accounting.wells.reader import Well
from peatwatch.domain.site import Site
from peatwatch.errors import InputError
from peatwatch.runs.records.accounts import FileRecord

Unusable = Literal["part of the year", "flooded"]

SOURCE = "Evans et al. (2021)"
CAVEAT = (
    "The curves were fitted in Britain and Ireland, and have no published error. The interval is "
    "only the variation between wells."
)
ZONE = "temperate"
# Evans et al. (2023) left out sites with more water than this above the ground.
SHALLOWEST_CM = -5
# Our own limit: the straight line has no end, and deep peat would get any tonnes at all.
DEEPEST_CM = 100

# Four months: a reading each quarter will do, and a growing season alone will not.
LONGEST_GAP_DAYS = 123
_SAME_AREA = 0.05


class WellYearRecord(TypedDict):
    """One well in one year. A part of a year has no mean, and a flooded well no emissions."""

    site: str
    well: str
    year: int
    days_read: int | None
    longest_gap_days: int | None
    depth_cm: float | None
    co2_t_per_ha: float | None
    ch4_kg_per_ha: float | None
    left_out: Unusable | None


class WaterTableChange(TypedDict):
    """The change on some land. Tonnes of gas are by the curves; the total adds Tier 1's rest."""

    area_ha: float
    wells: int
    co2_t_per_yr: float
    ch4_t_per_yr: float
    added_from_tier_1_t_co2e_per_yr: dict[str, float]
    total_t_co2e_per_yr: float
    tier_1_t_co2e_per_yr: float


class SiteChange(WaterTableChange):
    """The change on one site."""

    site: str
    baseline_year: int


class WaterTableYear(WaterTableChange):
    """One year. ``other_land_`` is Tier 1 on open water, and on land without a usable well."""

    year: int
    wells_interval_95: list[float] | None
    other_land_t_co2e_per_yr: float
    sites: list[SiteChange]


class WaterTableRecord(WaterTableYear):
    """The year that was asked for, or else the latest, with all that it rests on.

    ``baseline_year`` is the earliest of its sites'.
    """

    baseline_year: int
    curves: str
    caveat: str
    file: FileRecord
    years: list[WaterTableYear]
    well_years: list[WellYearRecord]


def co2_t_per_ha(depth_cm: float, peat_depth_cm: float | None = None) -> float:
    """Return the yearly CO2 by the thickness of aerated peat, which cannot exceed the peat's.

    >>> round(co2_t_per_ha(30), 2), round(co2_t_per_ha(50, peat_depth_cm=30), 2)
    (8.41, 8.41)
    """
    aerated_cm = min(depth_cm, DEEPEST_CM, depth_cm if peat_depth_cm is None else peat_depth_cm)
    return 0.4917 * aerated_cm - 6.34


def ch4_kg_per_ha(depth_cm: float) -> float:
    """Return the yearly CH4. The curve is convex, so apply it to each well and then average.

    >>> round(ch4_kg_per_ha(10), 1)
    85.7
    """
    return 445.3 * 0.5 ** ((depth_cm + 5) / 6.31)


def time_weighted(depths_cm: Mapping[dt.date, float]) -> tuple[float, int]:
    """Return a calendar year's mean, on straight lines between its days, and its longest gap.

    The last day is joined to the first, so that no reading from after the works enters a baseline.

    >>> time_weighted({dt.date(2023, 1, 1): 10, dt.date(2023, 7, 2): 30})
    (20.0, 183)
    """
    points = sorted((day.toordinal(), cm) for day, cm in depths_cm.items())
    length = 365 + calendar.isleap(next(iter(depths_cm)).year)
    steps = list(pairwise([*points, (points[0][0] + length, points[0][1])]))
    area = math.fsum((end - start) * (first + last) / 2 for (start, first), (end, last) in steps)
    return area / length, max(end - start for (start, _), (end, _) in steps)


def well_years(well: Well) -> Iterator[WellYearRecord]:
    """Yield each year of a well. A yearly mean in the file goes before that year's readings."""
    days: dict[int, dict[dt.date, float]] = defaultdict(dict)
    for day, depths_cm in well.readings.items():
        days[day.year][day] = statistics.fmean(depths_cm)
    for year in sorted({*days, *well.means}):
        depth_cm, gap_days = (
            (well.means[year], None) if year in well.means else time_weighted(days[year])
        )
        is_part, is_flooded = (
            (gap_days or 0) > LONGEST_GAP_DAYS,
            depth_cm < SHALLOWEST_CM - 1e-9,
        )
        is_usable, peat_depth_cm = not (is_part or is_flooded), well.facts.get("peat_depth_cm")
        yield {
            "site": well.site,
            "well": well.name,
            "year": year,
            "days_read": None if gap_days is None else len(days[year]),
            "longest_gap_days": gap_days,
            "depth_cm": None if is_part else depth_cm,
            "co2_t_per_ha": co2_t_per_ha(depth_cm, peat_depth_cm) if is_usable else None,
            "ch4_kg_per_ha": ch4_kg_per_ha(depth_cm) if is_usable else None,
            "left_out": "part of the year" if is_part else "flooded" if is_flooded else None,
        }


class Gases(NamedTuple):
    """Tonnes of gas per hectare and year."""

    co2: float
    ch4: float


class Zone(NamedTuple):
    """The land that one well stands for, and its change since the baseline year."""

    well: Well
    area_ha: float
    change: Gases


class WellSite:
    """The wells of one site, and the year that they are compared with.

    ``site_ha`` is the site's whole area where a run gives it, and otherwise NaN.
    """

    def __init__(
        self, name: str, wells: Sequence[Well], baseline_year: int, site_ha: float = math.nan
    ) -> None:
        self.name, self.wells = name, wells
        self.baseline_year, self.site_ha = baseline_year, site_ha
        self.years = [{each["year"]: each for each in well_years(well)} for well in wells]

    @property
    def as_site(self) -> Site:
        """Its land, with the baseline year of the wells."""
        return Site(self.name, baseline_year=self.baseline_year)

    @cached_property
    def _bare_areas_ha(self) -> set[float | None]:
        return {well.facts.get("area_ha") for well in self.wells}

    @cached_property
    def _repeated_ha(self) -> float:
        """The sum of ``area_ha`` if all wells give the same, which may then be the site's."""
        first, *others = self._bare_areas_ha
        return 0 if others else len(self.wells) * (first or 0)

    @property
    def doubtful_ha(self) -> float:
        """What a repeated ``area_ha`` would add if it were each well's, and the site has room."""
        if self.own_areas_ha or self._repeated_ha > self.site_ha:
            return 0
        return max(self._repeated_ha - (self.area_ha or 0), 0)

    @cached_property
    def own_areas_ha(self) -> list[float] | None:
        """The area of each well, or None where they share the site equally."""
        name = "well_area_ha"
        if not any(name in well.facts for well in self.wells):
            name = "area_ha"
            fills_site = math.isclose(self._repeated_ha, self.site_ha, rel_tol=_SAME_AREA)
            if len(self._bare_areas_ha - {None}) < 2 and not fills_site:
                return None
        for well in (well for well in self.wells if name not in well.facts):
            raise InputError(
                f"The well {well.label!r} has no {name}, and others have. Give it one."
            )
        return [well.facts[name] for well in self.wells]

    @cached_property
    def area_ha(self) -> float | None:
        """The area of all the wells together, if the file gives it."""
        if self.own_areas_ha:
            return math.fsum(self.own_areas_ha)
        names = ("site_area_ha", "area_ha")
        areas = {well.facts[name] for well in self.wells for name in names if name in well.facts}
        if len(areas) > 1:
            raise InputError(f"The wells of {self.name!r} differ on its area. Give it one.")
        return areas.pop() if areas else None

    def depths_cm(self, year: int) -> dict[int, float]:
        """Return the yearly mean of each well that has one, by its place among the wells."""
        means = (years[year]["depth_cm"] if year in years else None for years in self.years)
        return {index: depth_cm for index, depth_cm in enumerate(means) if depth_cm is not None}

    def paired(self, year: int) -> dict[int, float]:
        """Return the share of the land of each well that has a mean at the baseline and in a year.

        Another well would show a difference between places, and not a change. A well with an area
        of its own keeps it, so the land of one that is left out is not counted.
        """
        if not self.as_site.is_after_baseline(year):
            return {}
        used = sorted(self.depths_cm(self.baseline_year).keys() & self.depths_cm(year).keys())
        if own := self.own_areas_ha:
            return {index: own[index] / math.fsum(own) for index in used if own[index]}
        return {index: 1 / len(used) for index in used}

    def zones(self, year: int, most_ha: float) -> Iterator[Zone]:
        """Yield the zones. A flooded well keeps its share of the land, which is then left out."""
        area_ha = min(most_ha, math.inf if self.area_ha is None else self.area_ha)
        for index, share in self.paired(year).items():
            old, new = (_gases(self.years[index][each]) for each in (self.baseline_year, year))
            if old and new and area_ha > 0:
                change = Gases(new.co2 - old.co2, new.ch4 - old.ch4)
                yield Zone(self.wells[index], area_ha * share, change)


def by_site(wells: Sequence[Well], names: Sequence[str]) -> dict[str, list[Well]]:
    """Group the wells by site. ``names`` has the site of each well."""
    groups = defaultdict(list)
    for well, name in zip(wells, names, strict=True):
        groups[name].append(well)
    return groups


def _gases(record: WellYearRecord) -> Gases | None:
    if record["co2_t_per_ha"] is None or record["ch4_kg_per_ha"] is None:
        return None
    return Gases(record["co2_t_per_ha"], record["ch4_kg_per_ha"] * T_PER_KG)
