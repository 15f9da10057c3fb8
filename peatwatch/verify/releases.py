"""What can be asked of a run that other software wrote."""

import re
from collections.abc import Callable, Iterable, Iterator
from importlib.metadata import version

from peatwatch import __version__
from peatwatch.messages import Notice
from peatwatch.runs.changes import written_by
from peatwatch.runs.layout import FORMAT_VERSION
from peatwatch.runs.records.manifest import Manifest
from peatwatch.verify.compare import Remark, difference, is_difference

_LIBRARIES = ("numpy", "rasterio", "shapely", "pyproj")
# The warnings that can be recomputed and that every release gives.
_ALWAYS_GIVEN = {
    "accounting": """unverified_value unverified_interval implausible_factor own_factors_unused
        no_interval flooded_zone_assumed old_water_has_no_co2 choices_by_site adjustment_shared
        before_rewetting year_missing sites_missing partly_seen partly_compared no_net gross_only
        cumulative_incomplete""",
    "classify": "first_look simulated filled_classes not_validated few_places",
    "monitor": """simulated starter_adjusted unreadable thin low_confidence no_snow sensors_differ
        views_differ snow_differs broken_item missing_bands no_date no_mask other_product
        offset_corrected offset_from_pixels offset_given offset_unknown requester_pays tier_2_used
        unmasked_used winter_sun_used""",
}
_LEAST_SHARED_WORDS = 0.25


def is_own(manifest: Manifest) -> bool:
    """Whether this release made the maps and wrote the results."""
    versions = {manifest["versions"].get("peatwatch"), written_by(manifest)}
    return versions == {__version__} and manifest["format_version"] == FORMAT_VERSION


def other_versions(manifest: Manifest) -> list[str]:
    recorded = manifest["versions"]
    installed = {"peatwatch": __version__} | {name: version(name) for name in _LIBRARIES}
    names = [name for name in installed if recorded.get(name) not in (None, installed[name])]
    return [f"{name} {recorded[name]} / {installed[name]}" for name in names]


def exactly_or_else(
    exact: Iterable[Notice], loose: Callable[[], Iterable[Notice]] | None
) -> Iterable[Notice]:
    """Other software gets the ``loose`` comparison only where the exact one fails."""
    found = list(exact)
    return loose() if loose and any(map(is_difference, found)) else found


def lacking(warning: Notice, file: str, must_know: bool) -> Notice:
    """A warning that is due and is not there. An older release may not have known it."""
    area, name = warning.key.split(".", 1)
    if must_know or name in _ALWAYS_GIVEN.get(area, "").split():
        return difference("warning_hidden", file=file, warning=warning.text())
    return Remark("verify.new_warning", {"warning": warning.text()})


def warnings_shown(due: Iterable[str], shown: Iterable[str], file: str) -> Iterator[Notice]:
    """Each warning needs a text of its own. One in other words is repeated in today's."""
    left, reworded = [_plain(text) for text in shown], []
    for warning in map(_plain, due):
        if warning in left:
            left.remove(warning)
        else:
            reworded.append(warning)
    for warning in reworded:
        likeness = [_shared_words(warning, text) for text in left]
        if max(likeness, default=0) < _LEAST_SHARED_WORDS:
            yield difference("warning_hidden", file=file, warning=warning)
        else:
            del left[likeness.index(max(likeness))]
            yield Remark("verify.reworded_warning", {"warning": warning})


def _plain(text: str) -> str:
    return " ".join(text.replace("`", "").split())


def _shared_words(first: str, second: str) -> float:
    """Of the shorter text's longer words; but a few words are no warning.

    >>> _shared_words("The scenes are simulated, not real.", "These scenes were simulated.")
    0.5
    """
    ours, theirs = (set(re.findall(r"\w{4,}", text.casefold())) for text in (first, second))
    return len(ours & theirs) / max(min(len(ours), len(theirs)), 4)
