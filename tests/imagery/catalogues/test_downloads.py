"""Downloaded products, under their own file names."""

import shutil
import tarfile

import pytest
import rasterio
import rasterio.shutil
import shapely

import peatwatch
from peatwatch.demo.landscape import reflectance_of
from peatwatch.domain.legend import LandCover
from peatwatch.domain.map_layer import CLEAR_OBSERVATIONS
from peatwatch.imagery.grid import grid_around, outline_of, project, refined
from tests.support.ground import GRID, TRUTH, bands_of, notices_of

pytestmark = pytest.mark.usefixtures("no_reports")
STAMP = "T37UEB_20210710T083601"
SAFE = "S2A_MSIL2A_20210710T083601_N0500_R064_T37UEB_20230301T101010.SAFE"
METADATA = """<PROCESSING_BASELINE>05.00</PROCESSING_BASELINE>
<BOA_QUANTIFICATION_VALUE unit="none">10000</BOA_QUANTIFICATION_VALUE>
<BOA_ADD_OFFSET band_id="0">-1000</BOA_ADD_OFFSET>"""
HALVES = bands_of(LandCover.WATER, LandCover.GRASS)


@pytest.fixture
def downloads(tmp_path):
    folder = tmp_path / "Загрузки 2021"
    folder.mkdir()
    return folder


def write_loose(ground, folder, baseline="05.00", suffix="jp2", truth=TRUTH, grid=GRID):
    item = ground.sentinel("2021-07-10", truth, grid=grid, baseline=baseline)
    for key, asset in item["assets"].items():
        metres = round(asset["proj:transform"][0])
        inner = folder / f"R{metres}m" if folder.name == "IMG_DATA" else folder
        inner.mkdir(parents=True, exist_ok=True)
        source, target = ground.folder / asset["href"], inner / f"{STAMP}_{key}_{metres}m.{suffix}"
        if suffix == "jp2":
            lossless = {"reversible": "YES", "quality": 100}
            with rasterio.Env(GDAL_PAM_ENABLED="NO"):
                rasterio.shutil.copy(source, target, driver="JP2OpenJPEG", **lossless)
        else:
            shutil.copy(source, target)


def write_safe(ground, folder, **options):
    granule = folder / SAFE / "GRANULE/L2A_T37UEB_A031587_20210710T083600"
    write_loose(ground, granule / "IMG_DATA", **options)
    (folder / SAFE / "MTD_MSIL2A.xml").write_text(METADATA)
    return folder / SAFE


def zipped(safe):
    shutil.make_archive(str(safe), "zip", safe.parent, safe.name)


def write_landsat(ground, folder, number=8, numbers="234567"):
    name = f"{'LC' if number > 7 else 'LT'}0{number}_L2SP_177021_20110710_20200820_02_T1"
    assets = ground.landsat("2011-07-10", HALVES)["assets"].values()
    for asset, band in zip(assets, [*(f"SR_B{n}" for n in numbers), "QA_PIXEL"], strict=True):
        shutil.copy(ground.folder / asset["href"], folder / f"{name}_{band}.TIF")
    return name


def assert_reflects(run, classes=TRUTH):
    year, site = run.years[0], run.site_list[0]
    assert run.reflectance(site, year) == pytest.approx(reflectance_of(classes), abs=7e-5)
    assert (run.read_map(site, year, CLEAR_OBSERVATIONS) == 1).all()


@pytest.mark.parametrize("form", ["folder", "zip", "both"])
def test_a_safe_product_counts_once_in_any_form(ground, downloads, form):
    safe = write_safe(ground, downloads)
    if form != "folder":
        zipped(safe)
    if form == "zip":
        shutil.rmtree(safe)
    run = ground.run(scenes=downloads)
    assert_reflects(run)
    assert "monitor.offset_from_pixels" not in notices_of(run)


def test_a_zipped_product_of_the_next_zone_is_warped(ground, downloads):
    other = refined(
        grid_around(project(outline_of(GRID), 32637, 32638).buffer(99).bounds, 32638, 20), 2
    )
    water = bands_of(LandCover.WATER, grid=other)
    safe = write_safe(ground, downloads, truth=water, grid=other)
    zipped(safe)
    shutil.rmtree(safe)
    assert_reflects(ground.run(scenes=downloads), bands_of(LandCover.WATER))


@pytest.mark.parametrize(("baseline", "offset"), [("02.12", 0), ("05.00", -1000)])
@pytest.mark.parametrize("suffix", ["jp2", "TIF"])
def test_loose_bands_get_their_offset_from_the_pixels(ground, downloads, baseline, offset, suffix):
    write_loose(ground, downloads, baseline, suffix)
    run = ground.run(scenes=downloads)
    assert_reflects(run)
    assert any(f"settled from the pixels as {offset}:" in w for w in run.summary["warnings"])


@pytest.mark.parametrize(("number", "numbers"), [(5, "123457"), (8, "234567")])
@pytest.mark.parametrize("is_tar", [False, True])
def test_landsat_bands_are_numbered_by_mission(ground, downloads, number, numbers, is_tar):
    name = write_landsat(ground, downloads, number, numbers)
    if is_tar:
        files = list(downloads.iterdir())
        with tarfile.open(downloads / f"{name}.tar", "w") as tar:
            for path in files:
                tar.add(path, path.name)
                path.unlink()
    assert_reflects(ground.run(2011, scenes=downloads), HALVES)


def test_a_scene_without_a_mask_needs_permission(ground, downloads):
    name = write_landsat(ground, downloads)
    (downloads / f"{name}_QA_PIXEL.TIF").unlink()
    with pytest.raises(peatwatch.InputError, match=f"{name}.*--allow-unmasked"):
        ground.run(2011, scenes=downloads)
    assert "monitor.unmasked_used" in notices_of(
        ground.run(2011, scenes=downloads, allow_unmasked=True)
    )


def test_a_damaged_archive_is_named_and_the_run_goes_on(ground, downloads):
    write_safe(ground, downloads)
    (downloads / "S2B_half.zip").write_bytes(b"PK\x03\x04")
    run = ground.run(scenes=downloads)
    assert_reflects(run)
    assert any("S2B_half.zip could not be read" in w for w in run.summary["warnings"])


def test_top_of_atmosphere_products_are_refused(ground, downloads):
    write_loose(ground, downloads)
    for path in list(downloads.iterdir()):
        path.unlink() if "SCL" in path.name else path.rename(f"{str(path)[:-8]}.jp2")
    with pytest.raises(peatwatch.InputError, match="is not Sentinel-2 L2A"):
        ground.run(scenes=downloads, allow_unmasked=True)


def test_a_folder_without_products_says_what_names_are_expected(ground, downloads):
    with pytest.raises(peatwatch.InputError, match="Keep the files' own names"):
        ground.run(scenes=downloads)


def test_products_of_another_place_are_no_result(ground, downloads):
    write_safe(ground, downloads)
    ground.write_sites({"Far": shapely.box(400_000, 6_000_000, 400_100, 6_000_100)})
    with pytest.raises(peatwatch.InputError, match="covers no site"):
        ground.run(scenes=downloads)
