"""Each site's baseline year: from its own column, from the setting, or from its year of works."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import Literal, TypeVar

from peatwatch.domain.assumptions import attribute_of
from peatwatch.domain.label_columns import year_of
from peatwatch.domain.settings import FIRST_SCENE_YEAR, LAST_SCENE_YEAR, Settings
from peatwatch.domain.site import NO_BASELINE, Site, baseline_years, require_one_basis
from peatwatch.errors import InputError
from peatwatch.messages import some_of

AnySite = TypeVar("AnySite", bound=Site)
Asked = int | Literal["auto"] | None


def asked_baseline(site: Site, general: Asked) -> Asked:
    """Return what a site's attributes give as its baseline year, or else the ``general`` one.

    >>> [asked_baseline(Site("Moss", attributes={"BASELINE_Y": v}), 2018) for v in (2015.0, None)]
    [2015, 2018]
    """
    stated: set[Asked] = set()
    for heading, value in site.attributes.items():
        text = "" if value is None else str(value).strip().lower()
        if attribute_of(heading) != "baseline_year" or text in NO_BASELINE:
            continue
        if text != "auto" and not FIRST_SCENE_YEAR <= (year_of(text) or 0) <= LAST_SCENE_YEAR:
            raise InputError(
                f"Site {site.name!r}, attribute {heading}: {text[:40]!r} is not a year from "
                f"{FIRST_SCENE_YEAR} on. Write one, or leave it empty. Rename the attribute if it "
                "means something else."
            )
        stated.add(year_of(text) or "auto")
    if len(stated) > 1:
        raise InputError(f"Site {site.name!r} has two different baseline years. Keep one column.")
    return stated.pop() if stated else general


def with_baselines(sites: Sequence[AnySite], general: Asked) -> list[AnySite]:
    """Give each site its baseline year, where auto is the year before its works."""
    asked = [asked_baseline(site, general) for site in sites]
    years = [_before_works(s) if a == "auto" else a for s, a in zip(sites, asked, strict=True)]
    lacking = [site.name for site, year in zip(sites, years, strict=True) if year is None]
    if lacking and "auto" in asked:
        raise InputError(
            f"A baseline year cannot be chosen for {some_of(lacking)}. In the boundary file, give "
            f"each a rewetting_year after {FIRST_SCENE_YEAR}, or a baseline_year."
        )
    dated = [replace(site, baseline_year=year) for site, year in zip(sites, years, strict=True)]
    require_one_basis(dated)
    return dated


def _before_works(site: Site) -> int | None:
    works = site.rewetting_year or 0
    return works - 1 if works > FIRST_SCENE_YEAR else None


def years_of_run(sites: Iterable[Site], years: Collection[int]) -> list[int]:
    """Return the years that a run of some ``years`` maps at any site."""
    return sorted({year for site in sites for year in site.mapped_years(years)})


def check_years(sites: Collection[Site], settings: Settings) -> None:
    """Refuse years that give no site a result, and the dropping of a baseline year."""
    baselines = baseline_years(sites)
    if not any(site.is_monitored(max(settings.years)) for site in sites):
        raise InputError(f"Settings: the baseline year {baselines[0]} must be before some --year.")
    for year in sorted({*baselines} & {*settings.drop_years} - {*settings.years}):
        raise InputError(
            f"Settings: {year} is the baseline year, and cannot be dropped. To make it anew, give "
            "it as a --year too."
        )
