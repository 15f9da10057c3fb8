from scripts.benchmarks.sensor_agreement import agreements


def test_a_fit_on_one_half_of_alberta_raises_agreement_on_the_other(shared, tmp_path):
    folder = shared / "data/alberta"
    rows = list(agreements(folder / "site.gpkg", folder, 2020, tmp_path))
    assert [after > before for *_, before, after in rows] == [True] * 4
