"""List the scenes that a run would use and leave out, without reading a pixel."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from typing_extensions import TypedDict

from peatwatch.errors import InputError
from peatwatch.files.calls import PathOrFrame, public_call, short_repr
from peatwatch.imagery.download_estimate import estimate_download
from peatwatch.imagery.network.access import check_keys
from peatwatch.imagery.tiles import plan_tiles
from peatwatch.messages import Notice
from peatwatch.pipeline.arguments import read_request
from peatwatch.pipeline.request import find_scenes
from peatwatch.pipeline.scene_log import scene_row
from peatwatch.progress import Progress, silent


class ListedScene(TypedDict):
    """One row of the list of scenes."""

    id: str
    year: int | None
    season: str | None
    time: str | None
    platform: str | None
    cloud_percent: float | None
    status: str
    reason: str | None
    read_mb: float


class SceneListRecord(TypedDict):
    """The JSON of ``peatwatch scenes``."""

    scenes: list[ListedScene]
    read_mb: float
    missing_years: list[int]
    warnings: list[str]


@dataclass(frozen=True)
class SceneList:
    """The scenes that a run would use and leave out.

    ``scenes`` has a row for each, with its ``status`` and ``reason``. ``read_mb`` is what a first
    run would download, to within about a factor of two. ``missing_years`` have no usable summer
    scene.
    """

    scenes: pd.DataFrame
    read_mb: float
    missing_years: list[int]
    warnings: list[str]

    __repr__ = short_repr("scenes read_mb missing_years warnings")

    def to_dict(self) -> SceneListRecord:
        """Return what ``--json`` prints."""
        rows = self.scenes.astype(object).where(self.scenes.notna(), None)
        return {
            "scenes": rows.to_dict("records"),
            "read_mb": self.read_mb,
            "missing_years": self.missing_years,
            "warnings": self.warnings,
        }


@public_call(features="sites controls hotspots", tables="factors classes")
def list_scenes(sites: PathOrFrame, *, progress: Progress = silent, **settings: Any) -> SceneList:
    """List the scenes that `run_monitor` would use and leave out, and estimate the download.

    Args:
        sites: A boundary file, or a ``peatwatch.toml`` that the other arguments override.
        progress: Called with a stage's name, how much of it is done, and how much there is.
        **settings: The keys of the project file, as for `run_monitor`. No ``out`` is needed.

    Returns:
        Each scene with its verdict, the megabytes to read, and the years that would be missing.
    """
    request = read_request(Path(sites), settings).with_support()
    selection = find_scenes(request, progress)
    tiles = plan_tiles(request.sites, selection, request.settings)
    estimate = estimate_download(tiles, request.settings)
    rows = []
    for verdict in selection.verdicts:
        row, notes = scene_row(verdict), list(verdict.notes)
        use = verdict.year or 0, verdict.season or "", verdict.found.id
        if not verdict.reason and verdict.scene.offset_in_doubt:
            notes.append(Notice("scenes.offset_to_check"))
        if use in estimate.on_demand:
            notes.append(Notice("network.in_reserve"))
        reason = row["reason"] or "; ".join(map(str, notes)) or None
        read_mb = round(estimate.bytes_of.get(use, 0) / 1e6, 2)
        rows.append({**row, "reason": reason, "read_mb": read_mb})
    warnings = [str(notice) for notice in (*request.notices, *estimate.notices)]
    try:
        check_keys(verdict.scene for verdict in selection.used)
    except InputError as lacking:
        warnings.append(str(lacking))
    missing = sorted(set(request.model_years) - {tile.year for tile in tiles})
    table = pd.DataFrame(rows, columns=list(ListedScene.__annotations__)).astype({"year": "Int64"})
    return SceneList(table, round(sum(estimate.bytes_of.values()) / 1e6, 2), missing, warnings)
