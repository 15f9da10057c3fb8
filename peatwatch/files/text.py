"""Decode text files, in whatever encoding they were saved."""

import codecs
import re
import stat
from collections.abc import Sequence
from pathlib import Path

from peatwatch.errors import InputError
from peatwatch.files.tables.vocabulary import language_counts, languages

# The commonest first, since it wins a tie.
_CODE_PAGES = (
    *("cp1252", "cp1251", "cp866", "koi8-r", "cp1250", "cp1257", "iso8859-2", "iso8859-13"),
    *("iso8859-15", "iso8859-4", "cp850", "cp852", "cp775"),
)
_COMMON_CYRILLIC = set("оеаинтсрвлкм")
# The letters of a language, and words or endings that give it away in the name of a peatland.
_LANGUAGES = {
    "äöüßåæøé": r"moor|moos|myr|mos+e|sø\b|suo\b|neva\b|aapa\b",
    "àâçéèêëîïôùûœ": r"tourbi|marais",
    "áéèëïóöü": r"veen|peel\b",
    "áéíóúñüãõçâêôàìò": r"turbera",
    "áéíóúýþðæö": r"mýri",
    "ąćęłńóśźż": r"bagn[oa]|torfowis|jezioro|ł[aąeoóuy]|ą[dgkt]|ś[cw]",
    "áčďéěíňóřšťúůýž": r"blat[oa]|rašeli",
    "áéíóöőúüű": r"láp",
    "āčēģīķļņšūž": r"purv|tīrel|ezer|ļ[aiu]|[āē]j",
    "ąčęėįšųūž": r"pelk|raist|tyr(as|el)|ežer|[ųė]\b|ės\b|išk",
    "äöõüšž": r"raba|soo\b|järv\b",
}
_VOWEL = "[aeiouàáâãèéêëìíîïòóôùúûøāēīūąęėįųě]"
_UNSPEAKABLE = re.compile(
    rf"{_VOWEL}{{4}}|\b[ųęńņð]|iø\b|[^\Waeiouyáéíóúýæöør]ð|þu|ç[^\Waeiouãõâ]|[^\Waeiou]ë"
)
_DBF_NAME_BYTES = 10
_DOCUMENT_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
MAX_BYTES = 200_000_000
_CYRILLIC_PAGES = ("cp1251", "cp866", "koi8-r")
_LATIN_PAGES = ("cp1252", "cp1250", "cp1257")
_OTHER_PAGES = ["cp1250", "cp1257", "cp850", "mac_roman", "gb18030", "cp932", "cp949"]
_COMMON_RUSSIAN = frozenset("оеаинтсрвлкмдпу")
_SAMPLE_LINES = 2000


def guess_code_page(raw: bytes, candidates: Sequence[str] = _CODE_PAGES) -> str:
    """The code page in which the bytes read most like words; the first on a tie.

    >>> guess_code_page("Мох".encode("cp1251")), guess_code_page("Degerö".encode("cp1252"))
    ('cp1251', 'cp1252')
    """
    words = [word for word in re.findall(rb"[A-Za-z\x80-\xff]+", raw) if not word.isascii()]
    sample = b" ".join(list(dict.fromkeys(words))[:2000])
    context = raw[:20_000]
    scores = {
        page: _likeness(sample.decode(page, "replace"), context.decode(page, "replace").lower())
        for page in candidates
    }
    if "koi8-r" in scores:  # Rare, and its small letters are the capitals of cp1251.
        scores["koi8-r"] -= 0.15 * abs(scores["koi8-r"])
    return max(candidates, key=scores.__getitem__)


def _likeness(text: str, context: str) -> float:
    """About the number of foreign letters that fit one language, less those that fit no word."""
    score, accented = 0.0, []
    for word in re.findall(r"[^\W\d_]+", text):
        foreign = [letter.lower() for letter in word if not letter.isascii()]
        if not (word.islower() or word.istitle() or word.isupper()):
            score -= len(foreign)
        elif len(word) > 1 and all("\u0400" <= letter <= "\u04ff" for letter in word):
            score += sum(1.2 if c in _COMMON_CYRILLIC else 0.6 for c in foreign)
        elif len(foreign) < len(word):
            accented += foreign
    score += max(
        sum(letter in letters for letter in accented) * (1.1 if re.search(signs, context) else 1)
        for letters, signs in _LANGUAGES.items()
    )
    score -= 0.2 * len(_UNSPEAKABLE.findall(text.lower()))
    return score - sum(not (c.isascii() or c.isalpha() or c in "№«»–—’“”°\xa0") for c in text)


def known_encoding(label: str) -> str | None:
    """Python's name for an encoding as a .cpg file or an XML declaration spells it.

    >>> known_encoding("ANSI 1251"), known_encoding("88591"), known_encoding("System")
    ('cp1251', 'iso8859-1', None)
    """
    label = re.sub(r"^(ansi|oem)\s*", "", label.strip("\ufeff \r\n\0").lower())
    label = re.sub(r"^8859-?", "iso8859-", label)
    try:
        name = codecs.lookup(f"cp{label}" if label.isdigit() else label).name
        return name if b"a".decode(name) == "a" else None
    except (LookupError, ValueError):
        return None


def choose_encoding(texts: Sequence[bytes], declared: str | None) -> tuple[str, bool]:
    """The encoding of some texts, and whether it is a guess.

    Valid UTF-8 is UTF-8 whatever is declared. A fixed-width field may end in half a character.
    """
    for encoding in filter(None, ("utf-8", declared)):
        decoder = codecs.getincrementaldecoder(encoding)
        try:
            decoded = [decoder().decode(text) for text in texts]
        except UnicodeDecodeError:
            continue
        if all(map(bytes.isascii, texts)) or not all(map(str.isascii, decoded)):
            return encoding, False
    joined = b" ".join(texts)
    foreign = re.sub(r"[\x00-\x7f]", "", joined.decode("utf-8", "replace"))
    has_stray_bytes_only = foreign.count("\ufffd") < len(foreign) / 4
    return "utf-8" if has_stray_bytes_only else guess_code_page(joined), True


def may_be_cut(heading: str) -> bool:
    """Whether a heading fills the ten bytes that a shapefile allows, in UTF-8 or a code page.

    >>> may_be_cut("baseline_c"), may_be_cut("исход"), may_be_cut("baseline")
    (True, True, False)
    """
    size = len(heading.encode(errors="replace"))
    is_short_of_a_letter = not heading.isascii() and size == _DBF_NAME_BYTES - 1
    return _DBF_NAME_BYTES in (len(heading), size) or is_short_of_a_letter


def decode_document(content: bytes) -> tuple[str, str | None]:
    """The text of a JSON or XML file, and the code page if that had to be guessed."""
    for mark, encoding in _DOCUMENT_MARKS:
        if content.startswith(mark):
            return content.decode(encoding, "replace"), None
    if b"\0" in content[:2]:
        return content.decode("utf-16-le" if content[0] else "utf-16-be", "replace"), None
    content = content.removeprefix(codecs.BOM_UTF8)
    found = re.match(rb"\s*<\?xml[^>]*encoding\s*=\s*[\"']([\w-]+)", content)
    encoding, is_guess = choose_encoding([content], found and known_encoding(found[1].decode()))
    return content.decode(encoding, "replace"), encoding if is_guess else None


# UTF-32 LE comes first, because its mark begins with that of UTF-16 LE.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORD = re.compile(r"[^\W\d_]{2,}")
_CYRILLIC_WORD = re.compile(r"[А-ЯЁІЇЄЎ]?[а-яёіїєў]+|[А-ЯЁІЇЄЎ]+")
# A sign inside a word, or a run of foreign characters, is another page read as the Western one.
_NOT_WESTERN = re.compile(r"[A-Za-z][¡-¬®-³µ¶¸-¿×÷†‡ˆ‰‹›˜™„ƒ][A-Za-z]|[^\x00-\x7f]{5}")


def read_bytes(path: Path, most_bytes: int | None = None) -> bytes:
    """The content of a file of at most ``most_bytes``, by default ``MAX_BYTES``."""
    most_bytes = most_bytes or MAX_BYTES
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path} is a folder. Give the path of a file.")
        with path.open("rb") as file:
            content = b"" if status.st_size > most_bytes else file.read(most_bytes + 1)
    except OSError as error:
        raise InputError(
            f"{path} cannot be read ({error.strerror}). Check the path, and close the file if "
            "another program holds it."
        ) from error
    if max(status.st_size, len(content)) > most_bytes:
        raise InputError(f"{path} is over the limit of {most_bytes // 10**6} MB. Split the file.")
    return content


def read_text(path: Path, most_bytes: int | None = None) -> str:
    """A file's text, with ``\\n`` line ends and no byte-order mark."""
    return decode(read_bytes(path, most_bytes), path)


def decode(content: bytes, path: Path, encoding: str | None = None) -> str:
    """The text of bytes that came from ``path``.

    >>> decode("Шатура\\r\\n".encode("cp1251"), Path("sites.csv"))
    'Шатура\\n'
    """
    encoding = encoding or find_encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(
            f"{path}, line {line}: the text is damaged or mixes encodings (it is not all "
            f"{encoding}). Retype that line and save the file as UTF-8."
        ) from error
    text = text.rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError(f"{path} is not a text file. Save it as text in UTF-8.")
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")


def is_guess(encoding: str) -> bool:
    """Whether a few names are too little to tell this code page from its neighbours."""
    return not encoding.startswith("utf") and encoding not in _CYRILLIC_PAGES


def find_encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:4096].rstrip(b"\x00")
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8" if _is_mostly_utf8(content) else _code_page(content)


def _is_mostly_utf8(content: bytes) -> bool:
    text = content.decode("utf-8", "replace")
    damaged = text.count("\ufffd") - content.count("\ufffd".encode())
    return not damaged or len(text) - len(text.encode("ascii", "ignore")) > 2 * damaged


def _code_page(content: bytes) -> str:
    """Russian and Western pages are told apart here, since a detector needs more than one name."""
    lines = [line for line in content.splitlines() if not line.isascii()]
    sample = b"\n".join(lines[:_SAMPLE_LINES])
    scores = {page: _russian_score(sample.decode(page, "replace")) for page in _CYRILLIC_PAGES}
    best = max(scores, key=scores.__getitem__)
    if scores[best] > 0.6:
        return best
    if page := _page_of_headings(content, sample):
        return page
    western = sample.decode("cp1252", "replace")
    if "\ufffd" not in western and not _NOT_WESTERN.search(western):
        return guess_code_page(sample, _LATIN_PAGES)
    from charset_normalizer import from_bytes

    match = from_bytes(sample, cp_isolation=_OTHER_PAGES).best()
    return match.encoding if match else "cp1252"


def _page_of_headings(content: bytes, sample: bytes) -> str | None:
    """The code page in which the first lines hold most headings of a language that uses it."""
    start = b" ".join(content[:2000].splitlines()[:4])
    counts = {
        (language.code, page): language_counts(start.decode(page, "replace"))[language.code]
        for language in languages()
        for page in language.code_pages
    }
    most = max(counts.values())
    pages = list(dict.fromkeys(page for (_, page), count in counts.items() if count == most))
    return guess_code_page(sample, pages) if most > 1 else None


def _russian_score(text: str) -> float:
    """Near 1.4 for Russian; near 0 where foreign letters sit inside Latin words."""
    foreign = sum(
        not char.isascii() and not char.isspace() and char not in "№«»–—" for char in text
    )
    words = [word for word in _WORD.findall(text) if _CYRILLIC_WORD.fullmatch(word)]
    letters = "".join(words)
    common = sum(char in _COMMON_RUSSIAN for char in letters.lower())
    lower = sum(char.islower() for char in letters)
    return (0.5 * len(letters) + common + 0.1 * lower) / max(foreign, 1)
