"""One option per accounting choice. None means "not given"; ``parse_choices`` checks the rest.

Numbers arrive as text, so that a decimal comma or a percent sign is understood.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer


def among(arguments: Mapping[str, object]) -> dict[str, Any]:
    """The accounting choices among a command's parameters, which are named as the choices are."""
    from peatwatch.domain.assumptions import Assumptions

    return {name: value for name, value in arguments.items() if name in Assumptions.model_fields}


def _option(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(
        flag, metavar=metavar, help=text, rich_help_panel="Accounting", show_default=False
    )


Gwp = Annotated[
    str | None, _option("--gwp", "SET", "GWP set: SAR, AR4 (default), AR5, AR5-feedback or AR6.")
]
Horizon = Annotated[int | None, _option("--horizon", "YEARS", "GWP horizon: 100 (default) or 20.")]
PriorUse = Annotated[
    str | None,
    _option(
        "--prior-use",
        "USE",
        "Use before rewetting: peat-extraction (default), grassland, cropland, forest, shrubland; "
        "in the tropics also plantation, plantation-short-rotation, oil-palm, sago, paddy-rice.",
    ),
]
Climate = Annotated[
    str | None,
    _option(
        "--climate",
        "ZONE",
        "boreal, temperate or tropical; or, exactly: cool-temperate (default), "
        "warm-temperate-moist, warm-temperate-dry, tropical-moist-wet, tropical-dry-montane.",
    ),
]
Nutrient = Annotated[
    str | None,
    _option("--nutrient", "STATUS", "rich or poor. Default: poor if boreal, otherwise rich."),
]
Drainage = Annotated[
    str | None,
    _option("--drainage", "DEPTH", "Earlier drainage of grassland: deep (default) or shallow."),
]
WaterAs = Annotated[
    str | None,
    _option(
        "--water-as",
        "KIND",
        "Treatment of open water: paper (default), reservoir, old-reservoir, pond, pond-with-co2 "
        "or rewetted-soil.",
    ),
]
DitchFraction = Annotated[
    str | None,
    _option("--ditch-fraction", "SHARE", "Share of the drained area in ditches. Default: IPCC's."),
]
Factors = Annotated[
    Path | None, _option("--factors", "FILE", "A table of your own (Tier 2) factors.")
]
RewettingYear = Annotated[
    int | None,
    _option("--rewetting-year", "YEAR", "Flooded land changes age class 20 years after this."),
]
AreaUncertainty = Annotated[
    str | None,
    _option("--area-uncertainty", "SHARE", "95% error of the hectares, such as 0.2 or 20%."),
]
AvoidedFireHa = Annotated[
    str | None,
    _option("--avoided-fire-ha", "HA", "Hectares of peat a year that no longer burn."),
]
