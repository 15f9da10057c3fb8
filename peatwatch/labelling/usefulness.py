"""Which point is worth labelling next. Arrays only, so that it can be measured on any spectra.

A candidate is worth the distance that it would save: every candidate lies some way, in feature
space, from its nearest label, and a new label brings those like it nearer. This is a greedy step of
k-medoids. It spreads labels over the spectra, and passes over lone oddities, which stand for
nothing but themselves. Doubtful candidates count for more.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from peatwatch.classify.classes import CLASSES
from peatwatch.classify.features import Floats, Spectra, features, is_seen, season_or_missing

# Even a sure candidate counts: the starter model is often sure and wrong.
_LEAST_DOUBT = 0.25
_OTHER_SEASON_WEIGHT = 0.5
_LEAST_SPREAD = 0.02


@dataclass(frozen=True, eq=False)
class Candidates:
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
