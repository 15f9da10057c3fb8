"""Measure how a local model's mean class recall grows from 30 to 300 labels."""

import argparse
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.random import Generator
from threadpoolctl import threadpool_limits

from peatwatch.classify.features import select
from peatwatch.classify.fitting import FOLDS, STARTER_LABELS, TrainingSet, fit_local
from peatwatch.classify.model import Model
from peatwatch.classify.validation import assign_folds
from peatwatch.domain.legend import SIX_CLASSES
from peatwatch.labelling.candidates import POOL_PIXELS, TrainingCandidates
from scripts.fit_starter_model import read_statistics
from scripts.starter.data import read_spectra, summer
from scripts.starter.fit import fit_starter, with_reed_prior
from scripts.starter.statistics import fit_components

LABEL_COUNTS = (30, 60, 120, 300)
# Gives the rows to label, in order, so that each count takes the first of them.
Order = Callable[[TrainingSet, Model, int, Generator], np.ndarray]


def at_random(pixels: TrainingSet, starter: Model, count: int, rng: Generator) -> np.ndarray:
    """Choose rows at random."""
    return rng.permutation(len(pixels.codes))[:count]


def equal_classes(pixels: TrainingSet, starter: Model, count: int, rng: Generator) -> np.ndarray:
    """Choose a random row of each class in turn."""
    each = [rng.permutation(np.flatnonzero(pixels.codes == code)) for code in pixels.legend.codes]
    turns = np.hstack([np.arange(len(rows)) for rows in each])
    return np.hstack(each)[np.argsort(turns, kind="stable")][:count]


def as_the_page(pixels: TrainingSet, starter: Model, count: int, rng: Generator) -> np.ndarray:
    """Choose by spectrum and uncertainty, as the page does. A table has no sites to weigh."""
    mapped, _ = starter.predict(pixels.spectra)
    most = POOL_PIXELS // len(starter.legend.codes)
    pool = np.hstack(
        [rng.permutation(np.flatnonzero(mapped == c))[:most] for c in starter.legend.codes]
    )
    spectra, codes = select(pixels.spectra, pool), pixels.codes[pool]
    candidates = TrainingCandidates(spectra, starter.probabilities(spectra), starter.legend)
    chosen = np.empty(0, np.intp)
    for _ in range(count):
        worth = candidates.worth(select(spectra, chosen) if len(chosen) else None, codes[chosen])
        worth[chosen] = 0
        chosen = np.append(chosen, worth.argmax())
    return pool[chosen]


TRIALS: list[tuple[str, Order, int]] = [
    ("equal classes", equal_classes, STARTER_LABELS),
    ("equal classes", equal_classes, 0),
    ("at random", at_random, 0),
    ("as the page", as_the_page, 0),
]


def recalls(codes: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    """Return the producer's accuracy of each class."""
    return np.array([(predicted[codes == code] == code).mean() for code in SIX_CLASSES.codes])


def measure(
    pixels: TrainingSet,
    folds: np.ndarray,
    starters: list[Model],
    order: Order,
    starter_labels: int,
    seed: int,
    counts: tuple[int, ...] = LABEL_COUNTS,
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return each count's recalls in held-out groups, and in the others' unlabelled rows."""
    rng = np.random.default_rng(seed)
    far = {count: np.zeros_like(pixels.codes) for count in counts}
    near: dict[int, list[np.ndarray]] = {count: [] for count in counts}
    for fold, starter in enumerate(starters):
        rows = np.flatnonzero(folds != fold)
        drawn = rows[order(pixels.subset(rows), starter, max(counts), rng)]
        for count in counts:
            labelled = pixels.subset(drawn[:count])
            model = fit_local(labelled, starter.statistics, starter_labels=starter_labels)
            predicted, _ = model.predict(pixels.spectra)
            far[count][folds == fold] = predicted[folds == fold]
            others = np.setdiff1d(rows, drawn[:count])
            near[count].append(np.array([pixels.codes[others], predicted[others]]))
    return [(recalls(pixels.codes, far[n]), recalls(*np.hstack(near[n]))) for n in counts]


def cells(draws: np.ndarray) -> str:
    """Format the mean and deviation of mean class recall over draws, and the recall of reeds."""
    means, reeds = draws.mean(axis=1), draws[:, SIX_CLASSES.names.index("hydrophilic")]
    return f"{means.mean():.2f} ± {means.std(ddof=1):.2f} | {reeds.mean():.2f}"


def starter_from(table: pd.DataFrame) -> Model:
    """Fit a starter model to some rows alone."""
    stored = read_statistics()
    model = fit_starter(fit_components(table), stored["shapes"], [], per_class=6000)
    return with_reed_prior(model, stored["reed_prior"])


def main() -> None:
    """Print the learning curves as a Markdown table."""
    parser = argparse.ArgumentParser("scripts/learning_curve", description=__doc__)
    parser.add_argument(
        "spectra", type=Path, help="a CSV of class, group, source and the six bands"
    )
    parser.add_argument("--draws", type=int, default=5, help="random sets of labels per count")
    arguments = parser.parse_args()
    table = read_spectra(arguments.spectra)
    codes, places = table["code"].to_numpy(), pd.factorize(table["group"], sort=True)[0]
    pixels = TrainingSet(summer(table), codes, np.arange(len(table)), places)
    folds = assign_folds(codes, places, pixels.legend, FOLDS)
    sys.stdout.write(
        "| Chosen | Starter statistics | Labels | Labelled groups | Reeds "
        "| Held-out groups | Reeds |\n"
    )
    with threadpool_limits(1):
        # The packaged starter has seen every group, so each fold gets its own.
        starters = [starter_from(table[folds != fold]) for fold in range(FOLDS)]
        for name, order, starter_labels in TRIALS:
            draws = [
                measure(pixels, folds, starters, order, starter_labels, seed)
                for seed in range(arguments.draws)
            ]
            trial = f"{name} | {'with' if starter_labels else 'without'}"
            by_count = np.array(draws).transpose(1, 2, 0, 3)
            for count, (far, near) in zip(LABEL_COUNTS, by_count, strict=True):
                sys.stdout.write(f"| {trial} | {count} | {cells(near)} | {cells(far)} |\n")


if __name__ == "__main__":
    main()
