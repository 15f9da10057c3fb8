"""The HTTP client. It retries transient errors, stops at permanent ones and never shows a token.

`urllib3.Retry` counts the tries, times the backoff and reads Retry-After. `Http.send` applies it
around the whole exchange. Mounted on the session, it would end at the headers and miss a cut body,
resend an expired token past the rate limiter, sleep through Ctrl+C and log the signed URL.
"""

import json
import logging
import re
import ssl
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, TypeVar
from urllib.parse import urlsplit

import requests
from requests import exceptions
from requests.utils import get_environ_proxies, select_proxy
from urllib3 import Retry
from urllib3.exceptions import InvalidHeader, LocationValueError, MaxRetryError

from peatwatch import __version__
from peatwatch.errors import ImageryError, InputError
from peatwatch.imagery.network.certificates import TruststoreAdapter
from peatwatch.imagery.network.outage import Outage, StoreHealth
from peatwatch.imagery.scene import without_secrets

FIRST_WAIT_S = 0.25
LONGEST_WAIT_S = 15
LONGEST_RETRY_AFTER_S = 120
OUTAGE_ROUNDS = 6  # a whole store is awaited this many times as long as one file: three minutes
RETRY_STATUSES = frozenset({408, 425, 429, 500, 502, 503, 504})
WEB_PAGE = "a web page in place of the data, as when the network wants a sign-in in a browser"
ASK_DOCTOR = "Run `peatwatch doctor` with the same --catalog for the remedy."

_CHUNK_BYTES = 4 * 2**20  # requests would read 10 kB at a time, and wait for the GIL after each
_DATA_STARTS = (b"II", b"MM", b"\0\0\0", b"\xff\x4f", b"{", b"[")  # TIFF, JPEG 2000 and JSON
_CUT = (requests.ConnectionError, exceptions.ChunkedEncodingError, exceptions.ContentDecodingError)
_BAD_URL = (exceptions.InvalidURL, exceptions.InvalidSchema, LocationValueError, UnicodeError)

Result = TypeVar("Result")


class RetryableError(Exception):
    """One try failed, and another may work after ``wait_s``. The text is safe to show."""

    def __init__(self, cause: str, wait_s: float = 0, status: int | None = None) -> None:
        super().__init__(cause)
        self.wait_s, self.status = wait_s, status


class RequestFailed(ImageryError):
    """One request failed for good. ``cause`` is safe to show, and ``status`` is HTTP's, if any."""

    def __init__(
        self, url: str, cause: str, is_transient: bool = False, status: int | None = None
    ) -> None:
        super().__init__(f"{without_secrets(url)}: {cause}")
        self.cause, self.is_transient, self.status = cause, is_transient, status

    @property
    def remedy(self) -> str:
        """What the user can do about it."""
        if WEB_PAGE in self.cause:
            return "Open the address in a browser: sign in if it asks, or else correct the address."
        if self.is_transient:
            return "Check the address and the network, or try again later."
        return "Check the address, or use another --catalog."


class Blocked(ImageryError):
    """Every further request would fail alike, so the run stops and no scene is blamed."""

    def __init__(self, cause: str, remedy: str = ASK_DOCTOR) -> None:
        super().__init__(cause, remedy)
        self.cause, self.remedy = cause, remedy

    def __str__(self) -> str:
        return f"{self.cause} {self.remedy}"


class Signer(Protocol):
    """Adds credentials to each try of a request."""

    def sign(self, url: str) -> tuple[str, Mapping[str, str]]:
        """Return the URL and the headers to send now."""

    def forget(self, signed_url: str) -> bool:
        """Drop the token that a server refused, and return whether a new one may help."""


class RateLimiter:
    """Limits the requests to one host: how many at once, how many a second, and any pause."""

    def __init__(self, parallel: int, per_s: float | None = None) -> None:
        self._slots = threading.Semaphore(parallel)
        self._gap_s = 1 / per_s if per_s else 0.0
        self._lock = threading.Lock()
        self._not_before = 0.0

    def pause(self, seconds: float) -> None:
        """Hold back the next request of every thread."""
        with self._lock:
            self._not_before = max(self._not_before, time.monotonic() + seconds)

    @contextmanager
    def slot(self, sleep: Callable[[float], None]) -> Iterator[None]:
        """Wait, by ``sleep``, until one more request may be sent."""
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


@dataclass(frozen=True)
class HttpRequest:
    """A request, and how to send it. ``body`` goes as JSON, and ``params`` into the URL.

    ``service`` names one that everything else waits for, so even its first wait is shown.
    ``retries`` and ``timeout_s`` override the client's own.
    """

    url: str
    method: str = "GET"
    headers: Mapping[str, str] = field(default_factory=dict)
    params: Mapping[str, Any] | None = None
    body: Any = None
    limiter: RateLimiter = field(default_factory=lambda: RateLimiter(1))
    signer: Signer | None = None
    service: str = ""
    retry_statuses: frozenset[int] = RETRY_STATUSES
    retries: int | None = None
    timeout_s: float | None = None

    @property
    def is_for_file(self) -> bool:
        """Whether it reads a part of a file from a store."""
        return "Range" in self.headers


class Response:
    """A streamed response, whose body can be read once. ``url`` follows any redirect."""

    def __init__(self, response: requests.Response) -> None:
        self.status, self.headers, self.url = response.status_code, response.headers, response.url
        self._rest = response.iter_content(_CHUNK_BYTES)
        self._first: bytes = next(self._rest, b"")
        self._start = self._first[:2048].lstrip(b"\xef\xbb\xbf \t\r\n")

    def chunks(self) -> Iterator[bytes]:
        """Yield the body in parts."""
        yield self._first
        yield from self._rest

    def content(self) -> bytes:
        """Return the whole body."""
        return b"".join(self.chunks())

    def json(self, holds: str | None = None) -> Any:
        """Parse the body. One that lacks the list ``holds`` is an error, whatever its status."""
        try:
            content = json.loads(self.content())
        except (ValueError, RecursionError):
            raise RetryableError("a response that is not JSON") from None
        if holds and not (isinstance(content, dict) and isinstance(content.get(holds), list)):
            raise RetryableError(f"a response with no list of {holds}")
        return content

    @property
    def is_web_page(self) -> bool:
        """Whether the body is HTML, by its first bytes: some servers call every file HTML."""
        if not self.headers.get("Content-Range", "bytes 0-").startswith("bytes 0-"):
            return False
        if "html" in self.headers.get("Content-Type", ""):
            return not self._start.startswith(_DATA_STARTS)
        start = self._start.lower()
        return start.startswith(b"<") and (b"html" in start or not start.startswith(b"<?xml"))

    @property
    def may_be_from_proxy(self) -> bool:
        """Whether a proxy may have written the body. Stores refuse in XML, and catalogues in JSON.

        Inside a TLS tunnel only a proxy that inspects traffic can respond, and it sends a page.
        """
        is_plain_text = not self._start.startswith((b"<", b"{"))
        return self.is_web_page or (is_plain_text and self.url.startswith("http:"))


class Http:
    """The HTTP client of one run; safe to share between threads.

    ``progress`` is told of each wait: what for, the number of the retry, and how many may come.
    The waits double from ``first_wait_s``. A store that fails as a whole is awaited for longer,
    and that wait is told in seconds.
    """

    def __init__(
        self,
        timeout_s: float = 30,
        retries: int = 7,
        progress: Callable[[str, int, int], None] = lambda *_: None,
        first_wait_s: float = FIRST_WAIT_S,
    ) -> None:
        self.timeout_s, self.retries, self._progress = timeout_s, retries, progress
        self._retry = Retry(
            backoff_factor=first_wait_s, backoff_jitter=first_wait_s, backoff_max=LONGEST_WAIT_S
        )
        one_file_s = sum(min(first_wait_s * 2**n, LONGEST_WAIT_S) for n in range(retries))
        self._patience_s = OUTAGE_ROUNDS * one_file_s
        self._closed, self._progress_lock = threading.Event(), threading.Lock()
        self._origins: dict[tuple[str, str], _Origin] = {}
        self._session = requests.Session()
        # Otherwise requests reads .netrc, and looks up the proxies again for every byte range.
        self._session.trust_env = False
        self._session.headers["User-Agent"] = f"peatwatch/{__version__}"
        for scheme in ("http://", "https://"):
            self._session.mount(scheme, TruststoreAdapter(pool_maxsize=64))

    def close(self) -> None:
        """Close the connections, and stop every thread that is waiting to send."""
        self._closed.set()
        self._session.close()

    def json(self, url: str, holds: str | None = None) -> Any:
        """Fetch a JSON document, which must have the list ``holds`` if one is named."""
        return self.send(HttpRequest(url), lambda response: response.json(holds))

    def send(self, request: HttpRequest, read: Callable[[Response], Result]) -> Result:
        """Return what ``read`` makes of a successful response. It may raise `RetryableError`."""
        retries = self.retries if request.retries is None else request.retries
        retry, origin = self._retry.new(total=retries), self._origin(request.url)
        store = origin.store if request.is_for_file and self._patience_s else None
        wait_s, failures, failing_since = 0.0, 0, 0.0
        while True:
            self._sleep(wait_s)
            try:
                return self._try_store(request, read) if store else self._try(request, read)
            except RetryableError as error:
                failures, failing_since = failures + 1, failing_since or time.monotonic()
                # A sign-in page from the start will not pass by waiting.
                may_pass = bool(origin.known_files) or str(error) != WEB_PAGE
                if store and failures > 1 and not self._serves_another_file(request):
                    self._bear(store.mark_down(request.url, str(error), failing_since), request)
                    if may_pass:
                        continue
                try:
                    retry = retry.increment()
                except MaxRetryError:
                    if store and may_pass and store.excuses(failing_since):
                        continue
                    tries = f" on the last of {failures} tries" if retries else ""
                    cause = f"{error}{tries}"
                    raise RequestFailed(request.url, cause, True, error.status) from None
                # urllib3 would send the first retry at once.
                wait_s = retry.get_backoff_time() or retry.backoff_factor
                if failures > 1 or request.service or error.wait_s >= 1:
                    awaited = request.service or origin.host
                    self._tell(f"Waiting for {awaited} ({error})", len(retry.history), retries)

    def _try_store(self, request: HttpRequest, read: Callable[[Response], Result]) -> Result:
        """Try once to read from a store, in turn with the other threads if it is failing."""
        origin = self._origin(request.url)
        origin.store.wait_for_turn(self._sleep)
        if outage := origin.store.hopeless_outage:
            raise origin.given_up(outage, request.url)
        try:
            result = self._try(request, read)
        except RequestFailed as error:
            if not error.is_transient:
                origin.store.mark_up()
            raise
        origin.store.mark_up()
        if len(origin.known_files) < 2:
            origin.known_files.setdefault(request.url, request)
        return result

    def _serves_another_file(self, failed: HttpRequest) -> bool:
        """Tell a broken file from a failing store, by asking for a byte that it has served."""
        origin = self._origin(failed.url)
        if not (known := list(origin.known_files.values())):
            return False
        other = next((each for each in known if each.url != failed.url), known[0])
        try:
            self._try(replace(other, headers={**other.headers, "Range": "bytes=0-0"}), lambda _: 0)
        except RetryableError:
            return False
        except RequestFailed as error:
            if error.is_transient:
                return False
        origin.store.mark_up()
        return True

    def _bear(self, outage: Outage, request: HttpRequest) -> None:
        """Show that a store is awaited, or raise once its outage has lasted too long."""
        origin = self._origin(request.url)
        if outage.length_s >= self._patience_s:
            raise origin.given_up(outage, request.url) from None
        stage = f"Waiting for {origin.host} to recover ({outage.cause}), in seconds"
        self._tell(stage, int(outage.length_s), round(self._patience_s))

    def _tell(self, stage: str, done: int, total: int) -> None:
        with self._progress_lock:
            self._progress(stage, done, total)

    def _try(self, request: HttpRequest, read: Callable[[Response], Result]) -> Result:
        with request.limiter.slot(self._sleep):
            return self._exchange(request, read)

    def _exchange(self, request: HttpRequest, read: Callable[[Response], Result]) -> Result:
        url, signature = request.signer.sign(request.url) if request.signer else (request.url, {})
        origin, timeout_s = self._origin(url), request.timeout_s or self.timeout_s
        if origin.blocked:
            raise Blocked(*origin.blocked)
        try:
            with self._session.request(
                request.method,
                url,
                params=request.params,
                headers={**request.headers, **signature},
                json=request.body,
                timeout=timeout_s,
                proxies=origin.proxies,
                stream=True,
            ) as streamed:
                response = Response(streamed)
                self._check_status(response, request, url, origin)
                return read(response)
        except (requests.RequestException, ValueError) as error:
            raise _translate(error, request.url, origin, timeout_s) from None

    def _check_status(
        self, response: Response, request: HttpRequest, signed_url: str, origin: "_Origin"
    ) -> None:
        status, kind = response.status, "file" if request.is_for_file else "document"
        if status == 511 or (status < 400 and response.is_web_page):
            raise RetryableError(WEB_PAGE)
        if status < 400:
            origin.served.add(kind)
            return
        may_be_barred = origin.proxy and kind not in origin.served and response.may_be_from_proxy
        if status == 407 or (status == 403 and may_be_barred):
            raise origin.proxy_refusal(status)
        cause = f"HTTP {status}"
        if status in (401, 403):
            cause += f" through the proxy {origin.proxy}" if origin.proxy else ""
            if request.signer and request.signer.forget(signed_url):
                raise RetryableError(cause)
        if status not in request.retry_statuses:
            raise RequestFailed(request.url, cause, status=status)
        try:
            wait_s = self._retry.parse_retry_after(response.headers.get("Retry-After", "0"))
        except InvalidHeader:
            wait_s = 0
        if wait_s > LONGEST_RETRY_AFTER_S:
            cause += f", with a call to wait {wait_s:.0f} s"
            raise RequestFailed(request.url, cause, is_transient=True, status=status)
        request.limiter.pause(wait_s)
        raise RetryableError(cause, wait_s, status)

    def _origin(self, url: str) -> "_Origin":
        try:
            key = urlsplit(url)[:2]
            if key not in self._origins:
                store = StoreHealth(self._patience_s, (self._retry.backoff_factor, LONGEST_WAIT_S))
                self._origins.setdefault(key, _Origin(url, store))
            return self._origins[key]
        except ValueError:
            raise RequestFailed("an address", "it is not a valid URL") from None

    def _sleep(self, seconds: float) -> None:
        if self._closed.wait(seconds):
            raise ImageryError("The run was stopped.")


class _Origin:
    """What a run knows of one scheme and host. ``proxy`` is safe to show, and "" if there is none.

    ``served`` holds the kinds of request that have succeeded, since a proxy may bar files alone.
    ``known_files`` are the first requests for files that did. ``blocked`` is the cause for which
    nothing more is sent, and its remedy.
    """

    def __init__(self, url: str, store: StoreHealth) -> None:
        self.host, self.proxies, self.store = host_of(url), get_environ_proxies(url), store
        self.proxy = without_password(select_proxy(url, self.proxies) or "")
        self.served: set[str] = set()
        self.known_files: dict[str, HttpRequest] = {}
        self.blocked: tuple[str, str] | None = None

    def block(self, cause: str, remedy: str = ASK_DOCTOR) -> Blocked:
        self.blocked = cause, remedy
        return Blocked(cause, remedy)

    def given_up(self, outage: Outage, url: str) -> ImageryError:
        """Return the error for an outage that has lasted too long.

        A host that never served may be a dead link of a few scenes, so those count as unreadable.
        """
        cause = f"{self.host} has served no file for {outage.length_s:.0f} s"
        if not self.known_files:
            return RequestFailed(url, f"{outage.cause}; {cause}", is_transient=True)
        return self.block(
            f"The store {cause} ({outage.cause}).",
            "Run the same command later to go on from here, or raise --retries to wait longer.",
        )

    def proxy_refusal(self, status: int) -> Blocked:
        proxy = f"The proxy {self.proxy}" if self.proxy else "A proxy on the network"
        return self.block(f"{proxy} answered HTTP {status} for {self.host}.")


def _translate(error: Exception, url: str, origin: _Origin, timeout_s: float) -> Exception:
    """Return our own error for one of requests, whose text would quote the token."""
    cause: BaseException | None = error
    while cause and not isinstance(cause, ssl.SSLCertVerificationError):
        wrapped = (argument for argument in cause.args if isinstance(argument, BaseException))
        cause = cause.__cause__ or next(wrapped, cause.__context__)
    if cause:
        reason = (getattr(cause, "verify_message", None) or str(cause)).rstrip(".")
        return origin.block(f"The certificate of {origin.host} was refused ({reason}).")
    if isinstance(error, exceptions.ProxyError):
        # urllib3 gives the status of a refused tunnel only in its message.
        if not (status := re.search(r"Tunnel connection failed: (\d{3})", str(error))):
            return RetryableError(f"no connection to the proxy {origin.proxy}")
        if int(status[1]) in RETRY_STATUSES:
            return RetryableError(f"HTTP {status[1]} from the proxy {origin.proxy}")
        return origin.proxy_refusal(int(status[1]))
    if isinstance(error, exceptions.SSLError):
        return RetryableError("a fault in the TLS connection")
    if isinstance(error, requests.Timeout):
        return RetryableError(f"no response in {timeout_s:g} s")
    if isinstance(error, _CUT):
        return RetryableError("a refused, stalled or cut connection")
    if origin.proxy and isinstance(error, _BAD_URL):
        return InputError(f"The proxy {origin.proxy} cannot be used. {ASK_DOCTOR}")
    return RequestFailed(url, type(error).__name__)


def host_of(url: str) -> str:
    """Return a URL's host and port, without any name and password."""
    return urlsplit(url).netloc.rpartition("@")[2]


def without_password(proxy: str) -> str:
    """Return a proxy's address as it may be shown, however badly it was typed.

    >>> without_password("http://me:p@ss/word@proxy:3128/"), without_password("me:secret@proxy:80")
    ('http://proxy:3128', 'proxy:80')
    """
    return re.sub(r"^(\w+://)?.*@", r"\1", proxy, flags=re.DOTALL).rstrip("/")


def _hide_token(record: logging.LogRecord) -> bool:
    """Mask the token in a URL that urllib3 logs, for programs that turn logging on."""
    if "sig=" in (message := record.getMessage()):
        record.msg, record.args = re.sub(r"sig=[^&\s]+", "sig=***", message), ()
    return True


for _logger in ("urllib3.connectionpool", "urllib3.connection"):
    logging.getLogger(_logger).addFilter(_hide_token)
