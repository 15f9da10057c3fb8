"""Emissions from reservoirs, ponds and ditches: those of a table, or the water of a run."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from peatwatch.accounting.factors import gwp_set
from peatwatch.domain.legend import NOT_OBSERVED
from peatwatch.domain.site import Site
from peatwatch.errors import InputError
from peatwatch.files.calls import PathOrFrame, public_call
from peatwatch.files.tables.cells import Cell
from peatwatch.files.tables.columns import ColumnNames
from peatwatch.files.tables.rows import Table
from peatwatch.messages import Notice, some_of
from peatwatch.models import reservoir_2006, reservoir_2019
from peatwatch.models.entries import read_entries, split_by_year, table_of
from peatwatch.models.results import Extras, ModelResult, RowEmissions, RunFacts
from peatwatch.models.rows import RowNotices, optional
from peatwatch.runs import layout
from peatwatch.runs.reader import StoredRun

_METHODS: dict[str, ModuleType] = {"2006": reservoir_2006, "2019": reservoir_2019}
_COLUMNS = (optional("climate"), *reservoir_2019.COLUMNS, *reservoir_2006.COLUMNS)

_NOTICEABLE_HA = 0.005


@public_call(features="path")
def reservoir_emissions(
    path: PathOrFrame,
    *,
    method: int | str = 2019,
    gwp: str = "AR4",
    horizon: int = 100,
    year: int | None = None,
    type: str | None = None,
    climate: str | None = None,
    age_years: float | None = None,
    ice_free_days: float | None = None,
    name_column: str | None = None,
    layer: str | None = None,
    crs: str | None = None,
    column: ColumnNames = None,
    encoding: str | None = None,
) -> ModelResult:
    """Estimate the CH4 and CO2 of reservoirs, ponds and ditches by the IPCC's methods.

    A run gives a row for each observed site: its classes that are accounted as flooded, under its
    own assumptions unless an argument replaces them.

    Args:
        path: A table or polygons, as a file or a data frame; or a run or its folder.
        method: 2019 for the Refinement, or 2006 for Appendix 3 of the Guidelines.
        gwp: The set of global warming potentials, such as AR4 or AR6.
        horizon: Their time horizon in years.
        year: The year of the totals, where the rows have years. The default is the last.
        type: The type of the rows that give none, such as reservoir, pond or ditch.
        climate: The climate zone of the rows that give none, such as cool-temperate.
        age_years: The years since flooding, for the rows that give none.
        ice_free_days: The days a year without ice, for the rows that give none.
        name_column: The column that names the rows.
        layer: The layer or KML folder to read, in a polygon file with several.
        crs: The CRS of a polygon file that states none, such as ``EPSG:32637``.
        column: Your own headings, by the name of the column that each stands for.
        encoding: The encoding of a text file that is not Unicode. The default is to detect it.

    Returns:
        The emissions of each row and their totals, with the factors used and any notices.
    """
    path, chosen, potentials = Path(path), str(method), gwp_set(gwp, horizon)
    if chosen not in _METHODS:
        raise InputError(f"--method {method!r} is not known. Write one of: {', '.join(_METHODS)}.")
    defaults = {
        "type": type, "climate": climate, "age_years": age_years, "ice_free_days": ice_free_days
    }  # fmt: skip
    extras = Extras()
    if folder := _run_folder(path):
        if column:
            raise InputError(f"--column is for your own files, and {folder} is a run. Omit it.")
        table, extras["run"] = _read_run(StoredRun.open(folder), year, defaults)
        year = None
    else:
        table = read_entries(
            path,
            _COLUMNS,
            defaults,
            name_column=name_column,
            layer=layer,
            crs=crs,
            column=column,
            encoding=encoding,
        )
    notes = RowNotices()
    estimates = [_METHODS[chosen].estimate(row, notes) for row in table]
    own, others = split_by_year(table, _side_by_side(table, estimates, chosen), year)
    extras.update(_totals_2006(own) if chosen == "2006" else _totals_2019(own))
    extras["t_ch4_per_yr_by_method"] = {
        name: _sum([each.figure(f"t_ch4_per_yr_{name}") for each in own]) for name in _METHODS
    }
    notices = (*table.notices, *notes.notices())
    title = _METHODS[chosen].TITLE
    return ModelResult("reservoir", title, potentials, own, extras, notices, others)


def _sum(values: Sequence[float | None]) -> float | None:
    """Return the sum, or None unless every part is known."""
    known = [value for value in values if value is not None]
    return sum(known) if len(known) == len(values) else None


def _totals_2006(estimates: Sequence[RowEmissions]) -> Extras:
    low, high = (
        _sum([each.figure(f"{end}_with_area_t_ch4_per_yr") for each in estimates])
        for end in ("low", "high")
    )
    return {"range_with_area_t_ch4_per_yr": None if low is None else [low, high]}


def _totals_2019(estimates: Sequence[RowEmissions]) -> Extras:
    return {"total_t_co2_per_yr": sum(each.co2.value for each in estimates)}


def _side_by_side(table: Table, estimates: list[RowEmissions], chosen: str) -> list[RowEmissions]:
    """Add each row's CH4 by both methods, where the row has the data for them."""
    figures: dict[str, list[float | None]] = {}
    for name, method in _METHODS.items():
        if name == chosen:
            figures[name] = [each.ch4.value for each in estimates]
        else:
            figures[name] = [
                method.estimate(row, RowNotices()).ch4.value if method.has_data(row) else None
                for row in table
            ]
    return [
        replace(each, details={**each.details, "t_ch4_per_yr_2006": old, "t_ch4_per_yr_2019": new})
        for each, old, new in zip(estimates, figures["2006"], figures["2019"], strict=True)
    ]


def _run_folder(path: Path) -> Path | None:
    """Return the run that a path stands for: its folder, or its table of areas."""
    if path.is_dir():
        return path
    is_of_run = path.name == layout.AREAS and path.with_name(layout.MANIFEST).is_file()
    return path.parent if is_of_run else None


class _SiteWater(NamedTuple):
    water_ha: float
    not_observed_ha: float


def _read_run(
    run: StoredRun, year: int | None, options: Mapping[str, Cell]
) -> tuple[Table, RunFacts]:
    """Return a row for each site observed in a year (the last by default), and facts of the run.

    ``options`` replace the climate, the age and the type that follow from a site's assumptions.
    """
    water, year = _water_by_year(run), run.years[-1] if year is None else year
    if year not in water:
        years = some_of(sorted(water), 50)
        remedy = f"Give --year, one of: {years}" if water else "No year was observed"
        raise InputError(
            f"{run.folder} has no map of {year}, so its water area is not known. {remedy}."
        )
    records = []
    for name, found in water[year].items():
        values = _from_assumptions(run.listed_sites[name], year)
        values |= {key: value for key, value in options.items() if value is not None}
        values |= {"name": name, "area_ha": found.water_ha}
        records.append((f"{run.folder}, site {name!r}", values))
    table = table_of(run.folder, records)
    missing = [name for name in run.listed_sites if name not in water[year]]
    not_observed_ha = sum(found.not_observed_ha for found in water[year].values())
    table.notices += _run_notices(run, year, not_observed_ha, missing)
    trust, simulated = run.summary["trust"], run.summary["simulated"]
    return table, RunFacts(year=year, missing_sites=missing, trust=trust, simulated=simulated)


def _water_by_year(run: StoredRun) -> dict[Any, dict[str, _SiteWater]]:
    """Return each observed site's hectares in the classes accounted as flooded, by year."""
    flooded = [each.name for each in run.legend.classes if each.accounted_as == "flooded"]
    if not flooded:
        raise InputError(
            f"{run.folder} maps no class that is accounted as flooded, so its water area is not "
            "known. Give a table or a polygon file of the water bodies."
        )
    areas, names = run.hectares, [each.name for each in run.legend.palette]
    water: dict[Any, dict[str, _SiteWater]] = {}
    for site, year, row in zip(areas.sites, areas.years, areas.hectares.tolist(), strict=True):
        by_class = dict(zip(names, row, strict=True))
        not_observed_ha = by_class.pop(NOT_OBSERVED.name)
        if sum(by_class.values()) > 0:  # NaN in a missing year
            water_ha = sum(by_class[name] for name in flooded)
            water.setdefault(year, {})[site.name] = _SiteWater(water_ha, not_observed_ha)
    return water


def _from_assumptions(site: Site, year: int) -> dict[str, Cell]:
    rewetted, water_as = site.rewetting_year, site.assumptions.water_as
    age_years = year - rewetted if rewetted is not None and rewetted <= year else None
    # The accounting takes a plain "temperate" as cool; "tropical" does not say which factor.
    stated = site.assumptions.climate
    climate = {"temperate": "cool_temperate", "tropical": None}.get(stated, stated)
    values: dict[str, Cell] = {"climate": climate, "age_years": age_years}
    if water_as in ("pond", "pond_with_co2"):
        values |= {"type": "pond", "dammed": "no" if water_as == "pond" else "yes"}
    return values


def _run_notices(
    run: StoredRun, year: int, not_observed_ha: float, missing: list[str]
) -> list[Notice]:
    notices = [Notice("models.run_water", {"year": str(year)})]
    if run.summary["simulated"]:
        notices.append(Notice("models.run_simulated"))
    # A reference sample adjusts the run's totals, but not the mapped areas that are read here.
    if run.summary["model"]["kind"] == "starter":
        notices.append(Notice("models.run_starter"))
    if not_observed_ha >= _NOTICEABLE_HA:
        notices.append(Notice("models.run_not_observed", {"area_ha": round(not_observed_ha, 2)}))
    if missing:
        notices.append(Notice("models.run_missing", {"names": some_of(missing), "year": str(year)}))
    return notices
