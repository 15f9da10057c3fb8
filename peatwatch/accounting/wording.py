"""The wording that the pages of ``account`` and ``check`` share, in English and Russian."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import groupby

from peatwatch.errors import InputError
from peatwatch.messages import LANGUAGES, Notice, catalogue, format_number, text
from peatwatch.runs.wording import Wording, without_backticks

LANGUAGE: ContextVar[str] = ContextVar("language", default="en")


@contextmanager
def in_language(language: str) -> Iterator[None]:
    """Word everything inside in one language."""
    code = language.strip().lower()
    if code not in LANGUAGES:
        raise InputError(f"language: {language!r} is not known. Write {' or '.join(LANGUAGES)}.")
    token = LANGUAGE.set(code)
    try:
        yield
    finally:
        LANGUAGE.reset(token)


def say(key: str, /, **params: object) -> str:
    """Return the text of ``AREA.name`` in the language in force."""
    return text(key, LANGUAGE.get(), **params)


def headings(key: str) -> list[str]:
    """Return a table's headings, which one text separates by bars."""
    return say(key).split(" | ")


def term(value: object) -> str:
    """Return a stored word or number as a reader knows it.

    >>> term("peat_extraction"), term(0.05)
    ('peat extraction', '0.05')
    """
    if isinstance(value, float):
        return format_number(value, "g", LANGUAGE.get())
    return catalogue("report_terms", LANGUAGE.get()).get(str(value), str(value))


def notice_in_words(notice: Notice) -> str:
    """Return a warning for a page, with its stored words translated.

    >>> notice_in_words(Notice("accounting.own_factors_unused", {"factors": "drained_co2 (any)"}))
    'These factors of yours fit no site and were not used: CO₂, drained (all cases).'
    """
    return without_backticks(Wording(LANGUAGE.get()).notice(notice.to_dict()))


def year_spans(years: Iterable[int | None]) -> str:
    """Return some years, with each unbroken run as a range.

    >>> year_spans([1990, 1991, 1992, 2000])
    '1990-1992, 2000'
    """
    runs = groupby(enumerate(filter(None, years)), key=lambda pair: pair[1] - pair[0])
    spans = ([year for _, year in run] for _, run in runs)
    return ", ".join(f"{own[0]}-{own[-1]}" if own[1:] else str(own[0]) for own in spans)


def baseline_in_words(years: Iterable[int | None]) -> str:
    """Return the baseline year of some sites, as it follows "since" or "from".

    >>> baseline_in_words([2018, 2018]), baseline_in_words([2021, 2015])
    ('2018', "each site's baseline year")
    """
    year, *others = set(years) or {None}
    return say("account.baselines") if others else say("account.baseline", year=str(year))


def assumption_name(name: str) -> str:
    """Return what an assumption is called on a page."""
    return say(f"account.choice_{name}")


def assumptions_in_words(choices: Mapping[str, object]) -> str:
    """Return those assumptions that are set, each with its value or its several values.

    >>> assumptions_in_words({"prior_use": ["forest", "oil_palm"], "factors": None})
    'earlier use: forest, oil palm'
    """
    return "; ".join(
        f"{assumption_name(name)}: "
        + ", ".join(map(term, value if isinstance(value, list) else [value]))
        for name, value in choices.items()
        if name != "by_site" and (value or (name == "ditch_fraction" and value is not None))
    )
