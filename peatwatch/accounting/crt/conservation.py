"""Land changes its row of the tables, but neither comes from nothing nor vanishes."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from peatwatch.accounting.activity import Activity
from peatwatch.accounting.crt.inventory import Inventory
from peatwatch.accounting.crt.land import DrainedArea
from peatwatch.errors import InputError
from peatwatch.messages import Notice, some_of

# Hectares that were rounded, or measured on another grid, never add up exactly.
_SAME_AREA = {"rel_tol": 0.005, "abs_tol": 0.1}


class _Extent(NamedTuple):
    """The wet and the drained land of a site together in one year, and the drained alone."""

    year: int
    whole_ha: float
    drained_ha: float

    def differs_from(self, other: "_Extent") -> bool:
        return not math.isclose(self.whole_ha, other.whole_ha, **_SAME_AREA)


def check_conservation(
    activity: Activity, inventories: Sequence[Inventory], drained: DrainedArea
) -> Iterator[Notice]:
    """Refuse land that counts as both wet and drained, and name the sites that change in size."""
    changes = {}
    for site, extents in _extents(activity, inventories, drained).items():
        extents.sort()
        _refuse_double_count(site, extents)
        first, *later = extents
        if changed := next(filter(first.differs_from, later), None):
            changes[site] = {
                "first": str(first.year),
                "first_ha": first.whole_ha,
                "later": str(changed.year),
                "later_ha": changed.whole_ha,
            }
    if changes:
        site, change = next(iter(changes.items()))
        yield Notice(
            "accounting.crt_not_conserved", {"sites": some_of(changes), "site": site, **change}
        )


def _extents(
    activity: Activity, inventories: Sequence[Inventory], drained: DrainedArea
) -> dict[str, list[_Extent]]:
    """Return each site's extents, or those of all together where the drained area is theirs."""
    extents, stated = defaultdict(list), activity.areas
    if drained.has_column:
        areas_ha = stated.gross_ha.sum(axis=1).tolist(), stated.drained_ha.tolist()
        for site, year, wet_ha, drained_ha in zip(
            stated.sites, stated.years, *areas_ha, strict=True
        ):
            if not math.isnan(wet_ha + drained_ha):
                extents[site.name].append(_Extent(year or 0, wet_ha + drained_ha, drained_ha))
        return extents
    all_sites = some_of(activity.sites)
    for land in (each.land for each in inventories):
        if land.wet is not None and land.drained is not None:
            sums_ha = (math.fsum(one.area_ha for one in own) for own in (land.lands, land.drained))
            extents[all_sites].append(_Extent(land.year or 0, *sums_ha))
    return extents


def _refuse_double_count(site: str, extents: Sequence[_Extent]) -> None:
    """New drainage also makes a site grow, but does not leave its drained area as it was."""
    first_with: dict[float, _Extent] = {}
    for extent in extents:
        first = first_with.setdefault(extent.drained_ha, extent)
        gain_ha = extent.whole_ha - first.whole_ha
        if extent.drained_ha and gain_ha > 0 and extent.differs_from(first):
            raise InputError(
                f"{site} has {extent.drained_ha:,.1f} ha of drained land in both {first.year} and "
                f"{extent.year}, while its wet land grows by {gain_ha:,.1f} ha, so that land would "
                "count twice. Give each year what is still drained, or give only "
                "--drained-before-ha. List wet land that came from elsewhere as a site of its own."
            )
