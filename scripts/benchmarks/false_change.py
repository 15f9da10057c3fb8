"""How much change a flood, a burn, haze or a shifted season feigns on simulated ground."""

import argparse
import json
import tempfile
from collections.abc import Callable
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import peatwatch
from peatwatch.demo import products
from peatwatch.demo.landscape import CHAR, reflectance_of
from peatwatch.domain.legend import LandCover
from peatwatch.imagery.grid import centres_lonlat, epsg_of, lattice_grid, outline_of
from peatwatch.runs.records.summary import Summary
from scripts.benchmarks.imagery.archive import write_sites

GRID = lattice_grid(32637, 10, 49_950, -616_800, 100, 100)
SITE_HA = 100
BASELINE, YEARS = 2018, (2022, 2023)
_DAYS = ("06-15", "07-15", "08-15")
_CLOUD = np.float32([0.5, 0.5, 0.5, 0.55, 0.45, 0.35])[:, None, None]
_SMOKE = np.float32([0.045, 0.035, 0.028, 0.015, 0.003, 0.001])[:, None, None]
_LITTER = np.float32([0.05, 0.07, 0.09, 0.20, 0.28, 0.17])[:, None, None]
# A year's views, by day.
Summer = dict[str, NDArray]


class World:
    """A hundred fields of a hectare. Each pixel's bands differ from its class's by about 5%."""

    def __init__(self, folder: Path, seed: int = 0) -> None:
        self.folder, self.chance = folder, np.random.default_rng(seed)
        fields = self.chance.permutation(np.repeat(np.arange(1, 7), (25, 35, 12, 15, 8, 5)))
        self.truth = np.kron(fields.reshape(10, 10), np.ones((10, 10), int))
        self.texture = self.chance.normal(1, 0.05, (6, *GRID.shape))
        self.ground = reflectance_of(self.truth) * self.texture
        chosen = np.isin(np.arange(100), np.flatnonzero(fields <= LandCover.GRASS)[:20])
        self.patch = np.kron(chosen.reshape(10, 10), np.ones((10, 10), bool)).astype(bool)
        self.sites = write_sites(folder / "sites.geojson", [outline_of(GRID)], epsg_of(GRID))
        self.model = self._trained()

    def clear(self, ground: NDArray | None = None, days: tuple[str, ...] = _DAYS) -> Summer:
        return dict.fromkeys(days, self.ground if ground is None else ground)

    def with_patch(self, classes: NDArray | int) -> NDArray:
        """The ground with 20 dry hectares turned into something else."""
        return reflectance_of(np.where(self.patch, classes, self.truth)) * self.texture

    def with_litter(self, shares: dict[LandCover, float]) -> NDArray:
        share = sum(part * (self.truth == cover) for cover, part in shares.items())
        return self.ground * (1 - share) + _LITTER * share

    def run(self, *summers: Summer, **settings: object) -> Summary:
        """From the baseline year and the two after it."""
        folder, items = Path(tempfile.mkdtemp(dir=self.folder)), []
        for year, summer in zip((BASELINE, *YEARS), summers, strict=False):
            for day, ground in summer.items():
                seen = (ground + self.chance.normal(0, 0.003, ground.shape)).clip(0.001)
                time, sky = datetime.fromisoformat(f"{year}-{day}"), np.zeros(GRID.shape, int)
                items.append(products.write_sentinel(folder, GRID, time.replace(hour=8), seen, sky))
        catalog = folder / "items.json"
        catalog.write_text(json.dumps({"type": "FeatureCollection", "features": items}))
        usual = {"years": YEARS, "baseline_year": BASELINE, "out": folder / "run", "snow": "off"}
        given = usual | (settings or {"model": self.model})
        return peatwatch.run_monitor(self.sites, catalog=catalog, **given).summary

    def _trained(self) -> Path:
        first, labels = self.folder / "first", self.folder / "labels.csv"
        self.run(self.clear(), years=[BASELINE], baseline_year=None, out=first)
        rows, columns = self.chance.integers(0, GRID.width, (2, 600))
        longitude, latitude = centres_lonlat(GRID, rows, columns)
        table = {"longitude": longitude, "latitude": latitude, "class": self.truth[rows, columns]}
        pd.DataFrame(table).to_csv(labels, index=False)
        return peatwatch.train_model(labels, run=first, out=self.folder / "model.npz").path


def _spoilt(world: World, spoil: Callable[[NDArray], NDArray], days: int) -> list[Summer]:
    summer = world.clear() | world.clear(spoil(world.ground), _DAYS[:days])
    return [world.clear(), summer, summer]


def _veiled(ground: NDArray) -> NDArray:
    return 0.92 * ground + 0.08 * _CLOUD


def _burnt(world: World) -> list[Summer]:
    char = np.where(world.patch, np.float32(CHAR)[:, None, None] * world.texture, world.ground)
    return [world.clear(), world.clear() | world.clear(char, _DAYS[1:]), world.clear(char)]


def _shifted(world: World) -> list[Summer]:
    june = world.clear(world.with_litter({LandCover.HYDROPHILIC: 0.4}), ("06-03", "06-10", "06-18"))
    fading = {LandCover.GRASS: 0.25, LandCover.DECIDUOUS: 0.1, LandCover.HYDROPHILIC: 0.05}
    return [june, *[world.clear(world.with_litter(fading), ("08-20", "08-25", "08-30"))] * 2]


def _rewetted(world: World) -> list[Summer]:
    is_upper = np.indices(GRID.shape)[0] < 20
    wet = world.with_patch(np.where(is_upper, LandCover.WATER, LandCover.HYDROPHILIC))
    return [world.clear(), world.clear(wet), world.clear(wet)]


UNCHANGED: dict[str, Callable[[World], list[Summer]]] = {
    "Nothing": lambda w: [w.clear()] * 3,
    "A flood on 20 ha in the last summer": lambda w: [
        w.clear(),
        w.clear(),
        w.clear(w.with_patch(6)),
    ],
    "A burn on 20 ha": _burnt,
    "Thin cloud on two dates of three": lambda w: _spoilt(w, _veiled, 2),
    "Thin cloud on every date": lambda w: _spoilt(w, _veiled, 3),
    "Smoke on two dates of three": lambda w: _spoilt(w, lambda ground: ground + _SMOKE, 2),
    "Shadow on two dates of three": lambda w: _spoilt(w, lambda ground: 0.35 * ground, 2),
    "Early June against late August": _shifted,
}
CASES = UNCHANGED | {"20 ha are truly rewetted": _rewetted}


def main() -> None:
    argparse.ArgumentParser("scripts/false_change", description=__doc__).parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        world = World(Path(scratch))
        for name, case in CASES.items():
            summary = world.run(*case(world))
            net_ha, lasting_ha = (summary[key]["rewetted_ha"] for key in ("headline", "lasting"))
            said = [each["key"] for each in summary["notices"] if each["key"].startswith("series")]
            print(f"{name:40}{net_ha:6.1f} ha net{lasting_ha:6.1f} ha lasting  {' '.join(said)}")


if __name__ == "__main__":
    main()
