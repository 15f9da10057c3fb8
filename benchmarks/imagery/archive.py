"""A seeded archive of simulated Sentinel-2 scenes: two seasons of 12 dates, as COGs."""

import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from shapely.geometry import mapping
from shapely.geometry.base import BaseGeometry

from peatwatch.classify.classes import CLASSES
from peatwatch.classify.model import starter_statistics
from peatwatch.demo import products
from peatwatch.demo.landscape import reflectance_of, smooth_noise
from peatwatch.imagery.grid import LONLAT, Grid, project

YEAR = 2023
_DATES = [
    first + timedelta(days=step * index)
    for first, step in ((datetime(YEAR, 2, 20, 8, 36), 3), (datetime(YEAR, 6, 3, 8, 36), 7))
    for index in range(12)
]
_PATCH_PX = 16


@dataclass(frozen=True)
class Archive:
    """``edge`` is the width and height of a scene, in pixels of 10 m."""

    folder: Path
    edge: int

    @property
    def grid(self) -> Grid:
        return Grid(32637, 10, 45_000, -620_000, self.edge, self.edge)

    @property
    def site(self) -> BaseGeometry:
        """All of a scene but its last decimetre, so that no sliver lies beyond it."""
        return self.grid.outline.buffer(-0.1)

    @property
    def catalog(self) -> Path:
        return self.folder / "items.json"

    def items(self) -> list[dict[str, Any]]:
        return json.loads(self.catalog.read_bytes())["features"]

    def truth(self) -> NDArray[np.uint8]:
        """Patches of the six classes, a few hundred metres wide."""
        hills = [smooth_noise(seed, 30, self.grid.shape) for seed in range(len(CLASSES))]
        return (np.argmax(hills, axis=0) + 1).astype(np.uint8)

    def build(self) -> None:
        """Does nothing if the folder holds the archive already."""
        if self.catalog.exists():
            return
        truth = self.truth()
        write = partial(self._write_scene, _summer_ground(truth), _snowy_ground(truth))
        with ThreadPoolExecutor(2) as pool:
            items = list(pool.map(write, _DATES))
        self.catalog.write_text(json.dumps({"type": "FeatureCollection", "features": items}))

    def _write_scene(self, summer: NDArray, snowy: NDArray, time: datetime) -> dict[str, Any]:
        """About a fifth is cloud or shadow, and the mask misses the thin edge of each cloud."""
        chance, is_snow = np.random.default_rng(time.toordinal()), time.month < 5
        height = smooth_noise(time.toordinal(), 60, self.grid.shape) - chance.uniform(0.6, 1.6)
        is_shadow = np.roll(height > 0, (-20, -10), axis=(0, 1))
        seen = (snowy if is_snow else summer) * np.float32(chance.normal(1, 0.05))
        seen += 0.004 * chance.standard_normal(seen.shape, np.float32)
        seen *= np.where(is_shadow, np.float32(0.4), np.float32(1))
        seen += np.clip(height + 0.05, 0, 0.5)
        lit = products.SNOW if is_snow else products.CLEAR
        sky = np.select([height > 0, is_shadow], [products.CLOUD, products.SHADOW], lit)
        return products.write_sentinel(self.folder, self.grid, time, seen, sky)


def _summer_ground(truth: NDArray[np.uint8]) -> NDArray[np.float32]:
    """Every 160 m draws a spectrum of its own from the starter's class statistics."""
    chance, statistics = np.random.default_rng(1), starter_statistics()
    across = -(-len(truth) // _PATCH_PX)
    drawn = np.array([statistics.draw(cover, across**2, chance) for cover in CLASSES], np.float32)
    rows, columns = np.indices(truth.shape) // _PATCH_PX
    return drawn[truth - 1, :, rows * across + columns].transpose(2, 0, 1).clip(0.002).copy()


def _snowy_ground(truth: NDArray[np.uint8]) -> NDArray[np.float32]:
    return reflectance_of(truth, is_snow=True) * np.exp(0.2 * smooth_noise(9, 10, truth.shape))


def write_sites(path: Path, outlines: list[BaseGeometry], epsg: int) -> Path:
    features = [
        {
            "type": "Feature",
            "properties": {"name": f"Site {number}"},
            "geometry": mapping(project(outline.segmentize(500), epsg, LONLAT)),
        }
        for number, outline in enumerate(outlines, 1)
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path
