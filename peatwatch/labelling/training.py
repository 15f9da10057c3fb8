"""Offer the training points whose labels would help a model most.

Arrays only, so that it can be measured on any spectra.

A candidate is worth the distance that it would save: every candidate lies some way, in feature
space, from its nearest label, and a new label brings those like it nearer. This is a greedy step of
k-medoids. It spreads labels over the spectra, and passes over lone oddities, which stand for
nothing but themselves. Doubtful candidates count for more.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice, zip_longest
from typing import NamedTuple

import numpy as np
import shapely
from numpy.random import Generator
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox
from scipy.ndimage import maximum_filter, minimum_filter
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from peatwatch.classify.features import (
    Floats,
    Spectra,
    features,
    is_seen,
    join,
    season_or_missing,
    select,
)
from peatwatch.classify.model import Model, load_model
from peatwatch.classify.user_layers import with_layers
from peatwatch.domain.legend import CLASSES
from peatwatch.domain.map_layer import CONFIDENCE
from peatwatch.errors import InputError
from peatwatch.files.storing import content_key
from peatwatch.imagery.bands import BANDS, SEASON_BANDS
from peatwatch.imagery.grid import GriddedSite, first_column, first_row, pixel_size_m, subgrid
from peatwatch.imagery.run import Run
from peatwatch.labelling.labels import LabelRow, known_class
from peatwatch.labelling.points import LabellingPoint, check_year, id_key, pixel_at, seen_years
from peatwatch.labelling.tasks import TRAINING, MappedClass, Task
from peatwatch.pipeline.training import BLOCK_M
from peatwatch.pipeline.training_pixels import Pixel, PixelFinder, read_spectra
from peatwatch.sampling.design import sampled_positions
from peatwatch.sampling.reference import in_space_m

# Even a sure candidate counts: the starter model is often sure and wrong.
_LEAST_DOUBT = 0.25
_OTHER_SEASON_WEIGHT = 0.5
_LEAST_SPREAD = 0.02

POOL_PIXELS = 2000
_WINDOW_EDGE = 256
_MAX_WINDOWS = 120
# The range of root reflectance over 3 x 3 pixels at which a pixel is half as welcome.
_ROUGH = 0.06

_DECIMALS = 7
_SAMPLE_MARGIN_PIXELS = 1.5


@dataclass(frozen=True, eq=False)
class TrainingCandidates:
    """Pixels that all have a summer spectrum, and the model's (6, pixels) probabilities."""

    spectra: Spectra
    probabilities: Floats

    def worth(self, answered: Spectra | None, codes: NDArray[np.uint8]) -> NDArray[np.float64]:
        """The worth of each candidate, given the answered pixels. A skipped one has code 0."""
        expected = self.probabilities.argmax(axis=0) + 1
        second, first = np.sort(self.probabilities, axis=0)[-2:]
        doubt = 1 - (first - second)
        nearest = np.full(len(expected), self._between.max() + 1, np.float32)
        if answered is not None:
            distance = cdist(self._place(answered), self._own)
            nearest = distance.min(axis=0).astype(np.float32)
            by_class = np.array([distance[codes == c].min(axis=0, initial=np.inf) for c in CLASSES])
            if len(set(codes) - {0}) > 1:
                near, rival = np.sort(by_class, axis=0)[:2]
                doubt = (doubt + (near + 1e-6) / (rival + 1e-6)) / 2
        weights = (_LEAST_DOUBT + doubt).astype(np.float32)
        saved = np.maximum(nearest - self._between, 0) @ weights
        labels_of_its_class = np.bincount(codes, minlength=len(CLASSES) + 1)[expected]
        return (saved + 1e-6) * weights / (1 + labels_of_its_class)

    @cached_property
    def _own(self) -> Floats:
        return self._place(self.spectra)

    @cached_property
    def _between(self) -> Floats:
        return cdist(self._own, self._own).astype(np.float32)

    @cached_property
    def _scales(self) -> dict[str, tuple[Floats, Floats]]:
        scales = {}
        for season, bands in self.spectra.items():
            if (seen := is_seen(bands)).any():
                rows = features(self.spectra, [season])[:, seen]
                weight = 1 if season == "summer" else _OTHER_SEASON_WEIGHT
                scales[season] = (
                    np.median(rows, axis=1),
                    (rows.std(axis=1) + _LEAST_SPREAD) / weight,
                )
        return scales

    def _place(self, spectra: Spectra) -> Floats:
        """Standardised features, (pixels, features). A missing season is put in the middle."""
        whole = {season: season_or_missing(spectra, season) for season in self.spectra}
        parts = [
            (features(whole, [season]).T - centre) / spread
            for season, (centre, spread) in self._scales.items()
        ]
        return np.nan_to_num(np.hstack(parts))


Window = tuple[GriddedSite, int, GeoBox]


@dataclass(frozen=True, eq=False)
class Pool:
    """``purity`` falls from 1 to 0 as a pixel's surroundings get more mixed."""

    pixels: list[Pixel]
    purity: Floats
    candidates: TrainingCandidates


def draw_pool(run: Run, years: Sequence[int], seed: int) -> Pool:
    """Pixels of every mapped class alike, so that a rare class is there to be offered."""
    rng = np.random.default_rng(seed)
    windows = list(islice(_seen_windows(run, years, rng), _MAX_WINDOWS))
    per_class = -(-POOL_PIXELS // max(len(windows), 1) // 3)
    model = load_model(run.model_path)
    parts = [_draw(run, model, window, per_class, rng) for window in windows]
    pixels = [pixel for part in parts for pixel in part[0]]
    if not pixels:
        raise InputError(
            f"The run {run.folder} has no clear summer view of its sites, so there is nothing to "
            "label. Run `peatwatch monitor` for another year, or with a longer --summer."
        )
    kept = np.sort(rng.permutation(len(pixels))[:POOL_PIXELS])
    spectra = select(join([part[1] for part in parts]), kept)
    imagery = {season: bands for season, bands in spectra.items() if season in SEASON_BANDS}
    candidates = TrainingCandidates(imagery, model.probabilities(spectra))
    purity = np.hstack([part[2] for part in parts])[kept]
    return Pool([pixels[index] for index in kept], purity, candidates)


def _seen_windows(run: Run, years: Sequence[int], rng: Generator) -> Iterator[Window]:
    """One window of each site and year in turn, in random order."""

    def windows(site: GriddedSite, year: int) -> Iterator[Window]:
        blocks = list(site.blocks(_WINDOW_EDGE))
        for index in rng.permutation(len(blocks)):
            if np.isin(run.read_map(site, year, grid=blocks[index]), CLASSES).any():
                yield site, year, blocks[index]

    each = [windows(site, year) for site in run.site_list for year in years]
    return _in_turn([each[index] for index in rng.permutation(len(each))])


def _in_turn(sources: list[Iterator[Window]]) -> Iterator[Window]:
    first = (next(source, None) for source in sources)
    return filter(None, chain(first, chain.from_iterable(zip_longest(*sources))))


def _draw(
    run: Run, model: Model, window: Window, per_class: int, rng: Generator
) -> tuple[list[Pixel], Spectra, Floats]:
    site, year, grid = window
    seasons = with_layers(run.spectra(site, year, grid), model, grid, near=[run.folder])
    codes = run.read_map(site, year, grid=grid) * is_seen(seasons["summer"])
    purity = _purity(seasons["summer"])
    drawn = [_weighted(purity, np.flatnonzero(codes == c), per_class, rng) for c in CLASSES]
    rows, columns = np.unravel_index(np.hstack(drawn), grid.shape)
    step = pixel_size_m(grid)
    x, y = (
        grid.boundingbox.left + (columns + 0.5) * step,
        grid.boundingbox.top - (rows + 0.5) * step,
    )
    is_inside = shapely.contains_xy(site.outline, x, y)
    rows, columns = rows[is_inside], columns[is_inside]
    top, left = first_row(grid) - first_row(site.grid), first_column(grid) - first_column(site.grid)
    pixels = [
        Pixel(site, year, top + int(row), left + int(column))
        for row, column in zip(rows, columns, strict=True)
    ]
    spectra = {season: bands[:, rows, columns] for season, bands in seasons.items()}
    return pixels, spectra, purity[rows, columns]


def _weighted(purity: Floats, among: NDArray[np.intp], count: int, rng: Generator) -> NDArray:
    """Without replacement, with chances in proportion to purity."""
    return among[np.argsort(rng.exponential(size=len(among)) / purity.ravel()[among])[:count]]


def _purity(summer: Floats) -> Floats:
    """A mixed pixel is the most doubtful of all, and the least use: nobody can name its class."""
    roots = np.sqrt(np.nan_to_num(summer[[BANDS.index("nir"), BANDS.index("swir1")]]).clip(0))
    spans = maximum_filter(roots, (1, 3, 3)) - minimum_filter(roots, (1, 3, 3))
    return 1 / (1 + (spans.max(axis=0) / _ROUGH) ** 2)


class _Seen(NamedTuple):
    pixel: Pixel
    spectrum: Spectra


class TrainingTask(Task):
    """With ``shows_map`` off, it gives no hint of the map's class."""

    def __init__(self, run: Run, year: int | None, shows_map: bool = True) -> None:
        super().__init__(run, TRAINING)
        self.shows_map = shows_map
        if year is not None:
            check_year(run, year, "--year")
        self.finder = PixelFinder(run.site_list)
        # Each sitting draws other candidates, so that a large run is covered in the end.
        self.pool = draw_pool(run, [year] if year else seen_years(run), len(self.answers()))
        self.points = {id_key(point.id): point for point in map(_named, self.pool.pixels)}
        self._is_free = _clear_of_samples(run, self.pool.pixels)
        # Points of earlier sittings, which undo can bring back after their rows have gone.
        self._offered: dict[str, LabellingPoint] = {}
        self._seen: dict[tuple[float, float, int | None], _Seen | None] = {}

    def next_point(self, answers: Sequence[LabelRow]) -> LabellingPoint | None:
        known = self._with_spectra([answer for answer in answers if answer.is_settled])
        codes = np.array([known_class(answer.cover) or 0 for answer, _ in known], np.uint8)
        spectra = join([seen.spectrum for _, seen in known]) if known else None
        worth = self.pool.candidates.worth(spectra, codes) * self.pool.purity * self._is_free
        worth *= self._spread([seen.pixel for _, seen in known])
        settled = {id_key(answer.point_id) for answer in answers if answer.is_settled}
        worth[[key in settled for key in self.points]] = 0
        return list(self.points.values())[worth.argmax()] if worth.any() else None

    def point(self, key: str, answers: Sequence[LabelRow]) -> LabellingPoint | None:
        key = id_key(key)
        answer = next((each for each in answers if id_key(each.point_id) == key), None)
        if answer and (pixel := self._pixel(answer)):
            place = (pixel.site.name, answer.longitude, answer.latitude)
            self._offered[key] = LabellingPoint(answer.point_id, *place, pixel)
        return self._offered.get(key) or self.points.get(key)

    def mapped(self, point: LabellingPoint) -> MappedClass | None:
        if not self.shows_map:
            return None
        site, year, row, column = point.pixel
        cell = subgrid(site.grid, row, column, 1, 1)
        code = self.run.read_map(site, year, grid=cell).item()
        if code not in CLASSES:
            return None
        confidence = self.run.read_map(site, year, CONFIDENCE, cell).item()
        return {"cover": CLASSES[code - 1].label, "confidence_percent": confidence}

    def _spread(self, answered: Sequence[Pixel]) -> np.ndarray:
        """Less for sites and validation blocks that have labels, and nothing for the same pixel."""
        sites = Counter(pixel.site for pixel in answered)
        blocks = Counter(map(_block, answered))
        taken = {pixel.ground for pixel in answered}
        return np.array(
            [
                (pixel.ground not in taken) / (1 + sites[pixel.site]) / (1 + blocks[_block(pixel)])
                for pixel in self.pool.pixels
            ]
        )

    def _pixel(self, answer: LabelRow) -> Pixel | None:
        year = answer.year or self.run.years[-1]
        if year not in self.run.years:
            return None
        return pixel_at(self.finder, answer.longitude, answer.latitude, year)

    def _with_spectra(self, answers: Sequence[LabelRow]) -> list[tuple[LabelRow, _Seen]]:
        """Those that lie on seen ground of this run. Each is read from the composites once."""
        keys = [(answer.longitude, answer.latitude, answer.year) for answer in answers]
        pairs = list(zip(keys, answers, strict=True))
        new = {key: self._pixel(answer) for key, answer in pairs if key not in self._seen}
        placed = {key: pixel for key, pixel in new.items() if pixel}
        spectra = read_spectra(self.run, list(placed.values())) if placed else {}
        self._seen |= dict.fromkeys(new)
        for index, (key, pixel) in enumerate(placed.items()):
            spectrum = select(spectra, np.array([index]))
            self._seen[key] = _Seen(pixel, spectrum) if is_seen(spectrum["summer"]).all() else None
        return [(answer, seen) for key, answer in pairs if (seen := self._seen[key])]


def _clear_of_samples(run: Run, pixels: Sequence[Pixel]) -> NDArray[np.bool_]:
    """A reference point never trains a model, and nor do the pixels that touch it."""
    if not (positions := sampled_positions(run.folder)):
        return np.ones(len(pixels), bool)
    distances_m, _ = KDTree(in_space_m(positions)).query(in_space_m([p.centre for p in pixels]))
    return distances_m > _SAMPLE_MARGIN_PIXELS * run.settings["resolution"]


def _block(pixel: Pixel) -> tuple[int, float, float]:
    _, epsg, row, column = pixel.ground
    edge = BLOCK_M / pixel_size_m(pixel.site.grid)
    return epsg, row // edge, column // edge


def _named(pixel: Pixel) -> LabellingPoint:
    """The identifier follows from the ground, and no spreadsheet takes it for a number."""
    longitude, latitude = (round(float(degrees), _DECIMALS) for degrees in pixel.centre)
    point_id = f"T{content_key(longitude, latitude, pixel.year)[:10]}"
    return LabellingPoint(point_id, pixel.site.name, longitude, latitude, pixel)
