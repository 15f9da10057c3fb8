"""The legend: each land-cover class with its code, name, colour and accounting.

This is the one definition of which land is wet. Every model and run stores its legend.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from enum import IntEnum
from functools import cached_property
from typing import Any, Literal, Self, cast

import numpy as np
from numpy.typing import NDArray
from typing_extensions import TypedDict

from peatwatch.files.tables.cells import fold

AccountedAs = Literal["dry", "rewetted", "flooded"]
OUTSIDE = 255  # the code of a map beyond its site's boundary


class LegendRecord(TypedDict):
    """One class as a model or a manifest stores it."""

    code: int
    name: str
    colour: str
    accounted_as: AccountedAs


@dataclass(frozen=True)
class MapClass:
    """A class of a categorical map, with its colour as ``#rrggbb``."""

    code: int
    name: str
    colour: str


@dataclass(frozen=True)
class LegendClass(MapClass):
    """A land-cover class. It is accounted as dry land, rewetted organic soil or flooded land."""

    accounted_as: AccountedAs = "dry"

    @property
    def is_wet(self) -> bool:
        """Whether its hectares earn tonnes."""
        return self.accounted_as != "dry"

    @property
    def key(self) -> str:
        """Its name in one spelling, by which two legends know the same class."""
        return fold(self.name)


NOT_OBSERVED = MapClass(0, "not_observed", "#bbbbbb")


@dataclass(frozen=True)
class Legend:
    """The land-cover classes of a map, in the order that tables and models list them.

    ``reused_codes`` stood for other classes in an earlier legend of the same run, so a label that
    is one of them could mean either.
    """

    classes: tuple[LegendClass, ...]
    reused_codes: frozenset[int] = field(default=frozenset(), compare=False)

    def __post_init__(self) -> None:
        for values in ([each.code for each in self.palette], [each.name for each in self.palette]):
            if len(set(values)) < len(values):
                raise ValueError("two classes share a code or a name")
        if not all(0 < code < OUTSIDE for code in self.codes):
            raise ValueError(f"a class has a code that is not from 1 to {OUTSIDE - 1}")
        if not 0 < len(self.wet) < len(self.classes):
            raise ValueError("it needs a dry class and a wet one")

    @classmethod
    def from_record(cls, record: Iterable[LegendRecord]) -> Self:
        """Return the legend that `to_record` stored."""
        return cls(
            tuple(LegendClass(e["code"], e["name"], e["colour"], e["accounted_as"]) for e in record)
        )

    def to_record(self) -> list[LegendRecord]:
        """Return the classes in their stored form."""
        return [cast(LegendRecord, asdict(each)) for each in self.classes]

    def after(self, earlier: "Legend") -> Self:
        """Return the legend as one that takes the place of an earlier one.

        >>> moss = LegendClass(5, "moss", "#44aa99", "rewetted")
        >>> sorted(Legend((*SIX_CLASSES.classes[:4], moss)).after(SIX_CLASSES).reused_codes)
        [5, 6]
        """
        return replace(self, reused_codes=earlier.reused_codes | self.codes_unlike(earlier))

    def codes_unlike(self, other: "Legend") -> set[int]:
        """Return the other legend's codes that stand for another class here, or for none."""
        keys = {each.code: each.key for each in self.classes}
        return {each.code for each in other.classes if keys.get(each.code) != each.key}

    def differences(self, other: "Legend") -> list[str]:
        """Return the names of the classes that two legends do not have alike, colours aside."""
        first, second = ([replace(c, colour="") for c in each.classes] for each in (self, other))
        return list(dict.fromkeys(c.name for c in first + second if (c in first) != (c in second)))

    def lacks(self, other: "Legend") -> list[str]:
        """Return the names of the classes that only the other legend has."""
        keys = {each.key for each in self.classes}
        return [each.name for each in other.classes if each.key not in keys]

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The names of the classes."""
        return tuple(each.name for each in self.classes)

    @cached_property
    def codes(self) -> tuple[int, ...]:
        """The codes of the classes."""
        return tuple(each.code for each in self.classes)

    @cached_property
    def palette(self) -> tuple[MapClass, ...]:
        """All that a map shows inside a site: not observed, and then the classes."""
        return (NOT_OBSERVED, *self.classes)

    @cached_property
    def wet(self) -> tuple[LegendClass, ...]:
        """The classes that earn tonnes."""
        return tuple(each for each in self.classes if each.is_wet)

    @cached_property
    def wet_names(self) -> tuple[str, ...]:
        """The names of the wet classes."""
        return tuple(each.name for each in self.wet)

    @cached_property
    def bare(self) -> LegendClass:
        """The class of burnt ground: bare peat, or else the first dry class."""
        dry = [each for each in self.classes if not each.is_wet]
        return next((each for each in dry if each.key == LandCover.BARE_PEAT.label), dry[0])

    @cached_property
    def forest(self) -> tuple[LegendClass, ...]:
        """The classes that take years to grow."""
        names = LandCover.CONIFEROUS.label, LandCover.DECIDUOUS.label
        return tuple(each for each in self.classes if each.key in names and not each.is_wet)

    def named(self, name: str) -> LegendClass:
        """Return the class of a name, or raise ValueError."""
        return self.classes[self.names.index(name)]

    def of_code(self, code: int) -> LegendClass:
        """Return the class of a code, or raise ValueError."""
        return self.classes[self.codes.index(code)]

    def is_wet(self, codes: NDArray[np.uint8]) -> NDArray[np.bool_]:
        """Return where a class map is wet.

        >>> SIX_CLASSES.is_wet(np.uint8([0, 2, 5, 6, 255])).tolist()
        [False, False, True, True, False]
        """
        return _is_any(codes, self.wet)

    def is_accounted_as(self, codes: NDArray[np.uint8], kind: AccountedAs) -> NDArray[np.bool_]:
        """Return where a class map is accounted in one way."""
        return _is_any(codes, (each for each in self.classes if each.accounted_as == kind))

    def area_keys(self, wet_ha: Sequence[float], prefix: str = "") -> dict[str, float]:
        """Return the hectares of the wet classes, and their sum, under the keys that results use.

        >>> SIX_CLASSES.area_keys([3, 1.5])
        {'hydrophilic_ha': 3.0, 'water_ha': 1.5, 'rewetted_ha': 4.5}
        """
        by_name = dict(zip(self.wet_names, map(float, wet_ha), strict=True))
        by_name["rewetted"] = sum(by_name.values())
        return {f"{prefix}{name}_ha": area_ha for name, area_ha in by_name.items()}

    def wet_hectares(self, record: Mapping[str, Any], prefix: str = "") -> list[float]:
        """Return the hectares of the wet classes from the keys that `area_keys` wrote."""
        return [record[f"{prefix}{name}_ha"] for name in self.wet_names]


def _is_any(codes: NDArray[np.uint8], classes: Iterable[MapClass]) -> NDArray[np.bool_]:
    """For a few classes, comparing is several times faster than ``np.isin`` or a table."""
    found = np.zeros(np.shape(codes), bool)
    for each in classes:
        found |= codes == each.code
    return found


class MapCode(IntEnum):
    """A code of a map whose classes are fixed."""

    @property
    def label(self) -> str:
        """Its name in tables."""
        return self.name.lower()

    def coloured(self, colour: str) -> MapClass:
        """Return it as a class of a map's style."""
        return MapClass(int(self), self.label, colour)


class LandCover(MapCode):
    """The codes of the six classes, for what knows only those: the starter model and the demo."""

    NOT_OBSERVED = 0
    BARE_PEAT = 1
    GRASS = 2
    CONIFEROUS = 3
    DECIDUOUS = 4
    HYDROPHILIC = 5
    WATER = 6


# The classes of Sirin et al. (2018). The colours follow Paul Tol's "muted" scheme, which stays
# distinct under the common colour blindnesses.
SIX_CLASSES = Legend(
    (
        LegendClass(1, "bare_peat", "#882255"),
        LegendClass(2, "grass", "#ddcc77"),
        LegendClass(3, "coniferous", "#117733"),
        LegendClass(4, "deciduous", "#999933"),
        LegendClass(5, "hydrophilic", "#88ccee", "rewetted"),
        LegendClass(6, "water", "#332288", "flooded"),
    )
)
