"""CH4 and CO2 from flooded land by the IPCC 2019 Refinement, volume 4, chapter 7."""

from peatwatch.accounting.factors import CO2_PER_C, default_factor
from peatwatch.domain.assumptions import FLOODED_YOUNG_YEARS
from peatwatch.files.tables.rows import Row
from peatwatch.models import rows
from peatwatch.models.results import ZERO, Amount, Detail, RowEmissions
from peatwatch.models.rows import RowNotices, given, is_yes, optional

TITLE = "IPCC 2019 Refinement, volume 4, chapter 7"
COLUMNS = (
    optional("age_years", "age", "возраст", "возраст, лет"),
    optional("type", "kind", "вид"),
    optional("hydropower", "гэс"),
    optional("dammed", "запруда"),
    optional("salinity_ppt", "соленость"),
    optional("trophic_state", "trophic", "trophic class", "трофность", "трофический статус"),
    optional("chlorophyll_a_ug_l", "chlorophyll_a", "chl_a", "chl_a_ug_l", "хлорофилл а, мкг/л"),
    optional("downstream_ratio", "rd"),
    optional("ch4_kg_ha_yr", "CH4 factor", "CH4 emission factor"),
    optional("soil_carbon_t_ha", "углерод почвы, т/га", unit="t C/ha"),
)
_TYPES = {
    "reservoir": ("водохранилище",),
    "pond": ("ponds", "freshwater pond", "brackish pond", "пруд", "пруды"),
    "saline_pond": ("соленый пруд",),
    "aquaculture": ("aquaculture pond", "fish pond", "рыбоводный пруд"),
    "ditch": ("ditches", "canal", "canals", "canal or ditch", "канава", "канал"),
}
# The 2019 zones (Table 7A.2), each with the names of the zones that it takes in.
_CLIMATES = {
    "boreal": (
        *("polar_boreal_wet", "polar_boreal", "polar", "boreal_moist", "boreal_wet", "boreal_dry"),
        *("polar_moist", "polar_dry", "бореальный", "полярный", "полярная/бореальная влажная"),
    ),
    "cool_temperate": (
        *("cold_temperate_moist", "cold_temperate", "cool_temperate_moist", "cool_temperate_dry"),
        *("cold_temperate_dry", "умеренный холодный", "умеренный холодный увлажненный"),
    ),
    "warm_temperate_moist": ("умеренный теплый увлажненный", "умеренный теплый влажный"),
    "warm_temperate_dry": ("умеренный теплый сухой",),
    "tropical_moist_wet": ("tropical_wet", "tropical_moist", "тропический влажный"),
    "tropical_dry_montane": ("tropical_dry", "tropical_montane", "тропический сухой"),
}
_TROPHIC_STATES = {
    "oligotrophic": ("олиготрофный", "олиготрофное"),
    "mesotrophic": ("мезотрофный", "мезотрофное"),
    "eutrophic": ("эвтрофный", "эвтрофное"),
    "hypereutrophic": ("hypertrophic", "гиперэвтрофный", "гиперэвтрофное"),
}
_ALPHA_COLUMNS = ("chlorophyll_a_ug_l", "trophic_state")
_SMALLEST_RESERVOIR_HA = 8
_SALINE_PPT = 18
_MAX_AGE_YEARS = 1500  # So that a calendar year is refused.
_T_PER_KG = 1e-3


def has_data(row: Row) -> bool:
    """Return whether a row has what this method needs."""
    if _type(row, RowNotices())[0] != "reservoir" and not is_yes(row, "dammed"):
        return True
    return row.has("age_years") and row.has("climate")


def estimate(row: Row, notes: RowNotices) -> RowEmissions:
    """Return a row's CH4, and its CO2 if the land was flooded up to 20 years ago."""
    area_ha, (kind, reasons) = rows.area_ha(row), _type(row, notes)
    has_co2_method = kind == "reservoir" or is_yes(row, "dammed")
    age_years = _age(row) if has_co2_method or row.has("age_years") else None
    climate = climate_zone(row) if has_co2_method or row.has("climate") else None
    is_young = has_co2_method and (age_years or 0) <= FLOODED_YOUNG_YEARS
    if has_co2_method:
        reasons.append("up to 20 years old" if is_young else "over 20 years old")
    flux = _ch4_factor(row, kind, str(climate), is_young, reasons)
    alpha, downstream = Amount.exact(1), ZERO
    if kind == "reservoir":
        alpha, downstream = _alpha(row, reasons), _downstream_ratio(row, reasons)
    elif any(map(row.has, (*_ALPHA_COLUMNS, "downstream_ratio"))):
        notes.add("pond_unscaled", row)
    # Equations 7.10 and 7.15: alpha x EF x A x (1 + Rd). Equation 7.12 for the rest: EF x A.
    surface = alpha * flux * (area_ha * _T_PER_KG)
    co2 = _co2_factor(row, str(climate), reasons) * (area_ha * CO2_PER_C) if is_young else ZERO
    refined = ["ch4_kg_ha_yr", *["soil_carbon_t_ha"] * is_young]
    refined += [*_ALPHA_COLUMNS, "downstream_ratio"] * (kind == "reservoir")
    details: dict[str, Detail] = {
        "type": kind,
        "climate": climate,
        "area_ha": area_ha,
        "age_years": age_years,
        "tier": 2 if any(map(row.has, refined)) else 1,
        "ch4_kg_ha_yr": flux.value,
        "alpha": alpha.value,
        "downstream_ratio": downstream.value,
        "surface_t_ch4_per_yr": surface.value,
        "downstream_t_ch4_per_yr": surface.value * downstream.value,
        "t_co2_per_yr": co2.value if is_young else None,
    }
    basis = ", ".join(reasons) or "default factor"
    return RowEmissions(row.text("name"), surface * (downstream + 1), basis, details, co2)


def climate_zone(row: Row) -> str:
    """Return a row's climate zone, as one of Table 7A.2."""
    if not row.has("climate"):
        choices = ", ".join(_CLIMATES)
        raise row.error("climate", f"it is missing. Give it there or by --climate: {choices}")
    return row.choice("climate", _CLIMATES)


def _type(row: Row, notes: RowNotices) -> tuple[str, list[str]]:
    """Return the type, and why. Under 8 ha, only hydropower makes a reservoir (Figure 7.2)."""
    kind = row.choice("type", _TYPES) if row.has("type") else "reservoir"
    area_ha = rows.area_ha(row)
    if is_yes(row, "hydropower"):
        return "reservoir", ["serves hydropower"]
    if kind == "reservoir" and 0 < area_ha < _SMALLEST_RESERVOIR_HA:
        notes.add("small_reservoir", row)
        return "pond", ["under 8 ha"]
    if kind in ("pond", "saline_pond") and area_ha >= _SMALLEST_RESERVOIR_HA:
        notes.add("large_pond", row)
    if kind == "ditch":
        notes.add("ditch", row)
    return kind, []


def _age(row: Row) -> float:
    if not row.has("age_years"):
        raise row.error(
            "age_years",
            "the 2019 method needs the years since flooding. Give them there or by --age-years, "
            "or use --method 2006 with ice_free_days",
        )
    return row.number("age_years", minimum=0, maximum=_MAX_AGE_YEARS)


def _ch4_factor(row: Row, kind: str, climate: str, is_young: bool, reasons: list[str]) -> Amount:
    """Return the row's own emission factor or the default, in kg CH4/ha/yr."""
    if (own := given(row, "ch4_kg_ha_yr", 50_000)) is not None:
        reasons.append("own CH4 factor")
        return rows.measured(row, own)
    if kind == "reservoir":
        return Amount.of(default_factor(f"flooded_ch4_{'young' if is_young else 'old'}", climate))
    if kind == "ditch":
        return Amount.of(default_factor("pond_ch4", "ditch"))
    salinity_ppt = given(row, "salinity_ppt", 450)
    if kind == "saline_pond" and salinity_ppt is not None and salinity_ppt <= _SALINE_PPT:
        problem = f"{salinity_ppt:g} is not above {_SALINE_PPT}, where saline ponds begin"
        raise row.error("salinity_ppt", f"{problem}. Correct it, or write the type pond")
    is_saline = kind == "saline_pond" or (salinity_ppt or 0) > _SALINE_PPT
    reasons.append("saline" if is_saline else "fresh or brackish")
    return Amount.of(default_factor("pond_ch4", "saline" if is_saline else "freshwater"))


def _alpha(row: Row, reasons: list[str]) -> Amount:
    """Return alpha: Equation 7.11 from chlorophyll-a, else Table 7.11 by trophic state, else 1."""
    state = row.choice("trophic_state", _TROPHIC_STATES) if row.has("trophic_state") else None
    chlorophyll = given(row, "chlorophyll_a_ug_l", 2000)
    if row.has("ch4_kg_ha_yr") and (state or chlorophyll is not None):
        raise row.error(
            "ch4_kg_ha_yr",
            "a measured factor already holds the effect of the trophic state. Keep either it, or "
            "trophic_state and chlorophyll_a_ug_l",
        )
    if chlorophyll is not None:
        reasons.append("alpha from chlorophyll-a")
        return Amount.of(default_factor("chlorophyll_multiplier")) * chlorophyll
    if state:
        reasons.append(state)
        return Amount.of(default_factor("trophic_multiplier", state))
    return Amount.exact(1)


def _downstream_ratio(row: Row, reasons: list[str]) -> Amount:
    if (own := given(row, "downstream_ratio", 5)) is None:
        return Amount.of(default_factor("downstream_ratio"))
    reasons.append("own downstream ratio")
    return Amount.exact(own)


def _co2_factor(row: Row, climate: str, reasons: list[str]) -> Amount:
    """Return t C/ha/yr by Table 7.13, or by Equation 7.14 from the flooded soil's carbon."""
    if (carbon_t_ha := given(row, "soil_carbon_t_ha", 1000)) is None:
        return Amount.of(default_factor("flooded_co2", climate))
    reasons.append("CO2 from soil carbon")
    return Amount.of(default_factor("soil_carbon_scaling", climate)) * carbon_t_ha
