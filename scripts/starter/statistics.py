"""What is kept of the real summers and of LUCAS: mixtures of spectra, and shapes of the seasons."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.mixture import GaussianMixture
from typing_extensions import TypedDict

from peatwatch.classify.estimators import ClassStatistics
from peatwatch.domain.legend import LandCover
from peatwatch.imagery.bands import BANDS

Component = TypedDict(
    "Component",
    {
        "class": str,
        "source": str,
        "weight": float,
        "mean": list[float],
        "covariance": list[list[float]],
    },
)
# Landsat reads lower than Sentinel-2 in blue and SWIR, and saw other covers. So that the
# sensor does not stand for the class, each is moved half way to the other. Field spectra stay.
# The factors are judged from two scenes of Alberta.
_HALF_WAY = np.array([0.92, 1, 1, 1, 0.955, 0.935])
_SENSOR_SIDES = {"byrd": -1, "amtsvenn": -1, "towers": -1, "alberta-landsat": -1, "usgs-splib07": 0}
# A source weighs 1 in its class, but for these. Green reed is what most rewetted fens become, and
# few sources show it. Lush farmland is what it is most often taken for.
_SOURCE_WEIGHTS = {
    ("hydrophilic", "buzkyi-gard"): 2,
    ("hydrophilic", "usgs-splib07"): 2,
    ("hydrophilic", "byrd"): 1.3,
    ("hydrophilic", "towers"): 0.7,
    ("crops", "alberta-sentinel"): 2.5,
    ("crops", "alberta-landsat"): 2.5,
    ("forest", "alberta-sentinel"): 0.5,
    ("forest", "alberta-landsat"): 0.5,
}
_ENOUGH_ROWS = 50
_NORTH_LATITUDE = 54.5
_LUCAS_NDVI = ["ndvi_jja", "ndvi_mam", "ndvi_son"]


class Shape(TypedDict):
    """A Gaussian of top-of-atmosphere NDVI in summer, spring and autumn."""

    cover: str
    zone: str
    points: int
    mean: list[float]
    covariance: list[list[float]]


def ndvi_of(bands: NDArray[np.floating]) -> NDArray[np.float64]:
    """Return the NDVI of spectra that are given as (bands, pixels)."""
    red, nir = bands[2:4].astype(np.float64).clip(0.001)
    return (nir - red) / (nir + red)


def without_strays(rows: pd.DataFrame) -> NDArray[np.float64]:
    """Return the spectra within four robust deviations of their group.

    That leaves out its islands, roads and cloud.
    """
    values, groups = rows[list(BANDS)], rows["group"]
    distance = (values - values.groupby(groups).transform("median")).abs()
    deviation = 1.4826 * distance.groupby(groups).transform("median") + 0.001
    return values[(distance <= 4 * deviation).all(axis=1)].to_numpy()


def fit_components(table: pd.DataFrame) -> list[Component]:
    """Fit a Gaussian mixture to each cover and source. One with few rows weighs less."""
    components: list[Component] = []
    for (code, source, name), rows in table.groupby(["code", "source", "class"]):
        spectra = without_strays(rows) * _HALF_WAY ** _SENSOR_SIDES.get(source, 1)
        if len(spectra) <= len(BANDS):
            continue
        count = min(4, 1 + len(spectra) // 100)
        mixture = GaussianMixture(count, reg_covar=1e-6, random_state=0).fit(spectra)
        share = _SOURCE_WEIGHTS.get((name, source), 1) * min(1, len(rows) / _ENOUGH_ROWS) ** 0.5
        components += [
            {
                "class": LandCover(code).label,
                "source": source,
                "weight": round(float(weight * share), 3),
                "mean": mean.round(5).tolist(),
                "covariance": covariance.round(9).tolist(),
            }
            for weight, mean, covariance in zip(
                mixture.weights_, mixture.means_, mixture.covariances_, strict=True
            )
        ]
    return components


def to_statistics(components: Sequence[Component]) -> ClassStatistics:
    """Return the components as the arrays that a model stores."""
    return ClassStatistics(
        np.array([LandCover[row["class"].upper()] for row in components], np.uint8),
        np.array([row["weight"] for row in components]),
        np.array([row["mean"] for row in components]),
        np.array([row["covariance"] for row in components]),
    )


def fit_shapes(lucas: pd.DataFrame) -> list[Shape]:
    """Fit a shape to each cover and zone.

    The half of the woodland that fades more in winter is taken as deciduous.
    """
    zone = pd.Series(np.where(lucas["lat"] > _NORTH_LATITUDE, "north", "south"), lucas.index)
    cover = lucas["source_label"].str.lower()
    fading = (lucas["ndvi_jja"] - lucas["ndvi_djf"]).where(cover == "woodland")
    is_deciduous = fading > fading.groupby(zone).transform("median")
    cover = cover.where(cover != "woodland", np.where(is_deciduous, "deciduous", "coniferous"))
    return [
        {
            "cover": name,
            "zone": where,
            "points": len(rows),
            "mean": rows.mean().round(3).tolist(),
            "covariance": rows.cov().round(5).to_numpy().tolist(),
        }
        for (name, where), rows in lucas[_LUCAS_NDVI].groupby([cover, zone])
        if name != "water"
    ]
