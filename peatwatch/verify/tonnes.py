"""Recompute the tonnes and the warnings of a run."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import cast

import pandas as pd

from peatwatch.classify.model import load_model
from peatwatch.messages import Notice
from peatwatch.pipeline.publishing import accounts_of, summary_of
from peatwatch.pipeline.quality import Quality, quality_notices
from peatwatch.pipeline.request import recorded_settings
from peatwatch.pipeline.scene_log import any_simulated, scene_notices
from peatwatch.runs import layout
from peatwatch.runs.layout import EMISSIONS, SUMMARY, read_record
from peatwatch.runs.reader import Run
from peatwatch.runs.records.summary import ModelDescription, Summary
from peatwatch.verify.compare import Comparison, Gap
from peatwatch.verify.releases import exactly_or_else, is_own, lacking, warnings_shown

_EMISSION_KEYS = ("site", "year", "class", "pathway")
_NO_FIGURES = ("format_version", "warnings", "notices")


def check_recorded_warnings(run: Run) -> Iterator[Notice]:
    return check_recorded(run, _due(run))


def check_recorded(run: Run, due: Iterable[Notice]) -> Iterator[Notice]:
    """The summary and the reports take warnings from the manifest, so it must not lack any."""
    recorded = {_subject(Notice(**stored)) for stored in run.manifest["notices"]}
    for warning in due:
        if _subject(warning) not in recorded:
            yield lacking(warning, layout.MANIFEST, is_own(run.manifest))


def _subject(warning: Notice) -> tuple[str, object]:
    return warning.key, warning.params.get("year")


def _due(run: Run) -> Iterator[Notice]:
    if any_simulated(run.manifest["scenes"]):
        yield Notice("monitor.simulated")
    yield from load_model(run.model_path).notices
    yield from scene_notices(run.manifest["scenes"])
    qualities = [Quality(**stored) for stored in run.summary["quality"]]
    yield from quality_notices(qualities, recorded_settings(run))


def check_tonnes(run: Run) -> Iterator[Notice]:
    read_record(run.folder, SUMMARY, Summary)
    accounts, model = accounts_of(run, run.assessments), load_model(run.model_path)
    manifest, summary = run.manifest.copy(), run.summary.copy()
    summary["model"] = cast(ModelDescription, model.describe())
    manifest["model"] = summary["model"]
    manifest["simulated"] = any_simulated(run.manifest["scenes"])
    known = replace(run, manifest=manifest, summary=summary)
    found = json.loads(json.dumps(summary_of(known, accounts, run.assessments)))
    loose = None if is_own(manifest) else partial(_what_both_have, run, accounts.emissions, found)
    yield from exactly_or_else(_everything(run, accounts.emissions, found), loose)
    yield from check_recorded_warnings(run)


def _everything(run: Run, emissions: pd.DataFrame, found: Summary) -> Iterator[Notice]:
    yield from Comparison(EMISSIONS, "tonnes").tables(run.emissions, emissions, _EMISSION_KEYS)
    yield from Comparison(SUMMARY).values(run.summary, found)


def _what_both_have(run: Run, emissions: pd.DataFrame, found: Summary) -> Iterator[Notice]:
    """Another release may have other keys and wording. The schema holds those that all have."""
    compare = Comparison(EMISSIONS, "tonnes", all_keys=False)
    yield from compare.tables(run.emissions, emissions, _EMISSION_KEYS)
    figures = {key: value for key, value in found.items() if key not in _NO_FIGURES}
    compare = Comparison(SUMMARY, all_keys=False)
    yield from compare.values(run.summary, figures)
    for warning in (Notice(**stored) for stored in found["notices"]):
        namesakes = (each for each in run.summary["notices"] if each["key"] == warning.key)
        if all(any(compare.values(each["params"], warning.params)) for each in namesakes):
            yield lacking(warning, SUMMARY, warning.to_dict() in run.manifest["notices"])
    stored = (str(Notice(**each)) for each in run.summary["notices"])
    yield from warnings_shown(stored, run.summary["warnings"], SUMMARY)
    yield Gap("verify.other_release")
