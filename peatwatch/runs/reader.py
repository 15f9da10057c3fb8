"""The one reader of a run folder: its records, sites and tables, checked as they are read."""

import csv
import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Self, cast

from pydantic import TypeAdapter

from peatwatch.domain.areas import Areas
from peatwatch.domain.assumptions import Assumptions, SiteAssumptions, recorded_assumptions
from peatwatch.domain.legend import Legend
from peatwatch.domain.site import Site, baseline_years
from peatwatch.errors import InputError
from peatwatch.files.records import Record, load_json, validated
from peatwatch.files.storing import content_key, has_checksum
from peatwatch.runs import consistency, layout, migrate
from peatwatch.runs.records.assessment import (
    ADJUSTED_COLUMNS,
    AdjustedSite,
    AssessmentFile,
    AssessmentRecord,
)
from peatwatch.runs.records.manifest import InputRecord, Manifest, PassedOver, RecordedSettings
from peatwatch.runs.records.summary import Summary
from peatwatch.runs.site_status import SiteStatus, groups_table, site_groups, statuses_of

if TYPE_CHECKING:
    import pandas as pd

_REMEDY = "Restore it, or run `peatwatch monitor` again."
_CLASS_COLUMNS = ("class", "from_class", "to_class")
_FORMULA_GUARD = re.compile(r"^'(?='*[=+\-@])")


@dataclass(frozen=True, eq=False)
class StoredRun:
    """A run as stored, without its rasters.

    ``folder`` holds its result and ``home`` its composites. The two differ for an edition, and
    while a run is being written. A file in ``unchecked`` is tested against that checksum when it
    is first read. If ``is_strict``, a file that the manifest does not list is refused.
    """

    folder: Path
    home: Path = field(repr=False)
    manifest: Manifest = field(repr=False)
    summary: Summary = field(repr=False)
    unchecked: dict[str, str | None] = field(default_factory=dict, repr=False)
    is_strict: bool = field(default=False, repr=False)

    @classmethod
    def open(cls, folder: Path | str) -> Self:
        """Open a finished run or an edition. One whose figures were edited is refused."""
        folder = Path(folder)
        manifest, summary = read_manifest(folder), read_record(folder, layout.SUMMARY, Summary)
        checksums = {each["file"]: each["sha256"] for each in manifest["composites"]}
        checksums |= manifest["outputs"]
        run = cls(folder, home_of(folder), manifest, summary, checksums, is_strict=True)
        for name in filter(None, (layout.SUMMARY, run.settings["factors"])):
            run.path(name)
        for disagreement in run._disagreements():
            raise InputError(
                f"{folder} has been edited, and is no evidence: {disagreement}. {_REMEDY}"
            )
        return run

    @classmethod
    def open_without_summary(cls, folder: Path) -> Self:
        """Open a run whatever became of its figures, since `monitor` is the remedy for those."""
        manifest = read_manifest(folder)
        return cls(folder, folder, manifest, cast(Summary, {}), dict(manifest["outputs"]))

    def path(self, name: str) -> Path:
        """Return the path of one of the run's files, after a test of its checksum."""
        is_composite = name.startswith(f"{layout.COMPOSITES}/")
        path = (self.home if is_composite else self.folder) / name
        is_listed = is_composite or name in self.manifest["outputs"]
        if self.is_strict and not is_listed and path.exists():
            raise InputError(
                f"{path} is not listed in {layout.MANIFEST}, so it is no evidence. {_REMEDY}"
            )
        if checksum := self.unchecked.get(name):
            if not path.is_file():
                raise damaged(path)
            if not has_checksum(path, checksum):
                raise InputError(
                    f"{path} has been edited or damaged since Peatwatch wrote it, so it is no "
                    f"evidence. {_REMEDY}"
                )
            self.unchecked.pop(name, None)
        return path

    @property
    def settings(self) -> RecordedSettings:
        """The settings and assumptions, as the manifest records them."""
        return self.manifest["settings"]

    @property
    def baseline_year(self) -> int | None:
        """The earliest baseline year of any site. Either every site has one, or this is None."""
        return min(self.baseline_years, default=None)

    @cached_property
    def baseline_years(self) -> list[int]:
        """The different years that the sites' net changes are counted from, in order."""
        return baseline_years(self.listed_sites.values())

    @cached_property
    def passed_over(self) -> dict[str, list[PassedOver]]:
        """The sites whose baseline ``auto`` has chosen, each with the years that it passed over."""
        return {s["name"]: s["passed_over"] for s in self.manifest["sites"] if "passed_over" in s}

    @property
    def years(self) -> list[int]:
        """Every year that is mapped at any site, in order. The latest is mapped at all of them."""
        return self.manifest["years"]

    def years_of(self, site: Site) -> list[int]:
        """Return the years that are mapped at one site. A missing year's maps are not observed."""
        return site.mapped_years(self.settings["years"])

    @cached_property
    def years_after_baseline(self) -> list[int]:
        """The years in which any site is compared with its baseline."""
        return [
            y
            for y in self.years
            if any(site.is_after_baseline(y) for site in self.listed_sites.values())
        ]

    @cached_property
    def legend(self) -> Legend:
        """The classes of its maps."""
        reused = frozenset(self.manifest.get("reused_codes", ()))
        return replace(Legend.from_record(self.manifest["legend"]), reused_codes=reused)

    @cached_property
    def own_maps(self) -> dict[int, InputRecord]:
        """The files of the maps that were made elsewhere, by year."""
        return {each["year"]: each for each in self.manifest["inputs"] if "year" in each}

    @cached_property
    def assumptions(self) -> Assumptions:
        """The general accounting assumptions. Their file of factors lies in the run."""
        return recorded_assumptions(self.settings, self.folder)

    @cached_property
    def listed_sites(self) -> dict[str, Site]:
        """The sites by name, without their boundaries."""
        general = SiteAssumptions.of(self.assumptions)
        return {
            each["name"]: Site(
                each["name"],
                each["folder"],
                area_ha=each["area_ha"],
                attributes=each["attributes"],
                baseline_year=each["baseline_year"],
            ).assuming(general)
            for each in self.manifest["sites"]
        }

    @cached_property
    def boundaries(self) -> dict[str, object]:
        """Each site's boundary as a GeoJSON geometry, by name."""
        path = self.path(layout.BOUNDARIES)
        try:
            features = load_json(path.read_bytes(), path)["features"]
            return dict(zip(self.listed_sites, (f["geometry"] for f in features), strict=True))
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise damaged(path) from error

    @cached_property
    def hectares(self) -> Areas:
        """The content of ``areas.csv`` and ``transitions.csv``."""
        moves = None
        try:
            areas = [
                (row["site"], int(row["year"]), row["class"], float(row["area_ha"] or math.nan))
                for row in self.rows(layout.AREAS)
            ]
            if self.baseline_year:
                moves = [
                    (
                        r["site"],
                        None,
                        int(r["year"]),
                        r["from_class"],
                        r["to_class"],
                        float(r["area_ha"]),
                    )
                    for r in self.rows(layout.TRANSITIONS)
                ]
            return Areas.from_rows(self.legend, self.listed_sites, areas, moves)
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"{self.folder / layout.AREAS} or {layout.TRANSITIONS} is damaged, or does not fit "
                f"{layout.MANIFEST} ({error!r}). {_REMEDY}"
            ) from error

    @cached_property
    def areas(self) -> "pd.DataFrame":
        """``areas.csv``: the hectares of each site, year and class."""
        return self.table(layout.AREAS)

    @cached_property
    def transitions(self) -> "pd.DataFrame | None":
        """``transitions.csv``: the hectares of each pair of classes. None without a baseline."""
        return None if self.baseline_year is None else self.table(layout.TRANSITIONS)

    @cached_property
    def emissions(self) -> "pd.DataFrame":
        """``emissions.csv``: the tonnes of each site, year, wet class and pathway."""
        return self.table(layout.EMISSIONS)

    @cached_property
    def assessments(self) -> list[AssessmentRecord]:
        """The assessments with their reference points, which the summary leaves out."""
        return read_assessments(self.folder) if self.path(layout.ASSESSMENT).is_file() else []

    @cached_property
    def site_statuses(self) -> dict[str, SiteStatus]:
        """Each site's status by name. A run that was mapped by an earlier release has none."""
        return statuses_of(self.summary)

    @cached_property
    def site_groups(self) -> dict[str, str]:
        """Each site's cell of the ``group_by`` column by name, if that is set."""
        return site_groups(self.summary)

    @cached_property
    def groups(self) -> "pd.DataFrame | None":
        """``groups.csv``: the headline and the statuses by group. None without ``group_by``."""
        return groups_table(self.summary, self.settings)

    @cached_property
    def adjusted_sites(self) -> list[AdjustedSite]:
        """``adjusted_sites.csv``: each site's error-adjusted figures in each assessed map."""
        rows = self.rows(layout.ADJUSTED_SITES) if self.has(layout.ADJUSTED_SITES) else ()
        cells = [{name: row.get(name) or None for name in ADJUSTED_COLUMNS} for row in rows]
        try:
            return TypeAdapter(list[AdjustedSite]).validate_python(cells)
        except ValueError as error:
            raise damaged(self.folder / layout.ADJUSTED_SITES) from error

    def rows(self, name: str) -> Iterator[dict[str, str]]:
        """Yield the rows of one of its tables as text. This needs no pandas."""
        path = self.path(name)
        try:
            with path.open(encoding="utf-8-sig", newline="") as file:
                for row in csv.DictReader(file):
                    names = ("site", *(key for key in _CLASS_COLUMNS if key in row))
                    yield row | {key: site_name(row[key]) for key in names}
        except (OSError, ValueError, KeyError, TypeError, csv.Error) as error:
            raise damaged(path) from error

    def table(self, name: str, keys: Iterable[str] = ("site", "year")) -> "pd.DataFrame":
        """Return one of its tables, which must have the columns ``keys``. Names stay text."""
        import pandas as pd

        path = self.path(name)
        try:
            names = dict.fromkeys(("site", *_CLASS_COLUMNS), site_name)
            table = pd.read_csv(path, converters=names, keep_default_na=False, na_values=[""])
        except (OSError, ValueError) as error:
            raise damaged(path) from error
        if not set(keys) <= set(table):
            raise damaged(path)
        return table

    def has(self, name: str) -> bool:
        """Return whether its result has a file. A run that is being written lists none yet."""
        outputs = self.manifest["outputs"]
        return name in outputs if outputs else (self.folder / name).is_file()

    def series(self, name: str) -> "pd.DataFrame | None":
        """Return a table that not every run has, such as ``fires.csv``, or None."""
        return self.table(name, ["site"]) if self.has(name) else None

    def maps_checksum(self, year: int, baseline_year: int | None = None) -> str:
        """Return a key that changes with the sites, and with the class maps of a year.

        With a ``baseline_year`` it is the key of the change since each site's own baseline.
        """
        checksums, years = self.manifest["map_checksums"], [year, *filter(None, [baseline_year])]
        if baseline_year and len(self.baseline_years) > 1:
            sites = self.listed_sites.values()
            own = [site.baseline_year if site.is_after_baseline(year) else None for site in sites]
            years = [year, *sorted(set(filter(None, own)))]
            return content_key([checksums.get(str(each)) for each in years], own)
        return content_key([checksums.get(str(each)) for each in years])

    def _disagreements(self) -> Iterator[str]:
        try:
            yield from consistency.summary_repeats_manifest(self.summary, self.manifest)
            yield from consistency.areas_fill_sites(self.hectares, self.listed_sites, self.settings)
            yield from consistency.transitions_join_areas(self.hectares)
            yield from consistency.summary_repeats_tables(self.summary, self.hectares)
            yield from consistency.totals_add_up(self.summary, self.legend)
            # An older table of gains alone is no longer what a new summary states.
            is_alike = self.has(layout.PASSING) or self.summary["accounting_rules"] == 1
            if (lasting := self.summary["lasting"]) and is_alike:
                rows = self.rows(layout.LASTING)
                yield from consistency.summary_repeats_lasting(lasting, rows, self.legend)
            yield from consistency.assessments_hold(self.assessments, self.summary, self.legend)
        except (KeyError, ValueError, TypeError) as error:
            yield f"its records do not fit its sites and classes ({error!r})"


def read_manifest(folder: Path) -> Manifest:
    """Return a run's manifest alone, whatever has become of its other files."""
    return read_record(folder, layout.MANIFEST, Manifest)


def manifest_if_whole(folder: Path) -> Manifest | None:
    """Return a run's manifest, or None if it is missing or damaged."""
    try:
        return read_manifest(folder)
    except InputError:
        return None


def read_assessments(folder: Path) -> list[AssessmentRecord]:
    """Return the assessments in a run's ``assessment.json``, without a test of its checksum."""
    assessments = read_record(folder, layout.ASSESSMENT, AssessmentFile)["assessments"]
    for number, assessment in enumerate(assessments):
        strata = {each["stratum"] for each in assessment["strata"]}
        for index, point in enumerate(assessment["answers"]):
            if point["stratum"] not in strata:
                where = f"assessments[{number}].answers[{index}].stratum"
                raise InputError(
                    f"{folder / layout.ASSESSMENT} is damaged: {where} is "
                    f"{point['stratum']!r:.60}, which is not among its strata. {_REMEDY}"
                )
    return assessments


def read_record(run: Path, name: str, schema: type[Record]) -> Record:
    """Return one of a run's JSON files in the newest format, checked against its schema."""
    return validated(schema, read_run_json(run, name), run / name, _REMEDY)


def read_run_json(run: Path, name: str) -> migrate.Content:
    """Return one of a finished run's JSON files in the newest format, otherwise unchecked."""
    if layout.is_half_published(run):
        raise InputError(
            f"A command is putting a new result into {run}, or was stopped while it did. Nothing "
            "is lost: wait for it, or let `peatwatch editions` on that folder finish it."
        )
    if not (run / layout.MANIFEST).is_file():
        raise InputError(
            f"{run} is not a finished run: it has no {layout.MANIFEST}. Give the --out folder of "
            "`peatwatch monitor`, or run that command again if it was stopped."
        )
    path = run / name
    try:
        return migrate.lift(load_json(path.read_text("utf-8-sig"), path), path)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is missing or damaged ({error}). {_REMEDY}") from error


def home_of(folder: Path) -> Path:
    """Return the folder that holds a finished result's composites."""
    return layout.run_of_edition(folder) or folder


def site_name(cell: str) -> str:
    """Return a name without the apostrophe that keeps a spreadsheet from running it."""
    return _FORMULA_GUARD.sub("", cell)


def damaged(path: Path | str) -> InputError:
    """Return the error for a file of a run that cannot be read."""
    return InputError(f"{path} is missing or damaged. {_REMEDY}")
