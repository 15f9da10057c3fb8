"""What a run folder's earlier result adds to a request, and the request that it records."""

from dataclasses import replace
from pathlib import Path

from peatwatch.change.controls import read_controls
from peatwatch.change.hotspots import read_hotspots
from peatwatch.classify.model import load_model
from peatwatch.domain.assumptions import (
    OPTIONS,
    stated_assumptions,
)
from peatwatch.domain.legend_file import read_legend
from peatwatch.domain.settings import (
    Settings,
    parse_settings,
)
from peatwatch.domain.site import baseline_years
from peatwatch.errors import InputError
from peatwatch.files.storing import has_checksum
from peatwatch.imagery.cache import Cache
from peatwatch.imagery.run import Run
from peatwatch.messages import Notice, some_of
from peatwatch.pipeline.kept_settings import (
    NOT_REPEATED,
)
from peatwatch.pipeline.request import Request
from peatwatch.runs.layout import CLASSES, CONTROLS, HOTSPOTS, MANIFEST, MODEL
from peatwatch.runs.privacy import LocalPaths
from peatwatch.runs.reader import read_manifest
from peatwatch.runs.records.manifest import SceneRecord

_COOL_TEMPERATE_LATITUDES = (42, 60)
_CLIMATE_IN_DOUBT = "monitor.climate_default"  # a warning that older runs hold


def earlier_run(folder: Path) -> Run | None:
    """Return the run that a folder already holds, if any, without its summary."""
    if not (folder / MANIFEST).is_file():
        return None
    return Run.open_without_summary(folder)


def open_cache(folder: Path, earlier: Run | None, settings: Settings) -> Cache:
    """Return the folder's cache of composites, backed by the run that ``reuse`` names."""
    others = [settings.reuse] if settings.reuse else []
    manifests = [*map(read_manifest, others), *([earlier.manifest] if earlier else [])]
    records = (record for manifest in manifests for record in manifest["composites"])
    return Cache(folder, others, {r["file"]: r["sha256"] for r in records if r["sha256"]})


def scenes_relied_on(earlier: Run | None, request: Request) -> dict[int, list[SceneRecord]]:
    """Return the scenes that gave pixels to each year that the folder is to keep."""
    relied_on: dict[int, list[SceneRecord]] = {}
    for record in earlier.manifest["scenes"] if earlier else ():
        year = record["year"]
        if year and record["clear_pixels"] and year not in request.settings.drop_years:
            relied_on.setdefault(year, []).append(record)
    return {y: own for y, own in relied_on.items() if any(s["season"] == "summer" for s in own)}


def continued(request: Request, earlier: Run | None) -> Request:
    """Return the request with the years and the model of the folder's earlier run."""
    if earlier is None:
        return request
    settings = request.settings
    kept = {*earlier.settings["years"]}
    if len(earlier.baseline_years) == 1:  # all sites were mapped in it
        kept |= {*earlier.years} - {*baseline_years(request.sites)}
    kept &= {*scenes_relied_on(earlier, request), *settings.maps}
    request = request.with_settings(years=tuple(sorted({*settings.years, *kept})))
    return request if request.names_model else _with_model_of(earlier, request)


def _with_model_of(earlier: Run, request: Request) -> Request:
    recorded, path = earlier.manifest["model"], earlier.folder / MODEL
    if recorded["checksum"] == request.model.checksum:
        return request
    if not (path.is_file() and has_checksum(path, recorded["checksum"])):
        raise InputError(
            f"{path}, the model of this run, is missing or was changed. Give it again with "
            "--model, or give --model starter."
        )
    model = load_model(path)
    is_older = model.kind == "starter" and request.model_years
    notices = [Notice("monitor.older_starter")] if is_older else []
    return replace(
        request,
        settings=request.settings.model_copy(update={"model": path}),
        model=model,
        notices=(*request.notices, *notices),
    )


def recorded_settings(run: Run) -> Settings:
    """Return a run's settings. One that this release does not know is passed over."""
    recorded = LocalPaths(run.home).found_settings(run.manifest)
    return parse_settings(**{name: recorded.get(name) for name in Settings.model_fields})


def recorded_request(
    run: Run, model: Path | None = None, classes: Path | None = None, **changes: object
) -> Request:
    """Return the request behind a finished run, from the copies of its inputs.

    It has the run's own model and legend, unless others are given.
    """
    recorded = recorded_settings(run).model_dump(exclude=NOT_REPEATED)
    classes = classes or (run.path(CLASSES) if recorded["classes"] else None)
    changes |= {"model": model or run.model_path, "classes": classes}
    settings = parse_settings(**recorded | changes)
    copies = {
        name: run.path(name) for name in (CONTROLS, HOTSPOTS) if name in run.manifest["outputs"]
    }
    own = settings.model_copy(update={"controls": copies.get(CONTROLS), "crs": None})
    request = Request(
        settings,
        run.assumptions,
        run.site_list,
        load_model(settings.model),
    )
    return replace(
        request,
        notices=tuple(
            Notice.from_dict(each) for each in run.manifest["notices"] if _is_of_input(each["key"])
        ),
        controls=read_controls(own, run.site_list)[0],
        hotspots=read_hotspots(copies[HOTSPOTS])[0] if HOTSPOTS in copies else None,
        passed_over=run.passed_over,
        chooses_baselines=False,
        classes=read_legend(classes) if classes else None,
        kept_maps=dict.fromkeys(run.own_maps, run),
    )


def _is_of_input(key: str) -> bool:
    return key.startswith(("sites.", "tables.")) or key == _CLIMATE_IN_DOUBT


def check_climate(request: Request, earlier: Run | None) -> None:
    """Refuse the default zone for a site that may well lie outside it.

    The zone depends on altitude and on the sea too, so it is never guessed from the latitude. A
    site that the folder has already accounted without that doubt has had its answer.
    """
    lowest, highest = _COOL_TEMPERATE_LATITUDES
    settled = set()
    if earlier and _CLIMATE_IN_DOUBT not in {each["key"] for each in earlier.manifest["notices"]}:
        settled = {
            (name, round(record["latitude"]))
            for (name, site), record in zip(
                earlier.listed_sites.items(), earlier.manifest["sites"], strict=True
            )
            if site.assumptions.climate == request.assumptions.climate
        }
    unlikely = [
        site
        for site in request.sites
        if not lowest <= abs(site.latitude) <= highest
        and "climate" not in stated_assumptions(site.attributes)
        and (site.name, round(site.latitude)) not in settled
    ]
    if unlikely and not request.names_climate:
        places = (f"{s.name} ({abs(s.latitude):.0f}° {'NS'[s.latitude < 0]})" for s in unlikely)
        raise InputError(
            f"The default emission factors are those of the cool temperate zone, which is not "
            f"likely at {some_of(places)}. Give --climate, or a column climate in the boundary "
            f"file, as one of: {', '.join(OPTIONS['climate'])}."
        )
