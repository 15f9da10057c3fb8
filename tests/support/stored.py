"""Making a folder of hand-written maps and tables into a run, and altering runs."""

import json

import pandas as pd

from peatwatch.accounting.run_accounts import account_run
from peatwatch.classify.model import load_model
from peatwatch.domain.assumptions import parse_assumptions
from peatwatch.domain.legend import SIX_CLASSES
from peatwatch.files.storing import file_checksum, write_json
from peatwatch.imagery.run import Run
from peatwatch.pipeline.publishing import summary_of
from peatwatch.runs.layout import MODEL
from peatwatch.runs.migrate import FORMAT_VERSION
from peatwatch.runs.reader import site_name

_UNCERTAINTY = {"standard_error_ha": 0, "interval_95": [0, 0], "interval_widened": False}


def table_run(folder, *, baseline_year=None, model="local", adjusted=None, **settings):
    """A run of the ``areas.csv`` and ``transitions.csv`` in a folder, with no maps.

    ``adjusted`` is an assessment's ``year``, ``baseline_year`` and ``wet``.
    """
    areas = pd.read_csv(folder / "areas.csv", converters={"site": site_name})
    years = sorted(set(areas["year"].tolist()))
    totals = areas[areas["year"] == years[0]].groupby("site", sort=False)["area_ha"].sum()
    manifest = {
        "settings": {"baseline_year": baseline_year, "resolution": 10.0}
        | parse_assumptions(**settings).model_dump(mode="json"),
        "years": years,
        "sites": [
            {"name": name, "folder": name, "area_ha": float(area_ha), "attributes": {}}
            for name, area_ha in totals.items()
        ],
        "model": {"kind": model, "checksum": "", "seasons": ["summer"]},
        "simulated": False,
    }
    return finish_run(folder, manifest, [_whole_assessment(adjusted)] if adjusted else [])


def _whole_assessment(given):
    """Fills the keys that the schema needs, and that the accounts do not read."""
    blank = {"estimator": "given", "maps_checksum": "", "left_out": {}}
    blank |= dict.fromkeys(("strata", "answers", "notices", "classes", "sites"), ())
    blank |= dict.fromkeys(("points", "assessed_area_ha", "not_observed_ha"), 0)
    blank |= dict.fromkeys(("sample", "lasting", "answer_quality"))
    blank["reference"] = {"name": "reference.csv", "sha256": ""}
    blank["overall_accuracy"] = {"value": 1, "standard_error": 0, "interval_95": [1, 1]}
    blank["matrix"] = {"classes": [], "counts": [], "area_shares": []}
    whole = json.loads(json.dumps(blank | given))
    wet = dict.fromkeys(("hydrophilic", "water", "rewetted"), _UNCERTAINTY)
    wet |= SIX_CLASSES.area_keys(SIX_CLASSES.wet_hectares(given["wet"]))
    whole["wet"] = wet | SIX_CLASSES.area_keys([0, 0], "mapped_") | given["wet"]
    point = {"point_id": "", "site": "", "longitude": 0, "latitude": 0, "map_class": ""}
    whole["answers"] = [point | each for each in whole["answers"]]
    whole["strata"] = [{"points": 0} | each for each in whole["strata"]]
    whole["sites"] = [{"mapped_ha": 0} | each for each in whole["sites"]]
    return whole


def finish_run(folder, manifest, assessments=()):
    """Write a manifest and a summary that agree with the files. ``manifest`` has the essentials."""
    model = manifest.get("model") or load_model(folder / MODEL).describe()
    lists = ("inputs", "windows", "notices", "scenes", "adjustments", "composites", "replaces")
    created, version = "2024-01-01T00:00:00+00:00", {"format_version": FORMAT_VERSION}
    whole = {**version, "generator": "peatwatch", "created": created, "simulated": True}
    whole |= {"versions": {"peatwatch": "0.1.0"}, "outputs": {}, **{name: [] for name in lists}}
    whole |= {"edition": {"number": 1, "published": created, "version": "0.1.0"}, "wording": None}
    whole |= {"legend": SIX_CLASSES.to_record(), "screens": None, "map_checksums": {}}
    whole |= {"method": "single_years"}
    whole |= {"model": model, **manifest}
    whole["settings"] = {"language": "en", "factors": None, "years": manifest["years"]}
    whole["settings"] |= manifest["settings"]
    blank = {"latitude": 55.6, "baseline_year": whole["settings"]["baseline_year"]}
    whole["sites"] = [blank | site for site in manifest["sites"]]
    run = Run(folder, folder, whole, {"model": model, "quality": []})
    write_json(folder / "summary.json", summary_of(run, account_run(run, assessments), assessments))
    if assessments:
        write_json(folder / "assessment.json", {**version, "assessments": assessments})
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != "manifest.json")
    whole["outputs"] = {path.relative_to(folder).as_posix(): file_checksum(path) for path in files}
    write_json(folder / "manifest.json", whole)
    return folder


def cover_tracks(run):
    """Bring the manifest's checksums up to date, as a forger would."""
    manifest = json.loads((run / "manifest.json").read_bytes())
    manifest["outputs"] = {name: file_checksum(run / name) for name in manifest["outputs"]}
    write_json(run / "manifest.json", manifest)
