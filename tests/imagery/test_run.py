"""A run gives its sites as a frame, and its maps as georeferenced arrays."""

import pickle
import shutil
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
import rasterio
import shapely

import peatwatch
from peatwatch.change.layers import MAP_LAYERS
from peatwatch.demo import products
from peatwatch.demo.landscape import reflectance_of
from peatwatch.domain.map_layer import YEARLY_LAYERS, StepStyle
from peatwatch.imagery import arrays
from tests.support.ground import GRID, PIXEL_HA, TRUTH, Ground, without_reports
from tests.support.releases import RELEASES, unpack

NAME = "<b>Moss</b> & 2018"
CLOUDED, SEEN, OUTSIDE = np.s_[:10, :30], np.s_[30:50, 20:], np.s_[52:, 52:]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """A square that lacks its south-eastern corner. Cloud hides its north in 2021."""
    ground = Ground(tmp_path_factory.mktemp("arrays") / "ground")
    west, south, east, north = GRID.boundingbox
    square = shapely.box(west + 1, south + 1, east - 1, north - 1)
    ground.write_sites({NAME: square - shapely.box(east - 100, south, east, south + 100)})
    sky = np.full(GRID.shape, products.CLEAR)
    sky[:15] = products.CLOUD
    ground.summer(2018)
    ground.summer(2021, sky=sky)
    with without_reports():
        return ground.run(baseline_year=2018)


def test_the_sites_are_a_frame_of_the_callers_own(run):
    run.sites.pop("site")
    assert run.sites[["site", "baseline_year"]].to_numpy().tolist() == [[NAME, 2018]]
    assert run.sites.to_crs(32637).area[0] == pytest.approx(598**2 - 99**2)
    assert run.sites.area_ha[0] == pytest.approx((598**2 - 99**2) / 100 * PIXEL_HA, rel=1e-5)


def test_the_classes_lie_on_the_sites_grid_with_their_legend(run):
    classes = run.landcover(NAME)
    assert classes.dims == ("year", "y", "x") and classes.year.values.tolist() == [2018, 2021]
    assert (classes.odc.geobox, classes.odc.nodata) == (GRID, 255)
    latest = classes.sel(year=2021).values
    assert (latest[SEEN] == TRUTH[SEEN]).all() and (latest[OUTSIDE] == classes.nodata).all()
    assert (latest[CLOUDED] == classes.not_observed).all()
    legend = zip(
        classes.flag_values, classes.flag_meanings.split(), classes.flag_colors.split(), strict=True
    )
    assert list(legend) == [(each.code, each.name, each.colour) for each in run.legend.palette]


def test_what_is_missing_is_no_amount(run):
    layers = run.layers(NAME)
    latest = layers.sel(year=2021)
    assert layers.odc.geobox == GRID
    for name in ("confidence", "water_frequency", "swir1_change"):
        values = latest[name].values
        assert np.isnan(values[CLOUDED]).all() and np.isnan(values[OUTSIDE]).all(), name
    assert (latest.clear_views[CLOUDED] == 0).all() and (latest.clear_views[SEEN] == 3).all()
    assert (layers.change.sel(year=2018) == layers.change.nodata).all()


def test_a_derived_amount_is_missing_only_where_its_file_says_so():
    """Its array knows no more than its file does."""
    derived = (each for each in MAP_LAYERS if each not in YEARLY_LAYERS)
    assert all(e.not_observed == e.nodata for e in derived if isinstance(e.style, StepStyle))


def test_the_composites_are_reflectance(run):
    summer = run.composites(NAME)
    swir1 = summer.swir1.sel(year=2021).values
    assert summer.odc.geobox == GRID
    assert swir1[SEEN] == pytest.approx(reflectance_of(TRUTH)[4][SEEN], abs=1e-3)
    assert np.isnan(swir1[CLOUDED]).all() and np.isnan(swir1[OUTSIDE]).all()


def test_only_the_blocks_that_are_used_are_read(run):
    small = replace(run)
    vars(small)["site_list"] = [replace(run.site_list[0], block_edge=25)]
    with mock.patch.object(arrays, "read_window", wraps=arrays.read_window) as read:
        layers = small.layers(NAME)
        assert not read.called
        assert layers.landcover[1, 30, 55] == TRUTH[30, 55]
        assert read.call_count == 1
    assert layers.equals(run.layers(NAME))
    assert small.composites(NAME).equals(run.composites(NAME))


def test_a_run_can_be_sent_to_a_worker(run):
    assert run.store.records
    assert pickle.loads(pickle.dumps(run)).summary == run.summary


def test_an_unknown_site_or_season_names_those_there_are(run):
    with pytest.raises(peatwatch.InputError, match=f"no site 'Fen'. It has: {NAME}"):
        run.landcover("Fen")
    with pytest.raises(peatwatch.InputError, match="It has: summer"):
        run.composites(NAME, "snow")


def test_it_describes_itself_briefly_and_escapes_names(run):
    assert len(repr(run)) < 500 and repr(run).endswith("Do not quote this figure.>")
    table = run._repr_html_()
    assert "<b>" not in table and "&lt;b&gt;Moss" in table and "The scenes are simulated" in table
    checked = {"ok": True, "reasons": [], "notices": []}
    sound = replace(run, summary=run.summary | {"publishable": checked})
    assert "may be quoted" in sound._repr_html_()
    russian = run.manifest | {"settings": run.settings | {"language": "ru"}}
    assert "с 2018 по 2021" in replace(run, manifest=russian)._repr_html_()


def test_a_run_that_was_replaced_is_not_called_damaged(run, tmp_path, no_reports):
    earlier = peatwatch.open_run(shutil.copytree(run.folder, run.folder.with_name("copy")))
    peatwatch.run_monitor(run.folder.parent / "ground/sites.geojson", out=earlier.folder, gwp="AR6")
    with pytest.raises(peatwatch.InputError, match="Open it again"):
        _ = earlier.emissions
    assert peatwatch.open_run(earlier).summary["gwp"] == "AR6"


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_a_run_of_an_earlier_release_gives_its_maps(release, tmp_path):
    run = peatwatch.open_run(unpack(release, tmp_path) / "run")
    layers = run.layers(run.sites.site[0])
    with rasterio.open(run.folder / "maps/Fields/landcover_2023.tif") as stored:
        assert layers.odc.geobox.transform == stored.transform
        assert (layers.landcover.sel(year=2023) == stored.read(1)).all()
    assert 0 < run.composites("Fields").nir.mean() < 0.6
    assert "error-adjusted" in repr(run)
