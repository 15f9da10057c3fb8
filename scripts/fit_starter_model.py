"""Fit the starter model from the statistics in fixtures/."""

import argparse
import json
from dataclasses import replace
from pathlib import Path

from pydantic import JsonValue
from threadpoolctl import threadpool_limits
from typing_extensions import TypedDict

from peatwatch.classify.model import STARTER, Model
from peatwatch.classify.validation import Validation
from peatwatch.imagery.bands import BANDS
from scripts.starter import data
from scripts.starter.fit import CREDIT, YEARS_PER_CLASS, fit_starter, with_reed_prior
from scripts.starter.judging import FOLDS, Trial, folds_of_places, folds_of_sources
from scripts.starter.statistics import Component, Shape, fit_components, fit_shapes
from scripts.starter.tables import figures, validation_of
from scripts.starter.turns import Turn, fit_turns

STATISTICS = Path(__file__).parents[1] / "fixtures" / "class_statistics.json"


class Statistics(TypedDict):
    """The content of ``fixtures/class_statistics.json``."""

    credit: str
    bands: list[str]
    reed_prior: float
    validation: dict[str, JsonValue]
    shapes: list[Shape]
    turns: list[Turn]
    components: list[Component]


def read_statistics() -> Statistics:
    """Read the stored statistics."""
    return json.loads(STATISTICS.read_text("utf-8"))


def measure(folder: Path) -> Statistics:
    """Return the statistics of the real data, and print the held-out accuracy."""
    table, shapes = data.read_summers(folder), fit_shapes(data.read_lucas(folder))
    plots, years = data.read_plot_years(folder)
    places = Trial(table, plots, years, shapes, folds_of_places(table))
    sources = Trial(table, plots, years, shapes, folds_of_sources(table))
    for title, trial in (("PLACES HELD OUT", places), ("SOURCES HELD OUT", sources)):
        print(title, *figures(trial), "", sep="\n\n", flush=True)
    validation = validation_of(places, f"{FOLDS} folds of whole places, from summer alone")
    return {
        "credit": CREDIT,
        "bands": list(BANDS),
        "reed_prior": places.prior,
        "validation": validation.model_dump(mode="json", by_alias=True),
        "shapes": shapes,
        "turns": fit_turns(plots, years),
        "components": fit_components(table),
    }


def write_statistics(statistics: Statistics) -> None:
    """Store the statistics, with a line for each shape, turn and component."""
    lines = []
    for key, value in statistics.items():
        text = json.dumps(value)
        if isinstance(value, list) and key != "bands":
            text = "[\n" + ",\n".join(f"  {json.dumps(row)}" for row in value) + "\n ]"
        lines.append(f" {json.dumps(key)}: {text}")
    STATISTICS.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8", newline="\n")


def from_fixtures(per_class: int = YEARS_PER_CLASS) -> Model:
    """Fit the starter model to the stored statistics."""
    stored = read_statistics()
    model = fit_starter(stored["components"], stored["shapes"], stored["turns"], per_class)
    facts = {"validation": Validation.model_validate(stored["validation"])}
    model = replace(model, metadata=model.metadata.model_copy(update=facts))
    return with_reed_prior(model, stored["reed_prior"])


def main() -> None:
    """Write the starter model's file."""
    parser = argparse.ArgumentParser("scripts/fit_starter_model", description=__doc__)
    parser.add_argument(
        "--data",
        type=Path,
        help="first compute the statistics, the prior and the held-out accuracy again, from a "
        "folder with spectra.csv, series/ and alberta/ (see the model card)",
    )
    parser.add_argument("--out", type=Path, default=STARTER, help="default: the packaged model")
    arguments = parser.parse_args()
    with threadpool_limits(1):
        if arguments.data:
            write_statistics(measure(arguments.data))
        model = from_fixtures()
    arguments.out.write_bytes(model.to_bytes())
    print(f"Wrote {arguments.out}, SHA-256 {model.checksum}")


if __name__ == "__main__":
    main()
