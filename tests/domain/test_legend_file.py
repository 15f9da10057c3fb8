"""The table of ``--classes``."""

import math
from itertools import combinations

import pytest

from peatwatch.domain.class_names import ClassNames
from peatwatch.domain.legend import SIX_CLASSES, Legend, LegendClass
from peatwatch.domain.legend_file import read_legend, write_legend
from peatwatch.errors import InputError
from tests.support.own_maps import SIX_ROWS, classes_frame, write_classes


def test_the_six_classes_without_colours_are_the_default(tmp_path):
    assert read_legend(write_classes(tmp_path / "c.csv", SIX_ROWS)) == SIX_CLASSES


def test_a_table_is_read_as_a_spreadsheet_saves_it(tmp_path):
    text = "Легенда\n\nКод;Название;Accounted as;Color\n1,0; Сухой  торф ;DRY;#F00\n"
    text += "20;Сфагновый ковёр;Rewetted soil;0, 128, 255\n3;Пруды и канавы;flooded;33AA88\n"
    (path := tmp_path / "c.csv").write_bytes(text.encode("cp1251"))
    expected = Legend(
        (
            LegendClass(1, "Сухой торф", "#ff0000"),
            LegendClass(20, "Сфагновый ковёр", "#0080ff", "rewetted"),
            LegendClass(3, "Пруды и канавы", "#33aa88", "flooded"),
        )
    )
    assert read_legend(path) == expected
    rows = [(c.code, c.name, c.accounted_as, c.colour) for c in expected.classes]
    classes_frame(rows).to_excel(tmp_path / "c.xlsx", index=False)
    assert read_legend(tmp_path / "c.xlsx") == expected


def test_a_legend_is_read_back_as_it_was_written(tmp_path):
    names = ["=SUM(A1)", '<b>"moss"</b>', "a, b; c", "NA", "-dry", "Total cover > 5"]
    rows = [(code, name, "dry") for code, name in enumerate(names, 10)]
    legend = read_legend(write_classes(tmp_path / "c.csv", [*rows, (1, "it's wet", "flooded")]))
    write_legend(tmp_path / "copy.csv", legend)
    assert read_legend(tmp_path / "copy.csv") == legend
    assert legend.names == (*names, "it's wet")


def test_default_colours_stand_apart(tmp_path):
    kinds = ["dry", "rewetted", "flooded"] * 5
    rows = [(code, f"class {code}", kind) for code, kind in enumerate(kinds, 7)]
    legend = read_legend(write_classes(tmp_path / "c.csv", SIX_ROWS + rows))
    colours = [bytes.fromhex(each.colour[1:]) for each in legend.palette]
    assert min(math.dist(*pair) for pair in combinations(colours, 2)) > 30


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ((0, "moss", "dry", ""), "0 is not from 1 to 254.*nodata"),
        ((412, "moss", "dry", ""), "412 is not from 1 to 254"),
        ((7.5, "moss", "dry", ""), "not a whole number"),
        ((6, "moss", "dry", ""), "row 7 has the code 6 too"),
        ((7, "Bare Peat", "dry", ""), "too like 'bare_peat' in row 2"),
        ((7, "", "dry", ""), "Fill it in"),
        ((7, "12", "dry", ""), "is no name"),
        ((7, "Rewetted", "rewetted", ""), "meaning of its own"),
        ((7, "Not observed", "dry", ""), "meaning of its own"),
        ((7, "Total", "dry", ""), "meaning of its own"),
        ((7, "skip", "dry", ""), "meaning of its own"),
        ((7, "area", "flooded", ""), "meaning of its own"),
        ((7, "mapped_moss", "rewetted", ""), "meaning of its own"),
        ((7, "water_2", "flooded", ""), "a part of 'water'"),
        ((7, "moss", "wet", ""), "Write one of: dry, rewetted, flooded"),
        ((7, "moss", "dry", "greenish"), "no colour"),
    ],
)
def test_a_faulty_row_is_named(tmp_path, row, message):
    path = write_classes(tmp_path / "c.csv", [*((*each, "") for each in SIX_ROWS), row])
    with pytest.raises(InputError, match=f"row 8.*{message}"):
        read_legend(path)


def test_a_legend_needs_dry_and_wet_land(tmp_path):
    with pytest.raises(InputError, match="needs a class that is accounted as dry"):
        read_legend(write_classes(tmp_path / "c.csv", SIX_ROWS[4:]))


def test_a_code_that_has_changed_its_class_is_no_label():
    moss = LegendClass(5, "moss", "#44aa99", "rewetted")
    legend = Legend((*SIX_CLASSES.classes[:4], moss)).after(SIX_CLASSES)
    names = ClassNames(legend)
    assert (names.find("Moss"), names.find("2").name) == (moss, "grass")
    with pytest.raises(InputError, match="code 5 stood for another class"):
        names.find("5")
    assert ClassNames.with_mapping(legend, {"5": "moss"}).find("5") == moss
