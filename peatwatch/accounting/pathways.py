"""The change in emissions by class and pathway, as Tables 3 and 5 of the Moscow study give it."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

from peatwatch.accounting.activity import earned_ha, or_none
from peatwatch.accounting.factors import CO2_PER_C, N2O_PER_N
from peatwatch.accounting.rewetting import (
    PATHWAY_GAS,
    T_PER_KG,
    AreaByStratum,
    FactorStratum,
    Method,
    Term,
    share_of_area,
)
from peatwatch.domain.areas import Areas
from peatwatch.domain.assumptions import Case
from peatwatch.domain.legend import LegendClass
from peatwatch.runs.records.accounts import PathwayRecord

if TYPE_CHECKING:
    import pandas as pd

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


def pathway_rows(
    method: Method, classes: Sequence[LegendClass], areas: AreaByStratum
) -> list[PathwayRecord]:
    """Return a row per class and pathway. Where sites differ, factors are means by area."""
    parts = defaultdict(list)
    for stratum, area_ha in areas.items():
        before = _by_pathway(method.drained(stratum.case))
        after = _by_pathway(method.rewetted(stratum))
        for name in PATHWAY_GAS:
            ha = area_ha * share_of_area(name, method.ditch_fraction(stratum))
            parts[stratum.cover, name].append((ha, ha * before[name], ha * after[name]))
    return [
        _pathway_row(
            method, cover.name, name, *map(math.fsum, zip(*parts[cover, name], strict=True))
        )
        for cover in classes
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


def emission_rows(areas: Areas, method: Method) -> Iterator[tuple[Any, ...]]:
    """Yield the rows of ``emissions.csv``. A missing site-year has its rows, with no amounts."""

    @cache
    def states(case: Case, cover: LegendClass) -> tuple[dict[str, float], dict[str, float]]:
        after = method.rewetted(FactorStratum(case, cover, None))
        return _by_pathway(method.drained(case)), _by_pathway(after)

    earned = earned_ha(areas, "gross"), earned_ha(areas, "net")
    for row, (site, year) in enumerate(zip(areas.sites, areas.years, strict=True)):
        case, own = site.assumptions.case(None), site.assumptions.ditch_fraction
        for index, cover in enumerate(areas.legend.wet):
            before, after = states(case, cover)
            fraction = method.ditch_fraction(FactorStratum(case, cover, own))
            area_ha, net_ha = (or_none(ha[row, index]) for ha in earned)
            for name, gas in PATHWAY_GAS.items():
                share, gwp = share_of_area(name, fraction), method.gwp.of(gas)
                unit, tonnes = _FACTOR_UNITS[gas]
                change = share * (after[name] - before[name])
                yield (
                    *(site.name, year, cover.name, name, gas, area_ha, share),
                    *(round(state[name] / tonnes, 10) for state in (before, after)),
                    unit,
                    _times(area_ha, change),
                    method.gwp.label,
                    *(_times(area_ha, share * state[name] * gwp) for state in (before, after)),
                    _times(area_ha, change * gwp),
                    net_ha,
                    _times(net_ha, change * gwp),
                )


def emissions_frame(areas: Areas, method: Method) -> "pd.DataFrame":
    """Return the rows of ``emissions.csv`` as a data frame."""
    import pandas as pd

    frame = pd.DataFrame(emission_rows(areas, method), columns=list(EMISSION_COLUMNS))
    amounts = [name for name in EMISSION_COLUMNS if name.endswith(("_ha", "_per_yr"))]
    return frame.astype(dict.fromkeys(amounts, float))


def _times(area_ha: float | None, rate: float) -> float | None:
    return None if area_ha is None else area_ha * rate + 0.0


def _by_pathway(terms: Iterable[Term]) -> dict[str, float]:
    """Return the tonnes of gas per hectare of land or of ditch."""
    terms = list(terms)
    return {name: math.fsum(t.value for t in terms if t.pathway == name) for name in PATHWAY_GAS}
