"""Serve the labelling page on loopback until the user has finished."""

import logging
import socket
import threading
import webbrowser
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from flask import Flask, abort, render_template, request, send_file
from flask.typing import ResponseReturnValue
from pydantic import ValidationError
from waitress import create_server, wasyncore
from werkzeug.exceptions import HTTPException

from peatwatch.errors import InputError, PeatwatchError
from peatwatch.files.calls import AnyPath, PathOrFrame, public_call
from peatwatch.labelling import routes
from peatwatch.labelling.basemaps import PICTURES_AT_ONCE, ImageryOption
from peatwatch.labelling.guard import protect
from peatwatch.labelling.labels import StaleState
from peatwatch.labelling.session import LabellingSession
from peatwatch.labelling.tasks import LabellingProgress
from peatwatch.messages import LANGUAGES

HOST = "127.0.0.1"
_POLL_S = 0.1
_THREADS = 8  # beside those that wait for a basemap
# Named here, because the Windows registry may call a script text/plain, which browsers refuse.
_STATIC_TYPES = {".js": "text/javascript", ".css": "text/css"}
_STATIC = {path.name: path for path in Path(__file__).with_name("static").iterdir()}

_Channels = dict[int, Any]


@public_call(tables="classes")
def serve_labels(
    run: AnyPath,
    *,
    sample: Path | str | None = None,
    year: int | None = None,
    language: str | None = None,
    port: int = 0,
    open_browser: bool = True,
    ready: Callable[[str], object] | None = None,
    imagery: ImageryOption = None,
    classes: PathOrFrame | None = None,
) -> LabellingProgress:
    """Serve a run's labelling page on loopback, until its Finish button or Ctrl+C.

    The page leads from training points to error-adjusted areas, and opens at the run's next step.

    Args:
        run: The ``out`` folder of `run_monitor`.
        sample: A reference sample's file or name. The page then asks only its points, with the map
            hidden.
        year: Offer training points of this year only. With ``sample``, the year to label.
        language: The page's language, ``en`` or ``ru``. By default the run's.
        port: The port on 127.0.0.1. By default any free one.
        open_browser: Whether to open the page in the default browser.
        ready: A function that is given the page's address once it can be opened.
        imagery: High-resolution imagery to show beside each point: one or more raster files, or XYZ
            or WMS addresses. ``YEAR=`` in front of one dates it.
        classes: A legend of your own, as for `run_monitor`. Training points are labelled in it, and
            it becomes the run's once their model has made the maps.

    Returns:
        The counts of ``RUN/labels/training.csv``, or with ``sample`` of ``RUN/labels/NAME.csv``.
    """
    _check_port(port)
    app = create_app(
        Path(run), sample=sample, year=year, language=language, imagery=imagery, classes=classes
    )
    session: LabellingSession = app.config["LABELLING_SESSION"]
    channels: _Channels = {}
    with _listening(app, port, channels) as address, closing(session), suppress(KeyboardInterrupt):
        if ready:
            ready(address)
        if open_browser:  # a text-mode browser would not return
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
        # Waitress's own loop ends only on Ctrl+C.
        while not session.finished.is_set():
            wasyncore.loop(_POLL_S, map=channels, count=1)
    return session.progress()


def create_app(
    run_folder: Path | str,
    *,
    sample: Path | str | None = None,
    year: int | None = None,
    language: str | None = None,
    imagery: ImageryOption = None,
    classes: AnyPath | None = None,
) -> Flask:
    """Return a run's page. Its config holds the ``LABELLING_SESSION`` and the ``TOKEN``."""
    if language and language not in LANGUAGES:
        raise InputError(f"--language {language!r} is not known. Write {' or '.join(LANGUAGES)}.")
    session = LabellingSession(Path(run_folder), sample, year, imagery, classes)
    app = Flask(__name__, static_folder=None)
    app.json.sort_keys = False  # type: ignore[attr-defined]
    app.config.update(
        LABELLING_SESSION=session,
        TOKEN=protect(app),
        LANGUAGE=language or session.run.settings["language"],
    )
    app.get("/static/<name>")(_static_file)
    app.register_blueprint(routes.point_routes)
    app.register_blueprint(routes.step_routes)
    app.register_error_handler(HTTPException, _refused)
    app.register_error_handler(ValidationError, _malformed)
    app.register_error_handler(PeatwatchError, _failed)
    return app


def _static_file(name: str) -> ResponseReturnValue:
    path = _STATIC.get(name) or abort(404)
    return send_file(path, _STATIC_TYPES.get(path.suffix))


def _refused(error: HTTPException) -> ResponseReturnValue:
    return {"error": error.description}, error.code or 500


def _malformed(error: ValidationError) -> ResponseReturnValue:
    first = error.errors()[0]
    return {"error": f"{'.'.join(map(str, first['loc']))}: {first['msg']}"}, 400


def _failed(error: PeatwatchError) -> ResponseReturnValue:
    if isinstance(error, StaleState):
        return {"error": "This page is out of date, so nothing was changed."}, 409
    if request.path.startswith("/api/"):
        return {"error": str(error)}, 503
    return render_template("problem.html", problem=str(error)), 503


def _check_port(port: int) -> None:
    """Refuse a port that is in use. On Windows, waitress would share it without a word."""
    try:
        socket.create_server((HOST, port)).close()
    except (OSError, OverflowError) as error:
        raise InputError(
            f"--port {port} is in use, or not allowed. Leave it out to get a free one."
        ) from error


@contextmanager
def _listening(app: Flask, port: int, channels: _Channels) -> Iterator[str]:
    """Listen, and give the page's address. On the way out, finish the requests in hand."""
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    waiting = PICTURES_AT_ONCE * len(app.config["LABELLING_SESSION"].basemaps)
    limits = {"max_request_body_size": 65_536, "threads": _THREADS + waiting}
    server = create_server(app, map=channels, host=HOST, port=port, **limits)
    try:
        yield f"http://{HOST}:{server.effective_port}/"
    finally:
        server.task_dispatcher.shutdown()
        wasyncore.loop(0, map=channels, count=1)
        wasyncore.close_all(channels)
