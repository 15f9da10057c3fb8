"""The ``peatwatch`` command.

A command imports its library call inside its body, so that start-up loads no raster stack.
"""

import ctypes
import io
import sys
from contextlib import suppress
from typing import Annotated

import typer

from peatwatch import __version__
from peatwatch.cli import (
    accounting,
    doctor,
    editions,
    labelling,
    models,
    monitor,
    sampling,
    training,
    verify,
)
from peatwatch.cli.console import say
from peatwatch.errors import PeatwatchError
from peatwatch.files.storing import writing

# For mallopt: M_ARENA_MAX, M_MMAP_THRESHOLD and M_TRIM_THRESHOLD.
_HEAP_SETTINGS = {-8: 2, -3: 6 * 2**20, -1: 64 * 2**20}

app = typer.Typer(
    help="Monitor peatland rewetting: from satellite scenes to hectares and t CO2-eq.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


def share_heaps() -> None:
    """Limit glibc's heaps for this process. Call it before any thread starts.

    glibc gives each thread a heap of its own and keeps what is freed in it, which for 32 reading
    threads adds up to over half a gigabyte. Arrays of a few megabytes are best reused from the
    heap, but whole observations would leave gaps in it that grow with every tile.
    """
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        for setting in _HEAP_SETTINGS.items():
            mallopt(*setting)


for group in (monitor, training, labelling, sampling, accounting, verify, editions, models, doctor):
    app.add_typer(group.app)


def _show_version(wanted: bool) -> None:
    if wanted:
        say(f"peatwatch {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    pass


def main(arguments: list[str] | None = None) -> None:
    """Run one command and exit. An expected error becomes one message, never a traceback."""
    share_heaps()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        with writing():
            app(arguments, prog_name="peatwatch")
    except PeatwatchError as error:
        say(f"Error: {error}", stderr=True)
        _drop_unwritten_output()
        sys.exit(error.exit_code)


def _drop_unwritten_output() -> None:
    """Keep Python from trying again, and printing its own error, if output goes to a full disk."""
    try:
        sys.stdout.flush()
    except OSError:
        with suppress(OSError):
            sys.stdout.close()
