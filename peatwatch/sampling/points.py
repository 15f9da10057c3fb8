"""Place reference points on the map that is assessed, each in its stratum.

Each keeps its stratum, whatever the map says now.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from peatwatch.errors import InputError
from peatwatch.files.tables.columns import Column
from peatwatch.files.tables.reader import read_table
from peatwatch.messages import Notice, some_of
from peatwatch.sampling.design import Design, class_of
from peatwatch.sampling.evidence import Evidence, Spot
from peatwatch.sampling.permanent import History, previous_years, with_baseline
from peatwatch.sampling.reference import ReferenceLabel, in_space_m, match_rows
from peatwatch.sampling.sampled_map import NEAR, OFF_SITE, UNSEEN
from peatwatch.sampling.strata import MAX_UNSAMPLED_SHARE, fitted, independent_points, reach_of

_MOVED_M = 30.0

_SMALL_PLOT_M = 100

MAX_STRATA_GAP = 0.02
_EXPECTED_POINTS = 7  # with so many expected in a site, chance leaves it empty once in 1,000
_ONE_STRATUM = "all"


def use_drawn_points(
    evidence: Evidence,
    answers: Sequence[ReferenceLabel],
    design: Design,
    folder: Path,
    history: History,
) -> None:
    """``answers`` are of every year, and ``folder`` holds the design."""
    _measure_strata(evidence, design, folder)
    given = _answers_by_point(evidence, answers, design, history)
    reached = {design.points[i].draw: i for i in sorted(given) if evidence.is_answered(given[i])}
    for index, (site, map_class) in enumerate(evidence.sampled.look_up(design.positions)):
        point, answer = design.points[index], given.get(index)
        position = point.longitude, point.latitude
        spot = Spot(point.point_id, position, site, map_class, point.stratum)
        if map_class in (OFF_SITE, UNSEEN) or point.stratum not in evidence.strata:
            evidence.leave_out(UNSEEN if map_class == UNSEEN else OFF_SITE, point.point_id)
        elif answer and evidence.is_answered(answer):
            if _has_moved(answer, position, design):
                evidence.pass_over("moved", spot)
            else:
                evidence.use(answer, spot)
        elif index < reached.get(point.draw, -1) or (
            answer and (answer.is_skipped or answer.cover)
        ):
            evidence.pass_over("skipped", spot)
        else:
            evidence.leave_out("not_reached", point.point_id)
    _add_earlier_classes(evidence, history)
    if _is_of_another_map(evidence, design):
        evidence.note("other_map", sample=design.name)


def _measure_strata(evidence: Evidence, design: Design, folder: Path) -> None:
    """Ground that was not in the map when the sample was drawn had no chance of a point."""
    sampled = evidence.sampled
    reach = reach_of(design, sampled, folder)
    sites = some_of(reach.unsampled)
    if reach.unsampled_ha > MAX_UNSAMPLED_SHARE * sampled.observed_ha:
        raise InputError(
            f"The sample {design.name} cannot support an estimate for {sampled.title}: "
            f"{reach.unsampled_ha:,.1f} of the {sampled.observed_ha:,.1f} ha observed, in {sites}, "
            "lie outside the boundaries that it was drawn from, or were not observed then. Add "
            f"points there with `peatwatch sample RUN --extend {design.name}`; your answers stay."
        )
    if reach.lacks_land(sampled):
        evidence.note("unsampled", area_ha=round(reach.unsampled_ha, 2))
    if reach.is_estimated:
        evidence.note("strata_estimated", sample=design.name)
    evidence.strata = fitted(reach.strata, sampled)


def _answers_by_point(
    evidence: Evidence, answers: Sequence[ReferenceLabel], design: Design, history: History
) -> dict[int, ReferenceLabel]:
    """Those of the map's year. A point's rows of other years are no fault if it has one of this."""
    sampled = evidence.sampled
    rows = list(zip(match_rows(answers, design), answers, strict=True))
    of_year = [(i, a) for i, a in rows if i is not None and a.year in (None, sampled.year)]
    given = evidence.one_each(of_year)
    for index, answer in rows:
        if answer.year not in (None, sampled.year):
            if index not in given:
                evidence.leave_out("other_year", answer.where)
        elif index is None:
            evidence.leave_out("not_drawn", answer.where)
    given |= _of_earlier_draws(evidence, given, design, history)
    if sampled.baseline_year is None:
        return given
    return {
        index: with_baseline(
            answer, history[design.points[index].point_id].get(sampled.baseline_year)
        )
        if sampled.year != design.year or not answer.where
        else answer
        for index, answer in given.items()
    }


def _of_earlier_draws(
    evidence: Evidence, given: Mapping[int, ReferenceLabel], design: Design, history: History
) -> dict[int, ReferenceLabel]:
    """A file that answers only an extension is joined with the answers from before it."""
    year = evidence.sampled.year
    first = min((design.points[i].draw for i, answer in given.items() if answer.cover), default=0)
    taken = {
        index: ReferenceLabel("", cover=found.cover, doubt=found.doubt, repeat_cover=found.repeat)
        for index, point in enumerate(design.points)
        if point.draw < first and (found := history[point.point_id].get(year))
    }
    if taken:
        evidence.note("earlier_answers", count=len(taken))
    return taken


def _has_moved(answer: ReferenceLabel, drawn: tuple[float, float], design: Design) -> bool:
    first, second = in_space_m([answer.position or drawn, drawn])
    return bool(np.linalg.norm(first - second) > max(_MOVED_M, design.resolution_m))


def _add_earlier_classes(evidence: Evidence, history: History) -> None:
    points = evidence.points
    years = previous_years(evidence.sampled, ((p["longitude"], p["latitude"]) for p in points))
    for point, year in zip(points, years, strict=True) if any(years) else ():
        if year is None:
            point["earlier_class"] = UNSEEN
        elif found := history[point["point_id"]].get(year):
            point["earlier_class"] = found.cover


def _is_of_another_map(evidence: Evidence, design: Design) -> bool:
    """A later year's map is what a permanent sample is for, and needs no word."""
    sampled = evidence.sampled
    if sampled.year > design.year or design.maps_checksum == sampled.checksum:
        return False
    return any(class_of(p["stratum"]) not in (p["map_class"], NEAR) for p in evidence.points)


def plots_of(answers: Sequence[ReferenceLabel]) -> dict[str, list[int]]:
    """The rows of each plot that has points in more than one place."""
    rows = defaultdict(list)
    for index, answer in enumerate(answers):
        if answer.plot and answer.position:
            rows[answer.plot].append(index)
    return {
        plot: members
        for plot, members in rows.items()
        if len({answers[index].position for index in members}) > 1
    }


def central_point(answers: Sequence[ReferenceLabel]) -> int:
    """Which of a plot's points lies nearest to its centre."""
    return int(_from_centre_m(answers).round(1).argmin())


def _positions(answers: Sequence[ReferenceLabel]) -> list[tuple[float, float]]:
    return [answer.position for answer in answers if answer.position]


def _from_centre_m(answers: Sequence[ReferenceLabel]) -> NDArray[np.float64]:
    places = in_space_m(_positions(answers))
    return np.linalg.norm(places - places.mean(axis=0), axis=1)


def at_centres(answers: Sequence[ReferenceLabel]) -> list[ReferenceLabel]:
    """Each small plot as its central point, for plots that were laid round a sample's points."""
    kept: list[ReferenceLabel | None] = list(answers)
    for rows in plots_of(answers).values():
        members = [answers[row] for row in rows]
        if _from_centre_m(members).max() <= _SMALL_PLOT_M:
            central = members[central_point(members)].position
            longitude, latitude = np.mean(_positions(members), axis=0).tolist()
            for row, member in zip(rows, members, strict=True):
                is_central = member.position == central
                kept[row] = replace(member, position=(longitude, latitude)) if is_central else None
    return [answer for answer in kept if answer]


class OwnStrata(NamedTuple):
    path: Path
    hectares: dict[str, float]
    notices: list[Notice]


def use_own_points(
    evidence: Evidence,
    answers: Sequence[ReferenceLabel],
    strata: OwnStrata | None,
    simple_random: bool,
) -> None:
    hectares = _checked_hectares(evidence, strata) if strata else {}
    answers, spots = _on_the_map(evidence, answers)
    if hectares:
        spots = [
            replace(spot, stratum=_own_stratum(answer, hectares)) if answer.cover else spot
            for answer, spot in zip(answers, spots, strict=True)
        ]
    elif simple_random:
        spots = [replace(spot, stratum=_ONE_STRATUM) for spot in spots]
    used = []
    for answer, spot in zip(answers, spots, strict=True):
        if evidence.is_answered(answer):
            evidence.use(answer, spot)
            used.append(answer)
        else:
            evidence.pass_over("skipped", replace(spot, name=answer.where))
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
    evidence: Evidence, answers: Sequence[ReferenceLabel]
) -> tuple[list[ReferenceLabel], list[Spot]]:
    """One answer for each place of the map's year that the map saw, in the stratum of its class."""
    placed = []
    for answer in answers:
        if answer.year not in (None, evidence.sampled.year):
            evidence.leave_out("other_year", answer.where)
        elif answer.position:
            placed.append((answer.position, answer))
        elif answer.cover:
            raise InputError(
                f"{answer.where} has no coordinates, and is no point of a sample in this run. Give "
                "it a longitude and a latitude, or give the sample's NAME.json with --sample."
            )
    by_place, kept, spots = evidence.one_each(placed), [], []
    found = evidence.sampled.look_up(list(by_place))
    for (position, answer), (site, map_class) in zip(by_place.items(), found, strict=True):
        if map_class in (OFF_SITE, UNSEEN):
            evidence.leave_out(map_class, answer.where)
        else:
            kept.append(answer)
            spots.append(
                Spot(answer.point_id or answer.where, position, site, map_class, map_class)
            )
    return kept, spots


def _join_plots(evidence: Evidence, used: Sequence[ReferenceLabel]) -> None:
    """A plot was drawn as a whole, so all its points take the stratum of its centre."""
    for plot, rows in plots_of(used).items():
        stratum = evidence.points[rows[central_point([used[row] for row in rows])]]["stratum"]
        for row in rows:
            evidence.points[row]["plot"], evidence.points[row]["stratum"] = plot, stratum


def _refuse_other_strata(evidence: Evidence, used: Iterable[ReferenceLabel]) -> None:
    """Points of one class that were drawn from several strata had unequal chances."""
    by_class = defaultdict(set)
    for answer, point in zip(used, evidence.points, strict=True):
        by_class[point["stratum"]].add(answer.stratum.casefold())
    if any(len(names - {""}) > 1 for names in by_class.values()):
        raise InputError(
            f"The strata in the column 'stratum' of {evidence.path} are not this map's classes, so "
            "their areas are needed. Give --strata a table with the columns stratum and area_ha."
        )


def read_strata(path: Path) -> OwnStrata:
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


def _own_stratum(answer: ReferenceLabel, hectares: dict[str, float]) -> str:
    for name, area_ha in hectares.items():
        if area_ha and name.casefold() == answer.stratum.casefold():
            return name
    raise InputError(
        f"{answer.where}, column 'stratum': {answer.stratum[:60]!r} has no area in --strata. "
        f"Write one of: {some_of(hectares, 12)}."
    )


def _note_empty_sites(evidence: Evidence) -> None:
    """A sign that the points were not drawn at random from all the sites."""
    counts = independent_points(evidence.points)
    lowest = min((counts[s] / ha for s, ha in evidence.strata.items() if counts[s]), default=0)
    visited = {point["site"] for point in evidence.points}
    empty = {s: ha for s, ha in evidence.sampled.observed_by_site.items() if s not in visited}
    if sum(empty.values()) * lowest > _EXPECTED_POINTS * max(len(empty), 1):
        evidence.note("empty_sites", sites=some_of(empty), area_ha=round(sum(empty.values()), 2))
