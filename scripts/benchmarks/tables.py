"""The cost of reading tables: ten times the rows, and input past each stated limit.

    python scripts/benchmarks/tables.py

Each limit is tried by ``peatwatch`` in a process of its own, capped in memory and CPU time (Unix).
"""

import os
import random
import resource
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

import openpyxl

from peatwatch.accounting.area_tables import read_area_table
from peatwatch.domain.assumptions import Assumptions

USUAL_ROWS = 2000
PAST_THE_LIMIT = 1_010_000
CAP_BYTES, CAP_S = 1_000_000_000, 30
HEADER = ("site", "hydrophilic_ha", "water_ha")
SHEET = "xl/worksheets/sheet1.xml"

Row = tuple[str | float, ...]


def rows(count: int) -> Iterator[Row]:
    """Return a header and so many rows of simulated sites."""
    draw = random.Random(0).randrange
    return chain([HEADER], ((f"Site {n}", draw(1, 10**5) / 10, draw(999)) for n in range(count)))


def write_csv(path: Path, lines: Iterable[Row]) -> Path:
    """Write rows as a CSV file."""
    with path.open("w", encoding="utf-8") as file:
        file.writelines(",".join(map(str, line)) + "\n" for line in lines)
    return path


def write_part(archive: zipfile.ZipFile, name: str, texts: Iterator[str]) -> None:
    """Stream text into one member of a ZIP archive."""
    with archive.open(name, "w") as part:
        while piece := "".join(islice(texts, 1000)):
            part.write(piece.encode())


def write_xlsx(path: Path, lines: Iterable[Row]) -> Path:
    """Write rows as an XLSX file, without holding them in memory."""

    def cell(address: str, value: str | float) -> str:
        if isinstance(value, str):
            return f'<c r="{address}" t="inlineStr"><is><t>{value}</t></is></c>'
        return f'<c r="{address}"><v>{value}</v></c>'

    openpyxl.Workbook().save(path)
    with zipfile.ZipFile(path) as empty:
        parts = {name: empty.read(name) for name in empty.namelist() if name != SHEET}
    body = (
        f'<row r="{n}">{"".join(map(cell, (f"A{n}", f"B{n}", f"C{n}"), line))}</row>'
        for n, line in enumerate(lines, 1)
    )
    start = '<worksheet xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main">'
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
        write_part(
            archive, SHEET, chain([start, "<sheetData>"], body, ["</sheetData></worksheet>"])
        )
    return path


def write_ods(path: Path, lines: Iterable[Row]) -> Path:
    """Write rows as an ODS file, without holding them in memory."""

    def cell(value: str | float) -> str:
        kind = '"string"' if isinstance(value, str) else f'"float" office:value="{value}"'
        text = f"<text:p>{value}</text:p>"
        return f"<table:table-cell office:value-type={kind}>{text}</table:table-cell>"

    names = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    body = (f"<table:table-row>{''.join(map(cell, line))}</table:table-row>" for line in lines)
    ends = (
        [f"<office:document-content {names}><table:table>"],
        ["</table:table></office:document-content>"],
    )
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        write_part(archive, "content.xml", chain(ends[0], body, ends[1]))
    return path


WRITERS = {"csv": write_csv, "xlsx": write_xlsx, "ods": write_ods}


def reading_s(path: Path) -> float:
    """Return the least CPU seconds of three readings of a table."""
    times = []
    for _ in range(3):
        start = time.process_time()
        read_area_table(path, Assumptions())
        times.append(time.process_time() - start)
    return min(times)


def past_limits(folder: Path) -> Iterator[tuple[str, str, Path]]:
    """Yield a label, a command and a file for each limit that the input exceeds."""
    for suffix, write in WRITERS.items():
        path = write(folder / f"long.{suffix}", rows(PAST_THE_LIMIT))
        yield f"{PAST_THE_LIMIT:,} rows of {suffix}", "account", path
    with (folder / "large.csv").open("wb") as file:
        file.truncate(201_000_000)
    yield "201 MB", "account", folder / "large.csv"
    yield "unpacks to 1.1 GB", "account", write_xlsx(folder / "a.xlsx", [("x" * 10_000,)] * 110_000)
    for name, text in {"6 MB of TOML": "#" * 6_000_000, "deep TOML": "a = " + "[" * 10**6}.items():
        (folder / "claim.toml").write_text(text, "utf-8")
        yield name, "check", folder / "claim.toml"


def refusal(command: str, path: Path) -> tuple[float, str]:
    """Return the CPU seconds of a command, and whether it refused its input by a limit."""

    def cap() -> None:
        resource.setrlimit(resource.RLIMIT_AS, (CAP_BYTES, CAP_BYTES))
        resource.setrlimit(resource.RLIMIT_CPU, (CAP_S, CAP_S))

    before = sum(os.times()[2:4])
    arguments = [sys.executable, "-m", "peatwatch", command, str(path)]
    done = subprocess.run(arguments, capture_output=True, text=True, preexec_fn=cap, check=False)
    is_refused = done.returncode == 2 and "limit" in done.stderr
    return sum(os.times()[2:4]) - before, "refused" if is_refused else f"NOT REFUSED: {done.stderr}"


def main() -> None:
    """Print the cost of reading each format, and of each refusal."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for suffix, write in WRITERS.items():
            usual, tenfold = (
                reading_s(write(folder / f"a.{suffix}", rows(count)))
                for count in (USUAL_ROWS, 10 * USUAL_ROWS)
            )
            print(f"{suffix:5} {usual:.3f} s, tenfold {tenfold:.3f} s: {tenfold / usual:.1f} times")
        for label, command, path in past_limits(folder):
            cpu_s, outcome = refusal(command, path)
            print(f"{label:24} {cpu_s:.1f} s, {outcome}")


if __name__ == "__main__":
    main()
