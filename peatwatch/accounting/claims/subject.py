"""What one line of a claim is about, and what cannot be true of it."""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from peatwatch.accounting.activity import Activity, shares, times, total
from peatwatch.accounting.claims.evidence import (
    BOTH_CLASSES,
    ROUNDING_HA,
    RunEvidence,
    all_wet_land,
    as_claimed,
    sites_of,
)
from peatwatch.accounting.claims.reader import ClaimLine
from peatwatch.accounting.claims.tonnes import Arithmetic
from peatwatch.accounting.claims.verdicts import CANNOT_TELL, NOT_SUPPORTED, Judgement
from peatwatch.accounting.factors import gwp_set
from peatwatch.accounting.rewetting import AreaByStratum, Method, Wet, area_by_stratum
from peatwatch.accounting.table_columns import year_of
from peatwatch.accounting.tier2 import OwnFactors, of_site
from peatwatch.domain.assumptions import SITE_ASSUMPTIONS, Assumptions, SiteAssumptions, with_stated
from peatwatch.errors import InputError
from peatwatch.files.tables.reader import read_table
from peatwatch.runs.reader import StoredRun

_FILE = "lasting.csv"
# Some land always comes and goes at the edges. This share is a convention.
MOST_DRIED = 0.25

_NO_RUN = "There is no run to set these hectares against. Give --run."


class Outcome(NamedTuple):
    """A site's hectares that were dry in the baseline year, by what has become of them."""

    lasting_hydrophilic_ha: float
    lasting_water_ha: float
    provisional_ha: float
    reversed_ha: float


Outcomes = Mapping[str, Outcome]
"""By site, in the run's latest year."""


class Durability(NamedTuple):
    """Hectares of a claim. It is taken to lie on the soundest land first.

    ``dried_since_ha`` is the part of ``reversed_ha`` that was still wet in the year claimed.
    """

    provisional_ha: float
    reversed_ha: float
    dried_since_ha: float


def read_outcomes(run: StoredRun) -> Outcomes:
    """Empty for a run without a baseline year, or from before this was recorded."""
    if _FILE not in run.manifest["outputs"]:
        return {}
    columns, latest = ["site", "year", *Outcome._fields], max(run.manifest["years"])
    return {
        row.text("site"): Outcome(*map(row.number, Outcome._fields))
        for row in read_table(run.path(_FILE), columns, keep_totals=True, allow_empty=True)
        if year_of(row) == latest and all(map(row.has, Outcome._fields))
    }


def durability(claimed_ha: float, evidence: RunEvidence, outcomes: Outcomes) -> Durability | None:
    own = [outcomes[record.site] for record in evidence.records if record.site in outcomes]
    if not own or not evidence.activity.is_monitored(evidence.year):
        return None
    latest = Outcome(*map(math.fsum, zip(*own, strict=True)))
    provisional_ha, dried_ha = _unsound_ha(evidence.of_kind("net"), latest)
    sound_ha = max(evidence.hectares(BOTH_CLASSES) - provisional_ha - dried_ha, 0)

    def beyond(area_ha: float, most_ha: float) -> float:
        return min(max(claimed_ha - area_ha, 0), most_ha)

    wet_ha = sound_ha + provisional_ha
    return Durability(
        beyond(sound_ha, provisional_ha),
        beyond(wet_ha, latest.reversed_ha),
        beyond(wet_ha, dried_ha),
    )


def _unsound_ha(net: RunEvidence, latest: Outcome) -> tuple[float, float]:
    """Of a year's new wet land: what is provisional now, and what has dried since."""
    lasting_ha = max(latest.lasting_hydrophilic_ha + latest.lasting_water_ha, 0)
    new_ha = max(net.hectares(BOTH_CLASSES), 0)
    if net.year != net.activity.latest_year:
        dried_ha = min(max(new_ha - lasting_ha, 0), latest.reversed_ha)
        return min(max(new_ha - lasting_ha - dried_ha, 0), latest.provisional_ha), dried_ha
    if net.estimate is None:
        return min(latest.provisional_ha, new_ha), 0.0
    # A sample has corrected the hectares, so the map gives only their proportions.
    return new_ha * latest.provisional_ha / ((lasting_ha + latest.provisional_ha) or 1), 0.0


def doubt_of_lasting(
    claimed_ha: float, share: Durability | None, evidence: RunEvidence
) -> Judgement | None:
    if share is None or share.dried_since_ha <= MOST_DRIED * claimed_ha:
        return None
    reason = (
        f"By {evidence.activity.latest_year}, {share.dried_since_ha:,.1f} ha of this land had "
        f"dried again, so {evidence.year} may only have been a wet year."
    )
    return Judgement(CANNOT_TELL, reason, slip="dried_again")


def stated_works(line: ClaimLine) -> int | None:
    """The rewetting year that a line gives."""
    year = line.choices.get("rewetting_year")
    return None if year is None else int(year)


def impossible_dates(
    line: ClaimLine, year: int | None, works: Sequence[int | None], run_baseline: int | None
) -> Judgement | None:
    """``works`` are the rewetting years of the line's sites, by the run or the options."""
    if year is None:
        return None
    stated = stated_works(line)
    first_works = max(stated or 0, min(each or 0 for each in works))
    has_begun = stated or any(works) or (line.baseline_year or year) < year
    if year > dt.date.today().year:
        reason = f"{year} has not come yet, so this is a forecast and not a result."
    elif first_works > year:
        reason = f"The rewetting year is {first_works}, so it cannot have made land wet in {year}."
    elif line.kind != "gross" and (line.baseline_year or 0) >= year:
        reason = f"The baseline year {line.baseline_year} is not before {year}."
    elif year <= (run_baseline or 0) and not has_begun:
        reason = (
            f"The run's baseline year {run_baseline} shows the land before any works, so what "
            f"was wet in {year} was not rewetted."
        )
    else:
        return None
    return Judgement(NOT_SUPPORTED, reason, slip="dates")


def land_ha(sites: Iterable[str], activity: Activity) -> float:
    wanted = set(sites)
    return math.fsum(
        r.area_ha or 0 for r in activity.by_year[activity.latest_year] if r.site in wanted
    )


def room_ha(line: ClaimLine, activity: Activity) -> float:
    """A site that the run does not know can be no larger than all that it does know."""
    return land_ha(sites_of(line, activity) or activity.sites, activity)


def impossible_land(line: ClaimLine, activity: Activity) -> Judgement | None:
    area_ha, claimed_ha = room_ha(line, activity), line.rewetted_ha or 0
    if claimed_ha <= area_ha + ROUNDING_HA:
        return None
    reason = f"The land is only {area_ha:,.1f} ha in all, and {claimed_ha:,.1f} ha are claimed."
    return Judgement(NOT_SUPPORTED, reason)


@dataclass(frozen=True)
class Reference:
    """What a claim is set against: the reviewer's choices, and the run if there is one."""

    choices: Assumptions
    own: OwnFactors
    activity: Activity | None = None
    outcomes: Outcomes = field(default_factory=dict)


class Subject:
    """``evidence`` is the view that the line asks for, and ``gross`` that of all its wet land."""

    def __init__(self, line: ClaimLine, reference: Reference) -> None:
        self.line, self.reference, self.activity = line, reference, reference.activity
        self.year = line.year or (self.activity.latest_year if self.activity else None)
        if self.year is None and (
            line.choices.get("rewetting_year") or reference.choices.rewetting_year
        ):
            raise InputError("The claim has a rewetting year but no year. Add the year claimed.")
        gross = all_wet_land(line, self.activity) if self.activity else _NO_RUN
        view = as_claimed(line, gross) if isinstance(gross, RunEvidence) else gross
        self.gross = gross if isinstance(gross, RunEvidence) else None
        self.evidence = view if isinstance(view, RunEvidence) else None
        self.no_evidence = Judgement(CANNOT_TELL, view if isinstance(view, str) else "")
        self.arithmetic = self.under(line.choices)

    @cached_property
    def land(self) -> dict[SiteAssumptions, Wet]:
        """The share of each kind of site in the line's hectares, as the map has them."""
        if not self.gross:
            known = sites_of(self.line, self.activity) if self.activity else []
            if self.activity and len(known) == 1:
                return {self.activity.sites[known[0]]: Wet(1, 1)}
            return {of_site(self.reference.choices, self.line.site): Wet(1, 1)}
        records, parts = self.gross.records, defaultdict(list)
        for record, share in zip(records, shares(records), strict=True):
            parts[self.gross.activity.sites[record.site]].append(share)
        return {choices: total(own) for choices, own in parts.items()}

    @cached_property
    def wet(self) -> Wet | None:
        """The claimed hectares by class; what the claim leaves open is as the run has it."""
        line, found = self.line, self.evidence.wet if self.evidence else None
        if line.hydrophilic_ha is not None and line.water_ha is not None:
            return Wet(line.hydrophilic_ha, line.water_ha)
        if line.rewetted_ha is None:
            return found
        weights = found if found and min(found) >= 0 and any(found) else Wet(1, 0)
        return Wet(*(line.rewetted_ha * weight / sum(weights) for weight in weights))

    @cached_property
    def durability(self) -> Durability | None:
        if not (self.evidence and self.wet):
            return None
        return durability(sum(self.wet), self.evidence, self.reference.outcomes)

    def under(self, names: Collection[str]) -> Arithmetic:
        """The line's arithmetic with only these of its own choices."""
        choices = self.reference.choices.replace(**{n: self.line.choices[n] for n in names})
        land = [(self._overridden(site, names), share) for site, share in self.land.items()]

        def spread(wet: Wet) -> AreaByStratum:
            return area_by_stratum(((site, times(wet, share)) for site, share in land), self.year)

        starts = [self.line.baseline_year, self.activity.baseline_year if self.activity else None]
        starts += [site.rewetting_year for site, _ in land]
        method = Method(gwp_set(choices.gwp, choices.horizon), self.reference.own)
        return Arithmetic(
            method, spread, self.year, [year for year in dict.fromkeys(starts) if year]
        )

    def _overridden(self, site: SiteAssumptions, names: Collection[str]) -> SiteAssumptions:
        return with_stated(site, {n: self.line.choices[n] for n in names if n in SITE_ASSUMPTIONS})

    @cached_property
    def impossible(self) -> Judgement | None:
        activity = self.activity
        works = [site.rewetting_year for site in self.land]
        if activity and (sites := sites_of(self.line, activity)):
            works = [activity.sites[site].rewetting_year for site in sites]
        baseline_year = activity.baseline_year if activity else None
        dates = impossible_dates(self.line, self.year, works, baseline_year)
        return dates or (impossible_land(self.line, activity) if activity else None)

    def run_pools(self, evidence: RunEvidence) -> tuple[AreaByStratum, dict[str, AreaByStratum]]:
        """The run's hectares and their errors, under the line's choices."""
        sites = {r.site: evidence.activity.sites[r.site] for r in evidence.records}
        own = {name: self._overridden(site, self.line.choices) for name, site in sites.items()}
        return replace(evidence.activity, sites=own).pools(evidence.parcels, self.year)
