"""The water-table result as sentences, tables and plots."""

import datetime as dt
import math
import statistics
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import cycle
from typing import cast

from peatwatch.accounting.rewetting import accounted_ha
from peatwatch.accounting.water_history import History, WaterDate
from peatwatch.accounting.wells.whole_site import LEAST_RISE_CM, WholeSiteRecord
from peatwatch.accounting.wells.zones import LONGEST_GAP_DAYS, WaterTableRecord, WellSite
from peatwatch.accounting.wording import baseline_in_words, headings, say
from peatwatch.domain.areas import Areas
from peatwatch.domain.legend import AccountedAs
from peatwatch.files.charts import COLOURS, Plot, PlotLine, Scale
from peatwatch.files.documents import Cell, DocumentPart
from peatwatch.messages import some_of
from peatwatch.runs.records.accounts import FileRecord

_MOST_DOTS = 150
_SEASON_YEARS = 0.3
_AREA_COLOURS: Mapping[AccountedAs, str] = {"rewetted": COLOURS[2], "flooded": COLOURS[0]}
_MOST_SITES = 20


def answer(whole: WholeSiteRecord) -> str:
    """Say whether the water table rose, and by how much, as a mean of the wells."""
    sites = whole["sites"]
    wells = sum(site["wells"] for site in sites)
    before, after = (
        math.fsum(site[name] * site["wells"] for site in sites) / wells
        for name in ("depth_before_cm", "depth_cm")
    )
    years = {
        "baseline": baseline_in_words(site["baseline_year"] for site in sites),
        "year": str(whole["year"]),
    }
    count = say(
        "account.wells_rewetted", rewetted=sum(s["rewetted_wells"] for s in sites), wells=wells
    )
    return f"{say('account.wells_between', change=_movement(before, after), **years)} {count}"


def _movement(before_cm: float, after_cm: float) -> str:
    rise_cm = before_cm - after_cm
    way = "level" if abs(rise_cm) < LEAST_RISE_CM else "rose" if rise_cm > 0 else "fell"
    return say(f"account.wells_{way}", cm=abs(rise_cm), before=before_cm, after=after_cm)


def conclusions(whole: WholeSiteRecord, gwp: str) -> Iterator[str]:
    """Yield whether the wells agree with the maps, and which total stands."""
    groups = defaultdict(list)
    for site in whole["sites"]:
        groups[site["agreement"]].append(site["site"])
    for agreement in ("maps_only", "wells_only", "both", "neither"):
        if agreement in groups:
            yield say(f"account.wells_{agreement}", sites=some_of(groups[agreement], _MOST_SITES))
    stands = "whole" if whole["added_ha"] else "doubted" if "maps_only" in groups else "maps"
    if "no_maps" in groups:
        stands = "alone" if whole["area_ha"] else "none"
    low, high = whole["interval_95"]
    figure = say(
        "account.figure",
        area_ha=whole["area_ha"],
        t=whole["t_co2e_per_yr"],
        gwp=gwp,
        low=low,
        high=high,
    )
    yield say(f"account.stands_{stands}", figure=figure, added_ha=whole["added_ha"])


def whole_site_part(whole: WholeSiteRecord, gwp: str) -> DocumentPart:
    """Return the conclusions, with the table of the sites and the rule behind it."""
    rows = [cast(list[Cell], list(site.values())[:-1]) for site in whole["sites"]]
    rule = say("account.wells_rule", cm=whole["rewetted_depth_cm"], rise=LEAST_RISE_CM)
    paragraphs = [*conclusions(whole, gwp), rule]
    return DocumentPart(
        say("account.whole_site"), paragraphs, headings("account.whole_site_header"), rows
    )


def sentences(result: WaterTableRecord, gwp: str) -> Iterator[str]:
    """Yield the result of the curves in words. ``gwp`` is the label of the GWP set."""
    total, other = result["total_t_co2e_per_yr"], result["other_land_t_co2e_per_yr"]
    baseline = baseline_in_words(site["baseline_year"] for site in result["sites"])
    years = {"baseline": baseline, "year": str(result["year"])}
    yield say("account.curves_total", **{**result, **years}, gwp=gwp)
    yield say("account.curves_parts", **result, **result["added_from_tier_1_t_co2e_per_yr"])
    if interval := result["wells_interval_95"]:
        yield say(
            "account.curves_interval", wells=result["wells"], low=interval[0], high=interval[1]
        )
    else:
        yield say("account.curves_no_interval")
    yield say("account.curves_caveat")
    if other:
        yield say("account.curves_other", other=other, total=total + other)


def curves_part(result: WaterTableRecord, gwp: str) -> DocumentPart:
    """Return the change by the curves, with its table by site and year."""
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
    header = headings("account.curves_header")
    return DocumentPart(say("account.curves"), list(sentences(result, gwp)), header, changes)


def wells_part(sites: Sequence[WellSite], source: FileRecord) -> DocumentPart:
    """Return the table of each well's yearly means."""
    rows = []
    for record in (record for site in sites for years in site.years for record in years.values()):
        why = record["left_out"] and say(f"account.{record['left_out'].replace(' ', '_')}")
        rows.append(cast(list[Cell], list({**record, "left_out": why}.values())))
    paragraphs = [say("account.from_file", **source)]
    return DocumentPart(say("account.wells"), paragraphs, headings("account.wells_header"), rows)


def site_part(site: WellSite, areas: Areas, history: History) -> DocumentPart:
    """Return the plots of a site's wells and of its history, over the same years."""
    depths, label = list(_well_lines(site)), say("account.year")
    title, lines = say("account.plot_history"), history_lines(history.get(site.name, ()))
    if not lines:
        title, lines = say("account.plot_areas"), list(_area_lines(site.name, areas))
    years = Scale.around((x for line in depths + lines for x, _ in line.points), least_step=1)
    plots = [Plot(say("account.plot_depth"), label, years, depths, grows_downward=True)]
    plots += [Plot(title, label, years, lines)] if lines else []
    return DocumentPart(site.name, plots=plots)


def history_lines(dates: Sequence[WaterDate]) -> list[PlotLine]:
    """Return a site's share of water as a line that breaks between summers, if it has any."""
    points = [(_decimal_year(date.day), date.percent) for date in dates]
    return [PlotLine("", points, has_dots=True, longest_gap=_SEASON_YEARS)] if points else []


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
    for accounted_as, colour in _AREA_COLOURS.items() if len(observed) > 1 else ():
        points = [
            (year + 0.5, float(accounted_ha(areas.legend, wet_ha, accounted_as)))
            for year, wet_ha in sorted(observed.items())
        ]
        yield PlotLine(
            say(f"account.{accounted_as}_land"), points, colour, has_dots=True, longest_gap=1
        )


def _decimal_year(day: dt.date) -> float:
    return day.year + (day.timetuple().tm_yday - 0.5) / 366
