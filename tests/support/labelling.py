"""Answers the labelling page's questions through its own calls, or serves it to a browser."""

import queue
import threading
import urllib.request
from contextlib import contextmanager

from peatwatch.demo.landscape import true_classes_at
from peatwatch.labelling.guard import TOKEN_HEADER
from peatwatch.labelling.server import serve_labels


class Labeller:
    """``Labeller(create_app(run)).label_from_truth(60)`` labels 60 points of the demo."""

    def __init__(self, app):
        self.client = app.test_client()
        self.client.environ_base["HTTP_X_PEATWATCH_TOKEN"] = app.config["TOKEN"]

    def state(self, **query):
        return self.client.get("/api/point", query_string=query).json

    def point(self, **query):
        return self.state(**query)["point"]

    def answer(self, point, code):
        """A code of None skips the point."""
        body = {"point": point["id"], "year": point["asked_year"], "code": code}
        return self.client.post("/api/answer", json=body)

    def undo(self, step):
        return self.client.post("/api/undo", json=step)

    def label_from_truth(self, most=10_000):
        """Give the demo's simulated truth until no point is left. Returns the points shown."""
        shown = []
        while len(shown) < most and (point := self.point()):
            code = true_classes_at(point["longitude"], point["latitude"], point["asked_year"])
            assert self.answer(point, int(code)).status_code == 200
            shown.append(point)
        return shown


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
