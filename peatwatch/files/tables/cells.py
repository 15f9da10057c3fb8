"""Parse names, numbers and dates as people type them."""

import datetime as dt
import math
import re
import unicodedata
from collections.abc import Iterable
from functools import cache, lru_cache

from peatwatch.files.tables.vocabulary import languages, plain

Cell = str | float | int | bool | dt.datetime | dt.date | dt.time | dt.timedelta | None

_SIGNS = str.maketrans("−–—‒", "----")
_SPACED_GROUP = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
_SIMPLE = re.compile(r"[0-9]{1,15}(\.([0-9]{1,2}|[0-9]{4,20}))?")
_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_TWO_READINGS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{2,3})*,\d{3}(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_ZERO_DECIMALS = re.compile(r"(\d+)[.,]0{1,2}")
_OTHER_MARK = {".": ",", ",": "."}
_RAISED_DIGIT = re.compile("[¹²³⁰⁴-⁹]")
_WITH_UNIT = re.compile(r"(.*?\d)\s*(%|(?![eE][+-]?\d)[^\W\d_²³¹].*)", re.S)
_NOTATION = re.compile(r"(?i)(NO|NE|NA|IE|C)( ?[,;/] ?(NO|NE|NA|IE|C))*")


class Formatted(float):
    """A number that its cell shows times ``factor``, with ``unit`` beside it."""

    __slots__ = ("factor", "unit")
    unit: str
    factor: float

    @classmethod
    def of(cls, value: float, unit: str, factor: float) -> "Formatted":
        """Return a value with the unit and the factor of its number format."""
        made = cls(value)
        made.unit, made.factor = unit, factor
        return made


class Unsaved(str):
    """A formula that has no saved value. Its text is the cell's address."""


def as_text(cell: Cell) -> str:
    """Return a cell as text, a whole number without decimals."""
    if isinstance(cell, str):
        return cell
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None else str(cell)


def is_number(cell: Cell) -> bool:
    """Tell whether a cell holds a number, stored as one or typed as text."""
    if isinstance(cell, str):
        return bool(number_readings(cell))
    return isinstance(cell, int | float) and not isinstance(cell, bool)


def split_unit(text: str) -> tuple[str, str]:
    """Split a text into a number and the words after it.

    >>> split_unit("1 250,5 тыс. га"), split_unit("1.2e3")
    (('1 250,5', 'тыс. га'), ('1.2e3', ''))
    """
    match = _WITH_UNIT.fullmatch(text) if len(text) < 100 else None
    return (match[1], match[2]) if match else (text, "")


def notation_keys(cell: Cell) -> set[str]:
    """Return the UNFCCC notation keys that a cell holds in place of a number.

    >>> sorted(notation_keys("NO, IE")), notation_keys("none")
    (['IE', 'NO'], set())
    """
    if not isinstance(cell, str) or not cell[0].isalpha() or not _NOTATION.fullmatch(cell):
        return set()
    return set(re.findall("[A-Z]+", cell.upper()))


@lru_cache(maxsize=4096)
def fold(name: str) -> str:
    """Return a name without its letter case, spacing and punctuation.

    >>> fold(" Площадь, ГА"), fold("Area (km²)")
    ('площадь_га', 'area_km2')
    """
    folded = unicodedata.normalize("NFKC", name).casefold().replace("ё", "е")
    return "_".join(re.findall(r"[^\W_]+", folded))


def same_name(name: str) -> str:
    """Return one spelling for names that differ only in case, spacing or Unicode form."""
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def number_readings(text: str) -> dict[str, float]:
    """Return the values that a text can mean, by decimal mark (``""`` if it shows none).

    >>> number_readings("1 234,5"), number_readings("1,234"), number_readings("12")
    ({',': 1234.5}, {',': 1.234, '.': 1234.0}, {'': 12.0})
    """
    if _SIMPLE.fullmatch(text):
        return {"." if "." in text else "": float(text)}
    if _RAISED_DIGIT.search(text):  # The normal form would make a footnote's mark a digit.
        return {}
    text = _SPACED_GROUP.sub("", unicodedata.normalize("NFKC", text).translate(_SIGNS))
    readings = {}
    if _PLAIN.fullmatch(text):
        mark = "," if "," in text else "." if "." in text else ""
        readings[mark] = float(text.replace(",", "."))
        if not _TWO_READINGS.fullmatch(text):
            return readings if math.isfinite(readings[mark]) else {}
    for mark, grouped in _GROUPED.items():
        if grouped.fullmatch(text):
            readings[mark] = float(text.replace(_OTHER_MARK[mark], "").replace(",", "."))
    return readings


def decimal_marks(cells: Iterable[Cell]) -> set[str]:
    """Return the decimal marks that these cells show beyond doubt."""
    texts = {cell for cell in cells if isinstance(cell, str) and ("," in cell or "." in cell)}
    readings = (number_readings(text) or number_readings(split_unit(text)[0]) for text in texts)
    return {mark for reading in readings if len(reading) == 1 for mark in reading if mark}


def groups_by_spaces(cell: Cell) -> bool:
    """Tell whether a number parts its thousands by spaces, so that no other mark does."""
    return isinstance(cell, str) and is_number(cell) and len(cell.split()) > 1


def without_zero_decimals(text: str) -> str:
    """Restore a whole code that a program saved as a fraction.

    >>> without_zero_decimals("2.0"), without_zero_decimals("2.5")
    ('2', '2.5')
    """
    match = _ZERO_DECIMALS.fullmatch(text)
    return match[1] if match else text


def parse_number(text: str) -> float:
    """Parse a number typed alone, as in an option. A point is always a decimal point.

    Raise a ValueError that says what is wrong and what to write.

    >>> parse_number("5 308,5")
    5308.5
    """
    readings = number_readings(text.strip())
    if len(readings) == 2 and "." not in text:
        raise ValueError(ambiguity(text, readings))
    if not readings:
        raise ValueError(f"{text!r} is not a number. Write one such as 1234.5")
    return next(iter(readings.values()))


def ambiguity(text: str, readings: dict[str, float]) -> str:
    """Return the message for a number that has two readings."""
    small, large = sorted(readings.values(), key=abs)
    return (
        f"{text!r} is ambiguous: it may mean {large:.0f} or {small:.3f}. "
        f"Write {large:.0f}, or {small:.4f} with a fourth decimal"
    )


_TIME = re.compile(r"[T ,]+\d{1,2}:\d{2}(:\d{2}([.,]\d+)?)? ?([AP]M)? ?(Z|UTC|[+-][\d:]+)?$", re.I)
_DATE_FILLERS = {"г", "года", "r", "st", "nd", "rd", "th", "of"}
_EXCEL_EPOCH = dt.date(1899, 12, 30)
_EXCEL_DAYS = range(25_569, 73_051)  # 1970 to 2099


def date_readings(text: str) -> dict[str, dt.date]:
    """Return the dates that a text can mean, under ``"day"`` or ``"month"`` first, or ``""``.

    >>> [str(date) for date in date_readings("01/02/2024").values()]
    ['2024-02-01', '2024-01-02']
    >>> date_readings("5 июня 2021 г.")
    {'': datetime.date(2021, 6, 5)}
    """
    text = _TIME.sub("", text)
    if re.fullmatch(r"\d{5}([.,]\d+)?", text) and int(text[:5]) in _EXCEL_DAYS:
        return {"": _EXCEL_EPOCH + dt.timedelta(int(text[:5]))}
    if re.fullmatch(r"1\d{12}|9\d{11}", text):  # Milliseconds since 1970, as web maps export.
        return {"": dt.date(1970, 1, 1) + dt.timedelta(milliseconds=int(text))}
    readings = {}
    for order, (year, month, day) in _date_orders(text).items():
        century = 0 if len(year) > 2 else 2000 if int(year) < 70 else 1900
        try:
            readings[order] = dt.date(int(year) + century, int(month), int(day))
        except (ValueError, OverflowError):
            continue
    return readings


def _date_orders(text: str) -> dict[str, tuple[str, str, str]]:
    if re.fullmatch(r"\d{8}(T?\d{4}(\d\d)?Z?)?", text):
        return {"": (text[:4], text[4:6], text[6:8])}
    parts = re.findall(r"\d+|[^\W\d_]+", plain(text))
    digits = [part for part in parts if part.isdecimal()]
    words = [part for part in parts if not part.isdecimal() and part not in _DATE_FILLERS]
    months = list(filter(None, map(_month, words)))
    if len(digits) == 2 and len(months) == 1:
        day, year = digits[::-1] if len(digits[0]) == 4 else digits
        return {"": (year, str(months[0]), day)}
    if len(digits) != 3 or words:
        return {}
    first, second, third = digits
    if len(first) == 4:
        return {"": (first, second, third)}
    if "." in text:
        return {"": (third, second, first)}
    return {"day": (third, second, first), "month": (third, first, second)}


@cache
def _month_names() -> dict[str, int]:
    return {
        name: month
        for language in reversed(languages())
        for month, names in enumerate(plain(language.months).split(","), 1)
        for name in names.split()
    }


@lru_cache(maxsize=256)
def _month(word: str) -> int | None:
    """Find a month by its longest known start, since Finnish "marraskuu" is not March."""
    starts = (word[:length] for length in range(min(len(word), 7), 2, -1))
    return next(filter(None, map(_month_names().get, starts)), None)
