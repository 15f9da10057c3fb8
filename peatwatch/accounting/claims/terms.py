"""What a claim states beside its hectares: a crediting period, deductions and its own factors."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from peatwatch.accounting.claims.verdicts import words
from peatwatch.accounting.rewetting import FactorStratum, Method, Term
from peatwatch.accounting.table_columns import year_of
from peatwatch.files.tables.cells import fold
from peatwatch.files.tables.columns import Column
from peatwatch.files.tables.rows import Row, Table

MAX_TONNES = 1e12
TOTAL, LEAKAGE = "total_reduction_t_co2e", "leakage_t_co2e"
_STATES = ("baseline", "project")
EMISSIONS = tuple(f"{state}_t_co2e_per_yr" for state in _STATES)
_FACTORS = tuple(f"{state}_t_co2e_per_ha_per_yr" for state in _STATES)
_MOST_T_PER_HA = 200  # Tier 1 gives under 100 for any drained peat.
_LONGEST_YEARS = 200


def _headings(units: tuple[str, ...], *names: str) -> tuple[str, ...]:
    return tuple(f"{name} {unit}" for name in names for unit in units)


_IN_ALL = ("t CO2e", "t CO2-eq", "т CO2-экв")
_CREDITS = ("total emission reductions", "predicted emission reductions")
_EMISSION_WORDS = (
    ("baseline", "baseline emission", "baseline emissions", "базовые выбросы"),
    ("project emission", "project emissions", "проектные выбросы"),
)
COLUMNS = [
    Column("start_year", ("first year", "crediting start", "год начала"), required=False),
    Column("end_year", ("last year", "crediting end", "год окончания"), required=False),
    Column("duration_years", ("duration", "crediting period", "срок"), required=False),
    Column(
        TOTAL,
        _headings(_IN_ALL, *_CREDITS, "сокращение за период"),
        required=False,
        needs_unit=True,
    ),
    Column("buffer_percent", ("buffer", "risk buffer", "буфер"), required=False, needs_unit=True),
    Column(LEAKAGE, _headings(_IN_ALL, "утечка"), required=False, needs_unit=True),
    *(
        Column(name, _headings(units, *spellings), required=False, needs_unit=True)
        for names, units in (
            (EMISSIONS, ("t CO2e/yr", "t CO2-eq/yr", "т CO2-экв/год")),
            (_FACTORS, ("t CO2e/ha/yr", "t CO2-eq/ha/yr", "т CO2-экв/га/год")),
        )
        for name, spellings in zip(names, _EMISSION_WORDS, strict=True)
    ),
]


class Terms(NamedTuple):
    """A claimed reduction as it is stated: after its leakage and its buffer, which is a share.

    With ``years`` it is their total, and so is the leakage. Otherwise both are of one year.
    """

    reduction_t: float
    years: range | None
    buffer: float
    leakage_t: float

    @property
    def before_deductions_t(self) -> float:
        """The reduction that the land must give.

        >>> Terms(720, None, 0.2, 100).before_deductions_t
        1000.0
        """
        return self.reduction_t / (1 - self.buffer) + self.leakage_t

    def after_deductions(self, reduction_t: float) -> float:
        """Return what is left of a reduction. The leakage comes off first."""
        return (reduction_t - self.leakage_t) * (1 - self.buffer)


class StatedFactors(NamedTuple):
    """A claim's t CO2-eq a hectare and year, before and after rewetting, where it states them."""

    before: float | None
    after: float | None


def factors_in_words(factors: StatedFactors) -> str:
    """Return a claim's own factors as a finding names them."""
    stated = factors._asdict().items()
    return ", ".join(words(f"factor_{state}", t=t) for state, t in stated if t is not None)


@dataclass
class StatedMethod(Method):
    """The equations, with a claim's own emissions in place of all pathways of a state."""

    stated: StatedFactors = StatedFactors(None, None)  # noqa: RUF009

    def signed_terms(self, stratum: FactorStratum) -> Iterator[tuple[int, Term]]:
        """Yield the terms of a hectare in t CO2-eq, with -1 before rewetting and +1 after."""
        stated = {-1: self.stated.before, 1: self.stated.after}
        yield from ((sign, t) for sign, t in super().signed_terms(stratum) if stated[sign] is None)
        yield from ((sign, Term("co2", t, ())) for sign, t in stated.items() if t is not None)


def adopt_total(table: Table) -> None:
    """Read a register's "Predicted Emission Reductions" beside a crediting period as its total.

    It needs no unit, since registers count emission reductions of one t CO2-eq each.
    """
    has_period = table.has("start_year") and any(map(table.has, ("end_year", "duration_years")))
    for at in table.extra_positions if has_period and not table.has(TOTAL) else ():
        if fold(table.header[at]) in map(fold, _CREDITS):
            table.positions[TOTAL] = at


def read_terms(row: Row, yearly_t: float | None) -> Terms | None:
    """Return a row's terms, or None for plain yearly tonnes. ``yearly_t`` is their change."""
    buffer = row.number("buffer_percent", minimum=0, maximum=99) if row.has("buffer_percent") else 0
    leakage_t = row.number(LEAKAGE, minimum=0, maximum=MAX_TONNES) if row.has(LEAKAGE) else 0
    if row.has(TOTAL):
        if yearly_t is not None:
            raise row.error(TOTAL, "tonnes a year are given too. Keep one of them")
        total_t = row.number(TOTAL, minimum=0, maximum=MAX_TONNES)
        return Terms(total_t, _period(row), buffer / 100, leakage_t)
    if yearly_t is None and leakage_t:
        raise row.error(LEAKAGE, "there are no tonnes beside it. Give it with the reduction")
    if yearly_t is None or yearly_t > 0 or not (buffer or leakage_t):
        return None
    if leakage_t and any(map(row.has, ("end_year", "duration_years"))):
        leakage_t /= len(_period(row))
    return Terms(-yearly_t, None, buffer / 100, leakage_t)


def _period(row: Row) -> range:
    """Both the start and the end year count, unless a duration says that one of them does not."""
    if not row.has("start_year") or not (row.has("end_year") or row.has("duration_years")):
        problem = "a total needs its years. Give start_year, and end_year or duration_years"
        raise row.error(TOTAL, problem)
    start = year_of(row, "start_year")
    count = year_of(row, "end_year") - start + 1 if row.has("end_year") else None
    if count is not None and not 1 <= count <= _LONGEST_YEARS:
        raise row.error(
            "end_year", f"it is not from {start} to {start + _LONGEST_YEARS - 1}. Correct it"
        )
    if row.has("duration_years"):
        duration = row.integer("duration_years", minimum=1, maximum=_LONGEST_YEARS)
        if count not in (None, duration, duration + 1):
            raise row.error("duration_years", f"the start and end give {count} years. Correct one")
        count = duration
    return range(start, start + (count or 1))


def read_factors(row: Row, area_ha: float | None) -> StatedFactors | None:
    """Return a row's own factors. An emission of all its land is divided by its hectares."""
    factors: list[float | None] = []
    for per_ha, in_all in zip(_FACTORS, EMISSIONS, strict=True):
        factor = None
        if row.has(per_ha) and row.has(in_all):
            raise row.error(in_all, f"{per_ha} is given too. Keep one of them")
        if row.has(per_ha):
            factor = row.number(per_ha, minimum=-_MOST_T_PER_HA, maximum=_MOST_T_PER_HA)
        elif row.has(in_all):
            if not area_ha:
                raise row.error(in_all, "it needs the hectares that emit it. Give them")
            factor = row.number(in_all, minimum=-MAX_TONNES, maximum=MAX_TONNES) / area_ha
        factors.append(factor)
    return None if factors == [None, None] else StatedFactors(*factors)
