import shutil
from itertools import product
from pathlib import Path

import pytest

from tests.support.stored import table_run

CLASSES = ("bare_peat", "grass", "coniferous", "deciduous", "hydrophilic", "water", "not_observed")
HEADERS = {
    "areas": "site,year,class,area_ha",
    "transitions": "site,year,from_class,to_class,area_ha",
    "history": "site,date,sensor,clear_ha,water_ha,year,season",
    "fires": "site,year,likely_burnt_ha",
    "wetness": "site,year,observed_ha,wetter_ha",
    "effects": "site,measure,effect,low_95",
    "lasting": "site,year,lasting_hydrophilic_ha,lasting_water_ha,provisional_ha,reversed_ha,"
    "dried_ha",
}


@pytest.fixture
def write(tmp_path):
    """Writes lines to a file: ``write("a,b", "1,2")``."""

    def write(*lines, name="table.csv"):
        (tmp_path / name).write_text("\n".join(lines) + "\n", "utf-8")
        return tmp_path / name

    return write


@pytest.fixture
def keys():
    return lambda result: [notice.key.partition(".")[2] for notice in result.notices]


@pytest.fixture
def make_run(tmp_path, write):
    """A run of one site, "Moss", of 1,000 ha, with known hectares.

    In 2015 it has 100 ha of reeds and 50 of water. By 2020 bare peat has added 200 and 100 to them.
    ``not_observed_ha`` of the rest are under cloud in 2020. ``sample`` is the adjusted net change:
    (hydrophilic, water, the standard error of each). More ``names`` and ``years`` repeat these
    hectares. ``history``, ``lasting``, ``fires``, ``effects`` and ``wetness`` are the rows of
    those tables, and ``assessed`` has further keys of the assessment.
    """

    def make(
        model="local",
        not_observed_ha=0,
        sample=None,
        *,
        names=("Moss",),
        years=(2020,),
        site_figures=(),
        history=(),
        lasting=(),
        fires=(),
        effects=(),
        wetness=(),
        assessed=(),
        **settings,
    ):
        moves = {
            ("hydrophilic", "hydrophilic"): 100,
            ("water", "water"): 50,
            ("bare_peat", "hydrophilic"): 200,
            ("bare_peat", "water"): 100,
            ("bare_peat", "not_observed"): not_observed_ha,
            ("bare_peat", "bare_peat"): 550 - not_observed_ha,
        }

        def area_ha(year, name):
            return sum(ha for move, ha in moves.items() if move[year > 2015] == name)

        areas = [
            f"{site},{year},{name},{area_ha(year, name)}"
            for site, year, name in product(names, (2015, *years), CLASSES)
        ]
        changes = [
            f"{site},{year},{before},{after},{ha}"
            for site, year, ((before, after), ha) in product(names, years, moves.items())
        ]
        adjusted = None
        if sample:
            covariance = [[sample[2] ** 2, 0], [0, sample[2] ** 2]]
            wet = {"hydrophilic_ha": sample[0], "water_ha": sample[1], "covariance_ha2": covariance}
            adjusted = {"year": 2020, "baseline_year": 2015, "wet": wet, "sites": [*site_figures]}
            adjusted |= dict(assessed)
        run = tmp_path / "run"
        run.mkdir()
        for name, rows in {
            "areas": areas,
            "transitions": changes,
            "history": history,
            "lasting": lasting,
            "fires": fires,
            "effects": effects,
            "wetness": wetness,
        }.items():
            if rows:
                write(HEADERS[name], *rows, name=f"run/{name}.csv")
        if "factors" in settings:
            settings["factors"] = Path(shutil.copy(settings["factors"], run)).name
        return table_run(run, baseline_year=2015, model=model, adjusted=adjusted, **settings)

    return make
