"""The commands ``sample`` and ``assess``."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from peatwatch.cli.console import (
    JsonFlag,
    print_json,
    print_table,
    say,
    tonnes,
    tonnes_between,
    warn,
)
from peatwatch.cli.options import TABLES, VECTORS, with_options
from peatwatch.domain.site import baselines_text

if TYPE_CHECKING:
    from peatwatch.domain.legend import Legend
    from peatwatch.imagery.run import Run
    from peatwatch.pipeline.assessing import Assessment
    from peatwatch.runs.records.accounts import Headline
    from peatwatch.runs.records.assessment import Accuracy, AreaUncertainty, AssessmentSummary
    from peatwatch.sampling.sample import Sample


_MOST_SITES = 30

app = typer.Typer()


def _map_name(year: int | None, baseline_years: Collection[int | None]) -> str:
    if not any(baseline_years):
        return f"map of {year}"
    return f"change from {baselines_text(baseline_years, year)} to {year}"


def _name_in(run: "Run", figures: "AssessmentSummary | Headline") -> str:
    return _map_name(figures["year"], run.baseline_years if figures["baseline_year"] else ())


def show_sample(drawn: "Sample", run: Path, is_extended: bool) -> None:
    """Print a sample's strata, and what to do next."""
    design = drawn.design
    name = _map_name(design.year, set(map(design.asked_with, design.points)))
    print_table(
        ["Stratum", "Mapped ha", "Points"],
        [(each.stratum, f"{each.area_ha:,.1f}", f"{each.points:,}") for each in design.strata],
        title=f"{len(design.points):,} points on the {name}",
    )
    if is_extended:
        new = f"{drawn.new_points:,} of them are new, at the end of the list"
        say(f"{new if drawn.new_points else 'The sample lacks no points'}. Your labels stay.")
    if drawn.new_points or not is_extended:
        half_width = f"+/-{design.planned_half_width_ha:,.1f} ha"
        say(f"Planned 95% confidence interval of the wet area: about {half_width}.")
    columns = "the columns class and baseline_class" if design.baseline_year else "the column class"
    if drawn.year != design.year and design.baseline_year:
        columns = f"class for {drawn.year}, and baseline_class where a baseline_year is given"
    say(f"The sample is {drawn.files['csv']}, with .gpkg and .gpx beside it.")
    say("Keep the .json and .npz files too.")
    say(f"Fill in {columns}, or label the points in a browser:")
    say(f"  peatwatch label {_quoted(run)} --sample {design.name}")
    if design.baseline_year:
        say("With a column since, the year in which a point turned wet or dry, all years count.")
    say("Then give the labels to `peatwatch assess` with --reference.")


def _quoted(path: Path) -> str:
    return f'"{path}"' if " " in str(path) else str(path)


def show_assessment(assessment: "Assessment") -> None:
    """Print the error matrix, the accuracies, the error-adjusted areas and the tonnes."""
    found = assessment.figures
    names, title = found["matrix"]["classes"], _name_in(assessment.run, found)
    say(f"Assessed the {title} with {found['points']:,} points, after {found['estimator']}.\n")
    print_table(
        ["Map \\ reference", *map(str, range(1, len(names) + 1))],
        [
            (f"{code} {name}", *map(str, row))
            for code, (name, row) in enumerate(
                zip(names, found["matrix"]["counts"], strict=True), 1
            )
        ],
        title="Error matrix, in points",
    )
    print_table(
        ["Class", "User's accuracy", "Producer's accuracy"],
        [
            (row["class"], _share(row["users_accuracy"]), _share(row["producers_accuracy"]))
            for row in found["classes"]
        ],
        title=f"Overall accuracy {_share(found['overall_accuracy'])}",
    )
    _show_areas(found, assessment.run.legend)
    _show_sites(found)
    _show_label_quality(found)
    _show_other_years(assessment)
    _show_emissions(assessment)


def _show_areas(found: "AssessmentSummary", legend: "Legend") -> None:
    from peatwatch.runs.records.assessment import wet_uncertainty

    wet, net = found["wet"], "net " if found["baseline_year"] else ""
    rows = [
        _area(row["class"], row["mapped_ha"], row["adjusted_ha"], row) for row in found["classes"]
    ]
    if net:
        mapped, adjusted = legend.wet_hectares(wet, "mapped_"), legend.wet_hectares(wet)
        for name, mapped_ha, adjusted_ha in zip(legend.wet_names, mapped, adjusted, strict=True):
            rows.append(_area(f"net {name}", mapped_ha, adjusted_ha, wet_uncertainty(wet, name)))
    rows.append(
        _area(f"{net}rewetted", wet["mapped_rewetted_ha"], wet["rewetted_ha"], wet["rewetted"])
    )
    if lasting := found["lasting"]:
        rows.append(_area("lasting", None, lasting["rewetted_ha"], lasting["rewetted"]))
        rows.append(_area("provisional", None, lasting["provisional_ha"], lasting["provisional"]))
    print_table(
        ["Class", "Mapped ha", "Error-adjusted ha", "Std error", "95% CI"],
        rows,
        title="Areas, with their 95% confidence intervals (CI)",
    )
    if any(row[-1].endswith("*") for row in rows):
        quality = found["answer_quality"]
        cause = " and labels that disagree" if quality and quality["disagreements"] else ""
        if found.get("unanswered") or (quality and quality["doubted"]):
            cause += ", and skipped or unsure labels"
        say(f"* Wider than 1.96 standard errors, to cover errors that no point hit{cause}.")
    if found["not_observed_ha"]:
        say(f"Not observed, and in none of these figures: {found['not_observed_ha']:,.1f} ha.")


def _show_other_years(assessment: "Assessment") -> None:
    if not assessment.others:
        return
    maps = sorted(
        (assessment.figures, *assessment.others),
        key=lambda each: (each["baseline_year"] or 0, each["year"]),
    )
    print_table(
        ["Map", "Mapped ha", "Error-adjusted ha", "Std error", "95% CI"],
        [
            _area(
                _name_in(assessment.run, each),
                each["wet"]["mapped_rewetted_ha"],
                each["wet"]["rewetted_ha"],
                each["wet"]["rewetted"],
            )
            for each in maps
        ],
        title="Wet land and its net change, in every year that the labels cover",
    )


def _show_sites(found: "AssessmentSummary") -> None:
    sites = found["sites"]
    if len(sites) == 1:
        return
    print_table(
        ["Site", "Mapped ha", "Error-adjusted ha", "95% CI", "Points"],
        [
            (
                site["site"],
                _hectares(site["mapped_ha"]),
                _hectares(site["adjusted_ha"]),
                _span(site["interval_95"], ",.1f") if site["interval_95"] else "not observed",
                f"{site['points']:,}" if site["points"] else "0, not checked",
            )
            for site in sites[:_MOST_SITES]
        ],
        title="Rewetted land by site",
    )
    if len(sites) > _MOST_SITES:
        say(f"All {len(sites):,} sites are in adjusted_sites.csv.")


def _show_label_quality(found: "AssessmentSummary") -> None:
    if (quality := found["answer_quality"]) is None:
        return
    if quality["pairs"]:
        differ = f"{quality['disagreements']:,} differ on wet or dry"
        say(f"Of {quality['pairs']:,} labels that were given twice, {differ}.")
    else:
        say("No point was labelled twice, so the confidence intervals take every label as right.")


def _show_emissions(assessment: "Assessment") -> None:
    emissions, summary = assessment.emissions, assessment.run.summary
    gwp = f"{emissions['gwp']} GWP{emissions['horizon']}"
    for basis, figure in (
        ("mapped", emissions["mapped"]),
        ("error-adjusted", emissions["adjusted"]),
    ):
        assert figure is not None
        say(
            f"{emissions['kind'].capitalize()} change in emissions, {basis}: "
            f"{tonnes(figure['t_co2e_per_yr'])} t CO2-eq/yr (95% confidence interval "
            f"{tonnes_between(figure['interval_95'])}; {gwp})."
        )
    headline = summary["headline"]
    if headline and headline["basis"] != "adjusted":
        name = _name_in(assessment.run, headline)
        needs = ", with a baseline_class at each point" if headline["baseline_year"] else ""
        say(f"The run's headline is still as mapped. To correct it, assess the {name}{needs}.")
    simulated = "Simulated data. " if summary["simulated"] else ""
    say(f"{simulated}The summary, tables and report in {assessment.run.folder} were updated.")


def _area(
    name: str, mapped: float | None, adjusted: float, uncertainty: "AreaUncertainty"
) -> list[str]:
    interval = _span(uncertainty["interval_95"], ",.1f") + (
        "*" if uncertainty["interval_widened"] else " "
    )
    return [
        name,
        *map(_hectares, (mapped, adjusted, uncertainty["standard_error_ha"])),
        interval,
    ]


def _hectares(area_ha: float | None) -> str:
    return "" if area_ha is None else f"{area_ha:,.1f}"


def _span(interval: Sequence[float], spec: str) -> str:
    return " to ".join(format(end, spec) for end in interval)


def _share(accuracy: "Accuracy | None") -> str:
    return (
        f"{accuracy['value']:.0%} ({_span(accuracy['interval_95'], '.0%')})" if accuracy else "n/a"
    )


RunFolder = Annotated[Path, typer.Argument(help="The --out folder of `peatwatch monitor`.")]


@app.command()
def sample(
    run: RunFolder,
    year: Annotated[int | None, typer.Option(help="The map's year. Default: the latest.")] = None,
    change: Annotated[
        bool | None,
        typer.Option(
            "--change/--no-change",
            help="Sample the change since the baseline year, or one year's map. Default: the "
            "change, if the run has a baseline year.",
        ),
    ] = None,
    precision: Annotated[
        float | None,
        typer.Option(
            help="The half-width of the 95% confidence interval to aim at, in percent of the wet "
            "hectares. Default: 10."
        ),
    ] = None,
    points: Annotated[
        int | None, typer.Option(help="The number of points, in place of --precision.")
    ] = None,
    min_per_stratum: Annotated[
        int | None, typer.Option(help="The least points in a stratum. Default: 30 to a class.")
    ] = None,
    buffer_m: Annotated[
        float, typer.Option(help="Make dry land this near to wet land a stratum of its own.")
    ] = 0,
    seed: Annotated[int, typer.Option(help="The same seed draws the same points.")] = 0,
    name: Annotated[str | None, typer.Option(help="The name of the files in RUN/samples.")] = None,
    extend: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Keep this sample, and draw only what it lacks: for new land, or to reach "
            "--precision or --points. Also lists its points for a later year.",
        ),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Draw a stratified random sample of a map, to be labelled for `assess`."""
    from peatwatch.sampling.sample import draw_sample

    drawn = draw_sample(
        run,
        year=year,
        change=change,
        precision_percent=precision,
        points=points,
        min_per_stratum=min_per_stratum,
        buffer_m=buffer_m,
        seed=seed,
        name=name,
        extend=extend,
    )
    if as_json:
        print_json(drawn.to_dict())
    else:
        show_sample(drawn, run, is_extended=extend is not None)
    warn(drawn.notices)


@app.command()
@with_options(*VECTORS, *TABLES)
def assess(
    run: RunFolder,
    reference: Annotated[
        Path, typer.Option(help="The reference points: CSV, XLSX or a vector file.")
    ],
    year: Annotated[
        int | None, typer.Option(help="Assess this year alone. Default: every year of the points.")
    ] = None,
    change: Annotated[
        bool | None,
        typer.Option(
            "--change/--no-change",
            help="Assess the change since the baseline year, or one year's map. Default: both, "
            "if the points have a baseline_class.",
        ),
    ] = None,
    sample: Annotated[
        Path | None, typer.Option(help="The sample's NAME.json, if it is not in RUN/samples.")
    ] = None,
    strata: Annotated[
        Path | None,
        typer.Option(help="For your own points: a table with the columns stratum and area_ha."),
    ] = None,
    simple_random: Annotated[
        bool,
        typer.Option("--simple-random", help="For your own points: every place had equal chance."),
    ] = False,
    mapping: Annotated[
        Path | None, typer.Option(help="Your own class names: a table of label and class.")
    ] = None,
    class_column: Annotated[
        str | None, typer.Option(help="The column of the reference class, if it is not 'class'.")
    ] = None,
    as_json: JsonFlag = False,
    **options: Any,
) -> None:
    """Measure a map's accuracy, and its error-adjusted areas and tonnes, from reference points."""
    from peatwatch.pipeline.assessing import assess_run

    assessment = assess_run(
        run,
        reference,
        year=year,
        change=change,
        sample=sample,
        strata=strata,
        simple_random=simple_random,
        mapping=mapping,
        class_column=class_column,
        **options,
    )
    if as_json:
        print_json(assessment.to_dict())
    else:
        show_assessment(assessment)
    warn(assessment.notices)
