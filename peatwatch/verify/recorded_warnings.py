"""The warnings about scenes, model and maps, found again from what the run recorded of them."""

from collections.abc import Iterable, Iterator

from peatwatch.classify.model import load_model
from peatwatch.inputs import run_folder
from peatwatch.messages import Notice
from peatwatch.pipeline.quality import Quality, quality_notices
from peatwatch.pipeline.recorded import recorded_settings
from peatwatch.pipeline.scene_log import any_simulated, scene_notices
from peatwatch.runs.reader import Run
from peatwatch.verify.releases import is_own, lacking


def check_recorded_warnings(run: Run) -> Iterator[Notice]:
    return check_recorded(run, _due(run))


def check_recorded(run: Run, due: Iterable[Notice]) -> Iterator[Notice]:
    """The summary and the reports take warnings from the manifest, so it must not lack any."""
    recorded = {_subject(Notice(**stored)) for stored in run.manifest["notices"]}
    for warning in due:
        if _subject(warning) not in recorded:
            yield lacking(warning, run_folder.MANIFEST, is_own(run.manifest))


def _subject(warning: Notice) -> tuple[str, object]:
    return warning.key, warning.params.get("year")


def _due(run: Run) -> Iterator[Notice]:
    if any_simulated(run.manifest["scenes"]):
        yield Notice("monitor.simulated")
    yield from load_model(run.model_path).notices
    yield from scene_notices(run.manifest["scenes"])
    qualities = [Quality(**stored) for stored in run.summary["quality"]]
    yield from quality_notices(qualities, recorded_settings(run))
