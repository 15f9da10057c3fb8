"""What the spectra of a sample's points say of their labels.

The yardstick is the sample itself: how much its unchanged points vary between the two years, and
how its dry classes look. So no threshold depends on the region or the sensor.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from peatwatch.domain.areas import Floats
from peatwatch.domain.legend import Legend
from peatwatch.runs.records.assessment import UsedPoint

_NIR, _SWIR1 = 3, 4  # of blue, green, red, NIR, SWIR1 and SWIR2
_DARKEST = 0.01  # is added before a logarithm, so that noise in a dark band is no change
# As for wetter land, but greening counts too, since reed on bare peat greens it.
_LEAST_FALL_PERCENT = 15
_LEAST_CHANGE = 0.1  # unchanged ground varies by about so much
_NOISE = 0.02
_FALSE_ALARMS = 0.05
# With fewer points or fewer of a dry class, even true reed is often not told from grass.
_FEWEST_POINTS, _FEWEST_DRY = 10, 15


class SampleSpectra:
    """The summer spectra of a sample's points, in their baseline year and a later one."""

    def __init__(self, points: Sequence[UsedPoint], legend: Legend) -> None:
        self.points = [point for point in points if "reflectance" in point]
        self.dry = [each.name for each in legend.classes if not each.is_wet]
        self._usual: dict[str | None, tuple[Floats, float]] = {}

    def is_unchanged(self, point: UsedPoint) -> bool:
        """Return whether a point's spectrum moved no more than those of unchanged points do."""
        if "reflectance" not in point:
            return False
        shift, most = self._usual_change(point["baseline_class"])
        return bool(_size(_change(point) - shift) <= most)

    def may_be_wetter(self, point: UsedPoint) -> bool:
        """Return whether a point changed, and not to brighter bare or parched ground."""
        if point.get("swir1_change_percent", 0) <= -_LEAST_FALL_PERCENT:
            return True
        if "reflectance" not in point or self.is_unchanged(point):
            return False
        before, after = point["reflectance"]
        return after[_SWIR1] <= max(before[_SWIR1], after[_NIR])

    def look_dry(self, points: Sequence[UsedPoint]) -> bool:
        """Return whether some points, as a group, cannot be told from one of the dry classes.

        One pixel of reed can look like grass, but the mean of a dozen seldom does.
        """
        later = np.array([_logs(point)[1] for point in points if "reflectance" in point])
        return len(later) >= _FEWEST_POINTS and not all(
            _differ(later, dry) for dry in self._dry_spectra
        )

    @cached_property
    def _dry_spectra(self) -> list[Floats]:
        """Those of each dry class that has enough: one for each point, the later if it can be."""
        found = (
            [
                _logs(point)[int(point["class"] == name)]
                for point in self.points
                if name in (point["class"], point["baseline_class"])
            ]
            for name in self.dry
        )
        return [np.array(spectra) for spectra in found if len(spectra) >= _FEWEST_DRY]

    def _usual_change(self, name: str | None) -> tuple[Floats, float]:
        """Return the median change of a class's unchanged points, and how far they lie from it.

        Where it has few, all dry classes stand in for it.
        """
        if name not in self._usual:
            same = [p for p in self.points if p["class"] == p["baseline_class"]]
            own = [p for p in same if p["class"] == name]
            if len(own) < _FEWEST_POINTS:
                own = [p for p in same if p["class"] in self.dry]
            changes = np.array(list(map(_change, own))) if own else np.zeros((1, 1))
            shift = np.median(changes, axis=0)
            most = np.quantile(_size(changes - shift), 1 - _FALSE_ALARMS)
            self._usual[name] = shift, max(float(most), _LEAST_CHANGE)
        return self._usual[name]


def _logs(point: UsedPoint) -> Floats:
    return np.log(np.maximum(point["reflectance"], 0) + _DARKEST)


def _change(point: UsedPoint) -> Floats:
    before, after = _logs(point)
    return np.asarray(after - before)


def _size(change: Floats) -> Floats:
    """Return the root mean square over the bands, which is about their relative change."""
    return np.sqrt(np.mean(change**2, axis=-1))


def _differ(first: Floats, second: Floats) -> bool:
    """Return whether two means lie a standard deviation apart, and beyond chance.

    The distance is Mahalanobis's, and the test Hotelling's. A large sample would pass the test
    alone by the slight difference between two fields of grass.

    >>> spectra = np.random.default_rng(0).normal(0, 0.2, (400, 6))
    >>> _differ(spectra, spectra + 0.04), _differ(spectra, spectra + 0.2)
    (False, True)
    """
    from scipy.special import fdtrc

    (count, bands), others = first.shape, len(second)
    freedom = count + others - 2
    residuals = np.vstack([each - each.mean(axis=0) for each in (first, second)])
    covariance = residuals.T @ residuals / freedom + _NOISE**2 * np.eye(bands)
    gap = first.mean(axis=0) - second.mean(axis=0)
    distance_squared = gap @ np.linalg.solve(covariance, gap)
    t_squared = count * others / (count + others) * distance_squared
    left = freedom - bands + 1
    chance = fdtrc(bands, left, t_squared * left / (bands * freedom))
    return bool(distance_squared >= 1 and chance <= _FALSE_ALARMS)
