"""Totals over a series of years.

Hectares are interpolated on a straight line between the years that have a figure (IPCC 2006,
volume 1, section 5.3.3), and never extended to before the first of them.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Mapping

from peatwatch.accounting.activity import NOTHING, Activity, Parcel, times, total
from peatwatch.accounting.rewetting import Method, Wet, add_areas
from peatwatch.accounting.uncertainty import MonteCarlo
from peatwatch.runs.records.accounts import Basis, CumulativeRecord, CumulativeYear

Series = Mapping[int, Parcel]


def cumulative(activity: Activity, method: Method, until: int | None) -> CumulativeRecord | None:
    """The sum over calendar years; None for a single year.

    A net series starts from nothing in the baseline year, or in the rewetting year if that is
    later. With ``until``, the last hectares are held up to that year.
    """
    kind, baseline = activity.kind, activity.baseline_year
    years = [
        year
        for year in activity.by_year
        if year is not None and year > (baseline or 0) and activity.parcels(year, kind, "mapped")
    ]
    if not years:
        return None
    basis: Basis = "adjusted" if all(activity.estimate(y, kind) for y in years) else "mapped"
    first, last = years[0] if baseline is None else baseline + 1, max(years[-1], until or 0)
    if first == last:
        return None
    groups = _groups(activity, years, basis)
    rows: list[CumulativeYear] = []
    pools, running, is_complete = [], 0.0, True
    for year in range(first, last + 1):
        found = [_at(series, min(year, years[-1])) for series in groups]
        parcels = [parcel for parcel in found if parcel]
        is_complete &= len(parcels) == len(groups)
        pools.append(activity.pools(parcels, year))
        change = method.balance(pools[-1][0]).change
        running += change
        is_held = year > years[-1]
        rows.append(
            {
                "year": year,
                "status": "observed" if year in years else "held" if is_held else "interpolated",
                "t_co2e_per_yr": change,
                "cumulative_t_co2e": running,
            }
        )
    errors = {name: add_areas([pool[1][name] for pool in pools]) for name in pools[0][1]}
    spread = MonteCarlo.of(method, add_areas([pool[0] for pool in pools]), errors)
    return {
        "kind": kind,
        "basis": basis,
        "first_year": first,
        "last_year": last,
        "t_co2e": running,
        "interval_95": spread.interval_95,
        "probability_of_reduction": spread.probability_of_reduction,
        "covers_all_sites": is_complete,
        "years": rows,
    }


def _groups(activity: Activity, years: list[int], basis: Basis) -> list[Series]:
    """One series for all the sites that share their choices and their years."""
    by_site: dict[str, dict[int, Parcel]] = {site: {} for site in activity.sites}
    for year in years:
        for parcel in activity.parcels(year, activity.kind, basis):
            by_site[parcel.site][year] = parcel
    alike = defaultdict(list)
    for site, series in by_site.items():
        alike[activity.sites[site], tuple(series)].append(series)
    groups: list[Series] = []
    for (choices, own_years), members in alike.items():
        series = {year: _mix([(member[year], 1) for member in members]) for year in own_years}
        if series and activity.baseline_year is not None:
            nothing = Parcel(series[own_years[0]].site, NOTHING, (NOTHING, NOTHING))
            start = min(choices.rewetting_year or 0, own_years[0] - 1)
            series |= dict.fromkeys(
                [activity.baseline_year, max(start, activity.baseline_year)], nothing
            )
        groups.append(dict(sorted(series.items())))
    return groups


def _at(series: Series, year: int) -> Parcel | None:
    if year in series:
        return series[year]
    years = list(series)
    index = bisect_left(years, year)
    if index in (0, len(years)):
        return None
    before, after = years[index - 1], years[index]
    share = (year - before) / (after - before)
    return _mix([(series[before], 1 - share), (series[after], share)])


def _mix(weighted: list[tuple[Parcel, float]]) -> Parcel:
    parts = [[times(wet, Wet(w, w)) for wet in (p.wet, *p.errors)] for p, w in weighted]
    wet, first, second = map(total, zip(*parts, strict=True))
    return Parcel(weighted[0][0].site, wet, (first, second))
