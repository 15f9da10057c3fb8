"""What every command shares: results on standard output, all else on standard error."""

import json
from collections.abc import Iterable, Sequence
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
    """A console that never reads users' text as markup."""
    made = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not made.is_terminal:
        made.width = _PIPE_WIDTH
    return made


def say(message: str, *, stderr: bool = False) -> None:
    console(stderr=stderr).print(message, soft_wrap=True)


def warn(notices: Iterable[object]) -> None:
    for notice in notices:
        say(f"Warning: {notice}", stderr=True)


def print_json(result: Any) -> None:
    """ASCII only, so that it survives any Windows code page. NaN is refused: missing is null.

    It goes out piece by piece, so that a result of many sites needs no more memory.
    """
    pieces = json.JSONEncoder(indent=2, allow_nan=False).iterencode(result)
    while text := "".join(islice(pieces, _JSON_PIECES)):
        typer.echo(text, nl=False)
    typer.echo()


def print_table(
    header: Sequence[str], rows: Iterable[Sequence[str]], *, title: str = "", left: int = 1
) -> None:
    """A table whose first ``left`` columns are text and whose others are numbers."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for index, name in enumerate(header):
        table.add_column(Text(name), justify="left" if index < left else "right", overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    if title:
        say(title)
    console().print(table)
    say("")
