"""Fossil methane, ethane and propane from geological seepage.

Section numbers are those of the EMEP/EEA Guidebook's chapter on it.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from peatwatch.accounting.factors import gwp_set
from peatwatch.files.calls import PathOrFrame, public_call
from peatwatch.files.tables.columns import Column, ColumnNames
from peatwatch.files.tables.rows import Row
from peatwatch.models import rows
from peatwatch.models.entries import read_entries, split_by_year
from peatwatch.models.factors import SEEPAGE_MEASUREMENT_UNCERTAINTY, SEEPAGE_SOURCE, factor
from peatwatch.models.results import Amount, Detail, Extras, ModelResult, RowEmissions, total
from peatwatch.models.rows import RowNotices, given, optional

_G_PER_MOL = {"ch4": 16.04, "co2": 44.01, "steam": 18.015, "ethane": 30.07, "propane": 44.10}
_CARRIERS = {"co2": "CO2", "steam": "steam"}
_ALKANES = ("ethane", "propane")
_RATIO_KINDS = {"volume": ("molar", "mole", "vol", "объем"), "mass": ("weight", "масса")}
_MAX_CARRIER_T = 1e9
_ROUNDED_WHOLE_PERCENT = 100.5

_CARRIER_COLUMNS = (
    "co2_t_per_yr",
    "co2_ch4_ratio",
    "steam_t_per_yr",
    "steam_ch4_ratio",
    "ratio_by",
)

_KINDS = {
    "microseepage": ("micro seepage", "microseep", "микропросачивание"),
    "vent": ("vents", "macroseepage", "macro seepage", "macroseep", "макропросачивание"),
    "mud_volcano": ("грязевой вулкан",),
    "eruption": ("eruptions", "извержение"),
    "geothermal": ("volcano", "geothermal soil", "геотермальный", "вулкан"),
    "submarine": ("submarine seep", "marine", "подводное", "подводное просачивание"),
}
_LEVELS = {
    "1": ("level 1", "high", "высокий"),
    "2": ("level 2", "medium", "средний"),
    "3": ("level 3", "low", "низкий"),
    "unknown": ("неизвестно",),
}
_COLUMNS = (
    Column("kind", ("type", "тип", "вид"), like=("type",)),
    optional("level", "уровень"),
    Column("flux_mg_m2_day", ("flux_mg_ch4_m2_day",), False, unit="mg CH4/m2/day", needs_unit=True),
    Column("flux_t_km2_yr", required=False, unit="t CH4/km2/yr", needs_unit=True),
    optional("days", "дней"),
    optional("vent_t_ch4_per_yr"),
    optional("vents", "vent count", "число каналов"),
    optional("eruption_t_ch4"),
    optional("events_per_yr", "eruptions_per_yr", "извержений в год"),
    optional("depth_m", "глубина, м"),
    optional("share_to_air", "доля в атмосферу"),
    *map(optional, _CARRIER_COLUMNS),
    optional("ch4_percent", "methane_percent", "CH4, %", "метан, %"),
    optional("co2_percent"),
    optional("ethane_percent", "c2h6_percent", "ethane, %", "этан, %"),
    optional("propane_percent", "c3h8_percent", "propane, %", "пропан, %"),
)
_FLUXES = ("flux_mg_m2_day", "flux_t_km2_yr")
_GROUND = (*_FLUXES, "days")
_VENTS = ("vent_t_ch4_per_yr", "vents")
_ERUPTIONS = ("eruption_t_ch4", "events_per_yr")
_USES = {
    "microseepage": ("level", *_GROUND),
    "vent": ("level", *_GROUND, *_VENTS, *_ERUPTIONS),
    "mud_volcano": ("level", *_GROUND, *_VENTS, *_ERUPTIONS),
    "eruption": _ERUPTIONS,
    "geothermal": (*_GROUND, *_VENTS, *_CARRIER_COLUMNS),
    "submarine": (*_GROUND, *_VENTS, "depth_m", "share_to_air"),
}
_KIND_COLUMNS = tuple(dict.fromkeys(column for used in _USES.values() for column in used))
_MAX_T = 1e7  # A fifth of the world's yearly seepage.
_MAX_FLUX = 1e7
_T_PER_MG_M2_KM2 = 1e-3
_DOUBTFUL_DEPTH_M, _MAX_DEPTH_M = 200, 300

Parts = dict[str, Amount]


@public_call(features="path")
def seepage_emissions(
    path: PathOrFrame,
    *,
    gwp: str = "AR4",
    horizon: int = 100,
    year: int | None = None,
    kind: str | None = None,
    name_column: str | None = None,
    layer: str | None = None,
    crs: str | None = None,
    column: ColumnNames = None,
    encoding: str | None = None,
) -> ModelResult:
    """Estimate the fossil methane, ethane and propane of seepage by the EMEP/EEA Guidebook.

    Args:
        path: A table or polygons, as a file or a data frame.
        gwp: The set of global warming potentials, such as AR4 or AR6.
        horizon: Their time horizon in years.
        year: The year of the totals, where the rows have years. The default is the last.
        kind: The kind of the rows that give none, such as microseepage or vent.
        name_column: The column that names the rows.
        layer: The layer or KML folder to read, in a polygon file with several.
        crs: The CRS of a polygon file that states none, such as ``EPSG:32637``.
        column: Your own headings, by the name of the column that each stands for.
        encoding: The encoding of a text file that is not Unicode. The default is to detect it.

    Returns:
        The emissions of each row and their totals, with the factors used and any notices.
    """
    potentials = gwp_set(gwp, horizon, fossil=True)
    table = read_entries(
        Path(path),
        _COLUMNS,
        {"kind": kind},
        name_column=name_column,
        layer=layer,
        crs=crs,
        column=column,
        encoding=encoding,
    )
    notes = RowNotices()
    estimates, others = split_by_year(table, [_estimate(row, notes) for row in table], year)
    extras = Extras(
        total_t_ethane_per_yr=_total(estimates, "t_ethane_per_yr", notes),
        total_t_propane_per_yr=_total(estimates, "t_propane_per_yr", notes),
    )
    notices = (*table.notices, *notes.notices())
    return ModelResult("seepage", SEEPAGE_SOURCE, potentials, estimates, extras, notices, others)


def _total(estimates: Sequence[RowEmissions], gas: str, notes: RowNotices) -> float | None:
    known = [tonnes for each in estimates if (tonnes := each.figure(gas)) is not None]
    for each in estimates if known else ():
        if each.figure(gas) is None and each.ch4.value:
            notes.add("no_composition", each)
    return sum(known) if known else None


def _estimate(row: Row, notes: RowNotices) -> RowEmissions:
    kind = row.choice("kind", _KINDS)
    for column in _KIND_COLUMNS:
        if row.has(column) and column not in _USES[kind]:
            raise row.error(
                column,
                f"{row.shown(column)!r} has no meaning for the kind {kind}, which uses: "
                f"{', '.join(_USES[kind])}. Empty the cell, or change the kind",
            )
    area_km2 = _area_km2(row) if rows.has_area(row) else None
    parts = _PARTS[kind](row, notes)
    ch4 = total(parts.values())
    details: dict[str, Detail] = {
        "kind": kind,
        "area_km2": area_km2,
        **_heavier_alkanes(row, ch4.value),
    }
    return RowEmissions(row.text("name"), ch4, " + ".join(parts), details)


def _area_km2(row: Row) -> float:
    if not rows.has_area(row):
        row.number("area_km2", minimum=0)
    return rows.area_ha(row) / rows.HA_PER_KM2


def _has_ground(row: Row) -> bool:
    return rows.has_area(row) and _area_km2(row) > 0


def _days(row: Row) -> float:
    days = given(row, "days", rows.MAX_DAYS)
    return rows.DAYS_IN_YEAR if days is None else days


def _measured(row: Row, value: float) -> Amount:
    usual = Amount.within(value, SEEPAGE_MEASUREMENT_UNCERTAINTY, "+/-20% of a measured flux")
    return rows.measured(row, value, usual)


def _measured_ground(row: Row) -> Parts:
    """Return the area times the measured flux (section 3.2.1), or nothing without a flux."""
    daily, yearly = (given(row, column, _MAX_FLUX) for column in _FLUXES)
    if daily is not None and yearly is not None:
        raise row.error(_FLUXES[1], f"{_FLUXES[0]} is given as well. Keep only one of them")
    if yearly is not None:
        daily = yearly / rows.DAYS_IN_YEAR / _T_PER_MG_M2_KM2
    if daily is None:
        return {}
    exposure = _area_km2(row) * _days(row) * _T_PER_MG_M2_KM2
    return {"measured flux": _measured(row, daily) * exposure}


def _typical_ground(row: Row, quantity: str, label: str, notes: RowNotices) -> Parts:
    notes.add("typical_range", row)
    exposure = _area_km2(row) * _days(row) / rows.DAYS_IN_YEAR
    return {label: Amount.of(factor(quantity)) * exposure}


def _microseepage(row: Row, notes: RowNotices) -> Parts:
    level = row.choice("level", _LEVELS) if row.has("level") else "unknown"
    if measured := _measured_ground(row):
        return measured
    if not row.has("level"):
        notes.add("default_shares", row)
    exposure = _area_km2(row) * _days(row) * _T_PER_MG_M2_KM2
    label = "default shares of the levels" if level == "unknown" else f"level {level} flux"
    return {label: Amount.of(factor("microseepage_ch4", level)) * exposure}


def _vents(row: Row) -> Parts:
    if not any(map(row.has, _VENTS)):
        return {}
    count = row.integer("vents", minimum=0, maximum=1e6) if row.has("vents") else 1
    each_t = row.number("vent_t_ch4_per_yr", minimum=0, maximum=_MAX_T)
    return {f"{count} vent{'s' * (count != 1)}": _measured(row, each_t) * count}


def _eruptions(row: Row, notes: RowNotices) -> Parts:
    """Return the eruptions' CH4. It is judged by eye or indirectly, so has no default range."""
    each_t = row.number("eruption_t_ch4", minimum=0, maximum=_MAX_T)
    events = given(row, "events_per_yr", 1000)
    events = 1 if events is None else events
    return {f"eruptions, {events:g} a year": rows.measured(row, each_t) * events}


def _any_eruptions(row: Row, notes: RowNotices) -> Parts:
    return _eruptions(row, notes) if any(map(row.has, _ERUPTIONS)) else {}


def _macroseepage(row: Row, notes: RowNotices) -> Parts:
    """Return the sum of the vents, plus the microseepage around them (section 3.2.1)."""
    row.number("vent_t_ch4_per_yr", minimum=0)
    has_surroundings = _has_ground(row) or any(map(row.has, ("level", *_FLUXES)))
    around = _microseepage(row, notes) if has_surroundings else {}
    return _vents(row) | around | _any_eruptions(row, notes)


def _mud_volcano(row: Row, notes: RowNotices) -> Parts:
    """Return a mud volcano's CH4. The flux of its whole area holds its vents, but no eruptions."""
    if any(map(row.has, (*_VENTS, "level"))):
        return _macroseepage(row, notes)
    label = "typical flux of mud volcano areas"
    steady = _measured_ground(row) or _typical_ground(row, "mud_volcano_ch4", label, notes)
    return steady | _any_eruptions(row, notes)


def _geothermal(row: Row, notes: RowNotices) -> Parts:
    parts = _vents(row)
    if carried := _ch4_from_carrier(row):
        if parts:
            problem = "a gas ratio is for vents whose CH4 was not measured"
            raise row.error(_VENTS[0], f"{problem}. Keep one of the two, or use two rows")
        parts = {carried[0]: _measured(row, carried[1])}
    soil = _measured_ground(row)
    if not soil and _has_ground(row):
        soil = _typical_ground(row, "geothermal_soil_ch4", "typical soil degassing", notes)
    if not parts and not soil:
        ways = "co2_t_per_yr or steam_t_per_yr with a ratio, vent_t_ch4_per_yr, or area_km2"
        raise row.error(None, f"a geothermal source needs {ways}. Give one of them")
    return parts | soil


def _submarine(row: Row, notes: RowNotices) -> Parts:
    """Return the CH4 that reaches the air. None does from below 200 to 300 m (section 2.1)."""
    seabed = _vents(row) | _measured_ground(row)
    if not seabed:
        ways = "vent_t_ch4_per_yr, or area_km2 with flux_t_km2_yr or flux_mg_m2_day"
        raise row.error(None, f"a submarine seep has no default flux. Give {ways}")
    depth_m = row.number("depth_m", minimum=0, maximum=11_000)
    share = given(row, "share_to_air", 1)
    if depth_m > _MAX_DEPTH_M:
        notes.add("too_deep", row)
        return {f"below {_MAX_DEPTH_M} m: none reaches the air": Amount.exact(0)}
    if share is None:
        problem = "there is no default for the share of the gas that reaches the air"
        raise row.error("share_to_air", f"{problem}. Write it, from 0 to 1")
    if depth_m > _DOUBTFUL_DEPTH_M and share:
        notes.add("doubtful_depth", row)
    return {f"{' + '.join(seabed)}, {share * 100:g}% to the air": total(seabed.values()) * share}


_PARTS: dict[str, Callable[[Row, RowNotices], Parts]] = {
    "microseepage": _microseepage,
    "vent": _macroseepage,
    "mud_volcano": _mud_volcano,
    "eruption": _eruptions,
    "geothermal": _geothermal,
    "submarine": _submarine,
}


def _ch4_from_carrier(row: Row) -> tuple[str, float] | None:
    """Return the basis and the t CH4 a year from a flux of CO2 or steam (section 3.1), if any."""
    carriers = [g for g in _CARRIERS if row.has(f"{g}_t_per_yr") or row.has(f"{g}_ch4_ratio")]
    if not carriers:
        return None
    if len(carriers) > 1:
        raise row.error(None, "CO2 and steam would each give the same CH4. Keep only one of them")
    (gas,) = carriers
    carrier_t = row.number(f"{gas}_t_per_yr", minimum=0, maximum=_MAX_CARRIER_T)
    percents = _composition(row)
    if not row.has(f"{gas}_ch4_ratio") and percents.get(gas) and "ch4" in percents:
        ch4_t = carrier_t * _mass_ratio(percents["ch4"] / percents[gas], "ch4", per=gas)
        return f"{_CARRIERS[gas]} flux and composition", ch4_t
    ratio = row.number(f"{gas}_ch4_ratio", minimum=0, maximum=1e9)
    if ratio < 1:
        problem = (
            f"{ratio:g} would mean more CH4 than {_CARRIERS[gas]}, which is not geothermal gas"
        )
        raise row.error(f"{gas}_ch4_ratio", f"{problem}. Write {_CARRIERS[gas]} divided by CH4")
    if not row.has("ratio_by"):
        raise row.error("ratio_by", "say how the ratio was taken. Write one of: volume, mass")
    by = row.choice("ratio_by", _RATIO_KINDS)
    ch4_t = carrier_t / (_mass_ratio(ratio, gas, per="ch4") if by == "volume" else ratio)
    return f"{_CARRIERS[gas]} flux and ratio by {by}", ch4_t


def _heavier_alkanes(row: Row, ch4_t: float) -> dict[str, float | None]:
    """Return the tonnes of ethane and propane that come with some CH4; None where not given."""
    percents = _composition(row)
    tonnes: dict[str, float | None] = {f"t_{gas}_per_yr": None for gas in _ALKANES}
    for gas in _ALKANES:
        if gas not in percents:
            continue
        if not percents.get("ch4"):
            raise row.error("ch4_percent", f"{gas} needs the gas's share of CH4. Write one above 0")
        tonnes[f"t_{gas}_per_yr"] = ch4_t * _mass_ratio(percents[gas] / percents["ch4"], gas, "ch4")
    return tonnes


def _composition(row: Row) -> dict[str, float]:
    """Return the percentages by volume that the row gives."""
    cells = [
        cell.removesuffix("%").strip() if isinstance(cell, str) else cell for cell in row.cells
    ]
    plain = replace(row, cells=cells)
    found = {gas: given(plain, f"{gas}_percent", 100) for gas in ("ch4", "co2", *_ALKANES)}
    percents = {gas: percent for gas, percent in found.items() if percent is not None}
    if (whole := sum(percents.values())) > _ROUNDED_WHOLE_PERCENT:
        raise row.error(None, f"the gases add up to {whole:g}%. Correct their percentages")
    return percents


def _mass_ratio(volume_ratio: float, gas: str, per: str) -> float:
    """Convert a ratio of two gases by volume, which is one by moles, to a ratio by mass.

    >>> round(_mass_ratio(100, "co2", per="ch4"), 1)
    274.4
    """
    return volume_ratio * _G_PER_MOL[gas] / _G_PER_MOL[per]
