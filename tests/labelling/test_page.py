"""The page in headless Chromium, against a real server on loopback."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from peatwatch.classify.fitting import TrainingSet, fit_local
from peatwatch.classify.model import starter_statistics
from peatwatch.domain.legend import Legend
from tests.labelling.moss import moss
from tests.support.browser import press, settled
from tests.support.labelling import press_finish, served
from tests.support.spectra import MOSS, SEVEN_CLASSES, noisy


def send(page, **event):
    page.evaluate("(event) => document.dispatchEvent(new KeyboardEvent('keydown', event))", event)
    settled(page)


def saved(run, name="check"):
    return pd.read_csv(run / f"labels/{name}.csv", keep_default_na=False)


def test_keys_label_skip_and_undo_and_a_restart_loses_nothing(run, open_page):
    with served(run) as address:
        page = open_page(address)
        widths = page.eval_on_selector_all("#years img", "all => all.map(i => i.naturalWidth)")
        assert (widths, page.locator("#chart circle").count()) == ([101] * 5, 12)
        page.wait_for_selector("#strips img")
        assert page.inner_text("#mapped").startswith("The map says")
        place = page.inner_text("#coordinates")
        press(page, "5", "s", "2")
        press(page, "u", "Backspace", "Control+z")
        assert page.inner_text("#coordinates") == place
        press(page, "6", "s")
    assert saved(run, "training")["class"].tolist() == ["water", ""]
    first = saved(run, "training").iloc[0]
    assert [first.latitude, first.longitude] == pytest.approx(
        [float(part) for part in place.split(",")], abs=1e-6
    )
    press(page, "1")
    assert "Nothing was saved. Peatwatch has stopped" in page.inner_text("#problem")

    with served(run) as address:
        page = open_page(address)
        assert page.inner_text("#progress") == "Labelled: 1. Skipped: 1."
        press(page, "u", "3")
        page.click("#finish")
        page.wait_for_selector("#closed")
    assert saved(run, "training")["class"].tolist() == ["water", "coniferous"]


def test_keys_work_on_any_layout_and_a_held_key_labels_once(run, write_sample, open_page):
    with served(run, sample=write_sample()) as address:
        page = open_page(address)
        send(page, code="Digit2", key="é")  # French
        send(page, code="Digit2", key="é", repeat=True)
        send(page, code="Digit3", key="3", ctrlKey=True)
        send(page, code="Numpad2", key="ArrowDown")
        send(page, code="Numpad6", key="6")
        send(page, code="Digit1", key="+")  # Czech
        send(page, code="KeyU", key="г")  # Russian
        send(page, code="KeyS", key="ы")
        send(page, code="Semicolon", key="s")  # Dvorak
        assert saved(run)["class"].tolist() == ["grass", "water", "", ""]
        page.click("#again")
        press(settled(page), "4", "s")
        assert saved(run)["class"].tolist() == ["grass", "water", "deciduous", ""]
        assert page.is_visible("#end")


def test_a_change_sample_in_russian_keeps_a_sites_name_as_text(run, write_sample, open_page):
    name = "<img src=x>{point}</script>"
    with served(run, sample=write_sample(2018, name), language="ru") as address:
        page = open_page(address)
        assert page.inner_text("#where") == f"Точка 001, {name}"
        assert "2018" in page.inner_text("#question")
        page.dblclick("button[data-code='1']", delay=150)
        assert settled(page).inner_text(".year h3") == "2018: Открытый торф"
        assert page.inner_text(".asked h3") == "2023"
        press(page, "5", "3")
        assert page.inner_text("#mapped") == ""
    assert saved(run)[["baseline_class", "class"]].to_numpy().tolist() == [
        ["bare_peat", "hydrophilic"]
    ]


def test_own_imagery_of_the_asked_year_comes_first_and_its_key_stays_private(
    run, demo_run, write_sample, open_page, service
):
    imagery = [
        f"2018={demo_run}/simulated/truth_2018.tif",
        f"2023={service.url}/my-key/{{z}}/{{x}}/{{y}}",
    ]
    with served(run, sample=write_sample(2018), imagery=imagery) as address:
        page = open_page(address)
        page.wait_for_selector("#basemap img")
        assert page.inner_text("#basemap span") == "2018, truth_2018.tif"
        press(page, "6")
        page.wait_for_selector("#basemap :text('127.0.0.1 cannot be read: HTTP 403')")
        assert "my-key" not in page.content()
        press(page, "i")
        assert page.inner_text("#basemap span") == "Of another year: 2018, truth_2018.tif"
    assert "my-key" not in (run / "labels/check.csv").read_text("utf-8")


def test_two_pages_on_two_servers_keep_each_others_labels(run, write_sample, open_page):
    sample = write_sample()
    with served(run, sample=sample) as one, served(run, sample=sample) as other:
        first, second = open_page(one), open_page(other)
        press(first, "6")
        press(second, "2")
        assert "That label stays" in second.inner_text("#problem")
        press(second, "1")
        press(first, "u", "u")
        assert saved(run)[["point_id", "class"]].to_numpy().tolist() == [[2, "bare_peat"]]
        press_finish(one)


def test_the_page_offers_the_classes_of_its_run(tmp_path, open_page, no_reports):
    summer = noisy(MOSS, 10, np.random.default_rng(0))
    each = np.arange(10)
    legend = Legend(
        tuple(replace(c, accounted_as="dry") if c.code == 40 else c for c in SEVEN_CLASSES.classes)
    )
    pixels = TrainingSet({"summer": summer}, np.full(10, 40, np.uint8), each, each, legend)
    (tmp_path / "m.npz").write_bytes(fit_local(pixels, starter_statistics()).to_bytes())
    run = moss(tmp_path / "ground", [2023]).run(2023, model=tmp_path / "m.npz").folder
    with served(run, year=2023) as address:
        page = open_page(address)
        assert page.locator(".cover b").all_inner_texts()[1:3] == ["Grass", "sphagnum"]
        press(page, "7", "3")
        assert page.inner_text("#status") == "Saved 2023: sphagnum."
        assert page.inner_text("[data-code='40'] .count") == "1"
    assert saved(run, "training")["class"].tolist() == ["water", "sphagnum"]
