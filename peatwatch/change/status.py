"""A site's status, gathered while its maps are written."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import date

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox

from peatwatch.change.fires import Burnt, SiteFires
from peatwatch.change.history import WaterEvent, same_ground, water_events
from peatwatch.change.series import DRAINED, NOT_COMPARABLE, SiteSeries, by_year
from peatwatch.change.status_lands import (
    LandExtent,
    StatusLand,
    StatusLayers,
    burnt_land,
    class_lands,
    ebbed_land,
    wetness_lands,
)
from peatwatch.change.status_rules import Ruling, SiteEvidence, borne_out, day_of_drying
from peatwatch.change.wetness import SWIR1_CHANGE, WETNESS
from peatwatch.domain.areas import DECIMALS
from peatwatch.domain.map_layer import LANDCOVER, WATER_FREQUENCY
from peatwatch.imagery.grid import LONLAT, epsg_of, outline_of, transformer
from peatwatch.imagery.pixel_areas import to_ellipsoid
from peatwatch.messages import Notice
from peatwatch.runs.site_status import SiteStatus

_DEGREE_DECIMALS = 6


class StatusTally:
    """The lands of one site that its status rests on, summed block by block."""

    def __init__(self, series: SiteSeries) -> None:
        self.site, self.legend, self.year = series.site, series.legend, series.years[-1]
        monitored = filter(self.site.is_monitored, series.years)
        self._years = [year for year in monitored if not self.site.is_before_works(year)]
        self._lands: dict[StatusLand, LandExtent] = defaultdict(LandExtent)
        self._pixels_ha = self._rewetted_ha = 0.0

    def add(
        self, grid: GeoBox, layers: xr.Dataset, area_ha: NDArray, burns: Mapping[int, NDArray]
    ) -> None:
        """Count a block of the yearly layers. ``burns`` are its maps of burns, by year."""
        legend, classes = self.legend, by_year(layers, LANDCOVER.name)
        latest, baseline = classes[self.year], classes.get(self.site.baseline_year or 0)
        is_burnt = {
            year: codes >= Burnt.LIKELY_BURNT.value
            for year, codes in burns.items()
            if self.site.is_monitored(year) or year == self.year
        }
        lands = {StatusLand.BURNT: burnt_land(is_burnt, self.year, latest, legend)}
        if years := self._year_maps(layers):
            lands |= class_lands(baseline, years, legend)
            lands |= wetness_lands(years, legend) if baseline is not None else {}
            *earlier, frequency = by_year(layers, WATER_FREQUENCY.name).values()
            if earlier:
                lands[StatusLand.EBBED] = ebbed_land(earlier[-1], frequency, years[-1], legend)
        for land, pixels in lands.items():
            self._lands[land].add(pixels, grid, area_ha)
        gain = legend.is_wet(latest).astype(np.int8)
        if baseline is not None:
            gain = (gain - legend.is_wet(baseline)) * ((latest != 0) & (baseline != 0))
        self._rewetted_ha += float(np.einsum("ij,ij->", area_ha, gain))
        self._pixels_ha += float(area_ha.sum())

    def _year_maps(self, layers: xr.Dataset) -> list[StatusLayers]:
        names = LANDCOVER.name, NOT_COMPARABLE, DRAINED, WETNESS.name, SWIR1_CHANGE.name
        classes, unlike, drained, wetness, swir1 = (by_year(layers, name) for name in names)
        is_gross = self.site.baseline_year is None
        return [
            StatusLayers(y, classes[y], ~unlike[y] | is_gross, drained[y], wetness[y], swir1[y])
            for y in self._years
        ]

    def status(self, history: pd.DataFrame, fires: SiteFires) -> SiteStatus:
        """Return the status. The site's rows of ``history.csv`` and its fires date it."""
        site, events = self.site, []
        if self._lands[StatusLand.DRIED].area_ha or self._lands[StatusLand.EBBED].area_ha:
            swir1 = same_ground(history, site.area_ha).set_index("date").swir1.to_dict()
            found = water_events(history, site.area_ha)
            events = [each for each in found if borne_out(each, swir1, site.area_ha)]
        ruling = SiteEvidence(site, self.year, self._lands, self._rewetted_ha, events).ruling()
        area_ha = ruling.area_ha * (to_ellipsoid(site, self._pixels_ha) if ruling.land else 1)
        since = self._day(ruling, events, fires) or (ruling.since and str(ruling.since)) or None
        facts = {"area_ha": round(area_ha, DECIMALS), "since": since, "year": str(self.year)}
        facts |= {"baseline": str(site.baseline_year)} if site.baseline_year else {}
        reason = Notice(f"status.{ruling.reason}", facts)
        return SiteStatus(
            ruling.status, reason, since, round(area_ha, DECIMALS), *self._place(ruling.land)
        )

    def _day(self, ruling: Ruling, events: list[WaterEvent], fires: SiteFires) -> str | None:
        """Return the first date that showed a loss or a burn, where the observations give one."""
        if ruling.land in (StatusLand.DRIED, StatusLand.EBBED) and ruling.since:
            return day_of_drying(events, ruling.since, ruling.area_ha)
        if ruling.land == StatusLand.BURNT:
            by_day = fires.cells[fires.cells.year == ruling.since].groupby("after").area_ha.sum()
            return date.fromordinal(int(by_day.idxmax())).isoformat()
        return None

    def _place(self, land: StatusLand | None) -> tuple[float, float]:
        """Return a longitude and latitude inside the site, and in the largest patch of a land."""
        ground = self.site.outline
        if land and (pixel := self._lands[land].heart()):
            ground = ground.intersection(outline_of(pixel))
        point = ground.point_on_surface()
        longitude, latitude = transformer(epsg_of(self.site.grid), LONLAT).transform(
            point.x, point.y
        )
        return round(longitude, _DEGREE_DECIMALS), round(latitude, _DEGREE_DECIMALS)
