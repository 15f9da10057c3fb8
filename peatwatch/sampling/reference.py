"""Read reference labels, and find the sample that they belong to."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import ArrayLike, NDArray

from peatwatch.domain.class_names import ClassNames
from peatwatch.domain.label_columns import parse_year
from peatwatch.domain.labels import CLASS, Label, read_labels
from peatwatch.errors import InputError
from peatwatch.files.tables.columns import Column, chosen_pairs
from peatwatch.messages import Notice
from peatwatch.sampling.design import FOLDER, Design, read_design
from peatwatch.sampling.planning import ID_LETTERS

MAX_ROWS = 100_000
AS_AT_BASELINE = 0
_REFERENCE_NAMES = ("reference class", "reference", "ref class", "true class")
_CLASS = replace(CLASS, synonyms=(*_REFERENCE_NAMES, *CLASS.synonyms))
# Beside a heading "class", which may then be the map's, this one takes the reference's.
_REFERENCE = Column("reference_answer", _REFERENCE_NAMES, required=False)
_OTHERS = (
    Column(
        "point_id", ("pl point id", "point", "точка", "номер точки", "name", "id"), required=False
    ),
    Column("baseline_class", ("class before", "исходный класс"), required=False),
    Column("baseline_year", ("базовый год",), required=False),
    Column("since", ("since year", "с года", "с какого года"), required=False),
    Column("format_version", required=False),
    Column("stratum", ("strata", "страта"), required=False),
    Column("status", required=False),
    Column("repeat", ("повтор",), required=False),
    Column("doubt", ("doubtful", "unsure", "сомнение"), required=False),
    Column("baseline_doubt", required=False),
    Column("interpreter", ("operator", "email"), required=False),
)
_NO = re.compile(r"|-|0([.,]0*)?|n|no|false|нет|ложь|nein|falsch|ei|nej|nie|nee|ne|nē", re.I)

_OUR_ID = re.compile(rf"[{ID_LETTERS}]{{4}}-\d+")
_SAME_PLACE_M = 3.0
_EARTH_RADIUS_M = 6_371_000


@dataclass(frozen=True)
class ReferenceLabel:
    """One row of a reference file. A class is its name, or None where it is empty or says skip.

    ``is_repeat`` marks a point's second label, whose classes the first then takes as its
    ``repeat_cover`` and ``repeat_baseline_cover``. ``since`` is the first year of the point's
    present wet or dry state, AS_AT_BASELINE if that never changed, and None if nobody was asked.
    A row ``has_more`` if its file may hold anything beside what was read.
    """

    where: str
    point_id: str = ""
    position: tuple[float, float] | None = None
    year: int | None = None
    year_from: str = ""
    baseline_year: str = ""
    cover: str | None = None
    baseline_cover: str | None = None
    since: int | None = None
    stratum: str = ""
    plot: str = ""
    interpreter: str = ""
    is_skipped: bool = False
    is_repeat: bool = False
    has_more: bool = False
    is_unsure: bool = False
    is_baseline_unsure: bool = False
    repeat_cover: str | None = None
    repeat_baseline_cover: str | None = None


def read_reference(
    path: Path,
    names: ClassNames,
    *,
    class_column: str | None = None,
    layer: str | None = None,
    crs: str | None = None,
    year: int | None = None,
) -> tuple[list[ReferenceLabel], Sequence[Notice]]:
    """Return every row of a table or vector file of points, and the reader's warnings."""
    column = _CLASS if class_column is None else Column(class_column)
    others = [other for other in _OTHERS if other.name != column.name]
    is_named = class_column is not None or CLASS.name in dict(chosen_pairs())
    columns = [column, *others] if is_named else [column, _REFERENCE, *others]
    known = None if is_named else names
    file = read_labels(path, columns, layer=layer, crs=crs, year=year, most=MAX_ROWS, names=known)
    if any(map(_has_reference, file.labels)):
        column = _REFERENCE
    is_dated = any(row.cells.get("since") for row in file.labels)
    has_more = any(map(_has_more, file.labels[:1]))
    labels = [
        ReferenceLabel(
            where=row.where,
            point_id=row.cells.get("point_id", ""),
            position=_position(row),
            year=row.year,
            year_from=row.year_from,
            baseline_year=row.cells.get("baseline_year", ""),
            cover=_cover(row, column.name, names),
            baseline_cover=_cover(row, "baseline_class", names),
            since=_since(row) if is_dated else None,
            stratum=row.cells.get("stratum", ""),
            plot=row.plot,
            interpreter=row.cells.get("interpreter", "").casefold(),
            has_more=has_more,
            is_repeat=_is_marked(row, "repeat"),
            is_unsure=_is_marked(row, "doubt"),
            is_baseline_unsure=_is_marked(row, "baseline_doubt"),
            is_skipped=row.cells.get("status", "").casefold() == "skipped"
            or bool(row.cells[column.name] and not _cover(row, column.name, names)),
        )
        for row in file.labels
    ]
    if not any(label.cover for label in labels):
        raise InputError(
            f"{path}: no point has a class in the column {_heading(column.name)!r}. Fill it in and "
            "save the file. `peatwatch label` saves its labels in the run's labels folder."
        )
    return labels, file.notices


def _since(row: Label) -> int | None:
    """Read ``since``. The page fills it in wherever it asked, so its blanks say nothing."""
    since = parse_year(row.cells.get("since", ""), f"{row.where}, column 'since'")
    if since is None:
        return None if row.cells.get("format_version") else AS_AT_BASELINE
    if row.year and since > row.year:
        raise InputError(
            f"{row.where}: since is {since}, which is after the label's year, {row.year}. Write "
            "the first year in which the point was as wet or dry as it is labelled."
        )
    return since


def _has_more(row: Label) -> bool:
    if row.row is None or row.row.table.sheet:
        return True
    table = row.row.table
    return any(table.header[position] != "site" for position in table.extra_positions)


def _has_reference(row: Label) -> bool:
    is_in_table = row.row is not None and _REFERENCE.name in row.row.table.positions
    return is_in_table or bool(row.cells.get(_REFERENCE.name))


def _heading(column: str) -> str:
    return "reference" if column == _REFERENCE.name else column


def _is_marked(row: Label, column: str) -> bool:
    return not _NO.fullmatch(row.cells.get(column, ""))


def _cover(row: Label, column: str, names: ClassNames) -> str | None:
    try:
        cover = names.find(row.cells.get(column, ""))
    except InputError as error:
        raise InputError(f"{row.where}, column {_heading(column)!r}: {error}") from None
    return cover.name if cover else None


def _position(row: Label) -> tuple[float, float] | None:
    if row.geometry is None:
        return None
    (longitude, latitude), *more = shapely.get_coordinates(row.geometry).tolist()
    if more:
        raise InputError(
            f"{row.where} is a {row.geometry.geom_type}, and a reference sample is made of "
            "single points chosen at random. Draw one with `peatwatch sample`."
        )
    return (longitude - 360 if longitude > 180 else longitude), latitude


class FoundDesign(NamedTuple):
    """A design, with the file that it was read from."""

    design: Design
    path: Path


def in_space_m(positions: ArrayLike) -> NDArray[np.float64]:
    """Return longitudes and latitudes as points in space, whose short distances are metres."""
    longitude, latitude = np.radians(np.asarray(positions, float).reshape(-1, 2)).T
    across = np.cos(latitude)
    axes = across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)
    return _EARTH_RADIUS_M * np.column_stack(axes)


def match_rows(labels: Sequence[ReferenceLabel], design: Design) -> list[int | None]:
    """Return the index of each row's point: by its identifier or, lacking ours, by its place."""
    from scipy.spatial import KDTree

    by_id = {point.point_id: index for index, point in enumerate(design.points)}
    matches = [by_id.get(label.point_id.upper()) for label in labels]
    placed = {i: a.position for i, a in enumerate(labels) if a.position and not _has_our_id(a)}
    tree = KDTree(in_space_m([(point.longitude, point.latitude) for point in design.points]))
    distances, nearest = tree.query(in_space_m(list(placed.values())))
    for row, distance_m, index in zip(placed, distances, nearest.tolist(), strict=True):
        if distance_m <= _SAME_PLACE_M:
            matches[row] = index
    return matches


def find_design(
    labels: Sequence[ReferenceLabel], reference: Path, run: Path, given: Path | None
) -> FoundDesign | None:
    """Return the design that most rows belong to; None for points that `sample` did not draw."""
    designs = [_read(given.with_suffix(".json"))] if given else _nearby(reference, run)
    scored = [(_fit(labels, found.design), found) for found in designs]
    (matched, _), best = max(scored, key=lambda pair: pair[0], default=((0, 0), None))
    ours = [label for label in labels if _has_our_id(label)]
    most = min(len(labels), len(best.design.points)) if best else 0
    if matched and (given or ours or 2 * matched > most):
        return best
    if given:
        raise InputError(
            f"No row of {reference} is a point of the sample {given}. Check both names, and keep "
            "the column point_id."
        )
    if 2 * len(ours) > len(labels):
        raise InputError(
            f"{reference} holds points that `peatwatch sample` drew, such as {ours[0].point_id}, "
            f"but their design is not in {run / FOLDER}, or is damaged. Give its NAME.json with "
            "--sample."
        )
    return None


def _has_our_id(label: ReferenceLabel) -> bool:
    return _OUR_ID.fullmatch(label.point_id.upper()) is not None


def _fit(labels: Sequence[ReferenceLabel], design: Design) -> tuple[int, int]:
    """Score a design. Of two that both hold every row, the smaller is the one that was labelled."""
    return len(set(match_rows(labels, design)) - {None}), -len(design.points)


def _nearby(reference: Path, run: Path) -> Iterator[FoundDesign]:
    """Yield the designs of this run, of the reference file's run, and one of the file's name."""
    folders = (run / FOLDER, reference.absolute().parent.parent / FOLDER)
    paths = [path for folder in folders for path in sorted(folder.glob("*.json"))]
    for path in (*paths, reference.with_suffix(".json")):
        with suppress(InputError):
            yield _read(path)


def _read(path: Path) -> FoundDesign:
    return FoundDesign(read_design(path), path)
