"""Write composites under ``composites/``, by a key of all that they depend on."""

import hashlib
import json
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox
from rasterio.errors import RasterioError
from rasterio.io import MemoryFile

from peatwatch.errors import InputError
from peatwatch.files.records import validated
from peatwatch.files.storing import content_key, write_bytes
from peatwatch.imagery.bands import BANDS, MISSING, OFFSET, SCALE, SEASON_BANDS
from peatwatch.imagery.composite import (
    Acquisition,
    Composite,
    DatedObservations,
    Tally,
    sample_grid,
)
from peatwatch.imagery.grid import epsg_of, grid_record, pixel_count
from peatwatch.imagery.network.rasters import crs_of
from peatwatch.imagery.observations import Recipe, instrument
from peatwatch.imagery.scene import Scene, without_secrets
from peatwatch.imagery.temporal import TEMPORAL_LAYERS
from peatwatch.imagery.tiles import Tile
from peatwatch.imagery.time_series import SERIES_BANDS
from peatwatch.runs.layout import COMPOSITES

# Part of every key. Raise it when the same scenes would give another composite or finding.
METHOD_VERSION = 4
Finding = TypeVar("Finding")

COMPOSITE, SCENE_CLASSES, SPECTRA, SERIES = "composite", "surfaces", "spectra", "series"
DATED_KINDS = SCENE_CLASSES, SPECTRA, SERIES
_SCALED = {*BANDS, "ndvi_fall"}


def scene_key(scene: Scene) -> str:
    """Return a key that changes whenever a scene would give other pixels."""
    hrefs = {name: without_secrets(href) for name, href in scene.assets.items()}
    facts = scene.platform, scene.time.isoformat(), scene.scale, scene.offset, scene.rank
    return content_key(METHOD_VERSION, scene.id, scene.version, hrefs, facts)


def composite_name(tile: Tile, recipe: Recipe) -> str:
    """Return the path of a season's composite, which holds a key of all that it depends on."""
    scenes = tile.scenes[recipe.season]
    key = content_key(
        [[*grid_record(part).values()] for part in tile.parts],
        [(scene_key(scene), recipe.adjustments.get(instrument(scene))) for scene in scenes],
        (recipe.hidden_scl, recipe.all_views, recipe.with_cloud_tests),
    )
    return f"{COMPOSITES}/{tile.year}/{recipe.season}-{key}.tif"


def dated_name(composite: str, kind: str) -> str:
    """Return the path of the dated observations behind a composite.

    >>> dated_name("composites/2023/summer-0a.tif", "surfaces")
    'composites/2023/surfaces/summer-0a.tif'
    """
    folder, _, name = composite.rpartition("/")
    return f"{folder}/{kind}/{name}"


@dataclass(frozen=True)
class Cache:
    """The cache of composites and findings. What is found in one of the ``others`` is copied in.

    A file that no longer has the SHA-256 recorded for it in ``checksums`` counts as absent.
    """

    run: Path
    others: Sequence[Path] = ()
    checksums: Mapping[str, str] = field(default_factory=dict)

    def load(self, name: str) -> bytes | None:
        """Return the content of a cached file, or None."""
        for folder in (self.run, *self.others):
            if (folder / name).is_file():
                content = (folder / name).read_bytes()
                if self.checksums.get(name) not in (None, hashlib.sha256(content).hexdigest()):
                    continue
                if folder != self.run:
                    self.store(name, content)
                return content
        return None

    def store(self, name: str, content: bytes) -> None:
        """Write a file to the run's cache."""
        write_bytes(self.run / name, content)

    def recall(self, key: str, schema: type[Finding]) -> Finding | None:
        """Return a small finding that took pixels to make, such as a scene's offset, or None."""
        try:
            content = json.loads(self.load(f"{COMPOSITES}/findings/{key}.json") or b"null")
            return validated(schema, content, key, "")
        except (ValueError, InputError):
            return None

    def remember(self, key: str, finding: object) -> None:
        """Store a finding for `recall`."""
        self.store(f"{COMPOSITES}/findings/{key}.json", json.dumps(finding).encode())

    def prune(self, years: Collection[int], in_use: Collection[str]) -> None:
        """Drop the superseded files of some years. Those of an unfinished other year stay."""
        for year in years:
            for pattern in (*(f"{season}-*.tif" for season in SEASON_BANDS), ".*.partial"):
                for path in (self.run / COMPOSITES / str(year)).rglob(pattern):
                    if path.relative_to(self.run).as_posix() not in in_use:
                        path.unlink(missing_ok=True)


# By kind. A season with no dated observation has only its composite.
SeasonFiles = Mapping[str, bytes]


def encode_season(
    composite: Composite, dated: DatedObservations, tile: Tile, season: str
) -> SeasonFiles:
    """Return a season's GeoTIFFs. The composite holds the checksums of the others."""
    files = _encode_dated(dated) if dated.scene_classes else {}
    names = [
        *SEASON_BANDS[season],
        "clear_views",
        *TEMPORAL_LAYERS[season][: len(composite.temporal)],
    ]
    layers = composite.numbers, composite.counts[None], composite.temporal
    tags = {
        "tally": json.dumps(vars(composite.tally), sort_keys=True),
        "dated": json.dumps({kind: _checksum(content) for kind, content in files.items()}),
    }
    images = [tile.unpack(each, MISSING) for each in layers if len(each)]
    return {COMPOSITE: _encode(images, names, tile.grid, tags), **files}


def _encode_dated(dated: DatedObservations) -> dict[str, bytes]:
    days = sorted(dated.scene_classes)
    names = [" ".join(map(str, day)) for day in days]
    scene_classes = [dated.scene_classes[day][None] for day in days]
    samples = [dated.samples[day] for day in days]
    cells = sample_grid(dated.grid, dated.step)
    return {
        SCENE_CLASSES: _encode(scene_classes, names, dated.grid, {}),
        SERIES: _encode(
            [dated.levels[day] for day in days],
            [f"{name} {band}_level" for name in names for band in SERIES_BANDS],
            dated.grid,
            {},
        ),
        SPECTRA: _encode(
            samples, [f"{name} {band}" for name in names for band in BANDS], cells, {}
        ),
    }


def day_of(description: str) -> Acquisition:
    """Return the acquisition that a band's description names.

    >>> day_of("2023-07-18 landsat landsat-9 red").sensor
    'landsat'
    """
    day, sensor, platform, *_ = description.split()
    return Acquisition(date.fromisoformat(day), sensor, platform)


def _encode(
    images: Sequence[NDArray], names: Sequence[str], grid: GeoBox, tags: Mapping[str, str]
) -> bytes:
    is_bytes = images[0].dtype == np.uint8
    edge = 256 if pixel_count(grid) > 256**2 else 128
    profile = {"driver": "GTiff", "dtype": images[0].dtype, "count": len(names), "tiled": True}
    profile |= {"width": grid.width, "height": grid.height, "interleave": "band"}
    profile |= {"compress": "zstd", "zstd_level": 1, "blockxsize": edge, "blockysize": edge}
    profile |= {"nodata": 0} if is_bytes else {"nodata": MISSING, "predictor": 2}
    is_scaled = [name.rpartition(" ")[2] in _SCALED for name in names]
    with MemoryFile() as memory:
        with memory.open(crs=crs_of(epsg_of(grid)), transform=grid.transform, **profile) as dataset:
            dataset.descriptions = names
            dataset.scales = [SCALE if scaled else 1 for scaled in is_scaled]
            dataset.offsets = [OFFSET if scaled else 0 for scaled in is_scaled]
            dataset.update_tags(**tags)
            first = 1
            for image in images:
                dataset.write(image, range(first, first + len(image)))
                first += len(image)
        return memory.read()


def decode_season(files: SeasonFiles, tile: Tile, season: str) -> tuple[Composite, bool] | None:
    """Return a composite, and whether its dated observations are whole; None if it is damaged."""
    try:
        with MemoryFile(files[COMPOSITE]) as memory, memory.open(driver="GTiff") as dataset:
            pixels, tags = tile.pack(dataset.read()), dataset.tags()
        tally, checksums = Tally(**json.loads(tags["tally"])), json.loads(tags.get("dated", "{}"))
    except (RasterioError, KeyError, ValueError, TypeError):
        return None
    bands = len(SEASON_BANDS[season])
    counts = pixels[bands] * (pixels[bands] != MISSING)
    is_whole = checksums == {kind: _checksum(files[kind]) for kind in DATED_KINDS if kind in files}
    return Composite(pixels[:bands], counts, pixels[bands + 1 :], tally), is_whole


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
