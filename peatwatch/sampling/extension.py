"""Extend a sample: new strata for new land, and more points for a finer precision.

The points that it has keep their strata. More points of a stratum are drawn from its pixels as they
were at first, whatever today's map calls them.

A file is replaced only after a copy was put in ``samples/earlier``, and the classes that were
filled in are carried over.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path

import numpy as np
from filelock import FileLock

from peatwatch.domain.labels import read_labels
from peatwatch.errors import InputError
from peatwatch.files.storing import write_bytes, writing
from peatwatch.files.tables.columns import Column
from peatwatch.imagery.run import Run
from peatwatch.messages import Notice, some_of
from peatwatch.runs.layout import PRIVATE
from peatwatch.runs.records.assessment import baseline_of
from peatwatch.sampling.design import (
    CELLS_PER_LAYER,
    FOLDER,
    Design,
    SamplePoint,
    Stratum,
    assessments_with,
    designs_in,
    read_design,
)
from peatwatch.sampling.draw import Counts, Stratification, pixels_under, stratify
from peatwatch.sampling.field_files import (
    FIELD_SUFFIXES,
    SUFFIXES,
    FieldRow,
    design_content,
    field_content,
    paths_of,
    rows_of,
)
from peatwatch.sampling.planning import (
    MAX_POINTS,
    Expectation,
    SampleSize,
    Strata,
    allocate,
    shortfall,
    shuffled_points,
    strata_of,
)
from peatwatch.sampling.sampled_map import OFF_SITE, UNOBSERVED, SampledMap, choose_map
from peatwatch.sampling.strata import StrataCoverage, measured_coverage, strata_map_of
from peatwatch.sampling.strata_map import StrataMap, layer_checksum, layer_path

_LEAST_IN_STRATUM = 5
_LEAST_ON_NEW_LAND = 20
_NEGLIGIBLE_SHARE = 0.01

EARLIER = "earlier"
_FILLED = (
    Column("point_id", ("name",), required=False),
    Column("class", required=False),
    Column("baseline_class", required=False),
)
_LOCK_WAIT_S = 30


@dataclass(frozen=True)
class Extension:
    """A planned extension, with the extended ``design``. Only new points bring ``layers``."""

    sampled: SampledMap
    earlier: Design
    design: Design
    coverage: StrataCoverage
    half_width_ha: float
    layers: Sequence[bytes] = ()
    notices: Sequence[Notice] = ()

    @property
    def new_points(self) -> int:
        """The number of points that it adds."""
        return len(self.design.points) - len(self.earlier.points)


def design_named(run: Path, name: str) -> Design:
    """Read a run's sample by its name, or by that of any of its files."""
    given = Path(name)
    stem = given.stem if given.suffix[1:].lower() in SUFFIXES else given.name
    paths = {path.stem.casefold(): path for path in (run / FOLDER).glob("*.json")}
    if stem.casefold() not in paths:
        names = some_of(design.name for design in designs_in(run / FOLDER))
        remedy = f"Give one of: {names}" if names else "Draw one with `peatwatch sample`"
        raise InputError(f"{run} has no sample named {name[:70]!r}. {remedy}.")
    path = paths[stem.casefold()]
    return read_design(path).model_copy(update={"name": path.stem})


def map_for(design: Design, run: Run, year: int | None) -> SampledMap:
    """Return the map that a sample serves in a year: a change map, if both have one."""
    return choose_map(run, year, None if design.baseline_year else False)


def plan_extension(
    run: Run, name: str, year: int | None, size: SampleSize, seed: int = 0
) -> Extension:
    """Draw the points that a sample lacks. Nothing is written."""
    earlier = design_named(run.folder, name)
    sampled = map_for(earlier, run, year)
    strata_map = _strata_map(earlier, sampled)
    coverage, random = (
        measured_coverage(strata_map, sampled),
        np.random.default_rng([seed, earlier.draws]),
    )
    found = stratify(
        sampled, MAX_POINTS + len(earlier.points), earlier.near_pixels, random, strata_map
    )
    strata = _strata(strata_map.design, found, coverage.lacks_land(sampled))
    in_map = [name not in (OFF_SITE, UNOBSERVED) for _, name in sampled.look_up(earlier.positions)]
    remaining = [
        point for point, is_in_map in zip(earlier.points, in_map, strict=True) if is_in_map
    ]
    taken = pixels_under(earlier.positions, run.site_list)
    free = {name: [p for p in each.pixels if p not in taken] for name, each in strata.items()}
    more, half_width_ha, notices = _more_points(earlier, sampled, strata, remaining, free, size)
    unchanged = Extension(sampled, earlier, earlier, coverage, half_width_ha, notices=notices)
    if not any(more.values()):
        return unchanged
    chosen = {name: free[name][:count] for name, count in more.items()}
    layers = [*strata_map.layers, found.layer]
    design = _extended_design(
        strata_map.design, strata, remaining, shuffled_points(sampled, chosen, random, earlier)
    )
    facts = {
        "frame": sampled.frame,
        "layers": list(map(layer_checksum, layers)),
        "planned_half_width_ha": round(half_width_ha, 2),
    }
    return replace(unchanged, design=design.model_copy(update=facts), layers=layers)


def _strata_map(design: Design, sampled: SampledMap) -> StrataMap:
    strata_map = strata_map_of(design, sampled)
    if strata_map is None:
        lost = "its NAME.strata files are" if design.layers else "the map that it was drawn from is"
        raise InputError(
            f"The sample {design.name} cannot be extended, since {lost} no longer in "
            f"{sampled.run.folder} unchanged. Restore that, or draw a new sample."
        )
    return strata_map


def _strata(design: Design, found: Stratification, adds_land: bool) -> Strata:
    """Return the design's strata within today's map, and then the classes of any new land."""
    added = strata_of(found.classes) if adds_land else {}
    return found.existing | {f"{name}_{design.draws + 1}": each for name, each in added.items()}


def _more_points(
    design: Design,
    sampled: SampledMap,
    strata: Strata,
    remaining: Sequence[SamplePoint],
    free: Mapping[str, Sequence[int]],
    size: SampleSize,
) -> tuple[dict[str, int], float, list[Notice]]:
    """Return the points to add to each stratum, and the half-width that is then expected."""
    expected, by_stratum = (
        Expectation.of(strata, sampled.legend),
        Counter(point.stratum for point in remaining),
    )
    have = np.array([by_stratum[name] for name in strata])
    most = have + np.array([len(free[name]) for name in strata])
    is_new = ~np.isin(list(strata), [each.stratum for each in design.strata])
    least = np.maximum(
        _minimum_points(expected, have, is_new, sampled.pixel_ha), size.min_per_stratum or 0
    )
    width_ratio = _width_ratio(design, sampled, expected, list(strata))
    needed = size.points or 0
    if size.precision_percent:
        aim_ha = size.precision_percent / 100 * expected.target_ha / width_ratio
        if expected.half_width_ha(np.minimum(least, most)) > aim_ha:
            needed = max(expected.points_for(aim_ha), int(least.sum()))
            needed = _points_needed(expected, aim_ha, needed, least, most)
    counts = allocate(min(needed, MAX_POINTS), expected.scores, least, most)
    half_width_ha = width_ratio * expected.half_width_ha(counts)
    more = dict(zip(strata, (counts - have).tolist(), strict=True))
    return more, half_width_ha, shortfall(int(counts.sum()), needed, half_width_ha)


def _minimum_points(
    expected: Expectation, have: Counts, is_new: np.ndarray, pixel_ha: float
) -> Counts:
    """Sample new land as densely as the old. A stratum that lost its points gets a few."""
    scores, least = expected.scores, have.copy()
    if is_new.any():
        density = have.sum() / scores[~is_new].sum() if have.any() else 0
        points = min(max(math.ceil(density * scores[is_new].sum()), _LEAST_ON_NEW_LAND), MAX_POINTS)
        least[is_new] = allocate(points, scores[is_new], _LEAST_IN_STRATUM, MAX_POINTS)
    is_sparse = (have < 2) & (expected.areas > _LEAST_IN_STRATUM * pixel_ha)
    return np.maximum(least, is_sparse * _LEAST_IN_STRATUM)


def _points_needed(
    expected: Expectation, aim_ha: float, points: int, least: Counts, most: Counts
) -> int:
    """Return the size for a precision, given the points that the strata have already."""
    while points < min(most.sum(), MAX_POINTS):
        counts = allocate(points, expected.scores, least, most)
        if (excess := expected.half_width_ha(counts) / aim_ha) <= 1:
            break
        points = math.ceil(points * excess**2)
    return points


def _width_ratio(
    design: Design, sampled: SampledMap, expected: Expectation, names: Sequence[str]
) -> float:
    """Return the half-width that the latest labels gave, over the one that was planned for them."""
    for assessment in assessments_with(design, sampled.run.folder):
        labelled = {each["stratum"]: each["points"] for each in assessment["strata"]}
        counts = np.array([labelled.get(name, 0) for name in names])
        if bool(assessment["baseline_year"]) == bool(sampled.baseline_year) and counts.any():
            low, high = assessment["wet"]["rewetted"]["interval_95"]
            part = Expectation(expected.areas[counts > 0], expected.shares[counts > 0], 0)
            return (high - low) / 2 / part.half_width_ha(counts[counts > 0]) or 1.0
    return 1.0


def _extended_design(
    design: Design, strata: Strata, remaining: Sequence[SamplePoint], added: Sequence[SamplePoint]
) -> Design:
    """Return the design with the added points and strata.

    New points cannot fall on land that has left the map, so that part of a stratum is set aside. It
    stays a stratum with its own points, for the years in which it is mapped.
    """
    first_cell, more = (
        CELLS_PER_LAYER * max(len(design.layers), 1),
        Counter(p.stratum for p in added),
    )
    old = {each.stratum: each for each in design.strata}
    grown, aside = dict(old), {}
    for name, now in strata.items():
        cells = [first_cell + code for code in now.codes]
        area_ha = round(now.area_ha, 6)
        if name not in old:
            grown[name] = Stratum(
                stratum=name, area_ha=area_ha, points=0, risk=round(now.risk, 4), cells=cells
            )
        elif more[name] and area_ha < (1 - _NEGLIGIBLE_SHARE) * old[name].area_ha:
            aside[name] = f"{name}_aside_{design.draws + 1}"
            rest = {"stratum": aside[name], "area_ha": round(old[name].area_ha - area_ha, 6)}
            grown[aside[name]] = old[name].model_copy(update=rest)
            grown[name] = old[name].model_copy(update={"area_ha": area_ha, "cells": cells})
    in_map = {point.point_id for point in remaining}
    points = [
        point.model_copy(update={"stratum": aside[point.stratum]})
        if point.stratum in aside and point.point_id not in in_map
        else point
        for point in design.points
    ]
    counts = Counter(point.stratum for point in (*points, *added))
    listed = [each.model_copy(update={"points": counts[name]}) for name, each in grown.items()]
    return design.model_copy(update={"strata": listed, "points": [*points, *added]})


def write_extension(extension: Extension) -> tuple[dict[str, Path], list[Notice]]:
    """Write an extension, or finish an interrupted one. Return the year's paths and warnings."""
    run, design = extension.sampled.run.folder, extension.design
    paths = paths_of(run, design.name)
    with writing(run / FOLDER):
        (run / PRIVATE).mkdir(exist_ok=True)
        with FileLock(run / PRIVATE / "samples.lock", timeout=_LOCK_WAIT_S):
            _write_design(extension, run)
            copies = _update(paths, rows_of(design))
            if extension.sampled.year != design.year:
                later = paths_of(run, f"{design.name}-for-{extension.sampled.year}")
                paths = later | {"json": paths["json"]}
                copies += _update(paths, _later_rows(extension))
    remaining = [
        Notice("sampling.copy_kept", {"file": f"{EARLIER}/{copy.name}"}) for copy in copies
    ]
    return paths, [*extension.notices, *remaining]


def _write_design(extension: Extension, run: Path) -> None:
    """Write the layers and then the design, so that it never names one that is not there."""
    design = extension.design
    if not extension.new_points:
        return
    if design_named(run, design.name) != extension.earlier:
        raise InputError(
            f"The sample {design.name} was extended meanwhile. Give the command again."
        )
    for number, layer in enumerate(extension.layers):
        if number >= len(extension.earlier.layers):
            write_bytes(layer_path(run / FOLDER, design.name, number), layer)
    path = paths_of(run, design.name)["json"]
    _back_up(path)
    write_bytes(path, design_content(design))


def _later_rows(extension: Extension) -> list[FieldRow]:
    """Return the points in a later year's map. The baseline is asked where no assessment has it."""
    design, sampled = extension.design, extension.sampled
    labelled = {
        (point["point_id"], baseline_of(point, assessment))
        for assessment in assessments_with(design, sampled.run.folder)
        for point in assessment["answers"]
    }
    rows = [row._replace(year=sampled.year) for row in rows_of(design)]
    return [
        row._replace(site=site, baseline_year=None if (row.point_id, own) in labelled else own)
        for row, (site, map_class) in zip(rows, sampled.look_up(design.positions), strict=True)
        if map_class not in (OFF_SITE, UNOBSERVED)
        for own in [sampled.baseline_of(site)]
    ]


def _update(paths: dict[str, Path], rows: Sequence[FieldRow]) -> list[Path]:
    """Write each file that lacks a point. Returns the copies of those that had been filled in."""
    copies = []
    for suffix in FIELD_SUFFIXES:
        path = paths[suffix]
        filled = _filled_in(path)
        if all(row.point_id in filled for row in rows):
            continue
        if path.exists():
            copy = _back_up(path)
            copies += [copy] if not filled or any(map(any, filled.values())) else []
        carried = [FieldRow(*row[:6], *filled.get(row.point_id, (None, None))) for row in rows]
        write_bytes(path, field_content(suffix, carried))
    return copies


def _filled_in(path: Path) -> dict[str, tuple[str | None, str | None]]:
    """Return each point's class and baseline class; nothing if the file is absent or unreadable."""
    try:
        labels = read_labels(path, _FILLED, keep_totals=True).labels
    except InputError:
        return {}
    return {
        cells["point_id"].upper(): (cells["class"] or None, cells["baseline_class"] or None)
        for cells in (label.cells for label in reversed(labels))
    }


def _back_up(path: Path) -> Path:
    folder = path.parent / EARLIER
    folder.mkdir(exist_ok=True)
    names = (folder / f"{path.stem}.{number}{path.suffix}" for number in count(1))
    write_bytes(copy := next(name for name in names if not name.exists()), path.read_bytes())
    return copy
