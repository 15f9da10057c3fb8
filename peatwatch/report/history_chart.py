"""The plot of a site's open water, greenness and wetness on each date, as inline SVG."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import groupby
from typing import NamedTuple

from markupsafe import Markup, escape

from peatwatch.runs.wording import Wording

_COLOURS = {"water": "#332288", "ndvi": "#3f7527", "ndmi": "#1f7aa6", "swir1": "#aa4411"}
_WIDTH, _LEFT, _GAP, _TOP, _STRIP, _BETWEEN = 1040, 46, 14, 40, 56, 32
_TOPS = {measure: _TOP + n * (_STRIP + _BETWEEN) for n, measure in enumerate(_COLOURS)}
_FLOOR = max(_TOPS.values()) + _STRIP
_MARGIN_DAYS = 15


class HistoryDate(NamedTuple):
    """One observation of a site. ``water`` is in percent."""

    year: int
    date: date
    water: float
    ndvi: float
    ndmi: float
    swir1: float

    @property
    def day(self) -> int:
        """The days since its year began."""
        return (self.date - date(self.year, 1, 1)).days


@dataclass(frozen=True)
class Calendar:
    """What lies behind the lines: a panel for each year, and a strip for each measure.

    Every panel shows the days from ``first`` to ``last``. ``works`` is the year before which a
    line marks the works, with the line's label.
    """

    years: tuple[int, ...]
    first: int
    last: int
    works: tuple[int, str] | None

    @property
    def _panel(self) -> float:
        return (_WIDTH - _LEFT + _GAP) / len(self.years) - _GAP

    def _left(self, year: int) -> float:
        return _LEFT + sum(each < year for each in self.years) * (self._panel + _GAP)

    def x(self, year: int, day: int) -> int:
        """Return the place of a day of a year."""
        return round(self._left(year) + (day - self.first) / (self.last - self.first) * self._panel)

    def shapes(self, say: Wording) -> Iterator[str]:
        """Yield the grid and the labels."""
        names = say("history.months").split()
        for year in self.years:
            days = {d: date(year, 1, 1) + timedelta(d) for d in range(self.first, self.last + 1)}
            months = {self.x(year, d): day.month for d, day in days.items() if day.day == 1}
            left, across = self._left(year), f"h{self._panel:.0f}"
            grid = [f"M{x} {_TOP}V{_FLOOR + 4}" for x in months]
            grid += [
                f"M{left:.0f} {top + y}{across}" for top in _TOPS.values() for y in (0, _STRIP)
            ]
            yield f'<path stroke="#e3e8ea" d="{"".join(grid)}"/>'
            for x, month in months.items() if self._panel > 30 * len(months) else ():
                yield _text(x, _FLOOR + 17, names[month - 1], 'text-anchor="middle"')
            style = 'text-anchor="middle" font-weight="700"'
            yield _text(left + self._panel / 2, _FLOOR + 34, str(year), style)
        for measure, top in _TOPS.items():
            style = f'fill="{_COLOURS[measure]}" font-weight="600"'
            yield _text(_LEFT, top - 7, say(f"history.{measure}"), style)
        if self.works:
            year, label = self.works
            x = round(min(max(self._left(year) - _GAP / 2, _LEFT), _WIDTH - 1))
            yield f'<path stroke="#c2571a" stroke-dasharray="4 5" d="M{x} 2V{_FLOOR + 36}"/>'
            shift, anchor = (-6, "end") if x > 0.7 * _WIDTH else (6, "start")
            yield _text(x + shift, 13, label, f'fill="#c2571a" text-anchor="{anchor}"')


class HistoryCharts:
    """The plots of one page. Sites with the same calendar share one drawing of it."""

    def __init__(self, say: Wording, has_tips: bool) -> None:
        self._say, self._has_tips = say, has_tips
        self._calendars: dict[Calendar, int] = {}

    def svg(self, days: Sequence[HistoryDate], works: tuple[int, str] | None) -> Markup:
        """Draw a site's observations. The page must also hold the `calendars`."""
        steps = [each.day // _MARGIN_DAYS for each in days]
        season = (min(steps) - 1) * _MARGIN_DAYS, (max(steps) + 2) * _MARGIN_DAYS
        calendar = Calendar(tuple(sorted({each.year for each in days})), *season, works)
        number = self._calendars.setdefault(calendar, len(self._calendars))
        placed = [(calendar.x(each.year, each.day), each) for each in days]
        shapes = [self._strip(measure, placed) for measure in _COLOURS]
        shapes += [self._tip(*each) for each in placed] if self._has_tips else []
        return Markup(
            f'<svg class="history" viewBox="0 0 {_WIDTH} {_FLOOR + 38}">'
            f'<use href="#calendar-{number}"/>{"".join(shapes)}</svg>'
        )

    def calendars(self) -> Iterator[Markup]:
        """Yield the drawings that the plots so far refer to."""
        for calendar, number in self._calendars.items():
            shapes = "".join(calendar.shapes(self._say))
            yield Markup(
                f'<g id="calendar-{number}" font-size="13" fill="#55626a" text-anchor="start">'
                f"{shapes}</g>"
            )

    def _strip(self, measure: str, placed: Sequence[tuple[int, HistoryDate]]) -> str:
        known = [(d.year, x, v) for x, d in placed if not math.isnan(v := getattr(d, measure))]
        step, decimals = (5, 0) if measure == "water" else (0.1, 1)
        low, high = _limits([value for *_, value in known], step)
        top, scale = _TOPS[measure], _STRIP / (high - low)
        years = [
            [f"{x} {top + (high - value) * scale:.0f}" for _, x, value in own]
            for _, own in groupby(known, lambda point: point[0])
        ]
        line = "".join(f"M{' '.join(points)}" for points in years)
        # A step of no length has round ends, and so draws a dot.
        dots = "".join(f"M{point}h0" for points in years for point in points)
        limits = {top: high, top + _STRIP: low}
        labels = "".join(
            f'<text x="{_LEFT - 6}" y="{y + 4}">{self._say.number(v, decimals)}</text>'
            for y, v in limits.items()
        )
        return f'<g stroke="{_COLOURS[measure]}"><path d="{line}"/><path d="{dots}"/></g>{labels}'

    def _tip(self, x: int, day: HistoryDate) -> str:
        say = self._say
        known = {k: None if math.isnan(v := getattr(day, k)) else v for k in _COLOURS}
        values = {k: say.number(v, 1 if k == "water" else 2) for k, v in known.items()}
        tip = escape(say("history.tip", date=str(day.date), **values))
        size = f'width="6" height="{_FLOOR - _TOP}"'
        return f'<rect x="{x - 3}" y="{_TOP}" {size}><title>{tip}</title></rect>'


def _limits(values: Sequence[float], step: float) -> tuple[float, float]:
    """Return round limits at least two steps apart, so that noise does not fill a strip.

    >>> _limits([3.2, 41], 5), _limits([], 5)
    ((0, 45), (0, 10))
    """
    low = min(values, default=0) // step * step
    high = max(-(-max(values, default=0) // step) * step, low + 2 * step)
    return type(step)(low), type(step)(high)


def _text(x: float, y: int, text: str, attributes: str) -> str:
    return f'<text x="{x:.0f}" y="{y}" {attributes}>{escape(text)}</text>'
