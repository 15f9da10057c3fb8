"""The sites' statuses and the sums of their groups, as ``summary.json`` stores them."""

from typing import Literal

from typing_extensions import TypedDict

from peatwatch.messages import StoredNotice
from peatwatch.runs.records.accounts import Basis, Kind

# The most urgent comes first.
Status = Literal[
    "burnt", "drying", "no_response", "not_observed", "too_early", "wetter", "rewetted"
]


class StatusRecord(TypedDict):
    """One site's status. ``since`` is a year or a date, and the place lies in that ``area_ha``."""

    site: str
    status: Status
    reason: StoredNotice
    since: str | None
    area_ha: float
    longitude: float
    latitude: float


class GroupRecord(TypedDict):
    """The sites that share a cell of the user's column, and their part of the headline.

    The figures are None if none of the ``sites`` has any.
    """

    group: str
    sites: list[str]
    area_ha: float
    year: int
    kind: Kind
    basis: Basis
    rewetted_ha: float | None
    t_co2e_per_yr: float | None
