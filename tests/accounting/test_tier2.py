"""A user's factor table. 2.8 t C/ha/yr is the IPCC's factor for drained extraction land."""

from pathlib import Path

import pytest

from peatwatch import account, run_monitor
from peatwatch.accounting.tier2 import read_own_factors
from peatwatch.errors import InputError
from peatwatch.files.tables.columns import named_columns

HEADER = "quantity,value,unit,source"
ROW = "drained_co2,2.8,t C/ha/yr,A"


@pytest.fixture
def read(write):
    return lambda *lines: read_own_factors(write(*lines))


@pytest.mark.parametrize(
    ("value", "unit"),
    [
        (2.8, "Mg C ha-1 yr-1"),
        (2.8, "MG C HA-1 YR-1"),
        (2.8, "tC/ha"),
        (2.8, "t CO₂–C ha⁻¹ a⁻¹"),
        (2.8, "t C-CO2/(ha·yr)"),
        (2.8, "tonnes of C per hectare per year"),
        (2.8, "kt C/kha/yr"),
        (280, "gCm-2yr-1"),
        (280, "g C m^-2 y^-1"),
        (0.28, "kg C/m²/yr"),
        (280, "t C/km2/a"),
        (2.8 * 44 / 12, "t CO2/ha/Jahr"),
        (2.8 * 44 / 12, "т СО2/га в год"),
        (2.8, "т С/га/год"),
        (2.8, "t C/ha/v"),
        (2.8, "t C/ha/rok"),
    ],
)
def test_units_as_journals_and_inventories_write_them(read, value, unit):
    (factor,) = read(HEADER, f"drained_co2,{value},{unit},A").factors
    assert factor.value == pytest.approx(2.8)


@pytest.mark.parametrize(
    "lines",
    [
        ["quantity,Value (g C/m2/yr),source", "drained_co2,280,A"],
        ["Factors in g C m-2 yr-1", "quantity,value,source", "drained_co2,280,A"],
        ["quantity,value,source", "drained_co2,280 g C/m2/yr,A"],
        ["quantity,gas,value,unit,source", "drained_co2,CO2-C,2800,kg/ha/yr,A"],
        ["Faktor;Wert;Einheit;Quelle;Bemerkung", "drained_co2;2,8;t C/ha/a;A;neu"],
        [f"{HEADER},Tier,Year", f"{ROW},2,"],
    ],
)
def test_other_layouts(read, lines):
    assert read(*lines).factors[0].value == pytest.approx(2.8)


def test_a_daily_factor_is_said_to_hold_all_year(read, keys):
    own = read(HEADER, "drained_ch4_land,2,mg CH4 m-2 d-1,A")
    assert (own.factors[0].value, keys(own)) == (pytest.approx(7.3), ["daily_factor"])


def test_a_sign_that_is_in_doubt_is_refused_unless_the_row_confirms_it(read):
    with pytest.raises(InputError, match="sign is in doubt"):
        read(HEADER, "drained_co2,-2.8,t C/ha/yr,A")
    with pytest.raises(InputError, match="changes in stock"):
        read("Net carbon stock change", HEADER, "rewetted_co2,0.2,t C/ha/yr,A")
    own = read(f"{HEADER},note", "drained_co2,-0.7,t C/ha/yr,A,measured net uptake")
    assert own.factors[0].value == -0.7


@pytest.mark.parametrize("row", ["5,%", "5%,fraction", "5%,", "0.05,", "0.05,ratio"])
def test_a_share_of_ditches(read, row):
    assert read(HEADER, f"ditch_fraction,{row},A").factors[0].value == pytest.approx(0.05)


@pytest.mark.parametrize(
    ("heading", "cell"), [("Uncertainty (%)", "49"), ("uncertainty", "±49%"), ("SE", "0.7")]
)
def test_an_error_gives_the_interval(read, heading, cell):
    (factor,) = read(f"{HEADER},{heading}", f"{ROW},{cell}").factors
    assert (factor.low, factor.high) == pytest.approx((2.8 - 1.372, 2.8 + 1.372))


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([f"{HEADER},Soil", f"{ROW},fen"], "'Soil' is not known.*--column \"ignore=Soil\""),
        ([f"{HEADER},Year", f"{ROW},1990"], "'Year' is not known"),
        ([f"{HEADER},", f"{ROW},cropland"], "with no heading"),
        ([f"{HEADER},gas", f"{ROW},N2O"], "not the gas of this factor"),
        ([f"{HEADER},uncertainty", f"{ROW},0.3"], "does not say what it is"),
        ([HEADER, "drained_co2,2.8,mg C ha-1 yr-1,A"], "does not fit"),
        ([HEADER, "drained_co2,2.8,MT C/ha/yr,A"], "does not fit"),
        ([HEADER, "drained_ch4_land,6,kg/ha/yr,A"], "does not fit"),
        (["quantity,value,source", "drained_co2,2.8,A"], "has no unit"),
        (["quantity,Value (g C/m2/yr),unit,source", ROW], "Keep one"),
    ],
)
def test_what_could_change_a_result_is_refused(read, lines, message):
    with pytest.raises(InputError, match=message):
        read(*lines)


def test_the_user_settles_an_unknown_column(read):
    with named_columns(["prior_use=Vorher", "ignore=Year"]):
        own = read(f"{HEADER},Vorher,Year", f"{ROW},Acker,1990")
    assert own.factors[0].case == "cropland"


def test_a_run_takes_no_named_column_for_its_factors(write, tmp_path):
    factors = write(f"{HEADER},Vorher", f"{ROW},Acker")
    with pytest.raises(InputError, match="a run keeps this table"):
        run_monitor(
            Path(__file__).parents[2] / "fixtures" / "overlapping_sites.geojson",
            scenes=tmp_path,
            years=[2023],
            out=tmp_path / "run",
            factors=factors,
            column="prior_use=Vorher",
        )


def test_a_stored_run_keeps_its_factor_table(tmp_path, write, keys):
    (tmp_path / "inputs").mkdir()
    write("{}", name="manifest.json")
    own = read_own_factors(write(f"{HEADER},Year", f"{ROW},1990", name="inputs/factors.csv"))
    assert keys(own) == ["columns_ignored"]


def test_a_factor_for_one_site_changes_that_site_alone(write):
    sites = write("site,hydrophilic_ha,water_ha", "North fields,100,0", "South,100,0")
    rows = ["drained_co2,1.8,t C/ha/yr,A,north  Fields,", f"{ROW},,peat_extraction"]
    factors = write(f"{HEADER},site,case", *rows, name="factors.csv")
    north, south = (
        site["years"][0]["gross"]["t_co2e_per_yr"]
        for site in account(sites, factors=factors).summary["sites"]
    )
    assert north - south == pytest.approx(100 * 44 / 12)
