"""Two commands and a real browser, from the first look to an adjusted report."""

import json
import re
import subprocess
import sys
from contextlib import contextmanager

import pytest

from tests.labelling.moss import BAND_HA, moss, true_class
from tests.support.browser import press, settled


@contextmanager
def label_command(run):
    """The page's address, and the process. It is killed if it has not ended."""
    command = [sys.executable, "-u", "-m", "peatwatch", "label", run, "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield re.search(r"http://\S+", process.stdout.readline())[0], process
        finally:
            process.kill()


def label_from_truth(page):
    question, place = page.locator("#question, #coordinates").all_inner_texts()
    latitude, longitude = map(float, place.split(","))
    press(page, str(true_class(longitude, latitude, int(re.search(r"\d{4}", question)[0]))))


def arrives_at(page, step):
    page.wait_for_selector(f"[aria-busy=false] [aria-current][href*='={step}&']", timeout=120_000)


def test_two_commands_lead_from_the_first_look_to_an_adjusted_report(cli, tmp_path, open_page):
    ground, run = moss(tmp_path / "ground"), tmp_path / "run"
    assert "first look" in cli(*ground.flags(2023, baseline_year=2018)).out

    with label_command(run) as (address, _):
        page = open_page(address)
        for _ in range(18):
            label_from_truth(page)
        for key, step in (("n", "train"), ("Enter", "map"), ("Enter", "sample")):
            page.keyboard.press(key)
            arrives_at(page, step)
        page.locator("[name=precision]").first.check()
        page.keyboard.press("Enter")
        arrives_at(page, "answer")
        press(page, "d")
        for _ in range(3):
            label_from_truth(page)
        left = page.inner_text("#progress")

    with label_command(run) as (address, process):
        page = open_page(address)
        assert (page.inner_text("#progress"), "2023" in page.inner_text("#question")) == (
            left,
            True,
        )
        page.wait_for_selector("#ndvi circle")
        while "so far: ±" not in page.inner_text("#interval"):
            label_from_truth(page)
        page.click("nav >> text=Assess")
        arrives_at(page, "assess")
        page.click("text=Assess with the labels so far")
        arrives_at(page, "report")
        shown_ha = page.inner_text("#hectares b")
        with page.context.expect_page() as opened:
            page.keyboard.press("Enter")
        assert "error-adjusted" in opened.value.inner_text("#area").lower()
        assert shown_ha in opened.value.inner_text("#area")
        settled(page).click("#finish")
        assert "error-adjusted by a reference sample" in process.communicate(timeout=60)[0]

    summary = json.loads((run / "summary.json").read_text("utf-8"))
    assert (summary["trust"], summary["model"]["kind"]) == ("adjusted", "local")
    assert float(shown_ha) == pytest.approx(2 * BAND_HA, rel=0.02)
    assert summary["assessments"][-1]["answer_quality"]["doubted"] == 1
