"""Choose the baseline year of ``--baseline-year auto``: the last sound one before the works."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from peatwatch.accounting.wording import year_spans
from peatwatch.change.fires import site_fires
from peatwatch.change.smoothing import REACH, in_patches
from peatwatch.domain.map_layer import LANDCOVER
from peatwatch.domain.settings import FIRST_SCENE_YEAR
from peatwatch.imagery.catalogues.selection import Selection
from peatwatch.imagery.grid import GriddedSite, grid_overlap, grid_slices, padded
from peatwatch.imagery.pixel_areas import pixel_areas_ha
from peatwatch.imagery.store import CompositeStore
from peatwatch.messages import Notice, some_of
from peatwatch.pipeline.mapping import MappedYears
from peatwatch.pipeline.request import Request
from peatwatch.pipeline.tile_jobs import MappedTile
from peatwatch.runs.records.manifest import PassedOver

MOST_YEARS_BACK = 5
SOUND_SHARE = 0.9  # of a site, seen and not burnt
_CLEARLY_MORE = 0.1  # of a site. Where no year is sound, an earlier one must be this much better


class Candidate(NamedTuple):
    """The shares of a site that were not seen, and that were burnt, in one year."""

    unseen: float
    burnt: float

    @property
    def sound(self) -> float:
        """The share that can serve as a baseline."""
        return max(1 - self.unseen - self.burnt, 0)


def chosen_year(tried: Mapping[int, Candidate]) -> int:
    """Return the latest sound year, or else the latest that is nearly the best.

    >>> chosen_year({2010: Candidate(0, 0.6), 2009: Candidate(1, 0), 2008: Candidate(0.02, 0)})
    2008
    """
    best = max(each.sound for each in tried.values())
    least = SOUND_SHARE if best >= SOUND_SHARE else best - _CLEARLY_MORE
    return max(year for year, each in tried.items() if each.sound >= least)


def map_with_baselines(
    request: Request, map_request: Callable[[Request], tuple[Selection, MappedYears]], home: Path
) -> tuple[Request, Selection, MappedYears]:
    """Map a request, and again for as long as a baseline that is still open moves back.

    Composites are stored under ``home`` as they are made, so each pass reads only its new years.
    """
    tried: dict[str, dict[int, Candidate]] = defaultdict(dict)
    while True:
        request = request.with_support()
        selection, mapped = map_request(request)
        years = {}
        for site, year, candidate in _judged(request, mapped, home):
            tried[site.name].setdefault(year, candidate)
            years[site.name] = _next_year(tried[site.name])
        moved = request.with_baselines(years)
        if all(
            a.baseline_year == b.baseline_year
            for a, b in zip(request.sites, moved.sites, strict=True)
        ):
            break
        request = moved
    chosen = {
        name: _passed_over(own, years[name])
        for name, own in tried.items()
        if own[years[name]].unseen < 1  # otherwise a later run may find scenes, and choose
    }
    return replace(request, passed_over={**request.passed_over, **chosen}), selection, mapped


def _next_year(tried: Mapping[int, Candidate]) -> int:
    """Return the year before those tried, until one is sound or there are no more."""
    earliest = min(tried)
    is_last = len(tried) == MOST_YEARS_BACK or earliest == FIRST_SCENE_YEAR
    return chosen_year(tried) if is_last or tried[earliest].sound >= SOUND_SHARE else earliest - 1


def _passed_over(tried: Mapping[int, Candidate], chosen: int) -> list[PassedOver]:
    return [
        {"year": year, "cause": "burnt" if each.burnt > each.unseen else "not_observed"}
        for year, each in sorted(tried.items())
        if year > chosen
    ]


def _judged(
    request: Request, mapped: MappedYears, home: Path
) -> Iterator[tuple[GriddedSite, int, Candidate]]:
    """Yield each site whose baseline is open, with that year and how it was seen."""
    tiles = mapped.by_site_and_year()
    with closing(CompositeStore(mapped.composites, home.joinpath)) as store:
        for site, year in request.open_baselines:
            if year in request.settings.maps:  # the user has chosen it
                yield site, year, Candidate(0, 0)
                continue
            seen, scars = _seen_and_scarred(site, tiles[site.name, year])
            fires = site_fires(store, site, [year - 1, year], None).cells
            burnt = max(scars, float(fires.area_ha[fires.year == year].sum()) / site.area_ha)
            yield site, year, Candidate(1 - seen, burnt)


def _seen_and_scarred(site: GriddedSite, tiles: Sequence[MappedTile]) -> tuple[float, float]:
    """Return the shares of a site that some tiles observed, and that they show as burnt."""
    sums = np.zeros(3)
    for grid in site.blocks():
        wider = padded(grid, REACH)
        is_seen, is_burnt = np.zeros((2, *wider.shape), bool)
        for each in tiles:
            if shared := grid_overlap(wider, each.tile.grid):
                layers, source = each.layers.mapped(), grid_slices(each.tile.grid, shared)
                is_seen[grid_slices(wider, shared)] |= layers[LANDCOVER.name][source] > 0
                is_burnt[grid_slices(wider, shared)] |= layers["is_burnt"][source]
        area_ha, inside = pixel_areas_ha(site.outline, grid), grid_slices(wider, grid)
        sums += (
            area_ha.sum(),
            area_ha[is_seen[inside]].sum(),
            area_ha[in_patches(is_burnt)].sum(),
        )
    return float(sums[1] / sums[0]), float(sums[2] / sums[0])


def passed_over_notices(
    sites: Sequence[GriddedSite], passed_over: Mapping[str, Sequence[PassedOver]]
) -> Iterator[Notice]:
    """Say once for each cause which years were passed over, where, and what took their place."""
    found = defaultdict(list)
    for site in sites:
        for each in passed_over.get(site.name, ()):
            found[each["cause"]].append((each["year"], f"{site.name} ({site.baseline_year})"))
    for cause, pairs in sorted(found.items()):
        years, names = zip(*pairs, strict=True)
        facts = {"passed": year_spans(sorted({*years})), "sites": some_of(dict.fromkeys(names))}
        yield Notice(f"baselines.{cause}", facts)
