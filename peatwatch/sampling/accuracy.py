"""An assessment's figures: the error matrix, accuracies and error-adjusted areas."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from peatwatch.runs.records.assessment import (
    Accuracy,
    AccuracyTable,
    AreaUncertainty,
    ClassFigures,
    Figures,
    FurtherFigures,
    LabelQuality,
    LastingFigures,
    SiteFigures,
    UsedPoint,
    WetAreas,
    WetFigures,
)
from peatwatch.sampling.estimators import (
    Bias,
    Estimate,
    Floats,
    Stratified,
    Z,
    allowing_for,
    label_bias,
)
from peatwatch.sampling.sampled_map import COVER_NAMES, UNSEEN, WET_NAMES, SampledMap, class_name
from peatwatch.sampling.small_areas import site_estimates

# The share of the newly wet points that may lack an answer for the year before.
_MOST_UNCONFIRMABLE = 0.1


def accuracy_table(
    sample: Stratified,
    names: Sequence[str],
    mapped: NDArray,
    found: NDArray,
    mapped_ha: Mapping[str, float],
) -> AccuracyTable:
    """From each point's class on the map and in the reference."""
    cells = [[(mapped == row) & (found == column) for column in names] for row in names]
    shares = sample.weights / sample.areas.sum()
    overall = _accuracy(sample.ratio(mapped == found, np.ones(len(mapped))))
    assert overall is not None
    return {
        "overall_accuracy": overall,
        "classes": [
            _class_row(sample, name, mapped == name, found == name, mapped_ha[name])
            for name in names
        ],
        "matrix": {
            "classes": list(names),
            "counts": [[int(cell.sum()) for cell in row] for row in cells],
            "area_shares": [[float(shares @ cell) for cell in row] for row in cells],
        },
    }


def _class_row(
    sample: Stratified, name: str, is_mapped: NDArray, is_found: NDArray, mapped_ha: float
) -> ClassFigures:
    area, agree = sample.total(is_found), is_mapped & is_found
    return {
        "class": name,
        "points": int(is_mapped.sum()),
        "adjusted_ha": area.value,
        **uncertainty_of(area),
        "users_accuracy": _accuracy(sample.ratio(agree, is_mapped)),
        "producers_accuracy": _accuracy(sample.ratio(agree, is_found, anywhere=True)),
        "mapped_ha": mapped_ha,
    }


def uncertainty_of(area: Estimate) -> AreaUncertainty:
    return {
        "standard_error_ha": area.standard_error,
        "interval_95": [area.low, area.high],
        "interval_widened": area.is_widened,
    }


def _accuracy(share: Estimate | None) -> Accuracy | None:
    if share is None:
        return None
    return {
        "value": share.value,
        "standard_error": share.standard_error,
        "interval_95": [share.low, share.high],
    }


def figures(
    sampled: SampledMap, strata: Mapping[str, float], points: Sequence[UsedPoint]
) -> Figures:
    """The accuracies, and the hectares of all sites together. ``strata`` has hectares."""
    sample = stratified(strata, points)
    mapped = np.array([point["map_class"] for point in points])
    found = np.array([class_name(point["class"], point["baseline_class"]) for point in points])
    return {
        "points": len(points),
        "assessed_area_ha": sampled.observed_ha,
        "not_observed_ha": sampled.mapped_ha["not_observed"],
        **accuracy_table(sample, sampled.names, mapped, found, sampled.mapped_ha),
        "wet": _wet(sampled, sample, points),
        "strata": [
            {"stratum": name, "area_ha": area_ha, "points": int(count)}
            for (name, area_ha), count in zip(
                strata.items(), np.bincount(sample.stratum), strict=True
            )
        ],
    }


def stratified(strata: Mapping[str, float], points: Sequence[UsedPoint]) -> Stratified:
    order = {name: index for index, name in enumerate(strata)}
    plots: dict[str | int, int] = {}
    return Stratified(
        np.array(list(strata.values())),
        np.array([order[point["stratum"]] for point in points]),
        np.array([plots.setdefault(p.get("plot", i), len(plots)) for i, p in enumerate(points)]),
    )


def gains(points: Sequence[UsedPoint], names: Sequence[str]) -> Floats:
    """1 where a point has one of the classes. For a change, +1 for a gain and -1 for a loss."""
    return np.array([(p["class"] in names) - (p["baseline_class"] in names) for p in points], float)


def _wet(sampled: SampledMap, sample: Stratified, points: Sequence[UsedPoint]) -> WetFigures:
    signed, whole_ha = sampled.baseline_year is not None, float(sample.areas.sum())
    totals = [
        allowing_for(
            bias_of(sample, points, names),
            sample.total(gains(points, names), signed=signed),
            (-whole_ha * signed, whole_ha),
        )
        for names in (WET_NAMES[:1], WET_NAMES[1:], WET_NAMES)
    ]
    between = sample.covariance(*(gains(points, [name]) for name in WET_NAMES))
    hydrophilic_ha, water_ha = map(sampled.wet_ha, WET_NAMES)
    return {
        **wet_areas(between, *totals),
        "mapped_hydrophilic_ha": hydrophilic_ha,
        "mapped_water_ha": water_ha,
        "mapped_rewetted_ha": hydrophilic_ha + water_ha,
    }


def wet_areas(between: float, hydrophilic: Estimate, water: Estimate, both: Estimate) -> WetAreas:
    return {
        "covariance_ha2": _covariance(between, hydrophilic, water, both),
        "hydrophilic_ha": hydrophilic.value,
        "hydrophilic": uncertainty_of(hydrophilic),
        "water_ha": water.value,
        "water": uncertainty_of(water),
        "rewetted_ha": both.value,
        "rewetted": uncertainty_of(both),
    }


def _covariance(between: float, *totals: Estimate) -> list[list[float]]:
    """The sample's own, but with variances that match any interval that had to be widened."""
    first, second, both = (
        max(total.standard_error, total.is_widened * (total.high - total.low) / (2 * Z)) ** 2
        for total in totals
    )
    lacking = max(both - (first + second + 2 * between), 0) / 2
    return [[first + lacking, between], [between, second + lacking]]


def pairs_of(points: Sequence[UsedPoint]) -> list[tuple[str, str]]:
    given = [(p["class"], p.get("repeat_class")) for p in points]
    given += [(p["baseline_class"] or "", p.get("repeat_baseline_class")) for p in points]
    return [(first, second) for first, second in given if first and second]


def bias_of(sample: Stratified, points: Sequence[UsedPoint], counted: Sequence[str]) -> Bias:
    if not (pairs := pairs_of(points)):
        return Bias(0.0, 0.0)
    answered_ha = {name: float(sample.weights @ gains(points, [name])) for name in COVER_NAMES}
    return label_bias(pairs, answered_ha, counted)


def further_figures(
    sampled: SampledMap, strata: Mapping[str, float], points: Sequence[UsedPoint], wet: WetFigures
) -> FurtherFigures:
    sample = stratified(strata, points)
    return {
        "sites": _sites(sampled, sample, points, wet),
        "lasting": _lasting(sample, points),
        "answer_quality": _answer_quality(sample, points, wet["rewetted_ha"]),
    }


def lacking_earlier_class(points: Sequence[UsedPoint]) -> list[UsedPoint]:
    """The newly wet points of which it is not known whether they were wet the year before."""
    changes = zip(points, gains(points, WET_NAMES), strict=True)
    return [point for point, gain in changes if gain > 0 and "earlier_class" not in point]


def _lasting(sample: Stratified, points: Sequence[UsedPoint]) -> LastingFigures | None:
    """A newly wet point without an answer for the year before stays provisional."""
    is_new = gains(points, WET_NAMES) > 0
    earlier = [point.get("earlier_class") for point in points]
    is_patchy = len(lacking_earlier_class(points)) > _MOST_UNCONFIRMABLE * is_new.sum()
    if is_patchy or set(earlier) <= {None, UNSEEN}:
        return None
    lasts = is_new & np.array([cover in WET_NAMES for cover in earlier])
    by_class = [lasts & (gains(points, [name]) > 0) for name in WET_NAMES]
    provisional = sample.total(is_new & ~lasts)
    return {
        **wet_areas(sample.covariance(*by_class), *map(sample.total, (*by_class, lasts))),
        "provisional_ha": provisional.value,
        "provisional": uncertainty_of(provisional),
    }


def _sites(
    sampled: SampledMap, sample: Stratified, points: Sequence[UsedPoint], wet: WetFigures
) -> list[SiteFigures]:
    """The rewetted hectares of each site. The only site that was observed has the total's."""
    seen = {site: row for site, row in sampled.by_site.items() if row.any()}
    order = {site: index for index, site in enumerate(seen)}
    site = np.array([order[point["site"]] for point in points])
    mapped_ha = np.array(list(seen.values()))
    if len(seen) == 1:
        areas = np.array([[wet["rewetted_ha"], *wet["rewetted"]["interval_95"]]])
    else:
        areas = _site_areas(sampled, sample, points, site, mapped_ha)
    counts = np.bincount(site, minlength=len(seen))
    rows: dict[str, SiteFigures] = {
        name: {
            "site": name,
            "mapped_ha": float(mapped_ha[index] @ sampled.wet_values),
            "adjusted_ha": float(areas[index, 0]),
            "interval_95": areas[index, 1:].tolist(),
            "points": int(counts[index]),
        }
        for name, index in order.items()
    }
    return [rows.get(name) or _unseen_site(name) for name in sampled.by_site]


def _unseen_site(name: str) -> SiteFigures:
    return {"site": name, "mapped_ha": None, "adjusted_ha": None, "interval_95": None, "points": 0}


def _site_areas(
    sampled: SampledMap,
    sample: Stratified,
    points: Sequence[UsedPoint],
    site: NDArray[np.intp],
    mapped_ha: Floats,
) -> Floats:
    """A row of hectares, low end and high end for each site.

    Each site bears, by its area, a part of what the total's interval allows for errors that no
    point hit, and of any bias in the answers.
    """
    lowest, site_ha = -1.0 if sampled.baseline_year else 0.0, mapped_ha.sum(axis=1)
    values, share = gains(points, WET_NAMES), site_ha / site_ha.sum()
    classes = np.array([sampled.names.index(point["map_class"]) for point in points])
    area_ha, error_ha = site_estimates(
        sample, values, site, classes, mapped_ha, sampled.wet_values, lowest
    )
    total, squares = sample.total(values, signed=bool(lowest)), (Z * error_ha) ** 2
    down_ha, up_ha = (
        np.sqrt(squares + share * max((end - total.value) ** 2 - squares.sum(), 0))
        for end in (total.low, total.high)
    )
    bias_ha = bias_of(sample, points, WET_NAMES).area_ha * share
    low = np.maximum(area_ha - down_ha - bias_ha.clip(min=0), lowest * site_ha)
    high = np.minimum(area_ha + up_ha - bias_ha.clip(max=0), site_ha)
    return np.column_stack([area_ha, low, high])


def _answer_quality(
    sample: Stratified, points: Sequence[UsedPoint], rewetted_ha: float
) -> LabelQuality:
    """The range of doubt is where the total goes if doubted answers are wrong on wet or dry."""
    turns = [
        (weight, sign * (-1 if cover in WET_NAMES else 1))
        for point, weight in zip(points, sample.weights.tolist(), strict=True)
        for cover, is_doubted, sign in (
            (point["class"], point.get("doubt"), 1),
            (point["baseline_class"], point.get("baseline_doubt"), -1),
        )
        if is_doubted
    ]
    pairs = pairs_of(points)
    return {
        "doubted": len(turns),
        "doubt_range_ha": [
            rewetted_ha + sum(weight * turn for weight, turn in turns if turn == way)
            for way in (-1, 1)
        ],
        "pairs": len(pairs),
        "disagreements": sum((a in WET_NAMES) != (b in WET_NAMES) for a, b in pairs),
        "bias_ha": bias_of(sample, points, WET_NAMES).area_ha,
    }
