"""One site's maps and hectares, from tiles of four pixels and a legend with a seventh class."""

from dataclasses import replace
from xml.etree.ElementTree import fromstring

import numpy as np
import pytest
import rasterio
import xarray as xr

from peatwatch.change.lasting import LastingMaps, lasting_table
from peatwatch.change.series import DRAINED, DerivedMaps, SiteSeries, by_year
from peatwatch.change.transitions import ChangeMaps
from peatwatch.domain.map_layer import MapLayer, Step, StepStyle
from peatwatch.domain.site import Site
from peatwatch.imagery.grid import LONLAT, grid_slices, lattice_grid, on_grid, outline_of, project
from peatwatch.pipeline.site_maps import write_site_maps
from peatwatch.pipeline.tile_task import blank_layers
from peatwatch.report.styles import map_style
from peatwatch.runs.wording import Wording
from tests.domain.test_legend import SEVEN

GRID = lattice_grid(32637, 100.0, 5000, -61_680, 4, 1)
PEAT, WATER, MOSS = 1, 6, 40
CLASSES = {2018: [PEAT] * 4, 2020: [MOSS, WATER, PEAT, MOSS], 2021: [MOSS, WATER, MOSS, PEAT]}


class DepthMaps(DerivedMaps):
    """A new layer, as one module would add it: signed, scaled, and with its own nodata."""

    layer = MapLayer(
        "depth",
        StepStyle((Step(-99, -1, "#000000"), Step(0, None, "#ffffff"))),
        "int16",
        -9999,
        scale=0.1,
    )
    years = (2021,)

    def of_block(self, grid, layers, area_ha):
        return [-by_year(layers, "landcover")[2021].astype("int16")]


@pytest.fixture
def written(tmp_path):
    outline = project(outline_of(GRID), 32637, LONLAT)
    site = on_grid(Site("Moss", "moss", outline, 4.0, baseline_year=2018), 100.0)
    layers = blank_layers((len(CLASSES), *GRID.shape))
    layers |= {"landcover": np.uint8([*CLASSES.values()])[:, None], DRAINED: layers["has_snow"]}
    variables = {name: (("year", "y", "x"), values) for name, values in layers.items()}
    dataset = xr.Dataset(variables, {"year": list(CLASSES)})

    def layers_of(grid):
        rows, columns = grid_slices(GRID, grid)
        return dataset.isel(y=rows, x=columns)

    site = replace(site, block_edge=3)
    series = SiteSeries(site, list(CLASSES), SEVEN, None, None)
    derived = ChangeMaps(series), LastingMaps(series), DepthMaps(series)
    return write_site_maps(series, layers_of, derived, tmp_path, {}), derived[1]


def pixels(path):
    with rasterio.open(path) as dataset:
        return dataset.read(1)[0].tolist()


def test_a_seventh_class_is_counted_and_changes_as_rewetted_soil(written, tmp_path):
    counts, lasting = written
    assert counts.areas().net_ha[2] == pytest.approx([0, 1, 2], abs=1e-4)
    assert pixels(tmp_path / "maps/moss/change_2018_2021.tif") == [2, 3, 2, 1]
    assert pixels(tmp_path / "maps/moss/lasting_2021.tif") == [3, 4, 5, 6]
    (row,) = (
        lasting_table([lasting.hectares], counts.areas())
        .set_index("site")
        .round(3)
        .to_dict("records")
    )
    assert row == {
        "year": 2021, "lasting_hydrophilic_ha": 0, "lasting_water_ha": 1, "lasting_sphagnum_ha": 1,
        "provisional_ha": 1, "reversed_ha": 1, "dried_ha": 0,
    }  # fmt: skip


def test_a_new_layer_is_written_and_styled_from_its_definition(written, tmp_path):
    with rasterio.open(path := tmp_path / "maps/moss/depth_2021.tif") as dataset:
        assert (dataset.dtypes, dataset.nodata, dataset.scales) == (("int16",), -9999, (0.1,))
    assert pixels(path) == [-40, -6, -40, -1]
    style = fromstring(map_style(DepthMaps.layer, SEVEN, Wording("en")).partition("\n")[2])
    assert [item.get("value") for item in style.iter("item")] == ["-1", "32767"]
