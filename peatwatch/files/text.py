"""Read text files, in whatever encoding they were saved."""

import codecs
import re
import stat
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from itertools import islice
from pathlib import Path

from peatwatch.errors import InputError

MAX_BYTES = 200_000_000

_GIVEN_ENCODING: ContextVar[str | None] = ContextVar("given_encoding", default=None)
# Those that the users' programs write. With all to choose from, chardet takes ° for Arabic.
_ENCODINGS = (
    *("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"),
    *("cp1250", "cp1251", "cp1252", "cp1257", "cp775", "cp850", "cp852", "cp866", "koi8-r"),
    *("iso8859-1", "iso8859-2", "iso8859-4", "iso8859-13", "iso8859-15", "iso8859-16"),
    *("mac-roman", "gb18030", "cp932", "cp949"),
)
_WORDS = re.compile(rb"[ @-\xff]+")
_SAMPLE_WORDS = 10_000
_DBF_NAME_BYTES = 10


def read_text(path: Path, most_bytes: int = MAX_BYTES) -> str:
    """Return a file's text, with ``\\n`` line ends and no byte-order mark."""
    return decode(read_bytes(path, most_bytes), path)[0]


def read_bytes(path: Path, most_bytes: int = MAX_BYTES) -> bytes:
    """Return the content of a file, or refuse one of over ``most_bytes``."""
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


@contextmanager
def given_encoding(name: str | None) -> Iterator[None]:
    """Use this encoding (``--encoding``) in place of the guess, for every file read inside.

    A file that is Unicode or declares its encoding needs no guess, and is read as without the
    option. So a UTF-8 table, or a run's own files, can be read beside a table in a code page.
    """
    encoding = _GIVEN_ENCODING.get() if name is None else known_encoding(name)
    if name is not None and encoding is None:
        raise InputError(
            f"--encoding {name!r} is not a known encoding. Give one such as cp1251, cp1257 or "
            "iso8859-2."
        )
    token = _GIVEN_ENCODING.set(encoding)
    try:
        yield
    finally:
        _GIVEN_ENCODING.reset(token)


def decode(
    content: bytes, where: Path | str, declared: str | None = None
) -> tuple[str, str | None]:
    """Return the text of a file's bytes, and its encoding if that was guessed.

    >>> decode("Шатурский мох\\r\\n".encode("cp1251"), "sites.csv")
    ('Шатурский мох\\n', 'cp1251')
    """
    encoding, guess = _find_encoding([content], declared)
    try:
        text = content.decode(encoding).rstrip("\0\x1a")
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(encoding, "replace").count("\n") + 1
        raise _undecodable(f"{where}, line {line}", encoding) from error
    if "\0" in text:
        raise InputError(f"{where} is not a text file. Save it as text in UTF-8.")
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n"), guess


def decode_fields(
    fields: Sequence[bytes], where: str, declared: str | None
) -> tuple[list[str], str | None]:
    """Return the texts of fixed-width fields, and their encoding if that was guessed."""
    encoding, guess = _find_encoding(fields, declared)
    try:
        return _whole_characters(fields, encoding), guess
    except UnicodeError as error:
        raise _undecodable(where, encoding) from error


def _find_encoding(texts: Sequence[bytes], declared: str | None) -> tuple[str, str | None]:
    """Return the encoding of a file's texts, and the same again if it is a guess.

    Valid UTF-8 is UTF-8 whatever is declared, since other text is hardly ever valid by chance.
    """
    content = b"\n".join(texts)
    for encoding in () if _is_wide(content) else filter(None, ("utf-8", declared)):
        with suppress(UnicodeError):
            decoded = _whole_characters(texts, encoding)
            if content.isascii() or not all(map(str.isascii, decoded)):
                return encoding, None
    detected = detect_encoding(content)
    if detected and detected.startswith("utf"):
        return detected, None
    if given := _GIVEN_ENCODING.get():
        return given, None
    return detected or "utf-8", detected


def detect_encoding(content: bytes, among: Sequence[str] = _ENCODINGS) -> str | None:
    """Return the encoding that chardet finds likeliest, or None for binary data.

    Numbers and markup mislead chardet, so of 8-bit text it gets only the words that are not ASCII.
    """
    import chardet

    if not _is_wide(content):
        words = (word[0] for word in _WORDS.finditer(content) if not word[0].isascii())
        content = b" ".join(islice(words, _SAMPLE_WORDS))
    found = chardet.detect(content, prefer_superset=True, include_encodings=among)["encoding"]
    return found and codecs.lookup(found).name


def known_encoding(label: str) -> str | None:
    """Return Python's name for an encoding as a user, a .cpg file or an XML file spells it.

    >>> known_encoding("ANSI 1251"), known_encoding("88591"), known_encoding("System")
    ('cp1251', 'iso8859-1', None)
    """
    label = re.sub(r"^(ansi|oem)\s*", "", label.strip("\ufeff \r\n\0").lower())
    label = re.sub(r"^8859-?", "iso8859-", label)
    try:
        name = codecs.lookup(f"cp{label}" if label.isdigit() else label).name
        return name if "a".encode(name) else None  # Some codecs are not of text.
    except (LookupError, ValueError):
        return None


def may_be_cut(heading: str) -> bool:
    """Tell whether a heading fills the ten bytes that a shapefile allows, in any encoding.

    >>> may_be_cut("baseline_c"), may_be_cut("исход"), may_be_cut("baseline")
    (True, True, False)
    """
    size = len(heading.encode(errors="replace"))
    is_short_of_a_letter = not heading.isascii() and size == _DBF_NAME_BYTES - 1
    return _DBF_NAME_BYTES in (len(heading), size) or is_short_of_a_letter


def _is_wide(content: bytes) -> bool:
    """Tell whether text starts as UTF-16 and UTF-32 do: with their mark, or with zero bytes."""
    has_mark = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return has_mark or b"\0" in content[:400].rstrip(b"\0")


def _whole_characters(texts: Sequence[bytes], encoding: str) -> list[str]:
    """Decode each text without the half character in which a fixed-width field may end."""
    decoder = codecs.getincrementaldecoder(encoding)
    return [decoder().decode(text) for text in texts]


def _undecodable(where: str, encoding: str) -> InputError:
    return InputError(
        f"{where}: the text is damaged, or is not all {encoding}. Give its encoding with "
        "--encoding, or correct the text and save the file as UTF-8."
    )
