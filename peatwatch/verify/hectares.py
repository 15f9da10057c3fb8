"""Count a run's hectares again, from its maps and boundaries."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict

import numpy as np
import pandas as pd

from peatwatch.change.series import by_year
from peatwatch.change.transitions import CHANGE, change_map
from peatwatch.domain.areas import TRANSITION_COLUMNS, Areas
from peatwatch.domain.legend import OUTSIDE
from peatwatch.domain.map_layer import COUNTED_LAYERS, LANDCOVER, MapLayer
from peatwatch.files.vectors import geometry
from peatwatch.imagery.grid import GriddedSite, epsg_of
from peatwatch.imagery.pixel_areas import pixel_areas_ha
from peatwatch.imagery.run import Run
from peatwatch.imagery.store import open_geotiff
from peatwatch.messages import Notice
from peatwatch.pipeline.quality import quality_of
from peatwatch.pipeline.site_maps import SiteCounts
from peatwatch.runs import layout
from peatwatch.runs.layout import map_name
from peatwatch.verify.compare import Comparison, difference

AREA_KEYS = ("site", "year", "class")
_TRANSITION_KEYS = ("site", "year", "from_class", "to_class")
_QUALITY = ("observed_ha", "not_observed_ha", "thin_ha", "low_confidence_ha", "median_clear_views")
_QUALITY_ROUNDING_HA = 2e-4


def check_hectares(run: Run) -> Iterator[Notice]:
    """Compare the tables of hectares, and the summary's observed hectares, with the maps."""
    counts = [SiteCounts(site, run.years_of(site), run.legend) for site in run.site_list]
    for each in counts:
        site, where = each.site, f"sites[{each.site.name}].area_ha"
        yield from Comparison(layout.MANIFEST).values(
            site.area_ha, geometry.area_ha(site.geometry), where
        )
        yield from _count(run, each)
        yield from _check_placing(run, site)
    areas = Areas.concatenate([each.areas() for each in counts])
    # A year with no scene has empty cells, where its map holds no pixel of the class.
    stated, found = run.areas.fillna({"area_ha": 0.0}), areas.area_table()
    yield from Comparison(layout.AREAS, "hectares").tables(stated, found, AREA_KEYS)
    if run.transitions is not None:
        found = pd.DataFrame(areas.transition_rows(), columns=list(TRANSITION_COLUMNS))
        yield from Comparison(layout.TRANSITIONS, "hectares").tables(
            run.transitions, found, _TRANSITION_KEYS
        )
    if run.summary:
        found = pd.DataFrame(
            [asdict(quality_of(each, y, ())) for each in counts for y in each.years]
        )
        quality = Comparison(layout.SUMMARY, "hectares", tolerance=_QUALITY_ROUNDING_HA)
        keys = ["site", "year"]
        yield from quality.tables(
            pd.DataFrame(run.summary["quality"]), found[[*keys, *_QUALITY]], keys
        )


def _count(run: Run, counts: SiteCounts) -> Iterator[Notice]:
    """Add a site's maps to its counts, and report the pixels that cannot be right."""
    site, wrong = counts.site, Counter[tuple[int, MapLayer]]()
    is_class = np.isin(np.arange(256), [each.code for each in run.legend.palette])
    for grid in site.blocks():
        area_ha, layers = (
            pixel_areas_ha(site.outline, grid),
            run.read_layers(site, COUNTED_LAYERS, grid),
        )
        counts.add(layers, area_ha)
        classes = by_year(layers, LANDCOVER.name)
        for year, codes in classes.items():
            wrong[year, LANDCOVER] += int(
                np.where(area_ha > 0, ~is_class[codes], codes != OUTSIDE).sum()
            )
            if site.is_after_baseline(year):
                found = change_map(classes[site.baseline_year or 0], codes, run.legend)
                wrong[year, CHANGE] += int((run.read_map(site, year, CHANGE, grid) != found).sum())
    for (year, layer), count in (+wrong).items():
        yield difference(f"{layer.name}_pixels", file=map_name(site, year, layer), count=count)


def _check_placing(run: Run, site: GriddedSite) -> Iterator[Notice]:
    for year in run.years_of(site):
        with open_geotiff(run.map_path(site, year)) as dataset:
            epsg = dataset.crs and dataset.crs.to_epsg()
            if epsg != epsg_of(site.grid) or not dataset.transform.almost_equals(
                site.grid.transform
            ):
                yield difference("misplaced", file=map_name(site, year))
