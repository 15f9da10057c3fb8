"""The time, memory and size of a run's reports, on 40,000 simulated hectares and on 500 sites.

Run ``python scripts/benchmarks/report.py`` on Linux or macOS. Give finished runs to measure those
instead.
Time is the CPU time of importing and calling ``write_reports`` in a process of its own.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from datetime import datetime
from pathlib import Path

ROOT = Path(__file__).parents[2]
SIDE_PX = 2100
REPEATS = 3
_MB_PER_MAXRSS = 1e-6 if sys.platform == "darwin" else 1024e-6


def make_runs(folder: Path) -> None:
    """Run the demo's bog, repeated and speckled, as one site and as 500. Print the CPU times."""
    import numpy as np
    import shapely

    from peatwatch import run_monitor
    from peatwatch.demo import landscape, products
    from peatwatch.imagery.grid import LONLAT, epsg_of, outline_of, project, subgrid

    grid = subgrid(landscape.GRID, 0, 0, SIDE_PX, SIDE_PX)
    random, items = np.random.default_rng(0), []
    for year in (landscape.BEFORE, landscape.AFTER):
        truth = np.tile(landscape.true_classes(year), (9, 7))[:SIDE_PX, :SIDE_PX]
        ground = landscape.reflectance_of(truth)
        ground *= 1 + 0.05 * random.standard_normal(ground.shape, np.float32)
        sky = np.full(grid.shape, products.CLEAR)
        items.append(products.write_sentinel(folder, grid, datetime(year, 7, 1, 8), ground, sky))
    catalog = _collection(folder / "items.json", items)
    centres = [grid.transform @ (50 + 90 * (n % 23), 50 + 92 * (n // 23)) for n in range(500)]
    cases = {
        "40,000 ha": [outline_of(subgrid(grid, 50, 50, 2000, 2000))],
        "500 sites": shapely.buffer(shapely.points(centres), random.uniform(100, 440, 500), 4),
    }
    for name, outlines in cases.items():
        features = [
            {"type": "Feature", "properties": {"name": f"Site {n}"}}
            | {"geometry": project(outline, epsg_of(grid), LONLAT).__geo_interface__}
            for n, outline in enumerate(outlines, 1)
        ]
        sites, start = _collection(folder / "sites.geojson", features), time.process_time()
        years = {"years": [landscape.AFTER], "baseline_year": landscape.BEFORE}
        run_monitor(sites, catalog=catalog, out=folder / "runs" / name, **years)
        print(f"{name}: the whole run, one scene a year, took {time.process_time() - start:.1f} s")


def _collection(path: Path, features: list[dict]) -> Path:
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def measure(folder: Path) -> None:
    """Print CPU seconds, peak MB and the page's MB. What a run imports anyway is not counted."""
    import pyogrio  # noqa: F401

    import peatwatch.accounting.run_accounts
    import peatwatch.pipeline.quality

    run, start = peatwatch.open_run(folder), time.process_time()
    from peatwatch.report.outputs import write_reports

    with tempfile.TemporaryDirectory() as out:
        write_reports(run, Path(out))
        seconds = time.process_time() - start
        page_mb = Path(out, "report.html").stat().st_size / 1e6
    print(seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * _MB_PER_MAXRSS, page_mb)


def _apart(job: str, folder: Path, cache: str) -> str:
    """Run a job in a new process, with compiled modules cached as after an install."""
    environment = os.environ | {"PYTHONPYCACHEPREFIX": cache, "PYTHONDONTWRITEBYTECODE": ""}
    code = f"import sys, scripts.benchmarks.report as b; b.{job}(b.Path(sys.argv[1]))"
    command = [sys.executable, "-c", code, str(folder.absolute())]
    return subprocess.check_output(command, cwd=ROOT, env=environment, text=True)


def main(runs: list[Path]) -> None:
    """Measure some finished runs, or else two simulated ones."""
    with tempfile.TemporaryDirectory() as scratch:
        if not runs:
            print(_apart("make_runs", Path(scratch), scratch))
            runs = sorted(Path(scratch, "runs").iterdir())
        print(f"{'reports of':<16}{'CPU s':>8}{'peak MB':>9}{'page MB':>9}")
        for run in runs:
            tries = (map(float, _apart("measure", run, scratch).split()) for _ in range(REPEATS))
            seconds, peak_mb, page_mb = min(map(tuple, tries))
            print(f"{run.name:<16}{seconds:>8.2f}{peak_mb:>9.0f}{page_mb:>9.1f}")


if __name__ == "__main__":
    main([Path(name) for name in sys.argv[1:]])
