import pytest

from peatwatch.domain.class_names import SYNONYMS, ClassNames
from peatwatch.domain.legend import SIX_CLASSES
from peatwatch.errors import InputError

NAMES = ClassNames(SIX_CLASSES)


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("Bare Peat", 1),
        ("bare-peat ", 1),
        ("2", 2),
        ("03", 3),
        ("4,0", 4),
        ("БЕРЕЗА", 4),
        ("Broad-leaved forest", 4),
        ("5 - hydrophilic", 5),
        ("Тростник", 5),
        ("водоем", 6),
    ],
)
def test_names_codes_and_synonyms(text, code):
    assert NAMES.find(text).code == code


def test_no_synonym_serves_two_classes():
    for cover, names in SYNONYMS.items():
        assert {NAMES.find(name).code for name in names.split(",")} == {cover}


@pytest.mark.parametrize("text", ["forest", "лес", "bog", "0", "7", "-1", "1.5", "?"])
def test_what_names_no_single_class_is_refused(text):
    with pytest.raises(InputError, match="bare_peat, grass"):
        NAMES.find(text)


def test_a_mapping_comes_before_the_built_in_names(tmp_path):
    path = tmp_path / "names.csv"
    path.write_text("Метка;Класс\nQ51;тростник\n1;water\nдорога;skip\n", "cp1251")
    found = map(
        ClassNames.with_mapping(SIX_CLASSES, path).find, ("q51", "1.0", "Дорога", "2", "skip", "")
    )
    assert [each and each.code for each in found] == [5, 6, None, 2, None, None]


@pytest.mark.parametrize(
    ("rows", "message"),
    [("a,forest", "row 2.*'forest' is not a class"), ("a,1\nA,2", "row 3.*another class in row 2")],
)
def test_a_faulty_mapping_names_its_row(tmp_path, rows, message):
    (tmp_path / "names.csv").write_text(f"label,class\n{rows}\n", "utf-8")
    with pytest.raises(InputError, match=message):
        ClassNames.with_mapping(SIX_CLASSES, tmp_path / "names.csv")
