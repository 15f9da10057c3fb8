"""Check ``site_status.csv`` and ``groups.csv`` against the summary that they repeat."""

import io
from collections.abc import Iterator

import pandas as pd

from peatwatch.files.tables.writer import csv_bytes
from peatwatch.imagery.run import Run
from peatwatch.messages import Notice
from peatwatch.runs.site_status import status_tables
from peatwatch.verify.compare import Comparison, difference, has_own_reports


def check_status_tables(run: Run) -> Iterator[Notice]:
    """Compare the cells as text. Another release may word a reason differently."""
    for name, table in status_tables(run.summary, run.settings).items():
        if not run.has(name):
            yield difference("unlisted", file=name)
            continue
        written = csv_bytes(list(table), table.astype(object).to_numpy().tolist())
        stated, found = (
            pd.read_csv(source, dtype=str, keep_default_na=False)
            for source in (run.path(name), io.BytesIO(written))
        )
        if not has_own_reports(run.manifest):
            found = found.drop(columns="reason", errors="ignore")
        yield from Comparison(name).tables(stated, found, found.columns[:1].tolist())
