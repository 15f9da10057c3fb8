"""Records of every format come out of the reader in the newest."""

import shutil

import pytest

import peatwatch
from peatwatch.domain.legend import SIX_CLASSES, Legend
from peatwatch.errors import InputError
from peatwatch.runs.migrate import FORMAT_VERSION, lift
from tests.support.references import edit_json
from tests.support.stored import cover_tracks


def test_a_manifest_of_format_1_gains_what_it_lacked(tmp_path):
    old = {"format_version": 1, "created": "2024-05-01T10:00:00+00:00", "composites": [{}]}
    lifted = lift(old | {"versions": {"peatwatch": "0.1.0"}}, tmp_path / "manifest.json")
    assert lifted["edition"] == {"number": 1, "published": old["created"], "version": "0.1.0"}
    assert (lifted["composites"], lifted["screens"]) == ([{"sha256": None}], None)
    assert Legend.from_record(lifted["legend"]) == SIX_CLASSES
    assert lifted["format_version"] == FORMAT_VERSION


def test_a_newer_format_is_refused_with_the_remedy(tmp_path):
    with pytest.raises(InputError, match="Install a newer Peatwatch"):
        lift({"format_version": FORMAT_VERSION + 1}, tmp_path / "summary.json")


@pytest.mark.parametrize(
    ("notice", "shown"),
    [
        ({"key": "monitor.retired", "params": {}, "text": "Fog."}, "Fog."),
        ({"key": "monitor.thin", "params": {"renamed": 1}, "text": "Few."}, "Few."),
        ({"key": "unheard", "params": {}}, "unheard"),
    ],
)
def test_a_run_with_an_unknown_notice_opens_and_shows_it(demo_run, tmp_path, notice, shown):
    run = shutil.copytree(demo_run, tmp_path / "run", ignore=lambda *_: ["simulated", "composites"])
    for name in ("summary.json", "manifest.json"):
        edit_json(run / name, lambda record: record["notices"].append(notice))
    cover_tracks(run)
    assert peatwatch.open_run(run).summary["notices"][-1] == notice
    assert shown in [each.text() for each in peatwatch.account(run).notices]
