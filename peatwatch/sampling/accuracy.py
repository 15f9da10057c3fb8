"""An assessment's figures: the error matrix, accuracies and error-adjusted areas."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from peatwatch.domain.legend import Legend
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
    widened,
)
from peatwatch.sampling.sampled_map import UNOBSERVED, SampledMap, class_name
from peatwatch.sampling.small_areas import SiteEstimates, by_kind_of_site, fitted_to_sites

# The share of the newly wet points that may lack a label for the year before.
_MOST_UNCONFIRMABLE = 0.1
_UNSURE_ERRORS = 0.5  # a best guess between wet and dry is at worst a coin toss

Unanswered = Mapping[str, int] | None
"""The skipped points of each stratum. With None, they and unsure labels widen no interval."""


def accuracy_table(
    sample: Stratified,
    names: Sequence[str],
    mapped: NDArray,
    reference: NDArray,
    mapped_ha: Mapping[str, float],
) -> AccuracyTable:
    """Return the error matrix, accuracies and areas, from the points' map and reference classes."""
    cells = [[(mapped == row) & (reference == column) for column in names] for row in names]
    shares = sample.weights / sample.areas.sum()
    overall = _accuracy(sample.ratio(mapped == reference, np.ones(len(mapped))))
    assert overall is not None
    return {
        "overall_accuracy": overall,
        "classes": [
            _class_row(sample, name, mapped == name, reference == name, mapped_ha[name])
            for name in names
        ],
        "matrix": {
            "classes": list(names),
            "counts": [[int(cell.sum()) for cell in row] for row in cells],
            "area_shares": [[float(shares @ cell) for cell in row] for row in cells],
        },
    }


def _class_row(
    sample: Stratified, name: str, is_mapped: NDArray, is_reference: NDArray, mapped_ha: float
) -> ClassFigures:
    area, agree = sample.total(is_reference), is_mapped & is_reference
    return {
        "class": name,
        "points": int(is_mapped.sum()),
        "adjusted_ha": area.value,
        **uncertainty_of(area),
        "users_accuracy": _accuracy(sample.ratio(agree, is_mapped)),
        "producers_accuracy": _accuracy(sample.ratio(agree, is_reference, anywhere=True)),
        "mapped_ha": mapped_ha,
    }


def uncertainty_of(area: Estimate) -> AreaUncertainty:
    """Return an area's standard error and confidence interval in their stored form."""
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
    sampled: SampledMap,
    strata: Mapping[str, float],
    points: Sequence[UsedPoint],
    unanswered: Unanswered = None,
) -> Figures:
    """Return the accuracies and error-adjusted areas of all sites. ``strata`` has hectares."""
    sample = stratified(strata, points)
    mapped = np.array([point["map_class"] for point in points])
    reference = np.array(
        [class_name(p["class"], p["baseline_class"], sampled.legend) for p in points]
    )
    return {
        "points": len(points),
        "assessed_area_ha": sampled.observed_ha,
        "not_observed_ha": sampled.mapped_ha["not_observed"],
        **accuracy_table(sample, sampled.names, mapped, reference, sampled.mapped_ha),
        "wet": _wet(sampled, sample, points, unanswered),
        "strata": [
            {"stratum": name, "area_ha": area_ha, "points": int(count)}
            for (name, area_ha), count in zip(
                strata.items(), np.bincount(sample.stratum), strict=True
            )
        ],
    }


def stratified(strata: Mapping[str, float], points: Sequence[UsedPoint]) -> Stratified:
    """Return the estimator for some points, from the hectares of their strata."""
    order = {name: index for index, name in enumerate(strata)}
    plots: dict[str | int, int] = {}
    return Stratified(
        np.array(list(strata.values())),
        np.array([order[point["stratum"]] for point in points]),
        np.array([plots.setdefault(p.get("plot", i), len(plots)) for i, p in enumerate(points)]),
    )


def gains(points: Sequence[UsedPoint], names: Sequence[str]) -> Floats:
    """Return 1 where a point has one of the classes; for a change, +1 for a gain, -1 for a loss."""
    return np.array([(p["class"] in names) - (p["baseline_class"] in names) for p in points], float)


def _total(
    sample: Stratified, points: Sequence[UsedPoint], names: Sequence[str], unanswered: Unanswered
) -> Estimate:
    """Estimate the area of some classes, allowing for unsure labels and for skipped points."""
    signed, whole_ha = points[0]["baseline_class"] is not None, float(sample.areas.sum())
    total = sample.total(gains(points, names), signed=signed)
    margins = _margins(sample, points, names, unanswered)
    return widened(total, *margins, (-whole_ha * signed, whole_ha))


def _margins(
    sample: Stratified, points: Sequence[UsedPoint], names: Sequence[str], unanswered: Unanswered
) -> tuple[float, float]:
    """Return how far unsure labels and skipped points may move an area down, and up.

    The skipped points of a stratum may all have been wet, or all dry.
    """
    if unanswered is None:
        return 0.0, 0.0
    values = gains(points, names)
    index = dict(zip((point["stratum"] for point in points), sample.stratum, strict=True))
    skipped = np.zeros(len(sample.areas))
    for name in unanswered.keys() & index.keys():
        skipped[index[name]] = unanswered[name]
    skipped_ha, means = sample.areas * skipped / (skipped + sample.points), sample.means(values)
    lowest = np.where(means < 0, -1, 0)
    moves = np.array([*_reversals(sample, points, names), 0]) * _UNSURE_ERRORS
    down_ha = skipped_ha @ (means - lowest) - moves[moves < 0].sum()
    up_ha = skipped_ha @ (lowest + 1 - means) + moves[moves > 0].sum()
    return float(down_ha), float(up_ha)


def _reversals(
    sample: Stratified, points: Sequence[UsedPoint], names: Sequence[str]
) -> list[float]:
    """Return the hectares by which each unsure label, if it is wrong, moves some classes' area."""
    return [
        weight * sign * (-1 if cover in names else 1)
        for point, weight in zip(points, sample.weights.tolist(), strict=True)
        for cover, is_unsure, sign in (
            (point["class"], point.get("doubt"), 1),
            (point["baseline_class"], point.get("baseline_doubt"), -1),
        )
        if is_unsure
    ]


def _wet(
    sampled: SampledMap, sample: Stratified, points: Sequence[UsedPoint], unanswered: Unanswered
) -> WetFigures:
    legend, signed = sampled.legend, sampled.baseline_year is not None
    whole_ha = float(sample.areas.sum())

    def area_of(names: Sequence[str]) -> Estimate:
        area = _total(sample, points, names, unanswered)
        bias = bias_of(sample, points, names, legend)
        return allowing_for(bias, area, (-whole_ha * signed, whole_ha))

    values = [gains(points, [name]) for name in legend.wet_names]
    added_ha = _unsampled_ha(sampled).tolist()
    by_class = list(zip(legend.wet_names, added_ha, strict=True))
    areas = [area_of([name]).plus(area_ha) for name, area_ha in by_class]
    total = area_of(legend.wet_names).plus(sum(added_ha))
    mapped = legend.area_keys([sampled.wet_ha(name) + ha for name, ha in by_class], "mapped_")
    return cast(WetFigures, _wet_areas(legend, sample, values, areas, total) | mapped)


def _unsampled_ha(sampled: SampledMap) -> Floats:
    """Return what the sites that count as mapped add to each wet class."""
    return sum(sampled.unsampled_wet_ha.values(), np.zeros(len(sampled.legend.wet)))


def _wet_areas(
    legend: Legend,
    sample: Stratified,
    values: Sequence[NDArray],
    areas: Sequence[Estimate],
    total: Estimate,
) -> dict[str, Any]:
    """Return a `WetAreas` record, from the points' values and the area of each wet class."""
    by_name = dict(zip(legend.wet_names, areas, strict=True)) | {"rewetted": total}
    return {
        "covariance_ha2": _covariance(sample, values, areas, total),
        **legend.area_keys([area.value for area in areas]),
        "rewetted_ha": total.value,  # the very figure that its interval was built around
        **{name: uncertainty_of(area) for name, area in by_name.items()},
    }


def _covariance(
    sample: Stratified, values: Sequence[NDArray], areas: Sequence[Estimate], total: Estimate
) -> list[list[float]]:
    """Return the areas' covariance, with variances that match any interval that was widened.

    What the matrix then lacks of the total's variance is shared evenly along its diagonal.
    """
    between = np.zeros((len(areas), len(areas)))
    for i, j in combinations(range(len(areas)), 2):
        between[i, j] = between[j, i] = sample.covariance(values[i], values[j])
    *variances, of_total = (
        max(area.standard_error, area.is_widened * (area.high - area.low) / (2 * Z)) ** 2
        for area in (*areas, total)
    )
    lacking = max(of_total - (sum(variances) + between.sum()), 0) / len(areas)
    return (between + np.diag(np.add(variances, lacking))).tolist()


def pairs_of(points: Sequence[UsedPoint]) -> list[tuple[str, str]]:
    """Return the two labels of every point and year that was labelled twice."""
    given = [(p["class"], p.get("repeat_class")) for p in points]
    given += [(p["baseline_class"] or "", p.get("repeat_baseline_class")) for p in points]
    return [(first, second) for first, second in given if first and second]


def bias_of(
    sample: Stratified, points: Sequence[UsedPoint], counted: Sequence[str], legend: Legend
) -> Bias:
    """Return the bias that label errors give the area of the ``counted`` classes."""
    if not (pairs := pairs_of(points)):
        return Bias(0.0, 0.0)
    labelled_ha = {name: float(sample.weights @ gains(points, [name])) for name in legend.names}
    return label_bias(pairs, labelled_ha, counted)


def further_figures(
    sampled: SampledMap,
    strata: Mapping[str, float],
    points: Sequence[UsedPoint],
    wet: WetFigures,
    unanswered: Unanswered = None,
    is_by_site: bool = True,
) -> FurtherFigures:
    """Return the areas of single sites and of lasting change, and the quality of the labels.

    Unless it ``is_by_site``, it is as in older records: the sites are all of one kind and get no
    classes, and no doubt widens the interval of the lasting hectares.
    """
    sample = stratified(strata, points)
    unsampled = [_unsampled_site(*each) for each in sampled.unsampled_wet_ha.items()]
    lasting = _lasting(sample, points, sampled.legend, unanswered, is_by_site)
    return {
        "sites": [*_sites(sampled, sample, points, wet, unanswered, is_by_site), *unsampled],
        "lasting": None if unsampled else lasting,
        "answer_quality": _label_quality(sample, points, wet["rewetted_ha"], sampled.legend),
    }


def lacking_earlier_class(points: Sequence[UsedPoint], legend: Legend) -> list[UsedPoint]:
    """Return the newly wet points that have no label for the monitoring year before."""
    changes = zip(points, gains(points, legend.wet_names), strict=True)
    return [point for point, gain in changes if gain > 0 and "earlier_class" not in point]


def _lasting(
    sample: Stratified,
    points: Sequence[UsedPoint],
    legend: Legend,
    unanswered: Unanswered,
    is_widened: bool,
) -> LastingFigures | None:
    """Estimate lasting change. A newly wet point with no earlier label stays provisional.

    Its interval takes the margins by which skipped, unsure and disagreeing labels widen that of
    the net change, since any of those points may have lasted.
    """
    is_new = gains(points, legend.wet_names) > 0
    earlier = [point.get("earlier_class") for point in points]
    is_patchy = len(lacking_earlier_class(points, legend)) > _MOST_UNCONFIRMABLE * is_new.sum()
    if is_patchy or set(earlier) <= {None, UNOBSERVED}:
        return None
    lasts = is_new & np.array([cover in legend.wet_names for cover in earlier])
    by_class = [lasts & (gains(points, [name]) > 0) for name in legend.wet_names]
    provisional = sample.total(is_new & ~lasts)
    limits = 0, float(sample.areas.sum())

    def area_of(has_lasted: NDArray, names: Sequence[str]) -> Estimate:
        if not is_widened:
            return sample.total(has_lasted)
        area = widened(
            sample.total(has_lasted), *_margins(sample, points, names, unanswered), limits
        )
        return allowing_for(bias_of(sample, points, names, legend), area, limits)

    areas = [area_of(each, [name]) for each, name in zip(by_class, legend.wet_names, strict=True)]
    record = _wet_areas(legend, sample, by_class, areas, area_of(lasts, legend.wet_names))
    record |= {"provisional_ha": provisional.value, "provisional": uncertainty_of(provisional)}
    return cast(LastingFigures, record)


def _sites(
    sampled: SampledMap,
    sample: Stratified,
    points: Sequence[UsedPoint],
    wet: WetFigures,
    unanswered: Unanswered,
    is_by_site: bool,
) -> list[SiteFigures]:
    """Estimate each site's rewetted hectares. A site that alone was observed has the total's."""
    observed = {site: row for site, row in sampled.by_site.items() if row.any()}
    order = {site: index for index, site in enumerate(observed)}
    site = np.array([order[point["site"]] for point in points])
    mapped_ha = np.array(list(observed.values()))
    legend = sampled.legend
    if len(observed) == 1:
        others_ha = _unsampled_ha(sampled)
        areas = np.array([[wet["rewetted_ha"], *wet["rewetted"]["interval_95"]]]) - others_ha.sum()
        wet_ha = np.array([legend.wet_hectares(wet)]) - others_ha
        shares = np.ones((1, len(legend.wet)))
    else:
        classes = np.array([sampled.names.index(point["map_class"]) for point in points])
        kind = _kinds(sampled, observed) if is_by_site else np.zeros(len(observed), np.intp)

        def estimate(names: Sequence[str], class_values: Floats) -> tuple[SiteEstimates, Floats]:
            given = site, classes, mapped_ha, class_values, _lowest_share(sampled), kind
            return by_kind_of_site(sample, gains(points, names), *given)

        whole = estimate(legend.wet_names, sampled.wet_values)[0]
        areas = _with_intervals(sampled, sample, points, whole, mapped_ha.sum(axis=1), unanswered)
        parts = [estimate([name], sampled.class_values(name)) for name in legend.wet_names]
        wet_ha = fitted_to_sites(np.array([part.area_ha for part, _ in parts]).T, whole.area_ha)
        shares = np.array([share for _, share in parts]).T
    counts = np.bincount(site, minlength=len(observed))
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
    for name, index in order.items() if is_by_site else ():
        rows[name]["wet_ha"] = wet_ha[index].tolist()
        rows[name]["variance_shares"] = shares[index].tolist()
    return [rows.get(name) or _unobserved_site(name) for name in sampled.by_site]


def _kinds(sampled: SampledMap, names: Iterable[str]) -> NDArray[np.intp]:
    """Number the kinds of some sites. Those of one kind earn the same from a wet hectare."""
    numbers: dict[object, int] = {}
    sites = (sampled.run.listed_sites[name] for name in names)
    keys = ((site.assumptions.case(None), site.is_before_works(sampled.year)) for site in sites)
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.intp)


def _lowest_share(sampled: SampledMap) -> float:
    return -1.0 if sampled.baseline_year else 0.0


def _unobserved_site(name: str) -> SiteFigures:
    return {"site": name, "mapped_ha": None, "adjusted_ha": None, "interval_95": None, "points": 0}


def _unsampled_site(name: str, wet_ha: Floats) -> SiteFigures:
    return {
        **_unobserved_site(name),
        "mapped_ha": float(wet_ha.sum()),
        "adjusted_ha": float(wet_ha.sum()),
        "wet_ha": wet_ha.tolist(),
        "unsampled": True,
    }


def _with_intervals(
    sampled: SampledMap,
    sample: Stratified,
    points: Sequence[UsedPoint],
    estimates: SiteEstimates,
    site_ha: Floats,
    unanswered: Unanswered,
) -> Floats:
    """Return each site's hectares and the ends of their confidence interval, as a row.

    Each site bears, by its area, a part of what the total's interval allows for errors that no
    point hit, and of any bias in the labels.
    """
    legend, lowest, share = sampled.legend, _lowest_share(sampled), site_ha / site_ha.sum()
    area_ha, error_ha = estimates
    total, squares = _total(sample, points, legend.wet_names, unanswered), (Z * error_ha) ** 2
    down_ha, up_ha = (
        np.sqrt(squares + share * max((end - total.value) ** 2 - squares.sum(), 0))
        for end in (total.low, total.high)
    )
    bias_ha = bias_of(sample, points, legend.wet_names, legend).area_ha * share
    low = np.maximum(area_ha - down_ha - bias_ha.clip(min=0), lowest * site_ha)
    high = np.minimum(area_ha + up_ha - bias_ha.clip(max=0), site_ha)
    return np.column_stack([area_ha, low, high])


def _label_quality(
    sample: Stratified, points: Sequence[UsedPoint], rewetted_ha: float, legend: Legend
) -> LabelQuality:
    """Count unsure and repeated labels, and find the total if the unsure ones are reversed."""
    reversals = _reversals(sample, points, legend.wet_names)
    pairs = pairs_of(points)
    return {
        "doubted": len(reversals),
        "doubt_range_ha": [
            rewetted_ha + sum(move_ha for move_ha in reversals if move_ha * way > 0)
            for way in (-1, 1)
        ],
        "pairs": len(pairs),
        "disagreements": sum((a in legend.wet_names) != (b in legend.wet_names) for a, b in pairs),
        "bias_ha": bias_of(sample, points, legend.wet_names, legend).area_ha,
    }
