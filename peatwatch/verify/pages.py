"""Compare a stored ``report.html`` with a fresh one: its markup, words and pictures."""

import base64
import difflib
import io
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
from markupsafe import escape
from PIL import Image

from peatwatch.messages import LANGUAGES, Notice, text
from peatwatch.verify.compare import Comparison, Gap, difference

_PARTS = ("section", "details", "div")
_MOST_ALIGNED = 4000
# Libraries resample and compress a little differently.
_OTHER_PIXELS, _OTHER_LEVELS, _JPEG_BLOCK = 0.001, 8, 8


class Page(HTMLParser):
    """The ``pieces`` of a page in order, its ``words``, and its ``pictures``.

    A picture goes by the id of the part that holds it, and the number of its frame there.
    """

    def __init__(self, source: str) -> None:
        super().__init__()
        self.pieces: list[str] = []
        self.words: list[str] = []
        self.pictures: dict[tuple[str, int], list[str]] = defaultdict(list)
        self._parts, self._frames = ["page"], Counter[str]()
        self.feed(source)
        self.close()

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        attributes, part = dict(attrs), self._parts[-1]
        if tag in _PARTS:
            self._parts.append(attributes.get("id") or part)
        self._frames[part] += attributes.get("class") == "picture"
        if tag == "img":
            address = attributes.get("src") or ""
            self.pictures[part, self._frames[part]].append(address)
            attrs = [pair for pair in attrs if pair[0] != "src"]
            if is_photograph(address) and [name for name, _ in attrs] == ["alt"]:
                return  # it is absent wherever its composite is
        self.pieces.append(f"<{tag}" + "".join(f' {key}="{value}"' for key, value in attrs) + ">")

    def handle_endtag(self, tag: str) -> None:
        self.pieces.append(f"</{tag}>")
        if tag in _PARTS and self._parts[1:]:
            self._parts.pop()

    def handle_data(self, data: str) -> None:
        if words := re.findall(r"[^ \t\r\n]+", data):  # a no-break space is part of a number
            self.pieces.append(" ".join(words))
            self.words += [] if self.cdata_elem else words


def read_page(path: Path, with_spectra: bool = True) -> Page:
    """Read a report, without the note that takes the place of a missing photograph.

    The chart of spectra needs the composites too, so it may have to be left out.
    """
    source = path.read_text("utf-8-sig")
    if not with_spectra:
        source = re.sub(r'(?s)<figure id="spectra">.*?</figure>', "", source, count=1)
    for language in LANGUAGES:
        source = source.replace(f"<p>{escape(text('report.imagery_gone', language))}</p>", "")
    return Page(source)


def is_photograph(address: str) -> bool:
    """Return whether a picture is one of satellite imagery, and not of a map."""
    return address.startswith("data:image/jpeg;")


def compare_page(name: str, stored: Path, fresh: Path) -> Iterator[Notice]:
    """Compare a stored page's markup, words and pictures with those of a fresh one."""
    found = read_page(fresh)
    stated = read_page(stored, with_spectra='<figure id="spectra">' in found.pieces)
    for before, first, second in _partings(stated.pieces, found.pieces):
        yield from Comparison(name, "report").values(first, second, f'"{before} ..."')
    yield from _pictures(name, stated, found)


def _partings(first: Sequence[str], second: Sequence[str]) -> Iterator[tuple[str, str, str]]:
    """Yield the words before each place where two pages differ, and what each has there."""
    same = _same_start(first, second)
    skipped = max(same - 12, 0)
    first, second = (pieces[skipped : skipped + _MOST_ALIGNED] for pieces in (first, second))
    for kind, start, end, other_start, other_end in difflib.SequenceMatcher(
        None, first, second
    ).get_opcodes():
        if kind == "equal":
            continue
        ours, theirs = first[start:end], second[other_start:other_end]
        texts = _words(ours), _words(theirs)
        if texts[0] == texts[1]:
            texts = "".join(ours), "".join(theirs)
        yield _words(first[max(start - 12, 0) : start])[-60:], *_from_parting(*texts)


def _same_start(first: Sequence[str], second: Sequence[str]) -> int:
    pairs = enumerate(zip(first, second, strict=False))
    return next((n for n, (ours, theirs) in pairs if ours != theirs), min(len(first), len(second)))


def _words(pieces: Sequence[str]) -> str:
    return " ".join(piece for piece in pieces if not piece.startswith("<"))


def _from_parting(first: str, second: str) -> tuple[str, str]:
    """Return two long texts, such as style sheets, from shortly before they differ."""
    start = max(_same_start(first, second) - 40, 0)
    return first[start:], second[start:]


def _pictures(name: str, stated: Page, found: Page) -> Iterator[Notice]:
    for place in {**found.pictures, **stated.pictures}:
        ours, theirs = stated.pictures[place], found.pictures[place]
        if len(ours + theirs) == 1 and is_photograph((ours + theirs)[0]):
            yield Gap("verify.imagery_not_compared")
        elif len(ours) != len(theirs) or not all(map(_look_alike, ours, theirs)):
            yield difference("picture", file=name, where=place[0])


def _look_alike(first: str, second: str) -> bool:
    if first == second:
        return True
    ours, theirs = _decoded(first), _decoded(second)
    if ours is None or theirs is None or ours.size != theirs.size:
        return False
    if not is_photograph(second):
        return bool((np.asarray(ours) != np.asarray(theirs)).any(axis=2).mean() <= _OTHER_PIXELS)
    blocks = [np.asarray(image.reduce(_JPEG_BLOCK), np.int16) for image in (ours, theirs)]
    return bool(np.abs(blocks[0] - blocks[1]).max() <= _OTHER_LEVELS)


def _decoded(address: str) -> Image.Image | None:
    if not address.startswith("data:image/"):
        return None
    try:
        content = base64.b64decode(address.partition(",")[2])
        return Image.open(io.BytesIO(content), formats=("PNG", "JPEG")).convert("RGBA")
    except (OSError, ValueError, Image.DecompressionBombError):
        return None
