"""The archive served many times side by side and in many years, which needs no large disk."""

import re
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from odc.geo.geobox import GeoBox
from shapely.geometry import mapping

from peatwatch.imagery.grid import LONLAT, epsg_of, outline_of, project, subgrid
from scripts.benchmarks.imagery.archive import YEAR, Archive
from tests.support.server import Reply, Request, Server


@contextmanager
def serve_mosaic(
    archive: Archive, across: int, delay_s: float, years: Sequence[int] = (YEAR,)
) -> Iterator[Server]:
    """A STAC API over ``across`` x ``across`` copies in each year, under ``/YEAR/ROW-COLUMN/``.

    Each file's corner is moved as it is sent.
    """
    with Server(archive.folder, delay_s=delay_s) as server:

        def moved(request: Request) -> Reply | None:
            found = re.fullmatch(r"/\d+/(\d+)-(\d+)(/.+)", request.path)
            if not found:
                return None
            reply = server.usual(replace(request, path=found[3]))
            corners = map(_corner, (archive.grid, _copy(archive, int(found[1]), int(found[2]))))
            return replace(reply, body=reply.body[:4096].replace(*corners) + reply.body[4096:])

        server.intercept = moved
        server.items = [
            _item(item, _copy(archive, row, column), f"{row}-{column}", f"{server.url}/{year}")
            for year in years
            for row in range(across)
            for column in range(across)
            for item in _in_year(archive.items(), year)
        ]
        yield server


def _in_year(items: list[dict[str, Any]], year: int) -> Iterator[dict[str, Any]]:
    def moved(value: Any) -> Any:
        return value.replace(str(YEAR), str(year)) if isinstance(value, str) else value

    for item in items:
        properties = {key: moved(value) for key, value in item["properties"].items()}
        yield item | {"id": moved(item["id"]), "properties": properties}


def _copy(archive: Archive, row: int, column: int) -> GeoBox:
    return subgrid(archive.grid, row * archive.edge, column * archive.edge, *archive.grid.shape)


def _corner(grid: GeoBox) -> bytes:
    return struct.pack("<dd", grid.boundingbox.left, grid.boundingbox.top)


def _item(item: dict[str, Any], grid: GeoBox, name: str, url: str) -> dict[str, Any]:
    footprint, assets = project(outline_of(grid).segmentize(5000), epsg_of(grid), LONLAT), {}
    for key, asset in item["assets"].items():
        step = asset["proj:transform"][0]
        transform = [step, 0, grid.boundingbox.left, 0, -step, grid.boundingbox.top]
        assets[key] = asset | {"href": f"{url}/{name}/{asset['href']}", "proj:transform": transform}
    return item | {
        "id": f"{item['id']}_{name}",
        "geometry": mapping(footprint),
        "bbox": list(footprint.bounds),
        "assets": assets,
        "properties": item["properties"] | {"s2:mgrs_tile": name, "landsat:wrs_row": name},
    }
