import json
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import openpyxl
import pandas as pd
import pytest
import rasterio

from peatwatch.demo.landscape import true_classes_at
from peatwatch.errors import ImageryError, InputError
from peatwatch.files.storing import file_checksum
from peatwatch.pipeline import publishing
from peatwatch.pipeline.assessing import assess_run
from peatwatch.runs.folder import lock_run
from peatwatch.sampling.sample import draw_sample
from peatwatch.verify import reports, rerun, verification
from peatwatch.verify.verification import verify_run
from tests.support.ground import checksums
from tests.support.references import answered, edit_json, saved
from tests.support.stored import cover_tracks

MAP = "maps/West fields/landcover_2023.tif"


@pytest.fixture(scope="module")
def assessed(demo_run, tmp_path_factory):
    folder = shutil.copytree(demo_run, tmp_path_factory.mktemp("verify") / "assessed")
    rows = answered(draw_sample(folder, points=100).files["csv"], true_classes_at)
    assess_run(folder, saved(folder.parent / "reference.csv", rows))
    return folder


@pytest.fixture
def run(assessed, tmp_path, monkeypatch):
    """A copy to spoil. To save time, reports are not written again."""
    for module in (reports, publishing):
        monkeypatch.setattr(module, "write_reports", lambda *_: None)
    return shutil.copytree(assessed, tmp_path / "копия 1")


@pytest.fixture
def only(monkeypatch):
    """Switches off the checks that are not named."""

    def keep(*names):
        for name in {"hectares", "series", "assessments", "tonnes", "reports"} - set(names):
            monkeypatch.setattr(verification, f"check_{name}", lambda *_: ())

    return keep


def failures(run, **options):
    checks = verify_run(run, **options).checks
    return {c.name: "\n".join(map(str, c.differences)) for c in checks if c.count}


def edit_csv(path, row, column, change):
    table = pd.read_csv(path)
    table.loc[row, column] = change(table.loc[row, column])
    table.to_csv(path, index=False)


def edit_map(path, change):
    with rasterio.open(path) as dataset:
        profile, codes = dataset.profile, dataset.read(1)
    change(codes, profile)
    with rasterio.open(path, "w", **profile) as dataset:
        dataset.write(codes, 1)


def test_a_moved_read_only_run_verifies_repeats_and_is_not_changed(
    assessed, tmp_path, cli, monkeypatch
):
    moved = shutil.copytree(assessed, tmp_path / "elsewhere")
    shutil.rmtree(moved / ".peatwatch")

    def from_another_computer(manifest):
        manifest["settings"] |= {"scheduler": "recorded", "requester_pays": True, "reuse": "gone"}
        for scene in manifest["scenes"]:
            assets = scene["source"]["assets"]
            for band, href in assets.items():
                assets[band] = href.replace("{run}", "D:/old").replace("/", "\\")

    def watched(request, *arguments):
        assert not request.settings.scheduler and not request.settings.requester_pays
        return run_request(request, *arguments)

    run_request = rerun.run_request
    monkeypatch.setattr(rerun, "run_request", watched)
    edit_json(moved / "manifest.json", from_another_computer)
    before = checksums(moved)
    for path in moved.rglob("*"):
        path.chmod(0o555)
    outcome = cli("verify", moved, "--rerun", "--json")
    for path in moved.rglob("*"):
        path.chmod(0o755)
    assert outcome.code == 0 and outcome.json["verdict"] == "verified", outcome.out
    assert [check["check"] for check in outcome.json["checks"]] == [
        "files", "hectares", "series", "assessments", "tonnes", "recalculations", "reports",
        "rerun",
    ]  # fmt: skip
    assert checksums(moved) == before and not (moved / ".peatwatch").exists()


def test_changed_missing_and_unlisted_files_are_named(run, cli):
    (run / "summary.json").write_text("{")
    (run / MAP).unlink()
    edit_json(run / "manifest.json", lambda manifest: manifest["outputs"].pop("report.html"))
    outcome = cli("verify", run)
    assert outcome.code == 1
    for words in ("summary.json has changed", f"{MAP} is missing", "report.html is not listed"):
        assert words in outcome.out


def test_forged_hectares_are_caught_though_all_that_follows_was_redone(run):
    edit_csv(run / "areas.csv", 4, "area_ha", lambda ha: ha + 0.01)
    edit_csv(run / "transitions.csv", 0, "area_ha", lambda ha: ha - 1)
    (run / "assessment.json").unlink()
    (run / "adjusted_sites.csv").unlink()
    with lock_run(run) as held:
        records = (json.loads((run / f"{n}.json").read_bytes()) for n in ("manifest", "summary"))
        forged = publishing.Run(run, run, *records)
        kept = [
            name
            for name in forged.manifest["outputs"]
            if not name.startswith(("assess", "adjusted"))
        ]
        publishing._publish(forged, [], held, {name: file_checksum(run / name) for name in kept})
    found = failures(run)
    assert found.keys() == {"hectares"}
    assert "areas.csv: West fields, 2018, hydrophilic, area_ha is" in found["hectares"]
    assert "transitions.csv: West fields, 2021, bare_peat, bare_peat" in found["hectares"]


def test_forged_tonnes_trust_and_warnings_are_caught(run, only):
    def flatter(summary):
        summary["headline"]["t_co2e_per_yr"] *= 1.001
        summary["interval_95"][1] = -1
        summary["sites"][1]["years"][-1]["net"]["t_co2e_per_yr"] = -9
        summary |= {"simulated": False, "warnings": []}

    only("tonnes")
    edit_json(run / "summary.json", flatter)
    edit_csv(run / "emissions.csv", 15, "t_co2e_per_yr", lambda tonnes: tonnes * 2)
    edit_json(run / "manifest.json", lambda manifest: manifest.update(simulated=False))
    cover_tracks(run)
    found = failures(run)
    assert found.keys() == {"tonnes"}
    for place in (
        "headline.t_co2e_per_yr", "interval_95[1] is -1", "simulated is False", "warnings is [0]",
        "sites[East fields].years[2023].net.t_co2e_per_yr is -9", "emissions.csv: ",
    ):  # fmt: skip
        assert place in found["tonnes"]


def test_a_forged_assessment_is_caught(run, only):
    def flatter(content):
        assessment = content["assessments"][-1]
        assessment["wet"]["water_ha"] += 5
        assessment["strata"][0]["area_ha"] -= 50
        assessment["strata"][1]["area_ha"] += 50
        next(p for p in assessment["answers"] if p["stratum"] == "stayed_dry")["map_class"] = (
            "dried"
        )

    only("assessments")
    edit_json(run / "assessment.json", flatter)
    cover_tracks(run)
    found = failures(run)["assessments"]
    for place in (
        "wet.water_ha",
        "strata.stayed_dry",
        "map_class is 'dried'",
        "assessed_points.csv",
    ):
        assert place in found


def test_forged_maps_boundaries_and_rows_are_caught(run, only):
    def flood(codes, profile):
        codes[100:110, 50:60], codes[0, 0] = 6, 6
        profile["transform"] *= rasterio.Affine.translation(1, 0)

    only("hectares")
    edit_map(run / MAP, flood)
    edit_json(run / "manifest.json", lambda manifest: manifest["sites"][1].update(area_ha=300))
    table = pd.read_csv(run / "areas.csv")
    pd.concat([table, table[:1]]).to_csv(run / "areas.csv", index=False)
    cover_tracks(run)
    found = failures(run)
    assert "map_checksums.2023" in found["files"]
    for words in (
        "2023, water, area_ha", "have one outside it: 1.", "does not lie on its site's grid",
        "change_2018_2023.tif: pixels", "sites[East fields].area_ha is 300",
        "rows for West fields, 2018, bare_peat: 2,",
    ):  # fmt: skip
        assert words in found["hectares"]


def test_forged_reports_are_caught(assessed, run, only, monkeypatch):
    def write_again(_, out):
        for name in ("report.html", "results.xlsx", "sites.gpkg"):
            shutil.copy(assessed / name, out)

    only("reports")
    monkeypatch.setattr(reports, "write_reports", write_again)
    page = run / "report.html"
    page.write_text(page.read_text("utf-8").replace("</h1>", "</h1><p>-9,999 t</p>"), "utf-8")
    book = openpyxl.load_workbook(run / "results.xlsx")
    book.worksheets[1]["D3"] = 9999
    book.save(run / "results.xlsx")
    with closing(sqlite3.connect(run / "sites.gpkg")) as database, database:
        for (name,) in database.execute(
            "SELECT name FROM sqlite_master WHERE type='trigger'"
        ).fetchall():
            database.execute(f'DROP TRIGGER "{name}"')
        database.execute("UPDATE sites SET area_ha = 9999")
    cover_tracks(run)
    found = failures(run)["reports"]
    for words in ("shows '-9,999 t'", "!D3 shows 9999", "sites[West fields].area_ha shows 9999"):
        assert words in found


@pytest.mark.parametrize(
    "spoil",
    [
        lambda manifest: manifest["outputs"].update({"../other.csv": "0"}),
        lambda manifest: manifest["sites"][0].update(folder="C:\\other"),
        lambda manifest: manifest.pop("outputs"),
        lambda manifest: manifest.update(years=[2023]),
        lambda manifest: manifest.update(versions=None),
        lambda manifest: manifest["settings"].update(resolution=0.001),
    ],
)
def test_a_manifest_that_cannot_be_followed_fails_at_once(run, spoil):
    edit_json(run / "manifest.json", spoil)
    result = verify_run(run)
    assert not result.ok and [check.name for check in result.checks] == ["files"]


def test_what_is_no_run_exits_2(tmp_path, cli):
    assert cli("verify", tmp_path).code == 2
    assert "need --rerun" in cli("verify", tmp_path, "--scenes", tmp_path).err


def test_a_rerun_reads_the_scenes_given_and_not_the_kept_composites(run, only, tmp_path):
    only()
    scenes = (run / "simulated").rename(tmp_path / "scenes")
    for path in scenes.glob("S2*_2023*/B11.tif"):
        edit_map(path, lambda numbers, _: np.copyto(numbers, 1050))
    found = failures(run, rerun=True, scenes=scenes)
    assert found.keys() == {"rerun"}
    assert f"{MAP}: pixels that differ" in found["rerun"] and "_2018.tif" not in found["rerun"]


def test_scenes_that_are_lost_or_unreadable_are_no_mismatch(run, only):
    only()
    path = next(run.glob("simulated/S2*_20230718*/B04.tif"))
    path.write_bytes(b"cut short")
    with pytest.raises(ImageryError, match=r"cannot be read now: S2.*20230718"):
        verify_run(run, rerun=True)
    path.unlink()
    with pytest.raises(InputError, match=r"1 of the run's .* scene files are not under"):
        verify_run(run, rerun=True, scenes=run)


def test_recorded_consent_to_pay_is_not_the_verifiers(run, monkeypatch):
    monkeypatch.setattr(rerun, "run_request", None)
    manifest = json.loads((run / "manifest.json").read_bytes())
    manifest["settings"]["requester_pays"] = True
    manifest["scenes"][0]["source"]["assets"]["red"] = "s3://usgs-landsat/red.TIF"
    (run / "manifest.json").write_text(json.dumps(manifest))
    with pytest.raises(InputError, match="Give --requester-pays"):
        verify_run(run, rerun=True)
