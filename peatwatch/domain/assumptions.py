"""The accounting assumptions, in general and for one site.

The defaults are those of the Moscow Oblast study (Sirin et al. 2021).
"""

import datetime as dt
import re
from collections.abc import Hashable, Mapping
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, Literal, NamedTuple, get_args

from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator

from peatwatch.domain.options import option
from peatwatch.errors import InputError
from peatwatch.files.tables.cells import fold, parse_number, same_name
from peatwatch.files.text import may_be_cut

GwpSet = Literal["SAR", "AR4", "AR5", "AR5_feedback", "AR6"]
PriorUse = Literal[
    "peat_extraction", "grassland", "cropland", "forest", "shrubland",
    "plantation", "plantation_short_rotation", "oil_palm", "sago", "paddy_rice",
]  # fmt: skip
Climate = Literal[
    "boreal", "temperate", "cool_temperate", "warm_temperate_moist", "warm_temperate_dry",
    "tropical", "tropical_moist_wet", "tropical_dry_montane",
]  # fmt: skip
Nutrient = Literal["rich", "poor"]
Drainage = Literal["deep", "shallow"]
WaterAs = Literal["paper", "reservoir", "old_reservoir", "pond", "pond_with_co2", "rewetted_soil"]

FIRST_YEAR, LAST_YEAR = 1800, 2300
MAX_AREA_HA = 1e9  # Twice the world's peatland.

OPTIONS: Mapping[str, tuple[str, ...]] = {
    "gwp": get_args(GwpSet),
    "prior_use": get_args(PriorUse),
    "climate": get_args(Climate),
    "nutrient": get_args(Nutrient),
    "drainage": get_args(Drainage),
    "water_as": get_args(WaterAs),
}
_SYNONYMS = {
    "peat_extraction": "extraction peat peat_mining торфоразработки торфодобыча добыча_торфа",
    "grassland": "grass pasture meadow луг пастбище сенокос",
    "cropland": "arable crop пашня",
    "forest": "forest_land forestry лес",
    "shrubland": "forest_incl_shrubland кустарники",
    "plantation": "plantation_long_rotation plantation_long_or_unknown_rotation плантация",
    "plantation_short_rotation": "acacia",
    "oil_palm": "plantation_oil_palm",
    "sago": "plantation_sago",
    "paddy_rice": "rice paddy рис",
    "boreal": "boreal_moist boreal_dry бореальный",
    "temperate": "умеренный",
    "cool_temperate": "cool_temperate_moist cool_temperate_dry cold_temperate_moist",
    "tropical": "тропический",
    "tropical_moist_wet": "tropical_moist tropical_wet",
    "tropical_dry_montane": "tropical_dry tropical_montane",
    "rich": "nutrient_rich богатый богатые богатая",
    "poor": "nutrient_poor бедный бедные бедная",
    "deep": "deep_drained глубокое",
    "shallow": "shallow_drained мелкое",
    "reservoir": "водохранилище",
    "pond": "ponds пруд",
    "rewetted_soil": "rewetted rewetted_organic_soil soil",
}
# The assumptions that may differ by site, with the other names of their column or attribute.
# A shapefile cuts a field's name to ten characters.
SITE_ASSUMPTIONS: Mapping[str, tuple[str, ...]] = {
    "prior_use": ("prior land use", "previous use", "прежнее использование"),
    "climate": ("climate zone", "climate_zo", "климат"),
    "nutrient": ("nutrient status", "nutrients", "nutrient_s", "трофность"),
    "drainage": ("drainage depth", "drainage_d", "осушение"),
    "water_as": ("вода как",),
    "ditch_fraction": ("ditch_frac", "frac_ditch", "доля каналов"),
    "rewetting_year": ("rewetting_", "rewet_year", "year of rewetting", "год обводнения"),
}
BASELINE_HEADINGS = ("baseline", "base year", "year of baseline", "базовый год")
SITE_PREFIX = "site:"

FLOODED_YOUNG_YEARS = 20  # IPCC 2019, section 7.3

_FLOODED_ZONES = {"temperate": "cool_temperate", "tropical": "tropical_moist_wet"}


_option = partial(option, group="Accounting")


def _listed(name: str) -> str:
    return ", ".join(OPTIONS[name])


class Assumptions(BaseModel):
    """Everything besides hectares that a figure in t CO2-eq depends on."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    gwp: GwpSet = _option("AR4", f"The GWP set: {_listed('gwp')}.", metavar="SET")
    horizon: Literal[100, 20] = _option(100, "The GWP horizon: 100 or 20.", metavar="YEARS")
    prior_use: PriorUse = _option(
        "peat_extraction",
        f"The use before rewetting: {_listed('prior_use')}. The last five are tropical.",
        metavar="USE",
    )
    climate: Climate = _option(
        "cool_temperate", f"The IPCC climate zone: {_listed('climate')}.", metavar="ZONE"
    )
    nutrient: Nutrient | None = _option(
        None, "rich or poor. If not set: poor in the boreal zone, rich elsewhere.", metavar="STATUS"
    )
    drainage: Drainage = _option(
        "deep",
        "The earlier drainage of grassland: deep, or shallow (under 30 cm).",
        metavar="DEPTH",
    )
    water_as: WaterAs = _option(
        "paper", f"How open water is accounted: {_listed('water_as')}.", metavar="KIND"
    )
    ditch_fraction: float | None = _option(
        None,
        "The share of the drained area in ditches. If not set: the IPCC's.",
        metavar="SHARE",
        ge=0,
        le=1,
    )
    factors: Path | None = _option(None, "A table of your own (Tier 2) factors.", metavar="FILE")
    rewetting_year: int | None = _option(
        None,
        "The year of the works. Nothing is earned before it.",
        metavar="YEAR",
        ge=FIRST_YEAR,
        le=LAST_YEAR,
    )
    area_uncertainty: float = _option(
        0.0, "The 95% error of the hectares, such as 0.2 or 20%.", metavar="SHARE", ge=0, le=1
    )
    avoided_fire_ha: float | None = _option(
        None,
        "Hectares of peat a year that no longer burn; shown as a separate line.",
        metavar="HA",
        ge=0,
        le=MAX_AREA_HA,
    )

    @field_validator(*OPTIONS, mode="before")
    @classmethod
    def _known_word(cls, value: Any, info: ValidationInfo) -> Any:
        return value if value is None else canonical(str(info.field_name), value)

    @field_validator(
        "horizon", "ditch_fraction", "rewetting_year", "area_uncertainty", "avoided_fire_ha",
        mode="before",
    )  # fmt: skip
    @classmethod
    def _typed_number(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, bool):
            raise ValueError(f"{value!r} is not a number. Write one")
        if isinstance(value, dt.date) and info.field_name == "rewetting_year":
            return value.year
        if not isinstance(value, str):
            return value
        if value.endswith("%") and info.field_name in ("ditch_fraction", "area_uncertainty"):
            return parse_number(value[:-1]) / 100
        number = parse_number(value)
        return int(number) if number.is_integer() else number

    def replace(self, **values: Any) -> "Assumptions":
        """Return these assumptions with some changed. None changes nothing."""
        given = {name: value for name, value in values.items() if value is not None}
        return parse_assumptions(**(self.model_dump(exclude_unset=True) | given))


def canonical(name: str, value: object) -> str:
    """Return the option of an assumption that a user's word stands for, or raise ValueError.

    >>> canonical("prior_use", "Peat extraction"), canonical("gwp", "ar5")
    ('peat_extraction', 'AR5')
    """
    word = fold(str(value))
    for known in OPTIONS[name]:
        if word == fold(known) or word in _SYNONYMS.get(known, "").split():
            return known
    raise ValueError(f"{value!r} is not known. Write one of: {', '.join(OPTIONS[name])}")


def parse_assumptions(**values: Any) -> Assumptions:
    """Return the assumptions of some loose values. None leaves the default.

    >>> parse_assumptions(gwp="ar6", ditch_fraction="2,5%", climate=None).ditch_fraction
    0.025
    """
    try:
        return Assumptions(**{name: value for name, value in values.items() if value is not None})
    except ValidationError as error:
        first = error.errors()[0]
        name = str(first["loc"][0])
        if first["type"] == "value_error":
            problem = f"{first['ctx']['error']}."
        elif name in Assumptions.model_fields:
            meaning = Assumptions.model_fields[name].description
            problem = f"{first['input']!r} is not allowed. {first['msg']}. {meaning}"
        else:
            problem = f"there is no such assumption. Use: {', '.join(Assumptions.model_fields)}."
        raise InputError(f"{name}: {problem}") from error


def recorded_assumptions(settings: Mapping[str, Any], run: Path) -> Assumptions:
    """Return the assumptions in a manifest's settings. Their file of factors lies in the run."""
    values = {name: settings.get(name) for name in Assumptions.model_fields}
    return parse_assumptions(**values | {"factors": values["factors"] and run / values["factors"]})


def site_word(site: str) -> str:
    """Return the condition in a factor's case that ties it to one site.

    >>> site_word("North  fields")
    'site:north_fields'
    """
    return SITE_PREFIX + "_".join(same_name(site).replace("|", " ").split())


Stated = dict[str, str | float | None]
"""Some assumptions by name, each as ``Assumptions`` would hold it."""
_ATTRIBUTE_OF = {
    fold(spelling).replace("_", ""): name
    for name, synonyms in {**SITE_ASSUMPTIONS, "baseline_year": BASELINE_HEADINGS}.items()
    for spelling in (name, *synonyms)
}


class Case(NamedTuple):
    """The conditions that select a stratum's emission factors.

    ``is_old`` marks land rewetted more than 20 years ago. ``factor_site`` is as in
    `SiteAssumptions`.
    """

    prior_use: str
    climate: str
    nutrient: str | None
    drainage: str
    water_as: str
    is_old: bool
    factor_site: str | None = None

    @property
    def zone(self) -> str:
        """The Wetlands Supplement's zone: boreal, temperate or tropical."""
        return next(zone for zone in ("boreal", "temperate", "tropical") if zone in self.climate)

    @property
    def nutrient_status(self) -> str:
        """The stated status, or else the IPCC's default for the zone."""
        return self.nutrient or ("poor" if self.zone == "boreal" else "rich")

    @property
    def flooded_zone(self) -> str:
        """The zone of IPCC 2019, Table 7A.2; where it is left open, the one with most peat."""
        return _FLOODED_ZONES.get(self.climate, self.climate)

    @property
    def words(self) -> tuple[str, ...]:
        """The case as ``Factor.applies_to`` takes it."""
        zones = (self.zone, self.flooded_zone)
        site = (site_word(self.factor_site),) if self.factor_site else ()
        return (self.prior_use, *zones, self.nutrient_status, self.drainage, "freshwater", *site)


class SiteAssumptions(NamedTuple):
    """The assumptions that may differ by site.

    ``factor_site`` is the site's name if the user's table has factors for that site alone. It is
    otherwise None, so that sites with the same assumptions share a stratum.
    """

    prior_use: str
    climate: str
    nutrient: str | None
    drainage: str
    water_as: str
    ditch_fraction: float | None
    rewetting_year: int | None
    factor_site: str | None = None

    @classmethod
    def of(cls, assumptions: Assumptions) -> "SiteAssumptions":
        """Return those of a site that states none of its own."""
        return cls(*(getattr(assumptions, name) for name in SITE_ASSUMPTIONS))

    def case(self, year: int | None) -> Case:
        """Return the case in a year. Without that year or a rewetting year, the land is young."""
        age = 0 if year is None or self.rewetting_year is None else year - self.rewetting_year
        return Case(*self[:5], is_old=age > FLOODED_YOUNG_YEARS, factor_site=self.factor_site)

    def to_dict(self) -> Stated:
        """Return them as results record them, with the nutrient status filled in."""
        stated = {name: getattr(self, name) for name in SITE_ASSUMPTIONS}
        return stated | {"nutrient": self.case(None).nutrient_status}


def with_stated(assumptions: SiteAssumptions, stated: Stated) -> SiteAssumptions:
    """Return a site's assumptions with some that were stated and checked in their place."""
    return (
        SiteAssumptions._make((assumptions._asdict() | stated).values()) if stated else assumptions
    )


@lru_cache(maxsize=4096, typed=True)
def checked_assumption(name: str, value: Hashable) -> str | float | None:
    """Return one value as `Assumptions` would hold it, or raise InputError."""
    return getattr(parse_assumptions(**{name: value}), name)


@lru_cache(maxsize=1024)
def attribute_of(heading: str) -> str | None:
    """Return the assumption, or baseline_year, that a heading names. A shapefile cuts it short.

    >>> attribute_of("previous_u"), attribute_of("previous")
    ('prior_use', None)
    """
    key = fold(heading).replace("_", "")
    begun = {name for spelling, name in _ATTRIBUTE_OF.items() if spelling.startswith(key)}
    return _ATTRIBUTE_OF.get(key) or (
        begun.pop() if len(begun) == 1 and may_be_cut(heading) else None
    )


def used_attributes(attributes: Mapping[str, object]) -> dict[str, object]:
    """Return those of a site's attributes that state an assumption, its baseline or later use."""
    return {
        heading: value
        for heading, value in attributes.items()
        if attribute_of(heading) or re.fullmatch(r"later[ _-]?use", heading.strip().lower())
    }


def stated_assumptions(attributes: Mapping[str, object]) -> Stated:
    """Return the assumptions among a site's attributes.

    >>> stated_assumptions({"PRIOR_USE": "Cropland", "nutrient": None, "owner": "state"})
    {'prior_use': 'cropland'}
    """
    stated = {}
    for heading, value in attributes.items():
        name = attribute_of(heading) or ""
        if name in SITE_ASSUMPTIONS and value is not None and str(value).strip():
            stated[name] = checked_assumption(
                name, value if isinstance(value, int | float) else str(value)
            )
    return stated
