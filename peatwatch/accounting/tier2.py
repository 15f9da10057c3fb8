"""Country-specific (Tier 2) factors from a user's table."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from peatwatch.accounting.factors import (
    NO_INTERVAL,
    USER_SUPPLIED,
    Factor,
    default_factors,
)
from peatwatch.domain.assumptions import (
    OPTIONS,
    SITE_PREFIX,
    Assumptions,
    SiteAssumptions,
    canonical,
    site_word,
)
from peatwatch.domain.site import Site
from peatwatch.errors import InputError
from peatwatch.files.tables.cells import Formatted, fold, split_unit
from peatwatch.files.tables.columns import ANY_UNIT, IGNORE, Column, chosen_pairs, flag, is_remark
from peatwatch.files.tables.headings import key_of
from peatwatch.files.tables.origins import title_units
from peatwatch.files.tables.reader import read_table
from peatwatch.files.tables.rows import Row, Table
from peatwatch.files.tables.units import CO2_EQUIVALENT, SHARE, Unit, parse_unit, tidy
from peatwatch.files.tables.vocabulary import phrases, translated, words_of
from peatwatch.messages import Notice, some_of
from peatwatch.runs.layout import MANIFEST

_DAYS_IN_YEAR = 365
_PLAIN_NUMBER = ("fraction", "ratio", "share", "доля", "dimensionless", "")
# Words that say what the hectares or the carbon are, and change no number.
_ASIDES = re.compile(r"(?i)\b(of )?ditch(es)?\b")

QUANTITIES = (
    "drained_co2", "drained_doc", "drained_ch4_land", "drained_ch4_ditch", "drained_n2o",
    "ditch_fraction", "rewetted_co2", "rewetted_doc", "rewetted_ch4", "rewetted_n2o",
    "flooded_co2", "flooded_ch4_young", "flooded_ch4_old", "downstream_ratio", "pond_ch4",
    "fire_fuel", "fire_co2", "fire_ch4",
)  # fmt: skip
_CASE_COLUMNS = ("prior_use", "climate", "nutrient", "drainage")
_OTHER_CASE_WORDS = ("any", "freshwater", "wildfire", "drained")
_COLUMNS = [
    Column("quantity", ("factor", "коэффициент")),
    Column("value", ("значение",), unit=ANY_UNIT),
    Column("unit", ("units", "единицы", "единица"), required=False),
    Column("source", ("reference", "источник")),
    Column("low", ("lower", "нижняя граница"), required=False, unit=ANY_UNIT),
    Column("high", ("upper", "верхняя граница"), required=False, unit=ANY_UNIT),
    *(Column(name, required=False) for name in ("uncertainty", "standard_error", "gas")),
    *(Column(name, required=False) for name in ("case", "site")),
    Column("prior_use", ("land_use",), required=False),
    *(Column(name, required=False) for name in _CASE_COLUMNS[1:]),
]
# These describe a factor, and most are in the listing of ``peatwatch factors``.
_DESCRIPTIONS = (
    "check",
    "interval_check",
    "interval_kind",
    "read_in_original",
    "tier",
    "n",
    "author",
    "authors",
)
_Z_95 = 1.96
_IMPLAUSIBLE_RATIO = 5


@dataclass(frozen=True)
class OwnFactors:
    """A user's factors, converted to the units of the defaults."""

    factors: tuple[Factor, ...] = ()
    notices: tuple[Notice, ...] = ()

    @property
    def site_words(self) -> set[str]:
        """The conditions among them that name a site."""
        return {word for f in self.factors for word in _words(f) if word.startswith(SITE_PREFIX)}


def read_own_factors(path: Path | None) -> OwnFactors:
    """Read a Tier 2 table. Rows copied unchanged from ``peatwatch factors`` stay defaults."""
    if path is None:
        return OwnFactors()
    table = read_table(path, _COLUMNS, keep_totals=True)
    _refuse_unknown_columns(table)
    factors: dict[tuple[str, frozenset[str]], tuple[int, Factor]] = {}
    for row in table:
        if _is_unchanged_default(row):
            continue
        factor = _factor(row)
        key = (factor.quantity, frozenset(factor.case.split()))
        if key in factors:
            raise row.error("quantity", f"{factor.name} is also in row {factors[key][0]}. Keep one")
        factors[key] = (row.line, factor)
    own = tuple(factor for _, factor in factors.values())
    return OwnFactors(own, (*table.notices, *filter(None, map(_implausible, own))))


def sites_under(assumptions: Assumptions, sites: Iterable[Site]) -> dict[str, Site]:
    """Return the sites by name, under the general assumptions and those of their attributes."""
    by_name = {site.name: site for site in sites}
    general = general_by_site(assumptions, by_name)
    return {name: site.assuming(general[name]) for name, site in by_name.items()}


def general_by_site(assumptions: Assumptions, names: Iterable[str]) -> dict[str, SiteAssumptions]:
    """Return the general assumptions for each site, marked if it has factors of its own."""
    general, own = SiteAssumptions.of(assumptions), read_own_factors(assumptions.factors).site_words
    return {
        name: general._replace(factor_site=name) if own and site_word(name) in own else general
        for name in names
    }


def known_option(name: str, word: str) -> str | None:
    """Return the option of an assumption that a word stands for, in any of the users' languages."""
    try:
        return canonical(name, word)
    except ValueError:
        return translated(word, OPTIONS[name])


def refuse_named_columns(path: Path | None) -> None:
    """Refuse ``--column`` for a table of factors, since a run reads its copy again without it."""
    named = {key_of(heading): heading for _, heading in chosen_pairs()}
    for heading in read_table(path, _COLUMNS, keep_totals=True).header if path and named else ():
        if key_of(heading) in named:
            raise InputError(
                f"{path}: a run keeps this table, so --column cannot stand for its heading "
                f"{heading!r}. Rename or remove that column in the file."
            )


def _is_unchanged_default(row: Row) -> bool:
    stated = (row.shown("quantity"), row.shown("case"), row.shown("source"))
    same = next((f for f in default_factors() if (f.quantity, f.case, f.source) == stated), None)
    if same is None:  # The listing also has the side models' factors, which play no part here.
        return stated[0] not in QUANTITIES and stated[2].startswith("EMEP/EEA")
    numbers = [row.number(name) if row.has(name) else None for name in ("value", "low", "high")]
    if numbers[0] != same.value or row.shown("unit") != same.unit:
        raise row.error(
            "source", f"{same.source} gives {same.value:g} {same.unit}. Name your own source"
        )
    return numbers[1:] in ([same.low, same.high], [None, None])


def _factor(row: Row) -> Factor:
    quantity = row.choice("quantity", QUANTITIES)
    unit = next(factor.unit for factor in default_factors() if factor.quantity == quantity)
    if not row.has("source"):
        raise row.error("source", "a source is required. Name the study or report")
    given, scale = _stated_unit(row, quantity, unit)
    value = _value_of(row, "value")
    if quantity == "ditch_fraction" and not 0 <= value * scale <= 1:
        raise row.error("value", f"{value:g} is negative or too large. Write a share from 0 to 1")
    _check_sign(row, quantity, value)
    low, high = (None if end is None else end * scale for end in _interval(row, value))
    return Factor(
        quantity,
        _case(row),
        value * scale,
        low,
        high,
        unit,
        row.text("source"),
        check=USER_SUPPLIED,
        interval_check=NO_INTERVAL if low is None else USER_SUPPLIED,
        interval_kind=None if low is None else "95%",
        note="" if scale == 1 else f"Given as {value:g} {given}.",
    )


def _check_sign(row: Row, quantity: str, value: float) -> None:
    """Refuse what may be a change in carbon stock, whose sign is the reverse of an emission's."""
    around = words_of(" ".join((*row.table.titles, row.heading("value"))))
    is_stock = quantity.endswith(("co2", "doc")) and phrases("marks", "stock_change").are_in(around)
    is_sink = phrases("marks", "uptake").are_in(words_of(" ".join(row.extras().values())))
    is_doubted = quantity in ("drained_co2", "drained_doc") and value < 0 and not is_sink
    if _is_stored(row.table):
        if is_doubted:
            row.table.note("factor_sign", row=row.place, factor=quantity)
    elif is_stock:
        raise row.error(
            "value",
            "the table speaks of changes in stock, whose sign is the reverse of an emission's. "
            "Give emissions as positive numbers, and correct the title or heading",
        )
    elif is_doubted:
        raise row.error(
            "value",
            f"{quantity} is negative, so its sign is in doubt. If it is a change in stock, reverse "
            "the sign. If this drained peat does take up carbon, write uptake in a column note",
        )


def _is_stored(table: Table) -> bool:
    """Tell whether a table is a run's copy, which was accepted when the run was made."""
    folder = table.path.parent
    return folder.name == "inputs" and (folder.parent / MANIFEST).is_file()


def _value_of(row: Row, column: str) -> float:
    """Return the number as the user sees it, without the unit beside it."""
    cell = row.raw(column)
    if isinstance(cell, Formatted) and cell.unit:
        return tidy(cell * cell.factor)
    if isinstance(cell, str) and parse_unit(split_unit(cell)[1]):
        cells = list(row.cells)
        cells[row.table.positions[column]] = split_unit(cell)[0]
        row = replace(row, cells=cells)
    return row.number(column)


def _stated_unit(row: Row, quantity: str, wanted: str) -> tuple[str, float]:
    """Return the unit that a row states, and what 1 of it is in the unit of the default."""
    given, unit = _unit_of(row)
    target = parse_unit(_ASIDES.sub("", wanted))
    if wanted == "fraction" and unit and unit.kind == SHARE:
        return given, unit.size
    if fold(given) == fold(wanted) or (wanted == "fraction" and fold(given) in _PLAIN_NUMBER):
        _check_gas(row, target)
        return given, 1
    scale = _scale(row, unit, target) if unit and target else None
    if scale is None:
        gas = "CH4" if "ch4" in quantity else "N2O" if "n2o" in quantity else "CO2"
        other = f", or another mass of {gas} per area and year (not CO2-eq)" if target else ""
        problem = f"{given!r} does not fit {quantity}" if given else f"{quantity} has no unit"
        raise row.error("unit", f"{problem}. Give it in {wanted}{other}")
    return given, scale


def _unit_of(row: Row) -> tuple[str, Unit | None]:
    """Look in the column of units, the value's own cell, its heading and the title."""
    given, own = row.shown("unit"), row.unit("value")
    unit = parse_unit(_ASIDES.sub("", given))
    if own and own.kind == SHARE and fold(given) in _PLAIN_NUMBER:
        return own.text, own
    if given and own and own != unit:
        raise row.error("unit", f"it says {given}, and the value is in {own.text}. Keep one")
    if given:
        return given, unit
    titled = {title.unit for title in title_units(row.table.titles) if "/" in title.unit.kind}
    own = own or (titled.pop() if len(titled) == 1 else None)
    return own.text if own else "", own


def _scale(row: Row, unit: Unit, target: Unit) -> float | None:
    """Return the conversion. A mass must say what it is of: CH4 and CH4-C differ by a third."""
    species = _check_gas(row, target)
    unit = replace(unit, species=unit.species or species)
    if unit.species in (None, CO2_EQUIVALENT):
        return None
    if unit.kind.endswith("/day"):
        row.table.note("daily_factor", row=row.place)
        unit = Unit(unit.kind.replace("/day", "/year"), unit.size * _DAYS_IN_YEAR, unit.species)
    return unit.yearly().scale_to(target)


def _check_gas(row: Row, target: Unit | None) -> str | None:
    """Return the species in the column ``gas``, which must be one of this factor's."""
    stated = parse_unit(f"t {row.shown('gas')}") if row.has("gas") and target else None
    if stated and target and replace(target, species=stated.species).scale_to(target) is None:
        raise row.error("gas", f"{row.shown('gas')!r} is not the gas of this factor. Correct one")
    return stated.species if stated else None


def _interval(row: Row, value: float) -> tuple[float | None, float | None]:
    """Return the 95% confidence limits, as they are stated or from an error."""
    if row.has("low") or row.has("high"):
        low, high = (_value_of(row, end) for end in ("low", "high"))
        if low > value or high < value:
            problem = f"{low:g} to {high:g} does not hold the value {value:g}"
            raise row.error("low" if low > value else "high", f"{problem}. Correct one of them")
        return low, high
    if row.has("standard_error"):
        error = _Z_95 * row.number("standard_error", minimum=0)
    elif row.has("uncertainty"):
        unit = row.unit("uncertainty")
        if unit is None or unit.kind != SHARE:
            remedy = "Write a 95% error in percent, such as 30%, or give low and high"
            raise row.error("uncertainty", f"it does not say what it is. {remedy}")
        error = abs(value) * _value_of(row, "uncertainty") / 100
    else:
        return None, None
    return value - error, value + error


def _refuse_unknown_columns(table: Table) -> None:
    """Refuse what may be a factor's condition, except in a run's copy, which was accepted."""
    filled = (at for at in table.extra_positions if any(row.cells[at] is not None for row in table))
    headings = [table.header[position] for position in filled]
    unknown = [h for h in headings if not is_remark(h) and fold(h) not in _DESCRIPTIONS]
    if unknown and _is_stored(table):
        table.notices += [
            Notice(
                "accounting.columns_ignored", {"file": table.path.name, "columns": some_of(unknown)}
            )
        ]
    elif unknown:
        raise InputError(
            f"{table.where}: the column {unknown[0] or 'with no heading'!r} is not known, and may "
            f"limit where a factor holds. If it is one of site, case, {', '.join(_CASE_COLUMNS)}, "
            f"low or high, say so, as in {flag('prior_use', unknown[0])}. "
            f"If it changes nothing, remove it or give {flag(IGNORE, unknown[0])}."
        )


def _case(row: Row) -> str:
    conditions = [
        "|".join(_case_word(row, "case", word) for word in condition.split("|"))
        for condition in row.shown("case").replace(",", " ").split()
    ]
    conditions += [_case_word(row, name, row.text(name)) for name in _CASE_COLUMNS if row.has(name)]
    if row.has("site") and fold(row.text("site")) not in ("any", "all", "all_sites", ""):
        conditions.append(site_word(row.text("site")))
    return " ".join(word for word in dict.fromkeys(conditions) if word != "any") or "any"


def _case_word(row: Row, column: str, word: str) -> str:
    if fold(word) in ("all", ""):
        return "any"
    if fold(word) in _OTHER_CASE_WORDS:
        return fold(word)
    if word.startswith(SITE_PREFIX) and column == "case":
        return site_word(word.removeprefix(SITE_PREFIX))
    names = _CASE_COLUMNS if column == "case" else (column,)
    if option := next(filter(None, (known_option(name, word) for name in names)), None):
        return option
    known = ", ".join(option for name in names for option in OPTIONS[name])
    raise row.error(column, f"{word!r} is not known. Leave it empty, or use: {known}")


def _words(factor: Factor) -> set[str]:
    return set(factor.case.replace("|", " ").split())


def _implausible(factor: Factor) -> Notice | None:
    """Compare a factor for one land use with the defaults of that use, in every climate."""
    defaults = [f for f in default_factors() if f.quantity == factor.quantity]
    uses = _words(factor) & set(OPTIONS["prior_use"])
    alike = [f for f in defaults if uses & _words(f) and f.value] or defaults
    largest = max(abs(f.value) for f in alike)
    if factor.quantity == "rewetted_n2o" or abs(factor.value) <= _IMPLAUSIBLE_RATIO * largest:
        return None
    params = {"factor": factor.name, "value": factor.value, "unit": factor.unit}
    return Notice("accounting.implausible_factor", params | {"largest": largest})
