"""The rules of a site's status, on lands and series small enough to work out by hand."""

from collections import defaultdict

import numpy as np
import pytest

from peatwatch.change.history import WaterEvent
from peatwatch.change.status_lands import (
    LandExtent,
    LandPixels,
    StatusLand,
    StatusLayers,
    burnt_land,
    class_lands,
    ebbed_land,
    wetness_lands,
)
from peatwatch.change.status_rules import SiteEvidence, day_of_drying
from peatwatch.domain.legend import SIX_CLASSES, LandCover
from peatwatch.domain.site import Site
from peatwatch.imagery.grid import grid_slices, lattice_grid

# Peat, grass, reed, water and cloud. A capital is back at its baseline on the year's last dates.
CODES = {
    "p": LandCover.BARE_PEAT, "g": LandCover.GRASS, "r": LandCover.HYDROPHILIC,
    "w": LandCover.WATER, "?": 0,
}  # fmt: skip


def pixel(letter):
    return np.uint8([CODES[letter.lower()]])


def year_maps(year, letter="g", wetness=1, swir1=0):
    flags = np.array([True]), np.array([letter.isupper()])
    return StatusLayers(year, pixel(letter), *flags, np.uint8([wetness]), np.int16([swir1]))


def found(lands, *wanted):
    return {
        land.name: int(np.ravel(lands[land].since)[0]) for land in wanted if lands[land].where[0]
    }


@pytest.mark.parametrize(
    ("series", "expected"),
    [
        ("pppp", {}),
        ("pppw", {"GAINED": 2023}),
        ("pw?w", {"GAINED": 2021, "CONFIRMED": 2021}),
        ("pwpw", {"GAINED": 2023}),
        ("ppwp", {"DRIED": 2023}),
        ("pw?p", {"DRIED": 2023}),
        ("pwpp", {}),
        ("pwwppp", {"DRIED": 2023}),
        ("wppp", {"DRIED": 2021}),
        ("pwwW", {"DRIED": 2023, "DRAINED": 2023}),
        ("pwwR", {"DRIED": 2023, "DRAINED": 2023}),
        ("pwWp", {"DRIED": 2022}),
        ("prrR", {"DRIED": 2023, "DRAINED": 2023}),
        ("pRRR", {"GAINED": 2021, "CONFIRMED": 2021}),
        ("pw??", {"UNSEEN": 2022, "UNSEEN_WET": 2022}),
        ("?www", {"UNSEEN": 2021}),
    ],
)
def test_a_pixels_classes_since_2020(series, expected):
    years = [year_maps(2021 + n, letter) for n, letter in enumerate(series[1:])]
    lands = class_lands(pixel(series[0]), years, SIX_CLASSES)
    wanted = (
        StatusLand.GAINED,
        StatusLand.CONFIRMED,
        StatusLand.DRIED,
        StatusLand.DRAINED,
        StatusLand.UNSEEN,
        StatusLand.UNSEEN_WET,
    )
    assert found(lands, *wanted) == expected


def test_land_that_cannot_be_compared_has_not_dried():
    hazy = year_maps(2022, "p")._replace(is_comparable=np.array([False]))
    lands = class_lands(pixel("p"), [year_maps(2021, "w"), hazy], SIX_CLASSES)
    assert found(lands, StatusLand.DRIED, StatusLand.DRY, StatusLand.UNSEEN) == {"UNSEEN": 2022}


@pytest.mark.parametrize(
    ("series", "expected"),
    [
        ([(1, 0), (1, -25)], {"DARKENED": 2022}),
        ([(0, -25)], {"DARKENED": 2021}),
        ([(1, -12), (1, -17)], {}),
        ([(0, -32768), (0, -32768)], {}),
        ([(2, -25), (0, -32768), (2, -25)], {"WETTER": 2021}),
        ([(2, -25), (1, -12)], {}),
        ([(2, -25), (1, 0), (1, 1)], {"LESS_WET": 2022}),
        ([(1, 30), (3, 30)], {"DRIER": 2022}),
    ],
)
def test_a_pixels_swir1(series, expected):
    years = [year_maps(2021 + n, "g", *each) for n, each in enumerate(series)]
    lands = wetness_lands(years, SIX_CLASSES)
    assert found(lands, *lands) == expected


@pytest.mark.parametrize(
    ("fire", "now", "is_burnt"),
    [
        (2024, "g", True),
        (2023, "p", True),
        (2023, "?", True),
        (2023, "g", False),
        (2022, "p", False),
    ],
)
def test_a_fire_counts_until_the_land_recovers(fire, now, is_burnt):
    land = burnt_land({fire: np.array([True])}, 2024, pixel(now), SIX_CLASSES)
    assert land.where[0] == is_burnt and (not is_burnt or land.since[0] == fire)


@pytest.mark.parametrize(
    ("before", "now", "has_ebbed"),
    [(100, 80, True), (0, 60, True), (70, 60, False), (100, 100, False)],
)
def test_a_pool_that_ebbs_every_year_is_no_news(before, now, has_ebbed):
    land = ebbed_land(np.uint8([before]), np.uint8([now]), year_maps(2024, "w"), SIX_CLASSES)
    assert land.where[0] == has_ebbed


def test_the_place_is_in_the_largest_patch_and_not_in_its_hole():
    grid, where = lattice_grid(32637, 10, 0, 0, 20, 11), np.zeros((11, 20), bool)
    where[:, :11], where[3:8, 3:8], where[4:8, 15:19] = True, False, True
    extent = LandExtent()
    extent.add(LandPixels(where, 2024), grid, np.full(where.shape, 0.01))
    assert (extent.area_ha, extent.patch_ha) == pytest.approx((1.12, 0.96))
    rows, columns = grid_slices(grid, extent.heart())
    assert where[rows.start - 1 : rows.stop + 1, columns.start - 1 : columns.stop + 1].sum() == 9
    assert columns.start < 11


def ruling(site_ha=100, works=2019, baseline=2018, patch_ha=np.inf, **hectares):
    attributes = {"rewetting_year": works}
    site = Site("Moss", area_ha=site_ha, attributes=attributes, baseline_year=baseline)
    lands = defaultdict(LandExtent)
    for name, area_ha in {"dry": 1, **hectares}.items():
        lands[StatusLand[name.upper()]] = LandExtent({2023: area_ha}, min(area_ha, patch_ha))
    net_ha = hectares.get("gained", 0)
    return SiteEvidence(site.assuming(site.assumptions), 2024, lands, net_ha).ruling()[:2]


LASTED = {"gained": 30, "confirmed": 30}


@pytest.mark.parametrize(
    ("facts", "expected"),
    [
        (LASTED, ("rewetted", "rewetted")),
        ({"gained": 30}, ("rewetted", "newly_wet")),
        ({"gained": 30, "works": 2023}, ("too_early", "newly_wet")),
        ({**LASTED, "works": 2023}, ("rewetted", "rewetted")),
        ({"gained": 30, "baseline": None}, ("rewetted", "wet")),
        ({**LASTED, "burnt": 1, "dried": 20}, ("burnt", "burnt")),
        ({"burnt": 5, "unseen": 90}, ("burnt", "burnt")),
        ({**LASTED, "dried": 8}, ("drying", "dried")),
        ({**LASTED, "dried": 7}, ("rewetted", "rewetted")),
        ({"site_ha": 2000, "gained": 900, "dried": 12}, ("drying", "dried")),
        ({"dried": 8, "drained": 8, "unseen": 70}, ("drying", "drained")),
        ({"gained": 30, "unseen": 60}, ("not_observed", "unseen")),
        ({"unseen": 25}, ("not_observed", "unseen")),
        ({"unseen": 10, "unseen_wet": 10}, ("not_observed", "wet_land_unseen")),
        ({"unseen": 90, "no_baseline": 90}, ("not_observed", "baseline_unseen")),
        ({"wetter": 20}, ("wetter", "wetter")),
        ({"less_wet": 20, "wetter": 5}, ("drying", "less_wet")),
        ({"drier": 25}, ("drying", "drier")),
        ({"drier": 25, "works": 2023}, ("too_early", "new_works")),
        ({"darkened": 20}, ("too_early", "darkened")),
        ({"works": 2025, "dried": 9}, ("too_early", "not_begun")),
        ({"works": None, "baseline": 2024}, ("too_early", "not_begun")),
        ({"works": None, "baseline": 2023}, ("too_early", "new_baseline")),
        ({"works": 2022}, ("no_response", "unchanged")),
        ({"gained": 2.9, "dried": 2.9, "wetter": 2.9, "burnt": 0.9}, ("no_response", "unchanged")),
        ({"gained": 9, "dried": 9, "burnt": 9, "patch_ha": 0.05}, ("no_response", "unchanged")),
        ({"stayed_wet": 80}, ("no_response", "already_wet")),
        ({"works": None, "baseline": None}, ("no_response", "no_wet_land")),
    ],
    ids=str,
)
def test_the_status_of_a_site_in_2024(facts, expected):
    assert ruling(**facts) == expected


def test_a_loss_is_dated_by_its_last_fall_unless_the_water_came_back():
    def event(first, then, area_ha):
        return WaterEvent(first, then, int(then[:4]), 0, 0, area_ha)

    fall, rise = event("2023-07-01", "2023-07-20", -8), event("2023-07-20", "2023-08-20", 8)
    assert day_of_drying([fall], 2024, 8) == "2023-07-20"
    assert day_of_drying([fall, rise], 2024, 8) is None
    assert day_of_drying([fall, rise, event("2023-08-20", "2024-06-01", -8)], 2024, 8) is None
