"""Small-area estimates: each site's share of a total, from its own points and all the others.

This is the Fay-Herriot model. How much sites differ is poorly known from a few of
them, so the result is averaged over that variance, under a flat prior, and not taken at one value.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from peatwatch.sampling.estimators import Floats, Stratified

Indices = NDArray[np.intp]
# The standard deviations between sites that are weighed, as shares of a site's area.
_SITE_SDS = 0.5 * np.linspace(0.005, 1, 100)[:, None] ** 2
_PRIOR_ERRORS = 0.5  # added to each stratum's, so that a sample without errors is not certain
_MOST_FITS = 1000


class SiteEstimates(NamedTuple):
    """Each site's error-adjusted area and its standard error."""

    area_ha: Floats
    standard_error_ha: Floats


def site_estimates(
    sample: Stratified,
    values: Floats,
    site: Indices,
    map_class: Indices,
    mapped_ha: Floats,
    class_values: Floats,
    lowest_share: float,
) -> SiteEstimates:
    """Estimate each site's hectares, so that they add up to the sample's total.

    Each point has a value, a site and a map class. ``mapped_ha`` has a row for each site and a
    column for each class, and ``class_values`` is what the map takes a class's value to be.
    """
    site_ha = mapped_ha.sum(axis=1)
    composition = mapped_ha / site_ha[:, None]
    class_means, class_variances = _by_class(sample, values, map_class, class_values)
    residuals = values - class_means[map_class]
    means, pooled, own = _direct(sample, residuals, site, len(site_ha))
    shifts, variances = _shrunk(means, np.maximum(pooled, own), _posterior(means, pooled))
    variances += (composition - mapped_ha.sum(axis=0) / site_ha.sum()) ** 2 @ class_variances
    area_ha = _fitted_to_total(
        site_ha * (composition @ class_means + shifts),
        float(sample.weights @ values),
        site_ha**2 * variances,
        (lowest_share * site_ha, site_ha),
    )
    return SiteEstimates(area_ha, site_ha * np.sqrt(variances))


def by_kind_of_site(
    sample: Stratified,
    values: Floats,
    site: Indices,
    map_class: Indices,
    mapped_ha: Floats,
    class_values: Floats,
    lowest_share: float,
    kind: Indices,
) -> tuple[SiteEstimates, Floats]:
    """Return `site_estimates` that add up to an estimate of each ``kind`` of site.

    A map errs differently on former fields and on cut peat. Many small sites would each borrow so
    much from the others that this difference was lost, so each kind is estimated as a whole. The
    second result is each site's share of the variance of the total.
    """
    given = class_values, lowest_share
    area_ha, error_ha = site_estimates(sample, values, site, map_class, mapped_ha, *given)
    variances, site_ha = error_ha**2, mapped_ha.sum(axis=1)
    members = [kind == each for each in range(kind.max() + 1)]
    if len(members) > 1:
        of_kinds = np.array([mapped_ha[own].sum(axis=0) for own in members])
        wholes = site_estimates(sample, values, kind[site], map_class, of_kinds, *given)
        for own, total_ha, whole_error_ha in zip(members, *wholes, strict=True):
            limits = lowest_share * site_ha[own], site_ha[own]
            area_ha[own] = _fitted_to_total(area_ha[own], total_ha, variances[own], limits)
            variances[own] *= whole_error_ha**2 / variances[own].sum()
    return SiteEstimates(area_ha, error_ha), variances / variances.sum()


def fitted_to_sites(by_class_ha: Floats, site_ha: Floats) -> Floats:
    """Return (sites, classes) moved so that each site has its total, and each class keeps its own.

    This is iterative proportional fitting, by the size of each area, since a net one has a sign.

    >>> fitted_to_sites(np.array([[4.0, 1], [4, 1]]), np.array([2.5, 7.5])).round(3).tolist()
    [[2.0, 0.5], [6.0, 1.5]]
    """
    fitted, class_ha = by_class_ha.copy(), by_class_ha.sum(axis=0)
    least_ha = 1e-9 * np.abs(by_class_ha).sum(axis=0) + 1e-18
    for _ in range(_MOST_FITS):
        for axis, wanted_ha in enumerate((class_ha, site_ha[:, None])):
            give = np.abs(fitted) + least_ha
            gap_ha = wanted_ha - fitted.sum(axis, keepdims=True)
            fitted += gap_ha * give / give.sum(axis, keepdims=True)
        if np.allclose(fitted.sum(axis=0), class_ha, rtol=0, atol=1e-9):
            break
    return fitted


def _by_class(
    sample: Stratified, values: Floats, map_class: Indices, class_values: Floats
) -> tuple[Floats, Floats]:
    """Return the mean value in each map class over all sites, and that mean's variance."""
    size, weights = len(class_values), sample.weights
    area = np.bincount(map_class, weights, size)
    has_points, area = area > 0, np.where(area > 0, area, 1)
    means = np.where(
        has_points, np.bincount(map_class, weights * values, size) / area, class_values
    )
    sd = _stratum_sd(sample, values - means[map_class])
    return means, np.where(has_points, sample.sums_of_squares(sd, map_class, size) / area**2, 0.25)


def _stratum_sd(sample: Stratified, residuals: Floats) -> Floats:
    """Return the standard deviation of the residuals in each point's stratum."""
    points = sample.points
    variances = (sample.means(residuals**2) * points + _PRIOR_ERRORS) / (points + _PRIOR_ERRORS)
    return np.sqrt(variances)[sample.stratum]


def _direct(
    sample: Stratified, residuals: Floats, site: Indices, sites: int
) -> tuple[Floats, Floats, Floats]:
    """Return each site's mean residual, and its sampling variance by all points and by its own.

    Without points the variances are infinite.
    """
    area = np.bincount(site, sample.weights, sites)
    has_points, area = area > 0, np.where(area > 0, area, 1)
    means = np.bincount(site, sample.weights * residuals, sites) / area
    within = residuals - means[site]
    pooled, own = (
        np.where(has_points, sample.sums_of_squares(sd, site, sites) / area**2, np.inf)
        for sd in (_stratum_sd(sample, within), within)
    )
    return means, pooled, own


def _posterior(means: Floats, variances: Floats) -> Floats:
    """Return the posterior probability of each of the _SITE_SDS, as a column."""
    precisions, common = _pooled(means, variances)
    fit = np.log(precisions[:, np.isfinite(variances)]).sum(axis=1) - np.log(precisions.sum(axis=1))
    fit -= (precisions * (means - common) ** 2).sum(axis=1)
    posterior = np.exp((fit - fit.max()) / 2)[:, None] * np.gradient(_SITE_SDS**2, axis=0)
    return posterior / posterior.sum()


def _pooled(means: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """Return the sites' weights and their common mean, for each of the _SITE_SDS."""
    precisions = 1 / (_SITE_SDS**2 + variances)
    return precisions, precisions @ means[:, None] / precisions.sum(axis=1, keepdims=True)


def _shrunk(means: Floats, variances: Floats, posterior: Floats) -> tuple[Floats, Floats]:
    """Return the posterior mean and variance of each site's residual."""
    precisions, common = _pooled(means, variances)
    borrowed = 1 - _SITE_SDS**2 * precisions
    given_sd = means - borrowed * (means - common)
    variance = borrowed * _SITE_SDS**2 + borrowed**2 / precisions.sum(axis=1, keepdims=True)
    mean = (posterior * given_sd).sum(axis=0)
    return mean, (posterior * (variance + (given_sd - mean) ** 2)).sum(axis=0)


def _fitted_to_total(
    area_ha: Floats, total_ha: float, variances: Floats, limits: tuple[Floats, Floats]
) -> Floats:
    """Make the areas add up. The least certain sites move most, and none beyond its limits."""
    area_ha = np.clip(area_ha, *limits)
    for _ in area_ha:
        gap_ha = total_ha - area_ha.sum()
        give = variances * (area_ha < limits[1] if gap_ha > 0 else area_ha > limits[0])
        if abs(gap_ha) < 1e-9 or not give.any():
            break
        area_ha = np.clip(area_ha + gap_ha * give / give.sum(), *limits)
    return area_ha
