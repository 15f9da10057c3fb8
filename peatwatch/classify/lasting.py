"""Whether rewetting has lasted: what a pixel's years since the baseline add up to."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from peatwatch.classify.classes import OUTSIDE, LandCover, MapCode

Classes = NDArray[np.uint8]


class Lasting(MapCode):
    """A code in the map of lasting change. From LASTING_HYDROPHILIC on, the baseline was dry."""

    NOT_OBSERVED = 0
    STAYED_WET = 1
    DRIED = 2
    LASTING_HYDROPHILIC = 3
    LASTING_WATER = 4
    PROVISIONAL = 5
    REVERSED = 6
    STAYED_DRY = 7


LASTING_COLOURS = {
    Lasting.NOT_OBSERVED: "#bbbbbb",
    Lasting.STAYED_WET: "#117766",
    Lasting.DRIED: "#ee7733",
    Lasting.LASTING_HYDROPHILIC: "#88ccee",
    Lasting.LASTING_WATER: "#332288",
    Lasting.PROVISIONAL: "#e0b000",
    Lasting.REVERSED: "#882255",
    Lasting.STAYED_DRY: "#f7f0d4",
}


def is_wet(classes: Classes) -> NDArray[np.bool_]:
    return (classes == np.uint8(LandCover.HYDROPHILIC)) | (classes == np.uint8(LandCover.WATER))


def lasting_map(
    baseline: Classes, years: Iterable[tuple[Classes, NDArray[np.bool_] | bool]]
) -> NDArray[np.uint8]:
    """``years`` are the monitoring years in order, each with where its classes are in doubt.

    A year that did not see a pixel neither confirms nor reverses it. One in doubt does not confirm.

    >>> peat, water, unseen = np.uint8([1]), np.uint8([6]), np.uint8([0])
    >>> for series in ([water, unseen, water], [water, peat, water], [water, peat, unseen]):
    ...     print(Lasting(lasting_map(peat, [(year, False) for year in series])[0]).label)
    lasting_water
    provisional
    reversed
    """
    latest, wet_years = np.zeros((2, *baseline.shape), np.uint8)
    was_wet = np.zeros(baseline.shape, bool)
    for classes, is_in_doubt in years:
        is_unseen, wet = classes == 0, is_wet(classes)
        latest = latest * is_unseen + classes
        confirms = wet & np.logical_not(is_in_doubt)
        wet_years = (wet_years + confirms) * (wet | is_unseen)
        was_wet |= confirms
    wet_now, wet_before = is_wet(latest), is_wet(baseline)
    is_lasting = wet_now & (wet_years >= 2)
    outcomes = {
        OUTSIDE: baseline == OUTSIDE,
        Lasting.NOT_OBSERVED: (baseline == 0) | (latest == 0),
        Lasting.STAYED_WET: wet_before & wet_now,
        Lasting.DRIED: wet_before,
        Lasting.LASTING_WATER: is_lasting & (latest == np.uint8(LandCover.WATER)),
        Lasting.LASTING_HYDROPHILIC: is_lasting,
        Lasting.PROVISIONAL: wet_now,
        Lasting.REVERSED: was_wet,
    }
    codes = [np.uint8(code) for code in outcomes]
    return np.select(list(outcomes.values()), codes, np.uint8(Lasting.STAYED_DRY))
