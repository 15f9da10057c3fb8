"""What the page says. What it does in a browser is in test_browser.py."""

import base64
import copy
import io
import re
import shutil
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

import peatwatch
from peatwatch.demo.landscape import SUMMER
from peatwatch.domain.legend import SIX_CLASSES, LandCover
from peatwatch.errors import InputError
from peatwatch.messages import Notice
from peatwatch.report.findings import Findings
from peatwatch.report.pictures import Imagery
from peatwatch.report.site_sections import SiteSections
from peatwatch.runs.publishable import publishable
from tests.report.pages import rewritten, rows_of, source_of, words
from tests.support.ground import Ground, bands_of
from tests.support.references import usable_points


def pictures_in(source):
    found = re.findall(r'src="data:image/\w+;base64,([^"]+)"', source)
    return [np.array(Image.open(io.BytesIO(base64.b64decode(x))).convert("RGB")) for x in found]


def test_without_a_baseline_the_gross_figure_is_the_answer(one_year):
    # 600 pixels are 6.005 ha. A hectare of water changes emissions by (1.02 - 3.11) x 44/12
    # + (84.7 - 32.895) x 0.025 - 0.3 x 44/28 x 0.298 = -6.509 t.
    answer = words(source_of(one_year))
    assert "In 2021, 6.0 ha were wet" in answer
    assert "lowers emissions by an estimated 39 t CO₂-eq a year" in answer
    assert (
        "−39 t CO₂-eq/yr 95% confidence interval: −" in answer
        and "No confidence interval" in answer
    )
    for caveat in ("Simulated scenes.", "A first look only", "not errors of the map", "AR4 GWP100"):
        assert caveat in answer


def test_the_net_change_is_the_headline_with_the_gross_figure_beside_it(awkward):
    # Five strips gain 100 pixels of water each, and hold 300 + 280 + 260 + 240 + 220 in 2021.
    source = source_of(awkward)
    area = words(source, 'id="area"', '<div id="verdict"')
    assert "выросла на 5,0 га" in words(source)
    assert "+5,0 га" in area and "−33 т CO₂-экв./год" in area and "13,0" not in area
    behind = words(source, 'id="behind"')
    assert "Всего обводнено в 2021 году 13,0 га, −85 т" in behind
    assert "Не учтено 5,0 га (15% площади)" in behind


def test_a_missing_year_or_site_is_never_zero(awkward):
    source = source_of(awkward)
    assert rows_of(source, "site-table")[5][3:] == ["5,0", "5,0", "—", "—"]
    clouded = words(source, 'id="site-6"', "</details>")
    assert "Чистое изменение площади —" in clouded and "Открытая вода 1,0 — —" in clouded
    assert "2020 нет наблюдений 2021 нет наблюдений" in clouded
    assert "Чистое изменение площади 2020 нет наблюдений" in words(source, 'id="totals"')


def test_a_run_whose_baseline_is_missing_has_no_headline(tmp_path):
    ground = Ground(tmp_path / "scenes")
    ground.summer(2021)
    answer = words(source_of(ground.run(baseline_year=2019)))
    assert "no land was observed in both 2019 and 2021" in answer
    assert "No figure" in answer
    assert "Gross, all wet land in 2021 6.0 ha" in answer
    assert "36.0 ha (100% of the area)" in answer


def test_a_dry_site_reports_no_wet_land(tmp_path):
    ground = Ground(tmp_path / "scenes")
    ground.summer(2021, bands_of(LandCover.GRASS))
    answer = words(source_of(ground.run()))
    assert "No wet land was found in 2021." in answer
    assert "lowers" not in answer and "Chance" not in answer


def test_drying_is_worded_as_a_loss(awkward):
    run = replace(awkward, manifest=copy.deepcopy(awkward.manifest))
    run.settings["language"] = "en"
    loss = {"rewetted_ha": -12.0, "t_co2e_per_yr": 40.0, "interval_95": [-5.0, 90.0]}
    run = replace(run, summary=run.summary | {"headline": run.summary["headline"] | loss})
    assert [" ".join(sentence.split()) for sentence in Findings(run).headline_sentences()] == [
        "Wet land shrank by 12.0 ha between 2019 and 2021.",
        "That raises emissions by an estimated 40 t CO₂-eq a year.",
        "The uncertainty is wide enough that a fall cannot be ruled out.",
    ]


def test_every_warning_is_shown_in_the_language_of_the_report(awkward):
    shown = re.sub(r"\s", "", words(source_of(awkward), 'id="warnings"'))
    assert len(awkward.summary["notices"]) > 5
    for stored in awkward.summary["notices"]:
        assert re.sub(r"[\s`]", "", Notice.from_dict(stored).text("ru")) in shown


def test_a_russian_page_has_no_english_left(awkward, names):
    body = source_of(awkward).split("<main")[1].split("</main>")[0]
    body = re.sub(r'<code>.*?</code>|<span lang="en">.*?</span>', "", body)
    text = words(f"<main{body}", "<main", "</main>")
    for name in (*names, "sites.geojson", "items.json", "history.csv"):
        text = text.replace(name, "")
    assert set(re.findall(r"[a-z]{3,}", text)) == {"eatwatch"}


def test_real_scenes_and_a_local_model_drop_their_caveats(one_year, tmp_path):
    verdict = publishable(one_year.summary["headline"], "local", False, [])
    source = rewritten(
        one_year, tmp_path, simulated=False, trust="local", notices=[], publishable=verdict
    )
    assert "Do not quote this figure. No reference sample has checked" in words(source)
    assert "Mapped, not yet checked" in words(source)
    assert "imulated" not in source and "first look" not in source
    assert "Contains modified Copernicus Sentinel data." in words(source, 'id="scenes"')


def test_an_assessed_run_shows_mapped_and_adjusted_side_by_side(assessed):
    source, year = source_of(assessed), assessed.summary["years"][-1]
    mapped, adjusted = (year[key]["rewetted_ha"] for key in ("net", "adjusted_net"))
    answer, accuracy = words(source), words(source, 'id="accuracy"')
    assert f"grew by {adjusted:.1f} ha" in answer and "Checked by a sample" in answer
    assert f"before the sample +{mapped:.1f} ha" in answer and "and the error of the area" in answer
    row = (
        rf"Rewetted area, net .* 2023 \+{adjusted:.1f} (\S+ to \S+) \S+ \S+ to \S+ \+{mapped:.1f} "
    )
    assert re.search(row, words(source, 'id="totals"'))
    assert f"Reference points used: {usable_points(assessed.folder)}, from answers.csv" in accuracy
    assert "Error matrix" in accuracy


@pytest.mark.parametrize(
    ("fault", "is_weak"),
    [("small_sample", True), ("patchy_sample", True), ("controls_gained", False)],
)
def test_only_its_own_faults_make_a_sample_insufficient(assessed, tmp_path, fault, is_weak):
    notice = Notice(f"figure.{fault}")
    verdict = {"ok": False, "reasons": [notice.text()], "notices": [notice.to_dict()]}
    answer = words(rewritten(assessed, tmp_path, publishable=verdict))
    assert "Do not quote this figure" in answer
    assert ("The sample is not sufficient" in answer) == is_weak


def test_an_interval_of_hectares_that_spans_zero_is_called_unsure(assessed):
    wet = {"rewetted": {"interval_95": [-1.8, 17.8]}}
    assessments = [assessed.summary["assessments"][-1] | {"wet": wet}]
    findings = Findings(replace(assessed, summary=assessed.summary | {"assessments": assessments}))
    assert findings.estimates(2023)[0]["adjusted_ha_interval"] == [-1.8, 17.8]
    assert "The reference sample cannot tell this from no change." in findings.headline_sentences()


def test_an_assessment_that_did_not_record_its_label_quality_is_shown(assessed, tmp_path):
    older = assessed.summary["assessments"][-1] | {"answer_quality": None, "lasting": None}
    assert "Error matrix" in words(
        rewritten(assessed, tmp_path, assessments=[older]), 'id="accuracy"'
    )


def test_factors_assumptions_and_scenes_are_listed(demo_run):
    run = peatwatch.open_run(demo_run)
    source = source_of(run)
    factors = words(source, 'id="factors"')
    assert "CH₄, rewetted temperate, nutrient-rich 216 0 to 856 kg CH₄-C/ha/yr IPCC 2014" in factors
    assert factors.count("two sources") == len(run.summary["factors"])
    assert "AR4 GWP20 sign reverses" in words(source, 'id="sensitivity"')
    assert all(scene["id"] in words(source, 'id="scenes"') for scene in run.manifest["scenes"])


def test_the_pictures_show_the_ground_in_the_colours_of_the_legend(one_year):
    overview, imagery, classes = pictures_in(source_of(one_year))
    covers = LandCover.WATER, LandCover.BARE_PEAT, LandCover.GRASS
    colours = [list(bytes.fromhex(SIX_CLASSES.of_code(cover).colour[1:])) for cover in covers]
    assert classes[30, [9, 10, 30]].tolist() == colours
    assert overview[340, [250, 400, 650]].tolist() == colours
    water, peat, grass = imagery[30, [4, 20, 45]].astype(int)
    assert water.max() < 40 and peat[0] > peat[1] + 50 and grass[1] > peat[1] + 30
    for key in ('#332288"></i>Open water', '#882255"></i>Bare peat', '#ddcc77"></i>Grass'):
        assert f'style="background:{key}' in source_of(one_year)


def test_deleted_composites_cost_only_the_imagery(one_year, tmp_path):
    folder = shutil.copytree(one_year.folder, tmp_path / "run")
    shutil.rmtree(folder / "composites")
    source = rewritten(peatwatch.open_run(folder), tmp_path)
    assert "the imagery is no longer in the run" in source and len(pictures_in(source)) == 2
    assert 'id="spectra"' not in source
    (folder / "maps/Moss/landcover_2021.tif").write_bytes(b"cut short")
    with pytest.raises(InputError, match=r"landcover_2021\.tif has been edited or damaged"):
        rewritten(peatwatch.open_run(folder), tmp_path)


def test_the_spectra_are_those_of_the_simulated_ground(one_year):
    findings = Findings(one_year)
    with closing(Imagery(one_year)) as imagery:
        drawn = SiteSections(findings, imagery)
        list(drawn.entries())
    lines = {line.label: line.points for line in drawn.spectra.plot(findings.say).lines}
    covers = LandCover.BARE_PEAT, LandCover.GRASS, LandCover.WATER
    assert list(lines) == ["Bare peat", "Grass", "Open water"]
    for points, cover in zip(lines.values(), covers, strict=True):
        assert [percent / 100 for _, percent in points] == pytest.approx(SUMMER[cover], abs=1e-3)


def test_the_strip_has_the_map_of_each_year_that_was_seen(awkward):
    strip = source_of(awkward).split('class="strip"')[1].split("</figure>")[0]
    assert re.findall(r"<b>(\d+)</b>", strip) == ["2019", "2020", "2021"]
    water = list(bytes.fromhex(SIX_CLASSES.named("water").colour[1:]))
    assert [(each == water).all(axis=2).sum() for each in pictures_in(strip)] == [200, 300]


def test_maps_without_scenes_have_no_imagery_and_no_spectra(one_year, tmp_path):
    run = replace(one_year, manifest=one_year.manifest | {"composites": [], "scenes": []})
    source = rewritten(run, tmp_path)
    assert len(pictures_in(source)) == 2  # the overview and the one map
    assert not re.search('Summer imagery|false colour|id="spectra"|#scenes', source)
