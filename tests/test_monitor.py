"""The whole job, from boundaries to tonnes."""

import json

import numpy as np
import pytest
import rasterio
import shapely

import peatwatch
from peatwatch.change.transitions import CHANGE
from peatwatch.demo import products
from peatwatch.domain.legend import LandCover
from peatwatch.imagery.grid import subgrid
from tests.support.ground import GRID, PIXEL_HA, TRUTH, areas_of, bands_of, ha, notices_of

WATER, PEAT, GRASS = LandCover.WATER, LandCover.BARE_PEAT, LandCover.GRASS
# Per hectare, from peat extraction to water (AR4): CO2 and DOC, CH4 of land and ditch, N2O.
WATER_T_PER_HA = (
    (1.02 - 2.8 - 0.31) * 44 / 12
    + (84.7 - 0.95 * 6.1 - 0.05 * 542) * 25 / 1000
    - 0.3 * 44 / 28 * 298 / 1000
)


def tonnes(pixels):
    return pytest.approx(pixels * PIXEL_HA * WATER_T_PER_HA, abs=0.02)


def test_hectares_become_tonnes_and_the_folder_holds_every_output(ground, cli, tmp_path):
    ground.summer(2021)
    outcome = cli(*ground.flags(), "--json")
    assert outcome.json["headline"]["t_co2e_per_yr"] == tonnes(600)
    assert "first look" in outcome.err
    names = {path.name for path in (tmp_path / "run").iterdir()}
    assert names >= {"areas.csv", "emissions.csv", "summary.json", "manifest.json", "results.xlsx"}
    with rasterio.open(tmp_path / "run/maps/Moss/landcover_2021.tif") as landcover:
        assert (landcover.read(1) == TRUTH).all()
        assert (landcover.nodata, landcover.transform) == (255, GRID.transform)
        assert landcover.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
        assert len({landcover.colormap(1)[code] for code in range(7)}) == 7


def test_edge_pixels_count_by_their_share_and_no_hectare_counts_twice(ground):
    ground.summer(2021)
    left, bottom, right, top = GRID.boundingbox
    west = shapely.box(left + 2.5, bottom, left + 55, top)
    ground.write_sites({"West": west, "Rest": shapely.box(left + 30, bottom, right, top)})
    run = ground.run()
    assert areas_of(run)["water"] == ha(60 * 9.75)
    assert list(run.areas.groupby("site").size()) == [7, 7]
    assert sum(areas_of(run).values()) == ha(60 * 59.75)


def test_a_lake_that_was_there_earns_nothing_and_drying_counts_against(ground):
    ground.summer(2020, bands_of(WATER, WATER, PEAT, PEAT, PEAT, GRASS))
    ground.summer(2021, bands_of(WATER, PEAT, WATER, WATER, WATER, GRASS))
    run = ground.run(baseline_year=2020)
    assert run.summary["headline"]["kind"] == "net"
    assert run.summary["headline"]["t_co2e_per_yr"] == tonnes(1800 - 600)
    assert run.summary["years"][-1]["gross"]["t_co2e_per_yr"] == tonnes(2400)
    moves = run.transitions.set_index(["from_class", "to_class"]).area_ha
    assert (moves["water", "bare_peat"], moves["bare_peat", "water"]) == (ha(600), ha(1800))
    assert run.read_map(run.site_list[0], 2021, CHANGE)[0, ::10].tolist() == [4, 5, 3, 3, 3, 1]


def test_water_under_a_baseline_cloud_is_not_claimed(ground):
    ground.summer(2020, sky=np.where(TRUTH == WATER, products.CLOUD, products.CLEAR))
    ground.summer(2021)
    run = ground.run(baseline_year=2020)
    assert run.summary["headline"]["t_co2e_per_yr"] == 0
    assert "monitor.views_differ" in notices_of(run)


def test_a_year_without_scenes_is_missing_and_claims_no_change(ground, cli):
    ground.summer(2020)
    ground.summer(2022)
    outcome = cli(*ground.flags(years=[2021, 2022], baseline_year=2020))
    run = peatwatch.open_run(ground.folder.parent / "run")
    areas = areas_of(run, 2021)
    assert areas.pop("not_observed") == ha(3600)
    assert np.isnan(list(areas.values())).all()
    assert [run.summary["years"][1][kind] for kind in ("gross", "net")] == [None, None]
    assert "missing" in outcome.out
    assert any("2021" in warning for warning in run.summary["warnings"])


def test_no_scene_at_all_is_an_error_that_says_why(ground, cli):
    ground.summer(2020)
    outcome = cli(*ground.flags(2021))
    assert outcome.code == 2
    assert "2021 is missing" in outcome.err
    assert "outside every season window" in outcome.err


def test_years_that_differ_in_sensor_or_are_thin_are_flagged(ground):
    ground.landsat("2020-07-10")
    ground.summer(2021)
    assert notices_of(ground.run(baseline_year=2020)) >= {"monitor.sensors_differ", "monitor.thin"}


def test_a_continent_is_refused_before_any_search(ground, server, cli):
    land = {"type": "Polygon", "coordinates": [[[30, 50], [90, 50], [90, 70], [30, 70], [30, 50]]]}
    ground.sites.write_text(json.dumps(land))
    outcome = cli(*ground.flags(catalog=server.api))
    assert outcome.code == 2
    assert "limit of 1,000,000 ha" in outcome.err
    assert "--max-area-ha" in outcome.err
    assert server.log == []


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"resolution": "0"}, "resolution"),
        ({"resolution": "nan"}, "resolution"),
        ({"summer": "31-08/01-06"}, "month before day"),
        ({"baseline_year": 2022}, "must be before"),
        ({"sensor": "modis"}, "sensor"),
        ({"years": [21]}, "years"),
        ({"model": "absent.npz"}, "absent.npz"),
        ({"gwp": "AR9"}, "AR9"),
    ],
)
def test_a_bad_setting_is_named_and_nothing_is_written(ground, cli, tmp_path, settings, said):
    outcome = cli(*ground.flags(**settings))
    assert (outcome.code, said in outcome.err) == (2, True)
    assert not (tmp_path / "run").exists()


def test_site_names_stay_text_in_tables_and_paths(ground):
    names = ["=1+1", "007", "NA", "../CON", "Шатура: 1/2"]
    ground.summer(2021)
    ground.write_sites({name: subgrid(GRID, 10 * n, 0, 10, 60) for n, name in enumerate(names)})
    run = ground.run()
    assert sorted(set(run.areas.site)) == sorted(names)
    assert len(list(run.folder.glob("maps/*/landcover_2021.tif"))) == len(names)


def test_alberta_from_each_sensors_real_scene(shared, tmp_path):
    folder, maps = shared / "data/alberta", []
    for sensor in ("sentinel-2", "landsat"):
        settings = {"years": [2020], "resolution": 60, "allow_unmasked": True, "sensor": sensor}
        run = peatwatch.run_monitor(
            folder / "site.gpkg", scenes=folder, out=tmp_path / sensor, **settings
        )
        areas = areas_of(run)
        assert areas["water"] == pytest.approx(1849, rel=0.15)
        assert areas["hydrophilic"] <= 0.2 * sum(areas.values())
        (screens,) = run.manifest["screens"]
        assert screens["impossible"] + screens["haze"] + screens["shadow"] < 0.02 * screens["clear"]
        maps.append(run.read_map(run.site_list[0], 2020))
    assert np.mean((maps[0] == maps[1])[maps[0] != 255]) >= 0.75


def test_a_spring_that_was_asked_for_and_not_seen_is_named(ground):
    ground.summer(2021)
    assert "monitor.no_spring" not in notices_of(ground.run())
    assert "monitor.no_spring" in notices_of(ground.run(spring="auto"))
    ground.sentinel("2021-05-10")
    assert "monitor.no_spring" not in notices_of(ground.run(spring="auto"))


def test_snow_of_a_year_without_a_summer_is_not_called_used(ground):
    ground.summer(2021)
    ground.sentinel("2022-03-10", sky=products.SNOW)
    scene = ground.run(years=[2021, 2022]).manifest["scenes"][-1]
    assert (scene["status"], "no summer scene" in scene["reason"]) == ("left_out", True)
