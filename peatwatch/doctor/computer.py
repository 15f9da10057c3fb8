"""Checks that need no network. Each imports its own libraries, since any of them may be broken."""

import math
import os
import platform
import shutil
import tempfile
from importlib import import_module, metadata
from pathlib import Path

from peatwatch import __version__, proj_database
from peatwatch.doctor.findings import REINSTALL, Finding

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


def versions() -> Finding:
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
    return Finding("failed", detail, REINSTALL) if broken else Finding("ok", detail)


def proj() -> Finding:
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
        return Finding(
            "failed", f"PROJ cannot use its database: {error}", remedy if named else REINSTALL
        )
    if not all(math.isclose(x, _EASTING_M, abs_tol=0.01) for x in (by_rasterio, by_pyproj)):
        return Finding("failed", "PROJ puts a known point in the wrong place.", REINSTALL)
    aside = "".join(
        f" {name} names another program's folder ({folder}), and is ignored."
        for name, folder in proj_database.SET_ASIDE.items()
    )
    found = f"PROJ {rasterio.__proj_version__} and {pyproj.proj_version_str} place a known point."
    return Finding("ok", found + aside)


def jpeg_2000() -> Finding:
    import numpy as np
    import rasterio
    from affine import Affine
    from rasterio.io import MemoryFile

    with rasterio.Env() as gdal:
        if "JP2OpenJPEG" not in gdal.drivers():
            return Finding(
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
        return Finding("failed", "A small image comes back changed.", REINSTALL)
    return Finding("ok", "A small image is written and read back unchanged.")


def disk(out: Path) -> Finding:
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
            return Finding("failed", detail, "Choose a folder that you may write to, with --out.")
    detail = "; ".join(f"{gb:,.1f} GB are free in {folder}" for folder, gb in free_gb.items()) + "."
    if min(free_gb.values()) >= _ENOUGH_GB:
        return Finding("ok", detail)
    return Finding("warning" if min(free_gb.values()) >= _LEAST_GB else "failed", detail, remedy)
