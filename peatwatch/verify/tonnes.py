"""Recompute a run's tonnes, intervals, validation level and warnings."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, cast

import pandas as pd

from peatwatch.accounting.run_accounts import RunAccounts, account_run
from peatwatch.classify.model import Model, load_model
from peatwatch.imagery.run import Run
from peatwatch.messages import Notice
from peatwatch.pipeline.auto_baselines import passed_over_notices
from peatwatch.pipeline.continuing import recorded_settings
from peatwatch.pipeline.own_maps import model_description, model_notices
from peatwatch.pipeline.publishing import summary_of
from peatwatch.pipeline.quality import Quality, quality_notices
from peatwatch.pipeline.scene_log import any_simulated, scene_notices
from peatwatch.runs.layout import ADJUSTED_SITES, EMISSIONS, MANIFEST, SUMMARY
from peatwatch.runs.reader import read_record
from peatwatch.runs.records.summary import ACCOUNTING_RULES, ModelDescription, Summary
from peatwatch.verify.compare import Comparison, Gap, Remark, difference, is_own
from peatwatch.verify.status import check_status_tables

_EMISSION_KEYS = ("site", "year", "class", "pathway")
_WORDING = ("warnings", "notices", "accounting_rules", "publishable")
_OF_TONNES = (
    "total_t_co2e_per_yr", "interval_95", "headline", "years", "sites", "pathways", "sensitivity",
    "drivers", "cumulative", "factors", "warming",
)  # fmt: skip


def check_tonnes(run: Run) -> Iterator[Notice]:
    """Compare ``emissions.csv`` and ``summary.json`` with what the hectares give."""
    read_record(run.folder, SUMMARY, Summary)
    is_older = run.summary["accounting_rules"] < ACCOUNTING_RULES
    accounts, model = (
        account_run(run, run.assessments, sums_passing=is_older),
        load_model(run.model_path),
    )
    is_used = any(year not in run.own_maps for year in run.years)
    manifest, summary = run.manifest.copy(), run.summary.copy()
    manifest["model"] = summary["model"] = cast(ModelDescription, model_description(model, is_used))
    manifest["simulated"] = any_simulated(run.manifest["scenes"])
    known = replace(run, manifest=manifest, summary=summary)
    found = json.loads(json.dumps(summary_of(known, accounts, run.assessments)))
    all_keys = is_own(manifest)
    emissions = Comparison(EMISSIONS, "tonnes", all_keys)
    superseded = _superseded(run, found) if is_older else []
    if "years" not in superseded:
        yield from emissions.tables(run.emissions, accounts.emissions, _EMISSION_KEYS)
    yield from _check_adjusted_sites(run, accounts, is_older)
    if all_keys:
        yield from Comparison(SUMMARY).values(run.summary, found)
    else:
        yield from _check_other_release(
            run, {k: v for k, v in found.items() if k not in superseded}
        )
        if superseded:
            yield Gap("figure.earlier_rules", {"keys": ", ".join(superseded)})
    yield from check_status_tables(run)
    yield from check_warnings(run, _warnings_of_maps(run, model))


def _check_adjusted_sites(run: Run, accounts: RunAccounts, is_older: bool) -> Iterator[Notice]:
    """An older run's table has no tonnes, and gives hectares before a site's works too."""
    found, keys = pd.DataFrame(accounts.adjusted_sites), ("site", "year", "baseline_year")
    if is_older and len(found):
        areas = [
            (site["mapped_ha"], site["adjusted_ha"], *(site["interval_95"] or (None, None)))
            for each in run.assessments
            for site in each["sites"]
        ]
        found[["mapped_ha", "adjusted_ha", "low_95_ha", "high_95_ha"]] = areas
    if (run.folder / ADJUSTED_SITES).is_file():
        compare = Comparison(ADJUSTED_SITES, all_keys=not is_older, tolerance=1e-5)
        yield from compare.tables(run.table(ADJUSTED_SITES, keys), found, keys)
    elif len(found):
        yield difference("missing", file=ADJUSTED_SITES)


def _superseded(run: Run, found: Summary) -> list[str]:
    """Return the sections of an older summary that today's rules make differently for this run.

    The earlier rules aged water, credited land before its works, and gave the lasting gains
    without the losses and without a sample's correction.
    """
    rows = zip(run.hectares.sites, run.hectares.years, strict=True)
    is_dated = any(s.is_before_works(y) or s.assumptions.case(y).is_old for s, y in rows)
    keys = [*_OF_TONNES, "lasting"] if is_dated else ["lasting"]
    stated, compare = cast(dict[str, Any], run.summary), Comparison(SUMMARY, all_keys=False).values
    return [
        key
        for key in keys
        if stated[key] is not None and any(compare(stated[key], cast(Any, found)[key]))
    ]


def _check_other_release(run: Run, found: dict[str, Any]) -> Iterator[Notice]:
    """Compare the figures alone. Sections that the other release did not compute are empty."""
    stated = {key: value for key, value in run.summary.items() if value is not None}
    stated["headline"] = run.summary["headline"]
    figures = {key: value for key, value in found.items() if key not in _WORDING}
    yield from Comparison(SUMMARY, all_keys=False).values(stated, figures)
    yield from Comparison(SUMMARY).values(
        run.summary["publishable"]["ok"], found["publishable"]["ok"], "publishable.ok"
    )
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
    yield from model_notices(model, run.years, run.own_maps)
    yield from passed_over_notices(run.site_list, run.passed_over)
    yield from scene_notices(run.manifest["scenes"])
    qualities = [Quality(**stored) for stored in run.summary["quality"]]
    yield from quality_notices(
        qualities, {site.name: site for site in run.site_list}, recorded_settings(run)
    )
