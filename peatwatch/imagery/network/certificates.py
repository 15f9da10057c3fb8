"""The certificates that TLS connections trust: the system's, Mozilla's and the user's bundle."""

import os
import ssl
from pathlib import Path
from typing import Any

import certifi
import truststore
from requests.adapters import HTTPAdapter

from peatwatch.errors import InputError


class TruststoreAdapter(HTTPAdapter):
    """A requests adapter that verifies servers and proxies with `tls_context`.

    `truststore.inject_into_ssl` would change TLS for any program that imports Peatwatch.
    """

    def init_poolmanager(self, *arguments: Any, **options: Any) -> None:
        self._context = _ContextPerConnection(ssl.PROTOCOL_TLS_CLIENT)
        super().init_poolmanager(*arguments, ssl_context=self._context, **options)

    def proxy_manager_for(self, proxy: str, **options: Any) -> Any:
        if proxy.lower().startswith("https:"):
            options["proxy_ssl_context"] = self._context
        return super().proxy_manager_for(proxy, ssl_context=self._context, **options)

    def cert_verify(self, *arguments: Any, **options: Any) -> None:
        """Do nothing: verification stays on, and requests would only load its bundle again."""


class _ContextPerConnection(ssl.SSLContext):
    """truststore locks a context during a handshake, so one stall would hold every thread."""

    def wrap_socket(self, *arguments: Any, **options: Any) -> ssl.SSLSocket:
        return tls_context().wrap_socket(*arguments, **options)

    def wrap_bio(self, *arguments: Any, **options: Any) -> ssl.SSLObject:
        return tls_context().wrap_bio(*arguments, **options)


def tls_context() -> ssl.SSLContext:
    """Return a context that trusts the system's store, Mozilla's list and the user's bundle."""
    context = truststore.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.load_verify_locations(certifi.where())
    if bundle := user_bundle():
        _load_bundle(context, *bundle)
    return context


def user_bundle() -> tuple[str, Path] | None:
    """Return the variable that names further certificates, and their file or folder."""
    for name in ("REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE"):
        if value := os.environ.get(name, "").strip('" '):  # Windows' `set` keeps the quotes
            return name, Path(value)
    return None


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
