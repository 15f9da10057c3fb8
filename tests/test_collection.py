"""Parallel workers refuse to start unless each collects the same tests in the same order."""

import os
import subprocess
import sys


def test_names_and_order_depend_on_neither_the_clock_nor_the_hash_seed(pytestconfig):
    def start(seed, zone):
        return subprocess.Popen(
            [sys.executable, "-m", "pytest", "--collect-only", "--quiet", "-pno:cacheprovider"],
            cwd=pytestconfig.rootpath,
            env=os.environ | {"PYTHONHASHSEED": seed, "TZ": zone},
            stdout=subprocess.PIPE,
        )

    # The two zones differ by 25.5 hours, so their local dates and times always differ.
    processes = [start("1", "AAA+12"), start("2", "BBB-13:30")]
    first, second = (
        [line for line in process.communicate()[0].splitlines() if b"::" in line]
        for process in processes
    )
    assert [process.returncode for process in processes] == [0, 0]
    assert first and first == second
