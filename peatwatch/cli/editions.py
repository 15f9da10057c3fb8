"""The ``editions`` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from peatwatch.cli.console import JsonFlag, print_json, print_table, say, tonnes, warn

if TYPE_CHECKING:
    from peatwatch.runs.edition_list import Edition, EditionChange
    from peatwatch.runs.records.manifest import YearFigure

app = typer.Typer()


@app.command()
def editions(
    run: Annotated[Path, typer.Argument(help="A run folder.")],
    between: Annotated[
        tuple[int, int] | None,
        typer.Option(metavar="N M", help="Compare these two, instead of each with the next."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """List every result that a run has published, and say what changed between them and why."""
    from peatwatch.runs.edition_list import list_editions

    result = list_editions(run, between=between)
    if as_json:
        print_json(result.to_dict())
    else:
        header = ["Edition", "Published", "Trust", "Figure of", "Rewetted, ha", "t CO2-eq/yr"]
        print_table([*header, "GWP"], map(_row, result.editions), left=4)
        for change in result.changes:
            _show(change)
        if any(edition["simulated"] for edition in result.editions):
            say("The scenes are simulated.")
        if any(not edition["is_current"] for edition in result.editions):
            say(f"Each earlier edition is a whole run: {result.folder / 'editions' / 'N'}")
    warn(result.notices)


def _row(edition: "Edition") -> list[str]:
    name = f"{edition['edition']}{' (current)' if edition['is_current'] else ''}"
    about = [name, edition["published"][:10], edition["trust"]]
    if (figure := edition["headline"]) is None:
        return [*about, str(edition["years"][-1]), "missing", "missing", ""]
    amounts = f"{figure['rewetted_ha']:,.1f}", tonnes(figure["t_co2e_per_yr"])
    return [*about, _period(figure), *amounts, figure["gwp"]]


def _period(figure: "YearFigure") -> str:
    return "-".join(str(year) for year in (figure["baseline_year"], figure["year"]) if year)


def _show(change: "EditionChange") -> None:
    causes = ", ".join(change["causes"])
    say(f"From edition {change['from_edition']} to {change['to_edition']}: {causes}")
    for reason in change["reasons"]:
        say(f"  - {reason['text']}")
    for row in change["figures"]:
        say(f"  {row['year']}: {_figure(row['before'])} -> {_figure(row['after'])}")
    say("" if change["figures"] else "  No year's figure differs.\n")


def _figure(figure: "YearFigure | None") -> str:
    if figure is None:
        return "no figure"
    amounts = f"{figure['rewetted_ha']:,.1f} ha, {tonnes(figure['t_co2e_per_yr'])} t CO2-eq/yr"
    return f"{amounts} ({figure['basis']})"
