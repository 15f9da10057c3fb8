"""Why land that a run counts as rewetted may not be so, or not by the project's doing."""

import math
from collections.abc import Iterator

from peatwatch.accounting.claims.evidence import (
    MAP_AGREES,
    MAP_REFUTES,
    ROUNDING_HA,
    WIDEST_MARGIN,
    RunEvidence,
)
from peatwatch.accounting.claims.reader import BOTH_CLASSES, WATER
from peatwatch.accounting.claims.series import RunSeries, wetter_in_words
from peatwatch.accounting.claims.subject import Reference, Subject
from peatwatch.accounting.claims.verdicts import (
    CANNOT_TELL,
    NOT_SUPPORTED,
    OWN_LABELS,
    SUPPORTED,
    Judgement,
    words,
)
from peatwatch.accounting.rewetting import accounted_ha
from peatwatch.files.tables.cells import same_name

# These are conventions.
FEWEST_POINTS = 10
_LEAST_EFFECT_SHARE = 0.5  # of the mapped gain in water
_LEAST_NDMI_EFFECT = 0.01
_EMPTIED_SHARE = 0.25  # of the mapped water, left at the end of the summer


def run_doubts(evidence: RunEvidence, reference: Reference, claimed_ha: float) -> Judgement | None:
    """Judge the run's reasons for doubt together. Each counts only if the claim needs that land."""
    doubts = [_thin_sample(evidence), _own_labels(evidence, reference, claimed_ha)]
    unsure = {cause: ha for cause, ha in _unsure_ha(evidence, reference) if ha > ROUNDING_HA}
    found_ha = evidence.hectares(BOTH_CLASSES)
    sure_ha = max(found_ha - sum(unsure.values()), 0)
    if min(claimed_ha, found_ha) > (1 + MAP_AGREES) * sure_ha + ROUNDING_HA:
        doubts += [
            Judgement(CANNOT_TELL, words(cause, area_ha=area_ha), cause=cause)
            for cause, area_ha in unsure.items()
        ]
    joined = None
    for doubt in filter(None, doubts):
        joined = joined.also(doubt) if joined else doubt
    return joined


def _thin_sample(evidence: RunEvidence) -> Judgement | None:
    own = evidence.site_estimate
    if own and own.points < FEWEST_POINTS:
        return Judgement(CANNOT_TELL, words("thin_sample", points=own.points), cause="thin_sample")
    return None


def _unsure_ha(evidence: RunEvidence, reference: Reference) -> Iterator[tuple[str, float]]:
    """Yield each cause of doubt, with the hectares that it touches."""
    areas, series = evidence.activity.areas, reference.series
    sums = dict.fromkeys(
        ("burnt_baseline", "dry_baseline", "controls", "emptied", "wells_disagree"), 0.0
    )
    counted = evidence.activity.wet_ha(evidence.kind)
    for row in evidence.rows.tolist():
        name, site_ha = areas.sites[row].name, areas.site_ha.item(row)
        if math.isnan(gain_ha := float(counted[row].sum())):
            continue
        water_ha = float(accounted_ha(areas.legend, counted[row], "flooded"))
        all_water_ha = float(accounted_ha(areas.legend, areas.gross_ha[row], "flooded"))
        left = series.last_water_share(name, evidence.year)
        if left is not None and left * site_ha < _EMPTIED_SHARE * all_water_ha:
            sums["emptied"] += max(min(water_ha, all_water_ha - left * site_ha), 0)
        if name in evidence.wells and evidence.wells[name]["agreement"] == "maps_only":
            sums["wells_disagree"] += gain_ha
        if evidence.kind == "gross":
            continue
        sums["burnt_baseline"] += min(series.burnt_baseline_ha.get(name, 0), max(gain_ha, 0))
        sums["dry_baseline"] += min(series.dry_baseline_ha.get(name, 0), max(gain_ha, 0))
        if water := series.effects.get((name, "water_share")):
            has_water = water.is_clear(_LEAST_EFFECT_SHARE * max(water_ha, ROUNDING_HA) / site_ha)
            moisture = series.effects.get((name, "ndmi"))
            is_wetter = has_water or (moisture and moisture.is_clear(_LEAST_NDMI_EFFECT))
            sums["controls"] += 0 if has_water else max(water_ha, 0)
            sums["controls"] += 0 if is_wetter else max(gain_ha - water_ha, 0)
    yield from sums.items()


def _own_labels(evidence: RunEvidence, reference: Reference, claimed_ha: float) -> Judgement | None:
    """Unchecked labels carry a claim only as far as the maps or the points' own spectra do.

    What is left without the disputed points is an estimate too, with the sample's relative margin.
    Where the run has no spectra to test labels by, they may correct the map within its usual error.
    """
    assessment = evidence.assessment
    audit = assessment and reference.audits.get((assessment["year"], assessment["baseline_year"]))
    if not audit:
        return None
    found_ha, mapped_ha = evidence.hectares(BOTH_CLASSES), max(evidence.mapped_ha, 0)
    needed_ha = min(claimed_ha, found_ha) - evidence.added_ha - ROUNDING_HA
    sites = {site.name for site in evidence.sites}
    raised_ha = found_ha - evidence.added_ha - mapped_ha
    disputed_ha = audit.disputed_ha(sites, raised_ha)
    share = MAP_AGREES if audit.has_series else MAP_REFUTES[evidence.activity.provenance["model"]]
    margin = min(evidence.margin_ha(BOTH_CLASSES) / max(found_ha, ROUNDING_HA), WIDEST_MARGIN)
    borne_out_ha = (found_ha - evidence.added_ha - disputed_ha) * (1 + margin)
    if not disputed_ha or needed_ha <= max(mapped_ha * (1 + share), borne_out_ha):
        return None
    facts = {"mapped_ha": mapped_ha, "found_ha": found_ha, "disputed_ha": disputed_ha}
    if not (confirmed := audit.confirmed):
        return Judgement(CANNOT_TELL, words("own_labels", **facts), cause=OWN_LABELS)
    left_ha = max(found_ha - disputed_ha * (1 - confirmed.wet / confirmed.points), 0)
    most_ha = found_ha - disputed_ha * (1 - confirmed.highest_share)
    reason = words("blind_labels", left_ha=left_ha, **confirmed._asdict())
    if min(claimed_ha, found_ha) <= (1 + MAP_AGREES) * left_ha + ROUNDING_HA:
        return Judgement(SUPPORTED, reason)
    is_refuted = claimed_ha > most_ha + evidence.margin_ha(BOTH_CLASSES)
    return Judgement(NOT_SUPPORTED if is_refuted else CANNOT_TELL, reason, cause="labels_differ")


def with_wetter_land(judgement: Judgement, evidence: RunEvidence, series: RunSeries) -> Judgement:
    """Add to what a first look cannot tell how much of the land got wetter, if the run says."""
    rows = series.wetter_land(evidence.sites, evidence.year)
    if judgement.cause != "first_look" or not rows:
        return judgement
    return judgement.also(Judgement(CANNOT_TELL, wetter_in_words(rows)))


def judge_by_wells(subject: Subject, item: str) -> Judgement | None:
    """Judge hectares that have wells and no run. Wells without an area stand for all the claim."""
    wells, line = subject.reference.wells, subject.line
    if not wells or subject.activity:
        return None
    compared = wells.compared(subject.year or wells.activity.latest_year or 0)
    named = [site for site in compared if same_name(site["site"]) == same_name(line.site or "")]
    sites = compared if line.site is None or wells.is_unnamed else named
    if not sites or (item == WATER and line.water_ha):
        return None
    claimed_ha, all_ha = getattr(line, item), line.rewetted_ha or 0
    areas_ha = [wells.sites[site["site"]].area_ha for site in sites]
    counts = {name: sum(site[name] for site in sites) for name in ("wells", "rewetted_wells")}
    found_ha, land_ha = (
        math.fsum(site["by_wells_ha"] for site in sites),
        sum(filter(None, areas_ha)),
    )
    if None in areas_ha:
        found_ha, land_ha = all_ha * counts["rewetted_wells"] / counts["wells"], all_ha
    if item == WATER:
        return Judgement(SUPPORTED, words("none_claimed"))
    reason = words("wells_show", area_ha=found_ha, **counts)
    if claimed_ha <= (1 + MAP_AGREES) * found_ha + ROUNDING_HA:
        return Judgement(SUPPORTED, reason, found_ha)
    unread_ha = max(claimed_ha - land_ha, 0)
    is_refuted = claimed_ha > (1 + MAP_REFUTES["local"]) * found_ha + unread_ha + ROUNDING_HA
    return Judgement(NOT_SUPPORTED if is_refuted else CANNOT_TELL, reason, found_ha)
