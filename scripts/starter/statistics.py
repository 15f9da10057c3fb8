"""All that is kept of the real data: mixtures of summer spectra, and shapes of the seasons."""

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
# Landsat reads lower than Sentinel-2 in blue and SWIR, and saw little but the marsh. So that the
# sensor does not stand for the class, each is moved half way to the other. Field spectra stay.
# The factors are judged from two scenes of Alberta.
_HALF_WAY = np.array([0.92, 1, 1, 1, 0.955, 0.935])
_SENSOR_SIDES = {"byrd": -1, "amtsvenn": -1, "usgs-splib07": 0}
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
    for (code, source, _), rows in table.groupby(["code", "source", "class"]):
        spectra = without_strays(rows) * _HALF_WAY ** _SENSOR_SIDES.get(source, 1)
        if len(spectra) <= len(BANDS):
            continue
        count = min(4, 1 + len(spectra) // 100)
        mixture = GaussianMixture(count, reg_covar=1e-6, random_state=0).fit(spectra)
        components += [
            {
                "class": LandCover(code).label,
                "source": source,
                "weight": round(float(weight * min(1, len(rows) / _ENOUGH_ROWS) ** 0.5), 3),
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
