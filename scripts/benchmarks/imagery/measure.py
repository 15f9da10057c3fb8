"""What a child process costs."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import astuple, dataclass, replace

# A child's peak memory starts at its parent's, so a small process stands between the two.
_LAUNCHER = """
import os, subprocess, sys
_, status, usage = os.wait4(subprocess.Popen(sys.argv[1:]).pid, 0)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
sys.exit(os.waitstatus_to_exitcode(status))
"""
_BYTES_PER_UNIT = 1 if sys.platform == "darwin" else 1024


@dataclass(frozen=True)
class Cost:
    cpu_s: float
    wall_s: float
    peak_mb: float


def median(costs: list[Cost]) -> Cost:
    return Cost(*map(statistics.median, zip(*map(astuple, costs), strict=True)))


def run_python(*arguments: object) -> tuple[Cost, list[str]]:
    """The cost of a whole process, and the lines that it printed."""
    command = [sys.executable, "-c", _LAUNCHER, sys.executable, *map(str, arguments)]
    start = time.perf_counter()
    with tempfile.TemporaryFile("w+") as errors:
        environment = os.environ | {"no_proxy": "127.0.0.1"}
        done = subprocess.run(
            command, stdout=subprocess.PIPE, stderr=errors, text=True, env=environment
        )
        if done.returncode:
            errors.seek(0)
            sys.exit(errors.read())
    *lines, last = done.stdout.splitlines()
    cpu_s, peak = map(float, last.split())
    return Cost(cpu_s, time.perf_counter() - start, peak * _BYTES_PER_UNIT / 1e6), lines


def run_contender(*arguments: object) -> tuple[Cost, Cost]:
    """The cost from scenes to class map, and that of the whole process."""
    whole, lines = run_python("-m", "scripts.benchmarks.imagery.contenders", *arguments)
    return replace(whole, **json.loads(lines[-1])), whole
