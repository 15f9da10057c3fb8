"""Each reference point's class in every year, from its labels and from ``since``."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

from peatwatch.domain.label_columns import year_of
from peatwatch.domain.legend import Legend
from peatwatch.sampling.reference import ReferenceLabel


def labels_by_year(
    keyed: Sequence[tuple[tuple[Hashable, int | None], ReferenceLabel]],
    years: Sequence[int],
    legend: Legend,
) -> dict[int, list[ReferenceLabel]]:
    """Return the rows of each of ``years``: those given, and those that follow from them.

    ``keyed`` has the rows, each with a year, under a key of their point and its baseline year. A
    repeat and a second interpreter have timelines of their own. A year that nothing settles gets no
    row.
    """
    timelines = defaultdict(list)
    for key, label in keyed:
        timelines[key, label.is_repeat, label.interpreter].append(label)
    found: dict[int, list[ReferenceLabel]] = {year: [] for year in years}
    for ((_, baseline_year), *_), rows in timelines.items():
        first = next((row for row in rows if _is_from(row, baseline_year)), None)
        known = {baseline_year: _at_baseline(first)} if first and baseline_year else {}
        known |= {row.year: row for row in rows if row.year and row.cover}
        for year in years:
            own = [row for row in rows if row.year == year]
            is_open = not any(row.cover or row.is_skipped for row in own)
            if is_open and (source := known.get(year) or _implied(year, known, legend)):
                own = [replace(source, year=year, baseline_cover=None)]
            is_later = baseline_year is not None and year > baseline_year
            found[year] += [_with_baseline(r, first) if first and is_later else r for r in own]
    return found


def _is_from(row: ReferenceLabel, baseline_year: int | None) -> bool:
    return bool(row.baseline_cover) and year_of(row.baseline_year) in (None, baseline_year)


def _at_baseline(row: ReferenceLabel) -> ReferenceLabel:
    return replace(row, cover=row.baseline_cover, is_unsure=row.is_baseline_unsure, since=None)


def _with_baseline(row: ReferenceLabel, first: ReferenceLabel) -> ReferenceLabel:
    if row.baseline_cover:
        return row
    return replace(
        row, baseline_cover=first.baseline_cover, is_baseline_unsure=first.is_baseline_unsure
    )


def _implied(
    year: int, known: Mapping[int, ReferenceLabel], legend: Legend
) -> ReferenceLabel | None:
    """Return the label that holds in a year between two labelled ones, if ``since`` settles it.

    Before ``since`` it is the last label of the other state. From then on it is the nearest label,
    provided that all those of the period agree on wet or dry.
    """
    before = max((each for each in known if each < year), default=None)
    dated = [(each, row.since) for each, row in known.items() if row.since is not None]
    end, since = min((pair for pair in dated if pair[0] > year), default=(None, None))
    if before is None or end is None or since is None:
        return None
    is_wet = {each: row.cover in legend.wet_names for each, row in known.items()}
    if year < since:
        return known[before] if is_wet[before] != is_wet[end] else None
    period = [each for each in known if since <= each <= end]
    if any(is_wet[each] != is_wet[end] for each in period):
        return None
    return known[min(period, key=lambda each: (abs(each - year), -each))]
