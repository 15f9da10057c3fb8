"""The age of wet land: what a site gains in a year is a cohort, and grows old on its own."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from peatwatch.accounting.activity import Activity, Parcel
from peatwatch.accounting.rewetting import COVERS, HYDROPHILIC, WATER, FactorStratum
from peatwatch.domain.assumptions import SiteAssumptions
from peatwatch.runs.records.accounts import Kind

DRAINED = "drained"
_ROUNDING_HA = 1e-9


class Cohort(NamedTuple):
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


def wet_land(activity: Activity, kind: Kind) -> dict[int | None, list[Land]]:
    """The cohorts of every year. A year's ages depend on all the years before it."""
    start = activity.baseline_year if kind == "net" else None
    sites = {site: _SiteCohorts(choices, start) for site, choices in activity.sites.items()}
    by_year: dict[int | None, list[Land]] = defaultdict(list)
    for year, records in activity.by_year.items():
        unseen_ha = {r.site: max(r.not_observed_ha, r.not_compared_ha) for r in records}
        for parcel in activity.parcels(year, kind, activity.best_basis(year, kind)):
            by_year[year] += sites[parcel.site].advance(year, parcel, unseen_ha[parcel.site])
    return by_year


class _SiteCohorts:
    """A site's cohorts of each cover, from the oldest."""

    def __init__(self, choices: SiteAssumptions, last_seen: int | None) -> None:
        self.choices, self.last_seen = choices, last_seen
        self.cohorts: dict[str, list[Cohort]] = {cover: [] for cover in COVERS}

    def advance(self, year: int | None, parcel: Parcel, unseen_ha: float) -> Iterator[Land]:
        """A loss falls on the youngest land, unless cloud may hide it.

        Vegetation that takes the place of water has been wet for as long as that water.
        """
        since, (vegetation_ha, water_ha) = self._gained_in(year), parcel.wet
        overgrown = self._resize(WATER, water_ha, unseen_ha, [Cohort(since, math.inf)])
        self._resize(HYDROPHILIC, vegetation_ha, unseen_ha, [*overgrown, Cohort(since, math.inf)])
        self.last_seen = year
        for index, (cover, area_ha) in enumerate(zip(COVERS, parcel.wet, strict=True)):
            cohorts = _split(self.cohorts[cover], area_ha)[0] or [Cohort(since, area_ha)]
            for wet_since, cohort_ha in cohorts if area_ha else ():
                case = self.choices._replace(rewetting_year=wet_since).case(year)
                errors = {
                    f"{name} area": error[index] * cohort_ha / area_ha
                    for name, error in zip(COVERS, parcel.errors, strict=True)
                    if error[index]
                }
                stratum = FactorStratum(case, cover, self.choices.ditch_fraction)
                yield Land(parcel.site, stratum, wet_since, cohort_ha, errors)

    def _gained_in(self, year: int | None) -> int | None:
        """The year of the works if they fall since the site was last seen, or else this year."""
        works = self.choices.rewetting_year
        return works if works and (self.last_seen or 0) < works <= (year or 0) else year

    def _resize(
        self, cover: str, area_ha: float, unseen_ha: float, supply: list[Cohort]
    ) -> list[Cohort]:
        """Returns the cohorts that the cover lost."""
        kept, lost = _split(self.cohorts[cover], area_ha + unseen_ha)
        gained = _split(supply, area_ha - math.fsum(cohort.area_ha for cohort in kept))[0]
        self.cohorts[cover] = sorted([*kept, *gained], key=lambda cohort: cohort.wet_since or 0)
        return lost


def _split(cohorts: list[Cohort], area_ha: float) -> tuple[list[Cohort], list[Cohort]]:
    """The first so many hectares, and the rest.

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
