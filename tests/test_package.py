"""The wheel holds all that the main job needs."""

import ast
import inspect
import json
import os
import re
import subprocess
import sys
import zipfile
from collections import Counter
from pathlib import Path

import pytest

import peatwatch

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


def test_an_editor_sees_each_public_name_with_its_own_type():
    tree = ast.parse((ROOT / "peatwatch/__init__.py").read_text("utf-8"))
    imports = (node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom))
    typed = {each.name: node.module for node in imports for each in node.names}
    for name in peatwatch.__all__:
        assert typed[name] == getattr(peatwatch, name).__module__


@pytest.mark.parametrize("name", [name for name in peatwatch.__all__ if name.islower()])
def test_a_public_call_describes_every_argument(name):
    call = getattr(peatwatch, name)
    described = re.findall(r"^\s+\**(\w+):", call.__doc__, re.MULTILINE)
    assert set(inspect.signature(call).parameters) <= set(described)


def test_a_class_name_means_one_thing():
    sources = (path.read_text("utf-8") for path in (ROOT / "peatwatch").rglob("*.py"))
    names = Counter(name for text in sources for name in re.findall(r"^class (\w+)", text, re.M))
    assert [name for name, count in names.items() if count > 1] == []
