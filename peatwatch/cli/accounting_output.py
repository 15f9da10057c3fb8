"""Accounting results as text for the terminal."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from peatwatch.cli.console import print_table, say, tonnes, tonnes_between
from peatwatch.domain.site import baselines_text

if TYPE_CHECKING:
    from peatwatch.accounting.account import Account
    from peatwatch.accounting.claims.check import ClaimCheck
    from peatwatch.accounting.crt.records import Recalculation
    from peatwatch.accounting.crt.tables import CrtTables
    from peatwatch.accounting.factors import Factor
    from peatwatch.accounting.wells.whole_site import WholeSiteRecord
    from peatwatch.accounting.wells.zones import WaterTableRecord
    from peatwatch.domain.legend import Legend
    from peatwatch.runs.records.accounts import (
        AccountSummary,
        Amounts,
        Headline,
        PathwayRecord,
        SensitivityRecord,
        SiteAccounts,
        WarmingRecord,
    )

_MOST_SITES = 20
_MOST_DRIVERS = 3
_PATHWAYS = {
    "co2": "CO2", "doc": "DOC", "ch4_land": "CH4, land", "ch4_ditch": "CH4, ditches", "n2o": "N2O",
}  # fmt: skip


def print_account(account: "Account", files: Sequence[Path]) -> None:
    """Print an account: its parts, its headline, its assumptions and the files written."""
    summary, legend = account.summary, account.legend
    headline = summary["headline"]
    if headline:
        _print_sites(legend, summary["sites"], headline)
        _print_pathways(legend, summary["pathways"])
        _print_sensitivity(summary["sensitivity"])
    if len(summary["years"]) > 1:
        _print_years(legend, summary)
    if headline:
        _print_headline(summary, headline)
    else:
        say("There is no figure for this year.")
    if series := summary["cumulative"]:
        interval = tonnes_between(series["interval_95"])
        counts = Counter(row["status"] for row in series["years"])
        basis = ", error-adjusted area" if series["basis"] == "adjusted" else ""
        if headline and (headline["basis"], series["basis"]) == ("adjusted", "mapped"):
            basis = ", as mapped"
        say(
            f"Cumulative {series['kind']} change, {series['first_year']} to {series['last_year']}: "
            f"{tonnes(series['t_co2e'])} t CO2-eq ({interval}){basis}; "
            f"years: {', '.join(f'{n} {status}' for status, n in counts.items())}"
        )
    if fire := summary["avoided_fire"]:
        say(
            f"Avoided fire on {_ha(fire['burnt_ha_per_yr'])} ha a year, not in the total: "
            f"{tonnes(fire['t_co2e_per_yr'])} t CO2-eq/yr"
        )
    if warming := summary["warming"]:
        _print_warming(warming)
    gwp = f"{summary['gwp']} GWP{summary['horizon']}"
    if account.water_table:
        _print_water_table(account.water_table, gwp)
    if account.whole_site:
        _print_whole_site(account.whole_site, gwp)
    say(_assumptions_line(summary["choices"]))
    for file in files:
        say(f"Wrote {file}")


def _print_whole_site(whole: "WholeSiteRecord", gwp: str) -> None:
    from peatwatch.accounting.wells.view import answer, conclusions

    for sentence in ("", answer(whole), *conclusions(whole, gwp)):
        say(sentence)


def _print_water_table(result: "WaterTableRecord", gwp: str) -> None:
    from peatwatch.accounting.wells.view import sentences

    say("")
    rows = [
        [
            *(site["site"], str(year["year"]), str(site["wells"]), _ha(site["area_ha"])),
            *map(tonnes, (site["total_t_co2e_per_yr"], site["tier_1_t_co2e_per_yr"])),
        ]
        for year in result["years"]
        for site in year["sites"]
    ]
    if 1 < len(rows) <= _MOST_SITES:
        header = ["Site", "Year", "Wells", "Area, ha", "By the water table", "By Tier 1"]
        print_table(header, rows, title="Change, t CO2-eq/yr")
    for sentence in sentences(result, gwp):
        say(sentence)


def _print_warming(warming: "WarmingRecord") -> None:
    from peatwatch.accounting.warming_view import sentence

    say(sentence(warming))


def _print_headline(summary: "AccountSummary", figure: "Headline") -> None:
    baselines = [site["baseline_year"] for site in summary["sites"]]
    label = "Change"
    if figure["kind"] == "net":
        label = f"Net change since {baselines_text(baselines, figure['year'])}"
    label += f" in {figure['year']}" if figure["year"] else ""
    basis = ", error-adjusted area" if figure["basis"] == "adjusted" else ""
    say(
        f"{label}: {tonnes(figure['t_co2e_per_yr'])} t CO2-eq/yr "
        f"({summary['gwp']} GWP{summary['horizon']}{basis}; negative is a reduction)"
    )
    say(
        f"On {_ha(figure['rewetted_ha'])} ha: {tonnes(figure['before_t_co2e_per_yr'])} before "
        f"rewetting, {tonnes(figure['after_t_co2e_per_yr'])} after"
    )
    covers = "factors and areas" if "areas" in figure["interval_covers"] else "factors only"
    chance = figure["probability_of_reduction"]
    shown = "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else f"{chance:.0%}"
    interval = tonnes_between(figure["interval_95"])
    say(f"95% confidence interval: {interval} ({covers}); chance of a reduction: {shown}")
    if drivers := summary["drivers"][:_MOST_DRIVERS]:
        shares = (f"{row['input']} {row['share_of_variance']:.0%}" for row in drivers)
        say(f"The uncertainty comes from: {'; '.join(shares)}")


def _print_sites(legend: "Legend", sites: Sequence["SiteAccounts"], headline: "Headline") -> None:
    if len(sites) == 1:
        return
    rows = []
    for site in sites[:_MOST_SITES]:
        own = (row[headline["kind"]] for row in site["years"] if row["year"] == headline["year"])
        rows.append([site["site"], *_cells(legend, next(own, None))])
    if len(sites) > _MOST_SITES:
        rows.append(
            [
                f"{len(sites) - _MOST_SITES:,} more: see --json or --out",
                *[""] * (len(legend.wet) + 1),
            ]
        )
    title = (
        "By site, as mapped, before the sample's adjustment"
        if headline["basis"] == "adjusted"
        else ""
    )
    print_table(["Site", *_class_headings(legend, ", ha"), "t CO2-eq/yr"], rows, title=title)


def _print_pathways(legend: "Legend", pathways: Sequence["PathwayRecord"]) -> None:
    changes = {(row["class"], row["pathway"]): row["t_co2e_per_yr"] for row in pathways}
    rows = []
    for pathway, label in _PATHWAYS.items():
        parts = [changes.get((cover, pathway), 0.0) for cover in legend.wet_names]
        rows.append([label, *map(tonnes, [*parts, sum(parts)])])
    print_table(["Change, t CO2-eq/yr", *_class_headings(legend), "Total"], rows)


def _print_sensitivity(sensitivity: Sequence["SensitivityRecord"]) -> None:
    rows = [
        [
            row["choice"],
            row["value"],
            tonnes(row["t_co2e_per_yr"]),
            "sign flips" * row["sign_flips"],
        ]
        for row in sensitivity
        if not row["is_current"]
    ]
    if rows:
        print_table(["Other assumption", "Value", "t CO2-eq/yr", ""], rows, left=2)


def _print_years(legend: "Legend", summary: "AccountSummary") -> None:
    rows = [
        [str(year["year"]), name.replace("_", " "), *_cells(legend, year[name])]
        for year in summary["years"]
        for name in ("gross", "net", "adjusted_gross", "adjusted_net")
        if year[name] or name == "gross"
    ]
    print_table(["Year", "Figure", *_class_headings(legend, ", ha"), "t CO2-eq/yr"], rows, left=2)


def print_crt(tables: "CrtTables", files: Sequence[Path]) -> None:
    """Print each year's totals of the reporting tables, and the files written."""
    totals = (row for row in tables.uncertainty if row["table"] == "Totals")
    intervals = {row["year"]: f"{row['low_95']:,.1f} to {row['high_95']:,.1f}" for row in totals}
    has_elsewhere = bool(tables.elsewhere)
    rows = []
    for row in tables.years:
        areas = [*tables.legend.wet_hectares(row), row["drained_ha"]]
        amounts = [row["co2_kt"], row["ch4_kt"], row["n2o_kt"], row["total_kt_co2e"]]
        amounts += [row["total_with_elsewhere_kt_co2e"]] * has_elsewhere
        cells = [*(_amount(ha, 1) for ha in areas), *map(_amount, amounts)]
        rows.append([str(row["year"] or ""), *cells, intervals.get(row["year"], "")])
    header = ["Year", *_class_headings(tables.legend, ", ha"), "Drained, ha", "kt CO2", "kt CH4"]
    header += ["kt N2O", "kt CO2-eq", *["With Elsewhere"] * has_elsewhere, "Its 95% CI"]
    print_table(header, rows, title="Absolute emissions (AR5 GWP100)")
    for trend in tables.trend[-1:] if tables.years[-1]["drained_ha"] is not None else ():
        say(
            f"Trend, {trend['base_year']} to {trend['year']}: {trend['change_kt_co2e']:+,.4f} kt "
            f"CO2-eq (95% confidence interval {trend['low_95']:+,.4f} to {trend['high_95']:+,.4f})"
        )
    if tables.recalculation:
        _print_recalculation(tables.recalculation, has_elsewhere)
    say(_assumptions_line(tables.choices))
    for file in files:
        say(f"Wrote {file}")


def _print_recalculation(recalculation: "Recalculation", has_elsewhere: bool) -> None:
    rows = [
        [
            str(row["year"] or ""),
            "both tables" if row["quantity"] == "total_kt_co2e" else "with Elsewhere",
            *map(_amount, (row["previous"], row["latest"], row["difference"])),
            *map(_amount, (row["from_area"], row["from_factor"])),
        ]
        for row in recalculation["rows"]
        if row["table"] == "Totals" and (has_elsewhere or row["quantity"] == "total_kt_co2e")
    ]
    header = ["Year", "Total of", "Previous", "Latest", "Difference", "From area", "From factor"]
    print_table(header, rows, title="Recalculation, kt CO2-eq", left=2)
    for change in recalculation["changes"]:
        say(change)


def print_check(result: "ClaimCheck", files: Sequence[Path]) -> None:
    """Print the verdict on a claim, and then its lines from the worst."""
    from peatwatch.accounting.claims import finding
    from peatwatch.accounting.wording import in_language

    check = result.to_dict()
    with in_language(result.language):
        say(finding.verdict_line(check))
        for line in finding.failed_first(check):
            verdict = finding.verdict_word(line["verdict"])
            say(f"  {finding.figure_name(line)}: {verdict}. {line['reason']}")
        for sentence in (*finding.year_sentences(check), finding.assumed_sentence(check)):
            say(sentence)
    for file in files:
        say(f"Wrote {file}")


def print_factors(factors: Sequence["Factor"]) -> None:
    """Print a table of factors for each quantity."""
    groups = defaultdict(list)
    for factor in factors:
        groups[factor.quantity, factor.unit, factor.source].append(factor)
    for (quantity, unit, source), members in groups.items():
        rows = [
            [
                factor.case,
                f"{factor.value:g}",
                "none" if factor.low is None else f"{factor.low:.4g} to {factor.high:.4g}",
                factor.check
                + (f"; interval: {factor.interval_check}" if factor.interval_kind else ""),
            ]
            for factor in members
        ]
        kind = next((factor.interval_kind for factor in members if factor.interval_kind), None)
        header = ["Case", "Value", f"Interval ({kind})" if kind else "Interval", "Seen in"]
        print_table(header, rows, title=f"{quantity}, {unit}. {source}")


def _ha(value: float | None) -> str:
    return "missing" if value is None else f"{value:,.1f}"


def _amount(value: float | str | None, decimals: int = 4) -> str:
    if value is None or isinstance(value, str):
        return value or "NE"
    return f"{value:,.{decimals}f}"


def _class_headings(legend: "Legend", unit: str = "") -> list[str]:
    return [(name[0].upper() + name[1:]).replace("_", " ") + unit for name in legend.wet_names]


def _cells(legend: "Legend", figure: "Amounts | None") -> list[str]:
    if figure is None:
        return ["missing"] * (len(legend.wet) + 1)
    return [*map(_ha, legend.wet_hectares(figure)), tonnes(figure["t_co2e_per_yr"])]


def _assumptions_line(assumptions: Mapping[str, object]) -> str:
    shown = {
        k: v for k, v in assumptions.items() if v not in (None, []) and k != "area_uncertainty"
    }
    words = {k: "+".join(v) if isinstance(v, list) else v for k, v in shown.items()}
    return "Assumptions: " + ", ".join(f"{name}={value}" for name, value in words.items())
