"""Accuracy on places that were left out of the fitting."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field

from peatwatch.domain.legend import CLASSES, WET_CLASSES

ENOUGH_PLACES = 5
Share = Annotated[float, Field(ge=0, le=1)]
_Row = Annotated[tuple[Annotated[float, Field(ge=0)], ...], Field(min_length=6, max_length=6)]


class Record(BaseModel):
    """Metadata that is checked when it is read from a model file."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, populate_by_name=True)


class ClassAccuracy(Record):
    """One class. An accuracy is None where no held-out label gives it."""

    name: str = Field(alias="class")
    labels: int
    places: int
    enough_places: bool
    producers_accuracy: Share | None
    users_accuracy: Share | None


class Validation(Record):
    """``confusion`` counts labels: rows are their class and columns the prediction, codes 1 to 6.

    A label of several pixels counts once, shared among the columns as its pixels are.
    """

    method: str
    confusion: Annotated[tuple[_Row, ...], Field(min_length=6, max_length=6)]
    classes: tuple[ClassAccuracy, ...]
    overall_accuracy: Share | None
    mean_recall: Share | None
    dry_called_wet: Share | None

    @property
    def thin_classes(self) -> list[str]:
        """The labelled classes with too few places to judge."""
        return [row.name for row in self.classes if row.labels and not row.enough_places]


def assign_folds(
    codes: NDArray[np.uint8], places: NDArray[np.intp], folds: int
) -> NDArray[np.intp]:
    """The fold of each row. A place stays whole, and each class's places spread over the folds.

    >>> assign_folds(np.array([1, 1, 1, 2, 2]), np.array([0, 0, 1, 2, 3]), 2).tolist()
    [0, 0, 1, 0, 1]
    """
    _, place_of_row = np.unique(places, return_inverse=True)
    holds = np.zeros((place_of_row.max() + 1, len(CLASSES)))
    holds[place_of_row, codes - 1] = 1
    # The places of a rare class weigh most, and choose first.
    weights = holds / holds.sum(axis=0).clip(1)
    load = np.zeros((folds, len(CLASSES)))
    fold_of_place = np.zeros(len(holds), np.intp)
    for place in np.argsort(-weights.max(axis=1), kind="stable"):
        fold = np.lexsort((load.sum(axis=1), load @ weights[place]))[0]
        fold_of_place[place] = fold
        load[fold] += weights[place]
    return fold_of_place[place_of_row]


def summarise(
    codes: NDArray[np.uint8], places: NDArray[np.intp], predicted: NDArray[np.float64], method: str
) -> Validation:
    """``predicted`` is (labels, 6): the share of each label in each class, zeros if not judged."""
    confusion = np.array([predicted[codes == cover].sum(axis=0) for cover in CLASSES])
    classes = []
    for index, cover in enumerate(CLASSES):
        place_count = len(np.unique(places[codes == cover]))
        right, judged = confusion[index, index], confusion[index].sum()
        fields = {
            "class": cover.label,
            "labels": int((codes == cover).sum()),
            "places": place_count,
            "enough_places": place_count >= ENOUGH_PLACES,
            "producers_accuracy": _share(right, judged),
            "users_accuracy": _share(right, confusion[:, index].sum()) if judged else None,
        }
        classes.append(ClassAccuracy.model_validate(fields))
    recalls = [row.producers_accuracy for row in classes if row.producers_accuracy is not None]
    is_wet = np.isin(CLASSES, WET_CLASSES)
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
