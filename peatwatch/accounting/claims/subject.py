"""What one line of a claim is about, and what cannot be true of it."""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from peatwatch.accounting.activity import Activity
from peatwatch.accounting.claims.evidence import (
    ROUNDING_HA,
    Durability,
    RunEvidence,
    all_wet_land,
    as_claimed,
    is_mapped,
    sites_of,
)
from peatwatch.accounting.claims.labels import LabelAudit
from peatwatch.accounting.claims.reader import ClaimLine, WetHectares
from peatwatch.accounting.claims.series import RunSeries
from peatwatch.accounting.claims.terms import StatedMethod
from peatwatch.accounting.claims.tonnes import OWN_FACTORS, Arithmetic
from peatwatch.accounting.claims.verdicts import CANNOT_TELL, NOT_SUPPORTED, Judgement, words
from peatwatch.accounting.factors import gwp_set
from peatwatch.accounting.rewetting import (
    AreaByStratum,
    AreaErrors,
    Method,
    area_by_stratum,
    stratify,
)
from peatwatch.accounting.run_accounts import LastingRow
from peatwatch.accounting.tier2 import OwnFactors, general_by_site
from peatwatch.accounting.wells.water_table import WaterTable
from peatwatch.accounting.wells.whole_site import SiteByWells
from peatwatch.domain.areas import column_sums
from peatwatch.domain.assumptions import SITE_ASSUMPTIONS, Assumptions, SiteAssumptions, with_stated
from peatwatch.domain.legend import SIX_CLASSES
from peatwatch.domain.site import Site, baseline_years
from peatwatch.errors import InputError

_ALL_SOIL = [float(each.accounted_as == "rewetted") for each in SIX_CLASSES.wet]


@dataclass(frozen=True)
class Reference:
    """What a claim is set against: the reviewer's assumptions, and the run if there is one.

    ``audits`` are by year and baseline year, and hold only labels that are not the reviewer's.
    """

    assumptions: Assumptions
    own: OwnFactors
    activity: Activity | None = None
    lasting: Mapping[str, LastingRow] = field(default_factory=dict)
    series: RunSeries = field(default_factory=RunSeries)
    audits: Mapping[tuple[int, int | None], LabelAudit] = field(default_factory=dict)
    wells: WaterTable | None = None
    accepts_factors: bool = False
    _compared: dict[int, dict[str, SiteByWells]] = field(default_factory=dict, init=False)

    def wells_in(self, year: int | None) -> Mapping[str, SiteByWells]:
        """Return what the wells show of each site in a year."""
        if self.wells and year and year not in self._compared:
            self._compared[year] = {site["site"]: site for site in self.wells.compared(year)}
        return self._compared.get(year or 0, {})


class Subject:
    """A claim line set against the reference.

    ``evidence`` is what the run has of the figures that the line asks for, and ``gross`` of all its
    wet land. ``no_evidence`` says why there is none.
    """

    def __init__(self, line: ClaimLine, reference: Reference) -> None:
        self.line, self.reference, self.activity = line, reference, reference.activity
        if line.period:
            self.line = line = self._in_one_year(line.period)
        self.year = line.year or (self.activity.latest_year if self.activity else None)
        if self.year is None and (line.rewetting_year or reference.assumptions.rewetting_year):
            raise InputError("The claim has a rewetting year but no year. Add the year claimed.")
        gross = (
            all_wet_land(line, self.activity, reference.wells_in(self.year))
            if self.activity
            else words("no_run")
        )
        claimed = as_claimed(line, gross) if isinstance(gross, RunEvidence) else gross
        self.gross = gross if isinstance(gross, RunEvidence) else None
        self.evidence = claimed if isinstance(claimed, RunEvidence) else None
        self.no_evidence = Judgement(CANNOT_TELL, claimed if isinstance(claimed, str) else "")
        self.arithmetic = self.under([*line.assumptions, OWN_FACTORS])

    @cached_property
    def sites(self) -> list[Site]:
        """The run's sites that it claims."""
        activity = self.activity
        return [activity.sites[name] for name in sites_of(self.line, activity)] if activity else []

    @cached_property
    def _works(self) -> list[int | None]:
        """The rewetting years of its sites, by the run or the options."""
        general = self.reference.assumptions.rewetting_year
        return [site.rewetting_year for site in self.sites] or [general]

    @cached_property
    def earning_years(self) -> list[int]:
        """The years of its crediting period from the first works on."""
        first = max(self.line.rewetting_year or 0, min(year or 0 for year in self._works))
        return [year for year in self.line.period or () if year >= first]

    def _in_one_year(self, period: range) -> ClaimLine:
        """Share a total among the years that can earn it, and date it to the last one mapped."""
        line, activity, years = self.line, self.activity, self.earning_years or period
        mapped = [
            year
            for year in years
            if activity
            and is_mapped(year, self.sites, activity)
            and any(site.is_monitored(year) for site in self.sites)
        ]
        yearly_t = (line.t_co2e_per_yr or 0) * len(period) / len(years)
        return replace(
            line, year=line.year or max(mapped, default=years[0]), t_co2e_per_yr=yearly_t
        )

    @cached_property
    def land(self) -> dict[SiteAssumptions, WetHectares]:
        """The share of each kind of site in each class of the line, as the run has them."""
        if self.gross:
            net = self.gross.of_kind("net")
            is_net = self.line.kind != "gross" and net.is_observed
            found = self.evidence or (net if is_net else self.gross)
            rows = defaultdict(list)
            for row, site in enumerate(found.sites):
                rows[site.assumptions].append(row)
            shares = found.shares
            return {each: column_sums(shares[own]).tolist() for each, own in rows.items()}
        name, whole = self.line.site or "", [1.0] * len(SIX_CLASSES.wet)
        if len(self.sites) == 1:
            return {self.sites[0].assumptions: whole}
        return {general_by_site(self.reference.assumptions, [name])[name]: whole}

    @cached_property
    def wet_ha(self) -> WetHectares | None:
        """The claimed hectares by class; what the claim leaves open is as the run has it."""
        line, found = self.line, self.evidence.wet_ha if self.evidence else None
        if line.wet_ha or line.rewetted_ha is None:
            return line.wet_ha or found
        weights = found if found and min(found) >= 0 and any(found) else _ALL_SOIL
        return [line.rewetted_ha * weight / sum(weights) for weight in weights]

    @cached_property
    def durability(self) -> Durability | None:
        """How much of the claimed land has not lasted, if the run says."""
        if not (self.evidence and self.wet_ha):
            return None
        return self.evidence.durability(sum(self.wet_ha), self.reference.lasting)

    def under(self, names: Collection[str]) -> Arithmetic:
        """Return the line's arithmetic with only these of its own assumptions."""
        assumptions = self.reference.assumptions.replace(
            **{n: self.line.assumptions[n] for n in names if n != OWN_FACTORS}
        )
        land = [(self._overridden(site, names), share) for site, share in self.land.items()]

        def by_stratum(wet_ha: WetHectares) -> AreaByStratum:
            parts = ((site, np.multiply(wet_ha, share).tolist()) for site, share in land)
            return area_by_stratum(SIX_CLASSES.wet, parts)

        starts = [self.line.baseline_year, *baseline_years(self.sites)]
        starts += [site.rewetting_year for site, _ in land]
        method = Method(gwp_set(assumptions.gwp, assumptions.horizon), self.reference.own)
        if self.line.factors and (OWN_FACTORS in names or self.reference.accepts_factors):
            method = StatedMethod(method.gwp, method.own, self.line.factors)
        return Arithmetic(
            method, by_stratum, self.year, [year for year in dict.fromkeys(starts) if year]
        )

    def tonnes_on(self, land: SiteAssumptions, shares: WetHectares) -> float:
        """Return the yearly tonnes of shares of the claimed classes, on one kind of site."""
        wet_ha = np.multiply(self.wet_ha or 0, shares).tolist()
        own = self._overridden(land, self.line.assumptions)
        return self.arithmetic.method.balance(
            area_by_stratum(SIX_CLASSES.wet, [(own, wet_ha)])
        ).change

    def _overridden(self, site: SiteAssumptions, names: Collection[str]) -> SiteAssumptions:
        return with_stated(
            site, {n: self.line.assumptions[n] for n in names if n in SITE_ASSUMPTIONS}
        )

    @cached_property
    def impossible(self) -> Judgement | None:
        """The refutation of a line whose dates or area cannot be true."""
        activity = self.activity
        sites = self.sites or list(activity.sites.values() if activity else ())
        dates = _impossible_dates(self.line, self.year, self._works, sites)
        return dates or (impossible_land(self.line, activity) if activity else None)

    def run_strata(self, evidence: RunEvidence) -> tuple[AreaByStratum, AreaErrors]:
        """Return the run's hectares and their errors, under the line's assumptions."""
        sites = [
            replace(site, assumptions=self._overridden(site.assumptions, self.line.assumptions))
            for site in evidence.areas.sites
        ]
        return stratify(replace(evidence.areas, sites=sites))


def room_ha(line: ClaimLine, activity: Activity) -> float:
    """Return the area of a line's sites. One that the run lacks is no larger than all it has."""
    areas, sites = activity.areas, set(sites_of(line, activity) or activity.sites)
    rows = [row for row in activity.years[activity.latest_year] if areas.sites[row].name in sites]
    return math.fsum(areas.site_ha[rows])


def impossible_land(line: ClaimLine, activity: Activity) -> Judgement | None:
    """Refute a line that claims more hectares than its sites have."""
    area_ha, claimed_ha = room_ha(line, activity), line.rewetted_ha or 0
    if claimed_ha <= area_ha + ROUNDING_HA:
        return None
    return Judgement(NOT_SUPPORTED, words("no_room", area_ha=area_ha, claimed_ha=claimed_ha))


def _impossible_dates(
    line: ClaimLine, year: int | None, works: Sequence[int | None], sites: Sequence[Site]
) -> Judgement | None:
    """Judge the dates. ``works`` are the sites' rewetting years, by the run or the options."""
    if year is None:
        return None
    stated = line.rewetting_year
    first_works = max(stated or 0, min(each or 0 for each in works))
    has_begun = stated or any(works) or line.as_site.is_after_baseline(year)
    years = {"year": str(year), "works": str(first_works)}
    if year > dt.date.today().year and not line.period:
        reason = words("forecast", **years)
    elif first_works > year:
        reason = words("before_works", **years)
    elif line.period:
        return None
    elif line.kind != "gross" and not line.as_site.is_monitored(year):
        reason = words("baseline_not_before", baseline=str(line.baseline_year), **years)
    elif sites and not any(site.is_monitored(year) for site in sites) and not has_begun:
        reason = words("wet_at_baseline", baseline=str(baseline_years(sites)[0]), **years)
    else:
        return None
    return Judgement(NOT_SUPPORTED, reason, cause="dates")
