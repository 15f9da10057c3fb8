"""Split a column's heading, of one line or several, into its words, its unit and its year."""

import re
from dataclasses import dataclass
from functools import cached_property, lru_cache

from peatwatch.files.tables.cells import fold
from peatwatch.files.tables.units import MULTIPLE, Unit, scan
from peatwatch.files.tables.vocabulary import Words, phrases

_YEAR = re.compile(r"(19|20|21)\d\d")


def key_of(heading: str) -> str:
    """Return a heading as it is compared: without case, spacing and punctuation."""
    return fold(heading).replace("_", "")


def year_in(text: str) -> int | None:
    """Return the year that a text names, if it names just one.

    >>> year_in("Обводнение, 2023 г."), year_in("2018-2023")
    (2023, None)
    """
    years = {int(token) for token in scan(text).tokens if _YEAR.fullmatch(token)}
    return years.pop() if len(years) == 1 else None


@dataclass(frozen=True)
class Heading:
    """A column's heading. ``parts`` are its texts, from the top line down.

    >>> heading = Heading(("Fläche (1.000 ha)", "Wasser 2023"))
    >>> heading.words, heading.unit.size, heading.year
    (('flache', 'wasser'), 1000.0, 2023)
    """

    parts: tuple[str, ...]

    @cached_property
    def text(self) -> str:
        """All lines as one text."""
        return " ".join(self.parts)

    @cached_property
    def year(self) -> int | None:
        """The year that the heading names, if it names just one."""
        return year_in(" ".join(self.parts))

    @cached_property
    def words(self) -> Words:
        """The words that are left beside the unit and the year."""
        words: list[str] = []
        for part in self.parts:
            own = scan(part).words if scan(part).unit else _all_words(part)
            if self.year and str(self.year) in own:
                fillers = phrases("fillers", "year")
                own = tuple(w for w in own if w != str(self.year) and not fillers.has(w))
            words += own
        return tuple(words)

    @cached_property
    def unit(self) -> Unit | None:
        """The lowest line's unit; "thousands" on one line and "ha" on another make one."""
        units = self._units
        whole = [unit for unit in units if unit.kind != MULTIPLE]
        multiples = [unit for unit in units if unit.kind == MULTIPLE]
        if whole and multiples:
            return whole[-1].times(multiples[-1])
        return units[-1] if units else None

    @cached_property
    def _units(self) -> list[Unit]:
        return [unit for part in self.parts if (unit := scan(part).unit)]

    @cached_property
    def own(self) -> "Heading":
        """The heading without the lines that name a group of columns."""
        worded = [at for at, part in enumerate(self.parts) if "_" in part or Heading((part,)).words]
        return Heading(self.parts[worded[-1] :]) if worded else self

    @property
    def has_two_units(self) -> bool:
        """Whether a row of units contradicts the heading above it."""
        return len({unit for unit in self.own._units if unit.kind != MULTIPLE}) > 1


def _all_words(text: str) -> Words:
    return tuple(token for token in scan(text).tokens if token.isalnum() or token in "%±")


@lru_cache(maxsize=4096)
def heading_of(*parts: str) -> Heading:
    """Build a heading, without any line that repeats another, as "ha" under "area_ha" does."""
    kept: list[str] = []
    for part in filter(None, parts):
        if part not in kept and not (kept and kept[-1].casefold().endswith(f"_{part.casefold()}")):
            kept.append(part)
    return Heading(tuple(kept))
