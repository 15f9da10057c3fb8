"""The change in emissions by class and pathway, as Tables 3 and 5 of the Moscow study give it."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any

from peatwatch.accounting.activity import Activity
from peatwatch.accounting.factors import CO2_PER_C, N2O_PER_N
from peatwatch.accounting.rewetting import (
    COVERS,
    PATHWAY_GAS,
    T_PER_KG,
    AreaByStratum,
    FactorStratum,
    Method,
    Term,
    share_of_area,
)
from peatwatch.domain.assumptions import Case
from peatwatch.runs.records.accounts import PathwayRecord

# The unit in which a gas's factors are shown, and the tonnes of gas in one of it.
_FACTOR_UNITS = {
    "CO2": ("t CO2-C/ha/yr", CO2_PER_C),
    "CH4": ("kg CH4/ha/yr", T_PER_KG),
    "N2O": ("kg N2O-N/ha/yr", T_PER_KG * N2O_PER_N),
}
EMISSION_COLUMNS = (
    "site", "year", "class", "pathway", "gas", "area_ha", "share_of_area",
    "factor_before", "factor_after", "factor_unit", "t_gas_per_yr", "gwp",
    "before_t_co2e_per_yr", "after_t_co2e_per_yr", "t_co2e_per_yr",
    "net_area_ha", "net_t_co2e_per_yr",
)  # fmt: skip


def by_pathway(terms: Iterable[Term]) -> dict[str, float]:
    """Tonnes of gas per hectare of land or of ditch."""
    terms = list(terms)
    return {name: math.fsum(t.value for t in terms if t.pathway == name) for name in PATHWAY_GAS}


def pathway_rows(method: Method, areas: AreaByStratum) -> list[PathwayRecord]:
    """One row per class and pathway; where sites differ, factors are means weighted by area."""
    parts = defaultdict(list)
    for stratum, area_ha in areas.items():
        before = by_pathway(method.drained(stratum.case))
        after = by_pathway(method.rewetted(stratum.case, stratum.cover))
        for name in PATHWAY_GAS:
            ha = area_ha * share_of_area(name, method.ditch_fraction(stratum))
            parts[stratum.cover, name].append((ha, ha * before[name], ha * after[name]))
    return [
        _pathway_row(method, cover, name, *map(math.fsum, zip(*parts[cover, name], strict=True)))
        for cover in COVERS
        for name in PATHWAY_GAS
        if (cover, name) in parts
    ]


def _pathway_row(
    method: Method, cover: str, pathway: str, area_ha: float, before_t: float, after_t: float
) -> PathwayRecord:
    gas = PATHWAY_GAS[pathway]
    unit, tonnes = _FACTOR_UNITS[gas]
    change_t = after_t - before_t
    before, after, change = (
        t / tonnes / area_ha if area_ha else None for t in (before_t, after_t, change_t)
    )
    return {
        "class": cover,
        "pathway": pathway,
        "gas": gas,
        "area_ha": area_ha,
        "factor_before": before,
        "factor_after": after,
        "factor_change": change,
        "factor_unit": unit,
        "t_gas_per_yr": change_t,
        "t_co2e_per_yr": change_t * method.gwp.of(gas),
    }


def emission_rows(activity: Activity, method: Method) -> Iterator[tuple[Any, ...]]:
    """Rows of ``EMISSION_COLUMNS``. A missing site-year has its rows, with no amounts."""

    @cache
    def states(case: Case, cover: str) -> tuple[dict[str, float], dict[str, float]]:
        return by_pathway(method.drained(case)), by_pathway(method.rewetted(case, cover))

    for record in activity.records:
        choices = activity.sites[record.site]
        case = choices.case(record.year)
        for index, cover in enumerate(COVERS):
            before, after = states(case, cover)
            fraction = method.ditch_fraction(FactorStratum(case, cover, choices.ditch_fraction))
            area_ha = record.gross[index] if record.gross else None
            net_ha = record.net[index] if record.net else None
            for name, gas in PATHWAY_GAS.items():
                share, gwp = share_of_area(name, fraction), method.gwp.of(gas)
                unit, tonnes = _FACTOR_UNITS[gas]
                change = share * (after[name] - before[name])
                yield (
                    *(record.site, record.year, cover, name, gas, area_ha, share),
                    *(round(state[name] / tonnes, 10) for state in (before, after)),
                    unit,
                    _times(area_ha, change),
                    method.gwp.label,
                    *(_times(area_ha, share * state[name] * gwp) for state in (before, after)),
                    _times(area_ha, change * gwp),
                    net_ha,
                    _times(net_ha, change * gwp),
                )


def _times(area_ha: float | None, rate: float) -> float | None:
    return None if area_ha is None else area_ha * rate + 0.0
