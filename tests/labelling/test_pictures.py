from types import SimpleNamespace

import numpy as np

from peatwatch.imagery.grid import first_column, first_row, lattice_grid
from peatwatch.labelling.pictures import year_composites
from peatwatch.pipeline.training_pixels import Pixel


def test_the_spectrum_is_the_pixels_own_and_spring_is_shown_where_a_run_keeps_it():
    site = SimpleNamespace(grid=lattice_grid(32637, 10, column=1000, row=2000, width=9, height=9))

    def spectra(_, year, grid):
        bands = np.full((6, *grid.shape), 0.1, np.float32)
        bands[:, 2003 - first_row(grid), 1007 - first_column(grid)] = 0.25
        return {"summer": bands, "spring": bands / 5}

    run = SimpleNamespace(years=[2024], seasons=lambda _: ["summer", "spring"], spectra=spectra)
    shown = year_composites(run, Pixel(site, 2024, row=3, column=7), 2024)
    assert (shown["spectra"]["summer"]["nir"], shown["spectra"]["spring"]["nir"]) == (0.25, 0.05)
    assert list(shown["chips"]) == ["summer", "infrared", "spring", "moisture"]
    assert None not in shown["chips"].values()
