"""The hectares, counted again from the maps and the boundaries."""

from collections.abc import Iterator
from dataclasses import asdict

import numpy as np
import pandas as pd
import rasterio

from peatwatch.change.transitions import change_map
from peatwatch.domain.legend import CLASSES, OUTSIDE, LandCover
from peatwatch.files.vectors import geometry
from peatwatch.imagery.grid import GriddedSite, epsg_of
from peatwatch.imagery.pixel_areas import CODES, tally_ha, tally_transitions_ha
from peatwatch.messages import Notice
from peatwatch.pipeline.quality import quality_of
from peatwatch.pipeline.site_maps import SiteYear, to_ellipsoid, transitions_table
from peatwatch.runs import layout
from peatwatch.runs.map_kinds import MAP_KINDS, map_name
from peatwatch.runs.reader import Run
from peatwatch.verify.compare import Comparison, difference

AREA_KEYS = ("site", "year", "class")
_TRANSITION_KEYS = ("site", "year", "from_class", "to_class")
_QUALITY = ("observed_ha", "not_observed_ha", "thin_ha", "low_confidence_ha", "median_clear_views")
_QUALITY_ROUNDING_HA = 2e-4


def check_hectares(run: Run) -> Iterator[Notice]:
    entries: list[SiteYear] = []
    for site in run.site_list:
        yield from Comparison(layout.MANIFEST).values(
            site.area_ha,
            geometry.area_ha(site.geometry),
            f"sites[{site.name}].area_ha",
        )
        years = [SiteYear(site, year, ()) for year in run.years]
        yield from _count(run, site, years)
        yield from _check_placing(run, site)
        entries += years
    areas = Comparison(layout.AREAS, "hectares")
    yield from areas.tables(_without_blanks(run.areas), _areas(entries), AREA_KEYS)
    if run.baseline_year and run.transitions is not None:
        found = transitions_table(entries, run.baseline_year)
        transitions = Comparison(layout.TRANSITIONS, "hectares")
        yield from transitions.tables(run.transitions, found, _TRANSITION_KEYS)
    if run.summary:
        counted = pd.DataFrame([asdict(quality_of(entry)) for entry in entries])
        quality = Comparison(layout.SUMMARY, "hectares", tolerance=_QUALITY_ROUNDING_HA)
        keys = ["site", "year"]
        stated = pd.DataFrame(run.summary["quality"])
        yield from quality.tables(stated, counted[[*keys, *_QUALITY]], keys)


def _count(run: Run, site: GriddedSite, years: list[SiteYear]) -> Iterator[Notice]:
    """Fill in each year's hectares, and report the pixels that cannot be right."""
    totals = np.zeros((len(years), len(MAP_KINDS), 256))
    transitions = np.zeros((len(years), CODES, CODES))
    wrong = {kind: np.zeros(len(years), int) for kind in ("landcover", "change")}
    for block in run.blocks(site, run.years):
        for index, (year, codes) in enumerate(block.classes.items()):
            others = [run.read_map(site, year, kind, block.grid) for kind in MAP_KINDS[1:]]
            totals[index] += [tally_ha(layer, block.area_ha) for layer in (codes, *others)]
            is_wrong = np.where(block.area_ha > 0, codes >= CODES, codes != OUTSIDE)
            wrong["landcover"][index] += is_wrong.sum()
            if run.baseline_year and year > run.baseline_year:
                before = block.classes[run.baseline_year]
                transitions[index] += tally_transitions_ha(before, codes, block.area_ha)
                stated = run.read_map(site, year, "change", block.grid)
                wrong["change"][index] += (stated != change_map(before, codes)).sum()
    stretch = to_ellipsoid(site, totals[0, 0].sum())
    for index, entry in enumerate(years):
        entry.hectares = dict(zip(MAP_KINDS, totals[index] * stretch, strict=True))
        entry.hectares["has_snow"] = np.zeros(2)
        is_later = run.baseline_year and entry.year > run.baseline_year
        entry.transitions = transitions[index] * stretch if is_later else None
        for kind, counts in wrong.items():
            if counts[index]:
                name = map_name(site, entry.year, kind, run.baseline_year)
                yield difference(f"{kind}_pixels", file=name, count=int(counts[index]))


def _check_placing(run: Run, site: GriddedSite) -> Iterator[Notice]:
    for year in run.years:
        with rasterio.open(run.map_path(site, year).absolute(), driver="GTiff") as dataset:
            epsg = dataset.crs and dataset.crs.to_epsg()
            if epsg != epsg_of(site.grid) or not dataset.transform.almost_equals(
                site.grid.transform
            ):
                yield difference("misplaced", file=map_name(site, year))


def _areas(entries: list[SiteYear]) -> pd.DataFrame:
    rows = [
        (entry.site.name, entry.year, cover.label, round(entry.hectares["landcover"][cover], 6))
        for entry in entries
        for cover in (*CLASSES, LandCover.NOT_OBSERVED)
    ]
    return pd.DataFrame(rows, columns=[*AREA_KEYS, "area_ha"])


def _without_blanks(areas: pd.DataFrame) -> pd.DataFrame:
    """A year with no scene has empty cells, where its map holds no pixel of the class."""
    return areas.fillna({"area_ha": 0.0})
