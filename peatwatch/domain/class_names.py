"""What people call the classes of a legend, in English and Russian and in their own words."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Self

from peatwatch.domain.legend import LandCover, Legend, LegendClass
from peatwatch.errors import InputError
from peatwatch.files.calls import AnyPath
from peatwatch.files.tables.cells import fold
from peatwatch.files.tables.columns import Column
from peatwatch.files.tables.reader import read_table

# Words that span classes, such as forest, bog and wetland, are left to the user's mapping.
SYNONYMS = {
    LandCover.BARE_PEAT: "peat, open peat, milled peat, milled field, bare, burn, burnt, burned, "
    "торф, открытый торф, голый торф, фрезерное поле, фрезерные поля, гарь, гари",
    LandCover.GRASS: "grasses, grassland, meadow, pasture, herbs, herbaceous, dry grass, "
    "dwarf shrubs, heath, трава, травы, луг, луга, разнотравье, травяная растительность, "
    "травянистая растительность, травяные сообщества, кустарнички",
    LandCover.CONIFEROUS: "conifer, conifers, coniferous forest, needleleaf, pine, pine forest, "
    "spruce, spruce forest, хвойный, хвойные, хвойный лес, хвойные леса, "
    "сосна, сосняк, ель, ельник",
    LandCover.DECIDUOUS: "deciduous forest, broadleaf, broadleaved, broadleaf forest, "
    "broadleaved forest, birch, willow, aspen, alder, лиственный, лиственные, лиственный лес, "
    "лиственные леса, берёза, березняк, ива, ивняк, осина, осинник, ольха",
    LandCover.HYDROPHILIC: "hydrophilic vegetation, hydrophilous, reed, reeds, reed bed, "
    "reed beds, cattail, cattails, bulrush, sedge, sedges, phragmites, typha, carex, "
    "гидрофильная, гидрофильные, гидрофильная растительность, гидрофильные сообщества, "
    "тростник, рогоз, осока, камыш",
    LandCover.WATER: "open water, water body, water bodies, lake, pond, river, "
    "вода, открытая вода, водоём, водоёмы, водные объекты, озеро, пруд, река",
}
SKIPPED = ("skip", "skipped", "пропуск", "пропустить")


def name_key(text: str) -> str:
    """Return a name without case, spacing and punctuation. A number keeps its sign and decimals."""
    if number := re.fullmatch(r"(-?)0*(\d+)(?:[.,]0+|[.,](\d+))?", text.strip()):
        return f"{number[1]}{number[2]}.{number[3] or ''}"
    return fold(text).replace("_", "") or text.strip()


@dataclass(frozen=True)
class ClassNames:
    """What the classes of a legend are called in a user's files.

    ``own`` has the user's own names, which come first. One that stands for None leaves its labels
    out.
    """

    legend: Legend
    own: Mapping[str, LegendClass | None] = field(default_factory=dict)

    @classmethod
    def with_mapping(cls, legend: Legend, mapping: AnyPath | Mapping[str, str] | None) -> Self:
        """Add the names of ``--mapping``: a table of ``label`` and ``class``, or a dictionary."""
        plain = cls(legend)
        if isinstance(mapping, Mapping):
            return cls(
                legend, {name_key(str(name)): plain.find(str(to)) for name, to in mapping.items()}
            )
        return plain if mapping is None else cls(legend, plain._read_mapping(Path(mapping)))

    def find(self, text: str) -> LegendClass | None:
        """Return the class of a name, code or synonym; None if the text is empty or says ``skip``.

        >>> from peatwatch.domain.legend import SIX_CLASSES
        >>> [ClassNames(SIX_CLASSES).find(text).name for text in (" Reed bed", "ВОДА", "1.0")]
        ['hydrophilic', 'water', 'bare_peat']
        """
        key = name_key(text)
        if key in self.own:
            return self.own[key]
        if key in (name_key(str(code)) for code in self.legend.reused_codes):
            raise InputError(
                f"The code {text.strip()} stood for another class in an earlier legend of this "
                "run. Write the class's name, or say what the code means in a --mapping table "
                "with the columns label and class."
            )
        if key in (names := _usual_names(self.legend)):
            return names[key]
        codes = self.legend.codes
        raise InputError(
            f"{text[:60]!r} is not a class. Write one of {', '.join(self.legend.names)}, a code "
            f"from {min(codes)} to {max(codes)}, or skip; or list your own names in a --mapping "
            "table with the columns label and class. A new class needs a row in --classes."
        )

    def is_own(self, text: str) -> bool:
        """Tell whether the user's mapping has a name."""
        return name_key(text) in self.own

    def is_known(self, text: str) -> bool:
        """Tell whether `find` knows a name."""
        return self.is_own(text) or name_key(text) in _usual_names(self.legend)

    def are_same(self, one: str, other: str) -> bool:
        """Tell whether two texts are the same, or are known names of one class."""
        are_known = self.is_known(one) and self.is_known(other)
        return self.find(one) == self.find(other) if are_known else name_key(one) == name_key(other)

    def _read_mapping(self, path: Path) -> dict[str, LegendClass | None]:
        own = Column("label", ("name", "from", "value", "code", "метка", "название", "код"))
        first_of: dict[str, tuple[int, LegendClass | None]] = {}
        for row in read_table(path, [own, Column("class", ("to",))], keep_totals=True):
            name, target = row.text("label"), row.text("class")
            try:
                cover = self.find(target)
            except InputError:
                known = ", ".join(self.legend.names)
                problem = f"{target!r} is not a class. Write one of {known}, or skip"
                raise row.error("class", problem) from None
            line, first = first_of.setdefault(name_key(name), (row.line, cover))
            if first != cover:
                raise row.error("label", f"{name!r} has another class in row {line}. Remove one")
        return {key: cover for key, (_, cover) in first_of.items()}


@cache
def _usual_names(legend: Legend) -> dict[str, LegendClass | None]:
    """A class's own name outranks a synonym of another class."""
    synonyms = {cover.label: words.split(",") for cover, words in SYNONYMS.items()}
    names: dict[str, LegendClass | None] = dict.fromkeys(("", *SKIPPED))
    names |= {name_key(word): c for c in legend.classes for word in synonyms.get(c.key, ())}
    return names | {
        name_key(word): c
        for c in legend.classes
        for word in (c.name, f"{c.code}", f"{c.code} {c.name}")
    }
