"""The order in which a season's overpasses are tried, and how many of them a pixel needs.

A pixel takes each of the first round that shows it, and later ones until it has enough. The order
follows from the catalogue alone, so its views depend on neither neighbours, workers nor a resume.
"""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date
from itertools import zip_longest

import numpy as np

from peatwatch.imagery.scene import LANDSAT, MASK, Scene

# One satellite's scenes of one day, which together count as one view; the best first.
Overpass = list[Scene]
FIRST_ROUND = {"summer": 7, "spring": 3, "autumn": 3, "snow": 3}
# Fewer than the first round: some pixel of a large site is always unlucky, and has all read for it.
ENOUGH_VIEWS = {"summer": 5, "spring": 1, "autumn": 1, "snow": 1}
_LANDSAT_HANDICAP_PERCENT = 20  # its pixels are coarser
_NEGLIGIBLE_HA = 0.5


def overpasses(scenes: Sequence[Scene], epsg: int) -> list[Overpass]:
    """In the order of time."""

    def preference(scene: Scene) -> tuple[bool, bool, tuple[str, ...], str]:
        is_native = bool(scene.origin and scene.origin[0] == epsg)
        return MASK in scene.assets, is_native, scene.rank, scene.id

    groups: dict[tuple[date, str], Overpass] = defaultdict(list)
    for scene in sorted(scenes, key=preference, reverse=True):
        groups[scene.solar_day, scene.platform].append(scene)
    return [groups[key] for key in sorted(groups)]


def in_order_of_choice(dated: Sequence[Overpass], season: str) -> list[Overpass]:
    """Cut the season into as many spells as its first round has. The clearest overpass of each
    spell comes first, then the second of each, and so on."""
    count, first = FIRST_ROUND[season], dated[0][0].solar_day
    spell_days = ((dated[-1][0].solar_day - first).days + 1) / count
    spells: list[list[tuple[float, float, int]]] = [[] for _ in range(count)]
    for index, overpass in enumerate(dated):
        place = ((overpass[0].solar_day - first).days + 0.5) / spell_days
        spells[int(place)].append((_doubt(overpass), abs(place % 1 - 0.5), index))
    rounds = zip_longest(*(sorted(spells[number]) for number in _spread(count)))
    return [dated[entry[-1]] for entries in rounds for entry in entries if entry]


def _doubt(overpass: Overpass) -> float:
    handicap = _LANDSAT_HANDICAP_PERCENT * (overpass[0].sensor == LANDSAT)
    return (100 * _cloud_share(overpass) + handicap) // 10


def _cloud_share(overpass: Overpass) -> float:
    return min(scene.cloud_percent or 0 for scene in overpass) / 100


def _spread(count: int) -> list[int]:
    """From the middle outwards, so that any first few lie evenly about it.

    >>> _spread(7)
    [3, 2, 4, 1, 5, 0, 6]
    """
    return sorted(range(count), key=lambda number: abs(2 * number - count + 1))


def expected_overpasses(dated: Sequence[Overpass], season: str, area_ha: float) -> list[Overpass]:
    """Those that a run will probably read: until hardly any ground is likely to lack views."""
    ordered = in_order_of_choice(dated, season)
    # The chances that a pixel has no view, one view, and so on, short of enough.
    chances = np.eye(ENOUGH_VIEWS[season])[0]
    for count, overpass in enumerate(ordered, 1):
        cloud = _cloud_share(overpass)
        chances = np.convolve(chances, [cloud, 1 - cloud])[:-1]
        if count >= FIRST_ROUND[season] and area_ha * chances.sum() < _NEGLIGIBLE_HA:
            return ordered[:count]
    return ordered
