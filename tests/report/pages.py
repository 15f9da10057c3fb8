"""Read a report's source as its reader would."""

import html
import re
from dataclasses import replace

from peatwatch.report.findings import Findings
from peatwatch.report.page import write_page


def source_of(run):
    return (run.folder / "report.html").read_text("utf-8")


def words(source, start='id="answer"', end="</section>"):
    """The text from one mark to another."""
    part = source.split(start, 1)[1].split(">", 1)[1].split(end, 1)[0]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", part)).split())


def numbers(text):
    """The figures of an English text, without its years and dates, the 95% and names like AR5."""
    text = re.sub(r"\b20\d\d(-\d\d-\d\d)?\b|95% conf|[A-Z]+\d+", "", text)
    found = re.findall(r"[−+]?\d[\d,]*(?:\.\d+)?", text)
    return [float(each.replace("−", "-").replace(",", "")) for each in found]


def rows_of(source, table):
    """The text of each cell below the headings of the table with an id."""
    body = source.split(f'id="{table}"')[1].split("</table>")[0].split("</thead>")[1]
    return [
        [words(cell, "<t") for cell in re.findall(r"(?s)<t[dh][ >].*?</t[dh]>", row)]
        for row in body.split("</tr>")[:-1]
    ]


def changed(run, language=None, **summary):
    """The run in another language, or with other entries in its summary."""
    settings = run.settings | {"language": language or run.settings["language"]}
    return replace(
        run, manifest=run.manifest | {"settings": settings}, summary=run.summary | summary
    )


def rewritten(run, folder, most_open_sites=12, **changes):
    write_page(Findings(changed(run, **changes)), folder / "report.html", most_open_sites)
    return (folder / "report.html").read_text("utf-8")
