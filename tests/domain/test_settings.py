import re

import pytest

import peatwatch
from peatwatch.domain.assumptions import Assumptions
from peatwatch.domain.settings import Settings
from peatwatch.pipeline.arguments import read_request

PROJECT = """sites = "sites.geojson"  # торфяник
years = [2021]
catalog = "items.json"
out = "runs/first"
gwp = "AR5"
"""


def write(ground, text, encoding="utf-8"):
    ground.catalog()
    path = ground.folder / "peatwatch.toml"
    path.write_text(text, encoding)
    return path


def test_init_holds_every_setting_and_never_overwrites(cli, tmp_path):
    path = tmp_path / "peatwatch.toml"
    assert cli("init", path).code == 0
    named = re.findall(r"^# (\w+) =", path.read_text("utf-8"), re.MULTILINE)
    assert named == [*Settings.model_fields, *Assumptions.model_fields]
    path.write_text("mine")
    assert (cli("init", path).code, path.read_text()) == (2, "mine")


def test_every_setting_is_a_flag_of_monitor():
    import typer.main

    from peatwatch.cli.app import app

    flags = {option.name for option in typer.main.get_command(app).commands["monitor"].params}
    assert flags == {*Settings.model_fields, *Assumptions.model_fields, "column", "as_json"}


def test_paths_start_at_the_file_and_flags_override_it(ground, cli):
    ground.summer(2021)
    summary = cli("monitor", write(ground, PROJECT), "--horizon", "20", "--json").json
    assert (summary["choices"]["gwp"], summary["choices"]["horizon"]) == ("AR5", 20)
    assert (ground.folder / "runs/first/areas.csv").is_file()


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (PROJECT, "utf-8-sig"),
        (PROJECT, "utf-16"),
        (PROJECT, "cp1251"),
        (PROJECT.replace(" = ", "\xa0=\xa0"), "utf-8"),
        (PROJECT.replace("runs/first", r"runs\first"), "utf-8"),
        (PROJECT.replace("years = [2021]", "Year = 2021"), "utf-8"),
        (PROJECT.replace('gwp = "AR5"', '[accounting]\nGWP = "ar5"'), "utf-8"),
    ],
)
def test_a_file_as_people_save_it_gives_the_same_request(ground, text, encoding):
    clean = read_request(write(ground, PROJECT), {})
    saved = read_request(write(ground, text, encoding), {})
    assert (saved.settings, saved.assumptions) == (clean.settings, clean.assumptions)


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("resolutoin = 20", "Did you mean resolution"),
        ("resolution = 2,5", "decimal point"),
        ("year = 2020", "sets years twice"),
        ("format_version = 2", "newer Peatwatch"),
    ],
)
def test_a_mistake_is_named(ground, line, said):
    with pytest.raises(peatwatch.InputError, match=said):
        read_request(write(ground, PROJECT + line), {})
