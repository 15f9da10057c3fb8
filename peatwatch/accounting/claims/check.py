"""Check a project's claim: the call behind ``peatwatch check``."""

import datetime as dt
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import Any, cast

from peatwatch import __version__
from peatwatch.accounting import caveats
from peatwatch.accounting.activity import ALL_SITES, Activity
from peatwatch.accounting.claims import finding as finding_file
from peatwatch.accounting.claims import verdicts
from peatwatch.accounting.claims.labels import LabelAudit, read_answers
from peatwatch.accounting.claims.line import joint_findings, line_findings
from peatwatch.accounting.claims.overview import (
    assumed,
    land_before_and_after,
    wetter_land,
    year_of_claim,
)
from peatwatch.accounting.claims.period import period_of
from peatwatch.accounting.claims.reader import ClaimLine, read_claim
from peatwatch.accounting.claims.series import RunSeries
from peatwatch.accounting.claims.subject import Reference, Subject
from peatwatch.accounting.claims.tonnes import run_assumption_notices
from peatwatch.accounting.claims.verdicts import (
    NOT_SUPPORTED,
    OWN_LABELS,
    Finding,
    Verdict,
    words,
    worst,
)
from peatwatch.accounting.rewetting import Method
from peatwatch.accounting.run_accounts import read_lasting
from peatwatch.accounting.sources import activity_of, check_target, describe
from peatwatch.accounting.tier2 import read_own_factors
from peatwatch.accounting.water_history import History
from peatwatch.accounting.wells.water_table import WaterTable
from peatwatch.accounting.wells.whole_site import SiteByWells
from peatwatch.accounting.wording import LANGUAGE, assumptions_in_words, in_language
from peatwatch.domain.areas import Areas
from peatwatch.domain.assumptions import (
    SITE_ASSUMPTIONS,
    Assumptions,
    SiteAssumptions,
    parse_assumptions,
)
from peatwatch.domain.legend import SIX_CLASSES
from peatwatch.errors import InputError
from peatwatch.files.calls import AnyPath, PathOrFrame, short_repr
from peatwatch.files.documents import DocumentPart
from peatwatch.files.tables.cells import same_name
from peatwatch.files.tables.columns import ColumnNames, named_columns
from peatwatch.files.text import given_encoding
from peatwatch.messages import Notice, some_of
from peatwatch.runs.reader import StoredRun
from peatwatch.runs.records.accounts import FileRecord

# The other warnings about wells are of the water-table curves, which play no part here.
_OF_WELLS = (
    "wells.part_of_the_year",
    "wells.unknown_sites",
    "wells.one_area",
    "wells.one_year_only",
)

Illustrator = Callable[[Path, Mapping[str, int]], DocumentPart]
"""Draws some sites of a run at the baseline and in a year of each. That needs raster libraries."""


@dataclass(frozen=True)
class ClaimCheck:
    """The verdicts on a claim, and what they rest on.

    Attributes:
        findings: The verdict on each claimed figure.
        years: Each year's tonnes with their confidence interval, and how much has lasted.
        periods: The years of each crediting period that were seen, were not, and are to come.
        choices: The assumptions that the reviewer accepts.
        assumed: The assumptions that the tonnes rest on, with the claim's own.
        land: The mapped classes of the claimed sites, before and after.
        wetter: How much of each claimed site got wetter, in any class.
        wells: What the wells show of each site.
        points_to_label: The points whose labels the reviewer should check blind, if any.
        project: The project's name, if the claim gives it.
        inputs: The name, date and checksum of each input.
        samples: The reference samples that the verdicts rest on, or else all of the run's.
        notices: The warnings that belong with the verdicts.
        language: The language of the reasons and of the finding.
    """

    findings: tuple[Finding, ...]
    years: list[verdicts.YearOfClaim]
    periods: list[verdicts.PeriodRecord]
    choices: verdicts.CheckAssumptions
    assumed: dict[str, list[str | float]]
    land: list[verdicts.LandRecord]
    wetter: list[verdicts.WetterRecord]
    wells: list[SiteByWells]
    points_to_label: list[verdicts.BlindPoint]
    project: str | None
    inputs: list[FileRecord]
    samples: list[verdicts.SampleRecord]
    notices: tuple[Notice, ...]
    language: str
    _history: History = field(repr=False)
    _activity: Activity | None = field(repr=False)
    _paths: Mapping[str, Path] = field(repr=False)
    _last_years: Mapping[str, int] = field(repr=False)
    _illustrator: Illustrator | None = field(default=None, repr=False)

    __repr__ = short_repr("verdict findings notices")

    def illustrated_by(self, illustrator: Illustrator) -> "ClaimCheck":
        """Return the same check, whose web page will show pictures of the claimed sites."""
        return replace(self, _illustrator=illustrator)

    @property
    def verdict(self) -> Verdict:
        """The worst verdict of any line."""
        return worst(finding.verdict for finding in self.findings)

    def write(self, path: Path | str) -> list[Path]:
        """Write the finding as its name ends: ``.html``, ``.md``, ``.xlsx`` or ``.json``.

        Points to label go beside it as ``NAME_points.csv``, unless that file is there: it may hold
        the reviewer's labels by now. Return the files that were written.
        """
        path, record = Path(path), self.to_dict()
        check_target(path, finding_file.SUFFIXES, list(self._paths.values()))
        with in_language(self.language):
            pictures = None
            if self._illustrator and self._last_years and path.suffix.lower() == ".html":
                pictures = self._illustrator(self._paths["run"], self._last_years)
            finding_file.write_finding(record, self._history, pictures, path)
        points = path.with_name(f"{path.stem}_points.csv")
        if not self.points_to_label or points.exists():
            return [path]
        finding_file.write_points(record, points)
        return [path, points]

    def to_dict(self) -> verdicts.ClaimCheckRecord:
        """Return what ``check --json`` prints."""
        return {
            "verdict": self.verdict,
            "lines": [cast(verdicts.LineRecord, asdict(finding)) for finding in self.findings],
            "years": self.years,
            "periods": self.periods,
            "choices": self.choices,
            "assumed": self.assumed,
            "land": self.land,
            "wetter": self.wetter,
            "wells": self.wells,
            "points_to_label": self.points_to_label,
            "project": self.project,
            "inputs": self.inputs,
            "samples": self.samples,
            "version": __version__,
            "date": dt.date.today().isoformat(),
            **caveats.caveats_record(self._activity, self.notices),
        }


def check_claim(
    claim: PathOrFrame,
    run: AnyPath | None = None,
    *,
    wells: PathOrFrame | None = None,
    rewetted_depth_cm: float | None = None,
    labels: PathOrFrame | None = None,
    accept_labels: bool = False,
    accept_factors: bool = False,
    deductions: bool = False,
    language: str = "en",
    column: ColumnNames = None,
    encoding: str | None = None,
    **choices: Any,
) -> ClaimCheck:
    """Recompute a claim's tonnes, and set its hectares against a run's.

    Args:
        claim: A table or a TOML file of claimed hectares and tonnes.
        run: A run of the same land, or its folder. Without one, only the arithmetic is checked.
        wells: A table of water-table readings, which show rewetted land that maps cannot.
        rewetted_depth_cm: Land is rewetted once its wells rise to this depth; by default 30.
        labels: The reviewer's own labels of the points that an earlier finding listed.
        accept_labels: Take the run's reference labels as the reviewer's own.
        accept_factors: Take the claim's own t CO2-eq per hectare as borne out.
        language: The language of the reasons and of the finding, "en" or "ru".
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
    with in_language(language):
        with named_columns(column), given_encoding(encoding):
            lines, of_file = read_claim(Path(claim), checked.legend if checked else SIX_CLASSES)
            reference = replace(_reference(checked, stated), accepts_factors=accept_factors)
            audits = _audits(checked, Path(labels) if labels else None)
            reference = replace(reference, audits={} if accept_labels else audits)
            if wells:
                water = _read_wells(Path(wells), lines, reference, rewetted_depth_cm)
                reference, of_file = replace(reference, wells=water), [*of_file, *_of_wells(water)]
            subjects = [Subject(line, reference) for line in lines]
        by_year = defaultdict(list)
        for subject in subjects:
            by_year[subject.year].append(subject)
        wrong_totals = [notice for notice in of_file if notice.key.endswith("total_differs")]
        findings = [*_findings(subjects, reference), *map(_wrong_total, wrong_totals)]
        given = {"claim": claim, "run": run, "wells": wells, "labels": labels}
        given["factors"] = reference.assumptions.factors
        paths = {role: Path(path) for role, path in given.items() if path}
        used = _audits_used(subjects, audits)
        unchecked = {finding.year for finding in findings if finding.slip == OWN_LABELS}
        listed = (a for a in used if a.assessment["year"] in unchecked)
        points = {(p["point_id"], p["year"]): p for audit in listed for p in audit.blind_points()}
        sites = {
            site.name: each.year
            for each in sorted(subjects, key=lambda each: each.year or 0)
            if each.gross and each.year
            for site in each.gross.sites
            if not site.is_before_baseline(each.year)
        }
        latest = reference.wells.activity.latest_year if reference.wells else None
        return ClaimCheck(
            tuple(findings),
            years=[year for own in by_year.values() if (year := year_of_claim(own, deductions))],
            periods=[period for subject in subjects if (period := period_of(subject))],
            choices=_assumptions_record(reference.assumptions, subjects),
            assumed=assumed(subjects),
            land=[row for own in by_year.values() for row in land_before_and_after(own)],
            wetter=[row for own in by_year.values() for row in wetter_land(own)],
            wells=list(reference.wells_in(max(filter(None, by_year), default=latest)).values()),
            points_to_label=list(points.values()),
            project=next((line.project for line in lines if line.project), None),
            inputs=[describe(role, path) for role, path in paths.items()],
            samples=[_sample(audit, accept_labels) for audit in used or audits.values()],
            notices=tuple(
                _notices(subjects, stated, [n for n in of_file if n not in wrong_totals])
            ),
            language=LANGUAGE.get(),
            _history={s: dates for s, dates in reference.series.history.items() if s in sites},
            _activity=reference.activity,
            _paths=paths,
            _last_years=sites,
        )


def _reference(run: StoredRun | None, stated: Assumptions) -> Reference:
    if run is None:
        return Reference(stated, read_own_factors(stated.factors))
    activity = activity_of(run, stated).as_evidence()
    own = read_own_factors(activity.assumptions.factors)
    lasting = {row.site: row for row in read_lasting(run) if row.is_known}
    return Reference(activity.assumptions, own, activity, lasting, RunSeries.read(run))


def _audits(run: StoredRun | None, labels: Path | None) -> dict[tuple[int, int | None], LabelAudit]:
    if run is None or not run.assessments:
        if labels:
            raise InputError("--labels checks the reference sample of a run. Give such a run.")
        return {}
    answers = read_answers(labels, run.legend, run.assessments) if labels else {}
    return {
        (each["year"], each["baseline_year"]): LabelAudit(each, run.legend, answers)
        for each in run.assessments
    }


def _audits_used(
    subjects: Sequence[Subject], audits: Mapping[tuple[int, int | None], LabelAudit]
) -> list[LabelAudit]:
    """One sample assesses several maps, of which a line uses one."""
    used = [each.evidence.assessment for each in subjects if each.evidence]
    periods = dict.fromkeys((each["year"], each["baseline_year"]) for each in used if each)
    return [audits[period] for period in periods]


def _read_wells(
    path: Path, lines: Sequence[ClaimLine], reference: Reference, depth_cm: float | None
) -> WaterTable:
    """A site's wells are compared with its baseline year in the run, or else in the claim."""
    activity, own = reference.activity, dict[str, int]()
    if not (activity and activity.baseline_year):
        for line in (line for line in lines if not line.is_total):
            year = line.baseline_year
            if year is None or own.setdefault(line.site or ALL_SITES, year) != year:
                raise InputError(
                    "--wells needs a year from before the works. Give each site of the claim one "
                    "baseline_year."
                )
    no_land = Activity(reference.assumptions, Areas.from_wet(SIX_CLASSES, [], [], 0))
    return WaterTable.read(
        path,
        activity or no_land,
        None,
        None,
        is_alone=not activity,
        depth_cm=depth_cm,
        own_baselines=own,
    )


def _of_wells(wells: WaterTable) -> list[Notice]:
    notices = wells.result(Method.of(wells.activity.assumptions), None).notices
    return [notice for notice in notices if notice in wells.file.notices or notice.key in _OF_WELLS]


def _findings(subjects: Sequence[Subject], reference: Reference) -> list[Finding]:
    findings = [finding for subject in subjects for finding in line_findings(subject)]
    for year in dict.fromkeys(subject.year for subject in subjects):
        parts = [s.line for s in subjects if s.year == year and not s.line.is_total]
        so_far = worst(finding.verdict for finding in findings if finding.year == year)
        findings += joint_findings(parts, year, reference, so_far)
    return [*findings, *_overlapping_periods(subjects)]


def _overlapping_periods(subjects: Sequence[Subject]) -> Iterator[Finding]:
    """Lines that are dated to one year are compared as that year's."""
    spans = defaultdict(list)
    for subject in (s for s in subjects if s.year and s.line.t_co2e_per_yr and not s.line.is_total):
        years = subject.line.period or [subject.year or 0]
        spans[same_name(subject.line.site or "")].append((years[0], years[-1], subject))
    for own in spans.values():
        for (_, end, first), (start, _, then) in pairwise(sorted(own, key=lambda span: span[:2])):
            if start <= end and first.year != then.year:
                reason = words("claimed_twice", sites=then.line.site or words("all_sites"))
                yield Finding(
                    then.line.site,
                    start,
                    "total",
                    None,
                    None,
                    NOT_SUPPORTED,
                    reason,
                    "claimed_twice",
                )


def _wrong_total(notice: Notice) -> Finding:
    reason = words("wrong_total")
    return Finding(notice.params["label"], None, "total", None, None, NOT_SUPPORTED, reason)


def _assumptions_record(
    assumptions: Assumptions, subjects: Sequence[Subject]
) -> verdicts.CheckAssumptions:
    """What all the claimed sites have in common takes the place of the general assumption."""
    general = assumptions.model_dump(include={"gwp", "horizon"})
    general["factors"] = assumptions.factors and assumptions.factors.name
    general |= SiteAssumptions.of(assumptions).to_dict()
    first, *others = (site.to_dict() for site in {s for each in subjects for s in each.land})
    shared = {name: value for name, value in first.items() if all(o[name] == value for o in others)}
    return cast(verdicts.CheckAssumptions, general | shared)


def _sample(audit: LabelAudit, is_reviewers: bool) -> verdicts.SampleRecord:
    stored = audit.assessment
    sample, labels = stored["sample"], stored["reference"]
    return {
        "year": stored["year"],
        "baseline_year": stored["baseline_year"],
        "points": stored["points"],
        "name": sample["name"] if sample else None,
        "answers": labels["name"],
        "answers_sha256": labels["sha256"],
        "labelled_by": "reviewer" if is_reviewers else "run_maker",
        "mapped_ha": stored["wet"]["mapped_rewetted_ha"],
        "adjusted_ha": stored["wet"]["rewetted_ha"],
        "overall_accuracy": stored["overall_accuracy"]["value"],
        "disputed_points": len(audit.disputed),
    }


def _notices(
    subjects: Sequence[Subject], stated: Assumptions, of_file: list[Notice]
) -> Iterator[Notice]:
    activity, method = (
        subjects[0].activity,
        Method(subjects[0].under(()).method.gwp, subjects[0].reference.own),
    )
    yield from activity.notices if activity else ()
    yield from of_file
    if activity is None and not subjects[0].reference.wells:
        yield Notice("accounting.claim_without_run")
    if activity:
        if activity.baseline_year is None or any(
            subject.line.kind == "gross" for subject in subjects
        ):
            yield Notice("accounting.gross_only")
        departures = {
            assumptions_in_words({name: value}): None
            for subject in subjects
            for name, value in subject.line.assumptions.items()
            if name in SITE_ASSUMPTIONS
            and any(site.to_dict()[name] != value for site in subject.land)
        }
        if departures:
            yield Notice("accounting.claim_choices_differ", {"stated": some_of(departures)})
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
