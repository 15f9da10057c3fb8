"""Turn hectares into t CO2-eq: the call behind ``peatwatch account``.

Reading tables, runs and wells, and writing files, are imported on use, for a quick start.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NotRequired

from peatwatch.accounting.activity import ALL_SITES, Activity, check_year, parse_hectares
from peatwatch.accounting.caveats import caveats_record
from peatwatch.accounting.pathways import emissions_frame
from peatwatch.accounting.rewetting import Method
from peatwatch.accounting.summary import summarise
from peatwatch.accounting.wells.whole_site import WholeSiteRecord
from peatwatch.accounting.wells.zones import WaterTableRecord
from peatwatch.domain.areas import Areas
from peatwatch.domain.assumptions import Assumptions, SiteAssumptions, parse_assumptions
from peatwatch.domain.legend import SIX_CLASSES, Legend
from peatwatch.domain.site import Site
from peatwatch.errors import InputError
from peatwatch.files.calls import PathOrFrame, public_call, short_repr
from peatwatch.files.tables.columns import ColumnNames, named_columns
from peatwatch.files.text import given_encoding
from peatwatch.messages import Notice
from peatwatch.runs.records.accounts import AccountSummary, Caveats

if TYPE_CHECKING:
    import pandas as pd

    from peatwatch.accounting.wells.water_table import WaterTable


class AccountRecord(AccountSummary, Caveats):
    """The JSON of ``account --json``."""

    whole_site: NotRequired[WholeSiteRecord]
    water_table: NotRequired[WaterTableRecord]


@dataclass(frozen=True)
class Account:
    """The change in emissions from rewetting. Negative is a reduction.

    Attributes:
        summary: Every figure, under the keys of a run's ``summary.json``.
        notices: The warnings that belong with the figures.
        water_table: The change by the water-table curves, where they apply. It is in no total.
        whole_site: The wet classes with the other land that wells show rewetted, by Tier 1.
    """

    summary: AccountSummary
    notices: tuple[Notice, ...]
    water_table: WaterTableRecord | None
    whole_site: WholeSiteRecord | None
    _activity: Activity = field(repr=False)
    _method: Method = field(repr=False)
    _inputs: Sequence[Path] = field(repr=False)
    _wells: "WaterTable | None" = field(repr=False)

    __repr__ = short_repr("total_t_co2e_per_yr interval_95 gwp notices")

    @property
    def total_t_co2e_per_yr(self) -> float | None:
        """The change in the year reported, or None if that year was not observed."""
        return self.summary["total_t_co2e_per_yr"]

    @property
    def interval_95(self) -> list[float] | None:
        """The 95% confidence interval of the total, as ``[low, high]``."""
        return self.summary["interval_95"]

    @property
    def gwp(self) -> str:
        """The name of the GWP set, such as "AR4"."""
        return self.summary["gwp"]

    @property
    def legend(self) -> Legend:
        """The classes of the hectares."""
        return self._activity.legend

    def emissions(self) -> "pd.DataFrame":
        """Return a row per site, year, class and pathway, as in a run's ``emissions.csv``."""
        return emissions_frame(self._activity.areas, self._method)

    def write(self, path: Path | str, *, language: str = "en") -> list[Path]:
        """Write the emissions (``.csv``), a workbook or a page, and return the files written.

        The page is in ``language``, "en" or "ru".
        """
        from peatwatch.accounting.account_files import AccountWriter

        figures = (self.summary, self.notices, self.water_table, self.whole_site)
        made_from = (self._activity.areas, self._method, self._inputs, self._wells)
        return AccountWriter(*figures, *made_from).write(Path(path), language)

    def to_dict(self) -> AccountRecord:
        """Return what ``account --json`` prints."""
        record: AccountRecord = {**self.summary, **caveats_record(self._activity, self.notices)}
        if self.whole_site:
            record["whole_site"] = self.whole_site
        if self.water_table:
            record["water_table"] = self.water_table
        return record


@public_call(tables="source wells factors")
def account(
    source: PathOrFrame | None = None,
    *,
    hydrophilic_ha: float | str | None = None,
    water_ha: float | str | None = None,
    year: int | None = None,
    baseline_year: int | None = None,
    until: int | None = None,
    wells: PathOrFrame | None = None,
    rewetted_depth_cm: float | None = None,
    column: ColumnNames = None,
    encoding: str | None = None,
    **choices: Any,
) -> Account:
    """Compute the yearly change in emissions of a table, of a run, or of the hectares given.

    Args:
        source: A table of hectares, or a run's folder.
        hydrophilic_ha: Hectares of hydrophilic vegetation, in place of ``source``.
        water_ha: Hectares of open water, in place of ``source``.
        year: The year to report; by default the latest. Years are never added into the total.
        baseline_year: Give the net change since this year of the table or of the wells.
        until: Hold the last hectares up to this year in the cumulative total.
        wells: A table of water-table readings, with or without hectares.
        rewetted_depth_cm: Land is rewetted once its wells rise to this depth; by default 30.
        column: The headings that stand for columns, as ``--column`` names them.
        encoding: The encoding of text files that are not in UTF-8; by default it is detected.
        **choices: The fields of `Assumptions`, such as ``gwp`` or ``prior_use``.

    Returns:
        The total with its confidence interval, its parts and its warnings.

    >>> round(account(hydrophilic_ha=5308, water_ha=3618).total_t_co2e_per_yr)
    -36568
    """
    for name, value in {"year": year, "baseline_year": baseline_year, "until": until}.items():
        check_year(name, value)
    has_areas = hydrophilic_ha is not None or water_ha is not None
    if has_areas == (source is not None) and (has_areas or wells is None):
        raise InputError(
            "Give either a table or a run folder, or --hydrophilic-ha and --water-ha"
            + (", not both." if has_areas else ", or --wells.")
        )
    stated, water = parse_assumptions(**choices), None
    with named_columns(column), given_encoding(encoding):
        if source is not None:
            activity = _read(Path(source), stated, year, baseline_year, has_wells=bool(wells))
        elif baseline_year is not None and wells is None:
            raise InputError("--baseline-year needs a table with a year column. Give one.")
        else:
            activity = _given(
                {"hydrophilic_ha": hydrophilic_ha, "water_ha": water_ha}, stated, year
            )
        if wells is not None:
            from peatwatch.accounting.wells.water_table import WaterTable

            is_alone = source is None and not has_areas
            water = WaterTable.read(
                Path(wells),
                activity,
                baseline_year,
                year,
                is_alone=is_alone,
                depth_cm=rewetted_depth_cm,
            )
        method = Method.of(activity.assumptions)
    if not activity.is_monitored(year):
        raise InputError(f"--year {year} is not after the baseline year. Choose a later year.")
    whole, by_curves, of_wells = None, None, list[Notice]()
    if water:
        whole, by_curves, activity, of_wells = water.result(method, year)
    activity = _dated(activity, until)
    summary, notices = summarise(activity, method, year=year, until=until)
    notices += tuple(of_wells)
    inputs = [Path(path) for path in (source, wells, activity.assumptions.factors) if path]
    return Account(summary, notices, by_curves, whole, activity, method, inputs, water)


def _given(
    options: dict[str, float | str | None], stated: Assumptions, year: int | None
) -> Activity:
    hectares = {name: parse_hectares(name, given) for name, given in options.items()}
    site = Site(ALL_SITES, assumptions=SiteAssumptions.of(stated))
    wet_ha = [SIX_CLASSES.wet_hectares(hectares)]
    return Activity(stated, Areas.from_wet(SIX_CLASSES, [site], [year], wet_ha))


def _read(
    source: Path, stated: Assumptions, year: int | None, baseline_year: int | None, has_wells: bool
) -> Activity:
    """With wells, the baseline year is theirs. A table takes it too if it has that year."""
    from peatwatch.accounting.sources import read_activity

    if has_wells:
        activity = read_activity(source, stated, year=year)
        if source.is_dir() or baseline_year is None or baseline_year not in activity.years:
            return activity
    return read_activity(source, stated, year=year, baseline_year=baseline_year)


def _dated(activity: Activity, until: int | None) -> Activity:
    """Date hectares that have no year, and are held until one, to the year after their works."""
    if until is not None and None in activity.years:
        start, *others = {site.rewetting_year for site in activity.sites.values()}
        if start is None or others:
            raise InputError("--until needs a first year. Give --year, or add a year column.")
        years = [start + 1] * len(activity.areas.years)
        activity = replace(activity, areas=replace(activity.areas, years=years))
    activity.require_year_for_age()
    if until is not None and until < (activity.latest_year or 0):
        raise InputError(f"--until {until} is before {activity.latest_year}. Give a later year.")
    return activity
