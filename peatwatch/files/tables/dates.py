"""Settle the order of day, month and year in a column of dates."""

import datetime as dt
import re
from collections.abc import Sequence
from itertools import pairwise

from peatwatch.files.tables.cells import date_readings

_SHORT = re.compile(r"(\d\d)[-/.](\d\d?)[-/.](\d\d)(?![\d:])")
_STATED = {"day": r"dd\W?mm\W?yy", "month": r"mm\W?dd\W?yy", "year": r"(?<!y)yy\W?mm\W?dd"}


class DateColumn:
    """A column of dates, whose other cells and heading settle each one that is ambiguous.

    >>> DateColumn(["01/02/2024", "25/02/2024"], "Date").read("01/02/2024")
    datetime.date(2024, 2, 1)
    >>> DateColumn(["18/01/05"], "Date (yy/mm/dd)").read("18/01/05")
    datetime.date(2018, 1, 5)
    """

    def __init__(self, texts: Sequence[str], heading: str) -> None:
        self.heading = heading
        self.readings = {text: date_readings(text) for text in dict.fromkeys(texts)}
        self.stated = {name for name, form in _STATED.items() if re.search(form, heading, re.I)}
        shown = (readings for readings in self.readings.values() if len(readings) == 1)
        orders = {order for readings in shown for order in readings if order}
        self.orders = orders or self.stated - {"year"}
        self.may_start_with_year = not self.stated and self._may_start_with_year(texts)

    def read(self, text: str) -> dt.date:
        """Return the date in one of the cells. Raise a ValueError that names the remedy."""
        if (year_first := _year_first(text)) and "year" in self.stated:
            return year_first
        dates = self._year_last(text)
        if year_first and self.may_start_with_year:
            options = " or ".join(map(str, dict.fromkeys((*dates, year_first))))
            raise ValueError(
                f"{text!r} may be {options}, since the dates may start with the year. Write years "
                f"in four digits, or give the order in the heading: '{self.heading} (yy/mm/dd)', "
                "or (dd/mm/yy) or (mm/dd/yy)"
            )
        if not dates:
            raise ValueError(f"{text!r} is not a date. Write one such as 2024-06-30")
        if len(dates) > 1:
            raise ValueError(f"{text!r} is ambiguous. Write {dates[0]} or {dates[1]}")
        return dates[0]

    def _year_last(self, text: str) -> list[dt.date]:
        readings = self.readings[text]
        if len(readings) > 1 and len(self.orders) == 1:
            return [readings[order] for order in self.orders]
        return list(dict.fromkeys(readings.values()))

    def _may_start_with_year(self, texts: Sequence[str]) -> bool:
        """Tell whether the year may come first: all are past dates, and as well in order so."""
        short = [text for text in texts if _SHORT.match(text)]
        first = list(filter(None, map(_year_first, short)))
        if not first or len(first) < len(short) or max(first) > dt.date.today():
            return False
        last = [dates[0] for dates in map(self._year_last, short) if dates]
        return len(last) < len(short) or _reversals(first) <= _reversals(last)


def _year_first(text: str) -> dt.date | None:
    found = _SHORT.match(text)
    return date_readings(f"{found[3]}.{found[2]}.{found[1]}").get("") if found else None


def _reversals(dates: Sequence[dt.date]) -> int:
    """Count the steps against the direction in which the dates mostly run."""
    are_forward = [later > earlier for earlier, later in pairwise(dates) if later != earlier]
    return min(are_forward.count(True), are_forward.count(False))
