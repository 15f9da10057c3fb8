"""Credentials for reading files: Planetary Computer's SAS tokens, and S3 keys.

The planetary-computer package is not used: it cannot be made to renew a refused token, and its
requests have no timeout. Its two environment variables work here too.

Keys come from environment variables alone, so no cloud metadata address is ever asked.
"""

import os
import re
import threading
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from urllib.parse import quote, urlsplit

from peatwatch.errors import InputError
from peatwatch.imagery.network.http import (
    RETRY_STATUSES,
    Blocked,
    Http,
    HttpRequest,
    RequestFailed,
    Response,
    RetryableError,
    Signer,
)
from peatwatch.imagery.scene import Scene, without_secrets

_TOKEN_SERVICE = "https://planetarycomputer.microsoft.com/api/sas/v1/token"
_RENEW_BEFORE = timedelta(minutes=5)
_BETWEEN_RENEWALS = timedelta(seconds=30)
_RENEWAL_TIMEOUT_S = 5

# Its https files redirect to a login page; the items give an S3 address too.
LOGIN_ONLY_HOSTS = ("landsatlook.usgs.gov",)
BLOB_ADDRESS = re.compile(r"https?://([a-z0-9]+)\.blob\.core\.windows\.net/([^/]+)/")
_PLANETARY_ACCOUNTS = re.compile(r"sentinel2l2a\d*|landsateuwest|hls2euwest")
_AWS_KEYS = (
    "Make an access key in the IAM console of an AWS account, and set AWS_ACCESS_KEY_ID and "
    "AWS_SECRET_ACCESS_KEY."
)


class Access:
    """Picks the signer for a URL."""

    def __init__(self, http: Http, requester_pays: bool) -> None:
        self._s3, self._tokens = S3Signer(requester_pays), TokenSigner(http)

    def signer(self, href: str) -> Signer | None:
        """Return the signer that a file needs, or None if it is public."""
        if href.startswith("s3://"):
            return self._s3
        return self._tokens if needs_token(href) else None


class TokenSigner:
    """Adds Planetary Computer's token as each request is sent."""

    def __init__(self, http: Http) -> None:
        self._tokens = Tokens(http)

    def sign(self, url: str) -> tuple[str, Mapping[str, str]]:
        return f"{without_secrets(url)}?{self._tokens.query_for(_container(url))}", {}

    def forget(self, signed_url: str) -> bool:
        self._tokens.refused(_container(signed_url), signed_url)
        return True


def _container(url: str) -> str:
    found = BLOB_ADDRESS.match(url)
    return f"{found[1]}/{found[2]}" if found else ""


def needs_token(href: str) -> bool:
    """Return whether a file is in Planetary Computer's storage, even if it has an old token.

    >>> needs_token("https://landsateuwest.blob.core.windows.net/landsat-c2/a.TIF?sig=old")
    True
    >>> needs_token("https://ourmirror.blob.core.windows.net/scenes/a.tif?sig=ours")
    False
    """
    account = _container(href).partition("/")[0]
    is_redirected = bool(account) and "PC_SDK_SAS_URL" in os.environ
    return is_redirected or _PLANETARY_ACCOUNTS.fullmatch(account) is not None


@dataclass(frozen=True)
class _Token:
    """A SAS token. ``is_last`` is set once the service has failed to give the next one."""

    query: str
    expiry: datetime
    renew_at: datetime
    is_last: bool = False


class Tokens:
    """Caches one token for each storage container; safe to share between threads."""

    def __init__(self, http: Http, now: Callable[[], datetime] = lambda: datetime.now(UTC)) -> None:
        self._http, self._now = http, now
        self._lock = threading.Lock()
        self._tokens: dict[str, _Token] = {}
        self._outage: Blocked | None = None

    def query_for(self, container: str) -> str:
        """Return a valid token as a URL query. An outage of the service is waited out only once."""
        with self._lock:
            token, now = self._tokens.get(container), self._now()
            if token is None or now >= token.expiry:
                token = self._wait_for(container)
            elif now >= token.renew_at:
                token = self._renewed(container, token)
            self._tokens[container] = token
            return token.query

    def refused(self, container: str, signed_url: str) -> None:
        """Renew a refused token, but keep it meanwhile: the refusal may be about one file."""
        with self._lock:
            token = self._tokens.get(container)
            if token is None or not signed_url.endswith(token.query):
                return
            if token.is_last:
                del self._tokens[container]
            else:
                self._tokens[container] = replace(token, renew_at=self._now())

    def _renewed(self, container: str, token: _Token) -> _Token:
        timeout_s = min(self._http.timeout_s, _RENEWAL_TIMEOUT_S)
        try:
            return self._http.send(
                replace(_token_request(container), retries=0, timeout_s=timeout_s), self._parse
            )
        except RequestFailed:
            return replace(token, renew_at=self._now() + _BETWEEN_RENEWALS, is_last=True)

    def _wait_for(self, container: str) -> _Token:
        if self._outage is None:
            try:
                return self._http.send(_token_request(container), self._parse)
            except RequestFailed as error:
                self._outage = _outage(error)
        raise Blocked(self._outage.cause, self._outage.remedy)

    def _parse(self, response: Response) -> _Token:
        content, now = response.json(), self._now()
        try:
            query, expiry = str(content["token"]), datetime.fromisoformat(content["msft:expiry"])
        except (KeyError, TypeError, ValueError):
            raise RetryableError("no token") from None
        expiry = expiry if expiry.tzinfo else expiry.replace(tzinfo=UTC)
        return _Token(query, expiry, max(expiry - _RENEW_BEFORE, now + (expiry - now) / 2))


def _token_service() -> str:
    return os.environ.get("PC_SDK_SAS_URL", _TOKEN_SERVICE).rstrip("/")


def _token_request(container: str) -> HttpRequest:
    key = os.environ.get("PC_SDK_SUBSCRIPTION_KEY", "").strip()
    return HttpRequest(
        f"{_token_service()}/{container}",
        headers={"Ocp-Apim-Subscription-Key": key} if key else {},
        service="the token service",
        retry_statuses=RETRY_STATUSES | {404},  # as it answers while it is out of service
    )


def _outage(error: RequestFailed) -> Blocked:
    address = without_secrets(_token_service())
    cause = f"No file can be read, since the token service gave {error.cause} ({address})."
    if error.is_transient:
        return Blocked(
            cause,
            "It may be down: run the same command later to go on from here, or use "
            "--catalog earth-search.",
        )
    return Blocked(cause, "Check PC_SDK_SUBSCRIPTION_KEY and PC_SDK_SAS_URL, or unset them.")


@dataclass(frozen=True)
class Bucket:
    """An S3 bucket. ``prefixes`` start the names of the variables that hold its keys."""

    region: str = "us-east-1"
    endpoint: str | None = None
    is_requester_pays: bool = False
    prefixes: tuple[str, ...] = ("AWS",)
    how_to_get_keys: str = ""


BUCKETS = {
    "eodata": Bucket(
        region="default",
        endpoint="https://eodata.dataspace.copernicus.eu",
        prefixes=("CDSE", "AWS"),
        how_to_get_keys=(
            "Register at dataspace.copernicus.eu (free), make S3 keys for the account, and set "
            "CDSE_ACCESS_KEY_ID and CDSE_SECRET_ACCESS_KEY."
        ),
    ),
    "usgs-landsat": Bucket("us-west-2", is_requester_pays=True, how_to_get_keys=_AWS_KEYS),
    "sentinel-s2-l2a": Bucket("eu-central-1", is_requester_pays=True, how_to_get_keys=_AWS_KEYS),
}


def bucket_of(href: str) -> Bucket | None:
    """Return the bucket of an s3:// address, or None for any other."""
    if not href.startswith("s3://"):
        return None
    return BUCKETS.get(urlsplit(href).netloc, Bucket(os.environ.get("AWS_REGION", "us-east-1")))


def costs_money(scene: Scene) -> bool:
    """Return whether AWS bills the reader for any of a scene's files."""
    buckets = map(bucket_of, scene.assets.values())
    return any(bucket.is_requester_pays for bucket in buckets if bucket)


def lacks_keys(scene: Scene) -> bool:
    """Return whether any of a scene's files needs keys that are not set."""
    buckets = map(bucket_of, scene.assets.values())
    return any(bucket.how_to_get_keys and not keys_of(bucket) for bucket in buckets if bucket)


def check_keys(scenes: Iterable[Scene]) -> None:
    """Raise `InputError`, saying how to get them, if any scene needs keys that are not set."""
    for scene in scenes:
        for href in scene.assets.values():
            bucket = bucket_of(href)
            if bucket and bucket.how_to_get_keys and not keys_of(bucket):
                raise InputError(
                    f"The files of {scene.id} are in s3://{urlsplit(href).netloc}, which needs "
                    f"keys. {bucket.how_to_get_keys} Or use --catalog planetary-computer, which "
                    "needs no account."
                )


def keys_of(bucket: Bucket) -> tuple[str, str, str | None] | None:
    """Return the key id, secret key and session token that are set for a bucket."""
    for prefix in bucket.prefixes:
        key, secret, token = (
            os.environ.get(f"{prefix}_{name}")
            for name in ("ACCESS_KEY_ID", "SECRET_ACCESS_KEY", "SESSION_TOKEN")
        )
        if key and secret:
            return key, secret, token
    return None


class S3Signer:
    """Signs each request with AWS signature version 4, or sends it unsigned without keys."""

    def __init__(self, requester_pays: bool) -> None:
        self.requester_pays = requester_pays

    def sign(self, url: str) -> tuple[str, Mapping[str, str]]:
        from botocore.auth import S3SigV4Auth
        from botocore.awsrequest import AWSRequest
        from botocore.credentials import Credentials

        bucket = bucket_of(url) or Bucket()
        if bucket.is_requester_pays and not self.requester_pays:
            raise RequestFailed(url, "the reader pays, and --requester-pays was not given")
        address = f"{_endpoint(bucket)}/{quote(url.removeprefix('s3://'))}"
        headers = {"x-amz-request-payer": "requester"} if self.requester_pays else {}
        request = AWSRequest("GET", address, headers)
        if keys := keys_of(bucket):
            S3SigV4Auth(Credentials(*keys), "s3", bucket.region).add_auth(request)
        return address, dict(request.headers)

    def forget(self, signed_url: str) -> bool:
        return False


def _endpoint(bucket: Bucket) -> str:
    """Return a bucket's endpoint. One service's keys never go to another's endpoint."""
    prefix = next(
        (name for name in bucket.prefixes if f"{name}_ACCESS_KEY_ID" in os.environ),
        bucket.prefixes[0],
    )
    endpoint = os.environ.get(f"{prefix}_ENDPOINT_URL")
    if not endpoint and (host := os.environ.get(f"{prefix}_S3_ENDPOINT")):
        scheme = "http" if os.environ.get("AWS_HTTPS", "").upper() == "NO" else "https"
        endpoint = host if "://" in host else f"{scheme}://{host}"
    return (endpoint or bucket.endpoint or f"https://s3.{bucket.region}.amazonaws.com").rstrip("/")
