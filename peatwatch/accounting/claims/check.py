"""Check a project's claim: the call behind ``peatwatch check``."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, cast

from peatwatch import __version__
from peatwatch.accounting import caveats
from peatwatch.accounting.activity import Activity
from peatwatch.accounting.claims import finding as finding_file
from peatwatch.accounting.claims import verdicts
from peatwatch.accounting.claims.line import joint_findings, line_findings
from peatwatch.accounting.claims.overview import year_of_claim
from peatwatch.accounting.claims.reader import read_claim
from peatwatch.accounting.claims.subject import Reference, Subject
from peatwatch.accounting.claims.tonnes import run_assumption_notices
from peatwatch.accounting.claims.verdicts import NOT_SUPPORTED, Finding, Verdict, worst
from peatwatch.accounting.run_accounts import read_lasting
from peatwatch.accounting.sources import activity_of, check_target, describe
from peatwatch.accounting.tier2 import read_own_factors
from peatwatch.domain.assumptions import (
    SITE_ASSUMPTIONS,
    Assumptions,
    SiteAssumptions,
    parse_assumptions,
)
from peatwatch.files.tables.columns import ColumnNames, named_columns
from peatwatch.files.text import given_encoding
from peatwatch.messages import Notice, some_of
from peatwatch.runs.reader import StoredRun
from peatwatch.runs.records.accounts import FileRecord


@dataclass(frozen=True)
class ClaimCheck:
    """The verdicts on a claim, and what they rest on.

    Attributes:
        findings: The verdict on each claimed figure.
        years: Each year's tonnes with their confidence interval, and how much has lasted.
        choices: The assumptions that the reviewer accepts.
        project: The project's name, if the claim gives it.
        inputs: The name, date and checksum of each input.
        samples: The run's reference samples.
        notices: The warnings that belong with the verdicts.
    """

    findings: tuple[Finding, ...]
    years: list[verdicts.YearOfClaim]
    choices: verdicts.CheckAssumptions
    project: str | None
    inputs: list[FileRecord]
    samples: list[verdicts.SampleRecord]
    notices: tuple[Notice, ...]
    _activity: Activity | None = field(repr=False)
    _paths: tuple[Path, ...] = field(repr=False)

    @property
    def verdict(self) -> Verdict:
        """The worst verdict of any line."""
        return worst(finding.verdict for finding in self.findings)

    def write(self, path: Path | str) -> None:
        """Write the finding as its name ends: ``.html``, ``.md``, ``.xlsx`` or ``.json``."""
        check_target(Path(path), finding_file.SUFFIXES, self._paths)
        finding_file.write_finding(self.to_dict(), Path(path))

    def to_dict(self) -> verdicts.ClaimCheckRecord:
        """Return what ``check --json`` prints."""
        return {
            "verdict": self.verdict,
            "lines": [cast(verdicts.LineRecord, asdict(finding)) for finding in self.findings],
            "years": self.years,
            "choices": self.choices,
            "project": self.project,
            "inputs": self.inputs,
            "samples": self.samples,
            "version": __version__,
            "date": dt.date.today().isoformat(),
            **caveats.caveats_record(self._activity, self.notices),
        }


def check_claim(
    claim: Path | str,
    run: Path | str | None = None,
    *,
    deductions: bool = False,
    column: ColumnNames = None,
    encoding: str | None = None,
    **choices: Any,
) -> ClaimCheck:
    """Recompute a claim's tonnes, and set its hectares against a run's.

    Args:
        claim: A table or a TOML file of claimed hectares and tonnes.
        run: The folder of a run of the same land. Without one, only the arithmetic is checked.
        deductions: Add what the EU's carbon-farming rules would take off, as an indication.
        column: The headings that stand for columns, as ``--column`` names them.
        encoding: The encoding of text files that are not in UTF-8; by default it is detected.
        **choices: The fields of `Assumptions` that the reviewer accepts. The run's, or else
            the defaults, fill in the rest. A line may state others, but is not supported on its
            own word if they raise its tonnes.

    Returns:
        A verdict with its reason for each claimed figure.
    """
    stated = parse_assumptions(**choices)
    checked = None if run is None else StoredRun.open(Path(run))
    with named_columns(column), given_encoding(encoding):
        lines, of_file = read_claim(Path(claim))
        reference = _reference(checked, stated)
        subjects = [Subject(line, reference) for line in lines]
    by_year = defaultdict(list)
    for subject in subjects:
        by_year[subject.year].append(subject)
    wrong_totals = [notice for notice in of_file if notice.key.endswith("total_differs")]
    findings = [*_findings(subjects, reference), *map(_wrong_total, wrong_totals)]
    given = {"claim": claim, "run": run, "factors": reference.assumptions.factors}
    paths = {role: Path(path) for role, path in given.items() if path}
    return ClaimCheck(
        tuple(findings),
        years=[year for own in by_year.values() if (year := year_of_claim(own, deductions))],
        choices=_assumptions_record(reference.assumptions),
        project=next((line.project for line in lines if line.project), None),
        inputs=[describe(role, path) for role, path in paths.items()],
        samples=list(_samples(checked)) if checked else [],
        notices=tuple(_notices(subjects, stated, [n for n in of_file if n not in wrong_totals])),
        _activity=reference.activity,
        _paths=tuple(paths.values()),
    )


def _reference(run: StoredRun | None, stated: Assumptions) -> Reference:
    if run is None:
        return Reference(stated, read_own_factors(stated.factors))
    activity = activity_of(run, stated)
    own = read_own_factors(activity.assumptions.factors)
    lasting = {row.site: row for row in read_lasting(run) if row.is_known}
    return Reference(activity.assumptions, own, activity, lasting)


def _findings(subjects: Sequence[Subject], reference: Reference) -> list[Finding]:
    findings = [finding for subject in subjects for finding in line_findings(subject)]
    for year in dict.fromkeys(subject.year for subject in subjects):
        parts = [s.line for s in subjects if s.year == year and not s.line.is_total]
        so_far = worst(finding.verdict for finding in findings if finding.year == year)
        findings += joint_findings(parts, year, reference, so_far)
    return findings


def _wrong_total(notice: Notice) -> Finding:
    reason = "The claim's total is not the sum of its lines."
    return Finding(notice.params["label"], None, "total", None, None, NOT_SUPPORTED, reason)


def _assumptions_record(assumptions: Assumptions) -> verdicts.CheckAssumptions:
    general = assumptions.model_dump(include={"gwp", "horizon"})
    general["factors"] = assumptions.factors and assumptions.factors.name
    return cast(verdicts.CheckAssumptions, general | SiteAssumptions.of(assumptions).to_dict())


def _samples(run: StoredRun) -> Iterator[verdicts.SampleRecord]:
    for stored in run.assessments:
        sample, labels = stored["sample"], stored["reference"]
        yield {
            "year": stored["year"],
            "baseline_year": stored["baseline_year"],
            "points": stored["points"],
            "name": sample["name"] if sample else None,
            "answers": labels["name"],
            "answers_sha256": labels["sha256"],
        }


def _notices(
    subjects: Sequence[Subject], stated: Assumptions, of_file: list[Notice]
) -> Iterator[Notice]:
    activity, method = subjects[0].activity, subjects[0].under(()).method
    yield from activity.notices if activity else ()
    yield from of_file
    if activity is None:
        yield Notice("accounting.claim_without_run")
    else:
        if activity.baseline_year is None or any(
            subject.line.kind == "gross" for subject in subjects
        ):
            yield Notice("accounting.gross_only")
        departures = {
            f"{name} = {value}": None
            for subject in subjects
            for name, value in subject.line.assumptions.items()
            if name in SITE_ASSUMPTIONS
            and any(site.to_dict()[name] != value for site in subject.land)
        }
        if departures:
            yield Notice("accounting.claim_choices_differ", {"choices": some_of(departures)})
        yield from run_assumption_notices(activity, method, stated)
    strata = {
        s
        for subject in subjects
        if subject.wet_ha
        for s in subject.arithmetic.stratify(subject.wet_ha)
    }
    used = method.factors_used(strata)
    used += [factor for subject in subjects for factor in subject.arithmetic.method.gwp.factors]
    yield from caveats.factor_notices(method, strata, used)
