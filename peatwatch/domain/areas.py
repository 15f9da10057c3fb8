"""Hectares by site, year and class, with their transitions and their covariance."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from peatwatch.domain.legend import SIX_CLASSES, Legend
from peatwatch.domain.site import Site

if TYPE_CHECKING:
    import pandas as pd

DECIMALS = 6  # keeps the rows of a site within a square decimetre of its area
AREA_COLUMNS = ("site", "year", "class", "area_ha")
TRANSITION_COLUMNS = ("site", "baseline_year", "year", "from_class", "to_class", "area_ha")

Floats = NDArray[np.float64]
Rows = NDArray[np.intp]
AreaRow = tuple[str, int | None, str, float]
TransitionRow = tuple[str, int | None, int | None, str, str, float]

_ARRAYS = (
    "hectares", "transitions", "errors_ha", "drained_ha", "drained_error_ha", "deviations_ha",
)  # fmt: skip


def _not_given() -> Floats:
    return np.empty(0)


@dataclass(frozen=True, eq=False)
class Areas:
    """The activity data: a row of hectares for each of some ``sites`` and ``years``, pairwise.

    Attributes:
        hectares: (rows, classes), NaN where an area is missing. The classes run as in the legend's
            ``palette``, so land that was not observed comes first.
        transitions: (rows, classes in the baseline year, classes in the row's year), all zero in a
            row that is not compared. None unless maps were compared with a baseline.
        errors_ha: (rows, wet classes), half of each 95% confidence interval that a table states.
        drained_ha: (rows,), the area that is still drained, where a table states it.
        drained_error_ha: (rows,), half of its 95% confidence interval. These three default to NaN.
        deviations_ha: (rows, errors, wet classes), how far one standard deviation of each
            independent error moves the hectares. There is one error for each wet class, and it
            moves all rows together, as a map's bias does. A further one may move hectares between
            rows. See `covariance_ha2`.
    """

    legend: Legend
    sites: Sequence[Site]
    years: Sequence[int | None]
    hectares: Floats
    transitions: Floats | None = None
    errors_ha: Floats = field(default_factory=_not_given)
    drained_ha: Floats = field(default_factory=_not_given)
    drained_error_ha: Floats = field(default_factory=_not_given)
    deviations_ha: Floats = field(default_factory=_not_given)

    def __post_init__(self) -> None:
        rows, wet = len(self.sites), len(self.legend.wet)
        for name, value, shape in (
            ("errors_ha", math.nan, (rows, wet)),
            ("drained_ha", math.nan, (rows,)),
            ("drained_error_ha", math.nan, (rows,)),
            ("deviations_ha", 0.0, (rows, wet, wet)),
        ):
            if not getattr(self, name).size:
                object.__setattr__(self, name, np.broadcast_to(value, shape))

    @classmethod
    def from_rows(
        cls,
        legend: Legend,
        sites: Mapping[str, Site],
        areas: Iterable[AreaRow],
        transitions: Iterable[TransitionRow] | None = None,
    ) -> Self:
        """Build the areas from rows of AREA_COLUMNS and TRANSITION_COLUMNS. Repeats add up.

        Raises KeyError for an unknown site or class, or a transition of a year that has no areas.
        """
        position = {each.name: index for index, each in enumerate(legend.palette)}
        rows: dict[tuple[str, int | None], list[float]] = {}
        for site, year, name, area_ha in areas:
            rows.setdefault((site, year), [0.0] * len(position))[position[name]] += area_ha
        moves = None
        if transitions is not None:
            order = {key: index for index, key in enumerate(rows)}
            moves = np.zeros((len(rows), len(position), len(position)))
            for site, _, year, before, after, area_ha in transitions:
                moves[order[site, year], position[before], position[after]] += area_ha
        hectares = np.array(list(rows.values())).reshape(-1, len(position))
        return cls(legend, [sites[s] for s, _ in rows], [y for _, y in rows], hectares, moves)

    @classmethod
    def from_wet(
        cls, legend: Legend, sites: Sequence[Site], years: Sequence[int | None], wet_ha: ArrayLike
    ) -> Self:
        """Build the areas from (rows, wet classes) alone. The other classes are missing."""
        areas = cls(legend, sites, years, np.full((len(sites), len(legend.palette)), math.nan))
        areas.hectares[:, areas.wet_columns] = wet_ha
        return areas

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        """Return the rows of several, one after another."""
        arrays = [part._arrays() for part in parts]
        return cls(
            parts[0].legend,
            [site for part in parts for site in part.sites],
            [year for part in parts for year in part.years],
            **{name: np.concatenate([each[name] for each in arrays]) for name in arrays[0]},
        )

    def select(self, rows: Sequence[int]) -> Self:
        """Return some of the rows."""
        return replace(
            self,
            sites=[self.sites[row] for row in rows],
            years=[self.years[row] for row in rows],
            **{name: array[list(rows)] for name, array in self._arrays().items()},
        )

    def _arrays(self) -> dict[str, Any]:
        return {name: array for name in _ARRAYS if (array := getattr(self, name)) is not None}

    def area_rows(self) -> Iterator[AreaRow]:
        """Yield the rows of ``areas.csv``, where land that was not observed comes last."""
        names = [each.name for each in self.legend.palette]
        for site, year, row in zip(
            self.sites, self.years, self.hectares.round(DECIMALS).tolist(), strict=True
        ):
            for index in (*range(1, len(names)), 0):
                yield site.name, year, names[index], row[index]

    def area_table(self) -> "pd.DataFrame":
        """Return ``areas.csv``. It states a user's own legend, so that a copy is read rightly."""
        import pandas as pd

        table = pd.DataFrame(self.area_rows(), columns=list(AREA_COLUMNS))
        if self.legend.differences(SIX_CLASSES):
            kinds = {each.name: each.accounted_as for each in self.legend.classes}
            table["accounted_as"] = table["class"].map(kinds)
        return table

    def transition_rows(self) -> Iterator[TransitionRow]:
        """Yield the rows of ``transitions.csv``: the pairs of classes that occur."""
        if self.transitions is None:
            return
        names = [each.name for each in self.legend.palette]
        rounded = self.transitions.round(DECIMALS)
        for row, before, after in np.argwhere(rounded).tolist():
            site, area_ha = self.sites[row], rounded.item(row, before, after)
            years = site.baseline_year, self.years[row]
            yield site.name, *years, names[before], names[after], area_ha

    @cached_property
    def rows_by_year(self) -> dict[int | None, Rows]:
        """The rows of each year, from the earliest year."""
        rows = defaultdict(list)
        for row, year in enumerate(self.years):
            rows[year].append(row)
        return {year: np.array(rows[year]) for year in sorted(rows, key=lambda year: year or 0)}

    def rows_by_site(self) -> Iterator[tuple[str, list[int]]]:
        """Yield each site's name with its rows, from the earliest year."""
        first: dict[str, int] = {}
        site_order = [first.setdefault(site.name, row) for row, site in enumerate(self.sites)]
        rows = np.lexsort(([year or 0 for year in self.years], site_order))
        del first, site_order  # A long table is at its largest while its sites are listed.
        for name, own in groupby(map(int, rows), key=lambda row: self.sites[row].name):
            yield name, list(own)

    @cached_property
    def baseline_rows(self) -> Rows:
        """The row that each row is compared with, or -1 if there is none."""
        keys = list(zip(self.sites, self.years, strict=True))
        found = {
            site.name: row for row, (site, year) in enumerate(keys) if year == site.baseline_year
        }
        rows = [found.get(s.name, -1) if s.is_after_baseline(year) else -1 for s, year in keys]
        return np.array(rows, np.intp)

    @property
    def wet_columns(self) -> list[int]:
        """The positions of the wet classes among the classes."""
        return [self.legend.palette.index(each) for each in self.legend.wet]

    @cached_property
    def gross_ha(self) -> Floats:
        """The hectares of each wet class, as (rows, wet classes). An unobserved row is NaN."""
        gross = self.hectares[:, self.wet_columns]
        gross[(self.not_observed_ha > 0) & ~np.nan_to_num(self.hectares[:, 1:]).any(axis=1)] = (
            np.nan
        )
        return gross

    @cached_property
    def net_ha(self) -> Floats:
        """What became each wet class less what was that class, on land observed in both years.

        The shape is (rows, wet classes). A row with no such land is NaN. Without transitions, this
        is the difference from the site's row of the baseline year.
        """
        net = np.full((len(self.sites), len(self.legend.wet)), math.nan)
        if self.transitions is None:
            later = self.baseline_rows >= 0
            net[later] = self.gross_ha[later] - self.gross_ha[self.baseline_rows[later]]
            return net
        compared = self.transitions[:, 1:, 1:]
        columns = [column - 1 for column in self.wet_columns]
        for row in np.flatnonzero(compared.any(axis=(1, 2))):
            moves = compared[row]
            net[row] = [math.fsum([*moves[:, each], *-moves[each]]) for each in columns]
        return net

    @cached_property
    def site_ha(self) -> Floats:
        """The hectares of all classes in each row; NaN where only the wet ones are known."""
        is_known = ~np.isnan(np.delete(self.hectares, self.wet_columns, axis=1)).all(axis=1)
        site_ha = np.full(len(self.sites), math.nan)
        site_ha[is_known] = column_sums(np.nan_to_num(self.hectares[is_known]).T)
        return site_ha

    @cached_property
    def not_observed_ha(self) -> Floats:
        """The hectares of each row that were not observed."""
        return np.nan_to_num(self.hectares[:, 0])

    @cached_property
    def not_compared_ha(self) -> Floats:
        """The hectares of each row that were not observed in its year or in the baseline year."""
        if self.transitions is None:
            return np.zeros(len(self.sites))
        return column_sums(np.hstack([self.transitions[:, 0], self.transitions[:, 1:, 0]]).T)

    @property
    def wet_total_ha(self) -> Floats:
        """The hectares of each wet class in all rows together."""
        return column_sums(self.gross_ha)

    @property
    def covariance_ha2(self) -> Floats:
        """The covariance of `wet_total_ha`, as (wet classes, wet classes)."""
        deviations = column_sums(self.deviations_ha)
        return deviations.T @ deviations

    def shares(self, rows: Rows, wet_ha: Floats) -> Floats:
        """Return each of some rows' share in each column of ``wet_ha``, which has those rows.

        A column without any hectares is shared by observed area, or equally where that is unknown.
        """
        site_ha = np.nan_to_num(self.site_ha[rows])
        observed_ha = np.where(site_ha, site_ha, 1) - self.not_observed_ha[rows]
        weights = np.nan_to_num(wet_ha)
        weights = np.where(weights.any(axis=0), weights, observed_ha[:, None])
        return weights / column_sums(weights)

    def adjusted_to(self, total_ha: ArrayLike, covariance_ha2: ArrayLike, shares: Floats) -> Self:
        """Return the wet classes corrected to a sample's totals and their n x n covariance.

        Each row takes its ``shares`` (rows, wet classes) of the correction and of its error.
        """
        wet_ha = self.gross_ha + (np.asarray(total_ha) - self.wet_total_ha) * shares
        return replace(
            self.from_wet(self.legend, self.sites, self.years, wet_ha),
            deviations_ha=_independent_errors(covariance_ha2) * shares[:, None],
        )


def column_sums(values: Floats) -> Floats:
    """Return the sums along the first axis, exactly rounded so that order cannot change them.

    >>> column_sums(np.array([[1e16, 1], [1, 2], [-1e16, 3]])).tolist()
    [1.0, 6.0]
    """
    columns = values.reshape(len(values), math.prod(values.shape[1:])).T
    return np.array([math.fsum(each) for each in columns.tolist()]).reshape(values.shape[1:])


def _independent_errors(covariance: ArrayLike) -> Floats:
    """Return the upper Cholesky factor. NumPy's refuses a class that a sample found exactly."""
    rest = np.array(covariance, float)
    factor = np.zeros_like(rest)
    for index, row in enumerate(factor):
        if rest[index, index] > 0:
            row[index] = math.sqrt(rest[index, index])
            row[index + 1 :] = rest[index, index + 1 :] / row[index]
            rest -= np.outer(row, row)
    return factor
