"""The short table and headline that end a run."""

from typing import TYPE_CHECKING, Any

from peatwatch.cli.console import print_json, print_table, say, warn
from peatwatch.cli.figures import tonnes, tonnes_between
from peatwatch.inputs.run_folder import REPORT

if TYPE_CHECKING:
    from peatwatch.runs.reader import Run

_MOST_ROWS = 24
_TRUST = {
    "starter": "A first look from the starter model: do not report it without a reference sample.",
    "local": "Mapped with a local model, and not corrected by a reference sample.",
    "adjusted": "The hectares are corrected by a reference sample.",
}


def show_run(run: "Run", as_json: bool) -> None:
    summary = run.summary
    warn(summary["warnings"])
    if as_json:
        print_json(summary)
        return
    has_net = run.baseline_year is not None
    sites = summary["sites"]
    rows = [_row(site["site"], year, has_net) for site in sites for year in site["years"]]
    if len(sites) > 1:
        totals = [_row(f"All {len(sites)} sites", year, has_net) for year in summary["years"]]
        rows = totals if len(rows) > _MOST_ROWS else rows + totals
    header = ["Site", "Year", "Hydrophilic ha", "Water ha", "Not seen ha", "Gross t/yr"]
    say("")
    print_table(header + ["Net t/yr"] * has_net, rows)
    say(_headline(summary["headline"], summary))
    say(("Simulated data. " if summary["simulated"] else "") + _TRUST[summary["trust"]])
    say(f"Report: {run.folder / REPORT}")


def _row(name: str, year: dict[str, Any], has_net: bool) -> list[str]:
    gross, net = year["gross"], year["net"]
    cells = [f"{gross[key]:,.1f}" if gross else "missing" for key in ("hydrophilic_ha", "water_ha")]
    cells.append(f"{year['not_observed_ha']:,.1f}")
    for figure in (gross, net)[: 1 + has_net]:
        cells.append(tonnes(figure["t_co2e_per_yr"]) if figure else "-")
    return [name, str(year["year"]), *cells]


def _headline(figure: dict[str, Any] | None, summary: dict[str, Any]) -> str:
    if figure is None:
        return "The change in emissions is missing: see the warnings."
    if figure["kind"] == "net":
        what = f"Net change in emissions, {figure['baseline_year']} to {figure['year']}"
    else:
        what = f"Gross change in emissions in {figure['year']}"
    interval = tonnes_between(figure["interval_95"])
    gwp = "{gwp} GWP{horizon}".format(**summary["choices"])
    return (
        f"{what}: {tonnes(figure['t_co2e_per_yr'])} t CO2-eq/yr (95% interval {interval}; "
        f"{gwp}), on {figure['rewetted_ha']:z,.1f} ha."
    )
