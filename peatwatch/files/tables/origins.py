"""Record where a row came from and what units it is in, and find the units in titles."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from peatwatch.files.tables.headings import year_in
from peatwatch.files.tables.units import AREA, BREAK, COLON, MULTIPLE, Mention, Scanned, Unit, scan
from peatwatch.files.tables.vocabulary import phrases


@dataclass(frozen=True, eq=False)
class Origin:
    """The sheet, headings and units that some rows share. The mappings are by column name.

    ``units`` are those that the file states, and ``scales`` turn them into the target units.
    ``in_heading`` are the columns that state their own. ``section`` is the line over the rows.
    """

    sheet: str | None = None
    headings: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, Unit] = field(default_factory=dict)
    scales: Mapping[str, float] = field(default_factory=dict)
    in_heading: Collection[str] = ()
    section: str | None = None
    is_transposed: bool = False

    def with_unit(self, column: str, unit: Unit, scale: float) -> "Origin":
        """Return the origin with one column's unit and scale set."""
        units, scales = {**self.units, column: unit}, {**self.scales, column: scale}
        return replace(self, units=units, scales=scales)

    def renamed(self, column: str, name: str) -> "Origin":
        """Return the origin with a column's unit under a new name as well."""
        if column not in self.units:
            return self
        return self.with_unit(name, self.units[column], self.scales[column])


class TitleUnit(NamedTuple):
    """A unit in a title. It is plain in "Areas in kha", and a mere mention in "73 kha so far"."""

    unit: Unit
    title: str
    is_plain: bool
    is_mention: bool


def title_units(titles: Sequence[str], notes: Sequence[str] = ()) -> list[TitleUnit]:
    """Return the units that the titles and footnotes of a table speak of.

    >>> [(t.unit.size, t.is_plain) for t in title_units(["Area (1000 ha)", "Sites over 5 km²"])]
    [(1000.0, True), (100, False)]
    """
    found = []
    for title in (*titles, *notes):
        scanned = scan(title)
        is_joined = scanned.unit is not None and scanned.unit not in (
            m.unit for m in scanned.mentions
        )
        for mention in scanned.mentions:
            unit = scanned.unit if is_joined and scanned.unit else mention.unit
            is_plain = _is_plain(scanned, mention)
            if is_plain or unit.kind == AREA or "/" in unit.kind:
                is_mention = title in notes or _is_mention(scanned, mention)
                found.append(TitleUnit(unit, title, is_plain, is_mention and not is_plain))
    return found


def _is_plain(scanned: Scanned, mention: Mention) -> bool:
    before = scanned.tokens[: mention.start]
    is_closed = scanned.tokens[mention.end : mention.end + 1] in ((), (BREAK,), (COLON,))
    is_numeral = scanned.tokens[mention.start].isdecimal()
    if not before or before[-1] == BREAK:
        return is_closed or (mention.unit.kind == AREA and bool(before) and not is_numeral)
    leads = [word for word in before if word not in (COLON, BREAK)][-1:]
    if phrases("marks", "unit_follows").has(*leads) or phrases("fillers", AREA).has(*leads):
        return is_closed or mention.unit.kind != MULTIPLE
    return before[-1] == COLON and is_closed and not is_numeral


def _is_mention(scanned: Scanned, mention: Mention) -> bool:
    """Tell whether a unit is part of an amount ("over 1000 ha") or of a name ("Four Acres")."""
    before = scanned.tokens[mention.start - 1] if mention.start else ""
    typed = scanned.typed[mention.start]
    is_amount = typed.isdecimal() or (before.isdecimal() and not year_in(before))
    is_name = typed.istitle() and not math.log10(mention.unit.size).is_integer()
    return is_amount or is_name or before == "from"


def may_hide_a_unit(title: str) -> bool:
    """Tell whether a title has a word that is not known in the place of an area's unit.

    >>> [may_hide_a_unit(t) for t in ("Area (dunam)", "Area in rai", "Area by site", "Area (ha)")]
    [True, True, False, False]
    """
    scanned, leads = scan(title), phrases("headings", "area", "unit")
    words = [token for token in scanned.tokens if not year_in(token)]
    in_units = {scanned.tokens[at] for m in scanned.mentions for at in range(m.start, m.end)}
    for lead, link, word in zip(words, words[1:], words[2:], strict=False):
        is_linked = link in (BREAK, COLON) or phrases("marks", "unit_follows").has(link)
        if leads.has(lead) and is_linked and word.isalnum() and word not in in_units:
            return True
    return False
