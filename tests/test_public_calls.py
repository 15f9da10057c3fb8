"""Every public call takes runs and frames as it takes folders and files, and names a full disk."""

import inspect
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pytest
import shapely

import peatwatch
from peatwatch.files.frames import SCRATCH_PREFIX
from tests.support.disk import room_for
from tests.support.ground import GRID, TRUTH, Ground, bands_of, checksums
from tests.support.own_maps import SIX_ROWS, write_classes

FIXTURES = Path(__file__).parents[1] / "fixtures"
RUN = "run"
MONITOR = {"sites": "sites.geojson", "controls": "controls.geojson", "hotspots": "hotspots.csv"}
MONITOR |= {"factors": "factors.csv", "catalog": "ground/items.json", "years": [2021]}
MONITOR |= {"classes": "classes.csv", "baseline_year": 2018, "reuse": RUN, "out": "other"}
# Each file has the name that a frame in its place is given, so that the results can be equal.
CALLS = {
    "run_monitor": MONITOR,
    "list_scenes": MONITOR,
    "open_run": {"folder": RUN},
    "train_model": {
        "labels": "labels.geojson",
        "mapping": "mapping.csv",
        "classes": "classes.csv",
        "run": RUN,
        "out": "m.npz",
    },
    "draw_sample": {"run": RUN, "points": 60},
    "assess_run": {
        "run": RUN,
        "reference": "reference.csv",
        "mapping": "mapping.csv",
        "strata": "strata.csv",
    },
    "list_editions": {"run": RUN},
    "verify_run": {"run": RUN},
    "account": {"source": RUN, "wells": "wells.csv", "factors": "factors.csv"},
    "crt_tables": {
        "source": "source.geojson",
        "year": 2021,
        "land_use_codes": "land_use_codes.csv",
        "factors": "factors.csv",
    },
    "check_claim": {"claim": "claim.csv", "run": RUN, "wells": "wells.csv"},
    "wetland_emissions": {"path": "wetlands/path.csv"},
    "reservoir_emissions": {"path": RUN},
    "seepage_emissions": {"path": "seepage/path.csv"},
    "serve_labels": {"run": RUN, "open_browser": False, "ready": lambda _: interrupt()},
}
WRITERS = {
    **{name: CALLS[name] for name in ("run_monitor", "train_model", "draw_sample", "assess_run")},
    "verify_run": {"run": RUN},
    "run_demo": {},
    "init_project": {},
}


def interrupt():
    raise KeyboardInterrupt


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("calls")
    ground = Ground(folder / "ground")
    ground.summer(2018, bands_of(1, 2))
    ground.summer(2021)
    west, south, east, north = GRID.boundingbox

    def save(name, shapes=None, /, **columns):
        if shapes is None:
            return pd.DataFrame(columns).to_csv(folder / name, index=False)
        gpd.GeoDataFrame(columns, geometry=shapes, crs=32637).to_file(folder / name)

    site = [shapely.box(west, south + 100, east, north)]
    save("sites.geojson", site, name=["Moss"])
    save("controls.geojson", [shapely.box(west, south, east, south + 80)], name=["Dry"])
    save("source.geojson", site, site=["Moss"], rewetting_year=[2019], prior_use=["T1"])
    save("land_use_codes.csv", code=["T1"], land_use=["cropland"])
    save("hotspots.csv", latitude=[55.65], longitude=[39.0], acq_date=["2021-07-01"])
    save("mapping.csv", label=["c1", "c2", "c6"], **{"class": ["bare_peat", "grass", "water"]})
    save("claim.csv", site=["Moss"], year=[2021], water_ha=[5.125], hydrophilic_ha=[0])
    write_classes(folder / "classes.csv", SIX_ROWS)
    save("strata.csv", stratum=["all"], area_ha=[30])
    cells = [(row, column) for row in range(3, 50, 9) for column in range(4, 60, 10)]
    points = gpd.GeoSeries([shapely.Point(GRID.transform @ (c + 0.5, r + 0.5)) for r, c in cells])
    labels = {"class": [f"c{TRUTH[cell]}" for cell in cells], "year": 2021}
    save("labels.geojson", points, **labels | {"class": ["skip", *labels["class"][1:]]})
    placed = points.set_crs(32637).to_crs(4326)
    save(
        "reference.csv",
        longitude=placed.x.round(6),
        latitude=placed.y.round(6),
        stratum="all",
        **labels,
    )
    days = [f"{year}-{month:02}-15" for year in (2018, 2021) for month in range(1, 13)]
    save("wells.csv", site="Moss", well="W1", date=days, depth_cm=[60] * 12 + [5] * 12)
    shutil.copy(FIXTURES / "tier2_factors.csv", folder / "factors.csv")
    for model in ("wetlands", "seepage"):
        (folder / model).mkdir()
        shutil.copy(FIXTURES / f"{model}.csv", folder / model / "path.csv")
    peatwatch.run_monitor(folder / "sites.geojson", **ground.settings(baseline_year=2018))
    return folder


@pytest.fixture
def project(original, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(original, tmp_path / "project"))


def as_object(value):
    if value == RUN:
        return peatwatch.open_run(RUN)
    read = {".csv": pd.read_csv, ".geojson": gpd.read_file}.get(Path(str(value)).suffix)
    return read(value) if read else value


def content_of(result):
    """All but the times, and the checksums of the inputs."""
    record = result.to_dict() if hasattr(result, "to_dict") else result.summary
    return re.sub(r"[0-9a-f]{64}|\d{4}-\d\d-\d\d[T\d:+]*", "", json.dumps(record, default=str))


def test_no_call_is_left_out():
    without_input = {"run_demo", "init_project", "run_doctor", "list_factors"}
    assert {name for name in peatwatch.__all__ if name.islower()} == {*CALLS, *without_input}


@pytest.mark.parametrize("name", CALLS)
def test_runs_and_frames_give_what_folders_and_files_do(name, original, tmp_path, monkeypatch):
    call, files = getattr(peatwatch, name), CALLS[name]
    monkeypatch.chdir(shutil.copytree(original, tmp_path / "files"))
    expected = content_of(call(**files))
    monkeypatch.chdir(shutil.copytree(original, tmp_path / "frames"))
    objects = {key: as_object(value) for key, value in files.items()}
    result = call(**objects)
    assert content_of(result) == expected
    assert len(repr(result)) < 400
    if hasattr(result, "write"):
        result.write("result.xlsx")
    for key, parameter in inspect.signature(call).parameters.items():
        if isinstance(objects.get(key), pd.DataFrame):
            assert objects[key].equals(as_object(files[key]))
            assert "DataFrame" in str(parameter.annotation)
        elif files.get(key) == RUN:
            assert "PathLike" in str(parameter.annotation)
    stored = (path for path in Path().rglob("*") if path.suffix in (".json", ".html"))
    assert not any(SCRATCH_PREFIX in path.read_text("utf-8") for path in stored)


def test_a_runs_areas_are_accounted_as_their_file(project):
    def accounted(source):
        return peatwatch.account(source, baseline_year=2018).to_dict()

    areas = peatwatch.open_run(RUN).areas
    assert (whole := accounted(areas)) == accounted("run/areas.csv")
    assert accounted(areas.copy()) == accounted(shutil.copy("run/areas.csv", "source.csv"))
    areas["area_ha"] *= 2
    assert accounted(areas)["total_t_co2e_per_yr"] == pytest.approx(
        2 * whole["total_t_co2e_per_yr"]
    )


def test_a_run_of_frames_goes_on_next_year_and_verifies(project):
    frames = {key: as_object(value) for key, value in MONITOR.items()}
    sites = frames.pop("sites").rename(columns={"name": "parcel"})
    unplaced = sites.set_crs(None, allow_override=True)
    peatwatch.run_monitor(unplaced, crs="EPSG:32637", name_column="parcel", **frames)
    ground = Ground(Path("ground").absolute())
    ground.items = json.loads(Path(MONITOR["catalog"]).read_bytes())["features"]
    ground.summer(2022)
    run = peatwatch.run_monitor(sites.to_crs(32636), **ground.settings(2022, out="other"))
    assert (run.years, list(run.sites.site)) == ([2018, 2021, 2022], ["Moss"])
    assert run.has("control_history.csv") and run.settings["factors"] == "inputs/factors.csv"
    first = peatwatch.open_run("other/editions/1").settings
    for name in ("sites", "controls", "hotspots"):
        assert first[name] == f"{{run}}/inputs/{MONITOR[name]}"
    assert peatwatch.verify_run(run).verdict == "verified"


def test_a_project_file_cannot_name_a_frame(project):
    with pytest.raises(peatwatch.InputError, match="factors cannot be a DataFrame"):
        peatwatch.init_project(factors=as_object("factors.csv"))


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("name", WRITERS)
def test_a_full_disk_is_named_and_loses_nothing(name, project):
    call, before = getattr(peatwatch, name), checksums(Path())
    with pytest.raises(peatwatch.OutputError, match=r"disk is full|too large"), room_for(1500):
        call(**WRITERS[name])
    assert before.items() <= checksums(Path()).items()


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs Linux's full device")
def test_a_command_whose_output_does_not_fit_says_so_once():
    with Path("/dev/full").open("w") as full:
        command = [sys.executable, "-m", "peatwatch", "factors", "--json"]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    (message,) = done.stderr.splitlines()
    assert done.returncode == 3 and "the disk is full" in message
