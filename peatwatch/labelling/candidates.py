"""Candidate training points, and how much a label of each would help a model.

A candidate is worth the distance that it would save: every candidate lies some way, in feature
space, from its nearest label, and a new label brings those like it nearer. This is a greedy step of
k-medoids. It spreads labels over the spectra, and passes over outliers, which stand for nothing but
themselves. Candidates of an uncertain class count for more.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice, zip_longest

import numpy as np
import shapely
from numpy.random import Generator
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox
from scipy.ndimage import maximum_filter, minimum_filter
from scipy.spatial.distance import cdist

from peatwatch.change.wetness import WETNESS, is_wetter_but_dry
from peatwatch.classify.features import (
    Floats,
    Spectra,
    features,
    is_observed,
    join,
    season_or_missing,
    select,
)
from peatwatch.classify.model import Model, load_model
from peatwatch.classify.user_layers import with_layers
from peatwatch.domain.legend import NOT_OBSERVED, Legend
from peatwatch.errors import InputError
from peatwatch.imagery.bands import BANDS, SEASON_BANDS
from peatwatch.imagery.grid import GriddedSite, first_column, first_row
from peatwatch.imagery.run import Run
from peatwatch.pipeline.training_pixels import Pixel
from peatwatch.runs.layout import map_name

POOL_PIXELS = 2000
_WINDOW_EDGE = 256
_MAX_WINDOWS = 120
# The range of root reflectance over 3 x 3 pixels at which a pixel is half as welcome.
_ROUGH = 0.06
# Even a sure candidate counts: the starter model is often sure and wrong.
_LEAST_UNCERTAINTY = 0.25
_OTHER_SEASON_WEIGHT = 0.5
_LEAST_SPREAD = 0.02
_WETTER_EVERY, _WETTER_UNTIL = 3, 45  # labels. A model needs the other classes too

_SiteWindow = tuple[GriddedSite, int, GeoBox]


@dataclass(frozen=True, eq=False)
class TrainingCandidates:
    """Pixels that all have a summer spectrum, with a model's (classes, pixels) probabilities.

    It holds only arrays, so that it can be measured on any spectra.
    """

    spectra: Spectra
    probabilities: Floats
    legend: Legend

    def worth(self, labelled: Spectra | None, codes: NDArray[np.uint8]) -> NDArray[np.float64]:
        """Return each candidate's worth, given the labelled pixels. A skipped one has code 0."""
        expected = np.take(self.legend.codes, self.probabilities.argmax(axis=0))
        second, first = np.sort(self.probabilities, axis=0)[-2:]
        uncertainty = 1 - (first - second)
        nearest = np.full(len(expected), self._between.max() + 1, np.float32)
        if labelled is not None:
            distance = cdist(self._standardised(labelled), self._own)
            nearest = distance.min(axis=0).astype(np.float32)
            by_class = np.array(
                [distance[codes == c].min(axis=0, initial=np.inf) for c in self.legend.codes]
            )
            if len(set(codes) - {NOT_OBSERVED.code}) > 1:
                near, rival = np.sort(by_class, axis=0)[:2]
                uncertainty = (uncertainty + (near + 1e-6) / (rival + 1e-6)) / 2
        weights = (_LEAST_UNCERTAINTY + uncertainty).astype(np.float32)
        saved = np.maximum(nearest - self._between, 0) @ weights
        labels_of_its_class = np.bincount(codes, minlength=max(self.legend.codes) + 1)[expected]
        return (saved + 1e-6) * weights / (1 + labels_of_its_class)

    @cached_property
    def _own(self) -> Floats:
        return self._standardised(self.spectra)

    @cached_property
    def _between(self) -> Floats:
        return cdist(self._own, self._own).astype(np.float32)

    @cached_property
    def _scales(self) -> dict[str, tuple[Floats, Floats]]:
        scales = {}
        for season, bands in self.spectra.items():
            if (observed := is_observed(bands)).any():
                rows = features(self.spectra, [season])[:, observed]
                weight = 1 if season == "summer" else _OTHER_SEASON_WEIGHT
                scales[season] = (
                    np.median(rows, axis=1),
                    (rows.std(axis=1) + _LEAST_SPREAD) / weight,
                )
        return scales

    def _standardised(self, spectra: Spectra) -> Floats:
        """Return standardised features, as (pixels, features). A missing season is all zeros."""
        whole = {season: season_or_missing(spectra, season) for season in self.spectra}
        parts = [
            (features(whole, [season]).T - centre) / spread
            for season, (centre, spread) in self._scales.items()
        ]
        return np.nan_to_num(np.hstack(parts))


@dataclass(frozen=True, eq=False)
class CandidatePool:
    """The candidates of one run, and where they lie.

    ``purity`` falls from 1 to 0 as a pixel's surroundings get more mixed. One that ``is_wetter``
    got wetter and is mapped as dry, which is where a model misses reeds.
    """

    pixels: list[Pixel]
    purity: Floats
    is_wetter: NDArray[np.bool_]
    candidates: TrainingCandidates

    def priority(self, labelled: Spectra | None, codes: NDArray[np.uint8]) -> NDArray[np.float64]:
        """Return how soon to offer each pixel. Wetter land comes first, and then every third."""
        worth = self.candidates.worth(labelled, codes) * self.purity
        is_its_turn = len(codes) % _WETTER_EVERY == 0 and len(codes) < _WETTER_UNTIL
        return worth + is_its_turn * self.is_wetter * worth.max()


def draw_pool(
    run: Run, years: Sequence[int], seed: int, size: int = POOL_PIXELS, legend: Legend | None = None
) -> CandidatePool:
    """Draw at most ``size`` pixels, of every mapped class alike so that rare ones are offered.

    ``legend`` is that of the labels, if it is not the run's.
    """
    rng = np.random.default_rng(seed)
    windows = list(islice(_observed_windows(run, years, rng), _MAX_WINDOWS))
    per_class = -(-size // max(len(windows), 1) // 3)
    model = load_model(run.model_path).in_legend(legend or run.legend)
    parts = [_draw_from(run, model, window, per_class, rng) for window in windows]
    pixels = [pixel for part in parts for pixel in part[0]]
    if not pixels:
        raise InputError(
            f"The run {run.folder} has no clear summer observation of its sites, so there is "
            "nothing to label. Run `peatwatch monitor` for another year, with a longer --summer, "
            "or with a --catalog."
        )
    chosen = np.sort(rng.permutation(len(pixels))[:size])
    spectra = select(join([part[1] for part in parts]), chosen)
    imagery = {season: bands for season, bands in spectra.items() if season in SEASON_BANDS}
    candidates = TrainingCandidates(imagery, model.probabilities(spectra), model.legend)
    purity = np.hstack([part[2] for part in parts])[chosen]
    is_wetter = np.hstack([part[3] for part in parts])[chosen]
    return CandidatePool([pixels[index] for index in chosen], purity, is_wetter, candidates)


def _observed_windows(run: Run, years: Sequence[int], rng: Generator) -> Iterator[_SiteWindow]:
    """Yield one window of each site and year in turn, in random order."""

    def windows(site: GriddedSite, year: int) -> Iterator[_SiteWindow]:
        blocks = list(site.blocks(_WINDOW_EDGE))
        for index in rng.permutation(len(blocks)):
            if np.isin(run.read_map(site, year, grid=blocks[index]), run.legend.codes).any():
                yield site, year, blocks[index]

    each = [
        windows(site, year)
        for site in run.site_list
        for year in years
        if year in run.years_of(site)
    ]
    return _in_turn([each[index] for index in rng.permutation(len(each))])


def _in_turn(sources: list[Iterator[_SiteWindow]]) -> Iterator[_SiteWindow]:
    first = (next(source, None) for source in sources)
    return filter(None, chain(first, chain.from_iterable(zip_longest(*sources))))


def _draw_from(
    run: Run, model: Model, window: _SiteWindow, per_class: int, rng: Generator
) -> tuple[list[Pixel], Spectra, Floats, NDArray[np.bool_]]:
    site, year, grid = window
    seasons = with_layers(run.spectra(site, year, grid), model, grid, near=[run.folder])
    codes = run.read_map(site, year, grid=grid) * is_observed(seasons["summer"])
    purity = _purity(seasons["summer"])
    is_wetter = np.zeros(grid.shape, bool)
    if run.has(map_name(site, year, WETNESS)):
        is_wetter = is_wetter_but_dry(run.read_map(site, year, WETNESS, grid), codes, run.legend)
    kinds = [*((codes == code) & ~is_wetter for code in run.legend.codes), is_wetter]
    drawn = [_weighted_draw(purity, np.flatnonzero(kind), per_class, rng) for kind in kinds]
    rows, columns = np.unravel_index(np.hstack(drawn), grid.shape)
    is_inside = shapely.contains_xy(site.outline, *(grid.pix2wld(columns + 0.5, rows + 0.5)))
    rows, columns = rows[is_inside], columns[is_inside]
    top, left = first_row(grid) - first_row(site.grid), first_column(grid) - first_column(site.grid)
    pixels = [
        Pixel(site, year, top + int(row), left + int(column))
        for row, column in zip(rows, columns, strict=True)
    ]
    spectra = {season: bands[:, rows, columns] for season, bands in seasons.items()}
    return pixels, spectra, purity[rows, columns], is_wetter[rows, columns]


def _weighted_draw(purity: Floats, among: NDArray[np.intp], count: int, rng: Generator) -> NDArray:
    """Draw without replacement, with chances in proportion to purity."""
    return among[np.argsort(rng.exponential(size=len(among)) / purity.ravel()[among])[:count]]


def _purity(summer: Floats) -> Floats:
    """Return how uniform each pixel's surroundings are. Nobody can label a mixed pixel."""
    roots = np.sqrt(np.nan_to_num(summer[[BANDS.index("nir"), BANDS.index("swir1")]]).clip(0))
    spans = maximum_filter(roots, (1, 3, 3)) - minimum_filter(roots, (1, 3, 3))
    return 1 / (1 + (spans.max(axis=0) / _ROUGH) ** 2)
