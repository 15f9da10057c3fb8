"""The real spectra, read from a folder that is not part of Peatwatch."""

from pathlib import Path

import numpy as np
import pandas as pd

from peatwatch.classify.features import Floats
from peatwatch.domain.legend import LandCover
from peatwatch.imagery.bands import BANDS
from scripts.starter.alberta import read_alberta

SEASON_MONTHS = {"spring": (4, 5), "summer": (6, 7, 8), "autumn": (9, 10)}
# The groups of each of these sources lie in one valley or district, and so are one place.
_ONE_PLACE = ("buzkyi-gard", "homilsha", "franconia")
_FARMLAND_COVERS = {"agriculture": "crops", "grassland": "grass"}
# Where the German forest's NIR has a gap between its darker and its brighter crowns.
_BROADLEAF_NIR = 0.28
_IGBP_COVERS = {
    "DBF": "deciduous",
    "ENF": "coniferous",
    "EBF": "forest",
    "MF": "forest",
    "GRA": "grass",
    "CRO": "crops",
    "CSH": "scrub",
    "WSA": "scrub",
    "WET": "hydrophilic",
}
# The pixel of one forest tower is open ground by its spectrum. One grassland may be a wet meadow.
_TOWER_COVERS = {"US-PFa": "scrub", "NL-Hor": None}
_CLEAR_QA = (5440, 5504)
_YEAR_KEYS = ["class", "source", "group", "point", "year"]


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
    # Grass and heath on a cut-over bog.
    bog = _dated(folder, "bog_1984_2022").assign(**{"class": "grass"})
    towers = _towers(folder).query("season == 'summer'")
    tables = [
        pd.read_csv(folder / "spectra.csv", encoding="utf-8"),
        _dated(folder, "marsh_plots"),
        forest[forest["season"] == "summer"],
        farmland,
        bog[bog["season"] == "summer"],
        towers.groupby(_YEAR_KEYS)[list(BANDS)].median().reset_index(),
        read_alberta(folder / "alberta"),
    ]
    return with_codes(pd.concat(tables, ignore_index=True)[["class", "source", "group", *BANDS]])


def with_codes(table: pd.DataFrame) -> pd.DataFrame:
    """Add each row's ``code`` and ``place``.

    Crops, scrub and unnamed forest have no class. They are fitted as the dry class most like them,
    and judged only on whether they are called wet.
    """
    tree = np.where(table["nir"] < _BROADLEAF_NIR, "coniferous", "deciduous")
    names = table["class"].replace(["crops", "scrub"], "grass")
    names = names.where(names != "forest", tree)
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
    tables = [*(_dated(folder, name) for name in names), _towers(folder)]
    observations = pd.concat(tables).sort_values("date")
    medians = observations.groupby([*_YEAR_KEYS, "season"])[list(BANDS)].median().unstack("season")
    seen = medians["red"].notna()
    medians = medians[seen["summer"] & (seen["spring"] | seen["autumn"])]
    spectra = {
        season: medians.xs(season, axis=1, level="season").to_numpy(np.float32).T
        for season in SEASON_MONTHS
    }
    summers = observations[observations["season"] == "summer"].reset_index()
    ndvi = (summers["nir"] - summers["red"]) / (summers["nir"] + summers["red"])
    plots = [summers[key] for key in _YEAR_KEYS]
    falls = (-ndvi.groupby(plots).diff()).groupby(plots).max().reindex(medians.index)
    spectra["course"] = np.array([np.zeros(len(falls)), falls.clip(lower=0)], np.float32)
    table = medians.index.to_frame(index=False).assign(nir=spectra["summer"][BANDS.index("nir")])
    return with_codes(table), spectra


def read_lucas(folder: Path) -> pd.DataFrame:
    """Read the seasonal NDVI of the LUCAS points."""
    return pd.read_csv(folder / "series/lucas_seasons.csv", encoding="utf-8")


def _towers(folder: Path) -> pd.DataFrame:
    """Read the clear observations of the flux towers whose cover is known."""
    table = _dated(folder, "towers_landsat7")
    site = table["site"]
    names = table["cover"].map(_IGBP_COVERS).mask(site.isin(_TOWER_COVERS), site.map(_TOWER_COVERS))
    table = table.assign(source="towers", group=site, point=site, **{"class": names})
    return table[table["qa"].isin(_CLEAR_QA) & names.notna()]


def _dated(folder: Path, name: str) -> pd.DataFrame:
    table = pd.read_csv(folder / f"series/{name}.csv", encoding="utf-8", parse_dates=["date"])
    seasons = {month: season for season, months in SEASON_MONTHS.items() for month in months}
    return table.assign(year=table["date"].dt.year, season=table["date"].dt.month.map(seasons))
