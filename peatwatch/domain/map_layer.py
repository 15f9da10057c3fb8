"""A map layer: the name, data type, nodata value, scale and style of one kind of map."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from peatwatch.domain.legend import NOT_OBSERVED, OUTSIDE, Legend, MapClass

FEW_OBSERVATIONS = 3  # with fewer, a median cannot outvote one missed cloud
LOW_CONFIDENCE_PERCENT = 60


class ClassStyle(NamedTuple):
    """The style of a map of classes."""

    classes: tuple[MapClass, ...]


class Step(NamedTuple):
    """A range of values that share a colour. It is open above if ``highest`` is None.

    A step with a ``name`` is shown by that name, and not by its values.
    """

    lowest: int
    highest: int | None
    colour: str
    name: str = ""


class StepStyle(NamedTuple):
    """The style of a map of amounts, in rising order."""

    steps: tuple[Step, ...]
    unit: str = ""


@dataclass(frozen=True)
class MapLayer:
    """One kind of map that a run has of each site.

    A pixel's stored value times ``scale`` is its amount. It holds ``nodata`` outside the site, and
    ``not_observed`` inside it where nothing was seen. A layer that ``is_of_change`` compares years,
    and one that ``names_baseline`` has both years in its file's name.
    """

    name: str
    style: ClassStyle | StepStyle | Literal["legend"]
    dtype: str = "uint8"
    nodata: int = OUTSIDE
    not_observed: int = NOT_OBSERVED.code
    scale: float = 1
    is_of_change: bool = False
    names_baseline: bool = False

    def style_in(self, legend: Legend) -> ClassStyle | StepStyle:
        """Return the style that it has in a run with this legend."""
        return ClassStyle(legend.palette) if isinstance(self.style, str) else self.style

    def classes_in(self, legend: Legend) -> tuple[MapClass, ...]:
        """Return its classes in a run with this legend; none for a map of amounts."""
        style = self.style_in(legend)
        return style.classes if isinstance(style, ClassStyle) else ()


def _quality(*starts: int) -> StepStyle:
    """The step that the report warns of is orange, and the others are blue."""
    colours = "#ee9944", "#b8d8e6", "#5e9fbd", "#14566b"
    ends = [*(start - 1 for start in starts[1:]), None]
    unseen = Step(0, 0, NOT_OBSERVED.colour, NOT_OBSERVED.name)
    return StepStyle((unseen, *map(Step, starts, ends, colours)))


LANDCOVER = MapLayer("landcover", "legend")
CONFIDENCE = MapLayer("confidence", _quality(1, LOW_CONFIDENCE_PERCENT, 75, 90))
CLEAR_OBSERVATIONS = MapLayer("clear_views", _quality(1, FEW_OBSERVATIONS, 6, 12))
WATER_FREQUENCY = MapLayer(
    "water_frequency",
    StepStyle(
        (
            Step(0, 0, "#f7f0d4"),
            Step(1, 33, "#b8d8e6"),
            Step(34, 66, "#5e9fbd"),
            Step(67, 100, "#332288"),
        ),
        unit="%",
    ),
    not_observed=OUTSIDE,
)
# What the hectares and their quality are counted from. No run lacks one of these.
COUNTED_LAYERS = LANDCOVER, CONFIDENCE, CLEAR_OBSERVATIONS
YEARLY_LAYERS = (*COUNTED_LAYERS, WATER_FREQUENCY)
