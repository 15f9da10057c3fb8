"""Each site against untreated controls, before and after (a paired BACI design).

Years are the replicates. Pixels and dates are not: they share one summer's weather.
"""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike, NDArray

from peatwatch.accounting.water_history import LEAST_CLEAR_SHARE
from peatwatch.domain.boundaries import read_sites
from peatwatch.domain.settings import Settings
from peatwatch.errors import InputError
from peatwatch.files.vectors.geometry import area_ha
from peatwatch.imagery.grid import GriddedSite, on_grid
from peatwatch.messages import Notice, some_of

_MOST_SHARED = 0.01  # of a control: a boundary drawn twice never quite matches

MEASURES = ("water_share", "ndvi", "ndmi", "swir1")
COLUMNS = (
    "site", "measure", "effect", "low_95", "high_95", "standard_error", "years_before",
    "years_after",
)  # fmt: skip
FEWEST_YEARS = 3  # on each side, for an interval
# The checks of the design are many, so each must be strong, and large beside the effect.
_CHECK_LEVEL, _CHECK_SHARE = 0.01, 0.5
_NEGLIGIBLE, _NOTICEABLE_GAIN = 0.01, 0.03


def read_controls(
    settings: Settings, sites: Sequence[GriddedSite]
) -> tuple[list[GriddedSite], list[Notice]]:
    """Read the control sites: untreated peat that is seen on the same dates, and earns nothing."""
    path = settings.controls
    if path is None:
        return [], []
    if not any(site.baseline_year for site in sites):
        raise InputError("--controls needs --baseline-year: the last year before the works.")
    found = read_sites(path, crs=settings.crs)
    found.check_area(settings.max_area_ha)
    index, taken = shapely.STRtree([p.geometry for p in sites]), {p.name for p in sites}
    controls = []
    for boundary in found.sites:
        control = on_grid(boundary, settings.resolution)
        for site in (sites[hit] for hit in index.query(control.geometry, "intersects")):
            if (
                area_ha(control.geometry.intersection(site.geometry))
                > _MOST_SHARED * control.area_ha
            ):
                raise InputError(
                    f"{path}: the control {control.name!r} overlaps the site {site.name!r}. A "
                    "control must be untreated, so draw it outside the sites and their drainage."
                )
        name = control.name
        while name in taken:
            name += " (control)"
        taken.add(name)
        controls.append(replace(control, name=name))
    return controls, list(found.notices)


def with_years_of(
    controls: Sequence[GriddedSite], mapped: Collection[int], asked: Collection[int]
) -> list[GriddedSite]:
    """Return the controls as they are read: in the years ``asked``, and all others ``mapped``."""
    return [replace(each, supporting_years=sorted({*mapped} - {*asked})) for each in controls]


class Effect(NamedTuple):
    """The effect of the works on one measure, with its 95% confidence interval; NaN if unknown."""

    effect: float
    low_95: float
    high_95: float
    standard_error: float
    years_before: int
    years_after: int


def effect_of(before: ArrayLike, after: ArrayLike) -> Effect:
    """Return the effect from each year's difference of site and controls, by Student's pooled t.

    >>> [round(n, 3) for n in effect_of([0.10, 0.12, 0.08, 0.10], [0.32, 0.27, 0.31])]
    [0.2, 0.159, 0.241, 0.016, 4, 3]
    """
    sides = np.asarray(before, float), np.asarray(after, float)
    first, second = map(len, sides)
    effect = float(sides[1].mean() - sides[0].mean()) if first and second else math.nan
    if min(first, second) < FEWEST_YEARS:
        return Effect(effect, math.nan, math.nan, math.nan, first, second)
    freedom = first + second - 2
    variance = sum(len(side) * side.var() for side in sides) / freedom
    error = math.sqrt(variance * (1 / first + 1 / second))
    reach = _student(freedom, 0.05) * error
    return Effect(effect, effect - reach, effect + reach, error, first, second)


def _student(freedom: int, level: float) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(freedom, 1 - level / 2))


class ControlComparison:
    """The summers of some sites and their controls, from a history that has the rows of both."""

    def __init__(
        self,
        history: pd.DataFrame,
        sites: Sequence[GriddedSite],
        controls: Sequence[GriddedSite],
    ) -> None:
        self.sites, self.controls = ([p.name for p in group] for group in (sites, controls))
        self._by_name = {each.name: each for each in sites}
        whole_ha = history.site.map({p.name: p.area_ha for p in (*sites, *controls)})
        is_clear = (history.season == "summer") & (history.clear_ha >= LEAST_CLEAR_SHARE * whole_ha)
        rows = history[is_clear].assign(water_share=lambda t: t.water_ha / t.clear_ha)
        self._observations = {
            measure: rows.pivot(index=["year", "date", "sensor"], columns="site", values=measure)
            .reindex(columns=[*self.sites, *self.controls])
            .astype(float)
            for measure in MEASURES
            if measure in rows
        }

    def differences(self, site: str, controls: Sequence[str], measure: str) -> pd.Series:
        """Return by year the site less the mean of its controls, on the dates that they share.

        Controls differ in level, so those seen in every year are taken alone where there are any.
        """
        observations = self._observations[measure]
        yearly = (
            observations[list(controls)].rsub(observations[site], axis=0).groupby("year").mean()
        )
        yearly = yearly.dropna(how="all")
        steady = yearly.dropna(axis=1)
        return (steady if len(steady.columns) else yearly).mean(axis=1)

    def effect(self, site: str, controls: Sequence[str], measure: str) -> Effect:
        """Return the effect on one measure of one site."""
        return self._effect_in(site, self.differences(site, controls, measure))

    def _effect_in(self, site: str, yearly: pd.Series) -> Effect:
        """Return the change in some yearly values from before a site's works to after them."""
        is_before = self._is_before(site, yearly)
        return effect_of(yearly[is_before], yearly[~is_before])

    def _is_before(self, site: str, yearly: pd.Series) -> NDArray[np.bool_]:
        return ~np.fromiter(map(self._by_name[site].is_treated, yearly.index), bool)

    def table(self) -> pd.DataFrame:
        """Return ``effects.csv``."""
        rows = [
            (s, m, *self.effect(s, self.controls, m))
            for s in self.sites
            for m in self._observations
        ]
        return pd.DataFrame(rows, columns=list(COLUMNS)).round(5)

    def notices(self, table: pd.DataFrame) -> Iterator[Notice]:
        """Warn of too few years, of a trend before the works, and of controls that changed."""
        if len(short := table[table.low_95.isna() & (table.years_after > 0)]):
            fewest = {side: int(short[f"years_{side}"].min()) for side in ("before", "after")}
            sites = some_of(dict.fromkeys(short.site))
            yield Notice("series.few_years", {"sites": sites, "least": FEWEST_YEARS, **fewest})
        if matched := {site: ha for site in self.sites if (ha := self._gained_by_controls(site))}:
            facts = {"sites": some_of(matched), "area_ha": round(sum(matched.values()), 2)}
            yield Notice("series.controls_gained", facts)
        firm = table.dropna()
        if drifting := [row.site for row in firm.itertuples() if self._has_trend(row)]:
            yield Notice("series.trend_before", {"sites": some_of(dict.fromkeys(drifting))})
        largest = firm.effect.abs().groupby(firm.measure).max()
        if changed := [name for name in self.controls if self._has_changed(name, largest)]:
            yield Notice("series.control_changed", {"sites": some_of(changed)})

    def _gained_by_controls(self, site: str) -> float:
        """Return the hectares of a site's new open water that its controls match, if over half."""
        own = self._observations["water_share"][site].groupby("year").mean().dropna()
        gain = self._effect_in(site, own).effect
        effect = self.effect(site, self.controls, "water_share").effect
        is_matched = gain > _NOTICEABLE_GAIN and effect < _CHECK_SHARE * gain
        return (gain - max(effect, 0)) * self._by_name[site].area_ha if is_matched else 0.0

    def _has_trend(self, row: pd.Series) -> bool:
        """Whether a drift before the works, had it gone on, would explain much of the effect."""
        yearly = self.differences(row.site, self.controls, row.measure)
        before = yearly[self._is_before(row.site, yearly)]
        years = before.index.to_numpy(float) - np.mean(before.index)
        slope = years @ before.to_numpy() / (years @ years)
        misses, freedom = before - before.mean() - slope * years, len(before) - 2
        error = math.sqrt((misses**2).sum() / freedom / (years @ years))
        drift = slope * (np.mean(yearly.index.difference(before.index)) - np.mean(before.index))
        is_large = drift * np.sign(row.effect) > max(_CHECK_SHARE * abs(row.effect), _NEGLIGIBLE)
        return bool(is_large and abs(slope) > _student(freedom, _CHECK_LEVEL) * error)

    def _has_changed(self, control: str, largest: pd.Series) -> bool:
        """Whether a control shows an effect against the other controls, at any site's works."""
        others = [name for name in self.controls if name != control]
        for measure, effect in largest.items() if others else ():
            yearly = self.differences(control, others, measure)
            splits = {int(self._is_before(site, yearly).sum()): site for site in self.sites}
            for false in (self._effect_in(site, yearly) for site in splits.values()):
                freedom = max(false.years_before + false.years_after - 2, 1)
                least = _student(freedom, _CHECK_LEVEL / len(splits)) * false.standard_error
                if abs(false.effect) > least and abs(false.effect) > max(
                    _CHECK_SHARE * effect, _NEGLIGIBLE
                ):
                    return True
        return False
