"""Whether a run's headline may be quoted, and why not."""

from collections.abc import Iterator, Sequence

from peatwatch.messages import Notice
from peatwatch.runs.records.accounts import Headline
from peatwatch.runs.records.assessment import AssessmentSummary
from peatwatch.runs.records.summary import Publishable

LEAST_POINTS = 50
# Of the assessed land. An interval this narrow carries even the finding that nothing changed.
_NARROW_SHARE = 0.05
_MOST_SKIPPED_SHARE = 0.2
_MOST_UNSAMPLED_SHARE = 0.1
_MOST_MATCHED_SHARE = 0.25  # of the headline's hectares, that untreated controls gained too
_PATCHY = ("sampling.missing_in_", "sampling.empty_sites", "sampling.unsampled_sites")


def publishable(
    headline: Headline | None,
    model_kind: str,
    is_simulated: bool,
    assessments: Sequence[AssessmentSummary],
    warnings: Sequence[Notice] = (),
) -> Publishable:
    """Return the ``publishable`` of a summary. Only a sample of the headline's own map counts."""
    keys = ["simulated"] if is_simulated else []
    if headline is None:
        keys.append("no_figure")
    elif headline["basis"] == "mapped":
        keys.append("first_look" if model_kind == "starter" else "unchecked")
    else:
        by_period = {(each["year"], each["baseline_year"]): each for each in assessments}
        keys += _faults_of(by_period[headline["year"] or 0, headline["baseline_year"]])
    matched = (n.params.get("area_ha") for n in warnings if n.key == "series.controls_gained")
    matched_ha = sum(float(area_ha or 0) for area_ha in matched)
    if headline and matched_ha > _MOST_MATCHED_SHARE * abs(headline["rewetted_ha"]):
        keys.append("controls_gained")
    notices = [Notice(f"figure.{key}") for key in keys]
    return {
        "ok": not notices,
        "reasons": [notice.text() for notice in notices],
        "notices": [notice.to_dict() for notice in notices],
    }


def _faults_of(sample: AssessmentSummary) -> Iterator[str]:
    low_ha, high_ha = sample["wet"]["rewetted"]["interval_95"]
    area_ha, points = sample["assessed_area_ha"], sample["points"]
    widest_ha = max(abs(sample["wet"]["rewetted_ha"]), _NARROW_SHARE * area_ha)
    if points < LEAST_POINTS or (high_ha - low_ha) / 2 > widest_ha:
        yield "small_sample"
    skipped, notices = sample["left_out"].get("skipped", 0), sample["notices"]
    unsampled = (n["params"]["area_ha"] for n in notices if n["key"] == "sampling.unsampled")
    if (
        skipped > _MOST_SKIPPED_SHARE * (skipped + points)
        or sum(float(ha or 0) for ha in unsampled) > _MOST_UNSAMPLED_SHARE * area_ha
        or any(notice["key"].startswith(_PATCHY) for notice in notices)
    ):
        yield "patchy_sample"
