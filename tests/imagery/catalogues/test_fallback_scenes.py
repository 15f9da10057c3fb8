"""A duplicate product takes the place of a scene that cannot be read."""

import pytest

import peatwatch
from tests.support.ground import assert_is_truth, scenes_of


def processings(ground, *baselines):
    """One acquisition, the preferred processing first."""
    return [ground.sentinel("2021-07-01", baseline=baseline) for baseline in baselines]


def remove(ground, item, key):
    (ground.folder / item["assets"][key]["href"]).unlink()


@pytest.mark.parametrize("key", ["SCL", "B11"])
def test_the_fallback_scene_is_used_and_the_manifest_says_so(ground, server, cli, key):
    lost, fallback = processings(ground, "05.00", "02.14")
    remove(ground, lost, key)
    server.offer(ground.items)
    outcome = cli(*ground.flags(catalog=server.api))

    run = peatwatch.open_run(ground.folder.parent / "run")
    assert_is_truth(run)
    records = scenes_of(run)
    said = records[lost["id"]]["reason"]
    assert said.startswith(f"{lost['id']} could not be read ({key}.tif: HTTP 404), so ")
    assert fallback["id"] in said
    assert records[fallback["id"]]["status"] == "used"
    assert records[fallback["id"]]["notices"][0]["key"] == "network.stands_in"
    assert outcome.err.count(said) == 1
    assert peatwatch.verify_run(run.folder, rerun=True).ok


def test_duplicates_are_tried_in_order_until_one_serves(ground):
    first, second, third, fourth = processings(ground, "05.10", "05.00", "04.00", "02.14")
    remove(ground, first, "B04")
    remove(ground, second, "B02")
    run = ground.run()
    assert_is_truth(run)
    assert [name for name, r in scenes_of(run).items() if r["status"] == "used"] == [third["id"]]
    assert "same acquisition" in scenes_of(run)[fourth["id"]]["reason"]


def test_a_fallback_scene_that_fails_too_counts_as_lost(ground):
    for item in processings(ground, "05.00", "02.14"):
        remove(ground, item, "B04")
    with pytest.raises(peatwatch.ImageryError, match="1 of the 1 scenes"):
        ground.run()


def test_a_duplicate_is_not_read_while_the_preferred_scene_is_sound(ground, server):
    _, fallback = processings(ground, "05.00", "02.14")
    server.offer(ground.items)
    ground.run(catalog=server.api)
    assert not [path for path in server.files_read() if fallback["id"] in path]
