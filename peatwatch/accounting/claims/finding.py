"""The finding that a reviewer files: what was checked against what, each verdict, and when."""

import json
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from peatwatch.accounting.claims import overview
from peatwatch.accounting.claims.verdicts import ClaimCheckRecord, LineRecord, SampleRecord
from peatwatch.files.documents import Cell, Document, DocumentPart, write_text

SUFFIXES = (".html", ".md", ".xlsx", ".json")
_ITEMS = {
    "hydrophilic_ha": "Hydrophilic, ha",
    "water_ha": "Water, ha",
    "rewetted_ha": "Rewetted, ha",
    "t_co2e_per_yr": "t CO2-eq/yr",
    "total": "Total",
}
_LIMITS = (
    '"Supported" means that a figure is possible, follows from the factors under the accepted '
    "choices, and agrees with the run if there is one. It does not narrow the factors' interval, "
    "nor show that the project caused the change. Negative tonnes are a reduction."
)


def write_finding(check: ClaimCheckRecord, path: Path) -> None:
    if path.suffix.lower() == ".json":
        write_text(path, json.dumps(check, indent=1, ensure_ascii=False, allow_nan=False) + "\n")
    else:
        _document(check).write(path)


def verdict_line(check: ClaimCheckRecord) -> str:
    counts = Counter(line["verdict"] for line in check["lines"])
    return f"Verdict: {check['verdict']} ({', '.join(f'{v}: {n}' for v, n in counts.items())})"


def year_sentences(check: ClaimCheckRecord) -> list[str]:
    return [text for year in check["years"] for text in overview.sentences(year, "run" in check)]


def _document(check: ClaimCheckRecord) -> Document:
    choices = ", ".join(f"{k} = {v}" for k, v in check["choices"].items() if v is not None)
    parts = [
        DocumentPart(
            "Verdicts",
            [f"Checked on {check['date']} with Peatwatch {check['version']}."],
            header=["Site", "Year", "Figure", "Claimed", "Found", "Verdict", "Reason"],
            rows=[_row(line) for line in check["lines"]],
        ),
        DocumentPart("Tonnes", year_sentences(check)),
        DocumentPart("Warnings", check["warnings"]),
        DocumentPart(
            "Evidence",
            list(_run_sentences(check)),
            header=["Input", "File", "Date", "SHA-256"],
            rows=[
                [f["role"].capitalize(), f["name"], f["date"], f["sha256"]] for f in check["inputs"]
            ],
        ),
        DocumentPart("Method", [f"The accepted choices: {choices}.", _LIMITS]),
    ]
    return Document(
        f"Finding on the claim {check['project'] or check['inputs'][0]['name']}",
        verdict_line(check),
        [part for part in parts if part.paragraphs or part.rows],
    )


def _row(line: LineRecord) -> list[Cell]:
    figures = [None if n is None else float(n) for n in (line["claimed"], line["found"])]
    site = line["site"] or "All sites"
    return [site, line["year"], _ITEMS[line["item"]], *figures, line["verdict"], line["reason"]]


def _run_sentences(check: ClaimCheckRecord) -> Iterator[str]:
    if "run" not in check:
        yield "No run was given, so nothing here shows that the land is wet."
        return
    scenes = "simulated" if check["simulated"] else "real"
    yield (
        f"The run {check['run']} was mapped from {scenes} scenes with a {check['model']} model. "
        "Its hectares agree with the checksums in its manifest."
    )
    yield from map(_sample_sentence, check["samples"])
    if not check["samples"]:
        yield "It has no reference sample, so the error of its hectares is not measured."


def _sample_sentence(sample: SampleRecord) -> str:
    since = f"the change from {sample['baseline_year']} to " if sample["baseline_year"] else ""
    name = f" {sample['name']}" if sample["name"] else ""
    source = f", from {sample['answers']} (SHA-256 {sample['answers_sha256']})" * bool(
        sample["answers"]
    )
    points = f"{sample['points']} answered points"
    return f"Its reference sample{name} of {since}{sample['year']} has {points}{source}."
