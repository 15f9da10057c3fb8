"""What differs between two results of a run, and whether one is a new edition."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path, PurePosixPath

from peatwatch import __version__
from peatwatch.domain.assumptions import Assumptions
from peatwatch.errors import InputError
from peatwatch.messages import Notice, some_of
from peatwatch.runs import editions, layout
from peatwatch.runs.layout import BOUNDARIES, MODEL, is_map
from peatwatch.runs.reader import StoredRun, manifest_if_whole
from peatwatch.runs.records.assessment import map_of, period_of
from peatwatch.runs.records.manifest import EditionRecord, Manifest, Reason, Replaced, YearFigure
from peatwatch.runs.records.summary import Summary

# These say where and how fast the work is done, or have a cause of their own.
_OTHER_SETTINGS = {
    "sites", "years", "baseline_year", "out", "name_column", "layer", "crs", "catalog", "scenes",
    "requester_pays", "model", "reuse", "workers", "scheduler", "timeout", "retries", "max_lost",
    "max_area_ha", "drop_years", "controls", "hotspots", "layer_file", "encoding", "group_by",
    "classes", "maps", *Assumptions.model_fields,
}  # fmt: skip
_COPIES = {"controls": layout.CONTROLS, "hotspots": layout.HOTSPOTS}
_SAME_WITHIN = 5e-4  # hectares or tonnes


def year_figures(summary: Summary) -> list[YearFigure]:
    """Return what a result states for each year: net if it has a baseline, and gross if not."""
    figures: list[YearFigure] = []
    for row in summary["years"]:
        mapped, adjusted = row["gross"], row["adjusted_gross"]
        if summary["baseline_year"]:
            mapped, adjusted = row["net"], row["adjusted_net"]
        if (figure := adjusted or mapped) and row["year"]:
            figures.append(
                YearFigure(
                    year=row["year"],
                    baseline_year=summary["baseline_year"],
                    basis="adjusted" if adjusted else "mapped",
                    rewetted_ha=figure["rewetted_ha"],
                    t_co2e_per_yr=figure["t_co2e_per_yr"],
                    gwp=f"{summary['gwp']} GWP{summary['horizon']}",
                )
            )
    return figures


def is_same_figure(first: YearFigure, second: YearFigure | None) -> bool:
    """Return whether two editions state the same for a year."""
    return second is not None and (
        (first["basis"], first["baseline_year"]) == (second["basis"], second["baseline_year"])
        and math.isclose(first["rewetted_ha"], second["rewetted_ha"], abs_tol=_SAME_WITHIN)
        and math.isclose(first["t_co2e_per_yr"], second["t_co2e_per_yr"], abs_tol=_SAME_WITHIN)
    )


def changed_figures(before: Summary, after: Summary) -> list[YearFigure]:
    """Return the figures of ``before`` that ``after`` states otherwise, or no longer."""
    stated = {figure["year"]: figure for figure in year_figures(after)}
    figures = without_first_looks(year_figures(before), before["model"]["kind"])
    return [each for each in figures if not is_same_figure(each, stated.get(each["year"]))]


def without_first_looks(figures: list[YearFigure], model_kind: str) -> list[YearFigure]:
    """Leave out the starter model's mapped figures, which were never to be reported."""
    return [each for each in figures if model_kind != "starter" or each["basis"] != "mapped"]


def reasons(before: StoredRun, after: StoredRun) -> list[Reason]:
    """Return every input that differs, under its cause. Which one moved a figure is unknown."""
    found = [
        Reason(cause=cause, notice=notice.to_dict())
        for cause, differences in _CAUSES.items()
        for notice in differences(before, after)
    ]
    return found or [Reason(cause="other", notice=_say("other").to_dict())]


def _say(key: str, **params: str | int) -> Notice:
    return Notice(f"editions.{key}", params)


def _compared(name: str, before: Mapping[str, object], after: Mapping[str, object]) -> list[Notice]:
    groups = {
        "added": [key for key in after if key not in before],
        "removed": [key for key in before if key not in after],
        "changed": [key for key in after if key in before and before[key] != after[key]],
    }
    return [_say(f"{name}_{how}", names=some_of(keys)) for how, keys in groups.items() if keys]


def _values(name: str, before: Mapping[str, object], after: Mapping[str, object]) -> list[Notice]:
    """Compare the keys that both have, since a later release knows more of them."""
    return [
        _say(name, name=key, before=_shown(before[key]), after=_shown(value))
        for key, value in after.items()
        if key in before and before[key] != value
    ]


def _shown(value: object) -> str:
    return "-" if value is None else str(value)


def _years(before: StoredRun, after: StoredRun) -> Iterator[Notice]:
    yield from _compared("years", *(dict.fromkeys(map(str, run.years)) for run in (before, after)))
    if max(len(before.baseline_years), len(after.baseline_years)) > 1:
        then = {name: site.baseline_year for name, site in before.listed_sites.items()}
        moved = [
            f"{name} ({_shown(then[name])} → {_shown(site.baseline_year)})"
            for name, site in after.listed_sites.items()
            if then.get(name, site.baseline_year) != site.baseline_year
        ]
        if moved:
            yield Notice("baselines.changed", {"names": some_of(moved)})
    elif before.baseline_year != after.baseline_year:
        yield _say(
            "baseline", before=_shown(before.baseline_year), after=_shown(after.baseline_year)
        )


def _scenes(before: StoredRun, after: StoredRun) -> Iterator[Notice]:
    """A scene that was processed again, or given another offset, counts as another scene."""
    first, second = _used_scenes(before), _used_scenes(after)
    for how, scenes in (("added", second - first), ("removed", first - second)):
        if scenes:
            years = some_of(sorted({year for year, _, _ in scenes}))
            names = some_of(sorted({name for _, name, _ in scenes}), 2)
            yield _say(f"scenes_{how}", count=len(scenes), years=years, names=names)


def _used_scenes(run: StoredRun) -> set[tuple[str, str, str]]:
    return {
        (str(scene["year"]), scene["id"], str([source.get(key) for key in ("scale", "offset")]))
        for scene in run.manifest["scenes"]
        if scene["status"] == "used" and (source := scene.get("source"))
    }


def _boundaries(before: StoredRun, after: StoredRun) -> list[Notice]:
    if before.manifest["outputs"].get(BOUNDARIES) == after.manifest["outputs"].get(BOUNDARIES):
        return []
    return _compared("sites", before.boundaries, after.boundaries)


def _model(before: StoredRun, after: StoredRun) -> Iterator[Notice]:
    first, second = (run.manifest["outputs"].get(MODEL, "")[:8] for run in (before, after))
    kinds = [run.manifest["model"]["kind"] for run in (before, after)]
    if first != second and "own" not in kinds:
        yield _say(f"model_{'_to_'.join(kinds)}", before=first, after=second)
    files = ({str(y): each["sha256"] for y, each in r.own_maps.items()} for r in (before, after))
    yield from (
        replace(n, key=f"own_maps.{n.key.split('.')[1]}") for n in _compared("maps", *files)
    )


def _reference_labels(before: StoredRun, after: StoredRun) -> list[Notice]:
    runs = before.summary["assessments"], after.summary["assessments"]
    periods = {map_of(each): period_of(each) for assessments in runs for each in assessments}
    first, second = (
        {
            periods[map_of(each)]: (each["reference"]["sha256"], each["points"])
            for each in assessments
            if "assessed_with" not in each
        }
        for assessments in runs
    )
    return _compared("answers", first, second)


def _factors(before: StoredRun, after: StoredRun) -> Iterator[Notice]:
    runs = before, after
    general = ({k: v for k, v in r.summary["choices"].items() if k != "by_site"} for r in runs)
    yield from _values("choice", *general)
    first, second = (_own_assumptions(run.summary) for run in runs)
    if sites := [site for site in second if first.get(site, second[site]) != second[site]]:
        yield _say("site_choices", names=some_of(sites))
    factors = (
        {f"{f['quantity']} ({f['case']})": (f["value"], f["low"], f["high"]) for f in listed}
        for listed in (run.summary["factors"] for run in runs)
    )
    if changed := _values("factor_values", *factors):
        yield _say("factor_values", names=some_of((each.params["name"] for each in changed), 3))
    first_file, second_file = (r.manifest["outputs"].get(r.settings["factors"] or "") for r in runs)
    if first_file and second_file and first_file != second_file:
        yield _say("input_changed", names=PurePosixPath(after.settings["factors"] or "").name)


def _own_assumptions(summary: Summary) -> dict[str, list[tuple[str, object]]]:
    general = summary["choices"]
    return {
        site["site"]: [(k, v) for k, v in site["choices"].items() if v != general.get(k)]
        for site in summary["sites"]
    }


def _settings(before: StoredRun, after: StoredRun) -> Iterator[Notice]:
    runs = before, after
    own = ({k: v for k, v in run.settings.items() if k not in _OTHER_SETTINGS} for run in runs)
    yield from _values("setting", *own)
    if classes := after.legend.differences(before.legend):
        yield Notice("own_maps.legend_changed", {"classes": some_of(classes)})
    # The run's own copy stands for a file in later years, so the copies are what is compared.
    names = {each["role"]: each["name"] for run in runs for each in run.manifest["inputs"]}
    files = (
        {names.get(role, copy): outputs[copy] for role, copy in _COPIES.items() if copy in outputs}
        for outputs in (run.manifest["outputs"] for run in runs)
    )
    yield from _compared("input", *files)


def _software(before: StoredRun, after: StoredRun) -> Iterator[Notice]:
    first, second = before.manifest, after.manifest
    if first["method"] != second["method"]:
        yield _say("method")
    yield from _values(
        "software",
        {"Peatwatch": first["edition"]["version"]},
        {"Peatwatch": second["edition"]["version"]},
    )
    used = {name: version for name, version in first["versions"].items() if version != "not used"}
    mapped_by = _values("software", used, second["versions"])
    is_told = first["edition"]["version"] != second["edition"]["version"]
    yield from (each for each in mapped_by if not (is_told and each.params["name"] == "peatwatch"))


_CAUSES: dict[str, Callable[[StoredRun, StoredRun], Iterator[Notice] | list[Notice]]] = {
    "years": _years,
    "scenes": _scenes,
    "boundaries": _boundaries,
    "model": _model,
    "answers": _reference_labels,
    "factors": _factors,
    "settings": _settings,
    "software": _software,
}


def with_edition(new: StoredRun, folder: Path) -> Manifest:
    """Return the manifest of ``new`` as the next result of ``folder``. It must list its outputs."""
    manifest, earlier = new.manifest.copy(), manifest_if_whole(folder)
    manifest["replaces"] = list(_still_replaced(earlier, folder)) if earlier else []
    opened = _opened_if_whole(folder)
    if earlier and _is_unchanged(earlier, opened, new):
        manifest["edition"] = earlier["edition"]
        return manifest
    number = editions.current_number(folder)
    has_result = any((folder / name).exists() for name in (layout.MANIFEST, layout.SUMMARY))
    now = datetime.now(UTC).isoformat(timespec="seconds")
    manifest["edition"] = EditionRecord(
        number=number + has_result, published=now, version=__version__
    )
    if opened and (replaced := _replaced(opened, number, replace(new, manifest=manifest))):
        manifest["replaces"] = [*manifest["replaces"], replaced]
    return manifest


def _still_replaced(earlier: Manifest, folder: Path) -> Iterator[Replaced]:
    """Yield the replaced editions, but for first looks, which an older release listed too."""
    for replaced in earlier["replaces"]:
        edition = manifest_if_whole(layout.edition_folder(folder, replaced["edition"]))
        kind = edition["model"]["kind"] if edition else "local"
        if figures := without_first_looks(replaced["figures"], kind):
            yield {**replaced, "figures": figures}


def _opened_if_whole(folder: Path) -> StoredRun | None:
    """Return None for an edited result: it becomes an edition, but its figures are not quoted."""
    try:
        run = StoredRun.open(folder)
        run.path(BOUNDARIES)
        return run
    except InputError:
        return None


def _is_unchanged(earlier: Manifest, opened: StoredRun | None, new: StoredRun) -> bool:
    """Return whether a result is the same. A warning alone makes no new edition."""
    first, second = _substance(earlier), _substance(new.manifest)
    if opened and _figures(opened.summary) == _figures(new.summary):
        del first[layout.SUMMARY], second[layout.SUMMARY]
    is_same_language = earlier["settings"]["language"] == new.settings["language"]
    return first == second and is_same_language and earlier["edition"]["version"] == __version__


def _substance(manifest: Manifest) -> dict[str, str]:
    return {
        name: checksum
        for name, checksum in manifest["outputs"].items()
        if name not in layout.REPORTS and (is_map(name) or not name.startswith("maps/"))
    }


def _figures(summary: Summary) -> dict[str, object]:
    return {key: value for key, value in summary.items() if key not in ("warnings", "notices")}


def _replaced(earlier: StoredRun, number: int, new: StoredRun) -> Replaced | None:
    if not (figures := changed_figures(earlier.summary, new.summary)):
        return None
    return Replaced(
        edition=number,
        published=earlier.manifest["edition"]["published"],
        figures=figures,
        reasons=reasons(earlier, new),
    )
