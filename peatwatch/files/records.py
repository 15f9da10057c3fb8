"""Read JSON and TOML, and check stored records against their schemas.

A schema is a ``TypedDict``, so a record stays a plain ``dict`` for every caller, and one
definition serves the type checker and the reader. Keys that a schema does not name are kept.
"""

import json
import re
import tomllib
from collections.abc import Collection
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

from pydantic import TypeAdapter, ValidationError

from peatwatch.errors import InputError
from peatwatch.files.text import read_text

_MAX_TOML_BYTES = 5_000_000

# Text pasted from a document may have no-break spaces, which TOML refuses.
_KEY = re.compile(r"^[ \t\xa0]*([\w-]+)[ \t\xa0]*=[ \t\xa0]*", re.MULTILINE)
_QUOTED = re.compile(r'^([\w-]+) = "([^"\n]*)"', re.MULTILINE)
_LONE_BACKSLASH = re.compile(r"(?<!\\)\\(?!\\)")
# tomllib's work grows with the square of the parts of a dotted key, and no RecursionError ends it.
_LONG_KEY = re.compile(
    r"""^[ \t\[]*+(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){100}""", re.MULTILINE
)

Record = TypeVar("Record")


def too_deep(path: Path | str) -> InputError:
    """Return the error for a file that nests more deeply than a parser can follow."""
    return InputError(f"{path} is nested over the parser's limit. Check that it is the right file.")


def load_json(text: str | bytes, path: Path | str) -> Any:
    """Parse JSON, with a message for deep nesting. Other faults stay a ``ValueError``."""
    try:
        return json.loads(text)
    except RecursionError:
        raise too_deep(path) from None


def read_toml(path: Path, path_keys: Collection[str] = ()) -> dict[str, Any]:
    """Return a TOML file's content. Values of ``path_keys`` may hold single backslashes."""

    # In double quotes TOML would read the \t and \n of D:\temp\new as a tab and a new line.
    def escape_path(found: re.Match[str]) -> str:
        key, value = found.groups()
        if key.lower() in path_keys and _LONE_BACKSLASH.search(value):
            return f"{key} = {json.dumps(value, ensure_ascii=False)}"
        return found[0]

    text = _QUOTED.sub(escape_path, _KEY.sub(r"\1 = ", read_text(path, most_bytes=_MAX_TOML_BYTES)))
    if _LONG_KEY.search(text):
        raise too_deep(path)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise too_deep(path) from None
    except ValueError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Put text in straight quotes, and write numbers "
            "with a decimal point, as 1234.5."
        ) from error


def validated(schema: type[Record], content: object, path: Path | str, remedy: str) -> Record:
    """Return ``content`` if it fits the schema, or raise an error that names the wrong field.

    >>> validated(dict[str, list[int]], {"years": [2018, "x"]}, "a.json", "Restore it.")
    Traceback (most recent call last):
    peatwatch.errors.InputError: a.json is damaged: years[1] is 'x'. Input should be a valid \
integer. Restore it.
    """
    try:
        _adapter(cast(Any, schema)).validate_python(content, strict=True)
    except ValidationError as error:
        first = error.errors()[0]
        field = _field(first["loc"], content, first["type"] == "missing") or "its content"
        found = f"{first['input']!r:.60}. {first['msg']}"
        fault = "missing" if first["type"] == "missing" else found
        raise InputError(f"{path} is damaged: {field} is {fault}. {remedy}") from None
    return cast(Record, content)


@cache
def _adapter(schema: Any) -> TypeAdapter:
    return TypeAdapter(schema)


def _field(location: tuple[int | str, ...], content: Any, is_missing: bool) -> str:
    """Spell a field's path, without the branches of unions that pydantic's location has."""
    field = ""
    for depth, step in enumerate(location, 1):
        if isinstance(step, int) and isinstance(content, list):
            field, content = f"{field}[{step}]", content[step]
        elif isinstance(content, dict) and step in content:
            field, content = f"{field}.{step}", content[step]
        elif is_missing and depth == len(location):
            field = f"{field}.{step}"
    return field.lstrip(".")
