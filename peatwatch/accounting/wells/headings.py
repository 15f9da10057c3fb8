"""Tell from a heading what its readings count from, and in which direction.

The words are in ``files/tables/languages``. A heading becomes the names of its words' entries, as
"Depth below top of pipe" becomes "depth below pipe", and the rules here are about those names.
"""

import re
from collections.abc import Iterable
from functools import lru_cache

from peatwatch.files.tables.units import scan
from peatwatch.files.tables.vocabulary import phrases

# What readings may be, each under the name of its column.
DEPTH, LEVEL = "depth_cm", "level_cm"
BELOW_PIPE, ABOVE_SENSOR, ABOVE_DATUM = "below_pipe_cm", "above_sensor_cm", "above_datum_cm"
FROM_GROUND = (DEPTH, LEVEL)
FROM_ELSEWHERE = "elsewhere"

_ENTRIES = (
    *("below", "above", "relative", "since", "negative", "positive", "ground", "below_ground"),
    *("above_ground", "depth", "water_depth", "water_table_depth", "level", "water", "table"),
    *("datum", "pipe", "below_pipe", "sensor", "above_sensor", "pressure", "other", "filler"),
)
_FROM = r"(below|above|relative|since)( word){0,2}"
_Rules = tuple[tuple[str, str], ...]
_OTHER_ZEROS: _Rules = (
    (ABOVE_DATUM, "datum"),
    (FROM_ELSEWHERE, r"(level|negative|above).* (relative|since) pipe|above pipe|below sensor"),
    (BELOW_PIPE, f"{_FROM} pipe"),
    (ABOVE_SENSOR, f"{_FROM} sensor"),
)
# A title may name a tube or a place in passing. A heading does not.
_IN_HEADINGS: _Rules = ((FROM_ELSEWHERE, r"pipe(?! number)|(below|above|relative) word"),)
_SIGNS: _Rules = (
    (LEVEL, "negative below|positive above"),
    (DEPTH, "positive below|negative above"),
    (LEVEL, r"below( \w+){0,3} negative"),
    (DEPTH, r"above( \w+){0,3} negative"),
)
_SIDES: _Rules = (
    (DEPTH, r"below( \w+){0,3} ground"),
    (LEVEL, r"above( \w+){0,3} ground"),
    (DEPTH, "depth"),
    (LEVEL, "level|relative|since"),
)


def measure_of(heading: str, titles: Iterable[str] = ()) -> str | None:
    """Return what the readings under a heading are, or None if it does not say.

    A title counts where it states the zero or the sign, and the heading does not.

    >>> [measure_of(text) for text in ("WTD", "depth_m_negative_below", "Water table (cm)")]
    ['depth_cm', 'level_cm', None]
    >>> measure_of("Level (m)", ["Water levels above sea level"]), measure_of("Depth (m BTOC)")
    ('above_datum_cm', 'below_pipe_cm')
    """
    titles = list(titles)
    found = [_first(_SIGNS, text) for text in (heading, *titles)] + [_first(_SIDES, heading)]
    if not names_the_ground(heading):
        about = [t for t in titles if _has("water|table|depth|level", t) and not _has("ground", t)]
        zeros = [_first(_OTHER_ZEROS, title) for title in about]
        found = [_first(_OTHER_ZEROS + _IN_HEADINGS, heading), *zeros, *found]
    return next(filter(None, found), None)


def names_the_ground(text: str) -> bool:
    """Tell whether a text says that the readings count from the ground."""
    return _has(f"{_FROM} ground", text)


def is_about_water(text: str) -> bool:
    """Tell whether a heading or a title may be that of the water table."""
    is_named = _has("water|table|depth|level|(below|above) (ground|pipe|sensor)", text)
    return is_named and not is_other_thing(text)


def is_other_thing(heading: str) -> bool:
    """Tell whether a heading is that of something else that loggers and field sheets record."""
    unit = scan(heading).unit
    return _has("other|pressure", heading) or bool(unit and unit.kind != "length")


def is_pressure(text: str) -> bool:
    """Tell whether a text speaks of a pressure."""
    return _has("pressure", text)


def is_bare_depth(heading: str) -> bool:
    """Tell whether a heading says "depth", and not that it is the depth of the water table."""
    return _has("depth", heading) and not _has("table|negative|positive", heading)


@lru_cache(maxsize=1024)
def _entries_of(text: str) -> str:
    words, found, at = scan(text).words, [], 0
    while at < len(words):
        length, name = max((phrases("readings", n).length_at(words, at), n) for n in _ENTRIES)
        found.append(name if length else "number" if words[at].isdecimal() else "word")
        at += length or 1
    return " ".join(name.replace("_", " ") for name in found if name != "filler")


def _has(pattern: str, text: str) -> bool:
    return re.search(rf"\b(?:{pattern})\b", _entries_of(text)) is not None


def _first(rules: _Rules, text: str) -> str | None:
    return next((measure for measure, pattern in rules if _has(pattern, text)), None)
