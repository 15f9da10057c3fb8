"""The page in headless Chromium. Every test also fails on a console error or a request."""

import io
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image

from tests.report.pages import rewritten


@pytest.fixture
def show(browser, tmp_path):
    """Opens a copy of a report that has no other file beside it."""
    page, troubles = browser.new_page(viewport={"width": 1280, "height": 720}), []
    alone = tmp_path / "alone.html"
    page.on("console", lambda message: troubles.append(message.text))
    page.on("pageerror", lambda error: troubles.append(str(error)))
    page.on("dialog", lambda dialog: (troubles.append(dialog.message), dialog.dismiss()))
    own = alone.as_uri(), "data:", "blob:"
    page.on("request", lambda request: request.url.startswith(own) or troubles.append(request.url))

    def open_report(folder, fragment=""):
        shutil.copy(folder / "report.html", alone)
        page.goto(alone.as_uri() + fragment)
        return page

    yield open_report
    page.close()
    assert troubles == []


def site_names(page):
    return page.locator("#site-table tbody tr:visible th").all_inner_texts()


def test_the_first_screen_holds_the_answer_and_every_picture_loads(show, demo_run):
    page = show(demo_run)
    for part in (".banner", ".lead", "#area", "#emissions", "#trust", "#behind"):
        box = page.locator(part).bounding_box()
        assert box["y"] + box["height"] < 720
    widths = page.evaluate("Array.from(document.images, image => image.naturalWidth)")
    assert len(widths) == 1 + 2 * (2 + 3 + 2) and all(widths), "imagery, years and changes"


def test_the_slider_uncovers_each_year_of_the_imagery(show, awkward):
    page = show(awkward.folder)
    imagery = page.locator("#site-1 [type=range]")

    def year_on_top():
        return imagery.evaluate(
            """slider => {
                const box = slider.getBoundingClientRect();
                const found = document.elementsFromPoint(box.x + box.width / 4, box.y + 40);
                return found.find(element => element.tagName === "IMG").alt.slice(-4);
            }"""
        )

    imagery.scroll_into_view_if_needed()
    assert year_on_top() == "2019"
    box = imagery.bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    page.mouse.down()
    page.mouse.move(box["x"] + 30, box["y"] + box["height"] / 2)
    page.mouse.up()
    assert year_on_top() == "2021" and int(imagery.input_value()) < 10
    imagery.press("End")
    assert year_on_top() == "2019" and imagery.input_value() == "100"
    assert page.locator("#site-2 [type=range]").first.input_value() == "50"


def test_the_table_sorts_by_value_with_missing_figures_last(show, awkward, names):
    page = show(awkward.folder)
    assert site_names(page) == names
    area, tonnes = page.locator("#site-table thead button").all()[3::3]
    area.click()  # 6.0, 5.8 and so on
    assert site_names(page) == names[::-1]
    for _ in ("ascending", "descending"):
        tonnes.press("Enter")
        assert site_names(page)[-1] == "Clouded"
    assert page.locator("[aria-sort=descending]").inner_text() == tonnes.inner_text()
    page.locator("#site-table thead button").nth(1).click()
    assert [n for n in site_names(page) if n in ("007", "Clouded", "CON")] == [
        "007",
        "Clouded",
        "CON",
    ]
    assert page.locator("#site-table tr").last.inner_text().split()[:2] == ["Все", "участки"]


def test_a_long_list_of_sites_is_searched_and_opened_on_demand(show, awkward, names, tmp_path):
    rewritten(awkward, tmp_path, most_open_sites=3)
    page = show(tmp_path, "#site-2")
    opened = page.locator(".site:visible h3")
    assert opened.all_inner_texts() == [f"2 {names[1]}"]
    page.fill("#find", " мох")
    assert site_names(page) == [names[4]]
    page.locator("#site-table a:visible").click()
    page.locator("#overview a path").nth(2).click(position={"x": 20, "y": 20})
    assert opened.all_inner_texts() == [f"{n + 1} {names[n]}" for n in (1, 2, 4)]
    page.click("[data-open=yes]")
    assert opened.count() == page.locator(".strip:visible").count() == 6


def test_the_search_ignores_case_accents_and_yo_and_says_when_nothing_matches(
    show, programme, tmp_path
):
    rewritten(programme, tmp_path, most_open_sites=3)
    page = show(tmp_path)
    searches = {"ЕЛКИНО": 1, "raba sooru": 2, "grosse": 4, "laki": 6, "burnt": 3}
    for typed, number in searches.items():
        page.fill("#find", typed)
        assert site_names(page) == [list(programme.listed_sites)[number - 1]]
    assert page.locator("#no-match").is_hidden() and page.locator("#site-table tfoot").is_hidden()
    page.fill("#find", "nowhere")
    assert site_names(page) == [] and page.locator("#no-match").is_visible()
    page.fill("#find", "")
    page.get_by_role("button", name="Status").click()
    statuses = page.locator("#site-table .status").all_inner_texts()
    assert statuses[:3] == ["Burnt", "Drying", "No response"] and len(statuses) == 7


def test_every_chart_and_map_is_saved_with_its_caption(show, programme):
    page = show(programme.folder)
    assert page.locator(":is(img, .plot, .history, .stack, .bar):not(figure *)").count() == 0

    def saved(figure, kind):
        with page.expect_download() as download:
            figure.get_by_role("button", name=kind).click()
        return download.value.path().read_bytes()

    # One of each kind, since Chromium drops what follows ten downloads in a burst.
    kinds = "#overview, #site-1 figure:has(.layers, .history), figure:has(.cover), #spectra"
    for figure in page.locator(kinds).all():
        svg = ElementTree.fromstring(saved(figure, "SVG"))
        text = " ".join(svg.itertext())
        assert figure.locator("figcaption").inner_text().split()[0] in text
        assert "Simulated" in text and svg.find(".//{*}use") is None
        assert len(svg.findall(".//{*}image")) == figure.locator("img").count()
    picture = Image.open(io.BytesIO(saved(page.locator("#site-1 figure:has(.strip)"), "PNG")))
    is_water = (np.array(picture.convert("RGB")) == (0x33, 0x22, 0x88)).all(axis=2)
    left, right = np.array_split(is_water, 4, axis=1)[::3]  # the baseline, and the latest year
    assert right.mean() > 0.03 > 10 * left.mean()


@pytest.mark.parametrize("language", ["en", "ru"])
def test_nothing_sticks_out_on_a_phone_or_on_paper(show, programme, tmp_path, language):
    rewritten(programme, tmp_path, language=language)
    page = show(tmp_path)
    for media, width in (("screen", 360), ("print", 680)):  # 680 px is A4 within its margins
        page.emulate_media(media=media)
        page.set_viewport_size({"width": width, "height": 740})
        assert page.evaluate("document.documentElement.scrollWidth") <= width + 2
        tonnes = "#emissions b, :is(#site-table, #groups) .sum > :last-child"
        for figure in page.locator(tonnes).all():
            box = figure.bounding_box()
            assert box["x"] + box["width"] <= width


def test_on_paper_the_years_stand_side_by_side(show, demo_run, tmp_path):
    page = show(demo_run)
    page.emulate_media(media="print")
    before, after = (image.bounding_box() for image in page.locator("#site-1 img").all()[:2])
    assert before["x"] + before["width"] < after["x"] and before["y"] == after["y"]
    assert page.locator("[type=range]:visible").count() == 0
    if not shutil.which("pdftotext"):
        pytest.skip("needs pdftotext to read the PDF")
    page.pdf(path=tmp_path / "report.pdf", prefer_css_page_size=True)
    command = ["pdftotext", tmp_path / "report.pdf", "-"]
    sheets = subprocess.check_output(command, encoding="utf-8").split("\f")[:-1]
    assert "Wet land grew" in sheets[0] and len(sheets) < 16
    assert min(len(sheet.split()) for sheet in sheets) > 60, "no sheet is nearly empty"
    assert all("Simulated scenes." in sheet for sheet in sheets)


@pytest.mark.skipif(not shutil.which("pdftoppm"), reason="needs pdftoppm to picture the PDF")
@pytest.mark.parametrize("language", ["en", "ru"])
def test_no_sheet_of_a_programme_is_nearly_empty(show, programme, tmp_path, language):
    rewritten(programme, tmp_path, language=language)
    show(tmp_path).pdf(path=tmp_path / "report.pdf", prefer_css_page_size=True)
    subprocess.run(
        ["pdftoppm", "-r", "30", "-gray", "report.pdf", "sheet"], cwd=tmp_path, check=True
    )
    filled = []
    for sheet in sorted(tmp_path.glob("sheet*")):
        has_ink = (np.array(Image.open(sheet)) < 235).any(axis=1)
        above_footer = has_ink[: int(0.94 * len(has_ink))]
        filled.append(np.flatnonzero(above_footer).max() / len(above_footer))
    assert min(filled[:-1]) > 0.4 and filled[-1] > 0.2


@pytest.mark.parametrize("language", ["en", "ru"])
def test_the_wells_tables_fit_a_laptop_and_paper(cli, show, demo_run, tmp_path, language):
    wells, out = Path(__file__).parents[2] / "fixtures" / "wells.csv", tmp_path / "report.html"
    assert (
        cli("account", demo_run, "--wells", wells, "--out", out, "--language", language).code == 0
    )
    page = show(tmp_path)
    for media, width in (("screen", 900), ("print", 680)):
        page.emulate_media(media=media)
        page.set_viewport_size({"width": width, "height": 740})
        tables = page.locator(".scroll").evaluate_all("all => all.map(e => e.scrollWidth)")
        assert len(tables) > 3 and max(tables) <= width
