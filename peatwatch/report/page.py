"""``report.html``: one file with its pictures, styles and script inside."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import closing
from functools import cache
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from peatwatch.accounting import warming_view
from peatwatch.accounting.uncertainty import DRAWS
from peatwatch.change.transitions import CHANGE
from peatwatch.domain.legend import NOT_OBSERVED
from peatwatch.domain.map_layer import FEW_OBSERVATIONS, LANDCOVER, LOW_CONFIDENCE_PERCENT
from peatwatch.messages import some_of
from peatwatch.report import charts, pictures, sections
from peatwatch.report.findings import Findings
from peatwatch.report.site_sections import SiteEntry, SiteSections
from peatwatch.runs.records.assessment import period_of
from peatwatch.runs.records.summary import QualityRecord
from peatwatch.runs.site_status import STATUSES
from peatwatch.runs.wording import with_code

_TITLE_LENGTH = 40


def write_page(findings: Findings, path: Path, most_open_sites: int = 12) -> None:
    """Write the page. With more sites than ``most_open_sites``, each starts folded."""
    run = findings.run
    with closing(pictures.Imagery(run)) as imagery:
        drawn = SiteSections(findings, imagery)
        sites = list(drawn.entries())
    visits = _visits(sites)
    by_urgency = dict.fromkeys(entry.number - 1 for entry in (*visits, *sites))
    overview_classes = findings.classes(CHANGE if findings.kind == "net" else LANDCOVER)
    page = _templates().get_template("report.html")
    content = page.generate(
        findings=findings,
        say=findings.say,
        summary=run.summary,
        manifest=run.manifest,
        title=_title(findings),
        years={"year": str(findings.year), "baseline": findings.baseline},
        baselines=run.baseline_years,
        whole_years=sections.whole_years(findings),
        level=sections.validation_level(findings),
        sample=sections.headline_sample(findings),
        recalculations=sections.recalculations(findings),
        fires=sections.fire_rows(findings),
        sites=sites,
        visits=visits,
        is_long_list=len(sites) > most_open_sites,
        overview=drawn.overview,
        labels=drawn.overview.labels(by_urgency) if sites[1:] else {},
        radii=charts.radii([found.figure for _, found in findings.sites]),
        overview_picture=pictures.png_uri(drawn.overview.codes, overview_classes),
        overview_legend=overview_classes,
        calendars=list(drawn.charts.calendars()),
        spectra=drawn.spectra.plot(findings.say),
        cover_colours=findings.colours(),
        change_colours=findings.colours(CHANGE),
        quality=_quality_by_year(run.summary["quality"]),
    )
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(content)


def _title(findings: Findings) -> str:
    names = [site.name for site in findings.run.site_list]
    if len(names) == 1 or (len(names) <= 3 and len("".join(names)) <= _TITLE_LENGTH):
        return ", ".join(names)
    ends_in_one = len(names) % 10 == 1 and len(names) % 100 != 11
    return findings.say("title_sites_one" if ends_in_one else "title_sites", count=len(names))


def _visits(sites: Sequence[SiteEntry]) -> list[SiteEntry]:
    """Return the sites that need a visit: by status, and then the most hectares first."""
    ranked = [
        (STATUSES.index(status.status), -(status.area_ha or 0), entry.number)
        for entry in sites
        if (status := entry.status) and status.needs_visit
    ]
    return [sites[number - 1] for *_, number in sorted(ranked)]


def _quality_by_year(qualities: list[QualityRecord]) -> dict[int, Counter[str]]:
    totals: dict[int, Counter[str]] = defaultdict(Counter)
    for quality in qualities:
        totals[quality["year"]].update({k: v for k, v in quality.items() if k.endswith("_ha")})
    return dict(sorted(totals.items()))


@cache
def _templates() -> Environment:
    templates = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        optimized=False,
    )
    templates.filters["code"] = with_code
    templates.globals.update(
        Axis=charts.Axis,
        stacked_bar=charts.stacked_bar,
        period_of=period_of,
        some_of=some_of,
        table_rows=sections.table_rows,
        warming_view=warming_view,
        NOT_OBSERVED=NOT_OBSERVED,
        STATUSES=STATUSES,
        DRAWS=DRAWS,
        FEW_OBSERVATIONS=FEW_OBSERVATIONS,
        LOW_CONFIDENCE_PERCENT=LOW_CONFIDENCE_PERCENT,
    )
    return templates
