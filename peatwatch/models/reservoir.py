"""Emissions from reservoirs, ponds and ditches, of a table or of a run."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from types import ModuleType

from peatwatch.accounting.factors import gwp_set
from peatwatch.errors import InputError
from peatwatch.files.tables.cells import Cell
from peatwatch.files.tables.columns import ColumnNames, named_columns
from peatwatch.files.tables.reader import read_table
from peatwatch.files.tables.rows import Table
from peatwatch.files.text import given_encoding
from peatwatch.messages import Notice, some_of
from peatwatch.models import entries, reservoir_2006, reservoir_2019
from peatwatch.models.entries import Remarks, optional, read_entries, table_of
from peatwatch.models.results import Extras, ModelResult, RowEmissions, RunFacts
from peatwatch.runs import layout
from peatwatch.runs.reader import StoredRun
from peatwatch.runs.records.accounts import SiteAssumptionsRecord
from peatwatch.runs.records.summary import Summary

_NOTICEABLE_HA = 0.005
SiteAreas = dict[str, float]


def run_of(path: Path) -> Path | None:
    """The run that a path stands for: its folder, or its table of areas."""
    if path.is_dir():
        return path
    return path.parent if path.name == layout.AREAS and _is_run(path.parent) else None


def _is_run(folder: Path) -> bool:
    return (folder / layout.MANIFEST).is_file()


def read_water(run: Path, year: int | None, options: Mapping[str, Cell]) -> tuple[Table, RunFacts]:
    """One row per site that was seen in a year (the last by default), and facts about the run.

    ``options`` replace the climate, the age and the type that follow from the run's own choices.
    """
    checked = StoredRun.open(run)
    summary = checked.summary
    year, areas = _year_of(run, _read_areas(checked.path(layout.AREAS)), year)
    seen = {site: classes for site, classes in areas.items() if _is_seen(classes)}
    choices = {each["site"]: each["choices"] for each in summary["sites"]}
    records = []
    for site, classes in seen.items():
        values = _from_choices(choices[site], year)
        values |= {name: value for name, value in options.items() if value is not None}
        values |= {"name": site, "area_ha": classes["water"]}
        records.append((f"{run}, site {site!r}", values))
    table = table_of(run, records)
    missing = [site for site in areas if site not in seen]
    table.notices += _caveats(summary, year, seen, missing)
    trust, simulated = summary["trust"], summary["simulated"]
    return table, RunFacts(year=year, missing_sites=missing, trust=trust, simulated=simulated)


def _read_areas(path: Path) -> dict[int, dict[str, SiteAreas]]:
    table = read_table(path, ["site", "year", "class", "area_ha"], keep_totals=True)
    areas: dict[int, dict[str, SiteAreas]] = defaultdict(dict)
    for row in table:
        classes = areas[row.integer("year")].setdefault(row.text("site"), {})
        if row.text("class") in classes:
            raise row.error("class", "it is there twice. Run `peatwatch monitor` again")
        if row.has("area_ha"):
            classes[row.text("class")] = row.number("area_ha", minimum=0)
    return areas


def _is_seen(classes: SiteAreas) -> bool:
    return "water" in classes and any(ha for name, ha in classes.items() if name != "not_observed")


def _year_of(
    run: Path, areas: dict[int, dict[str, SiteAreas]], wanted: int | None
) -> tuple[int, dict[str, SiteAreas]]:
    observed = sorted(year for year, sites in areas.items() if any(map(_is_seen, sites.values())))
    year = max(areas) if wanted is None else wanted
    if year not in observed:
        remedy = f"Give --year, one of: {some_of(observed, 50)}" if observed else "No year was seen"
        raise InputError(f"{run} has no map of {year}, so its water area is not known. {remedy}.")
    return year, areas[year]


def _from_choices(choices: SiteAssumptionsRecord, year: int) -> dict[str, Cell]:
    rewetted = choices["rewetting_year"]
    age_years = year - rewetted if rewetted is not None and rewetted <= year else None
    # The accounting takes a plain "temperate" as cool; "tropical" does not say which factor.
    stated = choices["climate"]
    climate = {"temperate": "cool_temperate", "tropical": None}.get(stated, stated)
    values: dict[str, Cell] = {"climate": climate, "age_years": age_years}
    if choices["water_as"] in ("pond", "pond_with_co2"):
        values |= {"type": "pond", "dammed": "no" if choices["water_as"] == "pond" else "yes"}
    return values


def _caveats(
    summary: Summary, year: int, seen: Mapping[str, SiteAreas], missing: list[str]
) -> list[Notice]:
    notices = [Notice("models.run_water", {"year": str(year)})]
    if summary["simulated"]:
        notices.append(Notice("models.run_simulated"))
    # A reference sample corrects the run's totals, but not the mapped areas that are read here.
    if "starter" in (summary["trust"], summary["model"]["kind"]):
        notices.append(Notice("models.run_starter"))
    unseen_ha = sum(classes.get("not_observed", 0) for classes in seen.values())
    if unseen_ha >= _NOTICEABLE_HA:
        notices.append(Notice("models.run_not_observed", {"area_ha": round(unseen_ha, 2)}))
    if missing:
        notices.append(Notice("models.run_missing", {"names": some_of(missing), "year": str(year)}))
    return notices


_METHODS: dict[str, ModuleType] = {"2006": reservoir_2006, "2019": reservoir_2019}
_COLUMNS = (optional("climate"), *reservoir_2019.COLUMNS, *reservoir_2006.COLUMNS)


def reservoir_emissions(
    path: Path | str,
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
    """Estimate each water body in a table or polygon file, or the water of a run.

    The totals are of ``year``, by default the last.
    ``type``, ``climate``, ``age_years`` and ``ice_free_days`` serve the rows that have none.
    """
    path, chosen, potentials = Path(path), str(method), gwp_set(gwp, horizon)
    if chosen not in _METHODS:
        raise InputError(f"--method {method!r} is not known. Write one of: {', '.join(_METHODS)}.")
    defaults = {
        "type": type, "climate": climate, "age_years": age_years, "ice_free_days": ice_free_days
    }  # fmt: skip
    extras = Extras()
    if run := run_of(path):
        with named_columns(column), given_encoding(encoding):
            table, extras["run"] = read_water(run, year, defaults)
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
    remarks = Remarks()
    estimates = [_METHODS[chosen].estimate(row, remarks) for row in table]
    own, others = entries.dated(table, _side_by_side(table, estimates, chosen), year)
    extras.update(_totals_2006(own) if chosen == "2006" else _totals_2019(own))
    extras["t_ch4_per_yr_by_method"] = {
        name: _sum([each.figure(f"t_ch4_per_yr_{name}") for each in own]) for name in _METHODS
    }
    notices = (*table.notices, *remarks.notices())
    title = _METHODS[chosen].TITLE
    return ModelResult("reservoir", title, potentials, own, extras, notices, others)


def _sum(values: Sequence[float | None]) -> float | None:
    """None unless every part is known."""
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
    """With each row's CH4 by both methods, where it has the data for them."""
    figures: dict[str, list[float | None]] = {}
    for name, method in _METHODS.items():
        if name == chosen:
            figures[name] = [each.ch4.value for each in estimates]
        else:
            figures[name] = [
                method.estimate(row, Remarks()).ch4.value if method.has_data(row) else None
                for row in table
            ]
    return [
        replace(each, details={**each.details, "t_ch4_per_yr_2006": old, "t_ch4_per_yr_2019": new})
        for each, old, new in zip(estimates, figures["2006"], figures["2019"], strict=True)
    ]
