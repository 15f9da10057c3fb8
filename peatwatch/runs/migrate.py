"""The one migration: lift a run's older records to the newest format as they are read.

All other code knows only the newest format, and only that is written.

| Format | Adds |
|---|---|
| 2 | Editions, checksums of composites, the cloud tests, lasting change, warming, site estimates |
| 3 | The legend, the method, notices' texts, the wording's checksum, `publishable`, own baselines |

A result of format 2 may hold the maps or an assessment of format 1, so every step applies to both.
"""

import json
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from peatwatch.domain.legend import SIX_CLASSES
from peatwatch.errors import InputError
from peatwatch.runs import layout
from peatwatch.runs.publishable import publishable

FORMAT_VERSION = 3

Content = dict[str, Any]


def refuse_newer(version: object, path: Path) -> None:
    """Refuse a record that a later release wrote."""
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this Peatwatch reads up to "
            f"{FORMAT_VERSION}. Install a newer Peatwatch."
        )


def lift(content: Content, path: Path) -> Content:
    """Bring the content of one of a run's JSON files to the newest format, in place.

    Content of the wrong shape is lifted as far as it goes, and its schema then names the fault.
    """
    refuse_newer(content["format_version"], path)
    if content["format_version"] < FORMAT_VERSION:
        with suppress(LookupError, TypeError, AttributeError, ValueError):
            _STEPS[path.name](content)
            _add_texts(content, path.with_name(layout.SUMMARY))
        content["format_version"] = FORMAT_VERSION
    return content


def _manifest(manifest: Content) -> None:
    _fill(manifest, legend=SIX_CLASSES.to_record(), screens=None, replaces=[], wording=None)
    _fill(manifest, method="single_years")
    version = manifest["versions"].get("peatwatch", "")
    _fill(manifest, edition={"number": 1, "published": manifest["created"], "version": version})
    for composite in manifest["composites"]:
        _fill(composite, sha256=None)
    for site in manifest["sites"]:
        _fill(site, baseline_year=manifest["settings"]["baseline_year"])


def _summary(summary: Content) -> None:
    _fill(summary, lasting=None, warming=None, accounting_rules=1)
    _assessments(summary)
    for site in summary["sites"]:
        _fill(site, baseline_year=summary["baseline_year"])
    facts = summary["model"]["kind"], summary["simulated"], summary["assessments"]
    _fill(summary, publishable=publishable(summary["headline"], *facts))


def _assessments(content: Content) -> None:
    for assessment in content["assessments"]:
        _fill(assessment, sites=[], lasting=None, answer_quality=None)


def _fill(record: Content, **values: object) -> None:
    record |= {key: value for key, value in values.items() if key not in record}


def _add_texts(content: Content, summary_path: Path) -> None:
    """Give each notice the words that the run's summary has for it, under ``warnings``."""
    try:
        summary = json.loads(summary_path.read_bytes())
    except (OSError, ValueError, RecursionError):
        return
    pairs = zip(summary["notices"], summary["warnings"], strict=False)
    texts = {_identity(notice): text for notice, text in pairs}
    for scene in content.get("scenes", ()):
        if scene["reason"]:
            texts[_identity(scene["notices"][0])] = scene["reason"]
    for notice in _notices(content):
        if text := texts.get(_identity(notice)):
            _fill(notice, text=text)


def _notices(content: Content) -> Iterator[Content]:
    for record in (content, *content.get("assessments", ()), *content.get("scenes", ())):
        yield from record.get("notices", ())


def _identity(notice: Content) -> str:
    return json.dumps([notice["key"], notice["params"]], sort_keys=True)


_STEPS: dict[str, Callable[[Content], None]] = {
    layout.MANIFEST: _manifest,
    layout.SUMMARY: _summary,
    layout.ASSESSMENT: _assessments,
}
