"""The demo: simulate the scenes, then run the same pipeline as ``monitor`` on them."""

from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from shapely.geometry import mapping

from peatwatch.demo import products
from peatwatch.demo.landscape import (
    AFTER,
    BEFORE,
    BETWEEN,
    GRID,
    SITES,
    ground_on,
    smooth_noise,
    true_classes,
    write_survey,
)
from peatwatch.domain.settings import parse_settings
from peatwatch.errors import InputError
from peatwatch.files.calls import public_call
from peatwatch.files.storing import write_json
from peatwatch.imagery.grid import LONLAT, epsg_of, project
from peatwatch.imagery.run import Run
from peatwatch.monitor import run_request
from peatwatch.pipeline.arguments import init_project, read_request
from peatwatch.progress import Progress, silent
from peatwatch.runs.folder import lock_run
from peatwatch.runs.layout import MANIFEST

_INPUTS = "simulated"
_SENTINEL_DAYS = ("02-27", "03-14", "05-12", "06-08", "06-28", "07-18", "08-02", "08-22")
_LANDSAT_DAYS = ("03-06", "06-29", "08-16")
# Each year's processing baseline, Landsat, and days of Sentinel-2 and of Landsat.
_YEARS = {
    BEFORE: ("02.12", 8, _SENTINEL_DAYS, _LANDSAT_DAYS),
    BETWEEN: ("03.01", 8, ("03-14", "05-12", "06-18", "07-18", "08-02", "08-22"), ("07-17",)),
    AFTER: ("05.09", 9, _SENTINEL_DAYS, _LANDSAT_DAYS),
}
# The same sites as a programme, whose first part was rewetted earlier.
_PROGRAMME_WORKS = dict(zip(SITES, (2016, BEFORE + 1), strict=True))
_PROGRAMME_DAYS = ("2015-07-18", "2015-08-02", "2015-08-22")
_CLOUD = np.array([0.55, 0.55, 0.56, 0.58, 0.42, 0.30], np.float32)[:, None, None]


@public_call()
def run_demo(out: Path | str = "demo", *, language: str = "en", progress: Progress = silent) -> Run:
    """Simulate a bog before and after rewetting, and monitor it. This needs no network.

    Args:
        out: The run folder. It also gets a project file, and the simulated scenes, sites,
            training points and reference points. One that holds another run is refused.
        language: The language of the reports: ``en`` or ``ru``.
        progress: Called with the name of each step, its parts done and their total.

    Returns:
        The finished run.
    """
    out, project_file = Path(out), Path(out, "peatwatch.toml")
    parse_settings(language=language)
    with lock_run(out) as folder:
        if not (out / _INPUTS).is_dir() and ((out / MANIFEST).exists() or project_file.exists()):
            raise InputError(f"{out} holds a run that is not the demo. Give another --out.")
        _write_inputs(out / _INPUTS, progress)
        if not project_file.exists():
            paths = {"sites": f"{_INPUTS}/sites.geojson", "catalog": f"{_INPUTS}/items.json"}
            init_project(
                project_file, years=[BETWEEN, AFTER], baseline_year=BEFORE, out=".", **paths
            )
        given = {"catalog": out / _INPUTS / "items.json", "language": language}
        return run_request(read_request(project_file, given), folder, progress)


def _write_inputs(folder: Path, progress: Progress) -> None:
    items = []
    total = sum(len(sentinel) + len(landsat) for *_, sentinel, landsat in _YEARS.values())
    for item in _scenes(folder):
        items.append(item)
        progress("Simulating scenes", len(items), total)
    write_json(folder / "items.json", {"type": "FeatureCollection", "features": items})
    features = [
        {
            "type": "Feature",
            "properties": {"name": name},
            "geometry": mapping(project(outline, epsg_of(GRID), LONLAT)),
        }
        for name, outline in SITES.items()
    ]
    write_json(folder / "sites.geojson", {"type": "FeatureCollection", "features": features})
    _write_programme(folder, features, items)
    write_survey(folder)
    for year in _YEARS:
        path = folder / f"truth_{year}.tif"
        products.write_cog(path, true_classes(year), epsg_of(GRID), GRID.transform)


def _write_programme(
    folder: Path, features: list[dict[str, Any]], items: list[dict[str, Any]]
) -> None:
    """Write the sites with their years of works, and a catalogue that has the earlier baseline."""
    dated = [
        feature | {"properties": {"name": name, "rewetting_year": year}}
        for feature, (name, year) in zip(features, _PROGRAMME_WORKS.items(), strict=True)
    ]
    times = (datetime.fromisoformat(f"{day}T08:36:01") for day in _PROGRAMME_DAYS)
    earlier = [products.write_sentinel(folder, GRID, t, *_observation(t), "02.12") for t in times]
    for name, listed in (("programme.geojson", dated), ("programme-items.json", earlier + items)):
        write_json(folder / name, {"type": "FeatureCollection", "features": listed})


def _scenes(folder: Path) -> Iterator[dict[str, Any]]:
    for year, (baseline, landsat, sentinel_days, landsat_days) in _YEARS.items():
        for day in sentinel_days:
            time = datetime.fromisoformat(f"{year}-{day}T08:36:01")
            yield products.write_sentinel(folder, GRID, time, *_observation(time), baseline)
        for day in landsat_days:
            time = datetime.fromisoformat(f"{year}-{day}T08:24:10")
            yield products.write_landsat(folder, GRID, time, *_observation(time), landsat)


def _observation(time: datetime) -> tuple[NDArray, NDArray]:
    """Return one day's reflectance under its clouds, and each pixel's scene class."""
    seed, is_snow = time.toordinal(), time.month < 4
    random = np.random.default_rng(seed)
    ground = ground_on(time.date(), is_snow)
    ground *= 1 + 0.04 * smooth_noise(6, 5) + 0.02 * random.standard_normal()
    ground += random.normal(0, 0.003, ground.shape)
    is_cloud = smooth_noise(seed, 24) > random.uniform(0.8, 1.8)
    is_cloud &= time.month != 5  # so that the one spring observation serves every pixel
    if time.year == AFTER:  # one spot is clouded on every date, to show not_observed
        row, column = np.indices(GRID.shape)
        is_cloud |= np.hypot(row - 52, column - 262) < 9
    is_shadow = np.roll(is_cloud, (-6, -3), axis=(0, 1))
    lit = products.SNOW if is_snow else products.CLEAR
    sky = np.select([is_cloud, is_shadow], [products.CLOUD, products.SHADOW], lit)
    return np.where(is_cloud, _CLOUD, np.where(is_shadow, 0.35 * ground, ground)), sky
