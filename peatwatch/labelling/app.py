"""The Flask application: one page, and the calls that its script makes."""

import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from flask import Blueprint, Flask, abort, current_app, render_template, request, send_file
from flask.typing import ResponseReturnValue
from pydantic import BaseModel, ConfigDict, Field, ValidationError
from werkzeug.exceptions import HTTPException

from peatwatch.classify.classes import CLASSES, COLOURS, LandCover
from peatwatch.errors import InputError, PeatwatchError
from peatwatch.labelling.answers import Answer, Conflict, find
from peatwatch.labelling.guard import protect
from peatwatch.labelling.points import Point
from peatwatch.labelling.tasks import Task, open_task
from peatwatch.labelling.views import CHIP_PIXELS, year_view
from peatwatch.messages import LANGUAGES, catalogue

# Named here, because the Windows registry may call a script text/plain, which browsers refuse.
_STATIC_TYPES = {".js": "text/javascript", ".css": "text/css"}
_STATIC = {path.name: path for path in Path(__file__).with_name("static").iterdir()}
page = Blueprint("page", __name__)


class _Given(BaseModel):
    """A year's class code, or None to skip the point."""

    model_config = ConfigDict(strict=True)
    point: str
    year: int
    code: Annotated[int, Field(ge=1, le=len(CLASSES))] | None


class _Undone(BaseModel):
    point: str
    step: str


def create_app(
    run_folder: Path | str,
    *,
    sample: Path | str | None = None,
    year: int | None = None,
    language: str = "en",
) -> Flask:
    """The labelling page of a run: for training, or for the points of ``sample``.

    Its config holds the ``TASK``, the ``TOKEN`` and the ``FINISHED`` event.
    """
    if language not in LANGUAGES:
        raise InputError(f"--language {language!r} is not known. Write {' or '.join(LANGUAGES)}.")
    app = Flask(__name__, static_folder=None)
    app.json.sort_keys = False  # type: ignore[attr-defined]
    app.config.update(
        TASK=open_task(run_folder, sample, year),
        TOKEN=protect(app),
        LANGUAGE=language,
        FINISHED=threading.Event(),
        TURN=threading.Lock(),
    )
    app.register_blueprint(page)
    return app


def _task() -> Task:
    return current_app.config["TASK"]


@page.get("/")
def show_page() -> str:
    task, language = _task(), request.args.get("language", "")
    language = language if language in LANGUAGES else current_app.config["LANGUAGE"]
    words = catalogue("labelling", language)
    settings = {
        "token": current_app.config["TOKEN"],
        "words": words,
        "classes": [cover.label for cover in CLASSES],
        "chip_pixels": CHIP_PIXELS,
        "resolution_m": task.run.settings["resolution"],
    }
    return render_template(
        "page.html",
        language=language,
        words=words,
        settings=settings,
        classes=[(cover, COLOURS[cover]) for cover in CLASSES],
        job="training" if task.size is None else "sample",
        path=task.file.path,
        is_simulated=task.run.summary.get("simulated"),
    )


@page.get("/static/<name>")
def static_file(name: str) -> ResponseReturnValue:
    path = _STATIC.get(name) or abort(404)
    return send_file(path, _STATIC_TYPES.get(path.suffix))


@page.get("/api/point")
def show_point() -> dict[str, Any]:
    """The next point, or the one named by ``id``. ``point`` is None when none is left."""
    with current_app.config["TURN"]:
        task = _task()
        answers = task.answers()
        wanted = request.args.get("id")
        point = _known(wanted, answers) if wanted else task.next_point(answers)
        return {
            "point": point and _describe(point, find(answers, point.id)),
            "progress": task.progress(answers).to_dict(),
            "skipped": [each.point_id for each in answers if each.is_skipped],
        }


@page.get("/api/history")
def show_history() -> ResponseReturnValue:
    """The steps that a page opened now may undo, the latest last."""
    made = [each for each in _task().answers() if each.point_id and each.answered_utc]
    made.sort(key=lambda each: each.answered_utc)
    return [{"point": each.point_id, "step": step} for each in made for step in each.steps]


@page.post("/api/answer")
def save_answer() -> dict[str, Any]:
    given, task = _Given.model_validate(request.get_json()), _task()
    with current_app.config["TURN"]:
        point = _known(given.point, task.answers())
        if given.year not in point.years:
            abort(400, f"Point {point.id} is not asked for in {given.year}.")
        cover = None if given.code is None else LandCover(given.code)
        task.file.record(point, given.year, cover)
    return {"point": point.id, "step": cover.label if cover else "skip"}


@page.post("/api/undo")
def undo_answer() -> dict[str, Any]:
    undone, task = _Undone.model_validate(request.get_json()), _task()
    with current_app.config["TURN"]:
        point = _known(undone.point, task.answers())
        task.file.undo(point.id, undone.step)
    return {"point": point.id}


@page.post("/api/finish")
def finish() -> dict[str, Any]:
    current_app.config["FINISHED"].set()
    return {}


def _known(point_id: str, answers: Sequence[Answer]) -> Point:
    return _task().point(point_id, answers) or abort(404, "This run has no such point.")


def _describe(point: Point, answer: Answer | None) -> dict[str, Any]:
    """``asked_year`` is the first year that lacks a class."""
    task = _task()
    given = {year: answer.class_in(year) if answer else "" for year in point.years}
    views = [{**year_view(task.run, point.pixel, year), "given": given[year]} for year in given]
    mapped = task.mapped(point)
    return {
        "id": point.id,
        "site": point.site,
        "longitude": point.longitude,
        "latitude": point.latitude,
        "asked_year": next((year for year in given if not given[year]), point.year),
        "views": views,
        **({"mapped": mapped} if mapped else {}),
    }


@page.app_errorhandler(HTTPException)
def _refused(error: HTTPException) -> ResponseReturnValue:
    return {"error": error.description}, error.code or 500


@page.app_errorhandler(ValidationError)
def _malformed(error: ValidationError) -> ResponseReturnValue:
    first = error.errors()[0]
    return {"error": f"{'.'.join(map(str, first['loc']))}: {first['msg']}"}, 400


@page.app_errorhandler(PeatwatchError)
def _failed(error: PeatwatchError) -> ResponseReturnValue:
    if isinstance(error, Conflict):
        return {"error": f"Point {error} was answered elsewhere, and that answer stays."}, 409
    return {"error": str(error)}, 503
