"""The cells that the side models' input rows share, and the notices that name rows."""

import math
from collections import defaultdict

from peatwatch.files.tables.columns import Column
from peatwatch.files.tables.rows import Row
from peatwatch.messages import Notice, some_of
from peatwatch.models.results import Amount, RowEmissions

DAYS_IN_YEAR = 365
MAX_DAYS = 366
HA_PER_KM2 = 100
_MAX_AREA_HA = 1.5e10  # The Earth's land.
_SAME_AREA = 0.01


def optional(name: str, *synonyms: str, unit: str | None = None) -> Column:
    """Return a column that a table may lack."""
    return Column(name, synonyms, required=False, unit=unit)


def given(row: Row, column: str, maximum: float, minimum: float = 0) -> float | None:
    """Return the number in an optional cell, or None if it is empty."""
    return row.number(column, minimum=minimum, maximum=maximum) if row.has(column) else None


def has_area(row: Row) -> bool:
    """Return whether a row gives its area."""
    return row.has("area_ha") or row.has("area_km2")


def area_ha(row: Row) -> float:
    """Return a row's area in hectares, from either its hectares or its square kilometres."""
    in_km2 = given(row, "area_km2", _MAX_AREA_HA / HA_PER_KM2)
    if in_km2 is None:
        if row.table.has("area_km2") and not row.table.has("area_ha"):
            row.number("area_km2", minimum=0)
        return row.number("area_ha", minimum=0, maximum=_MAX_AREA_HA)
    in_ha = given(row, "area_ha", _MAX_AREA_HA)
    if in_ha is not None and not math.isclose(in_ha, in_km2 * HA_PER_KM2, rel_tol=_SAME_AREA):
        raise row.error("area_km2", f"{in_km2:g} km2 is not {in_ha:g} ha. Keep only one of them")
    return in_km2 * HA_PER_KM2 if in_ha is None else in_ha


def measured(row: Row, value: float, otherwise: Amount | None = None) -> Amount:
    """Return a user's own value with the row's uncertainty, or ``otherwise`` if it states none."""
    share = given(row, "uncertainty", 1)
    if share is not None:
        return Amount.within(value, share, "your stated uncertainty")
    return otherwise or Amount(value, None if value else (0.0, 0.0))


def is_yes(row: Row, column: str) -> bool:
    """Return whether a cell says yes. An empty one does not."""
    words = {"yes": ("y", "true", "1", "да", "истина"), "no": ("n", "false", "0", "нет", "ложь")}
    return row.has(column) and row.choice(column, words) == "yes"


class RowNotices:
    """Collects the rows that each notice is about, so that the notice is given once."""

    def __init__(self) -> None:
        self._names: dict[str, dict[str, None]] = defaultdict(dict)

    def add(self, key: str, row: Row | RowEmissions) -> None:
        """Name a row in the notice ``models.KEY``."""
        self._names[key][row.shown("name") if isinstance(row, Row) else row.name] = None

    def notices(self) -> list[Notice]:
        """Return the notices, in the order that they first came up."""
        found = self._names.items()
        return [Notice(f"models.{key}", {"names": some_of(names)}) for key, names in found]
