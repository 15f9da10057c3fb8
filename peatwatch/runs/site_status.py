"""A run's statuses and groups: the records that callers get, and the two CSV files."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self, get_args

from peatwatch.messages import Notice
from peatwatch.runs.layout import GROUPS, SITE_STATUS
from peatwatch.runs.records.manifest import RecordedSettings
from peatwatch.runs.records.status import GroupRecord, Status, StatusRecord
from peatwatch.runs.records.summary import Summary

if TYPE_CHECKING:
    import pandas as pd

STATUSES: tuple[Status, ...] = get_args(Status)
_TO_VISIT = ("burnt", "drying", "no_response")
_GROUP_FIGURES = ("area_ha", "year", "kind", "basis", "rewetted_ha", "t_co2e_per_yr")


@dataclass(frozen=True)
class SiteStatus:
    """What has become of a site by its latest year, as mapped.

    ``since`` is a year or a date. ``area_ha`` is the land that the status is about, and the place
    lies inside its largest patch.
    """

    status: Status
    reason: Notice
    since: str | None
    area_ha: float
    longitude: float
    latitude: float

    @property
    def needs_visit(self) -> bool:
        """Whether someone should go and look."""
        return self.status in _TO_VISIT

    @classmethod
    def from_record(cls, stored: StatusRecord) -> Self:
        """Return the status that `to_record` stored."""
        place = stored["area_ha"], stored["longitude"], stored["latitude"]
        return cls(stored["status"], Notice.from_dict(stored["reason"]), stored["since"], *place)

    def to_record(self, site: str) -> StatusRecord:
        """Return the stored form."""
        return {
            "site": site,
            "status": self.status,
            "reason": self.reason.to_dict(),
            "since": self.since,
            "area_ha": self.area_ha,
            "longitude": self.longitude,
            "latitude": self.latitude,
        }


def statuses_of(summary: Summary) -> dict[str, SiteStatus]:
    """Return each site's status by name. A run that was mapped by an earlier release has none."""
    return {each["site"]: SiteStatus.from_record(each) for each in summary.get("site_status", ())}


def site_groups(summary: Summary) -> dict[str, str]:
    """Return each site's group by name, if the run has groups."""
    return {site: each["group"] for each in summary.get("groups", ()) for site in each["sites"]}


def free_heading(heading: str, taken: Collection[str]) -> str:
    """Return the user's heading, marked as the group's if a table has one like it.

    >>> free_heading("Funder", ["site"]), free_heading("Status", ["site", "status"])
    ('Funder', 'group_Status')
    """
    return f"group_{heading}" if heading.casefold() in taken else heading


def status_table(summary: Summary, settings: RecordedSettings) -> "pd.DataFrame | None":
    """Return ``site_status.csv`` in the run's language, or None if the run has no statuses."""
    import pandas as pd

    if not (statuses := statuses_of(summary)):
        return None
    table = pd.DataFrame(
        {
            "site": name,
            "status": each.status,
            "needs_visit": each.needs_visit,
            "reason": each.reason.text(settings["language"]),
            "since": each.since,
            "area_ha": each.area_ha,
            "longitude": each.longitude,
            "latitude": each.latitude,
        }
        for name, each in statuses.items()
    )
    if heading := settings.get("group_by"):
        table[free_heading(heading, table.columns)] = table.site.map(site_groups(summary))
    return table


def groups_table(summary: Summary, settings: RecordedSettings) -> "pd.DataFrame | None":
    """Return ``groups.csv``, or None if the run has no groups."""
    import pandas as pd

    if not (heading := settings.get("group_by")):
        return None
    groups, statuses = summary["groups"], statuses_of(summary)
    table = pd.DataFrame(_group_row(each, statuses) for each in groups)
    table.insert(0, free_heading(heading, table.columns), [each["group"] for each in groups])
    return table.astype({"rewetted_ha": float, "t_co2e_per_yr": float})


def _group_row(group: GroupRecord, statuses: Mapping[str, SiteStatus]) -> dict[str, object]:
    figures: Mapping[str, object] = group
    own: Sequence[SiteStatus] = [statuses[name] for name in group["sites"]]
    counts = Counter(each.status for each in own)
    return {
        "sites": len(own),
        **{name: figures[name] for name in _GROUP_FIGURES},
        "sites_to_visit": sum(each.needs_visit for each in own),
        **{f"sites_{status}": counts[status] for status in STATUSES},
    }


def status_tables(summary: Summary, settings: RecordedSettings) -> dict[str, "pd.DataFrame"]:
    """Return those of ``site_status.csv`` and ``groups.csv`` that a run has, by file name."""
    tables = {SITE_STATUS: status_table(summary, settings), GROUPS: groups_table(summary, settings)}
    return {name: table for name, table in tables.items() if table is not None}
