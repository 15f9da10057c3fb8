"""Draw the reference sample that a run needs."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import count
from pathlib import Path

import numpy as np

from peatwatch.errors import InputError
from peatwatch.files.calls import AnyPath, public_call, short_repr
from peatwatch.imagery.run import Run, open_run
from peatwatch.messages import Notice
from peatwatch.sampling.design import (
    FOLDER,
    Design,
    Stratum,
    assessments_with,
    designs_in,
    read_design,
)
from peatwatch.sampling.draw import stratify
from peatwatch.sampling.extension import plan_extension, write_extension
from peatwatch.sampling.field_files import check_name, paths_of, taken_names, write_sample
from peatwatch.sampling.planning import (
    MAX_POINTS,
    SampleSize,
    check_range,
    plan_points,
    shuffled_points,
)
from peatwatch.sampling.sampled_map import SampledMap, baselines_at, choose_map
from peatwatch.sampling.strata_map import layer_checksum

MAX_BUFFER_M = 1_000


@dataclass(frozen=True)
class Sample:
    """A drawn or extended sample.

    Attributes:
        design: The strata and all the points, as ``NAME.json`` stores them.
        files: The paths of the sample's files, under ``csv``, ``gpkg``, ``gpx`` and ``json``.
        notices: The warnings.
        year: The year that the files for the field ask for.
        new_points: The number of points that were drawn just now.
    """

    design: Design
    files: Mapping[str, Path]
    notices: tuple[Notice, ...]
    year: int
    new_points: int

    __repr__ = short_repr("year new_points files notices")

    def to_dict(self) -> dict[str, object]:
        """Return what ``peatwatch sample --json`` prints."""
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


@public_call()
def draw_sample(
    run: AnyPath,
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

    The same map, options and ``seed`` give the same sample, and no file is ever lost.

    Args:
        run: The ``out`` folder of `run_monitor`.
        year: The map's year; by default the latest.
        change: Whether to sample the change since the baseline year, or one year's map. By default
            it is the change, if the year has one.
        precision_percent: The half-width of the 95% confidence interval to aim at, in percent of
            the wet (or changed) hectares; by default 10.
        points: The sample size, in place of ``precision_percent``.
        min_per_stratum: The least points in a stratum; by default 30 to a class.
        buffer_m: Dry land within so many metres of wet land is a stratum of its own.
        seed: The seed of the random draw.
        name: The name of the files; by default the map's.
        extend: The name of a sample of the run to keep. Only the points that it lacks are drawn:
            for new land, and for a size or precision if one is given.

    Returns:
        The sample, with the paths of its files.
    """
    size = SampleSize(precision_percent, points, min_per_stratum)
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


def _extended(run: Path, name: str, year: int | None, size: SampleSize, seed: int) -> Sample:
    extension = plan_extension(open_run(run), name, year, size, seed)
    files, notices = write_extension(extension)
    year = extension.sampled.year
    return Sample(extension.design, files, tuple(notices), year, extension.new_points)


def first_design(
    sampled: SampledMap, size: SampleSize, buffer_m: float = 0, seed: int = 0
) -> tuple[Design, bytes, list[Notice]]:
    """Return a design without a name, the layer of its strata, and warnings. Nothing is written."""
    random, resolution_m = np.random.default_rng(seed), sampled.run.settings["resolution"]
    found = stratify(sampled, MAX_POINTS, math.ceil(buffer_m / resolution_m), random)
    planned = plan_points(found.classes, size, sampled.legend)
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
    """Return the design under a free name or that of an equal sample, and whether it is new."""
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
    """The ``points`` that would be drawn, for the sample ``name`` or, if None, for a new one."""

    name: str | None
    points: int
    half_width_ha: float
    unsampled_ha: float = 0.0
    unsampled_sites: tuple[str, ...] = ()


def current_design(run: Run) -> Design | None:
    """Return the sample for the run's headline: the last assessed, or else the most labelled."""
    fitting = [each for each in designs_in(run.folder / FOLDER) if _has_baselines_of(each, run)]
    return max(fitting, key=lambda design: _progress(design, run.folder), default=None)


def _has_baselines_of(design: Design, run: Run) -> bool:
    """Return whether each of a sample's points was drawn with the baseline that it has now."""
    if not (design.baseline_year and run.baseline_year):
        return design.baseline_year == run.baseline_year
    pairs = zip(design.points, baselines_at(run, design.positions), strict=True)
    return all(now in (None, design.baseline_of(point)) for point, now in pairs)


def _progress(design: Design, run: Path) -> tuple[int, int, int]:
    latest = max((assessment["year"] for assessment in assessments_with(design, run)), default=0)
    path = run / "labels" / f"{design.name}.csv"
    return latest, path.stat().st_size if path.is_file() else 0, design.year


def plan_sample(
    run: Path | str, precision_percent: float | None = None, points: int | None = None
) -> Plan:
    """Return what `needed_sample` would draw. Nothing is written."""
    opened, size = open_run(run), SampleSize(precision_percent, points)
    current = current_design(opened)
    if current is None:
        design, *_ = first_design(choose_map(opened, None, None), size)
        return Plan(None, len(design.points), design.planned_half_width_ha)
    extension = plan_extension(opened, current.name, None, size)
    lacking = (
        extension.coverage.unsampled if extension.coverage.lacks_land(extension.sampled) else {}
    )
    planned = extension.new_points, extension.half_width_ha
    return Plan(current.name, *planned, sum(lacking.values()), tuple(lacking))


def needed_sample(
    run: Path | str, precision_percent: float | None = None, points: int | None = None
) -> Sample:
    """Draw or extend the headline's sample. Without a size, one grows only for new land."""
    current = current_design(open_run(run))
    extend = current.name if current else None
    return draw_sample(run, precision_percent=precision_percent, points=points, extend=extend)
