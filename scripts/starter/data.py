"""The real spectra, read from a folder that is not part of Peatwatch."""

from pathlib import Path

import numpy as np
import pandas as pd

from peatwatch.classify.features import Floats
from peatwatch.domain.legend import LandCover
from peatwatch.imagery.bands import BANDS

SEASON_MONTHS = {"spring": (4, 5), "summer": (6, 7, 8), "autumn": (9, 10)}
# The groups of each of these sources lie in one valley or district, and so are one place.
_ONE_PLACE = ("buzkyi-gard", "homilsha", "franconia")
_FARMLAND_COVERS = {"agriculture": "crops", "grassland": "grass"}
# Where the German forest's NIR has a gap between its darker and its brighter crowns.
_BROADLEAF_NIR = 0.28


def read_spectra(path: Path) -> pd.DataFrame:
    """Read a table with the columns class, group, source and the six bands."""
    return with_codes(pd.read_csv(path, encoding="utf-8"))


def read_summers(folder: Path) -> pd.DataFrame:
    """Read every labelled spectrum of the growing season.

    The dated grass plots are in spectra.csv.
    """
    forest = _dated(folder, "forest_plots")
    farmland = pd.read_csv(folder / "series/farmland_pixels.csv", encoding="utf-8")
    farmland["class"] = farmland["source_label"].replace(_FARMLAND_COVERS)
    # The only dry land that Landsat saw: grass and heath on a cut-over bog.
    bog = _dated(folder, "bog_1984_2022").assign(**{"class": "grass"})
    tables = [
        pd.read_csv(folder / "spectra.csv", encoding="utf-8"),
        _dated(folder, "marsh_plots"),
        forest[forest["season"] == "summer"],
        farmland,
        bog[bog["season"] == "summer"],
    ]
    return with_codes(pd.concat(tables, ignore_index=True)[["class", "source", "group", *BANDS]])


def with_codes(table: pd.DataFrame) -> pd.DataFrame:
    """Add each row's ``code`` and ``place``.

    Crops and unnamed forest have no class. They are fitted as the dry class most like them, and
    judged only on whether they are called wet.
    """
    tree = np.where(table["nir"] < _BROADLEAF_NIR, "coniferous", "deciduous")
    names = table["class"].replace("crops", "grass").where(table["class"] != "forest", tree)
    return table.assign(
        code=np.array([LandCover[name.upper()] for name in names], np.uint8),
        place=_place(table),
    )


def _place(table: pd.DataFrame) -> pd.Series:
    return table["group"].where(~table["source"].isin(_ONE_PLACE), table["source"])


def summer(table: pd.DataFrame) -> dict[str, Floats]:
    """Return a table's bands as a model's input."""
    return {"summer": table[list(BANDS)].to_numpy(np.float32).T}


def read_plot_years(folder: Path) -> tuple[pd.DataFrame, dict[str, Floats]]:
    """Read each plot and year that has a summer and another season, with its composites."""
    names = ("marsh_plots", "forest_plots", "grass_plots")
    observations = pd.concat([_dated(folder, name) for name in names]).sort_values("date")
    keys = ["class", "source", "group", "point", "year"]
    medians = observations.groupby([*keys, "season"])[list(BANDS)].median().unstack("season")
    seen = medians["red"].notna()
    medians = medians[seen["summer"] & (seen["spring"] | seen["autumn"])]
    spectra = {
        season: medians.xs(season, axis=1, level="season").to_numpy(np.float32).T
        for season in SEASON_MONTHS
    }
    summers = observations[observations["season"] == "summer"].reset_index()
    ndvi = (summers["nir"] - summers["red"]) / (summers["nir"] + summers["red"])
    plots = [summers[key] for key in keys]
    falls = (-ndvi.groupby(plots).diff()).groupby(plots).max().reindex(medians.index)
    spectra["course"] = np.array([np.zeros(len(falls)), falls.clip(lower=0)], np.float32)
    table = medians.index.to_frame(index=False)
    return table.assign(place=_place(table)), spectra


def read_lucas(folder: Path) -> pd.DataFrame:
    """Read the seasonal NDVI of the LUCAS points."""
    return pd.read_csv(folder / "series/lucas_seasons.csv", encoding="utf-8")


def _dated(folder: Path, name: str) -> pd.DataFrame:
    table = pd.read_csv(folder / f"series/{name}.csv", encoding="utf-8", parse_dates=["date"])
    seasons = {month: season for season, months in SEASON_MONTHS.items() for month in months}
    return table.assign(year=table["date"].dt.year, season=table["date"].dt.month.map(seasons))
