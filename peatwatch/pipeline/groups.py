"""Groups of sites, by a column of the user's: which column that is, and each group's sums."""

import math
from collections.abc import Iterable, Sequence

from peatwatch.accounting.activity import Activity
from peatwatch.accounting.rewetting import Method, area_by_stratum
from peatwatch.accounting.sources import run_areas
from peatwatch.domain.boundaries import as_name
from peatwatch.domain.settings import Settings
from peatwatch.domain.site import Site
from peatwatch.errors import InputError
from peatwatch.files.tables.cells import same_name
from peatwatch.files.tables.headings import key_of
from peatwatch.files.text import may_be_cut
from peatwatch.messages import some_of
from peatwatch.runs.reader import StoredRun
from peatwatch.runs.records.assessment import AssessmentSummary
from peatwatch.runs.records.status import GroupRecord


def with_group_column(settings: Settings, sites: Sequence[Site]) -> Settings:
    """Return the settings with ``group_by`` spelt as in the boundary file, which must have it."""
    if (wanted := settings.group_by) is None:
        return settings
    headings = list(dict.fromkeys(heading for site in sites for heading in site.attributes))
    key = key_of(wanted)
    found = [each for each in headings if each == wanted]
    found += [each for each in headings if key_of(each) == key]
    found += [each for each in headings if may_be_cut(each) and key.startswith(key_of(each))]
    if not found:
        raise InputError(
            f"{settings.sites} has no column '{wanted}'. Give --group-by one of: "
            f"{some_of([*headings, 'none'], 40)}."
        )
    return settings.model_copy(update={"group_by": found[0]})


def grouped(sites: Iterable[Site], heading: str) -> dict[str, list[Site]]:
    """Return the sites by their cell, whatever its case and spacing. Empty cells come last.

    >>> cells = ["LIFE", None, "life ", 7.0, " "]
    >>> sites = [Site(str(n), attributes={"funder": cell}) for n, cell in enumerate(cells)]
    >>> {name: len(own) for name, own in grouped(sites, "funder").items()}
    {'7': 1, 'LIFE': 2, '': 2}
    """
    groups: dict[str, tuple[str, list[Site]]] = {}
    for site in sites:
        name = as_name(site.attributes.get(heading))
        groups.setdefault(same_name(name), (name, []))[1].append(site)
    return dict(groups[key] for key in sorted(groups, key=lambda key: (not key, key)))


def group_records(run: StoredRun, assessments: Sequence[AssessmentSummary]) -> list[GroupRecord]:
    """Return each group's part of the headline, on the headline's basis."""
    if not (heading := run.settings.get("group_by")):
        return []
    activity = Activity(run.assumptions, run_areas(run, run.assumptions), assessments)
    method, kind = Method.of(run.assumptions), activity.kind
    year = activity.latest_year or run.years[-1]
    counted = activity.counted(year, kind)
    by_site = {
        site.name: (site.assumptions, wet_ha)
        for site, wet_ha in zip(counted.sites, counted.gross_ha.tolist(), strict=True)
    }
    records: list[GroupRecord] = []
    for name, sites in grouped(run.listed_sites.values(), heading).items():
        own = [by_site[site.name] for site in sites if site.name in by_site]
        tonnes = method.balance(area_by_stratum(run.legend.wet, own)).change
        records.append(
            GroupRecord(
                group=name,
                sites=[site.name for site in sites],
                area_ha=math.fsum(site.area_ha or 0 for site in sites),
                year=year,
                kind=kind,
                basis=activity.best_basis(year, kind),
                rewetted_ha=math.fsum(ha for _, wet_ha in own for ha in wet_ha) if own else None,
                t_co2e_per_yr=tonnes if own else None,
            )
        )
    return records
