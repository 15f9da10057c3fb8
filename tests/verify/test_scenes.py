import zipfile
from datetime import datetime

import pytest
import shapely

from peatwatch.errors import InputError
from peatwatch.imagery.scene import Scene
from peatwatch.verify.rerun import relocate


def scenes(*hrefs):
    time, footprint = datetime(2023, 7, 1), shapely.box(0, 0, 1, 1)
    return [
        Scene(href, "sentinel-2", time, footprint, {"red": href}, 1, 0, "", "") for href in hrefs
    ]


def touch(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.touch()
    return str(path)


def reds(found):
    return [scene.assets["red"] for scene in found]


def test_files_are_found_after_being_sorted_packed_or_unpacked(tmp_path):
    unpacked = touch(tmp_path / "2023" / "A.SAFE" / "B04.jp2")
    with zipfile.ZipFile(tmp_path / "b.zip", "w") as archive:
        archive.writestr("B.SAFE/B04.jp2", "")
    remote = "https://example.org/C/B04.jp2"
    recorded = scenes("/vsizip/{/old/a.zip}/A.SAFE/B04.jp2", "C:\\old\\B.SAFE\\B04.jp2", remote)
    assert reds(relocate(recorded, tmp_path / "run", tmp_path)) == [
        unpacked, f"/vsizip/{{{tmp_path / 'b.zip'}}}/B.SAFE/B04.jp2", remote,
    ]  # fmt: skip


def test_one_scenes_file_never_stands_in_for_anothers(tmp_path):
    touch(tmp_path / "A" / "B04.tif")
    with pytest.raises(InputError, match=r"1 of the run's 2 .*/old/B/B04\.tif"):
        relocate(scenes("/old/A/B04.tif", "/old/B/B04.tif"), tmp_path, None)


def test_scenes_that_did_not_move_are_read_in_place(tmp_path):
    href = touch(tmp_path / "downloads" / "A" / "B04.tif")
    assert reds(relocate(scenes(href), tmp_path / "run", None)) == [href]
