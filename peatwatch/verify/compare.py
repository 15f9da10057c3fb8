"""Compare what a file says with what was recomputed, and name each place where they differ."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

import pandas as pd

from peatwatch import __version__
from peatwatch.messages import Notice
from peatwatch.report.outputs import wording_checksum
from peatwatch.runs.records.manifest import Manifest

# Tables hold hectares to six decimals; sums may be taken in another order.
_ABSOLUTE, _RELATIVE = 3e-6, 1e-9
_NAMING_KEYS = ("site", "class", "stratum", "year")
_SHOWN_CHARACTERS = 120
_LIBRARIES = ("numpy", "rasterio", "shapely", "pyproj")


def difference(kind: str, **params: Any) -> Notice:
    """Return a notice of something that differs, which fails its check."""
    return Notice(f"verify.{kind}", params)


class Remark(Notice):
    """What a check has to say beside its differences. It fails nothing."""


class Gap(Remark):
    """Something that could not be checked, which leaves the run only partly verified."""


def is_difference(notice: Notice) -> bool:
    """Return whether a notice fails its check."""
    return not isinstance(notice, Remark)


@dataclass(frozen=True)
class Comparison:
    """A comparison of one ``file``. Without ``all_keys``, a key of one side only is ignored."""

    file: str
    kind: str = "value"
    all_keys: bool = True
    tolerance: float = _ABSOLUTE

    def values(self, stated: Any, found: Any, where: str = "") -> Iterator[Notice]:
        """Yield the differences between two numbers, texts, lists or mappings."""
        if isinstance(stated, Mapping) and isinstance(found, Mapping):
            for key in {**found, **stated}:
                if self.all_keys or (key in stated and key in found):
                    inner = f"{where}.{key}" if where else str(key)
                    yield from self.values(stated.get(key), found.get(key), inner)
        elif _is_list(stated) and _is_list(found) and len(stated) == len(found):
            for index, (first, second) in enumerate(zip(stated, found, strict=True)):
                yield from self.values(first, second, f"{where}[{_name(second, index)}]")
        elif not self._agree(stated, found):
            shown = {"stated": _shown(stated), "found": _shown(found)}
            yield difference(self.kind, file=self.file, where=where, **shown)

    def tables(
        self, stated: pd.DataFrame, found: pd.DataFrame, keys: Sequence[str]
    ) -> Iterator[Notice]:
        """Yield the differences between rows of equal ``keys``. An empty cell is not zero."""
        first, second = _rows(stated, keys), _rows(found, keys)
        for name in {**second, **first}:
            ours, theirs = first.get(name, []), second.get(name, [])
            if len(ours) != len(theirs):
                counts = {"stated": len(ours), "found": len(theirs)}
                yield difference("rows", file=self.file, where=name, **counts)
                continue
            for row, expected in zip(ours, theirs, strict=True):
                for column in expected:
                    if self.all_keys or column in row:
                        yield from self.values(
                            row.get(column), expected[column], f"{name}, {column}"
                        )

    def _agree(self, stated: Any, found: Any) -> bool:
        if _is_number(stated) and _is_number(found):
            return math.isclose(stated, found, rel_tol=_RELATIVE, abs_tol=self.tolerance)
        return bool(stated == found)


def _rows(table: pd.DataFrame, keys: Sequence[str]) -> dict[str, list[dict[Any, Any]]]:
    rows: dict[str, list[dict[Any, Any]]] = {}
    is_filled = table.notna() & table.ne("")
    for row in table.astype(object).where(is_filled, None).to_dict("records"):
        rows.setdefault(", ".join(_plain(row[key]) for key in keys), []).append(row)
    return rows


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _name(item: Any, index: int) -> object:
    names = (item[key] for key in _NAMING_KEYS if isinstance(item, Mapping) and key in item)
    return next(names, index)


def _plain(value: Any) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _shown(value: Any) -> str:
    """Return a value as short text, in no particular language."""
    if _is_list(value):
        return f"[{len(value)}]"
    text = "-" if value is None else repr(value) if isinstance(value, str) else _plain(value)
    return text if len(text) <= _SHOWN_CHARACTERS else f"{text[:_SHOWN_CHARACTERS]}..."


def has_own_reports(manifest: Manifest) -> bool:
    """Return whether this release, with today's wording, wrote a run's summary and reports."""
    return (manifest["edition"]["version"], manifest["wording"]) == (
        __version__,
        wording_checksum(),
    )


def is_own(manifest: Manifest) -> bool:
    """Return whether this release also made the maps."""
    return has_own_reports(manifest) and manifest["versions"].get("peatwatch") == __version__


def other_versions(manifest: Manifest) -> list[str]:
    """Return the software that made the maps in another version than is installed: then / now."""
    recorded = manifest["versions"]
    installed = {"peatwatch": __version__} | {name: version(name) for name in _LIBRARIES}
    names = [name for name in installed if recorded.get(name) not in (None, installed[name])]
    return [f"{name} {recorded[name]} / {installed[name]}" for name in names]
