"""``manifest.json``: how a run was made. A key that a release did not write is NotRequired."""

from typing import Annotated, Literal, NotRequired

from pydantic import Field
from typing_extensions import TypedDict

from peatwatch.runs.records.listing import KnownNotice, Listing

Timestamp = Annotated[str, Field(pattern=r"^\d{4}-[01]\d-[0-3]\dT")]


class InputRecord(TypedDict):
    role: str
    name: str
    sha256: str


class WindowRecord(TypedDict):
    year: int
    season: str
    first: str
    last: str


class SourceRecord(TypedDict):
    """What is needed to read a scene again; ``Scene.from_dict`` knows its other keys."""

    id: str
    time: str
    assets: dict[str, str]
    is_simulated: bool


class SceneRow(TypedDict):
    """What is known of a product before any pixel is read."""

    id: str
    year: int | None
    season: str | None
    time: str | None
    platform: str | None
    sensor: str | None
    cloud_percent: float | None
    status: str
    reason: str | None
    notices: list[KnownNotice]


class SceneRecord(SceneRow):
    clear_pixels: int | None
    source: NotRequired[SourceRecord]


class FitRecord(TypedDict):
    """A fit of one Landsat instrument to Sentinel-2. ``lines`` is None if none holds."""

    year: int
    instrument: str
    pairs: list[list[str]]
    pixels: int
    lines: list[list[float]] | None


class GridRecord(TypedDict):
    epsg: int
    resolution_m: float
    column: int
    row: int
    width: int
    height: int


class CompositeRecord(TypedDict):
    """A composite, or with a ``kind`` the dated views behind it. Publishing adds ``sha256``."""

    file: str
    year: int
    season: str
    sites: list[str]
    grid: GridRecord
    kind: NotRequired[str]
    sha256: NotRequired[str]


class CloudTestRecord(TypedDict):
    """Pixels of all of a year's views: those that masks call clear, and what each screen did."""

    year: int
    clear: int
    impossible: int
    haze: int
    shadow: int
    water_kept: int


class EditionRecord(TypedDict):
    """When this result was published, and by which version of Peatwatch."""

    number: int
    published: Timestamp
    version: str


class YearFigure(TypedDict):
    """What a result states for one year: adjusted where there is a sample, or else as mapped."""

    year: int
    baseline_year: int | None
    basis: Literal["mapped", "adjusted"]
    rewetted_ha: float
    t_co2e_per_yr: float
    gwp: str


class Reason(TypedDict):
    cause: str
    notice: KnownNotice


class Replaced(TypedDict):
    """An earlier edition, those of its figures that the next one changed, and why."""

    edition: int
    published: Timestamp
    figures: list[YearFigure]
    reasons: list[Reason]


class Manifest(Listing):
    """``created`` and ``versions`` are of the maps; a later assessment leaves them as they are."""

    generator: str
    created: Timestamp
    versions: dict[str, str]
    inputs: list[InputRecord]
    windows: list[WindowRecord]
    map_checksums: dict[str, str]
    notices: list[KnownNotice]
    scenes: list[SceneRecord]
    adjustments: list[FitRecord]
    composites: list[CompositeRecord]
    screens: NotRequired[list[CloudTestRecord]]
    edition: NotRequired[EditionRecord]
    replaces: NotRequired[list[Replaced]]
