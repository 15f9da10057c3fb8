"""A checked request for a run, and the search for its scenes."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox

from peatwatch.change.controls import with_years_of
from peatwatch.change.hotspots import Hotspot
from peatwatch.classify.model import Model
from peatwatch.classify.user_layers import find_layers, read_layers
from peatwatch.domain.assumptions import (
    Assumptions,
)
from peatwatch.domain.baselines import (
    asked_baseline,
    years_of_run,
)
from peatwatch.domain.legend import Legend
from peatwatch.domain.settings import (
    Settings,
)
from peatwatch.imagery.catalogues.selection import Selection, select_scenes
from peatwatch.imagery.catalogues.sources import Source, open_source
from peatwatch.imagery.grid import GriddedSite, pixel_count
from peatwatch.imagery.network.http import Http
from peatwatch.imagery.observations import Adjustment, Recipe
from peatwatch.imagery.run import Run
from peatwatch.messages import Notice
from peatwatch.progress import Progress
from peatwatch.runs.records.manifest import PassedOver

MARGIN_M = 300  # around a site, for its surroundings and its pixels' neighbours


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
