"""The accounts of a monitoring run, from its class areas and transitions."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from peatwatch.accounting.activity import Activity, AdjustedAreas, from_classes
from peatwatch.accounting.choices import Choices
from peatwatch.accounting.pathways import EMISSION_COLUMNS, emission_rows
from peatwatch.accounting.rewetting import Method
from peatwatch.accounting.site_choices import choices_by_site
from peatwatch.accounting.summary import check_defaults, fire_zone, summarise
from peatwatch.messages import Notice

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["AdjustedAreas", "RunAccounts", "account_run", "check_site_choices"]

SiteAttributes = Mapping[str, Mapping[str, object]]


@dataclass(frozen=True)
class RunAccounts:
    """``emissions`` is a run's ``emissions.csv``; ``summary`` the core of its ``summary.json``."""

    emissions: "pd.DataFrame"
    summary: dict[str, Any]
    notices: tuple[Notice, ...]


def check_site_choices(choices: Choices, site_attributes: SiteAttributes) -> None:
    """Raise InputError now for whatever would stop the accounts after the imagery is read."""
    sites = choices_by_site(choices, site_attributes)
    check_defaults(Method.of(choices), sites)
    if sites and choices.avoided_fire_ha is not None:
        fire_zone(sites)


def account_run(
    areas: "pd.DataFrame",
    transitions: "pd.DataFrame | None",
    *,
    baseline_year: int | None,
    choices: Choices,
    site_attributes: SiteAttributes,
    adjusted: Iterable[AdjustedAreas] = (),
) -> RunAccounts:
    """Account for ``areas.csv`` and ``transitions.csv``, given as data frames."""
    moves = ["site", "year", "from_class", "to_class", "area_ha"]
    records = from_classes(
        _rows(areas, ["site", "year", "class", "area_ha"]),
        () if transitions is None else _rows(transitions, moves),
    )
    attributes = {record.site: site_attributes.get(record.site, {}) for record in records}
    sites = choices_by_site(choices, attributes)
    activity = Activity(choices, sites, records, baseline_year, tuple(adjusted))
    method = Method.of(choices)
    summary, notices = summarise(activity, method)
    return RunAccounts(emissions_frame(activity, method), summary, notices)


def _rows(frame: "pd.DataFrame", columns: list[str]) -> Iterable[Any]:
    typed = frame.astype({"site": str, "year": int, "area_ha": float})
    return zip(*(typed[name].tolist() for name in columns), strict=True)


def emissions_frame(activity: Activity, method: Method) -> "pd.DataFrame":
    import pandas as pd

    frame = pd.DataFrame(emission_rows(activity, method), columns=list(EMISSION_COLUMNS))
    amounts = [name for name in EMISSION_COLUMNS if name.endswith(("_ha", "_per_yr"))]
    return frame.astype(dict.fromkeys(amounts, float))
