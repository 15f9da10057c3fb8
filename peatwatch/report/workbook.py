"""``results.xlsx``: a summary, and then each table of the report with typed cells."""

import datetime as dt
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from peatwatch.files.tables.writer import Sheet, write_workbook
from peatwatch.report import sections
from peatwatch.report.findings import Findings, YearEstimate
from peatwatch.runs import layout
from peatwatch.runs.records.accounts import Figure
from peatwatch.runs.records.assessment import ADJUSTED_COLUMNS, period_of
from peatwatch.runs.records.manifest import YearFigure
from peatwatch.runs.site_status import STATUSES
from peatwatch.runs.wording import without_backticks

FORMAT_VERSION = 1
_MOST_HISTORY_ROWS = 20_000  # more would slow every workbook down, and history.csv has them
_NO_BOUNDS = None, None
_WHOLE, _PERCENT, _GENERAL = "#,##0", "0.0%", "General"
# Excel's number formats, by the key of a heading.
_FORMATS = {
    **dict.fromkeys(("factor_before", "factor_after", ".factor_low", ".factor_high"), _GENERAL),
    **dict.fromkeys((".chance", ".share", ".overall", "editions.difference_share"), _PERCENT),
    **dict.fromkeys(("users_accuracy", "producers_accuracy"), _PERCENT),
    **dict.fromkeys(("points", "clear_pixels", "fires.hotspots"), _WHOLE),
    **dict.fromkeys(("effects.years_before", "effects.years_after"), _WHOLE),
    **dict.fromkeys(("effects.effect", "effects.low_95", "effects.high_95"), "0.000"),
    **dict.fromkeys(("history.ndvi", "history.ndmi", "history.swir1"), "0.000"),
    **dict.fromkeys((".latitude", ".longitude"), "0.00000"),
    ".gas_t": "#,##0.000",
    "cloud_percent": "0.0",
    "date": "yyyy-mm-dd",
}


def write_results(findings: Findings, path: Path) -> None:
    """Write the workbook. A sheet with no rows is left out."""
    builders = (
        _summary, _sites, _statuses, _groups, _years, _areas, _transitions, _emissions,
        _cumulative, _accuracy, _sensitivity, _factors, _scenes, _adjusted_sites, _effects, _fires,
        _history, _lasting, _wetness, _recalculations,
    )  # fmt: skip
    write_workbook(path, [sheet for build in builders if (sheet := build(findings)).rows])


def _summary(findings: Findings) -> Sheet:
    say, summary = findings.say, findings.run.summary
    trust = sections.validation_level(findings)
    groups = [
        (
            say("card_validation"),
            [[say(f"trust_{trust}")], [say(f"trust_{trust}_text")], [" ".join(findings.verdict)]],
        ),
        (say.file_text("warnings"), [[without_backticks(each)] for each in findings.warnings]),
        (say.file_text("assumptions"), [[": ".join(each)] for each in findings.assumptions()]),
    ]
    table: list[Sequence[Any]] = [[" ".join(findings.headline_sentences())]]
    bold = set()
    for title, lines in (*_figures(findings), *groups):
        if lines:
            bold.add(len(table) + 1)
            table += [[], [title], *lines]
    table += [[], [say.file_text("mapped_sheets")]]
    table += [[f"Peatwatch {findings.run.manifest['versions']['peatwatch']}"]]
    table += [[say.file_text("format_version"), FORMAT_VERSION]]
    titles = [f"{say('report')}, {findings.period}"]
    titles += [f"{say('simulated')} {say('simulated_text')}"] if summary["simulated"] else []
    keys = ".item value .low .high unit"
    return _sheet(findings, "summary", keys, table, titles=titles, bold_rows=frozenset(bold))


def _figures(findings: Findings) -> Iterator[tuple[str, list[list[Any]]]]:
    """Yield the summary's blocks: the headline, the other figures of its year, and the areas."""
    say, summary, total = findings.say, findings.run.summary, findings.total
    ha, tonnes, headline = say("ha"), say("t_per_yr"), summary["headline"]
    for name, basis, figure, bounds, estimate in _each_figure(findings, findings.year):
        title = f"{name} ({say(basis)})"
        if headline and (estimate["kind"], basis) == (headline["kind"], headline["basis"]):
            title = say.file_text("headline", name=title)
        lines: list[list[Any]] = [[say("no_figure")]]
        if figure:
            chance = 100 * figure["probability_of_reduction"]
            lines = [
                [say(f"card_area_{estimate['kind']}"), figure["rewetted_ha"], *bounds, ha],
                [say("card_emissions"), figure["t_co2e_per_yr"], *figure["interval_95"], tonnes],
                [say.file_text("chance"), chance, None, None, "%"],
                [say("covers_areas" if "areas" in figure["interval_covers"] else "covers_factors")],
            ]
        yield title, lines
    left_out = say("changes_not_observed" if findings.kind == "net" else "quality_not_observed")
    areas = {say("all_sites"): total.area_ha, left_out: total.not_observed_ha}
    yield say("sites"), [[name, float(area), None, None, ha] for name, area in areas.items()]
    if fire := summary["avoided_fire"]:
        change = fire["t_co2e_per_yr"]
        text = say("fire_text", ha=say.ha(fire["burnt_ha_per_yr"]), tonnes=say.tonnes(change))
        yield say("fire"), [[text, change, *(fire["interval_95"] or _NO_BOUNDS), tonnes]]


def _each_figure(
    findings: Findings, year: int
) -> Iterator[tuple[str, str, Figure | None, Any, YearEstimate]]:
    """Yield each figure's name, basis, value, interval of hectares and estimate, adjusted first."""
    years = {"year": str(year), "baseline": findings.baseline}
    for estimate in findings.estimates(year):
        name = findings.say(f"estimate_{estimate['kind']}", **years)
        if estimate["adjusted"]:
            yield name, "adjusted", estimate["adjusted"], estimate["adjusted_ha_interval"], estimate
        yield name, "mapped", estimate["mapped"], _NO_BOUNDS, estimate


def _sites(findings: Findings) -> Sheet:
    say, amounts = findings.say, ("rewetted_ha", "t_co2e_per_yr")
    table = [
        [
            *(site.name, year, say.term(row["status"]), found.area_ha, row["not_observed_ha"]),
            *_pick(row["gross"], *_wet_keys(findings), *amounts),
            *(_pick(row["net"], *amounts) if findings.kind == "net" else ()),
        ]
        for site, found in findings.sites
        for year, row in found.years.items()
    ]
    keys = "site year status area_ha not_observed_ha WET gross_ha gross_t"
    return _sheet(findings, "sites", keys + " net_ha net_t" * (findings.kind == "net"), table)


def _statuses(findings: Findings) -> Sheet:
    say = findings.say
    table = [
        [
            *(site, say(f"status.name.{each.status}")),
            say.file_text("yes" if each.needs_visit else "no"),
            without_backticks(say.notice(each.reason.to_dict())),
            *(each.since, each.area_ha, each.latitude, each.longitude),
        ]
        for site, each in findings.run.site_statuses.items()
    ]
    keys = "site site_status .needs_visit .reason .since .concerned_ha .latitude .longitude"
    return _sheet(findings, "statuses", keys, table)


def _groups(findings: Findings) -> Sheet:
    say, groups, table = findings.say, findings.run.groups, []
    if groups is not None:
        columns = ["year", "basis", "sites", "area_ha", "rewetted_ha", "t_co2e_per_yr"]
        columns += [f"sites_{name}" for name in ("to_visit", *STATUSES)]
        worded = groups.assign(basis=groups.basis.map(say))
        rows = sections.table_rows(worded, groups.columns[0], *columns)
        table = [[name or say("status.no_group"), *cells] for name, *cells in rows]
    keys = f".group year status sites area_ha {findings.kind}_ha {findings.kind}_t to_visit"
    return _sheet(findings, "groups", f"{keys} {_keys_in('status.name', STATUSES)}", table)


def _years(findings: Findings) -> Sheet:
    say = findings.say
    table = [
        [
            *(year, name, say(basis) if figure else say("year_missing")),
            *_pick(figure, *_wet_keys(findings), "rewetted_ha"),
            *bounds,
            *_pick(figure, "t_co2e_per_yr"),
            *(figure["interval_95"] if figure else _NO_BOUNDS),
            *_pick(figure, "probability_of_reduction"),
        ]
        for year in sections.whole_years(findings)
        for name, basis, figure, bounds, _ in _each_figure(findings, year)
    ]
    keys = "year estimate status WET wet_ha .low_ha .high_ha change_t .low_t .high_t .chance"
    return _sheet(findings, "years", keys, table)


def _areas(findings: Findings) -> Sheet:
    table = [
        [site.name, year, findings.say.class_name(each.name), hectares.get(each.name)]
        for site, found in findings.sites
        for year, hectares in found.cover.items()
        for each in findings.classes()
    ]
    return _sheet(findings, "areas", "site year class area_ha", table)


def _transitions(findings: Findings) -> Sheet:
    name_of = findings.say.class_name
    table = [
        [site, baseline_year, year, name_of(before), name_of(after), ha]
        for site, baseline_year, year, before, after, ha in findings.run.hectares.transition_rows()
        if ha
    ]
    keys = "site .baseline_year year .from_class .to_class area_ha"
    return _sheet(findings, "transitions", keys, table)


def _emissions(findings: Findings) -> Sheet:
    say, emissions = findings.say, findings.run.emissions
    emissions = emissions[(emissions.filter(like="area_ha").fillna(0) != 0).any(axis=1)]
    columns = "site year class pathway area_ha share_of_area factor_before factor_after factor_unit"
    keys = "site year class pathway area_ha .share factor_before factor_after unit"
    columns, keys = f"{columns} t_gas_per_yr t_co2e_per_yr", f"{keys} .gas_t gross_t"
    if findings.kind == "net":
        columns, keys = f"{columns} net_area_ha net_t_co2e_per_yr", f"{keys} net_ha net_t"
    worded = {name: emissions[name].map(say.term) for name in ("pathway", "factor_unit")}
    worded["class"] = emissions["class"].map(say.class_name)
    table = sections.table_rows(emissions.assign(**worded), *columns.split())
    return _sheet(findings, "emissions", keys, table)


def _cumulative(findings: Findings) -> Sheet:
    say, series = findings.say, findings.run.summary["cumulative"]
    table = [
        [row["year"], say.term(row["status"]), row["t_co2e_per_yr"], row["cumulative_t_co2e"]]
        for row in (series["years"] if series else ())
    ]
    return _sheet(findings, "cumulative", "year status change_t cumulative_t", table)


def _accuracy(findings: Findings) -> Sheet:
    say, table = findings.say, []
    for assessment in findings.run.summary["assessments"]:
        years = assessment["baseline_year"], assessment["year"]
        for row in assessment["classes"]:
            areas = _pick(row, "mapped_ha", "adjusted_ha", "standard_error_ha")
            shares = [
                _pick(each, "value")[0]
                for each in (row["users_accuracy"], row["producers_accuracy"])
            ]
            named = *years, say.class_name(row["class"]), row["points"]
            bounds = row["interval_95"] or _NO_BOUNDS
            table.append(
                [*named, *areas, *bounds, *shares, assessment["overall_accuracy"]["value"]]
            )
    keys = ".baseline_year year class points mapped_ha adjusted_ha .standard_error_ha .low_ha"
    keys += " .high_ha users_accuracy producers_accuracy .overall"
    return _sheet(findings, "accuracy", keys, table)


def _sensitivity(findings: Findings) -> Sheet:
    say = findings.say
    table = [
        [
            *(say(f"assumption_{row['choice']}"), say.term(row["value"]), row["t_co2e_per_yr"]),
            next((say(flag) for flag in ("is_current", "sign_flips") if row[flag]), None),
        ]
        for row in findings.run.summary["sensitivity"]
    ]
    return _sheet(findings, "sensitivity", "assumption value change_t .note", table)


def _factors(findings: Findings) -> Sheet:
    say = findings.say
    table = [
        [
            *(say.term(factor["quantity"]), say.case(factor["case"])),
            *_pick(factor, "value", "low", "high"),
            *(say.term(factor[key] or "") or None for key in ("interval_kind", "unit")),
            *(say.source(factor), say.term(factor["check"]), say.term(factor["note"]) or None),
        ]
        for factor in findings.run.summary["factors"]
    ]
    keys = "factor .case value .factor_low .factor_high .interval_kind unit source check .note"
    return _sheet(findings, "factors", keys, table, formats={"value": _GENERAL})


def _scenes(findings: Findings) -> Sheet:
    say = findings.say
    table = [
        [
            scene["id"],
            scene["time"] and dt.date.fromisoformat(scene["time"][:10]),
            *(scene["season"] and say.term(scene["season"]), say.term(scene["status"])),
            *_pick(scene, "cloud_percent", "clear_pixels"),
            without_backticks(findings.scene_reasons(scene)) or None,
        ]
        for scene in findings.run.manifest["scenes"]
    ]
    keys = "scene date season .outcome cloud_percent clear_pixels .note"
    return _sheet(findings, "scenes", keys, table)


def _adjusted_sites(findings: Findings) -> Sheet:
    keys = "site year .baseline_year mapped_ha adjusted_ha .low_ha .high_ha points"
    keys += " .adjusted_t .low_t .high_t"
    table = [_pick(row, *ADJUSTED_COLUMNS) for row in findings.run.adjusted_sites]
    return _sheet(findings, "sampling.sites_sheet", keys, table)


def _effects(findings: Findings) -> Sheet:
    keys = f"site {_keys_in('effects', sections.EFFECT_COLUMNS)}"
    return _sheet(findings, "effects.title", keys, sections.effect_rows(findings))


def _fires(findings: Findings) -> Sheet:
    keys = f"site year {_keys_in('fires', sections.FIRE_COLUMNS)}"
    return _sheet(findings, "fires.title", keys, sections.fire_rows(findings))


def _history(findings: Findings) -> Sheet:
    history, table = findings.run.series(layout.HISTORY), []
    columns = "sensor", "clear_ha", "water_ha", "screened_ha", "ndvi", "ndmi", "swir1"
    if history is not None and len(history) <= _MOST_HISTORY_ROWS:
        dated = history.reindex(columns=["site", *columns]).assign(
            date=history.date.map(dt.date.fromisoformat), sensor=history.sensor.str.capitalize()
        )
        table = sections.table_rows(dated, "site", "date", *columns)
    return _sheet(findings, "history.sheet", f"site date {_keys_in('history', columns)}", table)


def _lasting(findings: Findings) -> Sheet:
    say = findings.say
    table: list[list[Any]] = []
    names = "rewetted_ha", "t_co2e_per_yr", "provisional_ha", "reversed_ha", "dried_ha"
    if total := findings.run.summary["lasting"]:
        seen, mapped = sections.lasting_sites(findings), say("mapped")
        for site in findings.run.listed_sites:
            table.append([site, mapped, *_pick(seen.get(site), *names), *_NO_BOUNDS])
        sums = [math.fsum(row[n] or 0 for row in table) for n in range(2, 2 + len(names))]
        is_adjusted = total["basis"] == "adjusted"
        table.append(
            [say("total"), mapped, *sums, *(_NO_BOUNDS if is_adjusted else total["interval_95"])]
        )
        if is_adjusted:  # a sample does not adjust the losses
            figures = *_pick(total, *names[:3]), None, None, *total["interval_95"]
            table.append([say("total"), say("adjusted"), *figures])
    keys = _keys_in("lasting", ("basis", *names, "low_t", "high_t"))
    return _sheet(findings, "lasting.title", f"site {keys}", table)


def _wetness(findings: Findings) -> Sheet:
    rows = [cells for *cells, _ in sections.wetness_rows(findings)]
    keys = f"site year {_keys_in('wetness', sections.WETNESS_COLUMNS)}"
    return _sheet(findings, "wetness.title", keys, rows)


def _recalculations(findings: Findings) -> Sheet:
    say = findings.say

    def cells(figure: YearFigure | None) -> list[str | float | None]:
        if figure is None:
            return [None] * 4
        basis = f"{period_of(figure)}, {say(figure['basis'])}"
        return [basis, figure["rewetted_ha"], figure["t_co2e_per_yr"], figure["gwp"]]

    table = [
        [
            *(row.then["year"], row.replaced["edition"]),
            dt.date.fromisoformat(row.replaced["published"][:10]),
            *(*cells(row.then), *cells(row.now), row.difference_t, row.difference_share),
            without_backticks(" ".join(say.notice(r["notice"]) for r in row.replaced["reasons"])),
        ]
        for row in sections.recalculations(findings)
    ]
    sides = (f"{side}_{name}" for side in ("then", "now") for name in ("basis", "ha", "t", "gwp"))
    keys = _keys_in("editions", (*sides, "difference_t", "difference_share", "why"))
    return _sheet(findings, "editions.recalculations", f"year editions.edition date {keys}", table)


def _sheet(
    findings: Findings, name: str, keys: str, table: Sequence[Sequence[Any]], **options: Any
) -> Sheet:
    """Return a sheet with its title and headings in the run's language.

    ``name`` is the title's ``AREA.name``, or what follows ``sheet_`` in ``report_files``. ``keys``
    lists the headings: ``.key`` is in ``report_files``, any other key is as on the page, and
    ``WET`` stands for the hectares of each wet class.
    """
    say, headings, formats = findings.say, [], {}
    by_key = _FORMATS | options.pop("formats", {})
    for key in keys.split():
        if key == "WET":
            wet = map(say.class_name, findings.run.legend.wet_names)
            headings += [say.file_text("class_ha", name=each) for each in wet]
            continue
        heading = (say.file_text(key[1:]) if key[0] == "." else say(key)).replace("\u00a0", " ")
        headings.append(heading)
        if key in by_key:
            formats[heading] = by_key[key]
    title = say(name) if "." in name else say.file_text(f"sheet_{name}")
    return Sheet(title, headings, table, formats, **options)


def _keys_in(area: str, names: Iterable[str]) -> str:
    return " ".join(f"{area}.{name}" for name in names)


def _wet_keys(findings: Findings) -> list[str]:
    return [f"{name}_ha" for name in findings.run.legend.wet_names]


def _pick(record: Mapping[str, object] | None, *keys: str) -> list[Any]:
    return [record[key] if record else None for key in keys]
