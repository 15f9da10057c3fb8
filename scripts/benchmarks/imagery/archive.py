"""A seeded archive of simulated scenes, stored as one provider stores its files."""

import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import rasterio.shutil
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox
from shapely.geometry import mapping
from shapely.geometry.base import BaseGeometry

from peatwatch.classify.model import starter_statistics
from peatwatch.demo import products
from peatwatch.demo.landscape import reflectance_of, smooth_noise
from peatwatch.domain.legend import SIX_CLASSES
from peatwatch.imagery.catalogues.sources import DEFAULT_CATALOG
from peatwatch.imagery.grid import LONLAT, lattice_grid, outline_of, project

YEAR = 2023
SEASONS = {
    "summer": (f"{YEAR}-06-01", f"{YEAR}-08-31"),
    "snow": (f"{YEAR}-02-20", f"{YEAR}-03-31"),
    "spring": (f"{YEAR}-04-15", f"{YEAR}-05-31"),
    "autumn": (f"{YEAR}-09-01", f"{YEAR}-10-15"),
}
# The share of dead leaves in each class's spectrum, in the order of the codes.
_LITTER = {"spring": (0, 0.2, 0.05, 0.45, 0.8, 0), "autumn": (0, 0.25, 0.05, 0.35, 0.45, 0)}
_DEAD_LEAVES = np.float32([0.05, 0.07, 0.09, 0.20, 0.28, 0.17])[:, None, None]
_PATCH_PX = 16
DATES = {
    "year": "Sentinel-2 every five days and Landsat every eight, in four seasons",
    "plain": "12 summer and 12 snow dates of Sentinel-2",
    "summer": "12 summer dates of Sentinel-2",
}
_COG = {"driver": "COG", "compress": "deflate", "resampling": "nearest", "blocksize": 512}
_PREDICTED = _COG | {"predictor": 2}
_JPEG_2000 = {"driver": "JP2OpenJPEG", "reversible": "YES", "quality": 100, "gmljp2": "NO"}
_JPEG_2000_FINE, _JPEG_2000_COARSE = (
    _JPEG_2000 | {"blockxsize": edge, "blockysize": edge} for edge in (1024, 512)
)
# How each provider stores Sentinel-2's 10 m bands, 20 m bands and mask. The encodings are from
# public reports and the producers' code, and the block sizes are assumed. Landsat's layout is not
# established, so it is always DEFLATE with a predictor.
LAYOUTS: dict[str, tuple[dict[str, Any], ...]] = {
    "planetary-computer": (_COG | {"nbits": 15}, _COG | {"nbits": 15}, _COG),
    "earth-search": (_PREDICTED | {"blocksize": 1024}, _PREDICTED, _PREDICTED),
    "cdse": (_JPEG_2000_FINE, _JPEG_2000_COARSE, _JPEG_2000_COARSE),
}


def season_of(day: str) -> str | None:
    return next((name for name, (a, b) in SEASONS.items() if a <= day[:10] <= b), None)


def _every(days: int, month: int, day: int, count: int) -> list[datetime]:
    times = (datetime(YEAR, month, day, 8, 36) + timedelta(days * n) for n in range(count))
    return [time for time in times if season_of(time.isoformat())]


@dataclass(frozen=True)
class Archive:
    """``edge`` is the width and height of a scene, in pixels of 10 m: a multiple of six.

    ``dates`` is one of DATES, and ``layout`` one of LAYOUTS.
    """

    folder: Path
    edge: int
    dates: str = "year"
    layout: str = DEFAULT_CATALOG

    @property
    def overpasses(self) -> list[tuple[datetime, bool]]:
        """Each time, and whether it is Landsat's."""
        if self.dates == "year":
            return [(t, False) for t in _every(5, 2, 20, 50)] + [
                (t, True) for t in _every(8, 2, 21, 32)
            ]
        snow = _every(3, 2, 20, 12) if self.dates == "plain" else []
        return [(time, False) for time in snow + _every(7, 6, 3, 12)]

    @property
    def grid(self) -> GeoBox:
        return lattice_grid(32637, 10, 45_000, -620_000, self.edge, self.edge)

    @property
    def site(self) -> BaseGeometry:
        """All of a scene but its last decimetre, so that no sliver lies beyond it."""
        return outline_of(self.grid).buffer(-0.1)

    @property
    def catalog(self) -> Path:
        return self.folder / "items.json"

    def items(self) -> list[dict[str, Any]]:
        return json.loads(self.catalog.read_bytes())["features"]

    def truth(self) -> NDArray[np.uint8]:
        """Patches of the six classes, a few hundred metres wide."""
        hills = [smooth_noise(seed, 30, self.grid.shape) for seed in range(len(SIX_CLASSES.codes))]
        return (np.argmax(hills, axis=0) + 1).astype(np.uint8)

    def build(self) -> None:
        """Does nothing if the folder holds the archive already."""
        if self.catalog.exists():
            return
        truth = self.truth()
        grounds: dict[str | None, NDArray] = {
            "summer": _summer_ground(truth),
            "snow": _snowy_ground(truth),
        }
        for season, shares in _LITTER.items():
            litter = np.float32([0, *shares])[truth]
            grounds[season] = grounds["summer"] * (1 - litter) + _DEAD_LEAVES * litter
        with ThreadPoolExecutor(2) as pool:
            items = list(pool.map(lambda each: self._write_scene(grounds, *each), self.overpasses))
        self.catalog.write_text(json.dumps({"type": "FeatureCollection", "features": items}))

    def _write_scene(
        self, grounds: dict[str | None, NDArray], time: datetime, is_landsat: bool
    ) -> dict[str, Any]:
        """About a fifth is cloud or shadow, and the mask misses the thin edge of each cloud."""
        chance, season = np.random.default_rng(time.toordinal()), season_of(time.isoformat())
        height = smooth_noise(time.toordinal(), 60, self.grid.shape) - chance.uniform(0.6, 1.6)
        is_shadow = np.roll(height > 0, (-20, -10), axis=(0, 1))
        seen = grounds[season] * np.float32(chance.normal(1, 0.05))
        seen += 0.004 * chance.standard_normal(seen.shape, np.float32)
        seen *= np.where(is_shadow, np.float32(0.4), np.float32(1))
        seen += np.clip(height + 0.05, 0, 0.5)
        lit = products.SNOW if season == "snow" else products.CLEAR
        sky = np.select([height > 0, is_shadow], [products.CLOUD, products.SHADOW], lit)
        if is_landsat:
            return products.write_landsat(self.folder, self.grid, time, seen, sky)
        item = products.write_sentinel(self.folder, self.grid, time, seen, sky)
        return item | {"assets": {k: self._in_layout(k, a) for k, a in item["assets"].items()}}

    def _in_layout(self, key: str, asset: dict[str, Any]) -> dict[str, Any]:
        """Store a Sentinel-2 file again as the provider does, and return its asset."""
        fine, coarse, mask = LAYOUTS[self.layout]
        options = mask if key == "SCL" else fine if asset["proj:transform"][0] == 10 else coarse
        path = self.folder / asset["href"]
        plain = path.rename(path.with_suffix(".plain"))
        if options["driver"] != "COG":
            asset = asset | {"href": asset["href"].replace(".tif", ".jp2"), "type": "image/jp2"}
        rasterio.shutil.copy(plain, self.folder / asset["href"], **options)
        plain.unlink()
        return asset


def _summer_ground(truth: NDArray[np.uint8]) -> NDArray[np.float32]:
    """Every 160 m draws a spectrum of its own from the starter's class statistics."""
    chance, statistics = np.random.default_rng(1), starter_statistics()
    across = -(-len(truth) // _PATCH_PX)
    drawn = np.array(
        [statistics.draw(cover, across**2, chance) for cover in SIX_CLASSES.codes], np.float32
    )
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
