"""Each way from scenes to a class map, run in a process of its own and timed after its imports."""

import json
import os
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path


def clock() -> tuple[float, float]:
    return time.process_time(), time.perf_counter()


Span = tuple[tuple[float, float], tuple[float, float]]


def peatwatch(sites: str, catalog: str, model: str, out: str, all_views: str = "") -> Span:
    """From the search to the finished maps and their tables, with the composites on disk."""
    from peatwatch.cli.app import share_heaps
    from peatwatch.monitor import run_monitor
    from scripts.benchmarks.imagery.archive import YEAR

    share_heaps()  # as the command does

    first: dict[str, tuple[float, float]] = {}
    run_monitor(
        sites,
        years=[YEAR],
        catalog=catalog,
        model=model,
        out=out,
        all_views=bool(all_views),
        progress=lambda stage, *_: first.setdefault(stage, clock()),
    )
    return first["Finding scenes"], first["Writing the report"]


def usual(*arguments: str) -> Span:
    from scripts.benchmarks.imagery.usual import map_sites

    start = clock()
    map_sites(*arguments)
    return start, clock()


def decode(catalog: str) -> Span:
    """Read each file of every date, and throw the pixels away."""
    import rasterio

    def read(path: Path) -> None:
        with rasterio.Env(GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR"), rasterio.open(path) as file:
            file.read(1)

    paths = [
        Path(catalog).parent / asset["href"]
        for item in json.loads(Path(catalog).read_bytes())["features"]
        for key, asset in item["assets"].items()
        if item["properties"]["datetime"][5:7] > "03" or key not in ("B02", "B12", "blue", "swir22")
    ]
    start = clock()
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(read, paths))
    return start, clock()


if __name__ == "__main__":
    ways: dict[str, Callable[..., Span]] = {
        "peatwatch": peatwatch,
        "usual": usual,
        "decode": decode,
    }
    start, stop = ways[sys.argv[1]](*sys.argv[2:])
    print(json.dumps({"cpu_s": stop[0] - start[0], "wall_s": stop[1] - start[1]}))
