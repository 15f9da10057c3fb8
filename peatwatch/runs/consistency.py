"""Test a run's tables and records against each other.

This finds an edit whose checksum was changed with it. Only ``verify`` goes back to the maps. Each
function yields what disagrees, in words.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import product
from typing import Any, Final, Literal

import numpy as np
from numpy.typing import NDArray

from peatwatch.domain.areas import Areas
from peatwatch.domain.legend import Legend
from peatwatch.domain.site import Site
from peatwatch.runs.records.assessment import AssessmentRecord, unsampled_sites, without_points
from peatwatch.runs.records.manifest import Manifest, RecordedSettings
from peatwatch.runs.records.summary import LastingSummary, Summary

_ROUNDING = 1e-3  # hectares or tonnes
_PLAIN_ESTIMATORS = ("Olofsson et al. 2014", "Stehman 2014")
_LASTING: Final = ("rewetted_ha", "provisional_ha", "reversed_ha")


def _differ(first: float, second: float) -> bool:
    return not math.isclose(first, second, rel_tol=1e-6, abs_tol=_ROUNDING)


def areas_fill_sites(
    areas: Areas, sites: Mapping[str, Site], settings: RecordedSettings
) -> Iterator[str]:
    """Test that each site's classes add up to its area, in each of its years."""
    totals = dict(zip(_keys(areas), np.nansum(areas.hectares, axis=1), strict=True))
    whole = {
        (name, year): site.area_ha or 0
        for name, site in sites.items()
        for year in site.mapped_years(settings["years"])
    }
    for site, year in {**whole, **totals}:
        if _differ(found := totals.get((site, year), 0), stated := whole.get((site, year), 0)):
            yield (
                f"areas.csv gives {site} {found:,.3f} ha in {year}, and manifest.json {stated:,.3f}"
            )


def _keys(areas: Areas) -> list[tuple[str, Any]]:
    return [(site.name, year) for site, year in zip(areas.sites, areas.years, strict=True)]


def transitions_join_areas(areas: Areas) -> Iterator[str]:
    """Test that the transitions add up to the areas of the baseline and of the later year."""
    hectares = dict(zip(_keys(areas), np.nan_to_num(areas.hectares).tolist(), strict=True))
    moves_by_row = () if areas.transitions is None else areas.transitions
    for site, year, moves in zip(areas.sites, areas.years, moves_by_row, strict=False):
        if site.is_after_baseline(year) or moves.any():
            for end, sums in ((site.baseline_year, moves.sum(axis=1)), (year, moves.sum(axis=0))):
                stated_ha = hectares[site.name, end]
                for cover, stated, found in zip(areas.legend.palette, stated_ha, sums, strict=True):
                    if _differ(found, stated):
                        yield (
                            f"areas.csv gives {site.name} {stated:,.3f} ha of {cover.name} in "
                            f"{end}, and transitions.csv {found:,.3f}"
                        )


def summary_repeats_tables(summary: Summary, areas: Areas) -> Iterator[str]:
    """Test each site's gross and net hectares in the summary against the tables."""
    legend, rows = areas.legend, {key: row for row, key in enumerate(_keys(areas))}
    gross, net = np.nan_to_num(areas.gross_ha), np.nan_to_num(areas.net_ha)
    for site in summary["sites"]:
        for year in site["years"]:
            row = rows[site["site"], year["year"]]
            tables = ("areas.csv", gross, year["gross"]), ("transitions.csv", net, year["net"])
            for file, table, figure in tables:
                stated_ha = legend.wet_hectares(figure) if figure else [0.0] * len(legend.wet)
                if areas.sites[row].is_before_works(year["year"]) and not any(stated_ha):
                    continue
                for name, stated, found in zip(
                    legend.wet_names, stated_ha, table[row], strict=True
                ):
                    if _differ(found, stated):
                        yield (
                            f"{file} gives {site['site']} {found:,.3f} ha of {name} for "
                            f"{year['year']}, and summary.json {stated:,.3f}"
                        )


def totals_add_up(summary: Summary, legend: Legend) -> Iterator[str]:
    """Test that each year's figures are the sums of the sites', and the headline is one year's."""
    kinds: tuple[Literal["gross", "net"], ...] = ("gross", "net")
    by_year = defaultdict(list)
    for row in (row for site in summary["sites"] for row in site["years"]):
        by_year[row["year"]].append(row)
    for total, kind in product(summary["years"], kinds):
        if not _add_up([row[kind] for row in by_year[total["year"]]], total[kind], legend):
            yield f"the sites in summary.json do not add up to its {kind} total for {total['year']}"
    headline = summary["headline"]
    if summary["total_t_co2e_per_yr"] != (headline and headline["t_co2e_per_yr"]):
        yield "summary.json states two different totals"
    stated = (
        figure
        for row in summary["years"]
        for figure in (row["gross"], row["net"], row["adjusted_gross"], row["adjusted_net"])
    )
    if headline and not any(_add_up([figure], headline, legend) for figure in stated):
        yield "the headline of summary.json is none of its years' figures"


def _add_up(parts: Sequence[Any], total: Any, legend: Legend) -> bool:
    keys = (*(f"{name}_ha" for name in legend.wet_names), "rewetted_ha", "t_co2e_per_yr")
    sums = (
        [math.fsum(figure[key] for figure in figures if figure) for key in keys]
        for figures in (parts, [total])
    )
    return not any(map(_differ, *sums))


def summary_repeats_lasting(
    lasting: LastingSummary, rows: Iterable[Mapping[str, str]], legend: Legend
) -> Iterator[str]:
    """Test each site's lasting, provisional and reversed hectares against ``lasting.csv``."""
    columns = (
        [f"lasting_{name}_ha" for name in legend.wet_names],
        ["provisional_ha"],
        ["reversed_ha"],
    )
    found: dict[str, NDArray] = defaultdict(lambda: np.zeros(len(columns)))
    for row in rows:
        found[row["site"]] += [sum(float(row[name] or 0) for name in each) for each in columns]
    for site in lasting["sites"]:
        if any(map(_differ, found[site["site"]], (site[key] or 0 for key in _LASTING))):
            yield f"lasting.csv and summary.json give {site['site']} different hectares"


def summary_repeats_manifest(summary: Summary, manifest: Manifest) -> Iterator[str]:
    """Test the facts that both records state. The summary fills in assumptions left open."""
    baselines = {site["name"]: site["baseline_year"] for site in manifest["sites"]}
    pairs: dict[str, tuple[object, object]] = {
        "the sites": (
            sorted(site["name"] for site in manifest["sites"]),
            sorted(site["site"] for site in summary["sites"]),
        ),
        "baseline_year": (
            (baselines, min(filter(None, baselines.values()), default=None)),
            ({s["site"]: s["baseline_year"] for s in summary["sites"]}, summary["baseline_year"]),
        ),
        "simulated": (manifest["simulated"], summary["simulated"]),
        "the model": (manifest["model"]["kind"], summary["model"]["kind"]),
        "factors": (bool(manifest["settings"]["factors"]), bool(summary["choices"].get("factors"))),
    }
    for name, value in manifest["settings"].items():
        if value is not None and name in summary["choices"]:
            pairs.setdefault(name, (value, summary["choices"].get(name)))
    for name, (first, second) in pairs.items():
        if first != second:
            yield f"manifest.json and summary.json disagree about {name}"


def assessments_hold(
    assessments: Sequence[AssessmentRecord], summary: Summary, legend: Legend
) -> Iterator[str]:
    """Test the assessments against the summary's copy of them, and against their own points."""
    bare = [without_points(each) for each in assessments]
    if bare != summary["assessments"]:
        yield "assessment.json and summary.json state different assessments"
    yield from points_give_hectares(assessments, legend)


def points_give_hectares(assessments: Sequence[AssessmentRecord], legend: Legend) -> Iterator[str]:
    """Test each assessment's error-adjusted wet areas against its own reference points."""
    for each in assessments:
        if each["estimator"] in _PLAIN_ESTIMATORS:
            unsampled = unsampled_sites(each).values()
            for name, stated, *as_mapped in zip(
                legend.wet_names, legend.wet_hectares(each["wet"]), *unsampled, strict=False
            ):
                if _differ(found := _stratified_ha(each, name) + sum(as_mapped), stated):
                    yield (
                        f"assessment.json states {stated:,.3f} ha of {name} for {each['year']}, "
                        f"and its own points give {found:,.3f}"
                    )


def _stratified_ha(assessment: AssessmentRecord, name: str) -> float:
    """Each point stands for an equal share of its stratum (Olofsson et al. 2014, eq. 9)."""
    answers = assessment["answers"]
    points = Counter(answer["stratum"] for answer in answers)
    area_ha = {each["stratum"]: each["area_ha"] for each in assessment["strata"]}
    return math.fsum(
        ((answer["class"] == name) - (answer["baseline_class"] == name))
        * area_ha.get(answer["stratum"], 0)
        / points[answer["stratum"]]
        for answer in answers
    )
