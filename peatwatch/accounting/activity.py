"""Activity data with its assumptions: which hectares a figure counts, and how sure they are."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Final, get_args

import numpy as np
from numpy.typing import NDArray

from peatwatch.accounting.rewetting import Method
from peatwatch.accounting.uncertainty import Z_95
from peatwatch.domain.areas import Areas, Floats, Rows
from peatwatch.domain.assumptions import (
    FIRST_YEAR,
    LAST_YEAR,
    MAX_AREA_HA,
    Assumptions,
    SiteAssumptions,
)
from peatwatch.domain.legend import Legend
from peatwatch.domain.site import Site
from peatwatch.errors import InputError
from peatwatch.files.tables.cells import parse_number
from peatwatch.messages import Notice
from peatwatch.runs.records.accounts import Basis, Kind, Provenance
from peatwatch.runs.records.assessment import AssessmentSummary, is_by_site, unsampled_sites

ALL_SITES = "all"  # the name of the one site of an input that names none
_BY_CLASS: Final = "wet_ha", "variance_shares"


@dataclass(frozen=True)
class Activity:
    """The `Areas` of a table or a run, with all else that the accounts need to know of them.

    ``assumptions`` are the general ones; each site has its own. ``assessments`` hold the
    error-adjusted areas of a run's reference samples. ``passing_ha`` has the gains and under them
    the losses of a site and year that a later year undid, by wet class, where maps have shown that.
    """

    assumptions: Assumptions
    areas: Areas
    assessments: Sequence[AssessmentSummary] = ()
    notices: Sequence[Notice] = ()
    provenance: Provenance = field(default_factory=Provenance)
    passing_ha: Mapping[tuple[str, int], Floats] | None = None

    @property
    def legend(self) -> Legend:
        """The classes of the areas."""
        return self.areas.legend

    @cached_property
    def sites(self) -> dict[str, Site]:
        """The sites by name, in the order of the input."""
        return {site.name: site for site in self.areas.sites}

    @cached_property
    def site_assumptions(self) -> set[SiteAssumptions]:
        """The different sets of assumptions among the sites."""
        return {site.assumptions for site in self.sites.values()}

    @property
    def years(self) -> dict[int | None, Rows]:
        """The years from the earliest, each with its rows in ``areas``. None is undated."""
        return self.areas.rows_by_year

    @cached_property
    def _site_by_baseline(self) -> dict[int | None, Site]:
        return {site.baseline_year: site for site in self.areas.sites}

    @property
    def baseline_year(self) -> int | None:
        """The earliest baseline year of any site."""
        return min(filter(None, self._site_by_baseline), default=None)

    @property
    def kind(self) -> Kind:
        """What the headline counts: all wet land, or the change since the baseline year."""
        return "gross" if self.baseline_year is None else "net"

    @property
    def latest_year(self) -> int | None:
        """The last year that counts towards a result, or else the baseline year."""
        return next(filter(self.is_monitored, reversed(self.years)), self.baseline_year)

    def is_monitored(self, year: int | None) -> bool:
        """Return whether a year counts towards the result of any site."""
        return any(site.is_monitored(year) for site in self._site_by_baseline.values())

    def expected_sites(self, year: int | None) -> list[Site]:
        """Return the sites that should have a row in a year.

        That is all of them, unless the year is listed only for being the baseline of some.
        """
        if year is not None and year in self._site_by_baseline:
            listed = {self.areas.sites[row] for row in self.years[year].tolist()}
            if not any(site.is_monitored(year) for site in listed):
                return [s for s in self.sites.values() if s.baseline_year == year or s in listed]
        return list(self.sites.values())

    def assessment(self, year: int | None, kind: Kind) -> AssessmentSummary | None:
        """Return the latest assessment of a year's map (gross) or of its change (net), if any."""
        if kind == "net" and self.baseline_year is None:
            return None
        period = (year, self.baseline_year if kind == "net" else None)
        latest_first = reversed(self.assessments)
        return next((a for a in latest_first if (a["year"], a["baseline_year"]) == period), None)

    def as_evidence(self) -> "Activity":
        """Return the data without the assessments that leave some site as mapped."""
        return replace(self, assessments=[a for a in self.assessments if not unsampled_sites(a)])

    def best_basis(self, year: int | None, kind: Kind) -> Basis:
        """Return "adjusted" if a year has error-adjusted areas, and otherwise "mapped"."""
        return "adjusted" if self.assessment(year, kind) else "mapped"

    def wet_ha(self, kind: Kind) -> Floats:
        """Return the gross or the net hectares that each row earns, NaN where they are missing."""
        return self._earned_ha[kind]

    @cached_property
    def _earned_ha(self) -> dict[Kind, Floats]:
        return {kind: earned_ha(self.areas, kind) for kind in get_args(Kind)}

    def known_rows(self, year: int | None, kind: Kind) -> Rows:
        """Return those rows of a year that have gross or net hectares."""
        rows = self.years[year]
        return rows[~np.isnan(self.wet_ha(kind)[rows, 0])]

    def counted(
        self, year: int | None, kind: Kind, basis: Basis | None = None, method: Method | None = None
    ) -> Areas:
        """Return the wet hectares that a year's figure counts, with their errors.

        There is a row for each site that has such a figure, and a net loss is negative. The best
        basis is the default. With a ``method`` there is one error more: that of a sample's division
        of its total among sites whose hectares give different tonnes.
        """
        assessment = None if basis == "mapped" else self.assessment(year, kind)
        rows = self.known_rows(year, kind)
        if basis == "adjusted" and not assessment:
            rows = rows[:0]
        sites = [self.areas.sites[row] for row in rows.tolist()]
        wet_ha = (self.areas.gross_ha if kind == "gross" else self.areas.net_ha)[rows]
        counted = Areas.from_wet(self.legend, sites, [year] * len(sites), wet_ha)
        is_early, variances = _is_early(counted, kind), np.zeros_like(wet_ha)
        if assessment and sites:
            counted, variances = self._adjusted(counted, rows, assessment)
        else:
            counted = replace(counted, deviations_ha=self._stated_deviations(rows, kind))
        deviations_ha = counted.deviations_ha
        if method:
            between_ha = _between_sites(method, counted, variances, is_early)
            deviations_ha = np.concatenate([deviations_ha, between_ha[:, None]], axis=1)
        if is_early.any():
            wet_ha = np.where(is_early[:, None], 0.0, counted.gross_ha)
            counted = Areas.from_wet(self.legend, sites, counted.years, wet_ha)
            deviations_ha = np.where(is_early[:, None, None], 0.0, deviations_ha)
        return replace(counted, deviations_ha=deviations_ha)

    def _adjusted(
        self, mapped: Areas, rows: Rows, assessment: AssessmentSummary
    ) -> tuple[Areas, Floats]:
        """Return some rows as a sample has them, and each one's part of each class's variance.

        An assessment without the sites' own classes is shared by their mapped area of each.
        """
        wet = assessment["wet"]
        total = self.legend.wet_hectares(wet), wet["covariance_ha2"]
        if not is_by_site(assessment):
            shares = self.areas.shares(rows, self.areas.gross_ha[rows])
            return mapped.adjusted_to(*total, shares), np.zeros_like(shares)
        own, none = {each["site"]: each for each in assessment["sites"]}, [0.0] * len(total[0])
        wet_ha, shares = (
            np.array([own[s.name].get(key, none) if s.name in own else none for s in mapped.sites])
            for key in _BY_CLASS
        )
        placed = Areas.from_wet(self.legend, mapped.sites, mapped.years, wet_ha)
        return placed.adjusted_to(*total, shares), shares * np.diag(wet["covariance_ha2"])

    def _stated_deviations(self, rows: Rows, kind: Kind) -> Floats:
        """Take each class's error as independent. A net area has those of both its years."""

        def errors_ha(of_rows: Rows, wet_ha: Floats) -> Floats:
            stated = self.areas.errors_ha[of_rows]
            return np.where(np.isnan(stated), wet_ha * self.assumptions.area_uncertainty, stated)

        gross_ha = np.nan_to_num(self.areas.gross_ha[rows])
        error_ha = errors_ha(rows, gross_ha)
        if kind == "net":
            before_ha = gross_ha - self.areas.net_ha[rows]
            error_ha = np.hypot(error_ha, errors_ha(self.areas.baseline_rows[rows], before_ha))
        return (error_ha / Z_95)[:, None] * np.eye(len(self.legend.wet))

    def require_year_for_age(self) -> None:
        """Refuse undated hectares on a site with a rewetting year, which they may precede."""
        if None in self.years and any(site.rewetting_year for site in self.areas.sites):
            raise InputError(
                "Nothing is earned before the rewetting year, so the hectares need their year too. "
                "Give --year, or add a year column."
            )


def _between_sites(
    method: Method, areas: Areas, variances: Floats, is_early: NDArray[np.bool_]
) -> Floats:
    """Return the shift of hectares between sites that moves their tonnes by one standard error.

    The sites' errors are taken as independent, given each class's total. Tonnes are linear in
    hectares, so this one shift has the whole effect of those errors.
    """
    if not variances.any():
        return variances
    own = [site.assumptions for site in areas.sites]
    known = {each: method.site_rates(each, areas.legend) for each in set(own)}
    rates = np.array([known[each] for each in own])
    rates[is_early] = 0
    if (rates == rates[0]).all():
        return np.zeros_like(variances)
    totals = variances.sum(axis=0)
    gaps = rates - (variances * rates).sum(axis=0) / np.where(totals, totals, 1)
    return variances * gaps / (math.sqrt((variances * gaps**2).sum()) or 1)


def earned_ha(areas: Areas, kind: Kind) -> Floats:
    """Return the gross or the net hectares of every row, with 0 in a year before the works."""
    wet_ha = areas.gross_ha if kind == "gross" else areas.net_ha
    is_early = _is_early(areas, kind)
    return (
        np.where(is_early[:, None] & ~np.isnan(wet_ha), 0.0, wet_ha) if is_early.any() else wet_ha
    )


def earns_nothing(site: Site, year: int | None, kind: Kind) -> bool:
    """Return whether a figure precedes the works. Beside a net change, gross is only wet land."""
    return site.is_before_works(year) and (kind == "net" or site.baseline_year is None)


def _is_early(areas: Areas, kind: Kind) -> NDArray[np.bool_]:
    rows = zip(areas.sites, areas.years, strict=True)
    return np.fromiter((earns_nothing(site, year, kind) for site, year in rows), bool)


def gains_and_losses(areas: Areas, row: int) -> Floats:
    """Return the dry land that became each wet class, and under it what dried of each."""
    moves, wet = areas.transitions, areas.wet_columns
    if moves is None:
        return np.zeros((2, len(wet)))
    dry = [column for column in range(1, len(moves[row])) if column not in wet]
    return np.array([each[np.ix_(dry, wet)].sum(axis=0) for each in (moves[row], moves[row].T)])


def check_year(name: str, year: int | None) -> None:
    """Refuse an option that is no plausible year."""
    if year is not None and not FIRST_YEAR <= year <= LAST_YEAR:
        raise InputError(
            f"{name}: {year} is not a year from {FIRST_YEAR} to {LAST_YEAR}. Give one."
        )


def parse_hectares(name: str, given: float | str | None) -> float:
    """Return the area that an option gives as a number or as text. None is 0."""
    try:
        area_ha = parse_number(given) if isinstance(given, str) else float(given or 0)
    except ValueError as error:
        raise InputError(f"{name}: {error}.") from error
    if math.isnan(area_ha) or not 0 <= area_ha <= MAX_AREA_HA:
        problem = "is negative" if area_ha < 0 else "is not an area"
        raise InputError(
            f"{name}: {given!r} {problem}. Give hectares from 0 to {MAX_AREA_HA:,.0f}."
        )
    return area_ha


def or_none(area_ha: float) -> float | None:
    """Return an area as JSON has it, where a missing one is None and not NaN."""
    return None if math.isnan(area_ha) else float(area_ha)
