"""Every file of a run that is for people and for other tools."""

from pathlib import Path

from peatwatch.inputs import run_folder
from peatwatch.inputs.spreadsheet import Sheet, write_workbook
from peatwatch.runs.reader import Run


def write_reports(run: Run, out: Path) -> None:
    """Write a run's reports under ``out``."""
    tables = {"Areas": run.areas, "Transitions": run.transitions, "Emissions": run.emissions}
    sheets = [Sheet.from_frame(name, table) for name, table in tables.items() if table is not None]
    write_workbook(out / run_folder.WORKBOOK, sheets)
