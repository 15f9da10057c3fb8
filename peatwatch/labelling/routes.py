"""The page's routes: those that show and label a point, then those of the workflow's steps."""

from collections.abc import Sequence
from typing import Annotated

from flask import Blueprint, Response, abort, current_app, render_template, request
from pydantic import BaseModel, ConfigDict, Field
from typing_extensions import TypedDict

from peatwatch.classify.model import load_model
from peatwatch.classify.simulation import SIMULATED
from peatwatch.errors import InputError
from peatwatch.labelling.guard import REPORT_POLICY
from peatwatch.labelling.labels import LabelRow, find_row
from peatwatch.labelling.pictures import (
    CHIP_PIXELS,
    YearComposites,
    YearHistory,
    around,
    history_of,
    png_url,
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
from peatwatch.report.wording import Wording
from peatwatch.runs.layout import REPORT
from peatwatch.sampling.planning import PRECISION_PERCENT
from peatwatch.sampling.sample import Plan

ENOUGH_LABELS = 20
_PRECISIONS_PERCENT = (20, 10, 5)

point_routes = Blueprint("points", __name__, url_prefix="/api")
step_routes = Blueprint("steps", __name__)


class _LabelRequest(BaseModel):
    """One year's label of a point. A ``code`` of None skips the point."""

    model_config = ConfigDict(strict=True)
    point: str
    year: int
    code: int | None
    is_unsure: bool = False


class _UndoRequest(BaseModel):
    point: str
    entry: str


class _ImageryRequest(BaseModel):
    id: str
    basemap: Annotated[int, Field(ge=0)]
    year: Annotated[int, Field(ge=1900, le=2200)]
    pixels: Annotated[int, Field(ge=1, le=CHIP_PIXELS)]


class _StartRequest(BaseModel):
    model_config = ConfigDict(strict=True)
    step: Step
    precision_percent: Annotated[float, Field(ge=1, le=100)] | None = None


class ShownPoint(TypedDict):
    """A point as the page draws it.

    ``given`` has each year's class so far, and ``asked_year`` is the first that lacks one.
    """

    id: str
    site: str
    longitude: float
    latitude: float
    asked_year: int
    composites: list[YearComposites]
    given: dict[int, str]
    mapped: MappedClass | None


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
            "point": _shown_point(task, point, find_row(rows, point)) if point else None,
            "progress": task.progress(rows).to_dict(),
            "skipped": [_key_of(task, row) for row in skipped],
        }


@point_routes.get("/years")
def show_years() -> list[YearHistory]:
    """Return a point's observations in every year."""
    task, point = _point_named(request.args.get("id", ""))
    return history_of(task.run, point)


@point_routes.get("/imagery")
def show_imagery() -> dict[str, str | None]:
    """Return a point's picture in one basemap."""
    wanted, basemaps = (
        _ImageryRequest.model_validate(request.args.to_dict()),
        current_session().basemaps,
    )
    if wanted.basemap >= len(basemaps):
        abort(404, "No such imagery was given.")
    _, point = _point_named(wanted.id)
    rgba = basemaps[wanted.basemap].picture(around(point.pixel, wanted.pixels), wanted.year)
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
def show_undoable() -> list[dict[str, str]]:
    """Return the entries that a page opened now may undo, the latest last."""
    with current_session().lock:
        task = _current_task()
        made = [each for each in task.open_to_change(task.rows()) if each.answered_utc]
    made.sort(key=lambda each: each.answered_utc)
    return [
        {"point": _key_of(task, each), "entry": entry} for each in made for entry in each.entries
    ]


@point_routes.post("/label")
def save_label() -> dict[str, str]:
    """Save a label or a skip, and return the entry that would undo it."""
    given = _LabelRequest.model_validate(request.get_json())
    with current_session().lock:
        task, point = _point_named(given.point)
        if given.year not in point.years:
            abort(400, f"The point is not asked for in {given.year}.")
        if given.code not in (None, *task.run.legend.codes):
            abort(400, f"The run has no class with the code {given.code}.")
        cover = None if given.code is None else task.run.legend.of_code(given.code)
        task.file.record(point, given.year, cover, given.is_unsure)
    return {"point": given.point, "entry": cover.name if cover else "skip"}


@point_routes.post("/undo")
def undo_label() -> dict[str, str]:
    """Take back a point's latest entry."""
    undone = _UndoRequest.model_validate(request.get_json())
    with current_session().lock:
        task, point = _point_named(undone.point)
        task.file.undo(point, undone.entry)
    return {"point": undone.point}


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


def _shown_point(task: Task, point: LabellingPoint, row: LabelRow | None) -> ShownPoint:
    given = {year: row.class_in(year) if row else "" for year in point.years}
    return {
        "id": task.key(point.id, point.year, point.is_repeat),
        "site": point.site,
        "longitude": point.longitude,
        "latitude": point.latitude,
        "asked_year": next((year for year in given if not given[year]), point.year),
        "composites": [task.composites(point.pixel, year) for year in point.years],
        "given": given,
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
            offers=_sample_offers(session, state) if state and step == "sample" else None,
            model=load_model(state.model_path) if state and step == "map" else None,
            legend=session.run.legend,
            starter_classes=SIMULATED,
            usual_percent=PRECISION_PERCENT,
            enough_labels=ENOUGH_LABELS,
            batch_points=BATCH_POINTS,
            chip_pixels=CHIP_PIXELS,
        )


def _step_to_show(session: LabellingSession, state: WorkflowState) -> Step:
    if session.job and session.job.failure and state.is_open(session.job.step):
        return session.job.step
    asked = (step for step in STEPS if step == request.args.get("step") and state.is_open(step))
    return next(asked, None) or session.first_step()


def _sample_offers(
    session: LabellingSession, state: WorkflowState
) -> list[tuple[int | None, Plan]]:
    """Return each precision that takes more points than the last. None is new land alone."""
    offers: list[tuple[int | None, Plan]] = [(None, state.new_land)] if state.new_land else []
    for percent in _PRECISIONS_PERCENT:
        plan = session.plan(percent)
        if plan.points > (offers[-1][1].points if offers else 0):
            offers.append((percent, plan))
    return offers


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
        session.start(started.step, STEP_CALLS[started.step], started.precision_percent)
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
    session = current_session()
    with session.lock:
        if session.is_guided and (state := session.state()).has_new_model:
            state.new_model_path.unlink()
    return {}


@step_routes.post("/api/finish")
def finish() -> dict[str, str]:
    """Stop the server."""
    current_session().finished.set()
    return {}
