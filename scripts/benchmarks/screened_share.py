"""How much the screens drop of real views that their providers' masks call clear.

The folder holds alberta/ (one scene of each sensor, and site.gpkg) and series/ (tables with point,
date and the six bands).
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import peatwatch
from peatwatch.imagery.bands import BANDS, to_digital_number
from peatwatch.imagery.cloud_tests import apply_cloud_tests
from peatwatch.imagery.scene_classes import SceneClass, is_hazy, scene_classes_of

SERIES = ("forest_plots", "grass_plots", "burnt_pixel", "bog_1984_2022")


def screened_series(path: Path) -> pd.DataFrame:
    """A table's rows from April to October, in the order of time, each with its ``surface``."""
    table = pd.read_csv(path, parse_dates=["date"]).sort_values("date", kind="stable")
    table = table[table.date.dt.month.between(4, 10)].assign(season=lambda t: t.date.dt.month // 3)
    for _, views in table.groupby(["point", table.date.dt.year, "season"]):
        bands = np.rint(views[list(BANDS)].to_numpy().T[..., None] * 10_000).astype(np.int16)
        surfaces = np.where(is_hazy(bands), SceneClass.HAZE.byte, scene_classes_of(bands))
        apply_cloud_tests(
            (bands.transpose(1, 0, 2) + to_digital_number(0)).clip(0).astype(np.uint16), surfaces
        )
        table.loc[views.index, "surface"] = surfaces[:, 0]
    return table.astype({"surface": np.uint8})


def dropped_of_series(path: Path) -> tuple[int, float, float]:
    """The views, the share dropped, and the share dropped that looks sound by another yardstick:
    at most 0.01 bluer, and a quarter darker in NIR, than the point's median for that season."""
    table = screened_series(path)
    usual = table.groupby(["point", "season"])[["blue", "nir"]].transform("median")
    is_usual = (table.blue < usual.blue + 0.01) & (table.nir > 0.75 * usual.nir)
    is_dropped = table.surface < SceneClass.LAND
    return len(table), is_dropped.mean(), (is_dropped & is_usual).mean()


def dropped_of_scenes(folder: Path, out: Path) -> tuple[int, float]:
    settings = {"years": [2020], "resolution": 60, "allow_unmasked": True, "out": out}
    (counts,) = peatwatch.run_monitor(folder / "site.gpkg", scenes=folder, **settings).manifest[
        "screens"
    ]
    return counts["clear"], (counts["impossible"] + counts["haze"] + counts["shadow"]) / counts[
        "clear"
    ]


def main() -> None:
    parser = argparse.ArgumentParser("scripts/screened_share", description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    with tempfile.TemporaryDirectory() as scratch:
        print(
            "alberta: {:,} pixels, {:.2%} dropped".format(
                *dropped_of_scenes(folder / "alberta", Path(scratch))
            )
        )
    for name in SERIES:
        figures = dropped_of_series(folder / "series" / f"{name}.csv")
        print("{}: {:,} views, {:.1%} dropped, {:.1%} dropped and usual".format(name, *figures))


if __name__ == "__main__":
    main()
