from pathlib import Path
from string import Formatter

import pytest

from peatwatch import messages

AREAS = sorted({path.stem for path in Path(messages.__file__).parent.glob("*/*.toml")})


def parameters(area, language):
    return {
        name: {field for _, field, _, _ in Formatter().parse(wording) if field}
        for name, wording in messages.catalogue(area, language).items()
    }


@pytest.mark.parametrize("area", AREAS)
def test_every_language_has_the_same_texts_and_parameters(area):
    assert parameters(area, "ru") == parameters(area, "en")


def test_only_numbers_take_the_separators_of_the_language(monkeypatch):
    monkeypatch.setattr(messages, "catalogue", lambda *_: {"x": "{site}: {area_ha:,.1f}"})
    notice = messages.Notice("any.x", {"site": "No. 1, {a}", "area_ha": 1234.5})
    assert notice.text("ru") == "No. 1, {a}: 1\u00a0234,5"
