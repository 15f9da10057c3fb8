"""Judge a total over a crediting period: the years that a run shows, and those that it cannot."""

import datetime as dt
import math
from dataclasses import replace

from peatwatch.accounting.claims.subject import Subject
from peatwatch.accounting.claims.terms import TOTAL, Terms
from peatwatch.accounting.claims.tonnes import margin_t, tolerance
from peatwatch.accounting.claims.verdicts import (
    CANNOT_TELL,
    NOT_SUPPORTED,
    SUPPORTED,
    Finding,
    Judgement,
    PeriodRecord,
    words,
)
from peatwatch.accounting.wording import year_spans


def period_of(subject: Subject) -> PeriodRecord | None:
    """Return the years of a line's crediting period by what can be known of them, if it has one."""
    if not (subject.line.terms and (years := subject.line.terms.years)):
        return None
    seen, earning = _seen(subject), subject.earning_years
    rest = [year for year in earning if year not in seen]
    today = dt.date.today().year
    return {
        "site": subject.line.site,
        "start_year": years[0],
        "end_year": years[-1],
        "before_works": [year for year in years if year not in earning],
        "seen": list(seen),
        "not_seen": [year for year in rest if year < today],
        "to_come": [year for year in rest if year >= today],
    }


def with_terms(subject: Subject, terms: Terms, yearly: Judgement) -> Judgement:
    """Turn the verdict on the yearly tonnes that a claim needs into one on its stated figure."""
    count = len(subject.earning_years) or 1
    needs = words(
        "needs_total" if terms.years else "needs_yearly",
        years=count,
        buffer=100 * terms.buffer,
        leakage=terms.leakage_t,
        yearly=terms.before_deductions_t / count,
    )
    if not (terms.buffer or terms.leakage_t):
        needs = words("needs_plain", years=count, yearly=terms.reduction_t / count)
    judgement = yearly._replace(
        reason=f"{needs} {yearly.reason}", deciding=f"{needs} {yearly.deciding or yearly.reason}"
    )
    if yearly.verdict == NOT_SUPPORTED and subject.line.wet_ha:
        own_t = -count * subject.arithmetic.tonnes(subject.line.wet_ha)
        slack_t = tolerance(terms.reduction_t)
        if terms.after_deductions(own_t) + slack_t < terms.reduction_t <= own_t + slack_t:
            reason = words("deductions_left_out", left=terms.after_deductions(own_t))
            judgement = Judgement(
                NOT_SUPPORTED, f"{reason} {needs}", yearly.found, "deductions_left_out"
            )
    period = period_of(subject)
    return judgement.also(_judge_years(subject, terms, period)) if period else judgement


def as_stated(subject: Subject, terms: Terms, finding: Finding) -> Finding:
    """Return a finding on yearly tonnes in the claim's own terms, and after its deductions."""
    count, sign = (len(subject.earning_years), 1) if terms.years else (1, -1)

    def stated(yearly_t: float) -> float:
        return sign * terms.after_deductions(-count * yearly_t)

    found, plain, interval = finding.found, finding.found_without_own_choices, finding.interval_95
    return replace(
        finding,
        item=TOTAL if terms.years else finding.item,
        claimed=sign * terms.reduction_t,
        found=None if found is None else stated(found),
        interval_95=sorted(map(stated, interval)) if interval else None,
        found_without_own_choices=None if plain is None else stated(plain),
    )


def _seen(subject: Subject) -> dict[int, Subject]:
    """Return the line in each year of its period for which the run has a figure."""
    mapped = subject.activity.years if subject.activity else ()
    yearly = {
        year: Subject(replace(subject.line, year=year, terms=None), subject.reference)
        for year in subject.earning_years
        if year in mapped
    }
    return {year: each for year, each in yearly.items() if each.evidence}


def _most_t(subject: Subject, years: list[int]) -> float:
    """Return what the claimed hectares would give in some years, each site's from its works on."""
    if not subject.wet_ha:
        return math.inf if years else 0
    return math.fsum(
        max(-subject.tonnes_on(land, shares), 0)
        * sum(year >= (land.rewetting_year or 0) for year in years)
        for land, shares in subject.land.items()
    )


def _judge_years(subject: Subject, terms: Terms, period: PeriodRecord) -> Judgement:
    """A year that was seen gives what the run found, and any other the claimed rate at most."""
    told = " ".join(
        words(f"years_{kind}", years=year_spans(period[kind]))
        for kind in ("before_works", "seen", "not_seen", "to_come")
        if period[kind] and (subject.activity or kind != "not_seen")
    )
    if not subject.activity:
        return Judgement(CANNOT_TELL if period["to_come"] else SUPPORTED, told)
    found_t = agreeing_t = most_t = 0.0
    for each in _seen(subject).values():
        if evidence := each.evidence:
            own_t = -each.arithmetic.method.balance(each.run_strata(evidence)[0]).change
            margin, best = (
                margin_t(evidence, each.arithmetic),
                max(map(abs, each.arithmetic.rates())),
            )
            found_t, agreeing_t = found_t + own_t, agreeing_t + own_t + margin
            most_t += (
                own_t
                + max(margin, evidence.map_error * abs(own_t))
                + best * evidence.not_observed_ha
            )
            most_t += math.inf if evidence.is_first_look else 0
    told += " " + words("seen_give", t=found_t) if period["seen"] else ""
    needed_t = terms.before_deductions_t - tolerance(terms.reduction_t)
    if needed_t <= agreeing_t:
        return Judgement(SUPPORTED, told)
    if needed_t <= most_t + _most_t(subject, [*period["not_seen"], *period["to_come"]]):
        return Judgement(CANNOT_TELL, f"{words('rest_unseen')} {told}", cause="years_not_seen")
    return Judgement(NOT_SUPPORTED, f"{words('years_fall_short')} {told}")
