"""One satellite product, in the same form whether it came from a catalogue or a folder."""

import hashlib
import re
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, fields
from datetime import UTC, date, datetime, timedelta
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal
from urllib.parse import urlsplit, urlunsplit

from shapely.geometry import mapping, shape
from shapely.geometry.base import BaseGeometry

from peatwatch.messages import Notice

if TYPE_CHECKING:
    import pystac

SENTINEL_2 = "sentinel-2"
LANDSAT = "landsat"
MASK = "mask"
CLOUDS = "clouds"  # QA60: it is applied, but marks no shadows and so does not count as a mask
SENTINEL_SCALE = 0.0001
SENTINEL_OFFSET = -0.1
LANDSAT_SCALE = 0.0000275
LANDSAT_OFFSET = -0.2
# Added to signed values so that negative ones fit in 16 unsigned bits, and the same as reflectance.
SIGNED_DN_OFFSET, SIGNED_OFFSET = 2000, -0.2
OFFSET_SINCE = datetime(2022, 1, 25, tzinfo=UTC)  # when baseline 04.00 brought Sentinel-2's offset
_FIRST_OFFSET_BASELINE, _NO_REAL_BASELINE = 4, 90


@dataclass(frozen=True)
class Storage:
    """How files differ from a product's own, which hold one band of integers each.

    digital number = value x ``gain`` + ``lift``. Values may be floats only with a ``gain``.
    ``lift`` (a stored key) is an offset that keeps negative values. ``layers`` gives an asset's
    band in a multi-band file, from 1. ``mask`` marks HLS's Fmask, SCL as a coloured picture,
    or a mask that was divided by 10,000 with the bands.
    """

    gain: float | None = None
    lift: int = 0
    layers: Mapping[str, int] = field(default_factory=dict)
    mask: Literal["", "fmask", "colours", "divided"] = ""


OWN_STORAGE = Storage()
HLS_STORAGE = Storage(lift=SIGNED_DN_OFFSET, mask="fmask")


@dataclass(frozen=True, eq=False)
class Scene:
    """One satellite product. reflectance = digital number x ``scale`` + ``offset``; 0 is no data.

    ``assets`` maps our band names and "mask" to unsigned addresses. ``offset_in_doubt`` marks an
    unverified offset: the pixels decide, and ``offset`` is what to assume if they cannot (None:
    leave the scene out). Products of one ``acquisition`` are duplicates, of which the highest
    ``rank`` is used. ``origin`` is the EPSG code and corner of the product's grid. ``version``
    changes when the files do. ``fault`` says why its files proved unreadable, so that they are not
    tried again.
    """

    id: str
    platform: str
    time: datetime
    footprint: BaseGeometry
    assets: Mapping[str, str] = field(repr=False)
    scale: float
    offset: float | None
    provider: str
    acquisition: str
    offset_in_doubt: bool = False
    rank: tuple[str, ...] = ()
    cloud_percent: float | None = None
    sun_elevation: float | None = None
    is_tier_2: bool = False
    origin: tuple[int, float, float] | None = None
    version: str = ""
    is_simulated: bool = False
    fault: str = ""
    storage: Storage = OWN_STORAGE

    @property
    def is_harmonised(self) -> bool:
        """Whether it is from HLS, which has brought both of its sensors to one scale."""
        return self.storage.mask == "fmask"

    @property
    def sensor(self) -> str:
        """LANDSAT or SENTINEL_2."""
        return LANDSAT if self.platform.startswith(LANDSAT) else SENTINEL_2

    @cached_property
    def solar_day(self) -> date:
        """The local date, which keeps one overpass together where it crosses UTC midnight."""
        longitude = self.footprint.representative_point().x
        return (self.time + timedelta(hours=longitude / 15)).date()

    def to_item(self) -> "pystac.Item":
        """Return the scene as a STAC item, with Peatwatch's band names as its asset keys.

        It is the same whether the scene came from a catalogue, a folder or a run's manifest.
        """
        import pystac

        properties = {"platform": self.platform}
        bbox = list(self.footprint.bounds)
        item = pystac.Item(self.id, mapping(self.footprint), bbox, self.time, properties)
        for name, href in self.assets.items():
            item.add_asset(name, pystac.Asset(without_secrets(href), roles=["data"]))
        return item

    def to_dict(self) -> dict[str, Any]:
        """Return the stored form, with no token in any address."""
        stored = {item.name: getattr(self, item.name) for item in fields(self)}
        if stored.pop("storage") != OWN_STORAGE:
            stored["storage"] = asdict(self.storage)
        return stored | {
            "time": self.time.isoformat(),
            "footprint": mapping(self.footprint),
            "assets": {name: without_secrets(href) for name, href in self.assets.items()},
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Scene":
        """Rebuild a scene from its stored form."""
        known = {item.name: stored[item.name] for item in fields(cls) if item.name in stored}
        parsed = {
            "time": datetime.fromisoformat(stored["time"]),
            "footprint": shape(stored["footprint"]),
            "rank": tuple(stored["rank"]),
            "origin": stored["origin"] and tuple(stored["origin"]),
            "storage": Storage(**stored.get("storage", {})),
        }
        return cls(**(known | parsed))


@dataclass(frozen=True)
class Unusable:
    """A product that could not become a scene. With a ``time`` it concerns one season only."""

    id: str
    reason: Notice
    time: datetime | None = None
    footprint: BaseGeometry | None = None


def is_real_baseline(baseline: str) -> bool:
    """Return whether a processing baseline is ESA's. A user's own Sen2Cor writes 99.99."""
    return bool(baseline) and 0 < float(baseline) < _NO_REAL_BASELINE


def offset_of_baseline(baseline: str | None) -> float | None:
    """Return the reflectance offset of a processing baseline, or None if it is not ESA's.

    ESA adds 1000 to every digital number from baseline 04.00, in reprocessed older scenes too.

    >>> offset_of_baseline("02.12"), offset_of_baseline("04.00"), offset_of_baseline("99.99")
    (0.0, -0.1, None)
    """
    if not baseline or not is_real_baseline(baseline):
        return None
    return SENTINEL_OFFSET if float(baseline) >= _FIRST_OFFSET_BASELINE else 0.0


def file_version(path: Path) -> str:
    """Return a file's size and modification time, which change when it does."""
    try:
        status = path.stat()
    except OSError:
        return "absent"
    return f"{status.st_size}:{status.st_mtime_ns}"


def version_of(stamps: Iterable[object]) -> str:
    """Return a short hash of some checksums, sizes or times."""
    return hashlib.sha256(" ".join(map(str, stamps)).encode()).hexdigest()[:16]


def is_remote(href: str) -> bool:
    """Return whether an address is a URL. A Windows drive letter is no scheme."""
    return re.match(r"[a-zA-Z][a-zA-Z0-9]+://", href) is not None


def without_secrets(href: str) -> str:
    """Return an address without its query and password.

    >>> without_secrets("https://me:secret@example.org/a.tif?sig=secret")
    'https://example.org/a.tif'
    """
    if not is_remote(href):
        return href
    parts = urlsplit(href)
    return urlunsplit((parts.scheme, parts.netloc.rpartition("@")[2], parts.path, "", ""))
