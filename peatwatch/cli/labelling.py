"""The ``label`` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from peatwatch.cli.console import JsonFlag, print_json, say
from peatwatch.messages import text
from peatwatch.runs.layout import REPORT

if TYPE_CHECKING:
    from peatwatch.labelling.tasks import LabellingProgress

app = typer.Typer()


@app.command()
def label(
    run: Annotated[Path, typer.Argument(help="The --out folder of `peatwatch monitor`.")],
    sample: Annotated[
        Path | None,
        typer.Option(help="A reference sample's file or name: label it alone, map hidden."),
    ] = None,
    year: Annotated[
        int | None, typer.Option(help="Offer training points of this year only. Default: all.")
    ] = None,
    classes: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="A legend of your own to label, train and map. Default: the run's."
        ),
    ] = None,
    imagery: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FILE_OR_URL",
            help="High-resolution imagery to show beside each point: a raster file, or an XYZ or "
            "WMS address. Put YEAR= in front to date it. May be repeated.",
        ),
    ] = None,
    language: Annotated[
        str | None, typer.Option(help="The page's language: en or ru. Default: the run's.")
    ] = None,
    port: Annotated[int, typer.Option(help="The port on 127.0.0.1; 0 takes a free one.")] = 0,
    browser: Annotated[bool, typer.Option(help="Open the page in the default browser.")] = True,
    as_json: JsonFlag = False,
) -> None:
    """Label, train, sample and assess on one local page, up to error-adjusted areas."""
    from peatwatch.labelling.server import serve_labels

    def announce(address: str) -> None:
        say(f"The labelling page is at {address}", stderr=as_json)
        say("Each label is saved at once. To stop, press Finish there or Ctrl+C.", stderr=as_json)

    labelling = serve_labels(
        run,
        sample=sample,
        year=year,
        language=language and language.strip().lower(),
        port=port,
        open_browser=browser,
        ready=announce,
        imagery=imagery,
        classes=classes,
    )
    if as_json:
        print_json(labelling.to_dict())
    else:
        _show_labelling(labelling, run)


def _show_labelling(labelling: "LabellingProgress", run: Path) -> None:
    of_all = "" if labelling.points is None else f" of {labelling.points:,}"
    what = "Training points labelled" if labelling.step else "Labelled"
    say(f"{what}: {labelling.labelled:,}{of_all}. Skipped: {labelling.skipped:,}.")
    if labelling.remaining:
        say(f"Reference labels left: {labelling.remaining:,}.")
    if labelling.step == "report":
        say(f"The areas are error-adjusted by a reference sample. Report: {run / REPORT}")
    elif labelling.step:
        step = text(f"labelling.step_{labelling.step}")
        say(f"Run the same command to go on at the step '{step}'.")
    elif labelling.remaining:
        say("Run the same command to go on.")
    else:
        say(f'Next: peatwatch assess "{run}" --reference "{labelling.path}"')
