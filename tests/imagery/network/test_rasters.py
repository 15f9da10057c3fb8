"""How many bytes a read costs, and reading from many threads."""

import zlib
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from types import SimpleNamespace
from unittest.mock import Mock, create_autospec

import numpy as np
import pytest
import rasterio
from rasterio.windows import Window

import peatwatch
from peatwatch.demo.products import write_cog
from peatwatch.imagery.grid import epsg_of
from peatwatch.imagery.network import cog, remote
from peatwatch.imagery.network.cog import open_raster
from peatwatch.imagery.network.http import Http
from peatwatch.imagery.network.rasters import Rasters, Unreadable, start_reading_thread
from peatwatch.imagery.network.tiff_blocks import IRREGULAR
from tests.support.ground import GRID, assert_is_truth


def scene_of(href):
    return SimpleNamespace(assets={"red": str(href)}, provider="other")


def noise(edge, seed=0):
    return np.random.default_rng(seed).integers(1, 4000, (edge, edge), np.uint16)


def read(rasters, href, window=None, layer=1):
    def use(file):
        part = window or Window(0, 0, *reversed(file.header.shape))
        out = np.empty((1, part.height, part.width), file.header.dtype)
        file.read([layer], part.row_off, part.col_off, out)
        return out[0]

    return rasters.read(scene_of(href), "red", use)


@pytest.fixture
def rasters():
    with closing(Http()) as http:
        yield Rasters(http)


@pytest.fixture
def without_ranges(server):
    server.intercept = lambda request: server.usual(replace(request, headers={}))
    return server


def test_many_threads_read_local_and_remote_files_at_once(ground, server, rasters):
    images = [noise(64, seed) for seed in range(8)]
    for number, image in enumerate(images):
        write_cog(ground.folder / f"{number}.tif", image, epsg_of(GRID), GRID.transform)

    def is_right(turn):
        place = server.url if turn % 3 else ground.folder
        return np.array_equal(read(rasters, f"{place}/{turn % 8}.tif"), images[turn % 8])

    with ThreadPoolExecutor(16, initializer=start_reading_thread) as pool:
        assert all(pool.map(is_right, range(160)))


def write_tiff(path, image, **options):
    profile = {"crs": f"EPSG:{epsg_of(GRID)}", "transform": GRID.transform, "dtype": image.dtype}
    profile |= {"compress": "deflate", "predictor": 2, "tiled": True, "interleave": "band"}
    profile |= {"blockxsize": 32, "blockysize": 16} | options
    with rasterio.open(path, "w", "GTiff", *image.shape[::-1], **profile) as file:
        file.write(image)
    return path


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "int16", "uint32"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"bigtiff": "yes"},
        {"endianness": "big"},
        {"interleave": "pixel"},
        {"predictor": 1},
        {"compress": "lzw"},
        {"tiled": False, "blockysize": 7},
        {"sparse_ok": True},
    ],
    ids=str,
)
def test_any_window_of_any_tiff_holds_what_was_written(tmp_path, rasters, dtype, options):
    chance, limits = np.random.default_rng(0), np.iinfo(dtype)
    image = chance.integers(limits.min, limits.max, (2, 150, 270), dtype, endpoint=True)
    image[:, 16:48, 32:96] = 0
    path = write_tiff(tmp_path / "a.tif", image, **options)
    for layer in [1, 2] * 10:
        window = Window.from_slices(*(sorted(chance.choice(n + 1, 2, False)) for n in (150, 270)))
        assert np.array_equal(
            read(rasters, path, window, layer), image[layer - 1][window.toslices()]
        )


LAYOUTS = [
    *({"nbits": bits, "predictor": 1} for bits in range(9, 16)),
    {"nbits": 15, "predictor": 1, "endianness": "big"},
    {"nbits": 15, "predictor": 1, "bigtiff": "yes"},
    {"nbits": 15, "predictor": 1, "tiled": False, "blockysize": 7},
    *(
        {"dtype": dtype, "predictor": predictor, "endianness": order, "tiled": is_tiled}
        for dtype in ("uint8", "uint16", "int16")
        for predictor in (1, 2)
        for order in ("little", "big")
        for is_tiled in (True, False)
    ),
]


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("options", LAYOUTS, ids=str)
def test_every_fast_layout_is_decoded_without_gdal_and_equals_it(
    tmp_path, rasters, monkeypatch, options, count
):
    limits = np.iinfo(options.get("dtype", "uint16"))
    highest = min(limits.max, 2 ** options.get("nbits", 16) - 1)
    image = np.random.default_rng(0).integers(
        limits.min, highest, (count, 45, 77), limits.dtype, endpoint=True
    )
    path = write_tiff(tmp_path / "a.tif", image, **options)
    with rasterio.open(path) as file:
        by_gdal = file.read()
    rasters.read(scene_of(path), "red", lambda file: file.header)
    monkeypatch.delattr(cog, "open_raster")
    found = [read(rasters, path, layer=layer + 1) for layer in range(count)]
    assert np.array_equal(found, by_gdal)
    assert np.array_equal(found, image)


@pytest.mark.parametrize(
    ("dtype", "options"),
    [("uint8", {"nbits": 4}), ("uint8", {"nbits": 1}), ("uint32", {"nbits": 17}), ("float32", {})],
)
def test_rare_layouts_are_read_too(tmp_path, rasters, dtype, options):
    image = (noise(50) % 2).astype(dtype)
    path = write_tiff(tmp_path / "a.tif", image[None], predictor=1, **options)
    assert np.array_equal(read(rasters, path), image)


def test_a_common_cog_is_opened_once_and_a_shared_block_inflated_once(
    tmp_path, rasters, monkeypatch
):
    path = write_tiff(tmp_path / "a.tif", noise(64)[None])
    opening = Mock(wraps=open_raster)
    inflating = create_autospec(cog.TiffBlocks.decode, side_effect=cog.TiffBlocks.decode)
    monkeypatch.setattr(cog, "open_raster", opening)
    monkeypatch.setattr(cog.TiffBlocks, "decode", inflating)
    for left in (0, 16, 32, 48):
        assert np.array_equal(
            read(rasters, path, Window(left, 0, 16, 16)), noise(64)[:16, left : left + 16]
        )
    assert (opening.call_count, inflating.call_count) == (1, 2)


@pytest.mark.parametrize("damage", [lambda old: old[:-900], lambda old: old[:-300] + bytes(300)])
@pytest.mark.parametrize("options", [{}, {"nbits": 15, "predictor": 1}], ids=str)
def test_a_damaged_block_is_never_taken_for_pixels(tmp_path, rasters, damage, options):
    path = write_tiff(tmp_path / "a.tif", noise(64)[None], blockxsize=64, blockysize=64, **options)
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(Unreadable, match="damaged"):
        read(rasters, path)


WIDE_BLOCKS = {"blockxsize": 512, "blockysize": 512}


@pytest.mark.parametrize("options", [{}, {"nbits": 15, "predictor": 1}, {"endianness": "big"}])
def test_a_small_window_fetches_its_block_only_as_far_as_its_last_row(
    ground, server, rasters, options
):
    image = noise(512)
    size = write_tiff(ground.folder / "a.tif", image[None], **WIDE_BLOCKS, **options).stat().st_size

    def sent_after(top):
        found = read(rasters, f"{server.url}/a.tif", Window(300, top, 70, 70))
        assert np.array_equal(found, image[top : top + 70, 300:370])
        return server.sent_bytes - remote.HEAD_BYTES

    first = sent_after(58)  # a quarter of the rows
    assert first < 0.3 * size
    assert sent_after(0) == first
    assert sent_after(400) <= size  # no byte twice
    assert len(server.log) == 3


@pytest.mark.parametrize("options", [{}, {"nbits": 15, "predictor": 1}], ids=str)
def test_blocks_that_adjoin_in_the_file_share_a_request(ground, server, rasters, options):
    image = noise(1536)
    path = write_tiff(ground.folder / "a.tif", image[None], **WIDE_BLOCKS, **options)
    found = read(rasters, f"{server.url}/a.tif", Window(512, 512, 1024, 1024))
    assert np.array_equal(found, image[512:, 512:])
    assert len(server.log) == 3  # the header, and two rows of two blocks
    assert server.sent_bytes - remote.HEAD_BYTES < 1.01 * path.stat().st_size * 4 / 9


@pytest.mark.parametrize("rows", [15, 17])
def test_a_15_bit_block_of_another_length_is_not_unpacked(tmp_path, rasters, rows):
    path = write_tiff(tmp_path / "a.tif", noise(64)[None], nbits=15, predictor=1)
    blocks = rasters.read(scene_of(path), "red", lambda file: file.header.blocks)
    with pytest.raises(IRREGULAR):
        blocks.decode((0, 0, 0), zlib.compress(bytes(rows * blocks.row_bytes)))


def test_small_windows_are_exact_where_rows_compress_unevenly(ground, server):
    image, chance = noise(900), np.random.default_rng(1)
    image[200:512] = image[512:600] = 0
    write_tiff(ground.folder / "a.tif", image[None], **WIDE_BLOCKS, nbits=15, predictor=1)
    for top in [0, 130, 442, 443, 512, 830, *chance.integers(0, 830, 10)]:
        window = Window(chance.integers(830), top, 70, 70)
        with closing(Http()) as http:
            found = read(Rasters(http), f"{server.url}/a.tif", window)
        assert np.array_equal(found, image[window.toslices()])


def test_the_middle_of_a_jpeg_2000_file_costs_little_more_than_its_tile(ground, server, rasters):
    image, path = noise(7 * 256), ground.folder / "B04.jp2"
    profile = {"crs": f"EPSG:{epsg_of(GRID)}", "transform": GRID.transform, "dtype": "uint16"}
    options = {"reversible": "YES", "quality": 100, "blockxsize": 256, "blockysize": 256}
    with rasterio.open(path, "w", "JP2OpenJPEG", *image.shape, 1, **profile, **options) as file:
        file.write(image, 1)
    found = read(rasters, f"{server.url}/B04.jp2", Window(800, 800, 100, 100))
    assert np.array_equal(found, image[800:900, 800:900])
    # One tile of 49, and a look at the headers of the 24 before it.
    assert server.sent_bytes < 3 * path.stat().st_size / 49


def test_a_file_too_large_for_memory_is_fetched_once_without_ranges(ground, without_ranges):
    image = noise(1024)
    write_cog(ground.folder / "a.tif", image, epsg_of(GRID), GRID.transform)
    rasters = Rasters(Http(), cache_bytes=100_000)

    def is_right(window):
        found = read(rasters, f"{without_ranges.url}/a.tif", window)
        return np.array_equal(found, image[window.toslices()])

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(is_right, [Window(n, 900 - n, 99, 99) for n in range(0, 900, 100)]))
    assert without_ranges.files_read() == ["/a.tif"]


def test_a_server_that_ignores_ranges_gets_one_warning(ground, without_ranges, cli):
    without_ranges.offer(ground.summer(2021))
    outcome = cli(*ground.flags(catalog=without_ranges.api))
    assert_is_truth(peatwatch.open_run(ground.folder.parent / "run"))
    assert outcome.err.count("ignores requests for a byte range") == 1
    assert len(without_ranges.files_read()) == len(set(without_ranges.files_read()))


def test_whole_files_never_fill_the_disk(ground, without_ranges, rasters, monkeypatch):
    write_cog(ground.folder / "a.tif", noise(64), epsg_of(GRID), GRID.transform)
    monkeypatch.setattr(remote.shutil, "disk_usage", lambda _: SimpleNamespace(free=10**6))
    with pytest.raises(peatwatch.OutputError, match="TMPDIR"):
        read(rasters, f"{without_ranges.url}/a.tif")


@pytest.mark.parametrize("name", ["file:a.tif", "zip:a!b.tif", "a?b#c %20.tif"])
def test_a_local_name_is_taken_literally(tmp_path, monkeypatch, name):
    write_cog(tmp_path / name, noise(8), epsg_of(GRID), GRID.transform)
    monkeypatch.chdir(tmp_path)
    with open_raster(name) as file:
        assert file.shape == (8, 8)
