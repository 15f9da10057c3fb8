"""Draw line plots as inline SVG, which needs no script and no style sheet."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from markupsafe import Markup

Point = tuple[float, float]

COLOURS = ("#14566b", "#c2571a", "#4d8a31", "#7b4b9e", "#a8860b", "#b03060", "#2a8fbd", "#6b4a2f")
GREY = "#55626a"
_WIDTH = 520
_LEFT, _RIGHT, _TOP, _BOTTOM = 50, 20, 10, 42
_LINE = 17
_CHARACTER = 8


class PlotLine(NamedTuple):
    """A line through some points. Two that are over ``longest_gap`` apart are not joined."""

    label: str
    points: Sequence[Point]
    colour: str = COLOURS[0]
    is_dashed: bool = False
    has_dots: bool = False
    longest_gap: float = math.inf


class Band(NamedTuple):
    """A shaded range between a low and a high line."""

    label: str
    low: Sequence[Point]
    high: Sequence[Point]


class Scale(NamedTuple):
    """An axis, given by its ticks."""

    ticks: list[float]

    @classmethod
    def around(cls, values: Iterable[float], least_step: float = 0) -> "Scale":
        """Return a scale of round values that spans some data.

        >>> Scale.around([-3, 42]).ticks
        [-10, 0, 10, 20, 30, 40, 50]
        """
        ordered = sorted(values)
        low, high = ordered[0], ordered[-1]
        rough = max((high - low) / 6, least_step) or 1
        power = 10 ** math.floor(math.log10(rough))
        step = next(power * each for each in (1, 2, 5, 10) if power * each >= rough)
        first = math.floor(low / step)
        last = max(math.ceil(high / step), first + 1)
        return cls([index * step for index in range(first, last + 1)])

    def share(self, value: float) -> float:
        """Return a value's place on the axis, from 0 to 1."""
        return (value - self.ticks[0]) / (self.ticks[-1] - self.ticks[0])


def plain_number(value: float) -> str:
    """Format a tick's number, with a true minus sign."""
    return f"{value:g}".replace("-", "\u2212")


@dataclass(frozen=True)
class Plot:
    """A line plot whose vertical axis holds zero. ``marks`` label places on the other axis."""

    title: str
    x_label: str
    x_scale: Scale
    lines: Sequence[PlotLine]
    band: Band | None = None
    marks: Sequence[tuple[float, str]] = ()
    grows_downward: bool = False
    height: int = 220
    number: Callable[[float], str] = plain_number

    def svg(self) -> Markup:
        """Return the plot as an SVG element."""
        edges = [*self.band.low, *self.band.high] if self.band else []
        points = [*edges, *(point for line in self.lines for point in line.points)]
        canvas = _Canvas(self, Scale.around([0, *(y for _, y in points)]))
        legend, bottom = canvas.legend()
        shapes = [*canvas.axes(), *canvas.data(), *legend]
        return Markup(
            '<svg class="plot" role="img" aria-label="{}" viewBox="0 0 {} {}" font-size="13" '
            'fill="{}">{}</svg>'
        ).format(self.title, _WIDTH, bottom, GREY, Markup().join(shapes))


@dataclass(frozen=True)
class _Canvas:
    plot: Plot
    y_scale: Scale

    def x(self, value: float) -> float:
        return round(_LEFT + self.plot.x_scale.share(value) * (_WIDTH - _LEFT - _RIGHT), 1)

    def y(self, value: float) -> float:
        share = self.y_scale.share(value)
        return round(
            _TOP + self.plot.height * (share if self.plot.grows_downward else 1 - share), 1
        )

    def axes(self) -> Iterable[Markup]:
        plot, floor = self.plot, _TOP + self.plot.height
        for tick in self.y_scale.ticks:
            across = f"M{_LEFT} {self.y(tick)}H{_WIDTH - _RIGHT}"
            yield _stroke(across, "#e3e8ea" if tick else GREY, 1)
            yield _text(_LEFT - 6, self.y(tick) + 4, plot.number(tick), "end")
        for tick in plot.x_scale.ticks:
            yield _stroke(f"M{self.x(tick)} {floor}v4", GREY, 1)
            yield _text(self.x(tick), floor + _LINE, f"{tick:g}", "middle")
        yield _text((_LEFT + _WIDTH - _RIGHT) / 2, floor + 2 * _LINE, plot.x_label, "middle")

    def data(self) -> Iterable[Markup]:
        if band := self.plot.band:
            yield _shade(self._path([*band.low, *reversed(band.high)], math.inf))
        for place, label in self.plot.marks:
            x = self.x(place)
            yield _stroke(f"M{x} {_TOP}v{self.plot.height}", GREY, 1, is_dashed=True)
            is_right = x > _WIDTH / 2
            yield _text(
                x + (-5 if is_right else 5), _TOP + 14, label, "end" if is_right else "start"
            )
        for line in self.plot.lines:
            path = self._path(line.points, line.longest_gap)
            yield _stroke(path, line.colour, 1.3 if line.has_dots else 2, line.is_dashed)
            if line.has_dots:
                dots = "".join(f"M{self.x(x)} {self.y(y)}h0" for x, y in line.points)
                yield _stroke(dots, line.colour, 5)

    def legend(self) -> tuple[list[Markup], int]:
        """Return the legend's shapes, and the height at which the picture ends."""
        shapes, x, y = [], _LEFT, _TOP + self.plot.height + _BOTTOM + 10
        entries: list[PlotLine | Band | None] = [*self.plot.lines, self.plot.band]
        for entry in entries:
            if entry is None or not entry.label:
                continue
            width = 46 + _CHARACTER * len(entry.label)
            if x > _LEFT and x + width > _WIDTH:
                x, y = _LEFT, y + _LINE
            if isinstance(entry, Band):
                shapes.append(_shade(f"M{x} {y - 10}h18v11h-18"))
            else:
                shapes.append(_stroke(f"M{x} {y - 4}h18", entry.colour, 2, entry.is_dashed))
            shapes.append(_text(x + 24, y, entry.label, "start"))
            x += width
        return shapes, y + 8 if shapes else y - 10

    def _path(self, points: Sequence[Point], longest_gap: float) -> str:
        joined = [i > 0 and x - points[i - 1][0] <= longest_gap for i, (x, _) in enumerate(points)]
        return "".join(
            f"{'L' if is_joined else 'M'}{self.x(x)} {self.y(y)}"
            for is_joined, (x, y) in zip(joined, points, strict=True)
        )


def _stroke(path: str, colour: str, width: float, is_dashed: bool = False) -> Markup:
    dashes = Markup(' stroke-dasharray="4 5"' if is_dashed else "")
    return Markup(
        '<path d="{}" fill="none" stroke="{}" stroke-width="{}" stroke-linecap="round"{}/>'
    ).format(path, colour, width, dashes)


def _shade(path: str) -> Markup:
    return Markup('<path d="{}Z" fill="{}" fill-opacity=".14"/>').format(path, COLOURS[0])


def _text(x: float, y: float, text: str, anchor: str) -> Markup:
    return Markup('<text x="{:g}" y="{:g}" text-anchor="{}">{}</text>').format(x, y, anchor, text)
