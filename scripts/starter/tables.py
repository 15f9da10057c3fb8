"""The figures of the model card, from a trial."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from peatwatch.classify.features import Floats
from peatwatch.classify.validation import Validation, summarise
from peatwatch.domain.legend import SIX_CLASSES, LandCover
from scripts.starter.data import summer
from scripts.starter.judging import Trial

_NAMES, _WET = list(SIX_CLASSES.names), list(SIX_CLASSES.wet_names)
_FOREST = ("coniferous", "deciduous", "forest")
_CHANCE_STEPS = (0, 0.1, 0.3, 0.5, 0.7, 0.9, 1)


def validation_of(trial: Trial, method: str) -> Validation:
    """Return the accuracy from summer alone, over the rows that have a class."""
    table = trial.table
    has_class = table["class"].isin(_NAMES).to_numpy()
    shares = np.eye(len(_NAMES))[trial.probabilities(summer(table), trial.folds).argmax(axis=0)]
    codes, places = table["code"].to_numpy(), pd.factorize(table["place"])[0]
    return summarise(codes[has_class], places[has_class], shares[has_class], SIX_CLASSES, method)


def figures(trial: Trial) -> Iterator[str]:
    """Yield the model card's tables as text."""
    yield f"Reed's prior in each fold: {trial.priors}"
    table, plots, folds = trial.table, trial.plots, trial.folds_of(trial.plots)
    yield report("Summer alone", table, trial.probabilities(summer(table), trial.folds))
    is_tower = (plots["source"] == "towers").to_numpy()
    inputs = {"summer alone": {"summer": trial.years["summer"]}, "with seasons": trial.years}
    for name, spectra in inputs.items():
        found = trial.probabilities(spectra, folds)
        yield report(f"Dated plots, {name}", plots[~is_tower], found[:, ~is_tower])
        yield report(f"Towers, {name}", plots[is_tower], found[:, is_tower])


def report(title: str, rows: pd.DataFrame, probabilities: Floats) -> str:
    """Return the accuracy of the rows that have probabilities, as text."""
    chances = pd.DataFrame(probabilities.T, rows.index, _NAMES)[probabilities.any(axis=0)]
    rows = rows.loc[chances.index]
    return "\n".join([title, *_accuracy(rows, chances), _reliability(rows, chances)])


def _accuracy(rows: pd.DataFrame, chances: pd.DataFrame) -> Iterator[str]:
    called = chances.eq(chances.max(axis=1), axis=0)
    kinds = called.groupby([rows["class"], rows["source"]])
    yield kinds.mean().round(2).assign(rows=kinds.size()).to_string()
    present = [name for name in _NAMES if (rows["class"] == name).any()]
    recalls = pd.Series({name: called.loc[rows["class"] == name, name].mean() for name in present})
    yield f"Recalls: {recalls.round(3).to_dict()}, mean {recalls.mean():.3f}"
    reed = LandCover.HYDROPHILIC.label
    by_place = called.loc[rows["class"] == reed, reed].groupby(rows["place"]).mean()
    yield f"Reed by place: {by_place.round(2).to_dict()}, mean {by_place.mean():.3f}"
    is_wet, is_dry = called[_WET].any(axis=1), ~rows["class"].isin(_WET)
    yield f"Dry land called wet: {is_wet[is_dry].mean():.3f}"
    yield f"Dry land with even odds of wet: {(chances[_WET].sum(axis=1)[is_dry] >= 0.5).mean():.3f}"
    yield f"Forest called wet: {is_wet[rows['class'].isin(_FOREST)].mean():.3f}"


def _reliability(rows: pd.DataFrame, chances: pd.DataFrame) -> str:
    """Tabulate the share that is wet against the stated chance, with classes of equal weight."""
    stated = chances[_WET].sum(axis=1).clip(0, 1)
    weight = 1 / rows.groupby("code")["code"].transform("size")
    parts = {"share": weight, "stated": weight * stated, "wet": weight * rows["class"].isin(_WET)}
    steps = pd.cut(stated, _CHANCE_STEPS, include_lowest=True)
    sums = pd.DataFrame(parts).groupby(steps, observed=True).sum()
    means = sums.div(sums["share"], axis=0).assign(share=sums["share"] / weight.sum())
    return means.round(2).to_string()
