"""A claim against a simulated run in which the maps miss 12 ha of changed land."""

import base64
import io
import json
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

import peatwatch
from peatwatch.demo.landscape import reflectance_of
from peatwatch.domain.legend import LandCover
from peatwatch.imagery.bands import BANDS
from peatwatch.imagery.grid import pixels_at
from tests.support.ground import GRID, Ground, bands_of
from tests.support.references import answered, edit_json, saved
from tests.support.stored import cover_tracks

PEAT, GRASS, REED = LandCover.BARE_PEAT, LandCover.GRASS, LandCover.HYDROPHILIC
BEFORE = bands_of(PEAT, PEAT, GRASS)


@pytest.fixture(scope="module")
def sampled(tmp_path_factory):
    """The western third greens and its SWIR1 falls by 40%. It is reed that the maps call grass.

    The eastern third is milled, which raises its SWIR1 from 0.26 to 0.28.
    """
    ground, peat = Ground(tmp_path_factory.mktemp("claimed") / "scenes"), reflectance_of(BEFORE)
    after, swir1 = reflectance_of(bands_of(GRASS, PEAT, PEAT)), BANDS.index("swir1")
    after[:2, :, :20] *= 1.2
    peat[swir1, :, :20] = after[swir1, :, :20].mean() / 0.6
    ground.summer(2018, peat)
    ground.summer(2021, after)
    run = ground.run(baseline_year=2018)
    assert run.summary["headline"]["rewetted_ha"] < 1
    peatwatch.draw_sample(run.folder)
    return run.folder


@pytest.fixture
def run(sampled, tmp_path):
    return shutil.copytree(sampled, tmp_path / "run")


def assess(run, after):
    maps = {2018: BEFORE, 2021: after}
    rows = answered(
        run / "samples/change_2018_2021.csv", lambda x, y, year: maps[year][pixels_at(GRID, x, y)]
    )
    peatwatch.assess_run(run, saved(run.parent / "labels.csv", rows))


def test_labels_stand_only_where_the_ground_changed(run, claim):
    path = claim(hydrophilic_ha=12)
    assess(run, bands_of(PEAT, REED, PEAT))
    assert peatwatch.check_claim(path, run).findings[0].slip == "own_labels"
    assess(run, bands_of(REED, PEAT, PEAT))
    assert peatwatch.check_claim(path, run).verdict == "supported"
    (change,) = (each for each in peatwatch.open_run(run).assessments if each["baseline_year"])
    found = {
        (p["baseline_class"], p["class"], p["swir1_change_percent"]) for p in change["answers"]
    }
    assert found == {
        ("bare_peat", "hydrophilic", -40),
        ("bare_peat", "bare_peat", 0),
        ("grass", "bare_peat", 8),
    }
    assert peatwatch.verify_run(run).ok

    def darken(content):
        point = content["assessments"][-1]["answers"][0]
        point["swir1_change_percent"], point["reflectance"][1][3] = -90, 0.9

    edit_json(run / "assessment.json", darken)
    cover_tracks(run)
    found = json.dumps(peatwatch.verify_run(run).to_dict())
    assert "swir1_change_percent" in found and "reflectance" in found


def pictures_of(claim, run):
    (path,) = peatwatch.check_claim(claim, run).write(run.parent / "finding.html")
    page = path.read_text("utf-8")
    found = re.findall(r'<img src="data:[^,]+,([^"]+)" alt="Moss[^:]+: ([^"]+)"', page)
    images = {name: Image.open(io.BytesIO(base64.b64decode(data))) for data, name in found}
    return page, {name: np.asarray(image.convert("RGB")) for name, image in images.items()}


def test_the_finding_shows_before_and_after(run, claim):
    _, shown = pictures_of(claim(hydrophilic_ha=12), run)
    assert list(shown) == ["Imagery, 2018", "Imagery, 2021", "Map, 2018", "Map, 2021"]
    colours = {each.code: each.colour for each in peatwatch.open_run(run).legend.palette}
    for name, cover in (("Map, 2018", GRASS), ("Map, 2021", PEAT)):
        assert f"#{shown[name][30, 50].tobytes().hex()}" == colours[cover].lower()
    assert shown["Imagery, 2021"][30, 10, 1] > shown["Imagery, 2018"][30, 10, 1]


def test_a_finding_is_written_without_the_rasters(run, claim):
    shutil.rmtree(run / "composites")
    assert list(pictures_of(claim(water_ha=1), run)[1]) == ["Map, 2018", "Map, 2021"]
    shutil.rmtree(run / "maps")
    page, shown = pictures_of(claim(water_ha=1), run)
    assert not shown
    assert "The maps of Moss are missing" in page


def test_only_a_web_page_loads_raster_libraries(run, claim):
    code = (
        "import sys, peatwatch; peatwatch.check_claim(*sys.argv[1:3]).write(sys.argv[3]); "
        "assert 'rasterio' not in sys.modules"
    )
    arguments = claim(water_ha=1), run, run.parent / "finding.md"
    assert subprocess.run([sys.executable, "-c", code, *arguments], check=False).returncode == 0
