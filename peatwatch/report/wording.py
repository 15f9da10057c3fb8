"""The words and number formats of the reports, in one language."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from peatwatch.messages import Notice, StoredNotice, catalogue, format_number, text
from peatwatch.runs.records.accounts import FactorRecord

NO_FIGURE = "—"
_MINUS = "\u2212"
# The parameters of notices that hold stored words, which a report translates.
_CLASS_PARAMS = {"classes", "strata", "stratum", "host"}
_TERM_PARAMS = {"climate", "zone", "season"}


@dataclass(frozen=True)
class Wording:
    """The texts and number formats of one language. A missing number is shown as a dash."""

    language: str

    def __call__(self, key: str, /, **params: Any) -> str:
        """Return the text of a key of the ``report`` catalogue, or of any ``AREA.name``."""
        return text(key if "." in key else f"report.{key}", self.language, **params)

    def file_text(self, key: str, /, **params: Any) -> str:
        """Return a text of the workbook, the QGIS styles or the STAC items."""
        return text(f"report_files.{key}", self.language, **params)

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
        return catalogue("report_terms", self.language).get(f"class_{name}", name)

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

    def notice(self, stored: StoredNotice) -> str:
        """Return a stored notice's text, with the classes and zones in it translated."""
        params = dict(stored["params"])
        for name in params.keys() & _CLASS_PARAMS:
            params[name] = re.sub(r"\w+", lambda word: self.class_name(word[0]), str(params[name]))
        for name in params.keys() & _TERM_PARAMS:
            params[name] = re.sub(r"\w+", lambda word: self.term(word[0]), str(params[name]))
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

    def factor(self, value: float | None) -> str:
        """Format a number to six significant digits."""
        if value is None:
            return NO_FIGURE
        return format_number(round(value, 10) + 0.0, ",.6g", self.language).replace("-", _MINUS)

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
