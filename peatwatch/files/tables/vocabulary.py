"""Look up the words of tables in the users' languages, from ``languages/*.toml``."""

import re
import tomllib
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, lru_cache
from importlib.resources import files

Words = tuple[str, ...]

_LONGEST_ENDING = 3
_ACCENTS = re.compile("[\u0300-\u036f]")
_STROKED = str.maketrans("łøđ", "lod")
_WORD = re.compile(r"(?:[km]?m[23]|к?м[23]|mi2|co2|ch4|n2o|[^\W\d_]+)\*?|\d+|[%±]")


@dataclass(frozen=True)
class Language:
    """One language's file. Each section maps a name to its phrases, parted by commas."""

    code: str
    decimal_mark: str
    months: str
    headings: Mapping[str, str]
    values: Mapping[str, str] = field(default_factory=dict)
    fillers: Mapping[str, str] = field(default_factory=dict)
    marks: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    readings: Mapping[str, str] = field(default_factory=dict)


@cache
def languages() -> tuple[Language, ...]:
    """Return all languages, with English first, since earlier words win."""
    paths = [path for path in (files(__package__) / "languages").iterdir() if ".toml" in path.name]
    return tuple(
        Language(path.name.removesuffix(".toml"), **tomllib.loads(path.read_text("utf-8")))
        for path in sorted(paths, key=lambda path: (path.name != "en.toml", path.name))
    )


def plain(text: str) -> str:
    """Return text without case and accents.

    >>> plain("Röhricht, Łąka, km²")
    'rohricht, laka, km2'
    """
    if text.isascii():
        return text.lower()
    return _ACCENTS.sub("", unicodedata.normalize("NFKD", text).casefold()).translate(_STROKED)


@lru_cache(maxsize=4096)
def words_of(text: str) -> Words:
    """Split a text into words, without case and accents."""
    return tuple(_WORD.findall(plain(text).replace("*", " ")))


@lru_cache(maxsize=4096)
def _forms(word: str) -> Words:
    """Return a word, and each starred stem that it could be a form of."""
    cuts = range(len(word), max(len(word) - _LONGEST_ENDING - 1, 0), -1)
    return (word, *(word[:cut] + "*" for cut in cuts))


class Phrases:
    """A set of phrases to find among words.

    >>> water = Phrases.parse(["open water, водн* поверхност*"])
    >>> list(water.remainders(words_of("Площадь водной поверхности")))
    [('площадь',)]
    """

    def __init__(self, phrases: Iterable[Words]) -> None:
        self._by_first: dict[str, list[Words]] = defaultdict(list)
        for phrase in dict.fromkeys(filter(None, phrases)):
            self._by_first[phrase[0]].append(phrase)

    @classmethod
    def parse(cls, entries: Iterable[str]) -> "Phrases":
        """Build the set from entries of the vocabulary."""
        phrases = (phrase for entry in entries for phrase in plain(entry).split(","))
        return cls(tuple(_WORD.findall(phrase)) for phrase in phrases)

    def __bool__(self) -> bool:
        return bool(self._by_first)

    def _begun_by(self, word: str) -> Iterator[Words]:
        return (phrase for form in _forms(word) for phrase in self._by_first.get(form, ()))

    def length_at(self, words: Sequence[str], start: int = 0) -> int:
        """Return the length of the longest phrase that stands at ``start``, or 0."""
        lengths = (
            len(phrase)
            for phrase in (self._begun_by(words[start]) if start < len(words) else ())
            if len(phrase) <= len(words) - start
            and all(part in _forms(words[start + at]) for at, part in enumerate(phrase))
        )
        return max(lengths, default=0)

    def has(self, *words: str) -> bool:
        """Tell whether these words, in this order, are one of the phrases."""
        return bool(words) and self.length_at(words) == len(words)

    def are_in(self, words: Sequence[str]) -> bool:
        """Tell whether any phrase stands, in its own order, anywhere among the words."""
        return any(self.length_at(words, start) for start in range(len(words)))

    def remainders(self, words: Words) -> Iterator[Words]:
        """Yield what is left of the words by each phrase that is among them, in any order."""
        for phrase in (phrase for word in words for phrase in self._begun_by(word)):
            left = list(words)
            for part in phrase:
                found = next((word for word in left if part in _forms(word)), None)
                if found is None:
                    break
                left.remove(found)
            else:
                yield tuple(left)

    def hint(self) -> str:
        """Return a pattern that any phrase's plain text matches, to pass over others quickly."""
        return "|".join(re.escape(word).replace(r"\*", r"\w*") for word in self._by_first)


def entries(section: str, name: str) -> list[str]:
    """Return each language's entry under one name of one section."""
    return [getattr(each, section)[name] for each in languages() if name in getattr(each, section)]


@cache
def phrases(section: str, *names: str) -> Phrases:
    """Return the phrases of all languages under these names of one section."""
    return Phrases.parse(entry for name in names for entry in entries(section, name))


def translated(text: str, options: Iterable[str]) -> str | None:
    """Return the option that a word in a cell stands for.

    >>> translated("Grünland", ["cropland", "grassland"])
    'grassland'
    """
    words = words_of(text)
    sections = ("values", "headings")
    known = (o for o in options if any(phrases(section, o).has(*words) for section in sections))
    return next(known, None)


@cache
def _own_words() -> dict[str, Phrases]:
    entries_of = {each.code: [*each.headings.values()] for each in languages()}
    words = {code: " ".join(found).replace(",", " ").split() for code, found in entries_of.items()}
    return {code: Phrases.parse(found) for code, found in words.items()}


def _language_counts(text: str) -> dict[str, int]:
    """Count the words of a text that are headings in each language, and not in English too."""
    own, words = _own_words(), {word for word in words_of(text) if len(word) > 2}
    english = {word for word in words if own["en"].has(word)}
    counts = {code: sum(map(known.has, words - english)) for code, known in own.items()}
    return counts | {"en": len(english)}


def language_of(text: str) -> Language:
    """Return the language of a line of headings; English where that is not clear.

    >>> language_of("Gebiet;Jahr;Wasser (ha)").code
    'de'
    """
    counts = _language_counts(text)
    return max(languages(), key=lambda language: counts[language.code])
