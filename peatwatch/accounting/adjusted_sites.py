"""``adjusted_sites.csv``: each site's error-adjusted hectares, and tonnes by its own factors."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import cast

import numpy as np

from peatwatch.accounting.activity import Activity, earns_nothing
from peatwatch.accounting.rewetting import Method, error_names, one_hectare
from peatwatch.accounting.summary import figure_of
from peatwatch.accounting.uncertainty import Z_95, area_draws, first_draws
from peatwatch.domain.areas import DECIMALS, Floats
from peatwatch.domain.assumptions import SiteAssumptions
from peatwatch.runs.records.accounts import Kind
from peatwatch.runs.records.assessment import (
    ADJUSTED_COLUMNS,
    AdjustedSite,
    AssessmentSummary,
    SiteFigures,
)

_SITE_DRAWS = 5_000


def adjusted_site_rows(activity: Activity, method: Method) -> list[AdjustedSite]:
    """Return a row for each site of each assessment. They add up to its adjusted figure."""

    @cache
    def rate_draws(assumptions: SiteAssumptions) -> Floats:
        hectares = one_hectare(assumptions, activity.legend)
        return np.array([first_draws(method, each, _SITE_DRAWS) for each in hectares])

    return [
        row for each in activity.assessments for row in _rows(activity, method, each, rate_draws)
    ]


def _rows(
    activity: Activity,
    method: Method,
    assessment: AssessmentSummary,
    rate_draws: Callable[[SiteAssumptions], Floats],
) -> Iterator[AdjustedSite]:
    year, legend = assessment["year"], activity.legend
    kind: Kind = "net" if assessment["baseline_year"] else "gross"
    counted = activity.counted(year, kind, "adjusted", method)
    by_name = dict(zip((site.name for site in counted.sites), counted.gross_ha, strict=True))
    normals = np.array([area_draws(name)[:_SITE_DRAWS] for name in error_names(legend)[:-1]])
    for own in assessment["sites"]:
        site, wet_ha = activity.sites[own["site"]], by_name.get(own["site"])
        areas = [own["mapped_ha"], own["adjusted_ha"], *(own["interval_95"] or (None, None))]
        if wet_ha is None:
            amounts = [*areas, None, None, None]
        elif earns_nothing(site, year, kind):
            amounts = [0.0] * 7
        else:
            if own.get("unsampled"):
                bounds: Sequence[float | None] = None, None
            elif len(by_name) == 1:
                bounds = figure_of(method, counted)["interval_95"]
            else:
                draws = (wet_ha[:, None] + _errors_ha(own, normals)) * rate_draws(site.assumptions)
                bounds = np.percentile(draws.sum(axis=0), [2.5, 97.5]).tolist()
            amounts = [*areas, float(wet_ha @ method.site_rates(site.assumptions, legend)), *bounds]
        cells = [None if each is None else round(each, DECIMALS) + 0.0 for each in amounts]
        baseline_year = site.baseline_year if kind == "net" else None
        row = site.name, year, baseline_year, *cells[:4], own["points"], *cells[4:]
        yield cast(AdjustedSite, dict(zip(ADJUSTED_COLUMNS, row, strict=True)))


def _errors_ha(site: SiteFigures, normals: Floats) -> Floats:
    """Return draws of the error of each wet class, whose sum has the site's own interval.

    Each class's share of that variance follows its hectares, plus one standard error.
    """
    area_ha, (low_ha, high_ha) = site["adjusted_ha"] or 0, site["interval_95"] or (0, 0)
    sizes = np.abs(site.get("wet_ha", np.zeros(len(normals))))
    sizes += (high_ha - low_ha) / (2 * Z_95) or 1
    errors = np.sqrt(sizes / sizes.sum())[:, None] * normals
    return errors * np.where(errors.sum(axis=0) > 0, high_ha - area_ha, area_ha - low_ha) / Z_95
