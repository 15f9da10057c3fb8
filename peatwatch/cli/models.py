"""The commands of the side models: ``wetlands``, ``reservoir`` and ``seepage``."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from peatwatch.cli.console import JsonFlag, print_json, print_table, say, warn
from peatwatch.cli.options import TABLES, VECTORS, with_options
from peatwatch.domain.assumptions import parse_assumptions
from peatwatch.errors import InputError
from peatwatch.runs.layout import AREAS, EMISSIONS, MANIFEST, TRANSITIONS, WORKBOOK

if TYPE_CHECKING:
    from peatwatch.models.results import Detail, ModelResult

app = typer.Typer()


def _option(metavar: str, text: str, panel: str | None = None) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


_FILL = "For rows that give none"
_MOST_ROWS = 100
_RUN_TABLES = (AREAS, TRANSITIONS, EMISSIONS, WORKBOOK)
Source = Annotated[Path, typer.Argument(metavar="TABLE", help="A table or a polygon file.")]
Out = Annotated[Path | None, _option("FILE", "Also write the result as .csv or .xlsx.")]
Year = Annotated[int | None, _option("YYYY", "The year of the totals. Default: the last.")]


@app.command()
@with_options("gwp", "horizon", "name_column", *VECTORS, *TABLES)
def wetlands(
    table: Source,
    year: Year = None,
    monthly: Annotated[bool, typer.Option("--monthly", help="Split the CH4 by month.")] = False,
    type: Annotated[str | None, _option("NAME", "Such as bog, fen or marsh.", _FILL)] = None,
    season_days: Annotated[float | None, _option("DAYS", "Days of thaw or flood.", _FILL)] = None,
    out: Out = None,
    json: JsonFlag = False,
    **options: Any,
) -> None:
    """Methane from natural wetlands (EMEP/EEA).

    Columns: name, type, area_ha, season_days, and zone or latitude.

    Optional: flux_mg_m2_day, uncertainty, depth_m, season_start.
    """
    from peatwatch.models.wetlands import wetland_emissions

    result = wetland_emissions(
        table,
        monthly=monthly,
        type=type,
        season_days=season_days,
        year=year,
        **_with_gwp(options),
    )
    if _deliver(result, table, out, json):
        return
    _print_rows(result, {"type": "Type", "snap": "SNAP", "zone": "Zone"}, {"area_ha": "ha"})
    if monthly:
        months = result.extras["t_ch4_by_month"]
        print_table(["Month", "t CH4"], [[m.title(), _number(t)] for m, t in months.items()])
    _print_totals(result, {"total_t_s_per_yr": "Sulphur: {} t S/yr (data quality E)"})
    say("Data quality for CH4: D. Natural emissions: not part of any rewetting total.")


@app.command()
@with_options("gwp", "horizon", "name_column", *VECTORS, *TABLES)
def reservoir(
    table: Annotated[
        Path, typer.Argument(metavar="TABLE", help="A table, a polygon file or a run's folder.")
    ],
    method: Annotated[str, typer.Option(metavar="2006|2019", help="The IPCC method.")] = "2019",
    year: Year = None,
    type: Annotated[str | None, _option("NAME", "Such as reservoir, pond or ditch.", _FILL)] = None,
    climate: Annotated[str | None, _option("ZONE", "Such as cool-temperate.", _FILL)] = None,
    age_years: Annotated[float | None, _option("YEARS", "Years since flooding.", _FILL)] = None,
    ice_free_days: Annotated[float | None, _option("DAYS", "Days without ice.", _FILL)] = None,
    out: Out = None,
    json: JsonFlag = False,
    **options: Any,
) -> None:
    """CH4 and CO2 from reservoirs, ponds and ditches (IPCC 2019 or 2006).

    Columns: name, area_ha, climate, and age_years (2019) or ice_free_days (2006).

    Optional for 2019: type, hydropower, dammed, salinity_ppt, trophic_state, chlorophyll_a_ug_l,
    downstream_ratio, ch4_kg_ha_yr, soil_carbon_t_ha, uncertainty.

    Optional for 2006: diffusive_kg_ha_day, bubble_kg_ha_day, ice_days, ice_diffusive_kg_ha_day,
    ice_bubble_kg_ha_day, outflow_m3_per_yr, ch4_above_mg_l, ch4_below_mg_l, uncertainty,
    area_uncertainty.
    """
    from peatwatch.models.reservoir import reservoir_emissions

    result = reservoir_emissions(
        table,
        method=method,
        type=type,
        climate=climate,
        age_years=age_years,
        ice_free_days=ice_free_days,
        year=year,
        **_with_gwp(options),
    )
    if _deliver(result, table, out, json):
        return
    _print_rows(result, {"type": "Type", "climate": "Climate", "tier": "Tier"}, {"area_ha": "ha"})
    _print_both_methods(result)
    _print_totals(result, {"total_t_co2_per_yr": "CO2, included in the CO2-eq: {} t/yr"})
    if bounds := result.extras.get("range_with_area_t_ch4_per_yr"):
        say(f"Range with the uncertainty of the areas: {_span(bounds)} t CH4/yr")


@app.command()
@with_options("gwp", "horizon", "name_column", *VECTORS, *TABLES)
def seepage(
    table: Source,
    year: Year = None,
    kind: Annotated[str | None, _option("NAME", "Such as microseepage.", _FILL)] = None,
    out: Out = None,
    json: JsonFlag = False,
    **options: Any,
) -> None:
    """Fossil methane from geological seepage (EMEP/EEA).

    Columns: name, kind (microseepage, vent, mud_volcano, eruption, geothermal or submarine),
    area_km2, level (1, 2, 3 or unknown).

    By kind: flux_mg_m2_day, flux_t_km2_yr, days, vent_t_ch4_per_yr, vents, eruption_t_ch4,
    events_per_yr, co2_t_per_yr, co2_ch4_ratio, steam_t_per_yr, steam_ch4_ratio, ratio_by, depth_m,
    share_to_air.

    For any: ch4_percent, co2_percent, ethane_percent, propane_percent, uncertainty.
    """
    from peatwatch.models.seepage import seepage_emissions

    result = seepage_emissions(table, kind=kind, year=year, **_with_gwp(options))
    if _deliver(result, table, out, json):
        return
    _print_rows(result, {"kind": "Kind"}, {"area_km2": "km2"})
    alkanes = {
        "total_t_ethane_per_yr": "Ethane: {} t/yr",
        "total_t_propane_per_yr": "Propane: {} t/yr",
    }
    _print_totals(result, alkanes)
    say("Natural emissions: not part of any rewetting total.")


def _with_gwp(options: dict[str, Any]) -> dict[str, Any]:
    """Return the options with the GWP set and its horizon parsed from their text."""
    stated = parse_assumptions(gwp=options.get("gwp"), horizon=options.get("horizon"))
    return options | {"gwp": stated.gwp, "horizon": stated.horizon}


def _deliver(result: "ModelResult", source: Path, out: Path | None, as_json: bool) -> bool:
    """Write the file, the warnings and the JSON. Return whether nothing is left to print."""
    if out is not None:
        is_of_a_run = out.name.lower() in _RUN_TABLES and (out.parent / MANIFEST).exists()
        if out.exists() and (out.samefile(source) or is_of_a_run):
            raise InputError(f"--out {out} would overwrite the input or a run. Give another name.")
        result.write(out)
        say(f"Wrote {out}", stderr=True)
    warn(result.notices)
    if as_json:
        print_json(result.to_dict())
    return as_json


def _label(row: Mapping[str, "Detail"]) -> str:
    return f"{row['name']}, {row['year']}" if "year" in row else str(row["name"])


def _number(value: object) -> str:
    """Format a figure with two decimals at most, or two significant digits if it is small.

    >>> _number(1234.5), _number(529.25), _number(0.0042), _number(14715.0), _number(None)
    ('1,234.5', '529.25', '0.0042', '14,715', '-')
    """
    if not isinstance(value, int | float):
        return "-"
    if 0 < abs(value) < 0.1:
        return f"{value:.2g}"
    return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:,.2f}".rstrip("0").rstrip(".")


def _span(bounds: Sequence["Detail"] | None) -> str:
    """Format the ends of a range to three significant digits."""
    ends = [_number(float(f"{end:.3g}")) for end in bounds or () if end is not None]
    return " to ".join(ends) or "not known"


def _print_rows(result: "ModelResult", texts: Mapping[str, str], sizes: Mapping[str, str]) -> None:
    """Print how each row was understood, and then its figures. One table would be too wide."""
    rows = result.rows[:_MOST_ROWS]
    texts = {"name": "Name", "year": "Year", **texts, "basis": "Basis"}
    texts = {key: heading for key, heading in texts.items() if key in rows[0]}
    lines = [[str(row[key] or "-") for key in texts] for row in rows]
    print_table(list(texts.values()), lines, title=result.method, left=len(texts))
    lines = [
        [
            _label(row),
            *(_number(row[key]) for key in (*sizes, "t_ch4_per_yr")),
            _span([row["low_t_ch4_per_yr"], row["high_t_ch4_per_yr"]]),
            _number(row["t_co2e_per_yr"]),
        ]
        for row in rows
    ]
    print_table(["Name", *sizes.values(), "t CH4/yr", "Range", "t CO2-eq/yr"], lines)
    if len(result.rows) > _MOST_ROWS:
        say(f"The first {_MOST_ROWS} of {len(result.rows):,} rows. --out and --json give them all.")


def _print_both_methods(result: "ModelResult") -> None:
    keys, rows = ("t_ch4_per_yr_2006", "t_ch4_per_yr_2019"), result.rows[:_MOST_ROWS]
    if any(None not in map(row.get, keys) for row in result.rows):
        lines = [[_label(row), *(_number(row[key]) for key in keys)] for row in rows]
        lines.append(["Total", *map(_number, result.extras["t_ch4_per_yr_by_method"].values())])
        print_table(["t CH4/yr by method", "2006", "2019"], lines)


def _print_totals(result: "ModelResult", extras: Mapping[str, str]) -> None:
    ch4, co2e = result.ch4, result.co2e
    if result.other_years:
        keys = ("total_t_ch4_per_yr", "total_t_co2e_per_yr")
        lines = [
            [str(each["year"]), *(_number(each.get(key)) for key in keys)] for each in result.years
        ]
        print_table(["Year", "t CH4/yr", "t CO2-eq/yr"], lines)
    total = f"Total of {result.year}" if result.other_years else "Total"
    say(f"{total}: {_number(ch4.value)} t CH4/yr (range {_span(ch4.bounds)})")
    potential = f"{result.gwp.label}, CH4 = {result.gwp.ch4:g}"
    say(f"{total}: {_number(co2e.value)} t CO2-eq/yr (range {_span(co2e.bounds)}; {potential})")
    for key, wording in extras.items():
        if result.extras.get(key):
            say(wording.format(_number(result.extras.get(key))))
    if co2e.range_kind:
        say(f"The range is no confidence interval. It rests on: {co2e.range_kind}.")
    for factor in co2e.factors:
        say(f"Factor: {factor.name} = {factor.value:g} {factor.unit} ({factor.source})")
