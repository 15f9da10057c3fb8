"""The time series of an inventory's activity data: the hectares of every site in every year."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.typing import NDArray

from peatwatch.accounting.activity import Activity
from peatwatch.accounting.rewetting import Method
from peatwatch.domain.areas import Floats
from peatwatch.domain.legend import Legend
from peatwatch.domain.site import Site
from peatwatch.runs.records.accounts import Kind


@dataclass(frozen=True, eq=False)
class Series:
    """The hectares by year and site, which are the first two axes of every array. NaN is unknown.

    ``wet_ha``, ``deviations_ha``, ``drained_ha`` and ``drained_error_ha`` are as in `Areas`.
    ``hidden_ha`` were not observed, and ``is_filled`` marks what was interpolated. ``lost_ha`` is
    each year's net loss of wet land, which no table can hold. ``unassessed`` are the years that
    were left out for want of error-adjusted areas.
    """

    legend: Legend
    sites: Sequence[Site]
    years: Sequence[int | None]
    wet_ha: Floats
    deviations_ha: Floats
    hidden_ha: Floats
    drained_ha: Floats
    drained_error_ha: Floats
    is_filled: NDArray[np.bool_]
    lost_ha: dict[int | None, float] = field(default_factory=dict)
    unassessed: Collection[int | None] = ()

    @classmethod
    def of_surveys(
        cls,
        activity: Activity,
        kind: Kind,
        more_years: Iterable[int] = (),
        *,
        fill: bool = False,
        unassessed: Collection[int | None] = (),
    ) -> Self:
        """Return the series of dated hectares. ``fill`` interpolates between a site's surveys."""
        years = {*activity.years, *more_years}
        if fill and (dated := list(filter(None, years))):
            years.update(range(min(dated), max(dated) + 1))
        series = cls._unknown(activity, sorted(years, key=lambda year: year or 0))
        method = Method.of(activity.assumptions)
        for year in (year for year in activity.years if year not in unassessed):
            series._enter(activity, method, kind, year)
        if kind == "net":
            series._start_at_baselines()
        if fill:
            series._fill()
        is_listed = ~np.isnan(series.wet_ha[..., 0]) | (series.hidden_ha > 0)
        series.wet_ha[series.is_before_works & ~np.logical_or.accumulate(is_listed)] = 0
        return replace(series, unassessed=unassessed)

    @classmethod
    def of_register(cls, activity: Activity, years: Sequence[int]) -> Self:
        """Return the series of undated hectares, which are wet from the year of their works.

        Where the register states what is still drained, the rest was drained too until then.
        """
        stated = cls.of_surveys(activity, "gross")
        series = cls._unknown(activity, years)
        is_wet = ~series.is_before_works
        return replace(
            series,
            wet_ha=np.where(is_wet[..., None], stated.wet_ha, 0),
            deviations_ha=stated.deviations_ha * is_wet[..., None, None],
            drained_ha=stated.drained_ha + np.where(is_wet, 0, stated.wet_ha.sum(axis=-1)),
            drained_error_ha=np.where(is_wet, stated.drained_error_ha, math.nan),
        )

    @classmethod
    def _unknown(cls, activity: Activity, years: Sequence[int | None]) -> Self:
        shape, classes = (len(years), len(activity.sites)), len(activity.legend.wet)
        return cls(
            activity.legend,
            list(activity.sites.values()),
            years,
            wet_ha=np.full((*shape, classes), math.nan),
            deviations_ha=np.zeros((*shape, classes + 1, classes)),
            hidden_ha=np.zeros(shape),
            drained_ha=np.full(shape, math.nan),
            drained_error_ha=np.full(shape, math.nan),
            is_filled=np.zeros(shape, bool),
        )

    @cached_property
    def position(self) -> Mapping[int | None, int]:
        """Each year's place on the first axis."""
        return {year: index for index, year in enumerate(self.years)}

    @cached_property
    def is_before_works(self) -> NDArray[np.bool_]:
        """Whether a year comes before a site's rewetting year."""
        years = [math.inf if year is None else year for year in self.years]
        return np.less.outer(years, [site.rewetting_year or 0 for site in self.sites])

    def has_filled(self, year: int | None) -> bool:
        """Return whether any hectares of a year were interpolated."""
        return bool(self.is_filled[self.position[year]].any())

    def unknown_sites(self, year: int | None) -> list[str]:
        """Return the names of the sites whose wet land is not known in a year."""
        columns = np.flatnonzero(np.isnan(self.wet_ha[self.position[year], :, 0]))
        return [self.sites[column].name for column in columns.tolist()]

    def _enter(self, activity: Activity, method: Method, kind: Kind, year: int | None) -> None:
        areas, at, rows = activity.areas, self.position[year], activity.years[year]
        column_of = {site.name: column for column, site in enumerate(self.sites)}
        columns = [column_of[areas.sites[row].name] for row in rows.tolist()]
        self.hidden_ha[at, columns] = np.maximum(
            areas.not_observed_ha[rows], areas.not_compared_ha[rows]
        )
        self.drained_ha[at, columns] = areas.drained_ha[rows]
        self.drained_error_ha[at, columns] = areas.drained_error_ha[rows]
        counted = activity.counted(year, kind, method=method)
        if not (columns := [column_of[site.name] for site in counted.sites]):
            return
        wet_ha, deviations_ha = less_losses(counted.gross_ha, counted.deviations_ha)
        self.wet_ha[at, columns], self.deviations_ha[at, columns] = wet_ha, deviations_ha
        if (total_ha := counted.gross_ha.sum()) < 0:
            self.lost_ha[year] = -float(total_ha)

    def _start_at_baselines(self) -> None:
        """A site has gained nothing up to its own baseline year, unless its works came earlier."""
        for column, site in enumerate(self.sites):
            for at, year in enumerate(self.years):
                has_begun = site.rewetting_year and not self.is_before_works[at, column]
                if year == site.baseline_year or not (site.is_monitored(year) or has_begun):
                    self.wet_ha[at, column] = 0

    def _fill(self) -> None:
        """Join the surveys by straight lines, or by a step where the works fall between two."""
        for column in range(len(self.sites)):
            steps = ~self.is_before_works[:, column]
            for arrays in (
                (self.wet_ha, self.deviations_ha, self.hidden_ha),
                (self.drained_ha, self.drained_error_ha),
            ):
                is_unknown = np.isnan(arrays[0][:, column]).reshape(len(self.years), -1)[:, 0]
                known = np.flatnonzero(~is_unknown).tolist()
                for first, last in (pair for pair in pairwise(known) if pair[1] > pair[0] + 1):
                    gap = slice(first + 1, last)
                    shares = np.linspace(0, 1, last - first + 1)[1:-1]
                    shares = steps[gap].astype(float) if steps[first] != steps[last] else shares
                    self.is_filled[gap, column] = True
                    for own in (array[:, column] for array in arrays):
                        own[gap] = own[first] + np.multiply.outer(shares, own[last] - own[first])


def less_losses(net_ha: Floats, deviations_ha: Floats) -> tuple[Floats, Floats]:
    """Take the net losses off the gains, so that no area is negative and their sum is kept.

    A loss falls on the gains of its own class first. The errors go with the hectares. Both arrays
    have a row for each site, and the classes last.

    >>> less_losses(np.array([[30.0, -10], [-5, 0]]), np.zeros((2, 2, 2)))[0].tolist()
    [[15.0, 0.0], [0.0, 0.0]]
    """
    if not (net_ha < 0).any():
        return net_ha, deviations_ha
    wet_ha = _shares(net_ha) * _shares(net_ha.sum(axis=0)) * max(net_ha.sum(), 0)
    is_kept = wet_ha > 0
    lost = deviations_ha * ~is_kept[:, None]
    has_gains = is_kept.any(axis=0)
    moved = lost.sum(axis=0) * _shares(wet_ha)[:, None]
    of_other_classes = lost[..., ~has_gains].sum(axis=(0, 2))[:, None]
    moved += of_other_classes * _shares(wet_ha.ravel()).reshape(wet_ha.shape)[:, None]
    return wet_ha, deviations_ha - lost + moved


def _shares(area_ha: Floats) -> Floats:
    """Return each gain's share of all gains along the first axis."""
    gains_ha = np.maximum(area_ha, 0)
    return gains_ha / np.where(gains_ha.any(axis=0), gains_ha.sum(axis=0), 1)
