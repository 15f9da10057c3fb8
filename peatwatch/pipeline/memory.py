"""Keeping a run's memory bounded, whatever its area and its number of threads."""

import ctypes
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

TILES_BYTES = 720 * 2**20  # for all the tiles in hand
# For mallopt: M_ARENA_MAX, M_MMAP_THRESHOLD and M_TRIM_THRESHOLD.
_HEAP_SETTINGS = {-8: 2, -3: 32 * 2**20, -1: 64 * 2**20}


class MemoryBudget:
    def __init__(self, total: int = TILES_BYTES) -> None:
        self._total = self._free = total
        self._changed = threading.Condition()

    @contextmanager
    def taken(self, amount: int) -> Iterator[None]:
        amount = min(amount, self._total)
        with self._changed:
            self._changed.wait_for(lambda: self._free >= amount)
            self._free -= amount
        try:
            yield
        finally:
            with self._changed:
                self._free += amount
                self._changed.notify_all()


def share_heaps() -> None:
    """Call before threads start. glibc gives each thread a heap of its own and keeps what is freed
    in it, which for 32 reading threads adds up to more than half a gigabyte. It also hands
    each view's few megabytes back to the system, only to have them cleared again for the next."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        for setting in _HEAP_SETTINGS.items():
            mallopt(*setting)
