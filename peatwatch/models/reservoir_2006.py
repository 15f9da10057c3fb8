"""Methane from flooded land by the IPCC 2006 Guidelines, volume 4, Appendix 3."""

from peatwatch.accounting.factors import default_factor
from peatwatch.files.tables.rows import Row
from peatwatch.models import rows
from peatwatch.models.reservoir_2019 import climate_zone
from peatwatch.models.results import ZERO, Amount, Detail, RowEmissions
from peatwatch.models.rows import RowNotices, given, optional

TITLE = "IPCC 2006 Guidelines, volume 4, Appendix 3"
_FLUX = "kg CH4/ha/day"
COLUMNS = (
    optional("ice_free_days", "дней без льда", "период без льда, сут", "безледный период"),
    optional("ice_days", "ice covered days", "дней подо льдом"),
    optional("diffusive_kg_ha_day", "diffusive flux", "диффузионный поток", unit=_FLUX),
    optional("bubble_kg_ha_day", "bubble flux", "пузырьковый поток", unit=_FLUX),
    optional("ice_diffusive_kg_ha_day", unit=_FLUX),
    optional("ice_bubble_kg_ha_day", unit=_FLUX),
    optional("outflow_m3_per_yr", "сток, м3/год"),
    optional("ch4_above_mg_l", "ch4_upstream_mg_l"),
    optional("ch4_below_mg_l", "ch4_downstream_mg_l"),
    optional("area_uncertainty"),
)
# Appendix 3 asks for the nearest zone where it has no value of its own.
_NEAREST_2006 = {
    "boreal": "polar_boreal_wet",
    "cool_temperate": "cold_temperate_moist",
    "tropical_moist_wet": "tropical_wet",
    "tropical_dry_montane": "tropical_dry",
}
_UNDER_ICE = ("ice_diffusive_kg_ha_day", "ice_bubble_kg_ha_day")
_DEGASSING = ("outflow_m3_per_yr", "ch4_above_mg_l", "ch4_below_mg_l")
_MAX_FLUX_KG_HA_DAY = 100
_MAX_OUTFLOW_M3 = 1e13  # More than the Amazon's.
_MAX_CH4_MG_L = 1000
_LARGE_HA = 10_000
_T_PER_KG = 1e-3
_T_PER_MG_L_M3 = 1e-6


def has_data(row: Row) -> bool:
    """Return whether a row has what this method needs."""
    return row.has("ice_free_days") and (row.has("climate") or row.has("diffusive_kg_ha_day"))


def estimate(row: Row, notes: RowNotices) -> RowEmissions:
    """Return a row's CH4 by Equation 3a.1 or 3a.2, with degassing where it was measured."""
    if not row.has("ice_free_days"):
        raise row.error(
            "ice_free_days",
            "the 2006 method needs it (365 where no ice forms). Give it there or by "
            "--ice-free-days, or use --method 2019 with age_years",
        )
    area_ha, (open_days, ice_days) = rows.area_ha(row), _days(row)
    climate = _climate(row) if row.has("climate") or not has_data(row) else None
    if row.has("diffusive_kg_ha_day"):
        diffusive = _own_flux(row, "diffusive_kg_ha_day")
    else:
        diffusive = Amount.of(default_factor("diffusive_ch4_2006", str(climate)))
    under_ice = _own_flux(row, _UNDER_ICE[0]) + _own_flux(row, _UNDER_ICE[1])
    pathways = {
        "diffusive": diffusive * (open_days * area_ha * _T_PER_KG),
        "bubble": _own_flux(row, "bubble_kg_ha_day") * (open_days * area_ha * _T_PER_KG),
        "under_ice": under_ice * (ice_days * area_ha * _T_PER_KG),
    }
    surface, degassing = sum(pathways.values(), ZERO), _degassing(row)
    tier, reason = _tier(row, ice_days)
    share = _area_uncertainty(row, area_ha)
    with_area = surface * Amount.within(1, share, "") + degassing
    low, high = with_area.bounds or (None, None)
    details: dict[str, Detail] = {
        "climate": climate,
        "area_ha": area_ha,
        "ice_free_days": open_days,
        "tier": tier,
        "diffusive_kg_ha_day": diffusive.value,
        "diffusive_t_ch4_per_yr": pathways["diffusive"].value,
        "bubble_t_ch4_per_yr": pathways["bubble"].value if row.has("bubble_kg_ha_day") else None,
        "under_ice_t_ch4_per_yr": pathways["under_ice"].value if _has_ice_flux(row) else None,
        "degassing_t_ch4_per_yr": degassing.value if row.has(_DEGASSING[0]) else None,
        "area_uncertainty": share,
        "low_with_area_t_ch4_per_yr": low,
        "high_with_area_t_ch4_per_yr": high,
    }
    return RowEmissions(row.text("name"), surface + degassing, reason, details)


def _climate(row: Row) -> str:
    zone = climate_zone(row)
    return _NEAREST_2006.get(zone, zone)


def _days(row: Row) -> tuple[float, float]:
    open_days = row.number("ice_free_days", minimum=0, maximum=rows.MAX_DAYS)
    ice_days = given(row, "ice_days", rows.MAX_DAYS)
    if ice_days is None:
        return open_days, max(rows.DAYS_IN_YEAR - open_days, 0)
    if open_days + ice_days > rows.MAX_DAYS:
        problem = f"{ice_days:g} days of ice and {open_days:g} without are more than a year"
        raise row.error("ice_days", f"{problem}. Correct one of them")
    return open_days, ice_days


def _own_flux(row: Row, column: str) -> Amount:
    """Return a measured flux. A diffusive one may be negative, like the minimum in Table 3a.2."""
    flux = given(row, column, _MAX_FLUX_KG_HA_DAY, minimum=-1 if "diffusive" in column else 0)
    return ZERO if flux is None else rows.measured(row, flux)


def _has_ice_flux(row: Row) -> bool:
    return any(map(row.has, _UNDER_ICE))


def _degassing(row: Row) -> Amount:
    """Return the outflow times the fall in concentration across the dam, in t CH4 a year."""
    missing = [column for column in _DEGASSING if not row.has(column)]
    if len(missing) == len(_DEGASSING):
        return ZERO
    if missing:
        raise row.error(missing[0], f"degassing needs all of {', '.join(_DEGASSING)}. Fill it in")
    outflow_m3 = row.number(_DEGASSING[0], minimum=0, maximum=_MAX_OUTFLOW_M3)
    above, below = (row.number(name, minimum=0, maximum=_MAX_CH4_MG_L) for name in _DEGASSING[1:])
    if below > above:
        problem = f"{below:g} mg/L below the dam is more than the {above:g} above it"
        raise row.error(_DEGASSING[2], f"{problem}. Check whether the two were swapped")
    return rows.measured(row, outflow_m3 * (above - below) * _T_PER_MG_L_M3)


def _tier(row: Row, ice_days: float) -> tuple[int, str]:
    """Return the tier by Figure 3a.1, and why. Tier 3 needs the country's data on every pathway."""
    has_diffusive, has_bubble = row.has("diffusive_kg_ha_day"), row.has("bubble_kg_ha_day")
    has_degassing = row.has(_DEGASSING[0])
    found = {
        "own diffusive flux" if has_diffusive else "default diffusive flux": True,
        "bubble flux": has_bubble,
        "under-ice flux": _has_ice_flux(row) if ice_days else None,
        "degassing": has_degassing,
    }
    if has_diffusive and has_bubble and has_degassing:
        tier = 3
    else:
        tier = 2 if has_bubble or has_degassing or _has_ice_flux(row) else 1
    reason = ", ".join(name for name, is_given in found.items() if is_given)
    if absent := [name for name, is_given in found.items() if is_given is False]:
        reason += f"; no data on {', '.join(absent)}"
    return tier, reason


def _area_uncertainty(row: Row, area_ha: float) -> float:
    """Return the stated share, else 10% above 100 km2 and 50% (no national database) below."""
    share = given(row, "area_uncertainty", 1)
    return share if share is not None else 0.1 if area_ha > _LARGE_HA else 0.5
