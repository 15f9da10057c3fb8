"""Likely burns, where there are any or hotspots were given."""

from collections.abc import Iterator

from peatwatch.files.tables.writer import Sheet
from peatwatch.report.findings import Findings
from peatwatch.report.section import Section
from peatwatch.report.sheets import WHOLE, filled_rows, sheet
from peatwatch.runs.layout import FIRES

_OWN = ("likely_burnt_ha", "confirmed_ha", "hotspots")
_LEAST_HA = 0.1


def view(findings: Findings) -> list[list[object]] | None:
    if (table := findings.run.series(FIRES)) is None:
        return None
    shown = table[(table.likely_burnt_ha >= _LEAST_HA) | (table.hotspots > 0)]
    return filled_rows(shown, "site", "year", *_OWN) or None


def _sheets(findings: Findings) -> Iterator[Sheet]:
    if rows := view(findings):
        keys = " ".join(f"fires.{name}" for name in _OWN)
        formats = {"fires.hotspots": WHOLE}
        yield sheet(findings.say, "fires.title", f"site year {keys}", rows, formats=formats)


SECTION = Section("fires", "fires.title", view, after="totals", sheets=_sheets)
