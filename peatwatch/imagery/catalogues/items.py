"""Turn a STAC item, in any provider's dialect, into a scene."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urljoin, urlsplit
from urllib.request import url2pathname

import numpy as np
import shapely
from pyproj.exceptions import ProjError
from shapely.affinity import translate
from shapely.errors import ShapelyError
from shapely.geometry import shape
from shapely.geometry.base import BaseGeometry

from peatwatch.imagery import scene as scenes
from peatwatch.imagery.catalogues.local_files import HLS_ID
from peatwatch.imagery.grid import LONLAT, project
from peatwatch.imagery.network.access import LOGIN_ONLY_HOSTS
from peatwatch.imagery.providers import DIALECTS, HLS_DIALECTS, Dialect
from peatwatch.imagery.scene import (
    LANDSAT,
    SENTINEL_2,
    Scene,
    Unusable,
    file_version,
    is_remote,
    version_of,
)
from peatwatch.messages import Notice

_WIDEST_DEGREES = 90  # a scene at the edge of the polar gap spans under 20
_SLACK_DEGREES = 0.2
_ZONE_REACH_DEGREES = 12  # how far from its central meridian a far northern scene may reach
_WORLD = shapely.box(-180, -90, 180, 90)

Item = Mapping[str, Any]
_OFFSET_FLAG = "earthsearch:boa_offset_applied"
_LEVEL_1 = re.compile(r"l1c|_l1(tp|gt|gs)_", re.IGNORECASE)


def scene_from_item(item: Item, location: str = "") -> Scene | Unusable:
    """Return an item's scene, or why it has none. Relative addresses start at ``location``."""
    name, time, footprint = str(item.get("id")), None, None
    try:
        time, footprint = _time(item["properties"]), _footprint(item)
        platform = _platform(item)
        if hls := HLS_ID.search(name.upper()):
            own = HLS_DIALECTS[hls["kind"]]
            return _as_hls(_scene(item, location, platform or own.sensor, own, time, footprint))
        dialect = platform and _dialect(item, platform)
        if not dialect or _LEVEL_1.search(f"{name} {item.get('collection')}"):
            return Unusable(name, Notice("scenes.other_product"), time, footprint)
        return _scene(item, location, platform, dialect, time, footprint)
    except (KeyError, TypeError, ValueError, AttributeError, IndexError, ShapelyError) as error:
        reason = Notice("scenes.broken_item", {"cause": type(error).__name__})
        return Unusable(name, reason, time, footprint)


def _scene(
    item: Item, location: str, platform: str, dialect: Dialect, time: datetime, area: BaseGeometry
) -> Scene:
    properties = item["properties"]
    assets = {}
    for band, keys in dialect.keys.items():
        if key := next((key for key in keys if key in item["assets"]), None):
            assets[band] = item["assets"][key]
    hrefs = {band: _href(asset, location) for band, asset in assets.items()}
    if dialect.sensor == LANDSAT:
        scale, is_unverified = scenes.LANDSAT_SCALE, False
        offset: float | None = scenes.LANDSAT_OFFSET
    else:
        scale = _stated(assets["red"], "scale") or scenes.SENTINEL_SCALE
        offset, is_unverified = _sentinel_offset(item, dialect, assets["red"])
    processed = _first(properties, "s2:generation_time", "processing:datetime", "created") or ""
    tier = properties.get("landsat:collection_category", "")
    return Scene(
        id=str(item["id"]),
        platform=platform,
        time=time,
        footprint=area,
        assets=hrefs,
        scale=scale,
        offset=offset,
        offset_in_doubt=is_unverified,
        provider=dialect.provider,
        acquisition=f"{platform} {_tile(item)} {_sensing_start(properties, time, dialect)}",
        rank=(_baseline(item) or "", str(not is_unverified and tier != "RT"), str(processed)[:19]),
        cloud_percent=_percent(properties.get("eo:cloud_cover")),
        sun_elevation=_sun_elevation(properties),
        is_tier_2=tier == "T2",
        origin=_origin(properties | assets["red"]),
        version=_version(properties, assets, hrefs),
        is_simulated=bool(properties.get("peatwatch:simulated")),
    )


def _as_hls(scene: Scene) -> Scene:
    """Apply HLS's scale, which its items omit, and drop an origin whose hemisphere may be wrong."""
    return replace(
        scene,
        scale=scenes.SENTINEL_SCALE,
        offset=scenes.SIGNED_OFFSET,
        offset_in_doubt=False,
        storage=scenes.HLS_STORAGE,
        origin=None,
    )


def links_of(node: Item, relation: str) -> list[Item]:
    """Return the well-formed links of one kind in a catalogue, page or item."""
    links = node.get("links")
    return [
        link
        for link in (links if isinstance(links, list) else ())
        if isinstance(link, dict)
        and link.get("rel") == relation
        and isinstance(link.get("href"), str)
    ]


def _first(source: Item, *names: str) -> Any:
    return next((source[name] for name in names if source.get(name) is not None), None)


def _time(properties: Item) -> datetime:
    time = datetime.fromisoformat(_first(properties, "datetime", "start_datetime"))
    return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)


def _footprint(item: Item) -> BaseGeometry:
    footprint = shape(item["geometry"]) if item.get("geometry") else box_of(item["bbox"])
    if footprint.is_empty:
        raise ValueError("empty footprint")
    if is_wrapped(footprint):
        return unwrapped(footprint, _stated_grid(item))
    return footprint if footprint.is_valid else shapely.make_valid(footprint)


def _stated_grid(item: Item) -> BaseGeometry | None:
    """Return the outline of an item's grid, as far as its projection fields tell."""
    holders = [item["properties"] | asset for asset in item["assets"].values()]
    grids = [(epsg, _grid_bounds(fields)) for fields in holders if (epsg := _epsg(fields))]
    return grid_outline(*max(grids, key=lambda grid: grid[1] is not None)) if grids else None


def _grid_bounds(fields: Item) -> list[float] | None:
    transform, size = fields.get("proj:transform"), fields.get("proj:shape")
    if not (transform and size):
        return fields.get("proj:bbox")
    left, top = transform[2], transform[5]
    return [left, top + size[0] * transform[4], left + size[1] * transform[0], top]


def _platform(item: Item) -> str:
    """Return the satellite in one spelling, or "" for one that Peatwatch does not read."""
    clues = f"{item['properties'].get('platform')} {item['id']} {item.get('collection')}".lower()
    if found := re.search(r"\b(?:sentinel[-_ ]?2|s2)([a-d])", clues):
        return f"{SENTINEL_2}{found[1]}"
    if found := re.search(r"\b(?:landsat[-_ ]?|l[cote]0)([5789])", clues):
        return f"{LANDSAT}-{found[1]}"
    return SENTINEL_2 if SENTINEL_2 in clues else ""


def _dialect(item: Item, platform: str) -> Dialect | None:
    for dialect in DIALECTS:
        if (
            platform.startswith(dialect.sensor)
            and dialect.keys["red"][0] in item["assets"]
            and any(name.startswith(dialect.marker) for name in item["properties"])
        ):
            return dialect
    return None


def _href(asset: Item, location: str) -> str:
    href = asset["href"]
    if urlsplit(href).hostname in LOGIN_ONLY_HOSTS:
        href = asset.get("alternate", {}).get("s3", asset)["href"]
    return resolve(href, location)


def resolve(href: str, location: str) -> str:
    """Return an absolute address. An item from a server may point only at servers."""
    if is_remote(location):
        href = urljoin(location, href)
    if href.startswith("file:"):
        if is_remote(location):
            raise ValueError("a remote item names a local file")
        return url2pathname(urlsplit(href).path)
    if is_remote(href):
        return href
    if href.startswith("/vsi"):
        raise ValueError("a GDAL path is no STAC address")
    path = Path(location).absolute().parent / href
    return str(path if path.exists() else Path(unquote(str(path))))


def _stated(asset: Item, name: str) -> float | None:
    """Return an asset's scale or offset, from where STAC 1.0 or STAC 1.1 puts it."""
    band = (asset.get("raster:bands") or asset.get("bands") or [{}])[0]
    value = _first(asset | band, name, f"raster:{name}")
    return None if value is None else float(value)


def _baseline(item: Item) -> str | None:
    properties = item["properties"]
    stated = str(_first(properties, "s2:processing_baseline", "processing:version"))
    found = re.fullmatch(r"N?(\d\d?)\.(\d\d?)", stated) or re.search(
        r"_N(\d\d)(\d\d)_", f"{item['id']} {properties.get('s2:product_uri')}"
    )
    baseline = f"{found[1]:0>2}.{found[2]:0<2}" if found else ""
    return baseline if scenes.is_real_baseline(baseline) else None


def _sentinel_offset(item: Item, dialect: Dialect, red: Item) -> tuple[float | None, bool]:
    """Return the offset, and whether the pixels must confirm it."""
    baseline, removed = _baseline(item), item["properties"].get(_OFFSET_FLAG)
    stated = _stated(red, "offset")
    by_baseline = scenes.offset_of_baseline(baseline)
    if by_baseline == 0 and not stated:
        # An old processor may have been run on a product that already had the offset.
        return 0.0, _time(item["properties"]) >= scenes.OFFSET_SINCE
    if removed is not None:
        # Earth Search took the offset out of these files yet still states it. Where its flag is
        # false, files of both kinds have been found.
        return (0.0 if removed else None), True
    offset = by_baseline if stated is None else stated
    agrees = by_baseline in (None, offset) and offset is not None
    return offset, not agrees or item.get("collection") in dialect.may_misstate_offset


def _tile(item: Item) -> str:
    properties = item["properties"]
    if "landsat:wrs_path" in properties:
        return f"{properties['landsat:wrs_path']:0>3}{properties['landsat:wrs_row']:0>3}"
    tile = _first(properties, "s2:mgrs_tile", "grid:code")
    return str(tile).removeprefix("MGRS-") if tile else str(item["id"])


def _sensing_start(properties: Item, time: datetime, dialect: Dialect) -> str:
    """Return a time that duplicate products share, and the halves of a split overpass do not."""
    if dialect.sensor == LANDSAT:
        return f"{time:%Y%m%d}"
    strip = re.search(
        r"_S(\d{8}T\d{6})", str(_first(properties, "s2:datastrip_id", "eopf:datastrip_id"))
    )
    return f"{time:%Y%m%d} {strip[1] if strip else f'{time:%H%M%S}'}"


def _percent(value: Any) -> float | None:
    """Return a cloud cover, or None if it is unknown, for which Landsat writes -1."""
    return None if value is None or not 0 <= float(value) <= 101 else float(value)


def _sun_elevation(properties: Item) -> float | None:
    if (zenith := properties.get("s2:mean_solar_zenith")) is not None:
        return 90 - float(zenith)
    elevation = properties.get("view:sun_elevation")
    return None if elevation is None else float(elevation)


def _epsg(fields: Item) -> int | None:
    code = re.search(r"\d+$", str(_first(fields, "proj:epsg", "proj:code")))
    return int(code[0]) if code else None


def _origin(fields: Item) -> tuple[int, float, float] | None:
    epsg, transform = _epsg(fields), fields.get("proj:transform")
    return (epsg, float(transform[2]), float(transform[5])) if epsg and transform else None


def _version(properties: Item, assets: Mapping[str, Item], hrefs: Mapping[str, str]) -> str:
    stamps = [_first(asset, "file:checksum", "file:size") for asset in assets.values()]
    stamps += [file_version(Path(href)) for href in hrefs.values() if not is_remote(href)]
    stamps.append(_first(properties, "updated", "s2:generation_time", "processing:datetime"))
    return version_of(stamps)


def box_of(bbox: Sequence[float]) -> BaseGeometry:
    """Return a STAC bounding box as a polygon. It may hold heights, or cross 180°.

    >>> box_of([179, 60, 0, -179, 61, 100]).bounds
    (179.0, 60.0, 181.0, 61.0)
    """
    (west, south), (east, north) = bbox[:2], bbox[len(bbox) // 2 :][:2]
    return shapely.box(west, south, east + 360 * (east < west), north)


def is_wrapped(footprint: BaseGeometry) -> bool:
    """Return whether a part of a footprint is far wider than any scene, or lies past 180°."""
    west, _, east, _ = shapely.bounds(shapely.get_parts(footprint)).T
    return bool(np.any((east - west > _WIDEST_DEGREES) | (west < -180) | (east > 180)))


def unwrapped(footprint: BaseGeometry, grid: BaseGeometry | None) -> BaseGeometry:
    """Return a footprint the short way round the Earth, cut at 180°.

    Where that cannot be right, return the part of the scene's ``grid`` at the footprint's
    latitudes.

    >>> parts = unwrapped(shapely.box(-179.5, 60, 179, 61), None).geoms
    >>> sorted(part.bounds for part in parts)
    [(-180.0, 60.0, -179.5, 61.0), (179.0, 60.0, 180.0, 61.0)]
    """
    short = _across_180(footprint)
    is_sound = not short.is_empty and not is_wrapped(short)
    if grid is None:
        return short if is_sound else shapely.make_valid(footprint)
    if is_sound and grid.buffer(_SLACK_DEGREES).contains(short):
        return short
    _, south, _, north = footprint.bounds
    at_its_latitudes = _polygons(grid.intersection(shapely.box(-180, south, 180, north)))
    return grid if at_its_latitudes.is_empty else at_its_latitudes


def grid_outline(epsg: int, bounds: Sequence[float] | None) -> BaseGeometry | None:
    """Return a grid's outline in degrees; without ``bounds``, all that its zone's scenes reach."""
    if bounds is None:
        if epsg // 100 not in (326, 327):
            return None
        middle = 6 * (epsg % 100) - 183
        return _cut(
            shapely.box(middle - _ZONE_REACH_DEGREES, -90, middle + _ZONE_REACH_DEGREES, 90)
        )
    box = box_of(bounds)
    try:
        outline = project(shapely.segmentize(box, box.length / 40), epsg, LONLAT)
    except ProjError:
        return None
    if not np.isfinite(outline.bounds).all():
        return None
    outline = _across_180(outline) if is_wrapped(outline) else outline
    return None if outline.is_empty or is_wrapped(outline) else outline


def _across_180(area: BaseGeometry) -> BaseGeometry:
    eastward = shapely.transform(area, lambda points: points + (points[:, :1] < 0) * [360, 0])
    return _cut(shapely.make_valid(eastward))


def _cut(area: BaseGeometry) -> BaseGeometry:
    turns = (translate(area, degrees).intersection(_WORLD) for degrees in (-360, 0, 360))
    return shapely.union_all([_polygons(turn) for turn in turns])


def _polygons(geometry: BaseGeometry) -> BaseGeometry:
    return shapely.union_all([part for part in shapely.get_parts(geometry) if part.area > 0])
