"""The cumulative change in emissions over a series of years.

Hectares are interpolated on a straight line between the years that have a figure (IPCC 2006,
volume 1, section 5.3.3), and never extended to before the first of them. Only land that was
rewetted for good counts, so what a later year undid leaves the years before it.
"""

import math
from bisect import bisect_left
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from peatwatch.accounting.activity import Activity, gains_and_losses
from peatwatch.accounting.rewetting import Method, add_areas, stratify
from peatwatch.accounting.uncertainty import MonteCarlo
from peatwatch.domain.areas import Areas, Floats, column_sums
from peatwatch.domain.legend import Legend
from peatwatch.domain.site import Site
from peatwatch.runs.records.accounts import Basis, CumulativeRecord, CumulativeYear

_SLIGHT_SHARE = 0.1  # of the mapped hectares of all years


def cumulative(activity: Activity, method: Method, until: int | None) -> CumulativeRecord | None:
    """Return the sum over calendar years, or None for a single year.

    A site's net series starts from nothing in its baseline year, or in its rewetting year if that
    is later. With ``until``, the last hectares are held up to that year.
    """
    kind, baseline = activity.kind, activity.baseline_year
    years = [year for year in activity.years if year and activity.known_rows(year, kind).size]
    if not years:
        return None
    years, basis = _on_one_basis(activity, years)
    first, last = years[0] if baseline is None else baseline + 1, max(years[-1], until or 0)
    if first == last:
        return None
    series = _series(activity, method, years, basis)
    rows: list[CumulativeYear] = []
    strata, errors, running, is_complete = [], defaultdict(list), 0.0, True
    for year in range(first, last + 1):
        known = min(year, years[-1])
        counted = _interpolated(activity.legend, series, known)
        is_complete &= {s.site for s in series if s.site.is_monitored(known)} <= {*counted.sites}
        areas, area_errors = stratify(counted)
        strata.append(areas)
        for name, error in area_errors.items():
            errors[name].append(error)
        change = method.balance(areas).change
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
    summed_errors = {name: add_areas(each) for name, each in errors.items()}
    monte_carlo = MonteCarlo.of(method, add_areas(strata), summed_errors)
    return {
        "kind": kind,
        "basis": basis,
        "first_year": first,
        "last_year": last,
        "t_co2e": running,
        "interval_95": monte_carlo.interval_95,
        "probability_of_reduction": monte_carlo.probability_of_reduction,
        "covers_all_sites": is_complete,
        "years": rows,
    }


def _on_one_basis(activity: Activity, years: list[int]) -> tuple[list[int], Basis]:
    """Return the years to sum, and their basis: adjusted only if every one of them is.

    A programme's first years may have too few sites for a sample to adjust. While they weigh
    little they are interpolated, as if they had not been mapped.
    """
    kind, sites = activity.kind, activity.sites.values()
    adjusted = [year for year in years if activity.assessment(year, kind)]
    others = [year for year in years if year not in adjusted]
    if not others:
        return years, "adjusted"
    if others[-1] == years[-1] or all(site.is_monitored(others[-1]) for site in sites):
        return years, "mapped"
    size_ha = {y: np.nansum(np.abs(activity.wet_ha(kind)[activity.years[y]])) for y in years}
    is_slight = sum(map(size_ha.__getitem__, others)) < _SLIGHT_SHARE * sum(size_ha.values())
    return (adjusted, "adjusted") if is_slight else (years, "mapped")


class _Series(NamedTuple):
    """The sum of all sites that share their assumptions and years, of which ``site`` is one.

    ``values`` has, for each year, the hectares of the wet classes and under them their deviations.
    """

    site: Site
    years: list[int]
    values: list[Floats]

    def at(self, year: int) -> Floats | None:
        """Return the values of a year, or None outside the series."""
        after = bisect_left(self.years, year)
        if after < len(self.years) and self.years[after] == year:
            return self.values[after]
        if after in (0, len(self.years)):
            return None
        share = (year - self.years[after - 1]) / (self.years[after] - self.years[after - 1])
        return self.values[after - 1] * (1 - share) + self.values[after] * share


def _for_good(activity: Activity, method: Method, years: list[int], basis: Basis) -> list[Areas]:
    """Return each year's counted hectares without the change that a later year undid.

    Where only hectares are known, a site keeps no more than its least of any later year, in which
    land that was not observed may still be wet.
    """
    kind, areas = activity.kind, activity.areas
    hidden_ha = np.maximum(areas.not_observed_ha, areas.not_compared_ha)
    ceiling_ha: dict[str, float] = defaultdict(lambda: math.inf)
    by_year = []
    for year in reversed(years):
        counted = activity.counted(year, kind, basis, method)
        wet_ha, rows = counted.gross_ha.copy(), activity.known_rows(year, kind).tolist()
        for site, own_ha, row in zip(counted.sites, wet_ha, rows, strict=True):
            if site.is_before_works(year):
                continue
            if activity.passing_ha is None:
                total_ha, most_ha = math.fsum(own_ha), max(ceiling_ha[site.name], 0)
                if total_ha > most_ha:
                    own_ha *= most_ha / total_ha
                ceiling_ha[site.name] = min(most_ha, total_ha + hidden_ha.item(row))
            elif (passing_ha := activity.passing_ha.get((site.name, year))) is not None:
                own_ha -= _passing(areas, row, own_ha, passing_ha)
        kept = Areas.from_wet(activity.legend, counted.sites, counted.years, wet_ha)
        by_year.append(replace(kept, deviations_ha=counted.deviations_ha))
    return by_year[::-1]


def _passing(areas: Areas, row: int, counted_ha: Floats, passing_ha: Floats) -> Floats:
    """Return the net change of a row that did not hold. A sample corrects gains in proportion."""
    mapped_ha = gains_and_losses(areas, row)
    shares = np.divide(passing_ha, mapped_ha, out=np.zeros_like(mapped_ha), where=mapped_ha > 0)
    gained_ha = np.maximum(mapped_ha[0] + counted_ha - areas.net_ha[row], 0)
    return gained_ha * shares[0].clip(max=1) - mapped_ha[1] * shares[1].clip(max=1)


def _series(activity: Activity, method: Method, years: list[int], basis: Basis) -> list[_Series]:
    counted = Areas.concatenate(_for_good(activity, method, years, basis))
    values = np.concatenate([counted.gross_ha[:, None], counted.deviations_ha], axis=1)
    alike, rows_by_site = defaultdict(list), dict(counted.rows_by_site())
    for site in activity.sites.values():
        rows = rows_by_site.get(site.name, [])
        own_years = tuple(counted.years[row] or 0 for row in rows)
        alike[site.assumptions, site.baseline_year, own_years].append((site, rows))
    series = []
    for (_, baseline, own_years), members in alike.items():
        site = members[0][0]
        sums = column_sums(values[np.array([rows for _, rows in members], np.intp)])
        known = dict(zip(own_years, sums, strict=True))
        if known and (baseline is not None or site.is_before_works(own_years[0])):
            begun = [year for year in own_years if not site.is_before_works(year)]
            works = [min(site.rewetting_year or 0, begun[0] - 1)] if begun else []
            starts = [baseline, *site.years_after_baseline(works)] if baseline else works
            known = dict.fromkeys(starts, np.zeros(values.shape[1:])) | known
        series.append(_Series(site, sorted(known), [known[year] for year in sorted(known)]))
    return series


def _interpolated(legend: Legend, series: list[_Series], year: int) -> Areas:
    found = {each.site: values for each in series if (values := each.at(year)) is not None}
    values = np.array(list(found.values())).reshape(-1, len(legend.wet) + 2, len(legend.wet))
    areas = Areas.from_wet(legend, list(found), [year] * len(found), values[:, 0])
    return replace(areas, deviations_ha=values[:, 1:])
