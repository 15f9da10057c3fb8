"""Measure Peatwatch beside the usual pipeline, on a seeded archive of simulated scenes."""

import argparse
import compileall
import math
import os
import platform
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import rasterio
import shapely
from shapely.geometry.base import BaseGeometry

import peatwatch
from peatwatch.domain.legend import SIX_CLASSES
from peatwatch.imagery.catalogues.sources import DEFAULT_CATALOG
from peatwatch.imagery.grid import (
    centres_lonlat,
    epsg_of,
    grid_blocks,
    outline_of,
    pixel_count,
    subgrid,
)
from scripts.benchmarks.imagery.archive import DATES, LAYOUTS, SEASONS, YEAR, Archive, write_sites
from scripts.benchmarks.imagery.measure import Cost, median, run_contender, run_python
from scripts.benchmarks.imagery.mosaic import serve_mosaic
from scripts.benchmarks.imagery.usual import fit_forest
from tests.support.server import Server

_LABELS = 3000
_DELAY_S = 0.05
_INSET_M = 2200  # puts a site of 50 ha in the middle of a block


class Bench:
    def __init__(
        self, folder: Path, edge: int, dates: str = "year", layout: str = DEFAULT_CATALOG
    ) -> None:
        self.archive = Archive(folder / f"{layout}-{dates}-{edge}", edge, dates, layout)
        self.model, self.forest = (self.archive.folder / n for n in ("model.npz", "forest.pickle"))
        self.out, self.sites_file = folder / "out", folder / "sites.geojson"

    def prepare(self) -> None:
        """Build the archive, and train both classifiers on the same labelled pixels."""
        self.archive.build()
        if self.forest.exists():
            return
        grid = self.archive.grid
        run = peatwatch.run_monitor(
            self._sites([self.archive.site]),
            years=[YEAR],
            catalog=self.archive.catalog,
            out=self._out(),
            all_views=True,
        )
        rows, columns = np.random.default_rng(0).integers(0, grid.width, (2, _LABELS))
        classes = self.archive.truth()[rows, columns]
        longitude, latitude = centres_lonlat(grid, rows, columns)
        labels = self.archive.folder / "labels.csv"
        table = pd.DataFrame({"longitude": longitude, "latitude": latitude, "class": classes})
        table.to_csv(labels, index=False)
        peatwatch.train_model(labels, run=run.folder, out=self.model)
        spectra = run.spectra(run.site_list[0], YEAR, grid)
        bands = np.concatenate([spectra[s][:, rows, columns] for s in SEASONS if s in spectra])
        fit_forest(bands, classes, self.forest)

    def speed(self, repeats: int) -> None:
        """The contenders take turns, and each one's median counts."""
        rounds, found = zip(*(self._speed_round() for _ in range(repeats)), strict=True)
        rows = {name: median([costs[name] for costs in rounds]) for name in rounds[0]}
        decode, ours, every, usual, command, script = rows.values()
        size = (
            f"{pixel_count(self.archive.grid) / 100:,.0f} ha, {len(self.archive.overpasses)} dates"
        )
        _table(f"Speed: {size}, local files", rows)
        print(f"Usual / Peatwatch, to class map: {_ratios(usual, ours)}")
        print(f"Usual / Peatwatch with all views: {_ratios(usual, every)}")
        print(f"Peatwatch with all views / decoding: {_ratios(every, decode)}")
        print(f"Usual / Peatwatch, whole command: {_ratios(script, command)}")
        truth, maps = self.archive.truth(), found[0]
        for name, classes in zip(("Peatwatch", "With all views", "The forest"), maps, strict=True):
            wet_ha = SIX_CLASSES.is_wet(classes).sum() / 100
            print(f"{name}: {np.mean(classes == truth):.2%} true, {wet_ha:,.0f} ha wet")

    def _speed_round(self) -> tuple[dict[str, Cost], list[np.ndarray]]:
        sites, catalog = self._sites([self.archive.site]), self.archive.catalog
        costs, maps = {"Only decoding": run_contender("decode", catalog)[0]}, []
        for name, flags in {"Peatwatch, scenes to class map": (), "With all views": (1,)}.items():
            costs[name], _ = run_contender(
                "peatwatch", sites, catalog, self.model, self._out(), *flags
            )
            run = peatwatch.open_run(self.out)
            maps.append(run.read_map(run.site_list[0], YEAR, grid=self.archive.grid))
        usual, script = run_contender("usual", sites, catalog, self.forest, self._out())
        with rasterio.open(self.out / "1.tif") as file:
            maps.append(file.read(1))
        costs["Usual, scenes to class map"] = usual
        costs["Peatwatch, whole command"] = self._monitor(sites, catalog)
        return costs | {"Usual, whole script": script}, maps

    def scattered(self, count: int) -> None:
        """Squares of 50 ha at random places on three by three scenes."""
        grid, chance = self.archive.grid, np.random.default_rng(0)
        cells = list(grid_blocks(subgrid(grid, 0, 0, 3 * grid.height, 3 * grid.width), 96))
        picked = chance.choice(
            [cell for cell in cells if pixel_count(cell) == 96**2], count, replace=False
        )
        sites = self._sites([outline_of(subgrid(cell, 0, 0, 70, 70)) for cell in picked])
        rows, traffic = {}, {}
        for name in ("Peatwatch", "Usual, per site"):
            with serve_mosaic(self.archive, 3, _DELAY_S) as server:
                if name == "Peatwatch":
                    rows[name] = self._monitor(sites, server.api)
                else:
                    rows[name] = run_contender(
                        "usual", sites, server.api, self.forest, self._out()
                    )[1]
                traffic[name] = _traffic(server)
        _table(f"Reading: {count} scattered sites, {1000 * _DELAY_S:.0f} ms a request", rows)
        for name, words in traffic.items():
            print(f"{name}: {words}")
        print(f"Usual / Peatwatch: {_ratios(rows['Usual, per site'], rows['Peatwatch'])}")

    def years(self, areas_ha: Sequence[float]) -> None:
        """A first run with a baseline and a later year, and the next year's in the same folder."""
        rows, traffic, baseline = {}, {}, YEAR - 3
        for area_ha in areas_ha:
            sites, across = self._square(area_ha, _INSET_M)
            self._out()
            with serve_mosaic(self.archive, across, 0, range(baseline - 2, YEAR + 2)) as server:
                for run, year in {"first run": YEAR, "next year": YEAR + 1}.items():
                    server.log.clear()
                    name, server.sent_bytes = f"{area_ha:,.0f} ha, {run}", 0
                    rows[name] = self._monitor_again(sites, server.api, [year], baseline)
                    fetched = sorted({path.split("/")[1] for path in server.files_read()})
                    traffic[name] = f"{_traffic(server)}, of {', '.join(fetched)}"
        _table("Years: the whole command, one site, over HTTP", rows)
        for name, words in traffic.items():
            print(f"{name}: {words}")

    def memory(self, areas_ha: Sequence[float], count: int) -> None:
        """One square site of each size, read over HTTP, which holds the most in memory."""
        rows, years = {}, range(YEAR + 1 - count, YEAR + 1)
        for area_ha in areas_ha:
            sites, across = self._square(area_ha)
            self._out()
            with serve_mosaic(self.archive, across, 0, years) as server:
                baseline = years[0] if count > 1 else None
                rows[f"{area_ha:,.0f} ha"] = self._monitor_again(sites, server.api, years, baseline)
        _table(f"Memory: the whole command, one site, {count} year(s), over HTTP", rows)

    def _square(self, area_ha: float, inset_m: float = 0) -> tuple[Path, int]:
        """A square site inside the mosaic's corner, and how many scenes across it needs."""
        grid, side_m = self.archive.grid, 100 * math.sqrt(area_ha)
        left, top = grid.boundingbox.left + inset_m, grid.boundingbox.top - inset_m
        square = shapely.box(left, top - side_m, left + side_m, top)
        return self._sites([square]), math.ceil((inset_m + side_m) / 10 / grid.width)

    def _monitor(self, sites: Path, catalog: Path | str) -> Cost:
        self._out()
        return self._monitor_again(sites, catalog, [YEAR], None)

    def _monitor_again(
        self, sites: Path, catalog: Path | str, years: Sequence[int], baseline: int | None
    ) -> Cost:
        """The whole command, into the folder as it is."""
        flags = ["--catalog", catalog, "--model", self.model, "--out", self.out]
        flags += [f"--year={year}" for year in years if year != baseline]
        flags += [f"--baseline-year={baseline}"] if baseline else []
        return run_python("-m", "peatwatch", "monitor", sites, *flags)[0]

    def _sites(self, outlines: list[BaseGeometry]) -> Path:
        return write_sites(self.sites_file, outlines, epsg_of(self.archive.grid))

    def _out(self) -> Path:
        """An absent folder, so that nothing is reused."""
        shutil.rmtree(self.out, ignore_errors=True)
        return self.out


def _table(title: str, rows: dict[str, Cost]) -> None:
    print(f"\n{title}\n{'':32}{'CPU s':>9}{'Wall s':>9}{'Peak MB':>9}")
    for name, cost in rows.items():
        print(f"{name:32}{cost.cpu_s:9.1f}{cost.wall_s:9.1f}{cost.peak_mb:9.0f}", flush=True)


def _traffic(server: Server) -> str:
    return f"{len(server.log):,} requests, {server.sent_bytes / 1e6:,.0f} MB"


def _ratios(first: Cost, second: Cost) -> str:
    return f"{first.cpu_s / second.cpu_s:.1f} x CPU, {first.wall_s / second.wall_s:.1f} x wall"


def main() -> None:
    parser = argparse.ArgumentParser("scripts/benchmark", description=__doc__)
    parts = ["speed", "reading", "years", "memory", "all"]
    parser.add_argument("part", nargs="?", choices=parts, default="speed")
    parser.add_argument("--folder", type=Path, help="keep the archive in a subfolder of this")
    parser.add_argument("--edge", type=int, default=2046, help="a scene's width; a multiple of 6")
    dates = "; ".join(f"{name}: {words}" for name, words in DATES.items())
    parser.add_argument("--dates", choices=DATES, default="year", help=dates)
    parser.add_argument(
        "--plain", dest="dates", action="store_const", const="plain", help="short for --dates plain"
    )
    parser.add_argument(
        "--layout",
        choices=LAYOUTS,
        default=DEFAULT_CATALOG,
        help="store the files as this provider does",
    )
    parser.add_argument("--repeats", type=int, default=3, help="how many rounds, for speed")
    parser.add_argument("--sites", type=int, default=100, help="how many, for reading")
    parser.add_argument("--hectares", type=float, nargs="+", help="of a site, for years and memory")
    parser.add_argument("--years", type=int, default=1, help="how many to map, for memory")
    given = parser.parse_args()
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    print(f"Simulated scenes, in the layout of {given.layout}")
    compileall.compile_dir(Path(peatwatch.__file__).parent, quiet=1)  # as an install does
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(
            (given.folder or Path(scratch)).absolute() / "peatwatch-benchmark",
            given.edge,
            given.dates,
            given.layout,
        )
        bench.prepare()
        if given.part in ("speed", "all"):
            bench.speed(given.repeats)
        if given.part in ("reading", "all"):
            bench.scattered(given.sites)
        if given.part in ("years", "all"):
            bench.years(given.hectares or [50, 10_000])
        if given.part in ("memory", "all"):
            bench.memory(given.hectares or [73_000, 730_000], given.years)


if __name__ == "__main__":
    main()
