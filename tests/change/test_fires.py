"""Burns, and the hotspots that confirm them."""

import zipfile

import numpy as np
import pytest

import peatwatch
from peatwatch.change.fires import BURNT
from peatwatch.change.hotspots import read_hotspots
from peatwatch.demo.landscape import CHAR, reflectance_of
from peatwatch.domain.legend import LandCover
from peatwatch.imagery.grid import centres_lonlat, subgrid
from tests.support.ground import GRID, areas_of, ha, notices_of, table_of

pytestmark = pytest.mark.usefixtures("no_reports")
WIDE = subgrid(GRID, 0, 0, 60, 180)
VIIRS = "latitude,longitude,bright_ti4,scan,track,acq_date,acq_time,satellite,confidence,frp,type\n"


def cover(name, *burnt_columns):
    seen = reflectance_of(np.full(WIDE.shape, LandCover[name]))
    for first in burnt_columns:
        seen[:, :, first : first + 20] = np.float32(CHAR)[:, None, None]
    return seen


def hotspot(column, day, kind=0):
    longitude, latitude = centres_lonlat(WIDE, 5, column)
    return f"{latitude:.5f},{longitude:.5f},330.1,0.39,0.36,{day},325,N20,n,,{kind}\n"


@pytest.fixture
def burnt(ground):
    """Two patches of 12 ha, 1.4 km apart, burn between 10 June and 10 July."""
    ground.write_sites({"Moss": WIDE})
    ground.sentinel("2021-06-10", cover("GRASS"), grid=WIDE)
    for day in ("07-10", "08-10"):
        ground.sentinel(f"2021-{day}", cover("GRASS", 0, 160), grid=WIDE)
    return ground


@pytest.mark.parametrize(
    ("row", "confirmed"),
    [
        ((10, "2021-06-28"), 1200),
        ((10, "2021-08-20"), 0),
        ((90, "2021-06-28"), 0),
        ((10, "2021-06-28", 2), 0),
    ],
    ids=["on one patch", "too late", "beside both", "a gas flare"],
)
def test_a_hotspot_confirms_its_own_patch_between_the_dates(burnt, tmp_path, row, confirmed):
    (tmp_path / "firms.csv").write_text(VIIRS + hotspot(*row))
    run = burnt.run(hotspots=tmp_path / "firms.csv")
    (fire,) = table_of(run, "fires.csv").itertuples()
    assert (fire.likely_burnt_ha, fire.confirmed_ha) == (ha(2400), ha(confirmed))
    assert (run.read_map(run.site_list[0], 2021, BURNT) == 3).sum() == confirmed
    assert areas_of(run)["water"] + areas_of(run)["hydrophilic"] == 0
    assert ("series.hotspots_alone" in notices_of(run)) == (not confirmed and len(row) == 2)


@pytest.mark.parametrize("name", ["CONIFEROUS", "BARE_PEAT"])
def test_a_burn_between_two_years_counts_once(ground, name):
    ground.write_sites({"Moss": WIDE})
    ground.sentinel("2020-07-10", cover(name), grid=WIDE)
    ground.summer(2021, cover(name, 40), grid=WIDE)
    ground.summer(2022, cover(name, 40), grid=WIDE)
    run = ground.run(years=[2021, 2022, 2023], baseline_year=2020)
    burnt_ha = table_of(run, "fires.csv").likely_burnt_ha
    assert list(burnt_ha[:3]) == [0, ha(1200), 0] and np.isnan(burnt_ha[3])


@pytest.mark.parametrize("after", ["WATER", "BARE_PEAT"], ids=["flooding", "milling"])
def test_other_falls_of_nbr_are_no_burn(ground, after):
    ground.write_sites({"Moss": WIDE})
    ground.sentinel("2021-06-01", cover("GRASS"), grid=WIDE)
    ground.summer(2021, cover(after), grid=WIDE)
    assert list(table_of(ground.run(), "fires.csv").likely_burnt_ha) == [0]


def test_firms_tables_are_read_as_downloaded(tmp_path):
    modis = "latitude,longitude,brightness,scan,track,acq_date,acq_time,confidence\n"
    with zipfile.ZipFile(tmp_path / "DL_FIRE.zip", "w") as archive:
        archive.writestr("Readme.txt", "About FIRMS")
        archive.writestr("fire_archive.csv", modis + "55.5,39.1,310,1.2,1.1,2021-06-28,0905,12\n")
        archive.writestr("fire_nrt.csv", VIIRS)
    (spot,), _ = read_hotspots(tmp_path / "DL_FIRE.zip")
    assert (*spot[:2], str(spot.acq_date), *spot[3:]) == (55.5, 39.1, "2021-06-28", 1.2, 1.1)
    (tmp_path / "other.csv").write_text("latitude,longitude\n55,39\n")
    with pytest.raises(peatwatch.InputError, match="acq_date"):
        read_hotspots(tmp_path / "other.csv")


def test_an_empty_latitude_is_not_advised_to_be_zero(tmp_path):
    (tmp_path / "fires.csv").write_text("latitude,longitude,acq_date\n,39.1,2021-06-28\n")
    with pytest.raises(peatwatch.InputError, match=r"is empty\. Write the number, or remove"):
        read_hotspots(tmp_path / "fires.csv")
