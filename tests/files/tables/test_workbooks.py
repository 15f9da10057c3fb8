import datetime as dt
import re
import zipfile
from pathlib import Path

import pytest
from openpyxl.styles import Alignment
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH
from openpyxl.xml.constants import SHEET_MAIN_NS

from peatwatch.errors import InputError
from peatwatch.files.tables.columns import Column
from peatwatch.files.tables.grid import LIMITS, TableLimits
from peatwatch.files.tables.reader import read_table
from tests.support.workbooks import Shown, rewrite, write_ods, write_xlsx

XLS = Path(__file__).parents[3] / "fixtures" / "merged_kha.xls"
COLUMNS = ["site", "area_ha", *(Column(name, required=False) for name in ("year", "prior_use"))]
HEADER = ["site", "area_ha"]
ROWS = [HEADER, ["a", 1250.5], ["b", 12]]


@pytest.fixture(params=["xlsx", "ods"])
def book(request, tmp_path):
    """Writes a workbook in each format, of one sheet's rows or of sheets by name, and reads it."""
    write = {"xlsx": write_xlsx, "ods": write_ods}[request.param]

    def read(rows, limits=LIMITS, **options):
        named = rows if isinstance(rows, dict) else {"Data": rows}
        return read_table(
            write(tmp_path / f"a.{request.param}", named, **options), COLUMNS, limits=limits
        )

    return read


@pytest.fixture
def xlsx(tmp_path):
    return lambda rows, **options: write_xlsx(tmp_path / "a.xlsx", {"Data": rows}, **options)


def areas(table):
    return [row.number("area_ha") for row in table]


def keys(table):
    return [notice.key.partition(".")[2] for notice in table.notices]


def test_merged_words_hold_for_all_their_rows(book):
    rows = [[*HEADER, "year", "prior_use"], ["a", 5, 2022, "forest"], [None, None, 2023]]
    table = book(rows, merged=["A2:A3", "B2:B3", "D2:D3"])
    assert [(row.name, row.text("prior_use")) for row in table] == [("a", "forest")] * 2
    assert (areas(table), keys(table)) == ([5, 5], [])


def test_an_area_merged_over_two_sites_is_refused(book):
    with pytest.raises(InputError, match=r"row 3, column 'area_ha'.*would count twice"):
        book([HEADER, ["a", 5], ["b"]], merged=["B2:B3"])


def test_a_merged_heading_and_a_merged_title(book):
    rows = [["Wet land"], ["Site", "Area, km²"], [None, 2022, 2023], ["a", 1, 2]]
    table = book(rows, merged=["A1:C1", "A2:A3", "B2:C2"])
    assert [(row.integer("year"), row.number("area_ha")) for row in table] == [
        (2022, 100),
        (2023, 200),
    ]


def test_a_unit_in_the_number_format(book):
    assert areas(book([["site", "Area"], ["a", Shown(1.5, "kha")], ["b", Shown(3, "km²")]])) == [
        1500,
        300,
    ]
    with pytest.raises(InputError, match="its number format says kha"):
        areas(book([HEADER, ["a", Shown(1.5, "kha")]]))


@pytest.mark.parametrize(
    ("heading", "code"),
    [("Area", '0.0," kha"'), ("Area (kha)", "0.0,"), ("area_ha", "0.0,"), ("Area", r"0\ \h\a")],
)
def test_hectares_that_are_shown_in_thousands(xlsx, heading, code):
    def change(book):
        book["Data"]["B2"].number_format = code

    path = xlsx([["site", heading], ["a", 1500]], change=change)
    assert areas(read_table(path, COLUMNS)) == [1500]


def test_a_cell_in_percent(xlsx):
    def change(book):
        for cell in book["Data"][2]:
            cell.number_format = "0%"

    path = xlsx([["ch4_percent", "Share (%)"], [0.95, 0.05]], change=change)
    (row,) = read_table(path, ["ch4_percent", "share"])
    assert (row.number("ch4_percent"), row.number("share", maximum=1)) == (95, 0.05)


def test_hidden_rows_count_and_are_named(book):
    table = book(ROWS, hidden=[3])
    assert areas(table) == [1250.5, 12]
    assert "hidden or filtered rows were counted (row 3)" in str(*table.notices)


def test_hidden_columns_and_sheets_are_named(tmp_path):
    def change(book):
        book["Old"].sheet_state = "hidden"
        book["Data"].column_dimensions["B"].hidden = True

    path = write_xlsx(tmp_path / "a.xlsx", {"Data": ROWS, "Old": ROWS}, change=change)
    assert keys(read_table(path, COLUMNS)) == ["other_sheets", "hidden_columns"]


def test_a_smaller_row_that_is_set_in_may_be_a_part(tmp_path):
    def change(book):
        book["Data"]["A3"].alignment = Alignment(indent=1)

    with pytest.raises(InputError, match="row 3: “b” looks like a part"):
        read_table(write_xlsx(tmp_path / "a.xlsx", {"Data": ROWS}, change=change), COLUMNS)


@pytest.mark.parametrize(
    ("rows", "cell"),
    [
        ([[*HEADER, "prior_use"], ["a", 1, '="forest"']], "C2"),
        ([*ROWS, ["=A2", "=B2"]], "A4"),
        ([[*HEADER, "=D1"], ["a", 1, "forest"]], "C1"),
    ],
)
def test_a_formula_with_no_saved_value_is_refused(book, rows, cell):
    with pytest.raises(InputError, match=f"the formula in cell {cell} was never calculated"):
        book(rows)


def saved(path, value, kind=""):
    cell = f'<c r="C2"{kind}><f>X</f><v>{value}</v></c>'
    return rewrite(path, lambda xml: re.sub('<c r="C2".*?</c>', cell, xml))


@pytest.mark.parametrize(
    ("value", "kind", "expected"),
    [("forest", ' t="str"', "forest"), ("", ' t="str"', ""), ("#REF!", ' t="e"', "#REF!")],
)
def test_a_formula_gives_what_was_saved(xlsx, value, kind, expected):
    path = saved(xlsx([[*HEADER, "prior_use"], ["a", 1, "x"]]), value, kind)
    assert read_table(path, COLUMNS).rows[0].shown("prior_use") == expected


def test_the_zero_of_a_program_that_cannot_calculate_is_no_value(xlsx):
    path = saved(xlsx([["site", "year", "area_ha"], ["a", 2020, 1]]), 0)
    with pytest.raises(InputError, match="cell C2 was never calculated"):
        read_table(path, COLUMNS)
    rewrite(path, lambda xml: xml.replace('fullCalcOnLoad="1"', ""), "xl/workbook.xml")
    assert areas(read_table(path, COLUMNS)) == [0]


def test_a_sheet_for_each_year_may_have_its_own_order_and_unit(book):
    later = [["Area (km2)", "Site"], [2, "a"]]
    table = book({"Read me": [["Hello"]], "2023": later, "Year 2022": ROWS, "2022 copy": ROWS})
    found = [(row.name, row.integer("year"), row.number("area_ha")) for row in table]
    assert found == [("a", 2022, 1250.5), ("b", 2022, 12), ("a", 2023, 200)]
    assert "were not: 2022 copy" in str(*table.notices)
    assert "sheet '2023', row 2, column 'Area (km2)'" in str(table.rows[2].error("area_ha", "x"))


def test_a_table_that_goes_on_in_another_sheet_is_refused(book):
    north, south = ([HEADER, [a, 1], [b, 2], ["Total", 3]] for a, b in ("ab", "cd"))
    with pytest.raises(InputError, match="'South' has other sites"):
        book({"North": north, "South": south})


def test_sheets_named_for_their_submissions_are_not_joined(book):
    rows = [[*HEADER, "year"], ["a", 1, 2020]]
    table = book({"Submission 2024": rows, "Submission 2023": rows})
    assert (areas(table), keys(table)) == ([1], ["other_sheets"])


def test_a_stray_cell_in_the_far_corner(xlsx):
    def change(book):
        book["Data"]["A1048576"] = "Checked"
        book["Data"]["XFD1048575"] = "x"

    table = read_table(xlsx(ROWS, change=change), COLUMNS)
    assert (areas(table), keys(table)) == ([1250.5, 12], ["lines_skipped"])


def test_xml_with_a_prefix_and_no_addresses(xlsx):
    def change(xml):
        return re.sub(r' r="\w+"', "", re.sub(r"<(/?)(?=\w)", r"<\1x:", xml)).replace(
            "xmlns=", "xmlns:x="
        )

    table = read_table(rewrite(xlsx(ROWS, hidden=[2]), change), COLUMNS)
    assert (areas(table), keys(table)) == ([1250.5, 12], ["hidden_rows"])


@pytest.mark.parametrize("epoch", [WINDOWS_EPOCH, MAC_EPOCH])
@pytest.mark.parametrize("is_iso", [False, True])
def test_dates_in_each_way_that_xlsx_stores_them(xlsx, epoch, is_iso):
    def change(book):
        book.epoch, book.iso_dates = epoch, is_iso

    moments = [dt.date(2024, 6, 30), dt.datetime(2024, 6, 30, 12, 30)]
    path = xlsx([["date"], *([moment] for moment in moments)], change=change)
    assert [row.raw("date") for row in read_table(path, ["date"])] == moments


def test_shared_strings_in_runs_and_under_another_letter_case(xlsx):
    path = xlsx(ROWS)
    cell = '<c r="A2" t="s"><v>0</v></c>'
    rewrite(path, lambda xml: re.sub('<c r="A2".*?</c>', cell, xml))
    link = '<Relationship Id="s" Type="a/sharedStrings" Target="strings.xml"/></Relationships>'
    rewrite(path, lambda xml: xml.replace("</Relationships>", link), "xl/_rels/workbook.xml.rels")
    runs = "<r><t>Mer_x0020_</t></r><r><t>Bleue</t></r><rPh><t>sound</t></rPh>"
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("xl/Strings.xml", f'<sst xmlns="{SHEET_MAIN_NS}"><si>{runs}</si></sst>')
    assert read_table(path, COLUMNS).rows[0].name == "Mer Bleue"


def test_a_column_of_units_needs_no_heading(xlsx):
    assert areas(read_table(xlsx([["site", "Area"], ["a", 1.5, "kha"]]), COLUMNS)) == [1500]


def test_an_old_excel_file():
    """It has merged headings, a merged land use, areas formatted as kha, and row 4 hidden."""
    table = read_table(XLS, ["site", "hydrophilic_ha", "water_ha", "prior_use"])
    found = [(row.number("water_ha"), row.text("prior_use")) for row in table]
    assert (found, keys(table)) == ([(2500, "cropland"), (20, "cropland")], ["hidden_rows"])
    (row,) = read_table(XLS, ["date", "remark"])
    assert (row.date("date"), row.text("remark")) == (dt.date(2024, 6, 30), "#REF!")


def test_too_many_rows_are_refused(book):
    assert len(book(ROWS, TableLimits(rows=2))) == 2
    with pytest.raises(InputError, match="over the limit of 2 rows"):
        book([*ROWS, ["c", 1]], TableLimits(rows=2))


def test_a_row_that_is_repeated_past_the_limit_is_refused(tmp_path):
    path = write_ods(tmp_path / "a.ods", {"Data": ROWS})
    repeated = '<table:table-row table:number-rows-repeated="900000000">'
    rewrite(path, lambda xml: xml.replace("<table:table-row>", repeated), "content.xml")
    with pytest.raises(InputError, match="over the limit of 1,000,000 rows"):
        read_table(path, COLUMNS)


def test_what_unpacks_past_the_limit_is_refused(book):
    with pytest.raises(InputError, match="unpacks to over the limit"):
        book(ROWS, TableLimits(unpacked_bytes=100))


def test_a_damaged_workbook_gets_a_message(xlsx, tmp_path):
    with pytest.raises(InputError, match="not a readable XLSX"):
        read_table(rewrite(xlsx(ROWS), lambda xml: xml[:-200]), COLUMNS)
    with zipfile.ZipFile(tmp_path / "b.xlsx", "w") as archive:
        archive.writestr("a.txt", "")
    with pytest.raises(InputError, match="not a readable XLSX"):
        read_table(tmp_path / "b.xlsx", COLUMNS)
