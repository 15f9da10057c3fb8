import csv
from itertools import product

import pytest

from peatwatch import account, list_factors
from peatwatch.accounting.factors import default_factors, find_default
from peatwatch.errors import InputError
from peatwatch.models.factors import write_factors

QUANTITY_OF_TABLE = {
    "2.1": "drained_co2", "2.2": "drained_doc", "2.3": "drained_ch4_land",
    "2.4": "drained_ch4_ditch", "2.5": "drained_n2o", "2.6": "fire_fuel",
    "3.1": "rewetted_co2", "3.2": "rewetted_doc", "3.3": "rewetted_ch4",
    "p.3.19": "rewetted_n2o",
}  # fmt: skip
USES = {
    "forest_incl_shrubland": "shrubland",
    "forest_or_drained_wetland": "forest",
    "plantation_long_or_unknown_rotation": "plantation",
    "plantation_forest": "plantation",
    "plantation_oil_palm": "oil_palm",
    "plantation_sago": "sago",
    "prescribed_fire": "prescribed",
}
# Parts of the DOC factor, a gas without a GWP, and a GWP of methane of no stated origin.
NOT_USED = (
    "DOC_flux_natural",
    "DOC_increase_by_drainage",
    "Frac_DOC_to_CO2",
    "CO",
    "CH4_unspecified",
)
HEADER = "quantity,case,value,low,high,unit,source"


def cases_of(row):
    """The quantity of a row of the reference table, and each case that it covers."""
    source, table, *rest = row["table"].split()
    if source == "GWP":
        gas, _, origin = row["gas"].lower().partition("_")
        return f"gwp_{gas}", [(table + "_feedback" * (len(rest) > 1), rest[0], origin)]
    quantity = "ditch_fraction" if row["gas"] == "Frac_ditch" else QUANTITY_OF_TABLE.get(table)
    use = USES.get(row["land_use"], row["land_use"])
    nutrients = ["rich", "poor"] if row["nutrient"] == "any" else [row["nutrient"]]
    cases = product([use], row["climate"].split("+"), nutrients, [row["drainage"]])
    return quantity or f"fire_{row['gas'].lower()}", cases


def test_the_supplement_and_the_gwps_agree_with_the_reference_table(shared):
    with (shared / "ipcc" / "factors.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["table"].startswith(("WS", "GWP"))]
    seen = set()
    for row in (row for row in rows if row["gas"] not in NOT_USED):
        quantity, cases = cases_of(row)
        numbers = [float(row[name]) if row[name] else None for name in ("value", "low", "high")]
        for case in cases:
            factor = find_default(quantity, *case)
            assert [factor.value, factor.low, factor.high] == numbers, row
            assert (factor.check, factor.interval_check) == (
                row["check_value"],
                row["check_interval"],
            )
            seen.add(factor)
    assert seen == {f for f in default_factors() if "2014" in f.source or "gwp" in f.quantity}


def test_every_factor_says_what_it_is():
    for factor in list_factors():
        assert factor.unit and factor.source and factor.check
        assert factor.low is None or (factor.low <= factor.value <= factor.high)
    assert {"wetland_ch4", "microseepage_ch4", "pond_ch4"} <= {f.quantity for f in list_factors()}
    with pytest.raises(InputError, match="No factor mentions 'lunar'"):
        list_factors("lunar")


@pytest.mark.parametrize(
    ("assumptions", "kg_ch4"),
    [
        ({"prior_use": "forest"}, 0.975 * 2.5 + 0.025 * 217),
        ({"prior_use": "grassland", "drainage": "shallow"}, 0.95 * 39 + 0.05 * 527),
        ({"prior_use": "cropland", "climate": "boreal"}, 0.05 * 1165),
        ({"prior_use": "acacia", "climate": "tropical"}, 0.98 * 2.7 + 0.02 * 2259),
        ({"ditch_fraction": "10%"}, 0.9 * 6.1 + 0.1 * 542),
    ],
)
def test_each_use_has_its_own_ditches(assumptions, kg_ch4):
    rows = account(hydrophilic_ha=1000, **assumptions).summary["pathways"]
    methane = [row["area_ha"] * row["factor_before"] for row in rows if row["gas"] == "CH4"]
    assert sum(methane) / 1000 == pytest.approx(kg_ch4)


def test_a_result_on_an_unverified_factor_says_so(keys):
    result = account(hydrophilic_ha=1, prior_use="shrubland", climate="boreal")
    assert keys(result) == ["unverified_value", "unverified_interval"]
    assert "drained_co2 (shrubland boreal poor)" in str(result.notices[0])


def test_a_missing_default_is_named_and_can_be_supplied(write):
    with pytest.raises(
        InputError, match=r"Supply drained_ch4_land \(kg CH4/ha/yr\) with --factors"
    ):
        account(hydrophilic_ha=1, climate="tropical")
    own = write(HEADER, "drained_ch4_land,tropical,10,,,kg CH4/ha/yr,A study")
    figure = account(hydrophilic_ha=1, climate="tropical", factors=own).summary["headline"]
    methane = (0.98 * 10 + 0.02 * 2259) * 0.025
    expected = (2.0 + 0.82) * 44 / 12 + methane + 3.6 * 44 / 28 * 0.298
    assert figure["before_t_co2e_per_yr"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("value", "unit"),
    [
        (90, "kg CH4-C/ha/yr"),
        (120, "kg CH4 ha-1 yr-1"),
        (12, "g CH₄ m⁻² a⁻¹"),
        (0.12, "t CH4 per ha per year"),
        (120, "кг CH4/га/год"),
    ],
)
def test_own_factors_are_converted(write, value, unit):
    own = write(HEADER, f"rewetted_ch4,,{value},,,{unit},A study")
    summary = account(hydrophilic_ha=1, factors=own).summary
    assert summary["headline"]["after_t_co2e_per_yr"] == pytest.approx(0.74 * 44 / 12 + 3)
    (used,) = (f for f in summary["factors"] if f["quantity"] == "rewetted_ch4")
    assert (used["source"], used["check"]) == ("A study", "user-supplied")


def test_the_narrowest_own_factor_wins_and_an_unused_one_is_named(write, keys):
    cases = {"any": 1, "temperate rich": 2, "boreal": 0}
    own = write(HEADER, *(f"rewetted_co2,{c},{v},0,4,t C/ha/yr,A" for c, v in cases.items()))
    result = account(hydrophilic_ha=1, factors=own)
    assert result.summary["pathways"][0]["factor_after"] == pytest.approx(2)
    assert keys(result) == ["own_factors_unused"]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["drained_co2,,3,,,t C/ha/yr,"], "row 2, column 'source': a source is required"),
        (["drained_co2,,3,,,kg CH4/ha/yr,A"], "does not fit drained_co2"),
        (["rewetted_ch4,,3,,,t CO2-eq/ha/yr,A"], "not CO2-eq"),
        (["drained_co2,,3,4,5,t C/ha/yr,A"], "column 'low'"),
        (["drained_co2,,3,1,,t C/ha/yr,A"], "column 'high'"),
        (["drained_co2,lunar,3,,,t C/ha/yr,A"], "'lunar' is not known"),
        (["ditch_fraction,,5,,,fraction,A"], "too large"),
        (["drained_co2,,3,,,t C/ha/yr,A"] * 2, "also in row 2"),
        ([f"drained_co2,{c},3,,,t C/ha/yr,A" for c in ("rich", "temperate")], "both fit"),
        (['drained_doc,temperate,0.5,,,t CO2-C/ha/yr,"IPCC 2014, Table 2.2"'], "your own source"),
    ],
)
def test_bad_own_factors(write, rows, message):
    with pytest.raises(InputError, match=message):
        account(hydrophilic_ha=1, factors=write(HEADER, *rows))


def test_a_factor_far_from_the_defaults_of_its_land_use_is_doubted(write, keys):
    own = write(HEADER, "drained_n2o,forest,63.6,60,70,kg N2O-N/ha/yr,A")
    assert keys(account(hydrophilic_ha=1, prior_use="forest", factors=own)) == [
        "implausible_factor"
    ]


@pytest.mark.parametrize("name", ["list.csv", "list.xlsx"])
def test_the_listing_reads_back_as_the_defaults(tmp_path, name):
    write_factors(tmp_path / name, list_factors())
    result = account(hydrophilic_ha=5308, water_ha=3618, factors=tmp_path / name)
    assert (round(result.total_t_co2e_per_yr), result.notices) == (-36_568, ())
