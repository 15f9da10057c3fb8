"""The page in headless Chromium. Every test also fails on a console error or a request."""

import copy
import shutil
import subprocess
from dataclasses import replace

import pytest

from peatwatch.report.findings import Findings
from peatwatch.report.page import write_page


@pytest.fixture
def show(browser, tmp_path):
    """Opens a copy of a report that has no other file beside it."""
    page, troubles = browser.new_page(viewport={"width": 1280, "height": 720}), []
    alone = tmp_path / "alone.html"
    page.on("console", lambda message: troubles.append(message.text))
    page.on("pageerror", lambda error: troubles.append(str(error)))
    page.on("dialog", lambda dialog: (troubles.append(dialog.message), dialog.dismiss()))
    own = alone.as_uri(), "data:"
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
    for part in (".banner", ".lead", "#area", "#emissions", "#trust"):
        box = page.locator(part).bounding_box()
        assert box["y"] + box["height"] < 720
    widths = page.evaluate("Array.from(document.images, image => image.naturalWidth)")
    assert len(widths) == 1 + 2 * 6 and all(widths)


def test_the_slider_uncovers_each_year_in_both_panels(show, awkward):
    page = show(awkward.folder)
    imagery, classes = page.locator("#site-1 [type=range]").all()

    def year_on_top():
        return classes.evaluate(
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
    assert year_on_top() == "2021" and int(classes.input_value()) < 10
    imagery.press("End")
    assert year_on_top() == "2019" and classes.input_value() == "100"
    assert page.locator("#site-2 [type=range]").first.input_value() == "50"


def test_the_table_sorts_by_value_with_missing_figures_last(show, awkward, names):
    page = show(awkward.folder)
    assert site_names(page) == names
    tonnes = page.locator("#site-table thead button").nth(6)
    tonnes.click()  # -19.5, -18.2, -16.9, -15.6, -14.3 and none
    assert site_names(page) == names
    tonnes.press("Enter")
    assert site_names(page) == [*names[4::-1], "Clouded"]
    assert page.locator("[aria-sort=descending]").inner_text() == tonnes.inner_text()
    page.locator("#site-table thead button").nth(1).click()
    assert [n for n in site_names(page) if n in ("007", "Clouded", "CON")] == [
        "007",
        "Clouded",
        "CON",
    ]
    assert page.locator("#site-table tr").last.inner_text().split()[:2] == ["Все", "участки"]


def test_a_long_list_of_sites_is_searched_and_opened_on_demand(show, awkward, names, tmp_path):
    write_page(Findings(awkward), tmp_path / "report.html", most_open_sites=3)
    page = show(tmp_path, "#site-2")
    opened = page.locator(".site:visible h3")
    assert opened.all_inner_texts() == [f"2 {names[1]}"]
    page.fill("#find", " мох")
    assert site_names(page) == [names[4]]
    page.locator("#site-table a:visible").click()
    page.locator("#overview a path").nth(2).click(position={"x": 20, "y": 20})
    assert opened.all_inner_texts() == [f"{n + 1} {names[n]}" for n in (1, 2, 4)]
    page.click("[data-open=yes]")
    assert opened.count() == 6


@pytest.mark.parametrize("language", ["en", "ru"])
def test_nothing_sticks_out_on_a_phone_or_on_paper(show, assessed, tmp_path, language):
    run = replace(assessed, manifest=copy.deepcopy(assessed.manifest))
    run.settings["language"] = language
    write_page(Findings(run), tmp_path / "report.html")
    page = show(tmp_path)
    for media, width in (("screen", 360), ("print", 680)):  # 680 px is A4 within its margins
        page.emulate_media(media=media)
        page.set_viewport_size({"width": width, "height": 740})
        assert page.evaluate("document.documentElement.scrollWidth") <= width + 2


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
    assert all("Simulated scenes." in sheet for sheet in sheets)
