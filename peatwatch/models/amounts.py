"""A figure that carries its range and its factors through sums and products."""

from collections.abc import Iterable
from dataclasses import dataclass

from peatwatch.accounting.factors import Factor

_RANGE_WORDS = {"95%": "95% limits of the factors, multiplied"}


@dataclass(frozen=True)
class Amount:
    """``bounds`` has every factor at its low end, and at its high end; None if one is not known.

    >>> (Amount.within(10, 0.2, "+/-20%") * 3 + 1).bounds
    (25.0, 37.0)
    """

    value: float
    bounds: tuple[float, float] | None
    range_kinds: tuple[str, ...] = ()
    factors: tuple[Factor, ...] = ()

    @classmethod
    def exact(cls, value: "Amount | float") -> "Amount":
        return value if isinstance(value, Amount) else cls(float(value), (value, value))

    @classmethod
    def of(cls, factor: Factor) -> "Amount":
        """A published factor. One that has no interval is held at its value."""
        if factor.low is None or factor.high is None:
            return cls(factor.value, (factor.value, factor.value), (), (factor,))
        kind = str(factor.interval_kind)
        return cls(
            factor.value, (factor.low, factor.high), (_RANGE_WORDS.get(kind, kind),), (factor,)
        )

    @classmethod
    def within(cls, value: float, share: float, kind: str) -> "Amount":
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
        return "; ".join(self.range_kinds) or None if self.bounds else None


ZERO = Amount.exact(0.0)


def _distinct(factors: tuple[Factor, ...]) -> tuple[Factor, ...]:
    return tuple({(factor.quantity, factor.case): factor for factor in factors}.values())


def total(amounts: Iterable[Amount]) -> Amount:
    """The sum. Lows add to lows, since rows that share a factor err together."""
    return sum(amounts, ZERO)
