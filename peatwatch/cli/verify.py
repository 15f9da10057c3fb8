"""The ``verify`` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from peatwatch.cli.console import JsonFlag, print_json, progress_bars, say, warn

if TYPE_CHECKING:
    from peatwatch.verify.verification import Verification

app = typer.Typer()
_SHOWN = 10
_CLAIMS = {
    "files": "Each file has the checksum in the manifest",
    "hectares": "The hectares follow from the maps",
    "series": "The history, lasting change, fires and effects follow from the observations",
    "assessments": "The adjusted hectares follow from the reference points",
    "tonnes": "The tonnes follow from the hectares",
    "recalculations": "The replaced figures are those of the earlier editions",
    "reports": "The report, workbook and GeoPackage show these results",
    "rerun": "The recorded scenes and settings give the same maps",
}


@app.command()
def verify(
    run: Annotated[Path, typer.Argument(help="A run folder, wherever it has been copied.")],
    rerun: Annotated[
        bool, typer.Option("--rerun", help="Also make the maps again from the recorded scenes.")
    ] = False,
    scenes: Annotated[
        Path | None, typer.Option(help="The folder where the run's local scenes are now.")
    ] = None,
    requester_pays: Annotated[
        bool, typer.Option("--requester-pays", help="Agree that AWS bills you for the rerun.")
    ] = False,
    scheduler: Annotated[str | None, typer.Option(help="A Dask scheduler for the rerun.")] = None,
    workers: Annotated[int | None, typer.Option(help="How many threads the rerun uses.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Test that a run is whole and that its numbers follow from its maps. Exits 1 if not."""
    from peatwatch.verify.verification import verify_run

    with progress_bars() as progress:
        result = verify_run(
            run,
            rerun=rerun,
            scenes=scenes,
            requester_pays=requester_pays,
            scheduler=scheduler,
            workers=workers,
            progress=progress,
        )
    if as_json:
        print_json(result.to_dict())
    else:
        _show(result, rerun)
    is_told = result.ok and not as_json
    warn(each for each in result.notices if not (is_told and each in result.not_checked))
    if not result.ok:
        raise typer.Exit(1)


def _show(result: "Verification", rerun: bool) -> None:
    for check in result.checks:
        outcome = "FAILED" if check.count else "ok" if check.is_complete else "partly"
        say(f"{outcome:<7}{_CLAIMS[check.name]}")
        for difference in check.differences[:_SHOWN]:
            say(f"       - {difference}")
        if check.count > _SHOWN:
            say(f"       - and {check.count - _SHOWN:,} more; --json lists more of them.")
    if not result.ok:
        say(f"\n{result.folder} does not verify.")
    elif result.not_checked:
        say(f"\n{result.folder} is partly verified. Nothing differs, but this was not checked:")
        for gap in result.not_checked:
            say(f"- {gap}")
    elif rerun:
        say(f"\n{result.folder} verifies, and repeats.")
    else:
        say(f"\n{result.folder} verifies. To test the maps against the scenes too, add --rerun.")
