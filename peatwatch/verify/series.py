"""Recompute the history, lasting change, fires and effects from the maps and observations."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox

from peatwatch.change import fires, haze, history, lasting, wetness
from peatwatch.change.controls import ControlComparison
from peatwatch.change.fires import BURNT, Burnt
from peatwatch.change.lasting import LASTING_CHANGE
from peatwatch.domain.areas import DECIMALS
from peatwatch.domain.legend import OUTSIDE
from peatwatch.domain.map_layer import CLEAR_OBSERVATIONS, WATER_FREQUENCY, MapLayer
from peatwatch.imagery.bands import GROWING_SEASONS
from peatwatch.imagery.grid import GriddedSite
from peatwatch.imagery.pixel_areas import tally_ha
from peatwatch.imagery.run import Run
from peatwatch.imagery.scene_classes import SceneClass, is_used
from peatwatch.messages import Notice
from peatwatch.pipeline.continuing import recorded_request
from peatwatch.pipeline.request import Request
from peatwatch.runs import layout
from peatwatch.runs.layout import CONTROL_HISTORY, EFFECTS, FIRES, HISTORY, LASTING, map_name
from peatwatch.verify.compare import Comparison, Gap, difference
from peatwatch.verify.tonnes import check_warnings

_ROUNDING = 2.1e-4  # of the history's four decimals


def has_series(run: Run) -> bool:
    """Return whether a run has a dated history. One mapped without the cloud tests has none."""
    names = (layout.HISTORY, layout.LASTING, layout.FIRES)
    is_there = any(
        name in run.manifest["outputs"] or (run.folder / name).exists() for name in names
    )
    return is_there or run.manifest["screens"] is not None or bool(run.summary.get("lasting"))


def follows_years(run: Run) -> bool:
    """Return whether a run's classes follow the years. Only then does it have SWIR1 and wetness."""
    return run.manifest["method"] == "time_series"


def check_series(run: Run) -> Iterator[Notice]:
    """Compare the tables and maps of a run's series, and look for their warnings."""
    request = recorded_request(run)
    names = [HISTORY, FIRES, *([LASTING] if run.baseline_year else [])]
    names += [EFFECTS, CONTROL_HISTORY] if request.controls else []
    names += [layout.WETNESS] if run.baseline_year and follows_years(run) else []
    if unlisted := [name for name in names if name not in run.manifest["outputs"]]:
        yield from (difference("unlisted", file=name) for name in unlisted)
        return
    tables = {name: run.table(name, ["site"]) for name in names}
    due = list(fires.fire_notices(tables[FIRES], run.site_list))
    if run.baseline_year:
        yield from _check_lasting(run, tables[LASTING])
        due += lasting.baseline_notices(run.hectares)
    if layout.WETNESS in tables:
        yield from _check_wetness(run, tables[layout.WETNESS])
    if run.baseline_year and request.controls:
        both = pd.concat([tables[HISTORY], tables[CONTROL_HISTORY]], ignore_index=True)
        controlled = ControlComparison(both, _as_compared(run), request.controls)
        compare = Comparison(EFFECTS, tolerance=_ROUNDING)
        yield from compare.tables(tables[EFFECTS], controlled.table(), ["site", "measure"])
        said = controlled.notices(controlled.table())
        due += (n for n in said if follows_years(run) or n.key != "series.controls_gained")
    if all((run.home / kept["file"]).is_file() for kept in run.manifest["composites"]):
        yield from _check_observations(run, request, tables)
        if follows_years(run):
            due += haze.haze_notices({site: _hazy_years(run, site) for site in run.site_list})
    else:
        yield Gap("series.views_gone")
    yield from check_warnings(run, due)


def _hazy_years(run: Run, site: GriddedSite) -> frozenset[int]:
    years = run.years_of(site)
    return haze.find_haze(site, [*years, *site.years_to_support(years)], run.store).hazy & {*years}


def _as_compared(run: Run) -> list[GriddedSite]:
    """Return the sites as they met the controls. Older releases knew only the baseline year."""
    if follows_years(run):
        return run.site_list
    return [
        replace(site, assumptions=site.assumptions._replace(rewetting_year=None))
        for site in run.site_list
    ]


def _check_lasting(run: Run, stated: pd.DataFrame) -> Iterator[Notice]:
    """A pool that drained can only hold a pixel back, so the map has two bounds."""
    counts = [lasting.LastingHectares(site, run.legend) for site in run.site_list]
    for each in counts:
        site, wrong = each.site, 0
        baseline_year = site.baseline_year or 0
        later = site.years_after_baseline(run.years_of(site))
        for block in run.blocks(site, [baseline_year, *later]) if later else ():
            codes = run.read_map(site, later[-1], LASTING_CHANGE, block.grid)
            years = [block.classes[year] for year in later]
            bounds = (
                lasting.lasting_map(
                    block.classes[baseline_year], [(y, held) for y in years], run.legend
                )
                for held in (False, True)
            )
            wrong += int(np.logical_and(*(codes != bound for bound in bounds)).sum())
            each.add(
                codes,
                block.classes[baseline_year],
                dict(zip(later, years, strict=True)),
                block.area_ha,
            )
        if wrong:
            yield _wrong_pixels(site, later[-1], LASTING_CHANGE, wrong)
    if run.has(layout.PASSING):
        found = lasting.lasting_table(counts, run.hectares)
        yield from Comparison(layout.PASSING, "hectares").tables(
            run.table(layout.PASSING), lasting.passing_table(counts), ["site", "year", "class"]
        )
    else:
        rows = [(each.site.name, run.years[-1], *each.mapped_row()) for each in counts]
        found = pd.DataFrame(rows, columns=lasting.lasting_headings(run.legend))
    rounding_ha = len(run.legend.palette) ** 2 * 10**-DECIMALS / 2  # of each row of transitions
    compare = Comparison(layout.LASTING, "hectares", tolerance=rounding_ha)
    yield from compare.tables(stated, found, ["site"])


def _check_wetness(run: Run, stated: pd.DataFrame) -> Iterator[Notice]:
    rows: list[tuple[object, ...]] = []
    for site in run.site_list:
        years = site.years_after_baseline(run.years_of(site))
        hectares = wetness.WetnessHectares(site, years, run.legend)
        for block in run.blocks(site, years):
            for year, classes in block.classes.items():
                codes = run.read_map(site, year, wetness.WETNESS, block.grid)
                hectares.add(year, codes, classes, block.area_ha)
        rows += hectares.rows(lambda year: True)
    ours, theirs = (
        t.drop(columns="surroundings", errors="ignore")
        for t in (stated, wetness.wetness_table(rows))
    )
    yield from Comparison(layout.WETNESS, "hectares").tables(ours, theirs, ["site", "year"])


def _check_observations(
    run: Run, request: Request, tables: dict[str, pd.DataFrame]
) -> Iterator[Notice]:
    for name, sites in ((HISTORY, run.site_list), (CONTROL_HISTORY, request.controls)):
        for site in sites:
            mapped = run.years_of(site) if name == HISTORY else run.years
            stated, years = _rows_with_observations(run, tables[name], site, mapped)
            found = history.site_history(run.store, site, years)
            found = found if follows_years(run) else found.drop(columns="swir1")
            found = found.drop(columns=list({*history.SAME_GROUND_COLUMNS} - {*stated}))
            compare = Comparison(name, tolerance=_ROUNDING)
            yield from compare.tables(stated, found, ["site", "date", "sensor"])
    for site in run.site_list:
        stated, years = _rows_with_observations(run, tables[FIRES], site, run.years_of(site))
        found = fires.fires_table([fires.site_fires(run.store, site, years, request.hotspots)])
        yield from Comparison(FIRES, tolerance=_ROUNDING).tables(stated, found, ["site", "year"])
        yield from _check_burnt_maps(run, site, found)
        for year in years:
            if wrong := sum(_wrong_frequencies(run, site, year, grid) for grid in site.blocks()):
                yield _wrong_pixels(site, year, WATER_FREQUENCY, wrong)


def _rows_with_observations(
    run: Run, table: pd.DataFrame, site: GriddedSite, mapped: Sequence[int]
) -> tuple[pd.DataFrame, Sequence[int]]:
    years = [year for year in mapped if run.store.has_observations(site.name, year)]
    return table[(table.site == site.name) & table.year.isin(years)], years


def _check_burnt_maps(run: Run, site: GriddedSite, found: pd.DataFrame) -> Iterator[Notice]:
    for row in found[found.likely_burnt_ha > 0].itertuples():
        blocks = run.blocks(site, [])
        totals = np.zeros(256)
        for block in blocks:
            totals += tally_ha(run.read_map(site, row.year, BURNT, block.grid), block.area_ha)
        mapped = [
            totals[Burnt.LIKELY_BURNT] + totals[Burnt.CONFIRMED_BURNT],
            totals[Burnt.CONFIRMED_BURNT],
        ]
        compare = Comparison(map_name(site, row.year, BURNT), tolerance=_ROUNDING)
        yield from compare.values(mapped, [row.likely_burnt_ha, row.confirmed_ha], "ha")


def _wrong_frequencies(run: Run, site: GriddedSite, year: int, grid: GeoBox) -> int:
    observations, water = np.zeros((2, *grid.shape), np.float32)
    for season in GROWING_SEASONS:
        for scene_classes in run.store.scene_classes(site.name, year, season, grid).values():
            observations += (used := is_used(scene_classes))
            water += used & (scene_classes >= SceneClass.WATER.byte)
    stated: NDArray = run.read_map(site, year, WATER_FREQUENCY, grid)
    is_stated = (stated != OUTSIDE) & (run.read_map(site, year, CLEAR_OBSERVATIONS, grid) > 0)
    return int((is_stated & (np.abs(stated - 100 * water / observations.clip(1)) > 1)).sum())


def _wrong_pixels(site: GriddedSite, year: int, layer: MapLayer, count: int) -> Notice:
    return Notice("series.wrong_pixels", {"file": map_name(site, year, layer), "count": count})
