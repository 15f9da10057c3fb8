"""Parse units as people write them, and convert between them."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

from peatwatch.files.tables.vocabulary import Words, phrases, plain

AREA, MASS, SHARE, MULTIPLE = "area", "mass", "share", "multiple"
BREAK, COLON, PER = ",", ":", "/"

# Each unit's kind, and its size in hectares, tonnes, metres, cubic metres, days or years.
# A daily rate is no yearly one, since it may hold for a season only.
_SIZES = {
    "hectare": (AREA, 1), "kilohectare": (AREA, 1e3), "megahectare": (AREA, 1e6),
    "square_kilometre": (AREA, 100), "square_metre": (AREA, 1e-4),
    "are": (AREA, 0.01), "acre": (AREA, 0.40468564224), "square_mile": (AREA, 258.9988110336),
    "microgram": (MASS, 1e-12), "milligram": (MASS, 1e-9), "gram": (MASS, 1e-6),
    "kilogram": (MASS, 1e-3), "tonne": (MASS, 1), "kilotonne": (MASS, 1e3),
    "megatonne": (MASS, 1e6),
    "millimetre": ("length", 1e-3), "centimetre": ("length", 1e-2), "metre": ("length", 1),
    "foot": ("length", 0.3048), "litre": ("volume", 1e-3), "cubic_metre": ("volume", 1),
    "second": ("day", 1 / 86_400), "hour": ("day", 1 / 24), "day": ("day", 1), "year": ("year", 1),
    "percent": (SHARE, 0.01), "thousand": (MULTIPLE, 1e3), "million": (MULTIPLE, 1e6),
}  # fmt: skip
_TIMES = ("day", "year")
_DIVISORS = {MASS: (AREA, "volume", *_TIMES), "volume": _TIMES}
_NUMERALS = {"1000": 1e3, "1000000": 1e6}
# Each gas, with the element that it is also counted as and its mass per mass of that element.
_GASES = {"co2": ("c", 44 / 12), "ch4": ("c", 16 / 12), "n2o": ("n", 44 / 28)}
_ELEMENTS = {"c": "c", "с": "c", "n": "n"}
CO2_EQUIVALENT = "co2e"

_ALONE = r"(?<!\d)(?<!\d[.,])"
_BEFORE_NORMAL_FORM = (
    (re.compile(rf"{_ALONE}(10 ?(³|\^3|\*\*3)|1[eE]\+?0?3)(?!\d)"), " thousand "),
    (re.compile(rf"{_ALONE}(10 ?(⁶|\^6|\*\*6)|1[eE]\+?0?6)(?!\d)"), " million "),
    (re.compile(r"(?<![mмMМi⁻−-])[¹²³⁴⁵⁶⁷⁸⁹]+⁾?"), " "),  # The mark of a footnote.
)
_SPELLINGS = (
    # A logger's serial number, a time zone and the form of a date say nothing of the column.
    (re.compile(r"\((LGR|SEN) S/N.*|(GMT|UTC) ?[-+−] ?\d[\d:]*"), " "),
    (re.compile(r"(?i)\b([dmy]{2,4}[-/.]){2}[dmy]{2,4}\b( hh:mm(:ss)?)?"), " "),
    (re.compile(r"(?i)(?<![^\W\d_])([abt])\.([gos])\.([dlsv])\b"), r" \1\2\3"),  # "m b.g.l."
    (re.compile(r"(?i)(?<![^\W_])m(?=(bg[ls]|a[gs]l|aod|nap|(?-i:OD))(?![^\W_]))"), "m "),
    (re.compile(r"^([^(]*[^(\d])\d\)$"), r"\1"),
    (re.compile(rf"{_ALONE}1([ ,.'’]?000){{2}}(?!\d)"), " 1000000 "),
    (re.compile(rf"{_ALONE}(['’‘]|(?<!\d )(?=000[sh_ )]))000s?(?!\d)|[x×] ?1000"), " thousand "),
    (re.compile(rf"{_ALONE}1[ ,.'’]?000s?(?![.,]?\d)"), " 1000 "),
    (re.compile(r"\+/?-"), "±"),
    (re.compile(r"^((?:19|20)\d\d)[.,]0$"), r"\1"),
    (re.compile(r"(?i)[cс][oо]2"), " co2 "),
    (re.compile(r"(?i)[cс][hн]4"), " ch4 "),
    (re.compile(r"(?i)n2[oо]"), " n2o "),
    (re.compile(r"\b([kMGmTк]?[gtгт])([CNС])\b"), r"\1 \2"),
    (re.compile(r"(?i)\b([km]?[gt]) ?([cn])(?=[ /_]?(ha|k?m[-−2]|per))"), r"\1 \2 "),
    (re.compile(r"(?<=[a-z]{2})(?=[A-Z])"), " "),
    (re.compile(r"(?i)(?<![^\W\d_])(k?m|к?м) ?\^?[({]?[-−–]?([23])(?!\d)"), r"\1\2 "),
    (re.compile(r"(?<=(?:19|20)\d\d)\.? ?(?:[amrgv]\.|гг?\b\.?)"), " "),  # "2023 г." is a year.
    (re.compile(r"[(\[\]);\n]| [-–—] "), BREAK),
)
_TOKEN = re.compile(r"(?i)(?:k?m|к?м|mi)[23]|co2|ch4|n2o|[^\W\d_]+|\d+|[%±/,:=]")


@dataclass(frozen=True)
class Unit:
    """A unit of a ``kind`` such as "area" or "mass/area/year", with its size in base units.

    ``species`` is what a mass is of, such as "ch4", "ch4 c", "c" or "co2e".
    """

    kind: str
    size: float
    species: str | None = None
    text: str = field(default="", compare=False)

    def scale_to(self, target: "Unit") -> float | None:
        """Return 1 of this unit in the target; None if the two measure different things.

        >>> parse_unit("тыс. га").scale_to(parse_unit("km²"))
        10.0
        >>> parse_unit("Mg C ha-1 a-1").scale_to(parse_unit("kg CH4/ha/yr"))
        1333.33333333333
        """
        if self.kind == MULTIPLE:
            return self.size
        masses = _mass_ratio(self.species, target.species)
        if self.kind != target.kind or masses is None:
            return None
        return tidy(self.size / target.size * masses)

    def yearly(self) -> "Unit":
        """Return a mass that states no time as one per year, and any other unit as it is."""
        is_untimed = self.kind.startswith(MASS) and not self.kind.endswith(_TIMES)
        return replace(self, kind=f"{self.kind}/year") if is_untimed else self

    def times(self, other: "Unit") -> "Unit":
        """Return the unit times a multiple, such as "thousand"."""
        return replace(self, size=self.size * other.size, text=f"{other.text} {self.text}")


def tidy(value: float) -> float:
    """Remove the noise of binary fractions, so that 1.734 kha is 1734 ha exactly."""
    return float(f"{value:.15g}")


def _mass_ratio(stated: str | None, wanted: str | None) -> float | None:
    if stated is None or wanted is None or stated == wanted:
        return 1
    gas = "co2" if wanted == CO2_EQUIVALENT else wanted.split()[0]
    if gas not in _GASES:
        return None
    element, ratio = _GASES[gas]
    in_gas = {gas: 1, f"{gas} {element}": ratio, element: ratio}
    return in_gas[stated] / in_gas.get(wanted, 1) if stated in in_gas else None


class Mention(NamedTuple):
    """A unit, and the tokens that it takes up."""

    unit: Unit
    start: int
    end: int


class Scanned(NamedTuple):
    """A text's tokens as they were typed and in plain form, and the units among them."""

    typed: Words
    tokens: Words
    mentions: tuple[Mention, ...]

    @property
    def words(self) -> Words:
        """The words that are part of no unit."""
        taken = {at for each in self.mentions for at in range(each.start, each.end)}
        left = (token for at, token in enumerate(self.tokens) if at not in taken)
        return tuple(token for token in left if token not in (BREAK, COLON, PER, "="))

    @property
    def unit(self) -> Unit | None:
        """The one unit of the text, with any "thousands" that stands apart from it."""
        units = list(dict.fromkeys(each.unit for each in self.mentions))
        multiples = [unit for unit in units if unit.kind == MULTIPLE]
        if len(units) == 2 and len(multiples) == 1:
            return units[units[0] is multiples[0]].times(multiples[0])
        return units[0] if len(units) == 1 else None


@lru_cache(maxsize=4096)
def scan(text: str) -> Scanned:
    """Split a text into tokens, and find the units among them."""
    text = text[:500]
    for pattern, replacement in _BEFORE_NORMAL_FORM:
        text = pattern.sub(replacement, text)
    text = unicodedata.normalize("NFKC", text)
    for pattern, replacement in _SPELLINGS:
        text = pattern.sub(replacement, text)
    typed = tuple(_TOKEN.findall(text))
    tokens = tuple(map(plain, typed))
    return Scanned(typed, tokens, tuple(_Scanner(typed, tokens).mentions()))


def parse_unit(text: str) -> Unit | None:
    """Return the unit that a text is, or None if it holds anything else.

    >>> parse_unit("1,000 acres").size, parse_unit("g CH₄-C m⁻² d⁻¹").kind, parse_unit("dunam")
    (404.68564224, 'mass/area/day', None)
    """
    scanned = scan(text)
    is_alone = all(phrases("marks", "unit_follows").has(word) for word in scanned.words)
    return scanned.unit if is_alone else None


@lru_cache(maxsize=1024)
def unit_of_name(name: str) -> Unit | None:
    """Return the unit that a column's name ends in, as ``area_ha`` and ``ch4_kg_ha_yr`` do."""
    scanned = scan(name)
    if not scanned.mentions or scanned.mentions[-1].end < len(scanned.tokens):
        return None
    unit = scanned.mentions[-1].unit
    gas = next((word for word in scanned.words if word in _GASES), None)
    return replace(unit, species=unit.species or gas) if unit.kind.startswith(MASS) else unit


@dataclass
class _Scanner:
    typed: Words
    tokens: Words
    at: int = 0

    def mentions(self) -> Iterator[Mention]:
        while (start := self.at) < len(self.tokens):
            if unit := self._unit():
                text = " ".join(self.typed[start : self.at]).replace(" / ", "/")
                yield Mention(replace(unit, text=text), start, self.at)
            else:
                self.at = start + 1

    def _take(self, *kinds: str) -> Unit | None:
        """Take the longest name of a unit of these kinds that stands here."""
        names = [name for name, (kind, _) in _SIZES.items() if kind in kinds]
        if not phrases("units", *names).length_at(self.tokens, self.at):
            return None
        lengths = {name: phrases("units", name).length_at(self.tokens, self.at) for name in names}
        name = max(names, key=lengths.__getitem__)
        self.at += lengths[name]
        return Unit(*_SIZES[name])

    def _skip(self, *tokens: str, words: str | None = None) -> bool:
        length = phrases("units", words).length_at(self.tokens, self.at) if words else 0
        length = length or self._next in tokens
        self.at += length
        return bool(length)

    @property
    def _next(self) -> str:
        return self.tokens[self.at] if self.at < len(self.tokens) else ""

    def _multiple(self) -> Unit | None:
        size = _NUMERALS.get(self._next)
        self.at += bool(size)
        return Unit(MULTIPLE, size) if size else self._take(MULTIPLE)

    def _unit(self) -> Unit | None:
        multiple, after_multiple = self._multiple(), self.at
        if multiple:
            self._skip("of")
        spelling = self.typed[self.at] if self._next else ""
        unit = self._take(AREA, MASS, "length", "volume", SHARE)
        if unit is None:
            self.at = after_multiple
            return multiple
        unit = self._divided(unit, spelling)
        return unit.times(multiple) if unit and multiple else unit

    def _divided(self, unit: Unit, spelling: str) -> Unit | None:
        """Take the species and the divisors that follow a mass or a volume, in any order."""
        divisors: dict[str, float] = {}
        species = None
        while unit.kind in _DIVISORS:
            start = self.at
            while self._skip(BREAK, PER, words="per"):
                pass
            if unit.kind == MASS and not species and (species := self._species()):
                continue
            divisor = self._take(*(kind for kind in _DIVISORS[unit.kind] if kind not in divisors))
            if divisor is None:
                self.at = start
                break
            divisors[divisor.kind] = divisor.size
            self._skip("1")
        kind, size = unit.kind, _size_by_case(unit.size, spelling, divisors)
        if size is None:
            return None
        for name in filter(divisors.__contains__, _DIVISORS.get(unit.kind, ())):
            kind, size = f"{kind}/{name}", size / divisors[name]
        return Unit(kind, size, species)

    def _species(self) -> str | None:
        first = self._next
        if first not in (*_GASES, *_ELEMENTS):
            return None
        self.at += 1
        if first == "co2" and self._skip(words="equivalent"):
            return CO2_EQUIVALENT
        if first in _GASES and _ELEMENTS.get(self._next) == _GASES[first][0]:
            self.at += 1
            return f"{first} {_GASES[first][0]}"
        if first in _ELEMENTS and _GASES.get(gas := self._next, " ")[0] == _ELEMENTS[first]:
            self.at += 1
            return f"{gas} {_ELEMENTS[first]}"
        return _ELEMENTS.get(first, first)


def _size_by_case(size: float, spelling: str, divisors: dict[str, float]) -> float | None:
    """Tell Mg from mg, which goes with square metres or litres. "MT" is ambiguous: None."""
    if plain(spelling) in ("mg", "мг"):
        is_milli = divisors.get(AREA, 1) < 1 or "volume" in divisors
        return size if is_milli else 1 if spelling[0].isupper() else None
    return None if plain(spelling) in ("mt", "мт") and not spelling.istitle() else size
