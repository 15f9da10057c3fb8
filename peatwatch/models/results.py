"""The result of a side model, with its ranges and its JSON, CSV and XLSX forms."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any, NotRequired

from typing_extensions import TypedDict

from peatwatch.accounting.factors import Factor, Gwp, unverified_notices
from peatwatch.errors import InputError
from peatwatch.files.calls import short_repr
from peatwatch.files.tables.writer import Sheet, flat_items, write_csv, write_workbook
from peatwatch.messages import Notice, StoredNotice, some_of
from peatwatch.runs.records.accounts import FactorRecord

if TYPE_CHECKING:
    import pandas as pd


FORMAT_VERSION = 1
_RANGE_WORDS = {"95%": "95% limits of the factors, multiplied"}


@dataclass(frozen=True)
class Amount:
    """A value with a range that sums and products carry along, and the factors behind it.

    ``bounds`` has every factor at its low end, and at its high end. It is None if one is not known.

    >>> (Amount.within(10, 0.2, "+/-20%") * 3 + 1).bounds
    (25.0, 37.0)
    """

    value: float
    bounds: tuple[float, float] | None
    range_kinds: tuple[str, ...] = ()
    factors: tuple[Factor, ...] = ()

    @classmethod
    def exact(cls, value: "Amount | float") -> "Amount":
        """Return a number as an amount with no uncertainty. An amount stays as it is."""
        return value if isinstance(value, Amount) else cls(float(value), (value, value))

    @classmethod
    def of(cls, factor: Factor) -> "Amount":
        """Return a published factor as an amount. One that has no interval is taken as exact."""
        if factor.low is None or factor.high is None:
            return cls(factor.value, (factor.value, factor.value), (), (factor,))
        kind = str(factor.interval_kind)
        return cls(
            factor.value, (factor.low, factor.high), (_RANGE_WORDS.get(kind, kind),), (factor,)
        )

    @classmethod
    def within(cls, value: float, share: float, kind: str) -> "Amount":
        """Return a value that is known to within a share of itself. ``kind`` names that range."""
        error = abs(value) * share
        return cls(value, (value - error, value + error), (kind,))

    def __add__(self, other: "Amount | float") -> "Amount":
        other = Amount.exact(other)
        ours, theirs = self.bounds, other.bounds
        bounds = ours and theirs and (ours[0] + theirs[0], ours[1] + theirs[1])
        return self._joined(other, self.value + other.value, bounds)

    def __mul__(self, other: "Amount | float") -> "Amount":
        other = Amount.exact(other)
        if (0, 0) in (self.bounds, other.bounds):
            return Amount(0.0, (0.0, 0.0), (), _distinct(self.factors + other.factors))
        ends = [ours * theirs for ours in self.bounds or () for theirs in other.bounds or ()]
        return self._joined(
            other, self.value * other.value, (min(ends), max(ends)) if ends else None
        )

    def _joined(
        self, other: "Amount", value: float, bounds: tuple[float, float] | None
    ) -> "Amount":
        kinds = tuple(dict.fromkeys(self.range_kinds + other.range_kinds))
        return Amount(value, bounds, kinds, _distinct(self.factors + other.factors))

    @property
    def range_kind(self) -> str | None:
        """What the range rests on, in words, or None if there is no range."""
        return "; ".join(self.range_kinds) or None if self.bounds else None


ZERO = Amount.exact(0.0)


def total(amounts: Iterable[Amount]) -> Amount:
    """Return the sum. Lows add to lows, since rows that share a factor err together."""
    return sum(amounts, ZERO)


Detail = str | float | None


class RunFacts(TypedDict):
    """What a result says of the run whose water it is of. ``trust`` is its validation level."""

    year: int
    missing_sites: list[str]
    trust: str
    simulated: bool


class Extras(TypedDict, total=False):
    """The totals that only one of the models has."""

    total_t_s_per_yr: float
    quality: dict[str, str]
    t_ch4_by_month: dict[str, float]
    run: RunFacts
    range_with_area_t_ch4_per_yr: list[float | None] | None
    total_t_co2_per_yr: float
    t_ch4_per_yr_by_method: dict[str, float | None]
    total_t_ethane_per_yr: float | None
    total_t_propane_per_yr: float | None


class ModelYearTotals(TypedDict):
    """The totals of one year."""

    year: int
    total_t_ch4_per_yr: float
    range_t_ch4_per_yr: list[float] | None
    total_t_co2e_per_yr: float
    range_t_co2e_per_yr: list[float] | None


class Totals(Extras):
    """The totals of a result, with the method and the warming potential behind them."""

    model: str
    method: str
    total_t_ch4_per_yr: float
    range_t_ch4_per_yr: list[float] | None
    total_t_co2e_per_yr: float
    range_t_co2e_per_yr: list[float] | None
    range_kind: str | None
    gwp: str
    horizon: int
    gwp_ch4: float
    year: NotRequired[int]


class ModelResultRecord(Totals):
    """The schema of what ``--json`` prints."""

    format_version: int
    years: NotRequired[list[ModelYearTotals]]
    rows: list[dict[str, Detail]]
    factors: list[FactorRecord]
    warnings: list[str]
    notices: list[StoredNotice]


@dataclass(frozen=True)
class RowEmissions:
    """One row's emissions in tonnes a year.

    ``basis`` says how they were reached, and ``details`` holds the model's own columns.
    """

    name: str
    ch4: Amount
    basis: str
    details: Mapping[str, Detail]
    co2: Amount = ZERO
    year: int | None = None

    def figure(self, key: str) -> float | None:
        """Return a numeric detail, or None where it is not known."""
        value = self.details[key]
        return None if value is None else float(value)

    def co2e(self, gwp: Gwp) -> Amount:
        """Return the CH4 and the CO2 together, in t CO2-eq a year."""
        return self.ch4 * gwp.ch4 + self.co2


@dataclass(frozen=True)
class ModelResult:
    """The emissions of each input row by one side model, and their totals for one year.

    Attributes:
        model: ``wetlands``, ``reservoir`` or ``seepage``.
        method: The publication that the method follows.
        gwp: The global warming potentials.
        estimates: The rows that the totals are of.
        extras: The totals that only this model has.
        input_notices: Those of `notices` that are about the input.
        other_years: The rows of other years, which are in no total but their own year's.
    """

    model: str
    method: str
    gwp: Gwp
    estimates: tuple[RowEmissions, ...]
    extras: Extras = field(default_factory=lambda: Extras())
    input_notices: tuple[Notice, ...] = ()
    other_years: tuple[RowEmissions, ...] = ()

    __repr__ = short_repr("model year total_t_ch4_per_yr total_t_co2e_per_yr notices")

    @property
    def year(self) -> int | None:
        """The year of the totals, or None if the rows have no years."""
        return self.estimates[0].year

    @cached_property
    def _every_estimate(self) -> list[RowEmissions]:
        return sorted((*self.other_years, *self.estimates), key=lambda each: each.year or 0)

    @cached_property
    def years(self) -> list[ModelYearTotals]:
        """The totals of each year, where the rows have years."""
        found: list[ModelYearTotals] = []
        for year, group in groupby(self._every_estimate, lambda each: each.year):
            own = replace(self, estimates=tuple(group))
            if year is not None:
                found.append(
                    ModelYearTotals(
                        year=year,
                        total_t_ch4_per_yr=own.total_t_ch4_per_yr,
                        range_t_ch4_per_yr=_tidy(own.ch4.bounds),
                        total_t_co2e_per_yr=own.total_t_co2e_per_yr,
                        range_t_co2e_per_yr=_tidy(own.co2e.bounds),
                    )
                )
        return found

    @cached_property
    def ch4(self) -> Amount:
        """The total in t CH4 a year, with its range."""
        return total(estimate.ch4 for estimate in self.estimates)

    @cached_property
    def co2e(self) -> Amount:
        """The total in t CO2-eq a year, with its range."""
        return total(estimate.co2e(self.gwp) for estimate in self.estimates)

    @property
    def total_t_ch4_per_yr(self) -> float:
        """The total in t CH4 a year."""
        return _tidy(self.ch4.value)

    @property
    def total_t_co2e_per_yr(self) -> float:
        """The total in t CO2-eq a year, with any CO2."""
        return _tidy(self.co2e.value)

    @property
    def factors(self) -> tuple[Factor, ...]:
        """The default factors that were used, with their sources."""
        others = total(estimate.co2e(self.gwp) for estimate in self.other_years)
        return (*(self.co2e + others).factors, self.gwp.factors[0])

    @property
    def notices(self) -> tuple[Notice, ...]:
        """The warnings about the input and the factors."""
        notices = [*self.input_notices, *unverified_notices(self.factors)]
        if unbounded := [each.name for each in self.estimates if each.ch4.bounds is None]:
            notices.append(Notice("models.no_range", {"names": some_of(unbounded)}))
        return tuple(notices)

    @cached_property
    def rows(self) -> list[dict[str, Detail]]:
        """One flat record per input row; None where a figure does not apply or is not known."""
        return [self._row(estimate) for estimate in self._every_estimate]

    def _row(self, estimate: RowEmissions) -> dict[str, Detail]:
        dated = {"year": estimate.year} if estimate.year else {}
        row: dict[str, Detail] = {"name": estimate.name, **dated, **estimate.details}
        co2e = estimate.co2e(self.gwp)
        for unit, amount in (("t_ch4_per_yr", estimate.ch4), ("t_co2e_per_yr", co2e)):
            low, high = amount.bounds or (None, None)
            row |= {unit: amount.value, f"low_{unit}": low, f"high_{unit}": high}
        row |= {"gwp": self.gwp.label, "range_kind": co2e.range_kind, "basis": estimate.basis}
        sources = dict.fromkeys(factor.source for factor in co2e.factors)
        return _tidy(row | {"source": "; ".join(sources) or "no default factor"})

    def _totals(self) -> Totals:
        totals: Totals = {
            "model": self.model,
            "method": self.method,
            "total_t_ch4_per_yr": self.total_t_ch4_per_yr,
            "range_t_ch4_per_yr": _tidy(self.ch4.bounds),
            "total_t_co2e_per_yr": self.total_t_co2e_per_yr,
            "range_t_co2e_per_yr": _tidy(self.co2e.bounds),
            "range_kind": self.co2e.range_kind,
            "gwp": self.gwp.name,
            "horizon": self.gwp.horizon,
            "gwp_ch4": self.gwp.ch4,
        }
        totals.update(_tidy(self.extras))
        if self.year:
            totals["year"] = self.year
        return totals

    def to_dict(self) -> ModelResultRecord:
        """Return what ``--json`` prints."""
        record: ModelResultRecord = {
            "format_version": FORMAT_VERSION,
            **self._totals(),
            "rows": self.rows,
            "factors": [factor.to_dict() for factor in self.factors],
            "warnings": [str(notice) for notice in self.notices],
            "notices": [notice.to_dict() for notice in self.notices],
        }
        if self.years:
            record["years"] = self.years
        return record

    def to_frame(self) -> "pd.DataFrame":
        """Return `rows` as a data frame."""
        import pandas as pd

        return pd.DataFrame(self.rows)

    def write(self, path: Path | str) -> None:
        """Write a CSV of the rows, or a workbook that adds the totals, factors and warnings."""
        path = Path(path)
        rows = _sheet("Rows", self.rows)
        if path.suffix.lower() == ".csv":
            write_csv(path, rows.header, rows.rows)
        elif path.suffix.lower() == ".xlsx":
            factors = _sheet("Factors", [factor.to_dict() for factor in self.factors])
            totals = Sheet("Totals", ["item", "value"], flat_items(self._totals()))
            warnings = Sheet("Warnings", ["warning"], [[str(each)] for each in self.notices])
            yearly = [{k: v for k, v in each.items() if "range" not in k} for each in self.years]
            years = [_sheet("Years", yearly)] if self.other_years else []
            write_workbook(path, [rows, totals, *years, factors, warnings])
        else:
            raise InputError(f"Cannot write {path}: give a name that ends in .csv or .xlsx.")


def _distinct(factors: tuple[Factor, ...]) -> tuple[Factor, ...]:
    return tuple({(factor.quantity, factor.case): factor for factor in factors}.values())


def _sheet(name: str, records: Sequence[Mapping[str, object]]) -> Sheet:
    header = list(records[0])
    formats = dict.fromkeys(header, "General")
    formats |= {column: "#,##0.000" for column in header if "t_" in column and "_per_" in column}
    return Sheet.from_records(name, records, formats=formats)


def _tidy(value: Any) -> Any:
    """Round away the noise of binary fractions: 130.5, not 130.50000000000003."""
    if isinstance(value, Mapping):
        return {key: _tidy(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_tidy(item) for item in value]
    return float(f"{value:.12g}") if isinstance(value, float) else value
