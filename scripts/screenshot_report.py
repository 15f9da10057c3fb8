"""Remake docs/report.png from the demo, or picture a run's report for a look at its layout."""

import argparse
import io
import tempfile
from pathlib import Path
from typing import Any

from PIL import Image

from peatwatch import run_demo
from peatwatch.runs.layout import REPORT
from tests.support.browser import chromium

PICTURE = Path(__file__).parents[1] / "docs" / "report.png"
WIDTHS_PX = {"desktop": 1280, "phone": 390}
# The README's picture is the answer and one site's maps, without what lies between them.
_EXCERPT = """
main > :not(#answer, #each_site), #behind, #replaces, #each_site > h2, #site-2, .save,
.classes :is(td, thead),
.site > :not(summary, .shapes, figure:has(.strip)) { display: none }
.site figure { display: grid; grid-template-columns: 1fr auto; gap: 0 2rem }
.site figcaption { grid-column: span 2 }
.classes { margin-top: 1.5rem }
body { padding-bottom: 0 }
.site { margin-top: .8rem; padding-bottom: 1rem !important }
"""


def _open(browser: Any, run: Path, width_px: int) -> Any:
    page = browser.new_page(viewport={"width": width_px, "height": 700})
    page.goto((run / REPORT).absolute().as_uri())
    return page


def remake_picture(browser: Any) -> None:
    """Write docs/report.png from a new demo."""
    with tempfile.TemporaryDirectory() as scratch:
        page = _open(browser, run_demo(Path(scratch, "demo")).folder, 1088)
        page.add_style_tag(content=_EXCERPT)
        image = Image.open(io.BytesIO(page.screenshot(full_page=True))).convert("RGB")
    image.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=3, dither=Image.Dither.NONE).save(
        PICTURE, optimize=True
    )


def picture_run(browser: Any, run: Path, out: Path) -> None:
    """Write a run's page at the widths of a desktop and a phone, and as a PDF."""
    for name, width_px in WIDTHS_PX.items():
        page = _open(browser, run, width_px)
        page.screenshot(path=out / f"{name}.png", full_page=True)
    page.pdf(path=out / "report.pdf", prefer_css_page_size=True)


def main() -> None:
    parser = argparse.ArgumentParser("scripts/screenshot_report", description=__doc__)
    parser.add_argument("run", nargs="?", type=Path, help="a finished run")
    parser.add_argument("--out", type=Path, help="where desktop.png, phone.png and report.pdf go")
    given = parser.parse_args()
    if bool(given.run) != bool(given.out):
        parser.error("give both a run and --out, or neither")
    with chromium() as browser:
        if given.run:
            picture_run(browser, given.run, given.out)
        else:
            remake_picture(browser)


if __name__ == "__main__":
    main()
