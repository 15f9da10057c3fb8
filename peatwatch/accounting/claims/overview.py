"""A year of a claim as a whole: its tonnes, how much has lasted, and deductions.

The rules were read in a researcher's notes on the annex, and not in the legal text.
"""

import math
from collections.abc import Iterator, Sequence

from peatwatch.accounting.claims.subject import Subject, stated_works
from peatwatch.accounting.claims.verdicts import Deductions, YearOfClaim
from peatwatch.accounting.rewetting import add_areas
from peatwatch.accounting.uncertainty import MonteCarlo

METHANE_T_CO2E_PER_HA = 10
METHANE_YEARS = 5
LEAST_UNCERTAINTY = 0.08
SHORTEST_CREDITING_YEARS, LONGEST_CREDITING_YEARS = 10, 30
# Poor peat is taken as bog, and rich peat as fen.
PEAT_LOSS_CM_PER_YR = {"poor": 1.0, "rich": 1.5}


def deductions(figures: YearOfClaim, subjects: Sequence[Subject]) -> Deductions:
    """They are taken from the claimed reduction, or from what its hectares give if that is less."""
    found, claimed = figures["t_co2e_per_yr"], figures["claimed_t_co2e_per_yr"]
    reduction = max(-max(found, found if claimed is None else claimed), 0.0)
    low, high = figures["interval_95"]
    share = max((high - low) / 2 / abs(found) if found else 1, LEAST_UNCERTAINTY)
    ages = [_is_young(subject) for subject in subjects]
    young_ha = [
        sum(s.wet)
        for s, is_young in zip(subjects, ages, strict=True)
        if s.wet and is_young is not False
    ]
    terms = [term for subject in subjects for term in _terms_years(subject)]
    return {
        "reduction_t_co2e_per_yr": reduction,
        "methane_t_co2e_per_yr": METHANE_T_CO2E_PER_HA * max(sum(young_ha), 0.0),
        "is_in_first_five_years": None if None in ages else any(ages),
        "uncertainty_share": share,
        "uncertainty_t_co2e_per_yr": min(share, 1) * reduction,
        "longest_term_years": min(*terms, LONGEST_CREDITING_YEARS) if terms else None,
    }


def _is_young(subject: Subject) -> bool | None:
    """A baseline year shows only that the works are no older than it."""
    stated = stated_works(subject.line)
    works = [site.rewetting_year or stated for site in subject.land]
    if subject.year is None:
        return None
    if all(works):
        return subject.year - max(year or 0 for year in works) <= METHANE_YEARS
    baseline_year = subject.line.baseline_year or (
        subject.activity and subject.activity.baseline_year
    )
    return True if baseline_year and subject.year - baseline_year <= METHANE_YEARS else None


def _terms_years(subject: Subject) -> Iterator[float]:
    if subject.line.peat_depth_cm is not None:
        for site in subject.land:
            yield subject.line.peat_depth_cm / PEAT_LOSS_CM_PER_YR[site.case(None).nutrient_status]


def deduction_sentences(taken: Deductions) -> Iterator[str]:
    reduction, methane = taken["reduction_t_co2e_per_yr"], taken["methane_t_co2e_per_yr"]
    yield (
        f"Indicative deductions under the EU's carbon-farming rules, from a reduction of "
        f"{reduction:,.0f} t CO2-eq/yr. The legal text was not read, and how the two deductions "
        "combine is not known. The rules allow no default factors on peat, and ask for no buffer."
    )
    if taken["is_in_first_five_years"] is False:
        yield f"Methane: none, since the first {METHANE_YEARS} years are over."
    else:
        unless = (
            ""
            if taken["is_in_first_five_years"]
            else " Give the rewetting year to tell if this is one."
        )
        yield (
            f"Methane: {methane:,.0f} t in each of the first {METHANE_YEARS} years "
            f"({METHANE_T_CO2E_PER_HA} t/ha), which leaves {max(reduction - methane, 0):,.0f} t, "
            f"unless monitoring makes a methane peak implausible.{unless}"
        )
    uncertain = taken["uncertainty_t_co2e_per_yr"]
    yield (
        f"Uncertainty: {taken['uncertainty_share']:.0%} (half the 95% interval, and at least "
        f"{LEAST_UNCERTAINTY:.0%}), so {uncertain:,.0f} t, which leaves "
        f"{reduction - uncertain:,.0f} t."
    )
    term = taken["longest_term_years"]
    years = f"{SHORTEST_CREDITING_YEARS} to {LONGEST_CREDITING_YEARS} years"
    rule = f"Term: {years}, and only while peat is left"
    if term is None:
        yield f"{rule}. Give peat_depth_cm in the claim to tell."
    else:
        too_short = ", which is too short" if term < SHORTEST_CREDITING_YEARS else ""
        yield f"{rule}: here at most {term:.1f} years{too_short}."


def year_of_claim(subjects: Sequence[Subject], with_deductions: bool) -> YearOfClaim | None:
    """None if neither the claim nor a run gives any hectares. A total fills in for its lines."""
    parts = [subject for subject in subjects if not subject.line.is_total]
    totals = [subject for subject in subjects if subject.line.is_total and subject.line.rewetted_ha]
    if totals and all(subject.line.rewetted_ha is None for subject in parts):
        parts = totals
    areas = {subject: subject.wet for subject in parts if subject.wet}
    if not areas:
        return None
    gwps = {subject.arithmetic.method.gwp for subject in areas}
    method = parts[0].arithmetic.method if len(gwps) == 1 else parts[0].under(()).method
    pool = add_areas([subject.under(()).spread(wet) for subject, wet in areas.items()])
    spread = MonteCarlo.of(method, pool, {})
    lasted = [subject.durability for subject in areas if subject.durability]
    figures: YearOfClaim = {
        "year": subjects[0].year,
        "claimed_t_co2e_per_yr": _claimed(parts)
        or _claimed([s for s in subjects if s not in parts]),
        "rewetted_ha": math.fsum(map(sum, areas.values())),
        "t_co2e_per_yr": method.balance(pool).change,
        "interval_95": spread.interval_95,
        "probability_of_reduction": spread.probability_of_reduction,
        "gwp": method.gwp.label,
        "provisional_ha": math.fsum(each.provisional_ha for each in lasted) if lasted else None,
        "reversed_ha": math.fsum(each.reversed_ha for each in lasted) if lasted else None,
        "deductions": None,
    }
    if with_deductions:
        figures["deductions"] = deductions(figures, list(areas))
    return figures


def _claimed(subjects: Sequence[Subject]) -> float | None:
    tonnes = [s.line.t_co2e_per_yr for s in subjects if s.line.t_co2e_per_yr is not None]
    return math.fsum(tonnes) if tonnes else None


def sentences(figures: YearOfClaim, has_run: bool) -> Iterator[str]:
    (low, high), area_ha = figures["interval_95"], figures["rewetted_ha"]
    when = f" in {figures['year']}" if figures["year"] else ""
    yield (
        f"By the accepted choices, {area_ha:,.1f} ha{when} give "
        f"{figures['t_co2e_per_yr']:+,.0f} t CO2-eq/yr "
        f"({figures['gwp']}), with a 95% interval of {low:+,.0f} to {high:+,.0f} "
        "from the factors." + " An increase cannot be ruled out." * (high > 0 > low)
    )
    provisional_ha, reversed_ha = figures["provisional_ha"], figures["reversed_ha"]
    if provisional_ha is not None and reversed_ha is not None:
        yield (
            f"Of these hectares, {provisional_ha:,.1f} ({provisional_ha / (area_ha or 1):.0%}) are "
            f"only provisional, not yet seen wet in two years running, and {reversed_ha:,.1f} "
            f"({reversed_ha / (area_ha or 1):.0%}) have dried again."
        )
    elif has_run:
        yield (
            "The run does not say how much of this has lasted. That needs a run by Peatwatch "
            "0.2 or later, with a baseline year before the year claimed."
        )
    if figures["deductions"]:
        yield from deduction_sentences(figures["deductions"])
