"""Finished work, kept under ``composites/`` by a key of all that it depends on."""

import hashlib
import json
from collections.abc import Collection, Mapping, Sequence
from dataclasses import astuple, dataclass, field
from pathlib import Path
from typing import TypeVar

from peatwatch.errors import InputError
from peatwatch.files.records import validated
from peatwatch.files.storing import key_of, write_bytes
from peatwatch.imagery.bands import SEASON_BANDS
from peatwatch.imagery.pixels.tiles import Tile
from peatwatch.imagery.pixels.views import Recipe, instrument
from peatwatch.imagery.scene import Scene, without_secrets

FOLDER = "composites"
# Part of every key. Raise it when the same scenes would give another composite or finding.
METHOD_VERSION = 3
Finding = TypeVar("Finding")


def scene_key(scene: Scene) -> str:
    hrefs = {name: without_secrets(href) for name, href in scene.assets.items()}
    facts = scene.platform, scene.time.isoformat(), scene.scale, scene.offset, scene.rank
    return key_of(METHOD_VERSION, scene.id, scene.version, hrefs, facts)


def composite_name(tile: Tile, recipe: Recipe) -> str:
    scenes = tile.scenes[recipe.season]
    key = key_of(
        [astuple(part) for part in tile.parts],
        [(scene_key(scene), recipe.adjustments.get(instrument(scene))) for scene in scenes],
        (recipe.hidden_scl, recipe.all_views, recipe.is_screened),
    )
    return f"{FOLDER}/{tile.year}/{recipe.season}-{key}.tif"


def dated_name(composite: str, kind: str) -> str:
    """
    >>> dated_name("composites/2023/summer-0a.tif", "surfaces")
    'composites/2023/surfaces/summer-0a.tif'
    """
    folder, _, name = composite.rpartition("/")
    return f"{folder}/{kind}/{name}"


@dataclass(frozen=True)
class Cache:
    """Reads from the run and from ``others``; what is found in another run is copied in.

    A file that no longer has the SHA-256 recorded for it in ``checksums`` counts as absent.
    """

    run: Path
    others: Sequence[Path] = ()
    checksums: Mapping[str, str] = field(default_factory=dict)

    def load(self, name: str) -> bytes | None:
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
        write_bytes(self.run / name, content)

    def recall(self, key: str, schema: type[Finding]) -> Finding | None:
        """A small finding that took pixels to make, such as a scene's offset."""
        try:
            content = json.loads(self.load(f"{FOLDER}/findings/{key}.json") or b"null")
            return validated(schema, content, key, "")
        except (ValueError, InputError):
            return None

    def remember(self, key: str, finding: object) -> None:
        self.store(f"{FOLDER}/findings/{key}.json", json.dumps(finding).encode())

    def prune(self, years: Collection[int], in_use: Collection[str]) -> None:
        """Drop the superseded files of some years. Those of an unfinished other year stay."""
        for year in years:
            for pattern in (*(f"{season}-*.tif" for season in SEASON_BANDS), ".*.partial"):
                for path in (self.run / FOLDER / str(year)).rglob(pattern):
                    if path.relative_to(self.run).as_posix() not in in_use:
                        path.unlink(missing_ok=True)
