import csv
from itertools import product

import openpyxl
import pytest

from peatwatch import crt_tables
from peatwatch.errors import InputError

HEADER = "site,year,hydrophilic_ha,water_ha,drained_ha"
DRAINED, REWETTED = "Drained organic soils", "Rewetted organic soils"


def row(rows, code, soil=None):
    """The row of a category code, or of a kind of soil under it."""
    start = next(i for i, r in enumerate(rows) if (r["category"] or "").startswith(f"{code} "))
    return next(r for r in rows[start:] if soil in (None, r["category"]))


def cells(found, *names):
    return [found[name] for name in names]


def test_irelands_tier_1_rows(write):
    """Table 4(II) for 2024: domestic extraction, and other domestic extraction as rewetted."""
    rows = crt_tables(write(HEADER, "a,2024,18608.44962,0,84271.25952")).table_4ii
    drained = row(rows, "4(II).D.1.a.", DRAINED)
    reported = [84.27125952, 0.03972787949, 2.772103082]
    assert cells(drained, "area_kha", "n2o_kt", "ch4_kt") == pytest.approx(reported, rel=1e-9)
    # Ireland multiplies out the parts of the DOC factor, which the IPCC rounds to 0.31.
    assert drained["co2_kt"] == pytest.approx(93.43997256 * 0.31 / 0.3024, rel=1e-9)
    implied = cells(drained, "implied_n2o_n_kg_per_ha", "implied_ch4_kg_per_ha")
    assert implied == pytest.approx([0.3, 32.895])
    rewetted = row(rows, "4(II).D.1.a.", REWETTED)
    assert cells(rewetted, "co2_kt", "n2o_kt") == [pytest.approx(16.37543567, rel=1e-9), "NO"]


def test_irelands_own_factors_give_its_co2(write):
    carbon = 18.25485724 / 44.52653395
    own = write(
        "quantity,value,unit,source",
        "drained_doc,0.3024,t C/ha/yr,Ireland",
        f"rewetted_co2,{carbon},t C/ha/yr,Ireland",
        name="own.csv",
    )
    tables = crt_tables(write(HEADER, "a,2024,44526.53395,0,84271.25952"), factors=own)
    assert row(tables.table_4ii, "4(II).D.1.a.", DRAINED)["co2_kt"] == pytest.approx(93.43997256)
    rewetted = next(r for r in tables.table_4d if (r["subdivision"] or "").startswith("Rewetted"))
    found = cells(rewetted, "organic_soil_kt_c", "net_co2_kt")
    assert found == pytest.approx([-18.25485724, 66.93447654])


def test_signs_units_and_the_total_at_ar5(write):
    tables = crt_tables(write(HEADER, "a,2020,0,0,1000"))
    names = ("area_kha", "organic_soil_t_c_per_ha", "organic_soil_kt_c", "net_co2_kt")
    expected = [1, -2.8, -2.8, 2.8 * 44 / 12]
    assert cells(row(tables.table_4d, "4.D.1.a."), *names) == pytest.approx(expected)
    total = 3.11 * 44 / 12 + 0.032895 * 28 + 0.0003 * 44 / 28 * 265
    assert tables.years[0]["total_kt_co2e"] == pytest.approx(total)


@pytest.mark.parametrize(("co2_in", "doc_in"), list(product(["4.D", "4II"], repeat=2)))
def test_no_tonne_is_in_two_tables(write, co2_in, doc_in):
    tables = crt_tables(write(HEADER, "a,2020,2000,500,1000"), co2_in=co2_in, doc_in=doc_in)
    soil, doc = (2.8 + 2 * 0.5 + 0.5 * 1.02) * 44 / 12, (0.31 + 2 * 0.24) * 44 / 12
    found = {"4.D": tables.table_4d[0]["net_co2_kt"], "4II": tables.table_4ii[0]["co2_kt"]}
    for table, value in found.items():
        expected = soil * (co2_in == table) + doc * (doc_in == table)
        assert value == (pytest.approx(expected) if expected else "IE")
    assert tables.years[0]["co2_kt"] == pytest.approx(soil + doc)


@pytest.mark.parametrize(
    ("areas", "options", "code"),
    [
        ("0,1000", {"rewetting_year": 2001}, "D.2.b."),
        ("0,1000", {"rewetting_year": 2000}, "D.1.b."),
        ("0,1000", {"water_row": "other-wetlands"}, "D.1.c."),
        ("0,1000", {"water_as": "rewetted_soil"}, "D.1.a."),
        ("0,1000", {"prior_use": "cropland"}, "D.2.b.ii."),
        ("1000,0", {"rewetting_year": 1990}, "D.1.a."),
        ("1000,0", {"prior_use": "grassland"}, "D.2.c.iii."),
        ("1000,0", {"prior_use": "grassland", "rewetting_year": 1990}, "D.1.c."),
    ],
)
def test_where_land_goes(write, areas, options, code):
    tables = crt_tables(write(HEADER, f"a,2020,{areas},0"), **options)
    assert row(tables.table_4d, f"4.{code}")["area_kha"] == tables.table_4d[0]["area_kha"] == 1
    assert row(tables.table_4ii, f"4(II).{code[:6]}")["area_kha"] == 1


def test_drained_grassland_belongs_partly_elsewhere(write, keys):
    tables = crt_tables(write(HEADER, "a,2020,0,0,1000"), prior_use="grassland")
    found = cells(row(tables.table_4ii, "4(II).C."), "co2_kt", "n2o_kt", "ch4_kt")
    assert found == [pytest.approx(0.31 * 44 / 12), "IE", pytest.approx(0.07345)]
    assert [r["kt"] for r in tables.elsewhere] == pytest.approx([6.1 * 44 / 12, 0.0082 * 44 / 28])
    assert keys(tables) == ["crt_elsewhere"]


def test_an_unknown_drained_area_is_not_zero(write, keys):
    path = write("site,year,hydrophilic_ha,water_ha", "a,2020,1,0")
    unknown, none = crt_tables(path), crt_tables(path, drained_ha=0)
    assert row(unknown.table_4ii, "4(II).D.1.a.", DRAINED)["ch4_kt"] == "NE"
    assert row(none.table_4ii, "4(II).D.1.a.", DRAINED)["ch4_kt"] == "NO"
    assert (keys(unknown), keys(none)) == (["crt_no_drained"], [])


def test_rewetted_land_leaves_the_drained_row(make_run, keys):
    run = make_run(gwp="AR4")
    gross = crt_tables(run, areas="gross", drained_before_ha=1000)
    assert [year["drained_ha"] for year in gross.years] == [850, 550]
    assert (gross.choices["gwp"], "crt_wet_before" in keys(gross)) == ("AR5", True)
    (net,) = crt_tables(run, drained_before_ha=850).years
    assert cells(net, "year", "hydrophilic_ha", "water_ha", "drained_ha") == [2020, 200, 100, 550]


def test_a_sample_of_the_change_adjusts_only_the_net_tables(make_run, keys):
    run = make_run(sample=(150, 80, 10))
    net, gross = crt_tables(run), crt_tables(run, areas="gross")
    assert cells(net.years[-1], "basis", "hydrophilic_ha") == ["adjusted", 150]
    assert cells(gross.years[-1], "basis", "hydrophilic_ha") == ["mapped", 300]
    assert "crt_sample_unused" in set(keys(gross)) - set(keys(net))


def test_the_files_of_several_years(make_run, tmp_path):
    drained_ha = {2015: 850, 2020: 550}
    tables = crt_tables(make_run("starter"), areas="gross", draft=True, drained_ha=drained_ha)
    assert len(tables.write(tmp_path / "a.xlsx")) == 3
    files = tables.write(tmp_path / "a.xlsx", each_year=True)
    names = ["a.xlsx", "a_2015.xlsx", "a_2020.xlsx", "a_Table4.D.csv", "a_Table4(II).csv"]
    assert [file.name for file in files] == names
    book = openpyxl.load_workbook(files[2])
    assert book.sheetnames[:5] == ["Table4.D", "Table4(II)", "Totals", "Methods", "Factors"]
    total = next(r for r in book["Table4.D"].rows if r[1].value == "4.D. Total wetlands")
    by_letter = {cell.column_letter: cell.value for cell in total}
    carbon_kt = 0.55 * 2.8 + 0.3 * 0.5 + 0.15 * 1.02
    assert cells(by_letter, *"ADRS") == pytest.approx([2020, 1, -carbon_kt, carbon_kt * 44 / 12])
    assert "first look" in book["Table4(II)"]["A4"].value
    assert all(any("DRAFT" in str(cell.value) for cell in sheet["A"][:3]) for sheet in book)
    assert dict(book["Methods"].values)["co2_in"] == "4.D"
    with files[4].open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    drained = [r["area_kha"] for r in rows if r["subdivision"].startswith("Drained")]
    assert (drained, "first look" in rows[0]["note"]) == (["0.85", "0.55"], True)


def test_a_first_look_is_reported_only_where_a_sample_adjusts_it(make_run):
    run = make_run("starter", sample=(150, 80, 10), years=(2018, 2020))
    with pytest.raises(InputError, match=r"first look in 2018, .* --draft"):
        crt_tables(run, year=2018, draft=False)
    assert crt_tables(run, year=2018).draft
    assert not crt_tables(run, year=2020).draft


@pytest.mark.parametrize("model", ["starter", "local"])
def test_a_series_never_mixes_mapped_and_adjusted_areas(make_run, keys, model):
    """The map has 200 ha in both years, and the sample makes that 150 in 2020."""
    run = make_run(model, sample=(150, 80, 10), years=(2018, 2020))
    for options, expected in (
        ({}, {2020: 150}),
        ({"year": "2018,2020"}, {2018: None, 2020: 150}),
        ({"fill_years": True}, {2016: 30, 2017: 60, 2018: 90, 2019: 120, 2020: 150}),
    ):
        tables = crt_tables(run, draft=False, **options)
        assert {y["year"]: y["hydrophilic_ha"] for y in tables.years} == pytest.approx(expected)
        assert "unassessed" in keys(tables)


def test_one_drained_area_is_the_last_years_and_no_land_counts_twice(write):
    path = write(
        "site,year,hydrophilic_ha,water_ha", "a,2021,0,0", "a,2022,300,0", "a,2023,700,100"
    )
    assert [year["drained_ha"] for year in crt_tables(path, drained_ha=200).years] == [
        1000,
        700,
        200,
    ]


def test_only_land_of_unknown_age_is_named(write, make_run, keys):
    rows = ["a,2020,10,5,", "a,2021,10,50,", "b,2020,0,7,2019", "b,2021,0,7,2019"]
    tables = crt_tables(
        write("site,year,hydrophilic_ha,water_ha,rewetting_year", *rows), prior_use="forest"
    )
    (doubt,) = (n.params for n in tables.notices if n.key == "accounting.crt_no_age")
    assert doubt == {"area_ha": 15, "water_ha": 5}
    assert "crt_no_age" not in keys(crt_tables(make_run()))


def test_a_row_that_the_land_has_left_is_not_occurring(write):
    path = write("site,area_ha,rewetting_year", "a,100,2001")
    tables = crt_tables(path, year="2020-2021", prior_use="grassland")
    for code, expected in (("4.D.2.c.iii.", [0.1, "NO"]), ("4.D.1.c.", ["NO", 0.1])):
        rows = [r for r in tables.table_4d if (r["category"] or "").startswith(code)]
        assert [r["area_kha"] for r in rows] == expected


def test_a_years_workbook_never_replaces_the_input(write, tmp_path):
    source = write(HEADER, "a,2020,1,1,1", "a,2021,1,1,1", name="a_2021.xlsx")
    with pytest.raises(InputError, match="would replace the input"):
        crt_tables(source).write(tmp_path / "a.xlsx", each_year=True)
    assert list(tmp_path.iterdir()) == [source]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gwp": "AR4"}, "require AR5 GWP100, not AR4"),
        ({"drained_before_ha": 10}, "less than the 30.0 ha"),
        ({"drained_before_ha": 99, "drained_ha": 5}, "given twice"),
        ({"drained_ha": {2019: 5}}, "no year 2019"),
        ({"drained_ha": 5}, "sites differ"),
        ({"areas": "net"}, "needs an input with a baseline"),
        ({"co2_in": "4.A"}, "Write one of: 4.D, 4"),
    ],
)
def test_bad_requests(write, options, message):
    path = write("site,year,hydrophilic_ha,water_ha,nutrient", "a,2020,10,0,poor", "b,2020,20,0,")
    with pytest.raises(InputError, match=message):
        crt_tables(path, **options)


def test_water_as_rewetted_soil_shares_the_row_of_vegetation(write):
    header = "site,year,hydrophilic_ha,water_ha,water_as"
    tables = crt_tables(write(header, "a,2020,0,30,rewetted_soil", "b,2020,70,0,paper"))
    (soil,) = (row for row in tables.table_4ii if str(row["subdivision"]).startswith("Rewetted"))
    assert soil["area_kha"] == pytest.approx(0.1)
