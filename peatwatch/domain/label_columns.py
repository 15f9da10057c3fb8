"""Find the class and the year of each label among the columns of a file."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import lru_cache

import pandas as pd

from peatwatch.domain.class_names import ClassNames
from peatwatch.errors import InputError
from peatwatch.files.tables.cells import date_readings, is_number
from peatwatch.files.tables.columns import Column
from peatwatch.files.tables.headings import key_of
from peatwatch.files.text import may_be_cut
from peatwatch.messages import Notice, some_of

YEAR = Column("year", required=False)
YEARS = (1980, 2100)
SKIP = "skip"
YearAndHeading = tuple[int | None, str]

# Collect Earth Online puts these before the columns of the plots and samples that it was given.
_UPLOADED = re.compile(r"(pl|smpl)_", re.I)
_YES, _NO = ("true", "t", "yes", "1", "истина"), ("false", "f", "no", "0", "ложь")

_YEAR_WORDS = ("year", "yr", "год", "jahr", "vuosi", "år", "rok", "jaar", "aasta", "gads", "metai")
_DATE_WORDS = (
    *("date", "datetime", "дата", "datum", "päivämäärä", "päivä", "pvm", "data", "kuupäev"),
    *("datums", "time", "timestamp"),
)
_OF_THE_OBSERVATION = (
    *("", "reference", "ref", "survey", "surveyed", "observation", "observed", "obs", "image"),
    *("imagery", "img", "acquisition", "acq", "photo", "field", "visit", "sample", "sampling"),
    *("label", "class", "cover", "land cover", "lc", "map", "monitoring", "assessment", "event"),
    *("gps", "съемки", "снимка", "наблюдения", "обследования", "описания", "aufnahme"),
    *("erhebungs", "kartier", "havainto", "kuvaus", "inventerings", "obserwacji", "opname"),
)
_YEAR_KEYS = dict.fromkeys(
    key_of(heading)
    for word in (*_YEAR_WORDS, *_DATE_WORDS, "system time start", "common securewatch date")
    for subject in _OF_THE_OBSERVATION
    for heading in (subject + word, word + subject, f"{word} of {subject or word}")
)
# The tools record when somebody labelled, which is not when the ground was observed.
_OF_THE_LABELLING = re.compile(r"collection_?t|actively|analysis|labell?ed|creat|modif|edit|updat")
_EPOCH_MS = re.compile(r"\d{12,13}|\d\.\d+e\+?1[12]", re.I)
_ROWS_PER_NAME = 3  # with fewer, any text may follow the codes by chance
_ONE_SUMMER = timedelta(days=500)


@dataclass
class LabelSheet:
    """A table, or a layer's attributes. ``positions`` has the columns that are found so far."""

    where: str
    headings: Sequence[str]
    positions: dict[str, int]
    wheres: Sequence[str]
    values_at: Callable[[int], Sequence[object]]
    own_heading: Callable[[int], str] | None = None  # without the lines that group columns

    def texts(self, position: int | None) -> list[str]:
        """Return a column's cells as text; all empty for None."""
        if position is None:
            return [""] * len(self.wheres)
        return [_cell_text(value) for value in self.values_at(position)]

    def free_headings(self) -> Iterator[tuple[int, str]]:
        """Yield the position and heading of each column that is not yet taken."""
        taken = set(self.positions.values())
        return ((at, name) for at, name in enumerate(self.headings) if name and at not in taken)

    def find(self, keys: Collection[str], *, uploaded: bool = True) -> list[int]:
        """Return the free columns whose heading is one of these keys, whole or cut, in order."""
        found = []
        for position, heading in self.free_headings():
            own = key_of(_UPLOADED.sub("", heading, count=1) if _is_uploaded(heading) else heading)
            if not own or (_is_uploaded(heading) and not uploaded):
                continue
            ranks = [(False, rank) for rank, key in enumerate(keys) if key == own]
            if not ranks and self.own_heading and (alone := key_of(self.own_heading(position))):
                ranks = [(True, rank) for rank, key in enumerate(keys) if key == alone]
            if may_be_cut(heading):
                ranks += [(True, rank) for rank, key in enumerate(keys) if key.startswith(own)]
            if ranks:
                found.append((min(ranks), position))
        return [position for _, position in sorted(found)]

    def adopt(self, column: Column) -> None:
        """Take the first free heading that names a column by an alias, or cut short.

        An uploaded column is never taken for a required one: it may be the map's own class.
        """
        if column.name not in self.positions and (
            found := self.find(column.keys, uploaded=not column.required)
        ):
            self.positions[column.name] = found[0]


def _is_uploaded(heading: str) -> bool:
    return _UPLOADED.match(heading) is not None


def _cell_text(value: object) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    is_whole = isinstance(value, float) and value.is_integer()
    return f"{value:.0f}" if is_whole else str(value).strip()


@dataclass
class ClassColumns:
    """The class of each row as text, and the heading that gave it.

    ``others`` holds the cells of further columns that came with it, by column name.
    """

    heading: str
    texts: list[str]
    others: dict[str, list[str]] = field(default_factory=dict)


def find_class_columns(
    sheet: LabelSheet,
    column: Column,
    *,
    year: int | None,
    wants_baseline: bool,
    notices: list[Notice],
) -> ClassColumns | None:
    """Find the classes in their own column, a column for each year, or a plot's shares."""
    sheet.adopt(column)
    if column.name in sheet.positions:
        position = _in_words(sheet, sheet.positions[column.name], column)
        classes: ClassColumns | None = ClassColumns(sheet.headings[position], sheet.texts(position))
    else:
        classes = _by_year(sheet, column, year, wants_baseline)
        classes = classes or _by_share(sheet, column, notices)
    if classes:
        _skip_unfinished(sheet, classes.texts, notices)
    return classes


def refuse_rival_classes(
    sheet: LabelSheet, heading: str, column: Column, names: ClassNames
) -> None:
    """Refuse a file in which a second column could be the class, and gives other classes.

    It has one of the column's headings, or else it has a name for each of the codes.
    """
    own = sheet.texts(sheet.headings.index(heading)) if heading in sheet.headings else []
    if all(map(names.is_own, filter(None, own))):
        return
    are_codes = all(map(is_number, filter(None, own)))
    alike = sheet.find(column.keys, uploaded=False) if key_of(heading) in column.keys else []
    for position, other in sheet.free_headings():
        if not (are_codes or position in alike):
            continue
        pairs = [(a, b) for a, b in zip(own, sheet.texts(position), strict=True) if a and b]
        is_filled = 2 * len(pairs) > sum(map(bool, own))
        if is_filled and _are_classes(pairs, names, are_codes, position in alike):
            for mine, text in (pair for pair in pairs if not names.are_same(*pair)):
                codes = ", with a --mapping if its codes are your own" * are_codes
                raise InputError(
                    f"{sheet.where}: two columns could be the class, and {mine!r} under "
                    f"{heading!r} is not {text[:40]!r} under {other!r}. Give --class-column "
                    f'"{other}", or --class-column "{heading}"{codes}.'
                )


def _are_classes(
    pairs: Sequence[tuple[str, str]], names: ClassNames, are_codes: bool, is_headed_so: bool
) -> bool:
    """Tell whether the second of each pair of cells may be a class. Words outrank their codes."""
    texts = {text for _, text in pairs}
    follows = len(set(pairs)) == len({mine for mine, _ in pairs}) and len(texts) > 1
    known = sum(names.is_known(text) for _, text in pairs)
    if any(map(is_number, texts)):
        return is_headed_so and known == len(pairs) and (are_codes or not follows)
    is_legend = follows and (known > 0 or len(pairs) >= _ROWS_PER_NAME * len(texts))
    return (are_codes and is_legend) or (is_headed_so and 2 * known > len(pairs))


def _in_words(sheet: LabelSheet, position: int, column: Column) -> int:
    """Prefer NAME_label, where Collect Earth writes the words for a survey's own codes."""
    if column.name != "class" or not sheet.find(["activelysaved"]):
        return position
    return next(iter(sheet.find([key_of(sheet.headings[position]) + "label"])), position)


def _by_year(
    sheet: LabelSheet, column: Column, year: int | None, wants_baseline: bool
) -> ClassColumns | None:
    """Read headings such as class_2018 and class_2023. Two of them make a sample of change."""
    parts = [(position, *year_in_heading(heading)) for position, heading in sheet.free_headings()]
    for key in column.keys:
        if found := {own: at for at, own, rest in parts if own and key_of(rest) == key}:
            break
    else:
        return None
    is_pair = len(found) == 2 and wants_baseline and "baseline_class" not in sheet.positions
    if year not in found and len(found) > 1 and not is_pair:
        headings = [sheet.headings[position] for _, position in sorted(found.items())]
        raise InputError(
            f"{sheet.where} has classes of several years: {some_of(headings, 12)}. Choose one, as "
            f'in --class-column "{headings[-1]}".'
        )
    chosen, first = year if year in found else max(found), min(found)
    classes = ClassColumns(sheet.headings[found[chosen]], sheet.texts(found[chosen]))
    if is_pair and chosen != first:
        classes.others["baseline_class"] = sheet.texts(found[first])
        classes.others["baseline_year"] = [str(first)] * len(sheet.wheres)
    return classes


def _by_share(sheet: LabelSheet, column: Column, notices: list[Notice]) -> ClassColumns | None:
    """Read Collect Earth Online's plots: under QUESTION:ANSWER, the percent of the samples."""
    parts = [(position, *heading.rpartition(":")) for position, heading in sheet.free_headings()]
    for key in column.keys:
        asked = [
            (question, name.strip(), sheet.texts(position))
            for position, question, _, name in parts
            if key in (key_of(question), key_of(year_in_heading(question)[1]))
        ]
        if len({question for question, _, _ in asked}) == 1:
            break
    else:
        return None
    names = [name for _, name, _ in asked]
    rows = zip(sheet.wheres, *(texts for _, _, texts in asked), strict=True)
    shares = [[_percent(text, where) for text in texts] for where, *texts in rows]
    if mixed := sum(sum(share > 0 for share in plot) > 1 for plot in shares):
        notices.append(Notice("labels.mixed_plots", {"count": mixed}))
    return ClassColumns(asked[0][0], [_commonest(names, plot) for plot in shares])


def _percent(text: str, where: str) -> float:
    try:
        return float(text.replace(",", ".").removesuffix("%") or 0)
    except ValueError:
        raise InputError(
            f"{where}: {text[:40]!r} is not a class's percent of the plot. Export the sample "
            "data instead of the plot data."
        ) from None


def _commonest(names: Sequence[str], shares: Sequence[float]) -> str:
    """Return the name with the largest share. A tie is skipped.

    >>> [_commonest("ab", shares) for shares in ([10, 90], [50, 50], [0, 0])]
    ['b', 'skip', '']
    """
    best = [name for name, share in zip(names, shares, strict=True) if 0 < share == max(shares)]
    return SKIP if len(best) > 1 else "".join(best)


def _skip_unfinished(sheet: LabelSheet, texts: list[str], notices: list[Notice]) -> None:
    """Skip the plots that Collect Earth Online flags, and the drafts of Collect Earth."""
    for key, values in (("flagged", _YES), ("activelysaved", _NO)):
        for position in sheet.find([key], uploaded=False)[:1]:
            rows = [row for row, mark in enumerate(sheet.texts(position)) if mark.lower() in values]
            if labelled := [sheet.wheres[row].rpartition(", ")[2] for row in rows if texts[row]]:
                details = {"column": sheet.headings[position], "rows": some_of(labelled)}
                notices.append(Notice("labels.unfinished", details))
            for row in rows:
                texts[row] = SKIP


def find_years(
    sheet: LabelSheet, class_heading: str, wanted: int | None, notices: list[Notice]
) -> list[YearAndHeading]:
    """Return each row's year, from the first column that gives one, and that column's heading."""
    sources = list(_year_sources(sheet, class_heading, wanted))
    dated: list[YearAndHeading] = [
        next(((years[row], heading) for heading, years in sources if years[row]), (None, ""))
        for row in range(len(sheet.wheres))
    ]
    found = {year for year, _ in dated if year}
    if (of_class := year_in_heading(class_heading)[0]) and found != {of_class}:
        details = {"column": class_heading, "years": some_of(sorted(found))}
        notices.append(Notice("labels.years_disagree", details))
    if not found and (unused := list(_year_like_headings(sheet))):
        notices.append(Notice("labels.year_not_taken", {"columns": some_of(unused)}))
    return dated


def parse_year(text: str, where: str) -> int | None:
    """Return the year in a cell, which must give one unless it is empty."""
    if text and year_of(text) is None:
        raise InputError(f"{where}: {text[:40]!r} is not a year. Write one such as 2024, or none.")
    return year_of(text)


@lru_cache(maxsize=4096)
def year_of(text: str) -> int | None:
    """Return the year in a year, a date in any order, or Earth Engine's milliseconds.

    >>> [year_of(text) for text in ("2023.0", "07/08/2023", "1688977200000", "23")]
    [2023, 2023, 2023, None]
    """
    if plain := re.fullmatch(r"(\d{4})(?:[.,]0*|-\d\d(?:-\d\d.*)?| ?г\.?)?", text):
        year = int(plain[1])
    else:
        year = day.year if (day := _date_of(text)) else 0
    return year if YEARS[0] <= year <= YEARS[1] else None


def _date_of(text: str) -> date | None:
    if _EPOCH_MS.fullmatch(text):
        return date(1970, 1, 1) + timedelta(milliseconds=float(text))
    return next(iter(date_readings(text[:60]).values()), None)


def year_in_heading(heading: str) -> tuple[int | None, str]:
    """Return the one year that a heading holds, and the heading without it.

    >>> year_in_heading("class_2021"), year_in_heading("change 2018-2023")
    ((2021, 'class_'), (None, 'change 2018-2023'))
    """
    years = [year for year in re.findall(r"\d+", heading) if len(year) == 4 and year_of(year)]
    if len(years) != 1 or "ipcc" in heading.lower():
        return None, heading
    return int(years[0]), heading.replace(years[0], "")


def _year_sources(
    sheet: LabelSheet, class_heading: str, wanted: int | None
) -> Iterator[tuple[str, Sequence[int | None]]]:
    if (position := sheet.positions.get(YEAR.name)) is not None:
        heading = sheet.headings[position]
        cells = zip(sheet.texts(position), sheet.wheres, strict=True)
        yield heading, [parse_year(text, f"{where}, column {heading!r}") for text, where in cells]
    if year := year_in_heading(class_heading)[0]:
        yield class_heading, [year] * len(sheet.wheres)
    for position in sheet.find(_YEAR_KEYS):
        if years := _years_at(sheet, position):
            yield sheet.headings[position], years
    starts, ends = sheet.find(["startdate"]), sheet.find(["enddate"])
    if starts or ends:
        first, last = (starts or ends)[0], (ends or starts)[0]
        spans = zip(sheet.texts(first), sheet.texts(last), strict=True)
        yield sheet.headings[first], [_year_of_span(*span, wanted) for span in spans]


def _years_at(sheet: LabelSheet, position: int) -> list[int | None]:
    """Return a column's years, or nothing unless most of its cells are years or dates."""
    texts = sheet.texts(position)
    years = [year_of(text) for text in texts]
    return years if 2 * sum(map(bool, years)) > sum(map(bool, texts)) else []


def _year_of_span(start: str, end: str, wanted: int | None) -> int | None:
    """Return the year of a period, as sits gives it. A long one serves any year within it.

    >>> _year_of_span("2022-09-14", "2023-08-29", None)
    2023
    """
    first, last = _date_of(start), _date_of(end)
    if not first or not last:
        return year_of(end) or year_of(start)
    if last - first <= _ONE_SUMMER:
        return (first + (last - first) / 2).year
    half_year = timedelta(days=182)
    earliest, latest = (first + half_year).year, (last - half_year).year
    return min(max(wanted or latest, earliest), latest)


def _year_like_headings(sheet: LabelSheet) -> Iterator[str]:
    for position, heading in sheet.free_headings():
        if _OF_THE_LABELLING.search(heading.lower()):
            continue
        texts = {text for text in sheet.texts(position) if text}
        is_named = any(word in heading.lower() for word in (*_YEAR_WORDS, "date", "дата"))
        is_few_or_dates = len(texts) <= 10 or not any(map(str.isdecimal, texts))
        if texts and (is_named or is_few_or_dates) and all(map(_is_recent, texts)):
            yield heading


def _is_recent(text: str) -> bool:
    year = year_of(text)
    return year is not None and str(year) in text and year <= date.today().year
