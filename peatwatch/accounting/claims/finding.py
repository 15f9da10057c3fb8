"""The finding that a reviewer files: the verdict first, and then all that it rests on."""

import json
from collections import Counter
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

from peatwatch.accounting.claims.overview import (
    LEAST_UNCERTAINTY,
    LONGEST_CREDITING_YEARS,
    METHANE_T_CO2E_PER_HA,
    METHANE_YEARS,
    SHORTEST_CREDITING_YEARS,
)
from peatwatch.accounting.claims.series import wetter_in_words
from peatwatch.accounting.claims.verdicts import (
    SUPPORTED,
    WORST_FIRST,
    ClaimCheckRecord,
    Deductions,
    LineRecord,
    SampleRecord,
    YearOfClaim,
    words,
)
from peatwatch.accounting.water_history import History
from peatwatch.accounting.wells.view import history_lines
from peatwatch.accounting.wording import (
    LANGUAGE,
    assumptions_in_words,
    headings,
    notice_in_words,
    say,
    term,
)
from peatwatch.files.charts import Plot, Scale
from peatwatch.files.documents import Cell, Document, DocumentPart, write_text
from peatwatch.files.tables.writer import write_csv
from peatwatch.messages import Notice

SUFFIXES = (".html", ".md", ".xlsx", ".json")
_MOST_PLOTS = 12


def write_finding(
    check: ClaimCheckRecord, history: History, pictures: DocumentPart | None, path: Path
) -> None:
    """Write the finding in the format that the file's name ends with."""
    if path.suffix.lower() == ".json":
        write_text(path, json.dumps(check, indent=1, ensure_ascii=False, allow_nan=False) + "\n")
    else:
        _document(check, history, pictures).write(path)


def write_points(check: ClaimCheckRecord, path: Path) -> None:
    """Write the points that the reviewer should label, with empty columns for the classes."""
    rows = ([*point.values(), None, None] for point in check["points_to_label"])
    write_csv(path, [*check["points_to_label"][0], "baseline_class", "class"], rows)


def failed_first(check: ClaimCheckRecord) -> list[LineRecord]:
    """Return the lines from the worst verdict, and among equals those that claim something."""
    return sorted(
        check["lines"], key=lambda line: (WORST_FIRST.index(line["verdict"]), line["claimed"] == 0)
    )


def verdict_word(verdict: str) -> str:
    """Return a verdict in the language in force."""
    return words(verdict.replace(" ", "_"))


def verdict_line(check: ClaimCheckRecord) -> str:
    """Return the overall verdict, with the count of each verdict."""
    counts = Counter(line["verdict"] for line in failed_first(check))
    listed = ", ".join(f"{verdict_word(verdict)}: {count}" for verdict, count in counts.items())
    return words("verdict_counts", verdict=verdict_word(check["verdict"]), counts=listed)


def figure_name(line: LineRecord) -> str:
    """Return what a line is about: its land, its year and its claimed figure."""
    about = [line["site"] or words("all_sites"), str(line["year"] or "")]
    claimed = words(f"claimed_{line['item']}", claimed=line["claimed"])
    return ", ".join(filter(None, [*about, claimed]))


def year_sentences(check: ClaimCheckRecord) -> list[str]:
    """Return each year's tonnes, what has lasted and the deductions, in words."""
    return [text for year in check["years"] for text in _year_sentences(year, "run" in check)]


def assumed_sentence(check: ClaimCheckRecord) -> str:
    """Return the assumptions that the tonnes of the lines rest on."""
    return words("assumed", choices=assumptions_in_words(check["assumed"]).rstrip("."))


def _document(check: ClaimCheckRecord, history: History, pictures: DocumentPart | None) -> Document:
    lines, language = failed_first(check), LANGUAGE.get()
    reason = f"{figure_name(lines[0])}: {lines[0]['deciding_reason'] or lines[0]['reason']}"
    reason = words("all_supported") if check["verdict"] == SUPPORTED else reason
    warnings = [notice_in_words(Notice.from_dict(notice)) for notice in check["notices"]]
    inputs: list[list[Cell]] = [
        [words(f"role_{each['role']}"), each["name"], each["date"], each["sha256"]]
        for each in check["inputs"]
    ]
    checked = words("checked", date=check["date"], version=check["version"])
    parts = [
        DocumentPart(
            words("verdicts"), (), headings("check.verdicts_header"), list(map(_row, lines))
        ),
        _points_part(check),
        *([pictures] if pictures else []),
        _land_part(check, history),
        DocumentPart(words("tonnes"), [*year_sentences(check), assumed_sentence(check)]),
        DocumentPart(say("account.warnings"), warnings),
        DocumentPart(
            words("evidence"), list(_run_sentences(check)), headings("check.inputs_header"), inputs
        ),
        DocumentPart(words("method"), [words("limits"), checked]),
    ]
    return Document(
        words("title", claim=check["project"] or check["inputs"][0]["name"]),
        words("verdict_reason", verdict=verdict_word(check["verdict"]), reason=reason),
        [part for part in parts if part.paragraphs or part.rows],
        language,
    )


def _row(line: LineRecord) -> list[Cell]:
    figures = [None if n is None else float(n) for n in (line["claimed"], line["found"])]
    about = [line["site"] or words("all_sites"), line["year"], words(f"item_{line['item']}")]
    return [verdict_word(line["verdict"]), *about, *figures, line["reason"]]


def _points_part(check: ClaimCheckRecord) -> DocumentPart:
    rows: list[list[Cell]] = [
        [
            *(point["point_id"], point["site"]),
            *(f"{point[name]:.6f}" for name in ("longitude", "latitude")),
            *(point["baseline_year"], point["year"]),
        ]
        for point in check["points_to_label"]
    ]
    paragraphs = [words("points_text")] if rows else []
    return DocumentPart(words("points"), paragraphs, headings("check.points_header"), rows)


def _land_part(check: ClaimCheckRecord, history: History) -> DocumentPart:
    rows: list[list[Cell]] = [
        [row["year"], class_in_words(row["cover"]), row["before_ha"], row["after_ha"]]
        for row in check["land"]
    ]
    plots = [
        Plot(
            words("plot_history", site=site),
            say("account.year"),
            Scale.around((when for when, _ in line.points), least_step=1),
            [line],
        )
        for site, dates in list(history.items())[:_MOST_PLOTS]
        for line in history_lines(dates)
    ]
    paragraphs = [words("land_text")] if rows else []
    by_year = groupby(check["wetter"], key=lambda row: row["year"])
    paragraphs += [wetter_in_words(list(own)) for _, own in by_year]
    return DocumentPart(words("land"), paragraphs, headings("check.land_header"), rows, plots)


def class_in_words(name: str) -> str:
    """Return a land-cover class in the language in force."""
    return term(f"class_{name}").removeprefix("class_")


def _run_sentences(check: ClaimCheckRecord) -> Iterator[str]:
    for site in check["wells"]:
        yield words("wells_of_site", **site)
    if "run" not in check:
        yield words("no_maps" if check["wells"] else "no_evidence")
        return
    scenes = words("simulated" if check["simulated"] else "real")
    if check["model"] == "own":
        yield words("run_own", run=check["run"])
    else:
        yield words("run", run=check["run"], scenes=scenes, model=words(f"model_{check['model']}"))
    yield from map(_sample_sentence, check["samples"])
    if not check["samples"]:
        yield words("no_sample")


def _sample_sentence(sample: SampleRecord) -> str:
    years = "–".join(str(year) for year in (sample["baseline_year"], sample["year"]) if year)
    whose = words(f"labels_{sample['labelled_by']}")
    return f"{words('sample', **sample, years=years)} {whose}"


def _year_sentences(figures: YearOfClaim, has_run: bool) -> Iterator[str]:
    (low, high), area_ha = figures["interval_95"], figures["rewetted_ha"]
    when = say("account.in_year", year=str(figures["year"])) if figures["year"] else ""
    gives = words(
        "year_claimed" if figures["is_claimed"] else "year_found",
        **figures,
        when=when,
        low=low,
        high=high,
    )
    yield f"{gives} {words('may_increase')}" if high > 0 > low else gives
    provisional_ha, reversed_ha = figures["provisional_ha"], figures["reversed_ha"]
    if provisional_ha is not None and reversed_ha is not None:
        shares = {
            "provisional": provisional_ha / (area_ha or 1),
            "reversed": reversed_ha / (area_ha or 1),
        }
        yield words("lasted", **figures, **shares)
    elif has_run:
        yield words("lasted_unknown")
    if figures["deductions"]:
        yield from _deduction_sentences(figures["deductions"])


def _deduction_sentences(taken: Deductions) -> Iterator[str]:
    reduction, methane = taken["reduction_t_co2e_per_yr"], taken["methane_t_co2e_per_yr"]
    yield words("deductions", reduction=reduction)
    if taken["is_in_first_five_years"] is False:
        yield words("methane_over", years=METHANE_YEARS)
    else:
        facts = {"years": METHANE_YEARS, "rate": METHANE_T_CO2E_PER_HA}
        due = words("methane", t=methane, left=max(reduction - methane, 0), **facts)
        yield due if taken["is_in_first_five_years"] else f"{due} {words('methane_undated')}"
    uncertain = taken["uncertainty_t_co2e_per_yr"]
    shares = {"share": taken["uncertainty_share"], "least": LEAST_UNCERTAINTY}
    yield words("uncertainty", t=uncertain, left=reduction - uncertain, **shares)
    period = taken["longest_term_years"]
    rule = words("period_rule", shortest=SHORTEST_CREDITING_YEARS, longest=LONGEST_CREDITING_YEARS)
    if period is None:
        yield words("period_unknown", rule=rule)
    else:
        is_short = period < SHORTEST_CREDITING_YEARS
        yield words("period_short" if is_short else "period_known", rule=rule, years=period)
