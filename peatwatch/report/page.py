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
from peatwatch.change.transitions import CHANGE, change_map
from peatwatch.domain.legend import NOT_OBSERVED
from peatwatch.domain.map_layer import FEW_OBSERVATIONS, LANDCOVER, LOW_CONFIDENCE_PERCENT
from peatwatch.imagery.grid import GriddedSite
from peatwatch.report import charts, pictures
from peatwatch.report.findings import Findings, SiteFindings, Transitions
from peatwatch.report.pictures import Overview
from peatwatch.report.sections import sections_of
from peatwatch.runs.records.summary import QualityRecord

_LISTED_CHANGES = 6
_TITLE_LENGTH = 40
_COMMAND = re.compile(r"`(peatwatch [a-z]+|--[a-z-]+)`")


@dataclass(frozen=True)
class YearPictures:
    """A site's imagery and class map of one year, as data URIs. A missing year has neither."""

    year: int
    imagery: str | None
    classes: str | None


@dataclass(frozen=True)
class SiteEntry:
    """What the page shows of one site. ``assumptions`` are those that are its own."""

    site: GriddedSite
    found: SiteFindings
    frame: pictures.Frame
    pictured: list[YearPictures]
    assumptions: list[tuple[str, str]]


class LargestChanges(TypedDict):
    """The largest transitions in hectares, and three sums that make up the rest of the area."""

    listed: list[tuple[tuple[str, str], float]]
    other: float
    unchanged: float
    not_observed: float


def write_page(findings: Findings, path: Path, most_open_sites: int = 12) -> None:
    """Write the page. With more sites than ``most_open_sites``, each starts folded."""
    run = findings.run
    overview = Overview(run.site_list)
    with closing(pictures.Imagery(run)) as imagery:
        sites = list(_site_entries(findings, imagery, overview))
    overview_classes = findings.classes(CHANGE if findings.kind == "net" else LANDCOVER)
    page = _templates().get_template("report.html")
    content = page.generate(
        findings=findings,
        say=findings.say,
        summary=run.summary,
        manifest=run.manifest,
        years={"year": str(findings.year), "baseline": str(run.baseline_year)},
        sites=sites,
        is_long_list=len(sites) > most_open_sites,
        overview=overview,
        radii=charts.radii([found.figure for _, found in findings.sites]),
        overview_picture=pictures.png_uri(overview.codes, overview_classes),
        overview_legend=overview_classes,
        cover_colours=findings.colours(),
        change_colours=findings.colours(CHANGE),
        title=_title(findings),
        quality=_quality_by_year(run.summary["quality"]),
        sections=sections_of(findings),
    )
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(content)


def _title(findings: Findings) -> str:
    names = [site.name for site in findings.run.site_list]
    if len(names) == 1 or (len(names) <= 3 and len("".join(names)) <= _TITLE_LENGTH):
        return ", ".join(names)
    ends_in_one = len(names) % 10 == 1 and len(names) % 100 != 11
    return findings.say("title_sites_one" if ends_in_one else "title_sites", count=len(names))


def _site_entries(
    findings: Findings, imagery: pictures.Imagery, overview: Overview
) -> Iterator[SiteEntry]:
    """Yield each site's entry, and draw the site on the overview while its map is at hand."""
    run = findings.run
    edge = pictures.edge_px(len(run.site_list))
    accounted = {site["site"]: site for site in run.summary["sites"]}
    for site, found in findings.sites:
        shape = pictures.picture_shape(site.grid, edge)
        years = _pictured_years(found, site.baseline_year, findings.year)
        classes = {year: run.read_small_map(site, year, shape) for year in years}
        latest = classes[findings.year]
        if site.baseline_year:
            latest = change_map(classes[years[0]], latest, run.legend)
        overview.add(site, latest)
        pictured = []
        for year in years:
            if found.years[year]["gross"] is None:
                pictured.append(YearPictures(year, None, None))
                continue
            image = imagery.read(site, year, shape)
            photo = pictures.jpeg_uri(image, is_small=max(shape) <= edge / 2) if image else None
            pictured.append(
                YearPictures(year, photo, pictures.png_uri(classes[year], run.legend.palette))
            )
        assumptions = findings.own_assumptions(accounted[site.name])
        yield SiteEntry(site, found, pictures.Frame.of(site), pictured, assumptions)


def _pictured_years(found: SiteFindings, baseline: int | None, latest: int) -> list[int]:
    """Return the baseline, or else the site's first observed year, and the latest year."""
    first = min(baseline or 0, latest) or next(
        (year for year, row in found.years.items() if row["gross"]), latest
    )
    return sorted({first, latest})


def largest_changes(transitions: Transitions) -> LargestChanges:
    """Return the largest transitions between classes, and the sums of the rest.

    >>> largest_changes(Counter({("grass", "water"): 2, ("water", "water"): 5}))
    {'listed': [(('grass', 'water'), 2)], 'other': 0, 'unchanged': 5, 'not_observed': 0}
    """
    observed = [
        (pair, ha) for pair, ha in transitions.most_common() if NOT_OBSERVED.name not in pair
    ]
    changed: list[tuple[tuple[str, str], float]] = [
        (pair, ha) for pair, ha in observed if pair[0] != pair[1]
    ]
    return {
        "listed": changed[:_LISTED_CHANGES],
        "other": sum(ha for _, ha in changed[_LISTED_CHANGES:]),
        "unchanged": sum(ha for pair, ha in observed if pair[0] == pair[1]),
        "not_observed": sum(ha for pair, ha in transitions.items() if NOT_OBSERVED.name in pair),
    }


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
    templates.filters["commands"] = _commands
    templates.globals.update(
        Axis=charts.Axis,
        stacked_bar=charts.stacked_bar,
        largest_changes=largest_changes,
        NOT_OBSERVED=NOT_OBSERVED,
        DRAWS=DRAWS,
        FEW_OBSERVATIONS=FEW_OBSERVATIONS,
        LOW_CONFIDENCE_PERCENT=LOW_CONFIDENCE_PERCENT,
    )
    return templates


def _commands(text: str) -> Markup:
    """Mark up the names of Peatwatch's commands and flags as code."""
    return Markup(_COMMAND.sub(r"<code>\1</code>", str(escape(text))))
