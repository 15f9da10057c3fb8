"""Decide which strata a sample has, and which points each gets."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from peatwatch.change.transitions import Change
from peatwatch.errors import InputError
from peatwatch.files.storing import content_key
from peatwatch.messages import Notice
from peatwatch.sampling import draw
from peatwatch.sampling.design import UNSURE_SUFFIX, Design, SamplePoint, class_of
from peatwatch.sampling.draw import UNSURE, Candidates, Counts, Floats, position_of
from peatwatch.sampling.estimators import Z
from peatwatch.sampling.sampled_map import DRY_NAMES, NEAR, NEAR_CODE, SampledMap

PRECISION_PERCENT = 10.0
MIN_PER_STRATUM = 30
FEW_POINTS = 20
_SPARE_POINTS = 2  # so that a stratum is not short of points after one is skipped
MIN_POINTS, MAX_POINTS = 20, 20_000
MAX_UNASKED_POINTS = 1_000
_LEAST_TARGET_SHARE = 0.01
_NOT_COUNTED = (*DRY_NAMES, NEAR, Change.STAYED_WET.label)

Strata = dict[str, Candidates]

# With no vowel, an identifier is no word, date or number to a spreadsheet.
ID_LETTERS = "BCDFGHJKLMNPQRSTVWXZ"


@dataclass(frozen=True)
class Size:
    """What the user asked for. Each may be None."""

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
    if value is not None and not low <= value <= high:
        raise InputError(f"{flag} {value} is out of range. Give {low} to {high}{unit}.")


@dataclass(frozen=True)
class Allocation:
    """``half_width_ha`` is what the ``counts`` of points are expected to give."""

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
    def of(cls, strata: Strata) -> "Expectation":
        areas, risks = np.array([(each.area_ha, each.risk) for each in strata.values()]).T
        is_counted = np.array([class_of(name) not in _NOT_COUNTED for name in strata])
        target_ha = max(areas[is_counted].sum(), _LEAST_TARGET_SHARE * areas.sum())
        return cls(areas, draw.planned_shares(areas, is_counted, target_ha, risks), target_ha)

    @property
    def scores(self) -> Floats:
        return draw.neyman_scores(self.areas, self.shares)

    def scores_for(self, points: int) -> Floats:
        """An interval also allows for the share of errors that so many points could all miss."""
        unseen = Z**2 / (points + Z**2)
        return draw.neyman_scores(self.areas, np.minimum(self.shares + unseen, 0.5))

    def half_width_ha(self, counts: Counts) -> float:
        return Z * draw.planned_error(self.areas, self.shares, counts)

    def points_for(self, half_width_ha: float) -> int:
        return draw.sample_size(self.areas, self.shares, half_width_ha / Z)


def classes_of(
    by_code: Mapping[int, Candidates], names: Sequence[str]
) -> dict[str, list[Candidates]]:
    """The sure and the unsure part of each class, as far as it has them."""
    named = dict(enumerate(names, 1)) | {NEAR_CODE: NEAR}
    parts = {
        name: [by_code[each] for each in (code, code + UNSURE) if each in by_code]
        for code, name in named.items()
    }
    return {name: found for name, found in parts.items() if found}


def strata_of(classes: Mapping[str, Sequence[Candidates]], split: Sequence[str] = ()) -> Strata:
    strata: Strata = {}
    for name, (first, *rest) in classes.items():
        if name in split:
            strata |= {name: first, name + UNSURE_SUFFIX: rest[0]}
        else:
            strata[name] = sum(rest, first)
    return strata


def plan_points(classes: Mapping[str, Sequence[Candidates]], size: Size) -> Allocation:
    """Split a class into a sure and an unsure stratum wherever that lowers the planned error."""
    available = sum(len(part.reservoir.kept) for parts in classes.values() for part in parts)
    if available < MIN_POINTS:
        raise InputError(
            f"The map has about {available} observed pixels, and a sample needs "
            f"{MIN_POINTS}. Survey the site whole, and give `peatwatch account` its hectares."
        )
    least = _least(size, len(classes))
    split: list[str] = []
    best = _allocate(strata_of(classes), size, least)
    if best is None:
        raise InputError(
            f"--points {size.points} is too few for {least} in each of {len(classes)} strata. "
            "Raise it, or lower --min-per-stratum."
        )
    by_area = sorted(classes, key=lambda name: -sum(part.area_ha for part in classes[name]))
    for name in by_area if least >= FEW_POINTS or size.min_per_stratum else ():
        if sum(len(part.reservoir.kept) >= 2 * least for part in classes[name]) == 2:
            tried = _allocate(strata_of(classes, [*split, name]), size, least)
            if tried and _cost(tried) < _cost(best):
                best, split = tried, [*split, name]
    return best


def _cost(planned: Allocation) -> float:
    return planned.half_width_ha**2 * sum(planned.counts.values())


def _least(size: Size, classes: int) -> int:
    """With a given size, the minimums must leave points for the strata that hold the errors."""
    if size.min_per_stratum or size.points is None:
        return size.min_per_stratum or MIN_PER_STRATUM
    ample = max(FEW_POINTS + _SPARE_POINTS, size.points // 15)
    return min(MIN_PER_STRATUM, size.points // classes, ample)


def _allocate(strata: Strata, size: Size, least_in_class: int) -> Allocation | None:
    """None if the points asked for are too few for these strata."""
    expected, parts = Expectation.of(strata), Counter(map(class_of, strata))
    shared = [math.ceil(least_in_class / parts[class_of(name)]) for name in strata]
    least = np.array(shared) if size.min_per_stratum is None else size.min_per_stratum
    available = np.array([len(each.reservoir.kept) for each in strata.values()])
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
        counts = draw.allocate(points, expected.scores_for(points), least, available)
    half_width_ha = expected.half_width_ha(counts)
    notices = shortfall(int(counts.sum()), needed, half_width_ha)
    return Allocation(
        strata, dict(zip(strata, counts.tolist(), strict=True)), half_width_ha, notices
    )


def shortfall(points: int, needed: int, half_width_ha: float) -> list[Notice]:
    facts = {"points": points, "needed": needed, "half_width_ha": half_width_ha}
    return [Notice("sampling.fewer_points", facts)] if points < needed else []


def shuffled_points(
    sampled: SampledMap,
    pixels: Mapping[str, Sequence[int]],
    random: np.random.Generator,
    after: Design | None = None,
) -> list[SamplePoint]:
    """From each stratum's pixels. The identifiers go on from ``after``, or are new."""
    chosen = [(pixel, stratum) for stratum in pixels for pixel in pixels[stratum]]
    chosen = [chosen[index] for index in random.permutation(len(chosen))]
    digest = bytes.fromhex(content_key(chosen, sampled.checksum))
    tag = "".join(ID_LETTERS[byte % len(ID_LETTERS)] for byte in digest[:4])
    first, digits, draw = 1, len(str(len(chosen))), 1
    if after:
        tag, _, number = after.points[0].point_id.partition("-")
        first, digits, draw = len(after.points) + 1, len(number), after.draws + 1
    points = []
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
            )
        )
    return points
