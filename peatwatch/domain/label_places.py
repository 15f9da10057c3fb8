"""Find the coordinates that field apps write, and tell whether they were rounded."""

import re
from collections.abc import Sequence

import numpy as np

from peatwatch.errors import InputError
from peatwatch.files.tables.cells import as_text
from peatwatch.files.tables.columns import flag
from peatwatch.files.tables.rows import Row, Table
from peatwatch.files.tables.vocabulary import phrases, words_of

AXES = ("longitude", "latitude")
# KoboToolbox and ODK put the question's name first, as in _location_latitude.
_OF_A_QUESTION = re.compile(r"(.+)[-_:/. ](longitude|latitude)", re.I)
# ODK's own form of an answer: latitude, longitude, altitude and accuracy.
_GEOPOINT = re.compile(r"(-?\d+\.\d+) (-?\d+\.\d+) -?[\d.]+ [\d.]+")
_METRES_PER_DEGREE = 111_000
# Whole minutes and seconds, and decimals of degrees and minutes, from the coarsest.
_STEPS_DEGREES = (0.1, 1 / 60, 0.01, 1 / 600, 0.001, 1 / 3600, 1 / 6000, 0.0001)
_FEWEST_POINTS, _ROUNDED_SHARE = 3, 0.8


def adopt_coordinates(table: Table) -> None:
    """Take the answer to a form's one question of place as the longitude and latitude."""
    if any(map(table.has, (*AXES, "wkt"))):
        return
    questions: dict[str, dict[str, int]] = {}
    for position in table.extra_positions:
        if found := _OF_A_QUESTION.fullmatch(table.header[position]):
            questions.setdefault(found[1], {})[found[2].lower()] = position
    pairs = [pair for pair in questions.values() if len(pair) == len(AXES)]
    pairs = [pair for pair in pairs if any(row.cells[pair["latitude"]] for row in table)]
    if len(pairs) > 1:
        flags = (" ".join(flag(axis, table.header[pair[axis]]) for axis in AXES) for pair in pairs)
        raise InputError(
            f"{table.where} has several places for a point. Give {', or '.join(flags)}."
        )
    if pairs:
        table.positions |= pairs[0]
    elif len(answers := [at for at in table.extra_positions if _holds_geopoints(table, at)]) == 1:
        for axis, group in zip(AXES, (2, 1), strict=True):
            table.add_column(axis, heading=table.header[answers[0]])
            for row in table:
                found = _GEOPOINT.fullmatch(as_text(row.cells[answers[0]]))
                row.cells[-1] = found[group] if found else row.cells[answers[0]]


def _holds_geopoints(table: Table, position: int) -> bool:
    first = next(filter(None, (row.cells[position] for row in table)), None)
    return _GEOPOINT.fullmatch(as_text(first)) is not None


def has_no_fix(row: Row) -> bool:
    """Tell whether both of a row's coordinates are empty or zero, or say that there is none."""
    texts = (row.shown(axis).strip("0.,-") for axis in AXES)
    return all(not text or phrases("readings", "no_reading").has(*words_of(text)) for text in texts)


def refuse_rounded(positions: Sequence[tuple[float, float]], pixel_m: float, where: object) -> None:
    """Refuse points that were rounded more coarsely than a pixel, and so moved to others."""
    for step in _STEPS_DEGREES if len(positions) >= _FEWEST_POINTS else ():
        steps, step_m = np.array(positions) / step, step * _METRES_PER_DEGREE
        is_rounded = (np.abs(steps - steps.round()) < 1e-5).all(axis=1)
        if step_m > pixel_m and is_rounded.mean() >= _ROUNDED_SHARE:
            raise InputError(
                f"{where}: the coordinates are rounded to about {step_m:,.0f} m, and a pixel is "
                f"{pixel_m:g} m. Export the points again, with five decimals of a degree or more."
            )
