"""Measure how a local model's mean class recall grows from 30 to 300 labels."""

import argparse
import sys
from itertools import product
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from peatwatch.classify.class_statistics import ClassStatistics
from peatwatch.classify.classes import CLASSES, LandCover
from peatwatch.classify.training import FOLDS, STARTER_LABELS, TrainingSet, fit_local
from peatwatch.classify.validation import assign_folds
from tools.starter_model import fit_components, read_spectra, summer, to_statistics

LABEL_COUNTS = (30, 60, 120, 300)


def recalls(codes: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    return np.array([(predicted[codes == cover] == cover).mean() for cover in CLASSES])


def measure(
    pixels: TrainingSet,
    folds: np.ndarray,
    statistics: list[ClassStatistics],
    labels: int,
    starter_labels: int,
    seed: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Class recalls in held-out groups, and in the unlabelled rows of the other groups."""
    rng = np.random.default_rng(seed)
    far, near = np.zeros_like(pixels.codes), []
    for fold in range(FOLDS):
        is_near = folds != fold
        pools = [np.flatnonzero(is_near & (pixels.codes == cover)) for cover in CLASSES]
        # One row of each class's pool stays unlabelled, to be judged.
        drawn = np.hstack([rng.permutation(pool)[1:][: labels // len(CLASSES)] for pool in pools])
        model = fit_local(pixels.subset(drawn), statistics[fold], starter_labels=starter_labels)
        predicted, _ = model.predict(pixels.spectra)
        far[~is_near] = predicted[~is_near]
        is_near[drawn] = False
        near.append(recalls(pixels.codes[is_near], predicted[is_near]))
    return recalls(pixels.codes, far), np.mean(near, axis=0)


def cells(draws: np.ndarray) -> str:
    """The mean and spread of mean class recall over draws, then the recall of reeds."""
    means, reeds = draws.mean(axis=1), draws[:, LandCover.HYDROPHILIC - 1]
    return f"{means.mean():.2f} ± {means.std(ddof=1):.2f} | {reeds.mean():.2f}"


def main() -> None:
    parser = argparse.ArgumentParser("scripts/learning_curve", description=__doc__)
    parser.add_argument("spectra", type=Path, help="a CSV as for fit_starter_model --spectra")
    parser.add_argument("--draws", type=int, default=5, help="random sets of labels per count")
    arguments = parser.parse_args()
    table = read_spectra(arguments.spectra)
    codes, places = table["code"].to_numpy(), table["place"].to_numpy()
    pixels = TrainingSet(summer(table), codes, np.arange(len(table)), places)
    folds = assign_folds(codes, places, FOLDS)
    sys.stdout.write(
        "| Starter statistics | Labels | Held-out groups | Reeds | Labelled groups | Reeds |\n"
    )
    with threadpool_limits(1):
        # The packaged statistics have seen every group, so each fold gets its own.
        statistics = [to_statistics(fit_components(table[folds != f])) for f in range(FOLDS)]
        for starter_labels, labels in product((0, STARTER_LABELS), LABEL_COUNTS):
            draws = [
                measure(pixels, folds, statistics, labels, starter_labels, seed)
                for seed in range(arguments.draws)
            ]
            far, near = np.array(draws).swapaxes(0, 1)
            used = "with" if starter_labels else "without"
            sys.stdout.write(f"| {used} | {labels} | {cells(far)} | {cells(near)} |\n")


if __name__ == "__main__":
    main()
