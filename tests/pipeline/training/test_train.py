import json

import geopandas as gpd
import numpy as np
import pytest
import shapely

from peatwatch.classify.model import STARTER, load_model
from peatwatch.errors import InputError
from peatwatch.imagery.bands import BANDS
from peatwatch.pipeline.training import train_model, write_model
from peatwatch.pipeline.training_pixels import PixelFinder, read_spectra
from tests.support.spectra import SEVEN_CLASSES, SUMMER, columns
from tests.support.stripes import in_degrees, write_points, write_spectra


@pytest.mark.parametrize(
    ("shape", "count"),
    [
        (shapely.Point(205, 1005), 1),
        (shapely.MultiPoint([(205, 1005), (206, 1006), (305, 1005)]), 2),
        (shapely.Point(1300, 1005), 0),
        pytest.param(shapely.box(203, 1000, 240, 1030), 9, id="edge pixels are left"),
        pytest.param(shapely.box(203, 1000, 207, 1030), 3, id="a ditch"),
        pytest.param(shapely.box(201, 1001, 203, 1003), 1, id="smaller than a pixel"),
        pytest.param(shapely.box(1180, 1000, 1500, 1020), 4, id="partly outside"),
        pytest.param(shapely.box(1201, 1000, 1500, 1020), 0, id="just outside"),
        pytest.param(shapely.box(-9000, -9000, 9000, 9000), 100, id="huge"),
        pytest.param(shapely.Polygon([(0, 0), (900, 900), (900, 0), (0, 900)]), 100, id="bow tie"),
    ],
)
def test_pixels_under_a_label(run, shape, count):
    assert len(PixelFinder(run.site_list).pixels(in_degrees(shape), 2024)) == count


def test_spectra_keep_the_order_of_their_pixels_across_years(run):
    finder = PixelFinder(run.site_list)
    asked = [(1195, 2024), (1195, 2020), (201, 2024), (199, 2024)]
    found = [finder.pixels(in_degrees(shapely.Point(x, 505)), year)[0] for x, year in asked]
    expected = columns(*(SUMMER[code] for code in (6, 1, 2, 1)))
    assert np.array_equal(read_spectra(run, found)["summer"], expected)


def test_points_and_polygons_make_a_model_and_every_label_is_accounted_for(run, tmp_path):
    good = [(200 * c - 95, 500 * n + 255, c, 2024) for c in (1, 2, 5) for n in range(6)]
    odd = [
        (1105, 2905, "grass", None),  # In the water.
        (1105, 305, "торф", 2020),
        (505, 505, "", 2024),
        (505, 605, "skip", 2024),
        (505, 705, "pine", 2019),
        (5005, 705, "pine", 2024),
        (505, 55, "pine", 2024),
        (106, 256, "peat", 2024),
        (505, 905, "pine", 2024),
        (506, 906, "birch", 2024),
    ]
    points = write_points(tmp_path / "points.csv", good + odd)
    lakes = [in_degrees(shapely.box(1050, y, 1080, y + 30)) for y in (600, 1100, 1600)]
    gpd.GeoDataFrame({"class": ["Pool"] * 3}, geometry=lakes, crs=4326).to_file(tmp_path / "a.gpkg")
    found = train_model(
        [points, tmp_path / "a.gpkg"], run=run, out=tmp_path / "m.npz", mapping={"pool": "water"}
    )
    assert (found.labels, found.pixels) == (23, 47)
    counts = {reason: len(labels) for reason, labels in found.left_out.items()}
    assert counts == {
        "skipped": 2,
        "other_year": 1,
        "outside": 1,
        "unseen": 1,
        "repeated": 1,
        "conflict": 2,
    }
    (suspect,) = found.suspects
    assert (suspect.where[-6:], suspect.looks_like) == ("row 20", "water")
    assert np.diag(found.validation.confusion).tolist() == [7, 6, 0, 0, 6, 3]
    assert found.validation.classes_with_few_places == ["water"]
    assert "read in 2024" in str(found.notices[0])

    model = load_model(tmp_path / "m.npz")
    assert model.predict({"summer": columns(*SUMMER.values())})[0].tolist() == [1, 2, 3, 4, 5, 6]
    assert model.describe()["filled_classes"] == ["coniferous", "deciduous"]
    assert "simulated" in str(model.notices[0])
    kept, first = model.training_points, in_degrees(shapely.Point(105, 255))
    assert (len(kept), kept.pixel_size_m) == (47, 10)
    assert (kept.longitude[0], kept.latitude[0]) == pytest.approx((first.x, first.y), abs=1e-8)


@pytest.mark.parametrize("estimator", ["network", "forest"])
def test_spectra_need_no_run_and_give_the_same_bytes(tmp_path, estimator):
    table = write_spectra(tmp_path / "spectra.csv", list(SUMMER), groups=0)
    first = train_model(table, out=tmp_path / "m.npz", estimator=estimator)
    second = train_model(table, out=tmp_path / "m.npz", estimator=estimator)
    assert first.model.checksum == second.model.checksum
    assert first.model.predict({"summer": columns(*SUMMER.values())})[0].tolist() == list(SUMMER)
    assert first.validation is None, "rows without a place are never split at random"
    assert "accuracy is unknown" in str(first.model.notices[0])


def test_the_command_prints_its_validation(cli, tmp_path):
    table = write_spectra(tmp_path / "spectra.csv", [1, 6], groups=2)
    shown = cli("train", table, "--out", tmp_path / "m.npz")
    lines = [" ".join(line.split()) for line in shown.out.splitlines()]
    assert "6 water 0 0 0 0 0 12" in lines
    assert "water 12 2 100% 100% too few places" in lines
    assert "grass 0 0 n/a n/a filled from starter" in lines
    assert "filled from the starter statistics" in shown.err
    result = cli("train", table, "--out", tmp_path / "m.npz", "--json").json
    assert (result["labels"], result["validation"]["classes"][5]["class"]) == (24, "water")


def test_only_a_users_own_model_is_overwritten(run, tmp_path):
    table = write_spectra(tmp_path / "spectra.csv", [6])
    run.model_path.write_bytes(STARTER.read_bytes())
    for out in (table, tmp_path, run.model_path):
        with pytest.raises(InputError, match="Give --out a new file name"):
            train_model(table, out=out, run=run)
    assert table.read_text("utf-8").startswith("blue")


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("class,lon,lat\nforest,39,55", {}, "row 2, column 'class': 'forest'.*--mapping"),
        ("class,lon,lat\n6,39,55", {}, "Add --run"),
        ("class,lon,lat\n6,55.6,39", {"run": True}, "No label can be used.*outside"),
        ("kind,lon,lat\nskip,39,55", {"class_column": "Kind"}, "No label can be used.*skip"),
        ("class,blue,green\n6,0.1,0.1", {}, "row 2 has no place.*swir2"),
        ('class,wkt\n6,"LINESTRING (0 0, 1 1)"', {}, "row 2 is a line"),
        (f"class,{','.join(BANDS)}\n6,150,1,1,1,1,1", {}, "'blue': '150' is not a reflectance"),
        (f"class,{','.join(BANDS)},snow_red\n6,0,0,0,0,0,0,1", {}, "'snow_green'.*every band"),
        ("", {"estimator": "svm"}, "network or forest"),
        ("", {"block_m": 0}, "--block-m"),
        ("", {"run": True, "year": 2021}, "Choose from: 2020, 2024"),
    ],
)
def test_bad_input_writes_no_model(run, tmp_path, text, options, message):
    (tmp_path / "labels.csv").write_text(text, "utf-8")
    options = options | {"run": run if options.get("run") else None}
    with pytest.raises(InputError, match=message):
        train_model(tmp_path / "labels.csv", out=tmp_path / "m.npz", **options)
    assert not (tmp_path / "m.npz").exists()


def test_another_runs_record_of_its_model_is_never_overwritten(tmp_path):
    record = tmp_path / "run/editions/1/inputs/model.npz"
    record.parent.mkdir(parents=True)
    record.write_bytes(STARTER.read_bytes())
    (record.parents[1] / "manifest.json").write_text("{}", "utf-8")
    with pytest.raises(InputError, match="record of its model"):
        train_model(write_spectra(tmp_path / "spectra.csv", [6]), out=record)


def test_a_replaced_model_is_kept_once(run, tmp_path):
    out = tmp_path / "m.npz"
    out.write_bytes(b"first")
    copy = write_model(out, b"second", run)
    assert (copy.parent, copy.read_bytes(), out.read_bytes()) == (tmp_path, b"first", b"second")
    assert write_model(out, b"second", run) is None
    run.model_path.write_bytes(b"second")
    assert write_model(out, b"third", run) == run.model_path
    assert len(list(tmp_path.glob("m*.npz"))) == 2


def test_columns_may_be_named_and_year_overrules_a_date(run, tmp_path):
    point = in_degrees(shapely.Point(1105, 505))
    (tmp_path / "a.csv").write_text(f"Sorte,lon,lat,date\nwater,{point.x},{point.y},2025-01-09")
    options = {"run": run, "year": 2024, "column": ["class=Sorte"]}
    found = train_model(tmp_path / "a.csv", out=tmp_path / "m.npz", **options)
    assert found.labels == 1
    assert "read in 2024, as --year says" in str(found.notices[0])


def test_a_year_column_comes_before_the_year_option(run, tmp_path):
    points = write_points(tmp_path / "a.csv", [(1105, 505, "water", 2019)])
    with pytest.raises(InputError, match="does not have their year"):
        train_model(points, out=tmp_path / "m.npz", run=run, year=2024)


def write_design(folder, positions):
    """A sample of some positions, in version 1 of its file."""
    points = [
        {"point_id": f"A-{n}", "site": "a", "longitude": x, "latitude": y, "stratum": "water"}
        for n, (x, y) in enumerate(positions)
    ]
    design = {"format": "peatwatch-sample", "format_version": 1, "name": "check", "seed": 0}
    design |= {"year": 2024, "baseline_year": None, "maps_checksum": "0", "frame": {"0": 360.0}}
    design |= {"resolution_m": 10.0, "buffer_m": 0.0, "planned_half_width_ha": 1.0}
    design["strata"] = [{"stratum": "water", "area_ha": 360.0, "points": len(points)}]
    (folder / "samples").mkdir()
    (folder / "samples/check.json").write_text(json.dumps(design | {"points": points}), "utf-8")


def test_the_points_of_a_sample_never_train_a_model(run, tmp_path):
    sampled = [in_degrees(shapely.Point(1102, y)).coords[0] for y in (502, 612)]
    write_design(run.folder, sampled)
    points = write_points(tmp_path / "a.csv", [(1108, 508, "water", 2024), (1105, 505, 1, 2020)])
    (tmp_path / "b.csv").write_text(
        f"class,lon,lat,{','.join(BANDS)}\n6,{sampled[0][0]},{sampled[0][1]},0,0,0,0,0,0", "utf-8"
    )
    files = [points, tmp_path / "b.csv"]
    with pytest.raises(InputError, match=r"No label can be used.*reference sample.*: 3 "):
        train_model(files, out=tmp_path / "m.npz", run=run)
    lake = in_degrees(shapely.box(1090, 600, 1120, 630))
    gpd.GeoDataFrame({"class": ["water"]}, geometry=[lake], crs=4326).to_file(tmp_path / "a.gpkg")
    found = train_model([*files, tmp_path / "a.gpkg"], out=tmp_path / "m.npz", run=run)
    assert (found.pixels, len(found.left_out["reference"])) == (8, 3)


def test_a_model_takes_the_classes_of_its_run(run, tmp_path):
    run.legend = SEVEN_CLASSES
    rows = [(x, y, name, 2024) for x, name in ((305, "Moss"), (1105, 6)) for y in (505, 1505)]
    points = write_points(tmp_path / "a.csv", rows)
    found = train_model(points, out=tmp_path / "m.npz", run=run, mapping={"moss": "sphagnum"})
    assert found.model.legend == SEVEN_CLASSES
    assert [row.name for row in found.validation.classes] == list(SEVEN_CLASSES.names)
    assert np.diag(found.validation.confusion).tolist() == [0, 0, 2, 0, 0, 0, 2]
