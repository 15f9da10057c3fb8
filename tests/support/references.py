"""Runs made straight from arrays of class codes, and reference files labelled from known truth."""

import csv
import json
import shutil
from itertools import product

import numpy as np
import pandas as pd
from shapely.geometry import mapping

from peatwatch.classify.model import STARTER
from peatwatch.domain.legend import OUTSIDE, SIX_CLASSES
from peatwatch.domain.map_layer import CONFIDENCE, LANDCOVER
from peatwatch.domain.site import Site
from peatwatch.files.storing import content_key, write_json
from peatwatch.files.tables.writer import write_frame_csv
from peatwatch.imagery.grid import (
    LONLAT,
    epsg_of,
    grid_slices,
    lattice_grid,
    on_grid,
    outline_of,
    pixels_at,
    project,
)
from peatwatch.imagery.map_files import map_writer
from peatwatch.imagery.pixel_areas import pixel_areas_ha
from peatwatch.runs.layout import BOUNDARIES, MODEL, map_name
from peatwatch.sampling.design import designs_in
from tests.support.stored import cover_tracks, finish_run


def grid_of(codes):
    return lattice_grid(32637, 10.0, 50_000, -616_800, codes.shape[1], codes.shape[0])


def array_run(folder, maps, outlines=None, confidence=None, legend=SIX_CLASSES, attributes=None):
    """A run to sample and assess. The first year of several ``maps`` is the baseline.

    ``confidence`` has arrays of percent by year, and is 100 where it is not given.
    ``attributes`` are by site.
    """
    years = sorted(maps)
    grid = grid_of(maps[years[0]])
    sites, rows = [], []
    for number, (name, outline) in enumerate((outlines or {"Bog": outline_of(grid)}).items()):
        area_ha = pixel_areas_ha(outline, grid)
        site = Site(
            name,
            f"s{number}",
            project(outline, epsg_of(grid), LONLAT),
            area_ha.sum(),
            (attributes or {}).get(name, {}),
        )
        sites.append(site)
        own = on_grid(site, 10.0).grid
        for year, codes in maps.items():
            percent = (confidence or {}).get(year, np.full_like(codes, 100))
            for layer, values in ((LANDCOVER, codes), (CONFIDENCE, percent)):
                with map_writer(
                    folder / map_name(site, year, layer), own, layer, legend, {}
                ) as dataset:
                    dataset.write(np.where(area_ha > 0, values, OUTSIDE)[grid_slices(grid, own)], 1)
            pairs = maps[years[0]].astype(int) * 256 + codes
            hectares = np.bincount(pairs.ravel(), area_ha.ravel(), 256**2).reshape(256, 256)
            for before, after in product(legend.palette, repeat=2):
                rows.append(
                    (name, year, before.name, after.name, hectares[before.code, after.code])
                )
    features = [{"geometry": mapping(site.geometry)} for site in sites]
    write_json(folder / BOUNDARIES, {"features": features})
    shutil.copy(STARTER, folder / MODEL)
    manifest = {
        "settings": {"baseline_year": years[0] if years[1:] else None, "resolution": 10.0},
        "years": years,
        "sites": [
            {"name": s.name, "folder": s.folder, "area_ha": s.area_ha, "attributes": s.attributes}
            for s in sites
        ],
        "map_checksums": {str(y): content_key(maps[y].tobytes().hex(), features) for y in years},
    }
    if legend != SIX_CLASSES:
        return _finish_without_accounts(folder, manifest, rows, legend)
    _write_tables(folder, rows, years)
    return finish_run(folder, manifest)


def _finish_without_accounts(folder, manifest, rows, legend):
    """Other classes have no emission factors here, so the summary states no year's figures."""

    def drop_figures(summary):
        summary.update(years=[], headline=None, total_t_co2e_per_yr=None, warming=None)
        summary["sites"] = [site | {"years": []} for site in summary["sites"]]

    years = manifest["years"]
    whole = [
        (s["name"], y, "grass", "grass", s["area_ha"]) for s in manifest["sites"] for y in years
    ]
    _write_tables(folder, whole, years)
    finish_run(folder, manifest)
    _write_tables(folder, rows, years)
    edit_json(folder / "summary.json", drop_figures)
    edit_json(folder / "manifest.json", lambda content: content.update(legend=legend.to_record()))
    cover_tracks(folder)
    return folder


def _write_tables(folder, rows, years):
    moves = pd.DataFrame(rows, columns=["site", "year", "from_class", "to_class", "area_ha"])
    write_frame_csv(folder / "transitions.csv", moves[moves["year"] != years[0]])
    by_class = moves.rename(columns={"to_class": "class"}).groupby(["site", "year", "class"])
    write_frame_csv(folder / "areas.csv", by_class["area_ha"].sum().reset_index())


def array_truth(maps):
    """A function of longitudes, latitudes and a year, as the demo's ``true_classes_at`` is."""
    return lambda lon, lat, year: maps[year][pixels_at(grid_of(maps[year]), lon, lat)]


def answered(sample_csv, truth, legend=SIX_CLASSES):
    """The rows of a sample, with the true classes filled in."""
    with sample_csv.open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    names = {each.code: each.name for each in legend.palette}
    lon, lat = (np.array([float(row[axis]) for row in rows]) for axis in ("longitude", "latitude"))
    for column, year in (("class", rows[0]["year"]), ("baseline_class", rows[0]["baseline_year"])):
        for row, code in zip(rows, truth(lon, lat, int(year)) if year else (), strict=False):
            row[column] = names[code]
    return rows


def saved(path, rows, **options):
    pd.DataFrame(rows).to_csv(path, index=False, **options)
    return path


def edit_json(path, change):
    content = json.loads(path.read_text("utf-8"))
    change(content)
    write_json(path, content)


def stripes(codes, widths, rows=50):
    return np.tile(np.repeat(codes, widths).astype(np.uint8), (rows, 1))


def notice_keys(record):
    """Those of an assessment, but for the one that any sample without errors has."""
    return {notice["key"].removeprefix("sampling.") for notice in record["notices"]} - {"widened"}


def remake(run, maps, outlines=None, legend=SIX_CLASSES):
    """Other maps or outlines in the same folder, as another `monitor` would leave them."""
    kept = {name: run.with_name(f"kept-{name}") for name in ("samples", "labels", "editions")}
    for name, aside in kept.items():
        if (run / name).exists():
            (run / name).rename(aside)
    shutil.rmtree(run)
    array_run(run, maps, outlines, legend=legend)
    for name, aside in kept.items():
        if aside.exists():
            aside.rename(run / name)


def usable_points(run):
    """The points of a run's one sample, less any that is alone in its stratum."""
    (design,) = designs_in(run / "samples")
    return sum(each.points for each in design.strata if each.points > 1)
