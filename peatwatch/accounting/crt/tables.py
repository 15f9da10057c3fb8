"""LULUCF tables for a national inventory: the call behind ``peatwatch crt``."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, cast

from peatwatch.accounting.activity import Activity, check_year
from peatwatch.accounting.caveats import caveats_record
from peatwatch.accounting.crt import records, workbook
from peatwatch.accounting.crt.entries import (
    TABLE_4D,
    TABLE_4II,
    WATER_ROWS,
    Categories,
    CrtEntry,
    Placement,
    crt_categories,
)
from peatwatch.accounting.crt.intervals import Intervals
from peatwatch.accounting.crt.inventory import Compiler, YearLand, key_rows
from peatwatch.accounting.crt.land import DRAINED, ByYear, DrainedArea, wet_land
from peatwatch.accounting.crt.notices import crt_notices
from peatwatch.accounting.crt.reader import LATER_USE, parse_later_use, read_input
from peatwatch.accounting.crt.recalculation import recalculate
from peatwatch.accounting.crt.series import Series
from peatwatch.accounting.factors import Factor, gwp_set
from peatwatch.accounting.rewetting import Method
from peatwatch.accounting.sources import describe
from peatwatch.accounting.summary import assumptions_record, check_defaults
from peatwatch.accounting.wording import year_spans
from peatwatch.domain.assumptions import Assumptions, parse_assumptions
from peatwatch.domain.legend import Legend
from peatwatch.errors import InputError
from peatwatch.files.calls import AnyPath, PathOrFrame, public_call, short_repr
from peatwatch.files.tables.cells import fold
from peatwatch.files.tables.columns import ColumnNames, named_columns
from peatwatch.files.text import given_encoding
from peatwatch.messages import Notice, some_of
from peatwatch.runs.records.accounts import FactorRecord, FileRecord, Kind


@dataclass(frozen=True)
class CrtTables:
    """The LULUCF reporting tables of every year. A cell is a number or notation keys.

    Attributes:
        table_4d: The rows of Table 4.D.
        table_4ii: The rows of Table 4(II).
        elsewhere: The amounts that belong in other tables.
        years: Each year's totals.
        choices: The assumptions, and where CO2, DOC and open water are placed.
        factors: The factors and GWPs that were used.
        uncertainty: The 95% confidence intervals of the cells.
        trend: The change of the total since the first year, with its uncertainty.
        sites: The hectares of each site in each row.
        table_9: The reason for each notation key.
        inputs: The name, date and checksum of each input.
        notices: The warnings that belong with the tables.
        draft: Whether the tables are marked as not fit to be reported.
        recalculation: What changed since the previous workbook, if one was given.
    """

    table_4d: list[records.TableRow]
    table_4ii: list[records.TableRow]
    elsewhere: list[records.ElsewhereRow]
    years: list[records.InventoryTotals]
    choices: records.CrtAssumptions
    factors: list[FactorRecord]
    uncertainty: list[records.IntervalRow]
    trend: list[records.TrendRow]
    sites: list[records.SiteRow]
    table_9: list[records.KeyRow]
    inputs: list[FileRecord]
    notices: tuple[Notice, ...]
    draft: bool
    _activity: Activity = field(repr=False)
    _paths: tuple[Path, ...] = field(repr=False)
    recalculation: records.Recalculation | None = None

    __repr__ = short_repr("years table_4d table_4ii draft notices")

    @property
    def legend(self) -> Legend:
        """The classes of the hectares."""
        return self._activity.legend

    def write(self, path: Path | str, *, each_year: bool = False) -> list[Path]:
        """Write the workbook and two CSV files; with ``each_year``, a workbook of each year too."""
        return workbook.write_files(self.to_dict(), Path(path), self._paths, each_year)

    def to_dict(self) -> records.CrtRecord:
        """Return what ``crt --json`` prints."""
        return {
            "gwp": "AR5",
            "draft": self.draft,
            "years": self.years,
            "choices": self.choices,
            "table_4d": self.table_4d,
            "table_4ii": self.table_4ii,
            "elsewhere": self.elsewhere,
            "factors": self.factors,
            "uncertainty": self.uncertainty,
            "trend": self.trend,
            "sites": self.sites,
            "table_9": self.table_9,
            "inputs": self.inputs,
            "recalculation": self.recalculation,
            **caveats_record(self._activity, self.notices),
        }


@public_call(features="source", tables="land_use_codes factors")
def crt_tables(
    source: PathOrFrame,
    *,
    year: int | str | Iterable[int] | None = None,
    fill_years: bool = False,
    draft: bool | None = None,
    later_use: str | None = None,
    land_use_codes: PathOrFrame | None = None,
    drained_ha: ByYear = None,
    drained_before_ha: float | str | None = None,
    areas: str | None = None,
    co2_in: str = TABLE_4D,
    doc_in: str = TABLE_4II,
    water_row: str = "flooded_land",
    previous: AnyPath | None = None,
    layer: str | None = None,
    crs: str | None = None,
    column: ColumnNames = None,
    encoding: str | None = None,
    **choices: Any,
) -> CrtTables:
    """Compile Tables 4.D and 4(II): absolute emissions, at the AR5 GWP100 that reporting requires.

    Args:
        source: A table of hectares by year, a register of works as rows or polygons, or a run.
        year: The years to report, such as 2023 or "1990-2023"; by default those of the input.
        fill_years: Interpolate each site's hectares between its surveys.
        draft: Whether to mark every sheet as a draft; by default, if the run is only a first look.
            False refuses a first look, as the command does.
        later_use: "forest", "cropland" or "grassland" for rewetted soil that is not wetland.
        land_use_codes: A table of ``code`` and ``land_use`` for the input's national codes.
        drained_ha: The area that is still drained, by year, or as one figure for the last year.
        drained_before_ha: Instead, the area drained before, which each year's wet land leaves.
        areas: "gross" for all wet land, or "net" for what is new since the baseline year.
            By default it is net wherever there is a baseline year.
        co2_in: The table of on-site CO2, "4.D" or "4(II)".
        doc_in: The table of dissolved organic carbon, "4.D" or "4(II)".
        water_row: The row of open water on extraction land: "flooded_land", "other_wetlands" or
            "peat_extraction".
        previous: An earlier workbook, against which the recalculation is shown.
        layer: The layer of a register's polygons, if the file has several.
        crs: Their coordinate system, if the file does not state it.
        column: The headings that stand for columns, as ``--column`` names them.
        encoding: The encoding of text files that are not in UTF-8; by default it is detected.
        **choices: The fields of `Assumptions`, such as ``prior_use``.

    Returns:
        The rows of both tables, with their totals, confidence intervals and warnings.
    """
    asked = _parse_years(year)
    placement = Placement(
        _one_of("co2_in", co2_in, (TABLE_4D, TABLE_4II)),
        _one_of("doc_in", doc_in, (TABLE_4D, TABLE_4II)),
        _one_of("water_row", water_row, WATER_ROWS),
    )
    stated = _at_reporting_gwp(parse_assumptions(**choices))
    codes = Path(land_use_codes) if land_use_codes else None
    with named_columns(column), given_encoding(encoding):
        activity, later_uses = read_input(
            Path(source), stated, later_use=later_use, codes=codes, layer=layer, crs=crs
        )
        method = Method.of(activity.assumptions)
    kind = cast(Kind, _one_of("areas", areas or activity.kind, ("gross", "net")))
    if kind == "net" and activity.baseline_year is None:
        raise InputError(f"--areas net needs an input with a baseline year, and {source} has none.")
    check_defaults(method, activity.sites.values())
    series, years = _series(source, activity, kind, asked, fill_years)
    used = [y for y in (series.years if fill_years else years) if y not in series.unassessed]
    first_looks = _first_looks(activity, kind, used)
    if draft is None:
        draft = bool(first_looks)
    elif first_looks and not draft:
        raise InputError(
            f"{source} is only a first look in {year_spans(first_looks)}, and may not be reported: "
            f"the starter model made its maps, and no reference sample adjusts its {kind} "
            "hectares. Use `peatwatch sample` and `peatwatch assess`, or give --draft for tables "
            "that are marked as a draft."
        )
    drained = DrainedArea(activity, series, years, drained_ha, drained_before_ha)
    if fill_years:
        drained.fill()
    found = wet_land(series)  # Sites before their works do not make a year of unknown ones zero.
    wet = {each: own for each, own in found.items() if own or not series.unknown_sites(each)}
    lands = [YearLand(each, wet.get(each), drained.land(each, wet.get(each))) for each in years]
    categories = _categories(method, lands, placement, later_uses)
    compiler = Compiler(activity, kind, method, placement, series, categories, later_uses)
    given = {
        "hectares": source,
        "factors": activity.assumptions.factors,
        "land-use codes": codes,
        "previous workbook": previous,
    }
    paths = {role: Path(path) for role, path in given.items() if path}
    options = {LATER_USE: parse_later_use(later_use), "fill_years": fill_years}
    tables = _tables(compiler, lands, drained, paths, options, draft)
    if previous:
        changed = recalculate(Path(previous), workbook.sheets(tables.to_dict()))
        return replace(tables, recalculation=changed)
    return tables


def _parse_years(given: int | str | Iterable[int] | None) -> list[int]:
    """Return the years of an option, in order.

    >>> _parse_years("1990, 2021-2023")
    [1990, 2021, 2022, 2023]
    """
    if given is None:
        return []
    years: set[int] = set()
    for part in map(str, given) if not isinstance(given, int | str) else str(given).split(","):
        span = re.fullmatch(r"\s*(\d+)\s*(?:[-–]\s*(\d+)\s*)?", part)
        if not span or int(span[1]) > int(span[2] or span[1]):
            raise InputError(f"year: {part!r} is not clear. Give one year, or such as 1990-2023.")
        first, last = int(span[1]), int(span[2] or span[1])
        check_year("year", first)
        check_year("year", last)
        years.update(range(first, last + 1))
    return sorted(years)


def _series(
    source: AnyPath, activity: Activity, kind: Kind, asked: list[int], fill: bool
) -> tuple[Series, Sequence[int | None]]:
    """Return the hectares of all years, and the years to report."""
    if None in activity.years:
        undated = [name for name, site in activity.sites.items() if not site.rewetting_year]
        if not asked and len(undated) < len(activity.sites):
            raise InputError(
                f"{source} has years of works, but no years to report. Give --year, such as "
                "--year 1990-2023, or add a year column."
            )
        if undated and len(asked) > 1:
            raise InputError(
                f"{source} does not say since when these are wet: {some_of(undated)}. Give each a "
                "rewetting_year, or add a year column."
            )
        if asked:
            return Series.of_register(activity, asked), asked
    mapped = [
        year
        for year in activity.years
        if len(activity.expected_sites(year)) == len(activity.sites)
        and (kind == "gross" or activity.is_monitored(year))
    ]
    unassessed = _unassessed(activity, kind, asked or mapped)
    series = Series.of_surveys(activity, kind, asked, fill=fill, unassessed=unassessed)
    known = [y for y in series.years if y in activity.years or series.has_filled(y)]
    if asked and not set(asked) & set(known):
        raise InputError(
            f"{source} has no year {year_spans(asked)}. Choose among {year_spans(known)}"
            + ("." if fill else ", or give --fill-years for a year between two of them.")
        )
    surveyed = [year for year in mapped if year not in unassessed]
    return series, asked or [y for y in known if y in surveyed or series.has_filled(y)]


def _unassessed(activity: Activity, kind: Kind, years: Iterable[int | None]) -> list[int | None]:
    """Return the years with only mapped areas, if any of ``years`` has error-adjusted ones.

    A time series must keep to one method, or the maps' error would pass for a trend.
    """
    if not any(activity.assessment(year, kind) for year in years):
        return []
    mapped = (year for year in activity.years if activity.known_rows(year, kind).size)
    return [year for year in mapped if not activity.assessment(year, kind)]


def _first_looks(activity: Activity, kind: Kind, years: Iterable[int | None]) -> list[int | None]:
    """Return the years whose hectares are the starter model's, with no sample to adjust them."""
    if activity.provenance.get("model") != "starter":
        return []
    mapped = [y for y in years if y in activity.years and activity.known_rows(y, kind).size]
    return [year for year in mapped if not activity.assessment(year, kind)]


def _categories(
    method: Method, years: Iterable[YearLand], placement: Placement, later_uses: Mapping[str, str]
) -> Categories:
    """Return the rows of the land of all years, so that a row keeps its name."""
    strata = defaultdict(set)
    for land in (land for year in years for land in year.lands if land.area_ha):
        strata[later_uses.get(land.site or "")].add(land.stratum)
    everywhere = set().union(*strata.values())
    return {use: crt_categories(method, everywhere, placement, use) for use in strata}


def _tables(
    compiler: Compiler,
    lands: list[YearLand],
    drained: DrainedArea,
    paths: dict[str, Path],
    options: Mapping[str, object],
    draft: bool,
) -> CrtTables:
    inventories = list(map(compiler.inventory, lands))
    used = _factors_used(compiler.method, (e for each in inventories for e in each.entries))
    intervals = Intervals(compiler.placement, compiler.method.gwp)
    general = assumptions_record(compiler.activity)
    if any(compiler.later_uses.get(s) != options[LATER_USE] for s in compiler.activity.sites):
        general["by_site"].append(LATER_USE)
    assumptions = {**general, **asdict(compiler.placement), "areas": compiler.kind, **options}
    del assumptions["avoided_fire_ha"]
    return CrtTables(
        table_4d=[row for each in inventories for row in each.rows(TABLE_4D)],
        table_4ii=[row for each in inventories for row in each.rows(TABLE_4II)],
        elsewhere=[row for each in inventories for row in each.elsewhere],
        years=[each.totals for each in inventories],
        choices=cast(records.CrtAssumptions, assumptions),
        factors=[factor.to_dict() for factor in used],
        uncertainty=[row for each in inventories for row in intervals.rows(each)],
        trend=list(intervals.trend(inventories)),
        sites=[row for each in inventories for row in each.site_rows()],
        table_9=key_rows(inventories),
        inputs=[describe(role, path) for role, path in paths.items()],
        notices=(
            *[Notice("crt.draft")] * draft,
            *crt_notices(compiler, inventories, drained, used),
        ),
        draft=draft,
        _activity=compiler.activity,
        _paths=tuple(paths.values()),
    )


def _at_reporting_gwp(stated: Assumptions) -> Assumptions:
    """A run's own GWP set gives way; one that the user asks for must not be changed silently."""
    asked = gwp_set(stated.gwp if "gwp" in stated.model_fields_set else "AR5", stated.horizon)
    if asked != gwp_set("AR5"):
        raise InputError(
            f"The reporting tables require AR5 GWP100, not {asked.label}. Leave out gwp and "
            "horizon, or use `peatwatch account`."
        )
    return stated.replace(gwp="AR5", horizon=100)


def _one_of(name: str, given: str, options: tuple[str, ...]) -> str:
    for option in options:
        if fold(given).replace("_", "") == fold(option).replace("_", ""):
            return option
    raise InputError(f"{name}: {given!r} is not known. Write one of: {', '.join(options)}.")


def _factors_used(method: Method, entries: Iterable[CrtEntry]) -> list[Factor]:
    used: set[Factor] = set()
    for entry in entries:
        used.update(factor for term in entry.terms for factor in term.factors)
        for stratum in {land.stratum for land in entry.lands}:
            if stratum.cover is DRAINED and stratum.ditch_fraction is None:
                used.add(method.factor("ditch_fraction", stratum.case.words))
    return [*sorted(used, key=lambda factor: factor.name), *method.gwp.factors]
