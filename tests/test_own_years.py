"""A simulated programme, whose sites were rewetted in different years."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import peatwatch
from peatwatch.accounting.activity import Activity
from peatwatch.accounting.cumulative import cumulative
from peatwatch.accounting.rewetting import Method
from peatwatch.demo import products
from peatwatch.demo.landscape import CHAR, reflectance_of
from peatwatch.domain.areas import Areas
from peatwatch.domain.assumptions import Assumptions
from peatwatch.domain.legend import SIX_CLASSES, LandCover
from peatwatch.domain.site import Site
from peatwatch.errors import InputError
from peatwatch.imagery.grid import pixels_at, subgrid
from peatwatch.labelling.server import create_app
from peatwatch.pipeline.preview import list_scenes
from peatwatch.runs.changes import reasons
from peatwatch.runs.reader import StoredRun
from peatwatch.sampling.permanent import open_questionnaire
from peatwatch.sampling.sample import current_design
from tests.support.ground import GRID, Ground, ha, notices_of, table_of, without_reports
from tests.support.labelling import Labeller
from tests.support.references import edit_json, saved
from tests.support.stored import cover_tracks

# Strips of 1,200 pixels. The northern half of each is water from its year on.
STRIPS = {name: subgrid(GRID, 0, 20 * n, 60, 20) for n, name in enumerate(("early", "late", "new"))}
WATER_FROM = 2017, 2023, 2027
BASELINES = {"early": 2015, "late": 2021, "new": 2026}


def truth(year):
    codes = np.full(GRID.shape, LandCover.BARE_PEAT, np.uint8)
    for number, first in enumerate(WATER_FROM):
        if year >= first:
            codes[:30, 20 * number : 20 * number + 20] = LandCover.WATER
    return codes


def hectares(row):
    return row and row["rewetted_ha"]


@pytest.fixture(scope="module")
def programme(tmp_path_factory):
    ground = Ground(tmp_path_factory.mktemp("programme") / "ground")
    uses = ["peat_extraction", "cropland", "grassland"]
    ground.write_sites(STRIPS, baseline_year=[2015.0, None, "2026"], prior_use=uses)
    for year in (2015, 2019, 2021, 2024, 2025):
        ground.summer(year, truth(year))
    return ground, ground.run(years=[2019, 2024], baseline_year=2021, snow="off")


@pytest.fixture
def copy(programme, tmp_path):
    return shutil.copytree(programme[1].folder, tmp_path / "run")


def labelled(sample_csv):
    """A sample's rows with their true classes and ``since``, and without the baseline years."""
    rows = pd.read_csv(sample_csv)
    at = pixels_at(GRID, rows.longitude.to_numpy(), rows.latitude.to_numpy())
    is_wet = truth(2024)[at] == LandCover.WATER
    since = np.where(is_wet, np.take(WATER_FROM, at[1] // 20), None)
    classes = {"class": np.where(is_wet, "water", "bare_peat"), "baseline_class": "bare_peat"}
    return rows.assign(**classes, since=since).drop(columns="baseline_year")


@pytest.fixture(scope="module")
def assessed(programme, tmp_path_factory):
    folder = shutil.copytree(programme[1].folder, tmp_path_factory.mktemp("assessed") / "run")
    drawn = peatwatch.draw_sample(folder, points=60).files["csv"]
    labels = saved(folder.parent / "labels.csv", labelled(drawn))
    return peatwatch.assess_run(folder, labels).run, drawn


def test_each_site_is_compared_with_its_own_baseline(programme):
    _, run = programme
    assert {s.name: s.baseline_year for s in run.site_list} == BASELINES
    assert (run.baseline_year, run.years) == (2015, [2015, 2019, 2021, 2024])
    net = {
        site["site"]: {row["year"]: hectares(row["net"]) for row in site["years"]}
        for site in run.summary["sites"]
    }
    assert net == {
        "early": {2015: None, 2019: ha(600), 2024: ha(600)},
        "late": {2019: None, 2021: None, 2024: ha(600)},
        "new": {2019: None, 2024: None},
    }
    assert hectares(run.summary["headline"]) == ha(1200)
    lasting = run.summary["lasting"]
    assert (lasting["rewetted_ha"], lasting["provisional_ha"]) == (ha(600), ha(600))
    assert not run.summary["missing_years"]
    assert not {key for key in notices_of(run) if "missing" in key or "incomplete" in key}


def test_the_cumulative_total_starts_at_each_sites_baseline(programme):
    summary = programme[1].summary
    early, late, _ = (site["years"][-1]["net"] for site in summary["sites"])
    # Early: 1/4, 2/4 and 3/4 up to 2018, and six whole years. Late: 1/3, 2/3 and one.
    due = 7.5 * early["t_co2e_per_yr"] + 2 * late["t_co2e_per_yr"]
    assert summary["cumulative"]["t_co2e"] == pytest.approx(due)


def test_a_site_is_read_and_mapped_only_in_its_own_years(programme):
    ground, run = programme
    read = {(r["year"], site) for r in run.manifest["composites"] for site in r["sites"]}
    assert {year for year, site in read if site == "early"} == {2015, 2019, 2024}
    assert {year for year, site in read if site == "late"} == {2019, 2021, 2024}
    assert not [*(run.folder / "maps" / run.listed_sites["late"].folder).glob("*2015*")]
    listed = list_scenes(ground.sites, catalog=ground.catalog(), years="2024", baseline_year=2021)
    assert set(listed.scenes.year[listed.scenes.status == "used"]) == {2015, 2019, 2021, 2024}
    assert not listed.missing_years


def test_account_follows_each_sites_years(programme):
    _, run = programme
    total, table = run.summary["total_t_co2e_per_yr"], run.folder / "areas.csv"
    assert peatwatch.account(run.folder).total_t_co2e_per_yr == pytest.approx(total)
    net, gross = peatwatch.account(table, baseline_year=2021), peatwatch.account(table)
    assert hectares(net.summary["headline"]) == ha(1200)
    assert [row["year"] for row in gross.summary["years"]] == [2019, 2024]
    assert not [n for each in (net, gross) for n in each.notices if "missing" in n.key]


def test_a_point_is_asked_for_its_own_sites_baseline(assessed):
    run, drawn = assessed
    own = {("early", 2015), ("late", 2021)}
    assert set(pd.read_csv(drawn).groupby(["site", "baseline_year"]).groups) == own
    asked = open_questionnaire(run, drawn.stem)
    assert {(p.site, asked.baseline_years[p.point_id]) for p in asked.points} == own
    assert {(p.site, asked.previous[p.point_id]) for p in asked.points} == {
        ("early", 2019),
        ("late", None),
    }
    assert current_design(run).name == drawn.stem


def test_the_labelling_page_shows_a_points_own_years(assessed, copy):
    shutil.copytree(assessed[1].parent, copy / "samples")
    page = Labeller(
        create_app(copy, sample=assessed[1].stem),
        truth=lambda lon, lat, year: truth(year)[pixels_at(GRID, lon, lat)],
    )
    shown = {
        (point["site"], *(each["year"] for each in point["composites"]), *point["between"])
        for point in page.label_from_truth(16)
    }
    assert shown == {("early", 2015, 2024, 2019), ("late", 2021, 2024)}


def test_one_sample_adjusts_every_year_and_the_sites_add_up(assessed):
    run, _ = assessed
    adjusted = {row["year"]: hectares(row["adjusted_net"]) for row in run.summary["years"]}
    assert adjusted == {2015: None, 2019: ha(600), 2021: None, 2024: ha(1200)}
    assert run.summary["cumulative"]["basis"] == "adjusted"
    sites = table_of(run, "adjusted_sites.csv").dropna(subset="baseline_year").query("year == 2024")
    assert dict(zip(sites.site, sites.baseline_year, strict=True)) == {"early": 2015, "late": 2021}
    headline = run.summary["headline"]
    assert sites.adjusted_ha.sum() == pytest.approx(headline["rewetted_ha"])
    assert sites.t_co2e_per_yr.sum() == pytest.approx(headline["t_co2e_per_yr"])
    assert (sites.t_co2e_low_95 < sites.t_co2e_per_yr).all()
    assert (sites.t_co2e_per_yr < sites.t_co2e_high_95).all()
    of_sample = {key for key in notices_of(run) if key.startswith(("sampling.", "reference."))}
    assert of_sample <= {"sampling.widened", "sampling.few_points"}
    assert "accounting.adjustment_shared" not in notices_of(run)


def test_a_label_of_another_sites_baseline_is_refused(assessed, tmp_path):
    run, drawn = assessed
    labels = saved(tmp_path / "labels.csv", labelled(drawn).assign(baseline_year=2015))
    with pytest.raises(InputError, match="is of 2015, and its site's baseline year is 2021"):
        peatwatch.assess_run(run.folder, labels)


def test_own_points_adjust_the_year_in_which_only_some_sites_count(assessed, copy, tmp_path):
    rows = labelled(assessed[1]).drop(columns="point_id")
    with without_reports():
        run = peatwatch.assess_run(copy, saved(tmp_path / "own.csv", rows)).run
    adjusted = {row["year"]: hectares(row["adjusted_net"]) for row in run.summary["years"]}
    assert adjusted[2024] == ha(1200) and adjusted[2019] == pytest.approx(6, rel=0.3)


def test_it_verifies_and_forged_tonnes_or_years_do_not(programme, assessed, tmp_path, cli):
    assert cli("verify", assessed[0].folder, "--rerun", "--scenes", programme[0].folder).code == 0
    folder = shutil.copytree(assessed[0].folder, tmp_path / "run")
    table = pd.read_csv(folder / "adjusted_sites.csv")
    table.assign(t_co2e_per_yr=table.t_co2e_per_yr - 1).to_csv(
        folder / "adjusted_sites.csv", index=False
    )
    cover_tracks(folder)
    assert "adjusted_sites.csv" in (outcome := cli("verify", folder)).out and outcome.code
    edit_json(folder / "manifest.json", lambda m: m["settings"].update(baseline_year=2020))
    assert "sites[late].baseline_year" in cli("verify", folder).out


def test_a_new_year_keeps_the_years_and_the_sample_of_each_site(programme, assessed, tmp_path):
    folder = shutil.copytree(assessed[0].folder, tmp_path / "run")
    with without_reports():
        run = programme[0].run(2025, out=folder)
    assert run.years_of(run.listed_sites["late"]) == [2019, 2021, 2024, 2025]
    assert hectares(run.summary["years"][-2]["adjusted_net"]) == ha(1200)
    questions = open_questionnaire(run, assessed[1].stem).remaining([])
    assert {(each.year, each.baseline_year) for each in questions} == {(2025, None)}


def test_another_baseline_at_one_site_voids_the_sample_and_is_named(programme, assessed, tmp_path):
    folder = shutil.copytree(assessed[0].folder, tmp_path / "run")
    with without_reports():
        run = programme[0].run(2024, out=folder, baseline_year=2019)
    assert run.summary["headline"]["basis"] == "mapped" and current_design(run) is None
    assert "baselines.labels_unread" in notices_of(run)
    assert "late (2021 → 2019)" in json.dumps(run.manifest["replaces"], ensure_ascii=False)


def test_the_sample_outlives_the_site_with_the_earliest_baseline(programme, assessed, tmp_path):
    sites = Ground(tmp_path / "next").write_sites({"late": STRIPS["late"]}, prior_use=["cropland"])
    folder = shutil.copytree(assessed[0].folder, tmp_path / "run")
    with without_reports():
        run = peatwatch.run_monitor(sites, out=folder, catalog=programme[0].catalog())
    headline = run.summary["headline"]
    assert (headline["basis"], hectares(headline)) == ("adjusted", ha(600))
    assert current_design(run).name == assessed[1].stem
    assert run.has("inputs/assessed/2021_2024/labels.csv")


def test_a_new_site_counts_as_mapped_beside_the_adjusted_ones(programme, tmp_path, cli):
    ground, folder = Ground(tmp_path / "next"), tmp_path / "run"

    def monitor(**baselines):
        ground.write_sites({n: STRIPS[n] for n in baselines}, baseline_year=[*baselines.values()])
        given = {"catalog": programme[0].catalog(), "reuse": programme[1].folder, "snow": "off"}
        return peatwatch.run_monitor(ground.sites, out=folder, years=[2024], **given)

    with without_reports():
        rows = labelled(peatwatch.draw_sample(monitor(late=2021), points=60).files["csv"])
        rows.loc[rows.index[rows["class"] == "water"][::2], ["class", "since"]] = "bare_peat", None
        before = peatwatch.assess_run(folder, saved(tmp_path / "labels.csv", rows)).run
    run, late_ha = monitor(late=2021, early=2015), hectares(before.summary["headline"])
    assert late_ha == pytest.approx(3, abs=0.6)  # the labels deny half of its 6 ha
    sites = table_of(run, "adjusted_sites.csv").dropna(subset="baseline_year").set_index("site")
    assert sites.adjusted_ha.to_dict() == {"late": pytest.approx(late_ha), "early": ha(600)}
    headline = run.summary["headline"]
    assert headline["basis"] == "adjusted"
    assert hectares(headline) == pytest.approx(sites.adjusted_ha.sum())
    assert headline["t_co2e_per_yr"] == pytest.approx(sites.t_co2e_per_yr.sum())
    assert [n["key"] for n in run.summary["publishable"]["notices"]][-1] == "figure.patchy_sample"
    assert "sampling.unsampled_sites" in notices_of(run)
    assert "no longer count" not in json.dumps(run.manifest["replaces"])
    assert cli("verify", folder).code == 0
    assert "--draft" in cli("crt", folder, "--out", tmp_path / "crt.xlsx").err  # a first look


def test_a_site_whose_works_are_to_come_may_claim_nothing(assessed, tmp_path, cli):
    claim = {"site": "new", "year": 2024, "rewetting_year": 2027, "rewetted_ha": 0}
    for area_ha, code in ((0, 0), (1, 1)):
        path = saved(tmp_path / "claim.csv", [claim | {"rewetted_ha": area_ha}])
        assert cli("check", path, "--run", assessed[0].folder).code == code


def test_a_copy_of_the_areas_is_not_compared_with_one_sites_baseline(programme, tmp_path):
    copy = shutil.copy(programme[1].folder / "areas.csv", tmp_path)
    with pytest.raises(InputError, match="no row of the baseline year 2015 for late, new"):
        peatwatch.account(copy, baseline_year=2015)


def test_auto_passes_over_a_burnt_or_unseen_year_and_keeps_its_choice(ground, cli):
    ground.write_sites(STRIPS, rewetting_year=[2011] * 3)
    grass = reflectance_of(np.full(GRID.shape, LandCover.GRASS, np.uint8))
    burnt, sky = grass.copy(), np.full(GRID.shape, products.CLEAR)
    burnt[:, :, :20], sky[:, 25:35] = np.float32(CHAR)[:, None, None], products.CLOUD
    ground.summer(2009, grass)
    ground.summer(2010, burnt, sky=sky)
    for year in (2013, 2014):
        ground.summer(year, truth(2030))
    run = ground.run(2013, baseline_year="auto", snow="off")
    chosen = {"early": 2009, "late": 2009, "new": 2010}
    assert {s.name: s.baseline_year for s in run.site_list} == chosen
    said = {n["key"]: n["params"].get("sites") for n in run.summary["notices"]}
    assert (said["baselines.burnt"], said["baselines.not_observed"]) == (
        "early (2009)",
        "late (2009)",
    )
    assert hectares(run.summary["headline"]) == ha(1800)
    assert (run.folder / "report.html").read_text("utf-8").count("Its baseline is an earlier") == 2
    assert cli("verify", run.folder).code == 0

    ground.sentinel("2010-07-20", grass)  # a late scene shows all of that year
    with without_reports():
        later = ground.run(2014)
    assert {s.name: s.baseline_year for s in later.site_list} == chosen
    assert "baselines.burnt" in notices_of(later)


def test_controls_are_read_in_every_sites_years_and_works_end_the_before(ground):
    strips = list(STRIPS.values())
    controls = ground.write_sites({"control": strips[2]}).rename(ground.folder / "controls.geojson")
    sites = dict(zip(STRIPS, strips[:2], strict=False))
    ground.write_sites(sites, baseline_year=[2015, 2016], rewetting_year=[2017, 2023])
    for year in (2015, 2016, 2019, 2024):
        ground.summer(year, truth(year))
    with without_reports():
        run = ground.run(years=[2019, 2024], controls=controls, snow="off")
        later = ground.run(2024, gwp="AR5")
    assert "input_" not in json.dumps(reasons(StoredRun.open(later.folder / "editions/1"), later))
    assert set(table_of(run, "control_history.csv").year) == {2015, 2016, 2019, 2024}
    effects = table_of(run, "effects.csv").query("measure == 'water_share'")
    assert effects[["years_before", "years_after"]].values.tolist() == [[1, 2], [2, 1]]
    assert effects.effect.tolist() == pytest.approx([0.5, 0.5], abs=0.02)


@pytest.mark.parametrize(("first_ha", "basis"), [(5, "adjusted"), (50, "mapped")])
def test_a_slight_first_year_without_a_sample_is_interpolated(first_ha, basis):
    early, late = Site("early", baseline_year=2015), Site("late", baseline_year=2016)
    rows = [(early, 2015, 0), (early, 2016, first_ha), (early, 2017, 50)]
    sites, years, water_ha = zip(*rows, (late, 2016, 0), (late, 2017, 50), strict=True)
    areas = Areas.from_wet(SIX_CLASSES, sites, years, [[0, each] for each in water_ha])
    wet = {"hydrophilic_ha": 0, "water_ha": 80, "covariance_ha2": [[0, 0], [0, 4]]}
    sample = {"year": 2017, "baseline_year": 2015, "wet": wet, "sites": []}
    method = Method.of(Assumptions())
    found = cumulative(Activity(Assumptions(), areas, [sample]), method, None)
    hectare_years = 20 + 80 if basis == "adjusted" else 50 + 100
    rate = method.site_rates(early.assumptions, SIX_CLASSES)[1]
    assert (found["basis"], found["t_co2e"]) == (basis, pytest.approx(hectare_years * rate))
