"""Check what the page sends about a point, and complete it to an answer for all its years."""

from flask import abort
from pydantic import BaseModel, ConfigDict

from peatwatch.domain.class_names import ClassNames
from peatwatch.domain.legend import Legend, LegendClass
from peatwatch.labelling.edits import Answer
from peatwatch.labelling.labels import LabelRow, known_class
from peatwatch.labelling.points import LabellingPoint


class LabelRequest(BaseModel):
    """Class codes by year, for the point as the page has ``seen`` it. With none it is a skip."""

    model_config = ConfigDict(strict=True)
    point: str
    seen: str
    codes: dict[str, int]
    since: int | None = None
    is_unsure: bool = False


def earlier_class(
    point: LabellingPoint, row: LabelRow | None, legend: Legend
) -> LegendClass | None:
    """Return the class that the point's year is compared with: the baseline's, or the last."""
    name = point.last[1] if point.last else row.baseline_cover if row else ""
    return known_class(ClassNames(legend), name)


def answer_of(
    given: LabelRequest, point: LabellingPoint, row: LabelRow | None, legend: Legend
) -> Answer:
    """Return the answer that a request stands for, and refuse one that leaves a year in doubt."""
    asked = {str(year): year for year in (*point.years, *point.between)}
    if other := given.codes.keys() - asked.keys():
        abort(400, f"The point is not asked for in {min(other)}.")
    if unknown := set(given.codes.values()) - set(legend.codes):
        abort(400, f"The run has no class with the code {min(unknown)}.")
    covers = {asked[year]: legend.of_code(code) for year, code in given.codes.items()}
    names = {year: cover.name for year, cover in covers.items()}
    is_by_year = not covers.keys().isdisjoint(point.between)
    if is_by_year and not covers.keys() >= {*point.between, point.year}:
        abort(400, "A point that is labelled year by year needs a class for every year.")
    has_baseline = point.baseline_year in (None, *covers) or bool(row and row.baseline_cover)
    if point.year in covers and not has_baseline:
        abort(400, "The baseline year is labelled first.")
    then = covers.get(point.baseline_year or 0) or earlier_class(point, row, legend)
    now = covers.get(point.year)
    if is_by_year or not (point.between and then and now):
        return Answer(names, None, given.is_unsure)
    choices = (*point.between, point.year) if then.is_wet != now.is_wet else (None,)
    if given.since not in choices:
        abort(400, "A point needs one of its years as since if, and only if, it turned wet or dry.")
    if point.baseline_year:
        return Answer(names, given.since or point.baseline_year, given.is_unsure)
    gap = {year: (then if year < (given.since or 0) else now).name for year in point.between}
    return Answer(gap | names, None, given.is_unsure)
