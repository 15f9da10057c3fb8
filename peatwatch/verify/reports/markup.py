"""A page taken apart into its markup, its visible lines and its pictures."""

import re
from collections import Counter, defaultdict
from html.parser import HTMLParser
from typing import NamedTuple

HIDING = re.compile(
    r"display\s*:\s*none|visibility\s*:|(?:opacity|font-size|height|width)\s*:\s*0(?![.\d])"
    r"|color\s*:\s*transparent|clip(?:-path)?\s*:|(?<![-\w])content\s*:",
    re.IGNORECASE,
)
_EMPTY = ("meta", "link", "img", "input", "br", "hr", "source", "col", "wbr")
_UNSHOWN = ("script", "style", "template", "noscript", "dialog")
_IN_LINE = ("a", "b", "code", "em", "i", "span", "strong")
_IN_ROW = ("td", "th", "small", "dt", "button")
_PARTS = ("section", "details", "div")


class Element(NamedTuple):
    tag: str
    attributes: tuple[tuple[str, str | None], ...]

    def get(self, name: str) -> str:
        return dict(self.attributes).get(name) or ""

    @property
    def is_hidden(self) -> bool:
        is_marked = self.tag in _UNSHOWN or "hidden" in dict(self.attributes)
        return is_marked or bool(HIDING.search(self.get("style")))

    def __str__(self) -> str:
        return f"<{self.tag}" + "".join(f' {key}="{value}"' for key, value in self.attributes) + ">"


class PageLine(NamedTuple):
    """``within`` holds the elements around it, and ``marks`` those inside it."""

    text: str
    within: tuple[Element, ...]
    marks: frozenset[Element]


class Page(HTMLParser):
    """Lines and pictures go by the id of their part. A picture's place is its frame's number."""

    def __init__(self, source: str) -> None:
        super().__init__()
        self.pieces: list[str] = []
        self.lines: dict[str, list[PageLine]] = defaultdict(list)
        self.pictures: dict[tuple[str, int], list[str]] = defaultdict(list)
        self.code: dict[str, list[str]] = defaultdict(list)
        self._open: list[Element] = []
        self._frames: Counter[str] = Counter()
        self._text: list[str] = []
        self._marks: set[Element] = set()
        self.feed(source)
        self.close()
        self._end_line()

    @property
    def texts(self) -> dict[str, list[str]]:
        return {part: [line.text for line in lines] for part, lines in self.lines.items()}

    @property
    def _part(self) -> str:
        ids = (each.get("id") for each in reversed(self._open) if each.tag in _PARTS)
        return next(filter(None, ids), "page")

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        element = Element(tag, tuple(attrs))
        if tag == "img":
            self._add_picture(element)
        else:
            self.pieces.append(str(element))
        if element.get("class") == "picture":
            self._frames[self._part] += 1
        self._cross(tag)
        if tag in (*_IN_LINE, *_IN_ROW):
            self._marks.add(element)
        if tag not in _EMPTY:
            self._open.append(element)

    def _add_picture(self, element: Element) -> None:
        """A photograph leaves no piece, since it is absent wherever its composite is."""
        self.pictures[self._part, self._frames[self._part]].append(element.get("src"))
        others = tuple(pair for pair in element.attributes if pair[0] != "src")
        if not (is_photograph(element.get("src")) and [name for name, _ in others] == ["alt"]):
            self.pieces.append(str(Element("img", others)))

    def handle_endtag(self, tag: str) -> None:
        self.pieces.append(f"</{tag}>")
        self._cross(tag)
        if tag in (each.tag for each in self._open):
            while self._open.pop().tag != tag:
                pass

    def handle_data(self, data: str) -> None:
        if data.strip():
            self.pieces.append(_tidy(data))
        if self._open and self._open[-1].tag in ("script", "style"):
            self.code[self._open[-1].tag].append(data)
        elif not any(each.is_hidden for each in self._open):
            self._text.append(data)

    def _cross(self, tag: str) -> None:
        if tag in _IN_ROW:
            self._text.append(" ")
        elif tag not in _IN_LINE:
            self._end_line()

    def _end_line(self) -> None:
        if text := _tidy("".join(self._text)):
            self.lines[self._part].append(PageLine(text, tuple(self._open), frozenset(self._marks)))
        self._text, self._marks = [], set()


def is_photograph(address: str) -> bool:
    return address.startswith("data:image/jpeg;")


def _tidy(text: str) -> str:
    """A no-break space stays, since it is part of a Russian number."""
    return re.sub(r"[ \t\r\n]+", " ", text).strip(" ")
