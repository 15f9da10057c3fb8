"""What a run knows about the land of a claim line."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

from peatwatch.accounting.activity import (
    Activity,
    AdjustedAreas,
    Parcel,
    SiteEstimate,
    SiteYear,
    times,
    total,
)
from peatwatch.accounting.claims.reader import ClaimLine
from peatwatch.accounting.rewetting import Wet
from peatwatch.accounting.uncertainty import Z_95
from peatwatch.files.tables.cells import same_name
from peatwatch.messages import some_of
from peatwatch.runs.records.accounts import Kind

# A map without a reference sample has no measured error, so these shares are conventions.
MAP_AGREES = 0.10
MAP_REFUTES = {"starter": 0.50, "local": 0.25}
ROUNDING_HA = 0.5
BOTH_CLASSES = "rewetted_ha"
_WEIGHTS = {"hydrophilic_ha": (1, 0), "water_ha": (0, 1), BOTH_CLASSES: (1, 1)}


@dataclass(frozen=True)
class RunEvidence:
    """Some sites of a run in one year.

    A reference sample measures all sites together, and the rewetted area of each. Any other part
    of the run gets its share of the sample's correction, and is doubted as a map is.
    """

    activity: Activity
    records: list[SiteYear]
    year: int | None
    kind: Kind

    def of_kind(self, kind: Kind) -> "RunEvidence":
        return replace(self, kind=kind)

    @property
    def estimate(self) -> AdjustedAreas | None:
        return self.activity.estimate(self.year, self.kind)

    @property
    def is_whole(self) -> bool:
        return len(self.records) == len(self.activity.by_year[self.year])

    @property
    def site_estimate(self) -> SiteEstimate | None:
        if self.estimate is None or self.is_whole or len(self.records) > 1:
            return None
        return self.estimate.sites.get(self.records[0].site)

    @property
    def is_sampled(self) -> bool:
        return self.estimate is not None and (self.is_whole or self.site_estimate is not None)

    @cached_property
    def parcels(self) -> list[Parcel]:
        sites, basis = (
            {r.site for r in self.records},
            self.activity.best_basis(self.year, self.kind),
        )
        parcels = [p for p in self.activity.parcels(self.year, self.kind, basis) if p.site in sites]
        own = self.site_estimate
        return [_as_estimated(parcel, own) for parcel in parcels] if own else parcels

    @property
    def wet(self) -> Wet:
        return total(parcel.wet for parcel in self.parcels)

    def hectares(self, item: str) -> float:
        return sum(weight * ha for weight, ha in zip(_WEIGHTS[item], self.wet, strict=True))

    def interval_95(self, item: str) -> list[float] | None:
        """A site has one interval, of both classes together; each class is allowed all of it."""
        found_ha = self.hectares(item)
        if own := self.site_estimate:
            return [found_ha + bound - own.adjusted_ha for bound in own.interval_95]
        if self.estimate is None or not self.is_whole:
            return None
        first, second = _WEIGHTS[item]
        errors = (first * e[0] + second * e[1] for e in self.estimate.independent_errors())
        margin_ha = Z_95 * math.hypot(*errors)
        return [found_ha - margin_ha, found_ha + margin_ha]

    def own_interval_95(self, item: str) -> list[float] | None:
        """Only where the sample measured just this."""
        return self.interval_95(item) if self.is_whole or item == BOTH_CLASSES else None

    def margin_ha(self, item: str) -> float:
        """How far a claim may lie above what was found, and still agree with it."""
        found_ha, rounding_ha = self.hectares(item), ROUNDING_HA * sum(_WEIGHTS[item])
        if interval := self.interval_95(item):
            return interval[1] - found_ha + rounding_ha
        return (self.activity.choices.area_uncertainty or MAP_AGREES) * abs(found_ha) + rounding_ha

    @property
    def doubt(self) -> float:
        """The share by which a claim may exceed mapped hectares before the map refutes it."""
        return 0.0 if self.is_sampled else MAP_REFUTES[self.activity.provenance["model"]]

    @property
    def unseen_ha(self) -> float:
        if self.kind == "gross":
            return sum(record.not_observed_ha for record in self.records)
        return sum(max(record.not_observed_ha, record.not_compared_ha) for record in self.records)


def _as_estimated(parcel: Parcel, own: SiteEstimate) -> Parcel:
    """The site's own hectares and error, divided between the classes as its map has them."""
    sizes = [abs(area_ha) for area_ha in parcel.wet]
    shares = Wet(*(size / sum(sizes) for size in sizes)) if any(sizes) else Wet(1, 0)
    gap_ha = own.adjusted_ha - sum(parcel.wet)
    error_ha = (own.interval_95[1] - own.interval_95[0]) / (2 * Z_95)
    wet = total([parcel.wet, times(shares, Wet(gap_ha, gap_ha))])
    return Parcel(parcel.site, wet, (times(shares, Wet(error_ha, error_ha)), Wet(0, 0)))


def sites_of(line: ClaimLine, activity: Activity) -> list[str]:
    """The run's sites that a line claims: all of them, the one that it names, or none."""
    if line.site is None:
        return list(activity.sites)
    if line.site in activity.sites:
        return [line.site]
    return [site for site in activity.sites if same_name(site) == same_name(line.site)]


def all_wet_land(line: ClaimLine, activity: Activity) -> RunEvidence | str:
    """The gross view of a line's land, or the reason why the run has none.

    A site whose works come after the year has nothing to claim, and is left out.
    """
    year, sites = line.year or activity.latest_year, set(sites_of(line, activity))
    if year not in activity.by_year:
        return f"The run has no map of {year}; it has {some_of(activity.by_year)}."
    if not sites:
        return (
            f"The run has no site {line.site!r}; it has {some_of(activity.sites)}. "
            "Leave the site out to claim for the whole run."
        )
    records = [
        record
        for record in activity.by_year[year]
        if record.site in sites and (activity.sites[record.site].rewetting_year or 0) <= (year or 0)
    ]
    if all(record.gross is None for record in records):
        return f"None of this land was observed in {year}."
    return RunEvidence(activity, records, year, "gross")


def as_claimed(line: ClaimLine, gross: RunEvidence) -> RunEvidence | str:
    """The view that a line asks for, net or gross, or the reason why the run has none."""
    activity, baseline_year = gross.activity, gross.activity.baseline_year
    if not activity.is_monitored(gross.year) and not all(
        activity.sites[record.site].rewetting_year for record in gross.records
    ):
        return (
            f"The claim dates its works before the run's baseline year {baseline_year}, so the run "
            "cannot tell what they made wet. Run it again with an earlier baseline."
        )
    if line.kind == "gross":
        return gross
    if line.kind == "net" and baseline_year is None:
        return "The claim is of a net change, and the run has no baseline year."
    if line.baseline_year not in (None, baseline_year):
        return f"The claim's baseline year is {line.baseline_year}, and the run's is not."
    if not activity.is_monitored(gross.year):
        return (
            f"{gross.year} is not after the run's baseline year. For all wet land, add "
            'kind = "gross".'
        )
    if activity.kind == "net" and all(record.net is None for record in gross.records):
        return f"None of this land was observed in {gross.year} and in the baseline year."
    return gross.of_kind(activity.kind)
