"""The bytes of each scene that a run will probably fetch."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from pathlib import PurePosixPath
from urllib.parse import urlsplit

import shapely
from shapely.geometry.base import BaseGeometry

from peatwatch.errors import PeatwatchError
from peatwatch.imagery.bands import SEASON_BANDS
from peatwatch.imagery.network.access import costs_money, lacks_keys
from peatwatch.imagery.network.http import Http
from peatwatch.imagery.network.rasters import Rasters, start_reading_thread
from peatwatch.imagery.network.remote import HEAD_BYTES
from peatwatch.imagery.pixels.choice import expected_overpasses, overpasses
from peatwatch.imagery.pixels.tiles import Tile
from peatwatch.imagery.scene import MASK, Scene, is_remote
from peatwatch.imagery.volume.layouts import (
    Layout,
    Reach,
    assumed_layout,
    footprint_in,
    measured_layout,
)
from peatwatch.inputs.settings import Settings
from peatwatch.messages import Notice

# A year, a season and a scene's id.
Use = tuple[int, str, str]
_CLOUD_WIDTH_M = 5000
_SLIVER_M = 5
_OFFSET_BANDS = ("red", "nir", "swir2")
_HEADER_TIMEOUT_S = 10


@dataclass(frozen=True)
class Forecast:
    """``in_reserve`` are read only if the chosen views leave gaps."""

    bytes_of: dict[Use, float]
    in_reserve: set[Use]
    notices: list[Notice]


def forecast_reads(tiles: Sequence[Tile], settings: Settings) -> Forecast:
    reaches = list(_reaches(tiles, settings.all_views))
    layouts, notices = _layouts(reaches, settings)
    bytes_of: dict[Use, float] = defaultdict(float)
    for use, reach in reaches:
        chance = _chance_of_a_gap(reach)
        for asset in _assets(reach.scene, use[1]):
            cost = layouts[_kind(reach.scene, use[1]), asset].bytes_for(reach)
            bytes_of[use] += cost if asset == MASK else chance * cost
    offered = {
        (tile.year, season, scene.id): scene
        for tile in tiles
        for season, scenes in tile.scenes.items()
        for scene in scenes
    }
    in_reserve = offered.keys() - bytes_of.keys()
    for use, scene in offered.items():
        if scene.offset_in_doubt:
            for band in set(_OFFSET_BANDS) & set(scene.assets):
                layout = layouts.get((_kind(scene, use[1]), band)) or assumed_layout(scene, band)
                bytes_of[use] += layout.coarse_pixels * layout.bytes_per_pixel
    return Forecast(dict(bytes_of), in_reserve, notices)


def _reaches(tiles: Sequence[Tile], all_views: bool) -> Iterator[tuple[Use, Reach]]:
    """What all tiles together want of each scene. Of an overpass, the first to cover it serves."""
    wanted: dict[tuple[Use, Scene, int], list[BaseGeometry]] = defaultdict(list)
    footprints: dict[tuple[Scene, int], BaseGeometry] = {}
    for tile in tiles:
        epsg, ground = tile.grid.epsg, shapely.union_all([part.outline for part in tile.parts])
        for season, scenes in tile.scenes.items():
            read = overpasses(scenes, epsg)
            if not all_views:
                read = expected_overpasses(read, season, ground.area / 10_000)
            for overpass in read:
                rest = ground
                for scene in overpass:
                    if (scene, epsg) not in footprints:
                        footprints[scene, epsg] = footprint_in(scene, epsg)
                    covered = rest.intersection(footprints[scene, epsg])
                    if covered.area > _SLIVER_M * covered.length / 2:
                        wanted[(tile.year, season, scene.id), scene, epsg].append(covered)
                        rest = rest.difference(footprints[scene, epsg])
    for (use, scene, epsg), areas in wanted.items():
        yield use, Reach(scene, epsg, shapely.union_all(areas))


def _chance_of_a_gap(reach: Reach) -> float:
    """A scene clouded over all the sites costs only its mask: rarer, the larger they are."""
    cloud = min((reach.scene.cloud_percent or 0) / 100, 1) if MASK in reach.scene.assets else 0
    return 1 - cloud ** (1 + math.sqrt(reach.area.area) / _CLOUD_WIDTH_M)


def _assets(scene: Scene, season: str) -> list[str]:
    """One for each file, which may hold several."""
    wanted = [asset for asset in (MASK, *SEASON_BANDS[season]) if asset in scene.assets]
    return list({scene.assets[asset]: asset for asset in reversed(wanted)}.values())


def _kind(scene: Scene, season: str) -> tuple[str, ...]:
    """Scenes of one kind are taken to be stored alike."""
    href = scene.assets["red"]
    address = urlsplit(href if is_remote(href) else "")
    suffix = PurePosixPath(address.path or href).suffix.lower()
    files = _assets(scene, season)
    return scene.sensor, scene.provider, address.netloc, suffix, *files


def _layouts(
    reaches: Sequence[tuple[Use, Reach]], settings: Settings
) -> tuple[dict[tuple[tuple[str, ...], str], Layout], list[Notice]]:
    """For each kind and asset, from the scene of which the most clear ground is wanted."""
    samples = {
        (_kind(reach.scene, season), asset): reach
        for (_, season, _), reach in sorted(reaches, key=lambda pair: _clear_area(pair[1]))
        for asset in _assets(reach.scene, season)
    }
    notices: dict[str, Notice] = {}
    with closing(Http(min(settings.timeout, _HEADER_TIMEOUT_S), min(settings.retries, 1))) as http:
        rasters = Rasters(http, takes_whole_files=False)

        def look(key: tuple[tuple[str, ...], str]) -> Layout:
            reach, asset = samples[key], key[1]
            if not _is_worth_a_look(reach):
                return assumed_layout(reach.scene, asset)
            try:
                layout = measured_layout(reach, asset, rasters)
            except PeatwatchError as error:
                about = {"scene": reach.scene.id, "cause": str(error).rstrip(".")}
                notices.setdefault("", Notice("network.size_assumed", about))
                return assumed_layout(reach.scene, asset)
            if layout.whole_bytes:
                host = urlsplit(reach.scene.assets[asset]).netloc.rpartition("@")[2]
                notices[host] = Notice("network.ranges_ignored", {"host": host})
            return layout

        with ThreadPoolExecutor(8, initializer=start_reading_thread) as pool:
            layouts = dict(zip(samples, pool.map(look, samples), strict=True))
    return layouts, [notice for _, notice in sorted(notices.items())]


def _clear_area(reach: Reach) -> float:
    return reach.area.area * (100 - (reach.scene.cloud_percent or 0))


def _is_worth_a_look(reach: Reach) -> bool:
    """Not if it is billed, or if the header would be most of the file."""
    scene = reach.scene
    if not is_remote(scene.assets["red"]):
        return True
    is_tiny = assumed_layout(scene, "red").bytes_for(reach) < HEAD_BYTES
    return not (is_tiny or costs_money(scene) or lacks_keys(scene))
