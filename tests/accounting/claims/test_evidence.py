"""A verdict goes no further than the evidence. The run is that of ``make_run``."""

import csv
import json
import re

import pytest

from peatwatch import check_claim
from peatwatch.errors import InputError
from tests.accounting.claims.test_doubts import GAIN, NO, REEDS, TONNES, UNSURE, WATER, YES
from tests.support.stored import cover_tracks


@pytest.mark.parametrize(
    ("values", "verdict"),
    [
        ({"water_ha": 100, "t_co2e_per_yr": 100 * WATER}, YES),
        ({"water_ha": 300}, NO),
        ({"rewetted_ha": 100}, YES),
        ({"rewetted_ha": 900}, UNSURE),
        ({"hydrophilic_ha": 800, "t_co2e_per_yr": 800 * REEDS}, UNSURE),
        ({"hydrophilic_ha": 800, "t_co2e_per_yr": 1600 * REEDS}, NO),
        ({"t_co2e_per_yr": 100 * WATER}, YES),
        ({"t_co2e_per_yr": 3 * TONNES}, UNSURE),
        ({"t_co2e_per_yr": 1100 * WATER}, NO),
    ],
)
def test_a_first_look_judges_only_open_water(claim, make_run, values, verdict):
    assert check_claim(claim(**values), make_run("starter")).verdict == verdict


@pytest.mark.parametrize("values", [{"hydrophilic_ha": 800}, {"t_co2e_per_yr": 5 * TONNES}])
@pytest.mark.parametrize(
    ("cells", "wetter_ha", "said"),
    [
        (("900,400", "100,20"), [400, 20], "420.0 ha got wetter"),
        (("900,0", "0,"), [0, None], "of 900.0 ha that could be judged"),
        (("0,", "0,"), [None, None], "could not be judged"),
    ],
)
def test_a_first_look_says_how_much_got_wetter(claim, make_run, values, cells, wetter_ha, said):
    rows = [f"Moss,2020,{cells[0]}", f"Fen,2020,{cells[1]}", "Moss,2019,900,7"]
    run = make_run("starter", names=("Moss", "Fen"), years=(2019, 2020), wetness=rows)
    result = check_claim(claim(**values), run)
    assert result.findings[0].verdict == UNSURE
    assert said in result.findings[0].reason
    assert [row["wetter_ha"] for row in result.to_dict()["wetter"]] == wetter_ha


def summer(*water_ha):
    return [f"Moss,2020-07-1{i},s,1000,{ha},2020,summer" for i, ha in enumerate(water_ha)]


@pytest.mark.parametrize(
    ("tables", "slip"),
    [
        ({"fires": ["Moss,2015,200"]}, "burnt_baseline"),
        ({"fires": ["Moss,2015,5", "Moss,2020,200"]}, None),
        ({"effects": ["Moss,water_share,0.001,", "Moss,ndmi,0,"]}, "controls"),
        ({"effects": ["Moss,water_share,0.1,-0.1", "Moss,ndmi,0.1,0.05"]}, "controls"),
        ({"effects": ["Moss,water_share,0.1,0.05", "Moss,ndmi,0,"]}, None),
        ({"history": summer(150, 150, 150, 0, 0)}, "emptied"),
        ({"history": summer(150, 150, 0, 0, 120)}, None),
    ],
)
@pytest.mark.parametrize("values", [GAIN, {"t_co2e_per_yr": TONNES}])
def test_a_gain_that_may_have_another_cause(claim, make_run, tables, slip, values):
    run = make_run(**tables)
    summary = json.loads((run / "summary.json").read_bytes())
    summary["notices"].append({"key": "series.burnt_baseline", "params": {}, "text": "Burnt."})
    (run / "summary.json").write_text(json.dumps(summary))
    cover_tracks(run)
    result = check_claim(claim(**values), run)
    assert (result.verdict, result.findings[0].slip) == (UNSURE if slip else YES, slip)


@pytest.fixture
def inflated(make_run):
    """Every second of 100 points on 550 unchanged hectares is labelled as reeds."""
    point = {"site": "Moss", "stratum": "stayed_dry", "map_class": "stayed_dry"}
    points = [
        {**point, "point_id": str(i), "baseline_class": "grass", "class": name}
        for i, name in enumerate(["grass", "hydrophilic"] * 50)
    ]
    strata = [{"stratum": "stayed_dry", "area_ha": 550, "points": 100}]
    return make_run(sample=(475, 100, 10), assessed={"answers": points, "strata": strata})


@pytest.mark.parametrize(("seen", "verdict"), [("dry", NO), ("reed", YES), ("", UNSURE)])
def test_the_reviewers_blind_labels_decide(claim, inflated, write, tmp_path, seen, verdict):
    path = claim(hydrophilic_ha=475, water_ha=100)
    result = check_claim(path, inflated)
    assert (result.verdict, result.findings[0].slip) == (UNSURE, "own_labels")
    _, points = result.write(tmp_path / "finding.html")
    rows = list(csv.DictReader(points.read_text("utf-8").splitlines()))
    assert (len(rows), {row["class"] for row in rows}) == (30, {""})
    lines = [f"{row['point_id']},2020,grass,{seen}" for row in rows]
    labels = write("point_id,year,baseline_class,class", *lines, name=points.name)
    assert result.write(tmp_path / "finding.html") == [tmp_path / "finding.html"]
    assert check_claim(path, inflated, labels=labels).verdict == verdict


@pytest.mark.parametrize(
    ("changes", "disputed", "verdict"),
    [
        ([-40] * 50, 0, YES),
        # A point stands for 5.5 ha, and the margin is 1.96 * 14.1 + 1 ha, or 5% of 575.
        ([-40] * 46 + [0] * 4, 4, YES),  # 575 ha < 1.05 * 553
        ([-40] * 44 + [0] * 6, 6, UNSURE),  # 575 ha > 1.05 * 542
        ([-25, -15, -10, -5, 0, 0, 5, 10, 15, 25] * 5, 40, UNSURE),
        ([40] * 50, 50, UNSURE),
    ],
)
def test_labels_stand_where_their_points_changed(claim, make_run, changes, disputed, verdict):
    point = {"site": "Moss", "stratum": "dry", "map_class": "stayed_dry", "baseline_class": "grass"}
    labels = [("hydrophilic", change) for change in changes] + [("grass", -40)] * 50
    points = [
        {**point, "point_id": str(i), "class": name, "swir1_change_percent": change}
        for i, (name, change) in enumerate(labels)
    ]
    strata = [{"stratum": "dry", "area_ha": 550, "points": 100}]
    run = make_run(sample=(475, 100, 10), assessed={"answers": points, "strata": strata})
    result = check_claim(claim(hydrophilic_ha=475, water_ha=100), run)
    assert (result.verdict, result.samples[0]["disputed_points"]) == (verdict, disputed)


def test_labels_need_no_check_where_the_maps_agree_or_they_are_the_reviewers(
    claim, inflated, write
):
    assert check_claim(claim(**GAIN), inflated).verdict == YES
    path = claim(hydrophilic_ha=475, water_ha=100)
    own = check_claim(path, inflated, accept_labels=True)
    assert (own.verdict, own.points_to_label, own.samples[0]["labelled_by"]) == (
        YES,
        [],
        "reviewer",
    )
    with pytest.raises(InputError, match="no such point"):
        check_claim(path, inflated, labels=write("point_id,year,class", "x,2020,dry"))


@pytest.mark.parametrize(
    ("depth_cm", "soil_ha", "model", "verdict"),
    [
        (10, 750, "starter", YES),
        (10, 750, "local", YES),
        (45, 750, "local", NO),
        (70, 200, "local", UNSURE),
    ],
)
def test_wells_beside_a_run(claim, make_run, write, depth_cm, soil_ha, model, verdict):
    wells = write("site,year,depth_cm", "Moss,2015,60", f"Moss,2020,{depth_cm}")
    path = claim(hydrophilic_ha=soil_ha, water_ha=100, t_co2e_per_yr=soil_ha * REEDS + 100 * WATER)
    assert check_claim(path, make_run(model), wells=wells).verdict == verdict


@pytest.mark.parametrize(
    ("depth_cm", "area_ha", "verdict"), [(10, 100, YES), (50, 100, NO), (10, 300, UNSURE)]
)
def test_wells_without_a_run(claim, write, depth_cm, area_ha, verdict):
    wells = write("year,depth_cm,area_ha", "2015,60,100", f"2020,{depth_cm},100")
    path = claim(site="a", baseline_year=2015, rewetted_ha=area_ha, t_co2e_per_yr=area_ha * REEDS)
    assert check_claim(path, wells=wells).verdict == verdict


def test_the_finding_opens_with_what_failed(claim, make_run, tmp_path):
    run = make_run(history=summer(150, 150), prior_use="forest")
    path = claim(hydrophilic_ha=200, water_ha=500, gwp="AR5", t_co2e_per_yr=-9000)
    check_claim(path, run).write(tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text("utf-8")
    assert (
        "Verdict: not supported. All sites, 2020, 500.0 ha of open water claimed: The map" in page
    )
    assert re.findall('"Verdict"[^>]*>([^<]+)', page) == [NO, NO, YES]
    for words in (
        "If the claimed 700.0 ha",
        "GWP: AR5",
        "earlier use: forest",
        "Bare peat",
        "<svg",
    ):
        assert words in page
    russian = check_claim(path, run, language="ru")
    russian.write(tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text("utf-8")
    assert (russian.verdict, "Вывод: не подтверждено" in page, " the " in page) == (NO, True, False)
