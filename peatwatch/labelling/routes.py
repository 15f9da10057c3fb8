"""The page's routes, and the guard that keeps other web sites away from them."""

import re
import secrets
from collections.abc import Sequence
from typing import Annotated

from flask import Blueprint, Flask, Response, abort, current_app, render_template, request
from pydantic import BaseModel, ConfigDict, Field
from typing_extensions import TypedDict

from peatwatch.classify.model import load_model
from peatwatch.domain.legend import CLASSES, COLOURS, LandCover
from peatwatch.errors import InputError
from peatwatch.labelling.labels import LabelRow, find
from peatwatch.labelling.pictures import (
    CHIP_PIXELS,
    YearHistory,
    YearView,
    around,
    history_of,
    png_url,
)
from peatwatch.labelling.points import LabellingPoint
from peatwatch.labelling.session import LabellingSession, current_session
from peatwatch.labelling.tasks import BATCH_POINTS, Counts, DrawnTask, MappedClass, Task
from peatwatch.labelling.workflow import CALLS, STEPS, Step, WorkflowState
from peatwatch.messages import LANGUAGES, catalogue
from peatwatch.report.findings import Wording
from peatwatch.runs.layout import REPORT
from peatwatch.sampling.planning import PRECISION_PERCENT
from peatwatch.sampling.sample import Plan

TOKEN_HEADER = "X-Peatwatch-Token"
# Any other name may be a site's own, pointed at this machine to get round the same-origin rule.
_LOOPBACK = re.compile(r"(127\.0\.0\.1|localhost)(:\d{1,5})?", re.I)
# Every other route needs the token, also one that is added later. The page hands it out.
_OPEN_ROUTES = ("/", "/static/<name>")
_CLOSED_POLICY = "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
# A report is one file, with its styles and script inside. It can call nothing.
REPORT_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data:; "
    + _CLOSED_POLICY
)
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    f"img-src data:; connect-src 'self'; {_CLOSED_POLICY}",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}

point_routes = Blueprint("points", __name__, url_prefix="/api")

ENOUGH_LABELS = 20
_PRECISIONS_PERCENT = (20, 10, 5)
step_routes = Blueprint("steps", __name__)


def protect(app: Flask) -> str:
    """Install the checks, and return the token that every call must carry."""
    token = secrets.token_urlsafe(32)
    app.config["MAX_CONTENT_LENGTH"] = 4096

    @app.before_request
    def check() -> None:
        host = request.headers.get("Host", "")
        if not _LOOPBACK.fullmatch(host):
            abort(403, "Open this page at 127.0.0.1 or localhost.")
        if request.headers.get("Origin", f"http://{host}") != f"http://{host}":
            abort(403, "Requests from other sites are refused.")
        if request.url_rule and request.url_rule.rule not in _OPEN_ROUTES:
            is_link = request.method == "GET" and TOKEN_HEADER not in request.headers
            given = (
                request.args.get("token", "") if is_link else request.headers.get(TOKEN_HEADER, "")
            )
            if not secrets.compare_digest(given.encode(), token.encode()):
                abort(403, "The page's token is missing or old. Load the page again.")

    @app.after_request
    def add_headers(response: Response) -> Response:
        for name, value in _HEADERS.items():
            response.headers.setdefault(name, value)
        response.headers["Cache-Control"] = "no-store"
        return response

    return token


class _Given(BaseModel):
    """A year's class code, or None to skip the point."""

    model_config = ConfigDict(strict=True)
    point: str
    year: int
    code: Annotated[int, Field(ge=1, le=len(CLASSES))] | None
    doubt: bool = False


class _Undone(BaseModel):
    point: str
    step: str


class _Wanted(BaseModel):
    id: str
    layer: Annotated[int, Field(ge=0)]
    year: Annotated[int, Field(ge=1900, le=2200)]
    pixels: Annotated[int, Field(ge=1, le=CHIP_PIXELS)]


class Shown(TypedDict):
    """``asked_year`` is the first year that lacks a class, and ``given`` has those that do not."""

    id: str
    site: str
    longitude: float
    latitude: float
    asked_year: int
    views: list[YearView]
    given: dict[int, str]
    mapped: MappedClass | None


class State(TypedDict):
    point: Shown | None
    progress: Counts
    skipped: list[str]


@point_routes.get("/point")
def show_point() -> State:
    """The next point, or the one named by ``id``. ``point`` is None when none is left."""
    with current_session().turn:
        task = _task()
        answers = task.answers()
        wanted = request.args.get("id")
        point = _known(task, wanted, answers) if wanted else task.next_point(answers)
        skipped = (each for each in task.open_to_change(answers) if each.is_skipped)
        return {
            "point": _shown(task, point, find(answers, point)) if point else None,
            "progress": task.progress(answers).to_dict(),
            "skipped": [_key(task, answer) for answer in skipped],
        }


@point_routes.get("/years")
def show_years() -> list[YearHistory]:
    task, point = _point_named(request.args.get("id", ""))
    return history_of(task.run, point)


@point_routes.get("/imagery")
def show_imagery() -> dict[str, str | None]:
    wanted, layers = _Wanted.model_validate(request.args.to_dict()), current_session().layers
    if wanted.layer >= len(layers):
        abort(404, "No such imagery was given.")
    _, point = _point_named(wanted.id)
    rgba = layers[wanted.layer].picture(around(point.pixel, wanted.pixels), wanted.year)
    return {"picture": None if rgba is None else png_url(rgba)}


@point_routes.get("/interval")
def show_interval() -> dict[str, float | None]:
    """Its width alone: the estimate itself could steer the answers."""
    with current_session().turn:
        task = _task()
        return {
            "half_width_ha": task.half_width_ha(task.answers())
            if isinstance(task, DrawnTask)
            else None
        }


@point_routes.get("/history")
def show_history() -> list[dict[str, str]]:
    """The steps that a page opened now may undo, the latest last."""
    with current_session().turn:
        task = _task()
        made = [each for each in task.open_to_change(task.answers()) if each.answered_utc]
    made.sort(key=lambda each: each.answered_utc)
    return [{"point": _key(task, each), "step": step} for each in made for step in each.steps]


@point_routes.post("/answer")
def save_answer() -> dict[str, str]:
    given = _Given.model_validate(request.get_json())
    with current_session().turn:
        task, point = _point_named(given.point)
        if given.year not in point.years:
            abort(400, f"The point is not asked for in {given.year}.")
        cover = None if given.code is None else LandCover(given.code)
        task.file.record(point, given.year, cover, given.doubt)
    return {"point": given.point, "step": cover.label if cover else "skip"}


@point_routes.post("/undo")
def undo_answer() -> dict[str, str]:
    undone = _Undone.model_validate(request.get_json())
    with current_session().turn:
        task, point = _point_named(undone.point)
        task.file.undo(point, undone.step)
    return {"point": undone.point}


def _task() -> Task:
    return current_session().task(request.args.get("step"))


def _point_named(key: str) -> tuple[Task, LabellingPoint]:
    with current_session().turn:
        task = _task()
        return task, _known(task, key, task.answers())


def _known(task: Task, key: str, answers: Sequence[LabelRow]) -> LabellingPoint:
    return task.point(key, answers) or abort(404, "The run has no such point. Load the page again.")


def _key(task: Task, answer: LabelRow) -> str:
    return task.key(answer.point_id, answer.year, answer.is_repeat)


def _shown(task: Task, point: LabellingPoint, answer: LabelRow | None) -> Shown:
    given = {year: answer.class_in(year) if answer else "" for year in point.years}
    return {
        "id": task.key(point.id, point.year, point.is_repeat),
        "site": point.site,
        "longitude": point.longitude,
        "latitude": point.latitude,
        "asked_year": next((year for year in given if not given[year]), point.year),
        "views": [task.view(point.pixel, year) for year in point.years],
        "given": given,
        "mapped": task.mapped(point),
    }


class _Started(BaseModel):
    model_config = ConfigDict(strict=True)
    step: Step
    precision_percent: Annotated[float, Field(ge=1, le=100)] | None = None


@step_routes.app_context_processor
def _for_every_page() -> dict[str, Wording | str | dict[str, str]]:
    language = request.args.get("language", "")
    language = language if language in LANGUAGES else current_app.config["LANGUAGE"]
    return {
        "say": Wording(language),
        "words": dict(catalogue("labelling", language)),
        "token": current_app.config["TOKEN"],
    }


@step_routes.get("/")
def show_page() -> str:
    """The step that is asked for, if it is open, or else the one at which the run stands."""
    sitting = current_session()
    with sitting.turn:
        if sitting.work and sitting.is_working:
            return render_template("working.html", step=sitting.work.step)
        standing = sitting.standing() if sitting.is_guided else None
        step = _step_to_show(sitting, standing) if standing else "answer"
        asks_points = step in ("label", "answer")
        return render_template(
            "points.html" if asks_points else f"{step}.html",
            step=step,
            steps=STEPS,
            standing=standing,
            run=sitting.run,
            task=sitting.task(step) if asks_points else None,
            layers=[layer.caption for layer in sitting.layers],
            ended=sitting.take_ended_work(),
            offers=_offers(sitting, standing) if standing and step == "sample" else None,
            model=load_model(standing.model_path) if standing and step == "map" else None,
            classes=[(cover, COLOURS[cover]) for cover in CLASSES],
            usual_percent=PRECISION_PERCENT,
            enough_labels=ENOUGH_LABELS,
            batch_points=BATCH_POINTS,
            chip_pixels=CHIP_PIXELS,
        )


def _step_to_show(sitting: LabellingSession, standing: WorkflowState) -> Step:
    if sitting.work and sitting.work.failure and standing.is_open(sitting.work.step):
        return sitting.work.step
    asked = (step for step in STEPS if step == request.args.get("step") and standing.is_open(step))
    return next(asked, None) or sitting.first_step()


def _offers(sitting: LabellingSession, standing: WorkflowState) -> list[tuple[int | None, Plan]]:
    """Each precision that takes more points than the one before. None covers new land alone."""
    offers: list[tuple[int | None, Plan]] = [(None, standing.new_land)] if standing.new_land else []
    for percent in _PRECISIONS_PERCENT:
        plan = sitting.plan(percent)
        if plan.points > (offers[-1][1].points if offers else 0):
            offers.append((percent, plan))
    return offers


@step_routes.get("/report")
def show_report() -> Response:
    sitting = current_session()
    with sitting.turn:
        if not (sitting.is_guided and sitting.standing().is_open("report")):
            raise InputError(
                "The report shows the map, so it stays closed while reference points await an "
                "answer. Answer them, or assess with the answers so far."
            )
        content = (sitting.run.folder / REPORT).read_bytes()
    return Response(content, headers={"Content-Security-Policy": REPORT_POLICY})


@step_routes.post("/api/start")
def start_step() -> dict[str, str]:
    started, sitting = _Started.model_validate(request.get_json()), current_session()
    if started.step not in CALLS or not sitting.is_guided:
        abort(400, f"The step {started.step} cannot be started here.")
    with sitting.turn:
        sitting.start(started.step, started.precision_percent)
    return {"step": started.step}


@step_routes.get("/api/work")
def show_work() -> dict[str, int]:
    work = current_session().work
    if work is None:
        return {"is_running": False}
    return {"is_running": work.is_running, "done": work.done, "total": work.total}


@step_routes.post("/api/discard")
def discard_model() -> dict[str, str]:
    """Only a model that no map rests on."""
    sitting = current_session()
    with sitting.turn:
        if sitting.is_guided and (standing := sitting.standing()).has_new_model:
            standing.new_model_path.unlink()
    return {}


@step_routes.post("/api/finish")
def finish() -> dict[str, str]:
    current_session().finished.set()
    return {}
