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
