"""Search a STAC API. A search either returns every match or fails.

It either returns every match or fails.

pystac-client is not used: it ends a search at an empty page, and cannot follow a relative link.
"""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from itertools import islice
from urllib.parse import urlencode, urljoin

from peatwatch.errors import ImageryError
from peatwatch.imagery.catalogues.items import Item, links_of
from peatwatch.imagery.network.http import Http, HttpRequest, RateLimiter, RequestFailed, Response
from peatwatch.imagery.providers import Provider
from peatwatch.imagery.scene import LANDSAT, SENTINEL_2, without_secrets
from peatwatch.imagery.seasons import Window

_MOST_PAGES = 500
_MOST_EMPTY_PAGES = 25

_COLLECTION_NAMES = {
    SENTINEL_2: re.compile(r"(sentinel.?2|s2).*l2a", re.IGNORECASE),
    LANDSAT: re.compile(r"landsat(?!.*-(st|bt)$).*(l2|sr)", re.IGNORECASE),
}


class PartialList(Exception):
    """The server's own answers show that some matches did not arrive."""


@dataclass(frozen=True)
class SearchPage:
    """``matched`` is the server's count for the whole search, if it gives one."""

    items: Sequence[Item]
    matched: int | None
    following: HttpRequest | None


def pages(http: Http, first: HttpRequest) -> Iterator[SearchPage]:
    request: HttpRequest | None = first
    while request:
        page = _fetch(http, request)
        yield page
        request = None if page.following == request and not page.items else page.following


def all_matches(http: Http, first: HttpRequest) -> tuple[list[Item], bool]:
    """The items, and whether a count or a next link showed that the server knows how to page."""
    found: dict[tuple[str, str], Item] = {}
    matched, fruitless, is_paged = None, 0, False
    for number, page in enumerate(pages(http, first), 1):
        before = len(found)
        found |= {(str(item.get("collection")), str(item.get("id"))): item for item in page.items}
        matched = page.matched if matched is None else matched
        is_paged = is_paged or bool(matched or page.following)
        fruitless = 0 if len(found) > before else fruitless + 1
        if fruitless and matched is not None and len(found) >= matched and not page.items:
            break
        if number > _MOST_PAGES or fruitless > _MOST_EMPTY_PAGES:
            raise PartialList("its pages never end")
    if matched and matched > len(found):
        raise PartialList(f"it counts {matched} matches and sent {len(found)}")
    return list(found.values()), is_paged


def _fetch(http: Http, request: HttpRequest) -> SearchPage:
    def read(answer: Response) -> SearchPage:
        content = answer.json(holds="features")
        links = links_of(content, "next")
        following = _following(links[0], request, answer.url) if links else None
        items = [item for item in content["features"] if isinstance(item, dict)]
        return SearchPage(items, _matched(content), following)

    return http.send(request, read)


def _matched(page: Item) -> int | None:
    """The count, under any of the names that it has had."""
    holders = [page.get(name) for name in ("context", "search:metadata")]
    counts = [page.get("numberMatched"), page.get("numMatched")]
    counts += [holder.get("matched") for holder in holders if isinstance(holder, dict)]
    return next((int(count) for count in map(str, counts) if count.isdecimal()), None)


def _following(link: Item, request: HttpRequest, page_url: str) -> HttpRequest:
    method, headers, body = str(link.get("method", "GET")).upper(), link.get("headers"), None
    if method == "POST":
        body = link.get("body", request.body)
        if link.get("merge") and isinstance(body, Mapping) and isinstance(request.body, Mapping):
            body = {**request.body, **body}
    headers = (
        {name: str(value) for name, value in headers.items()} if isinstance(headers, dict) else {}
    )
    url = urljoin(page_url, link["href"])
    return replace(request, url=url, method=method, headers=headers, body=body)


class StacApi:
    def __init__(self, provider: Provider, landing: Item, http: Http, sensor: str | None) -> None:
        self.provider, self._http = provider, http
        self._gate = RateLimiter(4, provider.searches_per_s)
        # POST, unless the server says that it takes only GET. USGS names no method, and takes both.
        link = max(links_of(landing, "search"), key=lambda link: _method_of_search(link) == "POST")
        self._url, self._method = urljoin(provider.url, link["href"]), _method_of_search(link)
        # Earth Search ignores a CQL2 filter, so only `query` is sent, where it is advertised.
        self._can_query = "item-search#query" in str(landing.get("conformsTo"))
        self._collections = self._pick_collections(
            landing, [sensor] if sensor else [SENTINEL_2, LANDSAT]
        )

    def _pick_collections(self, landing: Item, sensors: Sequence[str]) -> list[str]:
        """With none, all are searched: items are recognised by their content anyway."""
        if known := self.provider.collections:
            return [name for sensor in sensors for name in known.get(sensor, ())]
        if not (links := links_of(landing, "data")):
            return []
        try:
            listing = self._http.json(urljoin(self.provider.url, links[0]["href"]), "collections")
        except RequestFailed:
            return []
        if links_of(listing, "next"):
            return []
        names = [str(c.get("id")) for c in listing["collections"] if isinstance(c, dict)]
        patterns = [_COLLECTION_NAMES[sensor] for sensor in sensors]
        return [name for name in names if any(pattern.search(name) for pattern in patterns)]

    def search(self, bbox: Sequence[float], window: Window, max_cloud: float) -> list[Item]:
        """Every match, or an error."""
        try:
            return self._search(bbox, window, max_cloud)
        except RequestFailed as error:
            raise self._failure(window, str(error), error.remedy) from None
        except PartialList as error:
            remedy = "Try again later, or use another --catalog."
            raise self._failure(window, str(error), remedy) from None

    def first_page(self, bbox: Sequence[float], window: Window, limit: int) -> Sequence[Item]:
        """A few matches, for a trial of the service."""
        try:
            found = pages(self._http, self._request(bbox, window, 100, limit))
            return next((page.items for page in islice(found, 5) if page.items), [])
        except RequestFailed as error:
            raise self._failure(window, str(error), error.remedy) from None

    def _search(self, bbox: Sequence[float], window: Window, max_cloud: float) -> list[Item]:
        request = self._request(bbox, window, max_cloud, self.provider.page_size)
        items, is_paged = all_matches(self._http, request)
        if len(items) == self.provider.page_size and not is_paged:
            return self._search_halves(bbox, window, max_cloud)
        return items

    def _search_halves(self, bbox: Sequence[float], window: Window, max_cloud: float) -> list[Item]:
        """One full page with no count and no next link may have been cut short."""
        if window.first == window.last:
            raise PartialList("a full page came with no link to the next")
        middle = window.first + (window.last - window.first) // 2
        halves = Window(window.first, middle), Window(middle + timedelta(days=1), window.last)
        return [item for half in halves for item in self._search(bbox, half, max_cloud)]

    def _request(
        self, bbox: Sequence[float], window: Window, max_cloud: float, limit: int
    ) -> HttpRequest:
        asked = {
            "bbox": list(bbox),
            "datetime": f"{window.first}T00:00:00Z/{window.last}T23:59:59Z",
            "limit": limit,
            "collections": self._collections,
            "query": {"eo:cloud_cover": {"lte": max_cloud}} if self._can_query else None,
        }
        asked = {name: value for name, value in asked.items() if value}
        if self._method == "POST":
            return HttpRequest(self._url, "POST", body=asked, gate=self._gate)
        query = urlencode({name: _as_text(value) for name, value in asked.items()})
        return HttpRequest(f"{self._url}{'&' if '?' in self._url else '?'}{query}", gate=self._gate)

    def _failure(self, window: Window, cause: str, remedy: str) -> ImageryError:
        return ImageryError(
            f"The search of {without_secrets(self.provider.url)} for {window} failed ({cause}), "
            f"and a partial list is never used. {remedy}"
        )


def _method_of_search(link: Item) -> str:
    return "GET" if str(link.get("method")).upper() == "GET" else "POST"


def _as_text(value: object) -> str:
    if isinstance(value, list):
        return ",".join(map(str, value))
    return json.dumps(value) if isinstance(value, dict) else str(value)
