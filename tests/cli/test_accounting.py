import csv
import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
FIXTURES = ROOT / "fixtures"
MOSCOW = ("account", "--hydrophilic-ha", "5308", "--water-ha", "3618")


def rows_of(path):
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_the_moscow_total_in_every_output(cli, tmp_path):
    assert "Change: -36,568 t CO2-eq/yr (AR4 GWP100" in cli(*MOSCOW).out
    result = cli(*MOSCOW, "--json", "--out", tmp_path / "a.csv").json
    assert (round(result["total_t_co2e_per_yr"]), result["gwp"]) == (-36_568, "AR4")
    assert (len(result["interval_95"]), result["format_version"]) == (2, 1)
    assert round(sum(float(r["t_co2e_per_yr"]) for r in rows_of(tmp_path / "a.csv"))) == -36_568


def test_options_reach_the_calculation(cli):
    options = ["--gwp", "ar6", "--horizon", 20, "--water-as", "rewetted-soil", "--json"]
    assert round(cli(*MOSCOW, *options).json["total_t_co2e_per_yr"]) == 102_767


def test_a_run_gives_its_own_total_again(cli, demo_run):
    stored = json.loads((demo_run / "summary.json").read_text("utf-8"))
    outcome = cli("account", demo_run, "--json")
    for key in ("total_t_co2e_per_yr", "interval_95"):
        assert outcome.json[key] == pytest.approx(stored[key])
    assert "simulated" in outcome.err


def test_crt_check_and_reservoir_take_a_runs_hectares(cli, demo_run, tmp_path):
    latest = [row for row in rows_of(demo_run / "areas.csv") if row["year"] == "2023"]
    water_ha = sum(float(row["area_ha"]) for row in latest if row["class"] == "water")
    options = ("--areas", "gross", "--draft", "--drained-ha", "2023=9", "--json")
    tables = cli("crt", demo_run, "--out", tmp_path / "a.xlsx", *options)
    last = tables.json["years"][-1]
    assert (last["water_ha"], last["drained_ha"]) == (pytest.approx(water_ha), 9)
    reservoir = cli("reservoir", demo_run, "--age-years", 5, "--json").json
    assert reservoir["total_t_ch4_per_yr"] == pytest.approx(water_ha * 0.0847 * 1.09)
    for claimed_ha, code, verdict in [
        (water_ha, 0, "supported"),
        (3 * water_ha, 1, "not supported"),
    ]:
        (tmp_path / "a.toml").write_text(f"kind = 'gross'\nwater_ha = {claimed_ha}", "utf-8")
        outcome = cli("check", tmp_path / "a.toml", "--run", demo_run)
        assert (outcome.code, f"Verdict: {verdict} (" in outcome.out) == (code, True)


def test_monitor_takes_assumptions_from_the_boundary_file(cli, demo_run, tmp_path):
    sites = json.loads((demo_run / "simulated" / "sites.geojson").read_text("utf-8"))
    sites["features"][0]["properties"]["PRIOR_USE"] = "Grassland"
    (tmp_path / "sites.geojson").write_text(json.dumps(sites), "utf-8")
    outcome = cli(
        *("monitor", tmp_path / "sites.geojson", "--year", 2023, "--resolution", 60),
        *("--catalog", demo_run / "simulated" / "items.json", "--out", tmp_path / "run", "--json"),
    )
    rows = [row for row in rows_of(tmp_path / "run" / "emissions.csv") if row["pathway"] == "co2"]
    before = {row["site"]: float(row["factor_before"]) for row in rows}
    assert before == {"West fields": 6.1, "East fields": 2.8}
    again = cli("account", tmp_path / "run", "--json").json
    assert again["total_t_co2e_per_yr"] == pytest.approx(outcome.json["total_t_co2e_per_yr"])


def test_factors_lists_those_of_the_side_models_too(cli):
    assert "EMEP/EEA" in cli("factors", "bog", "boreal").out
    unverified = cli("factors", "unverified", "--json").json["factors"]
    assert all("unverified" in (f["check"], f["interval_check"]) for f in unverified)
    assert 0.37 in [factor["value"] for factor in unverified]


def test_bad_requests_exit_2_and_lose_nothing(cli, tmp_path):
    source = Path(shutil.copy(FIXTURES / "inventory.csv", tmp_path))
    for arguments, message in [
        (["account", source, "--out", source], "also an input"),
        (["account", source, "--water-ha", 1], "not both"),
        (["account", tmp_path], "not a finished run"),
        (["crt", source, "--out", tmp_path / "a.csv"], "must end in .xlsx"),
        (["crt", source, "--out", tmp_path / "a.xlsx", "--drained-ha", "x=1"], "YEAR=HA"),
        (["check", tmp_path / "none.toml"], "cannot be read"),
    ]:
        outcome = cli(*arguments)
        assert (outcome.code, outcome.out) == (2, "")
        assert message in outcome.err
    assert list(tmp_path.iterdir()) == [source]
    assert source.read_bytes() == (FIXTURES / "inventory.csv").read_bytes()


def test_the_commands_load_no_heavy_library(tmp_path):
    script = """
import sys
from peatwatch.cli.app import app

for command in ("account fixtures/rewetted_sites.csv", "check fixtures/claim.toml", "factors"):
    app(command.split(), standalone_mode=False)
app(["crt", "fixtures/inventory.csv", "--out", sys.argv[1]], standalone_mode=False)
assert not {"pandas", "shapely", "rasterio", "odc", "xarray", "dask", "sklearn"} & set(sys.modules)
"""
    command = [sys.executable, "-c", script, tmp_path / "a.xlsx"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("command", ["account", "account_table", "crt", "check"])
def test_an_edited_run_is_no_evidence(cli, demo_run, tmp_path, command):
    run = shutil.copytree(demo_run, tmp_path / "run", ignore=lambda *_: ["composites", "maps"])
    areas = (run / "areas.csv").read_text("utf-8")
    (run / "areas.csv").write_text(areas.replace("2023,water,", "2023,water,1", 1), "utf-8")
    (tmp_path / "claim.toml").write_text("water_ha = 150")
    arguments = {
        "account": ["account", run],
        "account_table": ["account", run / "areas.csv"],
        "crt": ["crt", run, "--out", tmp_path / "crt.xlsx"],
        "check": ["check", tmp_path / "claim.toml", "--run", run],
    }
    result = cli(*arguments[command])
    assert (result.code, "is no evidence" in result.err) == (2, True)
