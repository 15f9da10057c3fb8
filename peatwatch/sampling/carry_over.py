"""Keep an assessment when the boundaries were only saved again, or moved slightly."""

from collections import defaultdict
from collections.abc import Sequence

from peatwatch.domain.legend import OUTSIDE
from peatwatch.errors import InputError
from peatwatch.imagery.grid import GriddedSite, epsg_of, pixel_size_m
from peatwatch.imagery.run import Run
from peatwatch.runs.assessments import mapped_areas
from peatwatch.runs.records.assessment import AssessmentRecord, MappedArea
from peatwatch.sampling.sampled_map import SampledMap

SAME_OUTLINE_M = 1.5


def sliver_ha(site: GriddedSite) -> float:
    """Return the most that a site's hectares change when its outline moves by SAME_OUTLINE_M."""
    return site.outline.length * SAME_OUTLINE_M / 10_000


def differ_by_slivers(first: Sequence[MappedArea], second: Sequence[MappedArea], run: Run) -> bool:
    """Return whether moving the run's outlines by SAME_OUTLINE_M explains all the difference."""
    gaps: dict[tuple[str, str, str | None], float] = defaultdict(float)
    for sign, rows in ((1, first), (-1, second)):
        for row in rows:
            gaps[row["site"], row["class"], row["baseline_class"]] += sign * row["area_ha"]
    spare_ha: dict[str, float] = defaultdict(float)
    spare_ha |= {site.name: sliver_ha(site) for site in run.site_list}
    for (site, *_), gap_ha in gaps.items():
        spare_ha[site] -= abs(gap_ha)
    return min(spare_ha.values()) >= 0


def carried_over(assessment: AssessmentRecord, earlier: Run, run: Run) -> AssessmentRecord | None:
    """Return an assessment of ``earlier`` as one of ``run``, or None if their maps differ."""
    year, baseline = assessment["year"], assessment["baseline_year"]
    if year not in run.years or baseline not in (None, run.baseline_year):
        return None
    try:
        areas = assessment.get("carried_areas") or mapped_areas(earlier, year, baseline)
        if not _is_same_map(SampledMap(earlier, year, baseline), SampledMap(run, year, baseline)):
            return None
    except InputError:  # a damaged run vouches for nothing
        return None
    if not differ_by_slivers(areas, mapped_areas(run, year, baseline), run):
        return None
    carried = assessment.copy()
    carried["maps_checksum"], carried["carried_areas"] = run.maps_checksum(year, baseline), areas
    return carried


def _is_same_map(then: SampledMap, now: SampledMap) -> bool:
    years, others = ({site.name: m.years_of(site) for site in m.sites} for m in (then, now))
    if years != others:
        return False
    before = {site.name: site for site in then.sites}
    return all(_is_same_outline(before[site.name], site) for site in now.sites) and all(
        _has_same_classes(then.run, before[site.name], now.run, site, year)
        for site in now.sites
        for year in years[site.name]
    )


def _is_same_outline(old: GriddedSite, new: GriddedSite) -> bool:
    return (
        (epsg_of(old.grid), pixel_size_m(old.grid)) == (epsg_of(new.grid), pixel_size_m(new.grid))
        and old.outline.buffer(SAME_OUTLINE_M).covers(new.outline)
        and new.outline.buffer(SAME_OUTLINE_M).covers(old.outline)
    )


def _has_same_classes(
    earlier: Run, old: GriddedSite, run: Run, new: GriddedSite, year: int
) -> bool:
    for grid in new.blocks():
        then, now = earlier.read_map(old, year, grid=grid), run.read_map(new, year, grid=grid)
        if ((then != now) & (then != OUTSIDE) & (now != OUTSIDE)).any():
            return False
    return True
