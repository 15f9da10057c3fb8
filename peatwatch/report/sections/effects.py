"""Each site against its controls."""

from collections.abc import Iterator

from peatwatch.files.tables.writer import Sheet
from peatwatch.report.findings import Findings
from peatwatch.report.section import Section
from peatwatch.report.sheets import WHOLE, filled_rows, sheet
from peatwatch.runs.layout import EFFECTS

_OWN = ("measure", "effect", "low_95", "high_95", "years_before", "years_after")


def view(findings: Findings) -> list[list[object]] | None:
    if (table := findings.run.series(EFFECTS)) is None:
        return None
    names = table.measure.map(lambda measure: findings.say(f"effects.{measure}"))
    return filled_rows(table.assign(measure=names), "site", *_OWN)


def _sheets(findings: Findings) -> Iterator[Sheet]:
    if rows := view(findings):
        keys = [f"effects.{name}" for name in _OWN]
        formats = dict.fromkeys(keys[1:4], "0.000") | dict.fromkeys(keys[4:], WHOLE)
        yield sheet(findings.say, "effects.title", f"site {' '.join(keys)}", rows, formats=formats)


SECTION = Section("effects", "effects.title", view, after="totals", sheets=_sheets)
