"""Where tile tasks run: in this process's threads, or on a Dask cluster."""

import os
import threading
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import dataclass

from threadpoolctl import threadpool_limits

from peatwatch import __version__
from peatwatch.classify.model import Model
from peatwatch.errors import ImageryError, InputError
from peatwatch.imagery.scene import without_secrets
from peatwatch.inputs.settings import Settings
from peatwatch.runs.tile_task import Reading, TileResult, TileTask, map_tile, memory_bytes

MEMORY_BYTES = 1150 * 2**20  # for all the tiles in hand, whatever the number of threads
REMOTE_READS = 32
_REMOTE_TILES = 6
_MOST_DEFAULT_WORKERS = 8


@dataclass(frozen=True)
class Workers:
    """``run`` waits for its task; call it from ``width`` threads at once."""

    run: Callable[[TileTask], TileResult]
    width: int


def worker_count(settings: Settings) -> int:
    usable = getattr(os, "sched_getaffinity", None)
    cores = len(usable(0)) if usable else os.cpu_count() or 1
    return settings.workers or min(cores, _MOST_DEFAULT_WORKERS)


class _MemoryBudget:
    def __init__(self, total: int) -> None:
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


@contextmanager
def start_workers(
    settings: Settings, model: Model, reading: Reading, is_remote: bool
) -> Iterator[Workers]:
    budget = _MemoryBudget(MEMORY_BYTES)

    def run_here(task: TileTask) -> TileResult:
        with budget.taken(memory_bytes(task.tile)):
            return map_tile(task, model, reading)

    # Tiles already fill the cores; more BLAS threads would only spin.
    with threadpool_limits(1):
        if settings.scheduler:
            with _cluster(settings, model, run_here) as workers:
                yield workers
        else:
            waiting = _REMOTE_TILES if is_remote and not settings.workers else 0
            yield Workers(run_here, max(worker_count(settings), waiting))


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
        shared = client.submit(_share, uuid.uuid4().hex, settings, model)

        def run(task: TileTask) -> TileResult:
            if task.kept.keys() == task.recipes.keys():
                return run_here(task)
            try:
                return client.submit(_map_on_worker, task, shared, pure=False).result()
            except (KilledWorker, OSError, TimeoutError, CancelledError) as error:
                raise ImageryError(
                    f"The cluster at {address} lost a tile ({type(error).__name__}). Check its "
                    "workers' memory, and run again to go on."
                ) from error

        yield Workers(run, 2 * sum(client.nthreads().values()))


def _version() -> str:
    return __version__


def _share(run_id: str, settings: Settings, model: Model) -> tuple[str, Settings, Model]:
    return run_id, settings, model


_READINGS: dict[str, Reading] = {}
_READINGS_LOCK = threading.Lock()


def _map_on_worker(task: TileTask, shared: tuple[str, Settings, Model]) -> TileResult:
    run_id, settings, model = shared
    with _READINGS_LOCK:
        if run_id not in _READINGS:
            _READINGS.clear()  # an earlier run's tasks keep their own until they end
            _READINGS[run_id] = Reading(settings, REMOTE_READS)
            threadpool_limits(1)
        reading = _READINGS[run_id]
    return map_tile(task, model, reading)
