"""Sample size and allocation: which strata a sample has, and how many points each gets."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from peatwatch.change.transitions import Change
from peatwatch.domain.legend import Legend
from peatwatch.errors import InputError
from peatwatch.files.storing import content_key
from peatwatch.messages import Notice
from peatwatch.sampling.design import Design, SamplePoint
from peatwatch.sampling.draw import Candidates, Counts, Floats, position_of
from peatwatch.sampling.estimators import Z
from peatwatch.sampling.sampled_map import UNSURE_SUFFIX, SampledMap, class_of, is_dry

PRECISION_PERCENT = 10.0
MIN_PER_STRATUM = 30
FEW_POINTS = 20
_SPARE_POINTS = 2  # so that a stratum is not short of points after one is skipped
MIN_POINTS, MAX_POINTS = 20, 20_000
MAX_UNASKED_POINTS = 1_000
_LEAST_TARGET_SHARE = 0.01
PLANNED_ACCURACY = 0.8  # the user's accuracy of wet land that a sample is planned for

Strata = dict[str, Candidates]

# With no vowel, an identifier is no word, date or number to a spreadsheet.
ID_LETTERS = "BCDFGHJKLMNPQRSTVWXZ"


@dataclass(frozen=True)
class SampleSize:
    """The size that the user asked for. Each part may be None."""

    precision_percent: float | None = None
    points: int | None = None
    min_per_stratum: int | None = None

    def __post_init__(self) -> None:
        if self.precision_percent is not None and self.points is not None:
            raise InputError("Give either --precision or --points, not both.")
        check_range("--precision", self.precision_percent, 1, 100, " percent, such as 10")
        check_range("--points", self.points, MIN_POINTS, MAX_POINTS)
        check_range("--min-per-stratum", self.min_per_stratum, 2, 2_000)


def check_range(flag: str, value: float | None, low: int, high: int, unit: str = "") -> None:
    """Refuse an option whose value is given and out of range."""
    if value is not None and not low <= value <= high:
        raise InputError(f"{flag} {value} is out of range. Give {low} to {high}{unit}.")


@dataclass(frozen=True)
class Allocation:
    """The points of each stratum, and the half-width of the confidence interval to expect."""

    strata: Strata
    counts: dict[str, int]
    half_width_ha: float
    notices: list[Notice]


@dataclass(frozen=True)
class Expectation:
    """The strata's areas, their expected shares of errors, and the hectares to be estimated."""

    areas: Floats
    shares: Floats
    target_ha: float

    @classmethod
    def of(cls, strata: Strata, legend: Legend) -> "Expectation":
        """Return what is expected of some strata. The target is land that is wet or changed."""
        areas, risks = np.array([(each.area_ha, each.risk) for each in strata.values()]).T
        stayed_wet = Change.STAYED_WET.label
        is_counted = ~np.array(
            [is_dry(name, legend) or class_of(name, legend) == stayed_wet for name in strata]
        )
        target_ha = max(areas[is_counted].sum(), _LEAST_TARGET_SHARE * areas.sum())
        return cls(areas, planned_shares(areas, is_counted, target_ha, risks), target_ha)

    @property
    def scores(self) -> Floats:
        """The weights of Neyman allocation."""
        return neyman_scores(self.areas, self.shares)

    def scores_for(self, points: int) -> Floats:
        """Return the weights, allowing for the share of errors that so many points could miss."""
        missed = Z**2 / (points + Z**2)
        return neyman_scores(self.areas, np.minimum(self.shares + missed, 0.5))

    def half_width_ha(self, counts: Counts) -> float:
        """Return the half-width of the 95% confidence interval that an allocation should give."""
        return Z * planned_error(self.areas, self.shares, counts)

    def points_for(self, half_width_ha: float) -> int:
        """Return the sample size for a half-width of the 95% confidence interval."""
        return sample_size(self.areas, self.shares, half_width_ha / Z)


def strata_of(classes: Mapping[str, Sequence[Candidates]], split: Sequence[str] = ()) -> Strata:
    """Return one stratum for each class, and a sure and an unsure one for those in ``split``."""
    strata: Strata = {}
    for name, (first, *rest) in classes.items():
        if name in split:
            strata |= {name: first, name + UNSURE_SUFFIX: rest[0]}
        else:
            strata[name] = sum(rest, first)
    return strata


def plan_points(
    classes: Mapping[str, Sequence[Candidates]], size: SampleSize, legend: Legend
) -> Allocation:
    """Allocate the points, and split off a class's unsure part where that lowers the error."""
    available = sum(len(part.reservoir.numbers) for parts in classes.values() for part in parts)
    if available < MIN_POINTS:
        raise InputError(
            f"The map has about {available} observed pixels, and a sample needs "
            f"{MIN_POINTS}. Survey the site whole, and give `peatwatch account` its hectares."
        )
    least = _least(size, len(classes))
    split: list[str] = []
    best = _allocate(strata_of(classes), size, least, legend)
    if best is None:
        raise InputError(
            f"--points {size.points} is too few for {least} in each of {len(classes)} strata. "
            "Raise it, or lower --min-per-stratum."
        )
    by_area = sorted(classes, key=lambda name: -sum(part.area_ha for part in classes[name]))
    for name in by_area if least >= FEW_POINTS or size.min_per_stratum else ():
        if sum(len(part.reservoir.numbers) >= 2 * least for part in classes[name]) == 2:
            tried = _allocate(strata_of(classes, [*split, name]), size, least, legend)
            if tried and _cost(tried) < _cost(best):
                best, split = tried, [*split, name]
    return best


def _cost(planned: Allocation) -> float:
    return planned.half_width_ha**2 * sum(planned.counts.values())


def _least(size: SampleSize, classes: int) -> int:
    """Return a class's least points. They must leave some for the strata that hold the errors."""
    if size.min_per_stratum or size.points is None:
        return size.min_per_stratum or MIN_PER_STRATUM
    ample = max(FEW_POINTS + _SPARE_POINTS, size.points // 15)
    return max(min(MIN_PER_STRATUM, size.points // classes, ample), 2)  # a variance takes two


def _allocate(
    strata: Strata, size: SampleSize, least_in_class: int, legend: Legend
) -> Allocation | None:
    """Return the allocation, or None if the points asked for are too few for these strata."""
    expected, classes = Expectation.of(strata, legend), [class_of(s, legend) for s in strata]
    shared = [math.ceil(least_in_class / classes.count(name)) for name in classes]
    least = np.array(shared) if size.min_per_stratum is None else size.min_per_stratum
    available = np.array([len(each.reservoir.numbers) for each in strata.values()])
    if size.points is None:
        percent = size.precision_percent or PRECISION_PERCENT
        needed = expected.points_for(percent / 100 * expected.target_ha)
        most = MAX_POINTS if size.precision_percent else MAX_UNASKED_POINTS
        points = min(max(needed, MIN_POINTS), most)
    elif np.minimum(least, available).sum() > size.points:
        return None
    else:
        needed = points = size.points
    scores = expected.scores
    if size.points is None and points >= needed:  # the minimums must not starve the large strata
        ideal = np.ceil(points * scores / scores.sum()).astype(np.int64)
        counts = np.minimum(np.maximum(ideal, least), available)
    else:
        counts = allocate(points, expected.scores_for(points), least, available)
    half_width_ha = expected.half_width_ha(counts)
    notices = shortfall(int(counts.sum()), needed, half_width_ha)
    return Allocation(
        strata, dict(zip(strata, counts.tolist(), strict=True)), half_width_ha, notices
    )


def shortfall(points: int, needed: int, half_width_ha: float) -> list[Notice]:
    """Return a warning if the sample has fewer points than were needed."""
    facts = {"points": points, "needed": needed, "half_width_ha": half_width_ha}
    return [Notice("sampling.fewer_points", facts)] if points < needed else []


def shuffled_points(
    sampled: SampledMap,
    pixels: Mapping[str, Sequence[int]],
    random: np.random.Generator,
    after: Design | None = None,
) -> list[SamplePoint]:
    """Return each stratum's pixels as points in random order, numbered on from ``after``."""
    chosen = [(pixel, stratum) for stratum in pixels for pixel in pixels[stratum]]
    chosen = [chosen[index] for index in random.permutation(len(chosen))]
    digest = bytes.fromhex(content_key(chosen, sampled.checksum))
    tag = "".join(ID_LETTERS[byte % len(ID_LETTERS)] for byte in digest[:4])
    first, digits, draw = 1, len(str(len(chosen))), 1
    if after:
        tag, _, number = after.points[0].point_id.partition("-")
        first, digits, draw = len(after.points) + 1, len(number), after.draws + 1
    points, shared = [], (after or sampled).baseline_year
    for count, (pixel, stratum) in enumerate(chosen, first):
        site, longitude, latitude = position_of(pixel, sampled.run.site_list)
        points.append(
            SamplePoint(
                point_id=f"{tag}-{count:0{digits}}",
                site=site,
                longitude=longitude,
                latitude=latitude,
                stratum=stratum,
                draw=draw,
                baseline_year=own if (own := sampled.baseline_of(site)) != shared else None,
            )
        )
    return points


def sample_size(areas: ArrayLike, shares: ArrayLike, standard_error: float) -> int:
    """Return the points that give a total a standard error (Olofsson et al. 2014, eq. 13).

    ``shares`` are the proportions expected in the strata.

    >>> sample_size([1.0], [0.5], 0.05)
    100
    """
    return math.ceil((neyman_scores(areas, shares).sum() / standard_error) ** 2 - 1e-9)


def neyman_scores(areas: ArrayLike, shares: ArrayLike) -> Floats:
    """Return the weights of Neyman allocation, which gives the smallest variance."""
    expected = np.asarray(shares, float)
    return np.asarray(areas, float) * np.sqrt(expected * (1 - expected))


def planned_error(areas: Floats, shares: Floats, points: Counts) -> float:
    """Return the standard error of the total, if the shares are as expected."""
    return math.sqrt((neyman_scores(areas, shares) ** 2 / np.maximum(points, 1)).sum())


def planned_shares(
    areas: Floats, is_target: NDArray[np.bool_], target_area: float, risks: Floats
) -> Floats:
    """Return each stratum's share of errors, if omission of the target equals its commission.

    Two thirds of the errors are spread by the strata's risks. The rest go by class, since a
    model's confidence can mislead.

    >>> areas, is_target = np.array([400.0, 100.0]), np.array([False, True])
    >>> planned_shares(areas, is_target, 100, np.zeros(2)).round(3).tolist()
    [0.05, 0.2]
    >>> planned_shares(areas, is_target, 100, np.array([0, 0.3])).round(3).tolist()
    [0.017, 0.333]
    """
    wrong = 1 - PLANNED_ACCURACY
    missed = wrong * target_area / max(areas[~is_target].sum(), target_area)
    by_class = np.where(is_target, wrong, missed)
    if not risks.any():
        return by_class
    by_risk = risks * (areas @ by_class) / (areas @ risks)
    return np.minimum((by_class + 2 * by_risk) / 3, 0.5)


def allocate(points: int, scores: ArrayLike, least: ArrayLike, most: ArrayLike) -> Counts:
    """Share points out in proportion to positive scores, within each stratum's limits.

    >>> allocate(100, [90, 9, 1], least=20, most=[500, 500, 5]).tolist()
    [75, 20, 5]
    """
    weights = np.asarray(scores, float)
    ceiling = np.broadcast_to(most, weights.shape)
    counts = np.minimum(least, ceiling).astype(np.int64)
    for _ in range(min(points, ceiling.sum()) - counts.sum()):  # Sainte-Laguë's method
        counts[np.where(counts < ceiling, weights / (counts + 0.5), -1).argmax()] += 1
    return counts
