import hashlib

import openpyxl
import pytest

from peatwatch import crt_tables
from peatwatch.errors import InputError

HEADER = "site,year,hydrophilic_ha,water_ha,drained_ha,rewetting_year"
# t CO2-eq/ha/yr at AR5, by hand from the IPCC's factors for rich temperate soil.
REEDS = 0.74 * 44 / 12 + 0.288 * 28
YOUNG_WATER, OLD_WATER = 1.02 * 44 / 12 + 0.0847 * 28, 0.054 * 28
GRASSLAND = (6.1 + 0.31) * 44 / 12 + 0.07345 * 28 + 0.0082 * 44 / 28 * 265


def ages(tables, year):
    return [
        (r["wet_since"], r["area_ha"]) for r in tables.sites if r["year"] == year and r["wet_since"]
    ]


def subdivisions(rows):
    return {row["subdivision"]: row for row in rows if row["subdivision"]}


def test_a_growing_stratum_gives_what_its_cohorts_give_apart(write, keys):
    growing = ["a,2000,10,1,9989,2000", "a,2020,100,10,9890,2000", "a,2021,5000,1000,4000,2000"]
    apart = ["a,2021,10,1,4000,2000", "b,2021,90,9,0,2020", "c,2021,4900,990,0,2021"]
    one, three = (
        crt_tables(write(HEADER, *rows), year=2021, prior_use="grassland")
        for rows in (growing, apart)
    )
    by_hand = 5000 * REEDS + 999 * YOUNG_WATER + OLD_WATER + 4000 * GRASSLAND
    assert one.years[0]["total_with_elsewhere_kt_co2e"] == pytest.approx(by_hand / 1000)
    for mine, theirs in zip(
        one.table_4d + one.table_4ii, three.table_4d + three.table_4ii, strict=True
    ):
        assert mine == pytest.approx(theirs)
    assert keys(one) == ["crt_elsewhere", "crt_old_water"]


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        (["1990,0,0,9,2001", "2024,0,9,0,2001"], [(2001, 9)]),
        (["2000,0,5,4,", "2024,0,9,0,"], [(2000, 5), (2024, 4)]),
        (["2000,0,5,4,", "2010,0,9,0,", "2024,0,6,3,"], [(2000, 5), (2010, 1)]),
        (["2000,0,5,4,", "2010,0,0,9,", "2024,0,5,4,"], [(2024, 5)]),
        (["2000,0,5,4,", "2024,7,0,2,"], [(2000, 5), (2024, 2)]),
    ],
    ids=["works between", "no works", "a loss", "drained again", "water grows over"],
)
def test_the_age_of_land(write, rows, expected):
    assert ages(crt_tables(write(HEADER, *(f"a,{row}" for row in rows))), 2024) == expected


def test_cloud_makes_no_land_young(write):
    seen = {2000: (9, 0), 2010: (2, 7), 2024: (9, 0)}
    rows = [
        f"a,{year},{name},{ha}"
        for year, (water, unseen) in seen.items()
        for name, ha in {"hydrophilic": 0, "water": water, "not_observed": unseen}.items()
    ]
    assert ages(crt_tables(write("site,year,class,area_ha", *rows)), 2024) == [(2000, 9)]


def test_the_total_with_elsewhere_shows_the_true_trend(write):
    path = write(HEADER, "a,1990,0,0,1000,2001", "a,2024,900,0,100,2001")
    first, last = crt_tables(path, prior_use="grassland").years
    assert first["total_kt_co2e"] < last["total_kt_co2e"]
    whole = [year["total_with_elsewhere_kt_co2e"] for year in (first, last)]
    assert whole == pytest.approx([GRASSLAND, 0.9 * REEDS + 0.1 * GRASSLAND])


def test_land_that_comes_from_nothing_is_named(write, keys):
    rows = ["a,2022,0,0,1000,2023", "a,2023,800,0,900,2023", "b,2022,0,0,5,", "b,2023,1,0,4,"]
    warning = str(crt_tables(write(HEADER, *rows)).notices[0])
    assert "a is 1,000.0 ha in 2022 and 1,700.0 ha in 2023" in warning
    assert warning.endswith("holds for: a.")
    path = write("site,year,hydrophilic_ha,water_ha", "a,2022,0,0", "a,2023,800,0")
    assert keys(crt_tables(path, drained_ha={2022: 1000, 2023: 900})) == ["crt_not_conserved"]
    assert keys(crt_tables(path, drained_ha={2022: 1000, 2023: 200})) == []


def test_rewetted_land_that_is_left_in_the_drained_area_is_refused(write):
    twice = "a has 1,000.0 ha of drained land in both 2021 and 2023, .* grows by 8.0 ha"
    rows = ["a,2020,0,0,1002,", "a,2021,2,0,1000,", "a,2022,6,0,1000,", "a,2023,10,0,1000,"]
    with pytest.raises(InputError, match=twice):
        crt_tables(write(HEADER, *rows))
    path = write("site,year,hydrophilic_ha,water_ha", "a,2021,2,0", "a,2023,10,0")
    with pytest.raises(InputError, match=twice):
        crt_tables(path, drained_ha={2021: 1000, 2023: 1000})
    mended = crt_tables(path, drained_before_ha=1002).to_dict()["years"]
    assert [year["drained_ha"] for year in mended] == pytest.approx([1000, 992])


def test_a_site_with_no_drained_land_may_grow(write):
    tables = crt_tables(write(HEADER, "a,2022,10,0,0,2022", "a,2023,30,0,0,2022"))
    assert [year["hydrophilic_ha"] for year in tables.to_dict()["years"]] == [10, 30]


def test_each_set_of_factors_has_its_own_row(write):
    header = "site,year,hydrophilic_ha,water_ha,drained_ha,drainage,water_as"
    path = write(header, "a,2023,1,1,1000,deep,paper", "b,2023,1,1,1000,shallow,reservoir")
    rows = subdivisions(crt_tables(path, prior_use="grassland").table_4ii)
    water, soil = (
        "Open water on former grassland, cool temperate",
        "grassland, temperate, nutrient rich",
    )
    assert {name: row["implied_ch4_kg_per_ha"] for name, row in rows.items()} == pytest.approx(
        {
            f"Drained {soil}, deep drainage": 0.95 * 16 + 0.05 * 1165,
            f"Drained {soil}, shallow drainage": 0.95 * 39 + 0.05 * 527,
            f"Rewetted {soil}": 288,
            f"{water}, as paper": 84.7,
            f"{water}, as reservoir": 84.7 * 1.09,
        }
    )


def test_every_amount_has_an_interval(write):
    header = "site,year,hydrophilic_ha,water_ha,hydrophilic_error_ha,water_error_ha"
    exact = write("quantity,value,unit,source", "rewetted_co2,1.2,t CO2/ha/yr,x", name="own.csv")
    tables = crt_tables(write(header, "a,2023,100,0,30,0"), drained_before_ha=1100, factors=exact)
    found = {
        (r["table"], (r["subdivision"] or "")[:7], r["quantity"]): [r["low_95"], r["high_95"]]
        for r in tables.uncertainty
    }
    assert found["4.D", "Rewette", "net_co2_kt"] == pytest.approx(
        [0.070 * 1.2, 0.130 * 1.2], rel=0.01
    )
    assert found["4.D", "Drained", "area_kha"] == pytest.approx([0.97, 1.03])
    # Both are extraction land, so in its total their errors cancel.
    assert not [
        r for r in tables.uncertainty if "Total" in r["category"] and r["quantity"] == "area_kha"
    ]
    # The IPCC's 2.8 t C has the interval 1.1 to 4.2, so 1.55 either way.
    expected = [(2.8 + sign * 1.55) * 44 / 12 for sign in (-1, 1)]
    assert found["4.D", "Drained", "net_co2_kt"] == pytest.approx(expected, rel=0.02)
    amounts = [r[name] for r in tables.table_4ii for name in ("co2_kt", "n2o_kt", "ch4_kt")]
    rows = [r for r in tables.uncertainty if r["table"] == "4(II)" and r["quantity"] != "area_kha"]
    assert [r["value"] for r in rows] == [kt for kt in amounts if not isinstance(kt, str)]


def test_the_workbook_names_its_input_its_sites_and_the_reason_for_each_key(write, tmp_path):
    source = write(HEADER, "=a,2023,1,2,3,1990", "b,2023,4,0,0,2020")
    crt_tables(source).write(tmp_path / "a.xlsx")
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    stated = dict(book["Methods"].values)["Input: hectares"]
    assert stated.startswith("table.csv, of 20")
    assert stated.endswith(hashlib.sha256(source.read_bytes()).hexdigest())
    sites = [row[3:6] for row in book["Sites"].values if str(row[2]).startswith("Rewetted")]
    assert sites == [("=a", 1990, 1), ("b", 2020, 4)]
    water = [
        row[4:] for row in book["Table9"].values if row[0] == "4(II)" and "water" in (row[2] or "")
    ]
    assert [(columns, key) for columns, key, _ in water] == [("E, H", "NA"), ("F, I", "NA")]
    assert "more than 20 years ago" in water[0][2] and "N2O" in water[1][2]
    assert not [
        cell for sheet in book for row in sheet.values for cell in row if "reduction" in str(cell)
    ]


def test_the_recalculation_against_last_years_workbook(write, tmp_path):
    old = ["a,2021,100,0,900,2020", "a,2022,100,0,900,2020"]
    previous = crt_tables(write(HEADER, *old)).write(tmp_path / "old.xlsx")[0]
    new = write(HEADER, old[0], "a,2022,200,0,800,2020", "a,2023,300,0,700,2020")
    tables = crt_tables(new, previous=previous)
    changed = tables.recalculation
    assert (changed["years"], changed["changes"]) == ([2021, 2022], [])
    extraction = 3.11 * 44 / 12 + 0.032895 * 28 + 0.0003 * 44 / 28 * 265
    totals = [r["difference"] for r in changed["rows"] if r["quantity"] == "total_kt_co2e"]
    assert totals == pytest.approx([0, 0.1 * (REEDS - extraction)])
    assert {(r["year"], r["cause"]) for r in changed["rows"] if r["subdivision"]} == {
        (2022, "area")
    }
    with pytest.raises(InputError, match="would replace the input"):
        tables.write(previous)
    assert "Recalculation" in openpyxl.load_workbook(tables.write(tmp_path / "new.xlsx")[0])

    own = write("quantity,value,unit,source", "drained_co2,2,t C/ha/yr,x", name="own.csv")
    changed = crt_tables(write(HEADER, *old), factors=own, previous=previous).recalculation
    assert {r["cause"] for r in changed["rows"] if r["subdivision"]} == {"implied factor"}
    assert "The factor drained_co2 (any) was not used, and is 2." in changed["changes"]
    for year, wrong, message in [(2023, previous, "shares no year"), (None, own, "has no sheet")]:
        with pytest.raises(InputError, match=message):
            crt_tables(write(HEADER, "a,2023,1,1,1,"), year=year, previous=wrong)
