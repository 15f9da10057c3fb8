"""Whether rewetting has lasted: what a pixel's years since the baseline add up to."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox

from peatwatch.accounting.activity import earned_ha
from peatwatch.accounting.lasting import NOTICEABLE_SHARE, within_net
from peatwatch.change.series import DRAINED, DerivedMaps, SiteSeries, by_year
from peatwatch.domain.areas import DECIMALS, Areas
from peatwatch.domain.legend import OUTSIDE, Legend, MapCode
from peatwatch.domain.map_layer import LANDCOVER, ClassStyle, MapLayer
from peatwatch.domain.site import Site
from peatwatch.imagery.grid import GriddedSite
from peatwatch.imagery.pixel_areas import tally_ha, to_ellipsoid
from peatwatch.messages import Notice, some_of

Classes = NDArray[np.uint8]
Flags = NDArray[np.bool_]

PASSING_COLUMNS = ("site", "year", "class", "dried_again_ha", "wet_again_ha")
_MOSTLY_OBSERVED = 0.8


class Lasting(MapCode):
    """A code in the map of lasting change. From LASTING_HYDROPHILIC on, the baseline was dry."""

    NOT_OBSERVED = 0
    STAYED_WET = 1
    DRIED = 2
    LASTING_HYDROPHILIC = 3
    LASTING_WATER = 4
    PROVISIONAL = 5
    REVERSED = 6
    STAYED_DRY = 7


_COLOURS = "#bbbbbb", "#117766", "#ee7733", "#88ccee", "#332288", "#aa66ff", "#552200", "#f7f0d4"
_NOT_LASTING = Lasting.PROVISIONAL, Lasting.REVERSED, Lasting.DRIED
LASTING_CHANGE = MapLayer(
    "lasting", ClassStyle(tuple(map(Lasting.coloured, Lasting, _COLOURS))), is_of_change=True
)


def lasting_map(
    baseline: Classes, years: Sequence[tuple[Classes, Flags | bool]], legend: Legend
) -> Classes:
    """Return the `Lasting` codes of some pixels. A gain lasts once it is wet two years running.

    ``years`` are the class maps after the baseline, in order, each with where a pool was dry on
    its last dates. There the count begins again. A year that did not observe a pixel neither
    confirms nor reverses it.

    >>> from peatwatch.domain.legend import SIX_CLASSES
    >>> peat, water, unseen = np.uint8([1]), np.uint8([6]), np.uint8([0])
    >>> for series in ([water, unseen, water], [water, peat, water], [water, peat, unseen]):
    ...     print(Lasting(lasting_map(peat, [(y, False) for y in series], SIX_CLASSES)[0]).label)
    lasting_water
    provisional
    reversed
    """
    wet_years, was_wet = np.zeros(baseline.shape, np.uint8), np.zeros(baseline.shape, bool)
    for classes, has_drained in years:
        wet = legend.is_wet(classes)
        confirms = wet & np.logical_not(has_drained)
        wet_years = (wet_years + confirms) * (confirms | (classes == 0))
        was_wet |= confirms
    latest = latest_observed([classes for classes, _ in years])
    wet_now, wet_before = legend.is_wet(latest), legend.is_wet(baseline)
    is_lasting = wet_now & (wet_years >= 2)
    outcomes = {
        OUTSIDE: baseline == OUTSIDE,
        Lasting.NOT_OBSERVED: (baseline == 0) | (latest == 0),
        Lasting.STAYED_WET: wet_before & wet_now,
        Lasting.DRIED: wet_before,
        Lasting.LASTING_WATER: is_lasting & legend.is_accounted_as(latest, "flooded"),
        Lasting.LASTING_HYDROPHILIC: is_lasting,
        Lasting.PROVISIONAL: wet_now,
        Lasting.REVERSED: was_wet,
    }
    codes = [np.uint8(code) for code in outcomes]
    return np.select(list(outcomes.values()), codes, np.uint8(Lasting.STAYED_DRY))


def latest_observed(years: Sequence[Classes]) -> Classes:
    """Return each pixel's class in the last of some years that observed it."""
    latest = np.zeros_like(years[0])
    for classes in years:
        latest = latest * (classes == 0) + classes
    return latest


class LastingHectares:
    """The hectares of one site's lasting and passing change, summed block by block."""

    def __init__(self, site: GriddedSite, legend: Legend) -> None:
        self.site, self.legend = site, legend
        self._by_code, self._gains, self._confirmed = np.zeros((3, 256))
        self._passing: dict[int, NDArray] = defaultdict(lambda: np.zeros((2, 256)))

    def add(
        self, codes: Classes, baseline: Classes, years: Mapping[int, Classes], area_ha: NDArray
    ) -> None:
        """Count a block of the map. ``years`` are its class maps after the baseline, in order."""

        def tally(classes: Classes, where: Flags) -> NDArray:
            return tally_ha(classes[where], area_ha[where])

        *earlier, latest = years.values()
        has_lasted = np.isin(codes, [Lasting.LASTING_HYDROPHILIC, Lasting.LASTING_WATER])
        self._by_code += tally_ha(codes, area_ha)
        self._gains += tally(latest_observed([*earlier, latest]), has_lasted)
        if earlier:
            stays_dry = (codes == Lasting.DRIED.value) & self._is_dry(latest_observed(earlier))
            is_settled = has_lasted | stays_dry | (codes == Lasting.STAYED_WET.value)
            is_settled &= latest != 0
            self._confirmed += tally(latest, is_settled) - tally(baseline, is_settled)
        was_wet, was_dry = self.legend.is_wet(baseline), self._is_dry(baseline)
        wet_later, dry_later = self.legend.is_wet(latest), self._is_dry(latest)
        for year, classes in reversed([*years.items()][:-1]):
            wet, dry = self.legend.is_wet(classes), self._is_dry(classes)
            self._passing[year] += (
                tally(classes, was_dry & wet & dry_later),
                tally(baseline, was_wet & dry & wet_later),
            )
            wet_later, dry_later = wet_later | wet, dry_later | dry

    def _is_dry(self, classes: Classes) -> Flags:
        return (classes != 0) & (classes != OUTSIDE) & ~self.legend.is_wet(classes)

    @property
    def _scale(self) -> float:
        """The factor from the tallies to hectares, or NaN if nothing could be compared."""
        is_compared = self._by_code[1:OUTSIDE].any()
        return to_ellipsoid(self.site, self._by_code.sum()) if is_compared else np.nan

    def _of_wet(self, by_class: NDArray) -> NDArray:
        return by_class[..., [each.code for each in self.legend.wet]] * self._scale

    def row(self, net_ha: NDArray, is_too_early: bool) -> list[float]:
        """Return its cells of ``lasting.csv``, which split its net change by wet class."""
        lasting_ha = within_net(self._of_wet(self._confirmed), net_ha) * (not is_too_early) + 0.0
        dried_ha = self._by_code[[Lasting.REVERSED, Lasting.DRIED]] * self._scale
        if np.isnan(net_ha).any():  # a year that was not seen shows no loss
            dried_ha[:] = np.nan
        return [*lasting_ha, net_ha.sum() - lasting_ha.sum(), *dried_ha]

    def mapped_row(self) -> list[float]:
        """Return the hectares of the map's own codes, as ``lasting.csv`` of format 2 has them."""
        return [*self._of_wet(self._gains), *self._by_code[[*_NOT_LASTING]] * self._scale]

    def passing_rows(self) -> Iterator[tuple[str, int, str, float, float]]:
        """Yield its rows of ``passing.csv``: the years and classes whose change was undone."""
        for year, by_class in sorted(self._passing.items()):
            for name, both in zip(self.legend.wet_names, self._of_wet(by_class).T, strict=True):
                if both.sum() > 0:
                    yield self.site.name, year, name, float(both[0]), float(both[1])


class LastingMaps(DerivedMaps):
    """A site's map of lasting change, in the latest year. Making it counts its ``hectares``."""

    layer = LASTING_CHANGE

    def __init__(self, series: SiteSeries) -> None:
        super().__init__(series)
        self._later = series.site.years_after_baseline(series.years)
        self.hectares = LastingHectares(series.site, series.legend)

    @property
    def years(self) -> list[int]:
        return self._later[-1:]

    def of_block(self, grid: GeoBox, layers: xr.Dataset, area_ha: NDArray) -> list[NDArray]:
        classes, baseline_year = (
            by_year(layers, LANDCOVER.name),
            self.series.site.baseline_year or 0,
        )
        is_back, legend = by_year(layers, DRAINED), self.series.legend
        years = [
            (classes[y], is_back[y] & legend.is_accounted_as(classes[y], "flooded"))
            for y in self._later
        ]
        codes = lasting_map(classes[baseline_year], years, legend)
        self.hectares.add(
            codes, classes[baseline_year], {y: classes[y] for y in self._later}, area_ha
        )
        return [codes]


def lasting_columns(legend: Legend) -> list[str]:
    """Return the columns of ``lasting.csv`` that hold the lasting hectares of each wet class."""
    return [f"lasting_{name}_ha" for name in legend.wet_names]


def lasting_table(sites: Sequence[LastingHectares], areas: Areas) -> pd.DataFrame:
    """Return ``lasting.csv``, which splits each site's net change of the latest year."""
    year, rows = [*areas.rows_by_year.items()][-1]
    is_known = ~np.isnan(areas.net_ha[:, 0])
    is_first_year = sum(bool(is_known[each].any()) for each in areas.rows_by_year.values()) < 2
    earned = earned_ha(areas, "net")
    net_ha = {areas.sites[row].name: earned[row] for row in rows}
    table = [
        (site.name, year, *each.row(net_ha[site.name], is_first_year or site.is_before_works(year)))
        for each in sites
        for site in [each.site]
    ]
    return pd.DataFrame(table, columns=lasting_headings(areas.legend)).round(DECIMALS)


def lasting_headings(legend: Legend) -> list[str]:
    """Return all columns of ``lasting.csv``."""
    return ["site", "year", *lasting_columns(legend), *(f"{c.label}_ha" for c in _NOT_LASTING)]


def passing_table(sites: Sequence[LastingHectares]) -> pd.DataFrame:
    """Return ``passing.csv``."""
    rows = [row for each in sites for row in each.passing_rows()]
    return pd.DataFrame(rows, columns=list(PASSING_COLUMNS)).round(DECIMALS)


def baseline_notices(areas: Areas) -> Iterator[Notice]:
    """Warn of a baseline whose wet share is unlike that of the earlier years that saw a site."""
    observed_ha = np.nansum(areas.hectares[:, 1:], axis=1)
    shares: dict[Site, dict[Any, float]] = defaultdict(dict)
    for site, year, wet_ha, seen_ha in zip(
        areas.sites, areas.years, areas.gross_ha, observed_ha, strict=True
    ):
        if seen_ha > _MOSTLY_OBSERVED * (site.area_ha or 0):
            shares[site][year] = wet_ha.sum() / seen_ha
    found: dict[tuple[str, int | None], dict[str, float]] = defaultdict(dict)
    for site in sorted(shares, key=lambda each: each.name):
        earlier = [share for year, share in shares[site].items() if site.is_before_baseline(year)]
        if earlier and (share := shares[site].get(site.baseline_year)) is not None:
            for key, gap in (("dry", min(earlier) - share), ("wet", share - max(earlier))):
                if gap > NOTICEABLE_SHARE:
                    found[key, site.baseline_year][site.name] = gap * (site.area_ha or 0)
    for (key, year), gaps_ha in sorted(found.items()):
        facts = {"year": str(year), "sites": some_of(gaps_ha)}
        yield Notice(
            f"series.baseline_{key}", {**facts, "area_ha": round(float(sum(gaps_ha.values())), 2)}
        )
