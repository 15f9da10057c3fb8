"""The report's bars, as inline SVG.

They are placed in percent and hold no text, so they fit any width.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from markupsafe import Markup

from peatwatch.domain.legend import MapClass
from peatwatch.runs.records.accounts import Amounts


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

    def _span(self, first: float, last: float, kind: str) -> str:
        left, right = sorted(map(self.percent, (first, last)))
        return _rect("class", kind, left, right - left)

    def _svg(self, style: str, shapes: str) -> Markup:
        zero = f'<line x1="{self.percent(0)}%" x2="{self.percent(0)}%" y1="-25%" y2="125%"/>'
        return Markup(f'<svg class="{style}" aria-hidden="true">{shapes}{zero}</svg>')

    def bar(self, value: float) -> Markup:
        """Draw a bar from zero to a value."""
        return self._svg("bar", self._span(0, value, "up" if value > 0 else "down"))

    def interval(self, value: float, low: float, high: float) -> Markup:
        """Draw an estimate as a dot on its confidence interval."""
        dot = f'<circle cx="{self.percent(value)}%" cy="50%" r="5"/>'
        return self._svg("interval", f"{self._span(low, high, 'range')}{dot}")


def _rect(attribute: str, value: str, start: float, width: float) -> Markup:
    rect = Markup('<rect {}="{}" x="{:.4g}%" width="{:.4g}%" height="100%"/>')
    return rect.format(attribute, value, start, width)
