"""A user's own legend, as the table of ``--classes``."""

import colorsys
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import cast

from peatwatch.domain.class_names import SKIPPED, name_key
from peatwatch.domain.legend import (
    NOT_OBSERVED,
    OUTSIDE,
    SIX_CLASSES,
    AccountedAs,
    Legend,
    LegendClass,
)
from peatwatch.errors import InputError
from peatwatch.files.tables.cells import fold, is_number
from peatwatch.files.tables.columns import Column
from peatwatch.files.tables.labels import is_total_label
from peatwatch.files.tables.reader import read_table
from peatwatch.files.tables.rows import Row
from peatwatch.files.tables.writer import write_csv

LONGEST_NAME = 80
_COLUMNS = (
    Column("code", ("value", "pixel value", "class code", "gridcode", "код", "код класса")),
    Column("name", ("class", "class name", "label", "название", "название класса", "класс")),
    Column("accounted_as", ("accounting", "учёт", "учитывается как")),
    Column("colour", ("color", "цвет"), required=False),
)
_KINDS = {
    "dry": ("dry land", "сухая", "сухой", "сухие земли"),
    "rewetted": ("rewetted soil", "обводнённая", "обводнённый", "обводнённая почва"),
    "flooded": ("flooded land", "затопленная", "затопленный", "затопленные земли"),
}
# Strata, classes of change and rows of tables, which stand in one list with the classes.
_RESERVED = (
    *(NOT_OBSERVED.name, "outside", "rewetted", "provisional", "near_wet", "wetter", "dried"),
    *("stayed_dry", "stayed_wet", "dry_to_hydrophilic", "dry_to_water", *SKIPPED),
)
# A wet class has keys and columns of its own, such as NAME_ha, beside these.
_RESERVED_IF_WET = (
    *("area", "observed", "not_comparable", "not_compared", "reversed", "drained", "mapped"),
    *("adjusted", "covariance_ha2"),
)
# A stratum or a key that is made from another name.
_DERIVED = re.compile(r"(_unsure)?(_\d+)?(_aside_\d+)*(_ha)?$")
_HEX = re.compile(r"#?([0-9a-f]{6})(?:ff)?|#([0-9a-f]{3})")
_RGB = re.compile(r"(?:rgb)?\(?(\d{1,3})[,; ]+(\d{1,3})[,; ]+(\d{1,3})(?:[,; ]+255)?\)?")
_HUES = {"dry": range(-60, 151, 10), "rewetted": range(150, 201, 5), "flooded": range(205, 281, 5)}


def read_legend(path: Path) -> Legend:
    """Return the legend in a table of ``code``, ``name``, ``accounted_as`` and ``colour``.

    A class without a colour gets one that stands apart from the others.
    """
    classes: dict[int, LegendClass] = {}
    rows = read_table(path, _COLUMNS, keep_totals=True).rows
    for row in rows:
        kind = cast(AccountedAs, row.choice("accounted_as", _KINDS))
        new = LegendClass(_code(row), _name(row, kind), _colour(row), kind)
        for line, other in classes.items():
            if new.code == other.code:
                raise row.error("code", f"row {line} has the code {new.code} too. Change one")
            if name_key(new.name) == name_key(other.name):
                raise row.error(
                    "name", f"it is too like {other.name!r} in row {line}. Change a word of one"
                )
        classes[row.line] = new
    _check_derived_names(rows, list(classes.values()))
    if len({each.is_wet for each in classes.values()}) < 2:
        raise InputError(
            f"{path} needs a class that is accounted as dry, and one that is rewetted or flooded. "
            "List every class of the maps, also those that earn nothing."
        )
    return Legend(tuple(_coloured(list(classes.values()))))


def legend_of_areas(rows: Sequence[Row], where: str) -> Legend:
    """Return the legend that a table of areas states in its columns class and accounted_as."""
    kinds: dict[str, AccountedAs] = {}
    for row in rows:
        kind = cast(AccountedAs, row.choice("accounted_as", _KINDS))
        if kinds.setdefault(name := _name(row, kind, "class"), kind) != kind:
            raise row.error("accounted_as", f"an earlier row has {kinds[name]}. Give a class one")
    if "dry" not in kinds.values():
        kinds.setdefault(SIX_CLASSES.bare.name, "dry")
    classes = [LegendClass(n, name, "", kinds[name]) for n, name in enumerate(kinds, 1)]
    try:
        legend = Legend(tuple(classes))
    except ValueError as error:
        raise InputError(f"{where}: {error}. Check its columns class and accounted_as.") from error
    return Legend(tuple(_coloured(legend.classes)))


def write_legend(path: Path, legend: Legend) -> None:
    """Write the table that `read_legend` reads."""
    rows = [(each.code, each.name, each.accounted_as, each.colour) for each in legend.classes]
    write_csv(path, [column.name for column in _COLUMNS], rows)


def _code(row: Row) -> int:
    code = row.integer("code")
    if not NOT_OBSERVED.code < code < OUTSIDE:
        raise row.error(
            "code",
            f"{code} is not from 1 to {OUTSIDE - 1}. If it stands for no data, remove the row and "
            "make it the map's nodata value. Otherwise give the class another code, here and in "
            "the map",
        )
    return code


def _name(row: Row, kind: AccountedAs, column: str = "name") -> str:
    name = " ".join(row.text(column).split())
    reserved = (*_RESERVED, *(_RESERVED_IF_WET if kind != "dry" else ()))
    if is_number(name) or not fold(name) or not name.isprintable():
        raise row.error(column, f"{name!r} is no name. Write one in words")
    if len(name) > LONGEST_NAME:
        raise row.error(column, f"it is longer than {LONGEST_NAME} characters. Shorten it")
    is_like_key = kind != "dry" and (name.startswith("mapped_") or name.endswith("_ha"))
    if name_key(name) in map(name_key, reserved) or is_total_label(name) or is_like_key:
        raise row.error(
            column, f"{name!r} has a meaning of its own in the results. Give the class another name"
        )
    return name


def _check_derived_names(rows: Sequence[Row], classes: Sequence[LegendClass]) -> None:
    taken = {*_RESERVED, *(each.name for each in classes)}
    for row, each in zip(rows, classes, strict=True):
        stem = _DERIVED.sub("", each.name)
        if stem != each.name and stem in taken:
            raise row.error(
                "name",
                f"{each.name!r} is what the results call a part of {stem!r}. Rename the class",
            )


def _colour(row: Row) -> str:
    """Return a cell's colour as ``#rrggbb``, or "" if it is empty."""
    text = row.shown("colour").strip().lower()
    if found := _HEX.fullmatch(text):
        return "#" + (found[1] or "".join(2 * digit for digit in found[2]))
    if (found := _RGB.fullmatch(text)) and max(map(int, found.groups())) < 256:
        return "#" + bytes(map(int, found.groups())).hex()
    if text:
        raise row.error("colour", f"{text!r} is no colour. Write one as #88ccee, or leave it empty")
    return ""


def _coloured(classes: Sequence[LegendClass]) -> Iterator[LegendClass]:
    """Give one of the six classes its usual colour, and any other the most distant one."""
    stated = {each.colour for each in classes}
    usual = {each.key: each.colour for each in SIX_CLASSES.classes if each.colour not in stated}
    colours = [each.colour or usual.get(each.key, "") for each in classes]
    taken = [bytes.fromhex(each[1:]) for each in (NOT_OBSERVED.colour, *colours) if each]
    for each, colour in zip(classes, colours, strict=True):
        if not colour:
            shades = _shades(each.accounted_as)
            taken.append(max(shades, key=lambda rgb: min(math.dist(rgb, o) for o in taken)))
        yield replace(each, colour=colour or f"#{taken[-1].hex()}")


def _shades(kind: AccountedAs) -> Iterator[bytes]:
    """Yield the colours of one kind of land: warm or green if dry, teal if rewetted, else blue."""
    for hue, light, strength in product(_HUES[kind], range(25, 80, 5), (0.35, 0.5, 0.65)):
        yield bytes(
            round(255 * v) for v in colorsys.hls_to_rgb(hue / 360 % 1, light / 100, strength)
        )
