"""Textbook spectra of the six classes, and simulated tables of them."""

import numpy as np

from peatwatch.domain.legend import SIX_CLASSES, Legend, LegendClass

# Blue, green, red, NIR, SWIR1, SWIR2 by class code.
SUMMER = {
    1: (0.03, 0.04, 0.06, 0.15, 0.29, 0.22),
    2: (0.04, 0.07, 0.065, 0.30, 0.26, 0.14),
    3: (0.02, 0.035, 0.025, 0.19, 0.10, 0.05),
    4: (0.015, 0.038, 0.02, 0.36, 0.18, 0.08),
    5: (0.03, 0.058, 0.035, 0.31, 0.15, 0.07),
    6: (0.015, 0.015, 0.012, 0.01, 0.005, 0.004),
}
# Green, red, NIR, SWIR1.
OPEN_SNOW = (0.84, 0.85, 0.85, 0.07)
CONIFER_SNOW = (0.24, 0.24, 0.34, 0.05)
LEAFLESS_SNOW = (0.52, 0.52, 0.56, 0.10)
REED_SNOW = (0.26, 0.28, 0.35, 0.13)

# A made-up seventh class, whose code tells nothing of its place in the legend.
MOSS = (0.05, 0.13, 0.15, 0.42, 0.09, 0.04)
_SPHAGNUM = LegendClass(40, "sphagnum", "#cc6677", "rewetted")
SEVEN_CLASSES = Legend((*SIX_CLASSES.classes[:2], _SPHAGNUM, *SIX_CLASSES.classes[2:]))


def columns(*spectra):
    """Spectra as (bands, pixels)."""
    return np.array(spectra, np.float32).T


def noisy(spectrum, count, rng):
    """One spectrum with 3% of noise, as (bands, count)."""
    return (columns(spectrum) * rng.normal(1, 0.03, (len(spectrum), count))).astype(np.float32)
