"""Hectares by site, year and class, with their transitions and their covariance."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from peatwatch.domain.legend import Legend
from peatwatch.domain.site import Site

DECIMALS = 6  # keeps the rows of a site within a square decimetre of its area
AREA_COLUMNS = ("site", "year", "class", "area_ha")
TRANSITION_COLUMNS = ("site", "baseline_year", "year", "from_class", "to_class", "area_ha")

Floats = NDArray[np.float64]
AreaRow = tuple[str, int | None, str, float]
TransitionRow = tuple[str, int | None, int | None, str, str, float]


@dataclass(frozen=True, eq=False)
class Areas:
    """The activity data: a row of hectares for each of some ``sites`` and ``years``, pairwise.

    The classes run as in the legend's ``palette``, so land that was not observed comes first.
    ``hectares`` has the shape (rows, classes), and is NaN where an area is missing.
    ``transitions`` has the shape (rows, classes in the baseline year, classes in the row's year),
    and is all zero in a row that is not compared. It is None without a baseline.
    """

    legend: Legend
    sites: Sequence[Site]
    years: Sequence[int | None]
    hectares: Floats
    transitions: Floats | None = None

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
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        """Return the rows of several, one after another."""
        moves = [part.transitions for part in parts if part.transitions is not None]
        return cls(
            parts[0].legend,
            [site for part in parts for site in part.sites],
            [year for part in parts for year in part.years],
            np.concatenate([part.hectares for part in parts]),
            np.concatenate(moves) if moves else None,
        )

    def area_rows(self) -> Iterator[AreaRow]:
        """Yield the rows of ``areas.csv``, where land that was not observed comes last."""
        names = [each.name for each in self.legend.palette]
        for site, year, row in zip(
            self.sites, self.years, self.hectares.round(DECIMALS).tolist(), strict=True
        ):
            for index in (*range(1, len(names)), 0):
                yield site.name, year, names[index], row[index]

    def transition_rows(self) -> Iterator[TransitionRow]:
        """Yield the rows of ``transitions.csv``: the pairs of classes that occur."""
        if self.transitions is None:
            return
        names, rounded = (
            [each.name for each in self.legend.palette],
            self.transitions.round(DECIMALS),
        )
        for row, before, after in np.argwhere(rounded).tolist():
            site, area_ha = self.sites[row], rounded.item(row, before, after)
            yield (
                site.name,
                site.baseline_year,
                self.years[row],
                names[before],
                names[after],
                area_ha,
            )

    @property
    def wet_columns(self) -> list[int]:
        """The positions of the wet classes among the classes."""
        return [self.legend.palette.index(each) for each in self.legend.wet]

    @property
    def gross_ha(self) -> Floats:
        """The hectares of each wet class, as (rows, wet classes)."""
        return self.hectares[:, self.wet_columns]

    @property
    def net_ha(self) -> Floats:
        """What became each wet class less what was that class, on land observed in both years.

        The shape is (rows, wet classes). A row with no such land is NaN.
        """
        net = np.full((len(self.sites), len(self.legend.wet)), math.nan)
        if self.transitions is not None:
            compared = self.transitions[:, 1:, 1:]
            columns = [column - 1 for column in self.wet_columns]
            for row in np.flatnonzero(compared.any(axis=(1, 2))):
                moves = compared[row]
                net[row] = [math.fsum([*moves[:, each], *-moves[each]]) for each in columns]
        return net
