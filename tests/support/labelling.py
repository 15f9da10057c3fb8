"""Label points through the labelling page's own calls, or serve it to a browser."""

import queue
import threading
import time
import urllib.request
from contextlib import contextmanager

import numpy as np

from peatwatch.demo.landscape import true_classes_at
from peatwatch.labelling.edits import Answer, record
from peatwatch.labelling.guard import TOKEN_HEADER
from peatwatch.labelling.labels import find_row, rows_of, stamp_of
from peatwatch.labelling.server import serve_labels


def save(file, point, year, cover, **more):
    """Save a class, or with None a skip, as a page does that has just shown the point."""
    seen = stamp_of(rows_of(file.read(), point.id, point.is_repeat))
    return record(file, point, Answer({year: cover.name} if cover else {}, **more), seen)


class Labeller:
    """``Labeller(create_app(run)).label_from_truth(60)`` labels 60 points of the demo."""

    def __init__(self, app, step="label", truth=true_classes_at):
        self.session, self.query, self.truth = (
            app.config["LABELLING_SESSION"],
            {"step": step},
            truth,
        )
        self.client = app.test_client()
        self.client.environ_base["HTTP_X_PEATWATCH_TOKEN"] = app.config["TOKEN"]

    def get(self, name, **query):
        return self.client.get(f"/api/{name}", query_string=self.query | query)

    def post(self, name, **body):
        return self.client.post(f"/api/{name}", json=body, query_string=self.query)

    def state(self, **query):
        return self.get("point", **query).json

    def point(self, **query):
        return self.state(**query)["point"]

    def label(self, point, code, **more):
        """A code of None skips the point."""
        codes = {} if code is None else {point["asked_year"]: code}
        return self.post("label", point=point["id"], seen=point["seen"], **{"codes": codes} | more)

    def undo(self, entry):
        return self.post("undo", action=entry["action"])

    def page(self, step=""):
        return self.client.get("/", query_string={"step": step}).text

    def seen(self):
        """What a page that is loaded now sends with a step."""
        return self.session.state_key()

    def do(self, step, **options):
        """Start a step, wait for it, and return the page that follows."""
        assert self.post("start", step=step, seen=self.seen(), **options).status_code == 200
        while self.get("job").json["is_running"]:
            time.sleep(0.02)
        return self.page()

    def label_from_truth(self, most=10_000):
        """Give the simulated truth until no point is left. Returns the points shown."""
        shown = []
        while len(shown) < most and (point := self.point()):
            place, year = (point["longitude"], point["latitude"]), point["asked_year"]
            since = self.since(place, point) if year == point["year"] else None
            assert self.label(point, int(self.truth(*place, year)), since=since).status_code == 200
            shown.append(point)
        return shown

    def since(self, place, point):
        """The first year of a point's true state, if the page asks for it."""
        years, is_wet = [*point["between"], point["year"]], self.session.run.legend.is_wet
        wet = [is_wet(np.asarray(self.truth(*place, year))) for year in years]
        if not point["between"] or is_wet(np.asarray(point["earlier_code"])) == wet[-1]:
            return None
        return next(year for at, year in enumerate(years) if all(w == wet[-1] for w in wet[at:]))

    def label_quickly(self, most=10_000):
        """The same, but quickly, with no picture made. Returns each point and the year asked."""
        task, asked = self.session.task(self.query["step"]), []
        while len(asked) < most and (point := task.next_point(rows := task.rows())):
            row = find_row(rows, point)
            year = next(year for year in point.years if not (row and row.class_in(year)))
            cover = task.run.legend.of_code(self.truth(point.longitude, point.latitude, year))
            save(task.file, point, year, cover)
            asked.append((point, year))
        return asked


@contextmanager
def served(run, **options):
    """The address of a real server. It is stopped as the Finish button stops it."""
    addresses = queue.Queue()
    options |= {"open_browser": False, "ready": addresses.put}
    thread = threading.Thread(target=serve_labels, args=(run,), kwargs=options, daemon=True)
    thread.start()
    address = addresses.get(timeout=60)
    try:
        yield address
    finally:
        thread.join(0.3)
        if thread.is_alive():
            press_finish(address)
        thread.join(10)


def press_finish(address):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    token = opener.open(address).read().decode().split('"token": "')[1].split('"')[0]
    opener.open(urllib.request.Request(f"{address}api/finish", b"", {TOKEN_HEADER: token})).read()
