"""The default factors for wetlands and seepage, and the list of all of Peatwatch's factors.

Those for reservoirs are the IPCC's, and are with the accounting factors.
"""

import math
from collections.abc import Sequence
from dataclasses import astuple, fields
from functools import cache
from pathlib import Path

from peatwatch.accounting.factors import NO_INTERVAL, Factor, default_factors
from peatwatch.errors import InputError
from peatwatch.files.tables.cells import fold
from peatwatch.files.tables.writer import Sheet, write_csv, write_workbook

WETLAND_SOURCE = "EMEP/EEA Guidebook 2013, 11.C wetlands"
SEEPAGE_SOURCE = "EMEP/EEA Guidebook, geological seepage"
YEAR_TO_YEAR = "one order of magnitude between years, centred on the flux"
# Section 10 says that a seasonal mean may differ tenfold between years, and gives no interval.
YEAR_TO_YEAR_SPREAD = math.sqrt(10)
# Section 4.5 gives 10 to 50% for factors and 5 to 20% for measured fluxes. These are the ends.
SEEPAGE_FACTOR_UNCERTAINTY = 0.5
SEEPAGE_MEASUREMENT_UNCERTAINTY = 0.2

FLUX_TYPES = ("bog", "fen", "marsh", "swamp", "floodplain", "shallow_lake")
_WETLAND_MG_M2_DAY = {
    "arctic": (96, 96, None, None, None, None),
    "boreal": (87, 87, 87, 87, None, 35),
    "temperate": (135, 135, 70, 75, 48, 60),
    "tropical": (199, 199, 233, 165, 182, 148),
}
# Mean flux in mg/m2/day, share of 563 measurements, and the fluxes that the level holds.
_MICROSEEPAGE = {
    "1": (210, 0.05, "over 50"),
    "2": (14.5, 0.11, "5 to 50"),
    "3": (1.4, 0.33, "0 to 5"),
}
_TYPICAL_T_KM2_YR = {"mud_volcano_ch4": (100, 1000), "geothermal_soil_ch4": (1, 10)}


def list_factors(*words: str) -> list[Factor]:
    """List the default factors, each with its interval, unit and source.

    Args:
        *words: Keep only the factors whose quantity, case, source or check mentions all of these.

    Returns:
        The IPCC's factors, and then those for wetlands and seepage.

    >>> [factor.value for factor in list_factors("rewetted_ch4", "boreal")]
    [41.0, 137.0]
    """
    found = [
        factor
        for factor in (*default_factors(), *side_model_factors())
        if all(f"_{fold(word)}_" in _searched(factor) for word in words)
    ]
    if not found:
        raise InputError(f"No factor mentions {' and '.join(map(repr, words))}. Try fewer words.")
    return found


def write_factors(path: Path, factors: Sequence[Factor]) -> None:
    """Write factors as a CSV or XLSX file that ``--factors`` reads back."""
    header, rows = [column.name for column in fields(Factor)], list(map(astuple, factors))
    if path.suffix.lower() == ".xlsx":
        formats = dict.fromkeys(("value", "low", "high"), "General")
        write_workbook(path, [Sheet("Factors", header, rows, formats)])
    else:
        write_csv(path, header, rows)


@cache
def side_model_factors() -> tuple[Factor, ...]:
    """Return every default factor for wetlands and seepage."""
    return (*_wetland_factors(), *_seepage_factors())


@cache
def find_factor(quantity: str, *case: str) -> Factor | None:
    """Return the default factor for a case, or None where the Guidebook has none.

    >>> find_factor("wetland_ch4", "boreal", "bog").value
    87.0
    """
    matches = (f for f in side_model_factors() if f.quantity == quantity and f.applies_to(case))
    return next(matches, None)


def factor(quantity: str, *case: str) -> Factor:
    """Return a default factor that is known to exist."""
    found = find_factor(quantity, *case)
    assert found is not None
    return found


def _wetland_factors() -> list[Factor]:
    source = f"{WETLAND_SOURCE}, section 8"
    note = "Seasonal mean, after Bartlett and Harriss (1993). Quality D."
    factors = [
        _factor(
            "wetland_ch4", f"{kind} {zone}", flux, "mg CH4/m2/day", source, note,
            (flux / YEAR_TO_YEAR_SPREAD, flux * YEAR_TO_YEAR_SPREAD, YEAR_TO_YEAR),
        )
        for zone, fluxes in _WETLAND_MG_M2_DAY.items()
        for kind, flux in zip(FLUX_TYPES, fluxes, strict=True)
        if flux is not None
    ]  # fmt: skip
    note = "All biogenic sulphur gases, after Steudler and Peterson. Quality E."
    return [*factors, _factor("salt_marsh_sulphur", "any", 5.8, "g S/m2/yr", source, note)]


def _seepage_factors() -> list[Factor]:
    source = f"{SEEPAGE_SOURCE}, section 3.3.2"

    def microseepage(level: str, flux: float, note: str) -> Factor:
        error = flux * SEEPAGE_FACTOR_UNCERTAINTY
        interval = (flux - error, flux + error, "+/-50% of a default factor")
        return _factor("microseepage_ch4", level, flux, "mg CH4/m2/day", source, note, interval)

    factors = []
    for level, (flux, share, span) in _MICROSEEPAGE.items():
        factors.append(microseepage(level, flux, f"The mean of the fluxes of {span}."))
        note = "Of 563 measurements; the rest were not positive."
        factors.append(_factor("microseepage_share", level, share, "fraction", source, note))
    mean = round(sum(flux * share for flux, share, _ in _MICROSEEPAGE.values()), 6)
    factors.append(microseepage("unknown", mean, "The three levels, weighted by their shares."))
    for quantity, (low, high) in _TYPICAL_T_KM2_YR.items():
        note = "The source gives only the range; the value is its geometric mean."
        value, interval = math.sqrt(low * high), (float(low), float(high), "typical range")
        factors.append(_factor(quantity, "any", value, "t CH4/km2/yr", source, note, interval))
    return factors


def _factor(
    quantity: str,
    case: str,
    value: float,
    unit: str,
    source: str,
    note: str,
    interval: tuple[float, float, str] | None = None,
) -> Factor:
    low, high, kind = interval or (None, None, None)
    check = "one source"
    interval_check = check if interval else NO_INTERVAL
    return Factor(
        quantity,
        case,
        float(value),
        low,
        high,
        unit,
        source,
        check,
        interval_check,
        kind,
        True,
        note,
    )


def _searched(factor: Factor) -> str:
    return f"_{fold(f'{factor.name} {factor.source} {factor.check} {factor.interval_check}')}_"
