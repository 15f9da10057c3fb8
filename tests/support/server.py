"""A loopback server that plays a STAC API, a file store and a token service, and keeps a log."""

import json
import re
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit

import shapely
from shapely.geometry import shape

_SPEC = "https://api.stacspec.org/v1.0.0"


@dataclass
class Request:
    method: str
    path: str
    query: dict
    headers: dict
    body: dict
    time: float = field(default_factory=time.monotonic)


@dataclass
class Reply:
    """``cut`` sends half the body and hangs up; ``stall_s`` waits at that point first."""

    status: int = 200
    body: bytes | dict = b""
    headers: dict = field(default_factory=dict)
    cut: bool = False
    stall_s: float = 0


class Server:
    """``/api`` searches ``items``; any other path is a file under ``folder``.

    Files under ``/blob/store/`` need a token from ``/token``. ``intercept`` may respond first.
    With ``tls``, an SSL context, it speaks https.
    """

    def __init__(self, folder, items=(), delay_s=0.0, tls=None):
        self.folder, self.items, self.delay_s = folder, list(items), delay_s
        self.intercept = lambda request: None
        self.page_size, self.can_query = 100, False
        self.log, self.sent_bytes, self.most_at_once, self.connections = [], 0, 0, 0
        self.tokens, self.valid_tokens = [], set()
        self._lock, self._at_once = threading.Lock(), 0
        self._server = _Listener(("127.0.0.1", 0), _Handler)
        self._server.owner = self
        if tls:
            self._server.socket = tls.wrap_socket(
                self._server.socket, server_side=True, do_handshake_on_connect=False
            )
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self._server.server_port}"
        self.api = f"{self.url}/api"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def offer(self, items, prefix=""):
        """List items whose addresses start at the folder."""
        self.items = [moved(item, f"{self.url}/{prefix}") for item in items]

    def files_read(self):
        return [request.path for request in self.log if request.path.endswith((".tif", ".jp2"))]

    def count_sent(self, size):
        with self._lock:
            self.sent_bytes += size

    def respond(self, request):
        with self._lock:
            self.log.append(request)
            self._at_once += 1
            self.most_at_once = max(self.most_at_once, self._at_once)
        try:
            time.sleep(self.delay_s)
            return self.intercept(request) or self.usual(request)
        finally:
            with self._lock:
                self._at_once -= 1

    def usual(self, request):
        if request.path == "/api":
            return Reply(body=self._landing())
        if request.path == "/api/search":
            return Reply(body=self._search(request.body or _from_query(request.query)))
        if request.path.startswith("/token/"):
            return Reply(body=self._token())
        is_signed = request.query.get("sig", [""])[0] in self.valid_tokens
        if request.path.startswith("/blob/") and not is_signed:
            return Reply(403)
        return self._file(request)

    def _landing(self):
        kinds = ["core", "item-search"] + ["item-search#query"] * self.can_query
        search = {"rel": "search", "type": "application/geo+json", "href": f"{self.api}/search"}
        return {
            "type": "Catalog",
            "id": "loopback",
            "description": "A test server",
            "stac_version": "1.0.0",
            "conformsTo": [f"{_SPEC}/{kind}" for kind in kinds],
            "links": [search],
        }

    def _search(self, asked):
        """Filters by place and time, and by nothing else."""
        area = shapely.box(*asked["bbox"]) if "bbox" in asked else shape(asked["intersects"])
        first, last = (text[:10] for text in asked["datetime"].split("/"))
        found = [
            item
            for item in self.items
            if first <= item["properties"]["datetime"][:10] <= last
            and area.intersects(shape(item["geometry"]))
        ]
        start = asked.get("next", 0)
        stop = start + min(self.page_size, asked.get("limit", 10))
        body = asked | {"next": stop}
        link = {"rel": "next", "method": "POST", "href": f"{self.api}/search", "body": body}
        links = [link] * (stop < len(found))
        return {"type": "FeatureCollection", "features": found[start:stop], "links": links}

    def _token(self):
        with self._lock:
            token = f"SECRET{len(self.tokens)}x"
            self.tokens.append(token)
            self.valid_tokens.add(token)
        expiry = datetime.now(UTC) + timedelta(minutes=45)
        return {"token": f"sig={token}", "msft:expiry": f"{expiry:%Y-%m-%dT%H:%M:%SZ}"}

    def _file(self, request):
        path = self.folder / request.path.removeprefix("/blob/store").lstrip("/")
        if not path.is_file():
            return Reply(404)
        size = path.stat().st_size
        wanted = re.fullmatch(r"bytes=(\d+)-(\d*)", request.headers.get("range", ""))
        if not wanted:
            return Reply(body=path.read_bytes(), headers={"Accept-Ranges": "bytes"})
        start, last = int(wanted[1]), min(int(wanted[2] or size), size - 1)
        with path.open("rb") as file:
            file.seek(start)
            body = file.read(last + 1 - start)
        return Reply(206, body, {"Content-Range": f"bytes {start}-{last}/{size}"})


def _from_query(query):
    bbox = [float(number) for number in query["bbox"][0].split(",")]
    return {"bbox": bbox, "datetime": query["datetime"][0]}


def moved(item, prefix):
    """An item whose relative addresses start at ``prefix``."""
    assets = item["assets"].items()
    return item | {"assets": {key: a | {"href": prefix + a["href"]} for key, a in assets}}


class _Listener(ThreadingHTTPServer):
    request_queue_size = 256

    def verify_request(self, request, client_address):
        self.owner.connections += 1
        return True

    def handle_error(self, request, client_address):
        """A client that was killed or gave up is no fault of the server."""


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        owner, address = self.server.owner, urlsplit(self.path)
        sent = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        headers = {name.lower(): value for name, value in self.headers.items()}
        path, query = unquote(address.path), parse_qs(address.query)
        reply = owner.respond(Request(self.command, path, query, headers, json.loads(sent or "{}")))
        body = reply.body if isinstance(reply.body, bytes) else json.dumps(reply.body).encode()
        self.send_response(reply.status)
        for name, value in {**reply.headers, "Content-Length": len(body)}.items():
            self.send_header(name, str(value))
        self.end_headers()
        if self.command != "HEAD":
            self._send_body(body[: len(body) // 2] if reply.cut else body, reply)

    do_POST = do_HEAD = do_GET

    def _send_body(self, body, reply):
        self.server.owner.count_sent(len(body))
        with suppress(OSError):
            self.wfile.write(body)
        time.sleep(reply.stall_s)
        self.close_connection = self.close_connection or reply.cut

    def log_message(self, *_):
        pass
