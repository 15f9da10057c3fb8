"""What an estimate rests on, with an account of every row that was left out."""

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
class Spot:
    """A point on the map that is assessed."""

    name: str
    position: tuple[float, float]
    site: str
    map_class: str
    stratum: str


@dataclass
class Evidence:
    """The hectares of each stratum and the points used. ``passed_over`` were asked in vain."""

    sampled: SampledMap
    path: Path
    strata: dict[str, float] = field(default_factory=dict)
    points: list[UsedPoint] = field(default_factory=list)
    passed_over: list[Spot] = field(default_factory=list)
    left_out: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    notices: list[Notice] = field(default_factory=list)

    def note(self, key: str, **params: str | float) -> None:
        self.notices.append(Notice(f"sampling.{key}", {"map": self.sampled.title, **params}))

    def leave_out(self, reason: str, name: str) -> None:
        self.left_out[reason].append(name.removeprefix(f"{self.path}, "))

    def pass_over(self, reason: str, spot: Spot) -> None:
        self.leave_out(reason, spot.name)
        self.passed_over.append(spot)

    def is_answered(self, answer: ReferenceLabel) -> bool:
        return bool(answer.cover and (answer.baseline_cover or not self.sampled.baseline_year))

    def use(self, answer: ReferenceLabel, spot: Spot) -> UsedPoint:
        is_change = self.sampled.baseline_year is not None
        point: UsedPoint = {
            "point_id": spot.name.removeprefix(f"{self.path}, "),
            "site": spot.site,
            "longitude": spot.position[0],
            "latitude": spot.position[1],
            "stratum": spot.stratum,
            "map_class": spot.map_class,
            "class": str(answer.cover),
            "baseline_class": answer.baseline_cover if is_change else None,
        }
        if answer.doubt:
            point["doubt"] = True
        if answer.repeat_cover:
            point["repeat_class"] = answer.repeat_cover
        if is_change and answer.baseline_doubt:
            point["baseline_doubt"] = True
        if is_change and answer.repeat_baseline_cover:
            point["repeat_baseline_class"] = answer.repeat_baseline_cover
        self.points.append(point)
        return point

    def one_each(self, keyed: Iterable[tuple[Key, ReferenceLabel]]) -> dict[Key, ReferenceLabel]:
        """The answer for each point, with that of a second asking or of a second interpreter.

        A row that is there twice counts once, and a contradiction is refused.
        """
        kept: dict[Key, ReferenceLabel] = {}
        for key, answer in sorted(keyed, key=lambda pair: pair[1].is_repeat):
            first = kept.setdefault(key, answer)
            if first is answer or not answer.cover:
                continue
            if not first.cover or (self.is_answered(answer) and not self.is_answered(first)):
                kept[key] = answer
            elif answer.is_repeat or answer.interpreter != first.interpreter:
                kept[key] = self._with_repeat(first, answer)
            elif self.is_answered(answer):
                _refuse_contradiction(first, answer)
                self.leave_out("repeated", answer.where)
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
            "is right, and remove the other; or, if the point was asked twice, write yes in a "
            "column repeat."
        )
