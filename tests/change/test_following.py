"""One pixel's years, by hand. Each year is what the model said, and how the ground reflected."""

from datetime import date

import numpy as np
import pytest

from peatwatch.change.class_series import YearEvidence
from peatwatch.change.following import Periods, PixelYears
from peatwatch.change.wetness import Wetness
from peatwatch.domain.legend import SIX_CLASSES
from peatwatch.imagery.bands import to_digital_number
from peatwatch.imagery.time_series import TimeSeries, to_levels

# Red, NIR and SWIR1.
PASTURE, DAMP_PASTURE = (0.06, 0.32, 0.24), (0.057, 0.30, 0.18)
MARSH, BIRCH = (0.05, 0.24, 0.14), (0.025, 0.36, 0.17)
PEAT, POOL, CHAR = (0.07, 0.16, 0.28), (0.02, 0.02, 0.01), (0.04, 0.06, 0.11)
GRASS, REED = ("grass", PASTURE), ("hydrophilic", MARSH)
BARE, WATER, BURNT, CLOUD = ("bare_peat", PEAT), ("water", POOL), ("bare_peat", CHAR), (None, PEAT)
DRY = [GRASS] * 3


def followed(years, is_local=False, baseline=2, hazy_years=()):
    """The layers of each year. The third is the baseline year."""

    def evidence(year):
        name, (red, nir, _) = years[year]
        probabilities = np.float32([[each == name] for each in SIX_CLASSES.names])
        flags = nir >= 3 * red, years[year] is BURNT, False
        return YearEvidence(probabilities, *(np.array([flag]) for flag in flags))

    def series(year):
        name, (red, nir, swir1) = years[year]
        numbers = np.uint16([[to_digital_number(each)] for each in (0, 0, red, nir, swir1, 0)])
        levels = to_levels(numbers, np.array([name is not None]))
        keys = [(date(2000 + year, month, 1), "landsat") for month in (7, 8)]
        return TimeSeries(keys, np.array([181, 212]), np.array([levels, levels]))

    pixel = PixelYears(SIX_CLASSES, is_local, evidence, series, hazy_years=hazy_years)
    return [each for _, each in sorted(pixel.follow(Periods.of(range(len(years)), baseline)))]


def classes(years, **options):
    """Each year's initial: bare peat, grass, conifers, deciduous, hydrophilic, water, or none."""
    return "".join("-bgcdhw"[each.get("landcover", [0])[0]] for each in followed(years, **options))


def wetness(years):
    return [Wetness(each["wetness"][0]).label for each in followed(years)[3:]]


@pytest.mark.parametrize("is_local", [False, True])
@pytest.mark.parametrize("name", ["hydrophilic", "water", "coniferous"])
def test_a_model_that_changes_its_mind_over_unchanged_ground_is_not_heard(name, is_local):
    assert classes([*DRY, (name, PASTURE), (name, PASTURE), GRASS], is_local=is_local) == "gggggg"


def test_the_years_before_the_baseline_outvote_one_odd_year():
    assert classes([GRASS, ("deciduous", PASTURE), GRASS, GRASS]) == "gggg"


@pytest.mark.parametrize(("wet", "expected"), [(REED, "ggghh"), (WATER, "gggww")])
def test_a_gain_counts_at_once_where_the_model_and_the_series_agree(wet, expected):
    assert classes([*DRY, wet, wet]) == expected


def test_a_marsh_that_the_model_takes_for_forest_is_wet_from_its_second_year():
    marsh = "coniferous", MARSH
    assert classes([*DRY, marsh, marsh, marsh, ("grass", MARSH), GRASS]) == "gggghhhg"


def test_a_local_model_that_sees_grass_is_not_overruled():
    assert classes([*DRY, *[("grass", MARSH)] * 3], is_local=True) == "gggggg"


def test_a_local_model_is_heard_after_any_change_and_the_starter_only_after_a_fall():
    years = [BARE, BARE, BARE, ("hydrophilic", (0.04, 0.35, 0.27))]
    assert (classes(years, is_local=True), classes(years)[-1] != "h") == ("bbbh", True)


def test_a_damp_meadow_is_wetter_and_stays_grass():
    years = [*DRY, *[("grass", DAMP_PASTURE)] * 3]
    assert (classes(years), wetness(years)) == ("gggggg", ["not_observed", "wetter", "wetter"])
    assert followed(years)[-1]["swir1_change"][0] == pytest.approx(-25, abs=1)


def test_forest_takes_three_years_and_is_not_wetter():
    years = [*DRY, *[("deciduous", BIRCH)] * 4]
    assert (classes(years), set(wetness(years))) == ("gggggdd", {"as_before"})


def test_a_slow_fall_is_not_wetter():
    years = [*DRY, *(("grass", (0.06, 0.32, 0.24 * 0.94**n)) for n in range(1, 8))]
    assert set(wetness(years)) == {"as_before"}


def test_one_wet_summer_is_not_wetter_and_its_land_dries_again():
    years = [BARE] * 4 + [WATER, BARE]
    assert (classes(years), set(wetness(years))) == ("bbbbwb", {"as_before"})


def test_a_pool_that_leaves_moist_peat_is_no_marsh():
    assert classes([BARE] * 3 + [WATER, ("bare_peat", (0.06, 0.13, 0.21))]) == "bbbwb"


@pytest.mark.parametrize("wet", [REED, WATER])
def test_land_that_dries_leaves_the_wet_classes_and_is_drier(wet):
    years = [wet] * 3 + [GRASS] * 2
    assert (classes(years)[3:], wetness(years)[-1]) == ("gg", "drier")


def test_an_old_marsh_does_not_dry_on_the_models_word():
    assert classes([REED] * 3 + [("grass", MARSH)] * 3) == "hhhhhh"


def test_an_old_lake_cannot_get_wetter():
    assert set(wetness([WATER] * 3 + [("water", (0.01, 0.01, 0.002))] * 2)) == {"as_before"}


def test_a_burn_is_neither_wet_nor_wetter():
    years = [*DRY, BURNT, BURNT]
    assert (classes(years)[-1], set(wetness(years))) == ("b", {"not_observed"})


@pytest.mark.parametrize(
    ("years", "expected"),
    [([WATER, WATER, BARE, WATER], "wwww"), ([CLOUD, REED, BURNT, REED], "-hhh")],
)
def test_a_year_that_was_burnt_or_empty_for_once_is_no_baseline(years, expected):
    assert (classes(years), wetness(years)) == (expected, ["as_before"])


def test_a_clouded_year_has_no_class_and_breaks_no_run_of_years():
    years = [GRASS, GRASS, CLOUD, REED, CLOUD, REED]
    assert (classes(years), wetness(years)[-1]) == ("gg-h-h", "wetter")


def test_years_long_before_the_baseline_do_not_change_it():
    assert classes([WATER, WATER, *DRY, REED], baseline=4) == "wwgggh"


def test_a_new_year_never_changes_an_earlier_one():
    grounds = [GRASS, REED, BARE, WATER, BURNT, CLOUD, ("coniferous", MARSH), ("deciduous", BIRCH)]
    for picks in np.random.default_rng(0).integers(len(grounds), size=(30, 8)):
        years = [grounds[each] for each in picks]
        assert classes(years).startswith(classes(years[: 3 + picks[0] % 5]))


def test_with_a_hazy_year_only_open_water_is_comparable():
    hazy = "hydrophilic", (0.09, 0.33, 0.19)
    found = [followed([*DRY, year], hazy_years=[3])[-1] for year in (hazy, GRASS, WATER)]
    assert [each["landcover"][0] for each in found] == [0, 2, 6]
    assert [each["is_not_comparable"][0] for each in found] == [True, True, False]


def test_reeds_on_land_that_was_burnt_throughout_the_baseline_earn_nothing():
    assert (classes([CLOUD, CLOUD, BURNT, REED]), classes([BURNT, WATER], baseline=0)) == (
        "--b-",
        "bw",
    )


@pytest.mark.parametrize("is_local", [False, True])
@pytest.mark.parametrize(
    ("years", "expected"),
    [
        ([*DRY, ("coniferous", MARSH), ("coniferous", MARSH)], "g"),  # by the series alone
        ([*DRY, REED, ("grass", MARSH)], "-"),  # an earlier gain neither earns nor is undone
        ([REED] * 4 + [("water", (0.07, 0.2, 0.1))], "h"),
        ([REED] * 4 + [BURNT], "-"),
    ],
)
def test_land_that_cannot_be_compared_is_as_at_the_baseline_or_unobserved(
    years, expected, is_local
):
    last = followed(years, is_local, hazy_years=[4])[-1]
    assert classes(years, is_local=is_local, hazy_years=[4])[-1] == expected
    assert (last["is_not_comparable"][0], last["wetness"][0]) == (True, Wetness.NOT_OBSERVED)


def test_a_hazy_year_before_the_baseline_is_no_part_of_it():
    years = [("grass", (0.09, 0.33, 0.48)), GRASS, GRASS, GRASS]
    assert followed(years, hazy_years=[0])[-1]["swir1_change"][0] == 0


@pytest.mark.parametrize("is_local", [False, True])
def test_what_may_be_shadow_is_wet_only_once_a_second_year_shows_it(is_local):
    dark = "hydrophilic", (0.03, 0.13, 0.085)
    assert classes([*DRY, dark, GRASS, dark, dark], is_local=is_local) == "ggg-g-h"
    assert wetness([*DRY, GRASS, dark, dark]) == ["as_before", "as_before", "wetter"]
    assert classes([*DRY, REED, dark], is_local=is_local) == "ggghh"


def test_shallow_water_over_peat_is_no_shadow():
    assert classes([BARE] * 3 + [("water", (0.026, 0.05, 0.07))]) == "bbbw"


def test_paler_ground_alone_does_not_let_a_local_model_speak():
    assert classes([*DRY, ("hydrophilic", (0.1, 0.33, 0.24))], is_local=True) == "gggg"
