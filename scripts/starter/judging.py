"""The starter's accuracy on places and sources that had no part in its fit or in its prior."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from peatwatch.classify.features import Floats, Spectra, select
from peatwatch.classify.model import Model
from peatwatch.classify.validation import assign_folds
from peatwatch.domain.legend import SIX_CLASSES, LandCover
from scripts.starter.data import summer
from scripts.starter.fit import YEARS_PER_CLASS, fit_starter, with_reed_prior
from scripts.starter.statistics import Shape, fit_components
from scripts.starter.turns import fit_turns

FOLDS = 5
# A point under the aim of 5%, since the share varies from one new place to the next.
DRY_CALLED_WET = 0.04
# The highest keeps false reed on the farmland of Alberta under 7% by either sensor.
_PRIORS = np.arange(0.75, 0, -0.05).round(2)
# Each fold leaves every class a source. Bare peat has but one, and is never held out.
_SOURCE_FOLDS = (
    ("buzkyi-gard", "homilsha", "alberta-sentinel", "alberta-landsat"),
    ("byrd", "swedish-nfi"),
    ("nrw", "usgs-splib07"),
    ("bigearthnet", "amtsvenn"),
    ("scotland", "franconia", "towers"),
)
Folds = NDArray[np.intp]


def folds_of_places(table: pd.DataFrame) -> Folds:
    """Return each row's fold, with whole places held out."""
    places, _ = pd.factorize(table["place"], sort=True)
    return assign_folds(table["code"].to_numpy(), places, SIX_CLASSES, FOLDS)


def folds_of_sources(table: pd.DataFrame) -> Folds:
    """Return each row's fold, with whole sources held out. A row never held out has -1."""
    numbers = {name: fold for fold, names in enumerate(_SOURCE_FOLDS) for name in names}
    folds = table["source"].map(numbers)
    return folds.where(table["code"] != LandCover.BARE_PEAT, -1).to_numpy(np.intp)


def choose_prior(table: pd.DataFrame, probabilities: Floats) -> float:
    """Return the highest prior of reed that keeps to DRY_CALLED_WET, by rows and by classes."""
    is_dry = ~SIX_CLASSES.is_wet(table["code"].to_numpy())
    dry, probabilities = table[is_dry], probabilities[:, is_dry]
    for prior in _PRIORS:
        weights = np.where(np.equal(SIX_CLASSES.codes, LandCover.HYDROPHILIC), prior, 1)[
            :, np.newaxis
        ]
        codes = np.take(SIX_CLASSES.codes, (probabilities * weights).argmax(axis=0))
        is_wet = pd.Series(SIX_CLASSES.is_wet(codes), dry.index)
        if max(is_wet.mean(), is_wet.groupby(dry["code"]).mean().mean()) <= DRY_CALLED_WET:
            break
    return float(prior)


@dataclass(frozen=True, eq=False)
class Trial:
    """A nested cross-validation.

    A fold's prior comes from the other folds, each judged by a model that saw neither. ``plots``
    are the plot-years of the table's places, and ``years`` their composites.
    """

    table: pd.DataFrame
    plots: pd.DataFrame
    years: Spectra
    shapes: Sequence[Shape]
    folds: Folds
    per_class: int = YEARS_PER_CLASS
    _fitted: dict[bytes, Model] = field(default_factory=dict, repr=False)

    @property
    def prior(self) -> float:
        """The prior for a model of all the rows."""
        return self._prior(())

    @cached_property
    def models(self) -> dict[int, Model]:
        """For each fold, the model that has seen nothing of it."""
        return {
            fold: with_reed_prior(self._fit((fold,)), self._prior((fold,)))
            for fold in self._numbers
        }

    @property
    def priors(self) -> list[float]:
        """The prior of each fold's model."""
        return [self._prior((fold,)) for fold in self._numbers]

    def probabilities(self, spectra: Spectra, folds: Folds) -> Floats:
        """Return each pixel's probabilities by its fold's model; all 0 in no fold."""
        found = np.zeros((len(SIX_CLASSES.codes), len(folds)), np.float32)
        for fold, model in self.models.items():
            found[:, folds == fold] = model.probabilities(select(spectra, folds == fold))
        return found

    def folds_of(self, rows: pd.DataFrame) -> Folds:
        """Return the folds of other rows from the same places."""
        known = dict(zip(self.table["place"], self.folds, strict=True))
        return rows["place"].map(known).to_numpy(np.intp)

    @property
    def _numbers(self) -> list[int]:
        return sorted(set(self.folds.tolist()) - {-1})

    def _fit(self, outer: tuple[int, ...], inner: int | None = None) -> Model:
        """Fit without some folds. An inner fit only places a threshold, so takes fewer years."""
        is_kept = ~np.isin(self.folds, [*outer, inner])
        # A class that the two folds would take whole stays in from the inner one.
        is_lost = ~self.table["code"].isin(self.table["code"][is_kept]).to_numpy()
        is_kept |= is_lost & (self.folds == inner)
        if (key := is_kept.tobytes()) not in self._fitted:
            count = self.per_class // 3 if outer and inner is not None else self.per_class
            rows = self.table[is_kept]
            is_seen = self.plots["place"].isin(rows["place"]).to_numpy()
            turns = fit_turns(self.plots[is_seen], select(self.years, is_seen))
            self._fitted[key] = fit_starter(fit_components(rows), self.shapes, turns, count)
        return self._fitted[key]

    def _prior(self, outer: tuple[int, ...]) -> float:
        inners = [fold for fold in self._numbers if fold not in outer]
        parts = {fold: self.table[self.folds == fold] for fold in inners}
        judged = [self._fit(outer, fold).probabilities(summer(parts[fold])) for fold in inners]
        return choose_prior(pd.concat(parts.values()), np.hstack(judged))
