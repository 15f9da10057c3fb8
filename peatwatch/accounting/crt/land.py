"""The land of an inventory: wet land by its age, and land that is still drained.

What a site gains in a year is a cohort, and grows old on its own.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from peatwatch.accounting.activity import Activity, parse_hectares
from peatwatch.accounting.crt.series import Series
from peatwatch.accounting.rewetting import FactorStratum, error_names
from peatwatch.accounting.uncertainty import Z_95
from peatwatch.domain.areas import Floats
from peatwatch.domain.assumptions import FLOODED_YOUNG_YEARS, SiteAssumptions
from peatwatch.domain.legend import AccountedAs, Legend, LegendClass
from peatwatch.domain.site import Site
from peatwatch.errors import InputError

DRAINED = LegendClass(0, "drained", "")  # the cover of land that is still drained; in no legend
_ROUNDING_HA = 1e-9


class Cohort(NamedTuple):
    """Hectares that became wet in the same year."""

    wet_since: int | None
    area_ha: float


class Land(NamedTuple):
    """Hectares of one site, cover and age in one year. No site stands for all of them.

    ``errors_ha`` is how far one standard deviation of each named error moves the hectares.
    """

    site: str | None
    stratum: FactorStratum
    wet_since: int | None
    area_ha: float
    errors_ha: Mapping[str, float]


def wet_land(series: Series) -> dict[int | None, list[Land]]:
    """Return the wet land of every known year by cohort. Its ages depend on all years before."""
    by_year: dict[int | None, list[Land]] = defaultdict(list)
    is_known = ~np.isnan(series.wet_ha[..., 0])
    is_same = np.zeros_like(is_known)
    is_same[1:] = (
        (series.wet_ha[1:] == series.wet_ha[:-1]).all(axis=2)
        & (series.deviations_ha[1:] == series.deviations_ha[:-1]).all(axis=(2, 3))
        & (series.hidden_ha[1:] == series.hidden_ha[:-1])
    )
    for column, site in enumerate(series.sites):
        cohorts, lands, ages_in = _SiteCohorts(site, series.legend), list[Land](), math.inf
        unchanged = is_same[:, column].tolist()
        for at in np.flatnonzero(is_known[:, column]).tolist():
            year, cell = series.years[at], (at, column)
            if not unchanged[at] or (year or 0) >= ages_in:
                wet_ha, hidden_ha = series.wet_ha[cell].tolist(), series.hidden_ha.item(cell)
                lands = list(cohorts.advance(year, wet_ha, series.deviations_ha[cell], hidden_ha))
                young = (land.wet_since for land in lands if not land.stratum.case.is_old)
                ages_in = min(filter(None, young), default=math.inf) + FLOODED_YOUNG_YEARS
            cohorts.last_observed = year
            by_year[year] += lands
    return by_year


def is_old(wet_since: int | None, year: int | None) -> bool:
    """A conversion period holds 20 cohorts, and the year of the gain is the first of its years."""
    return wet_since is not None and year is not None and year - wet_since >= FLOODED_YOUNG_YEARS


class _SiteCohorts:
    """A site's cohorts of rewetted soil and of flooded land, from the oldest.

    Classes that are accounted alike share their cohorts, so a change between them keeps the age.
    """

    def __init__(self, site: Site, legend: Legend) -> None:
        self.site, self.legend = site, legend
        self.last_observed: int | None = None
        self.cohorts: dict[AccountedAs, list[Cohort]] = {"rewetted": [], "flooded": []}

    def advance(
        self, year: int | None, wet_ha: list[float], deviations_ha: Floats, hidden_ha: float
    ) -> Iterator[Land]:
        """Move on to a year, and yield its land. A loss falls on the youngest, unless it is hidden.

        Vegetation that takes the place of water has been wet for as long as that water.
        """
        since, total_ha = self._gained_in(year), dict.fromkeys(self.cohorts, 0.0)
        for cover, area_ha in zip(self.legend.wet, wet_ha, strict=True):
            total_ha[cover.accounted_as] += area_ha
        new = Cohort(since, math.inf)
        overgrown = self._resize("flooded", total_ha["flooded"], hidden_ha, [new])
        self._resize("rewetted", total_ha["rewetted"], hidden_ha, [*overgrown, new])
        assumptions = self.site.assumptions
        for cover, area_ha, moved_ha in zip(
            self.legend.wet, wet_ha, deviations_ha.T.tolist(), strict=True
        ):
            whole_ha = total_ha[cover.accounted_as]
            shared = _split(self.cohorts[cover.accounted_as], whole_ha)[0]
            cohorts = [Cohort(each, ha * (area_ha / whole_ha)) for each, ha in shared]
            for wet_since, cohort_ha in (cohorts or [Cohort(since, area_ha)]) if area_ha else ():
                case = assumptions.case(None)._replace(is_old=is_old(wet_since, year))
                errors = {
                    name: error_ha * cohort_ha / area_ha
                    for name, error_ha in zip(error_names(self.legend), moved_ha, strict=True)
                    if error_ha
                }
                stratum = FactorStratum(case, cover, assumptions.ditch_fraction)
                yield Land(self.site.name, stratum, wet_since, cohort_ha, errors)

    def _gained_in(self, year: int | None) -> int | None:
        """Return the year of the works if they fall since the last observation, or this year."""
        works = self.site.rewetting_year
        return works if works and (self.last_observed or 0) < works <= (year or 0) else year

    def _resize(
        self, accounted_as: AccountedAs, area_ha: float, hidden_ha: float, supply: list[Cohort]
    ) -> list[Cohort]:
        """Grow from the supply or shrink to an area, and return the cohorts that were lost."""
        kept, lost = _split(self.cohorts[accounted_as], area_ha + hidden_ha)
        gained = _split(supply, area_ha - math.fsum(cohort.area_ha for cohort in kept))[0]
        self.cohorts[accounted_as] = sorted([*kept, *gained], key=lambda each: each.wet_since or 0)
        return lost


def _split(cohorts: list[Cohort], area_ha: float) -> tuple[list[Cohort], list[Cohort]]:
    """Return the first so many hectares, and the rest.

    >>> _split([Cohort(2000, 5), Cohort(2010, 5)], 7)[1]
    [Cohort(wet_since=2010, area_ha=3)]
    """
    first, rest = [], []
    for since, cohort_ha in cohorts:
        taken_ha = min(cohort_ha, max(area_ha, 0))
        area_ha -= taken_ha
        if taken_ha > _ROUNDING_HA:
            first.append(Cohort(since, taken_ha))
        if cohort_ha - taken_ha > _ROUNDING_HA:
            rest.append(Cohort(since, cohort_ha - taken_ha))
    return first, rest


ByYear = float | str | Mapping[int, float | str] | None


class DrainedArea:
    """The area that is still drained: from a column, from an option, or by subtraction.

    One figure for several ``years`` is that of the last, and the others follow by subtraction.
    """

    def __init__(
        self,
        activity: Activity,
        series: Series,
        years: Sequence[int | None],
        remaining: ByYear,
        before: float | str | None,
    ) -> None:
        self.activity, self.series = activity, series
        self.has_column = not np.isnan(activity.areas.drained_ha).all()
        if self.has_column + (remaining is not None) + (before is not None) > 1:
            raise InputError(
                "The drained area is given twice. Keep one of the column drained_ha, "
                "--drained-ha and --drained-before-ha."
            )
        self.before_ha = None if before is None else parse_hectares("drained_before_ha", before)
        by_year: Mapping[Any, Any] = (
            remaining if isinstance(remaining, Mapping) else {years[-1]: remaining}
        )
        self.by_year = {
            y: parse_hectares("drained_ha", ha) for y, ha in by_year.items() if ha is not None
        }
        if strays := self.by_year.keys() - set(series.years):
            raise InputError(f"drained_ha: the input has no year {strays.pop()}. Remove that year.")
        self.follows_last = len(years) > 1 and bool(self.by_year) and by_year is not remaining
        if self.follows_last and not series.unknown_sites(years[-1]):
            wet_ha = series.wet_ha[series.position[years[-1]]]
            self.before_ha = self.by_year[years[-1]] + math.fsum(wet_ha.ravel())

    def fill(self) -> None:
        """Join the years of the option by straight lines."""
        given = sorted(filter(None, self.by_year))
        areas_ha = [self.by_year[year] for year in given]
        for year in range(given[0], given[-1]) if given else ():
            self.by_year[year] = float(np.interp(year, given, areas_ha))

    def land(self, year: int | None, wet: list[Land] | None) -> list[Land] | None:
        """Return a year's drained land, or None if unknown. ``wet`` is None if not observed.

        A site whose wet land is unknown has not gone back to the drained land, so the remainder is
        then unknown too.
        """
        series, at = self.series, self.series.position[year]
        if self.has_column:
            cells = (series.drained_ha[at].tolist(), series.drained_error_ha[at].tolist())
            stated = [
                self._stated(site.name, area_ha, error_ha)
                for site, area_ha, error_ha in zip(series.sites, *cells, strict=True)
                if not math.isnan(area_ha)
            ]
            return stated or None
        if year in self.by_year:
            return [self._stated(None, self.by_year[year], math.nan)]
        if self.before_ha is not None:
            is_known = wet is not None and not series.unknown_sites(year)
            return [self._remainder(self.before_ha, wet or [])] if is_known else None
        return None

    def _stated(self, site: str | None, area_ha: float, error_ha: float) -> Land:
        if math.isnan(error_ha):
            error_ha = area_ha * self.activity.assumptions.area_uncertainty
        errors = {"drained area": error_ha / Z_95} if error_ha else {}
        return Land(site, self._stratum(site, area_ha), None, area_ha, errors)

    def _remainder(self, before_ha: float, wet: list[Land]) -> Land:
        """What is wrongly counted as wet is missing here, so the errors are opposite."""
        wet_ha = math.fsum(land.area_ha for land in wet)
        if wet_ha > before_ha and not math.isclose(wet_ha, before_ha):
            raise InputError(
                f"The land that was once drained, {before_ha:,.1f} ha, is less than the "
                f"{wet_ha:,.1f} ha that were rewetted. Give all of it as --drained-before-ha."
            )
        errors: dict[str, float] = defaultdict(float)
        for land in wet:
            for name, error_ha in land.errors_ha.items():
                errors[name] -= error_ha
        area_ha = max(before_ha - wet_ha, 0)
        return Land(None, self._stratum(None, area_ha), None, area_ha, errors)

    def _stratum(self, site: str | None, area_ha: float) -> FactorStratum:
        activity = self.activity
        own = activity.site_assumptions if site is None else [activity.sites[site].assumptions]
        kinds = set(map(_when_drained, own))
        if len(kinds) > 1 and area_ha:
            raise InputError(
                "The sites differ in their assumptions, so one drained area cannot be given "
                "factors. Use a table with a column drained_ha, or report each kind apart."
            )
        assumptions = kinds.pop()
        return FactorStratum(assumptions.case(None), DRAINED, assumptions.ditch_fraction)


def _when_drained(assumptions: SiteAssumptions) -> SiteAssumptions:
    return assumptions._replace(rewetting_year=None, water_as="paper")
