"""In a browser: no label is lost or invented, and one question covers all years."""

import pandas as pd
import pytest

import peatwatch
from peatwatch.labelling.server import create_app
from tests.labelling.moss import BAND_HA, TRUTH, moss, true_class
from tests.support.browser import press, settled
from tests.support.labelling import Labeller, served


def saved(run, *columns, name="check"):
    table = pd.read_csv(run / f"labels/{name}.csv", dtype=str).fillna("")
    return table[list(columns)].agg(" ".join, axis=1).str.strip().tolist() if len(table) else []


def hold_enter(page):
    for _ in range(4):
        page.keyboard.down("Enter")
        settled(page)
    page.keyboard.up("Enter")


def arrives_at(page, step):
    page.wait_for_selector(f"[aria-busy=false] [aria-current][data-step={step}]", timeout=120_000)


def test_undo_after_a_second_skip_brings_that_point_back(run, write_sample, open_page):
    with served(run, sample=write_sample()) as address:
        page = open_page(address)
        press(page, "s", "1", "2", "3")
        page.click("#again")
        press(settled(page), "s", "u")
        assert page.inner_text("#where").startswith("Point 001")
        assert page.inner_text("#status") == "Taken back: 2023: skipped."
    assert sorted(saved(run, "class")) == ["", "bare_peat", "coniferous", "grass"]


def test_a_tab_never_undoes_anothers_label(run, write_sample, open_page):
    with served(run, sample=write_sample(2018)) as address:
        first = open_page(address)
        press(first, "2")
        second = open_page(address)
        assert second.is_disabled("#undo")
        press(second, "2")
        press(first, "u")
        assert "That label stays" in first.inner_text("#problem")
        assert saved(run, "baseline_class", "class") == ["grass grass"]
        second.reload()
        press(settled(second), "u")
    assert saved(run, "baseline_class", "class") == ["grass"]


def test_a_held_enter_acts_once_and_space_after_a_click_not_at_all(run, write_sample, open_page):
    with served(run, sample=write_sample()) as address:
        page = open_page(address)
        page.click("[data-code='2']")
        press(settled(page), "Space", "Enter")
        assert saved(run, "class") == ["grass"]
        page.focus("[data-code='6']")
        hold_enter(page)
        assert saved(run, "class") == ["grass", "water"]
        page.focus("#undo")
        hold_enter(page)
        assert saved(run, "class") == ["grass"]
        press(page, "Shift+U")
    assert saved(run, "class") == ["grass", "water"]


def test_a_point_is_asked_once_for_all_its_years(run, write_sample, open_page):
    with served(run, sample=write_sample(2018)) as address:
        page = open_page(address)
        page.set_viewport_size({"width": 1366, "height": 768})
        assert page.locator("#summers img").count() == 3
        page.wait_for_selector("#ndvi circle")
        for part in ("#season", "#summers", "#undo"):
            box = page.locator(part).bounding_box()
            assert box["y"] + box["height"] <= 768
        press(page, "y")  # water throughout
        press(page, "1", "5")
        assert page.inner_text("#question") == "Since which year has it been wet?"
        press(page, "u", "6", "5", "1")  # no year ends in 5
        press(page, "2", "b", "6", "2")
        press(page, "5", "2")
        page.click("#summers [data-year='2023']")
        assert settled(page).is_visible("#end")
    assert saved(run, "point_id", "year", "baseline_class", "class", "since") == [
        "001 2023 water water 2018",
        "002 2023 bare_peat water 2021",
        "003 2023 grass grass",
        "003 2021  water",
        "004 2023 hydrophilic grass 2023",
    ]


def test_a_label_does_not_wait_for_a_service_that_hangs(run, open_page, service):
    with served(run, imagery=f"{service.url}/SECRET/hangs/{{z}}/{{x}}/{{y}}") as address:
        page = open_page(address)
        press(page, *"z" * 20, "2", "2")
        assert len(saved(run, "class", name="training")) == 2
        assert len(service.asked) <= 8, "two pictures, of four tiles at a time"
        service.released.set()


@pytest.fixture
def small_run(tmp_path):
    ground = moss(tmp_path / "ground")
    ground.summer(2021, TRUTH[2018])
    return ground, ground.run(years=[2021, 2023], baseline_year=2018).folder


def test_the_steps_go_on_past_an_unused_model_and_refuse_a_stale_tab(small_run, open_page):
    ground, run = small_run

    def truth(longitude, latitude, year):
        return true_class(longitude, latitude, 2018 if year == 2021 else year)

    trainer = Labeller(create_app(run), truth=truth)
    trainer.label_quickly(18)
    trainer.do("train")
    with served(run) as address:
        page, stale = open_page(address), open_page(address)
        for tab in (page, stale):
            tab.click("nav [data-step=train]")
            tab.click("text=Go on without training")
            arrives_at(tab, "sample")
        page.locator("[name=precision]").first.check()
        promised = page.locator(".offers td").nth(2).inner_text()
        page.keyboard.press("Enter")
        arrives_at(page, "answer")
        assert page.inner_text("#progress") == f"Labels left: {promised}."
        design = (run / "samples/change_2018_2023.json").read_bytes()
        stale.locator("[name=precision]").last.check()
        stale.click("[data-start=sample]")
        assert "Reload this page" in settled(stale).inner_text("#problem")
        assert (run / "samples/change_2018_2023.json").read_bytes() == design

        link = page.locator("nav [data-step=assess]")
        assert link.get_attribute("href") is None
        Labeller(create_app(run), "answer", truth).label_from_truth(50)
        press(page, "s")  # refused, since that point has been labelled meanwhile
        link.click()
        page.click("text=Русский")
        page.click("[data-start=assess]")
        arrives_at(page, "report")
    opened = peatwatch.open_run(run)
    net = [year["adjusted_net"]["rewetted_ha"] for year in opened.summary["years"][1:]]
    assert net == pytest.approx([0, 2 * BAND_HA], rel=0.02)
    assert '<html lang="ru"' in (run / "report.html").read_text("utf-8")
    assert peatwatch.verify_run(run).ok

    ground.summer(2024, TRUTH[2024])
    ground.run(2024, baseline_year=2018)
    with served(run, language="en") as address:
        page = open_page(address)
        last = page.inner_text("#years h3").removeprefix("2023: ")
        assert page.inner_text("#confirm") == f"Enter Still: {last}"
        press(page, "Enter")
        assert page.inner_text("#status") == f"Saved 2024: {last}."


def test_a_label_that_looks_wrong_is_opened_from_its_notice(small_run, open_page):
    run, wrong = small_run[1], []

    def careless(longitude, latitude, year):
        code = true_class(longitude, latitude, 2018 if year == 2021 else year)
        wrong.append(code == 2)
        return 6 if code == 2 and sum(wrong) == 3 else code

    Labeller(create_app(run), truth=careless).label_quickly(40)
    before = saved(run, "class", name="training")
    with served(run) as address:
        page = open_page(address)
        press(page, "n")
        page.click("[data-start=train]")
        page.click(".notices .check", timeout=60_000)
        arrives_at(page, "label")
        press(page, "2")
    after = saved(run, "class", name="training")
    assert (len(after), after.count("grass")) == (40, before.count("grass") + 1)
