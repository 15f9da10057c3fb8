"""A file store that fails as a whole, which all of a run's threads wait out together."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

# A host that has never served may only have been asked for its few broken files.
_FILES_THAT_PROVE_AN_OUTAGE = 8


@dataclass
class Outage:
    """A time in which a store has served nothing. ``cause`` is the last error, and safe to show."""

    start: float
    cause: str = ""
    next_try: float = 0
    failed_urls: set[str] = field(default_factory=set)

    @property
    def length_s(self) -> float:
        """How long it has lasted."""
        return time.monotonic() - self.start


class StoreHealth:
    """Whether one host is serving files; safe to share between threads.

    During an outage the threads take turns, so the store gets one try in each of some growing
    ``gaps_s`` (the least and the most). They wait for up to ``patience_s``.
    """

    def __init__(self, patience_s: float, gaps_s: tuple[float, float]) -> None:
        self.patience_s, self._gaps_s = patience_s, gaps_s
        self._lock = threading.Lock()
        self._outage: Outage | None = None
        self._last_up = self._last_down = -math.inf

    def mark_up(self) -> None:
        """Record a sound response, which ends any outage."""
        with self._lock:
            self._outage, self._last_up = None, time.monotonic()

    def mark_down(self, url: str, cause: str, failing_since: float) -> Outage:
        """Record a failure that is the store's and not the file's, and return the outage."""
        with self._lock:
            outage = self._outage = self._outage or Outage(max(failing_since, self._last_up))
            outage.cause, self._last_down = cause, time.monotonic()
            outage.failed_urls.add(url)
            return outage

    def excuses(self, failing_since: float) -> bool:
        """Return whether a request may go past its retries, since the store failed meanwhile.

        That also covers a busy store, which serves a request now and then.
        """
        return failing_since <= self._last_down and (
            time.monotonic() < failing_since + self.patience_s
        )

    @property
    def hopeless_outage(self) -> Outage | None:
        """The outage, if it is so long and so wide that no further file is worth a try."""
        outage = self._outage
        is_wide = outage and len(outage.failed_urls) >= _FILES_THAT_PROVE_AN_OUTAGE
        return outage if outage and is_wide and outage.length_s >= self.patience_s else None

    def wait_for_turn(self, sleep: Callable[[float], None]) -> None:
        """Wait, by ``sleep``, until the store is back, the patience ends or this thread may try."""
        least_s, most_s = self._gaps_s
        while True:
            with self._lock:
                outage, now = self._outage, time.monotonic()
                if outage is None or outage.length_s >= self.patience_s:
                    return
                if now >= outage.next_try:
                    outage.next_try = now + min(least_s + outage.length_s / 4, most_s)
                    return
            sleep(least_s)
