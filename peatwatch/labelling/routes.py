"""The page's routes: those that show and label a point, then those of the workflow's steps."""

from collections.abc import Sequence
from typing import Annotated

from flask import Blueprint, Response, abort, current_app, render_template, request
from pydantic import BaseModel, ConfigDict, Field
from typing_extensions import TypedDict

from peatwatch.classify.model import load_model
from peatwatch.classify.simulation import SIMULATED
from peatwatch.errors import InputError
from peatwatch.labelling.answers import LabelRequest, answer_of, earlier_class
from peatwatch.labelling.edits import earlier_edits, record
from peatwatch.labelling.guard import REPORT_POLICY
from peatwatch.labelling.labels import Edit, LabelRow, StaleState, find_row, rows_of, stamp_of
from peatwatch.labelling.offers import sample_offers
from peatwatch.labelling.pictures import (
    CHIP_PIXELS,
    YearComposites,
    YearHistory,
    around,
    history_of,
    png_url,
    summer_chips,
)
from peatwatch.labelling.points import LabellingPoint
from peatwatch.labelling.session import LabellingSession, current_session
from peatwatch.labelling.tasks import (
    BATCH_POINTS,
    DrawnSampleTask,
    MappedClass,
    ProgressRecord,
    Task,
)
from peatwatch.labelling.workflow import STEP_CALLS, STEPS, Step, WorkflowState
from peatwatch.messages import LANGUAGES, catalogue
from peatwatch.runs.layout import REPORT
from peatwatch.runs.wording import Wording
from peatwatch.sampling.planning import MIN_POINTS

ENOUGH_LABELS = 20

point_routes = Blueprint("points", __name__, url_prefix="/api")
step_routes = Blueprint("steps", __name__)


class _UndoRequest(BaseModel):
    action: str


class _ImageryRequest(BaseModel):
    id: str
    basemap: Annotated[int, Field(ge=0)]
    year: Annotated[int, Field(ge=1900, le=2200)]
    pixels: Annotated[int, Field(ge=1, le=CHIP_PIXELS)]


class _StateRequest(BaseModel):
    """A request from a page that has ``seen`` a workflow state."""

    model_config = ConfigDict(strict=True)
    seen: str


class _StartRequest(_StateRequest):
    step: Step
    precision_percent: Annotated[float, Field(ge=1, le=100)] | None = None
    language: str | None = None


class ShownPoint(TypedDict):
    """A point as the page draws it.

    ``given`` has each year's class so far, and ``asked_year`` is the first that lacks one.
    ``earlier_code`` is the class of the baseline year or, if it ``is_follow_up``, its last label.
    The page sends ``seen`` back with its answer.
    """

    id: str
    seen: str
    site: str
    longitude: float
    latitude: float
    year: int
    asked_year: int
    between: tuple[int, ...]
    composites: list[YearComposites]
    summers: dict[int, str | None]
    given: dict[int, str]
    earlier_code: int | None
    is_follow_up: bool
    mapped: MappedClass | None


class Action(TypedDict):
    """One thing that was done to a point: its name for undo, and what it saved."""

    action: str
    point: str
    year: int | None
    entry: str
    since: int | None
    is_settled: bool


class PointResponse(TypedDict):
    """A point, the labelling progress, and the keys of the skipped points."""

    point: ShownPoint | None
    progress: ProgressRecord
    skipped: list[str]


@point_routes.get("/point")
def show_point() -> PointResponse:
    """Return the next point, or the one named by ``id``. It is None when none is left."""
    with current_session().lock:
        task = _current_task()
        rows = task.rows()
        wanted = request.args.get("id")
        point = _point_or_404(task, wanted, rows) if wanted else task.next_point(rows)
        skipped = (each for each in task.open_to_change(rows) if each.is_skipped)
        return {
            "point": _shown_point(task, point, rows) if point else None,
            "progress": task.progress(rows).to_dict(),
            "skipped": [_key_of(task, row) for row in skipped],
        }


@point_routes.get("/years")
def show_years() -> list[YearHistory]:
    """Return a point's observations in every year."""
    task, point = _point_named(request.args.get("id", ""))
    return history_of(task.run, point)


@point_routes.get("/imagery")
def show_imagery() -> dict[str, str | bool | None]:
    """Return a point's picture in one basemap, or say that it is busy with earlier points."""
    wanted, basemaps = (
        _ImageryRequest.model_validate(request.args.to_dict()),
        current_session().basemaps,
    )
    if wanted.basemap >= len(basemaps):
        abort(404, "No such imagery was given.")
    _, point = _point_named(wanted.id)
    basemap = basemaps[wanted.basemap]
    if not basemap.slots.acquire(blocking=False):
        return {"is_busy": True}
    try:
        rgba = basemap.picture(around(point.pixel, wanted.pixels), wanted.year)
    finally:
        basemap.slots.release()
    return {"picture": None if rgba is None else png_url(rgba)}


@point_routes.get("/interval")
def show_interval() -> dict[str, float | None]:
    """Return only the confidence interval's half-width: the estimate could steer the labels."""
    with current_session().lock:
        task = _current_task()
        if isinstance(task, DrawnSampleTask):
            return {"half_width_ha": task.half_width_ha(task.rows())}
    return {"half_width_ha": None}


@point_routes.get("/undoable")
def show_undoable() -> list[Action]:
    """Return the actions from before Peatwatch was started that may be undone, the latest last."""
    session = current_session()
    with session.lock:
        task = _current_task()
        rows, start = task.rows(), session.journal.started_utc
        edits = earlier_edits(rows, task.open_to_change(rows))
        old = (edit for edit in edits if all(row.answered_utc < start for row in edit.after))
        return [_action(task, edit) for edit in old]


@point_routes.post("/label")
def save_label() -> Action:
    """Save an answer or a skip, and return the action by which to undo it."""
    given = LabelRequest.model_validate(request.get_json())
    with current_session().lock:
        task, point = _point_named(given.point)
        rows = task.rows()
        if given.seen != _stamp(rows, point):
            raise StaleState
        answer = answer_of(given, point, find_row(rows, point), task.legend)
        return _action(task, record(task.file, point, answer, given.seen))


@point_routes.post("/undo")
def undo_action() -> Action:
    """Take back one action, unless its point has changed since."""
    return _replay(is_undone=True)


@point_routes.post("/redo")
def redo_action() -> Action:
    """Do an action again that was taken back, unless its point has changed since."""
    return _replay(is_undone=False)


def _replay(is_undone: bool) -> Action:
    named, session = _UndoRequest.model_validate(request.get_json()), current_session()
    with session.lock:
        task = _current_task()
        edit = session.journal.edit(task.file, named.action)
        action = _action(task, edit)
        task.point(action["point"], task.rows())  # so that it is known after its row has gone
        task.file.apply(edit.reversed() if is_undone else edit)
        return action


def _action(task: Task, edit: Edit) -> Action:
    row = edit.row
    return {
        "action": current_session().journal.add(task.file, edit),
        "point": _key_of(task, row),
        "year": row.year if row.is_settled else row.baseline_year,
        "entry": row.entries[-1],
        "since": row.since if row.since != row.baseline_year else None,
        "is_settled": row.is_settled,
    }


def _stamp(rows: Sequence[LabelRow], point: LabellingPoint) -> str:
    return stamp_of(rows_of(rows, point.id, point.is_repeat))


def _current_task() -> Task:
    return current_session().task(request.args.get("step"))


def _point_named(key: str) -> tuple[Task, LabellingPoint]:
    with current_session().lock:
        task = _current_task()
        return task, _point_or_404(task, key, task.rows())


def _point_or_404(task: Task, key: str, rows: Sequence[LabelRow]) -> LabellingPoint:
    return task.point(key, rows) or abort(404, "The run has no such point. Load the page again.")


def _key_of(task: Task, row: LabelRow) -> str:
    return task.key(row.point_id, row.year, row.is_repeat)


def _shown_point(task: Task, point: LabellingPoint, rows: Sequence[LabelRow]) -> ShownPoint:
    row = find_row(rows, point)
    given = dict([point.last] if point.last else [])
    given |= {year: row.class_in(year) if row else "" for year in point.years}
    earlier = earlier_class(point, row, task.legend)
    return {
        "id": task.key(point.id, point.year, point.is_repeat),
        "seen": _stamp(rows, point),
        "site": point.site,
        "longitude": point.longitude,
        "latitude": point.latitude,
        "year": point.year,
        "asked_year": next((year for year in point.years if not given[year]), point.years[0]),
        "between": point.between,
        "composites": [task.composites(point.pixel, year) for year in point.shown_years],
        "summers": summer_chips(task.run, point),
        "given": given,
        "earlier_code": earlier.code if earlier else None,
        "is_follow_up": point.last is not None,
        "mapped": task.mapped(point),
    }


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
    """Render the step that is asked for, if it is open, or else the one at which to go on."""
    session = current_session()
    with session.lock:
        if session.job and session.is_working:
            return render_template("working.html", step=session.job.step)
        state = session.state() if session.is_guided else None
        step = _step_to_show(session, state) if state else "answer"
        asks_points = step in ("label", "answer")
        return render_template(
            "points.html" if asks_points else f"{step}.html",
            step=step,
            steps=STEPS,
            state=state,
            run=session.run,
            task=session.task(step) if asks_points else None,
            basemaps=[basemap.caption for basemap in session.basemaps],
            ended=session.take_ended_job(),
            offers=sample_offers(session, state) if state and step == "sample" else None,
            model=load_model(state.model_path) if state and step == "map" else None,
            legend=state.legend if state and step in ("label", "train") else session.run.legend,
            starter_classes=SIMULATED,
            seen=session.state_key() if state else None,
            least_points=MIN_POINTS,
            enough_labels=ENOUGH_LABELS,
            batch_points=BATCH_POINTS,
            chip_pixels=CHIP_PIXELS,
        )


def _step_to_show(session: LabellingSession, state: WorkflowState) -> Step:
    if session.job and session.job.failure and state.is_open(session.job.step):
        return session.job.step
    if session.job and session.job.step == "train" and state.has_new_model:
        return "map"
    asked = (step for step in STEPS if step == request.args.get("step") and state.is_open(step))
    return next(asked, None) or session.first_step()


@step_routes.get("/report")
def show_report() -> Response:
    """Serve the run's report, unless it could sway reference labels that are still to come."""
    session = current_session()
    with session.lock:
        if not (session.is_guided and session.state().is_open("report")):
            raise InputError(
                "The report shows the map, so it stays closed while reference points await a "
                "label. Label them, or assess with the labels so far."
            )
        content = (session.run.folder / REPORT).read_bytes()
    return Response(content, headers={"Content-Security-Policy": REPORT_POLICY})


@step_routes.post("/api/start")
def start_step() -> dict[str, str]:
    """Start the work of a step."""
    started, session = _StartRequest.model_validate(request.get_json()), current_session()
    if started.step not in STEP_CALLS or not session.is_guided:
        abort(400, f"The step {started.step} cannot be started here.")
    with session.lock:
        session.check_is_current(started.seen)
        session.start(
            started.step, STEP_CALLS[started.step], started.precision_percent, started.language
        )
    return {"step": started.step}


@step_routes.get("/api/job")
def show_job() -> dict[str, int]:
    """Return the progress of the running step."""
    job = current_session().job
    if job is None:
        return {"is_running": False}
    return {"is_running": job.is_running, "done": job.done, "total": job.total}


@step_routes.post("/api/discard")
def discard_model() -> dict[str, str]:
    """Delete a new model, which no map rests on."""
    seen, session = _StateRequest.model_validate(request.get_json()).seen, current_session()
    with session.lock:
        session.check_is_current(seen)
        if session.is_guided and (state := session.state()).has_new_model:
            state.new_model_path.unlink()
    return {}


@step_routes.post("/api/finish")
def finish() -> dict[str, str]:
    """Stop the server."""
    current_session().finished.set()
    return {}
