"""Tell the hectares rewetted in each year from the total to date, which is what emits."""

from collections import defaultdict
from itertools import pairwise

import numpy as np

from peatwatch.accounting.table_columns import blank_areas
from peatwatch.domain.areas import Areas
from peatwatch.domain.legend import SIX_CLASSES
from peatwatch.domain.site import Site
from peatwatch.errors import InputError
from peatwatch.files.tables.cells import same_name
from peatwatch.files.tables.columns import IGNORE, Column, flag
from peatwatch.files.tables.rows import Table
from peatwatch.files.tables.sums import ROUNDING, amount
from peatwatch.files.tables.vocabulary import phrases, words_of

_WHOLE, _IN_YEAR, _TO_DATE = "rewetted_ha", "rewetted_in_year_ha", "rewetted_to_date_ha"
ANNUAL_COLUMNS = [Column(name, required=False) for name in (_IN_YEAR, _TO_DATE)]


def adopt_annual_columns(table: Table) -> bool | None:
    """Read either column as ``rewetted_ha``, and return whether it is of each year, if it says."""
    has_classes = any(table.has(f"{name}_ha") for name in SIX_CLASSES.wet_names)
    if table.has(_IN_YEAR) and not (has_classes or table.has(_WHOLE)):
        table.rename_column(_IN_YEAR, _WHOLE)
        return True
    if table.has(_IN_YEAR):  # The other columns are then the totals to date.
        table.drop_column(_IN_YEAR)
        return False if table.has(_WHOLE) else None
    if table.has(_TO_DATE) and not (has_classes or table.has(_WHOLE)):
        table.rename_column(_TO_DATE, _WHOLE)
        return False
    return None


def is_annual(table: Table, areas: Areas, stated: bool | None) -> bool:
    """Tell whether a table gives what each year added. Refuse one that may, and does not say."""
    if len(set(areas.years)) < 2:
        return False
    heading = table.rows[0].heading(_WHOLE if table.has(_WHOLE) else "area_ha")
    words = words_of(" ".join((*table.titles, table.sheet or "", heading)))
    if table.has(_TO_DATE) and (shown := _by_running_total(table, areas)) is not None:
        return shown
    if stated is not None:
        return stated
    if phrases("marks", "in_year").are_in(words):
        return True
    is_unsplit = any(notice.key == "tables.split_assumed" for notice in table.notices)
    if phrases("marks", "to_date").are_in(words) or not is_unsplit:
        return False
    if _falls(areas) or phrases("marks", "each_year").are_in(words):
        cause = "falls from one year to the next" if _falls(areas) else "is given for each year"
        raise InputError(
            f"{table.where}: {heading!r} {cause}, so it may not be the total to date. If it is "
            f"what each year added, give {flag(_IN_YEAR, heading)}; if it is the cumulative total, "
            f"give {flag(_TO_DATE, heading)}."
        )
    return False


def _rows_by_site(areas: Areas) -> dict[Site, list[int]]:
    """Return each site's rows, in the order of their years."""
    rows = defaultdict(list)
    for row in sorted(range(len(areas.years)), key=lambda row: areas.years[row] or 0):
        rows[areas.sites[row]].append(row)
    return rows


def _wet_ha(areas: Areas) -> np.ndarray:
    return np.asarray(areas.hectares[:, areas.wet_columns].sum(axis=1))


def _falls(areas: Areas) -> bool:
    """Tell whether a site shrinks, or each is listed in one year only, as in a register."""
    wet_ha, by_site = _wet_ha(areas), _rows_by_site(areas).values()
    steps = [wet_ha[later] - wet_ha[row] for rows in by_site for row, later in pairwise(rows)]
    return not steps or any(step < 0 for step in steps)


def _by_running_total(table: Table, areas: Areas) -> bool | None:
    """Tell whether the hectares add up to the running total, or are that total, or else None."""
    stated = {(same_name(r.name), int(amount(r, "year"))): amount(r, _TO_DATE) for r in table}
    keys = zip(areas.sites, areas.years, strict=True)
    to_date = np.array([stated.get((same_name(s.name), year or 0), np.nan) for s, year in keys])
    wet_ha, by_site = _wet_ha(areas), _rows_by_site(areas).values()
    if np.allclose(wet_ha, to_date, ROUNDING) and not _falls(areas):
        return False
    in_order = [row for rows in by_site for row in rows]
    running = np.concatenate([wet_ha[rows].cumsum() for rows in by_site])
    if np.allclose(running, to_date[in_order], ROUNDING):
        return True if len(by_site) < len(wet_ha) else None
    if len(by_site) == len(wet_ha):  # It may run down the sites.
        return None
    wet = (_WHOLE, *(f"{name}_ha" for name in SIX_CLASSES.wet_names), "area_ha")
    own, total = map(table.rows[0].heading, (next(filter(table.has, wet)), _TO_DATE))
    raise InputError(
        f"{table.where}: {own!r} is not the total to date in {total!r}, and does not add up to it. "
        f"To use the cumulative figures, give {flag(IGNORE, own)}; or else {flag(IGNORE, total)}."
    )


def accumulated(areas: Areas) -> Areas:
    """Return the totals to date, in every year of the table from each site's first.

    The errors of the years are added as if they had one cause.
    """
    years, by_site = sorted(filter(None, set(areas.years))), _rows_by_site(areas)
    keys = [
        (s, y) for s, rows in by_site.items() for y in years if y >= (areas.years[rows[0]] or 0)
    ]
    totals = blank_areas([site for site, _ in keys], [year for _, year in keys])
    for index, (site, year) in enumerate(keys):
        rows = [row for row in by_site[site] if (areas.years[row] or 0) <= year]
        totals.hectares[index] = areas.hectares[rows].sum(axis=0)
        totals.errors_ha[index] = areas.errors_ha[rows].sum(axis=0)
        totals.drained_ha[index] = areas.drained_ha[rows[-1]]
        totals.drained_error_ha[index] = areas.drained_error_ha[rows[-1]]
    return totals
