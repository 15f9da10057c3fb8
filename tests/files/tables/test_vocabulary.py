import datetime as dt

import pytest

from peatwatch.files.tables.cells import date_readings
from peatwatch.files.tables.reader import read_table
from peatwatch.files.tables.vocabulary import languages, plain

NEEDED = {"site", "year", "class", "area", "hydrophilic", "water", "unit", "latitude", "longitude"}


@pytest.mark.parametrize("language", languages(), ids=lambda language: language.code)
def test_a_language_is_complete_and_uses_known_names(language):
    english = languages()[0]
    assert language.headings.keys() >= NEEDED
    assert {"total", "part", "note"} <= language.marks.keys()
    assert {"hectare", "thousand", "year"} <= language.units.keys()
    assert language.units.keys() <= english.units.keys()
    assert language.fillers.keys() <= english.fillers.keys()
    assert len(language.months.split(",")) == 12


def test_no_word_names_two_of_the_areas():
    names = ("hydrophilic", "water", "drained", "rewetted", "area", "site", "year")
    words = [
        {word.strip() for each in languages() for word in plain(each.headings[name]).split(",")}
        for name in names
    ]
    assert sum(map(len, words)) == len(set().union(*words))


@pytest.mark.parametrize(
    "text",
    ["5. Oktober 2021", "5. lokakuuta 2021", "5 października 2021 r.", "2021 m. spalio 5 d."],
)
def test_months_in_other_languages(text):
    assert date_readings(text) == {"": dt.date(2021, 10, 5)}


@pytest.mark.parametrize(
    ("header", "name", "page"),
    [
        ("Obszar;Powierzchnia (ha)", "Łąki Żuławskie", "cp1250"),
        ("Vieta;Platība (ha)", "Ķemeru tīrelis", "cp1257"),
        ("Pavadinimas;Plotas (ha)", "Čepkelių raistas", "cp1257"),
        ("site;area_ha", "Bagno Całowanie", "cp1250"),
        ("site;area_ha", "Store Vildmose Sø", "cp1252"),
        ("site;area_ha", "Tourbière de Frasne", "cp1252"),
        ("Gebiet;Fläche (ha)", "Großes Moor", "cp850"),
    ],
)
def test_names_survive_their_code_page(tmp_path, header, name, page):
    (tmp_path / "a.csv").write_bytes(f"{header}\n{name};1\n".encode(page))
    assert read_table(tmp_path / "a.csv", ["site", "area_ha"]).rows[0].name == name
