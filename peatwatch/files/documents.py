"""Write a short document of text, tables and plots as a web page, Markdown or a workbook."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from peatwatch.files.charts import Plot
from peatwatch.files.storing import write_bytes, writing
from peatwatch.files.tables.writer import Sheet, write_workbook
from peatwatch.messages import format_number

Cell = str | float | None
_MARKDOWN = re.compile(r"[\\`*_\[\]<>|&~]")


@dataclass(frozen=True)
class Gallery:
    """Pictures of one size to compare, as data URIs by caption, with the names of their colours."""

    title: str
    pictures: Mapping[str, str]
    colours: Mapping[str, str]


@dataclass(frozen=True)
class DocumentPart:
    """A heading with its paragraphs and table. Only a web page shows its plots and galleries."""

    title: str
    paragraphs: Sequence[str] = ()
    header: Sequence[str] = ()
    rows: Sequence[Sequence[Cell]] = ()
    plots: Sequence[Plot] = ()
    galleries: Sequence[Gallery] = ()

    def holds_numbers(self, column: int) -> bool:
        """Tell whether a column of the table holds any fraction."""
        return any(isinstance(row[column], float) for row in self.rows)


@dataclass(frozen=True)
class Document:
    """A title, a lead paragraph and the parts under them. Numbers follow the ``language``."""

    title: str
    lead: str
    parts: Sequence[DocumentPart]
    language: str = "en"

    def write(self, path: Path) -> None:
        """Write a workbook for ``.xlsx``, Markdown for ``.md``, and otherwise a web page."""
        suffix = path.suffix.lower()
        if suffix == ".xlsx":
            write_workbook(path, self._sheets())
        else:
            write_text(path, "\n".join(self._markdown()) if suffix == ".md" else self._page())

    def _page(self) -> str:
        from jinja2 import Environment, PackageLoader, StrictUndefined

        templates = Environment(
            loader=PackageLoader(__package__),
            autoescape=True,
            undefined=StrictUndefined,
            trim_blocks=True,
        )
        return templates.get_template("document.html").render(
            document=self, shown=partial(shown, language=self.language)
        )

    def _markdown(self) -> Iterator[str]:
        yield from (f"# {_escaped(self.title)}", "", _escaped(self.lead), "")
        for part in self.parts:
            yield from (f"## {_escaped(part.title)}", "")
            yield from (f"{_escaped(paragraph)}\n" for paragraph in part.paragraphs)
            if part.rows:
                for row in (part.header, ["---"] * len(part.header), *part.rows):
                    yield f"| {' | '.join(_escaped(shown(cell, self.language)) for cell in row)} |"
                yield ""

    def _sheets(self) -> Iterator[Sheet]:
        text = [[part.title, paragraph] for part in self.parts for paragraph in part.paragraphs]
        yield Sheet("Summary", ["Part", "Statement"], text, titles=[self.title, self.lead])
        yield from (Sheet(part.title, part.header, part.rows) for part in self.parts if part.rows)


def shown(cell: Cell, language: str = "en") -> str:
    """Return a cell as it is printed, a fraction with one decimal.

    >>> [shown(cell) for cell in (1234.56, 2023, None, -0.01)]
    ['1,234.6', '2023', '', '0.0']
    """
    if isinstance(cell, float):
        return format_number(round(cell, 1) + 0.0, ",.1f", language)
    return "" if cell is None else str(cell)


def write_text(path: Path, text: str) -> None:
    """Write a text file in UTF-8, or raise an ``OutputError``."""
    with writing(path):
        write_bytes(path, text.encode(errors="replace"))


def _escaped(text: str) -> str:
    return _MARKDOWN.sub(r"\\\g<0>", " ".join(text.split()))
