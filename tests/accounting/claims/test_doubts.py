"""The run of ``make_run`` gains 200 ha of reeds and 100 of water from 2015 to 2020."""

import datetime as dt
import hashlib
import json

import openpyxl
import pytest

from peatwatch import __version__, check_claim
from peatwatch.errors import InputError
from tests.support.stored import cover_tracks

YES, NO, UNSURE = "supported", "not supported", "cannot tell"
# t CO2-eq/ha/yr at AR4, by hand.
N2O = -0.3 * 44 / 28 * 0.298
REEDS = (0.74 - 3.11) * 44 / 12 + (288 - 32.895) * 0.025 + N2O
WATER = (1.02 - 3.11) * 44 / 12 + (84.7 - 32.895) * 0.025 + N2O
GAIN, TONNES = {"hydrophilic_ha": 200, "water_ha": 100}, 200 * REEDS + 100 * WATER
# What drained cropland emits beyond a field of peat extraction.
CROPLAND = (7.9 - 2.8) * 44 / 12 + (0.05 * 1165 - 32.895) * 0.025 + 12.7 * 44 / 28 * 0.298
SITES = "site,year,hydrophilic_ha,water_ha"


def test_an_assumption_that_raises_the_tonnes_needs_the_reviewers_word(claim, make_run):
    run, raised = make_run(), TONNES - 300 * CROPLAND
    path = claim(**GAIN, prior_use="cropland", gwp="AR4", t_co2e_per_yr=raised)
    doubted = check_claim(path, run).findings[-1]
    assert (doubted.verdict, doubted.slip) == (NO, "own_choices")
    assert [doubted.found, doubted.found_without_own_choices] == pytest.approx([raised, TONNES])
    assert "--prior-use cropland." in doubted.reason
    assert check_claim(path).findings[-1].verdict == UNSURE
    assert check_claim(path, run, prior_use="cropland").verdict == YES


@pytest.mark.parametrize(
    ("values", "verdict"),
    [
        ({"gwp": "SAR", "t_co2e_per_yr": -1350}, NO),
        ({"water_as": "pond", "t_co2e_per_yr": -1250}, NO),
        ({"rewetting_year": 1990, "water_as": "old_reservoir", "t_co2e_per_yr": -1500}, NO),
        ({"prior_use": "cropland", "t_co2e_per_yr": TONNES}, YES),
        ({"gwp": "AR5", "rewetting_year": 2016, "t_co2e_per_yr": -950}, YES),
    ],
)
def test_other_assumptions(claim, make_run, values, verdict):
    last = check_claim(claim(**GAIN, **values), make_run()).findings[-1]
    assert (last.verdict, last.slip == "own_choices") == (verdict, verdict == NO)


def test_a_runs_own_assumptions_are_named_and_cannot_be_edited(claim, make_run, keys):
    run = make_run(prior_use="cropland")
    assert keys(check_claim(claim(**GAIN), run)) == ["run_choices_raise"]
    manifest = json.loads((run / "manifest.json").read_bytes())
    manifest["sites"][0]["attributes"] = {"water_as": "pond"}
    (run / "manifest.json").write_text(json.dumps(manifest))
    with pytest.raises(InputError, match="no evidence: the water_as of 'Moss'"):
        check_claim(claim(**GAIN), run)


def test_a_runs_factors_cannot_be_edited(claim, make_run, write):
    lines = ["quantity,value,unit,source", "drained_co2,3,t C/ha/yr,x"]
    run = make_run(factors=write(*lines, name="own.csv"))
    write(lines[0], "drained_co2,9,t C/ha/yr,x", name="run/own.csv")
    cover_tracks(run)
    with pytest.raises(InputError, match="no evidence: the factor drained_co2"):
        check_claim(claim(**GAIN), run)


@pytest.mark.parametrize(
    ("values", "options", "verdict", "slip"),
    [
        ({"rewetting_year": 2021}, {}, NO, "dates"),
        ({"rewetting_year": 2016}, {"rewetting_year": 2021}, NO, "dates"),
        ({"year": dt.date.today().year + 1}, {}, NO, "dates"),
        ({"baseline_year": 2020}, {}, NO, "dates"),
        ({"year": 2015, "kind": "gross"}, {}, NO, "dates"),
        ({"year": 2012}, {}, NO, "dates"),
        ({"year": 2015, "kind": "gross", "rewetting_year": 2010}, {}, UNSURE, None),
        ({"year": 2015, "kind": "gross"}, {"rewetting_year": 2010}, YES, None),
        ({"rewetted_ha": 1100, "baseline_year": 2010}, {}, NO, None),
        ({"rewetted_ha": 1100, "year": 2019}, {}, NO, None),
        ({"rewetted_ha": 1100, "site": "Other"}, {}, NO, None),
        ({"rewetted_ha": 900, "baseline_year": 2010}, {}, NO, None),
    ],
)
def test_dates_and_land_must_be_possible(claim, make_run, values, options, verdict, slip):
    (finding,) = check_claim(claim(**{"rewetted_ha": 10} | values), make_run(), **options).findings
    assert (finding.verdict, finding.slip) == (verdict, slip)


def test_tonnes_alone_must_fit_on_the_land(claim, make_run):
    result = check_claim(claim(t_co2e_per_yr=1100 * WATER, baseline_year=2010), make_run())
    assert (result.verdict, "at most" in result.findings[0].reason) == (NO, True)


@pytest.mark.parametrize(
    ("entries", "slip"),
    [
        (["name = 'Moss'", "name = 'MOSS'\nyear = 2020"], "claimed_twice"),
        (["name = 'Moss'", "year = 2020"], "claimed_twice"),
        (["name = 'Moss'", "name = 'a'", "name = 'b'", "name = 'c'"], None),
    ],
)
def test_lines_may_not_claim_land_twice(write, make_run, entries, slip):
    path = write(*(f"[[site]]\n{entry}\nrewetted_ha = 300" for entry in entries), name="a.toml")
    first, *_, last = check_claim(path, make_run()).findings
    assert (first.verdict, last.verdict, last.slip) == (YES, NO, slip)


@pytest.mark.parametrize(
    ("times", "verdict", "words"),
    [
        (0.8, YES, "20% less"),
        (5, NO, "the 5 years from 2016 to 2020 was given as yearly"),
        (3, NO, "growing evenly"),
        (30, NO, "a sum over 30 years"),
        (1.7, NO, "No known calculation error"),
    ],
)
def test_a_buffer_is_supported_and_a_sum_of_years_is_named(claim, make_run, times, verdict, words):
    path = claim(**GAIN, reduction_t_co2e_per_yr=round(-times * TONNES))
    last = check_claim(path, make_run()).findings[-1]
    assert (last.verdict, words in last.reason) == (verdict, True)
    assert last.interval_95[0] < TONNES < 0 < last.interval_95[1]


def test_land_that_was_wet_before_is_wet_but_gives_no_reduction(claim, make_run):
    path = claim(kind="gross", hydrophilic_ha=300, water_ha=150, t_co2e_per_yr=1.5 * TONNES)
    findings = check_claim(path, make_run()).findings
    assert [(f.verdict, f.slip) for f in findings] == [(YES, None)] * 2 + [(UNSURE, "wet_before")]


@pytest.mark.parametrize(
    ("rows", "points", "verdicts"),
    [
        (["Moss,2020,140,70"], 50, [YES, YES]),
        (["Moss,2020,200,100"], 50, [NO, YES]),
        (["Moss,2020,170,90"], 50, [YES, YES, NO]),
        (["Moss,2020,140,70"], 0, [UNSURE, UNSURE]),
        (["Moss,2020,160,80", "Fen,2020,270,135"], 50, [YES, YES, YES, YES, NO, NO]),
    ],
)
def test_a_site_is_set_against_its_own_interval(write, make_run, rows, points, verdicts):
    """Both sites are mapped alike, and the sample moves 90 ha from one to the other."""
    sites = [
        {"site": site, "adjusted_ha": ha, "interval_95": [ha - 30, ha + 30], "points": points}
        for site, ha in {"Moss": 210, "Fen": 390}.items()
    ]
    run = make_run(names=("Moss", "Fen"), sample=(400, 200, 5), site_figures=sites)
    findings = check_claim(write(SITES, *rows), run).findings
    assert [finding.verdict for finding in findings] == verdicts


@pytest.mark.parametrize(
    ("values", "provisional_ha", "reversed_ha", "verdict"),
    [
        ({"rewetted_ha": 300}, 120, 0, YES),
        ({"rewetted_ha": 150}, 0, 0, YES),
        ({"rewetted_ha": 400}, 120, 90, NO),
        ({"rewetted_ha": 300, "year": 2018}, 30, 90, UNSURE),
        ({"rewetted_ha": 200, "year": 2018}, 20, 0, YES),
    ],
)
def test_how_much_is_provisional_or_has_dried(
    claim, make_run, values, provisional_ha, reversed_ha, verdict
):
    run = make_run(years=(2018, 2020), lasting=["Moss,2020,100,80,120,90,0"])
    result = check_claim(claim(**values), run)
    (year,) = result.years
    found = (year["provisional_ha"], year["reversed_ha"], result.verdict)
    assert found == (provisional_ha, reversed_ha, verdict)


def test_the_deductions_for_moscow(claim):
    moscow = {"hydrophilic_ha": 5308, "water_ha": 3618, "year": 2019, "peat_depth_cm": 40}

    def taken(**values):
        return check_claim(claim(**moscow, **values), deductions=True).years[0]["deductions"]

    young = taken(rewetting_year=2015)
    assert (young["methane_t_co2e_per_yr"], young["is_in_first_five_years"]) == (89_260, True)
    assert young["longest_term_years"] == pytest.approx(26.7, abs=0.05)
    assert young["uncertainty_share"] == pytest.approx((114_025 + 87_603) / 2 / 36_568, rel=0.01)
    assert young["uncertainty_t_co2e_per_yr"] == pytest.approx(36_568, abs=1)
    assert taken(rewetting_year=2010)["methane_t_co2e_per_yr"] == 0
    assert check_claim(claim(**moscow)).years[0]["deductions"] is None


@pytest.mark.parametrize("suffix", ["html", "md", "xlsx", "json"])
def test_the_finding_names_all_that_it_rests_on(claim, make_run, tmp_path, suffix):
    path, run = (
        claim(**GAIN, project="<i>Bog</i>", t_co2e_per_yr=-900),
        make_run(sample=(200, 100, 5)),
    )
    result, out = check_claim(path, run), tmp_path / f"finding.{suffix}"
    result.write(out)
    if suffix == "xlsx":
        text = str([list(sheet.values) for sheet in openpyxl.load_workbook(out)])
    else:
        text = out.read_text("utf-8")
        assert suffix == "json" or "<i>" not in text
    checksums = [hashlib.sha256(f.read_bytes()).hexdigest() for f in (path, run / "manifest.json")]
    for words in (*checksums, __version__, dt.date.today().isoformat(), "21% less", "sample"):
        assert words in text


def test_the_finding_replaces_nothing_of_the_run(claim, make_run):
    run = make_run()
    with pytest.raises(InputError, match="belongs to a run"):
        check_claim(claim(**GAIN), run).write(run / "summary.json")


@pytest.mark.parametrize(
    ("area_ha", "tonnes", "verdict", "slip"),
    [
        (300, TONNES, YES, None),
        (300, 5 * TONNES, NO, "cumulative"),
        (170, 170 * WATER, UNSURE, None),
    ],
)
def test_undivided_hectares_take_the_runs_classes(claim, make_run, area_ha, tonnes, verdict, slip):
    last = check_claim(claim(rewetted_ha=area_ha, t_co2e_per_yr=tonnes), make_run()).findings[-1]
    assert (last.verdict, last.slip) == (verdict, slip)
