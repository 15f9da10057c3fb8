"""Serve the labelling page on loopback until the user has finished."""

import logging
import socket
import threading
import webbrowser
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from flask import Flask
from waitress import create_server, wasyncore

from peatwatch.errors import InputError
from peatwatch.labelling.app import create_app
from peatwatch.labelling.tasks import Labelling
from peatwatch.runs.reader import open_run

HOST = "127.0.0.1"
_POLL_S = 0.1
Channels = dict[int, Any]


def serve_labels(
    run: Path | str,
    *,
    sample: Path | str | None = None,
    year: int | None = None,
    language: str | None = None,
    port: int = 0,
    open_browser: bool = True,
    ready: Callable[[str], object] | None = None,
) -> Labelling:
    """Serve a run's labelling page until its Finish button or Ctrl+C, and count the answers.

    Without ``sample`` the page offers training points, of ``year`` or of every year, and saves to
    ``RUN/labels/training.csv``. With a sample's file or name it hides the map, and saves to
    ``RUN/labels/NAME.csv``. ``language`` defaults to the run's, and ``port`` to any free one.
    ``ready`` is told the page's address once it can be opened.
    """
    language = language or open_run(run).settings["language"]
    _check_port(port)
    app = create_app(run, sample=sample, year=year, language=language)
    channels: Channels = {}
    with _listening(app, port, channels) as address, suppress(KeyboardInterrupt):
        if ready:
            ready(address)
        if open_browser:  # a text-mode browser would not return
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
        # Waitress's own loop ends only on Ctrl+C.
        while not app.config["FINISHED"].is_set():
            wasyncore.loop(_POLL_S, map=channels, count=1)
    task = app.config["TASK"]
    return task.progress(task.answers())


def _check_port(port: int) -> None:
    """On Windows, waitress would share a port that is in use without a word."""
    try:
        socket.create_server((HOST, port)).close()
    except (OSError, OverflowError) as error:
        raise InputError(
            f"--port {port} is in use, or not allowed. Leave it out to get a free one."
        ) from error


@contextmanager
def _listening(app: Flask, port: int, channels: Channels) -> Iterator[str]:
    """The page's address. On the way out, requests in hand are finished and answered."""
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    server = create_server(app, map=channels, host=HOST, port=port, max_request_body_size=65_536)
    try:
        yield f"http://{HOST}:{server.effective_port}/"
    finally:
        server.task_dispatcher.shutdown()
        wasyncore.loop(0, map=channels, count=1)
        wasyncore.close_all(channels)
