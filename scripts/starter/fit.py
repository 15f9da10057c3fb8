"""Fit a starter model to years that are simulated from the class statistics."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from peatwatch.classify.estimators import ClassStatistics, Network
from peatwatch.classify.features import Floats, join
from peatwatch.classify.fitting import fit_network, to_network
from peatwatch.classify.model import Model
from peatwatch.classify.model_file import ModelMetadata
from peatwatch.classify.simulation import SIMULATED, hide_seasons
from peatwatch.domain.legend import SIX_CLASSES, LandCover
from scripts.starter.seasons import simulate_years
from scripts.starter.statistics import Component, Shape, to_statistics
from scripts.starter.turns import Turn

CREDIT = (
    "Statistics of labelled spectra from: klarawinther/dissertation_code (scotland); spectralR, "
    "habitat polygons by Prylutskyi, Shyriaieva and Mikryukov (buzkyi-gard, homilsha); "
    "BigEarthNet, Sumbul et al. (bigearthnet); gRasslands by Laura Obrecht (franconia); USGS "
    "Spectral Library 7, Kokaly et al. 2017 (usgs-splib07); USGS marsh plots, Byrd et al. 2017 "
    "(byrd); the Swedish National Forest Inventory (swedish-nfi); LOEK-RS/ISPRS2022LCC (nrw); "
    "ESA99/peatlands_survey (amtsvenn); Landsat 7 at flux towers, extracted by Koen Hufkens "
    "(towers); test scenes of RemoteSensingToolbox.jl (alberta). The seasons are from the dated "
    "plots and towers, and from Eurostat's LUCAS 2018, through NINAnor/ELC10. The step from their "
    "labels to the six classes is model-labelled. "
    "Contains modified Copernicus Sentinel data and USGS Landsat data."
)
METADATA = ModelMetadata(
    kind="starter",
    name="starter-3",
    estimator="network",
    learned_seasons=("spring", "autumn", "course"),
    credit=CREDIT,
)
YEARS_PER_CLASS = 20_000
# Every pixel of every run passes through these, so they are as few as keep the accuracy.
_UNITS = (24, 12)
# Grass stands for the most kinds of ground, crops among them.
_GRASS_PRIOR = 2
# Years that get another's spring or autumn, so that no season can overrule a clear summer.
_ODD_SEASON_SHARE = 0.12


def draw_years(
    statistics: ClassStatistics,
    shapes: Sequence[Shape],
    turns: Sequence[Turn],
    per_class: int,
    rng: Generator,
) -> tuple[dict[str, Floats], np.ndarray]:
    """Return simulated years of all classes with all their seasons, and their codes."""
    counts = {
        cover: round(per_class * (_GRASS_PRIOR if cover == LandCover.GRASS else 1))
        for cover in SIMULATED.values()
    }
    years = join([simulate_years(statistics, shapes, turns, *pair, rng) for pair in counts.items()])
    return years, np.repeat(list(counts), list(counts.values())).astype(np.uint8)


def fit_starter(
    components: Sequence[Component],
    shapes: Sequence[Shape],
    turns: Sequence[Turn],
    per_class: int = YEARS_PER_CLASS,
) -> Model:
    """Fit a model in which reed has the prior of any other class."""
    statistics, rng = to_statistics(components), np.random.default_rng(0)
    years, codes = draw_years(statistics, shapes, turns, per_class, rng)
    for season in METADATA.learned_seasons:
        odd = np.flatnonzero(rng.random(len(codes)) < _ODD_SEASON_SHARE)
        years[season][:, odd] = years[season][:, rng.permutation(odd)]
    hide_seasons(years, METADATA.learned_seasons, rng)
    rows = METADATA.feature_set.of(years)
    network = to_network(fit_network(rows, codes, epochs=24, rate=0.01, units=_UNITS))
    return Model(METADATA, network, SIX_CLASSES, statistics)


def with_reed_prior(model: Model, prior: float) -> Model:
    """Return the model with the odds of reed multiplied by ``prior``."""
    network = model.estimator
    assert isinstance(network, Network)
    last = network.layers[-1].copy()
    last[model.legend.names.index("hydrophilic"), -1] += np.log(prior)
    return replace(model, estimator=Network((*network.layers[:-1], last)))
