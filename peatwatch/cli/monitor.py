"""The commands ``demo``, ``monitor``, ``scenes`` and ``init``."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from peatwatch.cli.console import (
    JsonFlag,
    print_json,
    print_table,
    progress_bars,
    say,
    tonnes,
    tonnes_between,
    warn,
)
from peatwatch.cli.options import ASSUMPTIONS, SETTINGS, TABLES, with_options
from peatwatch.domain.site import baselines_text
from peatwatch.messages import text
from peatwatch.runs.layout import EDITIONS, REPORT

if TYPE_CHECKING:
    from peatwatch.domain.legend import Legend
    from peatwatch.imagery.run import Run
    from peatwatch.runs.records.accounts import Headline, SiteYearRecord, YearRecord
    from peatwatch.runs.records.summary import LastingSite, LastingSummary, Summary


_MOST_ROWS = 24

app = typer.Typer()

SitesFile = Annotated[Path, typer.Argument(help="A boundary file, or a peatwatch.toml.")]
_ONLY_FOR_MAPPING = (
    "drop_years", "hotspots", "hidden_scl", "sentinel_offset", "harmonise", "out", "layer_file",
    "language", "reuse", "workers", "scheduler", "max_lost", "classes", "maps",
)  # fmt: skip


def show_run(run: "Run", as_json: bool) -> None:
    """Print a run's warnings, its table of sites and its headline."""
    summary = run.summary
    warn(summary["warnings"])
    if as_json:
        print_json(summary)
        return
    has_net = run.baseline_year is not None
    sites = summary["sites"]
    rows = [
        _row(site["site"], year, has_net, run.legend) for site in sites for year in site["years"]
    ]
    if len(sites) > 1:
        counts = Counter(year["year"] for site in sites for year in site["years"])
        totals = [
            _row(_some_sites(counts[year["year"]], len(sites)), year, has_net, run.legend)
            for year in summary["years"]
        ]
        rows = totals if len(rows) > _MOST_ROWS else rows + totals
    header = [
        "Site",
        "Year",
        *(f"{name[0].upper()}{name[1:]} ha" for name in run.legend.wet_names),
        "Not seen ha",
        "Gross t/yr",
    ]
    say("")
    print_table(header + ["Net t/yr"] * has_net, rows)
    say(_headline(summary["headline"], summary))
    if lasting := summary.get("lasting"):
        _show_lasting(lasting)
    verdict = summary["publishable"]
    opening = text("figure.publishable" if verdict["ok"] else "figure.not_publishable")
    say(" ".join([opening, *verdict["reasons"]]))
    if edition := _edition_just_made(run):
        say(f"The earlier result is kept as {run.folder / EDITIONS / str(edition)}")
    say(f"Report: {run.folder / REPORT}")


def _some_sites(count: int, total: int) -> str:
    return f"All {total} sites" if count == total else f"{count} of {total} sites"


def _edition_just_made(run: "Run") -> int | None:
    edition = run.manifest.get("edition")
    is_new = edition and edition["published"] >= run.manifest["created"]
    return edition["number"] - 1 if edition and is_new else None


def _show_lasting(lasting: "LastingSummary") -> None:
    if len(lasting["monitoring_years"]) < 2:
        say(
            f"With one monitoring year, the whole net change of {lasting['provisional_ha']:z,.1f} "
            "ha is provisional. Add another with --year to see what lasts."
        )
        return
    sites = [site for site in lasting["sites"] if site["rewetted_ha"] is not None]
    if sites and 1 < len(lasting["sites"]) <= _MOST_ROWS:
        header = ["Site", "Lasting ha", "Lasting t/yr", "Provisional ha", "Reversed ha"]
        print_table(header, [_lasting_row(site) for site in sites], title="By site, as mapped")
    adjusted = ", error-adjusted" if lasting["basis"] == "adjusted" else ""
    say(
        f"Lasting{adjusted}: {tonnes(lasting['t_co2e_per_yr'])} t CO2-eq/yr "
        f"(95% confidence interval {tonnes_between(lasting['interval_95'])}), "
        f"on {lasting['rewetted_ha']:z,.1f} ha. "
        f"Provisional: {lasting['provisional_ha']:z,.1f} ha. "
        f"Reversed: {lasting['reversed_ha']:,.1f} ha."
    )


def _lasting_row(site: "LastingSite") -> list[str]:
    areas = site["rewetted_ha"], site["provisional_ha"], site["reversed_ha"]
    held, *others = ("missing" if area_ha is None else f"{area_ha:,.1f}" for area_ha in areas)
    return [site["site"], held, tonnes(site["t_co2e_per_yr"]), *others]


def _row(
    name: str, year: "SiteYearRecord | YearRecord", has_net: bool, legend: "Legend"
) -> list[str]:
    gross, net = year["gross"], year["net"]
    wet_ha = legend.wet_hectares(gross) if gross else [None] * len(legend.wet)
    cells = ["missing" if area_ha is None else f"{area_ha:,.1f}" for area_ha in wet_ha]
    cells.append(f"{year['not_observed_ha']:,.1f}")
    for figure in (gross, net)[: 1 + has_net]:
        cells.append(tonnes(figure["t_co2e_per_yr"]) if figure else "-")
    return [name, str(year["year"]), *cells]


def _headline(figure: "Headline | None", summary: "Summary") -> str:
    if figure is None:
        return "The change in emissions is missing: see the warnings."
    is_adjusted = figure["basis"] == "adjusted"
    if figure["kind"] == "net":
        since = baselines_text([site["baseline_year"] for site in summary["sites"]], figure["year"])
        what = f"Net change in emissions, {since} to {figure['year']}"
    else:
        what = f"Gross change in emissions in {figure['year']}"
    land = " of wet land" * (figure["kind"] == "gross") + ", error-adjusted" * is_adjusted
    interval = tonnes_between(figure["interval_95"])
    gwp = "{gwp} GWP{horizon}".format(**summary["choices"])
    return (
        f"{what}: {tonnes(figure['t_co2e_per_yr'])} t CO2-eq/yr "
        f"(95% confidence interval {interval}; {gwp}), on {figure['rewetted_ha']:z,.1f} ha{land}."
    )


@app.command()
@with_options("language")
def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The run folder.")] = Path("demo"),
    as_json: JsonFlag = False,
    **options: Any,
) -> None:
    """Do the whole job offline, on a simulated bog."""
    from peatwatch.demo.run import run_demo

    with progress_bars() as progress:
        run = run_demo(out, progress=progress, **options)
    show_run(run, as_json)


@app.command()
@with_options(*SETTINGS, *TABLES, *ASSUMPTIONS)
def monitor(
    sites: SitesFile,
    as_json: JsonFlag = False,
    **options: Any,
) -> None:
    """Map sites from satellite scenes, and turn their hectares into t CO2-eq."""
    from peatwatch.monitor import run_monitor

    with progress_bars() as progress:
        run = run_monitor(sites, progress=progress, **options)
    show_run(run, as_json)


@app.command("scenes")
@with_options(*SETTINGS, without=_ONLY_FOR_MAPPING)
def list_scenes(
    sites: SitesFile,
    as_json: JsonFlag = False,
    **options: Any,
) -> None:
    """List the scenes that a run would use and leave out, without reading pixels."""
    from peatwatch.pipeline import preview

    with progress_bars() as progress:
        found = preview.list_scenes(sites, progress=progress, **options).to_dict()
    warn(found["warnings"])
    if as_json:
        print_json(found)
        return
    rows = [
        [
            row["id"],
            (row["time"] or "")[:10],
            f"{row['season']} {row['year']}" if row["year"] else "",
            ": ".join(filter(None, [row["status"].replace("_", " "), row["reason"]])),
            f"{row['read_mb']:,.1f}" if row["status"] == "used" else "",
        ]
        for row in found["scenes"]
    ]
    print_table(["Scene", "Date", "Season", "Verdict", "MB"], rows, left=4)
    used = sum(row["status"] == "used" for row in found["scenes"])
    size = f"reading about {found['read_mb']:,.0f} MB"
    say(f"{used} of {len(rows)} scenes would be used, {size}.")
    for year in found["missing_years"]:
        say(f"{year} would be missing: it has no usable summer scene.")


@app.command()
def init(
    path: Annotated[Path, typer.Argument(help="The file to write.")] = Path("peatwatch.toml"),
) -> None:
    """Write a commented project file that holds every setting of `monitor`."""
    from peatwatch.pipeline.arguments import init_project

    path = init_project(path)
    say(f"Wrote {path}. Set sites, years and out in it, then run: peatwatch monitor {path}")
