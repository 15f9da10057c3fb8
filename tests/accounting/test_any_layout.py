"""One table, written in random layouts, units, languages and formats, gives the same tonnes.

The words are listed here again, so that the test does not rest on the product's own lists.
"""

import csv
import random
from decimal import Decimal

import pytest

from peatwatch.accounting.area_tables import read_area_table
from peatwatch.accounting.rewetting import Method, stratify
from peatwatch.domain.assumptions import Assumptions
from peatwatch.errors import InputError
from tests.support.workbooks import Shown, write_ods, write_xlsx

HECTARES = {
    2022: {"North": ("1100", "290"), "South": ("470.5", "1020"), "East": ("33", "0")},
    2023: {"North": ("1250.5", "310.25"), "South": ("481", "1027"), "East": ("215", "12")},
}
# t CO2-eq/ha/yr at AR4, by hand: the changes in carbon, in methane and in N2O.
N2O = -0.3 * 44 / 28 * 0.298
REEDS = (0.74 - 3.11) * 44 / 12 + (288 - 32.895) * 0.025 + N2O
WATER = (1.02 - 3.11) * 44 / 12 + (84.7 - 32.895) * 0.025 + N2O
TONNES = {2022: 1603.5 * REEDS + 1310 * WATER, 2023: 1946.5 * REEDS + 1349.25 * WATER}

NAMES = "page site year cover area reeds water unit total part ha kha".split()  # noqa: SIM905
LANGUAGES = [
    "cp1252|Site|Year|Class|Area|Hydrophilic|Open water|Unit|Total|of which|hectares|'000 ha",
    "cp1251|Участок|Год|Класс|Площадь|Гидрофильная|Вода|Ед. изм.|Итого|в т.ч.|га|тыс. га",
    "cp1252|Gebiet|Jahr|Klasse|Fläche|Röhricht|Wasser|Einheit|Summe|davon|Hektar|Tsd. ha",
    "cp1252|Kohde|Vuosi|Luokka|Pinta-ala|Ruovikko|Vesi|Yksikkö|Yhteensä|josta|ha|1 000 ha",
    "cp1252|Område|År|Klass|Areal|Vass|Öppet vatten|Enhet|Totalt|varav|hektar|tusen ha",
    "cp1250|Obszar|Rok|Klasa|Powierzchnia|Roślinność hydrofilna|Woda|Jednostka|Ogółem|w tym|ha|"
    "tys. ha",
    "cp1252|Gebied|Jaar|Klasse|Oppervlakte|Riet|Open water|Eenheid|Totaal|waarvan|ha|x 1000 ha",
    "cp1257|Ala|Aasta|Klass|Pindala|Hüdrofiilne taimestik|Vesi|Ühik|Kokku|sellest|ha|tuhat ha",
    "cp1257|Vieta|Gads|Klase|Platība|Niedrājs|Ūdens|Mērvienība|Kopā|t.sk.|ha|tūkst. ha",
    "cp1257|Vietovė|Metai|Klasė|Plotas|Nendrynai|Vanduo|Vienetas|Iš viso|iš jų|ha|tūkst. ha",
]


class Writer:
    def __init__(self, seed):
        self.pick = random.Random(seed).choice
        self.words = dict(zip(NAMES, self.pick(LANGUAGES).split("|"), strict=True))
        self.format = self.pick(["csv", "csv", "csv", "xlsx", "ods"])
        sizes = {self.words["ha"]: "1", self.words["kha"]: "1000", "km2": "100", "m2": "0.0001"}
        self.unit, size = self.pick([*sizes.items(), ("acres", "0.40468564224")])
        self.size = Decimal(size)
        is_book = self.format != "csv"
        places = ["heading", "title", "row", "column", "cell", *["format"] * is_book]
        self.unit_in = self.pick(places)
        self.layout = self.pick(["wide", "long", "years", "two rows", *["sheets"] * is_book])
        self.extra = self.pick([None, "total first", "total last", "country", "part"])
        self.has_numbers = self.pick([False, False, True])
        self.mark, self.group = self.pick(
            [(".", ""), (",", ""), (",", " "), (",", "."), (".", ",")]
        )

    def sites(self, year):
        rows = [(name, *map(Decimal, areas)) for name, areas in HECTARES[year].items()]
        sums = [sum(row[index] for row in rows) for index in (1, 2)]
        part = (f"{self.words['part']} X", Decimal(21), Decimal(7))
        return {
            None: rows,
            "total first": [(self.words["total"], *sums), *rows],
            "total last": [*rows, (self.words["total"], *sums)],
            "country": [("Ruritania", *sums), *rows],
            "part": [rows[0], part, *rows[1:]],
        }[self.extra]

    def number(self, hectares):
        value = round(hectares / self.size, 8).normalize()
        if self.unit_in == "format":
            return Shown(float(value), self.unit)
        if self.format != "csv" and self.unit_in != "cell":
            return float(value)
        text = f"{value:,f}".translate({ord(","): self.group, ord("."): self.mark})
        return f"{text} {self.unit}" if self.unit_in == "cell" else text

    def table(self, years):
        """The headings of the names, the lines of headings of the numbers, and the rows."""
        site, year, cover, area = (self.words[name] for name in NAMES[1:5])
        covers = [self.words["reeds"], self.words["water"]]
        rows = [(each, *row) for each in years for row in self.sites(each)]
        if self.layout == "sheets":
            return [site], [covers], [([name], areas) for _, name, *areas in rows]
        if self.layout == "wide":
            return [site, year], [covers], [([name, when], areas) for when, name, *areas in rows]
        if self.layout == "long":
            cells = [([n, y, covers[i]], [a[i]]) for y, n, *a in rows for i in (0, 1)]
            return [site, year, cover], [[area]], cells
        pairs = list(zip(*map(self.sites, years), strict=True))
        if self.layout == "years":
            cells = [([a[0], covers[i]], [a[i + 1], b[i + 1]]) for a, b in pairs for i in (0, 1)]
            return [site, cover], [list(years)], cells
        cells = [([a[0]], [*a[1:], *b[1:]]) for a, b in pairs]
        return [site], [[years[0], None, years[1], None], covers * 2], cells

    def lines(self, years):
        names, headings, rows = self.table(years)
        count, blank = len(headings[-1]), [None] * len(names)
        if self.unit_in == "heading":
            form = self.pick(["{} ({})", "{}, {}", "{} [{}]"])
            headings[-1] = [form.format(heading, self.unit) for heading in headings[-1]]
        has_column = self.unit_in == "column"
        lines = [[*names, *headings[0], *[self.words["unit"]] * has_column]]
        lines += [[*blank, *line] for line in headings[1:]]
        lines += [[*blank, *[self.unit] * count]] * (self.unit_in == "row")
        lines += [list(range(1, len(lines[0]) + 1))] * self.has_numbers
        lines += [[*own, *map(self.number, ha), *[self.unit] * has_column] for own, ha in rows]
        title = f"{self.words['area']} ({self.unit})" if self.unit_in == "title" else "LULUCF"
        return [[title], *self.pick([[], [[]]]), *lines]

    def write(self, folder):
        path, years = folder / f"a.{self.format}", list(HECTARES)
        if self.format != "csv":
            by_year = {str(year): self.lines([year]) for year in years * (self.layout == "sheets")}
            write = write_xlsx if self.format == "xlsx" else write_ods
            return write(path, by_year or {"Data": self.lines(years)})
        encoding = self.pick(["utf-8", "utf-8-sig", "utf-16", self.words["page"]])
        with path.open("w", encoding=encoding, newline="") as file:
            separators = ";\t" if self.mark == "," else ",;\t"
            csv.writer(file, delimiter=self.pick(separators)).writerows(self.lines(years))
        return path


def tonnes_by_year(path):
    activity, method = read_area_table(path, Assumptions()), Method.of(Assumptions())
    counted = {year: activity.counted(year, "gross") for year in activity.years}
    return {year: method.balance(stratify(each)[0]).change for year, each in counted.items()}


def test_any_layout_gives_the_same_tonnes(tmp_path):
    """Every one of these tables settles its own numbers, so none may be refused."""
    for seed in range(200):
        writer = Writer(seed)
        assert tonnes_by_year(writer.write(tmp_path)) == pytest.approx(TONNES), vars(writer)


@pytest.mark.parametrize("seed", range(30))
def test_an_unknown_unit_is_refused_by_name(tmp_path, seed):
    writer = Writer(seed)
    writer.unit, writer.unit_in = "dunam", writer.pick(["heading", "row", "column", "cell"])
    with pytest.raises(InputError, match="dunam"):
        tonnes_by_year(writer.write(tmp_path))
