import pytest

from peatwatch.errors import InputError
from peatwatch.files.text import decode, decode_fields, given_encoding

NAMES = {
    "cp1250 iso8859-2 cp852": ["Bagno Ławki", "Świątki", "Torfowisko Źródliskowe", "Bór na Śląsku"],
    "cp1257 iso8859-13 iso8859-4 cp775": ["Teiču purvs", "Cenas tīrelis", "Ķemeru tīrelis", "Sēme"],
    "cp775 iso8859-4 iso8859-13 cp1257": [
        *("Čepkelių raistas", "Aukštumalos pelkė", "Reiskių tyras", "Žuvintas", "Šepeta", "Rėkyva"),
    ],
    "cp1257 iso8859-15": ["Männikjärve raba", "Põhjaka soo"],
    "cp1252 iso8859-15 cp850": [
        *("Großes Torfmoor", "Königsmoor", "Häädetkeidas", "Röäcksmyran", "Åsle mosse"),
        *("Fochteloërveen", "Mariënveen"),
    ],
    "cp1251 cp866 koi8-r": ["Оршинский мох", "Радовицкий Мох", "Шатура"],
}


@pytest.mark.parametrize(
    ("encoding", "names"),
    [(page, names) for pages, names in NAMES.items() for page in pages.split()],
)
def test_names_in_the_code_pages_of_the_users_languages(encoding, names):
    text = "\n".join(names)
    assert decode(text.encode(encoding), "a.csv")[0] == text


@pytest.mark.parametrize("encoding", ["cp1251", "utf-8", "utf-16"])
def test_names_far_down_a_long_file(encoding):
    text = "site,12.5\n" * 50_000 + "Шатурский мох,1\nРадовицкий,2\n"
    assert decode(text.encode(encoding), "a.csv")[0] == text


def test_the_given_encoding_replaces_the_guess_inside_its_block():
    content = "МОХ".encode("cp1251")
    with given_encoding("Windows-1251"), given_encoding(None):
        assert decode(content, "a.csv") == ("МОХ", None)
    assert decode(content, "a.csv")[1] is not None


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
def test_unicode_stays_unicode_whatever_is_given(encoding):
    with given_encoding("cp1251"):
        assert decode("Шатура".encode(encoding), "a.csv") == ("Шатура", None)


@pytest.mark.parametrize("name", ["cp9999", "hex", ""])
def test_an_unknown_encoding_is_refused(name):
    with pytest.raises(InputError, match=r"--encoding .* is not a known"), given_encoding(name):
        decode(b"", "a.csv")


def test_bytes_that_do_not_fit_the_given_encoding_are_named_by_line():
    with given_encoding("utf-8"), pytest.raises(InputError, match=r"a\.csv, line 2: .*--encoding"):
        decode("Шатура\n".encode() + b"\xe9,1\n", "a.csv")


def test_a_field_may_end_in_half_a_character():
    assert decode_fields(["Шатура".encode()[:-1]], "a.dbf", None) == (["Шатур"], None)
