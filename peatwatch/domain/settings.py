"""The settings of a monitoring run, and the project file that holds them."""

import datetime as dt
import difflib
import json
import re
import textwrap
from collections.abc import Collection, Iterator, Mapping
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from peatwatch.domain.options import option
from peatwatch.errors import InputError
from peatwatch.files.records import read_toml
from peatwatch.files.tables.cells import is_number, parse_number

FIRST_SCENE_YEAR, LAST_SCENE_YEAR = 1984, 2200
Year = Annotated[int, Field(ge=FIRST_SCENE_YEAR, le=LAST_SCENE_YEAR)]
Percent = Annotated[float, Field(ge=0, le=100)]
_WINDOW = re.compile(r"(\d\d?)-(\d\d?)\s*(?:/|:|\.\.)\s*(\d\d?)-(\d\d?)")
_YEAR_RANGE = re.compile(r"\b(\d{4})\s*(?:[-\u2010-\u2015\u2212:]|\.\.)\s*(\d{4})\b")

FORMAT_VERSION = 1
_PATHS = (
    "sites",
    "out",
    "scenes",
    "model",
    "reuse",
    "factors",
    "controls",
    "hotspots",
    "layer_file",
    "classes",
)
_SYNONYMS = {
    "year": "years",
    "map": "maps",
    "drop_year": "drop_years",
    "catalogue": "catalog",
    "harmonize": "harmonise",
}


_sites = partial(option, group="Sites and years")
_files = partial(option, group="Reading files")
_imagery = partial(option, group="Imagery")
_running = partial(option, group="Running")


class Settings(BaseModel):
    """The settings of a run. Each field is a flag of ``monitor`` and a key of the project file."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    sites: Path | None = _sites(
        None,
        "The boundaries: GeoPackage, shapefile (or its zip), GeoJSON, KML or KMZ.",
        example="sites.gpkg",
    )
    years: tuple[Year, ...] = _sites(
        (),
        "The years to map: one, a list, or a range such as 2019-2024.",
        metavar="YEAR",
        example=[2024],
        flag="--year",
    )
    baseline_year: Year | Literal["auto"] | None = _sites(
        None,
        "A year before rewetting, or auto: the year before each site's rewetting_year. The "
        "headline becomes the net change since then. A site's baseline_year column overrides it.",
        metavar="YEAR",
        example=2018,
    )
    drop_years: tuple[Year, ...] = _sites(
        (),
        "Years that the run folder is to forget. One that is also among the years is made anew.",
        metavar="YEAR",
        example=[2019],
        flag="--drop-year",
    )
    controls: Path | None = _sites(
        None,
        "Boundaries of untreated peat, to compare each site with.",
        metavar="FILE",
        example="controls.gpkg",
    )
    hotspots: Path | None = _sites(
        None,
        "A table of active fires from NASA's FIRMS, to confirm burns.",
        metavar="FILE",
        example="fire_archive.csv",
    )
    classes: Path | None = _sites(
        None,
        "A legend of your own: a table of code, name, accounted_as (dry, rewetted or flooded) and "
        "optionally colour.",
        metavar="FILE",
        example="classes.csv",
    )
    maps: dict[Year, Path] = _sites(
        {},
        "A class map made elsewhere, in place of the model's for that year. Repeatable.",
        metavar="YEAR=FILE",
        example={2024: "drone.tif"},
        flag="--map",
    )
    group_by: str | None = _sites(
        None,
        "A column of the boundary file to sum the sites by, such as a district or a funder.",
        metavar="COLUMN",
        example="district",
    )
    max_area_ha: float = _sites(
        1e6, "Refuse boundaries that hold more hectares than this.", metavar="HA", gt=0
    )

    name_column: str | None = _files(
        None, "The column with site names.", metavar="NAME", example="name"
    )
    layer: str | None = _files(
        None,
        "The layer or KML folder to read, in a file with several.",
        metavar="NAME",
        example="sites",
    )
    crs: str | None = _files(
        None,
        "The CRS of a file that states none, such as EPSG:32637.",
        metavar="CRS",
        example="EPSG:32637",
    )
    encoding: str | None = _files(
        None,
        "The encoding of text files that are not Unicode, such as cp1251. If not set: detected.",
        metavar="NAME",
        example="cp1251",
    )

    catalog: str | None = _imagery(
        None,
        "planetary-computer (the default), earth-search, cdse, usgs, the URL of a STAC API, "
        "or a static catalogue or saved item collection.",
        metavar="SOURCE",
        example="planetary-computer",
    )
    scenes: Path | None = _imagery(
        None,
        "A folder of downloaded products, in place of a catalogue.",
        metavar="DIR",
        example="downloads",
    )
    sensor: Literal["sentinel-2", "landsat"] | None = _imagery(
        None, "Use one sensor only: sentinel-2 or landsat.", metavar="NAME", example="sentinel-2"
    )
    resolution: float = _imagery(
        10.0, "The pixel size of the maps, in metres.", metavar="M", ge=10, le=300
    )
    summer: str = _imagery(
        "auto", "The summer window: auto, by latitude, or such as 06-01/08-31.", metavar="WINDOW"
    )
    snow: str = _imagery(
        "auto",
        "The snow window before that summer: auto, off, or such as 02-15/03-31.",
        metavar="WINDOW",
    )
    spring: str | None = _imagery(
        None,
        "The spring window: auto, off, or such as 04-15/05-31.",
        metavar="WINDOW",
        example="auto",
    )
    autumn: str = _imagery(
        "auto", "The autumn window: auto, off, or such as 09-01/10-15.", metavar="WINDOW"
    )
    all_views: bool = _imagery(
        False, "Read every usable observation, not just enough for each pixel."
    )
    max_cloud: Percent = _imagery(
        80.0, "Leave out scenes with more cloud than this.", metavar="PERCENT"
    )
    max_cloud_snow: Percent = _imagery(
        95.0, "The same in winter, when masks take snow for cloud.", metavar="PERCENT"
    )
    hidden_scl: tuple[Annotated[int, Field(ge=0, le=11)], ...] = _imagery(
        (0, 1, 3, 8, 9, 10),
        "The Sentinel-2 scene classes (SCL) that hide the ground.",
        metavar="CLASSES",
    )
    allow_unmasked: bool = _imagery(False, "Use scenes that have no cloud mask.")
    sentinel_offset: Literal[0, -1000] | None = _imagery(
        None,
        "The offset of Sentinel-2's digital numbers where nothing settles it: 0 or -1000.",
        metavar="N",
        example=-1000,
    )
    harmonise: bool = _imagery(True, "Fit Landsat to Sentinel-2 where both saw the same days.")
    requester_pays: bool = _imagery(False, "Agree that AWS bills you for reading Landsat from S3.")

    out: Path | None = _running(None, "The run folder.", metavar="DIR", example="run")
    model: Path | None = _running(
        None,
        "A model from `peatwatch train`, or starter. If not set: the one that the run has.",
        metavar="FILE",
        example="model.npz",
    )
    layer_file: tuple[Path, ...] = _running(
        (),
        "The rasters that the model was trained with, if they have moved.",
        metavar="RASTER",
        example=["elevation.tif"],
    )
    language: Literal["en", "ru"] = _running(
        "en", "The language of the report: en or ru.", metavar="CODE"
    )
    reuse: Path | None = _running(
        None, "Another run whose composites may be reused.", metavar="RUN", example="run-2023"
    )
    workers: int | None = _running(
        None,
        "How many threads compute. If not set: one per core, up to 8.",
        metavar="N",
        example=4,
        ge=1,
        le=256,
    )
    scheduler: str | None = _running(
        None, "The address of a Dask scheduler.", metavar="ADDRESS", example="tcp://scheduler:8786"
    )
    timeout: float = _running(
        30.0, "Seconds to wait for a silent server.", metavar="S", gt=0, le=3600
    )
    retries: int = _running(7, "How often to repeat a failed request.", metavar="N", ge=0, le=50)
    max_lost: Percent = _running(
        35.0,
        "Fail if more than this of a year's scenes at one place cannot be read.",
        metavar="PERCENT",
    )

    @field_validator("years", "drop_years", "hidden_scl", mode="before")
    @classmethod
    def _sorted_list(cls, value: Any) -> Any:
        listed = value if isinstance(value, list | tuple | range | set) else [value]
        text = _YEAR_RANGE.sub(_years_in, ",".join(map(str, listed)))
        return sorted(set(re.findall(r"[^,;\s]+", text)), key=lambda word: word.zfill(4))

    @field_validator("baseline_year", mode="before")
    @classmethod
    def _year_or_auto(cls, value: Any) -> Any:
        if not isinstance(value, str) or is_number(value):
            return value
        if value.strip().lower() != "auto":
            raise ValueError(f"{value!r} is not a year. Write one such as 2018, or auto")
        return "auto"

    @field_validator("maps", mode="before")
    @classmethod
    def _by_year(cls, value: Any) -> Any:
        return maps_by_year(value)

    @field_validator("layer_file", mode="before")
    @classmethod
    def _several(cls, value: Any) -> Any:
        return value if isinstance(value, list | tuple) else [value]

    @field_validator("sensor", "language", mode="before")
    @classmethod
    def _one_spelling(cls, value: Any) -> Any:
        word = re.sub(r"^(sentinel|s)[-_ ]?2?$", "sentinel-2", str(value).strip().lower())
        return None if value is None or word == "both" else word

    @field_validator(
        "resolution", "max_cloud", "max_cloud_snow", "timeout", "max_lost", "max_area_ha",
        "sentinel_offset", mode="before",
    )  # fmt: skip
    @classmethod
    def _typed_number(cls, value: Any) -> Any:
        if isinstance(value, bool):
            raise ValueError(f"{value!r} is not a number")
        return parse_number(value.rstrip("% ")) if isinstance(value, str) else value

    @field_validator("summer", "snow", "spring", "autumn")
    @classmethod
    def _window(cls, value: str | None) -> str | None:
        if value is not None and value.strip().lower() in ("auto", "off"):
            return value.strip().lower()
        return value if value is None else "{:%m-%d}/{:%m-%d}".format(*parse_window(value))

    @model_validator(mode="after")
    def _agree(self) -> "Settings":
        if self.summer == "off":
            raise ValueError("summer cannot be off, since the classes come from it")
        if self.catalog and self.scenes:
            raise ValueError("give either catalog or scenes, not both")
        return self


def _years_in(found: re.Match[str]) -> str:
    first, last = map(int, found.groups())
    if first > last:
        raise ValueError(f"{found[0]} runs backwards. Write {last}-{first}")
    return ",".join(map(str, range(first, last + 1)))


def maps_by_year(given: Any) -> dict[int, Any]:
    """Return the files of a mapping, or of texts as ``--map`` takes them, in order of year.

    >>> maps_by_year(["2023=a=b.tif", " 2018 = old.tif"])
    {2018: 'old.tif', 2023: 'a=b.tif'}
    """
    texts = given if isinstance(given, list | tuple) else [given]
    pairs = (
        given.items() if isinstance(given, Mapping) else (str(t).partition("=")[::2] for t in texts)
    )
    maps: dict[int, Any] = {}
    for year, file in pairs:
        file = file.strip() if isinstance(file, str) else file
        if not (str(year).strip().isdecimal() and isinstance(file, str | PathLike) and file):
            raise InputError(f"--map {year}: give a year and a file, as in --map 2023=map.tif.")
        if maps.setdefault(int(year), file) != file:
            raise InputError(f"--map gives {year} two files. Merge them into one GeoTIFF.")
    return dict(sorted(maps.items()))


def parse_window(text: str) -> tuple[dt.date, dt.date]:
    """Return a window's first and last day, in a leap year.

    >>> [str(day) for day in parse_window("12-01/2-29")]
    ['2000-12-01', '2000-02-29']
    """
    found = _WINDOW.fullmatch(text.strip())
    try:
        first_month, first_day, last_month, last_day = map(int, found.groups() if found else ())
        return dt.date(2000, first_month, first_day), dt.date(2000, last_month, last_day)
    except ValueError:
        raise ValueError(
            f"{text!r} is no window. Write month before day, such as 06-01/08-31"
        ) from None


def parse_settings(**values: Any) -> Settings:
    """Return settings from loose values. None leaves the default."""
    try:
        return Settings(**{name: value for name, value in values.items() if value is not None})
    except ValidationError as error:
        first = error.errors()[0]
        name = f"{first['loc'][0]}: " if first["loc"] else "Settings: "
        if first["type"] == "value_error":
            raise InputError(f"{name}{first['ctx']['error']}.") from error
        raise InputError(f"{name}{first['input']!r} is not allowed. {first['msg']}.") from error


def read_project(path: Path, known: Collection[str]) -> dict[str, Any]:
    """Return a project file's values by setting. Its paths start at its own folder."""
    years = map(str, range(FIRST_SCENE_YEAR, LAST_SCENE_YEAR + 1))  # the keys of [maps]
    content = read_toml(path, {*_PATHS, "catalog", "catalogue", *years})
    values: dict[str, Any] = {}
    for name, value in _flattened(content):
        if name in values:
            raise InputError(f"{path} sets {name} twice. Keep one.")
        values[name] = value
    version = values.pop("format_version", FORMAT_VERSION)
    if not isinstance(version, int) or version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version!r}, and this Peatwatch reads up to "
            f"{FORMAT_VERSION}. Install a newer Peatwatch."
        )
    check_names(values, known, str(path))
    return {name: _anchored(name, value, path.parent) for name, value in values.items()}


def check_names(names: Collection[str], known: Collection[str], where: str) -> None:
    """Refuse a name that is no setting, and suggest the nearest."""
    for name in names:
        if name not in known:
            close = difflib.get_close_matches(name, known, 1)
            remedy = f"Did you mean {close[0]}?" if close else "`peatwatch init` lists them all."
            raise InputError(f"{where}: there is no setting {name!r}. {remedy}")


def _flattened(table: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Yield each setting. Tables such as [accounting] only group them for the eye."""
    for key, value in table.items():
        name = key.strip().lower().replace("-", "_")
        name = _SYNONYMS.get(name, name)
        if isinstance(value, dict) and not (name == "maps" and any(map(str.isdecimal, value))):
            yield from _flattened(value)
        else:
            yield name, value


def _anchored(name: str, value: Any, folder: Path) -> Any:
    if name in ("maps", "classes") and value == "none":
        return value
    if name == "maps":  # each file is found as that of the classes is
        files = maps_by_year(value).items()
        return {year: _anchored("classes", file, folder) for year, file in files}
    if name in _PATHS and isinstance(value, list):
        return [_anchored(name, each, folder) for each in value]
    if not isinstance(value, str) or "://" in value or (name, value) == ("model", "starter"):
        return value
    path = folder / Path(value.replace("\\", "/")).expanduser()
    if name == "catalog":
        return str(path) if path.exists() or path.suffix else value
    return path if name in _PATHS else value


def project_text(sections: Mapping[str, type[BaseModel]], values: Mapping[str, Any]) -> str:
    """Return a project file with every setting. Those not in ``values`` are commented out."""
    lines = [
        "# A Peatwatch project. Run it with: peatwatch monitor peatwatch.toml",
        "# Take the # from a line to set it. A flag on the command line overrides this file.",
        "# Paths start at this file's folder.",
        f"format_version = {FORMAT_VERSION}",
    ]
    for title, model in sections.items():
        lines += ["", f"# --- {title} ---"]
        for name, field in model.model_fields.items():
            example = (field.examples or [None])[0]
            value = values.get(name, field.default if example is None else example)
            lines += ["", *(f"# {line}" for line in textwrap.wrap(field.description or "", 96))]
            lines.append(f"{'' if name in values else '# '}{name} = {_toml(value)}".rstrip())
    return "\n".join(lines) + "\n"


def _toml(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key} = {_toml(each)}" for key, each in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False, default=Path.as_posix)
