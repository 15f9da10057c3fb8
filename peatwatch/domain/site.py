"""A site: the unit that is mapped, accounted and reported."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Self

from peatwatch.domain.assumptions import (
    SiteAssumptions,
    parse_assumptions,
    stated_assumptions,
    with_stated,
)
from peatwatch.errors import InputError
from peatwatch.messages import some_of

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

BASELINE_YEARS = 3  # the baseline year and those before it, which show what is usual
NO_BASELINE = ("", "0", "0.0", "-")  # ArcGIS writes 0 for an empty number in a shapefile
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

    def is_treated(self, year: int) -> bool:
        """Return whether a year is after the baseline, and the works had begun by then."""
        return self.is_after_baseline(year) and not self.is_before_works(year)

    def years_after_baseline(self, years: Iterable[int]) -> list[int]:
        """Return those of some years that are compared with the baseline."""
        return [year for year in years if self.is_after_baseline(year)]

    def mapped_years(self, years: Collection[int]) -> list[int]:
        """Return the years that a run of some ``years`` maps here, with a baseline that has come.

        >>> [Site("Moss", baseline_year=year).mapped_years([2024]) for year in (2018, 2026)]
        [[2018, 2024], [2024]]
        """
        if self.baseline_year is None or all(map(self.is_before_baseline, years)):
            return sorted(years)
        return sorted({*years, self.baseline_year})

    def years_to_support(self, years: Collection[int]) -> list[int]:
        """Return the other years that the result of some ``years`` rests on.

        They are the two before the baseline, and the one before each later year. So a new year
        takes no support from an earlier one.

        >>> Site("Moss", baseline_year=2018).years_to_support([2018, 2019, 2023, 2024])
        [2016, 2017, 2022]
        """
        if self.baseline_year is None or self.baseline_year not in years:
            return []
        earlier = range(self.baseline_year + 1 - BASELINE_YEARS, self.baseline_year)
        return sorted({*earlier, *(y - 1 for y in self.years_after_baseline(years))} - {*years})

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


def baseline_years(sites: Iterable[Site]) -> list[int]:
    """Return the different baseline years of some sites, in order."""
    return sorted({site.baseline_year for site in sites if site.baseline_year})


def require_one_basis(sites: Collection[Site]) -> None:
    """Refuse sites of which only some have a baseline: net and gross hectares do not add up."""
    lacking = [site.name for site in sites if site.baseline_year is None]
    if 0 < len(lacking) < len(sites):
        raise InputError(
            f"Some sites have a baseline_year, but not {some_of(lacking)}. Fill in the column, or "
            "give --baseline-year for the empty cells."
        )


def baselines_text(years: Iterable[int | None], year: int | None) -> str:
    """Return in words the baselines that a total of some ``year`` is compared with.

    >>> baselines_text([2018, 2018, 2026], 2023), baselines_text([2020, 2015, 2016], 2023)
    ('2018', "each site's baseline (2015-2020)")
    """
    sites = [Site("", baseline_year=each) for each in years]
    first, *later = baseline_years([s for s in sites if s.is_after_baseline(year)] or sites)
    return f"each site's baseline ({first}-{later[-1]})" if later else str(first)
