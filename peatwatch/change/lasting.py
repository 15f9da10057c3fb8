"""Whether rewetting has lasted: what a pixel's years since the baseline add up to."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from peatwatch.domain.legend import OUTSIDE, WET_CLASSES, LandCover, MapCode
from peatwatch.messages import Notice, some_of
from peatwatch.runs.layout import DECIMALS

Classes = NDArray[np.uint8]
MUCH_OF_GAIN = 0.25
# Of a site. Less than this comes and goes between any two maps of unchanged ground.
NOTICEABLE_SHARE = 0.03


class Lasting(MapCode):
    """A code in the map of lasting change. From LASTING_HYDROPHILIC on, the baseline was dry."""

    NOT_OBSERVED = 0
    STAYED_WET = 1
    DRIED = 2
    LASTING_HYDROPHILIC = 3
    LASTING_WATER = 4
    PROVISIONAL = 5
    REVERSED = 6
    STAYED_DRY = 7


LASTING_COLOURS = {
    Lasting.NOT_OBSERVED: "#bbbbbb",
    Lasting.STAYED_WET: "#117766",
    Lasting.DRIED: "#ee7733",
    Lasting.LASTING_HYDROPHILIC: "#88ccee",
    Lasting.LASTING_WATER: "#332288",
    Lasting.PROVISIONAL: "#e0b000",
    Lasting.REVERSED: "#882255",
    Lasting.STAYED_DRY: "#f7f0d4",
}


def is_wet(classes: Classes) -> NDArray[np.bool_]:
    return (classes == np.uint8(LandCover.HYDROPHILIC)) | (classes == np.uint8(LandCover.WATER))


def lasting_map(
    baseline: Classes, years: Iterable[tuple[Classes, NDArray[np.bool_] | bool]]
) -> NDArray[np.uint8]:
    """``years`` are the monitoring years in order, each with where its classes are in doubt.

    A year that did not see a pixel neither confirms nor reverses it. One in doubt does not confirm.

    >>> peat, water, unseen = np.uint8([1]), np.uint8([6]), np.uint8([0])
    >>> for series in ([water, unseen, water], [water, peat, water], [water, peat, unseen]):
    ...     print(Lasting(lasting_map(peat, [(year, False) for year in series])[0]).label)
    lasting_water
    provisional
    reversed
    """
    latest, wet_years = np.zeros((2, *baseline.shape), np.uint8)
    was_wet = np.zeros(baseline.shape, bool)
    for classes, is_in_doubt in years:
        is_unseen, wet = classes == 0, is_wet(classes)
        latest = latest * is_unseen + classes
        confirms = wet & np.logical_not(is_in_doubt)
        wet_years = (wet_years + confirms) * (wet | is_unseen)
        was_wet |= confirms
    wet_now, wet_before = is_wet(latest), is_wet(baseline)
    is_lasting = wet_now & (wet_years >= 2)
    outcomes = {
        OUTSIDE: baseline == OUTSIDE,
        Lasting.NOT_OBSERVED: (baseline == 0) | (latest == 0),
        Lasting.STAYED_WET: wet_before & wet_now,
        Lasting.DRIED: wet_before,
        Lasting.LASTING_WATER: is_lasting & (latest == np.uint8(LandCover.WATER)),
        Lasting.LASTING_HYDROPHILIC: is_lasting,
        Lasting.PROVISIONAL: wet_now,
        Lasting.REVERSED: was_wet,
    }
    codes = [np.uint8(code) for code in outcomes]
    return np.select(list(outcomes.values()), codes, np.uint8(Lasting.STAYED_DRY))


COUNTED = (
    Lasting.LASTING_HYDROPHILIC, Lasting.LASTING_WATER, Lasting.PROVISIONAL, Lasting.REVERSED,
    Lasting.DRIED,
)  # fmt: skip


def lasting_table(hectares: Mapping[str, NDArray[np.float64]], year: int) -> pd.DataFrame:
    """From each site's hectares by code. Where nothing could be compared, the cells are empty."""
    rows = [
        (site, year, *(areas[code] if areas[1:].any() else np.nan for code in COUNTED))
        for site, areas in hectares.items()
    ]
    columns = ["site", "year", *(f"{code.label}_ha" for code in COUNTED)]
    return pd.DataFrame(rows, columns=columns).round(DECIMALS)


def lasting_notices(
    table: pd.DataFrame, areas: pd.DataFrame, baseline_year: int
) -> Iterator[Notice]:
    """With one monitoring year all gain is provisional, which the result says without a warning."""
    observed = areas[(areas["class"] != LandCover.NOT_OBSERVED.label) & (areas.area_ha > 0)]
    years = observed[observed.year > baseline_year].groupby("site").year.nunique()
    sites = table.set_index("site")
    site_ha = areas[areas.year == baseline_year].groupby("site").area_ha.sum()
    gain_ha = sites.lasting_hydrophilic_ha + sites.lasting_water_ha + sites.provisional_ha
    least_ha = np.maximum(MUCH_OF_GAIN * gain_ha, NOTICEABLE_SHARE * site_ha.reindex(sites.index))
    is_repeated = years.reindex(sites.index) > 1
    for key in ("provisional", "reversed"):
        found = sites[f"{key}_ha"][is_repeated & (sites[f"{key}_ha"] > least_ha)]
        if len(found):
            facts = {"area_ha": round(float(found.sum()), 2), "year": str(table.year.iloc[0])}
            yield Notice(f"series.{key}", {**facts, "sites": some_of(found.index)})
    yield from _baseline_notices(observed, site_ha, baseline_year)


def _baseline_notices(observed: pd.DataFrame, site_ha: pd.Series, year: int) -> Iterator[Notice]:
    """The baseline's wet share against the range of the earlier years that saw most of the site."""
    wet = observed.area_ha * observed["class"].isin([cover.label for cover in WET_CLASSES])
    totals = observed.assign(wet_ha=wet).groupby(["site", "year"])[["wet_ha", "area_ha"]].sum()
    totals = totals[totals.area_ha.div(site_ha, level="site") > 0.8]
    shares = (totals.wet_ha / totals.area_ha).unstack("year")
    earlier = shares[[each for each in shares if each < year]]
    if year in shares and len(earlier.columns):
        gaps = {
            "dry": earlier.min(axis=1) - shares[year],
            "wet": shares[year] - earlier.max(axis=1),
        }
        for key, gap in gaps.items():
            if len(found := gap[gap > NOTICEABLE_SHARE]):
                area_ha = round(float((found * site_ha[found.index]).sum()), 2)
                facts = {"year": str(year), "sites": some_of(found.index), "area_ha": area_ha}
                yield Notice(f"series.baseline_{key}", facts)
