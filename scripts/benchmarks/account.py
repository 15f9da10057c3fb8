"""The start-up time of ``peatwatch account``, and its time and memory on long tables.

Run ``python scripts/benchmarks/account.py`` on Linux or macOS. Each case is a process of its own,
and time is CPU time, so that other work on the machine matters less.
"""

import os
import random
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[2]
SIZES = (25_000, 50_000, 100_000)
START_UP_RUNS = 5
_MB_PER_MAXRSS = 1e-6 if sys.platform == "darwin" else 1024e-6


def measure(folder: Path, *arguments: object) -> tuple[float, float]:
    """Return a command's CPU seconds and peak MB, with compiled modules cached as if installed."""
    environment = os.environ | {"PYTHONPYCACHEPREFIX": str(folder), "PYTHONDONTWRITEBYTECODE": ""}
    command = [sys.executable, "-m", "peatwatch", "account", *map(str, arguments)]
    quiet = subprocess.DEVNULL
    process = subprocess.Popen(command, cwd=ROOT, env=environment, stdout=quiet, stderr=quiet)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"{' '.join(command)} exited {process.returncode}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * _MB_PER_MAXRSS


def write_sites(path: Path, count: int) -> Path:
    """Write a table of simulated sites, each with its own prior use."""
    chance = random.Random(0)
    with path.open("w", encoding="utf-8") as file:
        file.write("site,hydrophilic_ha,water_ha,prior_use\n")
        for index in range(count):
            use = chance.choice(("peat_extraction", "grassland", "forest"))
            file.write(f"{index},{chance.uniform(0, 99):.2f},{chance.uniform(0, 49):.2f},{use}\n")
    return path


def main() -> None:
    """Print the time and memory of each case."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        moscow = ("--hydrophilic-ha", 5308, "--water-ha", 3618)
        start_s, start_mb = min(measure(folder, *moscow) for _ in range(START_UP_RUNS))
        print(f"{'case':<24}{'CPU s':>8}{'peak MB':>9}  time per row, against {SIZES[0]:,} rows")
        print(f"{'two figures':<24}{start_s:>8.2f}{start_mb:>9.0f}")
        cases: list[tuple[int, tuple[object, ...]]] = [(count, ()) for count in SIZES]
        cases += [(SIZES[-1], ("--json",)), (SIZES[-1], ("--out", folder / "out.csv"))]
        first_s_per_row = 0.0
        for count, options in cases:
            seconds, megabytes = measure(folder, write_sites(folder / "a.csv", count), *options)
            s_per_row = (seconds - start_s) / count
            first_s_per_row = first_s_per_row or s_per_row
            label = f"{count:,} rows {options[0] if options else ''}"
            print(f"{label:<24}{seconds:>8.2f}{megabytes:>9.0f}  {s_per_row / first_s_per_row:.2f}")


if __name__ == "__main__":
    main()
