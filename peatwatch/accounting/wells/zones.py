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


class WaterTableYear(WaterTableChange):
    """One year. ``other_land_`` is Tier 1 on open water, and on land without a usable well."""

    year: int
    wells_interval_95: list[float] | None
    other_land_t_co2e_per_yr: float
    sites: list[SiteChange]


class WaterTableRecord(WaterTableYear):
    """The year that was asked for, or else the latest, with all that it rests on."""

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
    """The land that one well stands for. ``is_paired`` if it was set against its own baseline."""

    well: Well
    area_ha: float
    change: Gases
    is_paired: bool


class WellSite:
    """The wells of one site."""

    def __init__(self, name: str, wells: Sequence[Well]) -> None:
        self.name, self.wells = name, wells
        self.years = [{each["year"]: each for each in well_years(well)} for well in wells]

    @cached_property
    def _bare_areas_ha(self) -> set[float | None]:
        return {well.facts.get("area_ha") for well in self.wells}

    @property
    def repeats_one_area(self) -> bool:
        """Whether all wells give the same ``area_ha``, which is then taken as the site's."""
        return (
            len(self.wells) > 1
            and len(self._bare_areas_ha) == 1
            and None not in self._bare_areas_ha
        )

    @cached_property
    def own_areas_ha(self) -> list[float] | None:
        """The area of each well, or None where they share the site equally."""
        name = "well_area_ha"
        if not any(name in well.facts for well in self.wells):
            name = "area_ha"
            if len(self._bare_areas_ha - {None}) < 2:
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

    def zones(self, baseline_year: int, year: int, most_ha: float) -> Iterator[Zone]:
        """Yield the zones. Each well is set against itself, or if none can be, the site's mean.

        A flooded well keeps its share of the land, which is then left out.
        """
        before, after = (
            [years.get(each) for years in self.years] for each in (baseline_year, year)
        )
        known = [gases for gases in map(_gases, before) if gases]
        is_paired = any(
            _is_read(old) and _is_read(new) for old, new in zip(before, after, strict=True)
        )
        used = [
            i
            for i, new in enumerate(after)
            if _is_read(new) and (_is_read(before[i]) or not is_paired)
        ]
        if not (known and used):
            return
        area_ha, own = (
            min(most_ha, math.inf if self.area_ha is None else self.area_ha),
            self.own_areas_ha,
        )
        mean = Gases(*map(statistics.fmean, zip(*known, strict=True)))
        for index in used:
            old, new = _gases(before[index]) if is_paired else mean, _gases(after[index])
            share = own[index] / (math.fsum(own) or 1) if own else 1 / len(used)
            if old and new and area_ha * share > 0:
                change = Gases(new.co2 - old.co2, new.ch4 - old.ch4)
                yield Zone(self.wells[index], area_ha * share, change, is_paired)


def by_site(wells: Sequence[Well], names: Sequence[str]) -> dict[str, WellSite]:
    """Group the wells by site. ``names`` has the site of each well."""
    groups = defaultdict(list)
    for well, name in zip(wells, names, strict=True):
        groups[name].append(well)
    return {name: WellSite(name, own) for name, own in groups.items()}


def _is_read(record: WellYearRecord | None) -> bool:
    return record is not None and record["depth_cm"] is not None


def _gases(record: WellYearRecord | None) -> Gases | None:
    if record is None or record["co2_t_per_ha"] is None or record["ch4_kg_per_ha"] is None:
        return None
    return Gases(record["co2_t_per_ha"], record["ch4_kg_per_ha"] * T_PER_KG)
