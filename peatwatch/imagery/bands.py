"""The bands and seasons of a composite, and how reflectance is stored in 16 bits."""

import numpy as np
from numpy.typing import NDArray

BANDS = ("blue", "green", "red", "nir", "swir1", "swir2")
# Snow needs only the bands that find it and measure how much of it crowns hide.
SEASON_BANDS = {
    "summer": BANDS,
    "snow": ("green", "red", "nir", "swir1"),
    "spring": BANDS,
    "autumn": BANDS,
}
GROWING_SEASONS = ("spring", "summer", "autumn")
# The share of the growing seasons' observations that show open water, and the largest fall of
# NDVI from one summer observation to the next.
TEMPORAL_METRICS = ("water_share", "ndvi_fall")

# reflectance = digital number * SCALE + OFFSET, whatever the sensor. The offset keeps slightly
# negative water. MISSING is the largest number, so that it sorts last in a median.
SCALE = 0.0001
OFFSET = -0.2
MISSING = 65535
BRIGHTEST = 20_000  # a reflectance of 1.8; saturated snow is clipped to this


def to_digital_number(reflectance: float) -> int:
    """Return a composite's digital number for one reflectance.

    >>> to_digital_number(0.05)
    2500
    """
    return round((reflectance - OFFSET) / SCALE)


def to_reflectance(numbers: NDArray[np.uint16]) -> NDArray[np.float32]:
    """Convert a composite's digital numbers to reflectance, with NaN for MISSING."""
    reflectance = numbers.astype(np.float32)
    reflectance -= to_digital_number(0)
    reflectance *= np.float32(SCALE)
    reflectance[numbers == MISSING] = np.nan
    return reflectance
