import pytest

from peatwatch.errors import InputError
from peatwatch.files.records import load_json, read_toml


@pytest.mark.parametrize("depth", [1000, 100_000])
@pytest.mark.parametrize("form", ["lists", "tables", "dotted key", "section"])
def test_deep_toml_gets_a_message(tmp_path, form, depth):
    text = {
        "lists": "a = " + "[" * depth + "]" * depth,
        "tables": "a = " + "{a = " * depth + "1" + "}" * depth,
        "dotted key": "a." * depth + "a = 1",
        "section": "[" + "a." * depth + "a]",
    }[form]
    (tmp_path / "a.toml").write_text(text, "utf-8")
    with pytest.raises(InputError, match="nested over the parser's limit"):
        read_toml(tmp_path / "a.toml")


def test_deep_json_gets_a_message():
    assert load_json("[" * 100 + "]" * 100, "a.json")
    with pytest.raises(InputError, match=r"a\.json is nested over the parser's limit"):
        load_json("[" * 100_000 + "]" * 100_000, "a.json")
