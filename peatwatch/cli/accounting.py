"""The commands ``account``, ``crt``, ``check`` and ``factors``."""

from pathlib import Path
from typing import Annotated, Any

import typer

from peatwatch.cli import accounting_output as output
from peatwatch.cli.console import JsonFlag, print_json, say, warn
from peatwatch.cli.options import ASSUMPTIONS, TABLES, VECTORS, with_options
from peatwatch.errors import InputError

app = typer.Typer()

RewettedDepth = Annotated[
    float | None,
    typer.Option(metavar="CM", help="Land is rewetted once its wells rise to this. Default: 30."),
]


def _hectares(text: str) -> typer.models.OptionInfo:
    return typer.Option(metavar="HA", help=text)


@app.command()
@with_options("language", *TABLES, *ASSUMPTIONS)
def account(
    table: Annotated[
        Path | None,
        typer.Argument(help="A table with site, hydrophilic_ha, water_ha; areas.csv; or a run."),
    ] = None,
    hydrophilic_ha: Annotated[str | None, _hectares("Hydrophilic vegetation.")] = None,
    water_ha: Annotated[str | None, _hectares("Open water.")] = None,
    year: Annotated[
        int | None, typer.Option(help="The year to report. Default: the latest.")
    ] = None,
    baseline_year: Annotated[
        int | None, typer.Option(help="Give the net change since this year of the table or wells.")
    ] = None,
    until: Annotated[
        int | None, typer.Option(help="Add up the years to this one, holding the last hectares.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(help="Write .csv or .xlsx, a row per pathway; or .html, with plots."),
    ] = None,
    wells: Annotated[
        Path | None,
        typer.Option(help="Water-table readings (site, date, depth_cm): whole-site tonnes."),
    ] = None,
    rewetted_depth_cm: RewettedDepth = None,
    as_json: JsonFlag = False,
    **options: Any,
) -> None:
    """Turn hectares into the change in t CO2-eq a year, with its confidence interval."""
    from peatwatch.accounting.account import account

    if out:
        from peatwatch.accounting.account_files import SUFFIXES
        from peatwatch.accounting.sources import check_target

        check_target(out, SUFFIXES, [table, wells, options.get("factors")])
    language = options.pop("language", "en")
    result = account(
        table,
        hydrophilic_ha=hydrophilic_ha,
        water_ha=water_ha,
        year=year,
        baseline_year=baseline_year,
        until=until,
        wells=wells,
        rewetted_depth_cm=rewetted_depth_cm,
        **options,
    )
    files = result.write(out, language=language) if out else []
    if as_json:
        print_json(result.to_dict())
    else:
        output.print_account(result, files)
    warn(result.notices)


@app.command()
@with_options(*TABLES, *VECTORS, *ASSUMPTIONS, without=("gwp", "horizon", "avoided_fire_ha"))
def crt(
    table_or_run: Annotated[
        Path,
        typer.Argument(
            help="A table as for `account`; a register of works, as rows or polygons; or a run."
        ),
    ],
    out: Annotated[Path, typer.Option(help="The workbook; CSV files are written beside it.")],
    year: Annotated[
        str | None,
        typer.Option(
            metavar="YEARS", help="Such as 2023 or 1990-2023. Default: those of the input."
        ),
    ] = None,
    fill_years: Annotated[
        bool, typer.Option("--fill-years", help="Interpolate the years between surveys.")
    ] = False,
    later_use: Annotated[
        str | None,
        typer.Option(
            metavar="USE", help="forest, cropland or grassland, if rewetted soil is not wetland."
        ),
    ] = None,
    land_use_codes: Annotated[
        Path | None, typer.Option(help="A table of code and land_use, for national codes.")
    ] = None,
    draft: Annotated[
        bool, typer.Option("--draft", help="Mark every sheet as a draft. A first look needs this.")
    ] = False,
    each_year: Annotated[
        bool, typer.Option("--each-year", help="Write a workbook of each year too.")
    ] = False,
    drained_ha: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[YEAR=]HA", help="The area still drained in the last year; or repeat by year."
        ),
    ] = None,
    drained_before_ha: Annotated[
        str | None, _hectares("Or: the area drained before, which the rewetted area leaves.")
    ] = None,
    areas: Annotated[
        str | None,
        typer.Option(
            help="gross: all wet land; net: what is new since the baseline, the default if any."
        ),
    ] = None,
    co2_in: Annotated[str, typer.Option(help="The table of on-site CO2: 4.D or 4II.")] = "4.D",
    doc_in: Annotated[str, typer.Option(help="The table of DOC: 4.D or 4II.")] = "4II",
    water_row: Annotated[
        str,
        typer.Option(
            help="Open water on extraction land: flooded-land, other-wetlands or peat-extraction."
        ),
    ] = "flooded-land",
    previous: Annotated[
        Path | None, typer.Option(help="Last year's workbook, to show the recalculation.")
    ] = None,
    as_json: JsonFlag = False,
    **options: Any,
) -> None:
    """Write LULUCF reporting tables 4.D and 4(II): absolute emissions, at AR5 GWPs."""
    from peatwatch.accounting.crt.tables import crt_tables
    from peatwatch.accounting.sources import check_target

    check_target(out, (".xlsx",), [table_or_run, options.get("factors"), land_use_codes, previous])
    tables = crt_tables(
        table_or_run,
        year=year,
        fill_years=fill_years,
        draft=draft,
        later_use=later_use,
        land_use_codes=land_use_codes,
        drained_ha=_by_year(drained_ha),
        drained_before_ha=drained_before_ha,
        areas=areas,
        co2_in=co2_in,
        doc_in=doc_in,
        water_row=water_row,
        previous=previous,
        **options,
    )
    files = tables.write(out, each_year=each_year)
    if as_json:
        print_json({**tables.to_dict(), "files": [str(file) for file in files]})
    else:
        output.print_crt(tables, files)
    warn(tables.notices)


@app.command()
@with_options("language", *TABLES, *ASSUMPTIONS, without=("avoided_fire_ha",))
def check(
    claim: Annotated[Path, typer.Argument(help="Claimed hectares and tonnes: a table or TOML.")],
    run: Annotated[Path | None, typer.Option(help="A run to set the hectares against.")] = None,
    out: Annotated[
        Path | None, typer.Option(help="Write the finding: .html, .md, .xlsx or .json.")
    ] = None,
    wells: Annotated[
        Path | None, typer.Option(help="Water-table readings, for land that maps do not credit.")
    ] = None,
    rewetted_depth_cm: RewettedDepth = None,
    labels: Annotated[
        Path | None, typer.Option(help="Your labels of the points that a finding listed.")
    ] = None,
    accept_labels: Annotated[
        bool, typer.Option("--accept-labels", help="The run's reference labels are your own.")
    ] = False,
    accept_factors: Annotated[
        bool, typer.Option("--accept-factors", help="Accept the claim's t CO2-eq per hectare.")
    ] = False,
    deductions: Annotated[
        bool,
        typer.Option("--deductions", help="Add the indicative deductions of EU carbon farming."),
    ] = False,
    as_json: JsonFlag = False,
    **options: Any,
) -> None:
    """Test a project's claim. Exits 1 if any line is not supported."""
    from peatwatch.pipeline.checking import check_claim

    result = check_claim(
        claim,
        run,
        wells=wells,
        rewetted_depth_cm=rewetted_depth_cm,
        labels=labels,
        accept_labels=accept_labels,
        accept_factors=accept_factors,
        deductions=deductions,
        **options,
    )
    files = result.write(out) if out else []
    if as_json:
        print_json(result.to_dict())
    else:
        output.print_check(result, files)
    warn(notice.text(result.language) for notice in result.notices)
    if result.verdict == "not supported":
        raise typer.Exit(1)


@app.command()
def factors(
    words: Annotated[
        list[str] | None, typer.Argument(help="Keep the factors that mention all these words.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="Write a CSV or XLSX file, to edit and give as --factors.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """List every default factor with its unit, interval, source and check."""
    from peatwatch.accounting.sources import check_target
    from peatwatch.models.factors import list_factors, write_factors

    found = list_factors(*words or ())
    if out:
        check_target(out, (".csv", ".xlsx"), [])
        write_factors(out, found)
    if as_json:
        print_json({"factors": [factor.to_dict() for factor in found]})
    elif out:
        say(f"Wrote {out}")
    else:
        output.print_factors(found)


def _by_year(given: list[str] | None) -> str | dict[int, float | str] | None:
    if not given or (len(given) == 1 and "=" not in given[0]):
        return given[0] if given else None
    pairs = [text.partition("=") for text in given]
    by_year: dict[int, float | str] = {
        int(year): ha for year, _, ha in pairs if year.strip().isdecimal() and ha
    }
    if len(by_year) < len(pairs):
        raise InputError(
            f"--drained-ha {' '.join(given)} is not clear. Give one area, or YEAR=HA once for "
            "each year, such as 2019=1200."
        )
    return by_year
