"""Place reference points on the map that is assessed, each in its stratum.

A point of a drawn sample keeps its stratum, whatever the map says now.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from peatwatch.domain.label_places import refuse_rounded
from peatwatch.errors import InputError
from peatwatch.files.tables.columns import Column
from peatwatch.files.tables.reader import read_table
from peatwatch.messages import Notice, some_of
from peatwatch.sampling.design import Design
from peatwatch.sampling.evidence import Evidence, SampleUnit
from peatwatch.sampling.permanent import History, previous_years, with_baseline
from peatwatch.sampling.reference import ReferenceLabel, in_space_m, match_rows
from peatwatch.sampling.sampled_map import (
    NEAR_WET,
    OFF_SITE,
    UNOBSERVED,
    WETTER,
    baselines_at,
    class_of,
)
from peatwatch.sampling.strata import MAX_UNSAMPLED_SHARE, coverage_of, fitted, independent_points

_MOVED_M = 30.0

_SMALL_PLOT_M = 100

MAX_STRATA_GAP = 0.02
_EXPECTED_POINTS = 7  # with so many expected in a site, chance leaves it empty once in 1,000
_ONE_STRATUM = "all"


def use_drawn_points(
    evidence: Evidence,
    labels: Sequence[ReferenceLabel],
    design: Design,
    folder: Path,
    history: History,
) -> None:
    """Add the labelled points of a drawn sample to the evidence.

    ``labels`` are of every year, and ``folder`` holds the design.
    """
    _measure_strata(evidence, design, folder)
    by_point = _labels_by_point(evidence, labels, design, history)
    reached = {
        design.points[i].draw: i for i in sorted(by_point) if evidence.is_labelled(by_point[i])
    }
    for index, (site, map_class) in enumerate(evidence.sampled.look_up(design.positions)):
        point, label = design.points[index], by_point.get(index)
        position = point.longitude, point.latitude
        unit = SampleUnit(point.point_id, position, site, map_class, point.stratum)
        if site and map_class == OFF_SITE:
            evidence.leave_out("other_site", point.point_id)
        elif map_class in (OFF_SITE, UNOBSERVED) or point.stratum not in evidence.strata:
            evidence.leave_out(UNOBSERVED if map_class == UNOBSERVED else OFF_SITE, point.point_id)
        elif label and evidence.is_labelled(label):
            if _has_moved(label, position, design):
                evidence.pass_over("moved", unit)
            else:
                evidence.use(label, unit)
        elif index < reached.get(point.draw, -1) or (label and (label.is_skipped or label.cover)):
            evidence.pass_over("skipped", unit)
        else:
            evidence.leave_out("not_reached", point.point_id)
    _add_earlier_classes(evidence, history)
    if _is_of_another_map(evidence, design):
        evidence.note("other_map", sample=design.name)


def _measure_strata(evidence: Evidence, design: Design, folder: Path) -> None:
    """Measure the strata, and refuse a map with much land that had no chance of a point."""
    sampled = evidence.sampled
    coverage = coverage_of(design, sampled, folder)
    sites = some_of(coverage.unsampled)
    if coverage.unsampled_ha > MAX_UNSAMPLED_SHARE * sampled.observed_ha:
        raise InputError(
            f"The sample {design.name} cannot support an estimate for {sampled.title}: "
            f"{coverage.unsampled_ha:,.1f} of the {sampled.observed_ha:,.1f} ha observed, in "
            f"{sites}, lie outside the boundaries that it was drawn from, or were not observed "
            f"then. Add points there with `peatwatch sample RUN --extend {design.name}`; your "
            "labels stay."
        )
    if coverage.lacks_land(sampled):
        evidence.note("unsampled", area_ha=round(coverage.unsampled_ha, 2))
    if coverage.is_estimated:
        evidence.note("strata_estimated", sample=design.name)
    evidence.strata = fitted(coverage.strata, sampled)


def _labels_by_point(
    evidence: Evidence, labels: Sequence[ReferenceLabel], design: Design, history: History
) -> dict[int, ReferenceLabel]:
    """Return the labels of the map's year. Rows of other years are no fault beside one of this."""
    sampled = evidence.sampled
    rows = list(zip(match_rows(labels, design), labels, strict=True))
    of_year = [(i, a) for i, a in rows if i is not None and a.year in (None, sampled.year)]
    by_point = evidence.one_per_point(of_year)
    for index, label in rows:
        if label.year not in (None, sampled.year):
            if index not in by_point:
                evidence.leave_out("other_year", label.where)
        elif index is None:
            evidence.leave_out("not_drawn", label.where)
    by_point |= _of_earlier_draws(evidence, by_point, design, history)
    if sampled.baseline_year is None:
        return by_point
    baselines = baselines_at(sampled.run, design.positions)
    return {
        index: with_baseline(
            label, history[design.points[index].point_id].get(baselines[index] or 0)
        )
        if sampled.year != design.year or not label.where
        else label
        for index, label in by_point.items()
    }


def _of_earlier_draws(
    evidence: Evidence, by_point: Mapping[int, ReferenceLabel], design: Design, history: History
) -> dict[int, ReferenceLabel]:
    """Return the earlier labels that go with a file of only an extension's points."""
    year = evidence.sampled.year
    first = min((design.points[i].draw for i, label in by_point.items() if label.cover), default=0)
    taken = {
        index: ReferenceLabel(
            "", cover=found.cover, is_unsure=found.is_unsure, repeat_cover=found.repeat
        )
        for index, point in enumerate(design.points)
        if point.draw < first and (found := history[point.point_id].get(year))
    }
    if taken:
        evidence.note("earlier_answers", count=len(taken))
    return taken


def _has_moved(label: ReferenceLabel, drawn: tuple[float, float], design: Design) -> bool:
    first, second = in_space_m([label.position or drawn, drawn])
    return bool(np.linalg.norm(first - second) > max(_MOVED_M, design.resolution_m))


def _add_earlier_classes(evidence: Evidence, history: History) -> None:
    points = evidence.points
    years = previous_years(evidence.sampled, ((p["longitude"], p["latitude"]) for p in points))
    for point, year in zip(points, years, strict=True) if any(years) else ():
        if year is None:
            point["earlier_class"] = UNOBSERVED
        elif found := history[point["point_id"]].get(year):
            point["earlier_class"] = found.cover


def _is_of_another_map(evidence: Evidence, design: Design) -> bool:
    """Return whether the map was remade. A later year's is what a permanent sample is for."""
    sampled = evidence.sampled
    if sampled.year > design.year or design.maps_checksum == sampled.checksum:
        return False
    return any(
        class_of(p["stratum"], sampled.legend) not in (p["map_class"], NEAR_WET, WETTER)
        for p in evidence.points
    )


def plots_of(labels: Sequence[ReferenceLabel]) -> dict[str, list[int]]:
    """Return the rows of each plot that has points in more than one place."""
    rows = defaultdict(list)
    for index, label in enumerate(labels):
        if label.plot and label.position:
            rows[label.plot].append(index)
    return {
        plot: members
        for plot, members in rows.items()
        if len({labels[index].position for index in members}) > 1
    }


def central_point(labels: Sequence[ReferenceLabel]) -> int:
    """Return the index of the point that lies nearest to its plot's centre."""
    return int(_from_centre_m(labels).round(1).argmin())


def _positions(labels: Sequence[ReferenceLabel]) -> list[tuple[float, float]]:
    return [label.position for label in labels if label.position]


def _from_centre_m(labels: Sequence[ReferenceLabel]) -> NDArray[np.float64]:
    places = in_space_m(_positions(labels))
    return np.linalg.norm(places - places.mean(axis=0), axis=1)


def at_centres(labels: Sequence[ReferenceLabel]) -> list[ReferenceLabel]:
    """Return the labels with each small plot reduced to its central point."""
    kept: list[ReferenceLabel | None] = list(labels)
    for rows in plots_of(labels).values():
        members = [labels[row] for row in rows]
        if _from_centre_m(members).max() <= _SMALL_PLOT_M:
            central = members[central_point(members)].position
            longitude, latitude = np.mean(_positions(members), axis=0).tolist()
            for row, member in zip(rows, members, strict=True):
                is_central = member.position == central
                kept[row] = replace(member, position=(longitude, latitude)) if is_central else None
    return [label for label in kept if label]


class OwnStrata(NamedTuple):
    """The hectares of the user's own strata, from ``--strata``."""

    path: Path
    hectares: dict[str, float]
    notices: list[Notice]


def use_own_points(
    evidence: Evidence,
    labels: Sequence[ReferenceLabel],
    strata: OwnStrata | None,
    simple_random: bool,
) -> None:
    """Add points that Peatwatch did not draw to the evidence."""
    hectares = _checked_hectares(evidence, strata) if strata else {}
    labels, units = _on_the_map(evidence, labels)
    if hectares:
        units = [
            replace(unit, stratum=_own_stratum(label, hectares)) if label.cover else unit
            for label, unit in zip(labels, units, strict=True)
        ]
    elif simple_random:
        units = [replace(unit, stratum=_ONE_STRATUM) for unit in units]
    used = []
    for label, unit in zip(labels, units, strict=True):
        if evidence.is_labelled(label):
            evidence.use(label, unit)
            used.append(label)
        else:
            evidence.pass_over("skipped", replace(unit, name=label.where))
    _join_plots(evidence, used)
    evidence.note("own_strata" if hectares else "own_random" if simple_random else "own_points")
    if simple_random:
        hectares = {_ONE_STRATUM: 1.0}
    elif not hectares:
        _refuse_other_strata(evidence, used)
        hectares = {name: evidence.sampled.mapped_ha[name] for name in evidence.sampled.names}
    evidence.strata = fitted(hectares, evidence.sampled)
    _note_empty_sites(evidence)


def _on_the_map(
    evidence: Evidence, labels: Sequence[ReferenceLabel]
) -> tuple[list[ReferenceLabel], list[SampleUnit]]:
    """Return one label for each observed place of the map's year, in the stratum of its class."""
    placed, unplaced, has_places = [], [], any(label.position for label in labels)
    for label in labels:
        if label.year not in (None, evidence.sampled.year):
            evidence.leave_out("other_year", label.where)
        elif label.position:
            placed.append((label.position, label))
        elif label.cover and has_places:
            unplaced.append(label.where)
        elif label.cover:
            raise InputError(
                f"{label.where} has no coordinates, and is no point of a sample in this run. Give "
                "it a longitude and a latitude, or give the sample's NAME.json with --sample."
            )
    if unplaced:
        evidence.notices.append(Notice("inputs.no_fix", {"rows": some_of(unplaced)}))
    refuse_rounded(_positions(labels), evidence.sampled.run.settings["resolution"], evidence.path)
    by_place, kept, units = evidence.one_per_point(placed), [], []
    found = evidence.sampled.look_up(list(by_place))
    for (position, label), (site, map_class) in zip(by_place.items(), found, strict=True):
        if map_class in (OFF_SITE, UNOBSERVED):
            is_elsewhere = site and map_class == OFF_SITE
            evidence.leave_out("other_site" if is_elsewhere else map_class, label.where)
        else:
            kept.append(label)
            units.append(
                SampleUnit(label.point_id or label.where, position, site, map_class, map_class)
            )
    return kept, units


def _join_plots(evidence: Evidence, used: Sequence[ReferenceLabel]) -> None:
    """Give all the points of a plot the stratum of its centre, since it was drawn as a whole."""
    for plot, rows in plots_of(used).items():
        stratum = evidence.points[rows[central_point([used[row] for row in rows])]]["stratum"]
        for row in rows:
            evidence.points[row]["plot"], evidence.points[row]["stratum"] = plot, stratum


def _refuse_other_strata(evidence: Evidence, used: Iterable[ReferenceLabel]) -> None:
    """Refuse points of one class that were drawn from several strata, with unequal chances."""
    by_class = defaultdict(set)
    for label, point in zip(used, evidence.points, strict=True):
        by_class[point["stratum"]].add(label.stratum.casefold())
    if any(len(names - {""}) > 1 for names in by_class.values()):
        raise InputError(
            f"The strata in the column 'stratum' of {evidence.path} are not this map's classes, so "
            "their areas are needed. Give --strata a table with the columns stratum and area_ha."
        )


def read_strata(path: Path) -> OwnStrata:
    """Read a table with the columns ``stratum`` and ``area_ha``."""
    table = read_table(path, [Column("stratum", ("strata", "страта", "name")), "area_ha"])
    table.require_unique("stratum")
    hectares = {row.text("stratum"): row.number("area_ha", minimum=0) for row in table}
    return OwnStrata(path, hectares, list(table.notices))


def _checked_hectares(evidence: Evidence, strata: OwnStrata) -> dict[str, float]:
    sampled, total_ha = evidence.sampled, sum(strata.hectares.values())
    if abs(total_ha / sampled.observed_ha - 1) > MAX_STRATA_GAP:
        raise InputError(
            f"The strata of {strata.path} add up to {total_ha:,.1f} ha, and the map of "
            f"{sampled.title} shows {sampled.observed_ha:,.1f} ha. Give each stratum's hectares "
            "within the observed part of the sites."
        )
    evidence.notices += strata.notices
    return strata.hectares


def _own_stratum(label: ReferenceLabel, hectares: dict[str, float]) -> str:
    for name, area_ha in hectares.items():
        if area_ha and name.casefold() == label.stratum.casefold():
            return name
    raise InputError(
        f"{label.where}, column 'stratum': {label.stratum[:60]!r} has no area in --strata. "
        f"Write one of: {some_of(hectares, 12)}."
    )


def _note_empty_sites(evidence: Evidence) -> None:
    """Warn of sites without a point, a sign that the points were not drawn from all of them."""
    counts = independent_points(evidence.points)
    lowest = min((counts[s] / ha for s, ha in evidence.strata.items() if counts[s]), default=0)
    visited = {point["site"] for point in evidence.points}
    empty = {s: ha for s, ha in evidence.sampled.observed_by_site.items() if s not in visited}
    if sum(empty.values()) * lowest > _EXPECTED_POINTS * max(len(empty), 1):
        evidence.note("empty_sites", sites=some_of(empty), area_ha=round(sum(empty.values()), 2))
