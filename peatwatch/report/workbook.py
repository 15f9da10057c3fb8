"""``results.xlsx``: a summary, then each table of the report with typed cells."""

import datetime as dt
import io
import re
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from peatwatch.files.tables.writer import Sheet, write_workbook
from peatwatch.report.findings import Findings, Wording, YearEstimate, rows
from peatwatch.report.section import sections
from peatwatch.report.sheets import AS_IT_IS, PERCENT, sheet
from peatwatch.runs.records.accounts import Figure

FORMAT_VERSION = 1
_NO_BOUNDS = None, None
_CLOCK = re.compile(rb"<dcterms:(created|modified)\b.*?</dcterms:\1>")


def write_results(findings: Findings, path: Path) -> None:
    tables = (
        _sites, _years, _areas, _transitions, _emissions, _cumulative, _accuracy, _sensitivity,
        _factors, _scenes,
    )  # fmt: skip
    sheets = [_summary(findings), *(table(findings) for table in tables)]
    sheets += [added for section in sections() for added in section.sheets(findings)]
    write_workbook(path, [each for each in sheets if each.rows])
    _drop_clock(path)


def _drop_clock(path: Path) -> None:
    """Without the time of writing, the same results give the same bytes."""
    with zipfile.ZipFile(io.BytesIO(path.read_bytes())) as dated, zipfile.ZipFile(path, "w") as new:
        for name in dated.namelist():
            content = dated.read(name)
            if name == "docProps/core.xml":
                content = _CLOCK.sub(b"", content)
            new.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)


def _summary(findings: Findings) -> Sheet:
    say, summary = findings.say, findings.run.summary
    trust = summary["trust"]
    groups = [
        (say("card_trust"), [[say(f"trust_{trust}")], [say(f"trust_{trust}_text")]]),
        (say.file_text("warnings"), [[warning] for warning in findings.warnings]),
        (say.file_text("choices"), [[f"{name}: {value}"] for name, value in findings.choices()]),
    ]
    table: list[Sequence[Any]] = [[" ".join(findings.answer())]]
    bold = set()
    for title, lines in (*_figures(findings), *groups):
        if lines:
            bold.add(len(table) + 1)
            table += [[], [title], *lines]
    table += [[], [f"Peatwatch {findings.run.manifest['versions']['peatwatch']}"]]
    table += [[say.file_text("format_version"), FORMAT_VERSION]]
    titles = [f"{say('report')}, {findings.period}"]
    titles += [f"{say('simulated')} {say('simulated_text')}"] if summary["simulated"] else []
    keys = ".item value .low .high unit"
    return sheet(say, "summary", keys, table, titles=titles, bold_rows=frozenset(bold))


def _figures(findings: Findings) -> Iterator[tuple[str, list[list[Any]]]]:
    """The headline first, then the other figures of its year, then the areas behind them."""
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
    unseen = say("changes_unseen") if findings.kind == "net" else say.term("not_observed")
    areas = {say("all_sites"): total.area_ha, unseen: total.unseen_ha}
    yield say("sites"), [[name, float(area), None, None, ha] for name, area in areas.items()]
    if fire := summary["avoided_fire"]:
        change = fire["t_co2e_per_yr"]
        text = say("fire_text", ha=say.ha(fire["burnt_ha_per_yr"]), tonnes=say.tonnes(change))
        yield say("fire"), [[text, change, *(fire["interval_95"] or _NO_BOUNDS), tonnes]]


def _each_figure(
    findings: Findings, year: int
) -> Iterator[tuple[str, str, Figure | None, Any, YearEstimate]]:
    """The name, basis, figure, interval of hectares and estimate. Adjusted ones come first."""
    years = {"year": str(year), "baseline": str(findings.run.baseline_year)}
    for estimate in findings.estimates(year):
        name = findings.say(f"estimate_{estimate['kind']}", **years)
        if estimate["adjusted"]:
            yield name, "adjusted", estimate["adjusted"], estimate["adjusted_ha_interval"], estimate
        yield name, "mapped", estimate["mapped"], _NO_BOUNDS, estimate


def _wet_keys(findings: Findings) -> list[str]:
    return [f"{name}_ha" for name in findings.run.legend.wet_names]


def _wet_headings(findings: Findings) -> str:
    return " ".join(f"={name}" for name in findings.run.legend.wet_names)


def _pick(record: Mapping[str, object] | None, *keys: str) -> list[Any]:
    return [record[key] if record else None for key in keys]


def _sites(findings: Findings) -> Sheet:
    say, amounts = findings.say, ("rewetted_ha", "t_co2e_per_yr")
    table = [
        [
            *(site.name, year, say.term(row["status"]), part.area_ha, row["not_observed_ha"]),
            *_pick(row["gross"], *_wet_keys(findings), *amounts),
            *(_pick(row["net"], *amounts) if findings.kind == "net" else ()),
        ]
        for site, part in findings.sites
        for year, row in part.years.items()
    ]
    keys = f"site year status area_ha unseen_ha {_wet_headings(findings)} gross_ha gross_t"
    return sheet(say, "sites", keys + " net_ha net_t" * (findings.kind == "net"), table)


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
        for year in findings.run.years
        for name, basis, figure, bounds, _ in _each_figure(findings, year)
    ]
    keys = f"year estimate status {_wet_headings(findings)} wet_ha .low_ha .high_ha change_t"
    return sheet(say, "years", f"{keys} .low_t .high_t .chance", table)


def _areas(findings: Findings) -> Sheet:
    table = [
        [site.name, year, findings.say.term(name), hectares.get(name)]
        for site, part in findings.sites
        for year, hectares in part.cover.items()
        for name in findings.class_names
    ]
    return sheet(findings.say, "areas", "site year class area_ha", table)


def _worded(say: Wording, frame: Any, columns: str, terms: set[str]) -> Iterator[list[Any]]:
    names = columns.split()
    for row in rows(frame, *names):
        yield [say.term(v) if name in terms else v for name, v in zip(names, row, strict=True)]


def _transitions(findings: Findings) -> Sheet:
    say, columns = findings.say, "site baseline_year year from_class to_class area_ha"
    table = _worded(say, findings.run.transitions, columns, {"from_class", "to_class"})
    keys = "site .baseline_year year .from_class .to_class area_ha"
    return sheet(say, "transitions", keys, table)


def _emissions(findings: Findings) -> Sheet:
    say = findings.say
    columns = "site year class pathway area_ha share_of_area factor_before factor_after factor_unit"
    keys = "site year class pathway area_ha .share factor_before factor_after unit"
    columns, keys = f"{columns} t_gas_per_yr t_co2e_per_yr", f"{keys} .gas_t gross_t"
    if findings.kind == "net":
        columns, keys = f"{columns} net_area_ha net_t_co2e_per_yr", f"{keys} net_ha net_t"
    table = _worded(say, findings.run.emissions, columns, {"class", "pathway", "factor_unit"})
    return sheet(say, "emissions", keys, table)


def _cumulative(findings: Findings) -> Sheet:
    say, series = findings.say, findings.run.summary["cumulative"]
    table = [
        [row["year"], say.term(row["status"]), row["t_co2e_per_yr"], row["cumulative_t_co2e"]]
        for row in (series["years"] if series else ())
    ]
    return sheet(say, "cumulative", "year status change_t cumulative_t", table)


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
            named = *years, say.term(row["class"]), row["points"]
            bounds = row["interval_95"] or _NO_BOUNDS
            table.append(
                [*named, *areas, *bounds, *shares, assessment["overall_accuracy"]["value"]]
            )
    keys = ".baseline_year year class points mapped_ha adjusted_ha .standard_error_ha .low_ha"
    keys += " .high_ha users_accuracy producers_accuracy .overall"
    return sheet(say, "accuracy", keys, table, formats={".overall": PERCENT})


def _sensitivity(findings: Findings) -> Sheet:
    say = findings.say
    table = [
        [
            *(say(f"choice_{row['choice']}"), say.term(row["value"]), row["t_co2e_per_yr"]),
            next((say(flag) for flag in ("is_current", "sign_flips") if row[flag]), None),
        ]
        for row in findings.run.summary["sensitivity"]
    ]
    return sheet(say, "sensitivity", "choice value change_t .note", table)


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
    return sheet(say, "factors", keys, table, formats={"value": AS_IT_IS})


def _scenes(findings: Findings) -> Sheet:
    say = findings.say
    table = [
        [
            scene["id"],
            scene["time"] and dt.date.fromisoformat(scene["time"][:10]),
            *(scene["season"] and say.term(scene["season"]), say.term(scene["status"])),
            *_pick(scene, "cloud_percent", "clear_pixels"),
            findings.scene_reasons(scene) or None,
        ]
        for scene in findings.run.manifest["scenes"]
    ]
    keys = "scene date season .outcome cloud_percent clear_pixels .note"
    return sheet(say, "scenes", keys, table, formats={"cloud_percent": "0.0"})
