"""The water-table result as sentences, tables and plots."""

import datetime as dt
import math
import statistics
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import cycle
from pathlib import Path
from typing import cast

from peatwatch.accounting.rewetting import accounted_ha
from peatwatch.accounting.wells.zones import LONGEST_GAP_DAYS, WaterTableRecord, WellSite
from peatwatch.domain.areas import Areas
from peatwatch.domain.legend import AccountedAs
from peatwatch.files.charts import COLOURS, Plot, PlotLine, Point, Scale
from peatwatch.files.documents import Cell, DocumentPart
from peatwatch.runs.layout import HISTORY
from peatwatch.runs.reader import StoredRun, damaged

_MOST_DOTS = 150
_SEASON_YEARS = 0.3
_ADDED = {"doc": "DOC", "ch4_ditch": "CH4 of ditches", "n2o": "N2O"}

_AREA_LINES: Mapping[AccountedAs, tuple[str, str]] = {
    "rewetted": ("Hydrophilic vegetation", COLOURS[2]),
    "flooded": ("Open water", COLOURS[0]),
}

History = Mapping[str, Sequence[Point]]
"""For each site, the percent of its clear land that was water on each date."""


def sentences(result: WaterTableRecord, gwp: str) -> Iterator[str]:
    """Yield the result in words. ``gwp`` is the label of the GWP set."""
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
        low, high = interval
        yield f"{between}, the 95% confidence interval is {low:+,.1f} to {high:+,.1f}."
    else:
        yield "No site has two wells, so there is no confidence interval between wells."
    yield result["caveat"]
    if other:
        yield (
            f"Open water and other land keep Tier 1, {other:+,.1f}. With them the total is "
            f"{total + other:+,.1f} t CO2-eq/yr."
        )


def tables(result: WaterTableRecord, gwp: str) -> Iterator[DocumentPart]:
    """Yield the table of the change by site and year, and the table of the wells."""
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
    """Return a run's share of water by date, or nothing if it has no ``history.csv``."""
    run, history = StoredRun.open(folder), defaultdict(list)
    try:
        for row in run.rows(HISTORY) if run.has(HISTORY) else ():
            if row["water_ha"] and (clear_ha := float(row["clear_ha"])):
                when = _decimal_year(dt.date.fromisoformat(row["date"]))
                history[row["site"]].append((when, 100 * float(row["water_ha"]) / clear_ha))
    except (KeyError, TypeError, ValueError) as error:
        raise damaged(folder / HISTORY) from error
    return history


def site_part(site: WellSite, areas: Areas, history: History) -> DocumentPart:
    """Return the plots of a site's wells and of its history, over the same years."""
    depths = list(_well_lines(site))
    title, seen = (
        "Water in each clear observation, % of the land observed",
        sorted(history.get(site.name, ())),
    )
    lines = [PlotLine("", seen, has_dots=True, longest_gap=_SEASON_YEARS)] if seen else []
    if not lines:
        title, lines = "Wet land in each year, ha", list(_area_lines(site.name, areas))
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


def _area_lines(site: str, areas: Areas) -> Iterator[PlotLine]:
    observed = {
        year: areas.gross_ha[row]
        for row, (own, year) in enumerate(zip(areas.sites, areas.years, strict=True))
        if own.name == site and year and not math.isnan(areas.gross_ha[row, 0])
    }
    for accounted_as, (label, colour) in _AREA_LINES.items() if len(observed) > 1 else ():
        points = [
            (year + 0.5, float(accounted_ha(areas.legend, wet_ha, accounted_as)))
            for year, wet_ha in sorted(observed.items())
        ]
        yield PlotLine(label, points, colour, has_dots=True, longest_gap=1)


def _decimal_year(day: dt.date) -> float:
    return day.year + (day.timetuple().tm_yday - 0.5) / 366
