"""Assessments of small maps with known truth. The walk on the demo is in test_trusted_hectares."""

import shutil
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from pytest import approx

from peatwatch.classify.model import TrainingPoints, load_model
from peatwatch.domain.legend import LandCover
from peatwatch.errors import InputError
from peatwatch.imagery.grid import centres_lonlat, outline_of, subgrid
from peatwatch.runs.layout import MODEL
from peatwatch.sampling.sample import draw_sample
from tests.support.ground import PIXEL_HA
from tests.support.references import (
    answered,
    array_run,
    array_truth,
    edit_json,
    grid_of,
    notice_keys,
    saved,
    stripes,
)
from tests.support.stored import cover_tracks

# The map takes a quarter of its grass too many from the reeds, and did not see ten columns.
MAP = stripes([2, 5, 6, 0], [60, 20, 10, 10])
TRUTH = stripes([2, 5, 6, 2], [45, 35, 10, 10])
GRID = grid_of(MAP)
COLUMN_HA = 50 * PIXEL_HA


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return array_run(tmp_path_factory.mktemp("run"), {2023: MAP})


@pytest.fixture(scope="module")
def sample(run):
    draw_sample(run, points=60, name="a-decoy")
    return draw_sample(run, points=150)


@pytest.fixture
def rows(sample):
    return answered(sample.files["csv"], array_truth({2023: TRUTH}))


@pytest.fixture
def assess(run, estimate):
    return lambda rows, run=run, **options: estimate(run, rows, **options)


def reeds_by_hand(sample, rows):
    table = pd.DataFrame(rows).merge(
        pd.DataFrame(map(dict, sample.design.points))[["point_id", "stratum"]]
    )
    shares = (table["class"] == "hydrophilic").groupby(table["stratum"]).mean()
    return sum(each.area_ha * shares[each.stratum] for each in sample.design.strata)


def own_points(cells, **more):
    rows = []
    for row, column in cells:
        lon, lat = centres_lonlat(GRID, row, column)
        cover = LandCover(TRUTH[row, min(column, 99)]).label
        extra = {name: of(column) for name, of in more.items()}
        rows.append({"lon": lon, "lat": lat, "class": cover, **extra})
    return rows


TRANSECT = [(7, column) for column in range(90)]


def test_a_drawn_sample_corrects_the_map(assess, sample, rows):
    found = assess(rows)
    reeds = found["classes"][4]
    assert (
        reeds["adjusted_ha"]
        == found["wet"]["hydrophilic_ha"]
        == approx(reeds_by_hand(sample, rows))
    )
    low, high = reeds["interval_95"]
    assert (
        reeds["mapped_ha"] == approx(20 * COLUMN_HA)
        and 20 * COLUMN_HA < low < 35 * COLUMN_HA < high
    )
    assert sum(row["adjusted_ha"] for row in found["classes"]) == approx(90 * COLUMN_HA)
    assert found["not_observed_ha"] == approx(10 * COLUMN_HA)
    assert "Stehman" in found["estimator"] and not notice_keys(found)


def test_a_class_without_errors_still_brings_an_error_to_the_emissions(assess, rows):
    found = assess(rows)
    water, (low, high) = found["wet"]["water"], found["wet"]["water"]["interval_95"]
    assert water["standard_error_ha"] == 0 and found["notices"][0]["key"] == "sampling.widened"
    assert found["wet"]["covariance_ha2"][1][1] == approx(((high - low) / 3.92) ** 2)


RUSSIAN = {"grass": "Луг", "hydrophilic": "тростник ", "water": "6"}


def as_russian_excel(table, folder, sample):
    table = table.astype({"longitude": float, "latitude": float}).round(5).sort_values("longitude")
    table["class"] = table["class"].map(RUSSIAN)
    table = table.rename(columns={"class": "Класс", "longitude": "Долгота", "latitude": "Широта"})
    table.to_csv(folder / "r.csv", sep=";", decimal=",", encoding="cp1251", index=False)


def as_workbook(table, folder, sample):
    table.to_excel(folder / "r.xlsx", index=False, startrow=2)


def as_geopackage(table, folder, sample):
    layer = gpd.read_file(sample.files["gpkg"]).to_crs(32637)
    layer.assign(**{"class": table["class"]}).to_file(folder / "r.gpkg")


def as_gpx(table, folder, sample):
    text = sample.files["gpx"].read_text()
    for name, cover in zip(table["point_id"], table["class"], strict=True):
        text = text.replace(f"{name}</name>", f"{name}</name><cmt>{cover}</cmt>")
    (folder / "r.gpx").write_text(text)
    return {"class_column": "cmt"}


def as_identifiers(table, folder, sample):
    saved(
        folder / "r.csv",
        table.assign(point_id=table["point_id"].str.lower())[["point_id", "class"]],
    )


def as_places(table, folder, sample):
    saved(folder / "r.csv", table[["longitude", "latitude", "class"]])


def beside_the_maps_class(table, folder, sample):
    saved(folder / "r.csv", table.assign(reference=table["class"], **{"class": "grass"}))


def as_reference_alone(table, folder, sample):
    saved(folder / "r.csv", table.rename(columns={"class": "Reference class"}))


def beside_a_reference_to_a_photo(table, folder, sample):
    saved(folder / "r.csv", table.assign(reference="IMG_1"))
    return {"column": "class=class"}


def in_own_names(table, folder, sample):
    saved(folder / "r.csv", table.replace("hydrophilic", "fen"))
    return {"mapping": {"fen": "reeds"}}


@pytest.mark.parametrize(
    "write",
    [
        as_russian_excel, as_workbook, as_geopackage, as_gpx, as_identifiers, as_places,
        beside_the_maps_class, as_reference_alone, beside_a_reference_to_a_photo, in_own_names,
    ],
)  # fmt: skip
def test_every_way_of_saving_the_labels_gives_the_same(assess, sample, rows, tmp_path, write):
    options = write(pd.DataFrame(rows), tmp_path, sample) or {}
    found = assess(next(tmp_path.glob("r.*")), **options)
    assert (found["points"], found["sample"]["name"]) == (150, sample.design.name)
    assert found["wet"]["hydrophilic_ha"] == approx(reeds_by_hand(sample, rows))


def test_each_row_left_out_is_counted_by_its_reason(assess, sample, rows):
    rows[0]["class"], rows[1]["class"], rows[139]["class"] = "", "skip", "skip"
    rows[2]["latitude"] = float(rows[2]["latitude"]) + 0.001
    added = {"point_id": "mine", "longitude": 39.0001, "latitude": 55.6561, "class": "water"}
    found = assess([*rows[:140], rows[5], rows[6] | {"class": ""}, added, added | {"year": "2019"}])
    assert found["left_out"] == {
        "skipped": 3, "moved": 1, "not_reached": 10, "repeated": 1, "not_drawn": 1, "other_year": 1,
    }  # fmt: skip
    assert notice_keys(found) - {"few_points"} == {f"left_{reason}" for reason in found["left_out"]}
    assert found["wet"]["hydrophilic_ha"] == approx(reeds_by_hand(sample, rows[3:139]))


def test_stopping_early_is_allowed_but_picking_is_not(assess, rows):
    assert notice_keys(assess(rows[:50])) == {"left_not_reached", "few_points", "joined"}
    with pytest.raises(InputError, match="more points were passed over"):
        assess(rows[::3])


def without_water(rows):
    return [row for row in rows if row["class"] != "water"]


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda rows: rows[:10], "10 points can be used"),
        (without_water, r"two labelled points, and water \(5.0 ha\) has 0"),
        (lambda rows: [row | {"class": ""} for row in rows], "no point has a class"),
        (lambda rows: [*rows, rows[0] | {"class": "pine"}], "row 152 gives another class .* row 2"),
        (lambda rows: [rows[0] | {"class": "bog"}], "row 2, column 'class': 'bog' is not a class"),
        (lambda rows: [row | {"year": 2021} for row in rows], "another year than the maps"),
        (lambda rows: [row | {"longitude": "39.02"} for row in rows], "coordinates rounded"),
        (lambda rows: [{"class": "water"}], "has no coordinates"),
        (lambda rows: [{"class": "water", "wkt": "LINESTRING (39 55, 39 56)"}], "single points"),
    ],
)
def test_a_sample_that_cannot_support_the_estimate_is_refused(assess, rows, spoil, cause):
    with pytest.raises(InputError, match=cause):
        assess(spoil(rows))


def test_training_points_are_no_reference(assess, rows, tmp_path):
    (tmp_path / "labels").mkdir()
    with pytest.raises(InputError, match="not at random"):
        assess(saved(tmp_path / "labels" / "training.csv", rows))


def test_a_remade_map_keeps_the_old_strata(assess, sample, rows, tmp_path):
    remade = array_run(tmp_path / "remade", {2023: stripes([2, 5, 6, 0], [50, 30, 10, 10])})
    with pytest.raises(InputError, match="with --sample"):
        assess(rows, remade)
    found = assess(rows, remade, sample=sample.files["json"])
    assert "Stehman" in found["estimator"] and notice_keys(found) == {"other_map"}
    assert found["wet"]["hydrophilic_ha"] == approx(reeds_by_hand(sample, rows))
    assert found["wet"]["mapped_hydrophilic_ha"] == approx(30 * COLUMN_HA)
    assert found["classes"][4]["producers_accuracy"]["value"] == approx(30 / 35, abs=0.1)


def test_land_outside_the_sampling_frame(assess, sample, rows, tmp_path):
    def against(columns):
        codes = stripes([2, 5, 6, 0], [60, 20, columns, 20 - columns])
        return assess(
            rows, array_run(tmp_path / f"{columns}", {2023: codes}), sample=sample.files["csv"]
        )

    assert "unsampled" in notice_keys(against(12))
    fewer = against(5)
    assert fewer["left_out"].keys() == {"not_observed"}
    assert fewer["wet"]["water_ha"] == approx(5 * COLUMN_HA, rel=0.4)
    with pytest.raises(InputError, match=r"5\.0 of the 50\.0 ha"):
        against(20)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda d: d.update(format_version=4), "newer"),
        (lambda d: d["points"].pop(), "do not fit its strata"),
        (
            lambda d: d["points"][3].update(latitude="x"),
            r"design.json is damaged: points\[3\].latitude",
        ),
        (lambda d: d["strata"][0].update(cells=[100_001]), "do not fit its layers"),
    ],
)
def test_a_design_that_cannot_be_trusted_is_refused(assess, sample, rows, tmp_path, change, cause):
    design = tmp_path / "design.json"
    shutil.copy(sample.files["json"], design)
    edit_json(design, change)
    with pytest.raises(InputError, match=cause):
        assess(rows, sample=design)


def test_points_used_in_training_are_left_out(assess, run, rows, tmp_path):
    copy = shutil.copytree(run, tmp_path / "copy")
    lon, lat = (np.array([float(r[axis]) for r in rows[:3]]) for axis in ("longitude", "latitude"))
    lon[2] += 0.00016  # the next pixel
    model = replace(load_model(None), training_points=TrainingPoints(lon, lat, 10.0))
    (copy / MODEL).write_bytes(model.to_bytes())
    cover_tracks(copy)
    found = assess(rows, copy)
    used = {point["point_id"] for point in found["answers"]}
    assert [row["point_id"] in used for row in rows[:3]] == [False, False, True]
    assert found["left_out"] == {"trained": 2}


def test_own_points_are_weighted_by_the_maps_classes(assess):
    denser_in_water = [*TRANSECT, *((row, 85) for row in range(10, 40))]
    found = assess(own_points([*denser_in_water, (7, 95), (7, 150), (7, 0)]))
    assert found["wet"]["rewetted_ha"] == approx(45 * COLUMN_HA)
    assert found["left_out"] == {"not_observed": 1, "outside": 1, "repeated": 1}
    assert "Olofsson" in found["estimator"]
    assert "own_points" in notice_keys(found) and found["sample"] is None


def test_own_simple_random_points_need_not_hit_every_class(assess):
    points = own_points(TRANSECT[:81])
    with pytest.raises(InputError, match="--simple-random"):
        assess(points)
    found = assess(points, simple_random=True)
    assert found["wet"]["hydrophilic_ha"] == approx(35 / 81 * 90 * COLUMN_HA)


def test_own_strata_need_their_areas(assess, tmp_path):
    cells = [*TRANSECT, *((9, column) for column in range(30))]
    points = own_points(cells, stratum=lambda column: "West" if column < 30 else "east")
    with pytest.raises(InputError, match="Give --strata"):
        assess(points)
    strata = tmp_path / "strata.csv"
    strata.write_text("stratum,area_ha\nwest,15\nEast,30\n")
    assert assess(points, strata=strata)["wet"]["hydrophilic_ha"] == approx(35 * COLUMN_HA)
    strata.write_text("stratum,area_ha\nwest,1500\nEast,3000\n")
    with pytest.raises(InputError, match=r"add up to 4,500\.0 ha"):
        assess(points, strata=strata)


def test_swapped_coordinates_are_suspected(assess):
    swapped = [row | {"lon": row["lat"], "lat": row["lon"]} for row in own_points(TRANSECT)]
    with pytest.raises(InputError, match=r"90 lie outside the sites .*swapped"):
        assess(swapped)


def test_a_tiny_stratum_joins_its_kind_and_an_unvisited_site_is_named(assess, tmp_path):
    codes = MAP.copy()
    codes[7, 0] = codes[8, 0] = 3
    halves = {
        "007": outline_of(subgrid(GRID, 0, 0, 25, 100)),
        "S": outline_of(subgrid(GRID, 25, 0, 25, 100)),
    }
    found = assess(own_points(TRANSECT), array_run(tmp_path / "two", {2023: codes}, halves))
    assert {"joined", "empty_sites"} <= notice_keys(found) and found["points"] == 89
    assert found["strata"][0] == {
        "stratum": "grass",
        "area_ha": approx(60 * COLUMN_HA),
        "points": 59,
    }


@pytest.fixture(scope="module")
def change_run(tmp_path_factory):
    before = stripes([1, 6, 1], [80, 10, 10])
    return array_run(tmp_path_factory.mktemp("change"), {2018: before, 2023: MAP})


def before_at(column):
    """Ten columns of water dried unseen, and five columns of water grew over with reeds."""
    return "water" if column < 10 or column >= 75 else "bare_peat"


def test_net_hectares_count_drying_and_the_swap_between_wet_classes(assess, change_run):
    found = assess(own_points(TRANSECT, baseline_class=before_at), change_run)
    wet = found["wet"]
    assert (wet["hydrophilic_ha"], wet["water_ha"]) == approx((35 * COLUMN_HA, -15 * COLUMN_HA))
    assert (wet["mapped_hydrophilic_ha"], wet["mapped_water_ha"]) == approx((20 * COLUMN_HA, 0))
    assert [row["adjusted_ha"] / COLUMN_HA for row in found["classes"]] == approx(
        [35, 30, 0, 15, 10]
    )
    # Only in the first stratum do both vary: the mean product is 0, and the means 1/4 and -1/6.
    assert wet["covariance_ha2"][0][1] == approx((60 * COLUMN_HA) ** 2 / 24 / 59)


def test_a_change_sample_also_serves_one_year(assess, change_run):
    drawn = draw_sample(change_run, points=90)
    rows = answered(drawn.files["csv"], array_truth({2018: np.ones_like(MAP), 2023: TRUTH}))
    assert assess(rows, change_run)["baseline_year"] == 2018
    only_now = [row | {"baseline_class": ""} for row in rows]
    for found in (assess(rows, change_run, change=False), assess(only_now, change_run)):
        assert found["baseline_year"] is None
        assert found["wet"]["hydrophilic_ha"] == approx(reeds_by_hand(drawn, rows))
    with pytest.raises(InputError, match="needs both class and baseline_class"):
        assess(only_now, change_run, change=True)
    with pytest.raises(InputError, match="baseline_class is of 2016"):
        assess([row | {"baseline_year": 2016} for row in rows], change_run)


def test_a_tiny_dried_stratum_never_joins_one_that_earns_credit(assess, tmp_path):
    before = np.ones_like(MAP)
    before[0, :5] = 6
    run = array_run(tmp_path / "dried", {2018: before, 2023: MAP})
    found = assess(own_points(TRANSECT, baseline_class=lambda _: "peat"), run)
    assert found["wet"]["rewetted_ha"] == approx(45 * COLUMN_HA)
