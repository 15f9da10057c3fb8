"""Making a folder of hand-written maps and tables into a run, and altering runs."""

import json

import pandas as pd

from peatwatch.classify.model import load_model
from peatwatch.domain.assumptions import parse_assumptions
from peatwatch.files.storing import file_checksum, write_json
from peatwatch.pipeline.publishing import accounts_of, summary_of
from peatwatch.runs.consistency import site_name
from peatwatch.runs.reader import MODEL, Run


def table_run(folder, *, baseline_year=None, model="local", adjusted=None, **settings):
    """A run of the ``areas.csv`` and ``transitions.csv`` in a folder, with no maps.

    ``adjusted`` is an assessment's ``year``, ``baseline_year`` and ``wet``.
    """
    areas = pd.read_csv(folder / "areas.csv", converters={"site": site_name})
    years = sorted(set(areas["year"].tolist()))
    totals = areas[areas["year"] == years[0]].groupby("site", sort=False)["area_ha"].sum()
    manifest = {
        "format_version": 2,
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
    given = {"estimator": "given", "strata": [], "answers": [], "notices": []}
    return finish_run(folder, manifest, [given | adjusted] if adjusted else [])


def finish_run(folder, manifest, assessments=()):
    """Write a manifest and a summary that agree with the files. ``manifest`` has the essentials."""
    model = manifest.get("model") or load_model(folder / MODEL).describe()
    lists = ("inputs", "windows", "notices", "scenes", "adjustments", "composites")
    whole = {"generator": "peatwatch", "created": "2024-01-01T00:00:00+00:00", "simulated": True}
    whole |= {"versions": {"peatwatch": "0.1.0"}, "outputs": {}, **{name: [] for name in lists}}
    whole |= {"model": model, **manifest}
    whole["settings"] = {"language": "en", "factors": None} | manifest["settings"]
    whole["sites"] = [{"latitude": 55.6} | site for site in manifest["sites"]]
    run = Run(folder, folder, whole, {"model": model, "quality": []})
    write_json(folder / "summary.json", summary_of(run, accounts_of(run, assessments), assessments))
    if assessments:
        write_json(folder / "assessment.json", {"format_version": 2, "assessments": assessments})
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != "manifest.json")
    whole["outputs"] = {path.relative_to(folder).as_posix(): file_checksum(path) for path in files}
    write_json(folder / "manifest.json", whole)
    return folder


def cover_tracks(run):
    """Bring the manifest's checksums up to date, as a forger would."""
    manifest = json.loads((run / "manifest.json").read_bytes())
    manifest["outputs"] = {name: file_checksum(run / name) for name in manifest["outputs"]}
    write_json(run / "manifest.json", manifest)
