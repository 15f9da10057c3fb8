"""Check the computer, then try the network steps of a run, and give a remedy for each fault.

A run names only the cause when a proxy or a certificate is refused; the remedies are here.
Each check imports its own libraries, since any of them may be broken.
"""

import math
import os
import platform
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import asdict, dataclass
from functools import partial
from importlib import import_module, metadata
from pathlib import Path
from typing import TYPE_CHECKING, Literal, NamedTuple
from urllib.request import getproxies

from typing_extensions import TypedDict

from peatwatch import __version__, proj_database
from peatwatch.domain.settings import Settings, parse_settings
from peatwatch.errors import PeatwatchError

if TYPE_CHECKING:
    from peatwatch.imagery.network.http import Http
    from peatwatch.imagery.providers import Provider
    from peatwatch.imagery.scene import Scene


Status = Literal["ok", "warning", "failed", "skipped"]
_REINSTALL = "Install Peatwatch afresh in a new virtual environment, outside any GIS's own shell."
_TRY_AGAIN = "Try again, or use another --catalog."
_SECRET_VARIABLES = re.compile(r"(AWS|CDSE|PC_SDK)_.*(KEY|KEY_ID|TOKEN)")
_QUERY_OR_PASSWORD = re.compile(r"\?[^\s'\"]+|\b(?!USER:PASSWORD@)[^\s/:'\"]+:[^\s/'\"]+@")
_SHORTEST_SECRET = 4
_NETWORK_CHECKS = ("proxy", "certificates", "keys", "search", "token", "read")
_CHECK_COUNT = 4 + len(_NETWORK_CHECKS)
# Those with compiled parts, which are the ones that fail to load, and the HTTP client.
_LIBRARIES = {
    "numpy": "numpy",
    "scipy": "scipy",
    "pandas": "pandas",
    "rasterio": "rasterio",
    "pyproj": "pyproj",
    "pyogrio": "pyogrio",
    "shapely": "shapely",
    "scikit-learn": "sklearn",
    "imagecodecs": "imagecodecs",
    "requests": "requests",
}
_ENOUGH_GB, _LEAST_GB = 2, 0.2
# Where the central meridian of UTM zone 37 meets the equator, by the zone's definition.
_LONGITUDE, _EPSG, _EASTING_M = 39, 32637, 500_000
_CORNER = (0, 1), (0, 1)  # the rows and columns of the trial read
_KEY_PAIRS = [(f"{p}_ACCESS_KEY_ID", f"{p}_SECRET_ACCESS_KEY") for p in ("CDSE", "AWS")]
_OTHER_KEYS = ("AWS_SESSION_TOKEN", "PC_SDK_SUBSCRIPTION_KEY")

# By a pattern in the cause, whichever step met it.
_CONNECTION_REMEDIES = {
    "answered HTTP 407": "Set HTTPS_PROXY and HTTP_PROXY to http://USER:PASSWORD@HOST:PORT. If the "
    "proxy takes only a Windows sign-in, ask your administrator to let this host through.",
    "answered HTTP": "Ask your administrator to allow this host, or name it in NO_PROXY if it can "
    "be reached without the proxy. The proxy may also be passing on the server's own refusal.",
    "proxy .* cannot be used|no connection to the proxy": "Check HTTPS_PROXY and HTTP_PROXY. The "
    "form is http://HOST:PORT, with any sign in a password percent-encoded.",
    "certificate of .* was refused": "Check the address and this computer's clock. If your office "
    "inspects traffic, have its certificate added to the system's store, or name that file in "
    "REQUESTS_CA_BUNDLE.",
}
_OTHER_CATALOG = "Use a --catalog of Sentinel-2 L2A or Landsat Collection 2 Level-2."
_READ_REMEDIES = {
    "HTTP 401": "Check that your keys are for this service and have not expired.",
    "HTTP 403": "Check that your keys are for this service and have not expired, and that this "
    "computer's clock is right.",
    "web page": "Open any web page in a browser, sign in to the network, and try again.",
}
_READ_REMEDY = "Try again later. If it stays so, the catalogue's files are gone: use another one."
_NOT_AGREED = "AWS bills the reader of these files; --requester-pays agrees."


@dataclass(frozen=True)
class DoctorCheck:
    """The result of one check. A warning or a failure has a ``remedy``."""

    name: str
    status: Status
    detail: str
    remedy: str | None


class DiagnosisRecord(TypedDict):
    """A diagnosis as `doctor --json` prints it."""

    ok: bool
    checks: list[dict[str, str | None]]


@dataclass(frozen=True)
class Diagnosis:
    """The results of every check, in order."""

    checks: list[DoctorCheck]

    @property
    def ok(self) -> bool:
        """Whether no check failed. Warnings do not count."""
        return all(check.status != "failed" for check in self.checks)

    def to_dict(self) -> DiagnosisRecord:
        """Return the diagnosis as `doctor --json` prints it."""
        return {"ok": self.ok, "checks": [asdict(check) for check in self.checks]}


def run_doctor(
    catalog: Path | str | None = None,
    *,
    out: Path | str = ".",
    offline: bool = False,
    requester_pays: bool = False,
    timeout: float | str = 10,
    retries: int = 2,
    progress: Callable[[str, int, int], None] = lambda *_: None,
) -> Diagnosis:
    """Check this installation, then try a search, a token and one small read from a catalogue.

    A fault is a failed check, never an exception, and the result holds no secret.

    Args:
        catalog: A provider's name, a URL or a STAC file. The default is Planetary Computer.
        out: The folder where runs will go; it need not exist yet.
        offline: Check the computer alone, and send nothing.
        requester_pays: Agree to read files for which AWS bills the reader.
        timeout: Seconds to wait for a silent server.
        retries: How often to repeat a failed request.
        progress: Called with the stage, the checks done and their total.
    """
    settings = parse_settings(
        catalog=catalog and str(catalog),
        requester_pays=requester_pays,
        timeout=timeout,
        retries=retries,
    )
    checks = []
    progress("Checking", 0, _CHECK_COUNT)
    for check in _checks(settings, Path(out), offline):
        checks.append(check)
        progress("Checking", len(checks), _CHECK_COUNT)
    return Diagnosis(checks)


class _Finding(NamedTuple):
    """What a check found, before it is named and cleared of secrets."""

    status: Status
    detail: str
    remedy: str | None = None


def _checks(settings: Settings, out: Path, offline: bool) -> Iterator[DoctorCheck]:
    """Yield every check, in the order in which a run would meet its fault."""
    yield (versions := _run_check("versions", _versions))
    yield _run_check("proj", _proj)
    yield _run_check("jpeg2000", _jpeg_2000)
    yield _run_check("disk", partial(_disk, out))
    if versions.status == "failed":
        for name in _NETWORK_CHECKS:
            yield DoctorCheck(name, "skipped", "A library does not load.", None)
        return

    from peatwatch.imagery.catalogues.sources import DEFAULT_CATALOG, provider_of
    from peatwatch.imagery.network.http import Http

    catalog = settings.catalog or DEFAULT_CATALOG
    yield _run_check("proxy", partial(_proxy, provider_of(catalog)))
    yield _run_check("certificates", _certificates)
    yield _run_check("keys", partial(_keys, provider_of(catalog)))
    with closing(Http(settings.timeout, settings.retries)) as http:
        trial = _Trial(settings.model_copy(update={"catalog": catalog}), http)
        obstacle = "Nothing is sent with --offline." if offline else ""
        for name, step in (("search", trial.search), ("token", trial.token), ("read", trial.read)):
            check = (
                DoctorCheck(name, "skipped", obstacle, None) if obstacle else _run_check(name, step)
            )
            if check.status == "failed":
                obstacle = f"It needs the {name}."
            yield check


def _run_check(name: str, check: Callable[[], _Finding]) -> DoctorCheck:
    """Run a check, and turn any exception into a failure: a broken installation may raise any."""
    try:
        status, detail, remedy = check()
    except PeatwatchError as error:
        # Each of our messages is one sentence of cause, and then the remedy.
        cause, _, rest = str(error).partition(". ")
        status, detail, remedy = "failed", f"{cause.rstrip('.')}.", rest or _TRY_AGAIN
    except Exception as error:
        status, detail, remedy = "failed", f"{type(error).__name__}: {error}", _REINSTALL
    remedy = _remedy(_CONNECTION_REMEDIES, detail) or remedy
    return DoctorCheck(name, status, _scrubbed(detail), remedy and _scrubbed(remedy))


def _remedy(remedies: dict[str, str], cause: str) -> str | None:
    return next((text for pattern, text in remedies.items() if re.search(pattern, cause)), None)


def _scrubbed(text: str) -> str:
    """Remove keys, passwords and URL queries, which a library's error or the user may supply.

    >>> _scrubbed("'me:word@example.org/api?key=abc' is no file")
    "'example.org/api' is no file"
    """
    for name, value in os.environ.items():
        if _SECRET_VARIABLES.fullmatch(name) and len(value.strip()) >= _SHORTEST_SECRET:
            text = text.replace(value.strip(), "***")
    return _QUERY_OR_PASSWORD.sub("", text)


def _versions() -> _Finding:
    found = [f"Peatwatch {__version__}", f"Python {platform.python_version()}", platform.platform()]
    broken = []
    for name, module in _LIBRARIES.items():
        try:
            library = import_module(module)
            gdal = f" (GDAL {library.__gdal_version__})" if name == "rasterio" else ""
            found.append(f"{name} {metadata.version(name)}{gdal}")
        except Exception as error:
            broken.append(f"{name} does not load ({error})")
    detail = f"{', '.join(broken + found)}."
    return _Finding("failed", detail, _REINSTALL) if broken else _Finding("ok", detail)


def _proj() -> _Finding:
    """Transform a known point with rasterio and with pyproj, which each have their own PROJ."""
    import pyproj
    import rasterio.warp

    try:
        by_rasterio = rasterio.warp.transform("EPSG:4326", f"EPSG:{_EPSG}", [_LONGITUDE], [0])[0][0]
        by_pyproj = pyproj.Transformer.from_crs(4326, _EPSG, always_xy=True).transform(
            _LONGITUDE, 0
        )[0]
    except Exception as error:
        named = [name for name in proj_database.VARIABLES if name in os.environ]
        remedy = f"Unset {' and '.join(named)}, or name this PROJ's own folder there."
        return _Finding(
            "failed", f"PROJ cannot use its database: {error}", remedy if named else _REINSTALL
        )
    if not all(math.isclose(x, _EASTING_M, abs_tol=0.01) for x in (by_rasterio, by_pyproj)):
        return _Finding("failed", "PROJ puts a known point in the wrong place.", _REINSTALL)
    aside = "".join(
        f" {name} names another program's folder ({folder}), and is ignored."
        for name, folder in proj_database.SET_ASIDE.items()
    )
    found = f"PROJ {rasterio.__proj_version__} and {pyproj.proj_version_str} place a known point."
    return _Finding("ok", found + aside)


def _jpeg_2000() -> _Finding:
    import numpy as np
    import rasterio
    from affine import Affine
    from rasterio.io import MemoryFile

    with rasterio.Env() as gdal:
        if "JP2OpenJPEG" not in gdal.drivers():
            return _Finding(
                "failed",
                "GDAL cannot read JPEG 2000, which Copernicus and downloaded products use.",
                "Install rasterio with pip, or in conda add libgdal-jp2openjpeg.",
            )
        numbers = np.arange(32 * 32, dtype=np.uint16).reshape(1, 32, 32)
        profile = {"transform": Affine.scale(10, -10), "reversible": "YES", "quality": 100}
        with MemoryFile(ext=".jp2") as memory:
            with memory.open("JP2OpenJPEG", 32, 32, 1, dtype="uint16", **profile) as file:
                file.write(numbers)
            with memory.open() as file:
                is_same = np.array_equal(file.read(), numbers)
    if not is_same:
        return _Finding("failed", "A small image comes back changed.", _REINSTALL)
    return _Finding("ok", "A small image is written and read back unchanged.")


def _disk(out: Path) -> _Finding:
    """Check for room at ``out``, which need not exist yet, and for temporary files."""
    out = out.absolute()
    folders = [
        next(path for path in (out, *out.parents) if path.exists()),
        Path(tempfile.gettempdir()),
    ]
    remedy = "Make room, or choose another folder with --out; TMPDIR moves the temporary files."
    free_gb = {}
    for folder in folders:
        try:
            tempfile.TemporaryFile(dir=folder).close()
            free_gb[folder] = shutil.disk_usage(folder).free / 1e9
        except OSError as error:
            detail = f"Nothing can be written in {folder} ({error.strerror})."
            return _Finding("failed", detail, "Choose a folder that you may write to, with --out.")
    detail = "; ".join(f"{gb:,.1f} GB are free in {folder}" for folder, gb in free_gb.items()) + "."
    if min(free_gb.values()) >= _ENOUGH_GB:
        return _Finding("ok", detail)
    return _Finding("warning" if min(free_gb.values()) >= _LEAST_GB else "failed", detail, remedy)


def _proxy(provider: "Provider") -> _Finding:
    from requests.utils import get_environ_proxies, select_proxy

    from peatwatch.imagery.network.http import without_password
    from peatwatch.imagery.scene import is_remote

    proxies = {name: url for name, url in getproxies().items() if name in ("https", "http", "all")}
    if not proxies:
        return _Finding("ok", "None is set.")
    detail = "; ".join(f"{name}: {without_password(url)}" for name, url in proxies.items()) + "."
    if wrong := [
        f"{name.upper()}_PROXY" for name, url in proxies.items() if not _is_proxy_address(url)
    ]:
        remedy = f"Set {' and '.join(wrong)} in the form http://HOST:PORT."
        return _Finding("warning", f"Not a proxy's address. {detail}", remedy)
    if is_remote(provider.url) and not select_proxy(
        provider.url, get_environ_proxies(provider.url)
    ):
        detail += " The catalogue is reached without it."
    return _Finding("ok", detail)


def _certificates() -> _Finding:
    from peatwatch.imagery.network.certificates import tls_context, user_bundle

    tls_context()
    for name in ("SSL_CERT_FILE", "SSL_CERT_DIR"):
        paths = filter(None, os.environ.get(name, "").split(os.pathsep))
        if absent := [path for path in paths if not Path(path).exists()]:
            detail = f"{name} names {absent[0]}, which does not exist."
            return _Finding("warning", detail, "Correct the path, or unset the variable.")
    bundle = user_bundle()
    more = f", and so is {bundle[1]} ({bundle[0]})" if bundle else ""
    return _Finding("ok", f"The system's store and Mozilla's list are trusted{more}.")


def _keys(provider: "Provider") -> _Finding:
    """Name the variables that are set, and never a value."""
    from peatwatch.imagery.network.access import BUCKETS, keys_of

    names = [*(name for pair in _KEY_PAIRS for name in pair), *_OTHER_KEYS]
    given = [name for name in names if os.environ.get(name)]
    detail = f"Set: {', '.join(given)}." if given else "None is set."
    bucket = BUCKETS.get(provider.bucket)
    if bucket and not keys_of(bucket):
        return _Finding("failed", f"{provider.name} needs keys. {detail}", bucket.how_to_get_keys)
    for pair in _KEY_PAIRS:
        if len(lacking := set(pair) - set(given)) == 1:
            return _Finding("warning", detail, f"Set {lacking.pop()} too: keys come in pairs.")
    return _Finding("ok", detail)


def _is_proxy_address(proxy: str) -> bool:
    """Return whether requests can use an address as a proxy.

    >>> [_is_proxy_address(a) for a in ("proxy:3128", "http://proxy:port", "ftp://proxy:21")]
    [True, False, False]
    """
    from urllib3.util import parse_url

    try:
        parts = parse_url(proxy if "://" in proxy else f"http://{proxy}")
    except ValueError:
        return False
    return bool(parts.host) and str(parts.scheme).startswith(("http", "socks"))


class _Trial:
    """A search, a token and one small read for each sensor. Each step uses what the last found."""

    def __init__(self, settings: Settings, http: "Http") -> None:
        self._settings, self._http = settings, http
        self._scenes: list[Scene] = []

    def search(self) -> _Finding:
        from peatwatch.imagery.catalogues.sources import some_scenes
        from peatwatch.imagery.scene import Scene, Unusable, without_secrets

        found = some_scenes(self._settings, self._http)
        usable = [scene for scene in found if isinstance(scene, Scene)]
        self._scenes = list({scene.sensor: scene for scene in reversed(usable)}.values())
        name = without_secrets(str(self._settings.catalog))
        if self._scenes:
            return _Finding("ok", f"{name} lists {' and '.join(s.id for s in self._scenes)}.")
        reasons = [f"{item.id}: {item.reason}" for item in found if isinstance(item, Unusable)]
        example = f" ({reasons[0]})" if reasons else ""
        return _Finding(
            "failed", f"{name} answers, but with no usable scene{example}.", _OTHER_CATALOG
        )

    def token(self) -> _Finding:
        from peatwatch.imagery.network.access import Access, check_keys, costs_money, needs_token

        if not self._settings.requester_pays:
            self._scenes = [scene for scene in self._scenes if not costs_money(scene)]
        if not self._scenes:
            return _Finding("skipped", _NOT_AGREED)
        check_keys(self._scenes)
        hrefs = [scene.assets[_smallest_asset(scene)] for scene in self._scenes]
        access = Access(self._http, self._settings.requester_pays)
        for href in hrefs:
            if signer := access.signer(href):
                signer.sign(href)
        if any(map(needs_token, hrefs)):
            return _Finding("ok", "The token service gave a token.")
        return _Finding("ok", "These files need none.")

    def read(self) -> _Finding:
        from peatwatch.imagery.network.rasters import Rasters, Unreadable
        from peatwatch.imagery.network.remote import RangesIgnored

        if not self._scenes:
            return _Finding("skipped", _NOT_AGREED)
        rasters = Rasters(self._http, self._settings.requester_pays, takes_whole_files=False)
        for scene in self._scenes:
            try:
                rasters.read(
                    scene, _smallest_asset(scene), lambda file: file.dataset.read(1, window=_CORNER)
                )
            except RangesIgnored as error:
                remedy = "A run fetches its files whole. Have it allow HTTP range requests."
                return _Finding("warning", str(error), remedy)
            except Unreadable as error:
                detail = f"{scene.id} could not be read ({error})."
                return _Finding(
                    "failed", detail, _remedy(_READ_REMEDIES, str(error)) or _READ_REMEDY
                )
        return _Finding("ok", f"Read a corner of {' and '.join(s.id for s in self._scenes)}.")


def _smallest_asset(scene: "Scene") -> str:
    from peatwatch.imagery.scene import MASK

    return MASK if MASK in scene.assets else "red"
