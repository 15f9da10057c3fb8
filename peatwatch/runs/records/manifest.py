"""The schema of ``manifest.json``: how a run was made."""

from typing import Annotated, Literal, NotRequired

from pydantic import AfterValidator, Field
from typing_extensions import TypedDict

from peatwatch.domain.legend import Legend, LegendRecord
from peatwatch.messages import StoredNotice

Timestamp = Annotated[str, Field(pattern=r"^\d{4}-[01]\d-[0-3]\dT")]


class RecordedSettings(TypedDict):
    """The settings and assumptions. Those not named here are checked when they are parsed."""

    years: list[int]
    baseline_year: int | Literal["auto"] | None
    resolution: float
    language: Literal["en", "ru"]
    factors: str | None
    group_by: NotRequired[str | None]


class PassedOver(TypedDict):
    """A year before a site's works that could not be its baseline."""

    year: int
    cause: Literal["burnt", "not_observed"]


class SiteRecord(TypedDict):
    """A site, but for its boundary. It has ``passed_over`` once its baseline is chosen."""

    name: str
    folder: str
    area_ha: float
    latitude: float
    attributes: dict[str, object]
    baseline_year: int | None
    passed_over: NotRequired[list[PassedOver]]


class ModelRecord(TypedDict):
    """The folder's model. Its ``kind`` is ``own`` where every map is the user's, and not its."""

    kind: Literal["starter", "local", "own"]
    checksum: str


class InputRecord(TypedDict):
    """An input file, with what it was for and its checksum. A class map has a ``year``."""

    role: str
    name: str
    sha256: str
    year: NotRequired[int]


class WindowRecord(TypedDict):
    """The first and last day of one season of one year."""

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
    notices: list[StoredNotice]


class SceneRecord(SceneRow):
    """A scene, with what reading it showed."""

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
    """A window on the lattice of a UTM zone."""

    epsg: int
    resolution_m: float
    column: int
    row: int
    width: int
    height: int


class CompositeRecord(TypedDict):
    """A composite, or with a ``kind`` the dated observations behind it.

    ``sha256`` is None until the run is published, and where its release recorded none.
    """

    file: str
    year: int
    season: str
    sites: list[str]
    grid: GridRecord
    kind: NotRequired[str]
    sha256: str | None


class CloudTestRecord(TypedDict):
    """A year's pixels that the masks call clear, and those that each cloud test dropped."""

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
    """One input that differs between two editions."""

    cause: str
    notice: StoredNotice


class Replaced(TypedDict):
    """An earlier edition, those of its figures that the next one changed, and why."""

    edition: int
    published: Timestamp
    figures: list[YearFigure]
    reasons: list[Reason]


class Manifest(TypedDict):
    """The content of ``manifest.json``.

    ``created`` and ``versions`` are those of the maps; a later assessment leaves them as they are.
    ``outputs`` has the SHA-256 of each file of the result, by its path in the run. ``screens`` is
    None for maps that were made without the cloud and shadow tests. ``wording`` is a checksum of
    the texts and templates that the reports were written with. ``method`` says whether each year
    was classified alone. Scenes and composites outside ``years`` only support those years.
    ``reused_codes`` stood for other classes in an earlier legend of the folder.
    """

    format_version: int
    generator: str
    created: Timestamp
    versions: dict[str, str]
    simulated: bool
    settings: RecordedSettings
    years: list[int]
    method: Literal["single_years", "time_series"]
    legend: Annotated[list[LegendRecord], AfterValidator(Legend.from_record)]
    reused_codes: NotRequired[list[int]]
    inputs: list[InputRecord]
    model: ModelRecord
    sites: list[SiteRecord]
    windows: list[WindowRecord]
    map_checksums: dict[str, str]
    notices: list[StoredNotice]
    scenes: list[SceneRecord]
    adjustments: list[FitRecord]
    screens: list[CloudTestRecord] | None
    composites: list[CompositeRecord]
    edition: EditionRecord
    replaces: list[Replaced]
    wording: str | None
    outputs: dict[str, str]
