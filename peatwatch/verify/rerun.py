"""Make a run again from its recorded scenes and settings, and compare the maps."""

import re
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypedDict

import numpy as np

from peatwatch.domain.legend import OUTSIDE
from peatwatch.domain.map_layer import CONFIDENCE, COUNTED_LAYERS, LANDCOVER, MapLayer
from peatwatch.errors import ImageryError, InputError
from peatwatch.imagery.catalogues.local_files import list_entries
from peatwatch.imagery.catalogues.sources import Listed
from peatwatch.imagery.grid import GriddedSite
from peatwatch.imagery.network.access import costs_money
from peatwatch.imagery.run import Run
from peatwatch.imagery.scene import Scene, is_remote
from peatwatch.messages import Notice, some_of
from peatwatch.monitor import run_request
from peatwatch.pipeline.continuing import recorded_request
from peatwatch.pipeline.own_maps import is_file_of
from peatwatch.pipeline.request import Request
from peatwatch.progress import Progress
from peatwatch.runs import layout
from peatwatch.runs.folder import lock_run
from peatwatch.runs.layout import map_name
from peatwatch.runs.privacy import IN_ARCHIVE, LocalPaths, hashed_name
from peatwatch.verify.compare import Comparison, difference
from peatwatch.verify.hectares import AREA_KEYS

_ARCHIVE_NAME = re.compile(r".*\.(zip|tar|tgz|tar\.gz)")
# Processors round matrix products differently, which can tip a pixel that lies between two classes.
TIPPED_SHARE = 1e-5


def recorded_scenes(run: Run) -> list[Scene]:
    """Return each scene that was read. One that gave nothing for being unreadable stays so."""
    records = defaultdict(list)
    for record in run.manifest["scenes"]:
        if "source" in record:
            records[record["id"]].append(record)
    scenes, paths = [], LocalPaths(run.home)
    for same in records.values():
        scene = Scene.from_dict(same[0]["source"])
        scene = replace(scene, assets={b: paths.found(href) for b, href in scene.assets.items()})
        is_lost = all(each["status"] == "unreadable" and not each["clear_pixels"] for each in same)
        scenes.append(replace(scene, fault=scene.fault or "as recorded") if is_lost else scene)
    return scenes


def relocate(scenes: Sequence[Scene], run: Path, folder: Path | None) -> list[Scene]:
    """Find the scenes' local files: in ``folder`` if given, else in the run or where they were."""
    if folder and not folder.exists():
        raise InputError(f"--scenes {folder}: there is no such folder.")
    hrefs = {
        href for s in scenes if not s.fault for href in s.assets.values() if not is_remote(href)
    }
    moved = _found_under(folder or run, hrefs) if hrefs else {}
    lost = sorted(href for href in hrefs - moved.keys() if folder or not _exists(href))
    if lost:
        where = f"under {folder}" if folder else "where the run read them"
        raise InputError(
            f"{len(lost):,} of the run's {len(hrefs):,} scene files are not {where}: "
            f"{some_of(lost, 2)}. Give --scenes the folder that holds them now, under their own "
            "file and folder names."
        )
    return [
        replace(scene, assets={band: moved.get(href, href) for band, href in scene.assets.items()})
        for scene in scenes
    ]


def _exists(href: str) -> bool:
    inside = IN_ARCHIVE.fullmatch(href)
    return Path(inside[2] if inside else href).is_file()


def _names(href: str) -> tuple[str, ...]:
    """Return a path's names from the file upwards, alike on every system, packed or unpacked.

    They are hashed, as a run stores the names of folders.

    >>> _names("/vsizip/{C:\\\\in\\\\a.zip}/A.SAFE/B04.jp2") == _names("c:/in/a.safe/b04.jp2")
    True
    """
    inside = IN_ARCHIVE.fullmatch(href)
    parts = re.split(r"[\\/]+", (inside[2] + inside[3][1:] if inside else href).casefold())
    names = (part for part in reversed(parts) if part and not _ARCHIVE_NAME.fullmatch(part))
    return tuple(map(hashed_name, names))


def _found_under(root: Path, hrefs: Iterable[str]) -> dict[str, str]:
    """Pair files whose paths end alike, as far up as it takes to tell the recorded ones apart."""
    recorded = _by_ending(hrefs)
    present = _by_ending(entry.href for entry in list_entries(root)[0])
    found = {}
    for ending in sorted(recorded.keys() & present.keys(), key=len):  # so the longest wins
        if len(recorded[ending]) == 1:
            found[recorded[ending][0]] = min(present[ending], key=len)
    return found


def _by_ending(hrefs: Iterable[str]) -> dict[tuple[str, ...], list[str]]:
    endings = defaultdict(list)
    for href in hrefs:
        names = _names(href)
        for length in range(1, len(names) + 1):
            endings[names[:length]].append(href)
    return endings


class OwnSettings(TypedDict):
    """What the verifying user says, whatever the run recorded."""

    requester_pays: bool
    scheduler: str | None
    workers: int | None


@dataclass(frozen=True)
class Rerun:
    """A finished run, with the request and the scenes that repeat it."""

    run: Run
    request: Request
    scenes: list[Scene]

    @contextmanager
    def made(self, progress: Progress) -> Iterator[Run]:
        """Yield the new run, in a folder that lasts as long as the block."""
        with tempfile.TemporaryDirectory(prefix="peatwatch-") as scratch:
            with lock_run(Path(scratch, "run")) as folder:
                again = run_request(self.request, folder, progress, Listed([*self.scenes]))
            lost = _unreadable(again)
            if causes := [f"{name} ({lost[name]})" for name in lost.keys() - _unreadable(self.run)]:
                raise ImageryError(
                    f"The run cannot be repeated, since scenes that it used cannot be read now: "
                    f"{some_of(sorted(causes), 3)}. Restore them, or try again later."
                )
            yield again

    def compare(self, again: Run, notices: list[Notice]) -> Iterator[Notice]:
        """Yield the differences. Those small enough to be rounding go to ``notices`` instead."""
        tipped = 0
        for site in self.run.site_list:
            for year in self.run.years_of(site):
                for layer in COUNTED_LAYERS:
                    count, pixels = _differing(self.run, again, site, year, layer)
                    if count > TIPPED_SHARE * pixels:
                        name = map_name(site, year, layer)
                        yield difference("rerun_pixels", file=name, count=count, pixels=pixels)
                    elif layer == LANDCOVER:
                        tipped += count
        maps = self.request.settings.maps
        if gone := [
            path.name for year, path in maps.items() if not is_file_of(self.run, year, path)
        ]:
            notices.append(Notice("own_maps.not_reread", {"names": some_of(gone)}))
        if tipped:
            notices.append(Notice("verify.tipped", {"count": tipped}))
        slack_ha = 1e-5 + 1.01 * tipped * self.request.settings.resolution**2 / 10_000
        areas = Comparison(layout.AREAS, "rerun", tolerance=slack_ha)
        yield from areas.tables(self.run.areas, again.areas, AREA_KEYS)


def plan_rerun(run: Run, folder: Path | None, given: OwnSettings) -> Rerun:
    """Refuse now whatever would stop it."""
    try:
        scenes = relocate(recorded_scenes(run), run.folder, folder)
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"The list of scenes in {run.folder / layout.MANIFEST} is damaged, so the run "
            "cannot be repeated. Restore the file, or leave out --rerun."
        ) from error
    billed = [scene.id for scene in scenes if costs_money(scene)]
    if billed and not given["requester_pays"]:
        raise InputError(
            f"AWS bills whoever reads {len(billed):,} of the run's scenes ({some_of(billed, 2)}). "
            "Give --requester-pays to agree to that yourself, or leave out --rerun."
        )
    request = recorded_request(run, **given)
    request = replace(
        request,
        with_cloud_tests=run.manifest["screens"] is not None,
        follows_years=run.manifest["method"] == "time_series",
    )
    return Rerun(run, request, scenes)


def _unreadable(run: Run) -> dict[str, str | None]:
    return {s["id"]: s["reason"] for s in run.manifest["scenes"] if s["status"] == "unreadable"}


def _differing(
    first: Run, second: Run, site: GriddedSite, year: int, layer: MapLayer
) -> tuple[int, int]:
    """Return how many of a map's pixels differ, and how many it has. A confidence may be 1 off."""
    count = pixels = 0
    for grid in site.blocks():
        ours, theirs = (run.read_map(site, year, layer, grid) for run in (first, second))
        count += int((np.abs(ours.astype(np.int16) - theirs) > (layer == CONFIDENCE)).sum())
        pixels += int((theirs != OUTSIDE).sum())
    return count, pixels
