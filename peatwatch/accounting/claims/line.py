"""The verdicts on the lines of a claim, alone and together."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from peatwatch.accounting.activity import Activity
from peatwatch.accounting.claims.doubts import judge_by_wells, run_doubts, with_wetter_land
from peatwatch.accounting.claims.evidence import (
    MAP_AGREES,
    ROUNDING_HA,
    WIDEST_MARGIN,
    RunEvidence,
    sites_of,
)
from peatwatch.accounting.claims.period import as_stated, with_terms
from peatwatch.accounting.claims.reader import (
    BOTH_CLASSES,
    CLASS_ITEMS,
    WATER,
    ClaimLine,
    whole_project,
)
from peatwatch.accounting.claims.subject import Reference, Subject, impossible_land, room_ha
from peatwatch.accounting.claims.terms import factors_in_words
from peatwatch.accounting.claims.tonnes import (
    NEAR_THE_RUN,
    OWN_FACTORS,
    judge_against_run,
    judge_arithmetic,
    judge_assumptions,
    judge_split,
    margin_t,
    slack_t,
)
from peatwatch.accounting.claims.verdicts import (
    CANNOT_TELL,
    NOT_SUPPORTED,
    SUPPORTED,
    TONNES,
    WET_BEFORE,
    Finding,
    Judgement,
    Verdict,
    words,
    worst,
)
from peatwatch.accounting.uncertainty import MonteCarlo
from peatwatch.domain.assumptions import LAST_YEAR, SITE_ASSUMPTIONS
from peatwatch.files.tables.cells import same_name
from peatwatch.messages import some_of

# Some land always comes and goes at the edges. This share is a convention.
MOST_DRIED = 0.25
_SAME_FIGURE = 0.01


def line_findings(subject: Subject) -> Iterator[Finding]:
    """Yield the verdicts on one line: on its hectares, and then on its tonnes."""
    line, evidence, hectares = subject.line, subject.evidence, _hectares(subject)
    if subject.impossible and not (line.rewetted_ha or line.t_co2e_per_yr or line.terms):
        # A register lists with zeros the sites whose works are still to come.
        item = BOTH_CLASSES if hectares else TONNES
        yield _finding(subject, item, Judgement(SUPPORTED, words("nothing_claimed")), None)
        return
    for item, judgement in hectares.items():
        interval = evidence.own_interval_95(item) if evidence else None
        yield _finding(subject, item, judgement, interval)
    if line.t_co2e_per_yr is not None:
        judgement, monte_carlo = _tonnes(subject, list(hectares.values()))
        assumptions = _own_assumptions(subject)
        interval = monte_carlo.interval_95 if monte_carlo else None
        if interval and interval[0] < interval[1]:
            bounds = words("tonnes_interval", low=interval[0], high=interval[1])
            judgement = judgement.also(Judgement(SUPPORTED, bounds))
        else:
            interval = None
        judgement = judgement.also(assumptions)
        judgement = with_terms(subject, line.terms, judgement) if line.terms else judgement
        finding = replace(
            _finding(subject, TONNES, judgement, interval),
            gwp=subject.arithmetic.method.gwp.label,
            found_without_own_choices=assumptions.found if assumptions else None,
        )
        yield as_stated(subject, line.terms, finding) if line.terms else finding


def joint_findings(
    lines: Sequence[ClaimLine], year: int | None, reference: Reference, so_far: Verdict
) -> Iterator[Finding]:
    """Yield the verdicts on a year's lines together.

    Their sum has one if that is worse than ``so_far``, or if a sample measured just that land.
    """
    activity = reference.activity
    if len(lines) < 2:
        return
    if reason := _claimed_twice(lines, activity):
        yield Finding(None, year, "total", None, None, NOT_SUPPORTED, reason, "claimed_twice")
    elif activity and (no_room := impossible_land(_sum(lines), activity)):
        claimed_ha, reason = _sum(lines).rewetted_ha, words("together", reason=no_room.reason)
        yield Finding(None, year, BOTH_CLASSES, claimed_ha, None, NOT_SUPPORTED, reason)
    elif activity and len(known := [line for line in lines if sites_of(line, activity)]) > 1:
        subject = Subject(_sum(known), reference)
        is_measured = (
            subject.evidence and subject.evidence.is_sampled and len(known) == len(activity.sites)
        )
        for finding in [*line_findings(subject), *_tonnes_together(known, reference)]:
            if worst([so_far, finding.verdict]) != so_far or (
                is_measured and finding.item != TONNES
            ):
                yield replace(finding, reason=words("together", reason=finding.reason))


def _finding(
    subject: Subject, item: str, judgement: Judgement, interval: list[float] | None
) -> Finding:
    verdict, reason, found, cause, deciding = judgement
    figures = (subject.line.site, subject.year, item, getattr(subject.line, item), found)
    return Finding(
        *figures, verdict, reason, cause, interval_95=interval, deciding_reason=deciding or None
    )


def _hectares(subject: Subject) -> dict[str, Judgement]:
    """The sum of two classes has a verdict of its own only if that is worse than theirs."""
    if subject.line.rewetted_ha is None:
        return {}
    whole = {BOTH_CLASSES: _area(subject, BOTH_CLASSES).also(_dried_again(subject))}
    if subject.line.wet_ha is None:
        return whole
    classes = {item: _area(subject, item) for item in CLASS_ITEMS}
    verdict = worst(judgement.verdict for judgement in classes.values())
    return classes if worst([verdict, whole[BOTH_CLASSES].verdict]) == verdict else classes | whole


def _area(subject: Subject, item: str) -> Judgement:
    claimed_ha, evidence = getattr(subject.line, item), subject.evidence
    if subject.impossible:
        return subject.impossible._replace(found=evidence.hectares(item) if evidence else None)
    if evidence:
        doubt = run_doubts(evidence, subject.reference, subject.line.rewetted_ha or 0)
        judgement = _judge_hectares(item, claimed_ha, evidence)
        judgement = with_wetter_land(judgement, evidence, subject.reference.series)
        return judgement.also(doubt if claimed_ha else None)
    most = _judge_hectares(item, claimed_ha, subject.gross) if subject.gross else None
    if most and most.verdict == NOT_SUPPORTED:
        return most._replace(reason=words("above_gross", reason=most.reason))
    return judge_by_wells(subject, item) or subject.no_evidence


def _judge_hectares(item: str, claimed: float, evidence: RunEvidence) -> Judgement:
    """A claim that is the run's gross figure is not confirmed, even where the net one is near."""
    judgement = _judge_size(item, claimed, evidence)
    if evidence.is_first_look and item != WATER:
        most_ha = (1 + MAP_AGREES) * max(evidence.sure_ha[item], 0) + ROUNDING_HA
        if claimed > most_ha or judgement.verdict != SUPPORTED:
            reason = f"{words('first_look')} {_seen(item, evidence)}."
            return Judgement(CANNOT_TELL, reason, judgement.found, "first_look")
    gross, found = evidence.of_kind("gross").hectares(item), evidence.hectares(item)
    close_ha = _SAME_FIGURE * claimed + ROUNDING_HA
    if not judgement.cause and abs(claimed - gross) <= close_ha < claimed - found:
        return judgement.also(
            Judgement(CANNOT_TELL, words("matches_gross", area_ha=gross), cause=WET_BEFORE)
        )
    return judgement


def _seen(item: str, evidence: RunEvidence) -> str:
    """Say what the run found of an area, and by what."""
    facts = {"area_ha": evidence.hectares(item), "baseline": evidence.baseline}
    found = words(f"found_{evidence.kind}", **facts)
    if evidence.added_ha and item != WATER:
        found = words("found_with_wells", found=found, added_ha=evidence.added_ha)
    if (interval := evidence.interval_95(item)) is None:
        return words("corrected_map_shows" if evidence.assessment else "map_shows", found=found)
    if own := evidence.site_estimate:
        name = "site_sample" if item == BOTH_CLASSES else "site_sample_class"
        return words(name, found=found, low=interval[0], high=interval[1], points=own.points)
    return words("sample_gives", found=found, low=interval[0], high=interval[1])


def _judge_size(item: str, claimed: float, evidence: RunEvidence) -> Judgement:
    found, margin, seen = evidence.hectares(item), evidence.margin_ha(item), _seen(item, evidence)
    interval = evidence.interval_95(item)
    if not claimed and found < -margin:
        return Judgement(NOT_SUPPORTED, words("loss_left_out", seen=seen), found)
    if claimed <= (interval[0] if interval else found - margin):
        return Judgement(SUPPORTED, words("more_than_claimed", seen=seen), found)
    if claimed > found + margin:
        return _judge_excess(item, claimed, evidence, seen)
    if evidence.own_interval_95(item) and claimed and margin > WIDEST_MARGIN * claimed:
        return Judgement(CANNOT_TELL, words("too_wide", seen=seen), found)
    return Judgement(SUPPORTED, f"{seen}.", found)


def _judge_excess(item: str, claimed: float, evidence: RunEvidence, seen: str) -> Judgement:
    found, margin = evidence.hectares(item), evidence.margin_ha(item)
    if claimed <= found + margin + evidence.not_observed_ha:
        reason = words("unobserved", seen=seen, area_ha=evidence.not_observed_ha)
        return Judgement(CANNOT_TELL, reason, found)
    gross = evidence.of_kind("gross").hectares(item)
    if evidence.kind == "net" and found < gross and abs(claimed - gross) <= MAP_AGREES * gross:
        reason = f"{seen}. {words('matches_gross', area_ha=gross)}"
        return Judgement(NOT_SUPPORTED, reason, found, WET_BEFORE)
    if claimed <= found + evidence.map_error * abs(found) + evidence.not_observed_ha:
        return Judgement(CANNOT_TELL, words("map_error", seen=seen), found)
    return Judgement(NOT_SUPPORTED, words("too_far_below", seen=seen), found)


def _dried_again(subject: Subject) -> Judgement | None:
    if not (subject.activity and subject.wet_ha and subject.durability):
        return None
    if (dried_ha := subject.durability.dried_since_ha) <= MOST_DRIED * sum(subject.wet_ha):
        return None
    years = {"latest": str(subject.activity.latest_year), "year": str(subject.year)}
    reason = words("dried_again", area_ha=dried_ha, **years)
    return Judgement(CANNOT_TELL, reason, cause="dried_again")


def _tonnes(subject: Subject, hectares: list[Judgement]) -> tuple[Judgement, MonteCarlo | None]:
    """Without a run only the arithmetic is judged. With one, the hectares must hold too.

    The draws are those of the tonnes that were found.
    """
    arithmetic, evidence = subject.arithmetic, subject.evidence
    own = _own_arithmetic(subject) if hectares else None
    is_wrong = own is not None and (own.verdict == NOT_SUPPORTED or own.cause == "sign")
    if evidence and not (is_wrong or subject.impossible):
        areas, errors = subject.run_strata(evidence)
        run = _against_run(subject, evidence, arithmetic.method.balance(areas).change, hectares)
        if own and own.verdict == SUPPORTED:
            first, then = (own, run) if run.verdict == SUPPORTED else (run, own)
            run = run._replace(reason=f"{first.reason} {then.reason}", cause=run.cause or own.cause)
        return run, MonteCarlo.of(arithmetic.method, areas, errors)
    judgement = own or Judgement(CANNOT_TELL, words("no_hectares")).also(_too_many(subject))
    if subject.impossible:
        judgement = judgement.also(subject.impossible)
    elif any(area.verdict == NOT_SUPPORTED for area in hectares):
        judgement = judgement.also(_doubt_of(hectares))
    elif not evidence and (subject.activity or not own):
        judgement = judgement.also(subject.no_evidence)
    wet_ha = subject.wet_ha
    strata = arithmetic.stratify(wet_ha) if wet_ha else None
    return judgement, None if strata is None else MonteCarlo.of(arithmetic.method, strata, {})


def _own_arithmetic(subject: Subject) -> Judgement:
    """A line for unlike sites does not say how its hectares divide, and the run only about how."""
    line, likely = subject.line, subject.wet_ha if subject.evidence else None
    own = judge_arithmetic(line, subject.arithmetic, likely)
    if own.verdict != NOT_SUPPORTED or own.found is None or len(subject.land) == 1:
        return own
    best = min(subject.tonnes_on(land, [1.0] * len(CLASS_ITEMS)) for land in subject.land)
    if own.found + NEAR_THE_RUN * (best - own.found) <= (line.t_co2e_per_yr or 0) < own.found:
        return Judgement(SUPPORTED, words("divided", t=own.found), own.found)
    return own


def _against_run(
    subject: Subject, evidence: RunEvidence, found: float, hectares: list[Judgement]
) -> Judgement:
    if hectares:
        doubt = _doubt_of(hectares)
    else:
        share = (subject.line.t_co2e_per_yr or 0) / found if found else 1
        needed_ha = share * evidence.hectares(BOTH_CLASSES)
        doubt = run_doubts(evidence, subject.reference, needed_ha)
        doubt = doubt.also(_dried_again(subject)) if doubt else _dried_again(subject)
    judgement = judge_against_run(subject.line, evidence, subject.arithmetic, found)
    if judgement.cause == "first_look" and not hectares:
        judgement = with_wetter_land(judgement, evidence, subject.reference.series)
        judgement = judgement.also(_too_many(subject))
    split = judge_split(subject.line, evidence, subject.arithmetic)
    return judgement.also(doubt or split).also(_wet_before(subject, evidence))


def _doubt_of(hectares: list[Judgement]) -> Judgement | None:
    verdict = worst(judgement.verdict for judgement in hectares)
    if verdict == SUPPORTED:
        return None
    doubt = words("hectares_refuted" if verdict == NOT_SUPPORTED else "hectares_unsure")
    cause = next((judgement.cause for judgement in hectares if judgement.cause), None)
    return Judgement(verdict, doubt, cause=cause)


def _too_many(subject: Subject) -> Judgement | None:
    """Refute tonnes that the land could not give even if all of it were wet."""
    if not subject.activity:
        return None
    area_ha, claimed = (
        room_ha(subject.line, subject.activity),
        subject.line.t_co2e_per_yr or 0,
    )
    most = area_ha * min(*subject.arithmetic.rates(), 0)
    reason = words("too_many", area_ha=area_ha, most=most)
    return None if claimed >= most - slack_t(subject.line) else Judgement(NOT_SUPPORTED, reason)


def _wet_before(subject: Subject, evidence: RunEvidence) -> Judgement | None:
    """Land that was wet before the works is truly wet, but gives no reduction."""
    net = evidence.of_kind("net")
    has_later_works = any(
        site.is_monitored(site.rewetting_year or LAST_YEAR) for site in evidence.sites
    )
    if evidence.kind == "net" or not net.is_observed or not has_later_works:
        return None
    claimed, arithmetic = subject.line.t_co2e_per_yr or 0, subject.arithmetic
    found = arithmetic.method.balance(subject.run_strata(net)[0]).change
    reason = words("without_wet_before", baseline=net.baseline, t=found)
    if claimed >= found - margin_t(net, arithmetic) - slack_t(subject.line):
        return Judgement(SUPPORTED, reason)
    return Judgement(CANNOT_TELL, reason, cause=WET_BEFORE)


def _own_assumptions(subject: Subject) -> Judgement | None:
    if (wet_ha := subject.wet_ha) is None:
        return None
    differing: dict[str, object] = {
        name: value
        for name, value in subject.line.assumptions.items()
        for known in (subject.land if name in SITE_ASSUMPTIONS else [subject.reference.assumptions])
        if getattr(known, name) != value
    }
    if (factors := subject.line.factors) and not subject.reference.accepts_factors:
        differing[OWN_FACTORS] = factors_in_words(factors)
    has_run = subject.activity is not None
    return judge_assumptions(
        subject.line, differing, lambda own: subject.under(own).tonnes(wet_ha), has_run
    )


def _claimed_twice(lines: Sequence[ClaimLine], activity: Activity | None) -> str | None:
    if any(line.site is None for line in lines):
        return words("whole_and_part")
    counts = Counter(
        site
        for line in lines
        for site in (sites_of(line, activity) if activity else []) or [same_name(line.site or "")]
    )
    twice = [site for site, count in counts.items() if count > 1]
    return words("claimed_twice", sites=some_of(twice)) if twice else None


def _sum(lines: Sequence[ClaimLine]) -> ClaimLine:
    areas = [line for line in lines if line.rewetted_ha is not None]
    kind = "gross" if any(line.kind == "gross" for line in lines) else lines[0].kind
    return replace(whole_project(areas or lines), kind=kind, assumptions={})


def _tonnes_together(lines: Sequence[ClaimLine], reference: Reference) -> Iterator[Finding]:
    """Tonnes with hectares of their own are bound by those. Tonnes without any are added up."""
    if all(line.rewetted_ha is not None for line in lines):
        return
    tonnes = math.fsum(min(line.t_co2e_per_yr or 0, 0) for line in lines)
    shared = {
        k: v
        for k, v in lines[0].assumptions.items()
        if all(c.assumptions.get(k) == v for c in lines)
    }
    whole = replace(_sum(lines), hydrophilic_ha=None, water_ha=None, rewetted_ha=None)
    whole = replace(whole, t_co2e_per_yr=tonnes, sign_is_stated=True, assumptions=shared)
    yield from line_findings(Subject(whole, reference))
