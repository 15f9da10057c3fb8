"""Warming over time as sentences, plots and rows, for ``account`` and for a run's report."""

import math
from collections.abc import Sequence
from typing import Literal

from peatwatch.files.charts import COLOURS, GREY, Band, Plot, PlotLine, Point, Scale
from peatwatch.messages import format_number, text
from peatwatch.runs.records.accounts import WarmingEffect, WarmingRecord

Quantity = Literal["temperature_k", "forcing_w_per_m2"]
QUANTITIES: tuple[Quantity, ...] = ("temperature_k", "forcing_w_per_m2")
COLUMNS = (
    "year",
    *(
        f"{part}_{quantity}"
        for quantity in QUANTITIES
        for part in ("drained", "rewetted", "change", "low_95", "high_95")
    ),
)
_SUPERSCRIPT = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def sentence(warming: WarmingRecord, language: str = "en") -> str:
    """Say when rewetting starts to cool, and how sure that is."""

    def say(key: str, **params: object) -> str:
        return text(f"warming.{key}", language, last=warming["last_year"], **params)

    years, (low, high) = warming["cooling_after_years"], warming["interval_95"]
    answer = say("never" if years is None else "after" if years else "at_once", years=years)
    span = "span_never" if low is None else "span_open" if high is None else "span"
    chance = warming["probability_never"]
    shown = "<1%" if chance < 0.01 else ">99%" if chance > 0.99 else f"{chance:.0%}"
    return f"{answer} {say(span, low=low, high=high)} {say('chance', chance=shown)}"


def rows(warming: WarmingRecord) -> list[list[float]]:
    """Return the curves as rows of ``COLUMNS``."""
    return [
        [point["year"], *(value for name in QUANTITIES for value in _values(point[name]))]
        for point in warming["curve"]
    ]


def plots(warming: WarmingRecord, language: str = "en") -> list[Plot]:
    """Return the plots of temperature and forcing, over enough years to show their turn."""
    turns = (warming["cooling_after_years"], warming["forcing_negative_after_years"])
    span = next(years for years in (100, 200, 500) if (turns[0] or 0) <= 0.8 * years or years > 200)
    pairs = zip(QUANTITIES, turns, strict=True)
    return [_plot(warming, quantity, turn, span, language) for quantity, turn in pairs]


def _plot(
    warming: WarmingRecord, quantity: Quantity, turn: float | None, span: int, language: str
) -> Plot:
    def say(key: str, **params: object) -> str:
        return text(f"warming.{key}", language, **params)

    shown = {p["year"]: _values(p[quantity]) for p in warming["curve"] if p["year"] <= span}
    largest = max(abs(value) for values in shown.values() for value in values) or 1
    exponent = 3 * math.floor(math.log10(largest) / 3)
    drained, rewetted, change, low, high = (_points(shown, i, 10.0**exponent) for i in range(5))
    return Plot(
        title=say(quantity, power=f"10{str(exponent).translate(_SUPERSCRIPT)}"),
        x_label=say("years"),
        x_scale=Scale.around([0, span]),
        lines=[
            PlotLine(say("drained"), drained, COLOURS[1], is_dashed=True),
            PlotLine(say("rewetted"), rewetted, GREY, is_dashed=True),
            PlotLine(say("change"), change),
        ],
        band=Band(say("band"), low, high),
        marks=[(turn, say("turn", years=turn))] if turn and turn <= span else [],
        number=lambda value: format_number(value, "g", language).replace("-", "\u2212"),
    )


def _values(effect: WarmingEffect) -> list[float]:
    return [effect["drained"], effect["rewetted"], effect["change"], *effect["interval_95"]]


def _points(by_year: dict[int, list[float]], index: int, unit: float) -> Sequence[Point]:
    return [(year, values[index] / unit) for year, values in by_year.items()]
