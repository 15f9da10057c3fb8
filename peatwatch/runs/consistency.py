"""A run's tables and records against each other.

This finds an edit whose checksum was changed with it. Only ``verify`` goes back to the maps. Each
function yields what disagrees, in words.
"""

import csv
import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Final, Literal

from peatwatch.errors import InputError
from peatwatch.runs.records.listing import (
    Listing,
    StatedAssessment,
    StatedFigure,
    StatedLasting,
    StatedSummary,
    WetHectares,
)

# By site, year and class; or by site, year and the classes before and after.
Hectares = Mapping[tuple[str, ...], float]

_UNSEEN = "not_observed"
_ROUNDING = 1e-3  # hectares or tonnes
_PLAIN_ESTIMATORS = ("Olofsson et al. 2014", "Stehman 2014")
_AMOUNTS: Final = ("hydrophilic_ha", "water_ha", "rewetted_ha", "t_co2e_per_yr")
_LASTING: Final = ("rewetted_ha", "provisional_ha", "reversed_ha")
_FORMULA_GUARD = re.compile(r"^'(?='*[=+\-@])")


def site_name(cell: str) -> str:
    """Without the apostrophe that keeps a name from being a formula."""
    return _FORMULA_GUARD.sub("", cell)


def read_hectares(path: Path, *keys: str, column: str = "area_ha") -> Hectares:
    """A column by site, year and ``keys``. An empty cell adds nothing."""
    hectares: dict[tuple[str, ...], float] = defaultdict(float)
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            for row in csv.DictReader(file):
                key = site_name(row["site"]), row["year"], *(row[name] for name in keys)
                hectares[key] += float(row[column] or 0)
    except (ValueError, KeyError, TypeError, csv.Error) as error:
        raise InputError(
            f"{path} is damaged ({error!r}). Restore it, or run `peatwatch monitor` again."
        ) from error
    return dict(hectares)


def _differ(first: float, second: float) -> bool:
    return not math.isclose(first, second, rel_tol=1e-6, abs_tol=_ROUNDING)


def _wet(figure: WetHectares | None) -> dict[str, float]:
    if figure is None:
        return {"hydrophilic": 0, "water": 0}
    return {"hydrophilic": figure["hydrophilic_ha"], "water": figure["water_ha"]}


def areas_fill_sites(areas: Hectares, manifest: Listing) -> Iterator[str]:
    totals: dict[tuple[str, str], float] = defaultdict(float)
    for (site, year, _), area_ha in areas.items():
        totals[site, year] += area_ha
    whole = {
        (s["name"], str(y)): s["area_ha"] for s in manifest["sites"] for y in manifest["years"]
    }
    for site, year in {**whole, **totals}:
        if _differ(found := totals.get((site, year), 0), stated := whole.get((site, year), 0)):
            yield (
                f"areas.csv gives {site} {found:,.3f} ha in {year}, and manifest.json {stated:,.3f}"
            )


def transitions_join_areas(moves: Hectares, areas: Hectares, baseline_year: int) -> Iterator[str]:
    """What leaves each class is its area in the baseline year, and what enters is that of later."""
    ends: dict[tuple[str, str, str, str], float] = defaultdict(float)
    for (site, year, before, after), area_ha in moves.items():
        ends[site, year, str(baseline_year), before] += area_ha
        ends[site, year, year, after] += area_ha
    later = [(s, y, y, name) for s, y, name in areas if y > str(baseline_year)]
    for site, year, end, name in dict.fromkeys([*ends, *later]):
        found, stated = ends.get((site, year, end, name), 0), areas.get((site, end, name), 0)
        if _differ(found, stated):
            yield (
                f"areas.csv gives {site} {stated:,.3f} ha of {name} in {end}, and transitions.csv "
                f"{found:,.3f}"
            )


def summary_repeats_tables(
    summary: StatedSummary, areas: Hectares, moves: Hectares
) -> Iterator[str]:
    net: dict[tuple[str, ...], float] = defaultdict(float)
    for (name, year, before, after), area_ha in moves.items():
        if _UNSEEN not in (before, after):
            net[name, year, before] -= area_ha
            net[name, year, after] += area_ha
    for site in summary["sites"]:
        for row in site["years"]:
            for file, table, figure in (
                ("areas.csv", areas, row["gross"]),
                ("transitions.csv", net, row["net"]),
            ):
                for name, stated in _wet(figure).items():
                    if _differ(
                        found := table.get((site["site"], str(row["year"]), name), 0), stated
                    ):
                        yield (
                            f"{file} gives {site['site']} {found:,.3f} ha of {name} for "
                            f"{row['year']}, and summary.json {stated:,.3f}"
                        )


def totals_add_up(summary: StatedSummary) -> Iterator[str]:
    """Each year's mapped figures are the sums of the sites', and the headline is one year's."""
    kinds: tuple[Literal["gross", "net"], ...] = ("gross", "net")
    by_year = defaultdict(list)
    for row in (row for site in summary["sites"] for row in site["years"]):
        by_year[row["year"]].append(row)
    for total, kind in product(summary["years"], kinds):
        if not _add_up([row[kind] for row in by_year[total["year"]]], total[kind]):
            yield f"the sites in summary.json do not add up to its {kind} total for {total['year']}"
    headline = summary["headline"]
    if summary["total_t_co2e_per_yr"] != (headline and headline["t_co2e_per_yr"]):
        yield "summary.json states two different totals"
    stated = (
        figure
        for row in summary["years"]
        for figure in (row["gross"], row["net"], row["adjusted_gross"], row["adjusted_net"])
    )
    if headline and not any(_add_up([figure], headline) for figure in stated):
        yield "the headline of summary.json is none of its years' figures"


def _add_up(parts: Sequence[StatedFigure | None], total: StatedFigure | None) -> bool:
    sums = (
        [math.fsum(figure[key] for figure in figures if figure) for key in _AMOUNTS]
        for figures in (parts, [total])
    )
    return not any(map(_differ, *sums))


def summary_repeats_lasting(lasting: StatedLasting, table: Path) -> Iterator[str]:
    def by_site(*columns: str) -> dict[str, float]:
        sums: dict[str, float] = defaultdict(float)
        for column in columns:
            for (site, _), area_ha in read_hectares(table, column=column).items():
                sums[site] += area_ha
        return sums

    held = by_site("lasting_hydrophilic_ha", "lasting_water_ha")
    new, lost = by_site("provisional_ha"), by_site("reversed_ha")
    for site in lasting["sites"]:
        found = (hectares[site["site"]] for hectares in (held, new, lost))
        stated = (site[key] or 0 for key in _LASTING)
        if any(map(_differ, found, stated)):
            yield f"lasting.csv and summary.json give {site['site']} different hectares"


def summary_repeats_manifest(summary: StatedSummary, manifest: Listing) -> Iterator[str]:
    """A choice that was left open is filled in by the summary, which names factors by file."""
    pairs: dict[str, tuple[object, object]] = {
        "the sites": (
            sorted(site["name"] for site in manifest["sites"]),
            sorted(site["site"] for site in summary["sites"]),
        ),
        "baseline_year": (manifest["settings"]["baseline_year"], summary["baseline_year"]),
        "simulated": (manifest["simulated"], summary["simulated"]),
        "the model": (manifest["model"]["kind"], summary["model"]["kind"]),
        "factors": (bool(manifest["settings"]["factors"]), bool(summary["choices"].get("factors"))),
    }
    for name, value in manifest["settings"].items():
        if value is not None and name in summary["choices"]:
            pairs.setdefault(name, (value, summary["choices"][name]))
    for name, (first, second) in pairs.items():
        if first != second:
            yield f"manifest.json and summary.json disagree about {name}"


def assessments_hold(
    assessments: Sequence[StatedAssessment], summary: StatedSummary
) -> Iterator[str]:
    bare = [{key: value for key, value in each.items() if key != "answers"} for each in assessments]
    if bare != summary["assessments"]:
        yield "assessment.json and summary.json state different assessments"
    yield from points_give_hectares(assessments)


def points_give_hectares(assessments: Sequence[StatedAssessment]) -> Iterator[str]:
    for each in assessments:
        if each["estimator"] in _PLAIN_ESTIMATORS:
            for name, stated in _wet(each["wet"]).items():
                if _differ(found := _stratified_ha(each, name), stated):
                    yield (
                        f"assessment.json states {stated:,.3f} ha of {name} for {each['year']}, "
                        f"and its own points give {found:,.3f}"
                    )


def _stratified_ha(assessment: StatedAssessment, name: str) -> float:
    """Each point stands for an equal share of its stratum (Olofsson et al. 2014, eq. 9)."""
    answers = assessment.get("answers", [])
    points = Counter(answer["stratum"] for answer in answers)
    area_ha = {each["stratum"]: each["area_ha"] for each in assessment["strata"]}
    return math.fsum(
        ((answer["class"] == name) - (answer["baseline_class"] == name))
        * area_ha.get(answer["stratum"], 0)
        / points[answer["stratum"]]
        for answer in answers
    )
