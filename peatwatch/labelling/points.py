"""A point to label, and the reading of a user's own file of reference points."""

from dataclasses import dataclass, replace
from pathlib import Path

import shapely

from peatwatch.domain.label_columns import parse_year
from peatwatch.domain.labels import Label, read_labels
from peatwatch.domain.site import Site
from peatwatch.errors import InputError
from peatwatch.files.tables.columns import Column
from peatwatch.imagery.run import Run
from peatwatch.pipeline.training_pixels import Pixel, PixelFinder

MAX_POINTS = 100_000
_SAMPLE_COLUMNS = (
    Column("point_id", ("id", "point"), required=False),
    Column("site", required=False),
    Column("baseline_year", required=False),
)


@dataclass(frozen=True)
class LabellingPoint:
    """A point that the page asks about.

    ``baseline_year`` is set where both years of a change are asked. ``is_repeat`` marks a second
    labelling of the same point, which measures how well labels agree. ``last`` is the year and
    class of its latest earlier label. ``between`` has the years after that, or after the baseline
    year, which the same answer covers.
    """

    id: str
    site: str
    longitude: float
    latitude: float
    pixel: Pixel
    baseline_year: int | None = None
    is_repeat: bool = False
    last: tuple[int, str] | None = None
    between: tuple[int, ...] = ()

    @property
    def year(self) -> int:
        """The year that it is labelled for."""
        return self.pixel.year

    @property
    def years(self) -> list[int]:
        """The years that are asked, in order."""
        return [self.year] if self.baseline_year is None else [self.baseline_year, self.year]

    @property
    def shown_years(self) -> list[int]:
        """The years that are shown in full: those asked, after that of the last label."""
        return [self.last[0], *self.years] if self.last else self.years


def id_key(point_id: str) -> str:
    """Return what is left of an identifier after a spreadsheet has taken it for a number.

    >>> id_key("007"), id_key("7,0"), id_key(" A07")
    ('7', '7', 'a07')
    """
    plain = point_id.strip().casefold()
    whole = plain.replace(",", ".").removesuffix(".00").removesuffix(".0")
    return whole.lstrip("0") or "0" if whole.isdecimal() else plain


def pixel_at(finder: PixelFinder, longitude: float, latitude: float, year: int) -> Pixel | None:
    """Return the pixel under a position, or None outside the sites."""
    return next(iter(finder.pixels(shapely.Point(longitude, latitude), year)), None)


def observed_years(run: Run, site: Site | None = None) -> list[int]:
    """Return the years that have a summer composite or an own map, of those that a ``site`` has."""
    years = run.years_of(site) if site else run.years
    return [year for year in years if "summer" in run.seasons(year) or year in run.own_maps]


def check_year(run: Run, year: int, subject: str) -> None:
    """Refuse a year without a summer composite. ``subject`` says what asked for it."""
    if year not in (years := observed_years(run)):
        raise InputError(
            f"{subject}: the run {run.folder} has no summer imagery of {year}. Its years with "
            f"imagery: {', '.join(map(str, years)) or 'none'}. Choose one, or give another run."
        )


def find_sample(run: Run, sample: Path | str) -> Path:
    """Return the file of a sample given by path or by name, preferring its CSV."""
    path = Path(sample)
    named = run.folder / "samples" / f"{path.name.removesuffix('.csv')}.csv"
    if not path.exists() and len(path.parts) == 1 and named.is_file():
        return named
    is_drawn = path.is_file() and path.with_suffix(".json").is_file()
    if is_drawn and path.suffix.lower() in (".gpkg", ".gpx", ".json"):
        return table if (table := path.with_suffix(".csv")).is_file() else path
    return path


def read_sample(path: Path, run: Run, year: int | None) -> list[LabellingPoint]:
    """Return a sample's points in the file's order. No class or stratum is read."""
    labels = read_labels(path, _SAMPLE_COLUMNS, keep_totals=True).labels
    if not 0 < len(labels) <= MAX_POINTS:
        raise InputError(f"{path} has {len(labels):,} points. Give 1 to {MAX_POINTS:,}.")
    finder = PixelFinder(run.site_list)
    points: dict[str, LabellingPoint] = {}
    for number, label in enumerate(labels, 1):
        point = _sample_point(label, number, finder, *_asked_years(label, run, year))
        first, years = point.baseline_year or point.year, observed_years(run, point.pixel.site)
        for each in (each for each in point.years if each not in years):
            raise InputError(
                f"{label.where}: its site is not mapped in {each}. Give one of its own years: "
                f"{', '.join(map(str, years))}."
            )
        point = replace(point, between=tuple(each for each in years if first < each < point.year))
        if points.setdefault(id_key(point.id), point) is not point:
            raise InputError(f"{label.where}: point_id {point.id!r} is used twice. Change one.")
    return list(points.values())


def _asked_years(label: Label, run: Run, asked: int | None) -> tuple[int, int | None]:
    year = label.year or asked or run.years[-1]
    baseline = parse_year(label.cells["baseline_year"], label.where)
    if asked not in (None, year):
        raise InputError(f"{label.where} is a point of {year}, not {asked}. Leave out --year.")
    if baseline is not None and baseline >= year:
        raise InputError(f"{label.where}: baseline_year is not before {year}. Correct it.")
    for each in filter(None, (baseline, year)):
        check_year(run, each, label.where)
    return year, baseline


def _sample_point(
    label: Label, number: int, finder: PixelFinder, year: int, baseline: int | None
) -> LabellingPoint:
    if label.geometry is None or label.geometry.geom_type != "Point":
        raise InputError(
            f"{label.where} is not a point with a longitude and latitude. Give --sample the CSV "
            "that `peatwatch sample` wrote."
        )
    longitude, latitude = label.geometry.coords[0][:2]
    pixel = pixel_at(finder, longitude, latitude, year)
    if pixel is None:
        raise InputError(
            f"{label.where} lies outside the run's sites. Give the run that the sample was "
            "drawn from."
        )
    point_id, site = label.cells["point_id"] or str(number), label.cells["site"] or pixel.site.name
    return LabellingPoint(point_id, site, longitude, latitude, pixel, baseline)
