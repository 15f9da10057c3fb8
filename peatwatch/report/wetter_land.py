"""The report's section on wetter and drier land."""

from dataclasses import dataclass

import pandas as pd

from peatwatch.change.wetness import WETNESS
from peatwatch.domain.legend import MapClass
from peatwatch.imagery.grid import GriddedSite
from peatwatch.imagery.run import Run
from peatwatch.messages import some_of
from peatwatch.report import pictures
from peatwatch.runs import layout

HECTARE_COLUMNS = ("observed_ha", "wetter_ha", "wetter_outside_wet_classes_ha", "drier_ha")

Hectares = dict[str, float | None]


@dataclass(frozen=True)
class WetterLand:
    """The rows of ``wetness.csv`` for one year, by site. A figure that is unknown is None."""

    run: Run
    year: int
    rows: pd.DataFrame

    def of_site(self, name: str) -> Hectares:
        """Return one site's hectares."""
        return _known(self.rows.reindex([name]).loc[name, list(HECTARE_COLUMNS)])

    @property
    def total(self) -> Hectares:
        """The hectares of all sites."""
        return _known(self.rows[list(HECTARE_COLUMNS)].sum(min_count=1))

    @property
    def without_surroundings(self) -> str:
        """Some of the sites that were judged without the land around them."""
        rows = self.rows
        return some_of(rows.index[(rows.surroundings != "seen") & (rows.observed_ha > 0)])

    @property
    def legend(self) -> list[MapClass]:
        """The classes of the map, with the changes first."""
        return list(reversed(WETNESS.classes_in(self.run.legend)))

    def picture(self, site: GriddedSite) -> str:
        """Return a site's map as a data URI."""
        shape = pictures.picture_shape(site.grid, pictures.edge_px(len(self.run.site_list)))
        codes = self.run.read_small_map(site, self.year, shape, WETNESS)
        return pictures.png_uri(codes, WETNESS.classes_in(self.run.legend))


def wetter_land(run: Run, year: int) -> WetterLand | None:
    """Return one year's wetter land, if the run has a baseline before it."""
    table = run.series(layout.WETNESS)
    if table is None or not (table.year == year).any():
        return None
    return WetterLand(run, year, table[table.year == year].set_index("site"))


def _known(row: pd.Series) -> Hectares:
    return {str(name): None if pd.isna(value) else float(value) for name, value in row.items()}
