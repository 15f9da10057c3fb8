"""The strata and reference points behind an estimate, and every row that was left out."""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeVar

from peatwatch.errors import InputError
from peatwatch.messages import Notice
from peatwatch.runs.records.assessment import UsedPoint
from peatwatch.sampling.reference import ReferenceLabel
from peatwatch.sampling.sampled_map import SampledMap

Key = TypeVar("Key", bound=Hashable)


@dataclass(frozen=True)
class SampleUnit:
    """A reference point as it lies on the map that is assessed."""

    name: str
    position: tuple[float, float]
    site: str
    map_class: str
    stratum: str


@dataclass
class Evidence:
    """The hectares of each stratum, and the reference points that an estimate uses.

    ``passed_over`` has the points that were reached but gave no usable label.
    """

    sampled: SampledMap
    path: Path
    strata: dict[str, float] = field(default_factory=dict)
    points: list[UsedPoint] = field(default_factory=list)
    passed_over: list[SampleUnit] = field(default_factory=list)
    left_out: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    notices: list[Notice] = field(default_factory=list)

    def note(self, key: str, **params: str | float) -> None:
        """Add a warning about this map's sample."""
        self.notices.append(Notice(f"sampling.{key}", {"map": self.sampled.title, **params}))

    def leave_out(self, reason: str, name: str) -> None:
        """Count a row or a point as left out."""
        self.left_out[reason].append(name.removeprefix(f"{self.path}, "))

    def pass_over(self, reason: str, unit: SampleUnit) -> None:
        """Leave out a point whose label is missing, which may bias the estimate."""
        self.leave_out(reason, unit.name)
        self.passed_over.append(unit)

    def is_labelled(self, label: ReferenceLabel) -> bool:
        """Return whether a label has a class for each year of the map."""
        return bool(label.cover and (label.baseline_cover or not self.sampled.baseline_year))

    def use(self, label: ReferenceLabel, unit: SampleUnit) -> UsedPoint:
        """Add a labelled point to the estimate, and return it in its stored form."""
        is_change = self.sampled.baseline_year is not None
        point: UsedPoint = {
            "point_id": unit.name.removeprefix(f"{self.path}, "),
            "site": unit.site,
            "longitude": unit.position[0],
            "latitude": unit.position[1],
            "stratum": unit.stratum,
            "map_class": unit.map_class,
            "class": str(label.cover),
            "baseline_class": label.baseline_cover if is_change else None,
        }
        if (own := self.sampled.baseline_of(unit.site)) and own != self.sampled.baseline_year:
            point["baseline_year"] = own
        if label.is_unsure:
            point["doubt"] = True
        if label.repeat_cover:
            point["repeat_class"] = label.repeat_cover
        if is_change and label.is_baseline_unsure:
            point["baseline_doubt"] = True
        if is_change and label.repeat_baseline_cover:
            point["repeat_baseline_class"] = label.repeat_baseline_cover
        self.points.append(point)
        return point

    def one_per_point(
        self, keyed: Iterable[tuple[Key, ReferenceLabel]]
    ) -> dict[Key, ReferenceLabel]:
        """Return each point's label, joined with that of a repeat or of a second interpreter.

        A row that is there twice counts once, and a contradiction is refused.
        """
        kept: dict[Key, ReferenceLabel] = {}
        for key, label in sorted(keyed, key=lambda pair: pair[1].is_repeat):
            first = kept.setdefault(key, label)
            if first is label or not label.cover:
                continue
            if not first.cover or (self.is_labelled(label) and not self.is_labelled(first)):
                kept[key] = label
            elif label.is_repeat or label.interpreter != first.interpreter:
                kept[key] = self._with_repeat(first, label)
            elif self.is_labelled(label):
                _refuse_contradiction(first, label)
                self.leave_out("repeated", label.where)
        return kept

    def _with_repeat(self, first: ReferenceLabel, second: ReferenceLabel) -> ReferenceLabel:
        if first.repeat_cover:
            self.leave_out("repeated", second.where)
            return first
        return replace(
            first, repeat_cover=second.cover, repeat_baseline_cover=second.baseline_cover
        )


def _refuse_contradiction(first: ReferenceLabel, second: ReferenceLabel) -> None:
    if (first.cover, first.baseline_cover) != (second.cover, second.baseline_cover):
        raise InputError(
            f"{second.where} gives another class for the same point as {first.where}. Decide which "
            "is right, and remove the other; or, if the point was labelled twice, write yes in "
            "a column repeat."
        )
