"""A site's dates compared on the same ground, so that a passing cloud is no change.

Each pixel is only ever compared with itself. Where a date hides it, it keeps its last observed
value of that year, and before the year's first observation it has that one's value.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from peatwatch.imagery.time_series import ObservationKey

_MINOR_SHARE = 0.1  # of a change. So little of it does not move the date that it is counted from


class ObservedPixels(NamedTuple):
    """The ``values`` of some pixels as (measures, pixels), and which pixels the date showed."""

    values: NDArray
    is_seen: NDArray[np.bool_]


class FilledSeries:
    """The means of some measures over all ground that any date showed, summed block by block.

    It keeps steps and not levels, since a date may have been read for some blocks only.
    """

    def __init__(self, measures: int) -> None:
        self.measures, self.area_ha = measures, 0.0
        self.start = np.zeros(measures)
        self.steps: dict[int | ObservationKey, NDArray] = defaultdict(lambda: np.zeros(measures))

    def means(self, dates: Mapping[int, Sequence[ObservationKey]]) -> dict[ObservationKey, NDArray]:
        """Return the means on each of the dates of some years, which are in order."""
        total, means = self.start, {}
        for year, keys in dates.items():
            total = total + self.steps[year]
            for key in keys:
                total = total + self.steps[key]
                means[key] = total / (self.area_ha or np.nan)
        return means


class FilledBlock:
    """Adds the years of some pixels, in order, to a ``series``. ``area_ha`` is of each pixel."""

    def __init__(self, series: FilledSeries, area_ha: NDArray[np.float64], dtype: type) -> None:
        self.series, self.area_ha = series, area_ha
        self._values: NDArray = np.zeros((series.measures, area_ha.size), dtype)
        self._is_known = np.zeros(area_ha.size, bool)

    def add(self, year: int, dates: Mapping[ObservationKey, ObservedPixels]) -> None:
        """Add a year's observations, which are in order."""
        series, was_known = self.series, self._is_known.copy()
        is_unseen = np.ones_like(was_known)
        for each in dates.values():
            is_first = each.is_seen & is_unseen
            series.start += self._move_to(each.values, is_first & ~was_known)
            series.steps[year] += self._move_to(each.values, is_first & was_known)
            is_unseen &= ~is_first
        self._is_known |= ~is_unseen
        series.area_ha += float(self.area_ha.sum(where=self._is_known & ~was_known))
        for key, each in dates.items():
            series.steps[key] += self._move_to(*each)

    def _move_to(self, values: NDArray, where: NDArray[np.bool_]) -> NDArray:
        """Give some pixels new values, and return how far that moves the sums by area."""
        pixels = np.flatnonzero(where & (values != self._values).any(axis=0))
        new, old = values.take(pixels, axis=1), self._values.take(pixels, axis=1)
        for row, own in zip(self._values, new, strict=True):
            row[pixels] = own
        return np.subtract(new, old, dtype=float) @ self.area_ha.take(pixels)


class WaterChanges:
    """Each date's net change of open water, by the date on which that ground was last seen."""

    def __init__(self) -> None:
        self.by_date: dict[ObservationKey, dict[int, float]] = defaultdict(
            lambda: defaultdict(float)
        )

    def on(self, key: ObservationKey) -> tuple[float, date | None]:
        """Return a date's change in hectares, and the earlier date since which it came about.

        >>> changes, key = WaterChanges(), (date(2023, 7, 15), "MSI")
        >>> days = (date(2023, 5, 1), date(2023, 6, 10), date(2023, 6, 28))
        >>> changes.by_date[key].update(dict(zip(map(date.toordinal, days), (1, 20, 9))))
        >>> changes.on(key)
        (30, datetime.date(2023, 6, 10))
        """
        parts = self.by_date[key]
        change_ha, earlier_ha = sum(parts.values()), 0.0
        for day in sorted(parts) if change_ha else ():
            earlier_ha += parts[day]
            if earlier_ha / change_ha > _MINOR_SHARE:
                return change_ha, date.fromordinal(day)
        return change_ha, None


class WaterBlock:
    """Adds the dates of some pixels, in order, to the ``changes``."""

    def __init__(self, changes: WaterChanges, area_ha: NDArray[np.float64]) -> None:
        self.changes, self.area_ha = changes, area_ha
        self._was_water = np.zeros(self.area_ha.size, bool)
        self._days = [0]
        self._last_seen = np.zeros(self.area_ha.size, np.uint16)  # an index of the days

    def add(self, key: ObservationKey, water: ObservedPixels) -> None:
        """Compare each pixel that a date showed with its own previous observation."""
        is_water = water.values[0]
        is_changed = water.is_seen & (is_water != self._was_water)
        changed = np.flatnonzero(is_changed)
        signed_ha = np.where(is_water[changed], 1, -1) * self.area_ha[changed]
        by_day = np.bincount(self._last_seen[changed], signed_ha)
        for index in np.flatnonzero(by_day[1:]) + 1:
            self.changes.by_date[key][self._days[index]] += by_day[index]
        self._was_water ^= is_changed
        np.maximum(self._last_seen, water.is_seen * np.uint16(len(self._days)), out=self._last_seen)
        self._days.append(key[0].toordinal())
