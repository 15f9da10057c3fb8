import re

import pytest

from peatwatch.accounting.factors import default_factors
from peatwatch.domain.assumptions import OPTIONS
from peatwatch.runs.wording import Wording

RUSSIAN = Wording("ru")


def test_every_choice_and_factor_of_a_run_has_a_russian_name():
    kinds = ("drained_", "rewetted_", "flooded_", "ditch_", "pond_", "downstream_", "fire_", "gwp_")
    texts = [RUSSIAN.term(v) for name, values in OPTIONS.items() if name != "gwp" for v in values]
    for factor in default_factors():
        if factor.quantity.startswith(kinds) and "fossil" not in factor.case.split():
            texts += [RUSSIAN.factor_name(factor.name), RUSSIAN.source(factor.to_dict())]
            texts += map(RUSSIAN.term, (factor.unit, factor.note, factor.check))
            texts.append(RUSSIAN.term(factor.interval_kind or ""))
    assert [text for text in texts if re.search("[a-z]{3}", text)] == []


def test_a_users_own_source_is_never_reworded():
    source = "Table 2 of our IPCC report"
    assert RUSSIAN.source({"source": source, "check": "user-supplied"}) == source


def test_a_warning_names_classes_in_its_language():
    stored = {"key": "classify.few_places", "params": {"classes": "bare_peat, water", "least": 5}}
    assert "Открытый торф, Открытая вода" in RUSSIAN.notice(stored)


@pytest.mark.parametrize(
    ("value", "hectares", "tonnes"),
    [
        (None, "—", "—"),
        (0.0, "0,0", "0"),
        (-1e-9, "0,0", "0,0"),
        (0.01, "0,01", "0,0"),
        (-2.34, "−2,3", "−2,3"),
        (12345.67, "12\u00a0345,7", "+12\u00a0346"),
    ],
)
def test_numbers(value, hectares, tonnes):
    assert (RUSSIAN.ha(value), RUSSIAN.tonnes(value)) == (hectares, tonnes)
