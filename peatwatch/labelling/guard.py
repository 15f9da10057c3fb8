"""The checks and headers that keep other web sites away from the local page."""

import re
import secrets

from flask import Flask, Response, abort, request

TOKEN_HEADER = "X-Peatwatch-Token"
# Any other name may be a site's own, pointed at this machine to get round the same-origin rule.
_LOOPBACK = re.compile(r"(127\.0\.0\.1|localhost)(:\d{1,5})?", re.I)
# Every other route needs the token, also one that is added later. The page hands it out.
_OPEN_ROUTES = ("/", "/static/<name>")
_CLOSED_POLICY = "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
# A report is one file, with its styles and script inside. It can call nothing.
REPORT_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data:; "
    + _CLOSED_POLICY
)
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    f"img-src data:; connect-src 'self'; {_CLOSED_POLICY}",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def protect(app: Flask) -> str:
    """Install the checks, and return the token that every call must carry."""
    token = secrets.token_urlsafe(32)
    app.config["MAX_CONTENT_LENGTH"] = 4096

    @app.before_request
    def check() -> None:
        host = request.headers.get("Host", "")
        if not _LOOPBACK.fullmatch(host):
            abort(403, "Open this page at 127.0.0.1 or localhost.")
        if request.headers.get("Origin", f"http://{host}") != f"http://{host}":
            abort(403, "Requests from other sites are refused.")
        if request.url_rule and request.url_rule.rule not in _OPEN_ROUTES:
            is_link = request.method == "GET" and TOKEN_HEADER not in request.headers
            given = (
                request.args.get("token", "") if is_link else request.headers.get(TOKEN_HEADER, "")
            )
            if not secrets.compare_digest(given.encode(), token.encode()):
                abort(403, "The page's token is missing or old. Load the page again.")

    @app.after_request
    def add_headers(response: Response) -> Response:
        for name, value in _HEADERS.items():
            response.headers.setdefault(name, value)
        response.headers["Cache-Control"] = "no-store"
        return response

    return token
