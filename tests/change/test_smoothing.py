import numpy as np
import pytest

from peatwatch.change.smoothing import in_patches, smoothed
from peatwatch.domain.legend import SIX_CLASSES

GRASS, REED, WATER = 1, 4, 5


def meadow(edge=9):
    percent = np.zeros((6, edge, edge), np.uint8)
    percent[GRASS] = 100
    return percent


def with_share(percent, where, row, share):
    percent[row][where], percent[GRASS][where] = share, 100 - share
    return percent


@pytest.mark.parametrize(
    ("row", "share", "kept"), [(REED, 70, False), (REED, 97, False), (WATER, 55, True)]
)
def test_a_lone_pixel_follows_its_neighbours_unless_it_is_a_pool(row, share, kept):
    found = smoothed(with_share(meadow(), (4, 4), row, share), SIX_CLASSES)
    assert found[:, 2, 2].argmax() == (row if kept else GRASS)


@pytest.mark.parametrize("slope", [0, 0.4, 1, -0.7])
@pytest.mark.parametrize("is_steep", [False, True])
def test_a_ditch_of_reed_stays_at_any_angle(slope, is_steep):
    along = np.arange(9)
    line = (4 + np.rint(slope * (along - 4)).astype(int), along)[:: -1 if is_steep else 1]
    percent = with_share(meadow(), line, REED, 60)
    is_reed = smoothed(percent, SIX_CLASSES).argmax(axis=0) == REED
    assert (is_reed == (percent[REED, 2:-2, 2:-2] > 0)).all()


def test_a_field_that_is_unsure_all_over_gets_no_surer():
    percent = meadow()
    percent[GRASS], percent[3], percent[REED] = 40, 35, 25
    assert smoothed(percent, SIX_CLASSES)[:, 2, 2] == pytest.approx(
        [0, 0.4, 0, 0.35, 0.25, 0], abs=1e-5
    )


def test_cloud_gets_no_class_and_has_no_say():
    percent = np.zeros((6, 9, 9), np.uint8)
    percent[[GRASS, REED], 4, 4] = 40, 60
    found = smoothed(percent, SIX_CLASSES)
    assert found[[GRASS, REED], 2, 2] == pytest.approx([0.4, 0.6], abs=1e-5)
    assert np.count_nonzero(found.sum(axis=0)) == 1


def test_a_part_gives_exactly_what_the_whole_does():
    shares = np.random.default_rng(0).dirichlet([0.4] * 6, (40, 40)).transpose(2, 0, 1)
    percent = np.rint(100 * shares).astype(np.uint8)
    part = smoothed(percent[:, 7:30, 11:], SIX_CLASSES)
    assert np.array_equal(part, smoothed(percent, SIX_CLASSES)[:, 7:26, 11:])


def test_a_lone_scar_is_no_burn():
    scars = np.zeros((12, 12), bool)
    scars[2, 2] = scars[6:9, 6:9] = True
    assert in_patches(scars).sum() == 9


@pytest.mark.parametrize(("share", "kept"), [(97, True), (70, False)])
def test_a_small_patch_stays_if_the_model_is_sure(share, kept):
    found = smoothed(with_share(meadow(), (4, slice(4, 6)), REED, share), SIX_CLASSES)
    assert found[:, 2, 2].argmax() == (REED if kept else GRASS)
