"""``report.html``: one file with its pictures, styles and script inside."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TypedDict

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from peatwatch.accounting.uncertainty import DRAWS
from peatwatch.change.layers import MAP_LAYERS
from peatwatch.change.transitions import CHANGE, Change, change_map
from peatwatch.domain.legend import NOT_OBSERVED
from peatwatch.domain.map_layer import FEW_OBSERVATIONS, LANDCOVER, LOW_CONFIDENCE_PERCENT
from peatwatch.imagery.grid import GriddedSite
from peatwatch.report import charts, pictures
from peatwatch.report.findings import Findings, Moves, SiteFindings
from peatwatch.report.pictures import Overview
from peatwatch.report.section import sections
from peatwatch.runs.records.summary import QualityRecord

OPEN_SITES = 12  # with more sites, each starts folded
_LISTED_CHANGES = 6
_TITLE_LENGTH = 40
_COMMAND = re.compile(r"`(peatwatch [a-z]+)`")


@dataclass(frozen=True)
class SiteYearView:
    """A site in one year. A missing year has no pictures."""

    year: int
    imagery: str | None
    classes: str | None


@dataclass(frozen=True)
class SiteSection:
    site: GriddedSite
    part: SiteFindings
    frame: pictures.Frame
    views: list[SiteYearView]
    choices: list[tuple[str, str]]


class Changes(TypedDict):
    listed: list[tuple[tuple[str, str], float]]
    other: float
    unchanged: float
    unseen: float


def write_page(findings: Findings, path: Path) -> None:
    run = findings.run
    overview = Overview(run.site_list)
    with closing(pictures.Imagery(run)) as imagery:
        sites = list(_site_sections(findings, imagery, overview))
    palette = (CHANGE if findings.kind == "net" else LANDCOVER).classes_in(run.legend)
    changes = [change.label for change in (*list(Change)[1:], Change.NOT_OBSERVED)]
    page = _templates().get_template("report.html")
    content = page.generate(
        findings=findings,
        say=findings.say,
        summary=run.summary,
        manifest=run.manifest,
        years={"year": str(findings.year), "baseline": str(run.baseline_year)},
        sites=sites,
        overview=overview,
        radii=charts.radii([part.figure for _, part in findings.sites]),
        overview_picture=pictures.png_uri(overview.codes, palette),
        overview_legend=changes if findings.kind == "net" else findings.class_names,
        colours={c.name: c.colour for layer in MAP_LAYERS for c in layer.classes_in(run.legend)},
        title=_title(findings),
        quality=_quality_by_year(run.summary["quality"]),
        added=[(each, view) for each in sections() if (view := each.view(findings)) is not None],
    )
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(content)


def _title(findings: Findings) -> str:
    names = [site.name for site in findings.run.site_list]
    if len(names) == 1 or (len(names) <= 3 and len("".join(names)) <= _TITLE_LENGTH):
        return ", ".join(names)
    ends_in_one = len(names) % 10 == 1 and len(names) % 100 != 11
    return findings.say("title_sites_one" if ends_in_one else "title_sites", count=len(names))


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
    templates.filters["commands"] = _commands
    templates.globals.update(
        Axis=charts.Axis,
        stacked_bar=charts.stacked_bar,
        largest_changes=largest_changes,
        OPEN_SITES=OPEN_SITES,
        DRAWS=DRAWS,
        FEW_VIEWS=FEW_OBSERVATIONS,
        LOW_CONFIDENCE_PERCENT=LOW_CONFIDENCE_PERCENT,
    )
    return templates


def _commands(text: str) -> Markup:
    return Markup(_COMMAND.sub(r"<code>\1</code>", str(escape(text))))


def _site_sections(
    findings: Findings, imagery: pictures.Imagery, overview: Overview
) -> Iterator[SiteSection]:
    """Also draws each site on the overview, while its classes are at hand."""
    run = findings.run
    edge = pictures.edge_px(len(run.site_list))
    accounted = {site["site"]: site for site in run.summary["sites"]}
    for site, part in findings.sites:
        shape = pictures.picture_shape(site.grid, edge)
        years = _pictured_years(part, run.baseline_year, findings.year)
        classes = {year: run.read_small_map(site, year, shape) for year in years}
        latest = classes[findings.year]
        overview.add(
            site, change_map(classes[years[0]], latest, run.legend) if run.baseline_year else latest
        )
        views = []
        for year in years:
            if part.years[year]["gross"] is None:
                views.append(SiteYearView(year, None, None))
                continue
            image = imagery.read(site, year, shape)
            photo = pictures.jpeg_uri(image, is_small=max(shape) <= edge / 2) if image else None
            views.append(
                SiteYearView(year, photo, pictures.png_uri(classes[year], run.legend.palette))
            )
        choices = findings.own_choices(accounted[site.name])
        yield SiteSection(site, part, pictures.Frame.of(site), views, choices)


def _pictured_years(part: SiteFindings, baseline: int | None, latest: int) -> list[int]:
    """The baseline, or else the first year in which the site was seen, and the latest year."""
    first = baseline or next((year for year, row in part.years.items() if row["gross"]), latest)
    return sorted({first, latest})


def largest_changes(moves: Moves) -> Changes:
    """The largest transitions, and the rest in three sums, which together make the whole area.

    >>> largest_changes(Counter({("grass", "water"): 2, ("water", "water"): 5}))
    {'listed': [(('grass', 'water'), 2)], 'other': 0, 'unchanged': 5, 'unseen': 0}
    """
    seen = [(pair, ha) for pair, ha in moves.most_common() if NOT_OBSERVED.name not in pair]
    changed: list[tuple[tuple[str, str], float]] = [
        (pair, ha) for pair, ha in seen if pair[0] != pair[1]
    ]
    return {
        "listed": changed[:_LISTED_CHANGES],
        "other": sum(ha for _, ha in changed[_LISTED_CHANGES:]),
        "unchanged": sum(ha for pair, ha in seen if pair[0] == pair[1]),
        "unseen": sum(ha for pair, ha in moves.items() if NOT_OBSERVED.name in pair),
    }


def _quality_by_year(qualities: list[QualityRecord]) -> dict[int, Counter[str]]:
    totals: dict[int, Counter[str]] = defaultdict(Counter)
    for quality in qualities:
        totals[quality["year"]].update({k: v for k, v in quality.items() if k.endswith("_ha")})
    return dict(sorted(totals.items()))
