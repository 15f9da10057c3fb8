"""Two tabs label, skip, undo, redo and restart at random, and the file holds what was meant."""

import random

import pandas as pd
import pytest

from peatwatch.errors import InputError
from peatwatch.labelling import routes
from peatwatch.labelling.server import create_app
from tests.support.labelling import Labeller

NAMES = {1: "bare_peat", 2: "grass", 6: "water"}
IDS = ["001", "002", "003"]


def in_file(run):
    """Each point's class in 2018, 2021 and 2023, its since, and whether it is skipped."""
    found, path = {}, run / "labels/check.csv"
    rows = pd.read_csv(path, dtype=str).fillna("").to_dict("records") if path.exists() else []
    for row in rows:
        facts = {row["year"]: row["class"], row["baseline_year"]: row["baseline_class"]}
        facts |= {"since": row["since"], "skip": row["status"] == "skipped"}
        found.setdefault(row["point_id"], {}).update({k: v for k, v in facts.items() if v})
    return found


def reply(point, state, choose):
    """Return a request, and the state that it is meant to leave."""
    code, baseline = choose(list(NAMES)), {k: v for k, v in state.items() if k == "2018"}
    if choose(range(5)) == 0:
        return {"codes": {}}, baseline | {"skip": True}
    if point["asked_year"] == 2018:
        return {"codes": {2018: code}}, {"2018": NAMES[code]}
    meant = baseline | {"2023": NAMES[code]}
    if choose(range(3)) == 0:
        return {"codes": {2021: 6, 2023: code}}, meant | {"2021": "water"}
    since = choose([2021, 2023]) if (code == 6) != (point["earlier_code"] == 6) else None
    return {"codes": {2023: code}, "since": since}, meant | {"since": str(since or 2018)}


@pytest.mark.parametrize("seed", range(2))
def test_the_file_always_equals_what_was_meant(run, write_sample, monkeypatch, seed):
    monkeypatch.setattr(routes, "summer_chips", lambda *_: {})
    monkeypatch.setattr("peatwatch.labelling.tasks.year_composites", lambda *_: {})
    choose, sample = random.Random(seed).choice, write_sample(2018)
    states = dict.fromkeys(IDS, (0, {}))  # each point's version, and what it holds
    outcomes = set()
    for turn in range(1, 301):
        if turn % 60 == 1:
            server = Labeller(create_app(run, sample=sample))
            tabs = [{"shown": None, "undo": [], "redo": []} for _ in range(2)]
        tab, way = choose(tabs), choose(["label", "label", "undo", "undo", "redo"])
        if way == "label" and tab["shown"]:
            point, before = tab["shown"]
            body, meant = reply(point, before[1], choose)
            after, back = (turn, meant), "undo"
            response = server.label(point, None, **body)
            name, tab["redo"] = point["id"], []
        elif way != "label" and tab[way]:
            action, after, before = tab[way].pop()
            response, name = server.post(way, action=action["action"]), action["point"]
            back = "redo" if way == "undo" else "undo"
        else:
            response = None
        if response:
            is_current = states[name] == before
            assert response.status_code == (200 if is_current else 409)
            outcomes.add((way, is_current))
            if is_current:
                states[name] = after
                tab[back].append((response.json, before, after))
        assert in_file(run) == {name: state for name, (_, state) in states.items() if state}
        name = choose(IDS)
        tab["shown"] = server.point(id=name), states[name]
    assert len(outcomes) == 6, "every action was both done and refused"


def test_an_edition_is_not_opened(run):
    (edition := run / "editions" / "3").mkdir(parents=True)
    (edition / "manifest.json").write_bytes((run / "manifest.json").read_bytes())
    with pytest.raises(InputError, match="is an edition, which is never changed"):
        create_app(edition)
