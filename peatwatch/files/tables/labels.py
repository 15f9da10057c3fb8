"""Recognise the words by which a row says that it is a total, a statistic or a part."""

import re
from functools import cache

from peatwatch.files.tables.cells import Cell
from peatwatch.files.tables.headings import heading_of
from peatwatch.files.tables.rows import Row, Table
from peatwatch.files.tables.vocabulary import phrases, plain, words_of

_BULLET = re.compile(r"[-–—•·>] ")
_SHORT_MARK = 3


@cache
def _hint(*marks: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![^\W_])(?:{phrases('marks', *marks).hint()})(?![^\W\d_])")


def _may_have(cell: Cell, *marks: str) -> bool:
    return isinstance(cell, str) and _hint(*marks).search(plain(cell)) is not None


def is_total_label(cell: Cell) -> bool:
    """Tell whether a cell can only be the label of a total.

    >>> [is_total_label(name) for name in ("TOTAL:", "Итого по району", "Kopā", "Total Moss")]
    [True, True, True, False]
    """
    if not _may_have(cell, "total", "all"):
        return False
    words = heading_of(str(cell)).words
    if phrases("marks", "total_of").length_at(words) or words[-1:] == ("итог",):
        return True
    rest = words[phrases("marks", "total", "all").length_at(words) :]
    is_filler = rest in ((), ("all",)) or phrases("headings", "area").has(*rest)
    return rest != words and (is_filler or phrases("marks", "all", "part").has(*rest))


def _may_be_total(cell: Cell) -> bool:
    """Tell whether a cell is like "Total North", which may as well name a place."""
    words, totals = words_of(str(cell)), phrases("marks", "total")
    return words == ("all",) or bool(totals.length_at(words)) or totals.has(*words[-1:])


def total_label(row: Row) -> str | None:
    """Return the row's name, or else its first words, if they speak of a total."""
    words = (cell for cell in row.cells if isinstance(cell, str) and any(map(str.isalpha, cell)))
    name, first = row.name, next(words, None)
    for cell in (name,) if first == name else (name, first):
        if _may_have(cell, "total", "all") and (is_total_label(cell) or _may_be_total(cell)):
            return cell
    return None


def has_total_label(row: Row) -> bool:
    """Tell whether a row is labelled as a total beyond doubt."""
    return is_total_label(total_label(row))


def is_statistic_label(name: str) -> bool:
    """Tell whether a name is that of a mean, a share or a change.

    >>> [is_statistic_label(name) for name in ("Average", "Share of total (%)", "Mean Moss")]
    [True, True, False]
    """
    if not (_may_have(name, "statistic") or "%" in name):
        return False
    words = tuple(word for word in words_of(name) if not word.isdecimal())
    length = phrases("marks", "statistic").length_at(words)
    rest = (
        phrases("fillers", "any", "area"),
        phrases("marks", "total", "statistic"),
        phrases("units", "hectare"),
    )
    return bool(length) and all(any(each.has(word) for each in rest) for word in words[length:])


def names_a_part(name: str) -> bool:
    """Tell whether "of which" stands anywhere in a name."""
    words = words_of(name) if _may_have(name, "part") else ()
    lengths = ((at, phrases("marks", "part").length_at(words, at)) for at in range(len(words)))
    return any(len("".join(words[at : at + length])) > _SHORT_MARK for at, length in lengths)


def speaks_of_parts(table: Table) -> bool:
    """Tell quickly whether any cell may say "of which". In most tables none does."""
    texts = {cell for row in table for cell in row.cells if isinstance(cell, str)}
    return _may_have(
        "\n".join(text for text in texts if not text.replace(".", "").isdecimal()), "part"
    )


def is_part_label(cell: Cell) -> bool:
    """Tell whether a cell starts with "of which".

    >>> [is_part_label(name) for name in ("of which Shatura", "в т.ч. лес", "sh mets", "SH Nord")]
    [True, True, True, False]
    """
    if not _may_have(cell, "part"):
        return False
    words = words_of(str(cell))
    length = phrases("marks", "part").length_at(words)
    is_short = length == 1 and len(words[0]) <= _SHORT_MARK
    return bool(length) and not (is_short and str(cell)[:2].isupper())


def is_part_marker(cell: Cell) -> bool:
    """Tell whether a text ends in "of which", so that the parts are in the rows below."""
    words = words_of(str(cell)) if _may_have(cell, "part") else ()
    ends = (words[start:] for start in range(len(words)))
    return any(phrases("marks", "part").has(*end) and len("".join(end)) > 2 for end in ends)


def has_bullet(name: str) -> bool:
    """Tell whether a name starts with a dash or a bullet."""
    return _BULLET.match(name) is not None
