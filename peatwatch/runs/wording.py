"""The words and number formats of the reports and other pages, in one language."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from markupsafe import Markup, escape

from peatwatch.domain.legend import SIX_CLASSES, Legend
from peatwatch.messages import Notice, StoredNotice, catalogue, format_number, text
from peatwatch.runs.records.accounts import FactorRecord

NO_FIGURE = "—"
_MINUS = "\u2212"
# A command between backticks, or a bare flag.
_CODE = re.compile(r"`([\w./= -]+)`|(?<![\w-])(--[a-z][a-z0-9-]*)")
_STRATUM = re.compile(r"(.+?)(_unsure)?((?:(?:_aside)?_\d+)*)")
_NAMING_SETTINGS = ("editions.choice", "editions.setting", "figure.setting_changed")
_GAINS = "dry_to_hydrophilic", "dry_to_water"
_constant_text = cache(text)


@dataclass(frozen=True)
class Wording:
    """The texts and number formats of one language. A missing number is shown as a dash."""

    language: str
    legend: Legend = SIX_CLASSES

    def __call__(self, key: str, /, **params: Any) -> str:
        """Return the text of a key of the ``report`` catalogue, or of any ``AREA.name``."""
        worded = text if params else _constant_text
        return worded(key if "." in key else f"report.{key}", self.language, **params)

    def file_text(self, key: str, /, **params: Any) -> str:
        """Return a text of the workbook, the QGIS styles or the STAC items."""
        return self(f"report_files.{key}", **params)

    def term(self, stored: object) -> str:
        """Translate a word that a run stores. One that is not known stays as it is.

        >>> Wording("ru").term("cropland"), Wording("ru").term("AR4")
        ('пашня', 'AR4')
        """
        return catalogue("report_terms", self.language).get(str(stored), str(stored))

    def class_name(self, name: str) -> str:
        """Translate the name of one of Peatwatch's map classes. A user's own stays as it is.

        >>> Wording("ru").class_name("bare_peat"), Wording("ru").class_name("pond")
        ('Открытый торф', 'pond')
        """
        key = f"class_{name}"
        if name in _GAINS and self.legend.wet_names != SIX_CLASSES.wet_names:
            key += "_own"  # a gain of any class that is accounted alike
        return catalogue("report_terms", self.language).get(key, name)

    def case(self, conditions: str) -> str:
        """Translate the conditions under which a factor applies.

        >>> Wording("en").case("peat_extraction boreal|temperate")
        'peat extraction, boreal / temperate'
        """
        return ", ".join(" / ".join(map(self.term, c.split("|"))) for c in conditions.split())

    def factor_name(self, name: str) -> str:
        """Translate the name of an uncertain input: ``quantity (case)`` or ``CLASS area``."""
        if name.endswith(" area"):
            return self("area_of_class", name=self.class_name(name.removesuffix(" area")))
        quantity, _, case = name.removesuffix(")").partition(" (")
        return f"{self.term(quantity)} ({self.case(case)})" if case else self.term(quantity)

    def source(self, factor: FactorRecord) -> str:
        """Translate a factor's citation, unless it is the user's own."""
        source = factor["source"]
        if factor["check"] == "user-supplied":
            return source
        return " ".join(map(self.term, self.term(source).split()))

    def stratum(self, name: str) -> str:
        """Translate a stratum of a sample: a class, or a part of one. A later draw has a number.

        >>> Wording("en").stratum("stayed_dry_unsure"), Wording("en").stratum("water_2")
        ('Stayed dry (uncertain pixels)', 'Open water 2')
        >>> Wording("en").stratum("stayed_wet (12)")  # as a warning gives it, with its points
        'Stayed wet (12)'
        """
        name, bracket, points = name.partition(" (")
        base, unsure, draws = match.groups() if (match := _STRATUM.fullmatch(name)) else [""] * 3
        words = [self.class_name(base), unsure and self("unsure_part"), *re.findall(r"\d+", draws)]
        return " ".join(filter(None, words)) + bracket + points

    def setting(self, name: str) -> str:
        """Return the name of an assumption in words, or else the flag of a setting.

        >>> Wording("en").setting("prior_use"), Wording("en").setting("max_cloud")
        ('“Use before rewetting”', '--max-cloud')
        """
        label = catalogue("report", self.language).get(f"assumption_{name}")
        return self("quoted", text=label) if label else f"--{name.replace('_', '-')}"

    def notice(self, stored: StoredNotice) -> str:
        """Return a stored notice's text, with the stored words in it translated."""
        params = dict(stored["params"])
        translations: dict[str, Callable[[str], str]]
        translations = {"classes": self.class_name, "choices": self.setting}
        translations |= dict.fromkeys(("strata", "stratum", "host"), self.stratum)
        translations |= dict.fromkeys(("climate", "zone", "season"), self.term)
        translations |= dict.fromkeys(("factor", "factors"), self.factor_name)
        if stored["key"] in _NAMING_SETTINGS:
            translations |= {"name": self.setting, "before": self.term, "after": self.term}
        if stored["key"] == "editions.factor_values":
            translations["names"] = self.factor_name
        for name in params.keys() & translations:
            listed, more, count = str(params[name]).partition(" (+")
            params[name] = ", ".join(map(translations[name], listed.split(", "))) + more + count
        if "cause" in params and self.language != "en":  # the text of an error is English
            params["cause"] = self("cause_in_records")
        return replace(Notice.from_dict(stored), params=params).text(self.language)

    def number(self, value: float | None, decimals: int = 0, signed: bool = False) -> str:
        """Format a number with a true minus sign, and no sign on a zero.

        >>> Wording("en").number(-1234.56, 1), Wording("en").number(-0.2, signed=True)
        ('−1,234.6', '0')
        """
        if value is None:
            return NO_FIGURE
        rounded = round(value, decimals)
        sign = _MINUS if rounded < 0 else "+" if signed and rounded else ""
        return sign + format_number(abs(rounded), f",.{decimals}f", self.language)

    def ha(self, value: float | None, signed: bool = False) -> str:
        """Format hectares. A small area has two decimals, so that one pixel is not zero."""
        return self.number(value, 2 if value and 0.005 <= abs(value) < 0.095 else 1, signed)

    def tonnes(self, value: float | None, signed: bool = True) -> str:
        """Format tonnes as a whole number, or with one decimal under ten."""
        return self.number(value, 1 if value and abs(value) < 9.95 else 0, signed)

    def factor(self, value: float | None, digits: int = 6) -> str:
        """Format a number to some significant digits."""
        if value is None:
            return NO_FIGURE
        shown = format_number(round(value, 10) + 0.0, f",.{digits}g", self.language)
        return shown.replace("-", _MINUS)

    def percent(self, share: float | None) -> str:
        """Format a share as a percentage. Only all is 100%, and only none is 0%.

        >>> [Wording("en").percent(share) for share in (0, 0.001, 0.5, 0.999, 1)]
        ['0%', '<1%', '50%', '>99%', '100%']
        """
        if share is None:
            return NO_FIGURE
        if 1e-6 < share <= 0.005:
            return "<1%"
        return ">99%" if 0.995 <= share < 1 - 1e-6 else f"{share:.0%}"

    def span(self, bounds: Sequence[float] | None, style: str = "tonnes") -> str:
        """Format an interval, with its ends formatted by the method that ``style`` names."""
        if not bounds or None in bounds:
            return NO_FIGURE
        low, high = map(getattr(self, style), bounds)
        return self("span", low=low, high=high)


def with_code(message: str) -> Markup:
    """Return a message as HTML, with its commands and flags marked up as code.

    >>> with_code("Run `peatwatch assess` with --year <b>.")
    Markup('Run <code>peatwatch assess</code> with <code>--year</code> &lt;b&gt;.')
    """
    return Markup(_CODE.sub(r"<code>\1\2</code>", str(escape(message))))


def without_backticks(message: str) -> str:
    """Return a message for a place that cannot show code."""
    return _CODE.sub(r"\1\2", message)
