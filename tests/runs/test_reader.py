"""An edited run is no evidence."""

import pytest

from peatwatch.errors import InputError
from peatwatch.runs.reader import StoredRun
from tests.support.references import edit_json
from tests.support.stored import cover_tracks, table_run

AREAS = """site,year,class,area_ha
'=Moss,2015,bare_peat,900.0
'=Moss,2015,water,100.0
'=Moss,2020,bare_peat,600.0
'=Moss,2020,water,350.0
'=Moss,2020,not_observed,50.0
"""
TRANSITIONS = """site,baseline_year,year,from_class,to_class,area_ha
'=Moss,2015,2020,bare_peat,bare_peat,600.0
'=Moss,2015,2020,bare_peat,water,300.0
'=Moss,2015,2020,water,water,50.0
'=Moss,2015,2020,water,not_observed,50.0
"""
# Three of four points on 300 ha turned to water: 225 ha.
SAMPLE = {
    "year": 2020,
    "baseline_year": 2015,
    "estimator": "Olofsson et al. 2014",
    "wet": {"hydrophilic_ha": 0, "water_ha": 225, "covariance_ha2": [[0, 0], [0, 1]]},
    "strata": [{"stratum": "dry_to_water", "area_ha": 300}],
    "answers": [
        {"stratum": "dry_to_water", "class": name, "baseline_class": "bare_peat"}
        for name in ("water", "water", "water", "grass")
    ],
}


@pytest.fixture
def run(tmp_path):
    (tmp_path / "areas.csv").write_text(AREAS)
    (tmp_path / "transitions.csv").write_text(TRANSITIONS)
    return table_run(tmp_path, baseline_year=2015, adjusted=SAMPLE)


def retype(run, name, *pairs):
    text = (run / name).read_text()
    for old, new in pairs:
        assert old in text
        text = text.replace(old, new)
    (run / name).write_text(text)


MORE_WATER = ("bare_peat,600", "bare_peat,500"), ("water,350", "water,450")
MORE_FLOODING = ("bare_peat,600", "bare_peat,500"), ("water,300", "water,400")
MORE_ADJUSTED = (('"water_ha": 225', '"water_ha": 325'),)


@pytest.mark.parametrize(
    ("edits", "disagreement"),
    [
        ({"areas.csv": MORE_WATER[1:]}, "areas.csv gives =Moss 1,100.000 ha in 2020"),
        ({"areas.csv": MORE_WATER}, "500.000 ha of bare_peat in 2020, and transitions.csv 600"),
        (
            {"areas.csv": MORE_WATER, "transitions.csv": MORE_FLOODING},
            "450.000 ha of water for 2020, and summary.json 350",
        ),
        ({"assessment.json": MORE_ADJUSTED}, "state different assessments"),
        (
            {"assessment.json": MORE_ADJUSTED, "summary.json": MORE_ADJUSTED},
            "325.000 ha of water for 2020, and its own points give 225",
        ),
    ],
)
def test_an_edit_is_refused_with_or_without_its_checksum(run, edits, disagreement):
    for name, pairs in edits.items():
        retype(run, name, *pairs)
    with pytest.raises(InputError, match=f"({'|'.join(edits)}) has been edited or damaged"):
        StoredRun.open(run)
    cover_tracks(run)
    with pytest.raises(InputError, match=disagreement):
        StoredRun.open(run)


def test_a_choice_typed_into_the_manifest_is_refused(run):
    edit_json(run / "manifest.json", lambda m: m["settings"].update(prior_use="cropland"))
    with pytest.raises(InputError, match="disagree about prior_use"):
        StoredRun.open(run)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda s: s.update(total_t_co2e_per_yr=-9999), "two different totals"),
        (lambda s: s["headline"].update(rewetted_ha=325), "none of its years' figures"),
        (lambda s: s["years"][1]["net"].update(t_co2e_per_yr=-9999), "its net total for 2020"),
    ],
)
def test_a_figure_typed_into_the_summary_is_refused(run, spoil, words):
    edit_json(run / "summary.json", spoil)
    cover_tracks(run)
    with pytest.raises(InputError, match=words):
        StoredRun.open(run)


def test_an_assessment_cannot_be_removed_or_slipped_in(run):
    edit_json(run / "manifest.json", lambda manifest: manifest["outputs"].pop("assessment.json"))
    with pytest.raises(InputError, match=r"assessment\.json is not listed"):
        StoredRun.open(run)
    (run / "assessment.json").unlink()
    with pytest.raises(InputError, match="different assessments"):
        StoredRun.open(run)


def test_other_line_ends_are_no_edit(run):
    for name in ("areas.csv", "transitions.csv", "summary.json", "assessment.json"):
        (run / name).write_bytes((run / name).read_bytes().replace(b"\n", b"\r\n"))
    assert StoredRun.open(run).assessments[0]["wet"]["water_ha"] == 225


@pytest.mark.parametrize(
    ("name", "spoil", "words"),
    [
        ("manifest.json", lambda m: m["sites"][0].pop("area_ha"), r"sites\[0\].area_ha is missing"),
        ("summary.json", lambda s: s.update(baseline_year="x"), "baseline_year is 'x'"),
        ("manifest.json", lambda m: m["legend"][0].update(code=2), "legend is .* share a code"),
    ],
)
def test_a_damaged_record_names_its_file_and_field(run, name, spoil, words):
    edit_json(run / name, spoil)
    with pytest.raises(InputError, match=f"{name} is damaged: {words}"):
        StoredRun.open(run)
