"""Measured turns: how each band of real ground changes from summer to spring or autumn."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.random import Generator
from typing_extensions import TypedDict

from peatwatch.classify.features import DAMPING, Spectra, is_observed
from peatwatch.classify.simulation import Bands
from peatwatch.domain.legend import LandCover
from scripts.starter.statistics import ndvi_of

# A Gaussian of summer's NDVI, and then of the log of each band's ratio to summer.
Turn = TypedDict(
    "Turn",
    {
        "class": str,
        "source": str,
        "season": str,
        "mean": list[float],
        "covariance": list[list[float]],
    },
)
_MEASURED_SHARE = 0.7
_LEAST_YEARS = 5
# Added to the scatter of a few places, since the next place will differ from them.
_ELSEWHERE = np.diag([0.05**2, *[0.03**2] * 6])
# A turn says nothing of a summer whose NDVI lies over this many deviations from its own.
_REACH = 2.5


def fit_turns(plots: pd.DataFrame, years: Spectra) -> list[Turn]:
    """Fit a turn to each cover, source and season of some plot-years."""
    turns: list[Turn] = []
    summer = years["summer"]
    for season in ("spring", "autumn"):
        ratios = (years[season].clip(0) + DAMPING) / (summer.clip(0) + DAMPING)
        values = np.vstack([ndvi_of(summer), np.log(ratios)])
        for (code, source, _), rows in plots.groupby(["code", "source", "class"]).indices.items():
            own = values[:, rows][:, is_observed(ratios[:, rows])]
            if own.shape[1] >= _LEAST_YEARS:
                turns.append(
                    {
                        "class": LandCover(code).label,
                        "source": source,
                        "season": season,
                        "mean": own.mean(axis=1).round(3).tolist(),
                        "covariance": np.cov(own).round(5).tolist(),
                    }
                )
    return turns


def with_measured_turns(
    summer: Bands, season: Bands, turns: Sequence[Turn], rng: Generator
) -> Bands:
    """Return a simulated season, in which a share of the pixels turn as real ground did."""
    season, ndvi = season.copy(), ndvi_of(summer)
    gaussians = [(np.array(t["mean"]), np.array(t["covariance"]) + _ELSEWHERE) for t in turns]
    # Each pixel draws lots among the turns that reach it. The first row stands for none.
    is_like = [np.abs(ndvi - mean[0]) <= _REACH * cov[0, 0] ** 0.5 for mean, cov in gaussians]
    lots = [np.zeros(len(ndvi)), *(row * rng.random(len(ndvi)) for row in is_like)]
    picked = np.argmax(lots, axis=0) * (rng.random(len(ndvi)) < _MEASURED_SHARE)
    for number, (mean, covariance) in enumerate(gaussians, 1):
        own = np.flatnonzero(picked == number)
        slope = covariance[1:, :1] / covariance[0, 0]
        scatter = np.linalg.cholesky(covariance[1:, 1:] - slope @ covariance[:1, 1:])
        logs = mean[1:, np.newaxis] + slope * (ndvi[own] - mean[0])
        logs += scatter @ rng.standard_normal(logs.shape)
        season[:, own] = (summer[:, own] + DAMPING) * np.exp(logs) - DAMPING
    return season
