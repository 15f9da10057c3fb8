"""Where tile tasks run: in this process's threads, or on a Dask cluster."""

import os
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TypeVar

from threadpoolctl import threadpool_limits

from peatwatch import __version__
from peatwatch.classify.model import Model
from peatwatch.domain.settings import Settings
from peatwatch.errors import ImageryError, InputError
from peatwatch.imagery.providers import OTHER, PROVIDERS
from peatwatch.imagery.scene import Scene, without_secrets
from peatwatch.pipeline.tile_task import Reading, TileResult, TileTask, map_tile, memory_bytes

TILES_BYTES = 720 * 2**20  # for all the tiles in hand

REMOTE_READS = 32
_REMOTE_TILES = 6
_MOST_DEFAULT_WORKERS = 8

Thing = TypeVar("Thing")
Result = TypeVar("Result")


class MemoryBudget:
    """A number of bytes that the tiles in hand share, whatever the number of threads."""

    def __init__(self, total: int = TILES_BYTES) -> None:
        self._total = self._free = total
        self._changed = threading.Condition()

    @contextmanager
    def taken(self, amount: int) -> Iterator[None]:
        """Wait until some bytes are free, and hold them meanwhile."""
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


@dataclass(frozen=True)
class Workers:
    """Where tile tasks run. ``run`` waits for its task; call it from ``width`` threads at once."""

    run: Callable[[TileTask], TileResult]
    width: int


def worker_count(settings: Settings) -> int:
    """Return how many threads compute."""
    usable = getattr(os, "sched_getaffinity", None)
    cores = len(usable(0)) if usable else os.cpu_count() or 1
    return settings.workers or min(cores, _MOST_DEFAULT_WORKERS)


@contextmanager
def start_workers(
    settings: Settings, model: Model, reading: Reading, remote: Sequence[Scene]
) -> Iterator[Workers]:
    """Start the threads or the cluster of a run. ``remote`` are the scenes that lie on servers."""
    budget = MemoryBudget()

    def run_here(task: TileTask) -> TileResult:
        with budget.taken(memory_bytes(task)):
            return map_tile(task, model, reading)

    # Tiles already fill the cores; more BLAS threads would only spin.
    with threadpool_limits(1):
        if settings.scheduler:
            with _cluster(settings, model, run_here) as workers:
                yield replace(workers, width=min([workers.width, *_account_limits(remote)]))
        else:
            waiting = _REMOTE_TILES if remote and not settings.workers else 0
            yield Workers(run_here, max(worker_count(settings), waiting))


def _account_limits(scenes: Sequence[Scene]) -> set[int]:
    """Return the accounts' limits on connections, which no number of tiles may exceed."""
    providers = (PROVIDERS.get(scene.provider, OTHER) for scene in scenes)
    return {provider.parallel_reads for provider in providers if provider.reads_per_s}


@contextmanager
def _cluster(
    settings: Settings, model: Model, run_here: Callable[[TileTask], TileResult]
) -> Iterator[Workers]:
    address = without_secrets(settings.scheduler or "")
    try:
        from distributed import Client, KilledWorker
    except ImportError as error:
        raise InputError(
            '--scheduler needs Dask distributed: install Peatwatch with its "cluster" extra, '
            'such as pip install ".[cluster]" in the checkout.'
        ) from error
    try:
        client = Client(settings.scheduler, timeout=settings.timeout, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}. Check the address.") from error
    with client:
        try:
            client.wait_for_workers(1, timeout=settings.timeout)
            versions = set(client.run(_version).values())
        except (OSError, ImportError) as error:
            raise InputError(
                f"The scheduler at {address} has no worker with Peatwatch. Start one."
            ) from error
        if versions != {__version__}:
            raise InputError(f"Every worker needs Peatwatch {__version__}; found {versions}.")
        # A task, unlike scattered data, is made again when the worker that holds it dies.
        threads = client.nthreads()
        shared = client.submit(_Shared, uuid.uuid4().hex, settings, model, len(threads))

        def run(task: TileTask) -> TileResult:
            if task.stored.keys() >= task.recipes.keys():
                return run_here(task)
            try:
                return client.submit(_map_on_worker, task, shared, pure=False).result()
            except (KilledWorker, OSError, TimeoutError, CancelledError) as error:
                raise ImageryError(
                    f"The cluster at {address} lost a tile ({type(error).__name__}). Check its "
                    "workers' memory, and run again to go on."
                ) from error

        yield Workers(run, 2 * sum(threads.values()))


def _version() -> str:
    return __version__


@dataclass(frozen=True)
class _Shared:
    run_id: str
    settings: Settings
    model: Model
    processes: int


_READINGS: dict[str, Reading] = {}
_READINGS_LOCK = threading.Lock()


def _map_on_worker(task: TileTask, shared: _Shared) -> TileResult:
    with _READINGS_LOCK:
        if shared.run_id not in _READINGS:
            _READINGS.clear()  # an earlier run's tasks keep their own until they end
            _READINGS[shared.run_id] = Reading(shared.settings, REMOTE_READS, shared.processes)
            threadpool_limits(1)
        reading = _READINGS[shared.run_id]
    return map_tile(task, shared.model, reading)


def in_threads(
    work: Callable[[Thing], Result],
    things: Iterable[Thing],
    width: int,
    tell: Callable[[int, int], None],
    stop: Callable[[], None] = lambda: None,
) -> list[Result]:
    """Return the results in order. At the first error or Ctrl+C, no more work is started."""
    with ThreadPoolExecutor(width) as pool:
        futures = [pool.submit(work, thing) for thing in things]
        try:
            tell(0, len(futures))
            for done, future in enumerate(as_completed(futures), 1):
                future.result()
                tell(done, len(futures))
        except BaseException:
            pool.shutdown(wait=False, cancel_futures=True)
            stop()
            raise
    return [future.result() for future in futures]
