"""Match the headings of a table to the columns that a reader asks for."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache, lru_cache
from typing import NamedTuple

from peatwatch.errors import InputError
from peatwatch.files.tables.cells import fold
from peatwatch.files.tables.headings import Heading, heading_of, key_of
from peatwatch.files.tables.units import MULTIPLE, SHARE, Unit, parse_unit, scan, unit_of_name
from peatwatch.files.tables.vocabulary import Phrases, Words, entries, phrases
from peatwatch.messages import some_of

ColumnNames = Mapping[str, str] | Iterable[str] | str | None
"""What ``--column`` gives: ``{"site": "Gebiet"}``, ``["site=Gebiet"]`` or ``"site=Gebiet"``."""

IGNORE = "ignore"

Pair = tuple[str, str]

ANY_UNIT = "any"
YEAR = "year"

# How a heading fits a column, from the best: the user named it; it is one of the column's names;
# it has their words; and the last two again for its own line, without those of its group.
_CHOSEN, _EXACT, _WORDS, _OWN_EXACT, _OWN_WORDS = range(5)
_MOST_WORDS = 12


@dataclass
class _Chosen:
    pairs: list[Pair]
    used: set[Pair] = field(default_factory=set)
    names: dict[str, None] = field(default_factory=dict)
    headings: dict[str, None] = field(default_factory=dict)


_NAMED_COLUMNS: ContextVar[_Chosen | None] = ContextVar("chosen_columns", default=None)


@contextmanager
def named_columns(column: ColumnNames) -> Iterator[None]:
    """Apply ``--column`` to every table read inside, and refuse a heading that none had."""
    chosen = _Chosen(_pairs(column))
    if not chosen.pairs:
        yield
        return
    token = _NAMED_COLUMNS.set(chosen)
    try:
        yield
    finally:
        _NAMED_COLUMNS.reset(token)
    for name, heading in chosen.pairs:
        if (name, heading) not in chosen.used:
            raise _unused(name, heading, chosen)


def _pairs(column: ColumnNames) -> list[Pair]:
    if isinstance(column, Mapping):
        column = [f"{name}={heading}" for name, heading in column.items()]
    pairs = []
    for given in [column] if isinstance(column, str) else column or ():
        name, _, heading = (part.strip() for part in str(given).partition("="))
        if not name or not heading:
            raise InputError(f"--column {given!r} is not NAME=HEADING. Write one as site=Gebiet.")
        pairs.append((fold(name), heading))
    return pairs


def _unused(name: str, heading: str, chosen: _Chosen) -> InputError:
    if not chosen.names:
        problem = "no table was read. Leave the option out"
    elif name not in (*chosen.names, IGNORE) and heading in chosen.headings:
        problem = f"no column is called {name}. Use one of: {', '.join(chosen.names)}"
    else:
        found = some_of(map(repr, chosen.headings), most=20)
        problem = f"no table has the heading {heading!r}. Use one of: {found}"
    return InputError(f"--column {name}={heading}: {problem}.")


def chosen_pairs() -> list[Pair]:
    """Return the names and headings that ``--column`` gives for this call."""
    chosen = _NAMED_COLUMNS.get()
    return chosen.pairs if chosen else []


def record(names: Iterable[str], headings: Iterable[str], used: Iterable[Pair]) -> None:
    """Note what a table could take and held, and which of the user's pairs it took."""
    if chosen := _NAMED_COLUMNS.get():
        chosen.names |= dict.fromkeys(names)
        chosen.headings |= dict.fromkeys(filter(None, headings))
        chosen.used.update(used)


def flag(name: str, heading: str) -> str:
    """Return the ``--column`` option as it is typed in any shell.

    >>> print(flag("site", "Name of\\nmire"))
    --column "site=Name of mire"
    """
    return f'--column "{name}={" ".join(heading.replace(chr(34), " ").split())}"'


@dataclass(frozen=True)
class Column:
    """A column to look for, by its name, its synonyms and its words in ``languages/``.

    A name that ends in a unit, such as ``depth_cm``, is read in that unit, whichever the file
    states; ``unit`` gives it where the name does not. With ``needs_unit``, a heading counts only
    if the file states its unit. ``by_year`` marks the column whose values may stand under bare
    years. ``like`` names further entries of the vocabulary.
    """

    name: str
    synonyms: tuple[str, ...] = ()
    required: bool = True
    by_year: bool = False
    unit: str | None = None
    needs_unit: bool = False
    like: tuple[str, ...] = ()

    @property
    def target(self) -> Unit | None:
        """The unit in which the column's numbers are returned."""
        return parse_unit(self.unit) if self.unit else unit_of_name(self.name)

    @property
    def stem(self) -> Words:
        """The words of the name, without its unit."""
        return scan(self.name).words if unit_of_name(self.name) else tuple(self.name.split("_"))

    @property
    def entry_names(self) -> tuple[str, ...]:
        """The entries of the vocabulary that hold the column's headings."""
        also = ("site", "region") if self.name == "name" else ()
        return tuple(dict.fromkeys((self.name, "_".join(self.stem), *self.like, *also)))

    @property
    def keys(self) -> list[str]:
        """The column's whole names, as ``key_of`` gives them. Earlier ones win."""
        chosen = [key_of(heading) for name, heading in chosen_pairs() if name == self.name]
        return [*chosen, *_ranks(self)]


@cache
def _ranks(column: Column) -> dict[str, int]:
    listed = (entry for name in column.entry_names for entry in entries("headings", name))
    known = (phrase for entry in listed for phrase in entry.split(","))
    keys = dict.fromkeys(filter(None, map(key_of, (column.name, *column.synonyms, *known))))
    return {key: rank for rank, key in enumerate(keys)}


class Match(NamedTuple):
    """A heading that fits a column. ``unit`` is the one that it states, if any."""

    fit: tuple[float, ...]
    position: int
    unit: Unit | None = None
    year: int | None = None

    @property
    def is_chosen(self) -> bool:
        """Whether the user named this heading with ``--column``."""
        return self.fit[0] == _CHOSEN


@dataclass
class Matching:
    """Each column's heading, or its headings by year. ``rivals`` fit a column equally well."""

    found: dict[str, list[Match]] = field(default_factory=dict)
    rivals: list[tuple[str, int, int]] = field(default_factory=list)
    ignored: set[int] = field(default_factory=set)
    used: set[Pair] = field(default_factory=set)

    @property
    def positions(self) -> dict[str, int]:
        """The position of each column's first heading."""
        return {name: matches[0].position for name, matches in self.found.items()}

    @property
    def years(self) -> list[int]:
        """The years that the headings name, in order."""
        return sorted({m.year for matches in self.found.values() for m in matches if m.year})


def match_columns(names: Sequence[str], columns: Sequence[Column]) -> dict[str, int]:
    """Return the position of each column among some names, such as a layer's attributes.

    A name in another unit or of one year is passed over, since nothing here converts the values.
    """
    matching = match_headings([heading_of(name) for name in names], columns)
    record((column.name for column in columns), names, matching.used)
    targets = {column.name: column.target for column in columns}
    return {
        name: match.position
        for name, (match, *_) in matching.found.items()
        if not match.year and scale_of(match.unit, targets[name]) == 1
    }


def scale_of(unit: Unit | None, target: Unit | None) -> float | None:
    """Return the factor from a unit to the target: 1 if either is absent, None if they clash."""
    return unit.scale_to(target) if unit and target else 1


def match_headings(headings: Sequence[Heading], columns: Sequence[Column]) -> Matching:
    """Give each heading to at most one column. A column's own name beats another's synonym."""
    matching = Matching()
    offers = list(_chosen_offers(headings, columns, matching))
    for position, heading in enumerate(headings):
        for order, column in enumerate(columns if heading.parts else ()):
            if position not in matching.ignored and (match := _match(heading, column)):
                offers.append((order, match._replace(position=position)))
    offers.sort(key=lambda offer: (offer[1].fit, offer[0], offer[1].position))
    _assign(offers, headings, columns, matching)
    names = {column.name for column in columns}
    if matching.years and not _is_by_year(matching, columns):
        undated = [offer for offer in offers if not offer[1].year or offer[1].is_chosen]
        if YEAR not in names:
            undated = offers
        _assign([(o, m._replace(year=None)) for o, m in undated], headings, columns, matching)
    return matching


def _is_by_year(matching: Matching, columns: Sequence[Column]) -> bool:
    """Tell whether years in headings date the table, and not just some further column."""
    if YEAR in matching.found or all(column.name != YEAR for column in columns):
        return False
    measured = [c.name for c in columns if c.target and c.name in matching.found]
    return len(matching.years) > 1 or all(matching.found[name][0].year for name in measured)


def _assign(
    offers: list[tuple[int, Match]],
    headings: Sequence[Heading],
    columns: Sequence[Column],
    matching: Matching,
) -> None:
    taken: set[int] = set()
    slots: dict[str, dict[int | None, Match]] = defaultdict(dict)
    matching.rivals = []
    for order, match in offers:
        column = columns[order]
        if match.position in taken:
            continue
        first = slots[column.name].setdefault(match.year, match)
        if first is match:
            taken.add(match.position)
        elif _are_rivals(first, match, column, headings):
            matching.rivals.append((column.name, first.position, match.position))
    matching.rivals = [rival for rival in matching.rivals if rival[2] not in taken]
    matching.found = {
        name: [by_year[None]] if None in by_year else list(by_year.values())
        for name, by_year in slots.items()
    }


def _are_rivals(first: Match, second: Match, column: Column, headings: Sequence[Heading]) -> bool:
    """Tell whether two headings fit a column so equally that neither can be chosen."""
    one, other = headings[first.position], headings[second.position]
    if first.fit == second.fit and key_of(one.own.text) == key_of(other.own.text):
        return True
    is_loose = first.fit[0] in (_WORDS, _OWN_WORDS) or first.fit[1] > len(column.synonyms)
    is_equal = first.fit[0] == second.fit[0] and first.unit == second.unit
    return bool(column.target) and is_loose and is_equal


def _chosen_offers(
    headings: Sequence[Heading], columns: Sequence[Column], matching: Matching
) -> Iterator[tuple[int, Match]]:
    for name, text in chosen_pairs():
        positions = _positions_of(text, headings)
        order, unit = _column_named(name, columns)
        if positions and (order is not None or name == IGNORE):
            matching.used.add((name, text))
        if name == IGNORE:
            matching.ignored.update(positions)
        for position in positions if order is not None else ():
            heading, target = headings[position], columns[order or 0].target
            stated = unit or heading.unit
            if stated and target and target.kind.endswith("/year"):
                stated = stated.yearly()
            yield (
                order or 0,
                Match((_CHOSEN, 0, bool(unit)), position, stated, heading.year if target else None),
            )


def _positions_of(text: str, headings: Sequence[Heading]) -> list[int]:
    """Find the headings that a user's text names: to the letter if any, or else loosely."""
    key = key_of(text)
    spellings = (
        lambda heading: heading.text.split() == text.split(),
        lambda heading: key and key_of(heading.text) == key,
        lambda heading: key and key in map(key_of, heading.parts),
    )
    found = ([at for at, each in enumerate(headings) if fits(each)] for fits in spellings)
    return next(filter(None, found), [])


def _column_named(name: str, columns: Sequence[Column]) -> tuple[int | None, Unit | None]:
    """Find a column by name. ``water_kha`` is ``water_ha``, and says that it is in kha."""
    for order, column in enumerate(columns):
        if column.name == name:
            return order, None
    given = heading_of(name)
    for order, column in enumerate(columns):
        if column.target and column.stem == given.words and scale_of(given.unit, column.target):
            return order, given.unit
    return None, None


@lru_cache(maxsize=65_536)
def _match(heading: Heading, column: Column) -> Match | None:
    if match := _match_whole(heading, column):
        return match
    if heading.own.parts == heading.parts or not (match := _match_whole(heading.own, column)):
        return None
    unit = match.unit
    if unit is None and heading.unit:
        fits = bool(column.target) and scale_of(heading.unit, column.target) is not None
        if column.target and not fits and heading.unit.kind == SHARE:
            return None
        unit = heading.unit if fits or column.unit == ANY_UNIT else None
    year = heading.year if column.target else None
    return Match((match.fit[0] + _OWN_EXACT - _EXACT, *match.fit[1:]), 0, unit, year)


def _match_whole(heading: Heading, column: Column) -> Match | None:
    target, unit, words = column.target, heading.unit, heading.words
    rank = None if "±" in words else _ranks(column).get(key_of(heading.text))
    if rank == 0 and target and not (unit and unit.kind == SHARE):
        return Match((_EXACT, 0, False), 0, target)
    if target and unit and target.kind.endswith("/year"):
        yearly = phrases("marks", "yearly")
        unit = unit.yearly() if any(map(yearly.has, words)) else unit
    scale = scale_of(unit, target)
    if scale is None:
        return None
    if rank is not None:
        return Match((_EXACT, rank, scale != 1), 0, unit)
    if not target and column.unit != ANY_UNIT and (heading.year or (unit and unit.kind != SHARE)):
        return None
    if unit and unit.kind == MULTIPLE and not words and not heading.year:
        return None
    left = _words_left(words, column, bool(unit), bool(heading.year))
    if left is None:
        return None
    return Match((_WORDS, left, scale != 1), 0, unit, heading.year if target else None)


def _words_left(words: Words, column: Column, has_unit: bool, has_year: bool) -> int | None:
    """Count the fillers in a heading; None unless its other words are the column's."""
    if len(words) > _MOST_WORDS:
        return None
    remainders = [*_names(column).remainders(words), *_joined(words, column.stem)]
    is_bare = any(not heading_of(name).words for name in (column.name, *column.synonyms))
    if column.target and ((has_unit and is_bare) or (has_year and column.by_year)):
        remainders.append(words)
    fillers = _fillers(column)
    return min((len(left) for left in remainders if all(map(fillers.has, left))), default=None)


def _joined(words: Words, stem: Words) -> Iterator[Words]:
    """Match a name of two entries, such as ``water_error``, by the words of both."""
    if len(stem) == 2 and not phrases("headings", "_".join(stem)):
        for left in phrases("headings", stem[0]).remainders(words):
            yield from phrases("headings", stem[1]).remainders(left)


@cache
def _names(column: Column) -> Phrases:
    own = (" ".join(heading_of(name).words) for name in (column.name, *column.synonyms))
    listed = (entry for name in column.entry_names for entry in entries("headings", name))
    return Phrases.parse((*own, *listed))


@cache
def _fillers(column: Column) -> Phrases:
    kind = column.target.kind if column.target else column.name.rpartition("_")[2]
    kinds = ("any", kind.partition("/")[0]) if kind != YEAR else ("any",)
    listed = [entry for name in kinds for entry in entries("fillers", name)]
    return Phrases.parse(listed + entries("marks", "yearly") * kind.endswith("/year"))


def is_remark(heading: str) -> bool:
    """Tell whether a heading is that of notes or row numbers, which change no result."""
    return heading.strip() == "#" or phrases("headings", "remark").has(*heading_of(heading).words)
