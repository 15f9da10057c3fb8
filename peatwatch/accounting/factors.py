"""Emission factors and global warming potentials, each with its unit and source.

The quantities and their cases are in ``defaults.toml``.

>>> default_factor("flooded_ch4_old", "cool_temperate").value
54.0
"""

import tomllib
from collections.abc import Collection, Iterable
from dataclasses import asdict, dataclass
from functools import cache
from importlib.resources import files
from typing import Any, cast

from peatwatch.domain.assumptions import parse_assumptions
from peatwatch.errors import InputError
from peatwatch.messages import Notice, some_of
from peatwatch.runs.records.accounts import FactorRecord

UNVERIFIED = "unverified"
USER_SUPPLIED = "user-supplied"
NO_INTERVAL = "no interval"
_CHECKS = {"0": UNVERIFIED, "1": "one source", "2": "two sources", "": NO_INTERVAL}
CO2_PER_C = 44 / 12
CH4_PER_C = 16 / 12
N2O_PER_N = 44 / 28
GASES = ("CO2", "CH4", "N2O")


@dataclass(frozen=True)
class Factor:
    """One value of a quantity, and the case that it holds for.

    ``case`` lists conditions that must all hold, with ``|`` between alternatives.
    ``check`` and ``interval_check`` say in how many sources the value and the interval were seen;
    ``read_in_original`` whether the cited document itself was one of them.
    """

    quantity: str
    case: str
    value: float
    low: float | None
    high: float | None
    unit: str
    source: str
    check: str
    interval_check: str = NO_INTERVAL
    interval_kind: str | None = None
    read_in_original: bool = False
    note: str = ""

    @property
    def name(self) -> str:
        """Its quantity and case. The name also seeds its Monte Carlo draws."""
        return self.quantity if self.case == "any" else f"{self.quantity} ({self.case})"

    def applies_to(self, words: Collection[str]) -> bool:
        """Return whether the words of a case meet all its conditions."""
        conditions = self.case.split()
        return all(c == "any" or any(word in words for word in c.split("|")) for c in conditions)

    def to_dict(self) -> FactorRecord:
        """Return it as results record it."""
        return cast(FactorRecord, asdict(self))


@cache
def default_factors() -> tuple[Factor, ...]:
    """Return every IPCC default, GWPs included."""
    blocks = tomllib.loads((files(__package__) / "defaults.toml").read_text("utf-8"))
    return tuple(
        _factor(quantity, block, case, entry)
        for quantity, block in blocks.items()
        for case, entry in block["cases"].items()
    )


def _factor(quantity: str, block: dict[str, Any], case: str, entry: list[Any]) -> Factor:
    value, *interval, checks = entry
    low, high = map(float, interval) if interval else (None, None)
    return Factor(
        quantity,
        case,
        float(value),
        low,
        high,
        block["unit"],
        block["source"],
        check=_CHECKS[checks[0]],
        interval_check=_CHECKS[checks[1:]],
        interval_kind=block.get("interval", "95%") if interval else None,
        read_in_original=block.get("original", False),
        note=block.get("note", ""),
    )


@cache
def find_default(quantity: str, *case: str) -> Factor | None:
    """Return the default for a case, as words in any order; None if the IPCC gives none."""
    matches = (f for f in default_factors() if f.quantity == quantity and f.applies_to(case))
    return next(matches, None)


def default_factor(quantity: str, *case: str) -> Factor:
    """Return the default for a case, or raise InputError with the cases that have one."""
    factor = find_default(quantity, *case)
    if factor is None:
        cases = [factor.case for factor in default_factors() if factor.quantity == quantity]
        raise InputError(
            f"There is no default {quantity} for {' '.join(case)!r}. "
            f"Choose one of: {'; '.join(cases)}."
        )
    return factor


def unverified_notices(factors: Iterable[Factor]) -> list[Notice]:
    """Return warnings about those of a result's factors that were seen in no source."""
    used = list(dict.fromkeys(factors))
    values = [factor.name for factor in used if factor.check == UNVERIFIED]
    intervals = [f.name for f in used if f.interval_check == UNVERIFIED and f.check != UNVERIFIED]
    found = {"accounting.unverified_value": values, "accounting.unverified_interval": intervals}
    return [Notice(key, {"factors": some_of(names)}) for key, names in found.items() if names]


@dataclass(frozen=True)
class Gwp:
    """A set of global warming potentials at one horizon. ``factors`` are those of CH4 and N2O."""

    name: str
    horizon: int
    factors: tuple[Factor, Factor]

    @property
    def ch4(self) -> float:
        """The t CO2-eq of a tonne of CH4."""
        return self.factors[0].value

    @property
    def n2o(self) -> float:
        """The t CO2-eq of a tonne of N2O."""
        return self.factors[1].value

    @property
    def label(self) -> str:
        """Its name with its horizon, such as "AR4 GWP100"."""
        return f"{self.name} GWP{self.horizon}"

    def of(self, gas: str) -> float:
        """Return the t CO2-eq of a tonne of one of ``GASES``."""
        return 1.0 if gas == "CO2" else self.ch4 if gas == "CH4" else self.n2o


def gwp_set(name: str = "AR4", horizon: int = 100, *, fossil: bool = False) -> Gwp:
    """Return an assessment report's GWPs. Only AR6 tells fossil methane from peatland methane.

    >>> gwp_set("AR6").ch4, gwp_set("ar6", fossil=True).ch4, gwp_set().label
    (27.0, 29.8, 'AR4 GWP100')
    """
    chosen = parse_assumptions(gwp=name, horizon=horizon)
    case = (chosen.gwp, str(chosen.horizon), "fossil" if fossil else "non_fossil")
    factors = (default_factor("gwp_ch4", *case), default_factor("gwp_n2o", *case))
    return Gwp(chosen.gwp, chosen.horizon, factors)
