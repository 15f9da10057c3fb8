"""Checks of the computer and of its network settings. They send nothing.

Each imports its own libraries, since any of them may be broken.

They send nothing.
"""

import math
import os
import platform
import re
import shutil
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module, metadata
from pathlib import Path
from typing import Literal, NamedTuple
from urllib.request import getproxies

from peatwatch import __version__, proj_database
from peatwatch.errors import PeatwatchError
from peatwatch.imagery.network import access
from peatwatch.imagery.network.http import (
    is_usable,
    named_bundle,
    route_to,
    trusting_context,
    without_password,
)
from peatwatch.imagery.providers import Provider
from peatwatch.imagery.scene import is_remote

Status = Literal["ok", "warning", "failed", "skipped"]
REINSTALL = "Install Peatwatch afresh in a new virtual environment, outside any GIS's own shell."
_TRY_AGAIN = "Try again, or use another --catalog."
_SECRET_VARIABLES = re.compile(r"(AWS|CDSE|PC_SDK)_.*(KEY|KEY_ID|TOKEN)")
_QUERY_OR_PASSWORD = re.compile(r"\?[^\s'\"]+|\b(?!USER:PASSWORD@)[^\s/:'\"]+:[^\s/'\"]+@")
_SHORTEST_SECRET = 4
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
    "deflate": "deflate",
    "requests": "requests",
}
_ENOUGH_GB, _LEAST_GB = 2, 0.2
# Where the central meridian of UTM zone 37 meets the equator, by the zone's definition.
_LONGITUDE, _EPSG, _EASTING_M = 39, 32637, 500_000

_KEY_PAIRS = [(f"{p}_ACCESS_KEY_ID", f"{p}_SECRET_ACCESS_KEY") for p in ("CDSE", "AWS")]
_OTHER_KEYS = ("AWS_SESSION_TOKEN", "PC_SDK_SUBSCRIPTION_KEY")


class CheckOutcome(NamedTuple):
    status: Status
    detail: str
    remedy: str | None = None


@dataclass(frozen=True)
class DoctorCheck:
    """A warning or a failure has a ``remedy``."""

    name: str
    status: Status
    detail: str
    remedy: str | None


def checked(name: str, look: Callable[[], CheckOutcome]) -> DoctorCheck:
    """Never raises: a broken installation fails in ways that nobody foresaw."""
    try:
        status, detail, remedy = look()
    except PeatwatchError as error:
        # Each of our messages is one sentence of cause, and then the remedy.
        cause, _, rest = str(error).partition(". ")
        status, detail, remedy = "failed", f"{cause.rstrip('.')}.", rest or _TRY_AGAIN
    except Exception as error:
        status, detail, remedy = "failed", f"{type(error).__name__}: {error}", REINSTALL
    return DoctorCheck(name, status, _scrubbed(detail), remedy and _scrubbed(remedy))


def _scrubbed(text: str) -> str:
    """A last defence, for words that come from a library or from what the user typed.

    >>> _scrubbed("'me:word@example.org/api?key=abc' is no file")
    "'example.org/api' is no file"
    """
    for name, value in os.environ.items():
        if _SECRET_VARIABLES.fullmatch(name) and len(value.strip()) >= _SHORTEST_SECRET:
            text = text.replace(value.strip(), "***")
    return _QUERY_OR_PASSWORD.sub("", text)


def versions() -> CheckOutcome:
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
    return CheckOutcome("failed", detail, REINSTALL) if broken else CheckOutcome("ok", detail)


def proj() -> CheckOutcome:
    """rasterio and pyproj each have a PROJ of their own."""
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
        return CheckOutcome(
            "failed", f"PROJ cannot use its database: {error}", remedy if named else REINSTALL
        )
    if not all(math.isclose(x, _EASTING_M, abs_tol=0.01) for x in (by_rasterio, by_pyproj)):
        return CheckOutcome("failed", "PROJ puts a known point in the wrong place.", REINSTALL)
    aside = "".join(
        f" {name} names another program's folder ({folder}), and is ignored."
        for name, folder in proj_database.SET_ASIDE.items()
    )
    found = f"PROJ {rasterio.__proj_version__} and {pyproj.proj_version_str} place a known point."
    return CheckOutcome("ok", found + aside)


def jpeg_2000() -> CheckOutcome:
    import numpy as np
    import rasterio
    from affine import Affine
    from rasterio.io import MemoryFile

    with rasterio.Env() as gdal:
        if "JP2OpenJPEG" not in gdal.drivers():
            return CheckOutcome(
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
        return CheckOutcome("failed", "A small image comes back changed.", REINSTALL)
    return CheckOutcome("ok", "A small image is written and read back unchanged.")


def disk(out: Path) -> CheckOutcome:
    """Room for a run at ``out``, which need not exist yet, and for temporary files."""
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
            return CheckOutcome(
                "failed", detail, "Choose a folder that you may write to, with --out."
            )
    detail = "; ".join(f"{gb:,.1f} GB are free in {folder}" for folder, gb in free_gb.items()) + "."
    if min(free_gb.values()) >= _ENOUGH_GB:
        return CheckOutcome("ok", detail)
    return CheckOutcome(
        "warning" if min(free_gb.values()) >= _LEAST_GB else "failed", detail, remedy
    )


def proxy(provider: Provider) -> CheckOutcome:
    proxies = {name: url for name, url in getproxies().items() if name in ("https", "http", "all")}
    if not proxies:
        return CheckOutcome("ok", "None is set.")
    detail = "; ".join(f"{name}: {without_password(url)}" for name, url in proxies.items()) + "."
    if wrong := [f"{name.upper()}_PROXY" for name, url in proxies.items() if not is_usable(url)]:
        remedy = f"Set {' and '.join(wrong)} in the form http://HOST:PORT."
        return CheckOutcome("warning", f"Not a proxy's address. {detail}", remedy)
    if is_remote(provider.url) and not route_to(provider.url).proxy:
        detail += " The catalogue is reached without it."
    return CheckOutcome("ok", detail)


def certificates() -> CheckOutcome:
    trusting_context()
    for name in ("SSL_CERT_FILE", "SSL_CERT_DIR"):
        paths = filter(None, os.environ.get(name, "").split(os.pathsep))
        if absent := [path for path in paths if not Path(path).exists()]:
            detail = f"{name} names {absent[0]}, which does not exist."
            return CheckOutcome("warning", detail, "Correct the path, or unset the variable.")
    bundle = named_bundle()
    more = f", and so is {bundle[1]} ({bundle[0]})" if bundle else ""
    return CheckOutcome("ok", f"The system's store and Mozilla's list are trusted{more}.")


def keys(provider: Provider) -> CheckOutcome:
    """Names the variables that are set, and never a value."""
    names = [*(name for pair in _KEY_PAIRS for name in pair), *_OTHER_KEYS]
    given = [name for name in names if os.environ.get(name)]
    detail = f"Set: {', '.join(given)}." if given else "None is set."
    bucket = access.BUCKETS.get(provider.bucket)
    if bucket and not access.keys_of(bucket):
        return CheckOutcome(
            "failed", f"{provider.name} needs keys. {detail}", bucket.how_to_get_keys
        )
    for pair in _KEY_PAIRS:
        if len(lacking := set(pair) - set(given)) == 1:
            return CheckOutcome("warning", detail, f"Set {lacking.pop()} too: keys come in pairs.")
    return CheckOutcome("ok", detail)
