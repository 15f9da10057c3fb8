"""The flags that commands take from the settings models."""

import pytest
import typer.main

import peatwatch
from peatwatch.cli.app import app
from peatwatch.domain.assumptions import Assumptions
from peatwatch.domain.settings import Settings
from peatwatch.errors import InputError

NAME = "Ķemeru tīrelis"


def test_every_setting_is_a_flag_of_monitor():
    flags = {each.name for each in typer.main.get_command(app).commands["monitor"].params}
    assert flags == {*Settings.model_fields, *Assumptions.model_fields, "column", "as_json"}


def test_a_flag_that_is_not_given_leaves_the_project_file_in_force(ground, cli, no_reports):
    ground.summer(2021)
    given = {
        "sites": ground.sites,
        "catalog": ground.catalog(),
        "years": [2021],
        "out": ground.folder / "b",
    }
    project = peatwatch.init_project(ground.folder, harmonise=False, max_cloud=55, **given)
    assert cli("monitor", project, "--max-lost", "12,5").code == 0
    settings = peatwatch.open_run(given["out"]).settings
    assert [settings[name] for name in ("harmonise", "max_cloud", "max_lost")] == [False, 55, 12.5]


@pytest.mark.parametrize("encoding", ["cp1257", "iso8859-4"])
def test_encoding_overrides_the_guess(tmp_path, cli, encoding):
    table = tmp_path / "areas.csv"
    table.write_text(f"site,hydrophilic_ha,water_ha\n{NAME},1,2\n", encoding)
    result = cli("account", table, "--encoding", encoding, "--json").json
    assert result["sites"][0]["site"] == NAME
    assert "accounting.encoding_guessed" not in [each["key"] for each in result["notices"]]
    assert cli("account", table, "--encoding", "klingon").code == 2


def test_a_run_refuses_factors_that_only_its_encoding_reads(ground, tmp_path):
    factors = tmp_path / "factors.csv"
    factors.write_text(
        f"quantity,value,unit,source\ndrained_co2,2.5,t CO2-C/ha/yr,{NAME}\n", "cp1257"
    )
    ground.summer(2021)
    with pytest.raises(InputError, match="--encoding cannot apply"):
        ground.run(factors=factors, encoding="cp866")
