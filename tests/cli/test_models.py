import csv
import shutil
import subprocess
import sys
from pathlib import Path

import openpyxl
import pytest

ROOT = Path(__file__).parents[2]
FIXTURES = ROOT / "fixtures"
# The rows of each sample, worked by hand.
SAMPLES = [
    (["wetlands", FIXTURES / "wetlands.csv", "--monthly"], [130.5, 26.4, 10.8, 0]),
    (["reservoir", FIXTURES / "reservoirs.csv"], [588.6, 45.2895, 0.732]),
    (["reservoir", FIXTURES / "reservoirs_measured.csv", "--method", "2006"], [143.3, 4942]),
    (["seepage", FIXTURES / "seepage.csv"], [529.25, 98.325, 632.4555, 36.44626, 75]),
]


@pytest.mark.parametrize(("command", "tonnes"), SAMPLES)
def test_every_output_gives_the_same_figures(cli, tmp_path, command, tonnes):
    result = cli(*command, "--gwp", "ar5", "--json", "--out", tmp_path / "a.csv").json
    assert result["total_t_ch4_per_yr"] == pytest.approx(sum(tonnes))
    assert (result["gwp"], result["gwp_ch4"]) == ("AR5", 28)
    with (tmp_path / "a.csv").open(encoding="utf-8") as file:
        assert [float(row["t_ch4_per_yr"]) for row in csv.DictReader(file)] == pytest.approx(tonnes)

    printed = cli(*command, "--out", tmp_path / "a.xlsx").out
    assert f"Total: {round(sum(tonnes), 2):,} t CH4/yr" in printed
    assert "AR4 GWP100" in printed
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    assert book.sheetnames == ["Rows", "Totals", "Factors", "Warnings"]
    assert dict(book["Totals"].values)["total_t_ch4_per_yr"] == pytest.approx(sum(tonnes))


def test_a_name_never_becomes_a_formula(cli, tmp_path):
    (tmp_path / "a.csv").write_text("name,kind,area_km2,level\n=1+1,microseepage,1,1", "utf-8")
    assert "=1+1" in cli("seepage", tmp_path / "a.csv", "--out", tmp_path / "b.xlsx").out
    cell = openpyxl.load_workbook(tmp_path / "b.xlsx")["Rows"]["A2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")


def test_bad_requests_exit_2_and_lose_nothing(cli, tmp_path):
    source = Path(shutil.copy(FIXTURES / "wetlands.csv", tmp_path))
    (tmp_path / "manifest.json").touch()
    (tmp_path / "areas.csv").touch()
    for options, message in [
        (["--out", source], "would overwrite"),
        (["--out", tmp_path / "areas.csv"], "would overwrite"),
        (["--out", tmp_path / "a.pdf"], ".csv or .xlsx"),
        (["--gwp", "AR7"], "SAR, AR4"),
        (["--crs", "EPSG:4326"], "for polygon files"),
    ]:
        outcome = cli("wetlands", source, *options)
        assert (outcome.code, outcome.out) == (2, "")
        assert message in outcome.err
    assert source.read_bytes() == (FIXTURES / "wetlands.csv").read_bytes()


def test_tables_load_no_geometry_and_polygons_no_rasters():
    script = """
import sys
from peatwatch.cli.app import app

def loaded(*commands):
    for command in commands:
        app(command.split(), standalone_mode=False)
    heavy = {"pandas", "geopandas", "shapely", "rasterio", "xarray", "dask", "sklearn"}
    return heavy & set(sys.modules)

assert not loaded(
    "wetlands fixtures/wetlands.csv",
    "reservoir fixtures/reservoirs.csv",
    "seepage fixtures/seepage.csv",
)
polygons = "wetlands fixtures/overlapping_sites.geojson --type bog --season-days 9"
assert loaded(polygons) == {"pandas", "geopandas", "shapely"}
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True)
    assert done.returncode == 0, done.stderr
