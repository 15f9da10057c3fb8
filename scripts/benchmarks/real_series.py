"""Measure the starter model, and the rules over the years, on real dated reflectance.

It takes the folder of series that the model card names. The tables go through the compositing, the
model and the rules, but not through scenes, the cloud tests or any surroundings.
"""

import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from functools import cache, cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from peatwatch.change.class_series import YearEvidence
from peatwatch.change.following import Layers, Periods, PixelYears
from peatwatch.change.wetness import WETNESS, Wetness
from peatwatch.classify.model import load_model
from peatwatch.domain.map_layer import LANDCOVER
from peatwatch.imagery.bands import BANDS, OFFSET, SCALE, to_digital_number
from peatwatch.imagery.composite import Composite, Tally, masked_median
from peatwatch.imagery.observations import Observation
from peatwatch.imagery.scene_classes import as_bands, scene_classes_of
from peatwatch.imagery.temporal import temporal_layers
from peatwatch.imagery.time_series import SERIES_BANDS, TimeSeries, to_levels
from peatwatch.pipeline.tile_task import PERCENT, classify

MONTHS = {"spring": (4, 5), "summer": (6, 7, 8), "autumn": (9, 10)}
CLEAR_QA = (5440, 5504)
CLEAR_SCL = (2, 4, 5, 6, 7)
MODEL = load_model()


@dataclass(frozen=True, eq=False)
class Places:
    """One pixel at each of some places, with its clear observations from April to October."""

    names: list[str]
    observations: Mapping[date, Observation]

    @classmethod
    def read(cls, path: Path) -> "Places":
        """Read a table with a row for each site and date."""
        table = pd.read_csv(path, parse_dates=["date"]).dropna(subset=list(BANDS))
        table = table[table.date.dt.month.between(4, 10) & (table.swir1 > 0)]
        table = table[table.qa.isin(CLEAR_QA)] if "qa" in table else table
        names, observations = sorted(set(table.site)), {}
        for day, rows in table.groupby("date"):
            bands = rows.drop_duplicates("site").set_index("site").reindex(names)[list(BANDS)]
            numbers = np.rint((bands.fillna(0).to_numpy().T - OFFSET) / SCALE).astype(np.uint16)
            classes = scene_classes_of(as_bands(numbers)) * bands.red.notna().to_numpy()
            observations[day.date()] = Observation(numbers, classes)
        return cls(names, observations)

    def series(self, year: int) -> TimeSeries:
        """Return one year's time series."""
        own = {day: each for day, each in self.observations.items() if day.year == year}
        levels = np.array([to_levels(each.numbers, each.seen) for each in own.values()], np.uint8)
        days = np.array([(day - date(year, 1, 1)).days for day in own], int)
        shape = -1, len(SERIES_BANDS), len(self.names)
        return TimeSeries([(day, "landsat") for day in own], days, levels.reshape(shape))

    @cached_property
    def alone(self) -> Mapping[int, Layers]:
        """The layers that the model gives each year by itself."""
        years = sorted({day.year for day in self.observations if day.month in MONTHS["summer"]})
        return {y: classify(dict(self._composites(y)), MODEL, (), None) for y in years}

    def _composites(self, year: int) -> Iterator[tuple[str, Composite]]:
        for season, months in MONTHS.items():
            days = (day for day in self.observations if day.year == year and day.month in months)
            if own := [self.observations[day] for day in days]:
                numbers, seen = np.array([o.numbers for o in own]), np.array([o.seen for o in own])
                temporal = temporal_layers(own, season, len(self.names))
                yield season, Composite(*masked_median(numbers, seen), temporal, Tally())

    def evidence(self, year: int) -> YearEvidence:
        """Return what one year shows."""
        layers = self.alone[year]
        flags = (layers[name] for name in ("is_green", "is_burnt", "is_final"))
        return YearEvidence(layers[PERCENT] / np.float32(100), *flags).with_burns_dry(MODEL.legend)

    def followed(self, baseline_year: int, last_year: int) -> dict[int, Layers]:
        """Return the layers of the years from two before the baseline, in order."""
        pixels = PixelYears(MODEL.legend, False, self.evidence, cache(self.series))
        periods = Periods.of(range(baseline_year - 2, last_year + 1), baseline_year)
        return dict(sorted(pixels.follow(periods)))


def changes(classes: NDArray[np.uint8]) -> NDArray[np.int_]:
    """Count, in (years, places), successive observed years, and those that differ in class."""
    series = [column[column > 0] for column in classes.T]
    return np.sum([(len(each[1:]), (each[1:] != each[:-1]).sum()) for each in series], axis=0)


def unchanged_places(places: Places) -> Iterator[str]:
    """Yield the false changes in every window of seven years."""
    alone, followed, counts = np.zeros(2, int), np.zeros(2, int), np.zeros(5, int)
    for baseline_year in range(min(places.alone) + 2, max(places.alone) - 3):
        years = places.followed(baseline_year, baseline_year + 4)
        classes = np.array([layers[LANDCOVER.name] for layers in years.values()])
        alone += changes(np.array([places.alone[year][LANDCOVER.name] for year in years]))
        followed += changes(classes)
        wet, codes = MODEL.legend.is_wet(classes), years[baseline_year + 4][WETNESS.name]
        is_compared = (classes[2] > 0) & (classes[-1] > 0)
        found = is_compared, is_compared & wet[-1] & ~wet[2], codes > 0
        counts += np.sum([*found, codes == Wetness.WETTER, codes == Wetness.DRIER], axis=1)
    yield f"Class differs from the year before: {alone[1] / alone[0]:.1%} of years classed alone,"
    yield f"  {followed[1] / followed[0]:.1%} of {followed[0]} followed through the years"
    yield f"Dry at the baseline and wet four years on: {counts[1]} of {counts[0]}"
    yield f"Of {counts[2]} judged: {counts[3]} wetter, {counts[4]} drier"


def flooded_places(places: Places) -> Iterator[str]:
    """Yield each place's years around 2010, when Mayberry (US-Myb) was flooded."""
    years = places.followed(2009, 2015)
    for number, name in enumerate(places.names):
        for year in range(2009, 2016):
            cover = (layers[LANDCOVER.name][number] for layers in (places.alone[year], years[year]))
            alone, followed = (MODEL.legend.of_code(code).name for code in cover)
            wetness = Wetness(years[year][WETNESS.name][number]).label if year > 2009 else ""
            yield f"{name} {year}: alone {alone}, followed {followed} {wetness}"


def unchanged_forest(path: Path) -> Iterator[str]:
    """Yield the false changes of a cube of Sentinel-2 pixels. Its missing SWIR2 is assumed."""
    cube, observations = dict(np.load(path)), {}
    cube["swir2"] = cube["swir1"] // 2
    for number, day in enumerate(map(date.fromisoformat, cube["date"])):
        bands = np.array([cube[band][number].ravel() for band in BANDS])
        numbers = bands + np.uint16(to_digital_number(0))
        is_clear = np.isin(cube["scl"][number].ravel(), CLEAR_SCL) & bands.all(axis=0)
        if day.month in range(4, 11) and is_clear.any():
            observations[day] = Observation(numbers, scene_classes_of(as_bands(numbers)) * is_clear)
    places = Places(list(map(str, range(cube["scl"][0].size))), observations)
    for baseline_year in (2017, 2018):
        years = places.followed(baseline_year, 2020)
        before, after = (
            MODEL.legend.is_wet(years[y][LANDCOVER.name]) for y in (baseline_year, 2020)
        )
        wetter = np.mean(years[2020][WETNESS.name] == Wetness.WETTER)
        turned = np.mean(after & ~before)
        yield f"Forest, {baseline_year} to 2020: {turned:.2%} turn wet, {wetter:.2%} wetter"


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    print(*unchanged_places(Places.read(folder / "towers_landsat7.csv")), sep="\n")
    print(*flooded_places(Places.read(folder / "rewetted_modis.csv")), sep="\n")
    print(*unchanged_forest(folder / "forest_cube.npz"), sep="\n")
