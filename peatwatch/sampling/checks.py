"""Whether a sample can support an estimate, and what its reader must be told."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from peatwatch.classify.model import load_model
from peatwatch.errors import InputError
from peatwatch.messages import Notice, some_of
from peatwatch.runs.records.assessment import FurtherFigures, WetFigures, wet_uncertainty
from peatwatch.sampling.accuracy import lacking_earlier_class
from peatwatch.sampling.design import Design
from peatwatch.sampling.evidence import Evidence
from peatwatch.sampling.planning import FEW_POINTS, MIN_POINTS
from peatwatch.sampling.reference import in_space_m
from peatwatch.sampling.sampled_map import UNSURE_SUFFIX, class_of
from peatwatch.sampling.strata import hosts_of, independent_points, joined, too_large_to_join

_HALF_DIAGONAL = 0.71
_TRAINED_BY_CHANCE = 0.05  # a random draw may put this share of its points on training pixels
_LEFT_OUT = {
    "other_year": "are of another year",
    "outside": "lie outside the sites (are longitude and latitude swapped?)",
    "other_site": "lie in sites that have no such map",
    "not_observed": "lie on land that was not observed",
    "skipped": "lack a class",
    "not_reached": "were not reached",
    "moved": "lie far from where they were drawn (were the coordinates rounded or sorted?)",
    "not_drawn": "are not in the sample",
    "repeated": "are repeats",
    "trained": "lie on pixels that the model was trained on",
}

_FALSE_ALARMS = 0.01  # the chance of a warning, in all, where labels are missing at random


def check_support(evidence: Evidence, design: Design | None) -> None:
    """Refuse points that cannot support an estimate. A tiny stratum without any joins another."""
    used, independent = len(evidence.points), independent_points(evidence.points).total()
    if independent < min(used, MIN_POINTS):
        raise _refusal(
            evidence,
            f"its {used:,} points lie in {independent} plots, and it takes {MIN_POINTS}",
            "Label more plots. If the points were drawn one by one, give the column plot (or "
            "cluster) another heading.",
        )
    if used < MIN_POINTS:
        raise _refusal(
            evidence, f"{used} points can be used, and it takes {MIN_POINTS}", "Label more points."
        )
    if len(evidence.passed_over) > used:
        raise _refusal(
            evidence,
            f"more points were passed over than labelled ({used:,}), so the labels are no longer "
            "a random sample",
            "Label the rest, or go down the sample in its own order and stop where you must.",
        )
    _join_small_strata(evidence, design)
    for reason, names in evidence.left_out.items():
        if reason == "other_site":  # a site before its baseline is no fault of the sample
            continue
        if reason != "trained":
            evidence.note(f"left_{reason}", count=len(names), points=some_of(names, 3))
        elif len(names) > _TRAINED_BY_CHANCE * used or design is None:
            facts = {
                "map": evidence.sampled.title,
                "count": len(names),
                "points": some_of(names, 3),
            }
            evidence.notices.append(Notice("reference.left_trained", facts))
    _note_few_points(evidence, design)


def _note_few_points(evidence: Evidence, design: Design | None) -> None:
    """Warn of small samples. A class's two strata share its points; new land needs only its own."""
    counts, drawn = independent_points(evidence.points), design.points if design else []
    first = {point.stratum for point in drawn if point.draw == 1}
    classes = {name: class_of(name, evidence.sampled.legend) for name in first}
    halves = {name for name, cover in classes.items() if {cover, cover + UNSURE_SUFFIX} <= first}
    least = dict.fromkeys(halves, FEW_POINTS // 2)
    least |= Counter(point.stratum for point in drawn if point.stratum not in first)
    few = [
        f"{name} ({counts[name]})"
        for name, area_ha in evidence.strata.items()
        if counts[name]
        < min(FEW_POINTS, area_ha / evidence.sampled.pixel_ha / 2, least.get(name, FEW_POINTS))
    ]
    if few:
        evidence.note("few_points", strata=some_of(few, 7), least=FEW_POINTS)


def _refusal(evidence: Evidence, cause: str, remedy: str) -> InputError:
    left = [f"{len(names):,} {_LEFT_OUT[why]}" for why, names in evidence.left_out.items()]
    others = f" Of the other points, {'; '.join(left)}." if left else ""
    if evidence.sampled.baseline_year and "skipped" in evidence.left_out:
        others += " For a change, a point needs both class and baseline_class."
    return InputError(
        f"{evidence.path} cannot support an estimate for {evidence.sampled.title}: {cause}."
        f"{others} {remedy}"
    )


def _join_small_strata(evidence: Evidence, design: Design | None) -> None:
    strata, counts = evidence.strata, independent_points(evidence.points)
    sparse = [name for name in strata if counts[name] < 2]
    if too_large := too_large_to_join(strata, sparse, evidence.sampled):
        listed = (f"{name} ({strata[name]:,.1f} ha) has {counts[name]}" for name in too_large)
        remedy = (
            f"If none is left, draw more with `peatwatch sample RUN --extend {design.name}`."
            if design
            else "If every place had the same chance of being chosen, give --simple-random."
        )
        cause = f"each stratum needs two labelled points, and {some_of(listed, 7)}"
        raise _refusal(evidence, cause, f"Label more points. {remedy}")
    hosts = hosts_of(strata, sparse, evidence.sampled.legend)
    for name, host in hosts.items():
        evidence.note("joined", stratum=name, area_ha=round(strata[name], 2), host=host)
    evidence.strata = joined(strata, hosts)
    evidence.points = [point for point in evidence.points if point["stratum"] in evidence.strata]


def note_figures(evidence: Evidence, wet: WetFigures, found: FurtherFigures) -> None:
    """Warn of what only the figures show: few errors, unsure labels, and sites without points."""
    if (quality := found["answer_quality"]) is None:
        return
    low_ha, high_ha = wet["rewetted"]["interval_95"]
    legend = evidence.sampled.legend
    widened = [name for name in legend.wet_names if wet_uncertainty(wet, name)["interval_widened"]]
    if quality["disagreements"]:
        pairs = {"count": quality["disagreements"], "total": quality["pairs"]}
        evidence.note("disagreement", **pairs, bias_ha=round(quality["bias_ha"], 2))
    elif widened and not (quality["doubted"] or evidence.passed_over):
        evidence.note("widened", classes=", ".join(widened))
    least_ha, most_ha = quality["doubt_range_ha"]
    if quality["doubted"] and (least_ha < low_ha or most_ha > high_ha):
        bounds = {"low_ha": round(least_ha, 2), "high_ha": round(most_ha, 2)}
        evidence.note("doubt", count=quality["doubted"], **bounds)
    if as_mapped := evidence.sampled.unsampled_wet_ha:
        area_ha = round(float(sum(each.sum() for each in as_mapped.values())), 2)
        evidence.note("unsampled_sites", sites=some_of(as_mapped), area_ha=area_ha)
    sampled_sites = (site for site in found["sites"] if site["site"] not in as_mapped)
    if unchecked := [site["site"] for site in sampled_sites if not site["points"]]:
        evidence.note("unchecked_sites", count=len(unchecked), sites=some_of(unchecked, 10))
    if found["lasting"] is None and any("earlier_class" in point for point in evidence.points):
        lacking = [point["point_id"] for point in lacking_earlier_class(evidence.points, legend)]
        if lacking:
            evidence.note("lasting_unanswered", count=len(lacking), points=some_of(lacking, 3))


def leave_out_training_points(evidence: Evidence) -> None:
    """Leave out the points on the model's training pixels, where it is right too often."""
    from scipy.spatial import KDTree

    run = evidence.sampled.run
    trained = load_model(run.model_path).training_points
    if not (len(trained) and evidence.points):
        return
    tree = KDTree(in_space_m(list(zip(trained.longitude, trained.latitude, strict=True))))
    distances, _ = tree.query(
        in_space_m([(p["longitude"], p["latitude"]) for p in evidence.points])
    )
    radius_m = _HALF_DIAGONAL * max(trained.pixel_size_m, run.settings["resolution"])
    placed = list(zip(evidence.points, distances <= radius_m, strict=True))
    evidence.points = [point for point, is_trained in placed if not is_trained]
    for point, is_trained in placed:
        if is_trained:
            evidence.leave_out("trained", point["point_id"])


def note_missing_pattern(evidence: Evidence) -> None:
    """Warn if missing labels cluster, by Fisher's exact test with Bonferroni's correction."""
    from scipy.stats import hypergeom

    if not evidence.passed_over:
        return
    is_missing = np.repeat([True, False], [len(evidence.passed_over), len(evidence.points)])
    groups = [group for group in _groups(evidence) if not group[2].all()]
    chances = [
        hypergeom.sf((is_in & is_missing).sum() - 1, len(is_in), is_missing.sum(), is_in.sum())
        for *_, is_in in groups
    ]
    if groups and min(chances) * len(groups) < _FALSE_ALARMS:
        kind, name, is_in = groups[int(np.argmin(chances))]
        evidence.note(
            f"missing_in_{kind}",
            count=int((is_in & is_missing).sum()),
            total=int(is_in.sum()),
            elsewhere=float(is_missing[~is_in].mean()),
            **{kind: name},
        )


def _groups(evidence: Evidence) -> Iterator[tuple[str, str, NDArray[np.bool_]]]:
    """Yield the kind, name and members of each site, class, stratum and half of the area."""
    rows = [(s.site, s.map_class, s.stratum, *s.position) for s in evidence.passed_over]
    rows += [
        (p["site"], p["map_class"], p["stratum"], p["longitude"], p["latitude"])
        for p in evidence.points
    ]
    sites, classes, strata, longitudes, latitudes = map(np.array, zip(*rows, strict=True))
    for kind, names in (("site", sites), ("stratum", classes), ("stratum", strata)):
        for name in np.unique(names).tolist():
            yield kind, name, names == name
    for degrees, (less, more) in ((longitudes, "WE"), (latitudes, "SN")):
        is_less = degrees < np.median(degrees)
        yield from (("half", less, is_less), ("half", more, ~is_less))
