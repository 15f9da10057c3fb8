"""A simulated programme of varied sites, with controls, a fire, a sample and a recalculation."""

import json
import math
from datetime import date

import numpy as np
import shapely

import peatwatch
from peatwatch.demo import products
from peatwatch.demo.landscape import CHAR, reflectance_of, smooth_noise
from peatwatch.domain.legend import LandCover
from peatwatch.imagery.grid import pixels_at, subgrid
from tests.support.ground import GRID, Ground
from tests.support.references import answered, saved

BASELINE, YEARS, WORKS = 2019, (2021, 2022, 2023), 2020
STORIES = ("sound", "dam failed", "burnt", "silent", "clouded", "new", "late", "sound", "sound")
NAMES = ("Ёлкино", "Sõõru raba", "Радовицкий Мох", "Große Heide", "Шатура", "Łąki", "Orshinsky")
DISTRICTS = ("Шатурский", "Егорьевский", "Талдомский")
DAYS = ("06-10", "07-10", "08-10")


class Programme:
    """``count`` sites and two controls, each in a square of ``side`` pixels.

    Site n lives ``STORIES[n % 9]``. The new and the late ones have a baseline year of their own.
    """

    def __init__(self, folder, count, side=24):
        self.ground, self.side = Ground(folder / "scenes"), side
        self.across = math.ceil(math.sqrt(1.5 * (count + 2)))
        self.grid = subgrid(GRID, 0, 0, side * -(-(count + 2) // self.across), side * self.across)
        self.names = [f"{NAMES[n % len(NAMES)]} {n + 1}" for n in range(count)]
        self.stories = {name: STORIES[n % len(STORIES)] for n, name in enumerate(self.names)}
        self.ground.write_sites({name: self._outline(n) for n, name in enumerate(self.names)})
        sites = json.loads(self.ground.sites.read_bytes())
        for n, (feature, story) in enumerate(zip(sites["features"], self.stories.values())):  # noqa: B905
            feature["properties"] |= {
                "rewetting_year": {"new": YEARS[-1], "late": YEARS[1]}.get(story, WORKS),
                "district": DISTRICTS[n % len(DISTRICTS)],
                "prior_use": "cropland" if n % 7 == 6 else None,
                "baseline_year": YEARS[0] if story in ("new", "late") else None,
            }
        self.ground.sites.write_text(json.dumps(sites))
        controls = {f"К{n + 1}": self._outline(count + n) for n in range(2)}
        self.controls = Ground(folder / "controls").write_sites(controls)
        row, column = np.indices(self.grid.shape)
        number = row // side * self.across + column // side
        self.story = np.array([*self.stories.values(), *["silent"] * self.across * 2])[number]
        middle = np.hypot(row % side - side / 2, column % side - side / 2) / side
        self.height = middle + 0.06 * smooth_noise(1, side // 4, self.grid.shape.yx)
        self.height += 0.02 * (number % 5)
        for year in range(BASELINE - 2, YEARS[-1] + 1):
            for day in DAYS:
                self._observe(date.fromisoformat(f"{year}-{day}"))

    def _outline(self, number):
        random = np.random.default_rng(number)
        angles = np.linspace(0, 2 * np.pi, 7, endpoint=False) + random.uniform(0, 1)
        reach = self.side * random.uniform(0.36, 0.49, 7)
        row, column = (self.side * (each + 0.5) for each in divmod(number, self.across))
        corners = zip(column + reach * np.cos(angles), row + reach * np.sin(angles), strict=True)
        return shapely.Polygon([self.grid.transform @ corner for corner in corners])

    def classes(self, year):
        """The true classes of a year."""
        wet_in = {
            "sound": year > WORKS,
            "clouded": year > WORKS,
            "dam failed": WORKS < year < YEARS[-1],
            "late": year == YEARS[-1],
        }
        is_rewetted = np.isin(self.story, [story for story, is_wet in wet_in.items() if is_wet])
        cases = {
            LandCover.WATER: is_rewetted & (self.height < 0.26),
            LandCover.HYDROPHILIC: is_rewetted & (self.height < 0.34),
            LandCover.GRASS: (self.height > 0.38) | (self.story == "burnt"),
        }
        classes = np.select(list(cases.values()), list(cases), LandCover.BARE_PEAT)
        return np.where(self.height > 0.5, LandCover.CONIFEROUS, classes).astype(np.uint8)

    def _observe(self, day):
        seen = reflectance_of(self.classes(day.year))
        if day >= date(YEARS[-1], 7, 1):
            seen[:, (self.story == "burnt") & (self.height < 0.4)] = np.float32(CHAR)[:, None]
        seen *= np.random.default_rng(day.toordinal()).normal(1, 0.02, seen.shape)
        is_clouded = (self.story == "clouded") & (day.year == YEARS[-1])
        sky = np.where(is_clouded, products.CLOUD, products.CLEAR)
        self.ground.sentinel(str(day), seen, sky, self.grid)

    def run(self, points, **settings):
        """Publish a year, and then the next with other GWPs. Assess the latest change."""
        settings = {"baseline_year": BASELINE, "controls": self.controls, "snow": "off"} | settings
        self.ground.run(years=YEARS[:-1], model=self.ground.local_model(), **settings)
        folder = self.ground.run(years=YEARS, gwp="AR5", **settings).folder

        def truth(longitudes, latitudes, year):
            """Every ninth label is grass, so that the sample finds errors."""
            # Until its own baseline year, a new or a late site looks as it did in the first.
            year = year if year == YEARS[-1] else BASELINE
            labels = self.classes(year)[pixels_at(self.grid, longitudes, latitudes)]
            labels[::9] = LandCover.GRASS
            return labels

        rows = answered(peatwatch.draw_sample(folder, points=points).files["csv"], truth)
        return peatwatch.assess_run(folder, saved(folder / "samples" / "labels.csv", rows)).run
