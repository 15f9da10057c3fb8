"""What a run knows about the land of a claim line."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from peatwatch.accounting.activity import Activity, earns_nothing
from peatwatch.accounting.claims.reader import (
    BOTH_CLASSES,
    CLASS_ITEMS,
    SOIL,
    WATER,
    ClaimLine,
    WetHectares,
)
from peatwatch.accounting.claims.verdicts import words
from peatwatch.accounting.rewetting import Method
from peatwatch.accounting.run_accounts import LastingRow
from peatwatch.accounting.uncertainty import Z_95
from peatwatch.accounting.wells.whole_site import SiteByWells
from peatwatch.accounting.wording import baseline_in_words, year_spans
from peatwatch.domain.areas import Areas, Floats, Rows
from peatwatch.domain.legend import SIX_CLASSES
from peatwatch.domain.site import Site, baseline_years
from peatwatch.files.tables.cells import same_name
from peatwatch.messages import some_of
from peatwatch.runs.records.accounts import Kind
from peatwatch.runs.records.assessment import AssessmentSummary

# A map without a reference sample has no measured error, so these shares are conventions.
MAP_AGREES = 0.10
MAP_REFUTES = {"starter": 0.50, "local": 0.25, "own": 0.25}
ROUNDING_HA = 0.5
# A sample whose interval is wider than this share of the claim confirms nothing.
WIDEST_MARGIN = 0.5


class SiteEstimate(NamedTuple):
    """A site's own error-adjusted area of all wet classes together."""

    adjusted_ha: float
    interval_95: list[float]
    points: int


class Durability(NamedTuple):
    """The hectares of a claim that have not lasted. It is taken to lie on the soundest land first.

    ``dried_since_ha`` is the part of ``reversed_ha`` that was still wet in the year claimed.
    """

    provisional_ha: float
    reversed_ha: float
    dried_since_ha: float


@dataclass(frozen=True, eq=False)
class RunEvidence:
    """Some sites of a run in one year, as ``rows`` of its areas.

    A reference sample measures all sites together, and the rewetted area of each. Any other part
    of the run gets its share of the sample's correction, and is doubted as a map is. A claim's
    class stands for all of the run's classes that are accounted as it is. What the ``wells`` of a
    site add to its maps counts as rewetted soil.
    """

    activity: Activity
    rows: Rows
    year: int | None
    kind: Kind
    wells: Mapping[str, SiteByWells] = field(default_factory=dict)

    def of_kind(self, kind: Kind) -> "RunEvidence":
        """Return the gross or the net figures of the same land."""
        return replace(self, kind=kind)

    @cached_property
    def sites(self) -> list[Site]:
        """Its sites, whether they were observed or not."""
        return [self.activity.areas.sites[row] for row in self.rows]

    @property
    def is_observed(self) -> bool:
        """Whether any of its sites has such a figure."""
        return not np.isnan(self.activity.wet_ha(self.kind)[self.rows]).all()

    @property
    def assessment(self) -> AssessmentSummary | None:
        """The assessment that corrects these hectares, if there is one."""
        return self.activity.assessment(self.year, self.kind)

    @property
    def baseline(self) -> str:
        """The baseline year of its sites, in words."""
        return baseline_in_words(site.baseline_year for site in self.sites)

    @cached_property
    def is_whole(self) -> bool:
        """Whether it is all sites that have such a figure, or several and all that earn one."""
        others = np.setdiff1d(self.activity.known_rows(self.year, self.kind), self.rows)
        sites = self.activity.areas.sites
        return not others.size or (
            len(self.rows) > 1
            and all(earns_nothing(sites[row], self.year, self.kind) for row in others.tolist())
        )

    @cached_property
    def site_estimate(self) -> SiteEstimate | None:
        """The sample's figure for just this land, if it is one site among several."""
        if self.assessment is None or self.is_whole or len(self.rows) > 1:
            return None
        for own in (s for s in self.assessment["sites"] if s["site"] == self.sites[0].name):
            if own["adjusted_ha"] is not None and own["interval_95"] is not None:
                return SiteEstimate(own["adjusted_ha"], own["interval_95"], own["points"])
        return None

    @property
    def is_sampled(self) -> bool:
        """Whether a reference sample measured just this land."""
        return self.assessment is not None and (self.is_whole or self.site_estimate is not None)

    @cached_property
    def areas(self) -> Areas:
        """Its counted hectares with their errors, in the run's classes."""
        # Only the tonnes of all sites carry the error of dividing a sample's total among them.
        method = Method.of(self.activity.assumptions) if self.assessment and self.is_whole else None
        counted, own = self.activity.counted(self.year, self.kind, method=method), set(self.sites)
        areas = counted.select([row for row, site in enumerate(counted.sites) if site in own])
        estimate = self.site_estimate
        areas = _as_estimated(areas, estimate) if estimate and areas.sites else areas
        if not self.added_ha:
            return areas
        is_soil = self._to_claim[:, CLASS_ITEMS.index(SOIL)]
        added_ha = np.outer(list(map(self._added_ha, areas.sites)), is_soil / max(is_soil.sum(), 1))
        whole = Areas.from_wet(areas.legend, areas.sites, areas.years, areas.gross_ha + added_ha)
        return replace(whole, deviations_ha=areas.deviations_ha)

    def _added_ha(self, site: Site) -> float:
        return self.wells[site.name]["added_ha"] if site.name in self.wells else 0.0

    @cached_property
    def added_ha(self) -> float:
        """The hectares that only the wells show to be rewetted."""
        return math.fsum(map(self._added_ha, self.sites))

    @property
    def mapped_ha(self) -> float:
        """The hectares of all wet classes by the maps alone."""
        return float(np.nansum(self.activity.wet_ha(self.kind)[self.rows]))

    @property
    def is_first_look(self) -> bool:
        """Whether the starter model mapped it, which misses reed, and no sample corrects that."""
        return self.activity.provenance["model"] == "starter" and self.assessment is None

    @cached_property
    def sure_ha(self) -> dict[str, float]:
        """What even a first look shows of a claim's areas: open water, and soil that has wells."""
        soil_ha = (self.areas.gross_ha @ self._to_claim)[:, CLASS_ITEMS.index(SOIL)]
        by_wells = [bool(self._added_ha(site)) for site in self.areas.sites]
        return SIX_CLASSES.area_keys([math.fsum(soil_ha[by_wells]), self.hectares(WATER)])

    @cached_property
    def _to_claim(self) -> Floats:
        """A matrix that turns the run's wet classes into a claim's."""
        wet = self.activity.legend.wet
        return np.array(
            [[a.accounted_as == b.accounted_as for b in SIX_CLASSES.wet] for a in wet], float
        )

    @cached_property
    def wet_ha(self) -> WetHectares:
        """Its hectares in a claim's classes."""
        return (self.areas.wet_total_ha @ self._to_claim).tolist()

    @property
    def shares(self) -> Floats:
        """Each site's share of each of a claim's classes, as the run counts them.

        Where losses undo most of a class's gains, it is shared as all its mapped land is.
        """
        areas, counted = self.activity.areas, self.areas
        own = dict(zip(counted.sites, counted.gross_ha @ self._to_claim, strict=True))
        wet_ha = np.array([own.get(site, np.zeros(len(CLASS_ITEMS))) for site in self.sites])
        has_gained = 2 * wet_ha.sum(axis=0) > wet_ha.clip(0).sum(axis=0)
        mapped_ha = areas.gross_ha[self.rows] @ self._to_claim
        return areas.shares(self.rows, np.where(has_gained, wet_ha, mapped_ha))

    def hectares(self, item: str) -> float:
        """Return what the run found for one of a claim's areas."""
        return SIX_CLASSES.area_keys(self.wet_ha)[item]

    def interval_95(self, item: str) -> list[float] | None:
        """Return an area's confidence interval. A site has one, and each class gets all of it."""
        found_ha = self.hectares(item)
        if own := self.site_estimate:
            return [found_ha + bound - own.adjusted_ha for bound in own.interval_95]
        if not self.is_sampled:
            return None
        weights = self._to_claim @ [item in (each, BOTH_CLASSES) for each in CLASS_ITEMS]
        variance_ha2 = float(weights @ self.areas.covariance_ha2 @ weights)
        margin_ha = Z_95 * math.sqrt(max(variance_ha2, 0))
        return [found_ha - margin_ha, found_ha + margin_ha]

    def own_interval_95(self, item: str) -> list[float] | None:
        """Return an area's confidence interval, only if the sample measured just that area."""
        return self.interval_95(item) if self.is_whole or item == BOTH_CLASSES else None

    def margin_ha(self, item: str) -> float:
        """Return how far a claim may lie above what was found, and still agree with it."""
        found_ha = self.hectares(item)
        rounding_ha = ROUNDING_HA * (len(CLASS_ITEMS) if item == BOTH_CLASSES else 1)
        if interval := self.interval_95(item):
            return interval[1] - found_ha + rounding_ha
        share = self.activity.assumptions.area_uncertainty or MAP_AGREES
        return share * abs(found_ha) + rounding_ha

    @property
    def map_error(self) -> float:
        """The share by which a claim may exceed mapped hectares before the map refutes it."""
        return 0.0 if self.is_sampled else MAP_REFUTES[self.activity.provenance["model"]]

    @property
    def not_observed_ha(self) -> float:
        """The hectares that this figure leaves out, which could hold more wet land."""
        areas = self.activity.areas
        hidden_ha = areas.not_observed_ha[self.rows]
        if self.kind == "net":
            hidden_ha = np.maximum(hidden_ha, areas.not_compared_ha[self.rows])
        return math.fsum(hidden_ha)

    def durability(self, claimed_ha: float, lasting: Mapping[str, LastingRow]) -> Durability | None:
        """Return how much of a claim has not lasted, or None if the run does not say."""
        own = [lasting[site.name] for site in self.sites if site.name in lasting]
        if not own or not self.activity.is_monitored(self.year):
            return None
        reversed_ha = math.fsum(row.reversed_ha for row in own)
        provisional_ha, dried_ha = self.of_kind("net")._unsound_ha(
            max(math.fsum(area_ha for row in own for area_ha in row.lasting_ha), 0),
            math.fsum(row.provisional_ha for row in own),
            reversed_ha,
        )
        sound_ha = max(self.hectares(BOTH_CLASSES) - provisional_ha - dried_ha, 0)

        def beyond(area_ha: float, most_ha: float) -> float:
            return min(max(claimed_ha - area_ha, 0), most_ha)

        still_wet_ha = sound_ha + provisional_ha
        return Durability(
            beyond(sound_ha, provisional_ha),
            beyond(still_wet_ha, reversed_ha),
            beyond(still_wet_ha, dried_ha),
        )

    def _unsound_ha(
        self, lasting_ha: float, provisional_ha: float, reversed_ha: float
    ) -> tuple[float, float]:
        """Return how much of this year's new wet land is provisional now, and has dried since."""
        new_ha = max(self.hectares(BOTH_CLASSES), 0)
        if self.year != self.activity.latest_year:
            dried_ha = min(max(new_ha - lasting_ha, 0), reversed_ha)
            return min(max(new_ha - lasting_ha - dried_ha, 0), provisional_ha), dried_ha
        if self.assessment is None:
            return min(provisional_ha, new_ha), 0.0
        # A sample has corrected the hectares, so the map gives only their proportions.
        return new_ha * provisional_ha / ((lasting_ha + provisional_ha) or 1), 0.0


def _as_estimated(site: Areas, own: SiteEstimate) -> Areas:
    """Return one site with its own hectares and error, divided by class as its map has them."""
    sizes = abs(site.gross_ha[0])
    if not sizes.any():
        sizes = np.array([each.accounted_as == "rewetted" for each in site.legend.wet], float)
    shares = sizes / sizes.sum() if sizes.any() else np.full(len(sizes), 1 / len(sizes))
    wet_ha = site.gross_ha + shares * (own.adjusted_ha - site.gross_ha.sum())
    deviations_ha = np.zeros(site.deviations_ha.shape)  # One error moves all its classes.
    deviations_ha[0, 0] = shares * ((own.interval_95[1] - own.interval_95[0]) / (2 * Z_95))
    estimated = Areas.from_wet(site.legend, site.sites, site.years, wet_ha)
    return replace(estimated, deviations_ha=deviations_ha)


def sites_of(line: ClaimLine, activity: Activity) -> list[str]:
    """Return the run's sites that a line claims: all of them, the one that it names, or none."""
    if line.site is None:
        return list(activity.sites)
    if line.site in activity.sites:
        return [line.site]
    return [site for site in activity.sites if same_name(site) == same_name(line.site)]


def is_mapped(year: int | None, sites: Sequence[Site], activity: Activity) -> bool:
    """Return whether a run has a year for some sites. Another site's baseline year is none."""
    if (rows := activity.years.get(year)) is None:
        return False
    due = [site for site in sites if site.is_monitored(year)] or sites
    listed = (activity.areas.sites[row] for row in rows.tolist())
    return len(rows) == len(activity.sites) or set(due).issubset(listed)


def all_wet_land(
    line: ClaimLine, activity: Activity, wells: Mapping[str, SiteByWells]
) -> RunEvidence | str:
    """Return the gross figures of a line's land, or the reason why the run has none.

    A site whose works come after the year has nothing to claim, and is left out. So is one whose
    baseline does, beside sites that are monitored by then.
    """
    year, sites = line.year or activity.latest_year, set(sites_of(line, activity))
    claimed = [activity.sites[name] for name in sites]
    if not is_mapped(year, claimed, activity):
        years = (each for each in activity.years if is_mapped(each, claimed, activity))
        return words("no_year", year=str(year), years=some_of(years))
    if not sites:
        return words("no_site", site=line.site, sites=some_of(activity.sites))
    own = {
        row: site
        for row in activity.years[year].tolist()
        if (site := activity.areas.sites[row]).name in sites
        and (site.rewetting_year or 0) <= (year or 0)
    }
    rows = [row for row, site in own.items() if site.is_monitored(year) or site.rewetting_year]
    rows = rows or list(own)
    gross = RunEvidence(activity, np.array(rows, np.intp), year, "gross", wells)
    return gross if gross.is_observed else words("not_observed", year=str(year))


def as_claimed(line: ClaimLine, gross: RunEvidence) -> RunEvidence | str:
    """Return the figures that a line asks for, net or gross, or why the run has none.

    The earliest baseline year of a programme stands for each site's own, as in the run's summary.
    """
    activity, baselines = gross.activity, baseline_years(gross.sites)
    is_monitored = any(site.is_monitored(gross.year) for site in gross.sites)
    if not is_monitored and not all(site.rewetting_year for site in gross.sites):
        return words("works_before_baseline", baseline=year_spans(baselines))
    if line.kind == "gross":
        return gross
    if line.kind == "net" and not baselines:
        return words("no_baseline")
    stated = line.baseline_year
    if stated not in (None, activity.baseline_year) and [stated] != baselines:
        name = "other_baseline" if baselines else "no_baseline"
        return words(name, baseline=str(stated), own=year_spans(baselines))
    if not is_monitored:
        return words("not_after_baseline", year=str(gross.year))
    if not gross.of_kind(activity.kind).is_observed:
        return words("not_compared", year=str(gross.year))
    return gross.of_kind(activity.kind)
