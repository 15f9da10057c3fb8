"""Bands that a GIS has renamed, and other services' exports, each read as its true reflectance."""

import numpy as np
import pytest
import rasterio
from rasterio.warp import calculate_default_transform, reproject

import peatwatch
from peatwatch.imagery import masks
from peatwatch.imagery.bands import BANDS
from peatwatch.imagery.calibration import offset_from_pixels
from peatwatch.imagery.catalogues.downloads import find_downloads
from peatwatch.imagery.catalogues.local_files import time_in
from peatwatch.imagery.catalogues.products import read_safe_metadata
from peatwatch.imagery.grid import outline_of, project, subgrid
from peatwatch.imagery.loading import read_band, read_mask
from peatwatch.imagery.network.http import Http
from peatwatch.imagery.network.rasters import Rasters, Unreadable
from peatwatch.imagery.scene import Scene
from tests.support.ground import GRID, areas_of, ha, notices_of

pytestmark = pytest.mark.usefixtures("no_reports")
PEAT = np.array([0.027, 0.036, 0.059, 0.134, 0.320, 0.255])
MSI = ["B02", "B03", "B04", "B08", "B11", "B12"]
ENGINE = ["B2", "B3", "B4", "B8", "B11", "B12"]
OLI = [f"SR_B{number}" for number in "234567"]
SENTINEL = "T37UEB_20230710T083601"
LANDSAT = "LC08_L2SP_177021_20230710_20230802_02_T1"
BROWSER = "2023-07-10-00_00_2023-07-10-23_59_Sentinel-2_L2A"
EXPORT = "20230710T083601_20230710T084012_T37UEB"
NUMBERS, LANDSAT_NUMBERS = (PEAT * 1e4).round(), ((PEAT + 0.2) / 2.75e-5).round()
SCL, QA, FMASK = (5, 9), (21824, 22280), (0, 66)
# Two pixels in the clear northern half, and two under the cloud of the southern.
PROBE = subgrid(GRID, 10, 20, 1, 2), subgrid(GRID, 50, 20, 1, 2)


def write(path, layers, dtype, names=None, crs=32637, grid=GRID, **profile):
    """Each layer is one value, or a pair: the northern half and the southern."""
    pairs = np.array([np.broadcast_to(layer, 2) for layer in layers])
    values = pairs.repeat(grid.height // 2, axis=1)[..., None].repeat(grid.width, axis=2)
    transform, size = grid.transform, grid.shape[::-1]
    if crs != 32637:
        transform, *size = calculate_default_transform(32637, crs, *size, *outline_of(grid).bounds)
        warped = np.zeros((len(layers), *size[::-1]))
        transforms = {"src_transform": grid.transform, "dst_transform": transform}
        reproject(values.astype(float), warped, src_crs=32637, dst_crs=crs, **transforms)
        values = warped
    path.parent.mkdir(parents=True, exist_ok=True)
    shape = {"width": size[0], "height": size[1], "count": len(layers), "dtype": dtype}
    with rasterio.open(
        path, "w", "GTiff", crs=crs, transform=transform, **shape, **profile
    ) as file:
        file.write(values.astype(dtype))
        file.descriptions = names or [None] * len(layers)


def write_each(folder, pattern, names, layers, dtype, **options):
    for name, layer in zip(names, layers, strict=True):
        write(folder / pattern.format(name), [layer], dtype, **options)


@pytest.fixture(scope="module")
def rasters():
    return Rasters(Http())


@pytest.fixture
def check(tmp_path, rasters):
    def assert_is_peat_with_a_cloud(sensor, spectrum=PEAT):
        (scene,) = find_downloads(tmp_path, 10)
        assert isinstance(scene, Scene), scene.reason
        scene = Scene.from_dict(scene.to_dict())
        offset = offset_from_pixels(scene, rasters) if scene.offset_in_doubt else scene.offset
        numbers = np.array([read_band(scene, band, PROBE, rasters).pixels()[0] for band in BANDS])
        assert numbers * scene.scale + offset == pytest.approx(spectrum, abs=6e-5)
        states = read_mask(scene, PROBE, (8, 9), rasters).tolist()
        assert states == [masks.CLEAR] * 2 + [masks.HIDDEN] * 2
        assert (scene.sensor, str(scene.solar_day)) == (sensor, "2023-07-10")
        return scene

    return assert_is_peat_with_a_cloud


def reasons(folder):
    found = find_downloads(folder, 10)
    return {each.id: each.reason.key[7:] for each in found if not isinstance(each, Scene)}


@pytest.mark.parametrize(
    "pattern",
    [
        f"clip_{SENTINEL}_{{}}_10m.jp2.tif",
        f"20240105 обрезка {SENTINEL}_{{}}_20m_Clip1.tif",
        f"{SENTINEL}/{{}}_clipped.tif",
        "bog_2023-07-10_{}.tiff",
        f"{EXPORT}.{{}}.tif",
    ],
)
def test_renamed_sentinel_bands(tmp_path, check, pattern):
    write_each(tmp_path, pattern, [*MSI, "SCL"], [*NUMBERS, SCL], "uint16")
    check("sentinel-2")


@pytest.mark.parametrize(
    "pattern",
    [f"clip_{LANDSAT}_{{}}.tif", f"{LANDSAT}_{{}}.TIF_masked.tif", f"{LANDSAT}/{{}}.tif"],
)
def test_renamed_landsat_bands(tmp_path, check, pattern):
    write_each(tmp_path, pattern, [*OLI, "QA_PIXEL"], [*LANDSAT_NUMBERS, QA], "uint16")
    assert check("landsat").platform == "landsat-8"


@pytest.mark.parametrize("values", [PEAT, LANDSAT_NUMBERS])
def test_bands_that_a_gis_made_floats_with_the_mask_left_alone(tmp_path, check, values):
    write_each(tmp_path, f"RT_{LANDSAT}_{{}}.TIF", OLI, values, "float32", nodata=-3e38)
    write(tmp_path / f"{LANDSAT}_QA_PIXEL.TIF", [QA], "uint16")
    check("landsat")


def test_bands_that_were_divided_with_the_offset_left_in(tmp_path, check):
    forest = np.array([0.02, 0.04, 0.03, 0.3, 0.15, 0.06])
    write_each(tmp_path, f"{SENTINEL}_{{}}.tif", [*MSI, "SCL"], [*forest + 0.1, SCL], "float32")
    check("sentinel-2", forest)


def test_bands_of_which_only_some_were_scaled(tmp_path):
    write_each(tmp_path, f"{SENTINEL}_{{}}.tif", MSI, [*PEAT[:3], *NUMBERS[3:]], "float32")
    assert "only some of its bands" in str(find_downloads(tmp_path, 10)[0].reason)


@pytest.mark.parametrize(
    ("kind", "codes", "sensor"),
    [
        ("S30", "B02 B03 B04 B8A B11 B12 Fmask B08 B05", "sentinel-2"),
        ("L30", "B02 B03 B04 B05 B06 B07 Fmask B10 B11", "landsat"),
    ],
)
@pytest.mark.parametrize("crs", [32637, 32638])
def test_hls_keeps_zero_and_less_and_is_absent_beyond_its_edge(
    tmp_path, check, rasters, kind, codes, sensor, crs
):
    water = np.array([0.012, 0.013, 0.009, 0.004, 0, -0.002])
    pattern = f"HLS.{kind}.T37UEB.2023191T083601.v2.0.{{}}.tif"
    if crs != 32637:
        pattern = f"HLS{kind}.020_{{}}_doy2023191_aid0001_38N.tif"
    layers = [*((number, -9999) for number in (water * 1e4).round()), FMASK, 3000, 3000]
    write_each(tmp_path, pattern, codes.split(), layers, "int16", crs=crs)
    scene = check(sensor, water)
    beyond = [subgrid(GRID, -30, 0, 1, 2)]
    assert read_band(scene, "red", [PROBE[1], *beyond], rasters).pixels().tolist() == [0] * 4
    assert read_mask(scene, beyond, (), rasters).tolist() == [masks.HIDDEN] * 2


def test_hls_from_a_catalogue_whose_items_state_no_scale(ground):
    name, codes = "HLS.S30.T37UEB.2023191T083601.v2.0", [*MSI[:3], "B8A", *MSI[4:], "Fmask", "B08"]
    write_each(ground.folder, "{}.tif", codes, [*NUMBERS, 64, 9000], "int16", nodata=-9999)
    item = {
        "type": "Feature",
        "id": name,
        "bbox": project(outline_of(GRID), 32637, 4326).bounds,
        "properties": {"datetime": "2023-07-10T08:40:00Z", "proj:epsg": 32737},
        "assets": {code: {"href": f"{code}.tif"} for code in codes},
    }
    ground.items.append(item)
    run = ground.run(2023)
    assert run.reflectance(run.site_list[0], 2023)[:, 30, 30] == pytest.approx(PEAT, abs=1e-4)


@pytest.mark.parametrize(("dtype", "white"), [("float32", 1), ("uint16", 65535)])
@pytest.mark.parametrize("crs", [32637, 3857])
def test_copernicus_browser_with_its_coloured_mask(tmp_path, check, dtype, white, crs):
    for code, value in zip(MSI, PEAT * white, strict=True):
        write(tmp_path / f"{BROWSER}_{code}_(Raw).tiff", [value, white], dtype, crs=crs)
    colours = np.array([(255, 255), (230, 255), (90, 255)]) / 255 * white
    write(tmp_path / f"{BROWSER}_Scene_classification_map_.tiff", colours, dtype, crs=crs)
    write(tmp_path / f"{BROWSER}_SCL_(Raw).tiff", [SCL if white == 1 else white], dtype, crs=crs)
    check("sentinel-2")


@pytest.mark.parametrize(
    ("name", "codes", "layers", "dtype", "sensor"),
    [
        (EXPORT, ["B1", *ENGINE, "SCL"], [9, *NUMBERS, SCL], "uint16", "sentinel-2"),
        (EXPORT, ["QA60", *ENGINE[::-1]], [(0, 1024), *PEAT[::-1]], "float64", "sentinel-2"),
        ("plot_B2_2023-07-10", [*ENGINE, "SCL"], [*NUMBERS, SCL], "float32", "sentinel-2"),
        (
            "all",
            [f"{EXPORT}_{b}" for b in (*ENGINE, "SCL")],
            [*NUMBERS, SCL],
            "int32",
            "sentinel-2",
        ),
        ("LC08_177021_20230710", [*OLI, "QA_PIXEL"], [*LANDSAT_NUMBERS, QA], "uint16", "landsat"),
        ("bog_20230710", [*OLI, "QA_PIXEL"], [*PEAT, QA], "float32", "landsat"),
        (SENTINEL, [f"B{n}" for n in "234567"] + ["Fmask"], [*PEAT, FMASK], "float32", "landsat"),
    ],
)
def test_earth_engine(tmp_path, check, name, codes, layers, dtype, sensor):
    write(tmp_path / f"{name}.tif", layers, dtype, codes, 4326 if name == EXPORT else 32637)
    check(sensor)


def test_clips_of_one_product_for_two_sites_are_no_duplicates(tmp_path):
    for site, grid in {"north": GRID, "south": subgrid(GRID, 100, 0, 60, 60)}.items():
        pattern = f"{site}_{LANDSAT}_{{}}.tif"
        write_each(
            tmp_path, pattern, [*OLI, "QA_PIXEL"], [*LANDSAT_NUMBERS, QA], "uint16", grid=grid
        )
    north, south = find_downloads(tmp_path, 10)
    assert north.acquisition != south.acquisition
    assert all("south_" in href for href in south.assets.values())


def test_each_raster_that_is_not_used_has_its_reason(tmp_path):
    write_each(
        tmp_path, f"{SENTINEL}_{{}}_10m.tif", [*MSI, "B05", "TCI"], [*NUMBERS, 1, 1], "uint16"
    )
    write(tmp_path / "dem.tif", [120], "float32")
    write(tmp_path / "stack_20230710.tif", NUMBERS, "uint16")
    write(tmp_path / "S2_2023-06-01_2023-08-31.tif", NUMBERS, "uint16", ENGINE)
    write(tmp_path / "undated.tif", NUMBERS, "uint16", ENGINE)
    write(tmp_path / "toa_20230711.tif", [*NUMBERS, 10], "uint16", [*ENGINE, "B10"])
    write(tmp_path / "LC08_177021_20230712.tif", PEAT, "float32", [f"B{n}" for n in "234567"])
    write(tmp_path / f"{BROWSER}_True_color.tiff", [1, 2, 3], "uint8")
    write_each(tmp_path, f"{BROWSER}_{{}}_(Raw).tiff", MSI, PEAT * 255, "uint8")
    write(tmp_path / "run/maps/a/landcover_2023.tif", [1], "uint8")
    for name in ("old.img", "more.7z", "cut.tif", "run/manifest.json", "preview.jpg"):
        (tmp_path / name).write_text("x")
    assert reasons(tmp_path) == {
        "dem.tif": "unknown_raster",
        "stack_20230710.tif": "unnamed_bands",
        "S2_2023-06-01_2023-08-31": "mosaic",
        "UNDATED": "no_date",
        "TOA_20230711": "other_product",
        "LC08_177021_20230712": "other_product",
        f"{BROWSER}_True_color.tiff": "picture",
        f"{BROWSER.upper()} (Copernicus Browser)": "picture",
        "old.img": "other_format",
        "cut.tif": "unreadable",
        "more.7z": "unreadable",
    }


def test_eight_bit_bands_are_never_numbers(tmp_path, rasters):
    write_each(tmp_path, f"{SENTINEL}_{{}}.tif", MSI, PEAT * 255, "uint8")
    with pytest.raises(Unreadable, match="8-bit"):
        read_band(find_downloads(tmp_path, 10)[0], "red", PROBE, rasters)


def test_a_run_maps_an_export_and_names_the_raster_beside_it(ground, tmp_path):
    folder = tmp_path / "exports"
    write(folder / "dem.tif", [120], "float32")
    with pytest.raises(peatwatch.InputError, match=r"dem\.tif: neither its name"):
        ground.run(2023, scenes=folder)
    write(folder / f"{EXPORT}.tif", [*PEAT, SCL], "float32", [*ENGINE, "SCL"])
    run = ground.run(2023, scenes=folder)
    assert areas_of(run)["bare_peat"] + areas_of(run)["not_observed"] == ha(3600)
    assert areas_of(run)["bare_peat"] == pytest.approx(18, abs=1.3)
    assert "monitor.unknown_raster" in notices_of(run)


@pytest.mark.parametrize(
    ("day", "baseline", "added", "offset", "is_unverified"),
    [
        ("20180710", "02.08", None, 0, False),
        ("20180710", "05.00", -1000, -0.1, False),
        ("20180710", "99.99", None, None, True),
        ("20180710", "99.99", -1000, -0.1, True),
        ("20180710", "05.00", None, -0.1, True),
        ("20180710", "05.00", 0, 0, True),
        ("20180710", "02.08", -1000, -0.1, True),
        ("20230710", "02.14", None, None, True),
    ],
)
def test_an_offset_is_verified_only_if_the_metadata_agrees_with_itself(
    day, baseline, added, offset, is_unverified
):
    xml = f"<PROCESSING_BASELINE>{baseline}</PROCESSING_BASELINE>"
    xml += "" if added is None else f'<BOA_ADD_OFFSET band_id="0">{added}</BOA_ADD_OFFSET>'
    stated = read_safe_metadata(xml, "", time_in(day))
    assert (stated.offset, stated.is_unverified) == (pytest.approx(offset), is_unverified)
    assert stated.baseline == baseline.replace("99.99", "")


def test_openeo_names_its_bands_in_tags_and_keeps_negative_reflectance(tmp_path, check):
    water = np.array([0.03, 0.04, 0.02, 0.01, -0.002, -0.003])
    path = tmp_path / "openEO_2023-07-10Z.tif"
    write(path, [*(water * 1e4).round(), SCL], "int16", nodata=-32768)
    with rasterio.open(path, "r+") as file:
        for number, name in enumerate([*MSI, "SCL"], 1):
            file.update_tags(number, DESCRIPTION=name)
    check("sentinel-2", water)


@pytest.mark.parametrize(("name", "mask"), [("SCL", SCL), ("QA60", (0, 1024))])
def test_a_mask_that_was_divided_with_its_bands(tmp_path, check, name, mask):
    write(tmp_path / f"{EXPORT}.tif", [*PEAT, np.divide(mask, 1e4)], "float32", [*ENGINE, name])
    check("sentinel-2")
