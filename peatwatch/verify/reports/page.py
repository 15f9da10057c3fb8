"""``report.html``: its words, figures, pictures, and whatever could hide them."""

import base64
import difflib
import io
import re
from collections.abc import Iterator, Sequence

import numpy as np
from markupsafe import escape
from PIL import Image

from peatwatch.messages import Notice
from peatwatch.verify.compare import Gap, difference
from peatwatch.verify.releases import warnings_shown
from peatwatch.verify.reports.markup import HIDING, Page, PageLine, is_photograph
from peatwatch.verify.reports.twins import Twins, numbers_in, stray_figures

_CARDS = ("area", "emissions", "trust")
_CSS_RULE = re.compile(r"[^{}]+\{[^{}]*\}")
_MOST_ALIGNED = 4000
# Libraries resample and compress a little differently.
_OTHER_PIXELS, _OTHER_LEVELS, _JPEG_BLOCK = 0.001, 8, 8


def everything(twins: Twins) -> Iterator[Notice]:
    stated, found = _pages(twins)
    for before, first, second in _partings(stated.pieces, found.pieces):
        yield from twins.compare.values(first, second, f'"{before} ..."')
    yield from _pictures(twins, stated, found)


def figures(twins: Twins) -> Iterator[Notice]:
    stated, found = _pages(twins)
    yield from stray_figures(twins, stated.texts, found.texts)
    yield from _headline(twins, stated, found)
    due = found.lines["warnings"][1:]
    shown = [line.text for line in stated.lines["warnings"] if due and _is_set_like(line, due[0])]
    yield from warnings_shown((line.text for line in due), shown, twins.name)
    yield from _hiding_code(twins, stated, found)
    yield from _pictures(twins, stated, found)


def _pages(twins: Twins) -> tuple[Page, Page]:
    """Without the note that stands in for a photograph, which `_pictures` accounts for."""
    note = f"<p>{escape(twins.findings.say('imagery_gone'))}</p>"
    stated, found = (path.read_text("utf-8-sig") for path in (twins.stated, twins.found))
    return Page(stated.replace(note, "")), Page(found.replace(note, ""))


def _partings(first: Sequence[str], second: Sequence[str]) -> Iterator[tuple[str, str, str]]:
    """The words before each place where two pages part, and what each has there."""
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
    """Of two long texts, such as style sheets, the part that differs."""
    start = max(_same_start(first, second) - 40, 0)
    return first[start:], second[start:]


def _is_set_like(line: PageLine, model: PageLine) -> bool:
    """No element that the fresh page lacks is around it, and only commands are marked in it."""
    return line.within == model.within and all(str(mark) == "<code>" for mark in line.marks)


def _headline(twins: Twins, stated: Page, found: Page) -> Iterator[Notice]:
    """Every release shows the same large words and banner, and the same figures around them."""
    for part in ("answer", *_CARDS):
        shown = {line.text for line in stated.lines[part]}
        numbers = numbers_in(list(shown))
        for line in found.lines[part]:
            is_large = {"big", "banner"} & set(line.within[-1].get("class").split())
            has_lost = part in _CARDS and not numbers_in([line.text]) <= numbers
            if has_lost or (is_large and line not in stated.lines[part]):
                yield difference("not_shown", file=twins.name, text=line.text)


def _hiding_code(twins: Twins, stated: Page, found: Page) -> Iterator[Notice]:
    rules, own = (
        [" ".join(rule.split()) for rule in _CSS_RULE.findall("".join(page.code["style"]))]
        for page in (stated, found)
    )
    is_more = len(stated.code["script"]) > len(found.code["script"])
    for rule in sorted(set(rules) - set(own)) + ["<script>"] * is_more:
        if HIDING.search(rule) or re.search("#warnings|banner|<script>", rule):
            yield difference("hiding_code", file=twins.name, code=rule[:120])


def _pictures(twins: Twins, stated: Page, found: Page) -> Iterator[Notice]:
    for place in {**found.pictures, **stated.pictures}:
        ours, theirs = stated.pictures[place], found.pictures[place]
        if len(ours + theirs) == 1 and is_photograph((ours + theirs)[0]):
            yield Gap("verify.imagery_not_compared")
        elif len(ours) != len(theirs) or not all(map(_look_alike, ours, theirs)):
            yield difference("picture", file=twins.name, where=place[0])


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
