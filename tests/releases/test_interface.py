"""Every call and command of a release is still there, and every key that its manual names."""

import pytest

import peatwatch
from tests.support import interface
from tests.support.releases import interface_of

POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
SIDE_MODEL = "total_t_ch4_per_yr total_t_co2e_per_yr notices to_frame write to_dict"


def names(arguments, kinds=None):
    return [each["name"] for each in arguments if kinds is None or each["kind"] in kinds]


def required(arguments):
    return {each["name"] for each in arguments if each["required"]}


def test_calls_take_their_arguments(release):
    today = interface.calls()
    for call, then in interface_of(release)["calls"].items():
        now, in_order = today[call], names(then, POSITIONAL)
        assert names(now, POSITIONAL)[: len(in_order)] == in_order, call
        assert set(names(then)) <= set(names(now)), call
        assert required(now) <= required(then), call


def test_commands_take_their_arguments_and_flags(release):
    today = interface.commands()
    for command, then in interface_of(release)["commands"].items():
        now = today[command]
        assert len(now["arguments"]) >= len(then["arguments"]), command
        assert set(then["flags"]) <= set(now["flags"]), command
        assert set(now["required"]) <= set(then["required"]), command


def test_outputs_keep_their_keys(release, project):
    then = interface_of(release)
    for line, keys in then["json"].items():
        assert set(keys) - interface.key_paths(interface.printed_json(line)) == set(), line
    for name, keys in then["files"].items():
        now = interface.file_keys(project / "run" / name)
        if name.endswith(".csv"):
            assert [column for column in now if column in keys] == keys, name
        else:
            assert set(keys) - set(now) == set(), name


def test_results_keep_their_members(project):
    results = {
        "scenes read_mb missing_years warnings to_dict": peatwatch.list_scenes("peatwatch.toml"),
        "files notices to_dict": peatwatch.draw_sample("run", points=60, name="more"),
        "ok checks notices to_dict": peatwatch.verify_run("run"),
        "total_t_co2e_per_yr interval_95 gwp summary notices emissions write to_dict": (
            peatwatch.account(hydrophilic_ha=1, water_ha=1)
        ),
        "notices write to_dict": peatwatch.crt_tables("fixtures/inventory.csv"),
        "verdict findings notices to_dict": peatwatch.check_claim("claim.toml", "run"),
        "run figures emissions notices to_dict": (
            peatwatch.assess_run("run", "run/labels/change_2018_2023.csv")
        ),
        "to_dict": peatwatch.list_factors()[0],
        SIDE_MODEL: peatwatch.wetland_emissions("fixtures/wetlands.csv"),
    }
    for members, result in results.items():
        assert [name for name in members.split() if not hasattr(result, name)] == []


@pytest.mark.parametrize(("name", "code"), [("Input", 2), ("Imagery", 3), ("Output", 3)])
def test_errors_keep_their_base_and_exit_code(name, code):
    error = getattr(peatwatch, f"{name}Error")
    assert issubclass(error, peatwatch.PeatwatchError) and error.exit_code == code
