"""Recompute a run's tonnes, intervals, validation level and warnings."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import cast

from peatwatch.accounting.run_accounts import account_run
from peatwatch.classify.model import Model, load_model
from peatwatch.imagery.run import Run
from peatwatch.messages import Notice
from peatwatch.pipeline.publishing import summary_of
from peatwatch.pipeline.quality import Quality, quality_notices
from peatwatch.pipeline.request import recorded_settings
from peatwatch.pipeline.scene_log import any_simulated, scene_notices
from peatwatch.runs.layout import EMISSIONS, MANIFEST, SUMMARY
from peatwatch.runs.reader import read_record
from peatwatch.runs.records.summary import ModelDescription, Summary
from peatwatch.verify.compare import Comparison, Gap, Remark, difference, is_own

_EMISSION_KEYS = ("site", "year", "class", "pathway")
_WORDING = ("warnings", "notices")


def check_tonnes(run: Run) -> Iterator[Notice]:
    """Compare ``emissions.csv`` and ``summary.json`` with what the hectares give."""
    read_record(run.folder, SUMMARY, Summary)
    accounts, model = account_run(run, run.assessments), load_model(run.model_path)
    manifest, summary = run.manifest.copy(), run.summary.copy()
    manifest["model"] = summary["model"] = cast(ModelDescription, model.describe())
    manifest["simulated"] = any_simulated(run.manifest["scenes"])
    known = replace(run, manifest=manifest, summary=summary)
    found = json.loads(json.dumps(summary_of(known, accounts, run.assessments)))
    all_keys = is_own(manifest)
    emissions = Comparison(EMISSIONS, "tonnes", all_keys)
    yield from emissions.tables(run.emissions, accounts.emissions, _EMISSION_KEYS)
    if all_keys:
        yield from Comparison(SUMMARY).values(run.summary, found)
    else:
        yield from _check_other_release(run, found)
    yield from check_warnings(run, _warnings_of_maps(run, model))


def _check_other_release(run: Run, found: Summary) -> Iterator[Notice]:
    """Compare the figures alone. Sections that the other release did not compute are empty."""
    stated = {key: value for key, value in run.summary.items() if value is not None}
    stated["headline"] = run.summary["headline"]
    figures = {key: value for key, value in found.items() if key not in _WORDING}
    yield from Comparison(SUMMARY, all_keys=False).values(stated, figures)
    yield from check_warnings(run, map(Notice.from_dict, found["notices"]), SUMMARY)
    yield Gap("verify.other_release")


def check_warnings(run: Run, due: Iterable[Notice], file: str = MANIFEST) -> Iterator[Notice]:
    """Find the warnings that a record lacks. Another release may not have known them."""
    stored = run.manifest["notices"] if file == MANIFEST else run.summary["notices"]
    recorded = {(each["key"], each["params"].get("year")) for each in stored}
    elsewhere = run.manifest["notices"] if file != MANIFEST else []
    for warning in due:
        if (warning.key, warning.params.get("year")) in recorded:
            continue
        if is_own(run.manifest) or any(e["key"] == warning.key for e in elsewhere):
            yield difference("warning_hidden", file=file, warning=warning.text())
        else:
            yield Remark("verify.new_warning", {"warning": warning.text()})


def _warnings_of_maps(run: Run, model: Model) -> Iterator[Notice]:
    if any_simulated(run.manifest["scenes"]):
        yield Notice("monitor.simulated")
    yield from model.notices
    yield from scene_notices(run.manifest["scenes"])
    qualities = [Quality(**stored) for stored in run.summary["quality"]]
    yield from quality_notices(qualities, run.listed_sites, recorded_settings(run))
