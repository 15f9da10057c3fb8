"""Wording that users read in results, kept per language in ``LANGUAGE/AREA.toml``.

A key is ``AREA.name``. A text names its parameters as ``str.format`` does, and numbers take the
language's own separators.
"""

import string
import tomllib
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.resources import files
from typing import Any, NotRequired, Self

from typing_extensions import TypedDict

LANGUAGES = ("en", "ru")
_SEPARATORS = {"en": {}, "ru": str.maketrans({",": "\u00a0", ".": ","})}


@cache
def catalogue(area: str, language: str) -> Mapping[str, str]:
    """Return every text of one area in one language."""
    return tomllib.loads((files(__name__) / language / f"{area}.toml").read_text("utf-8"))


class _Formatter(string.Formatter):
    def __init__(self, language: str) -> None:
        self.separators = _SEPARATORS[language]

    def format_field(self, value: Any, format_spec: str) -> str:
        shown = format(value, format_spec)
        return shown.translate(self.separators) if isinstance(value, int | float) else shown


def format_number(value: float, spec: str, language: str = "en") -> str:
    """Return a number with the separators of a language.

    >>> format_number(1234.5, ",.1f", "ru")
    '1\\xa0234,5'
    """
    return _Formatter(language).format_field(value, spec)


def text(key: str, language: str = "en", /, **params: Any) -> str:
    """Return the text of ``AREA.name`` with its parameters filled in."""
    area, name = key.split(".", 1)
    return _Formatter(language).format(catalogue(area, language)[name], **params)


class _Shortened(str):
    """A list that was cut short, and still knows its ``whole`` text."""

    whole: str


def some_of(names: Iterable[object], most: int = 5) -> str:
    """Return a list short enough for one message, in no particular language.

    >>> some_of("abcd", most=2)
    'a, b (+2)'
    """
    listed = [str(name) for name in names]
    if len(listed) <= most:
        return ", ".join(listed)
    short = _Shortened(f"{', '.join(listed[:most])} (+{len(listed) - most})")
    short.whole = ", ".join(listed)
    return short


class StoredNotice(TypedDict):
    """A notice in a file. Its English ``text`` outlives a key that is renamed or retired."""

    key: str
    params: dict[str, str | int | float | None]
    text: NotRequired[str]


@dataclass(frozen=True)
class Notice:
    """A warning that travels with a result, and can be shown in any language.

    ``key`` is what programs test. ``params`` holds only what JSON can: text and numbers.
    """

    key: str
    params: Mapping[str, Any] = field(default_factory=dict)
    stored_text: str | None = field(default=None, compare=False, repr=False)

    @classmethod
    def from_dict(cls, stored: StoredNotice) -> Self:
        """Return the notice that `to_dict` stored, whichever release did."""
        return cls(stored["key"], stored["params"], stored.get("text") or stored["key"])

    def text(self, language: str = "en") -> str:
        """Return the warning in ``en`` or ``ru``, or as stored if this release lacks its wording.

        >>> Notice.from_dict({"key": "monitor.retired", "params": {}, "text": "Fog."}).text("ru")
        'Fog.'
        """
        try:
            said = text(self.key, language, **self.params)
        except (OSError, LookupError, ValueError, TypeError):
            if self.stored_text is None:
                raise
            return self.stored_text
        also = self.params.get("also")
        return text("figure.also", language, text=said, also=also) if also else said

    def to_dict(self) -> StoredNotice:
        """Return the stored form. Where ``sites`` was cut short, ``all_sites`` has every name."""
        params = dict(self.params)
        if isinstance(sites := params.get("sites"), _Shortened):
            params["all_sites"] = sites.whole
        return {"key": self.key, "params": params, "text": self.text()}

    def __str__(self) -> str:
        return self.text()


def said_once(notices: Iterable[Notice]) -> list[Notice]:
    """Return each warning once: as it stands for its latest year or map, naming the others.

    >>> print(*said_once(Notice("accounting.year_missing", {"year": y}) for y in ("2019", "2021")))
    2021 has no observation, so it has no figure. The same kind of warning also applies to: 2019.
    """
    groups: dict[str, list[Notice]] = defaultdict(list)
    for words, notice in {notice.text(): notice for notice in notices}.items():
        # A retired key has only its stored English text, to which no year can be added.
        is_worded = notice.stored_text is None or notice.text("en") != notice.text("ru")
        groups[notice.key if _period(notice) and is_worded else words].append(notice)
    said = []
    for group in groups.values():
        group.sort(key=lambda each: (_period(each)[-4:], len(_period(each))))
        first, *more = (each for each in group if _period(each) == _period(group[-1]))
        others = dict.fromkeys(
            f"{_period(each)} ({sites})" if sites != first.params.get("sites") else _period(each)
            for each in group
            for sites in [each.params.get("sites")]
            if _period(each) != _period(first)
        )
        if others:
            first = replace(first, params={**first.params, "also": ", ".join(others)})
        said += [first, *more]
    return said


def _period(notice: Notice) -> str:
    return str(notice.params.get("map") or notice.params.get("year") or "")
