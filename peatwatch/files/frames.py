"""Save a caller's data frame as the file that it stands for.

The readers of files then give it their checks and messages, and a run its copy and checksum. The
same frame always gives the same bytes.
"""

import datetime as dt
import json
import math
import re
import sys
import weakref
from pathlib import Path
from typing import TYPE_CHECKING, Any

from peatwatch.errors import InputError
from peatwatch.files.storing import file_checksum, write_bytes
from peatwatch.files.tables.writer import csv_bytes

if TYPE_CHECKING:
    import pandas as pd

SCRATCH_PREFIX = "peatwatch-frames-"
_LIKE_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")
_FILES_READ: dict[int, tuple[Path, object]] = {}  # by the id of a living frame


def is_frame(value: object) -> bool:
    """Tell whether a value is a pandas table or column, without loading pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.DataFrame | pandas.Series)


def is_saved_frame(path: Path) -> bool:
    """Tell whether a file stands for a data frame, and so lasts only as long as one call."""
    return path.parent.name.startswith(SCRATCH_PREFIX)


def shown_path(path: Path) -> str:
    """Return a path as messages give it. That of a saved frame is only its name."""
    return path.name if is_saved_frame(path) else str(path)


def remember_file(frame: "pd.DataFrame", path: Path) -> None:
    """Let a frame stand for the file that it was read from, for as long as neither changes."""
    _FILES_READ[id(frame)] = path, _state(frame, path)
    weakref.finalize(frame, _FILES_READ.pop, id(frame))


def remembered_file(frame: "pd.DataFrame") -> Path | None:
    """Return the file that a frame still stands for, if any."""
    path, state = _FILES_READ.get(id(frame), (None, None))
    return path if path and path.is_file() and state == _state(frame, path) else None


def _state(frame: "pd.DataFrame", path: Path) -> object:
    from pandas.util import hash_pandas_object

    return list(frame), hash_pandas_object(frame).sum(), file_checksum(path)


def save_frame(given: "pd.DataFrame | pd.Series", stem: Path, with_geometry: bool) -> Path:
    """Write a frame as CSV, or as GeoJSON if it has a geometry that is wanted. Return the file."""
    frame = given.to_frame() if given.ndim == 1 else given
    shape_column = getattr(frame, "active_geometry_name", None)
    has_shapes = shape_column is not None and shape_column in frame.columns
    header, rows = _cells(frame.drop(columns=[shape_column]) if has_shapes else frame)
    if has_shapes and with_geometry:
        for heading in (each for each in header if header.count(each) > 1):
            raise InputError(f"{stem.name} has two columns {heading!r}. Drop or rename one.")
        path, content = stem.with_suffix(".geojson"), _geojson(header, rows, frame.geometry)
    else:
        path, content = stem.with_suffix(".csv"), csv_bytes(header, (map(_csv, r) for r in rows))
    write_bytes(path, content)
    return path


def _cells(frame: "pd.DataFrame") -> tuple[list[str], list[list[Any]]]:
    """Return the headings and rows. The index is among them, unless it only numbers the rows."""
    columns = [(_heading(name), column) for name, column in frame.items()]
    for level in reversed(range(frame.index.nlevels)):
        index = frame.index.get_level_values(level)
        if index.name is None and (index.empty or index.dtype.kind in "iu"):
            continue
        unnamed = "date" if index.dtype.kind == "M" else "index"
        heading = unnamed if index.name is None else _heading(index.name)
        if heading not in dict(columns):
            columns.insert(0, (heading, index))
    values = [
        [
            None if is_missing else _value(each)
            for each, is_missing in zip(c.array, c.isna(), strict=True)
        ]
        for _, c in columns
    ]
    rows = [[column[row] for column in values] for row in range(len(frame))]
    return [heading for heading, _ in columns], rows


def _heading(name: object) -> str:
    """
    >>> _heading(("area_ha", 2023)), _heading(("site", ""))
    ('area_ha 2023', 'site')
    """
    parts = name if isinstance(name, tuple) else [name]
    return " ".join(str(_value(part)) for part in parts).strip()


def _value(cell: Any) -> str | float:
    """Return a cell as text or a number. pandas holds whole numbers as floats if one is missing.

    >>> _value(2023.0), _value(dt.datetime(2023, 6, 1)), _value(math.inf)
    (2023, '2023-06-01', 'inf')
    """
    if isinstance(cell, dt.date):
        return cell.isoformat().removesuffix("T00:00:00")
    if getattr(cell, "ndim", None) == 0 and cell.dtype.kind in "biuf":
        # By way of its text, a 32-bit 0.1 stays 0.1.
        cell = float(str(cell)) if cell.dtype.kind == "f" else cell.item()
    if isinstance(cell, float) and math.isfinite(cell):
        return int(cell) if cell.is_integer() else cell
    return cell if isinstance(cell, int) else str(cell)


def _csv(cell: str | float | None) -> str | float | None:
    """Give a number such as 1.234 a fourth decimal, so that it is never read as 1234."""
    return f"{cell}0" if isinstance(cell, float) and _LIKE_THOUSANDS.fullmatch(str(cell)) else cell


def _geojson(header: list[str], rows: list[list[Any]], shapes: Any) -> bytes:
    """Return the features in their own CRS, which the 2008 form of GeoJSON can name."""
    features = [
        {
            "type": "Feature",
            "properties": dict(zip(header, row, strict=True)),
            "geometry": shape.__geo_interface__ if shape else None,
        }
        for row, shape in zip(rows, shapes, strict=True)
    ]
    crs = {"type": "name", "properties": {"name": shapes.crs.to_wkt() if shapes.crs else "none"}}
    return json.dumps({"type": "FeatureCollection", "crs": crs, "features": features}).encode()
