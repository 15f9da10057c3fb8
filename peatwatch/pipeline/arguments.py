"""Read and check what a user asks for: flags, a project file and a folder's kept settings."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from peatwatch.accounting.run_accounts import check_site_assumptions
from peatwatch.change.controls import read_controls
from peatwatch.change.hotspots import near_sites, read_hotspots
from peatwatch.classify.model import load_model
from peatwatch.domain.assumptions import (
    Assumptions,
    SiteAssumptions,
    parse_assumptions,
)
from peatwatch.domain.baselines import (
    asked_baseline,
    check_years,
    with_baselines,
    years_of_run,
)
from peatwatch.domain.boundaries import read_sites
from peatwatch.domain.legend import SIX_CLASSES
from peatwatch.domain.legend_file import read_legend
from peatwatch.domain.settings import (
    Settings,
    check_names,
    parse_settings,
    project_text,
    read_project,
)
from peatwatch.domain.site import baseline_years
from peatwatch.errors import InputError
from peatwatch.files.calls import public_call
from peatwatch.files.storing import write_bytes
from peatwatch.files.text import given_encoding
from peatwatch.imagery.grid import on_grid
from peatwatch.imagery.run import Run
from peatwatch.pipeline.continuing import earlier_run
from peatwatch.pipeline.groups import with_group_column
from peatwatch.pipeline.kept_settings import (
    SOURCES,
    changed_settings,
    is_cleared,
    kept_settings,
    merged_maps,
)
from peatwatch.pipeline.request import Request
from peatwatch.runs.folder import check_out_folder, finish_publishing
from peatwatch.runs.layout import MANIFEST

_NAMES = (*Settings.model_fields, *Assumptions.model_fields)


def read_request(source: Path | str, given: Mapping[str, object]) -> Request:
    """Check a request. ``source`` is a boundary file, or a project that ``given`` overrides.

    What neither states is as in the run that the ``out`` folder holds, if it holds one.
    """
    stated = _stated(Path(source), given)
    earlier = _run_in(stated.get("out"))
    kept = kept_settings(earlier, stated) if earlier else {}
    values = {name: value for name, value in stated.items() if not _clears(name, value)}
    maps, kept_years = merged_maps(earlier, stated)
    settings, assumptions = _parsed(kept | values | {"maps": maps})
    with given_encoding(settings.encoding):
        request = _checked_request(source, settings, assumptions, "controls" in kept)
    now = settings.model_dump(mode="json") | assumptions.model_dump(mode="json")
    changes = changed_settings(earlier, now, stated) if earlier else ()
    if earlier:
        request = _with_settled_baselines(request, earlier)
        request = replace(request, kept_maps=dict.fromkeys(kept_years, earlier))
        if "classes" in kept and _brings_legend(request, earlier):
            request = replace(request.with_settings(classes=None), classes=None)
    request = _with_map_years(request)
    check_years(request.sites, request.settings)
    return replace(
        request,
        notices=(*changes, *request.notices),
        names_climate="climate" in values or assumptions.climate != Assumptions().climate,
    )


def _brings_legend(request: Request, earlier: Run) -> bool:
    """Return whether a new model was trained on classes of its own, which replace the folder's."""
    is_new = request.model.checksum != earlier.manifest["model"]["checksum"]
    return is_new and request.model.legend != SIX_CLASSES


def _with_map_years(request: Request) -> Request:
    """Add the years of the user's maps, but for baselines, which only their own sites need."""
    settings = request.settings
    years = {*settings.years, *(settings.maps.keys() - {*baseline_years(request.sites)})}
    years |= settings.maps.keys() - {*years_of_run(request.sites, years)}
    return request.with_settings(years=tuple(sorted(years)))


def _with_settled_baselines(request: Request, earlier: Run) -> Request:
    """Keep the automatic baselines that the folder has chosen, where the works are the same."""
    settled, before = earlier.passed_over, earlier.listed_sites
    kept = {
        site.name: before[site.name].baseline_year or 0
        for site in request.sites
        if site.name in settled and site.rewetting_year == before[site.name].rewetting_year
        if asked_baseline(site, request.settings.baseline_year) == "auto"
    }
    return replace(request.with_baselines(kept), passed_over={n: settled[n] for n in kept})


def _clears(name: str, value: object) -> bool:
    return name not in ("sites", "out", "model") and is_cleared(value)


def _run_in(out: object) -> Run | None:
    if not isinstance(out, str | Path):
        return None
    finish_publishing(Path(out))
    if (Path(out) / MANIFEST).is_file():
        check_out_folder(Path(out))
    return earlier_run(Path(out))


def _checked_request(
    source: Path | str, settings: Settings, assumptions: Assumptions, has_kept_controls: bool
) -> Request:
    if settings.sites is None:
        raise InputError(
            f'{source} names no boundary file. Add a line such as sites = "sites.gpkg".'
        )
    if not (settings.years or settings.maps):
        raise InputError("No year was given. Give --year, or years in the project file.")
    names_model = settings.model is not None
    if settings.model and str(settings.model).lower() == "starter":
        settings = settings.model_copy(update={"model": None})
    model = load_model(settings.model)
    found = read_sites(
        settings.sites or source,
        name_column=settings.name_column,
        layer=settings.layer,
        crs=settings.crs,
    )
    found.check_area(settings.max_area_ha)
    settings = with_group_column(settings, found.sites)
    general = SiteAssumptions.of(assumptions)
    sites = [on_grid(site, settings.resolution).assuming(general) for site in found.sites]
    sites = with_baselines(sites, settings.baseline_year)
    check_site_assumptions(assumptions, found.sites)
    of_file = settings.model_copy(update={"crs": None}) if has_kept_controls else settings
    controls, of_controls = read_controls(of_file, sites)
    hotspots, of_hotspots = read_hotspots(settings.hotspots) if settings.hotspots else (None, [])
    notices = (*found.notices, *of_controls, *of_hotspots)
    hotspots = hotspots and near_sites(hotspots, sites)
    files, classes = found.files, read_legend(settings.classes) if settings.classes else None
    request = Request(settings, assumptions, sites, model, notices, files, controls, hotspots)
    return replace(request, names_model=names_model, classes=classes)


def _stated(sites: Path, given: Mapping[str, object]) -> dict[str, Any]:
    check_names(given, _NAMES, "monitor")
    given = {name: value for name, value in given.items() if value is not None}
    values = read_project(sites, _NAMES) if sites.suffix.lower() == ".toml" else {"sites": sites}
    if SOURCES & given.keys():  # either one replaces the project's source
        values = {name: v for name, v in values.items() if name not in SOURCES}
    return {**values, **given}


def _parsed(values: dict[str, Any]) -> tuple[Settings, Assumptions]:
    if isinstance(values.get("catalog"), Path):
        values["catalog"] = str(values["catalog"])
    assumed = {name: values.pop(name) for name in Assumptions.model_fields if name in values}
    return parse_settings(**values), parse_assumptions(**assumed)


@public_call()
def init_project(path: Path | str = "peatwatch.toml", **settings: Any) -> Path:
    """Write a project file that explains every setting.

    Args:
        path: The file to write, or its folder. An existing file is never replaced.
        **settings: The settings to switch on in it, as for `run_monitor`.

    Returns:
        The file's path.
    """
    path = Path(path) / "peatwatch.toml" if Path(path).is_dir() else Path(path)
    if path.suffix.lower() != ".toml":
        raise InputError(f"{path}: the name of a project file must end in .toml.")
    if path.exists():
        raise InputError(f"{path} exists, and was left as it is. Give another name, or delete it.")
    check_names(settings, _NAMES, "init")
    settings = {name: value for name, value in settings.items() if value is not None}
    _parsed(dict(settings))
    text = project_text(
        {"Sites, imagery and running": Settings, "Accounting": Assumptions}, settings
    )
    write_bytes(path, text.encode())
    return path
