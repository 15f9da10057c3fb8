"""One table of the workbook, with its headings in the run's language."""

from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from peatwatch.files.tables.writer import Sheet
from peatwatch.report.findings import Wording

WHOLE, PERCENT, AS_IT_IS = "#,##0", "0.0%", "General"
_FORMATS = {
    **dict.fromkeys(("factor_before", "factor_after", ".factor_low", ".factor_high"), AS_IT_IS),
    **dict.fromkeys((".chance", ".share", "users_accuracy", "producers_accuracy"), PERCENT),
    **dict.fromkeys(("points", "clear_pixels"), WHOLE),
    ".gas_t": "#,##0.000",
    "date": "yyyy-mm-dd",
}


def sheet(
    say: Wording, name: str, keys: str, table: Iterable[Sequence[Any]], **options: Any
) -> Sheet:
    """``keys`` are those of the headings, with spaces between; ``formats`` goes by these keys.

    ``name`` is ``AREA.name`` of the sheet's title, or what follows ``sheet_`` in ``report_files``.
    """
    headings = {key: _heading(say, key) for key in keys.split()}
    formats = _FORMATS | options.pop("formats", {})
    chosen = {heading: formats[key] for key, heading in headings.items() if key in formats}
    title = say(name) if "." in name else say.file_text(f"sheet_{name}")
    return Sheet(title, list(headings.values()), list(table), chosen, **options)


def _heading(say: Wording, key: str) -> str:
    """``=name`` heads a class's hectares, ``.key`` is the workbook's own, any other the page's."""
    if key[0] == "=":
        return say.file_text("class_ha", name=say.term(key[1:]))
    return (say.file_text(key[1:]) if key[0] == "." else say(key)).replace("\u00a0", " ")


def filled_rows(table: pd.DataFrame, *columns: str) -> list[list[object]]:
    """Some columns of a table, with None in its empty cells."""
    chosen = table[list(columns)]
    return chosen.astype(object).where(chosen.notna(), None).to_numpy().tolist()
