"""A small simulated place with known hectares, and scenes of it in any catalogue's form."""

import json
from datetime import datetime
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import shapely
from odc.geo.geobox import GeoBox
from shapely.geometry import mapping

import peatwatch
from peatwatch.demo import products
from peatwatch.demo.landscape import reflectance_of
from peatwatch.domain.legend import LandCover
from peatwatch.files.storing import file_checksum
from peatwatch.imagery.bands import BANDS
from peatwatch.imagery.grid import LONLAT, epsg_of, lattice_grid, outline_of, project, subgrid

# 600 m square on the central meridian of zone 37, where a map metre is 1 / 0.9996 on the ground.
GRID = lattice_grid(epsg=32637, resolution_m=10, column=49_968, row=-616_800, width=60, height=60)
PIXEL_HA = 0.01 / 0.9996**2
SUMMER_DAYS = ("06-10", "07-10", "08-10")


def bands_of(*covers, grid=GRID):
    """A map of upright bands of equal width."""
    return np.repeat(np.array(covers, np.uint8), grid.width // len(covers))[None].repeat(
        grid.height, axis=0
    )


# 600 pixels of water, 1,200 of bare peat and 1,800 of grass.
TRUTH = bands_of(LandCover.WATER, *[LandCover.BARE_PEAT] * 2, *[LandCover.GRASS] * 3)


def ha(pixels):
    return pytest.approx(pixels * PIXEL_HA, abs=2e-3)


def areas_of(run, year=None, site=None):
    """Hectares by class."""
    table = run.areas[run.areas.year == (year or run.years[-1])]
    table = table[table.site == site] if site else table
    return table.groupby("class").area_ha.sum(min_count=1).to_dict()


def assert_is_truth(run, year=None):
    assert areas_of(run, year) == {
        "water": ha(600),
        "bare_peat": ha(1200),
        "grass": ha(1800),
        **dict.fromkeys(["coniferous", "deciduous", "hydrophilic", "not_observed"], 0),
    }


def maps_of(run):
    """The content of every map."""
    paths = sorted((run.folder / "maps").rglob("*.tif"))
    assert paths
    return {path.relative_to(run.folder): path.read_bytes() for path in paths}


def checksums(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): file_checksum(path) for path in files}


def scenes_of(run):
    return {record["id"]: record for record in run.manifest["scenes"]}


def notices_of(run):
    return {notice["key"] for notice in run.summary["notices"]}


def without_reports():
    """For runs whose page and workbook no test reads: they are half of a small run's time."""
    return mock.patch("peatwatch.pipeline.publishing.write_reports")


def table_of(run, name):
    return pd.read_csv(run.folder / name)


class Ground:
    """Writes scenes into ``folder`` and lists them in ``items``."""

    def __init__(self, folder):
        self.folder, self.items = folder, []
        folder.mkdir(parents=True, exist_ok=True)
        self.sites = self.write_sites({"Moss": GRID})

    def write_sites(self, sites, **columns):
        """Each site is a grid, or a polygon in GRID's CRS. A column has a value for each site."""
        features = []
        for number, (name, site) in enumerate(sites.items()):
            own = {"name": name} | {key: values[number] for key, values in columns.items()}
            outline, epsg = (
                (outline_of(site), epsg_of(site)) if isinstance(site, GeoBox) else (site, 32637)
            )
            geometry = mapping(project(shapely.segmentize(outline, 100), epsg, LONLAT))
            features.append({"type": "Feature", "properties": own, "geometry": geometry})
        path = self.folder / "sites.geojson"
        path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
        return path

    def sentinel(self, day, ground=TRUTH, sky=products.CLEAR, grid=GRID, **options):
        """``ground`` is a map of classes, or reflectance as (bands, rows, columns)."""
        return self._add(products.write_sentinel, day, ground, sky, grid, options)

    def landsat(self, day, ground=TRUTH, sky=products.CLEAR, grid=GRID, **options):
        return self._add(products.write_landsat, day, ground, sky, grid, options)

    def summer(self, year, ground=TRUTH, **options):
        return [self.sentinel(f"{year}-{day}", ground, **options) for day in SUMMER_DAYS]

    def scattered(self, count):
        """A site every 24 km southwards, each in a Sentinel-2 tile of its own name."""
        sites = {f"37UE{n}": subgrid(GRID, 2400 * n, 0, *GRID.shape) for n in range(count)}
        for name, grid in sites.items():
            self.summer(2021, grid=grid, tile=name)
        for item in self.items:
            del item["properties"]["proj:epsg"]  # so that tiles are worked from north to south
        self.write_sites(sites)
        return list(sites)

    def _add(self, write, day, ground, sky, grid, options):
        sky = np.broadcast_to(sky, grid.shape)
        if ground.ndim == 2:
            ground = reflectance_of(ground, is_snow=(sky == products.SNOW).any())
        time = datetime.fromisoformat(day if "T" in day else f"{day}T08:36:01")
        ground = np.where(sky == products.CLOUD, np.float32(0.6), ground)
        self.items.append(write(self.folder, grid, time, ground, sky, **options))
        return self.items[-1]

    def local_model(self):
        """A model that was trained on the simulated spectra of the six classes."""
        codes = np.repeat(np.arange(1, 7, dtype=np.uint8), 12)
        spectra = reflectance_of(codes[None])[:, 0].T
        spectra = spectra * np.random.default_rng(0).normal(1, 0.03, spectra.shape)
        table = self.folder / "spectra.csv"
        pd.DataFrame(spectra, columns=BANDS).assign(**{"class": codes}).to_csv(table, index=False)
        return peatwatch.train_model(table, out=self.folder / "model.npz").path

    def catalog(self):
        path = self.folder / "items.json"
        path.write_text(json.dumps({"type": "FeatureCollection", "features": self.items}))
        return path

    def settings(self, year=2021, **settings):
        """For a run that reads the local catalogue, unless another source is given."""
        source = {} if {"catalog", "scenes"} & settings.keys() else {"catalog": self.catalog()}
        return {"years": [year], "out": self.folder.parent / "run", **source, **settings}

    def run(self, year=2021, **settings):
        return peatwatch.run_monitor(self.sites, **self.settings(year, **settings))

    def flags(self, year=2021, **settings):
        """The arguments of the same run as a command."""
        values = self.settings(year, **settings)
        arguments = ["monitor", self.sites]
        arguments += [word for year in values.pop("years") for word in ("--year", year)]
        for name, value in values.items():
            arguments += [f"--{name.replace('_', '-')}", *([] if value is True else [value])]
        return [str(argument) for argument in arguments]
