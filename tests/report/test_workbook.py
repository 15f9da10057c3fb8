import datetime as dt

import openpyxl
import pytest

from tests.support.ground import ha
from tests.support.references import usable_points


def book_of(run):
    return openpyxl.load_workbook(run.folder / "results.xlsx")


def records(sheet):
    header, *rows = sheet.iter_rows()
    return [{name.value: cell for name, cell in zip(header, row, strict=True)} for row in rows]


def test_the_summary_gives_the_figures_assumptions_and_warnings(one_year):
    summary = book_of(one_year).worksheets[0]
    rows = {row[0]: row[1:] for row in summary.iter_rows(values_only=True) if row[0]}
    assert rows["Wet land, gross"][0] == ha(600)
    tonnes, low, high, unit = rows["Change in emissions"]
    assert tonnes == pytest.approx(6.0048 * -6.5087, abs=0.01) and low < tonnes < high
    assert unit == "t CO₂-eq/yr" and summary["A2"].value.startswith("Simulated scenes.")
    assert rows.keys() >= {
        "Headline: Gross: all wet land in 2021 (As mapped)",
        "A first look only",
        "Global warming potentials: AR4 GWP100 (CH₄ 25, N₂O 298)",
        "Use before rewetting: peat extraction",
        *(warning.replace("`", "") for warning in one_year.summary["warnings"]),
    }


def test_cells_are_typed_and_formatted(one_year):
    book = book_of(one_year)
    [site] = records(book["Sites"])
    assert (site["Year"].value, site["Year"].number_format) == (2021, "General")
    assert (site["Area, ha"].value, site["Area, ha"].number_format) == (ha(3600), "#,##0.00")
    assert records(book["Years"])[0]["Chance of a reduction"].number_format == "0.0%"
    assert records(book["Scenes"])[0]["Date"].value == dt.datetime(2021, 6, 10)
    factors = {row["Factor"].value: row for row in records(book["Factors"])}
    flooded = [factors["CO₂, flooded land"][name].value for name in ("Value", "Low", "Source")]
    assert flooded == [1.02, 1.0, "IPCC 2019, Table 7.13"]
    assert "Transitions" not in book and "Accuracy" not in book


def test_names_stay_text_and_nothing_is_a_formula(awkward, names):
    book = book_of(awkward)
    for title in ("Участки", "Площади", "Переходы", "Выбросы", "Состояние"):
        assert list(dict.fromkeys(row["Участок"].value for row in records(book[title]))) == names
    kinds = {cell.data_type for sheet in book for row in sheet.iter_rows() for cell in row}
    assert kinds <= {"s", "n", "d"}


def test_what_was_not_observed_is_an_empty_cell(awkward):
    book = book_of(awkward)
    for year, site in ((2020, "CON"), (2021, "Clouded")):
        areas = [row[3] for row in book["Площади"].values if row[:2] == (site, year)]
        assert areas[:6] == [None] * 6 and areas[6] > 5
        [row] = [row for row in book["Участки"].values if row[:2] == (site, year)]
        assert row[2] == "нет наблюдений" and set(row[5:]) == {None}


def test_an_assessment_adds_adjusted_rows(assessed):
    book = book_of(assessed)
    net = [row for row in records(book["Years"]) if "to 2023" in row["Estimate"].value]
    assert [row["Basis"].value for row in net] == ["Error-adjusted", "As mapped"]
    assert net[0]["95% low, ha"].value < net[0]["Wet land, ha"].value < net[0]["95% high, ha"].value
    assert sum(
        row["Reference points"].value for row in records(book["Accuracy"])
    ) == 3 * usable_points(assessed.folder), "the change, and each of its two years"
