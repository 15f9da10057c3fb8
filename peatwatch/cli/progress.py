"""Progress on standard error: bars in a terminal, and a line per stage in a log."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from peatwatch.cli.console import console, say


@contextmanager
def progress_bars() -> Iterator[Callable[[str, int, int], None]]:
    from rich import progress

    target = console(stderr=True)
    columns = (
        progress.TextColumn("{task.description}"),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
    )
    stages: dict[str, Any] = {}
    bars = progress.Progress(*columns, console=target, redirect_stdout=False, refresh_per_second=4)

    def show(stage: str, done: int, total: int) -> None:
        if stage not in stages:
            stages[stage] = bars.add_task(stage)
        bars.update(stages[stage], completed=done, total=total)

    def log(stage: str, done: int, total: int) -> None:
        tenths = 10 * done // max(total, 1) if total >= 20 else 0
        if stages.get(stage) != tenths:
            stages[stage] = tenths
            say(f"{stage}: {done} of {total}" if tenths else f"{stage}...", stderr=True)

    if target.is_terminal:
        with bars:
            yield show
    else:
        yield log
