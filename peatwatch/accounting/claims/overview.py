"""A year of a claim as a whole: its tonnes, how much has lasted, and the deductions.

The deductions follow the EU's carbon-farming rules. Those were read in a researcher's notes on the
annex, and not in the legal text.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from peatwatch.accounting.claims.subject import Subject
from peatwatch.accounting.claims.terms import factors_in_words
from peatwatch.accounting.claims.verdicts import Deductions, LandRecord, WetterRecord, YearOfClaim
from peatwatch.accounting.rewetting import Method, add_areas
from peatwatch.accounting.uncertainty import MonteCarlo
from peatwatch.domain.areas import column_sums
from peatwatch.domain.assumptions import SITE_ASSUMPTIONS, Stated, with_stated
from peatwatch.domain.site import baseline_years

METHANE_T_CO2E_PER_HA = 10
METHANE_YEARS = 5
LEAST_UNCERTAINTY = 0.08
SHORTEST_CREDITING_YEARS, LONGEST_CREDITING_YEARS = 10, 30
# Poor peat is taken as bog, and rich peat as fen.
PEAT_LOSS_CM_PER_YR = {"poor": 1.0, "rich": 1.5}
_SHOWN_HA = 0.05  # less would be printed as zero


def year_of_claim(subjects: Sequence[Subject], with_deductions: bool) -> YearOfClaim | None:
    """Return the figures of a year's lines, for which a total fills in; None without hectares."""
    parts = [subject for subject in subjects if not subject.line.is_total]
    totals = [subject for subject in subjects if subject.line.is_total and subject.line.rewetted_ha]
    if totals and all(subject.line.rewetted_ha is None for subject in parts):
        parts = totals
    areas = {subject: subject.wet_ha for subject in parts if subject.wet_ha}
    if not areas:
        return None
    gwps = {subject.arithmetic.method.gwp for subject in areas}
    gwp = gwps.pop() if len(gwps) == 1 else parts[0].under(()).method.gwp
    method = Method(gwp, parts[0].reference.own)
    strata = add_areas([subject.under(()).stratify(wet_ha) for subject, wet_ha in areas.items()])
    monte_carlo = MonteCarlo.of(method, strata, {})
    lasted = [subject.durability for subject in areas if subject.durability]
    figures: YearOfClaim = {
        "year": subjects[0].year,
        "claimed_t_co2e_per_yr": _claimed(parts)
        or _claimed([s for s in subjects if s not in parts]),
        "rewetted_ha": math.fsum(map(sum, areas.values())),
        "is_claimed": any(subject.line.rewetted_ha is not None for subject in areas),
        "t_co2e_per_yr": method.balance(strata).change,
        "interval_95": monte_carlo.interval_95,
        "probability_of_reduction": monte_carlo.probability_of_reduction,
        "gwp": method.gwp.label,
        "provisional_ha": math.fsum(each.provisional_ha for each in lasted) if lasted else None,
        "reversed_ha": math.fsum(each.reversed_ha for each in lasted) if lasted else None,
        "deductions": None,
    }
    if with_deductions:
        figures["deductions"] = _deductions(figures, list(areas))
    return figures


def assumed(subjects: Sequence[Subject]) -> dict[str, list[str | float]]:
    """Return the values of each assumption that the tonnes of some line rest on."""
    found: dict[str, dict[str | float, None]] = defaultdict(dict)
    for subject in subjects:
        line, reference, gwp = subject.line, subject.reference, subject.arithmetic.method.gwp
        table = reference.assumptions.factors
        rows: list[Stated] = [{"gwp": gwp.name, "horizon": gwp.horizon}]
        for site in subject.land:
            own = with_stated(
                site, {k: v for k, v in line.assumptions.items() if k in SITE_ASSUMPTIONS}
            )
            rows.append(
                own.to_dict() | ({} if own.prior_use == "grassland" else {"drainage": None})
            )
        if not line.factors or None in line.factors:
            rows.append({"factors": table.name if table else "IPCC defaults"})
        rows.append({"factors": line.factors and factors_in_words(line.factors)})
        for name, value in (pair for row in rows for pair in row.items()):
            if value is not None:
                found[name][value] = None
    return {name: list(values) for name, values in found.items()}


def land_before_and_after(subjects: Sequence[Subject]) -> Iterator[LandRecord]:
    """Yield the mapped classes of the sites that one year's lines claim."""
    evidence = [subject.gross for subject in subjects if subject.gross]
    if not evidence:
        return
    areas, rows = (
        evidence[0].activity.areas,
        sorted({row for each in evidence for row in each.rows}),
    )
    baseline = areas.baseline_rows[rows]
    before, after = (column_sums(areas.hectares[own]).tolist() for own in (baseline, rows))
    for cover, before_ha, after_ha in zip(areas.legend.palette, before, after, strict=True):
        known_ha = before_ha if (baseline >= 0).all() else None
        if max(known_ha or 0, after_ha) >= _SHOWN_HA:
            yield {
                "year": evidence[0].year,
                "cover": cover.name,
                "before_ha": known_ha,
                "after_ha": after_ha,
            }


def wetter_land(subjects: Sequence[Subject]) -> list[WetterRecord]:
    """Return how much of each site that one year's lines claim got wetter."""
    sites = {site.name: site for each in subjects if each.gross for site in each.gross.sites}
    return subjects[0].reference.series.wetter_land(sites.values(), subjects[0].year)


def _claimed(subjects: Sequence[Subject]) -> float | None:
    tonnes = [s.line.t_co2e_per_yr for s in subjects if s.line.t_co2e_per_yr is not None]
    return math.fsum(tonnes) if tonnes else None


def _deductions(figures: YearOfClaim, subjects: Sequence[Subject]) -> Deductions:
    """Deduct from the claimed reduction, or from what its hectares give if that is less."""
    found, claimed = figures["t_co2e_per_yr"], figures["claimed_t_co2e_per_yr"]
    reduction = max(-max(found, found if claimed is None else claimed), 0.0)
    low, high = figures["interval_95"]
    share = max((high - low) / 2 / abs(found) if found else 1, LEAST_UNCERTAINTY)
    young = [part for subject in subjects for part in _young_land(subject)]
    ages = [is_young for is_young, _ in young]
    young_ha = [area_ha for is_young, area_ha in young if is_young is not False]
    periods = [years for subject in subjects for years in _peat_lasts_years(subject)]
    return {
        "reduction_t_co2e_per_yr": reduction,
        "methane_t_co2e_per_yr": METHANE_T_CO2E_PER_HA * max(sum(young_ha), 0.0),
        "is_in_first_five_years": None if None in ages else any(ages),
        "uncertainty_share": share,
        "uncertainty_t_co2e_per_yr": min(share, 1) * reduction,
        "longest_term_years": min(*periods, LONGEST_CREDITING_YEARS) if periods else None,
    }


def _young_land(subject: Subject) -> Iterator[tuple[bool | None, float]]:
    """Yield whether each kind of site is in its first years, with its claimed hectares.

    A baseline year shows only that the works are no older than it.
    """
    line, year = subject.line, subject.year
    for land, shares in subject.land.items():
        area_ha = float(np.dot(shares, subject.wet_ha)) if subject.wet_ha else 0
        own = baseline_years(site for site in subject.sites if site.assumptions == land)
        since = min(own, default=line.baseline_year)
        works = land.rewetting_year or line.rewetting_year
        if year and works:
            yield year - works <= METHANE_YEARS, area_ha
        else:
            yield True if year and since and year - since <= METHANE_YEARS else None, area_ha


def _peat_lasts_years(subject: Subject) -> Iterator[float]:
    if subject.line.peat_depth_cm is not None:
        for site in subject.land:
            yield subject.line.peat_depth_cm / PEAT_LOSS_CM_PER_YR[site.case(None).nutrient_status]
