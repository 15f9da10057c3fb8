"""The maps that a run has of each site: their kinds, names and colours."""

from collections.abc import Mapping
from typing import Any

from peatwatch.change.lasting import LASTING_COLOURS
from peatwatch.change.transitions import CHANGE_COLOURS
from peatwatch.domain.legend import COLOURS, MapCode
from peatwatch.domain.site import Site

# Every run has these of each year. Format 2 adds water_frequency, lasting and burnt.
MAP_KINDS = ("landcover", "confidence", "clear_views")


class Burnt(MapCode):
    """A code in a map of burns."""

    NOT_OBSERVED = 0
    UNBURNT = 1
    LIKELY_BURNT = 2
    CONFIRMED_BURNT = 3


PALETTES: Mapping[str, Mapping[Any, str]] = {
    "landcover": COLOURS,
    "change": CHANGE_COLOURS,
    "lasting": LASTING_COLOURS,
    "burnt": dict(zip(Burnt, ("#bbbbbb", "#f7f0d4", "#ee7733", "#882255"), strict=True)),
}


def map_kinds(year: int, baseline: int | None) -> tuple[str, ...]:
    """The maps that a site has of a year, in a run of any format."""
    return (*MAP_KINDS, "change") if baseline and year > baseline else MAP_KINDS


def map_name(site: Site, year: int, kind: str = "landcover", baseline: int | None = None) -> str:
    """A map's path in a run."""
    years = f"{baseline}_{year}" if kind == "change" else year
    return f"maps/{site.folder}/{kind}_{years}.tif"
