"""Warming over time: rewetting against leaving the land drained."""

from typing import NamedTuple

from peatwatch.accounting import warming_view
from peatwatch.files.charts import Plot
from peatwatch.report.findings import Findings
from peatwatch.report.section import Section


class WarmingView(NamedTuple):
    sentence: str
    plots: list[Plot]


def view(findings: Findings) -> WarmingView | None:
    warming, language = findings.run.summary["warming"], findings.say.language
    if not warming:
        return None
    return WarmingView(
        warming_view.sentence(warming, language), warming_view.plots(warming, language)
    )


SECTION = Section("warming", title="warming.title", view=view)
