"""Stratified estimators of totals and ratios, with their 95% confidence intervals.

These are the estimators of Stehman (2014). Where the strata are the map's classes they equal
those of Olofsson et al. (2014). There is no finite population correction, which errs wide.
"""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

Z = 1.96
# A score bound replaces a normal one if it lies this many times as far out. For a rare event in one
# stratum that happens when the sample holds about three or fewer of them.
WIDENING_RATIO = 1.5

Floats = NDArray[np.float64]
_MOST_DISAGREEMENT = 0.375  # that of labels which are wrong one time in four


class Estimate(NamedTuple):
    """A figure with its standard error and its 95% confidence interval.

    It ``is_widened`` where an end of the interval lies beyond 1.96 standard errors.
    """

    value: float
    standard_error: float
    low: float
    high: float
    is_widened: bool

    def plus(self, amount: float) -> "Estimate":
        """Return the figure with a fixed amount added."""
        return self._replace(
            value=self.value + amount, low=self.low + amount, high=self.high + amount
        )


@dataclass(frozen=True, eq=False)
class Stratified:
    """A stratified random sample: the strata's ``areas``, and each point's index into them.

    Points with the same ``plot``, numbered from 0, are a cluster within one stratum, and count as
    their mean. Every stratum needs two points or plots.

    >>> sample = Stratified(np.array([90.0, 10.0]), np.array([0, 0, 0, 1, 1]))
    >>> [round(figure) for figure in sample.total([0, 0, 1, 1, 1])[:2]]
    [40, 30]
    """

    areas: Floats
    stratum: NDArray[np.intp]
    plot: NDArray[np.intp] | None = None

    @cached_property
    def _plot(self) -> NDArray[np.intp]:
        return np.arange(len(self.stratum)) if self.plot is None else self.plot

    @cached_property
    def _plot_stratum(self) -> NDArray[np.intp]:
        return self.stratum[np.unique(self._plot, return_index=True)[1]]

    @cached_property
    def points(self) -> NDArray[np.intp]:
        """The number of independent points in each stratum: a plot counts as one."""
        counts = np.bincount(self._plot_stratum, minlength=len(self.areas))
        if counts.min() < 2:
            raise ValueError("a stratum has fewer than two points")
        return counts

    @cached_property
    def weights(self) -> Floats:
        """The area that each point stands for."""
        return (self.areas / self.points)[self.stratum] / np.bincount(self._plot)[self._plot]

    def means(self, values: ArrayLike) -> Floats:
        """Return the mean of a variable in each stratum."""
        return self._stratum_means(self._plot_means(values))

    def _plot_means(self, values: ArrayLike) -> Floats:
        return np.bincount(self._plot, np.asarray(values, float)) / np.bincount(self._plot)

    def _stratum_means(self, of_plots: Floats) -> Floats:
        return np.bincount(self._plot_stratum, of_plots, len(self.areas)) / self.points

    def covariance(self, first: ArrayLike, second: ArrayLike) -> float:
        """Return the covariance of two estimated totals: the sum of A² s_xy / n (Stehman 2014)."""
        x, y = (self._plot_means(v) - self.means(v)[self._plot_stratum] for v in (first, second))
        return float(self.areas**2 @ (self._stratum_means(x * y) / (self.points - 1)))

    def sums_of_squares(self, values: Floats, group: NDArray[np.intp], groups: int) -> Floats:
        """Return for each group of points the sum over plots of their weighted values, squared."""
        parts, part = np.unique(self._plot * groups + group, return_inverse=True)
        return np.asarray(
            np.bincount(parts % groups, np.bincount(part, self.weights * values) ** 2, groups),
            float,
        )

    def total(self, values: ArrayLike, *, signed: bool = False) -> Estimate:
        """Estimate the area where a variable is 1: the sum of A times its mean (Stehman 2014).

        If ``signed``, the area where it is -1 is taken off.
        """
        values = np.asarray(values, float)
        whole, value = float(self.areas.sum()), float(self.areas @ self.means(values))
        error, parts = math.sqrt(self.covariance(values, values)), self._parts(values, signed)
        may_widen = _most_margin(*parts) > WIDENING_RATIO * Z * error
        score = score_interval(*parts) if may_widen else (value, value)
        return _with_interval(value, error, score, (-whole * signed, whole))

    def ratio(
        self, part: ArrayLike, whole: ArrayLike, *, anywhere: bool = False
    ) -> Estimate | None:
        """Estimate the share of an area that lies in a part of it, as a ratio (Stehman 2014).

        The user's and producer's accuracy are such ratios. With ``anywhere``, the rest of the whole
        may lie unsampled in any stratum, as omissions do. Returns None if no point is in the whole.
        """
        y, x = np.asarray(part, float), np.asarray(whole, float)
        if not x.any():
            return None
        part_area, whole_area = (float(self.areas @ self.means(values)) for values in (y, x))
        value = part_area / whole_area
        error = math.sqrt(self.covariance(y - value * x, y - value * x)) / whole_area
        weights = np.bincount(self._plot, self.weights * x)
        size = weights.sum() ** 2 / (weights @ weights)  # Kish's effective number of points
        if 0 < y.sum() < x.sum() and error:
            size = min(size, value * (1 - value) / error**2)
        low, high = wilson(value, size)
        if anywhere:
            low = min(low, part_area / (part_area + score_interval(*self._parts(x - y, False))[1]))
        return _with_interval(value, error, (low, high), (0, 1))

    def _parts(self, values: Floats, signed: bool) -> tuple[Floats, Floats, NDArray]:
        """Return the weights, shares and points of a total, as `score_interval` takes them.

        Gains and losses are taken as independent, as they nearly are when either is rare.
        """
        signs = (1, -1) if signed else (1,)
        return (
            np.concatenate([sign * self.areas for sign in signs]),
            np.concatenate([self.means(values == sign) for sign in signs]),
            np.tile(self.points, len(signs)),
        )


def _with_interval(
    value: float, error: float, score: tuple[float, float], limits: tuple[float, float]
) -> Estimate:
    normal = Z * error
    margins = (value - score[0], score[1] - value)
    slack = 1e-9 * limits[1]
    down, up = (
        margin if margin > WIDENING_RATIO * normal + slack else normal for margin in margins
    )
    low, high = max(value - down, limits[0]), min(value + up, limits[1])
    return Estimate(value, error, float(low), float(high), bool(max(down, up) > normal))


def wilson(share: float, points: float) -> tuple[float, float]:
    """Return Wilson's score interval of one proportion.

    >>> [round(bound, 4) for bound in wilson(0, 50)]
    [0.0, 0.0714]
    """
    pull = Z**2 / points
    centre, half = share + pull / 2, math.sqrt(pull * max(share * (1 - share), 0) + pull**2 / 4)
    return max((centre - half) / (1 + pull), 0.0), min((centre + half) / (1 + pull), 1.0)


def score_interval(weights: Floats, shares: Floats, points: NDArray) -> tuple[float, float]:
    """Return Wilson's score interval for a weighted sum of independent proportions.

    It holds each sum that lies within 1.96 standard errors of the estimate, the error being that
    of the likeliest proportions with that sum. So it allows for what no point happened to hit.
    """
    value = float(weights @ shares)
    return value - _upper_margin(-weights, shares, points), value + _upper_margin(
        weights, shares, points
    )


def _most_margin(weights: Floats, shares: Floats, points: NDArray) -> float:
    """Bound the margin quickly: a move of d adds at most d times a weight to the variance."""
    half_step = Z**2 * float((np.abs(weights) / points).max()) / 2
    return half_step + math.sqrt(
        half_step**2 + Z**2 * weights**2 @ (shares * (1 - shares) / points)
    )


def _upper_margin(weights: Floats, shares: Floats, points: NDArray) -> float:
    """Return how far up the interval goes. The score is Lagrange's multiplier times the rise."""
    from scipy.optimize import brentq

    if not (weights @ ((weights > 0) - shares)) > 0:
        return 0.0

    def rise(log_multiplier: float) -> float:
        pull = math.exp(log_multiplier) * weights / points
        root = np.sqrt(np.maximum((1 - pull) ** 2 + 4 * pull * shares, 0))
        # Two forms of one root of a quadratic, each where it loses no digits.
        is_weak = pull < 1
        above = np.where(is_weak, 2 * shares, root + pull - 1)
        return float(weights @ (above / np.where(is_weak, root + 1 - pull, 2 * pull) - shares))

    start = -math.log(np.abs(weights).sum())
    found = brentq(lambda log: math.exp(log) * rise(log) - Z**2, start, start + 40, xtol=1e-12)
    return rise(found)


class Bias(NamedTuple):
    """The hectares by which label errors are expected to have raised a total."""

    area_ha: float
    standard_error_ha: float


def label_bias(
    pairs: Iterable[tuple[str, str]], labelled_ha: Mapping[str, float], counted: Collection[str]
) -> Bias:
    """Return the bias of the ``counted`` classes' area, if labels confuse classes both ways alike.

    Labels that swap two classes with the chance e disagree with the chance 2 e (1 - e), and move e
    of the difference between their areas from the larger to the smaller. ``labelled_ha`` has each
    class's hectares by the labels, or for a change their net change.

    >>> pairs = [("grass", "reed")] * 18 + [("grass", "grass")] * 82  # e = 0.1
    >>> round(label_bias(pairs, {"grass": 140, "reed": 60}, ["reed"]).area_ha, 6)
    10.0
    """
    counts = Counter(frozenset(pair) for pair in pairs)
    area_ha = variance = 0.0
    for inside in counted:
        for other in labelled_ha:
            if other in counted or not (differing := counts[frozenset((inside, other))]):
                continue
            repeated = differing + counts[frozenset([inside])] + counts[frozenset([other])]
            attenuation = math.sqrt(
                1 - 2 * min(differing / repeated, _MOST_DISAGREEMENT)
            )  # 1 - 2 e
            moved_ha = (
                (1 - attenuation) / 2 * (labelled_ha[other] - labelled_ha[inside]) / attenuation
            )
            area_ha += moved_ha
            variance += moved_ha**2 / differing
    return Bias(area_ha, math.sqrt(variance))


def widened(total: Estimate, down_ha: float, up_ha: float, limits: tuple[float, float]) -> Estimate:
    """Return the estimate with further margins added to its interval, in quadrature.

    >>> widened(Estimate(10, 1.5, 7, 13, False), 0, 4, (0, 100))[2:]
    (7.0, 15.0, True)
    """
    if not (down_ha or up_ha):
        return total
    low = total.value - math.hypot(total.value - total.low, down_ha)
    high = total.value + math.hypot(total.high - total.value, up_ha)
    return total._replace(low=max(low, limits[0]), high=min(high, limits[1]), is_widened=True)


def allowing_for(bias: Bias, total: Estimate, limits: tuple[float, float]) -> Estimate:
    """Return the estimate with its interval widened to hold the one that is corrected for bias."""
    if not bias.standard_error_ha:
        return total
    centre, margin = total.value - bias.area_ha, Z * bias.standard_error_ha
    low = min(total.low, centre - math.hypot(total.value - total.low, margin))
    high = max(total.high, centre + math.hypot(total.high - total.value, margin))
    return total._replace(low=max(low, limits[0]), high=min(high, limits[1]), is_widened=True)
