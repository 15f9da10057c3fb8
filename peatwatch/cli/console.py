"""What every command prints with: results on standard output, all else on standard error."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import Annotated, Any

import typer
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

JsonFlag = Annotated[bool, typer.Option("--json", help="Print the result alone, as JSON.")]
_PIPE_WIDTH = 200
_JSON_PIECES = 10_000


def console(*, stderr: bool = False) -> Console:
    """Return a console that never reads users' text as markup."""
    made = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not made.is_terminal:
        made.width = _PIPE_WIDTH
    return made


def say(message: str, *, stderr: bool = False) -> None:
    """Print a line as it is."""
    console(stderr=stderr).print(message, soft_wrap=True)


def warn(notices: Iterable[object]) -> None:
    """Print warnings on standard error."""
    for notice in notices:
        say(f"Warning: {notice}", stderr=True)


def print_json(result: Any) -> None:
    """Print JSON in ASCII, so that it survives any Windows code page. NaN is refused.

    It goes out piece by piece, so that a result of many sites needs no more memory.
    """
    pieces = json.JSONEncoder(indent=2, allow_nan=False).iterencode(result)
    while text := "".join(islice(pieces, _JSON_PIECES)):
        typer.echo(text, nl=False)
    typer.echo()


def print_table(
    header: Sequence[str], rows: Iterable[Sequence[str]], *, title: str = "", left: int = 1
) -> None:
    """Print a table whose first ``left`` columns are text and whose others are numbers."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for index, name in enumerate(header):
        table.add_column(Text(name), justify="left" if index < left else "right", overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    if title:
        say(title)
    console().print(table)
    say("")


@contextmanager
def progress_bars() -> Iterator[Callable[[str, int, int], None]]:
    """Yield a progress callback: bars in a terminal, and a line for each stage in a log."""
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


def tonnes(value: float | None) -> str:
    """
    >>> [tonnes(value) for value in (-1234.4, 9.96, 2.34, -0.001, None)]
    ['-1,234', '+10', '+2.3', '0', 'missing']
    """
    if value is None:
        return "missing"
    return format(value, "+.1f" if abs(value) < 9.95 else "+,.0f") if round(value, 1) else "0"


def tonnes_between(bounds: Sequence[float]) -> str:
    """
    >>> tonnes_between([-12.2, 0.4])
    '-12 to +0.4'
    """
    return " to ".join(map(tonnes, bounds))
