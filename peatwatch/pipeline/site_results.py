"""From mapped tiles to every site's maps and tables, written into a folder."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pandas as pd

from peatwatch.change import comparability, fires, history, lasting
from peatwatch.change.controls import ControlComparison
from peatwatch.errors import InputError
from peatwatch.files.tables.writer import write_frame_csv
from peatwatch.imagery.grid import GriddedSite
from peatwatch.imagery.store import CompositeStore
from peatwatch.messages import Notice
from peatwatch.pipeline.mapping import MappedYears
from peatwatch.pipeline.quality import (
    Quality,
    cloud_test_notices,
    quality_notices,
    quality_of,
    unlike_season_notices,
)
from peatwatch.pipeline.request import Request
from peatwatch.pipeline.site_maps import SiteMaps, SiteYear, areas_table, transitions_table
from peatwatch.pipeline.workers import in_threads, worker_count
from peatwatch.progress import Progress
from peatwatch.runs import layout, reader
from peatwatch.runs.layout import CONTROL_HISTORY, EFFECTS, FIRES, HISTORY, LASTING
from peatwatch.runs.reader import Run


@dataclass(frozen=True)
class _Site:
    years: Sequence[SiteYear]
    history: pd.DataFrame
    comparability: comparability.Comparability
    fires: fires.SiteFires


class SiteResults:
    """``home`` is the folder that holds the composites."""

    def __init__(
        self, request: Request, mapped: MappedYears, earlier: Run | None, home: Path
    ) -> None:
        self.request, self.settings, self.earlier = request, request.settings, earlier
        self.standing, self.kept = mapped.standing, CompositeStore(mapped.composites, home.joinpath)
        self.tiles = defaultdict(list)
        for tile in mapped.tiles:
            for site in tile.tile.sites:
                self.tiles[site, tile.tile.year].append(tile)
        self.tags = {
            "MODEL": "starter (a first look)" if request.model.kind == "starter" else "local"
        }
        self.tags |= {"SCENES": "simulated"} if mapped.is_simulated else {}

    def write(self, out: Path, progress: Progress) -> tuple[list[Quality], list[Notice]]:
        tell, work = partial(progress, "Writing maps"), partial(self._site, out)
        sites = in_threads(work, self.request.sites, worker_count(self.settings), tell)
        site_years = [entry for site in sites for entry in site.years]
        qualities, baseline_year = [*map(quality_of, site_years)], self.settings.baseline_year
        tables = self._tables(sites, site_years)
        notices = [
            *quality_notices(qualities, self.settings),
            *cloud_test_notices(tables[HISTORY], qualities),
            *comparability.comparability_notices(
                [site.comparability for site in sites], baseline_year
            ),
            *unlike_season_notices(site_years, baseline_year),
            *fires.fire_notices(tables[FIRES], baseline_year),
        ]
        if baseline_year:
            areas = tables[layout.AREAS]
            notices += lasting.lasting_notices(tables[LASTING], areas, baseline_year)
            if self.request.controls:
                more, found = self._against_controls(tables[HISTORY], baseline_year)
                tables, notices = tables | more, notices + found
        for name, table in tables.items():
            write_frame_csv(out / name, table)
        return qualities, notices

    def _site(self, out: Path, site: GriddedSite) -> _Site:
        settings, dated = self.settings, self._history(site, HISTORY)
        years = [SiteYear(site, year, self.tiles[site.name, year]) for year in settings.all_years]
        alike = comparability.comparability_of(site, dated, self.kept, settings)
        SiteMaps(years, settings.baseline_year, alike).write(out, self.tags)
        burns = fires.site_fires(self.kept, site, settings.all_years, self.request.hotspots)
        burns.write_maps(out, self.tags)
        return _Site(years, dated, alike, burns)

    def _history(self, site: GriddedSite, name: str) -> pd.DataFrame:
        table = history.site_history(self.kept, site, self.settings.all_years)
        return self._with_earlier_rows(table, name, [site]).sort_values(["date", "sensor"])

    def _with_earlier_rows(
        self, table: pd.DataFrame, name: str, sites: Sequence[GriddedSite]
    ) -> pd.DataFrame:
        """A year that has lost both its scenes and its dated views keeps the rows that it had."""
        keys = {
            (p.name, y) for p in sites for y in self.standing if not self.kept.has_views(p.name, y)
        }
        try:
            earlier = reader.read_series(self.earlier, name) if keys and self.earlier else None
        except InputError:  # edited, and so no evidence
            earlier = None
        if earlier is None:
            return table
        is_new, is_old = (
            pd.MultiIndex.from_frame(t[["site", "year"]]).isin(keys) for t in (table, earlier)
        )
        return _joined([table[~is_new], earlier[is_old]])

    def _tables(
        self, sites: Sequence[_Site], site_years: Sequence[SiteYear]
    ) -> dict[str, pd.DataFrame]:
        burns = fires.fires_table([site.fires for site in sites])
        burns = self._with_earlier_rows(burns, FIRES, self.request.sites)
        order = {place.name: number for number, place in enumerate(self.request.sites)}
        burns = burns.sort_values("year").sort_values(
            "site", key=lambda s: s.map(order), kind="stable"
        )
        tables = {
            layout.AREAS: areas_table(site_years),
            HISTORY: _joined([site.history for site in sites]),
            FIRES: burns.astype({"hotspots": "Int64"}),
        }
        if baseline_year := self.settings.baseline_year:
            tables[layout.TRANSITIONS] = transitions_table(site_years, baseline_year)
            hectares = {e.site.name: e.lasting for e in site_years if e.lasting is not None}
            tables[LASTING] = lasting.lasting_table(hectares, site_years[-1].year)
        return tables

    def _against_controls(
        self, of_sites: pd.DataFrame, baseline_year: int
    ) -> tuple[dict[str, pd.DataFrame], list[Notice]]:
        """The controls' history, and the effects that follow from it and the sites' own."""
        controls, name = self.request.controls, CONTROL_HISTORY
        of_controls = _joined([self._history(site, name) for site in controls])
        both = _joined([of_sites, of_controls])
        comparison = ControlComparison(both, self.request.sites, controls, baseline_year)
        effects = comparison.table()
        return {name: of_controls, EFFECTS: effects}, [*comparison.notices(effects)]


def _joined(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)
