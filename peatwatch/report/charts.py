"""The report's charts, as inline SVG.

The bars are placed in percent and hold no text, so they fit any width.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

from markupsafe import Markup

from peatwatch.domain.legend import MapClass
from peatwatch.report.wording import Wording
from peatwatch.runs.records.accounts import Amounts

_MEASURES = ("water", "ndvi", "ndmi", "swir1")
_WIDTH, _LEFT, _GAP, _TOP, _STRIP, _BETWEEN = 1040, 46, 14, 40, 60, 26
_FLOOR = _TOP + len(_MEASURES) * (_STRIP + _BETWEEN) - _BETWEEN
_MARGIN = timedelta(8)


def stacked_bar(hectares: Mapping[str, float], order: Sequence[MapClass], label: str) -> Markup:
    """Draw each class's share of the area, in the class's colour."""
    whole, start, rects = sum(hectares.values()), 0.0, []
    for cover in order:
        if area_ha := hectares.get(cover.name):
            rects.append(_rect("fill", cover.colour, start, 100 * area_ha / whole))
            start += 100 * area_ha / whole
    svg = Markup('<svg class="stack" role="img" aria-label="{}">{}</svg>')
    return svg.format(label, Markup().join(rects))


def radii(figures: Sequence[Amounts | None]) -> list[float]:
    """Return each site's radius in pixels, which grows with the square root of its rewetted area.

    >>> radii([{"rewetted_ha": 100}, {"rewetted_ha": 25}, {"rewetted_ha": -4}, None])
    [9.0, 6.0, 3.0, 3.0]
    """
    hectares = [max(figure["rewetted_ha"], 0) if figure else 0 for figure in figures]
    largest = max(hectares) or 1
    return [round(3 + 6 * math.sqrt(area_ha / largest), 1) for area_ha in hectares]


@dataclass(frozen=True)
class Axis:
    """A horizontal scale that holds zero. Reductions go left and increases right."""

    low: float
    high: float

    @classmethod
    def around(cls, values: Iterable[float]) -> "Axis":
        """Return the axis that holds zero and some values, with a margin."""
        ends = [0.0, *values]
        margin = 0.03 * (max(ends) - min(ends)) or 1
        return cls(min(ends) - margin, max(ends) + margin)

    def percent(self, value: float) -> float:
        """Return where a value lies, in percent of the width.

        >>> Axis(-30, 10).percent(0)
        75.0
        """
        return round(100 * (value - self.low) / (self.high - self.low), 2)

    def _span(self, first: float, last: float) -> str:
        left, right = sorted(map(self.percent, (first, last)))
        return _rect("class", "up" if max(first, last) > 0 else "down", left, right - left)

    def _svg(self, style: str, shapes: str) -> Markup:
        zero = f'<line x1="{self.percent(0)}%" x2="{self.percent(0)}%" y1="-25%" y2="125%"/>'
        return Markup(f'<svg class="{style}" aria-hidden="true">{shapes}{zero}</svg>')

    def bar(self, value: float) -> Markup:
        """Draw a bar from zero to a value."""
        return self._svg("bar", self._span(0, value))

    def interval(self, value: float, low: float, high: float) -> Markup:
        """Draw an estimate as a dot on its confidence interval, which changes colour at zero."""
        below = self._span(low, min(high, 0)) if low < 0 else ""
        above = self._span(max(low, 0), high) if high > 0 else ""
        dot = f'<circle cx="{self.percent(value)}%" cy="50%" r="6"/>'
        return self._svg("interval", f"{below}{above}{dot}")


class HistoryDate(NamedTuple):
    """One observation of a site. ``water`` is in percent of the clear ground."""

    year: int
    date: date
    water: float
    ndvi: float
    ndmi: float
    swir1: float


@dataclass(frozen=True)
class HistoryChart:
    """A site's open water, NDVI, NDMI and SWIR1 by date, each in a strip.

    Only a year with observations has a panel. ``works`` is the year before which a line marks the
    works, with the line's label.
    """

    days: Sequence[HistoryDate]
    works: tuple[int, str] | None
    say: Wording
    has_tips: bool

    @cached_property
    def _years(self) -> list[int]:
        return sorted({day.year for day in self.days})

    @cached_property
    def _season(self) -> tuple[timedelta, timedelta]:
        """The part of the year that every panel shows, from the year's first day."""
        offsets = [day.date - date(day.year, 1, 1) for day in self.days]
        return min(offsets) - _MARGIN, max(offsets) + _MARGIN

    @property
    def _panel(self) -> float:
        return (_WIDTH - _LEFT + _GAP) / len(self._years) - _GAP

    def _left(self, year: int) -> float:
        return _LEFT + sum(each < year for each in self._years) * (self._panel + _GAP)

    def _x(self, year: int, day: date) -> float:
        first, last = self._season
        share = (day - date(year, 1, 1) - first) / (last - first)
        return round(self._left(year) + share * self._panel, 1)

    def svg(self) -> Markup:
        """Draw the chart."""
        shapes = [shape for year in self._years for shape in self._calendar(year)]
        for number, measure in enumerate(_MEASURES):
            shapes += self._strip(measure, _TOP + number * (_STRIP + _BETWEEN))
        shapes += [*self._works(), *(map(self._tip, self.days) if self.has_tips else ())]
        return Markup(
            '<svg class="history" role="img" aria-label="{}" viewBox="0 0 {} {}">{}</svg>'
        ).format(self.say("history.title"), _WIDTH, _FLOOR + 38, Markup().join(shapes))

    def _calendar(self, year: int) -> Iterator[Markup]:
        first, last = (date(year, 1, 1) + offset for offset in self._season)
        starts = (date(year + back, month, 1) for back in (-1, 0, 1) for month in range(1, 13))
        months = [start for start in starts if first <= start <= last]
        names = self.say("history.months").split()
        yield _path("grid", "".join(f"M{self._x(year, m)} {_TOP}V{_FLOOR + 4}" for m in months))
        for month in months if self._panel > 30 * len(months) else ():
            yield _text(self._x(year, month), _FLOOR + 17, names[month.month - 1], "middle")
        yield _text(self._left(year) + self._panel / 2, _FLOOR + 34, str(year), "middle year")

    def _strip(self, measure: str, top: int) -> Iterator[Markup]:
        days = [day for day in self.days if not math.isnan(getattr(day, measure))]
        low, high = _limits(
            [getattr(day, measure) for day in days], 5 if measure == "water" else 0.1
        )

        def place(day: HistoryDate) -> str:
            share = (high - getattr(day, measure)) / (high - low)
            return f"{self._x(day.year, day.date)} {top + share * _STRIP:.1f}"

        for y, value in ((top, high), (top + _STRIP, low)):
            across = "".join(
                f"M{self._left(year):.1f} {y}h{self._panel:.1f}" for year in self._years
            )
            yield _path("grid", across)
            yield _text(_LEFT - 6, y + 4, self.say.number(value, int(measure != "water")), "end")
        yield _text(_LEFT, top - 7, self.say(f"history.{measure}"), f"name {measure}-line")
        lines = ("M" + "L".join(map(place, own)) for _, own in groupby(days, lambda day: day.year))
        yield _path(f"line {measure}-line", "".join(lines))
        yield _path(f"dots {measure}-line", "".join(f"M{place(day)}h0" for day in days))

    def _works(self) -> Iterator[Markup]:
        if self.works:
            year, label = self.works
            x = round(min(max(self._left(year) - _GAP / 2, _LEFT), _WIDTH - 1), 1)
            yield _path("works", f"M{x} 2V{_FLOOR + 36}")
            is_right = x > 0.7 * _WIDTH
            yield _text(
                x + (-6 if is_right else 6), 13, label, "works end" if is_right else "works"
            )

    def _tip(self, day: HistoryDate) -> Markup:
        say = self.say
        values = {name: say.number(_known(getattr(day, name)), 2) for name in _MEASURES[1:]}
        tip = say("history.tip", date=str(day.date), water=say.number(day.water, 1), **values)
        return Markup(
            '<rect x="{:g}" y="{}" width="6" height="{}"><title>{}</title></rect>'
        ).format(self._x(day.year, day.date) - 3, _TOP, _FLOOR - _TOP, tip)


def _known(value: float) -> float | None:
    return None if math.isnan(value) else value


def _limits(values: Sequence[float], step: float) -> tuple[float, float]:
    """Return round limits at least two steps apart, so that noise does not fill a strip.

    >>> _limits([3.2, 41], 5), _limits([], 5)
    ((0, 45), (0, 10))
    """
    low = min(values, default=0) // step * step
    high = max(-(-max(values, default=0) // step) * step, low + 2 * step)
    return type(step)(low), type(step)(high)


def _rect(attribute: str, value: str, start: float, width: float) -> Markup:
    rect = Markup('<rect {}="{}" x="{:.4g}%" width="{:.4g}%" height="100%"/>')
    return rect.format(attribute, value, start, width)


def _path(kind: str, steps: str) -> Markup:
    return Markup('<path class="{}" d="{}"/>').format(kind, steps)


def _text(x: float, y: float, text: str, kind: str) -> Markup:
    return Markup('<text class="{}" x="{:.1f}" y="{:g}">{}</text>').format(kind, x, y, text)
