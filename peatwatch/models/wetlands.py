"""Methane and sulphur from natural wetlands: EMEP/EEA Guidebook 2013, 11.C."""

import datetime as dt
from itertools import accumulate
from pathlib import Path

from peatwatch.accounting.factors import gwp_set
from peatwatch.files.calls import PathOrFrame, public_call
from peatwatch.files.tables.cells import date_readings, fold, without_zero_decimals
from peatwatch.files.tables.columns import Column, ColumnNames
from peatwatch.files.tables.rows import Row
from peatwatch.models import rows
from peatwatch.models.entries import read_entries, split_by_year
from peatwatch.models.factors import (
    FLUX_TYPES,
    WETLAND_SOURCE,
    YEAR_TO_YEAR,
    YEAR_TO_YEAR_SPREAD,
    factor,
    find_factor,
)
from peatwatch.models.results import ZERO, Amount, Detail, Extras, ModelResult, RowEmissions
from peatwatch.models.rows import RowNotices, given, optional

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH_DAYS = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
_DAYS_BEFORE = (0, *accumulate(_MONTH_DAYS))
_YEAR = _DAYS_BEFORE[-1]

# Each type's SNAP code comes first among its other names.
TYPES = {
    "bog": ("110503", "bogs", "raised bog", "верховое", "верховое болото", "болотистые почвы"),
    "fen": ("110504", "fens", "низинное", "низинное болото", "топь", "топи"),
    "marsh": ("110501", "marshes", "undrained marsh", "травяное болото", "неосушенное болото"),
    "drained_marsh": ("110502", "осушенное болото"),
    "swamp": ("110505", "swamps", "лесное болото"),
    "floodplain": ("110506", "floodplains", "flood plain", "пойма", "заливной луг"),
    "shallow_lake": ("110601", "lake", "shallow lakes", "озеро", "мелкое озеро", "мелкие озера"),
    "salt_marsh": ("110501", "saltmarsh", "солончаковое болото", "солончак"),
    "other": ("", "другое"),
}
_ZONES = {
    "arctic": ("арктическая",),
    "boreal": ("северная", "бореальная"),
    "temperate": ("умеренная",),
    "tropical": ("тропическая",),
}
_ZONE_FROM_LATITUDE = {"arctic": 60, "boreal": 45, "temperate": 20, "tropical": 0}
# Section 13: northern wetlands emit most from June to September.
# The middle is taken as 1 August, and as 1 February in the south.
_MID_SEASON = {"north": _DAYS_BEFORE[7], "south": _DAYS_BEFORE[1]}
_MAX_LAKE_DEPTH_M = 2
_MAX_FLUX_MG_M2_DAY = 10_000
_MIN_FLUX_MG_M2_DAY = -100  # Dry soil takes methane up, by a few mg.
_T_PER_MG_M2_HA = 1e-5
_T_PER_G_M2_HA = 1e-2
_COLUMNS = (
    Column("type", ("wetland type", "snap", "snap code", "вид")),
    optional("season_days", "season length", "days", "сезон, дней", "сезон, сут", "сезон"),
    optional("zone", "зона", "климатическая зона"),
    optional("latitude"),
    optional(
        "flux_mg_m2_day",
        "flux_mg_ch4_m2_day",
        "flux",
        "measured flux",
        "поток",
        unit="mg CH4/m2/day",
    ),
    optional("depth_m", "глубина, м"),
    optional("season_start", "start month", "начало сезона"),
)


@public_call(features="path")
def wetland_emissions(
    path: PathOrFrame,
    *,
    gwp: str = "AR4",
    horizon: int = 100,
    monthly: bool = False,
    year: int | None = None,
    type: str | None = None,
    season_days: float | None = None,
    name_column: str | None = None,
    layer: str | None = None,
    crs: str | None = None,
    column: ColumnNames = None,
    encoding: str | None = None,
) -> ModelResult:
    """Estimate the methane and sulphur of natural wetlands by the EMEP/EEA Guidebook.

    Args:
        path: A table or polygons, as a file or a data frame.
        gwp: The set of global warming potentials, such as AR4 or AR6.
        horizon: Their time horizon in years.
        monthly: Whether to add a split of the CH4 by month.
        year: The year of the totals, where the rows have years. The default is the last.
        type: The type of the rows that give none, such as bog, fen or marsh.
        season_days: The days of thaw or flood in a year, for the rows that give none.
        name_column: The column that names the rows.
        layer: The layer or KML folder to read, in a polygon file with several.
        crs: The CRS of a polygon file that states none, such as ``EPSG:32637``.
        column: Your own headings, by the name of the column that each stands for.
        encoding: The encoding of a text file that is not Unicode. The default is to detect it.

    Returns:
        The emissions of each row and their totals, with the factors used and any notices.
    """
    potentials = gwp_set(gwp, horizon)
    defaults = {"type": type, "season_days": season_days}
    table = read_entries(
        Path(path),
        _COLUMNS,
        defaults,
        name_column=name_column,
        layer=layer,
        crs=crs,
        column=column,
        encoding=encoding,
    )
    notes = RowNotices()
    estimates, others = split_by_year(
        table, [_estimate(row, monthly, notes) for row in table], year
    )
    extras: Extras = {
        "total_t_s_per_yr": sum(each.figure("t_s_per_yr") or 0.0 for each in estimates),
        "quality": {"CH4": "D", "sulphur": "E"},
    }
    if monthly:
        extras["t_ch4_by_month"] = {
            month: sum(each.figure(f"t_ch4_{month}") or 0.0 for each in estimates)
            for month in _MONTHS
        }
    notices = (*table.notices, *notes.notices())
    return ModelResult("wetlands", WETLAND_SOURCE, potentials, estimates, extras, notices, others)


def zone_at(latitude: float) -> str:
    """Return the Guidebook's zone, which is not the IPCC's. A boundary goes to the colder zone.

    >>> zone_at(55.7), zone_at(-45), zone_at(60)
    ('boreal', 'boreal', 'arctic')
    """
    return next(zone for zone, start in _ZONE_FROM_LATITUDE.items() if abs(latitude) >= start)


def monthly_shares(start_day: float, season_days: float) -> list[float]:
    """Return each month's share of a season, which may run on into the next year.

    >>> monthly_shares(_day_of_year(12, 17), 20)[::11]
    [0.25, 0.75]
    """
    start, length = start_day % _YEAR, min(season_days, _YEAR)
    days = [0.0] * len(_MONTHS)
    for offset in (0, _YEAR):
        for month in range(len(_MONTHS)):
            first, last = _DAYS_BEFORE[month] + offset, _DAYS_BEFORE[month + 1] + offset
            days[month] += max(0, min(start + length, last) - max(start, first))
    return [each / length if length else 0.0 for each in days]


def _estimate(row: Row, monthly: bool, notes: RowNotices) -> RowEmissions:
    kind, zone, area_ha = _type(row, notes), _zone(row, notes), rows.area_ha(row)
    flux, basis = _flux(row, kind, zone)
    days = given(row, "season_days", rows.MAX_DAYS)
    if flux is not ZERO:
        days = row.number("season_days")
    # Equation 1: W = A x F x S x cf.
    ch4 = flux * (area_ha * (days or 0) * _T_PER_MG_M2_HA)
    sulphur_t = None
    if kind == "salt_marsh":
        sulphur = Amount.of(factor("salt_marsh_sulphur"))
        sulphur_t = sulphur.value * area_ha * _T_PER_G_M2_HA
        ch4 += sulphur * 0  # Lists the sulphur factor among the row's sources.
    details: dict[str, Detail] = {
        "type": kind,
        "snap": TYPES[kind][0] or None,
        "zone": zone,
        "area_ha": area_ha,
        "season_days": days,
        "flux_mg_m2_day": flux.value,
        "t_s_per_yr": sulphur_t,
        "quality": "E" if flux is ZERO else "D",
    }
    if monthly:
        start = _season_start(row, kind, zone, days or 0, notes) if ch4.value else 0
        shares = zip(_MONTHS, monthly_shares(start, days or 0), strict=True)
        details |= {f"t_ch4_{month}": ch4.value * share for month, share in shares}
    return RowEmissions(row.text("name"), ch4, basis, details)


def _type(row: Row, notes: RowNotices) -> str:
    word, choices = fold(row.text("type")), ", ".join(TYPES)
    if word in ("болото", "болота"):
        problem = f"{row.shown('type')!r} may mean a bog or a marsh. Write one of: {choices}"
        raise row.error("type", problem)
    if word.split("_")[0] in ("rice", "paddy", "рис", "рисовое", "рисовые"):
        raise row.error("type", f"rice fields are outside this method. It covers: {choices}")
    kind = row.choice("type", TYPES)
    depth_m = given(row, "depth_m", 2000) if kind == "shallow_lake" else None
    if depth_m and depth_m > _MAX_LAKE_DEPTH_M:
        raise row.error(
            "depth_m",
            f"a lake {depth_m:g} m deep is outside this method, which ends at 2 m. Give only its "
            "shallow part, or use `peatwatch reservoir` if it is man-made",
        )
    if depth_m is None and word in ("lake", "озеро"):
        notes.add("lake_depth", row)
    return kind


def _zone(row: Row, notes: RowNotices) -> str | None:
    latitude = given(row, "latitude", 90, minimum=-90)
    located = None if latitude is None else zone_at(latitude)
    stated = row.choice("zone", _ZONES) if row.has("zone") else None
    if stated and located and stated != located:
        notes.add("zone_differs", row)
    return stated or located


def _flux(row: Row, kind: str, zone: str | None) -> tuple[Amount, str]:
    """Return the seasonal mean flux in mg CH4/m2/day, and where it came from."""
    flux = given(row, "flux_mg_m2_day", _MAX_FLUX_MG_M2_DAY, _MIN_FLUX_MG_M2_DAY)
    if flux is not None:
        low, high = sorted((flux / YEAR_TO_YEAR_SPREAD, flux * YEAR_TO_YEAR_SPREAD))
        usual = Amount(flux, (low, high), (YEAR_TO_YEAR,))
        return rows.measured(row, flux, usual), "measured flux"
    if kind == "salt_marsh":
        return ZERO, "salt marsh: sulphur and no CH4"
    if zone is None:
        raise row.error("zone", f"give a latitude, or a zone: one of {', '.join(_ZONES)}")
    default = find_factor("wetland_ch4", kind.removeprefix("drained_"), zone)
    if default is None:
        covered = [each for each in FLUX_TYPES if find_factor("wetland_ch4", each, zone)]
        raise row.error(
            "type",
            f"there is no default flux for {kind!r} in the {zone} zone. Give a measured flux in "
            f"the column flux_mg_m2_day. The types with a default there are: {', '.join(covered)}",
        )
    return Amount.of(default), "default flux"


def _season_start(row: Row, kind: str, zone: str | None, days: float, notes: RowNotices) -> float:
    if row.has("season_start"):
        return _stated_start(row)
    if days >= rows.DAYS_IN_YEAR:
        return 0
    if kind == "floodplain" or zone in ("tropical", None):
        raise row.error(
            "season_start",
            "a split by month needs the start of this season, which may follow floods and not "
            "the thaw. Write a month (5 or May) or a date",
        )
    notes.add("season_centred", row)
    is_southern = row.has("latitude") and row.number("latitude") < 0
    return _MID_SEASON["south" if is_southern else "north"] - days / 2


def _stated_start(row: Row) -> int:
    """Return the season's first day, from a month, a day with a month's name, or a whole date."""
    text = without_zero_decimals(row.shown("season_start"))
    if text.isdecimal() and len(text) <= 3:
        return _day_of_year(row.integer("season_start", minimum=1, maximum=12), 1)
    if isinstance(row.raw("season_start"), dt.date) or date_readings(text):
        date = row.date("season_start")
        return _day_of_year(date.month, date.day)
    if any(map(str.isalpha, text)):
        for whole in (f"{text} 2001", f"1 {text} 2001"):
            for date in date_readings(whole).values():
                return _day_of_year(date.month, date.day)
    raise row.error(
        "season_start", f"{text!r} is no start. Write a month (5 or May), 15 May, or 2024-05-15"
    )


def _day_of_year(month: int, day: int) -> int:
    """Return the days that have passed before a date, in a year of 365."""
    return _DAYS_BEFORE[month - 1] + day - 1
