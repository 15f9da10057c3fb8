"""A site: the unit that is mapped, accounted and reported."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Self

from peatwatch.domain.assumptions import (
    SiteAssumptions,
    parse_assumptions,
    stated_assumptions,
    with_stated,
)
from peatwatch.errors import InputError

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

_DEFAULT_ASSUMPTIONS = SiteAssumptions.of(parse_assumptions())


@dataclass(frozen=True, eq=False)
class Site:
    """One piece of rewetted land, with its baseline year and its accounting assumptions.

    ``geometry`` is in EPSG:4326, cut in two where it crosses 180 degrees. A site that is only a
    row of a table has none. ``folder`` is its name under a run's ``maps/``, and ``attributes`` are
    the user's own columns.
    """

    name: str
    folder: str = ""
    geometry: "BaseGeometry | None" = field(default=None, repr=False)
    area_ha: float | None = None
    attributes: Mapping[str, object] = field(default_factory=dict, repr=False)
    baseline_year: int | None = None
    assumptions: SiteAssumptions = field(default=_DEFAULT_ASSUMPTIONS, repr=False)

    @property
    def rewetting_year(self) -> int | None:
        """The year of the works, if the user gave it."""
        return self.assumptions.rewetting_year

    def is_before_baseline(self, year: int) -> bool:
        """Return whether a year only shows the site's past, and is compared with no other."""
        return self.baseline_year is not None and year < self.baseline_year

    def is_after_baseline(self, year: int | None) -> bool:
        """Return whether a year is compared with the baseline, and so has a net figure."""
        return self.baseline_year is not None and year is not None and year > self.baseline_year

    def is_monitored(self, year: int | None) -> bool:
        """Return whether a year counts towards a result. Without a baseline, every year does."""
        return self.baseline_year is None or year is None or self.is_after_baseline(year)

    def is_before_works(self, year: int | None) -> bool:
        """Return whether a monitored year earns nothing, since the works had not begun."""
        return year is not None and year < (self.rewetting_year or 0) and self.is_monitored(year)

    def years_after_baseline(self, years: Iterable[int]) -> list[int]:
        """Return those of some years that are compared with the baseline."""
        return [year for year in years if self.is_after_baseline(year)]

    def assuming(self, general: SiteAssumptions) -> Self:
        """Return the site under the general assumptions, except those that its attributes state.

        >>> site = Site("Moss", attributes={"PRIOR_USE": "Cropland"})
        >>> site.assuming(site.assumptions).assumptions.prior_use
        'cropland'
        """
        try:
            stated = stated_assumptions(self.attributes)
        except InputError as error:
            raise InputError(
                f"Site {self.name!r}, attribute {error} Rename the attribute if it means something "
                "else."
            ) from error
        return replace(self, assumptions=with_stated(general, stated))
