import shutil
import threading
from http.server import ThreadingHTTPServer

import pytest

from peatwatch.demo.landscape import GRID
from peatwatch.imagery.grid import centres_lonlat
from tests.labelling.service import Service
from tests.support.browser import settled

HEADER = "point_id,site,longitude,latitude,year,baseline_year,class,baseline_class"
# Rows and columns of the simulated ground: the lake, two fields, and the spot under cloud in 2023.
CELLS = [(176, 278), (100, 100), (130, 200), (52, 262)]


@pytest.fixture
def run(demo_run, tmp_path):
    ignored = shutil.ignore_patterns("simulated", "labels")
    return shutil.copytree(demo_run, tmp_path / "run", ignore=ignored)


@pytest.fixture
def write_sample(run):
    """Writes RUN/samples/check.csv with the points 001 to 004."""

    def write(baseline_year="", site="East fields", cells=CELLS):
        places = [centres_lonlat(GRID, *cell) for cell in cells]
        rows = [
            f"{number:03},{site},{longitude:.7f},{latitude:.7f},2023,{baseline_year},,"
            for number, (longitude, latitude) in enumerate(places, 1)
        ]
        path = run / "samples" / "check.csv"
        path.parent.mkdir(exist_ok=True)
        path.write_text("\n".join([HEADER, *rows, ""]), "utf-8")
        return path

    return write


@pytest.fixture
def open_page(browser):
    """Fails a test whose page raises an error, breaks its policy or asks another address."""
    context, faults = browser.new_context(viewport={"width": 1366, "height": 650}), []

    def open_(address):
        page = context.new_page()
        page.on("pageerror", faults.append)
        page.on("console", lambda said: "Security Policy" in said.text and faults.append(said.text))
        page.on("request", lambda to: to.url.startswith((address, "data:")) or faults.append(to))
        page.goto(address)
        return settled(page)

    yield open_
    context.close()
    assert not faults


@pytest.fixture
def service(monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Service) as server:
        server.asked, server.url = [], f"http://127.0.0.1:{server.server_port}"
        server.released = threading.Event()
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.released.set()
        server.shutdown()
