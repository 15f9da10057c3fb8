"""What a user asks for, checked, with what the run folder adds to it."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox

from peatwatch.accounting.run_accounts import check_site_assumptions
from peatwatch.change.controls import read_controls, with_years_of
from peatwatch.change.hotspots import Hotspot, near_sites, read_hotspots
from peatwatch.classify.model import Model, load_model
from peatwatch.classify.user_layers import find_layers, read_layers
from peatwatch.domain.assumptions import (
    OPTIONS,
    Assumptions,
    SiteAssumptions,
    parse_assumptions,
    stated_assumptions,
)
from peatwatch.domain.baselines import (
    asked_baseline,
    check_years,
    with_baselines,
    years_of_run,
)
from peatwatch.domain.boundaries import read_sites
from peatwatch.domain.legend import SIX_CLASSES, Legend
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
from peatwatch.files.storing import has_checksum, write_bytes
from peatwatch.files.text import given_encoding
from peatwatch.imagery.cache import Cache
from peatwatch.imagery.catalogues.selection import Selection, select_scenes
from peatwatch.imagery.catalogues.sources import Source, open_source
from peatwatch.imagery.grid import GriddedSite, on_grid, pixel_count
from peatwatch.imagery.network.http import Http
from peatwatch.imagery.observations import Adjustment, Recipe
from peatwatch.imagery.run import Run
from peatwatch.messages import Notice, some_of
from peatwatch.pipeline.groups import with_group_column
from peatwatch.pipeline.kept_settings import (
    NOT_REPEATED,
    SOURCES,
    changed_settings,
    is_cleared,
    kept_settings,
    merged_maps,
)
from peatwatch.progress import Progress
from peatwatch.runs.folder import check_out_folder, finish_publishing
from peatwatch.runs.layout import CLASSES, CONTROLS, HOTSPOTS, MANIFEST, MODEL
from peatwatch.runs.privacy import LocalPaths
from peatwatch.runs.reader import read_manifest
from peatwatch.runs.records.manifest import PassedOver, SceneRecord

MARGIN_M = 300  # around a site, for its surroundings and its pixels' neighbours
_NAMES = (*Settings.model_fields, *Assumptions.model_fields)
_COOL_TEMPERATE_LATITUDES = (42, 60)
_CLIMATE_IN_DOUBT = "monitor.climate_default"  # a warning that older runs hold


@dataclass(frozen=True)
class Request:
    """A checked request for a run: its settings, assumptions, sites and model.

    ``controls`` are mapped like sites, but give only their history. ``hotspots`` is None if no
    table was given. Without ``names_model``, the folder's own model takes the place of ``model``. A
    request that ``is_remap`` seeks no scene. ``with_cloud_tests`` and ``follows_years`` are off
    only to repeat a run that was made without them. Without ``names_climate``, its zone is the
    default. ``passed_over`` has each site whose automatic baseline is settled, with the later years
    that could not serve. Unless it ``chooses_baselines``, those of the others stay too.
    ``classes`` is the legend of ``--classes``, which `with_legend` gives to the model.
    ``kept_maps`` has the run that holds each of the user's maps that is not given anew.
    """

    settings: Settings
    assumptions: Assumptions
    sites: list[GriddedSite]
    model: Model
    notices: tuple[Notice, ...] = ()
    boundary_files: tuple[Path, ...] = ()
    controls: Sequence[GriddedSite] = ()
    hotspots: Sequence[Hotspot] | None = None
    names_model: bool = True
    with_cloud_tests: bool = True
    follows_years: bool = True
    is_remap: bool = False
    names_climate: bool = True
    passed_over: Mapping[str, Sequence[PassedOver]] = field(default_factory=dict)
    chooses_baselines: bool = True
    classes: Legend | None = None
    kept_maps: Mapping[int, Run] = field(default_factory=dict)

    @property
    def sites_and_controls(self) -> list[GriddedSite]:
        """Everything that is mapped."""
        return [*self.sites, *self.controls]

    @property
    def monitoring_years(self) -> list[int]:
        """The years that count towards the result of any site."""
        return [y for y in self.settings.years if any(site.is_monitored(y) for site in self.sites)]

    @cached_property
    def years(self) -> list[int]:
        """The years that are mapped at any site, in order."""
        return years_of_run(self.sites, self.settings.years)

    @property
    def model_years(self) -> list[int]:
        """The years that the model maps: all but those of the user's own maps."""
        return [year for year in self.years if year not in self.settings.maps]

    @property
    def model_kind(self) -> Literal["starter", "local", "own"]:
        """The kind of the model, or ``own`` if it maps no year."""
        return self.model.kind if self.model_years else "own"

    @property
    def reads_scenes(self) -> bool:
        """Whether it needs scenes, or names a source of them."""
        return bool(self.model_years or self.settings.catalog or self.settings.scenes)

    @property
    def years_read(self) -> set[int]:
        """The mapped years, and those that support them."""
        return {*self.years}.union(*(site.supporting_years for site in self.sites))

    def years_of(self, site: GriddedSite) -> list[int]:
        """Return the years that are mapped at one site."""
        return site.mapped_years(self.settings.years)

    def read_in(self, year: int) -> list[GriddedSite]:
        """Return the sites and controls whose scenes of a year are read."""
        return [s for s in self.sites_and_controls if year in s.years_read(self.settings.years)]

    @property
    def open_baselines(self) -> list[tuple[GriddedSite, int]]:
        """The sites with an automatic baseline year that has come, and is still to be judged."""
        return [
            (site, year)
            for site in (self.sites if self.chooses_baselines else ())
            if asked_baseline(site, self.settings.baseline_year) == "auto"
            if site.name not in self.passed_over
            if (year := site.baseline_year) in self.years_of(site)
        ]

    def with_settings(self, **changes: object) -> "Request":
        """Return the request with some other settings."""
        return replace(self, settings=self.settings.model_copy(update=changes))

    def with_baselines(self, years: Mapping[str, int]) -> "Request":
        """Return the request with other baseline years for some sites, by their names."""
        sites = [replace(s, baseline_year=years.get(s.name, s.baseline_year)) for s in self.sites]
        return replace(self, sites=sites)

    def with_support(self) -> "Request":
        """Return the request with the margins and supporting years of its sites and controls."""
        controls = with_years_of(self.controls, self.years, self.settings.years)
        if not self.follows_years:
            return replace(self, controls=controls)
        margin_m = max(MARGIN_M, 4 * self.settings.resolution)
        sites = [
            replace(s, margin_m=margin_m, supporting_years=s.years_to_support(self.years_of(s)))
            for s in self.sites
        ]
        return replace(self, sites=sites, controls=controls)

    def recipe(self, season: str, adjustments: Mapping[str, Adjustment] | None = None) -> Recipe:
        """Return how a season is to be composed."""
        all_views = self.settings.all_views or not self.with_cloud_tests
        return Recipe(
            season, self.settings.hidden_scl, adjustments or {}, all_views, self.with_cloud_tests
        )

    @cached_property
    def layer_files(self) -> tuple[Path, ...]:
        """The user's rasters that the model needs."""
        settings = self.settings
        near = [path.parent for path in (settings.model, settings.sites) if path]
        return find_layers(self.model, settings.layer_file, [*near, *filter(None, [settings.out])])

    def own_layers(self, parts: Sequence[GeoBox]) -> NDArray[np.float32] | None:
        """Return the user's layers over a tile's parts as (bands, pixels), if there are any."""
        if not self.layer_files:
            return None
        return np.hstack(
            [read_layers(self.layer_files, p).reshape(-1, pixel_count(p)) for p in parts]
        )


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


def find_scenes(request: Request, progress: Progress, source: Source | None = None) -> Selection:
    """Search for the scenes of a request, and decide which to use."""
    if not request.reads_scenes:
        return Selection([], {})
    settings = request.settings
    progress("Finding scenes", 0, 1)
    with closing(Http(settings.timeout, settings.retries, progress)) as http:
        selection = select_scenes(
            source or open_source(settings, http), request.sites_and_controls, settings
        )
    progress("Finding scenes", 1, 1)
    return selection
