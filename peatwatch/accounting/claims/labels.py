"""The reference labels that the imagery does not bear out, and a reviewer's blind check of them.

A run may be the project's own, and then so are its labels.
"""

import math
import random
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from peatwatch.accounting.claims.spectra import SampleSpectra
from peatwatch.accounting.claims.verdicts import BlindPoint
from peatwatch.accounting.table_columns import year_of
from peatwatch.accounting.uncertainty import Z_95
from peatwatch.domain.class_names import ClassNames
from peatwatch.domain.legend import Legend
from peatwatch.errors import InputError
from peatwatch.files.tables.cells import fold
from peatwatch.files.tables.columns import Column
from peatwatch.files.tables.reader import read_table
from peatwatch.files.tables.rows import Row
from peatwatch.runs.records.assessment import AssessmentRecord, UsedPoint, baseline_of

# The others are mixed in, so that being listed does not give a point's label away.
_DISPUTED_POINTS, _OTHER_POINTS = 24, 6
_LEAST_ANSWERED = 0.75
_WORDS = {"wet": True, "влажно": True, "dry": False, "сухо": False, "skip": None, "": None}

Answers = Mapping[tuple[str, int], tuple[bool | None, bool | None]]
"""Whether a reviewer found a point wet in the baseline year and in a year, by its id and year."""


class Confirmed(NamedTuple):
    """How many of the disputed points a reviewer labelled, and how many of those they confirmed."""

    points: int
    wet: int

    @property
    def highest_share(self) -> float:
        """The upper end of Wilson's 95% confidence interval of the share that is true.

        >>> round(Confirmed(24, 0).highest_share, 3)
        0.138
        """
        n, share, z2 = self.points, self.wet / self.points, Z_95**2
        margin = Z_95 * math.sqrt(share * (1 - share) / n + z2 / (4 * n * n))
        return (share + z2 / (2 * n) + margin) / (1 + z2 / n)


@dataclass(frozen=True)
class LabelAudit:
    """One assessment's points that are labelled as rewetted where the imagery shows no sign."""

    assessment: AssessmentRecord
    legend: Legend
    answers: Answers

    @cached_property
    def _spectra(self) -> SampleSpectra:
        return SampleSpectra(self.assessment["answers"], self.legend)

    @property
    def has_series(self) -> bool:
        """Whether it is of a change, and the run can tell if a point changed."""
        is_known = any("swir1_change_percent" in point for point in self.assessment["answers"])
        return is_known and self.assessment["baseline_year"] is not None

    @cached_property
    def disputed(self) -> list[UsedPoint]:
        """Those that the maps lack, and that did not change or now look like a dry class."""
        changed = defaultdict(list)
        for point in filter(self._spectra.may_be_wetter, self._unmapped):
            changed[point["class"]].append(point)
        borne_out = {
            point["point_id"]
            for points in changed.values()
            if not self._spectra.look_dry(points)
            for point in points
        }
        return [point for point in self._unmapped if point["point_id"] not in borne_out]

    @cached_property
    def _false_losses(self) -> list[UsedPoint]:
        """Those labelled as dried on unchanged ground. A labeller's slips go both ways."""
        wet, spectra = self.legend.wet_names, self._spectra
        return [
            point
            for point in self.assessment["answers"]
            if point["baseline_class"] in wet and point["class"] not in wet
            if spectra.is_unchanged(point)
        ]

    @cached_property
    def _unmapped(self) -> list[UsedPoint]:
        wet = self.legend.wet_names
        return [
            point
            for point in self.assessment["answers"]
            if point["class"] in wet and point["baseline_class"] not in wet
            if not (point["map_class"] in wet or point["map_class"].startswith("dry_to_"))
        ]

    def disputed_ha(self, sites: Collection[str], raised_ha: float) -> float:
        """Return the hectares of some sites that rest on disputed points.

        That is at least their share of ``raised_ha``, which the labels add to the maps. Sites with
        no point to tell by take the share of the whole sample.
        """
        groups = self.disputed, self._false_losses, self._unmapped
        own = [[point for point in points if point["site"] in sites] for points in groups]
        gains_ha, losses_ha, unmapped_ha = map(self._area_ha, own if own[-1] else groups)
        disputed_ha = max(gains_ha - losses_ha, 0)
        share = disputed_ha / (unmapped_ha - losses_ha) if disputed_ha else 0
        return max(disputed_ha if own[-1] else 0, raised_ha * share)

    def _area_ha(self, points: Iterable[UsedPoint]) -> float:
        strata = {
            s["stratum"]: s["area_ha"] / max(s["points"], 1) for s in self.assessment["strata"]
        }
        return math.fsum(strata.get(point["stratum"], 0) for point in points)

    @cached_property
    def _drawn(self) -> list[UsedPoint]:
        draw = random.Random(self.assessment["reference"]["sha256"])
        ids = {point["point_id"] for point in self.disputed}
        others = [point for point in self.assessment["answers"] if point["point_id"] not in ids]
        points = draw.sample(self.disputed, min(len(self.disputed), _DISPUTED_POINTS))
        points += draw.sample(
            others, min(len(others), _DISPUTED_POINTS + _OTHER_POINTS - len(points))
        )
        draw.shuffle(points)
        return points

    def blind_points(self) -> list[BlindPoint]:
        """Return the points for a reviewer to label, which are the same for the same labels."""
        return [
            {
                "point_id": point["point_id"],
                "site": point["site"],
                "longitude": point["longitude"],
                "latitude": point["latitude"],
                "baseline_year": baseline_of(point, self.assessment),
                "year": self.assessment["year"],
            }
            for point in self._drawn
        ]

    @cached_property
    def confirmed(self) -> Confirmed | None:
        """What the reviewer found, or None until most of the listed points are labelled."""
        ids = {point["point_id"] for point in self.disputed}
        listed, found = [p["point_id"] for p in self._drawn if p["point_id"] in ids], []
        for point_id in listed:
            before, after = self.answers.get((point_id, self.assessment["year"]), (None, None))
            if after is not None and (before is not None or not self.assessment["baseline_year"]):
                found.append(after and not (before and self.assessment["baseline_year"]))
        is_enough = found and len(found) >= _LEAST_ANSWERED * len(listed)
        return Confirmed(len(found), sum(found)) if is_enough else None


def read_answers(path: Path, legend: Legend, assessments: Collection[AssessmentRecord]) -> Answers:
    """Read a reviewer's labels of the points that a finding listed."""
    columns: list[Column | str] = [
        "point_id",
        "year",
        "class",
        Column("baseline_class", required=False),
    ]
    table, names = read_table(path, columns, keep_totals=True), ClassNames(legend)
    table.require_unique("point_id", "year")
    known = {(point["point_id"], each["year"]) for each in assessments for point in each["answers"]}

    def is_wet(row: Row, column: str) -> bool | None:
        if (word := fold(row.shown(column))) in _WORDS:
            return _WORDS[word]
        try:
            cover = names.find(row.shown(column))
        except InputError as error:
            raise row.error(column, str(error)) from error
        return None if cover is None else cover in legend.wet

    answers = {}
    for row in table:
        if (key := (row.text("point_id"), year_of(row))) not in known:
            raise row.error("point_id", "the run has no such point. Use the list of the finding")
        answers[key] = is_wet(row, "baseline_class"), is_wet(row, "class")
    return answers
