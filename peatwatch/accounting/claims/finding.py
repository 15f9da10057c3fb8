"""The finding that a reviewer files: what was checked against what, each verdict, and when."""

import json
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from peatwatch.accounting.claims.overview import (
    LEAST_UNCERTAINTY,
    LONGEST_CREDITING_YEARS,
    METHANE_T_CO2E_PER_HA,
    METHANE_YEARS,
    SHORTEST_CREDITING_YEARS,
)
from peatwatch.accounting.claims.verdicts import (
    ClaimCheckRecord,
    Deductions,
    LineRecord,
    SampleRecord,
    YearOfClaim,
)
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
    "assumptions, and agrees with the run if there is one. It does not narrow the factors' "
    "confidence interval, nor show that the project caused the change. Negative tonnes are a "
    "reduction."
)


def write_finding(check: ClaimCheckRecord, path: Path) -> None:
    """Write the finding in the format that the file's name ends with."""
    if path.suffix.lower() == ".json":
        write_text(path, json.dumps(check, indent=1, ensure_ascii=False, allow_nan=False) + "\n")
    else:
        _document(check).write(path)


def verdict_line(check: ClaimCheckRecord) -> str:
    """Return the overall verdict, with the count of each verdict."""
    counts = Counter(line["verdict"] for line in check["lines"])
    return f"Verdict: {check['verdict']} ({', '.join(f'{v}: {n}' for v, n in counts.items())})"


def year_sentences(check: ClaimCheckRecord) -> list[str]:
    """Return each year's tonnes, what has lasted and the deductions, in words."""
    return [text for year in check["years"] for text in _year_sentences(year, "run" in check)]


def _document(check: ClaimCheckRecord) -> Document:
    assumptions = ", ".join(f"{k} = {v}" for k, v in check["choices"].items() if v is not None)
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
        DocumentPart("Method", [f"The accepted assumptions: {assumptions}.", _LIMITS]),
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
    source = f", from {sample['answers']} (SHA-256 {sample['answers_sha256']})"
    points = f"{sample['points']} labelled points"
    return f"Its reference sample{name} of {since}{sample['year']} has {points}{source}."


def _year_sentences(figures: YearOfClaim, has_run: bool) -> Iterator[str]:
    (low, high), area_ha = figures["interval_95"], figures["rewetted_ha"]
    when = f" in {figures['year']}" if figures["year"] else ""
    yield (
        f"By the accepted assumptions, {area_ha:,.1f} ha{when} give "
        f"{figures['t_co2e_per_yr']:+,.0f} t CO2-eq/yr "
        f"({figures['gwp']}), with a 95% confidence interval of {low:+,.0f} to {high:+,.0f} "
        "from the factors." + " An increase cannot be ruled out." * (high > 0 > low)
    )
    provisional_ha, reversed_ha = figures["provisional_ha"], figures["reversed_ha"]
    if provisional_ha is not None and reversed_ha is not None:
        yield (
            f"Of these hectares, {provisional_ha:,.1f} ({provisional_ha / (area_ha or 1):.0%}) are "
            f"only provisional, not yet seen wet in two years running, and {reversed_ha:,.1f} "
            f"({reversed_ha / (area_ha or 1):.0%}) have dried again."
        )
    elif has_run:
        yield (
            "The run does not say how much of this has lasted. That needs a run by Peatwatch "
            "0.2 or later, with a baseline year before the year claimed."
        )
    if figures["deductions"]:
        yield from _deduction_sentences(figures["deductions"])


def _deduction_sentences(taken: Deductions) -> Iterator[str]:
    reduction, methane = taken["reduction_t_co2e_per_yr"], taken["methane_t_co2e_per_yr"]
    yield (
        f"Indicative deductions under the EU's carbon-farming rules, from a reduction of "
        f"{reduction:,.0f} t CO2-eq/yr. The legal text was not read, and how the two deductions "
        "combine is not known. The rules allow no default factors on peat, and ask for no buffer."
    )
    if taken["is_in_first_five_years"] is False:
        yield f"Methane: none, since the first {METHANE_YEARS} years are over."
    else:
        unless = (
            ""
            if taken["is_in_first_five_years"]
            else " Give the rewetting year to tell if this is one."
        )
        yield (
            f"Methane: {methane:,.0f} t in each of the first {METHANE_YEARS} years "
            f"({METHANE_T_CO2E_PER_HA} t/ha), which leaves {max(reduction - methane, 0):,.0f} t, "
            f"unless monitoring makes a methane peak implausible.{unless}"
        )
    uncertain = taken["uncertainty_t_co2e_per_yr"]
    yield (
        f"Uncertainty: {taken['uncertainty_share']:.0%} (half the 95% confidence interval, and at "
        f"least {LEAST_UNCERTAINTY:.0%}), so {uncertain:,.0f} t, which leaves "
        f"{reduction - uncertain:,.0f} t."
    )
    period = taken["longest_term_years"]
    years = f"{SHORTEST_CREDITING_YEARS} to {LONGEST_CREDITING_YEARS} years"
    rule = f"Crediting period: {years}, and only while peat is left"
    if period is None:
        yield f"{rule}. Give peat_depth_cm in the claim to tell."
    else:
        too_short = ", which is too short" if period < SHORTEST_CREDITING_YEARS else ""
        yield f"{rule}: here at most {period:.1f} years{too_short}."
