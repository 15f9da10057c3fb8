"""HTTP that retries passing faults, stops at lasting ones and never shows a token."""

import json
import os
import random
import re
import ssl
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import Any, Protocol, TypeVar
from urllib.parse import urlsplit

import certifi
import requests
import truststore
from requests import exceptions
from requests.adapters import HTTPAdapter
from requests.utils import get_environ_proxies, select_proxy
from urllib3.exceptions import LocationValueError
from urllib3.util import parse_url

from peatwatch import __version__
from peatwatch.errors import ImageryError, InputError
from peatwatch.imagery.scene import without_secrets

WEB_PAGE = "a web page in place of the data, as when the network wants a sign-in in a browser"
# requests would read 10 kB at a time, and wait for the interpreter after each.
_STEP_BYTES = 4 * 2**20
_DATA_STARTS = (b"II", b"MM", b"\0\0\0", b"\xff\x4f", b"{", b"[")  # TIFF, JPEG 2000 and JSON
_LEADING_BLANKS = b"\xef\xbb\xbf \t\r\n"
_PASSING_STATUSES = (408, 429, 500, 502, 503, 504)
_BUNDLE_VARIABLES = ("REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE")
Result = TypeVar("Result")
FIRST_WAIT_S = 0.25
LONGEST_WAIT_S = 15
LONGEST_RETRY_AFTER_S = 120
PASSING_STATUSES = frozenset({408, 425, 429, 500, 502, 503, 504})
_REFUSED_STATUSES = (401, 403)
_NETWORK_SIGN_IN = 511


class RetryableError(Exception):
    """One try failed, and another may work after ``wait_s``. The text is safe to show."""

    def __init__(self, cause: str, wait_s: float = 0) -> None:
        super().__init__(cause)
        self.wait_s = wait_s


class RequestFailed(ImageryError):
    """One request failed for good. ``cause`` is safe to show; with ``may_pass``, time may help."""

    def __init__(self, url: str, cause: str, may_pass: bool = False) -> None:
        super().__init__(f"{without_secrets(url)}: {cause}")
        self.cause, self.may_pass = cause, may_pass

    @property
    def remedy(self) -> str:
        if WEB_PAGE in self.cause:
            return "Open the address in a browser: sign in if it asks, or else correct the address."
        if self.may_pass:
            return "Check the address and the network, or try again later."
        return "Check the address, or use another --catalog."


class Blocked(ImageryError):
    """Every further request would fail alike, so the run stops and no scene takes the blame."""

    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(cause, remedy)
        self.cause, self.remedy = cause, remedy

    def __str__(self) -> str:
        return f"{self.cause} {self.remedy}"


class Response:
    """Its body can be read once. ``url`` is the address after any redirect."""

    def __init__(self, response: requests.Response) -> None:
        self.status, self.headers, self.url = response.status_code, response.headers, response.url
        self._rest = response.iter_content(_STEP_BYTES)
        self._first: bytes = next(self._rest, b"")

    def pieces(self) -> Iterator[bytes]:
        yield self._first
        yield from self._rest

    def content(self) -> bytes:
        return b"".join(self.pieces())

    def json(self, holds: str | None = None) -> Any:
        """An answer without the list named by ``holds`` is an error page, whatever its status."""
        try:
            content = json.loads(self.content())
        except (ValueError, RecursionError):
            raise RetryableError("an answer that is not JSON") from None
        if holds and not (isinstance(content, dict) and isinstance(content.get(holds), list)):
            raise RetryableError(f"an answer with no list of {holds}")
        return content

    @property
    def is_web_page(self) -> bool:
        """Judged by its first bytes, since some servers call every file HTML."""
        if not self.headers.get("Content-Range", "bytes 0-").startswith("bytes 0-"):
            return False
        start = self._first[:2048].lstrip(_LEADING_BLANKS).lower()
        if "html" in self.headers.get("Content-Type", ""):
            return not self._first.lstrip(_LEADING_BLANKS).startswith(_DATA_STARTS)
        return start.startswith(b"<") and (b"html" in start or not start.startswith(b"<?xml"))

    @property
    def is_from_a_service(self) -> bool:
        """File stores word a refusal in XML and catalogues in JSON; proxies write for people."""
        return not self.is_web_page and self._first.lstrip(_LEADING_BLANKS)[:1] in (b"<", b"{")

    @property
    def wait_s(self) -> float:
        return retry_after_s(self.headers.get("Retry-After"))


def retry_after_s(header: str | None) -> float:
    """The wait that a server asks for, in seconds or as a date.

    >>> retry_after_s("2"), retry_after_s("Wed, 21 Oct 2015 07:28:00 GMT"), retry_after_s("soon")
    (2.0, 0.0, 0.0)
    """
    try:
        if header and header.replace(".", "", 1).isdigit():
            return float(header)
        return max(0.0, (parsedate_to_datetime(header or "") - datetime.now(UTC)).total_seconds())
    except (TypeError, ValueError):
        return 0.0


class RateLimiter:
    """Holds the requests to one host to a number at once, a rate, and any Retry-After."""

    def __init__(self, parallel: int, per_s: float | None = None) -> None:
        self._slots = threading.Semaphore(parallel)
        self._gap_s = 1 / per_s if per_s else 0.0
        self._lock = threading.Lock()
        self._not_before = 0.0

    def pause(self, seconds: float) -> None:
        with self._lock:
            self._not_before = max(self._not_before, time.monotonic() + seconds)

    @contextmanager
    def entered(self, sleep: Callable[[float], None]) -> Iterator[None]:
        with self._slots:
            while (wait_s := self._claim_turn()) > 0:
                sleep(wait_s)
            yield

    def _claim_turn(self) -> float:
        with self._lock:
            now = time.monotonic()
            if now < self._not_before:
                return self._not_before - now
            self._not_before = now + self._gap_s
            return 0


@dataclass
class Route:
    """The way to one host. ``proxy`` is safe to show, and "" for a direct line.

    ``served`` holds the kinds of request that have succeeded: a proxy may bar files alone.
    """

    scheme: str
    host: str
    proxy: str
    proxies: dict[str, str] = field(repr=False)
    served: set[str] = field(default_factory=set)
    blocked: Blocked | None = None

    def check(self, answer: Response, kind: str) -> None:
        """Raise `Blocked` if a refusal is the proxy's own, rather than about one file."""
        if answer.status == 407:
            raise self._refusal(407)
        # Inside a TLS tunnel only a proxy that inspects traffic can answer, and it sends a page.
        may_be_proxy = (
            answer.is_web_page if self.scheme == "https" else not answer.is_from_a_service
        )
        if answer.status == 403 and self.proxy and may_be_proxy and kind not in self.served:
            refusal = self._refusal(403)
            doubt = "The proxy may also be passing on the server's own refusal."
            raise Blocked(refusal.cause, f"{refusal.remedy} {doubt}")

    def tunnel_fault(self, error: Exception) -> Blocked | RetryableError:
        """urllib3 gives the status of a refused tunnel only in its message."""
        found = re.search(r"Tunnel connection failed: (\d{3})", str(error))
        if not found:
            return RetryableError(f"no connection to the proxy {self.proxy}")
        if int(found[1]) in _PASSING_STATUSES:
            return RetryableError(f"HTTP {found[1]} from the proxy {self.proxy}")
        return self._refusal(int(found[1]))

    def unusable_proxy(self) -> InputError:
        return InputError(
            f"The proxy {self.proxy} cannot be used. Set {self._variable} in the form "
            "http://HOST:PORT, with any sign in a password percent-encoded."
        )

    @property
    def _variable(self) -> str:
        return f"{self.scheme.upper()}_PROXY"

    def _refusal(self, status: int) -> Blocked:
        proxy = f"The proxy {self.proxy}" if self.proxy else "A proxy on the network"
        if status == 407:
            return Blocked(
                f"{proxy} answered HTTP 407 for {self.host}: it wants a valid name and password.",
                f"Set {self._variable} to http://USER:PASSWORD@HOST:PORT. If it takes only a "
                "Windows sign-in, ask your administrator to let this host through without one.",
            )
        return Blocked(
            f"{proxy} answered HTTP {status} for {self.host}: the way there is barred.",
            "Ask your administrator to allow this host, or name it in NO_PROXY if it can be "
            "reached without the proxy.",
        )


def route_to(url: str) -> Route:
    parts, proxies = urlsplit(url), get_environ_proxies(url)
    proxy = without_password(select_proxy(url, proxies) or "")
    return Route(parts.scheme, parts.netloc.rpartition("@")[2], proxy, proxies)


def is_usable(proxy: str) -> bool:
    """
    >>> is_usable("proxy:3128"), is_usable("http://proxy:port"), is_usable("ftp://proxy:21")
    (True, False, False)
    """
    try:
        parts = parse_url(proxy if "://" in proxy else f"http://{proxy}")
    except ValueError:
        return False
    return bool(parts.host) and str(parts.scheme).startswith(("http", "socks"))


def without_password(proxy: str) -> str:
    """A proxy as it may be shown, however badly it was typed.

    >>> without_password("http://me:p@ss/word@proxy:3128/"), without_password("me:secret@proxy:80")
    ('http://proxy:3128', 'proxy:80')
    """
    scheme = re.match(r"(\w+://)?", proxy)
    start = scheme[0] if scheme else ""
    return start + proxy.removeprefix(start).rpartition("@")[2].rstrip("/")


def named_bundle() -> tuple[str, Path] | None:
    """The variable that names further certificates, and their file or folder."""
    for name in _BUNDLE_VARIABLES:
        if value := os.environ.get(name, "").strip('" '):  # Windows' `set` keeps the quotes
            return name, Path(value)
    return None


def trusting_context() -> ssl.SSLContext:
    context = truststore.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.load_verify_locations(certifi.where())
    if bundle := named_bundle():
        _load_bundle(context, *bundle)
    return context


def _load_bundle(context: ssl.SSLContext, variable: str, path: Path) -> None:
    try:
        if path.is_dir():
            context.load_verify_locations(capath=path)
        elif b"-----BEGIN" in (content := path.read_bytes()):
            context.load_verify_locations(path)
        else:  # Windows exports DER unless told otherwise
            context.load_verify_locations(cadata=content or b"\0")
    except OSError as error:
        fault = "holds no certificate" if isinstance(error, ssl.SSLError) else "cannot be read"
        raise InputError(
            f"{variable} names the certificate bundle {path}, which "
            f"{fault if os.path.lexists(path) else 'does not exist'}. Correct the path, or unset "
            "the variable to use the system's certificates."
        ) from None


class _ContextPerConnection(ssl.SSLContext):
    """truststore shakes hands under its context's lock, where one stall would hold all threads."""

    def wrap_socket(self, *arguments: Any, **options: Any) -> ssl.SSLSocket:
        return trusting_context().wrap_socket(*arguments, **options)

    def wrap_bio(self, *arguments: Any, **options: Any) -> ssl.SSLObject:
        return trusting_context().wrap_bio(*arguments, **options)


class TrustingAdapter(HTTPAdapter):
    """Checks servers and proxies with `trusting_context`."""

    def __init__(self, connections: int) -> None:
        self._context = _ContextPerConnection(ssl.PROTOCOL_TLS_CLIENT)
        super().__init__(pool_maxsize=connections)

    def init_poolmanager(self, *arguments: Any, **options: Any) -> None:
        options["ssl_context"] = self._context
        super().init_poolmanager(*arguments, **options)

    def proxy_manager_for(self, proxy: str, **options: Any) -> Any:
        options["ssl_context"] = self._context
        if proxy.lower().startswith("https:"):
            options["proxy_ssl_context"] = self._context
        return super().proxy_manager_for(proxy, **options)

    def cert_verify(self, *arguments: Any, **options: Any) -> None:
        """Checking stays on. requests would only load its own bundle once more."""


def refused_certificate(error: BaseException, host: str) -> Blocked | None:
    """The error to stop with, if a certificate is what made a connection fail."""
    refusal = next((e for e in _causes(error) if isinstance(e, ssl.SSLCertVerificationError)), None)
    if refusal is None:
        return None
    reason = (getattr(refusal, "verify_message", None) or str(refusal)).rstrip(".")
    return Blocked(
        f"The certificate of {host} was refused ({reason}).",
        "Check the address and this computer's clock. If your office inspects traffic, have its "
        "certificate added to the system's store, or name that file in REQUESTS_CA_BUNDLE.",
    )


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    """requests and urllib3 each wrap the error of the layer below."""
    while error is not None:
        yield error
        wrapped = (argument for argument in error.args if isinstance(argument, BaseException))
        error = error.__cause__ or next(wrapped, error.__context__)


_CUT = (requests.ConnectionError, exceptions.ChunkedEncodingError, exceptions.ContentDecodingError)
_BAD_ADDRESS = (exceptions.InvalidURL, exceptions.InvalidSchema, LocationValueError, UnicodeError)


class Signer(Protocol):
    def sign(self, url: str) -> tuple[str, Mapping[str, str]]:
        """The address and headers to send now."""

    def forget(self, signed_url: str) -> bool:
        """Drop the token that a server refused; true if a new one may help."""


@dataclass(frozen=True)
class HttpRequest:
    """``body`` is sent as JSON. None for ``retries`` or ``timeout_s`` leaves the client's own.

    A ``service`` is one that all else waits for, so its first wait is already shown.
    """

    url: str
    method: str = "GET"
    headers: Mapping[str, str] = field(default_factory=dict)
    body: object = None
    gate: RateLimiter = field(default_factory=lambda: RateLimiter(1))
    signer: Signer | None = None
    service: str = ""
    passing_statuses: frozenset[int] = PASSING_STATUSES
    retries: int | None = None
    timeout_s: float | None = None


class Http:
    """One for a whole run; safe to share between threads.

    ``progress`` is told of each wait: what for, the number of the retry, and how many may come.
    """

    def __init__(
        self,
        timeout_s: float = 30,
        retries: int = 7,
        progress: Callable[[str, int, int], None] = lambda *_: None,
    ) -> None:
        self.timeout_s, self.retries, self._progress = timeout_s, retries, progress
        self._closed, self._telling = threading.Event(), threading.Lock()
        self._routes: dict[tuple[str, str], Route] = {}
        self._session = requests.Session()
        self._session.trust_env = False  # read once per host instead, in _route
        self._session.headers["User-Agent"] = f"peatwatch/{__version__}"
        for scheme in ("http://", "https://"):
            self._session.mount(scheme, TrustingAdapter(connections=64))

    def close(self) -> None:
        """Also makes requests in other threads give up at their next try."""
        self._closed.set()
        self._session.close()

    def json(self, url: str, holds: str | None = None) -> Any:
        return self.send(HttpRequest(url), lambda answer: answer.json(holds))

    def send(self, request: HttpRequest, read: Callable[[Response], Result]) -> Result:
        """What ``read`` makes of a successful answer. It may raise `RetryableError`."""
        retries = self.retries if request.retries is None else request.retries
        route = self._route(request.url)
        for retry in range(retries + 1):
            self._sleep(_back_off_s(retry))
            try:
                with request.gate.entered(self._sleep):
                    return self._try(request, read)
            except RetryableError as setback:
                cause = str(setback)
                if retry < retries and (retry or request.service or setback.wait_s >= 1):
                    with self._telling:
                        awaited = request.service or route.host
                        self._progress(f"Waiting for {awaited} ({cause})", retry + 1, retries)
        tries = f" on the last of {retries + 1} tries" if retries else ""
        raise RequestFailed(request.url, cause + tries, may_pass=True)

    def _try(self, request: HttpRequest, read: Callable[[Response], Result]) -> Result:
        url, proof = request.signer.sign(request.url) if request.signer else (request.url, {})
        route, timeout_s = self._route(url), request.timeout_s or self.timeout_s
        if route.blocked:
            raise Blocked(route.blocked.cause, route.blocked.remedy)
        try:
            try:
                with self._session.request(
                    request.method,
                    url,
                    headers={**request.headers, **proof},
                    json=request.body,
                    timeout=timeout_s,
                    proxies=route.proxies,
                    stream=True,
                ) as response:
                    return read(_successful(Response(response), request, url, route))
            except (requests.RequestException, ValueError) as error:
                raise _fault(error, request, route, timeout_s) from None
        except Blocked as blocked:
            route.blocked = blocked
            raise

    def _route(self, url: str) -> Route:
        try:
            origin = urlsplit(url)[:2]
            if origin not in self._routes:
                self._routes[origin] = route_to(url)
        except ValueError:
            raise RequestFailed("an address", "it is not a valid URL") from None
        return self._routes[origin]

    def _sleep(self, seconds: float) -> None:
        if self._closed.wait(seconds):
            raise ImageryError("The run was stopped.")


def _successful(answer: Response, request: HttpRequest, signed_url: str, route: Route) -> Response:
    status, kind = answer.status, "file" if "Range" in request.headers else "document"
    if status == _NETWORK_SIGN_IN or (status < 400 and answer.is_web_page):
        raise RetryableError(WEB_PAGE)
    if status < 400:
        route.served.add(kind)
        return answer
    route.check(answer, kind)
    cause = f"HTTP {status}"
    if status in _REFUSED_STATUSES:
        cause += f" through the proxy {route.proxy}" if route.proxy else ""
        if request.signer and request.signer.forget(signed_url):
            raise RetryableError(cause)
    if status not in request.passing_statuses:
        raise RequestFailed(request.url, cause)
    if answer.wait_s > LONGEST_RETRY_AFTER_S:
        cause += f", with a call to wait {answer.wait_s:.0f} s"
        raise RequestFailed(request.url, cause, may_pass=True)
    request.gate.pause(answer.wait_s)
    raise RetryableError(cause, answer.wait_s)


def _fault(error: Exception, request: HttpRequest, route: Route, timeout_s: float) -> Exception:
    """Why no answer came, in our own words: the library's would quote the token."""
    if refusal := refused_certificate(error, route.host):
        return refusal
    if isinstance(error, exceptions.ProxyError):
        return route.tunnel_fault(error)
    if isinstance(error, exceptions.SSLError):
        return RetryableError("a fault in the TLS connection")
    if isinstance(error, requests.Timeout):
        return RetryableError(f"no answer in {timeout_s:g} s")
    if isinstance(error, _CUT):
        return RetryableError("a refused, stalled or cut connection")
    if route.proxy and isinstance(error, _BAD_ADDRESS):
        return route.unusable_proxy()
    return RequestFailed(request.url, type(error).__name__)


def _back_off_s(retry: int) -> float:
    if retry == 0:
        return 0
    return min(FIRST_WAIT_S * 2 ** (retry - 1), LONGEST_WAIT_S) * random.uniform(0.7, 1.3)
