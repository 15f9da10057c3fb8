"""A model's accuracy on places that were held out of its fitting."""

from typing import Annotated, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, model_validator

from peatwatch.domain.legend import Legend

ENOUGH_PLACES = 5
Share = Annotated[float, Field(ge=0, le=1)]


class FrozenRecord(BaseModel):
    """A part of a model's metadata, which is checked as it is read."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, populate_by_name=True)


class ClassAccuracy(FrozenRecord):
    """The accuracy of one class. It is None where no held-out label gives it."""

    name: str = Field(alias="class")
    labels: int
    places: int
    enough_places: bool
    producers_accuracy: Share | None
    users_accuracy: Share | None


class Validation(FrozenRecord):
    """The confusion matrix of the held-out labels, and the accuracies that follow from it.

    Rows are the labelled class and columns the predicted one, in the order of ``classes``. A label
    of several pixels counts once, shared among the columns as its pixels are.
    """

    method: str
    confusion: tuple[tuple[Annotated[float, Field(ge=0)], ...], ...]
    classes: tuple[ClassAccuracy, ...]
    overall_accuracy: Share | None
    mean_recall: Share | None
    dry_called_wet: Share | None

    @model_validator(mode="after")
    def _has_a_row_and_a_column_for_each_class(self) -> Self:
        if {len(self.confusion), *map(len, self.confusion)} != {len(self.classes)}:
            raise ValueError("the confusion matrix does not fit the classes")
        return self

    @property
    def classes_with_few_places(self) -> list[str]:
        """The labelled classes that have too few places to judge."""
        return [row.name for row in self.classes if row.labels and not row.enough_places]


def assign_folds(
    codes: NDArray[np.uint8], places: NDArray[np.intp], legend: Legend, folds: int
) -> NDArray[np.intp]:
    """Return each row's fold. A place stays whole, and a class's places spread over the folds.

    >>> from peatwatch.domain.legend import SIX_CLASSES
    >>> assign_folds(np.array([1, 1, 1, 2, 2]), np.array([0, 0, 1, 2, 3]), SIX_CLASSES, 2).tolist()
    [0, 0, 1, 0, 1]
    """
    _, place_of_row = np.unique(places, return_inverse=True)
    holds = np.zeros((place_of_row.max() + 1, len(legend.classes)))
    for column, code in enumerate(legend.codes):
        holds[place_of_row[codes == code], column] = 1
    # The places of a rare class weigh most, and choose first.
    weights = holds / holds.sum(axis=0).clip(1)
    load = np.zeros((folds, len(legend.classes)))
    fold_of_place = np.zeros(len(holds), np.intp)
    for place in np.argsort(-weights.max(axis=1), kind="stable"):
        fold = np.lexsort((load.sum(axis=1), load @ weights[place]))[0]
        fold_of_place[place] = fold
        load[fold] += weights[place]
    return fold_of_place[place_of_row]


def summarise(
    codes: NDArray[np.uint8],
    places: NDArray[np.intp],
    predicted: NDArray[np.float64],
    legend: Legend,
    method: str,
) -> Validation:
    """Return the accuracy of some predictions.

    ``predicted`` is (labels, classes): the share of each label in each class, or zeros for a label
    that was not judged.
    """
    confusion = np.array([predicted[codes == code].sum(axis=0) for code in legend.codes])
    classes = []
    for index, cover in enumerate(legend.classes):
        place_count = len(np.unique(places[codes == cover.code]))
        right, judged = confusion[index, index], confusion[index].sum()
        fields = {
            "class": cover.name,
            "labels": int((codes == cover.code).sum()),
            "places": place_count,
            "enough_places": place_count >= ENOUGH_PLACES,
            "producers_accuracy": _share(right, judged),
            "users_accuracy": _share(right, confusion[:, index].sum()) if judged else None,
        }
        classes.append(ClassAccuracy.model_validate(fields))
    recalls = [row.producers_accuracy for row in classes if row.producers_accuracy is not None]
    is_wet = np.array([cover.is_wet for cover in legend.classes])
    return Validation(
        method=method,
        confusion=confusion.round(2).tolist(),
        classes=tuple(classes),
        overall_accuracy=_share(confusion.trace(), confusion.sum()),
        mean_recall=_share(sum(recalls), len(recalls)),
        dry_called_wet=_share(confusion[~is_wet][:, is_wet].sum(), confusion[~is_wet].sum()),
    )


def _share(part: float, whole: float) -> float | None:
    return round(float(part / whole), 4) if whole else None
