"""The wheel holds all that the main job needs."""

import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_the_wheel_runs_the_demo_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    path = os.pathsep.join([str(ROOT / "tests/support/guard"), str(tmp_path / "site")])
    done = subprocess.run(
        [sys.executable, "-m", "peatwatch", "demo", "--json", "--language", "ru"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": path},
        capture_output=True,
        check=True,
    )
    assert json.loads(done.stdout)["simulated"]
    assert 'lang="ru"' in (tmp_path / "demo/report.html").read_text("utf-8")


def test_the_accounts_start_without_the_raster_stack():
    code = (
        "import sys, peatwatch.cli.app, peatwatch as p;"
        "p.account(water_ha=1, hydrophilic_ha=1), p.wetland_emissions, p.seepage_emissions;"
        "print(*{'rasterio', 'sklearn', 'xarray', 'dask'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code]).strip() == b""
