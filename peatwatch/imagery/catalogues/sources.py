"""Where scenes come from: a STAC API, a static catalogue, a saved search or a folder."""

import json
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date
from itertools import islice
from pathlib import Path
from typing import Any, Protocol

import shapely
from shapely.geometry.base import BaseGeometry

from peatwatch.domain.settings import Settings
from peatwatch.errors import ImageryError, InputError
from peatwatch.files.records import load_json
from peatwatch.files.text import read_text
from peatwatch.imagery.catalogues.downloads import find_downloads
from peatwatch.imagery.catalogues.items import Item, links_of, resolve, scene_from_item
from peatwatch.imagery.network.http import Http, RequestFailed
from peatwatch.imagery.providers import OTHER, PROVIDERS, Provider
from peatwatch.imagery.scene import Scene, Unusable, is_remote, without_secrets
from peatwatch.imagery.seasons import Window

Found = Scene | Unusable
DEFAULT_CATALOG = "planetary-computer"
MAX_CATALOGUE_FILES = 100_000
_SEARCH_CELL_DEGREES = 2
_MARGIN_DEGREES = 1e-4
_TRIAL_SCENES = 5
_TRIAL_SEARCH = (39.9, 55.5, 40.0, 55.6), Window(date(2024, 6, 1), date(2024, 8, 31))  # Meshchera
_WORLD = (-180, -90, 180, 90)
_FIRST_SCENES = date(1984, 1, 1)


class Source(Protocol):
    """Finds the scenes of an area and a period."""

    def find(self, areas: Sequence[BaseGeometry], window: Window, max_cloud: float) -> list[Found]:
        """Return at least every scene that fits. The caller repeats each test."""


@dataclass(frozen=True)
class Listed:
    """A source whose scenes are all known beforehand."""

    scenes: list[Found]

    def find(self, areas: Sequence[BaseGeometry], window: Window, max_cloud: float) -> list[Found]:
        return self.scenes


class Searched:
    """A source that searches a STAC API."""

    def __init__(self, provider: Provider, landing: Item, http: Http, sensor: str | None) -> None:
        from peatwatch.imagery.catalogues.stac_api import StacApi  # loads pystac-client

        self._api = StacApi(provider, landing, http, sensor)

    def find(self, areas: Sequence[BaseGeometry], window: Window, max_cloud: float) -> list[Found]:
        with _thread_pool(4) as pool:
            pages = pool.map(lambda box: self._api.search(box, window, max_cloud), _boxes(areas))
            items = {(i.get("collection"), i.get("id")): i for page in pages for i in page}
        return self._scenes(items.values())

    def some(self) -> list[Found]:
        """Return a few scenes of a peatland that all public catalogues cover, or of anywhere."""
        anywhere = _WORLD, Window(_FIRST_SCENES, date.today())
        return self._scenes(
            self._api.first_page(*_TRIAL_SEARCH, _TRIAL_SCENES)
            or self._api.first_page(*anywhere, _TRIAL_SCENES)
        )

    def _scenes(self, items: Iterable[Item]) -> list[Found]:
        return [scene_from_item(item, _self_link(item, self._api.provider.url)) for item in items]


def _boxes(areas: Sequence[BaseGeometry]) -> list[tuple[float, ...]]:
    """Return one box for the polygons that start in each cell, so neighbours share a search."""
    cells: dict[tuple[float, float], list[BaseGeometry]] = {}
    for part in shapely.get_parts(areas):
        west, south = part.bounds[:2]
        cell = west // _SEARCH_CELL_DEGREES, south // _SEARCH_CELL_DEGREES
        cells.setdefault(cell, []).append(part)
    margin = [-_MARGIN_DEGREES] * 2 + [_MARGIN_DEGREES] * 2
    boxes = (shapely.total_bounds(parts) + margin for parts in cells.values())
    return [tuple(box.clip([-180, -90] * 2, [180, 90] * 2).round(5).tolist()) for box in boxes]


def open_source(settings: Settings, http: Http) -> Source:
    """Open the folder or catalogue that the settings name."""
    if settings.scenes:
        return Listed(find_downloads(settings.scenes, settings.resolution))
    provider, root, location = _open_catalogue(settings, http)
    if _is_api(root, location):
        return Searched(provider, root, http, settings.sensor)
    return Listed([scene_from_item(*pair) for pair in _walk(root, location, http)])


def some_scenes(settings: Settings, http: Http) -> list[Found]:
    """Return a few scenes of each sensor that a catalogue has, with the fewest requests."""
    provider, root, location = _open_catalogue(settings, http)
    if _is_api(root, location):
        apis = [Searched(provider, root, http, sensor) for sensor in provider.collections or [None]]
        return [scene for api in apis for scene in api.some()]
    return [
        scene_from_item(*pair) for pair in islice(_walk(root, location, http, _TRIAL_SCENES), 100)
    ]


def _open_catalogue(settings: Settings, http: Http) -> tuple[Provider, Item, str]:
    catalog = settings.catalog or DEFAULT_CATALOG
    provider = provider_of(catalog)
    if provider.collections and settings.sensor not in (None, *provider.collections):
        raise InputError(f"{provider.name} has no {settings.sensor} scenes. Use another --catalog.")
    location = provider.url if is_remote(provider.url) else _catalogue_file(catalog)
    return provider, _load(location, http), location


def _is_api(root: Item, location: str) -> bool:
    return is_remote(location) and bool(links_of(root, "search"))


def provider_of(catalog: str) -> Provider:
    """Return the provider that a name or URL stands for, or a generic one."""
    for provider in PROVIDERS.values():
        if catalog.lower().replace("_", "-").rstrip("/") in (provider.name, provider.url):
            return provider
    return replace(OTHER, url=catalog)


def _catalogue_file(catalog: str) -> str:
    path = Path(resolve(catalog, "") if catalog.startswith("file:") else catalog)
    for candidate in (path, path / "catalog.json", path / "collection.json"):
        if candidate.is_file():
            return str(candidate.absolute())
    raise InputError(
        f"The catalogue {catalog!r} is no file, URL or known name. Use one of "
        f"{', '.join(PROVIDERS)}; for a folder of downloaded products, use --scenes."
    )


def _load(location: str, http: Http) -> Item:
    try:
        content = http.json(location) if is_remote(location) else _parse(Path(location))
    except RequestFailed as error:
        raise ImageryError(
            f"The catalogue {without_secrets(location)} could not be read ({error.cause}). "
            + error.remedy
        ) from None
    except ValueError as error:
        raise InputError(f"{location} is not JSON ({error}). Give a STAC file.") from error
    if isinstance(content, list):
        content = {"features": content}
    if not isinstance(content, dict) or not {"features", "assets", "links"} & content.keys():
        raise InputError(f"{without_secrets(location)} is no STAC catalogue, item or item list.")
    return content


def _parse(path: Path) -> Any:
    """Parse a file of JSON, or of one item per line."""
    text = read_text(path)
    try:
        return load_json(text, path)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
        return [load_json(line, path) for line in text.splitlines() if line.strip()]


def _walk(
    root: Item, location: str, http: Http, most_children: int | None = None
) -> Iterator[tuple[Item, str]]:
    """Yield every item under a static catalogue. A saved search's links are never followed."""
    seen, waiting = {location}, deque([(root, location)])
    with _thread_pool(8) as pool:
        while waiting:
            node, location = waiting.popleft()
            if "features" in node or node.get("type") == "Feature":
                items = [item for item in node.get("features", [node]) if isinstance(item, dict)]
                yield from ((item, location) for item in items)
                continue
            links = [link for link in _children(node, location) if link not in seen][:most_children]
            seen.update(links)
            if len(seen) > MAX_CATALOGUE_FILES:
                raise InputError(
                    f"The static catalogue has more than {MAX_CATALOGUE_FILES:,} files. Point "
                    "--catalog at a part of it, or at a STAC API."
                )
            waiting.extend(zip(pool.map(lambda link: _load(link, http), links), links, strict=True))


def _children(node: Item, location: str) -> Iterable[str]:
    try:
        hrefs = [link["href"] for link in node["links"] if link["rel"] in ("child", "item")]
        links = (resolve(href, location) for href in hrefs)
        return dict.fromkeys(
            link if is_remote(link) else str(Path(link).resolve()) for link in links
        )
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{without_secrets(location)} has a broken link ({error}).") from error


@contextmanager
def _thread_pool(threads: int) -> Iterator[ThreadPoolExecutor]:
    """Yield a pool that an error or Ctrl+C leaves at once. Closing `Http` stops its threads."""
    pool = ThreadPoolExecutor(threads)
    try:
        yield pool
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _self_link(item: Item, fallback: str) -> str:
    hrefs = (link["href"] for link in links_of(item, "self"))
    return next(filter(is_remote, hrefs), fallback)
