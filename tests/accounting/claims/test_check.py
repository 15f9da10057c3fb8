import pytest

from peatwatch import check_claim
from peatwatch.errors import InputError

YES, NO, UNSURE = "supported", "not supported", "cannot tell"
HEADER = "site,hydrophilic_ha,water_ha,t_co2e_per_yr"
# The parts of the Moscow total, from the study's Table 5.
CO2, CH4, N2O = -73_853, 38_539, -1_254


def verdicts(result):
    return [finding.verdict for finding in result.findings]


@pytest.mark.parametrize(
    ("tonnes", "verdict", "slip"),
    [
        (-36_568, YES, None),
        (-37_000, YES, None),
        (-40_000, NO, None),
        (CO2 + N2O, NO, "methane_left_out"),
        (CO2 * 12 / 44 + CH4 + N2O, NO, "c_for_co2"),
        (-36_568 * 12 / 44, YES, "c_for_co2"),
        (-36_568 - 5308 * (288 - 216) * 0.025, NO, "ch4_c_for_ch4"),
        (CO2 + CH4 * 16 / 12 + N2O, YES, "ch4_c_for_ch4"),
        (CO2 + CH4 + N2O * 28 / 44, YES, "n_for_n2o"),
        (-31_805, YES, "other_gwp"),
        (-41_208, NO, "other_choice"),
        (-8926 * 12.36622, NO, "after_left_out"),
        (36_568, UNSURE, "sign"),
    ],
)
def test_the_tonnes_are_recomputed_and_a_calculation_error_is_named(claim, tonnes, verdict, slip):
    result = check_claim(claim(hydrophilic_ha=5308, water_ha=3618, t_co2e_per_yr=tonnes))
    assert verdicts(result) == [UNSURE, UNSURE, verdict]
    assert (result.findings[2].slip, round(result.findings[2].found)) == (slip, -36_568)


def test_a_claim_may_state_assumptions_that_lower_its_tonnes(claim):
    moscow = {"hydrophilic_ha": 5308, "water_ha": 3618, "water_as": "pond"}
    tonnes = check_claim(
        claim(**moscow, gwp="AR5", reduction_t_co2e_per_yr=35_378), gwp="SAR", water_as="pond"
    )
    assert (tonnes.findings[2].verdict, tonnes.findings[2].gwp) == (YES, "AR5 GWP100")
    increase = check_claim(claim(**moscow, gwp="AR6", horizon=20, reduction_t_co2e_per_yr=62_672))
    assert (increase.verdict, increase.findings[2].slip) == (NO, "sign")


@pytest.mark.parametrize(("tonnes", "verdict"), [(-200, UNSURE), (-400, UNSURE), (-700, NO)])
def test_hectares_without_classes_give_a_range(claim, tonnes, verdict):
    """A hectare of vegetation gives -2.45 t, and one of water -6.51."""
    assert check_claim(claim(rewetted_ha=100, t_co2e_per_yr=tonnes)).verdict == verdict


@pytest.mark.parametrize(
    ("run", "claimed_ha", "verdict", "slip"),
    [
        ({}, 215, YES, None),
        ({}, 120, YES, None),
        ({}, 240, UNSURE, None),
        ({}, 260, NO, None),
        ({"model": "starter"}, 200, UNSURE, "first_look"),
        ({"model": "starter"}, 700, UNSURE, "first_look"),
        ({"model": "starter", "sample": (200, 100, 10)}, 200, YES, None),
        ({}, 300, NO, "wet_before"),
        ({"not_observed_ha": 200}, 300, UNSURE, "wet_before"),
        ({"not_observed_ha": 200}, 400, UNSURE, None),
        ({"not_observed_ha": 550}, 1200, NO, None),
        ({"sample": (150, 100, 10)}, 165, YES, None),
        ({"sample": (150, 100, 10)}, 200, NO, None),
        ({"sample": (150, 100, 90)}, 200, UNSURE, None),
    ],
)
def test_hectares_against_a_net_gain_of_200(claim, make_run, run, claimed_ha, verdict, slip):
    first = check_claim(claim(hydrophilic_ha=claimed_ha, water_ha=100), make_run(**run)).findings[0]
    assert (first.verdict, first.slip) == (verdict, slip)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ({"hydrophilic_ha": 200, "water_ha": 100, "t_co2e_per_yr": -1141}, [YES] * 3),
        ({"hydrophilic_ha": 300, "water_ha": 150, "t_co2e_per_yr": -1712}, [NO] * 3),
        ({"rewetted_ha": 450, "kind": "gross"}, [YES]),
        ({"rewetted_ha": 300, "site": "Total"}, [YES]),
        ({"t_co2e_per_yr": -1141}, [YES]),
        ({"t_co2e_per_yr": -3000}, [NO]),
        ({"rewetted_ha": 10, "year": 2021}, [UNSURE]),
        ({"rewetted_ha": 10, "year": 2015}, [NO]),
        ({"rewetted_ha": 10, "baseline_year": 2010}, [UNSURE]),
        ({"rewetted_ha": 10, "site": "Other"}, [UNSURE]),
    ],
)
def test_whole_claims_against_a_run(claim, make_run, values, expected):
    assert verdicts(check_claim(claim(**values), make_run())) == expected


def test_tonnes_of_land_that_was_wet_before(claim, make_run):
    (finding,) = check_claim(claim(t_co2e_per_yr=-1712), make_run()).findings
    assert (finding.verdict, finding.slip) == (NO, "wet_before")


@pytest.mark.parametrize(("total", "verdict"), [("100,100,-896", UNSURE), ("100,100,-996", NO)])
def test_a_total_row_must_be_the_sum(write, total, verdict):
    path = write(HEADER, "a,100,0,-245", "b,0,100,-651", f"Total,{total}")
    assert check_claim(path).verdict == verdict


@pytest.mark.parametrize(
    ("top", "item", "verdict"),
    [
        ("t_co2e_per_yr = -896", "t_co2e_per_yr", YES),
        ("t_co2e_per_yr = -1896", "t_co2e_per_yr", NO),
        ("rewetted_ha = 900", "total", NO),
    ],
)
def test_what_only_the_total_claims_is_checked_too(write, top, item, verdict):
    sites = ["[[site]]", "name = 'a'", "hydrophilic_ha = 100", "[[site]]", "name = 'b'"]
    last = check_claim(write(top, *sites, "water_ha = 100", name="claim.toml")).findings[-1]
    assert (last.item, last.verdict) == (item, verdict)


def test_a_claim_pasted_with_no_break_spaces_is_read(write):
    lines = ["hydrophilic_ha = 100", "water_ha = 100", "t_co2e_per_yr = -896"]
    pasted = ["\xa0" + line.replace(" ", "\xa0") for line in lines]
    last = check_claim(write(*pasted, name="claim.toml")).findings[-1]
    assert (last.item, last.verdict) == ("t_co2e_per_yr", YES)


@pytest.mark.parametrize(
    ("name", "lines", "message"),
    [
        ("a.toml", ["tonnes = 5"], "'tonnes' is unknown"),
        ("a.toml", ["water_ha = 5,3"], "not valid TOML"),
        ("a.toml", ["year = 2020"], "claims nothing"),
        ("a.toml", ["t_co2e_per_yr = nan"], "not a number"),
        ("a.toml", ["format_version = 2", "water_ha = 1"], "Install a newer"),
        ("a.toml", ["water_ha = 1", "hydrophilic_ha = 1", "rewetted_ha = 9"], "add up to 2.0 ha"),
        ("a.csv", ["site,rewetted_ha,CO2 saved", "a,1,900"], "seems to hold the tonnes"),
        ("a.csv", [HEADER, "a,1,1,-9", "a,1,1,-9"], "duplicate of row 2"),
        ("a.csv", [HEADER, "a,1,,-9"], "row 2, column 'water_ha'"),
    ],
)
def test_bad_claims(write, name, lines, message):
    with pytest.raises(InputError, match=message):
        check_claim(write(*lines, name=name))
