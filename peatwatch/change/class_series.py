"""Classes over the years: a pixel's class follows from its past as well as from this year.

The baseline is decoded with the years before it, as a hidden Markov model. Later years are filtered
forward only, so that a new year never changes an earlier one. Land passes between dry and wet only
where its own time series has changed.

A class is an index into the legend here, and probabilities are (classes, pixels).
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property, reduce

import numpy as np
from numpy.typing import NDArray

from peatwatch.change.anomalies import CLEAR, LARGE, Flags, Floats, YearAnomaly
from peatwatch.change.wetness import NDVI_CHANGE, is_greening
from peatwatch.classify.model import first_highest
from peatwatch.domain.legend import Legend, LegendClass

Classes = NDArray[np.uint8]

FOREST_YEARS = 3  # the fewest from looking open to being forest
_TRUST = np.float32(0.95)  # a model can be sure and wrong
_LIKELY, _POSSIBLE = 0.5, 0.2
_FLOODED = -math.log(0.7)  # of SWIR1. Real floodings gave a third or more; a wet meadow gives less
_LARGE_NDVI = 0.1


@dataclass(frozen=True)
class YearEvidence:
    """What one year shows of some pixels. ``probabilities`` are all 0 where it did not see them.

    A pixel ``is_green`` with a summer NDVI of 0.5 or more. One that ``is_final`` comes from a
    finished map, and keeps its most probable class.
    """

    probabilities: Floats
    is_green: Flags
    is_burnt: Flags
    is_final: Flags

    @cached_property
    def is_observed(self) -> Flags:
        """Where the year saw the ground."""
        return self.probabilities.max(axis=0) > 0

    @cached_property
    def best(self) -> Classes:
        """The most probable class."""
        return first_highest(self.probabilities)

    def looks_wet(self, legend: Legend) -> Flags:
        """Return where the most probable class is wet, or the wet ones together are likely."""
        return (_wet(legend)[self.best] & self.is_observed) | (
            _share(self, _wet(legend)) >= _LIKELY
        )

    def with_burns_dry(self, legend: Legend) -> "YearEvidence":
        """Return the evidence with a burn's chance of being wet given to bare ground."""
        probabilities = self.probabilities * ~(_wet(legend)[:, None] & self.is_burnt)
        probabilities[legend.classes.index(legend.bare)] += (
            _share(self, _wet(legend)) * self.is_burnt
        )
        return replace(self, probabilities=probabilities)

    def without(self, is_hidden: Flags) -> "YearEvidence":
        """Return the evidence as if some pixels had not been observed."""
        return (
            replace(self, probabilities=self.probabilities * ~is_hidden)
            if is_hidden.any()
            else self
        )

    @property
    def likelihoods(self) -> Floats:
        """The probabilities, softened. They are all alike where nothing was seen."""
        return _TRUST * self.probabilities + (1 - _TRUST) / len(self.probabilities)


@cache
def change_chances(legend: Legend, years: int = 1) -> Floats:
    """Return the chance of each class (column) some years after each class (row)."""

    def chance(before: LegendClass, after: LegendClass) -> float:
        if after in legend.forest:
            return 0.005 if before in legend.forest else 0.001
        if before in legend.forest or after.is_wet > before.is_wet:
            return 0.02
        return 0.05 if before.is_wet == after.is_wet else 0.01

    chances = np.array([[chance(a, b) * (a != b) for b in legend.classes] for a in legend.classes])
    chances /= np.maximum(2 * chances.sum(axis=1, keepdims=True), 1)  # in a legend of many classes
    chances += np.diag(1 - chances.sum(axis=1))
    return np.linalg.matrix_power(chances, years).astype(np.float32)


def is_no_baseline(years: Mapping[int, YearEvidence], legend: Legend) -> Flags:
    """Return where the last of some years is burnt, or dry for once, after years that were wet."""
    *earlier, baseline = years.values()
    observed = sum((each.is_observed.view(np.uint8) for each in earlier), np.uint8(0))
    wet = sum((each.looks_wet(legend) for each in earlier), np.uint8(0))
    is_dry = ~baseline.looks_wet(legend)
    return is_dry & ~baseline.is_final & (wet == observed) & (wet + baseline.is_burnt >= 2)


def decode_baseline(
    years: Mapping[int, YearEvidence], legend: Legend, is_unusual: Flags
) -> dict[int, Classes]:
    """Return the most probable classes of some years, of which the last is the baseline.

    This is the Viterbi algorithm. Where the last year ``is_unusual``, the others decide it.

    >>> from peatwatch.domain.legend import SIX_CLASSES
    >>> no = np.zeros(1, bool)
    >>> grass, birch = (YearEvidence(np.eye(6, dtype="f4")[:, [n]], no, no, no) for n in (1, 3))
    >>> decode_baseline({2016: grass, 2017: grass, 2018: birch}, SIX_CLASSES, no)[2018].tolist()
    [1]
    """
    scores: dict[int, Floats] = {}
    for year, evidence in years.items():
        score = evidence.likelihoods
        if year == max(years):
            score[:, is_unusual] = 1
        score[:, evidence.is_final] = evidence.probabilities[:, evidence.is_final]
        if scores:
            last = max(scores)
            score *= _carried(scores[last], change_chances(legend, year - last), np.maximum)
        scores[year] = score
    classes = {max(years): first_highest(scores[max(years)])}
    for year in reversed(list(years)[:-1]):
        later = min(classes)
        classes[year] = class_before(scores[year], classes[later], later - year, legend)
    return classes


def class_before(scores: Floats, later: Classes, years: int, legend: Legend) -> Classes:
    """Return the most probable class some years before a known one."""
    return first_highest(scores * change_chances(legend, years).take(later, axis=1))


class ClassFilter:
    """Carries some pixels' classes forward from the baseline, a year at a time.

    ``is_known`` is where the baseline's class rests on any observation. A local model knows its
    ground, so any change of the series lets it speak. The starter model is heard only where the
    series points the same way, and is overruled where the series shows a flooding.
    """

    def __init__(
        self, baseline: Classes, is_known: Flags, year: int, legend: Legend, is_local: bool
    ) -> None:
        self.legend, self.is_local, self.year = legend, is_local, year
        self._wet, self._forest = _wet(legend), _marked(legend, legend.forest)
        self._open = ~self._wet & ~self._forest
        self._baseline = baseline
        self._began_wet = self._is_wet = self._wet[baseline] & is_known
        self._began_forest = self._is_forest = self._forest[baseline] & is_known
        self._looked_open = np.where(self._is_forest | ~is_known, 0, year)
        self._belief = (np.arange(len(self._wet))[:, None] == baseline).astype(np.float32)
        self._belief[:, ~is_known | self._is_wet] = 1
        self._last_swir1, self._last_nir = np.zeros((2, len(baseline)), np.float32)

    def add(
        self,
        year: int,
        evidence: YearEvidence,
        anomaly: YearAnomaly,
        fell_at_once: Flags,
        has_series: Flags,
    ) -> tuple[Classes, Floats]:
        """Return the next year's classes, and the probability of each.

        Where a pixel does not have a series in this year and the baseline, the model decides alone.
        """
        is_observed, best = evidence.is_observed, evidence.best
        looks_open = is_observed & (_share(evidence, self._forest) < _LIKELY)
        self._looked_open[looks_open] = year
        may_be_forest = self._is_forest | (year - self._looked_open >= FOREST_YEARS)
        has_changed = _has_changed(anomaly) | ~has_series
        is_free = ~has_series | (has_changed & self.is_local)
        is_wet = np.where(
            self._began_wet,
            ~self._has_dried(evidence, anomaly, is_free, may_be_forest),
            self._has_turned_wet(evidence, anomaly, is_free, fell_at_once),
        )
        is_wet = np.where(evidence.is_final, self._wet[best], is_wet & ~evidence.is_burnt)

        prior = _carried(self._belief, change_chances(self.legend, year - self.year), np.add)
        belief = prior * evidence.likelihoods
        belief[self._wet] = 0
        belief /= belief.sum(axis=0)
        dry_class = first_highest(
            belief * (self._open[:, None] | may_be_forest | ~self._open.any())
        )
        wet_class = self._wet_class(evidence, best, has_changed)
        classes = np.where(evidence.is_final, best, np.where(is_wet, wet_class, dry_class))

        is_dry = is_observed & ~is_wet
        self._belief = np.where(is_wet, self._belief, belief)
        self._is_forest = np.where(is_dry, self._forest[classes], self._is_forest)
        self._is_wet = np.where(is_observed, is_wet, self._is_wet)
        self._last_nir = np.where(anomaly.observations > 0, anomaly.nir, self._last_nir)
        self._last_swir1 = np.where(anomaly.observations > 0, anomaly.swir1, self._last_swir1)
        self.year = year
        belief *= 1 - _share(evidence, self._wet)
        return classes, probability_of(np.maximum(evidence.probabilities, belief), classes)

    @property
    def has_changed(self) -> Flags:
        """Where land has passed between dry and wet since the baseline."""
        return self._is_wet != self._began_wet

    def looks_changed(self, evidence: YearEvidence) -> Flags:
        """Return where the model alone sees land that was last dry as wet, or the reverse."""
        return evidence.looks_wet(self.legend) != self._is_wet

    def _has_turned_wet(
        self, evidence: YearEvidence, anomaly: YearAnomaly, is_free: Flags, fell_at_once: Flags
    ) -> Flags:
        wet = _share(evidence, self._wet)
        fall = np.minimum(anomaly.swir1, anomaly.nir)
        # One year in which the surroundings fell as far does not show that the land has dried.
        is_down = (
            np.minimum(anomaly.swir1, np.maximum(anomaly.own_swir1, self._last_swir1)) <= -CLEAR
        )
        both_agree = evidence.looks_wet(self.legend) & (is_free | (fall <= -LARGE))
        may_be_marsh = evidence.is_green & (~self._began_forest | (anomaly.ndvi <= -NDVI_CHANGE))
        if self.is_local:
            may_be_marsh &= _share(evidence, self._open) < _LIKELY
        is_flooded = (anomaly.swir1 <= -_FLOODED) | (
            np.minimum(anomaly.nir, self._last_nir) <= -LARGE
        )
        has_not_returned = is_free | is_down | (anomaly.nir <= -CLEAR)
        stays = (wet >= _POSSIBLE) & has_not_returned
        stays |= may_be_marsh & is_down & ~is_greening(anomaly)
        return both_agree | (fell_at_once & is_flooded & may_be_marsh) | (self._is_wet & stays)

    def _has_dried(
        self, evidence: YearEvidence, anomaly: YearAnomaly, is_free: Flags, may_be_forest: Flags
    ) -> Flags:
        dry = _share(evidence, self._open) + may_be_forest * _share(evidence, self._forest)
        has_not_returned = is_free | (anomaly.swir1 >= CLEAR)
        stays = ~self._is_wet & (dry >= _POSSIBLE) & has_not_returned
        looks_dry = (dry >= _LIKELY) & ~evidence.looks_wet(self.legend)
        return stays | (looks_dry & (is_free | (anomaly.swir1 >= LARGE)))

    def _wet_class(self, evidence: YearEvidence, best: Classes, has_changed: Flags) -> Classes:
        """Return the model's class if it is wet, and else the likeliest one of rewetted soil."""
        soil = [each for each in self.legend.wet if each.accounted_as == "rewetted"]
        likeliest = first_highest(
            evidence.likelihoods * _marked(self.legend, tuple(soil) or self.legend.wet)[:, None]
        )
        chosen = np.where(self._wet[best], best, likeliest)
        return np.where(self._began_wet & ~has_changed, self._baseline, chosen)


def probability_of(probabilities: Floats, classes: Classes) -> Floats:
    """Return each pixel's probability of one class."""
    return np.take_along_axis(probabilities, classes[None], axis=0)[0]


def _has_changed(anomaly: YearAnomaly) -> Flags:
    """Return where the series has changed. A fall of NDVI alone is what haze does."""
    is_other = np.maximum(np.abs(anomaly.swir1), np.abs(anomaly.nir)) >= LARGE
    return is_other | (anomaly.ndvi >= _LARGE_NDVI)


def _marked(legend: Legend, some: tuple[LegendClass, ...]) -> Flags:
    return np.array([each in some for each in legend.classes])


def _wet(legend: Legend) -> Flags:
    return _marked(legend, legend.wet)


def _share(evidence: YearEvidence, marked: Flags) -> Floats:
    return evidence.probabilities[marked].sum(axis=0)


def _carried(scores: Floats, chances: Floats, combine: np.ufunc) -> Floats:
    """Carry scores over a change. BLAS would round by a pixel's place in its block."""
    return reduce(combine, (row[:, None] * own for row, own in zip(chances, scores, strict=True)))
