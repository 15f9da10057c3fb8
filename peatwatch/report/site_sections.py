"""What the page shows of each site: its row in the table, and its own section."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd
from markupsafe import Markup
from numpy.typing import NDArray

from peatwatch.change import history
from peatwatch.change.lasting import LASTING_CHANGE
from peatwatch.change.transitions import change_map
from peatwatch.change.wetness import WETNESS
from peatwatch.domain.legend import NOT_OBSERVED, MapClass
from peatwatch.domain.map_layer import MapLayer
from peatwatch.imagery.grid import GriddedSite, pixel_count
from peatwatch.messages import StoredNotice, catalogue
from peatwatch.report import pictures, sections
from peatwatch.report.findings import Findings, SiteFindings
from peatwatch.report.history_chart import HistoryCharts, HistoryDate
from peatwatch.report.overview import Overview
from peatwatch.report.sections import Row
from peatwatch.report.spectra import Spectra
from peatwatch.runs import layout
from peatwatch.runs.records.assessment import AdjustedSite
from peatwatch.runs.records.summary import LastingSite
from peatwatch.runs.site_status import SiteStatus

_LISTED_CHANGES = 5
_LEAST_MAPPED_HA = 0.1
_MOST_SITES_WITH_TIPS = 20
_MOST_COMMAS = 6


class ChangeMap(NamedTuple):
    """A map of change as a data URI, with the key of its title and the classes that it shows."""

    title: str
    picture: str
    legend: list[MapClass]


class SitePictures(NamedTuple):
    """A site's pictures as data URIs, by year. One that is missing is None."""

    frame: pictures.Frame
    imagery: dict[int, str | None]
    maps: dict[int, str | None]
    changes: list[ChangeMap]


@dataclass(frozen=True)
class SiteEntry:
    """One site. ``fires``, ``effects`` and ``wetness`` are its rows, without its name."""

    number: int
    site: GriddedSite
    found: SiteFindings
    status: SiteStatus | None
    adjusted: AdjustedSite | None
    lasting: LastingSite | None
    fires: list[Row]
    effects: list[Row]
    wetness: Row | None
    warnings: list[str]
    assumptions: list[tuple[str, str]]
    pictures: SitePictures
    history: Markup | None
    events: list[str]

    def cover(self, order: Iterable[MapClass]) -> dict[str, list[float | None]]:
        """Return the hectares of each class that the site ever had, in the years of its maps."""
        years = [self.found.cover[year] for year in self.pictures.maps]
        by_class = {each.name: [year.get(each.name) for year in years] for each in order}
        return {name: by_year for name, by_year in by_class.items() if any(by_year)}

    @property
    def transitions(self) -> tuple[list[tuple[tuple[str, str], float]], float]:
        """The largest changes from one class to another, and the hectares of all the others."""
        changed: list[tuple[tuple[str, str], float]] = [
            (pair, area_ha)
            for pair, area_ha in self.found.transitions.most_common()
            if area_ha and pair[0] != pair[1] and NOT_OBSERVED.name not in pair
        ]
        return changed[:_LISTED_CHANGES], sum(ha for _, ha in changed[_LISTED_CHANGES:])


class SiteSections:
    """Makes the sites' entries. Their pixels go to the ``overview`` and the ``spectra`` too."""

    def __init__(self, findings: Findings, imagery: pictures.Imagery) -> None:
        self._findings, self._imagery, run = findings, imagery, findings.run
        self.overview, self.spectra = Overview(run.site_list), Spectra(run.legend)
        self.charts = HistoryCharts(findings.say, len(run.site_list) <= _MOST_SITES_WITH_TIPS)
        own = [each for each in run.summary["assessments"] if "assessed_with" not in each]
        self._sample = sections.headline_sample(findings) or (own[-1] if own else None)

    def entries(self) -> Iterator[SiteEntry]:
        """Yield each site's entry, in the order of the boundary file."""
        findings, run = self._findings, self._findings.run
        period = self._sample and (self._sample["year"], bool(self._sample["baseline_year"]))
        adjusted = {
            row["site"]: row
            for row in run.adjusted_sites
            if (row["year"], bool(row["baseline_year"])) == period
        }
        lasting, warnings = sections.lasting_sites(findings), site_warnings(findings)
        fires, effects = (
            _by_site(sections.fire_rows(findings)),
            _by_site(sections.effect_rows(findings)),
        )
        wetness = {r[0]: r[2:] for r in sections.wetness_rows(findings) if r[1] == findings.year}
        accounted = {site["site"]: site for site in run.summary["sites"]}
        table = run.series(layout.HISTORY)
        dated = {} if table is None else dict(iter(table.groupby("site")))
        for number, (site, found) in enumerate(findings.sites, 1):
            name, layers = site.name, []
            if (row := lasting.get(name)) and len(site.years_after_baseline(found.years)) > 1:
                moved = (
                    row[k] for k in ("rewetted_ha", "provisional_ha", "reversed_ha", "dried_ha")
                )
                layers += [LASTING_CHANGE] if any(moved) else []
            _, wetter_ha, _, drier_ha, _ = wetness.get(name, [None] * 5)
            layers += [WETNESS] if (wetter_ha or 0) + (drier_ha or 0) >= _LEAST_MAPPED_HA else []
            rows = dated.get(name)
            yield SiteEntry(
                number,
                site,
                found,
                status=run.site_statuses.get(name),
                adjusted=adjusted.get(name),
                lasting=row,
                fires=fires[name],
                effects=effects[name],
                wetness=wetness.get(name),
                warnings=warnings[name],
                assumptions=findings.own_assumptions(accounted[name]),
                pictures=self._pictures(site, found, layers),
                history=None if rows is None else self._history(site, found, rows),
                events=[] if rows is None else findings.water_events(site, rows),
            )

    def _pictures(
        self, site: GriddedSite, found: SiteFindings, layers: Iterable[MapLayer]
    ) -> SitePictures:
        run, latest = self._findings.run, self._findings.year
        edge = pictures.edge_px(len(run.site_list))
        shape = pictures.picture_shape(site.grid, edge)
        years = run.years_of(site)
        codes = {year: pictures.read_map(run, site, year, shape) for year in years}
        seen = [year for year in years if found.years[year]["gross"]]
        self._add_to_overview(site, codes)
        imagery: dict[int, str | None] = {}
        if run.manifest["composites"]:
            first = site.baseline_year if site.is_after_baseline(latest) else None
            imagery = dict.fromkeys([first or (seen or years)[0], latest])
        for year in imagery.keys() & seen:
            numbers = self._imagery.numbers(site, year, shape)
            if year == latest:
                self.spectra.add(codes[year], numbers, pixel_count(site.grid) / codes[year].size)
            if numbers is not None:
                image = self._imagery.coloured(numbers)
                imagery[year] = pictures.jpeg_uri(image, is_small=max(shape) <= edge / 2)
        maps = {
            y: pictures.png_uri(codes[y], run.legend.palette) if y in seen else None for y in years
        }
        changes = [self._change_map(site, shape, layer) for layer in layers]
        return SitePictures(pictures.Frame.of(site), imagery, maps, changes)

    def _add_to_overview(self, site: GriddedSite, codes: dict[int, NDArray[np.uint8]]) -> None:
        """Fill a site with its change, or its land cover. Before its baseline it stays empty."""
        year, legend = self._findings.year, self._findings.run.legend
        if site.baseline_year is None:
            self.overview.add(site, codes[year])
        elif site.is_after_baseline(year):
            self.overview.add(site, change_map(codes[site.baseline_year], codes[year], legend))
        else:
            self.overview.add(site, None)

    def _change_map(self, site: GriddedSite, shape: tuple[int, int], layer: MapLayer) -> ChangeMap:
        findings = self._findings
        codes = pictures.read_map(findings.run, site, findings.year, shape, layer)
        counts = np.bincount(codes.ravel(), minlength=256)
        shown = [each for each in findings.classes(layer) if counts[each.code]]
        return ChangeMap(f"{layer.name}.title", pictures.png_uri(codes, shown), shown)

    def _history(self, site: GriddedSite, found: SiteFindings, rows: pd.DataFrame) -> Markup | None:
        say, drawn = self._findings.say, history.same_ground(rows, site.area_ha)
        columns = (drawn[name].tolist() for name in HistoryDate._fields)
        days = [
            HistoryDate(year, date.fromisoformat(day), *values)
            for year, day, *values in zip(*columns, strict=True)
        ]
        works = None
        if year := site.rewetting_year:
            works = year, say("history.works", year=str(year))
        elif later := site.years_after_baseline(found.years):
            works = later[0], say("history.after_baseline")
        return self.charts.svg(days, works) if days else None


def site_warnings(findings: Findings) -> dict[str, list[str]]:
    """Return what the run's warnings say of each site, without the figures of other sites."""
    run, say = findings.run, findings.say
    short = catalogue("report_sites", say.language)
    years: dict[tuple[str, str], dict[str, None]] = defaultdict(dict)
    for notice in (*run.manifest["notices"], *run.summary["notices"]):
        if names := list(sites_named(notice, run.listed_sites)):
            words = short.get(notice["key"]) or say.notice(notice)
            for name in names:
                years[name, words][str(notice["params"].get("year") or "")] = None
    found = defaultdict(list)
    for (name, words), own in years.items():
        found[name].append(words.replace("{years}", ", ".join(sorted(own))))
    return found


def sites_named(notice: StoredNotice, names: Collection[str]) -> Iterator[str]:
    """Yield the sites that a notice is about. A name may hold a comma, or precede a year.

    >>> notice = {"params": {"sites": "A, north, B (2018) (+2)"}}
    >>> list(sites_named(notice, ["A", "A, north", "B"]))
    ['A, north', 'B']
    """
    params = notice["params"]
    listed = params.get("all_sites") or params.get("sites") or params.get("site") or ""
    parts = re.sub(r" \(\+\d+\)$", "", str(listed)).split(", ")
    while parts:
        joined = ((n, ", ".join(parts[:n])) for n in range(_MOST_COMMAS, 0, -1))
        spellings = ((n, s) for n, text in joined for s in (text, re.sub(r" \(\d{4}\)$", "", text)))
        count, name = next(((n, each) for n, each in spellings if each in names), (1, ""))
        if name:
            yield name
        del parts[:count]


def _by_site(rows: Iterable[Row]) -> dict[str, list[Row]]:
    found = defaultdict(list)
    for site, *cells in rows:
        found[site].append(cells)
    return found
