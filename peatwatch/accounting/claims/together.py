"""The lines of one year, taken together: each may hold while their sum does not."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from peatwatch.accounting.activity import Activity
from peatwatch.accounting.claims.evidence import BOTH_CLASSES, sites_of
from peatwatch.accounting.claims.line import line_findings
from peatwatch.accounting.claims.possible import impossible_land
from peatwatch.accounting.claims.reader import ClaimLine, whole_project
from peatwatch.accounting.claims.subject import Reference, Subject
from peatwatch.accounting.claims.verdicts import NOT_SUPPORTED, TONNES, Finding, Verdict, worst
from peatwatch.files.tables.cells import same_name
from peatwatch.messages import some_of


def together(
    lines: Sequence[ClaimLine], year: int | None, reference: Reference, so_far: Verdict
) -> Iterator[Finding]:
    """A sum has a verdict if that is worse than ``so_far``, or if a sample measured just that."""
    activity = reference.activity
    if len(lines) < 2:
        return
    if reason := _claimed_twice(lines, activity):
        yield Finding(None, year, "total", None, None, NOT_SUPPORTED, reason, "claimed_twice")
    elif activity and (no_room := impossible_land(_sum(lines), activity)):
        claimed_ha, reason = _sum(lines).rewetted_ha, f"All lines together: {no_room.reason}"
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
                yield replace(finding, reason=f"All lines together: {finding.reason}")


def _claimed_twice(lines: Sequence[ClaimLine], activity: Activity | None) -> str | None:
    if any(line.site is None for line in lines):
        return (
            "A line without a site claims the whole project, and other lines claim its land again. "
            "Name its site, or call it Total."
        )
    counts = Counter(
        site
        for line in lines
        for site in (sites_of(line, activity) if activity else []) or [same_name(line.site or "")]
    )
    twice = [site for site, count in counts.items() if count > 1]
    return f"More than one line claims {some_of(twice)} in this year." if twice else None


def _sum(lines: Sequence[ClaimLine]) -> ClaimLine:
    areas = [line for line in lines if line.rewetted_ha is not None]
    kind = "gross" if any(line.kind == "gross" for line in lines) else lines[0].kind
    return replace(whole_project(areas or lines), kind=kind, choices={})


def _tonnes_together(lines: Sequence[ClaimLine], reference: Reference) -> Iterator[Finding]:
    """Tonnes with hectares of their own are bound by those. Tonnes without any are added up."""
    if all(line.rewetted_ha is not None for line in lines):
        return
    tonnes = math.fsum(min(line.t_co2e_per_yr or 0, 0) for line in lines)
    shared = {
        k: v for k, v in lines[0].choices.items() if all(c.choices.get(k) == v for c in lines)
    }
    whole = replace(_sum(lines), hydrophilic_ha=None, water_ha=None, rewetted_ha=None)
    whole = replace(whole, t_co2e_per_yr=tonnes, sign_is_stated=True, choices=shared)
    yield from line_findings(Subject(whole, reference))
