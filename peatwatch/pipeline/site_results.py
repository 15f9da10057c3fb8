"""Write every site's maps and tables into a folder, from the mapped tiles."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import shapely
from threadpoolctl import threadpool_limits

from peatwatch.change import fires, history, lasting, wetness
from peatwatch.change.controls import ControlComparison
from peatwatch.change.haze import haze_notices
from peatwatch.change.layers import DERIVED_MAPS
from peatwatch.change.series import SiteSeries
from peatwatch.change.status import StatusTally
from peatwatch.domain.areas import TRANSITION_COLUMNS, Areas
from peatwatch.domain.legend import SIX_CLASSES
from peatwatch.domain.site import baseline_years
from peatwatch.errors import InputError
from peatwatch.files.tables.writer import write_frame_csv
from peatwatch.imagery.grid import GriddedSite
from peatwatch.imagery.run import Run
from peatwatch.imagery.store import CompositeStore
from peatwatch.messages import Notice
from peatwatch.pipeline.mapping import MappedYears
from peatwatch.pipeline.own_maps import OwnMaps
from peatwatch.pipeline.quality import (
    Quality,
    cloud_test_notices,
    quality_notices,
    quality_of,
)
from peatwatch.pipeline.request import Request
from peatwatch.pipeline.site_layers import SiteLayers
from peatwatch.pipeline.site_maps import SiteCounts, write_site_maps
from peatwatch.pipeline.workers import in_threads, worker_count
from peatwatch.progress import Progress
from peatwatch.runs import layout
from peatwatch.runs.records.status import StatusRecord

_NEAR_DEGREES = 0.1  # more than any margin, up to 80 degrees of latitude
_MOST_OPEN_FILES = 48  # neighbouring sites, and the steps of one site, read the same tiles


@dataclass(frozen=True)
class _SiteResult:
    areas: Areas
    counts: SiteCounts
    qualities: list[Quality]
    history: pd.DataFrame
    hazy_years: frozenset[int]
    fires: fires.SiteFires
    lasting: lasting.LastingHectares
    wetness: list[tuple[object, ...]]
    status: StatusRecord


class SiteResults:
    """The maps and tables of all sites of a request. ``home`` is the folder with the composites."""

    def __init__(
        self,
        request: Request,
        mapped: MappedYears,
        own_maps: OwnMaps,
        earlier: Run | None,
        home: Path,
    ) -> None:
        self.request, self.own_maps, self.earlier = request, own_maps, earlier
        self.cached_years = mapped.cached_years
        self.store = CompositeStore(mapped.composites, home.joinpath, _MOST_OPEN_FILES)
        self.tiles = mapped.by_site_and_year()
        self._index = shapely.STRtree([site.geometry for site in request.sites])
        self.tags = {year: _tags(request, year, mapped.is_simulated) for year in request.years}

    def write(self, out: Path, progress: Progress) -> tuple[list[Quality], list[Notice]]:
        """Write them under ``out``. Return how well each site was observed, and the warnings."""
        with closing(self.store), threadpool_limits(1):
            return self._write(out, progress)

    def _write(self, out: Path, progress: Progress) -> tuple[list[Quality], list[Notice]]:
        request = self.request
        tell, work = partial(progress, "Writing maps"), partial(self._site, out)
        sites = in_threads(work, request.sites, worker_count(request.settings), tell)
        self.statuses = [site.status for site in sites]
        areas = Areas.concatenate([site.areas for site in sites])
        qualities = [quality for site in sites for quality in site.qualities]
        tables = {
            layout.AREAS: areas.area_table(),
            layout.HISTORY: _joined([site.history for site in sites]),
            layout.FIRES: self._fires_table(sites),
        }
        notices = [
            *quality_notices(
                qualities, {site.name: site for site in request.sites}, request.settings
            ),
            *cloud_test_notices(tables[layout.HISTORY], qualities),
            *haze_notices({site.counts.site: site.hazy_years for site in sites}),
            *fires.fire_notices(tables[layout.FIRES], request.sites),
        ]
        if baseline_years(request.sites):
            moves = pd.DataFrame(areas.transition_rows(), columns=list(TRANSITION_COLUMNS))
            lasted = [site.lasting for site in sites]
            tables |= {
                layout.TRANSITIONS: moves,
                layout.LASTING: lasting.lasting_table(lasted, areas),
                layout.PASSING: lasting.passing_table(lasted),
                layout.WETNESS: wetness.wetness_table(r for site in sites for r in site.wetness),
            }
            notices += lasting.baseline_notices(areas)
        if request.controls:
            of_controls = _joined(
                [self._history(c, request.years, layout.CONTROL_HISTORY) for c in request.controls]
            )
            both = _joined([tables[layout.HISTORY], of_controls])
            comparison = ControlComparison(both, request.sites, request.controls)
            tables |= {layout.CONTROL_HISTORY: of_controls, layout.EFFECTS: comparison.table()}
            notices += comparison.notices(tables[layout.EFFECTS])
        for name, table in tables.items():
            write_frame_csv(out / name, table)
        return qualities, notices

    def _site(self, out: Path, site: GriddedSite) -> _SiteResult:
        request, years = self.request, self.request.years_of(site)
        dated = self._history(site, years, layout.HISTORY)
        legend, tiles = request.model.legend, {y: self.tiles[site.name, y] for y in years}
        series = SiteSeries(site, years, legend, self.store, request.hotspots)
        derived: dict[type, Any] = {kind: kind(series) for kind in DERIVED_MAPS}
        supporting = {year: self.tiles[site.name, year] for year in site.supporting_years}
        near = self._index.query(site.geometry, "dwithin", _NEAR_DEGREES)
        layers = SiteLayers(
            site,
            years,
            tiles | supporting,
            self.store,
            request.model,
            [request.sites[number] for number in sorted(near)],
            self.own_maps,
            request.follows_years,
        )
        tally = StatusTally(series)
        counts = write_site_maps(series, layers.of_block, derived.values(), out, self.tags, tally)
        return _SiteResult(
            areas=counts.areas(
                missing_years=[y for y in tiles if not (tiles[y] or y in layers.own_years)]
            ),
            counts=counts,
            qualities=[quality_of(counts, year, own) for year, own in tiles.items()],
            history=dated,
            hazy_years=layers.haze.hazy & {*years},
            fires=derived[fires.BurntMaps].fires,
            lasting=derived[lasting.LastingMaps].hectares,
            wetness=list(derived[wetness.WetnessMaps].hectares.rows(layers.surroundings.were_seen)),
            status=tally.status(dated, derived[fires.BurntMaps].fires).to_record(site.name),
        )

    def _history(self, site: GriddedSite, years: Sequence[int], name: str) -> pd.DataFrame:
        table = history.site_history(self.store, site, years)
        table = self._with_earlier_rows(table, name, {site.name: years})
        return table.sort_values(["date", "sensor"])

    def _fires_table(self, sites: Sequence[_SiteResult]) -> pd.DataFrame:
        table = fires.fires_table([site.fires for site in sites])
        years = {site.name: self.request.years_of(site) for site in self.request.sites}
        table = self._with_earlier_rows(table, layout.FIRES, years).sort_values("year")
        order = {site.name: number for number, site in enumerate(self.request.sites)}
        table = table.sort_values("site", key=lambda names: names.map(order), kind="stable")
        return table.astype({"hotspots": "Int64"})

    def _with_earlier_rows(
        self, table: pd.DataFrame, name: str, years_by_site: Mapping[str, Sequence[int]]
    ) -> pd.DataFrame:
        """A year that has lost its scenes and its dated observations keeps its earlier rows."""
        keys = {
            (site, year)
            for site, years in years_by_site.items()
            for year in self.cached_years
            if year in years and not self.store.has_observations(site, year)
        }
        try:
            earlier = self.earlier.series(name) if keys and self.earlier else None
        except InputError:  # edited, and so no evidence
            earlier = None
        if earlier is None:
            return table
        is_new, is_old = (
            pd.MultiIndex.from_frame(each[["site", "year"]]).isin(keys) for each in (table, earlier)
        )
        return _joined([table[~is_new], earlier[is_old]])


def _tags(request: Request, year: int, is_simulated: bool) -> dict[str, str]:
    """Return the tags of a year's maps. They make a map's checksum change with its accounting."""
    model = request.model
    tags = {"MODEL": "starter (a first look)" if model.kind == "starter" else "local"}
    tags = {"MODEL": "made elsewhere"} if year in request.settings.maps else tags
    if model.legend != SIX_CLASSES:
        tags |= {f"ACCOUNTED_AS_{each.code}": each.accounted_as for each in model.legend.classes}
    return tags | ({"SCENES": "simulated"} if is_simulated else {})


def _joined(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)
