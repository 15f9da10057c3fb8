"""Read dipwell and logger readings as depths in cm below the surface."""

import datetime as dt
import re
import statistics
from collections import defaultdict
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

from peatwatch.accounting.activity import ALL_SITES
from peatwatch.accounting.table_columns import (
    ASSUMPTION_COLUMNS,
    area,
    ignored_columns,
    table_sites,
    year_of,
)
from peatwatch.domain.assumptions import FIRST_YEAR, LAST_YEAR, Assumptions
from peatwatch.domain.site import Site
from peatwatch.errors import InputError
from peatwatch.files.tables.cells import same_name
from peatwatch.files.tables.columns import Column, chosen_pairs
from peatwatch.files.tables.reader import read_table
from peatwatch.files.tables.rows import Row, Table
from peatwatch.messages import Notice, some_of

Direction = Literal["depth", "level"]
"""A depth is positive below the ground, and a level is negative there."""

_BELOW = r"below|beneath|under|down\w*|ниже|под|вниз|unter\w*|sous|onder|poniżej"
_ABOVE = r"above|over|up\w*|flood\w*|выше|над|вверх|über|dessus|boven|powyżej"
_NEGATIVE = r"n[eé]gati\w+|neg|minus|отриц\w*|минус|ujemn\w+"
_POSITIVE = r"positi\w+|pos|plus|положит\w*|плюс"
_GROUND = r"ground|surface|soil|peat|поверхности|земли|gok|gelände\w*|flur|maaiveld"
_RELATIVE = r"relative to|rel|from|относительно"
_MEANS = r"(?:\W+(?:values?|is|are|if|means|when|значения|это))*\W+"
_BETWEEN = r"(?:\W+\w+){0,3}?\W+"
# The first that is found decides: a stated sign, then a stated side, then the bare word.
_SIGNS: tuple[tuple[Direction, str], ...] = (
    ("level", rf"(?:{_NEGATIVE}){_MEANS}(?:{_BELOW})"),
    ("depth", rf"(?:{_POSITIVE}){_MEANS}(?:{_BELOW})"),
    ("depth", rf"(?:{_NEGATIVE}){_MEANS}(?:{_ABOVE})"),
    ("level", rf"(?:{_POSITIVE}){_MEANS}(?:{_ABOVE})"),
    ("level", rf"(?:{_BELOW}){_BETWEEN}(?:{_NEGATIVE})"),
    ("depth", rf"(?:{_ABOVE}){_BETWEEN}(?:{_NEGATIVE})"),
)
_SIDES: tuple[tuple[Direction, str], ...] = (
    ("depth", rf"(?:{_BELOW}){_BETWEEN}(?:{_GROUND})|m?bg[ls]"),
    ("level", rf"(?:{_ABOVE}){_BETWEEN}(?:{_GROUND})|m?agl"),
)
_WORDS: tuple[tuple[Direction, str], ...] = (
    ("depth", r"depths?|wtd|dtw|глубин\w+|\w*tiefe|\w*flurabstand|profondeur|głębokość"),
    ("level", rf"levels?|wtl|g?wl|уров\w+|угв|\w*wasserstand|niveau|poziom|{_RELATIVE}"),
)
_ABOUT_WATER = r"water\w*|groundwater|wt|gw|вод[аы]?|\w*wasser\w*"
_OTHER_ZERO = (
    r"sea|m?a ?s ?l|m?aod|n[ah]?[np]|elevation|altitude|casing|pipe|tube|отметка|моря|трубы"
)
_OTHER_THING = (
    r"peat (?:depth|thickness)|depth of peat|(?:well|sensor|logger|snow) depth|temp\w*|ha"
)


_LAYOUT = "site, date (or year) and depth_cm, positive below the surface"
_REMEDY = (
    "Name it depth_cm or depth_m if it is positive below the ground, or level_cm or level_m if it "
    "is negative there. --column NAME=HEADING does the same."
)
_AREAS = ("area_ha", "site_area_ha", "well_area_ha")
_COLUMNS = [
    *(Column(name, required=False) for name in ("site", "well", "date", "year", *_AREAS)),
    Column("peat_depth_cm", required=False, needs_unit=True),
    Column("depth_cm", required=False),
    Column("level_cm", required=False, like=("water_level",)),
]
_FURTHEST_CM = 1000
_LOOKS_LIKE_METRES_CM = 2
_NOT_READ = {"na", "n/a", "nan", "null", "-", "–", "—", "frozen"}


_READINGS: dict[str, Direction] = {"depth_cm": "depth", "level_cm": "level"}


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


def read_wells(path: Path, baseline_year: int, assumptions: Assumptions | None) -> WellFile:
    """Read the wells. Without ``assumptions`` the sites have theirs, and no column states any."""
    table, column = _table(path, [*_COLUMNS, *ASSUMPTION_COLUMNS] if assumptions else _COLUMNS)
    direction = _direction(table, column)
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
        if not row.has(column) or row.shown(column).casefold() in _NOT_READ:
            empty.append(row.line)
        else:
            _add_reading(well, row, _depth_cm(row, column, direction))
    _check_sense(table, column, direction, list(wells.values()), baseline_year)
    notices = [*table.notices, *ignored_columns(table)]
    if empty:
        notices.append(Notice("wells.empty", {"file": path.name, "rows": some_of(empty)}))
    if not table.has("well") and _repeats_a_time(table):
        notices.append(Notice("wells.unnamed", {"file": path.name}))
    names = {row.name: first_spellings[same_name(row.text("site"))] for row in table}
    sites = table_sites(table, names, assumptions) if assumptions else {}
    return WellFile(path, list(wells.values()), sites, notices)


def _table(path: Path, columns: list[Column]) -> tuple[Table, str]:
    """Return the table and its column of readings. A heading with a remark is sought by words."""
    table = read_table(path, columns, keep_totals=True, layout=_LAYOUT)
    if not (table.has("date") or table.has("year")):
        raise InputError(f"{table.where} has no column date or year. It needs {_LAYOUT}.")
    if found := next(filter(table.has, _READINGS), None):
        return table, found
    headings = tuple(filter(_is_about_water, table.extra_columns))
    if len(headings) == 1:
        named = [replace(c, synonyms=headings) if c.name == "depth_cm" else c for c in columns]
        table = read_table(path, named, keep_totals=True, layout=_LAYOUT)
        if table.has("depth_cm"):
            return table, "depth_cm"
    raise InputError(
        f"{table.where}: it is not clear which column holds the water table; the header has "
        f"{some_of(map(repr, table.extra_columns), most=12) or 'no other'}. {_REMEDY}"
    )


def _direction(table: Table, column: str) -> Direction:
    """Return which way the readings count. What the user names with --column is as they say."""
    heading = table.rows[0].heading(column)
    if any(name.startswith(column.removesuffix("_cm")) for name, _ in chosen_pairs()):
        return _READINGS[column]
    if _has_other_zero(heading):
        raise InputError(
            f"{table.where}: {heading!r} does not count from the ground. Give the depth of the "
            "water below the peat's surface, as depth_cm."
        )
    is_known_word = heading in table.header and not _is_about_water(heading)
    direction = direction_of(heading, " ".join(table.titles))
    direction = direction or (_READINGS[column] if is_known_word else None)
    if direction is None:
        problem = "which way it counts, so its sign is in doubt"
    elif not table.stated_unit(column):
        problem = "its unit"
    else:
        return direction
    raise InputError(f"{table.where}: the heading {heading!r} does not say {problem}. {_REMEDY}")


def _depth_cm(row: Row, column: str, direction: Direction) -> float:
    reading_cm = row.number(column)
    if abs(reading_cm) >= _FURTHEST_CM - 1:
        raise row.error(
            column,
            f"{row.shown(column)!r} is 10 m or more from the surface. Check the unit, and leave "
            "the cell empty if there was no reading",
        )
    return reading_cm if direction == "depth" else 0 - reading_cm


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


def _check_sense(
    table: Table, column: str, direction: Direction, wells: list[Well], baseline_year: int
) -> None:
    """Drained peat has its water below the ground, which tells a wrong sign or unit."""
    heading = table.rows[0].heading(column)
    by_site: dict[str, list[float]] = defaultdict(list)
    for well in wells:
        by_site[well.site] += well.depths_cm(baseline_year)
    if not any(by_site.values()):
        years = {day.year for well in wells for day in well.readings}.union(
            *(w.means for w in wells)
        )
        raise InputError(
            f"{table.where} has no reading in the baseline year {baseline_year}; it has "
            f"{some_of(sorted(years), most=12) or 'none'}. Give --baseline-year with a year from "
            "before the works."
        )
    for site, depths in by_site.items():
        if depths and statistics.median(depths) < 0:
            raise InputError(
                f"{table.where}: the sign of {heading!r} is in doubt. Read as a {direction}, it "
                f"puts the water of {site!r} above the ground in the baseline year "
                f"{baseline_year}, when the land was drained. {_REMEDY}"
            )
    if max(abs(cm) for well in wells for cm in well.depths_cm()) < _LOOKS_LIKE_METRES_CM:
        raise InputError(
            f"{table.where}: no reading of {heading!r} is {_LOOKS_LIKE_METRES_CM} cm from the "
            f"surface, so they seem to be metres. {_REMEDY}"
        )


def _repeats_a_time(table: Table) -> bool:
    times = [(row.shown("site"), row.shown("date")) for row in table if row.has("date")]
    return len(set(times)) < len(times)


def direction_of(heading: str, title: str = "") -> Direction | None:
    """Return which way a heading counts, or None. A title counts only if it states the sign.

    >>> [direction_of(text) for text in ("WTD", "depth_m_negative_below", "Water table (cm)")]
    ['depth', 'level', None]
    """
    found = (_first(_SIGNS, heading), _first(_SIGNS, title), _first(_SIDES + _WORDS, heading))
    return next(filter(None, found), None)


def _is_about_water(heading: str) -> bool:
    is_named = _has(_ABOUT_WATER, heading) or direction_of(heading) is not None
    return is_named and not _has(_OTHER_THING, heading)


def _has_other_zero(heading: str) -> bool:
    """Return whether it counts from the sea or from the top of a pipe, and not the ground."""
    return _has(_OTHER_ZERO, heading)


def _has(pattern: str, text: str) -> bool:
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", text).casefold()
    return re.search(rf"\b(?:{pattern})\b", words) is not None


def _first(rules: tuple[tuple[Direction, str], ...], text: str) -> Direction | None:
    return next((direction for direction, pattern in rules if _has(pattern, text)), None)
