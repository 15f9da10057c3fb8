"""The ``train`` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from peatwatch.cli.console import JsonFlag, print_json, print_table, say, warn
from peatwatch.cli.options import TABLES, VECTORS, with_options

if TYPE_CHECKING:
    from peatwatch.classify.validation import ClassAccuracy, Validation
    from peatwatch.pipeline.training import Training

app = typer.Typer()
_SUSPECTS_SHOWN = 10


@app.command()
@with_options(*VECTORS, *TABLES)
def train(
    labels: Annotated[
        list[Path],
        typer.Argument(
            help="Points or polygons with a class column: vector files, or CSV or XLSX tables of "
            "GPS points or of spectra."
        ),
    ],
    out: Annotated[Path, typer.Option(help="The model file to write, such as model.npz.")],
    run: Annotated[
        Path | None,
        typer.Option(help="The run whose composites give the spectra. Not needed for spectra."),
    ] = None,
    estimator: Annotated[
        str, typer.Option(help="network (fast) or forest (a random forest).")
    ] = "network",
    mapping: Annotated[
        Path | None,
        typer.Option(help="A table of your own class names, with the columns label and class."),
    ] = None,
    classes: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="A legend of your own, as for `monitor`. Default: the run's."
        ),
    ] = None,
    class_column: Annotated[
        str | None, typer.Option(help="The column that holds the class, if it is not 'class'.")
    ] = None,
    year: Annotated[
        int | None,
        typer.Option(help="The year of labels that give none. Default: the run's latest."),
    ] = None,
    block_m: Annotated[
        float, typer.Option(help="Labels in one square of this side are held out together.")
    ] = 500,
    layer_file: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="RASTER",
            help="A raster of your own as a further input, such as elevation, radar or a peat map, "
            "in any projection. Repeatable.",
        ),
    ] = None,
    as_json: JsonFlag = False,
    **options: Any,
) -> None:
    """Fit a local model to training points, for `monitor --model`."""
    from peatwatch.pipeline.training import train_model

    training = train_model(
        labels,
        out=out,
        run=run,
        estimator=estimator.strip().lower(),
        mapping=mapping,
        classes=classes,
        class_column=class_column,
        **options,
        year=year,
        block_m=block_m,
        layer_file=layer_file or (),
    )
    if as_json:
        print_json(training.to_dict())
    else:
        _show_training(training)
    warn(training.notices)


def _show_training(training: "Training") -> None:
    model = training.model
    seasons = [season for season in model.metadata.learned_seasons if season != "course"]
    inputs = ", ".join(("summer", *seasons, *(layer.name for layer in model.layers)))
    say(f"Trained on {training.labels:,} labels ({training.pixels:,} pixels; {inputs}).\n")
    if training.validation:
        _show_validation(training.validation, model.legend.codes)
    if shown := training.suspects[:_SUSPECTS_SHOWN]:
        print_table(
            ["Label", "Labelled", "Looks like", "Probability"],
            [(s.where, s.labelled, s.looks_like, _percent(s.probability)) for s in shown],
            title=f"Labels that look wrong ({len(shown)} of {len(training.suspects):,})",
            left=3,
        )
    if training.earlier_model:
        say(f"The model that was at {training.path} is saved as {training.earlier_model}.")
    say(f"Wrote {training.path}. Give it to `peatwatch monitor` with --model.")
    say("With the run's folder as --out or as --reuse, no scene is read again.")


def _show_validation(validation: "Validation", codes: tuple[int, ...]) -> None:
    print_table(
        ["Labelled \\ predicted", *map(str, codes)],
        [
            (f"{code} {row.name}", *(f"{count:,.1f}".removesuffix(".0") for count in counts))
            for code, row, counts in zip(
                codes, validation.classes, validation.confusion, strict=True
            )
        ],
        title=f"Confusion matrix, in labels ({validation.method})",
    )
    print_table(
        ["Class", "Labels", "Places", "Producer's", "User's", ""],
        [_accuracy_row(row) for row in validation.classes],
        title="Accuracy by class",
    )
    say(
        f"Overall accuracy {_percent(validation.overall_accuracy)}, mean producer's accuracy "
        f"{_percent(validation.mean_recall)}, dry land classified as wet "
        f"{_percent(validation.dry_called_wet)}."
    )
    say("This is accuracy on your labels. For the map's, use `peatwatch sample` and `assess`.\n")


def _accuracy_row(row: "ClassAccuracy") -> tuple[str, ...]:
    remark = "" if row.enough_places else "too few places" if row.labels else "filled from starter"
    accuracies = map(_percent, (row.producers_accuracy, row.users_accuracy))
    return row.name, f"{row.labels:,}", f"{row.places:,}", *accuracies, remark


def _percent(share: float | None) -> str:
    return "n/a" if share is None else f"{share:.0%}"
