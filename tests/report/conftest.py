"""Small runs whose hectares are known, pixel by pixel."""

import shutil

import pytest

import peatwatch
from peatwatch.demo import products
from peatwatch.demo.landscape import true_classes_at
from peatwatch.domain.legend import LandCover
from peatwatch.imagery.grid import subgrid
from tests.support.ground import GRID, Ground, bands_of
from tests.support.programme import Programme
from tests.support.references import answered, saved

PEAT, GRASS, WATER = LandCover.BARE_PEAT, LandCover.GRASS, LandCover.WATER


@pytest.fixture(scope="session")
def names():
    return ["=1+1", "<script>alert(1)</script>", "CON", "007", "Мох №1 & «Ёлки» 100%", "Clouded"]


@pytest.fixture(scope="session")
def awkward(tmp_path_factory, names):
    """Strips of 10 x 60 pixels, in Russian. 2020 has no scene, and 2021 none of the last strip.

    From west to east, in bands of 10 pixels:
    2019  water peat  peat  peat  water grass
    2021  water water water peat  grass grass
    Strip n (from 0) is 60 - 2n pixels long, and starts 2n from the west.
    """
    ground = Ground(tmp_path_factory.mktemp("awkward") / "scenes")
    ground.write_sites(
        {name: subgrid(GRID, 10 * n, 2 * n, 10, 60 - 2 * n) for n, name in enumerate(names)}
    )
    ground.summer(2019, bands_of(WATER, PEAT, PEAT, PEAT, WATER, GRASS))
    sky = bands_of(products.CLEAR)
    sky[50:] = products.CLOUD
    ground.summer(2021, bands_of(WATER, WATER, WATER, PEAT, GRASS, GRASS), sky=sky)
    return ground.run(years=[2020, 2021], baseline_year=2019, language="ru", avoided_fire_ha=2)


@pytest.fixture(scope="session")
def one_year(tmp_path_factory):
    """600 pixels of water in one site, without a baseline."""
    ground = Ground(tmp_path_factory.mktemp("one_year") / "scenes")
    ground.summer(2021)
    return ground.run()


@pytest.fixture(scope="session")
def assessed(tmp_path_factory, demo_run):
    """The demo, with its change assessed against the simulated truth."""
    folder = shutil.copytree(demo_run, tmp_path_factory.mktemp("assessed") / "run")
    sample = peatwatch.draw_sample(folder, points=200)
    rows = answered(sample.files["csv"], true_classes_at)
    reference = saved(folder / "samples" / "answers.csv", rows)
    return peatwatch.assess_run(folder, reference).run


@pytest.fixture(scope="session")
def programme(tmp_path_factory):
    """Seven sites: sound, with a failed dam, burnt, silent, clouded, new and late.

    The last two have a later baseline year of their own.
    """
    return Programme(tmp_path_factory.mktemp("programme"), 7).run(120, group_by="district")
