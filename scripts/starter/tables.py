"""The figures of the model card, from a trial."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from peatwatch.classify.features import Spectra, join, select
from peatwatch.classify.simulation import SIMULATED
from peatwatch.classify.validation import Validation, summarise
from peatwatch.domain.legend import SIX_CLASSES, LandCover
from scripts.starter.data import summer
from scripts.starter.judging import Trial
from scripts.starter.seasons import years_around
from scripts.starter.statistics import fit_components, to_statistics

_NAMES = list(SIX_CLASSES.names)
_FOREST = ("coniferous", "deciduous", "forest")


def validation_of(trial: Trial, method: str) -> Validation:
    """Return the accuracy from summer alone, over the rows that have a class."""
    table = trial.table
    has_class = table["class"].isin(_NAMES).to_numpy()
    shares = trial.predict(summer(table), trial.folds)[:, np.newaxis] == np.array(SIX_CLASSES.codes)
    codes, places = table["code"].to_numpy(), pd.factorize(table["place"])[0]
    return summarise(
        codes[has_class], places[has_class], shares[has_class].astype(float), SIX_CLASSES, method
    )


def figures(trial: Trial, plots: pd.DataFrame, plot_years: Spectra) -> Iterator[str]:
    """Yield the model card's tables as text."""
    yield f"Reed's prior in each fold: {trial.priors}"
    table, plot_folds = trial.table, trial.folds_of(plots)
    cases = {
        "Summer alone, measured": (table, summer(table), trial.folds),
        "The same summers with simulated seasons": (table, _with_seasons(trial), trial.folds),
        "Dated plots, summer alone": (plots, {"summer": plot_years["summer"]}, plot_folds),
        "Dated plots with their seasons, measured": (plots, plot_years, plot_folds),
    }
    for title, (rows, spectra, folds) in cases.items():
        codes = trial.predict(spectra, folds)
        yield "\n".join([title, *_lines(rows[codes > 0], codes[codes > 0])])


def _with_seasons(trial: Trial) -> Spectra:
    """Add seasons from the simulation that the models were fitted to, which flatters them."""
    table, rng = trial.table, np.random.default_rng(1)
    statistics, summers = to_statistics(fit_components(table)), summer(table)["summer"]
    members = [np.flatnonzero(table["code"] == cover) for cover in SIMULATED.values()]
    years = [
        years_around(summers[:, own].astype(float), statistics, trial.shapes, cover, rng)
        for cover, own in zip(SIMULATED.values(), members, strict=True)
    ]
    return select(join(years), np.argsort(np.hstack(members)))


def _lines(rows: pd.DataFrame, codes: NDArray[np.uint8]) -> Iterator[str]:
    called = pd.DataFrame(codes[:, np.newaxis] == np.array(SIX_CLASSES.codes), rows.index, _NAMES)
    kinds = called.groupby([rows["class"], rows["source"]])
    yield kinds.mean().round(2).assign(rows=kinds.size()).to_string()
    present = [name for name in _NAMES if (rows["class"] == name).any()]
    recalls = pd.Series({name: called.loc[rows["class"] == name, name].mean() for name in present})
    yield f"Recalls: {recalls.round(3).to_dict()}, mean {recalls.mean():.3f}"
    reed, wet = LandCover.HYDROPHILIC.label, list(SIX_CLASSES.wet_names)
    by_place = called.loc[rows["class"] == reed, reed].groupby(rows["place"]).mean()
    yield f"Reed by place: {by_place.round(2).to_dict()}, mean {by_place.mean():.3f}"
    is_wet = called[wet].any(axis=1)
    yield f"Dry land called wet: {is_wet[~rows['class'].isin(wet)].mean():.3f}"
    yield f"Forest called wet: {is_wet[rows['class'].isin(_FOREST)].mean():.3f}"
