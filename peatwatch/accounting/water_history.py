"""A run's open water on each date, on the same ground, so that a cloud is no dip."""

import datetime as dt
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from peatwatch.runs.layout import HISTORY
from peatwatch.runs.reader import StoredRun, damaged

LEAST_CLEAR_SHARE = 0.5  # with less, an observation shows only a corner of the site
ALL_CLEAR_SHARE = 0.99


class WaterDate(NamedTuple):
    """The percent of a site that is water. Hidden ground keeps its last observed state."""

    day: dt.date
    year: int | None
    season: str | None
    percent: float


History = Mapping[str, Sequence[WaterDate]]
"""Each site's dates, in order."""


def read_history(run: StoredRun) -> History:
    """Return the dates of ``history.csv`` that show at least half of their site.

    A row that was stored without the columns of the same ground must show all of it.
    """
    history = defaultdict(list)
    try:
        for row in run.rows(HISTORY) if run.has(HISTORY) else ():
            filled, clear_ha = row.get("filled_water_percent"), float(row["clear_ha"] or 0)
            least = LEAST_CLEAR_SHARE if filled else ALL_CLEAR_SHARE
            site_ha = run.listed_sites[row["site"]].area_ha or 0
            if row["water_ha"] and clear_ha and clear_ha >= least * site_ha:
                percent = float(filled) if filled else 100 * float(row["water_ha"]) / clear_ha
                day, year = dt.date.fromisoformat(row["date"]), row.get("year")
                date = WaterDate(day, int(year) if year else None, row.get("season"), percent)
                history[row["site"]].append(date)
    except (KeyError, TypeError, ValueError) as error:
        raise damaged(run.folder / HISTORY) from error
    return {site: sorted(dates, key=lambda date: date.day) for site, dates in history.items()}
