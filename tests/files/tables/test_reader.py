import datetime as dt

import openpyxl
import pytest

from peatwatch.errors import InputError
from peatwatch.files.tables.columns import Column
from peatwatch.files.tables.grid import TableLimits
from peatwatch.files.tables.reader import read_table
from peatwatch.files.text import given_encoding

CLEAN = "site,area_ha\nШатурский мох,1250.5\nРадовицкий,12\n"
SEMICOLONS = "site;area_ha\nШатурский мох;1250,5\nРадовицкий;12\n"
EXPECTED = [("Шатурский мох", 1250.5), ("Радовицкий", 12)]
ENCODINGS = ("utf-8-sig", "cp1251", "cp866", "koi8-r", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
SAVED_AS = {
    **{encoding: SEMICOLONS.encode(encoding) for encoding in ENCODINGS},
    "tabs": SEMICOLONS.replace(";", "\t"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "spaces in numbers": SEMICOLONS.replace("1250", "1\u00a0250"),
    "thousands commas": CLEAN.replace("1250.5", '"1,250.5"'),
    "thousands points": SEMICOLONS.replace("1250", "1.250"),
    "quoted decimal comma": CLEAN.replace("1250.5", '"1250,5"'),
    "unit in the cell": SEMICOLONS.replace(";12\n", ";12 га\n"),
    "separator hint": "sep=;\n" + SEMICOLONS,
    "title": "Wet land, 2019\n\n" + SEMICOLONS,
    "empty rows and columns": SEMICOLONS.replace("\n", ";;\n;;\n\n"),
    "letter case": CLEAN.replace("site,area_ha", " SITE , Area (ha)"),
    "russian headings": SEMICOLONS.replace("site;area_ha", "Название;Площадь, га"),
    "row of units": CLEAN.replace("area_ha\n", "area_ha\n-,ha\n"),
    "rule": CLEAN + "---,---\n",
    "repeated header": CLEAN.replace("Радо", "site,area_ha\nРадо"),
    "footnote": CLEAN + "Source: our survey\n",
    "total": CLEAN + "TOTAL:,1262.5\n",
    "russian total": SEMICOLONS + "Итого по области;1 262,5\n",
}


@pytest.fixture
def read(tmp_path):
    def read(content, columns=("site", "area_ha"), **options):
        path = tmp_path / "a.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, columns, **options)

    return read


def areas(table):
    return [(row.text("site"), row.number("area_ha", minimum=0)) for row in table]


def keys(table):
    return [notice.key.removeprefix("accounting.") for notice in table.notices]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("form", SAVED_AS)
def test_every_ordinary_form_reads_the_same(read, form):
    assert areas(read(SAVED_AS[form])) == EXPECTED


def test_a_workbook_is_searched_for_its_table(tmp_path):
    rows = [["Wet land"], [], [None, "Site", "Area, ha"], [None, *EXPECTED[0]]]
    rows += [[None, "Радовицкий", "12,0"], [None, "Total", "=SUM(C4:C5)"]]
    path = workbook(tmp_path / "a.xlsx", Notes=[["hello"]], Data=rows, Copy=rows)
    table = read_table(path, ["site", "area_ha"])
    assert (areas(table), keys(table)) == (EXPECTED, ["other_sheets", "totals_left_out"])


@pytest.mark.parametrize(
    ("cell", "message"),
    [(dt.date(2024, 5, 1), "turned it into a date"), ("=1+1", "never calculated")],
)
def test_what_a_spreadsheet_does_to_numbers(tmp_path, cell, message):
    path = workbook(tmp_path / "a.xlsx", Data=[["site", "area_ha"], ["a", cell]])
    with pytest.raises(InputError, match=f"sheet 'Data', row 2, column 'area_ha'.*{message}"):
        areas(read_table(path, ["site", "area_ha"]))


def test_a_guessed_code_page_is_said(read):
    table = read("site,area_ha\nPääjärvi,1\n".encode("cp1252"))
    assert (areas(table), keys(table)) == ([("Pääjärvi", 1)], ["encoding_guessed"])


@pytest.mark.parametrize(
    ("separator", "cell", "other", "expected"),
    [
        (",", "5.308", "1", 5.308),
        (";", "5,308", "1,5", 5.308),
        (",", '"5,308"', "1.5", 5308),
        (";", "5.308", "1.250,5", 5308),
        (";", "5,308", "1", None),
        (";", "5.308", "1", None),
        (";", "5.308", "1,5", 5308),
        (",", '"5,308"', "1", None),
    ],
)
def test_three_decimals_are_settled_by_the_file_or_refused(read, separator, cell, other, expected):
    table = read(f"site|area_ha\na|{cell}\nb|{other}\n".replace("|", separator))
    if expected:
        assert areas(table)[0][1] == expected
    else:
        with pytest.raises(InputError, match=r"row 2, column 'area_ha'.*may mean 5308 or 5\.308"):
            areas(table)


@pytest.mark.parametrize(
    ("lines", "kept", "warnings"),
    [
        ("a,1,1 b,1,2 North_total,1,3 c,1,4 South_total,1,4 Total,,7", "a b c", []),
        ("Total_North,1,3 a,1,1 b,1,2", "a b", []),
        ("a,1,1 b,1,2 a,2,5 b,2,6 Total,1,3 Total,2,11", "a b a b", []),
        ("a,1,1 Total,1,5", "a", ["total_differs"]),
        ("a,1,1 Total_Moss,1,5 Total,1,6", "a Total_Moss", []),
    ],
)
def test_totals_are_not_counted_twice(read, lines, kept, warnings):
    table = read("\n".join(["site,year,area_ha", *lines.split()]), ["site", "year", "area_ha"])
    assert [row.text("site") for row in table] == kept.split()
    assert keys(table) == [*warnings, "totals_left_out"]


def test_a_total_after_another_text_column(read):
    table = read("district,site,area_ha\nNorth,a,1\nNorth,b,2\nNorth,Total,3\n")
    assert areas(table) == [("a", 1), ("b", 2)]


def test_choices_and_dates(read):
    table = read("level,date\n2.0,01/02/2024\nHigh,25/02/2024\n", ["level", "date"])
    assert [row.choice("level", {"1": ["high"], "2": []}) for row in table] == ["2", "1"]
    assert table.rows[0].date("date") == dt.date(2024, 2, 1)
    with pytest.raises(InputError, match="Write 2024-02-01 or 2024-01-02"):
        read("date\n01/02/2024\n", ["date"]).rows[0].date("date")


def test_optional_and_extra_columns(read):
    depth = Column("depth_m", ("глубина",), required=False)
    table = read("site,Глубина,owner\na,,state\n", ["site", depth, Column("x", required=False)])
    assert (table.has("depth_m"), table.has("x"), table.rows[0].has("depth_m")) == (
        True,
        False,
        False,
    )
    assert table.rows[0].extras() == {"owner": "state"}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("site,area_ha\n", "no data rows"),
        ("site,size\na,1\n", "no column area_ha: row 1 holds 'site', 'size'"),
        ("site,area_ha,Area HA\na,1,2\n", "two columns named"),
        ("Title\n\nsite,area_ha\n\na,-1\n", "row 5, column 'area_ha': '-1' is negative"),
        ("site,area_ha\na,\n", "the cell is empty"),
        ("site,area_ha\na,n/a\n", "not a number"),
        ("site,area_ha\na,1e999\n", "not a number"),
        ("site,area_ha\na,1,5\n", "row 2: it has 3 cells"),
        ('site,area_ha\n"a,1\nb,2\nc",3\n', "quotation mark"),
        ("Участок;Размер\nШатура;1\n".encode("cp1251"), "no column area_ha.*give --encoding"),
        (CLEAN.encode() + b"\xe9,1\n", "line 4: the text is damaged"),
        (b"\xd0\xcf\x11\xe0", "old Excel file"),
        (b"PK\x03\x04broken", "not a readable XLSX"),
    ],
)
def test_bad_files(read, content, message):
    with pytest.raises(InputError, match=message):
        areas(read(content))


@pytest.mark.parametrize("limits", [TableLimits(rows=1), TableLimits(file_bytes=1)])
def test_a_file_past_a_limit_is_refused(read, limits):
    with pytest.raises(InputError, match="over the limit"):
        read(CLEAN, limits=limits)


def test_a_guess_is_said_unless_it_is_given_or_the_headings_confirm_it(read):
    assert keys(read(SAVED_AS["cp1251"])) == ["encoding_guessed"]
    assert keys(read(SAVED_AS["russian headings"].encode("cp1251"))) == []
    with given_encoding("cp1251"):
        assert keys(read(SAVED_AS["cp1251"])) == []
