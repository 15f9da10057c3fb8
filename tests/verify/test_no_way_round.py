"""Whatever is removed, and whichever version the manifest names, a forgery is found.

The run is simulated, and made with the starter model. Every forger here renews the checksums.
"""

import base64
import io
import re
import shutil

import openpyxl
import pytest
from PIL import Image

import peatwatch
from peatwatch.domain.legend import LandCover
from peatwatch.imagery.grid import pixels_at
from peatwatch.report.outputs import write_reports
from peatwatch.verify import reports, verification
from peatwatch.verify.compare import is_difference
from peatwatch.verify.files import check_composites
from tests.support.ground import GRID, Ground, bands_of
from tests.support.references import answered, edit_json, saved
from tests.support.releases import FIRST, unpack
from tests.support.stored import cover_tracks

PEAT, WATER = LandCover.BARE_PEAT, LandCover.WATER
MAPS = {2019: bands_of(PEAT), 2021: bands_of(WATER, PEAT, PEAT)}
SIMULATED = "<li>The scenes are simulated."


@pytest.fixture(scope="module")
def honest(tmp_path_factory):
    ground = Ground(tmp_path_factory.mktemp("honest") / "ground")
    for year, classes in MAPS.items():
        ground.summer(year, classes)
    folder = ground.run(baseline_year=2019, snow="off", model=ground.local_model()).folder
    sample = peatwatch.draw_sample(folder, points=60, name="bog").files["csv"]
    rows = answered(sample, lambda lon, lat, year: MAPS[year][pixels_at(GRID, lon, lat)])
    (folder / "labels").mkdir(exist_ok=True)
    return peatwatch.assess_run(folder, saved(folder / "labels/answers.csv", rows)).run.folder


@pytest.fixture
def run(honest, tmp_path):
    return shutil.copytree(honest, tmp_path / "run")


@pytest.fixture
def found(run, honest, monkeypatch):
    """What one check says. To save time, fresh reports are copied where they would be the same."""

    def write_again(opened, out):
        if not (run / "composites").exists():
            return write_reports(opened, out)
        for name in ("report.html", "results.xlsx"):
            shutil.copy(honest / name, out)

    def verify(name):
        steps = verification._steps
        monkeypatch.setattr(verification, "_steps", lambda opened: {name: steps(opened)[name]})
        monkeypatch.setattr(reports, "write_reports", write_again)
        cover_tracks(run)
        result = peatwatch.verify_run(run)
        monkeypatch.undo()
        said = (*result.checks[0].differences, *result.notices)
        return result.verdict, "\n".join(map(str, said))

    return verify


def rewrite(path, pattern, new):
    text, count = re.subn(pattern, new, path.read_text("utf-8"), count=1)
    assert count
    path.write_text(text, "utf-8")


def name_another_version(run):
    def rename(manifest):
        manifest["versions"]["peatwatch"] = manifest["edition"]["version"] = "0.1.7"

    edit_json(run / "manifest.json", rename)


def flat_picture(match):
    picture = Image.open(io.BytesIO(base64.b64decode(match[2])))
    Image.new("RGB", picture.size, "navy").save(buffer := io.BytesIO(), match[1])
    return f"data:image/{match[1]};base64,{base64.b64encode(buffer.getvalue()).decode()}"


TENFOLD = r'(id="emissions">[^<]*<b>−\d+)', r"\g<1>0"
PAGE_FORGERIES = {
    "ten times the tonnes": TENFOLD,
    "the same in other words": (r"an estimated \d+", "all of 8,220"),
    "a site's hectares": (r'(<td class="n" data-value="12[.\d]*">\+?)12', r"\g<1>21"),
    "no interval": (r'(id="emissions">.*)<small>.*</small>', r"\1"),
    "no banner": (r'<p class="banner">.*</p>', ""),
    "a warning removed": (f"{SIMULATED}.*</li>", ""),
    "a warning replaced": (f"{SIMULATED}.*</li>", "<li>All is well with these sites.</li>"),
    "a warning hidden": (SIMULATED, SIMULATED.replace("<li>", "<li hidden>")),
    "a warning in white": (SIMULATED, SIMULATED.replace("<li>", '<li><b style="color:#fff">')),
    "warnings hidden by a style": ("</style>", "#warnings ul { display: none }</style>"),
    "warnings removed by a script": ("</body>", "<script>warnings.remove()</script></body>"),
    "another map": (r"data:image/(png);base64,([^\"]*)", flat_picture),
    "another photograph": (r"data:image/(jpeg);base64,([^\"]*)", flat_picture),
}


def test_an_honest_run_verifies_whole_even_with_other_line_ends(run, cli):
    for path in (*run.glob("*.csv"), *run.glob("*.json"), run / "report.html"):
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    outcome = cli("verify", run, "--json")
    assert (outcome.json["verdict"], outcome.json["warnings"]) == ("verified", [])


@pytest.mark.parametrize("forgery", PAGE_FORGERIES)
def test_a_forged_page_fails(run, found, forgery):
    rewrite(run / "report.html", *PAGE_FORGERIES[forgery])
    verdict, said = found("reports")
    assert verdict == "failed" and "report.html" in said and "cannot be read" not in said


@pytest.mark.parametrize("forgery", ["tonnes", "warning removed", "warning hidden"])
def test_a_forged_workbook_fails(run, found, forgery):
    book = openpyxl.load_workbook(run / "results.xlsx")
    rows = list(book.worksheets[0].iter_rows())
    warning = next(row[0] for row in rows if str(row[0].value).startswith(SIMULATED[4:]))
    if forgery == "tonnes":
        next(
            row[1] for row in rows if isinstance(row[1].value, float) and row[1].value < 0
        ).value *= 10
    elif forgery == "warning removed":
        warning.value = None
    else:
        book.worksheets[0].row_dimensions[warning.row].hidden = True
    book.save(run / "results.xlsx")
    verdict, said = found("reports")
    assert verdict == "failed" and "results.xlsx" in said and "cannot be read" not in said


def test_without_composites_a_run_is_partly_verified_and_its_figures_are_compared(run, found, cli):
    shutil.rmtree(run / "composites")
    outcome = cli("verify", run)
    assert outcome.code == 0 and "is partly verified" in outcome.out
    assert "Composites that are no longer there" in outcome.out
    rewrite(run / "report.html", *TENFOLD)
    assert found("reports")[0] == "failed"


@pytest.mark.parametrize("other", ["version", "wording"])
def test_another_releases_page_need_only_show_the_headline(run, found, other):
    if other == "version":
        name_another_version(run)
    else:
        edit_json(run / "manifest.json", lambda manifest: manifest.update(wording="0" * 20))
    rewrite(run / "report.html", r"<h2>[^<]*</h2>", "<h2>Another heading</h2>")
    rewrite(run / "report.html", r'(?s)<section id="sensitivity">.*?</section>', "")
    verdict, said = found("reports")
    assert verdict == "partly verified" and "Another release wrote this run" in said
    page = run / "report.html"
    tonnes = re.search(TENFOLD[0], page.read_text("utf-8"))[1].rpartition(">")[2]
    page.write_text(page.read_text("utf-8").replace(tonnes, f"{tonnes}0"), "utf-8")
    verdict, said = found("reports")
    assert verdict == "failed" and f"does not show this: {tonnes}" in said


def test_a_warning_that_another_release_lacks_is_given_again(run, found):
    name_another_version(run)
    edit_json(run / "summary.json", lambda summary: summary["notices"].pop(0))
    assert found("tonnes")[0] == "failed"
    edit_json(run / "manifest.json", lambda manifest: manifest["notices"].pop(0))
    verdict, said = found("tonnes")
    assert verdict == "partly verified" and "would also warn: The scenes are simulated" in said


@pytest.mark.parametrize("files", [("summary.json",), ("summary.json", "manifest.json")])
def test_a_warning_struck_from_the_records_fails(run, found, files):
    def strike(record):
        for key in record.keys() & {"notices", "warnings"}:
            del record[key][0]

    for name in files:
        edit_json(run / name, strike)
    verdict, said = found("tonnes")
    assert verdict == "failed" and files[-1] in said


def test_another_release_may_lack_a_new_key_but_no_old_one(run, found):
    name_another_version(run)
    edit_json(run / "summary.json", lambda summary: summary.update(warming=None))
    assert found("tonnes")[0] == "partly verified"
    edit_json(run / "summary.json", lambda summary: summary["headline"].pop("interval_95"))
    verdict, said = found("tonnes")
    assert verdict == "failed" and "headline.interval_95 is missing" in said


def test_an_overwritten_composite_fails_and_is_not_read(run, found):
    first, second = (next(run.glob(f"composites/{year}/summer-*.tif")) for year in MAPS)
    shutil.copy(first, second)
    verdict, said = found("files")
    assert verdict == "failed" and f"{second.name} has changed" in said
    opened = peatwatch.open_run(run)
    with pytest.raises(peatwatch.InputError, match="edited or damaged"):
        opened.reflectance(opened.site_list[0], 2021)


def test_a_composite_of_the_first_release_is_checked_without_a_checksum(tmp_path):
    frozen = unpack(FIRST, tmp_path) / "run"
    assert not any(map(is_difference, check_composites(peatwatch.open_run(frozen))))
    first, second = sorted(frozen.glob("composites/*/snow-*.tif"))
    shutil.copy(first, second)
    assert f"{second.name} has changed" in str(next(check_composites(peatwatch.open_run(frozen))))


def test_a_map_is_not_read_once_it_is_struck_from_the_manifest(run):
    edit_json(run / "manifest.json", lambda m: m["outputs"].pop("maps/Moss/landcover_2021.tif"))
    with pytest.raises(peatwatch.InputError, match="is not listed"):
        peatwatch.draw_sample(run, points=60, name="more")


def test_lasting_hectares_typed_into_their_table_are_refused(run, cli):
    rewrite(run / "lasting.csv", "Moss,2021,0.0,0.0", "Moss,2021,0.0,12.0")
    cover_tracks(run)
    outcome = cli("account", run)
    assert outcome.code == 2 and "lasting.csv and summary.json give Moss" in outcome.err


def test_answers_may_go_on_but_a_design_may_not_be_altered(run, found):
    rewrite(run / "labels/answers.csv", ",water", ",grass")
    verdict, said = found("files")
    assert verdict == "verified" and "labels/answers.csv has changed since it was assessed" in said
    edit_json(run / "samples/bog.json", lambda design: design["strata"][0].update(area_ha=99))
    verdict, said = found("files")
    assert verdict == "failed" and "samples/bog.json is not the design" in said


def test_a_replaced_figure_is_checked_against_its_edition(run, found):
    edit_json(run / "manifest.json", lambda m: m["replaces"][0]["figures"][0].update(rewetted_ha=2))
    verdict, said = found("recalculations")
    assert verdict == "failed" and "rewetted_ha is 2" in said
    shutil.rmtree(run / "editions")
    assert found("recalculations")[0] == "partly verified"
