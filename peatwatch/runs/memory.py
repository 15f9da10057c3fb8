"""Keeping a run's memory bounded, whatever its area and its number of threads."""

import ctypes
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

TILES_BYTES = 720 * 2**20  # for all the tiles in hand


class MemoryBudget:
    def __init__(self, total: int = TILES_BYTES) -> None:
        self._total = self._free = total
        self._unreturned = 0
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
            self._unreturned += amount
            if self._unreturned > self._total:
                self._unreturned = 0
                _return_free_memory()
            with self._changed:
                self._free += amount
                self._changed.notify_all()


def _return_free_memory() -> None:
    """glibc keeps what each thread has freed for that thread, which adds up over a long run."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
