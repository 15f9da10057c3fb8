"""The water-table result as sentences, tables and plots."""

import datetime as dt
import statistics
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import cycle
from pathlib import Path
from typing import cast

from peatwatch.accounting.activity import Activity
from peatwatch.accounting.wells.records import WaterTableRecord
from peatwatch.accounting.wells.zones import LONGEST_GAP_DAYS, WellSite
from peatwatch.files.charts import COLOURS, Plot, PlotLine, Point, Scale
from peatwatch.files.documents import Cell, DocumentPart
from peatwatch.files.tables.reader import read_table
from peatwatch.runs.layout import HISTORY
from peatwatch.runs.reader import StoredRun

_MOST_DOTS = 150
_SEASON_YEARS = 0.3
_ADDED = {"doc": "DOC", "ch4_ditch": "CH4 of ditches", "n2o": "N2O"}

History = Mapping[str, Sequence[Point]]
"""For each site, the percent of its clear land that was water on each date."""


def sentences(result: WaterTableRecord, gwp: str) -> Iterator[str]:
    total, other = result["total_t_co2e_per_yr"], result["other_land_t_co2e_per_yr"]
    yield (
        f"By the water table, {result['baseline_year']} to {result['year']}: {total:+,.1f} t "
        f"CO2-eq/yr ({gwp}) on {result['area_ha']:,.1f} ha, where Tier 1 gives "
        f"{result['tier_1_t_co2e_per_yr']:+,.1f}."
    )
    added = result["added_from_tier_1_t_co2e_per_yr"]
    yield (
        f"The curves of {result['curves']} give {result['co2_t_per_yr']:+,.1f} t CO2 and "
        f"{result['ch4_t_per_yr']:+,.2f} t CH4. Tier 1 adds, in t CO2-eq: "
        f"{', '.join(f'{name} {added[pathway]:+,.1f}' for pathway, name in _ADDED.items())}."
    )
    interval, between = result["wells_interval_95"], f"Between the {result['wells']} wells"
    if interval:
        yield f"{between}, the 95% interval is {interval[0]:+,.1f} to {interval[1]:+,.1f}."
    else:
        yield "No site has two wells, so there is no interval between wells."
    yield result["caveat"]
    if other:
        yield (
            f"Open water and other land keep Tier 1, {other:+,.1f}. With them the total is "
            f"{total + other:+,.1f} t CO2-eq/yr."
        )


def tables(result: WaterTableRecord, gwp: str) -> Iterator[DocumentPart]:
    changes: list[list[Cell]] = [
        [
            *(site["site"], year["year"], site["wells"], site["area_ha"]),
            *(site["co2_t_per_yr"], site["ch4_t_per_yr"]),
            sum(site["added_from_tier_1_t_co2e_per_yr"].values()),
            *(site["total_t_co2e_per_yr"], site["tier_1_t_co2e_per_yr"]),
        ]
        for year in result["years"]
        for site in year["sites"]
    ]
    header = ["Site", "Year", "Wells", "Area, ha", "CO2, t/yr", "CH4, t/yr"]
    header += [f"{name}, t CO2-eq/yr" for name in ("DOC, ditches and N2O", "Total", "By Tier 1")]
    yield DocumentPart("Water table", list(sentences(result, gwp)), header, changes)
    source = result["file"]
    header = ["Site", "Well", "Year", "Days read", "Longest gap, days", "Mean depth, cm"]
    yield DocumentPart(
        "Wells",
        [f"From {source['name']}, of {source['date']}, SHA-256 {source['sha256']}."],
        [*header, "CO2, t/ha", "CH4, kg/ha", "Left out"],
        [cast(list[Cell], list(row.values())) for row in result["well_years"]],
    )


def read_history(folder: Path) -> History:
    """Empty for a run from before its views were kept by date."""
    run, history = StoredRun.open(folder), defaultdict(list)
    if HISTORY in run.manifest["outputs"]:
        columns = ["site", "date", "clear_ha", "water_ha"]
        for row in read_table(run.path(HISTORY), columns, keep_totals=True, allow_empty=True):
            if row.has("water_ha") and (clear_ha := row.number("clear_ha")):
                point = (_decimal_year(row.date("date")), 100 * row.number("water_ha") / clear_ha)
                history[row.text("site")].append(point)
    return history


def site_part(site: WellSite, activity: Activity, history: History) -> DocumentPart:
    """The wells and the site's history on the same years."""
    depths = list(_well_lines(site))
    title, seen = "Water in each clear view, % of the land seen", sorted(history.get(site.name, ()))
    lines = [PlotLine("", seen, has_dots=True, longest_gap=_SEASON_YEARS)] if seen else []
    if not lines:
        title, lines = "Wet land in each year, ha", list(_area_lines(site.name, activity))
    years = Scale.around((x for line in depths + lines for x, _ in line.points), least_step=1)
    plots = [Plot("Water table, cm below the surface", "Year", years, depths, grows_downward=True)]
    plots += [Plot(title, "Year", years, lines)] if lines else []
    return DocumentPart(site.name, plots=plots)


def _well_lines(site: WellSite) -> Iterator[PlotLine]:
    for well, colour in zip(site.wells, cycle(COLOURS)):
        read = [(_decimal_year(day), statistics.fmean(cm)) for day, cm in well.readings.items()]
        points = sorted([*read, *((year + 0.5, cm) for year, cm in well.means.items())])
        gap = (LONGEST_GAP_DAYS + 1) / 365 if read else 1
        if points:
            label = well.name if len(site.wells) <= len(COLOURS) else ""
            yield PlotLine(
                label, points, colour, has_dots=len(points) <= _MOST_DOTS, longest_gap=gap
            )


def _area_lines(site: str, activity: Activity) -> Iterator[PlotLine]:
    seen = sorted(
        (r.year, r.gross) for r in activity.records if r.site == site and r.year and r.gross
    )
    for index, label in enumerate(
        ("Hydrophilic vegetation", "Open water") if len(seen) > 1 else ()
    ):
        points = [(year + 0.5, wet[index]) for year, wet in seen]
        yield PlotLine(label, points, COLOURS[(2, 0)[index]], has_dots=True, longest_gap=1)


def _decimal_year(day: dt.date) -> float:
    return day.year + (day.timetuple().tm_yday - 0.5) / 366
