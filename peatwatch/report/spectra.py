"""The mean summer reflectance of each mapped class, the figure of Sirin et al. (2018)."""

import numpy as np
from numpy.typing import NDArray

from peatwatch.domain.legend import Legend
from peatwatch.files.charts import Plot, PlotLine, Scale
from peatwatch.imagery.bands import BANDS, MISSING, OFFSET, SCALE
from peatwatch.runs.wording import Wording

# The middles of Sentinel-2's bands. Those of Landsat lie near them.
_WAVELENGTHS_NM = dict(zip(BANDS, (490, 560, 665, 842, 1610, 2190), strict=True))


class Spectra:
    """Sums of digital numbers by class, over the pixels of the sites' pictures."""

    def __init__(self, legend: Legend) -> None:
        self._legend, self._is_whole = legend, True
        self._weights, self._sums = np.zeros(256), np.zeros((len(BANDS), 256))

    def add(self, codes: NDArray[np.uint8], numbers: NDArray | None, weight: float) -> None:
        """Add a picture whose pixels each stand for ``weight`` on the ground.

        ``numbers`` is None where the composite is gone. Then there are no spectra at all.
        """
        if numbers is None:
            self._is_whole = False
            return
        seen = np.where((numbers != MISSING).all(axis=0), codes, 0).ravel()
        self._weights += weight * np.bincount(seen, minlength=256)
        self._sums += [weight * np.bincount(seen, band.ravel(), 256) for band in numbers]

    def plot(self, say: Wording) -> Plot | None:
        """Return a line for each class that was mapped, in percent of reflectance."""
        lines = []
        for each in self._legend.classes if self._is_whole else ():
            if weight := self._weights[each.code]:
                percent = 100 * (self._sums[:, each.code] / weight * SCALE + OFFSET)
                points = list(zip(_WAVELENGTHS_NM.values(), percent.tolist(), strict=True))
                lines.append(
                    PlotLine(say.class_name(each.name), points, each.colour, has_dots=True)
                )
        scale = Scale(list(range(400, 2401, 400)))
        return Plot(say("spectra"), say("wavelength"), scale, lines) if lines else None
