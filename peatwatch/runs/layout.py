"""The names of the files in a run folder."""

from pathlib import Path, PureWindowsPath

from peatwatch.domain.map_layer import LANDCOVER, MapLayer
from peatwatch.domain.site import Site

GENERATOR = "peatwatch"
MANIFEST = "manifest.json"
SUMMARY = "summary.json"
ASSESSMENT = "assessment.json"

AREAS = "areas.csv"
TRANSITIONS = "transitions.csv"
EMISSIONS = "emissions.csv"
HISTORY = "history.csv"
LASTING = "lasting.csv"
WETNESS = "wetness.csv"
PASSING = "passing.csv"
FIRES = "fires.csv"
EFFECTS = "effects.csv"
CONTROL_HISTORY = "control_history.csv"
ASSESSED_POINTS = "assessed_points.csv"
ADJUSTED_SITES = "adjusted_sites.csv"
SITE_STATUS = "site_status.csv"
GROUPS = "groups.csv"

REPORT = "report.html"
WORKBOOK = "results.xlsx"
SITES = "sites.gpkg"
REPORTS = (REPORT, WORKBOOK, SITES)

BOUNDARIES = "inputs/sites.geojson"
CONTROLS = "inputs/controls.geojson"
HOTSPOTS = "inputs/hotspots.csv"
CLASSES = "inputs/classes.csv"
MODEL = "inputs/model.npz"

COMPOSITES = "composites"
EDITIONS = "editions"
USERS_FOLDERS = ("labels", "samples")
PRIVATE = ".peatwatch"
STAGING = f"{PRIVATE}/staging"


def map_name(site: Site, year: int, layer: MapLayer = LANDCOVER) -> str:
    """Return the path of a map in its run."""
    years = f"{site.baseline_year}_{year}" if layer.names_baseline else year
    return f"maps/{site.folder}/{layer.name}_{years}.tif"


def is_map(name: str) -> bool:
    """Return whether one of a run's outputs is a map."""
    return name.endswith(".tif")


def is_inside(name: str) -> bool:
    """Return whether a name from a manifest stays within its folder, on any system.

    >>> [is_inside(name) for name in ("maps/a.tif", "../a", "/a", "C:a", "maps\\\\..\\\\..")]
    [True, False, False, False, False]
    """
    path = PureWindowsPath(name)
    return not path.anchor and ".." not in path.parts


def edition_folder(run: Path, number: int) -> Path:
    """Return the folder of an earlier result."""
    return run / EDITIONS / str(number)


def edition_numbers(run: Path) -> list[int]:
    """Return the numbers of the earlier results that a run has, in order."""
    names = (path.name for path in (run / EDITIONS).glob("*") if path.is_dir())
    return sorted(int(name) for name in names if _is_number(name))


def run_of_edition(folder: Path) -> Path | None:
    """Return the run that a folder is an edition of. One that was copied out is a run itself."""
    whole = folder.resolve()
    run = whole.parent.parent
    is_in_place = whole.parent.name == EDITIONS and _is_number(whole.name)
    return run if is_in_place and any((run / n).exists() for n in (MANIFEST, PRIVATE)) else None


def is_half_published(run: Path) -> bool:
    """Return whether a command is moving a new result into a run, or was stopped while it did."""
    return not (run / MANIFEST).is_file() and (run / STAGING / MANIFEST).is_file()


def _is_number(name: str) -> bool:
    return name.isdecimal() and str(int(name)) == name
