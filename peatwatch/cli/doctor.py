"""The ``doctor`` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from peatwatch.cli.console import JsonFlag, print_json, progress_bars, say
from peatwatch.cli.options import with_options

if TYPE_CHECKING:
    from peatwatch.doctor import Diagnosis

app = typer.Typer()


@app.command()
@with_options("catalog", "requester_pays")
def doctor(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where your runs will go.")] = Path(),
    offline: Annotated[
        bool, typer.Option("--offline", help="Check this computer alone, and send nothing.")
    ] = False,
    timeout: Annotated[
        str, typer.Option(metavar="S", help="Seconds to wait for a silent server.")
    ] = "10",
    retries: Annotated[int, typer.Option(metavar="N", help="Repeats of a failed request.")] = 2,
    as_json: JsonFlag = False,
    **options: Any,
) -> None:
    """Check this installation and its connection to a catalogue. Exits 1 if a check fails."""
    from peatwatch.doctor import run_doctor

    with progress_bars() as progress:
        result = run_doctor(
            out=out,
            offline=offline,
            timeout=timeout,
            retries=retries,
            progress=progress,
            **options,
        )
    if as_json:
        print_json(result.to_dict())
    else:
        _show(result)
    if not result.ok:
        raise typer.Exit(1)


def _show(result: "Diagnosis") -> None:
    for check in result.checks:
        status = "FAILED" if check.status == "failed" else check.status
        say(f"{status:<9}{check.name:<14}{check.detail}")
        if check.remedy:
            say(f"{'':<23}Remedy: {check.remedy}")
    failed = [check.name for check in result.checks if check.status == "failed"]
    verdict = f"Failed: {', '.join(failed)}." if failed else "No check failed."
    say(f"\n{verdict} This text holds no key or password, so it can go into a bug report.")
