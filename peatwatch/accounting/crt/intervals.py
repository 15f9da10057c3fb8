"""The uncertainty of an inventory: of each cell, by activity data and factor, and of the trend.

It follows Approach 2 of the IPCC's 2006 Guidelines, volume 1, chapter 3.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from peatwatch.accounting.crt.entries import ELSEWHERE, TABLE_4D, TABLE_4II, CrtEntry, Placement
from peatwatch.accounting.crt.inventory import TOTALS, Inventory
from peatwatch.accounting.crt.layout import GAS_COLUMNS, KILO, CategoryNames, Keys
from peatwatch.accounting.crt.records import IntervalRow, RowName, TrendRow
from peatwatch.accounting.factors import Gwp
from peatwatch.accounting.rewetting import PATHWAY_GAS, Term
from peatwatch.accounting.uncertainty import Z_95, Draws, Formula, MonteCarlo, formula_of

_ALL_TABLES = {TABLE_4D, TABLE_4II, ELSEWHERE}
_Weight = Callable[[str, str], float]
"""The weight of a tonne, by its table and its gas."""


class _Amount(NamedTuple):
    """An amount in kt, and how far one standard deviation of each error of area moves it."""

    formula: Formula
    errors: Mapping[str, Formula]


class _Spread(NamedTuple):
    """The 95% bounds of an amount, and the half-widths from its areas and its factors alone."""

    low: float
    high: float
    of_areas: float | None
    of_factors: float | None


class Intervals:
    """Draws the confidence intervals of all years with the same draws of the factors."""

    def __init__(self, placement: Placement, gwp: Gwp) -> None:
        self.placement, self.gwp = placement, gwp
        self._drawn: dict[object, list[float]] = {}

    def rows(self, inventory: Inventory) -> Iterator[IntervalRow]:
        """Yield the 95% confidence interval of each amount, and of each area that has an error."""
        year, totals = inventory.land.year, inventory.totals

        @cache
        def of_gas(entries: tuple[CrtEntry, ...], table: str, gas: str) -> _Spread:
            return self._spread(self._amount(entries, lambda *own: own == (table, gas)))

        name: RowName = {"table": TOTALS, "category": "All land", "subdivision": None}
        for quantity, total, tables in (
            ("total_kt_co2e", totals["total_kt_co2e"], {TABLE_4D, TABLE_4II}),
            ("total_with_elsewhere_kt_co2e", totals["total_with_elsewhere_kt_co2e"], _ALL_TABLES),
        ):
            if not isinstance(total, str) and (inventory.elsewhere or ELSEWHERE not in tables):
                spread = self._spread(self._co2e(inventory, tables))
                yield _row(year, name, quantity, total, spread)
        for table, crt_rows in inventory.tables.items():
            full_name = CategoryNames()
            for crt_row in crt_rows:
                category = full_name(crt_row.category)
                name = {"table": table, "category": category, "subdivision": crt_row.subdivision}
                for quantity, value in crt_row.cells(table).items():
                    if isinstance(value, Keys):
                        continue
                    if gas := GAS_COLUMNS[table].get(quantity):
                        spread = of_gas(tuple(crt_row.entries), table, gas)
                        yield _row(year, name, quantity, value, spread)
                    elif quantity == "area_kha" and (margin := _margin_kha(crt_row.entries)):
                        spread = _Spread(value - margin, value + margin, margin, None)
                        yield _row(year, name, quantity, value, spread)
        for each in inventory.elsewhere:
            subdivision, gas = each["subdivision"], each["gas"]
            own = tuple(e for e in inventory.entries if e.category.subdivision == subdivision)
            name = {
                "table": "Elsewhere",
                "category": each["belongs_in"],
                "subdivision": subdivision,
            }
            yield _row(year, name, f"{gas.lower()}_kt", each["kt"], of_gas(own, ELSEWHERE, gas))

    def trend(self, inventories: Iterable[Inventory]) -> Iterator[TrendRow]:
        """Yield the change of the total with Elsewhere since the first year that has one.

        Only years that cover the same land are compared. A factor's error is the same in both
        years, and the errors of area are independent, as the IPCC assumes by default.
        """
        whole = [
            each
            for each in inventories
            if not (each.totals["sites_unknown"] or isinstance(each.totals["total_kt_co2e"], str))
        ]
        if len(whole) < 2:
            return
        base = whole[0]
        base_kt, before = _total_kt(base), self._draws(base)
        has_sign = math.prod(_bounds(before)) > 0
        for each in whole[1:]:
            if (each.land.drained is None) != (base.land.drained is None):
                continue
            change_kt, draws = _total_kt(each) - base_kt, self._draws(each) - before
            low, high = _bounds(draws)
            shares = _bounds(100 * draws / abs(before)) if has_sign else None
            yield {
                "base_year": base.land.year,
                "year": each.land.year,
                "change_kt_co2e": change_kt,
                "low_95": low,
                "high_95": high,
                "trend_percent": 100 * change_kt / abs(base_kt) if base_kt else None,
                "trend_uncertainty_points": (shares[1] - shares[0]) / 2 if shares else None,
            }

    def _draws(self, inventory: Inventory) -> Draws:
        formula, errors = self._co2e(inventory, _ALL_TABLES)
        of_year = {f"{name} {inventory.land.year}": error for name, error in errors.items()}
        return MonteCarlo.of_formula(formula, of_year).draws

    def _co2e(self, inventory: Inventory, tables: set[str]) -> _Amount:
        return self._amount(inventory.entries, lambda own, gas: self.gwp.of(gas) * (own in tables))

    def _amount(self, entries: Sequence[CrtEntry], weight: _Weight) -> _Amount:
        def in_kt(terms_of: Callable[[CrtEntry], Sequence[Term]]) -> Formula:
            weighted = (
                (
                    term,
                    weight(entry.table_of(term.pathway, self.placement), PATHWAY_GAS[term.pathway]),
                )
                for entry in entries
                for term in terms_of(entry)
            )
            return formula_of(t._replace(scale=t.scale * w / KILO) for t, w in weighted if w)

        def of_error(name: str) -> Formula:
            return in_kt(lambda entry: entry.error_terms.get(name, ()))

        names = sorted({name for entry in entries for name in entry.error_terms})
        return _Amount(in_kt(lambda entry: entry.terms), {name: of_error(name) for name in names})

    def _spread(self, amount: _Amount) -> _Spread:
        low, high = self._interval(amount._replace(errors={}))
        if not amount.errors:
            return _Spread(low, high, None, (high - low) / 2)
        moves = [
            math.fsum(Term("", scale, factors).value for factors, scale in error.items())
            for error in amount.errors.values()
        ]
        bounds = self._interval(amount)
        return _Spread(bounds[0], bounds[1], Z_95 * math.hypot(*moves), (high - low) / 2)

    def _interval(self, amount: _Amount) -> list[float]:
        """An amount that is a multiple of an earlier one, as most rows are, is not drawn again."""
        size = math.fsum(map(abs, amount.formula.values())) or 1
        formulas = {"": amount.formula, **amount.errors}
        key = tuple(
            (name, factors, round(scale / size, 12))
            for name, formula in formulas.items()
            for factors, scale in formula.items()
        )
        if key not in self._drawn:
            draws = MonteCarlo.of_formula(*amount).draws
            self._drawn[key] = [bound / size for bound in _bounds(draws)]
        return [bound * size for bound in self._drawn[key]]


def _bounds(draws: Draws) -> list[float]:
    """Return the central 95%. Sorting in single precision is faster than `np.percentile`."""
    ordered = np.sort(draws.astype(np.float32))
    return [ordered.item(round(share * (len(ordered) - 1))) for share in (0.025, 0.975)]


def _total_kt(inventory: Inventory) -> float:
    return float(inventory.totals["total_with_elsewhere_kt_co2e"])


def _row(
    year: int | None, name: RowName, quantity: str, value: float, spread: _Spread
) -> IntervalRow:
    def percent(margin: float | None) -> float | None:
        return 100 * margin / abs(value) if value and margin is not None else None

    parts = {"factors": spread.of_factors, "areas": spread.of_areas}
    return {
        "year": year,
        **name,
        "quantity": quantity,
        "value": value,
        "low_95": spread.low,
        "high_95": spread.high,
        "covers": " and ".join(part for part, margin in parts.items() if margin is not None),
        "activity_data_percent": percent(spread.of_areas),
        "factor_percent": percent(spread.of_factors),
        "combined_percent": percent((spread.high - spread.low) / 2),
    }


def _margin_kha(entries: Sequence[CrtEntry]) -> float:
    names = {name for entry in entries for name in entry.errors_ha}
    errors_ha = (math.fsum(entry.errors_ha.get(name, 0) for entry in entries) for name in names)
    return round(Z_95 * math.hypot(*errors_ha), 9) / KILO
