"""Search a STAC API with pystac-client. A search either returns every match or fails.

`ItemSearch` is used without a `Client`, which would fetch the landing page again and warn of
servers that state no conformance.
"""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import timedelta
from functools import partial
from typing import Any
from urllib.parse import urljoin

from pystac import Link
from pystac_client import ItemSearch
from pystac_client.stac_api_io import StacApiIO

from peatwatch.errors import ImageryError
from peatwatch.imagery.catalogues.items import Item, links_of
from peatwatch.imagery.network.http import (
    WEB_PAGE,
    Http,
    HttpRequest,
    RateLimiter,
    RequestFailed,
    Response,
)
from peatwatch.imagery.providers import Provider
from peatwatch.imagery.scene import LANDSAT, SENTINEL_2, without_secrets
from peatwatch.imagery.seasons import Window

_MOST_ITEMS = 50_000
_PAGE_DIVISORS = (4, 16, 64)
_SMALLER_PAGE_RETRIES = 2
_NOT_ABOUT_SIZE = (401, 403, 404, 405, 429)
_MOST_PAGES_WITHOUT_NEW_ITEMS = 25
_COLLECTION_NAMES = {
    SENTINEL_2: re.compile(r"(sentinel.?2|s2).*l2a", re.IGNORECASE),
    LANDSAT: re.compile(r"landsat(?!.*-(st|bt)$).*(l2|sr)", re.IGNORECASE),
}


class IncompleteSearch(Exception):
    """The server's own responses show that some matches did not arrive."""


class StacApi:
    """The item search of one API, for one sensor or, with None, for both."""

    def __init__(self, provider: Provider, landing: Item, http: Http, sensor: str | None) -> None:
        self.provider, self._http = provider, http
        self._limiter = RateLimiter(4, provider.searches_per_s)
        self._page_size = provider.page_size
        # POST, unless the server says that it takes only GET. USGS names no method, and takes both.
        link = max(links_of(landing, "search"), key=lambda link: _search_method(link) == "POST")
        self._url, self._method = urljoin(provider.url, link["href"]), _search_method(link)
        # Earth Search ignores a CQL2 filter, so only `query` is sent, where it is advertised.
        self._can_query = "item-search#query" in str(landing.get("conformsTo"))
        self._collections = self._pick_collections(
            landing, [sensor] if sensor else [SENTINEL_2, LANDSAT]
        )

    def search(self, bbox: Sequence[float], window: Window, max_cloud: float) -> list[Item]:
        """Return every match in a box of degrees. The server may ignore ``max_cloud`` (percent)."""
        with self._explaining_failure(window):
            return self._in_pages_that_work(partial(self._all_matches, bbox, window, max_cloud))

    def first_page(self, bbox: Sequence[float], window: Window, limit: int) -> Sequence[Item]:
        """Return up to ``limit`` matches, for a trial of the service."""
        with self._explaining_failure(window):
            search, _ = self._item_search(bbox, window, 100, limit, self._http.retries)
            return next((page["features"] for page in search.pages_as_dicts()), [])

    def _in_pages_that_work(self, search: Callable[[int, int], list[Item]]) -> list[Item]:
        """Call ``search`` with a page size and retries, and with smaller pages if it fails.

        A server that cannot build a large page seldom says so. Later searches keep what worked.
        """
        size, retries = self._page_size, self._http.retries
        try:
            return search(size, retries)
        except RequestFailed as error:
            if error.status in _NOT_ABOUT_SIZE or WEB_PAGE in error.cause:
                raise
            sizes = (max(self.provider.page_size // divisor, 1) for divisor in _PAGE_DIVISORS)
            for smaller in (each for each in sizes if each < size):
                with suppress(RequestFailed):
                    items = search(smaller, min(retries, _SMALLER_PAGE_RETRIES))
                    self._page_size = min(self._page_size, smaller)
                    return items
            raise

    def _all_matches(
        self, bbox: Sequence[float], window: Window, max_cloud: float, limit: int, retries: int
    ) -> list[Item]:
        search, io = self._item_search(bbox, window, max_cloud, limit, retries)
        items: list[Item] = list({_identity(i): i for i in search.items_as_dicts()}.values())
        if io.matched and io.matched > len(items):
            raise IncompleteSearch(f"it counts {io.matched} matches and sent {len(items)}")
        if len(items) != limit or io.matched or io.has_next_links:
            return items
        # One full page with no count and no next link may have been cut short.
        if window.first == window.last:
            raise IncompleteSearch("a full page came with no link to the next")
        middle = window.first + (window.last - window.first) // 2
        halves = Window(window.first, middle), Window(middle + timedelta(days=1), window.last)
        found = (self._all_matches(bbox, half, max_cloud, limit, retries) for half in halves)
        return [item for items in found for item in items]

    def _item_search(
        self, bbox: Sequence[float], window: Window, max_cloud: float, limit: int, retries: int
    ) -> tuple[ItemSearch, "_SearchIO"]:
        io = _SearchIO(self._http, self._limiter, retries, _MOST_ITEMS // limit)
        search = ItemSearch(
            self._url,
            method=self._method,
            stac_io=io,
            limit=limit,
            bbox=list(bbox),
            datetime=f"{window.first}/{window.last}",
            collections=self._collections or None,
            query={"eo:cloud_cover": {"lte": max_cloud}} if self._can_query else None,
        )
        return search, io

    def _pick_collections(self, landing: Item, sensors: Sequence[str]) -> list[str]:
        """Return the collections to search, or none for all: items are recognised by content."""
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

    @contextmanager
    def _explaining_failure(self, window: Window) -> Iterator[None]:
        try:
            yield
        except (RequestFailed, IncompleteSearch) as error:
            remedy = getattr(error, "remedy", "Try again later, or use another --catalog.")
            raise ImageryError(
                f"The search of {without_secrets(self.provider.url)} for {window} failed "
                f"({error}), and a partial list is never used. {remedy}"
            ) from None


class _SearchIO(StacApiIO):
    """Sends the requests of one search through `Http`, and goes on past an empty page.

    ``matched`` is the server's count for the whole search, if it gives one.
    """

    def __init__(self, http: Http, limiter: RateLimiter, retries: int, most_pages: int) -> None:
        super().__init__(max_retries=None)
        self._http, self._limiter = http, limiter
        self._retries, self._most_pages = retries, most_pages
        self.matched: int | None = None
        self.has_next_links = False
        self._seen: set[tuple[str, str]] = set()
        self._pages = self._pages_without_new_items = 0
        self._last_empty: HttpRequest | None = None

    def read_json(self, source: Any, *args: Any, **kwargs: Any) -> dict[str, Any]:
        """Return the next page that has items, since pystac-client stops at an empty one."""
        while True:
            page = json.loads(self.read_text(source, *args, **kwargs))
            is_complete = self.matched is not None and len(self._seen) >= self.matched
            if page["features"] or not page["links"] or is_complete:
                return page
            source = Link.from_dict(page["links"][0])

    def request(
        self,
        href: str,
        method: str | None = None,
        headers: dict[str, str] | None = None,
        parameters: dict[str, Any] | None = None,
    ) -> str:
        """Fetch one page, and return its items and its next link as JSON."""
        params, body = (None, parameters) if method == "POST" else (parameters, None)
        request = HttpRequest(
            href, method or "GET", headers or {}, params, body, self._limiter, retries=self._retries
        )
        if request == self._last_empty:  # an empty page that links to itself is the end
            return json.dumps({"features": [], "links": []})

        def read(response: Response) -> tuple[Item, str]:
            return response.json(holds="features"), response.url

        page, url = self._http.send(request, read)
        items = [item for item in page["features"] if isinstance(item, dict)]
        links = [_complete_link(link, url, body) for link in links_of(page, "next")]
        self.matched = _match_count(page) if self.matched is None else self.matched
        self.has_next_links |= bool(links)
        self._last_empty = None if items else request
        self._check_progress(items)
        return json.dumps({"features": items, "links": links})

    def _check_progress(self, items: Sequence[Item]) -> None:
        new = set(map(_identity, items)) - self._seen
        self._seen |= new
        self._pages += 1
        self._pages_without_new_items = 0 if new else self._pages_without_new_items + 1
        if (
            self._pages > self._most_pages
            or self._pages_without_new_items > _MOST_PAGES_WITHOUT_NEW_ITEMS
        ):
            raise IncompleteSearch("its pages never end")


def _complete_link(link: Item, page_url: str, page_body: Item | None) -> Item:
    """Return a next link as pystac-client needs it: absolute, and with the body to send."""
    body, headers = link.get("body"), link.get("headers")
    return {
        **link,
        "href": urljoin(page_url, link["href"]),
        "method": str(link.get("method", "GET")).upper(),
        "body": body if isinstance(body, dict) else page_body or {},
        "headers": {k: str(v) for k, v in headers.items()} if isinstance(headers, dict) else {},
    }


def _match_count(page: Item) -> int | None:
    """Return the number of matches, under any of the names that it has had."""
    holders = [page.get(name) for name in ("context", "search:metadata")]
    counts = [page.get("numberMatched"), page.get("numMatched")]
    counts += [holder.get("matched") for holder in holders if isinstance(holder, dict)]
    return next((int(count) for count in map(str, counts) if count.isdecimal()), None)


def _identity(item: Item) -> tuple[str, str]:
    return str(item.get("collection")), str(item.get("id"))


def _search_method(link: Item) -> str:
    return "GET" if str(link.get("method")).upper() == "GET" else "POST"
