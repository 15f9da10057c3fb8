"""Follow some pixels through the years: their classes, and whether they got wetter or drier."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from peatwatch.change.anomalies import LARGE, Flags, Floats, YearAnomaly, year_anomaly
from peatwatch.change.class_series import (
    Classes,
    ClassFilter,
    YearEvidence,
    class_before,
    decode_baseline,
    is_no_baseline,
    probability_of,
)
from peatwatch.change.comparability import is_beyond_haze, is_like_shadow, is_seen_by_landsat
from peatwatch.change.series import DRAINED, NOT_COMPARABLE
from peatwatch.change.wetness import SWIR1_CHANGE, WETNESS, WetnessSeries, change_percent
from peatwatch.domain.legend import Legend
from peatwatch.domain.map_layer import CONFIDENCE, LANDCOVER
from peatwatch.domain.site import BASELINE_YEARS
from peatwatch.imagery.time_series import ObservationKey, TimeSeries

Layers = dict[str, NDArray]


class Periods(NamedTuple):
    """Some years in order: those of the ``baseline``, and those ``before`` and ``after`` them."""

    before: list[int]
    baseline: list[int]
    after: list[int]

    @classmethod
    def of(cls, years: Collection[int], baseline_year: int) -> "Periods":
        """Sort some years. The baseline year is always the last of its period.

        >>> Periods.of([2023, 2010, 2017], 2018)
        Periods(before=[2010], baseline=[2017, 2018], after=[2023])
        """
        first, ordered = baseline_year + 1 - BASELINE_YEARS, sorted({*years, baseline_year})
        return cls(
            [year for year in ordered if year < first],
            [year for year in ordered if first <= year <= baseline_year],
            [year for year in ordered if year > baseline_year],
        )


@dataclass(frozen=True)
class PixelYears:
    """The ``evidence`` and the time ``series`` of some pixels, each fetched by year.

    ``shared`` gives the anomalies of their surroundings on some dates of a year, if it has any.
    In the ``hazy_years``, which are unlike the baseline in that, only a change that no haze
    could make is comparable. Landsat and Sentinel-2 are compared in the ``blurred_series``, which
    pixels as large as Landsat's do without. ``in_patches`` drops the flags of lone pixels.
    """

    legend: Legend
    is_local_model: bool
    evidence: Callable[[int], YearEvidence]
    series: Callable[[int], TimeSeries]
    shared: Callable[[int, Sequence[ObservationKey]], Floats | None] = lambda year, keys: None
    hazy_years: Collection[int] = ()
    blurred_series: Callable[[int], TimeSeries] | None = None
    in_patches: Callable[[Flags], Flags] = lambda flags: flags

    def follow(self, periods: Periods) -> Iterator[tuple[int, Layers]]:
        """Yield each year with its flat map layers. Only years after the baseline have wetness.

        Land that cannot be compared with its baseline keeps its class if it looks as it did, and
        otherwise counts as not observed. Either way it earns nothing.
        """
        seen = {year: self.evidence(year) for year in periods.baseline}
        is_unusual = is_no_baseline(seen, self.legend) | self._is_hazy_for_once(seen)
        decoded = decode_baseline(seen, self.legend, is_unusual)
        for year, classes in decoded.items():
            yield year, self._class_layers(seen[year], classes)
        later, classes = periods.baseline[0], decoded[periods.baseline[0]]
        for year in reversed(periods.before):
            evidence = self.evidence(year)
            scores = np.where(evidence.is_final, evidence.probabilities, evidence.likelihoods)
            classes, later = class_before(scores, classes, later - year, self.legend), year
            yield year, self._class_layers(evidence, classes)
        if periods.after:
            yield from self._filtered(seen, decoded[max(seen)], is_unusual, periods.after)

    def _is_hazy_for_once(self, seen: Mapping[int, YearEvidence]) -> Flags | bool:
        """Return where a clear year stands in for a hazy baseline. Haze feigns no open water."""
        clear = [each.is_observed for year, each in seen.items() if year not in self.hazy_years]
        if max(seen) not in self.hazy_years or not clear:
            return False
        best = np.array(self.legend.codes, np.uint8).take(seen[max(seen)].best)
        return np.any(clear, axis=0) & ~self.legend.is_accounted_as(best, "flooded")

    def _filtered(
        self,
        seen: Mapping[int, YearEvidence],
        classes: Classes,
        is_unusual: Flags,
        years: Sequence[int],
    ) -> Iterator[tuple[int, Layers]]:
        is_known = np.any([each.is_observed for each in seen.values()], axis=0)
        following = ClassFilter(classes, is_known, max(seen), self.legend, self.is_local_model)
        wetness, was_dark = WetnessSeries(len(classes)), np.zeros(len(classes), bool)
        is_all_burnt = is_known & ~_was_unburnt(seen.values())
        for year, anomaly, has_series in self._anomalies(seen, is_unusual, years):
            evidence = self.evidence(year)
            is_unmatched = has_series & (anomaly.observations == 0)
            is_unmatched |= is_all_burnt & evidence.is_green  # reeds may only have grown back
            if year in self.hazy_years:
                is_unmatched |= ~is_beyond_haze(anomaly)
            anomaly = anomaly.without(is_unmatched & evidence.is_observed)
            # A shadow leaves the anomaly: it takes a second dark year to make land wetter.
            is_shaded = self.in_patches(is_like_shadow(anomaly, evidence.is_green) & ~was_dark)
            looks_changed = following.looks_changed(evidence)
            is_unmatched |= is_shaded & looks_changed
            is_unmatched &= evidence.is_observed & ~evidence.is_final
            is_dark = np.minimum(anomaly.swir1, anomaly.nir) <= -LARGE
            was_dark = np.where(anomaly.observations > 0, is_dark, was_dark)
            evidence = evidence.without(is_unmatched & (following.has_changed | looks_changed))
            codes, fell_at_once = wetness.add(anomaly, evidence.is_burnt)
            classes, sure = following.add(
                year, evidence, anomaly, fell_at_once, has_series | is_unmatched
            )
            found: Layers = {
                WETNESS.name: codes,
                SWIR1_CHANGE.name: change_percent(anomaly.swir1),
                NOT_COMPARABLE: is_unmatched,
                DRAINED: anomaly.is_back & (anomaly.swir1 <= -LARGE),
            }
            yield year, found | self._class_layers(evidence, classes, sure)

    def _anomalies(
        self, seen: Mapping[int, YearEvidence], is_unusual: Flags, years: Sequence[int]
    ) -> Iterator[tuple[int, YearAnomaly, Flags]]:
        """Yield each year's anomalies, and where both it and the baseline have a time series."""
        baseline_in = cache(partial(self._baseline_series, seen, is_unusual))
        baseline = baseline_in(self.series)
        has_baseline, was_landsat = baseline.is_observed, is_seen_by_landsat(baseline)
        for year in years:
            series = self.series(year)
            shared, has_series = self.shared(year, series.keys), has_baseline & series.is_observed
            anomaly = year_anomaly(series, baseline, shared)
            sensors_differ = has_series & (is_seen_by_landsat(series) != was_landsat)
            if self.blurred_series and sensors_differ.any():
                blurred = self.blurred_series(year)
                shared = self.shared(year, blurred.keys)
                coarse = year_anomaly(blurred, baseline_in(self.blurred_series), shared)
                anomaly = anomaly.replaced(sensors_differ, coarse)
            yield year, anomaly, has_series

    def _baseline_series(
        self,
        seen: Mapping[int, YearEvidence],
        is_unusual: Flags,
        series: Callable[[int], TimeSeries],
    ) -> TimeSeries:
        """Return the baseline's observations, less those of a burnt, empty or hazy year."""
        *before, baseline = seen
        earlier = [series(year) for year in before if year not in self.hazy_years]
        last = series(baseline)
        if earlier:
            was_unburnt = _was_unburnt(seen[year] for year in before)
            is_unusual = is_unusual | (seen[baseline].is_burnt & was_unburnt)
            is_usual = ~(is_unusual & TimeSeries.joined(earlier).is_observed)
            last = replace(last, levels=last.levels * is_usual)
        return TimeSeries.joined([*earlier, last])

    def _class_layers(
        self, evidence: YearEvidence, classes: Classes, sure: Floats | None = None
    ) -> Layers:
        """Return the class and confidence maps, or none if the finished maps stand."""
        is_observed = evidence.is_observed
        if is_observed.any() and evidence.is_final[is_observed].all():
            return {}
        sure = probability_of(evidence.probabilities, classes) if sure is None else sure
        percent = (100 * sure + 0.5).clip(1, 100).astype(np.uint8)
        codes = np.array(self.legend.codes, np.uint8).take(classes)
        return {LANDCOVER.name: codes * is_observed, CONFIDENCE.name: percent * is_observed}


def _was_unburnt(years: Iterable[YearEvidence]) -> Flags:
    return np.logical_or.reduce([each.is_observed & ~each.is_burnt for each in years])
