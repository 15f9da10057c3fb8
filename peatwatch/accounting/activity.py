"""Activity data: the hectares of each site and year, wherever they came from."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from peatwatch.accounting.rewetting import COVERS, AreaByStratum, Wet, area_by_stratum
from peatwatch.accounting.uncertainty import Z_95
from peatwatch.domain.assumptions import Assumptions, SiteAssumptions
from peatwatch.messages import Notice
from peatwatch.runs.records.accounts import Basis, Kind, Provenance

NOT_OBSERVED = "not_observed"
NOTHING = Wet(0.0, 0.0)


class SiteEstimate(NamedTuple):
    """A site's own sample-adjusted hectares of both classes together."""

    adjusted_ha: float
    interval_95: Sequence[float]
    points: int


@dataclass(frozen=True)
class AdjustedAreas:
    """Sample-adjusted hectares over all sites; with a baseline year, net and signed."""

    year: int
    baseline_year: int | None
    hydrophilic_ha: float
    water_ha: float
    covariance_ha2: Sequence[Sequence[float]]
    sites: Mapping[str, SiteEstimate] = field(default_factory=dict)

    @classmethod
    def from_assessment(cls, assessment: Mapping[str, Any]) -> "AdjustedAreas":
        """From one entry of a run's ``assessments``."""
        wet = assessment["wet"]
        numbers = (wet["hydrophilic_ha"], wet["water_ha"], wet["covariance_ha2"])
        sites = {
            site["site"]: SiteEstimate(site["adjusted_ha"], site["interval_95"], site["points"])
            for site in assessment.get("sites", ())
            if site["adjusted_ha"] is not None and site["interval_95"] is not None
        }
        return cls(assessment["year"], assessment["baseline_year"], *numbers, sites)

    def independent_errors(self) -> tuple[Wet, Wet]:
        """The columns of the covariance's Cholesky factor."""
        (first, both), (_, second) = self.covariance_ha2
        error = math.sqrt(max(first, 0))
        shared = both / error if error else 0.0
        return Wet(error, shared), Wet(0.0, math.sqrt(max(second - shared**2, 0)))


class SiteYear(NamedTuple):
    """One site in one year. ``gross`` or ``net`` is None where it is missing.

    ``not_compared_ha`` was unseen in this year or in the baseline year. The errors are the
    half-widths of stated 95% intervals. ``drained_ha`` is the area that is still drained.
    """

    site: str
    year: int | None
    gross: Wet | None
    net: Wet | None = None
    area_ha: float | None = None
    not_observed_ha: float = 0.0
    not_compared_ha: float = 0.0
    error: Wet | None = None
    baseline_error: Wet | None = None
    drained_ha: float | None = None
    drained_error_ha: float | None = None


class Parcel(NamedTuple):
    """A site's hectares, and the effect on them of one standard deviation of each area error."""

    site: str
    wet: Wet
    errors: tuple[Wet, Wet]


@dataclass(frozen=True)
class Activity:
    choices: Assumptions
    sites: Mapping[str, SiteAssumptions]
    records: Sequence[SiteYear]
    baseline_year: int | None = None
    adjusted: Sequence[AdjustedAreas] = ()
    notices: Sequence[Notice] = ()
    provenance: Provenance = field(default_factory=Provenance)

    @cached_property
    def by_year(self) -> dict[int | None, list[SiteYear]]:
        """The records of each year, from the earliest."""
        years = defaultdict(list)
        for record in self.records:
            years[record.year].append(record)
        return {year: years[year] for year in sorted(years, key=lambda year: year or 0)}

    @property
    def kind(self) -> Kind:
        """What the headline counts."""
        return "gross" if self.baseline_year is None else "net"

    @property
    def latest_year(self) -> int | None:
        years = [year for year in self.by_year if self.is_monitored(year)]
        return years[-1] if years else self.baseline_year

    def is_monitored(self, year: int | None) -> bool:
        """False for the baseline year and for those before it, which have no net figure."""
        return year is None or year > (self.baseline_year or 0)

    def estimate(self, year: int | None, kind: Kind) -> AdjustedAreas | None:
        if kind == "net" and self.baseline_year is None:
            return None
        key = (year, self.baseline_year if kind == "net" else None)
        return next((a for a in reversed(self.adjusted) if (a.year, a.baseline_year) == key), None)

    def best_basis(self, year: int | None, kind: Kind) -> Basis:
        return "adjusted" if self.estimate(year, kind) else "mapped"

    def parcels(self, year: int | None, kind: Kind, basis: Basis) -> list[Parcel]:
        """The sites that have such a figure in that year."""
        records = [record for record in self.by_year[year] if getattr(record, kind) is not None]
        if basis == "mapped":
            return [self._mapped(record, kind) for record in records]
        estimate = self.estimate(year, kind)
        if estimate is None or not records:
            return []
        mapped = total(getattr(record, kind) for record in records)
        gap = Wet(estimate.hydrophilic_ha - mapped[0], estimate.water_ha - mapped[1])
        first, second = estimate.independent_errors()
        return [
            Parcel(
                record.site,
                total([getattr(record, kind), times(gap, share)]),
                (times(first, share), times(second, share)),
            )
            for record, share in zip(records, shares(records), strict=True)
        ]

    def _mapped(self, record: SiteYear, kind: Kind) -> Parcel:
        """A net area carries the errors of both its maps, taken as independent."""
        wet, share = getattr(record, kind), self.choices.area_uncertainty
        if not (share or record.error or record.baseline_error):
            return Parcel(record.site, wet, (NOTHING, NOTHING))
        now = record.gross or NOTHING
        errors = [record.error or times(now, Wet(share, share))]
        if kind == "net":
            before = total([now, times(wet, Wet(-1, -1))])
            errors.append(record.baseline_error or times(before, Wet(share, share)))
        first, second = (math.hypot(*each) / Z_95 for each in zip(*errors, strict=True))
        return Parcel(record.site, wet, (Wet(first, 0.0), Wet(0.0, second)))

    def pools(
        self, parcels: Sequence[Parcel], year: int | None
    ) -> tuple[AreaByStratum, dict[str, AreaByStratum]]:
        """The hectares by stratum, and the same for each area error.

        One error moves all sites together, as a map's bias does.
        """
        errors = {
            f"{cover} area": area_by_stratum(
                ((self.sites[p.site], p.errors[index]) for p in parcels if any(p.errors[index])),
                year,
            )
            for index, cover in enumerate(COVERS)
        }
        return area_by_stratum(
            ((self.sites[parcel.site], parcel.wet) for parcel in parcels), year
        ), errors


def total(areas: Iterable[Wet]) -> Wet:
    return Wet(*map(math.fsum, zip(NOTHING, *areas, strict=True)))


def times(wet: Wet, weights: Wet) -> Wet:
    return Wet(wet[0] * weights[0], wet[1] * weights[1])


def shares(records: Sequence[SiteYear]) -> list[Wet]:
    """Each site's share of a class's mapped area; of the area seen, where none was mapped."""
    columns = []
    for index in range(len(COVERS)):
        weights = [(record.gross or NOTHING)[index] for record in records]
        if not any(weights):
            weights = [(record.area_ha or 1) - record.not_observed_ha for record in records]
        whole = math.fsum(weights)
        columns.append([weight / whole for weight in weights])
    return [Wet(*pair) for pair in zip(*columns, strict=True)]


def from_classes(
    areas: Iterable[tuple[str, int | None, str, float | None]],
    transitions: Iterable[tuple[str, int, str, str, float]] = (),
) -> list[SiteYear]:
    """Records from (site, year, class, ha) and (site, year, from class, to class, ha).

    The net area is what became a class minus what was that class, over land seen in both years.
    """
    classes: dict[tuple[str, int | None], dict[str, float]] = defaultdict(dict)
    for site, year, name, area_ha in areas:
        classes[site, year][name] = 0.0 if area_ha is None or math.isnan(area_ha) else area_ha
    moves: dict[tuple[str, int | None], list[tuple[str, str, float]]] = defaultdict(list)
    for site, year, before, after, area_ha in transitions:
        moves[site, year].append((before, after, area_ha))
    return [_record(*key, hectares, moves[key]) for key, hectares in classes.items()]


def _record(
    site: str, year: int | None, hectares: Mapping[str, float], moves: list[tuple[str, str, float]]
) -> SiteYear:
    unseen_ha = hectares.get(NOT_OBSERVED, 0.0)
    is_seen = not unseen_ha or any(ha for name, ha in hectares.items() if name != NOT_OBSERVED)
    seen = [move for move in moves if NOT_OBSERVED not in move[:2] and move[2]]
    net = (
        math.fsum(ha * ((after == cover) - (before == cover)) for before, after, ha in seen)
        for cover in COVERS
    )
    return SiteYear(
        site,
        year,
        gross=Wet(*(hectares.get(cover, 0.0) for cover in COVERS)) if is_seen else None,
        net=Wet(*net) if seen else None,
        area_ha=math.fsum(hectares.values()),
        not_observed_ha=unseen_ha,
        not_compared_ha=math.fsum(move[2] for move in moves if NOT_OBSERVED in move[:2]),
    )
