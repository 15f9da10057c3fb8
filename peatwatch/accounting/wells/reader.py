"""Read dipwell and logger readings as depths in cm below the surface."""

import datetime as dt
import re
import statistics
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import chain, groupby
from pathlib import Path
from typing import NamedTuple

from peatwatch.accounting.activity import ALL_SITES
from peatwatch.accounting.table_columns import (
    ASSUMPTION_COLUMNS,
    area,
    ignored_columns,
    table_sites,
    year_of,
)
from peatwatch.accounting.wells.depths import OFFSET_COLUMNS, depth_reader, is_unread, rejected_rows
from peatwatch.accounting.wells.headings import (
    ABOVE_SENSOR,
    DEPTH,
    LEVEL,
    is_bare_depth,
    is_other_thing,
    names_the_ground,
)
from peatwatch.accounting.wells.layouts import MEASURES, REMEDY, Readings, is_chosen, read_readings
from peatwatch.domain.assumptions import FIRST_YEAR, LAST_YEAR, Assumptions
from peatwatch.domain.site import Site
from peatwatch.errors import InputError
from peatwatch.files.tables.cells import as_text, same_name
from peatwatch.files.tables.columns import Column, flag
from peatwatch.files.tables.rows import Row
from peatwatch.messages import Notice, some_of

_AREAS = ("area_ha", "site_area_ha", "well_area_ha")
_COLUMNS = [
    *(Column(name, required=False) for name in ("site", "well", "date", "year", *_AREAS)),
    Column("peat_depth_cm", required=False, needs_unit=True),
    *(Column(name, required=False, like=("water_level",) * (name == LEVEL)) for name in MEASURES),
    *OFFSET_COLUMNS,
    Column("quality", required=False),
]
_LOOKS_LIKE_METRES_CM = 2
# Readings in metres among centimetres: so many, over so long, and so far from those beside them.
_FEWEST_IN_METRES, _SHORTEST_IN_METRES, _LEAST_JUMP = 4, dt.timedelta(45), 20
_WIDEST_YEARLY_RANGE_CM = 200
# A reading is now and then taken again, and a logger repeats an hour when the clocks go back.
_MOST_REPEATED = 0.1
_TIME_OF_DAY = re.compile(r"\d:\d\d")
_TIME_HEADING = re.compile(r"\b(time|hour|hr|zeit|uhrzeit|время|час)\b", re.IGNORECASE)


class Baselines(NamedTuple):
    """The year that wells are compared with, and the sites that have their own, by `same_name`."""

    general: int
    own: Mapping[str, int]

    def of(self, site: str) -> int:
        """Return the baseline year of a site's wells."""
        return self.own.get(same_name(site), self.general)


@dataclass
class Well:
    """One dipwell or logger. ``readings`` are by day, and ``means`` are given as yearly means."""

    site: str
    name: str
    readings: dict[dt.date, list[float]] = field(default_factory=lambda: defaultdict(list))
    means: dict[int, float] = field(default_factory=dict)
    facts: dict[str, float] = field(default_factory=dict)

    @property
    def label(self) -> str:
        """Its name in messages, with its site."""
        return self.name if self.name == self.site else f"{self.site}/{self.name}"

    def depths_cm(self, year: int | None = None) -> list[float]:
        """Return its depths in one year, or in all."""
        read = [
            cm for day, each in self.readings.items() if year in (None, day.year) for cm in each
        ]
        return read + [cm for own, cm in self.means.items() if year in (None, own)]


@dataclass(frozen=True)
class WellFile:
    """The wells of a file. ``sites`` is empty if the sites come from elsewhere."""

    path: Path
    wells: list[Well]
    sites: dict[str, Site]
    notices: list[Notice]


def read_wells(path: Path, baselines: Baselines, assumptions: Assumptions | None) -> WellFile:
    """Read the wells. Without ``assumptions`` the sites have theirs, and no column states any."""
    readings = read_readings(path, [*_COLUMNS, *ASSUMPTION_COLUMNS] if assumptions else _COLUMNS)
    table, depth_cm, rejected = (
        readings.table,
        depth_reader(readings),
        rejected_rows(readings.table),
    )
    if not table.has("site"):
        table.add_column("site", ALL_SITES)
    wells: dict[tuple[str, ...], Well] = {}
    first_spellings: dict[str, str] = {}
    empty = []
    for row in table:
        site = first_spellings.setdefault(same_name(row.text("site")), row.text("site"))
        name = row.shown("well") or site
        well = wells.setdefault((site, same_name(name)), Well(site, name))
        _add_facts(well, row)
        if is_unread(row, readings.column):
            empty.append(row.line)
        elif row not in rejected:
            _add_reading(well, row, depth_cm(row))
    if not table.has("well"):
        _check_one_well(readings, [row for row in table if row not in rejected])
    _check_sense(readings, list(wells.values()), baselines)
    _check_zero(readings, list(wells.values()), baselines)
    for well in () if is_chosen(readings.column) else wells.values():
        _check_one_unit(readings, well)
    notices = [*table.notices, *ignored_columns(table)]
    if empty:
        rows = some_of(sorted(set(empty)))
        notices.append(Notice("wells.empty", {"file": path.name, "rows": rows}))
    if rejected:
        rows = some_of(sorted({row.line for row in rejected}))
        notices.append(Notice("inputs.rejected", {"file": path.name, "rows": rows}))
    names = {row.name: first_spellings[same_name(row.text("site"))] for row in table}
    sites = table_sites(table, names, assumptions) if assumptions else {}
    return WellFile(path, list(wells.values()), sites, notices)


def _add_reading(well: Well, row: Row, depth_cm: float) -> None:
    text = row.shown("date")
    is_year = len(text) == 4 and text.isdecimal()
    if not is_year and (text or not row.table.has("year")):
        day = row.date("date")
        if not FIRST_YEAR <= day.year <= LAST_YEAR:
            raise row.error("date", f"{day} is not from {FIRST_YEAR} to {LAST_YEAR}. Correct it")
        well.readings[day].append(depth_cm)
        return
    year = year_of(row, "date" if is_year else "year")
    if year in well.means:
        raise row.error(
            None,
            f"{well.label!r} has a second figure for {year}. A row without a date is a well's "
            "yearly mean: add a column well, or give each reading its date",
        )
    well.means[year] = depth_cm


def _add_facts(well: Well, row: Row) -> None:
    for name in filter(row.has, ("peat_depth_cm", *_AREAS)):
        value = area(row, name) if name in _AREAS else row.number(name, minimum=0, maximum=5000)
        if well.facts.setdefault(name, value) != value:
            remedy = "Give it one value" if row.table.has("well") else "Add a column well"
            raise row.error(
                name, f"an earlier row of {well.label!r} has {well.facts[name]:g}. {remedy}"
            )


def _check_sense(readings: Readings, wells: list[Well], baselines: Baselines) -> None:
    """Drained peat has its water below the ground, which tells a wrong sign or unit."""
    table, heading = readings.table, readings.heading
    by_site: dict[str, list[float]] = defaultdict(list)
    for well in wells:
        by_site[well.site] += well.depths_cm(baselines.of(well.site))
    if not any(by_site.values()):
        years = {day.year for well in wells for day in well.readings}.union(
            *(w.means for w in wells)
        )
        asked = some_of(sorted(set(map(baselines.of, by_site))))
        raise InputError(
            f"{table.where} has no reading in the baseline year {asked}; it has "
            f"{some_of(sorted(years), most=12) or 'none'}. Give --baseline-year with a year from "
            "before the works."
        )
    for site, depths in by_site.items():
        if depths and statistics.median(depths) < 0:
            raise InputError(
                f"{table.where}: the sign of {heading!r} is in doubt. As {readings.measure}, it "
                f"puts the water of {site!r} above the ground in the baseline year "
                f"{baselines.of(site)}, when the land was drained. {REMEDY} Readings from a "
                "sensor or a datum are above_sensor_cm or above_datum_cm."
            )
    if max(abs(cm) for well in wells for cm in well.depths_cm()) < _LOOKS_LIKE_METRES_CM:
        raise InputError(
            f"{table.where}: no reading of {heading!r} is {_LOOKS_LIKE_METRES_CM} cm from the "
            f"surface, so they seem to be metres. {REMEDY}"
        )


def _check_zero(readings: Readings, wells: list[Well], baselines: Baselines) -> None:
    """Refuse a logger's bare "Depth" that grows after the works, as water over a sensor does."""
    table, heading = readings.table, readings.heading
    is_stated = readings.is_named or any(map(names_the_ground, (heading, *table.titles)))
    is_logged = any(map(is_other_thing, table.extra_columns)) or ":" in table.rows[0].shown("date")
    if is_stated or readings.measure != DEPTH or not (is_logged and is_bare_depth(heading)):
        return
    before: list[float] = []
    after: list[float] = []
    for well in wells:
        land = Site(well.site, baseline_year=baselines.of(well.site))
        before += well.depths_cm(land.baseline_year)
        later = (cm for day, cm in well.readings.items() if land.is_after_baseline(day.year))
        after += chain.from_iterable(later)
    if after and statistics.median(after) > statistics.median(before):
        raise InputError(
            f"{table.where}: {heading!r} grows after the baseline year, so it may be the water "
            f"above a sensor. If so, give {flag(ABOVE_SENSOR, heading)}, and the sensor's depth in "
            f"a column sensor_depth_cm. If it counts from the ground, give {flag(DEPTH, heading)}."
        )


def _check_one_well(readings: Readings, rows: list[Row]) -> None:
    """Refuse unnamed wells. Their mean depth would hide the dry ones and understate methane."""
    table = readings.table
    rows = [row for row in rows if row.has("date") and not is_unread(row, readings.column)]
    clocks = [
        at
        for at in table.extra_positions
        if _TIME_HEADING.search(table.header[at])
        or any(_TIME_OF_DAY.search(as_text(row.cells[at])) for row in rows[:2])
    ]
    by_time = defaultdict(list)
    for row in rows:
        when = row.raw("date"), *(row.cells[at] for at in clocks)
        by_time[same_name(row.shown("site")), when].append(row)
    repeats = [
        own for own in by_time.values() if len({row.raw(readings.column) for row in own}) > 1
    ]
    if sum(map(len, repeats)) > _MOST_REPEATED * len(rows):
        first, second, *_ = repeats[0]
        raise second.error(
            None,
            f"row {first.line} has a reading of the same site and time, and no column names the "
            f"wells. Name that column with {flag('well', 'HEADING')}, or add a column well, with "
            "one name throughout if these are of one well",
        )


def _check_one_unit(readings: Readings, well: Well) -> None:
    """Refuse a series of which a part is in metres, or in millimetres, among centimetres."""
    days = sorted(well.readings)
    depths = [statistics.median(well.readings[day]) for day in days]
    suspects = []
    for is_small, run in groupby(
        range(len(days)), lambda at: abs(depths[at]) < _LOOKS_LIKE_METRES_CM
    ):
        indices = list(run)
        first, last = indices[0], indices[-1]
        edges = [(a, b) for a, b in ((first, first - 1), (last, last + 1)) if 0 <= b < len(days)]
        if (
            is_small
            and len({depths[at] for at in indices if depths[at] % 0.5}) >= _FEWEST_IN_METRES
            and days[last] - days[first] >= _SHORTEST_IN_METRES
            and all(abs(depths[b]) > _LEAST_JUMP * abs(depths[a]) for a, b in edges)
        ):
            suspects.append(f"seem to be metres from {days[first]} to {days[last]}")
    for year, run in groupby(range(len(days)), lambda at: days[at].year):
        own = [depths[at] for at in run]
        if max(own) - min(own) > _WIDEST_YEARLY_RANGE_CM:
            suspects.append(f"range over {max(own) - min(own):.0f} cm in {year}")
    if suspects:
        is_column = readings.heading in readings.table.header
        named = flag(readings.measure or readings.column, readings.heading)
        raise InputError(
            f"{readings.table.where}: the readings of {well.label!r} {suspects[0]}, so their unit "
            "is in doubt. Give all in one unit." + f" If they are right, give {named}." * is_column
        )
