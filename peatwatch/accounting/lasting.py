"""Split the headline's net change into what has lasted and what is provisional.

The two parts always add up to the headline, and share its basis.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from peatwatch.accounting.activity import Activity, or_none
from peatwatch.accounting.rewetting import Method, area_by_stratum
from peatwatch.accounting.summary import figure_of
from peatwatch.domain.areas import DECIMALS, Areas, Floats
from peatwatch.messages import Notice, some_of
from peatwatch.runs.records.assessment import AssessmentSummary
from peatwatch.runs.records.summary import LastingSite, LastingSummary

MUCH_OF_GAIN = 0.25
# Of a site. Less than this comes and goes between any two maps of unchanged ground.
NOTICEABLE_SHARE = 0.03


class ConfirmedChange(NamedTuple):
    """A site's confirmed net change by wet class, and its land that has dried. NaN is unknown."""

    wet_ha: Floats
    reversed_ha: float
    dried_ha: float


def within_net(confirmed_ha: Floats, net_ha: Floats) -> Floats:
    """Return a site's lasting change by class. A new loss beyond its new gains counts at once.

    >>> within_net(np.array([8.0, 0]), np.array([5.0, -3])).tolist()
    [5.0, -3.0]
    """
    return confirmed_ha if confirmed_ha.sum() <= net_ha.sum() else net_ha


def lasting_summary(
    rows: dict[str, ConfirmedChange], activity: Activity, method: Method
) -> LastingSummary | None:
    """Return the ``lasting`` of a summary, or None where the headline is no net change."""
    year, legend = activity.latest_year, activity.legend
    if not rows or year is None or activity.baseline_year is None:
        return None
    net = activity.counted(year, "net", "mapped")
    if not net.sites:
        return None
    years = [y for y in activity.years if y and activity.known_rows(y, "net").size]
    lasting_ha = np.zeros_like(net.gross_ha)
    for index, site in enumerate(net.sites):
        if len(years) > 1 and not site.is_before_works(year):
            confirmed_ha = np.nan_to_num(rows[site.name].wet_ha)
            lasting_ha[index] = within_net(confirmed_ha, net.gross_ha[index])
    lasting = mapped = Areas.from_wet(legend, net.sites, net.years, lasting_ha)
    headline = activity.counted(year, "net", method=method)
    if (sample := activity.assessment(year, "net")) and len(years) > 1:
        lasting = _adjusted(mapped, net, headline, sample)
    figure = figure_of(method, lasting)
    position = {site.name: index for index, site in enumerate(net.sites)}

    def of_site(name: str, row: ConfirmedChange) -> LastingSite:
        area_ha = provisional_ha = tonnes = None
        if (index := position.get(name)) is not None:
            area_ha = _total(lasting_ha[index])
            provisional_ha = _total(net.gross_ha[index] - lasting_ha[index])
            own = [(net.sites[index].assumptions, lasting_ha[index].tolist())]
            tonnes = method.balance(area_by_stratum(legend.wet, own)).change
        return {
            "site": name,
            "rewetted_ha": area_ha,
            "provisional_ha": provisional_ha,
            "reversed_ha": or_none(row.reversed_ha),
            "dried_ha": or_none(row.dried_ha),
            "t_co2e_per_yr": tonnes,
        }

    summary = {
        "year": year,
        "baseline_year": activity.baseline_year,
        "monitoring_years": years,
        "basis": activity.best_basis(year, "net"),
        **legend.area_keys(legend.wet_hectares(figure)),
        "t_co2e_per_yr": figure["t_co2e_per_yr"],
        "interval_95": figure["interval_95"],
        "provisional_ha": _total(headline.wet_total_ha - lasting.wet_total_ha),
        "reversed_ha": _total(row.reversed_ha for row in rows.values()),
        "dried_ha": _total(row.dried_ha for row in rows.values()),
        "sites": [of_site(*each) for each in rows.items()],
    }
    return cast(LastingSummary, summary)


def _adjusted(mapped: Areas, net: Areas, headline: Areas, sample: AssessmentSummary) -> Areas:
    """Return the error-adjusted headline less its provisional part.

    Labels of the year before give that part. Without them, the lasting land shrinks with the net
    change, and a gain that only the sample found is provisional.
    """
    total_ha, mapped_ha = headline.wet_total_ha, net.wet_total_ha.sum()
    has_begun = not any(site.is_before_works(sample["year"]) for site in net.sites)
    if (labelled := sample["lasting"]) and has_begun:
        confirmed_ha = np.array(net.legend.wet_hectares(labelled))
        provisional_ha = labelled["provisional_ha"]
    else:
        confirmed_ha, labelled = mapped.wet_total_ha, None
        if confirmed_ha.sum() > 0:
            confirmed_ha = confirmed_ha * np.clip(total_ha.sum() / mapped_ha, 0, 1)
        provisional_ha = max(total_ha.sum() - confirmed_ha.sum(), 0)
    by_class = _shares(np.maximum(total_ha - confirmed_ha, 0))
    by_site = _shares(abs(headline.gross_ha - mapped.gross_ha) + 1e-9 * abs(headline.gross_ha))
    wet_ha = headline.gross_ha - provisional_ha * by_class * by_site
    lasting = Areas.from_wet(net.legend, net.sites, net.years, wet_ha)
    if labelled and math.isclose(wet_ha.sum(), confirmed_ha.sum(), abs_tol=1e-6):
        # No land has dried, so the sample's own error of the lasting gains is the whole error.
        shares = _shares(abs(headline.gross_ha))
        own = lasting.adjusted_to(lasting.wet_total_ha, labelled["covariance_ha2"], shares)
        between_sites = headline.deviations_ha[:, len(total_ha) :]
        return replace(own, deviations_ha=np.hstack([own.deviations_ha, between_sites]))
    return replace(lasting, deviations_ha=headline.deviations_ha)


def _shares(weights: Floats) -> Floats:
    """Return shares along the first axis, which are equal where nothing has any weight."""
    weights = np.where(weights.any(axis=0), weights, 1.0)
    return weights / weights.sum(axis=0)


def lasting_notices(lasting: LastingSummary, activity: Activity) -> Iterator[Notice]:
    """Warn where much of a site's gain is new or has dried again. The hectares are the totals.

    With one monitoring year all change is provisional, which the result says without a warning.
    """
    if len(lasting["monitoring_years"]) < 2:
        return

    def is_much(site: LastingSite, area_ha: float | None) -> bool:
        net_ha = (site["rewetted_ha"] or 0) + (site["provisional_ha"] or 0)
        site_ha = activity.sites[site["site"]].area_ha or 0
        return (area_ha or 0) > max(MUCH_OF_GAIN * net_ha, NOTICEABLE_SHARE * site_ha)

    for key in ("provisional_ha", "reversed_ha"):
        sites = sorted(lasting["sites"], key=lambda site: -(site[key] or 0))
        if lasting[key] > 0 and (names := [s["site"] for s in sites if is_much(s, s[key])]):
            facts = {"area_ha": round(lasting[key], 2), "year": str(lasting["year"])}
            yield Notice(f"series.{key.removesuffix('_ha')}", {**facts, "sites": some_of(names)})


def _total(areas_ha: Iterable[float]) -> float:
    return round(math.fsum(ha for ha in areas_ha if not math.isnan(ha)), DECIMALS) + 0.0
