"""Write a layer of a GeoPackage, and find out if the disk cut it short.

GDAL makes an empty layer, and any layer's spatial index, only as it closes the file, and reports
no failure then. Where it does report one, it seldom gives the cause.
"""

import sqlite3
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import pyogrio.raw
from pyogrio.errors import DataLayerError, DataSourceError

_MEBIBYTE = 2**20


def write_layer(path: str, shapes: Sequence[bytes] | None, *columns: Any, **options: Any) -> None:
    """Call `pyogrio.raw.write` on a draft. A full disk raises the system's own ``OSError``."""
    try:
        pyogrio.raw.write(path, shapes, *columns, **options)
        _check_closed(path, options["layer"], is_spatial=shapes is not None)
    except (DataLayerError, DataSourceError, sqlite3.Error):
        _try_room(Path(path), 0 if shapes is None else sum(map(len, filter(None, shapes))))
        raise


def _check_closed(path: str, layer: str, is_spatial: bool) -> None:
    listed = "SELECT 1 FROM gpkg_contents WHERE table_name = ?"
    indexed = (
        "SELECT 1 FROM gpkg_geometry_columns JOIN sqlite_master "
        "ON name = 'rtree_' || table_name || '_' || column_name || '_delete' WHERE table_name = ?"
    )
    with closing(sqlite3.connect(path)) as database:
        if not database.execute(indexed if is_spatial else listed, [layer]).fetchone():
            raise DataLayerError(f"the layer {layer} was left unfinished")


def _try_room(draft: Path, shape_bytes: int) -> None:
    """Grow a spoilt draft by ample room for the shapes, so that the system says what is wrong."""
    with draft.open("ab") as file:
        for _ in range(1 + 4 * shape_bytes // _MEBIBYTE):
            file.write(bytes(_MEBIBYTE))
