"""Fit Landsat to Sentinel-2 on one half of a site, and compare their class maps on the other."""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox

from peatwatch.imagery.cache import Cache
from peatwatch.imagery.calibration import Pair, fit_adjustment, paired_pixels
from peatwatch.imagery.grid import subgrid
from peatwatch.imagery.scene import LANDSAT, SENTINEL_2
from peatwatch.pipeline.arguments import read_request
from peatwatch.pipeline.calibration import settle_offsets
from peatwatch.pipeline.request import find_scenes
from peatwatch.pipeline.tile_task import Reading
from peatwatch.progress import silent


def halves(grid: GeoBox) -> dict[str, GeoBox]:
    rows, columns = grid.height // 2, grid.width // 2
    return {
        "west": subgrid(grid, 0, 0, grid.height, columns),
        "east": subgrid(grid, 0, columns, grid.height, grid.width - columns),
        "north": subgrid(grid, 0, 0, rows, grid.width),
        "south": subgrid(grid, rows, 0, grid.height - rows, grid.width),
    }


def agreements(
    sites: Path, scenes: Path, year: int, scratch: Path
) -> Iterator[tuple[str, str, float, float]]:
    """The half fitted on, the half compared on, and the agreement before and after the fit."""
    given = {"scenes": scenes, "years": [year], "resolution": 60, "allow_unmasked": True}
    request = read_request(sites, given)
    settings, selection = request.settings, find_scenes(request, silent)
    reading = Reading(settings, 1)
    settle_offsets(selection, settings, Cache(scratch), reading.rasters, reading.pool)
    pair = {verdict.scene.sensor: verdict.scene for verdict in selection.used}
    pixels = {
        name: paired_pixels(
            Pair(pair[LANDSAT], pair[SENTINEL_2], half), request.recipe("summer"), reading.rasters
        )
        for name, half in halves(request.sites[0].grid).items()
    }

    def agreement(*spectra: NDArray) -> float:
        first, second = (request.model.predict({"summer": bands})[0] for bands in spectra)
        return float(np.mean(first == second))

    for fitted, compared in zip(pixels, ("east", "west", "south", "north"), strict=True):
        lines = np.array(fit_adjustment(*pixels[fitted]), np.float32)
        landsat, sentinel = pixels[compared]
        adjusted = lines[:, :1] * landsat + lines[:, 1:]
        yield fitted, compared, agreement(landsat, sentinel), agreement(adjusted, sentinel)


if __name__ == "__main__":
    parser = argparse.ArgumentParser("scripts/sensor_agreement", description=__doc__)
    parser.add_argument("sites", type=Path, help="a boundary file with one square site")
    parser.add_argument("scenes", type=Path, help="a folder with one scene of each sensor")
    parser.add_argument("year", type=int)
    with tempfile.TemporaryDirectory() as folder:
        for row in agreements(**vars(parser.parse_args()), scratch=Path(folder)):
            print("Fitted on the {}, compared on the {}: {:.1%} before, {:.1%} after".format(*row))
