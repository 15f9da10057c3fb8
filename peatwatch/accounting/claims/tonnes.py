"""The verdicts on claimed tonnes, and the calculation errors that may explain a gap."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from peatwatch.accounting.activity import Activity
from peatwatch.accounting.claims.evidence import RunEvidence
from peatwatch.accounting.claims.reader import BOTH_CLASSES, CLASS_ITEMS, ClaimLine, WetHectares
from peatwatch.accounting.claims.verdicts import (
    CANNOT_TELL,
    NOT_SUPPORTED,
    SUPPORTED,
    WET_BEFORE,
    Judgement,
    words,
)
from peatwatch.accounting.factors import CH4_PER_C, CO2_PER_C, N2O_PER_N
from peatwatch.accounting.rewetting import AreaByStratum, Method, area_by_stratum, stratify
from peatwatch.accounting.uncertainty import sensitivity
from peatwatch.accounting.wording import assumption_name, assumptions_in_words, term
from peatwatch.domain.assumptions import Assumptions, SiteAssumptions
from peatwatch.errors import InputError
from peatwatch.messages import Notice
from peatwatch.runs.records.accounts import SensitivityRecord

# The C of CO2 alone is 12/44 of it; so is the carbon equivalent of any CO2-eq total.
_C_PER_CO2 = 1 / CO2_PER_C
_USUAL_CREDITING_YEARS = (*range(2, 11), 15, 20, 25, 30, 40, 50, 100)

AGREES = 0.01
_COARSEST_ROUNDING = 0.05
# Many calculation errors are tried, so a round figure would fit one by chance unless this is tight.
_ERROR_TOLERANCE = (0.002, 0.015)
# A project's own hectares are near a run's, and not the same.
NEAR_THE_RUN = 0.05
OWN_FACTORS = "factors"  # stands for them among the names of a line's assumptions


class CalculationError(NamedTuple):
    """A known mistake, and the tonnes that it would give."""

    code: str
    explanation: str
    t_co2e_per_yr: float


class Arithmetic(NamedTuple):
    """How a line's tonnes follow from hectares.

    ``stratify`` puts hectares into the strata of its land. ``starts`` are the years from which a
    sum over years may have been taken.
    """

    method: Method
    stratify: Callable[[WetHectares], AreaByStratum]
    year: int | None
    starts: Sequence[int]

    def tonnes(self, wet_ha: WetHectares) -> float:
        """Return the t CO2-eq a year of some hectares."""
        return self.method.balance(self.stratify(wet_ha)).change

    def rates(self) -> list[float]:
        """Return the t CO2-eq a year of one hectare of each class."""
        return [self.tonnes(wet_ha) for wet_ha in np.eye(len(CLASS_ITEMS)).tolist()]

    def dated_sums(self, yearly: float) -> list[CalculationError]:
        """Return the sums over years that could have been given as a yearly figure."""
        return [each for start in self.starts for each in _sums_since(start, self.year, yearly)]


def tolerance(claimed: float, share: float = AGREES, most: float = _COARSEST_ROUNDING) -> float:
    """Return a share of a figure, or half its last non-zero digit if more, up to ``most``.

    >>> tolerance(-36_568), tolerance(-37_000), tolerance(-40_000)
    (365.68, 500.0, 2000.0)
    """
    size = abs(claimed)
    digits = f"{size:.6f}".replace(".", "")
    last_digit = 10.0 ** (len(digits) - len(digits.rstrip("0")) - 6)
    return max(share * size, min(last_digit / 2, most * size))


def slack_t(line: ClaimLine) -> float:
    """Return the `tolerance` of a line's yearly tonnes, by the rounding of the figure it states."""
    claimed = line.t_co2e_per_yr or 0.0
    stated = line.terms.reduction_t if line.terms else claimed
    return abs(claimed) * tolerance(stated) / abs(stated) if stated else tolerance(claimed)


def judge_arithmetic(
    line: ClaimLine, arithmetic: Arithmetic, likely: WetHectares | None
) -> Judgement:
    """Judge whether the line's own hectares give its reduction, or more.

    ``likely`` is how they divide into the two classes, where only a run says so.
    """
    claimed, method = line.t_co2e_per_yr or 0.0, arithmetic.method
    if line.wet_ha is None:
        return _judge_range(line, arithmetic, likely)
    areas = arithmetic.stratify(line.wet_ha)
    found = method.balance(areas).change
    gives = words("claimed_give", t=found, gwp=method.gwp.label)
    if abs(claimed - found) <= slack_t(line):
        return Judgement(SUPPORTED, f"{gives}.", found)
    is_mirrored = abs(claimed + found) <= slack_t(line)
    if is_mirrored and line.sign_is_stated:
        return Judgement(NOT_SUPPORTED, words("an_increase", gives=gives), found, "sign")
    fitting = [] if is_mirrored else _explanations(line, arithmetic, areas, found)
    code = fitting[0].code if fitting else None
    if is_mirrored or (0 < claimed < -found and not any(s.t_co2e_per_yr > 0 for s in fitting)):
        reason = words("same_size" if is_mirrored else "larger_size", gives=gives)
        return Judgement(CANNOT_TELL, f"{reason} {words('sign_remedy')}", found, "sign")
    if found < claimed <= 0:
        # Among so many other assumptions, one would often fit a modest claim by chance.
        fitting = [error for error in fitting if error.code != "other_choice"]
        code = fitting[0].code if fitting else None
        reason = words("claim_is_less", gives=gives, share=1 - claimed / found)
        reason += f" {words('also_follows', causes=_causes(fitting))}" if code else ""
        return Judgement(SUPPORTED, reason, found, code)
    cause = words("follows", causes=_causes(fitting)) if code else words("unexplained")
    return Judgement(NOT_SUPPORTED, f"{gives}. {cause}", found, code)


def _explanations(
    line: ClaimLine, arithmetic: Arithmetic, areas: AreaByStratum, found: float
) -> list[CalculationError]:
    """Return the errors that give the claimed tonnes. A sum over its own dates is the likeliest."""
    if not line.period and (dated := _fitting(line, arithmetic.dated_sums(found), AGREES)):
        return dated
    tried = [] if line.factors else list(_calculation_errors(arithmetic.method, areas))
    tried += () if line.period else _sums_over_crediting_periods(found)
    return _fitting(line, tried, *_ERROR_TOLERANCE)


def _readings(line: ClaimLine) -> list[float]:
    claimed = line.t_co2e_per_yr or 0.0
    return [claimed] if line.sign_is_stated else [claimed, -claimed]


def _fitting(
    line: ClaimLine,
    tried: Iterable[CalculationError],
    share: float,
    most: float = _COARSEST_ROUNDING,
) -> list[CalculationError]:
    return [
        error
        for error in tried
        if any(abs(error.t_co2e_per_yr - t) <= tolerance(t, share, most) for t in _readings(line))
    ]


def _causes(fitting: list[CalculationError]) -> str:
    return words("or_if").join(list(dict.fromkeys(error.explanation for error in fitting))[:3])


def _judge_range(line: ClaimLine, arithmetic: Arithmetic, likely: WetHectares | None) -> Judgement:
    low, high = sorted(rate * (line.rewetted_ha or 0.0) for rate in arithmetic.rates())
    gives = words("claimed_range", low=low, high=high, gwp=arithmetic.method.gwp.label)
    claimed = line.t_co2e_per_yr or 0.0
    if high - slack_t(line) <= claimed <= 0:
        return Judgement(SUPPORTED, words("range_enough", gives=gives))
    if any(low - tolerance(t) <= t <= max(high, 0) + tolerance(t) for t in _readings(line)):
        return Judgement(CANNOT_TELL, f"{gives}. {words('give_classes')}")
    refuted = Judgement(NOT_SUPPORTED, words("range_short", gives=gives))
    return refuted.also(_as_sum(line, arithmetic, arithmetic.tonnes(likely)) if likely else None)


def _as_sum(line: ClaimLine, arithmetic: Arithmetic, yearly: float) -> Judgement | None:
    """Explain a claim as a sum over years. ``yearly`` is a run's, so only near the project's."""
    sums = _fitting(line, arithmetic.dated_sums(yearly), NEAR_THE_RUN)
    sums = sums or _fitting(line, _sums_over_crediting_periods(yearly), AGREES)
    if not sums or line.period:
        return None
    return Judgement(NOT_SUPPORTED, words("follows", causes=_causes(sums)), cause=sums[0].code)


def judge_split(line: ClaimLine, evidence: RunEvidence, arithmetic: Arithmetic) -> Judgement | None:
    """Doubt undivided hectares whose tonnes need more of the better class than the run has."""
    if line.rewetted_ha is None or line.wet_ha:
        return None
    rates, claimed = arithmetic.rates(), line.t_co2e_per_yr or 0.0
    item = CLASS_ITEMS[rates.index(min(rates))]
    better_ha = min(line.rewetted_ha, max(evidence.hectares(item) + evidence.margin_ha(item), 0))
    most = better_ha * min(rates) + (line.rewetted_ha - better_ha) * max(rates)
    if claimed >= most - slack_t(line):
        return None
    return Judgement(CANNOT_TELL, f"{words('split', most=most)} {words('give_classes')}")


def margin_t(evidence: RunEvidence, arithmetic: Arithmetic) -> float:
    """Return how far claimed tonnes may exceed a run's: as far as its hectares may."""
    rates = [abs(rate) for rate in arithmetic.rates()]
    sizes = [abs(area_ha) for area_ha in evidence.wet_ha]
    if evidence.site_estimate and any(sizes):
        mean_rate = sum(rate * ha for rate, ha in zip(rates, sizes, strict=True)) / sum(sizes)
        return mean_rate * evidence.margin_ha(BOTH_CLASSES)
    margins = map(evidence.margin_ha, CLASS_ITEMS)
    return sum(rate * ha for rate, ha in zip(rates, margins, strict=True))


def judge_against_run(
    line: ClaimLine, evidence: RunEvidence, arithmetic: Arithmetic, found: float
) -> Judgement:
    """Judge whether the run's hectares, which give ``found``, give the claimed reduction."""
    claimed = line.t_co2e_per_yr or 0.0
    margin = margin_t(evidence, arithmetic) + slack_t(line)
    gives = words("run_gives", t=found, gwp=arithmetic.method.gwp.label)
    not_observed_t = max(map(abs, arithmetic.rates())) * evidence.not_observed_ha
    if not line.sign_is_stated and found < 0:
        reason = f"{words('claim_is_positive', gives=gives)} {words('sign_remedy')}"
        return Judgement(CANNOT_TELL, reason, found, "sign")
    if evidence.is_first_look and _needs_reed(line, evidence, arithmetic, margin):
        return Judgement(CANNOT_TELL, f"{words('first_look')} {gives}.", found, "first_look")
    gross = arithmetic.tonnes(evidence.of_kind("gross").wet_ha)
    if evidence.kind == "net" and abs(claimed - gross) <= slack_t(line) < found - claimed:
        cause = words("follows", causes=words("slip_wet_before"))
        verdict = CANNOT_TELL if claimed >= found - margin - not_observed_t else NOT_SUPPORTED
        return Judgement(verdict, f"{gives}. {cause}", found, WET_BEFORE)
    if claimed >= found - margin:
        if evidence.is_sampled and found - slack_t(line) > claimed > -2 * margin:
            return Judgement(CANNOT_TELL, words("sample_too_small", gives=gives), found)
        return Judgement(SUPPORTED, f"{gives}.", found)
    if claimed >= found - margin - not_observed_t:
        return Judgement(CANNOT_TELL, words("unobserved_tonnes", gives=gives), found)
    if claimed >= found - max(margin, evidence.map_error * abs(found)):
        return Judgement(CANNOT_TELL, words("map_error_tonnes", gives=gives), found)
    short = Judgement(NOT_SUPPORTED, words("falls_short", gives=gives), found)
    return short.also(_as_sum(line, arithmetic, found))


def _needs_reed(
    line: ClaimLine, evidence: RunEvidence, arithmetic: Arithmetic, margin: float
) -> bool:
    """Return whether the tonnes go beyond what a first look can see, and could come from reed."""
    sure_t = arithmetic.tonnes([evidence.sure_ha[item] for item in CLASS_ITEMS])
    may_have_reed = line.wet_ha is None or bool(line.hydrophilic_ha)
    return may_have_reed and (line.t_co2e_per_yr or 0.0) < sure_t - margin


Tonnes = Callable[[Collection[str]], float]
"""A line's tonnes if only the named ones of its assumptions are taken."""


def judge_assumptions(
    line: ClaimLine, stated: Mapping[str, object], tonnes: Tonnes, has_run: bool
) -> Judgement | None:
    """Judge a line's own assumptions, which need evidence if they raise its reduction.

    Return None if none does. What is found is the tonnes without those that do. No map can refute
    a line's own factors.
    """
    own = tonnes(stated)
    least, raising = own, []
    for dropped, other in _without_some(list(stated), tonnes):
        if other > least + 1e-9 * abs(least):
            least, raising = other, dropped
    if least - own <= AGREES * abs(own):
        return None
    names = assumptions_in_words({name: stated[name] for name in raising})
    both = words("own_choices", choices=names, own=own, least=least)
    if (line.t_co2e_per_yr or 0.0) >= least - slack_t(line):
        return Judgement(SUPPORTED, f"{both} {words('does_not_depend')}", least)
    options = " ".join(
        "--accept-factors" if name == OWN_FACTORS else f"--{name.replace('_', '-')} {stated[name]}"
        for name in raising
    )
    verdict = NOT_SUPPORTED if has_run and OWN_FACTORS not in raising else CANNOT_TELL
    return Judgement(verdict, f"{both} {words('own_word', options=options)}", least, "own_choices")


def _without_some(names: list[str], tonnes: Tonnes) -> Iterator[tuple[list[str], float]]:
    """Every set is tried, the smallest first, since one assumption can hide another."""
    for size in range(1, len(names) + 1):
        for dropped in combinations(names, size):
            try:
                yield list(dropped), tonnes([name for name in names if name not in dropped])
            except InputError:  # This mixture has no default.
                continue


def run_assumption_notices(
    activity: Activity, method: Method, stated: Assumptions
) -> Iterator[Notice]:
    """Warn if a run's assumptions raise its reduction: a project may have made the run itself."""
    year, plain = activity.latest_year, SiteAssumptions.of(stated)
    counted = activity.counted(year, activity.kind)
    own = method.balance(stratify(counted)[0]).change
    sites = ((plain, wet_ha) for wet_ha in counted.gross_ha.tolist())
    try:
        usual = Method.of(stated).balance(area_by_stratum(counted.legend.wet, sites)).change
    except InputError:  # The options alone have no default.
        return
    if usual - own > AGREES * abs(own):
        yield Notice("accounting.run_choices_raise", {"own": own, "usual": usual})


def _calculation_errors(method: Method, areas: AreaByStratum) -> Iterator[CalculationError]:
    """Yield the known mistakes, the likeliest first."""
    balance = method.balance(areas)
    total, co2, ch4, n2o = balance.change, balance.co2, balance.ch4, balance.n2o
    soil_ch4 = _soil_methane(method, areas)
    carbon, methane = "c_for_co2", "ch4_c_for_ch4"
    for code, name, tonnes in (
        ("methane_left_out", "no_ch4", co2 + n2o),
        ("methane_left_out", "only_co2", co2),
        (carbon, "c_as_co2", co2 * _C_PER_CO2 + ch4 + n2o),
        (carbon, "total_in_c", total * _C_PER_CO2),
        (carbon, "total_as_c", total * CO2_PER_C),
        (carbon, "co2_as_c", co2 * CO2_PER_C + ch4 + n2o),
        (methane, "soil_ch4_c", total - soil_ch4 * (1 - 1 / CH4_PER_C)),
        (methane, "all_ch4_c", co2 + ch4 / CH4_PER_C + n2o),
        (methane, "ch4_as_c", co2 + ch4 * CH4_PER_C + n2o),
        ("n_for_n2o", "n_as_n2o", co2 + ch4 + n2o / N2O_PER_N),
        ("methane_unweighted", "no_gwp", co2 + ch4 / method.gwp.ch4 + n2o),
        ("after_left_out", "no_after", -balance.before),
    ):
        yield CalculationError(code, words(f"slip_{name}"), tonnes)
    others = [row for row in sensitivity(method, areas) if not row["is_current"]]
    yield from map(_other_assumption, sorted(others, key=lambda row: row["choice"] != "gwp"))


def _sums_since(start: int | None, year: int | None, yearly: float) -> Iterator[CalculationError]:
    """Yield the sums that a claim's own dates would give, of steady or of growing hectares."""
    if start is None or year is None:
        return
    count = year - start
    for first, times, name in (
        (start + 1, count, "slip_sum"),
        (start, count + 1, "slip_sum"),
        (start + 1, (count + 1) / 2, "slip_growing_sum"),
    ):
        if times > 1:
            explanation = words(name, count=year - first + 1, first=str(first), last=str(year))
            yield CalculationError("cumulative", explanation, times * yearly)


def _sums_over_crediting_periods(yearly: float) -> Iterator[CalculationError]:
    for count in _USUAL_CREDITING_YEARS:
        yield CalculationError("cumulative", words("slip_period", count=count), count * yearly)


def _other_assumption(row: SensitivityRecord) -> CalculationError:
    code = "other_gwp" if row["choice"] == "gwp" else "other_choice"
    facts = {"choice": assumption_name(row["choice"]), "value": term(row["value"])}
    return CalculationError(code, words(f"slip_{code}", **facts), row["t_co2e_per_yr"])


def _soil_methane(method: Method, areas: AreaByStratum) -> float:
    """Return the t CO2-eq that come from the one factor that the IPCC gives as CH4-C."""
    return sum(
        area_ha * term.value
        for stratum, area_ha in areas.items()
        for _, term in method.signed_terms(stratum)
        if term.factors[0].quantity == "rewetted_ch4"
    )
