"""Draw the reference sample that a run needs."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import count
from pathlib import Path

import numpy as np

from peatwatch.errors import InputError
from peatwatch.imagery.run import Run, open_run
from peatwatch.messages import Notice
from peatwatch.sampling.design import (
    FOLDER,
    Design,
    Stratum,
    assessments_with,
    designs_in,
    layer_checksum,
    read_design,
)
from peatwatch.sampling.draw import survey
from peatwatch.sampling.extension import plan_extension, write_extension
from peatwatch.sampling.field_files import check_name, paths_of, taken_names, write_sample
from peatwatch.sampling.planning import (
    MAX_POINTS,
    Size,
    check_range,
    classes_of,
    plan_points,
    shuffled_points,
)
from peatwatch.sampling.sampled_map import SampledMap, choose_map

MAX_BUFFER_M = 1_000


@dataclass(frozen=True)
class Sample:
    """A drawn sample. ``files`` has its paths under csv, gpkg, gpx and json.

    The files for the field ask for ``year``, and ``new_points`` were drawn just now.
    """

    design: Design
    files: Mapping[str, Path]
    notices: tuple[Notice, ...]
    year: int
    new_points: int

    def to_dict(self) -> dict[str, object]:
        hidden = {"format": True, "frame": True, "layers": True, "strata": {"__all__": {"cells"}}}
        return {
            **self.design.model_dump(mode="json", exclude=hidden),  # type: ignore[arg-type]
            "year": self.year,
            "points": len(self.design.points),
            "new_points": self.new_points,
            "files": {suffix: str(path) for suffix, path in self.files.items()},
            "warnings": [str(notice) for notice in self.notices],
            "notices": [notice.to_dict() for notice in self.notices],
        }


def draw_sample(
    run: Path | str,
    *,
    year: int | None = None,
    change: bool | None = None,
    precision_percent: float | None = None,
    points: int | None = None,
    min_per_stratum: int | None = None,
    buffer_m: float = 0,
    seed: int = 0,
    name: str | None = None,
    extend: str | None = None,
) -> Sample:
    """Draw a stratified random sample of a run's map, and write it under ``samples/`` in the run.

    The map is that of ``year`` (the latest), and its change since the baseline year if there is
    one, unless ``change`` is False. The size is ``points``, or what is expected to give the wet
    (or changed) hectares a 95% interval of plus or minus ``precision_percent`` (10). Dry land
    within ``buffer_m`` of wet land is a stratum of its own. The same map, options and ``seed`` give
    the same sample, and no file is ever lost.

    ``extend`` names a sample of the run to keep. Only the points that it lacks are drawn: for new
    land, and for a size or precision if one is given.
    """
    size = Size(precision_percent, points, min_per_stratum)
    check_range("--buffer-m", buffer_m, 0, MAX_BUFFER_M, " metres")
    check_range("--seed", seed, 0, 2**32 - 1)
    if extend is not None:
        if name is not None or buffer_m or change is not None:
            raise InputError(
                "A sample that is extended keeps its name and its kind of strata. Leave out "
                "--name, --buffer-m, --change and --no-change."
            )
        return _extended(Path(run), extend, year, size, seed)
    if name is not None:
        check_name(name)
    opened = open_run(run)
    design, layer, notices = first_design(choose_map(opened, year, change), size, buffer_m, seed)
    design, is_new = _named(design, name, opened.folder)
    if is_new:
        write_sample(design, layer, opened.folder)
    else:
        notices.append(Notice("sampling.drawn_before", {"name": design.name}))
    files = paths_of(opened.folder, design.name)
    return Sample(design, files, tuple(notices), design.year, len(design.points) * is_new)


def _extended(run: Path, name: str, year: int | None, size: Size, seed: int) -> Sample:
    extension = plan_extension(open_run(run), name, year, size, seed)
    files, notices = write_extension(extension)
    year = extension.sampled.year
    return Sample(extension.design, files, tuple(notices), year, extension.new_points)


def first_design(
    sampled: SampledMap, size: Size, buffer_m: float = 0, seed: int = 0
) -> tuple[Design, bytes, list[Notice]]:
    """A design without a name, and the map of its strata. Nothing is written."""
    random, resolution_m = np.random.default_rng(seed), sampled.run.settings["resolution"]
    found = survey(sampled, MAX_POINTS, math.ceil(buffer_m / resolution_m), random)
    planned = plan_points(classes_of(found.by_code, sampled.names), size)
    chosen = {name: each.pixels[: planned.counts[name]] for name, each in planned.strata.items()}
    design = Design(
        name="",
        year=sampled.year,
        baseline_year=sampled.baseline_year,
        maps_checksum=sampled.checksum,
        seed=seed,
        resolution_m=resolution_m,
        buffer_m=buffer_m,
        planned_half_width_ha=round(planned.half_width_ha, 2),
        frame=sampled.frame,
        layers=[layer_checksum(found.layer)],
        strata=[
            Stratum(
                stratum=name,
                area_ha=round(each.area_ha, 6),
                points=planned.counts[name],
                risk=round(each.risk, 4),
                cells=list(each.codes),
            )
            for name, each in planned.strata.items()
        ],
        points=shuffled_points(sampled, chosen, random),
    )
    return design, found.layer, planned.notices


def _named(design: Design, name: str | None, run: Path) -> tuple[Design, bool]:
    """The design under the first free name, and whether it is new; or under that of its twin."""
    years = f"change_{design.baseline_year}_" if design.baseline_year else "landcover_"
    stem, taken = f"{years}{design.year}", taken_names(run)
    for number in count(1):
        free = name or (stem if number == 1 else f"{stem}-{number}")
        named = design.model_copy(update={"name": free})
        if free.casefold() not in taken:
            return named, True
        if _is_written(named, run):
            return named, False
        if name:
            break
    raise InputError(
        f"{run} already has a sample or labels named {name!r}, which were left as they are. Give "
        "another --name."
    )


def _is_written(design: Design, run: Path) -> bool:
    paths = paths_of(run, design.name)
    try:
        return all(map(Path.is_file, paths.values())) and read_design(paths["json"]) == design
    except InputError:
        return False


@dataclass(frozen=True)
class Plan:
    """``points`` would be drawn, for the sample ``name`` or, if that is None, for a new one."""

    name: str | None
    points: int
    half_width_ha: float
    unsampled_ha: float = 0.0
    unsampled_sites: tuple[str, ...] = ()


def current_design(run: Run) -> Design | None:
    """Of the samples that can correct the headline: the last assessed, else the most answered."""
    baseline_year = run.baseline_year
    is_change = baseline_year is not None and baseline_year < run.years[-1]
    wanted = baseline_year if is_change else None
    fitting = [each for each in designs_in(run.folder / FOLDER) if each.baseline_year == wanted]
    return max(fitting, key=lambda design: _standing(design, run.folder), default=None)


def _standing(design: Design, run: Path) -> tuple[int, int, int]:
    latest = max((assessment["year"] for assessment in assessments_with(design, run)), default=0)
    answers = run / "labels" / f"{design.name}.csv"
    return latest, answers.stat().st_size if answers.is_file() else 0, design.year


def plan_sample(
    run: Path | str, precision_percent: float | None = None, points: int | None = None
) -> Plan:
    """What `needed_sample` would draw. Nothing is written."""
    opened, size = open_run(run), Size(precision_percent, points)
    current = current_design(opened)
    if current is None:
        design, *_ = first_design(choose_map(opened, None, None), size)
        return Plan(None, len(design.points), design.planned_half_width_ha)
    extension = plan_extension(opened, current.name, None, size)
    lacking = extension.reach.unsampled if extension.reach.lacks_land(extension.sampled) else {}
    planned = extension.new_points, extension.half_width_ha
    return Plan(current.name, *planned, sum(lacking.values()), tuple(lacking))


def needed_sample(
    run: Path | str, precision_percent: float | None = None, points: int | None = None
) -> Sample:
    """Without a precision or a size, a sample that exists grows only for new land."""
    current = current_design(open_run(run))
    extend = current.name if current else None
    return draw_sample(run, precision_percent=precision_percent, points=points, extend=extend)
