"""An agency goes on for five years from the frozen run of the first release. All is simulated.

Each year floods ten more rows of pixels, something else changes, and a command is killed.
"""

import json
import shutil
from contextlib import suppress
from pathlib import Path

import pytest

import peatwatch
from peatwatch.classify.model import STARTER
from peatwatch.demo import landscape
from peatwatch.domain.legend import SIX_CLASSES, LandCover
from peatwatch.imagery.grid import grid_slices, pixels_at, subgrid
from tests.support.ground import Ground
from tests.support.references import answered, saved
from tests.support.releases import FIRST, unpack

CORNER = subgrid(landscape.GRID, 120, 198, 90, 108)
SAMPLE = "change_2018_2023"
FIELDS, LAKE = subgrid(CORNER, 4, 4, 82, 47), subgrid(CORNER, 4, 52, 82, 52)
SMALLER_LAKE, FEN = subgrid(CORNER, 4, 52, 82, 40), subgrid(CORNER, 4, 93, 82, 11)
# The year, the sites, and where its command is killed.
YEARS = (
    (2024, None, ["Finding scenes", "Composing and classifying"]),
    (2025, {"Fields": FIELDS, "Озеро": SMALLER_LAKE}, ["Writing maps"]),
    (2026, {"Fields": FIELDS, "Озеро": SMALLER_LAKE, "Fen": FEN}, ["Writing the report"]),
    (2027, None, [".peatwatch/staging/manifest.json"]),
    (2028, None, ["run/areas.csv"]),
)
NEW_MODEL, SCENES_LOST = 2027, 2028


def truth(year):
    classes = landscape.true_classes(min(year, 2023))[grid_slices(landscape.GRID, CORNER)].copy()
    classes[: 10 * max(year - 2023, 0)] = LandCover.WATER
    return classes


class Killed(BaseException):
    pass


def kill(command, run, moment):
    """Leave the folder as it is at a stage of the work, or just before a file is put in place."""
    left, rename = run.with_name("left"), Path.replace

    def stop_at(name, *_):
        if str(name).endswith(moment) and not left.exists():
            with suppress(shutil.Error):  # another thread may be renaming a file
                shutil.copytree(run, left)
            raise Killed

    with pytest.MonkeyPatch.context() as patch, pytest.raises(Killed):
        patch.setattr(
            Path, "replace", lambda path, to: stop_at(Path(to).as_posix()) or rename(path, to)
        )
        command(stop_at)
    shutil.rmtree(run)
    left.rename(run)


class Agency:
    def __init__(self, project):
        self.project, self.run = project, project / "run"
        items = json.loads((project / "scenes/items.json").read_bytes())["features"]
        self.ground = Ground(project / "scenes")
        self.ground.items += items
        self.sites, self.published = project / "sites.geojson", {}
        self.note(peatwatch.open_run(self.run))

    def note(self, run):
        number = run.manifest.get("edition", {"number": 1})["number"]
        self.published[number] = run.summary["headline"], (self.run / "report.html").read_bytes()

    def monitor(self, year, moments, **settings):
        def command(progress=lambda *_: None):
            given = {"baseline_year": 2018, "out": self.run, "snow": "off"} | settings
            given = self.ground.settings(year, **given)
            return peatwatch.run_monitor(self.sites, progress=progress, **given)

        for moment in moments:
            kill(command, self.run, moment)
        self.note(command())

    def assess(self, year):
        """The same points as ever, and more on any new land."""
        sample = peatwatch.draw_sample(self.run, extend=SAMPLE)
        rows = answered(
            sample.files["csv"],
            lambda lon, lat, asked: truth(2018 if asked == 2018 else year)[
                pixels_at(CORNER, lon, lat)
            ],
        )
        answers = saved(self.project / f"{year}.csv", [row | {"year": year} for row in rows])
        kill(lambda _: peatwatch.assess_run(self.run, answers), self.run, "run/summary.json")
        self.note(peatwatch.assess_run(self.run, answers).run)


@pytest.fixture(scope="module")
def agency(tmp_path_factory):
    agency = Agency(unpack(FIRST, tmp_path_factory.mktemp("agency")))
    for year, sites, moments in YEARS:
        if year == SCENES_LOST:
            agency.ground.items.clear()
            for scene in agency.ground.folder.glob("*/"):
                shutil.rmtree(scene)
        agency.ground.sentinel(f"{year}-07-10", truth(year), grid=CORNER)
        if sites:
            agency.sites = agency.ground.write_sites(sites)
        agency.monitor(year, moments, **({"model": STARTER} if year == NEW_MODEL else {}))
    agency.assess(year)
    return agency


def test_every_edition_verifies_and_keeps_its_figure(agency):
    listed = peatwatch.list_editions(agency.run).editions
    assert [each["edition"] for each in listed] == list(agency.published) == [1, 2, 3, 4, 5, 6, 7]
    for edition in listed:
        folder = Path(edition["folder"])
        result = peatwatch.verify_run(folder)
        assert result.ok, result.to_dict()
        now = peatwatch.open_run(folder).summary["headline"], (folder / "report.html").read_bytes()
        assert now == agency.published[edition["edition"]]


def test_the_releases_run_is_the_first_edition(agency, tmp_path):
    frozen, first = unpack(FIRST, tmp_path) / "run", agency.run / "editions/1"
    names = [*peatwatch.open_run(frozen).manifest["outputs"], f"labels/{SAMPLE}.csv"]
    assert [n for n in names if (first / n).read_bytes() != (frozen / n).read_bytes()] == []


def test_each_change_has_its_cause(agency):
    causes = [set(change["causes"]) for change in peatwatch.list_editions(agency.run).changes]
    for found, cause in zip(
        causes, ("software", "boundaries", "boundaries", "model", "years", "answers"), strict=True
    ):
        assert cause in found
    assert causes[-2:] == [{"years", "scenes"}, {"answers"}]


def test_the_years_stand_and_the_last_figure_is_the_truth(agency):
    run = peatwatch.open_run(agency.run)
    assert run.years == [2018, *range(2023, 2029)] and not run.summary["missing_years"]
    gained = SIX_CLASSES.is_wet(truth(2028)).astype(int) - SIX_CLASSES.is_wet(truth(2018))
    true_ha = 0.01 * sum(
        gained[grid_slices(CORNER, site)].sum() for site in (FIELDS, SMALLER_LAKE, FEN)
    )
    low, high = run.summary["assessments"][-1]["wet"]["rewetted"]["interval_95"]
    assert run.summary["trust"] == "adjusted" and low < true_ha < high
