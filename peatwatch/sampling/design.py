"""A sample's design, as stored in ``NAME.json``: its map, its strata and its points."""

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field

from peatwatch.domain.site import Site
from peatwatch.errors import InputError
from peatwatch.files.records import load_json, validated
from peatwatch.runs.layout import EDITIONS
from peatwatch.runs.reader import read_assessments
from peatwatch.runs.records.assessment import AssessmentRecord

FORMAT = "peatwatch-sample"
FORMAT_VERSION = 3
FOLDER = "samples"
CELLS_PER_LAYER = 100_000  # a cell is its layer's number, from 0, times this, plus a code
_REMEDY = "Give the NAME.json that `peatwatch sample` wrote, unchanged."


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Stratum(_Record):
    """One stratum, with its ``cells`` in the strata's map and its mean ``risk`` of a map error."""

    stratum: str
    area_ha: float = Field(gt=0)
    points: int
    risk: float = Field(ge=0)
    cells: list[Annotated[int, Field(ge=1)]]


class SamplePoint(_Record):
    """One reference point. ``draw`` is 1 for the first points, and rises with each extension.

    ``baseline_year`` is that of its site when it was drawn, where that is not the design's.
    """

    point_id: str
    site: str
    longitude: float = Field(ge=-180, le=180)
    latitude: float = Field(ge=-90, le=90)
    stratum: str
    draw: int = Field(ge=1)
    baseline_year: int | None = None


class Design(_Record):
    """A stratified random sample of one map. The ``points`` of each draw are in random order.

    ``frame`` holds the hectares sampled in each site, and ``layers`` the checksums of the map of
    the strata. A sample of release 0.1 has no layers. ``baseline_year`` is the run's earliest.
    """

    format: str = FORMAT
    format_version: int = FORMAT_VERSION
    name: str
    year: int
    baseline_year: int | None
    maps_checksum: str
    seed: int
    resolution_m: float = Field(gt=0)
    buffer_m: float = Field(ge=0)
    planned_half_width_ha: float
    frame: dict[str, float]
    layers: list[str]
    strata: list[Stratum]
    points: list[SamplePoint] = Field(min_length=1)

    @property
    def positions(self) -> list[tuple[float, float]]:
        """The longitude and latitude of each point."""
        return [(point.longitude, point.latitude) for point in self.points]

    def baseline_of(self, point: SamplePoint) -> int | None:
        """Return the baseline year that a point was drawn with."""
        return point.baseline_year or self.baseline_year

    def asked_with(self, point: SamplePoint) -> int | None:
        """Return the baseline of a point in the design's year. A site that came later has none."""
        site = Site(point.site, baseline_year=self.baseline_of(point))
        return site.baseline_year if site.is_after_baseline(self.year) else None

    @property
    def near_pixels(self) -> int:
        """The width of the buffer around wet land, in pixels."""
        return math.ceil(self.buffer_m / self.resolution_m)

    @property
    def draws(self) -> int:
        """The number of draws: the first, and one for each extension."""
        return max(point.draw for point in self.points)

    @property
    def in_asking_order(self) -> list[SamplePoint]:
        """The points with the draws taking turns, so that any first part is random in each."""
        sizes, seen = Counter(point.draw for point in self.points), Counter[int]()
        ranks = []
        for point in self.points:
            ranks.append(seen[point.draw] / sizes[point.draw])
            seen[point.draw] += 1
        return [self.points[index] for index in sorted(range(len(ranks)), key=ranks.__getitem__)]


def read_design(path: Path) -> Design:
    """Read a design of any version as the newest, and refuse one that is damaged."""
    try:
        content = load_json(path.read_text("utf-8-sig"), path)
        is_newer = content["format"] == FORMAT and content["format_version"] > FORMAT_VERSION
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{path} is missing, damaged or not a sample's design. {_REMEDY}"
        ) from error
    if is_newer:
        raise InputError(
            f"{path} has format version {content['format_version']}, and this Peatwatch reads "
            f"up to {FORMAT_VERSION}. Install a newer Peatwatch."
        )
    _lift(content)
    validated(Design, content, path, _REMEDY)
    design = Design(**content)
    drawn = Counter(point.stratum for point in design.points)
    if drawn != Counter({each.stratum: each.points for each in design.strata}):
        raise InputError(f"{path} is damaged: its points do not fit its strata. {_REMEDY}")
    cells = [cell for each in design.strata for cell in each.cells]
    if max(cells, default=-1) >= CELLS_PER_LAYER * len(design.layers):
        raise InputError(f"{path} is damaged: its cells do not fit its layers. {_REMEDY}")
    return design


def _lift(content: dict[str, Any]) -> None:
    """Bring a design to the newest version, in place. Its schema then names any fault.

    Version 1 may lack the map of the strata. Versions 1 and 2 have 256 cells to a layer.
    """
    with suppress(LookupError, TypeError, AttributeError):
        if content["format_version"] < FORMAT_VERSION:
            content["format_version"] = FORMAT_VERSION
            content.setdefault("layers", [])
            for point in content["points"]:
                point.setdefault("draw", 1)
            for stratum in content["strata"]:
                stratum.setdefault("risk", 0.0)
                cells = (divmod(cell, 256) for cell in stratum.get("cells", []))
                stratum["cells"] = [layer * CELLS_PER_LAYER + code for layer, code in cells]


def designs_in(folder: Path) -> Iterator[Design]:
    """Yield the designs of a folder that can be read, in the order of their names."""
    for path in sorted(folder.glob("*.json")):
        with suppress(InputError):
            yield read_design(path)


def sampled_positions(run: Path | str) -> list[tuple[float, float]]:
    """Return the longitude and latitude of every point of every sample of a run."""
    return [at for design in designs_in(Path(run) / FOLDER) for at in design.positions]


def results_of(run: Path) -> list[Path]:
    """Return the folders of a run and of its editions, the newest first."""
    editions = [path for path in run.glob(f"{EDITIONS}/*") if path.name.isdecimal()]
    return [run, *sorted(editions, key=lambda path: -int(path.name))]


def assessments_with(design: Design, run: Path) -> Iterator[AssessmentRecord]:
    """Yield the assessments that rest on a sample, the newest first."""
    drawn = {point.point_id for point in design.points}
    for folder in results_of(run):
        with suppress(InputError):
            for assessment in reversed(read_assessments(folder)):
                if any(point["point_id"] in drawn for point in assessment["answers"]):
                    yield assessment
