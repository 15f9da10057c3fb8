"""The public catalogues, and the dialects in which their items name things.

To add a provider, add a `Provider`, and a `Dialect` if its asset keys or offsets are new.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from peatwatch.imagery.scene import LANDSAT, SENTINEL_2


@dataclass(frozen=True)
class Provider:
    """A STAC API and its rate limits. Only Copernicus publishes limits; the others are our choice.

    With ``reads_per_s``, the limits are the account's, and the workers of a cluster share them.
    ``bucket`` is the S3 bucket that holds all of its files, if one does.
    """

    name: str
    url: str
    collections: Mapping[str, tuple[str, ...]]
    page_size: int = 100
    searches_per_s: float | None = None
    parallel_reads: int = 32
    reads_per_s: float | None = None
    bucket: str = ""

    def read_limits(self, processes: int) -> tuple[int, float | None]:
        """Return each process's share of the reads at once, and of the reads per second.

        >>> PROVIDERS["cdse"].read_limits(2), PROVIDERS["usgs"].read_limits(2)
        ((2, 15.0), (32, None))
        """
        if self.reads_per_s is None:
            return self.parallel_reads, None
        sharing = min(processes, self.parallel_reads)
        return self.parallel_reads // sharing, self.reads_per_s / sharing


_PLANETARY_COMPUTER = "https://planetarycomputer.microsoft.com/api/stac/v1"
PROVIDERS = {
    provider.name: provider
    for provider in (
        Provider(
            "planetary-computer",
            _PLANETARY_COMPUTER,
            {SENTINEL_2: ("sentinel-2-l2a",), LANDSAT: ("landsat-c2-l2",)},
        ),
        Provider(
            "planetary-computer-hls",
            _PLANETARY_COMPUTER,
            {SENTINEL_2: ("hls2-s30",), LANDSAT: ("hls2-l30",)},
        ),
        # Each Sentinel-2 collection lacks scenes that the other has, so both are searched.
        Provider(
            "earth-search",
            "https://earth-search.aws.element84.com/v1",
            {SENTINEL_2: ("sentinel-2-c1-l2a", "sentinel-2-l2a"), LANDSAT: ("landsat-c2-l2",)},
        ),
        Provider(
            "cdse",
            "https://stac.dataspace.copernicus.eu/v1",
            {SENTINEL_2: ("sentinel-2-l2a",)},
            searches_per_s=4,
            parallel_reads=4,
            reads_per_s=30,
            bucket="eodata",
        ),
        Provider(
            "usgs",
            "https://landsatlook.usgs.gov/stac-server",
            {LANDSAT: ("landsat-c2l2-sr",)},
            bucket="usgs-landsat",
        ),
    )
}
OTHER = Provider("other", "", {})


@dataclass(frozen=True)
class Dialect:
    """How an item names its assets. Each band lists keys in order of preference.

    An item speaks the first dialect of its sensor whose red key it has, and whose ``marker``,
    if any, starts one of its property names. ``may_misstate_offset`` lists the collections whose
    files may have lost the offset that their metadata still gives.
    """

    provider: str
    sensor: str
    keys: Mapping[str, tuple[str, ...]]
    marker: str = ""
    may_misstate_offset: tuple[str, ...] = ()


def _keys(*keys: str) -> dict[str, tuple[str, ...]]:
    names = ("blue", "green", "red", "nir", "swir1", "swir2", "mask")
    return {name: tuple(key.split()) for name, key in zip(names, keys, strict=True)}


_LANDSAT_KEYS = _keys("blue", "green", "red", "nir08", "swir16", "swir22", "qa_pixel")
DIALECTS = (
    Dialect(
        "cdse",
        SENTINEL_2,
        _keys("B02_10m", "B03_10m", "B04_10m", "B08_10m B8A_20m", "B11_20m", "B12_20m", "SCL_20m"),
    ),
    Dialect(
        "planetary-computer", SENTINEL_2, _keys("B02", "B03", "B04", "B08 B8A", "B11", "B12", "SCL")
    ),
    Dialect(
        "earth-search",
        SENTINEL_2,
        _keys("blue", "green", "red", "nir nir08", "swir16", "swir22", "scl"),
        may_misstate_offset=("sentinel-2-l2a",),
    ),
    Dialect("earth-search", LANDSAT, _LANDSAT_KEYS, marker="earthsearch:"),
    Dialect("other", LANDSAT, _LANDSAT_KEYS),
)
# Harmonized Landsat Sentinel-2, by the kind in an item's id. HLS does not adjust S30's B08.
HLS_DIALECTS = {
    "S30": Dialect("other", SENTINEL_2, _keys("B02", "B03", "B04", "B8A", "B11", "B12", "Fmask")),
    "L30": Dialect("other", LANDSAT, _keys("B02", "B03", "B04", "B05", "B06", "B07", "Fmask")),
}
