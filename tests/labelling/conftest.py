import shutil

import pytest

from peatwatch.demo.landscape import GRID

HEADER = "point_id,site,longitude,latitude,year,baseline_year,class,baseline_class"
# Rows and columns of the simulated ground: the lake, two fields, and the spot under cloud in 2023.
CELLS = [(176, 278), (100, 100), (130, 200), (52, 262)]


@pytest.fixture
def run(demo_run, tmp_path):
    ignored = shutil.ignore_patterns("simulated", "labels", "samples")
    return shutil.copytree(demo_run, tmp_path / "run", ignore=ignored)


@pytest.fixture
def write_sample(run):
    """Writes RUN/samples/check.csv with the points 001 to 004."""

    def write(baseline_year="", site="East fields", cells=CELLS):
        places = [GRID.centres_lonlat(*cell) for cell in cells]
        rows = [
            f"{number:03},{site},{longitude:.7f},{latitude:.7f},2023,{baseline_year},,"
            for number, (longitude, latitude) in enumerate(places, 1)
        ]
        path = run / "samples" / "check.csv"
        path.parent.mkdir(exist_ok=True)
        path.write_text("\n".join([HEADER, *rows, ""]), "utf-8")
        return path

    return write
