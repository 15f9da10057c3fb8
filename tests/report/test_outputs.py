import html
import json
import re
import shutil
import time
from dataclasses import replace

import openpyxl
import pyogrio

from peatwatch.report.outputs import write_reports
from tests.support.ground import checksums


def test_the_same_run_gives_the_same_bytes_and_only_under_out(awkward, tmp_path):
    before = checksums(awkward.folder)
    written_at = (awkward.folder / "results.xlsx").stat().st_mtime
    time.sleep(max(written_at + 2 - time.time(), 0))  # a zip's clock ticks every two seconds
    write_reports(awkward, tmp_path / "out")
    written = checksums(tmp_path / "out")
    assert written.keys() > {"report.html", "results.xlsx", "sites.gpkg"}
    assert written.items() <= awkward.manifest["outputs"].items()
    assert checksums(awkward.folder) == before


def test_an_assessed_run_lists_its_rewritten_reports(assessed):
    assert assessed.manifest["outputs"].items() <= checksums(assessed.folder).items()
    assert b"Checked by a sample" in (assessed.folder / "report.html").read_bytes()


def test_a_class_may_have_any_name(one_year, tmp_path):
    # "pond" is also an assumption about open water, which reports call "pond, CH₄ only".
    moss = "wet moss }</style>"

    def renamed(text):
        return re.sub(r"\bgrass\b", "pond", text.replace("hydrophilic", moss))

    folder = shutil.copytree(one_year.folder, tmp_path / "run")
    for path in (folder / "areas.csv", folder / "emissions.csv"):
        path.write_text(renamed(path.read_text("utf-8")), "utf-8")
    manifest, summary = json.loads(renamed(json.dumps([one_year.manifest, one_year.summary])))
    summary["model"]["kind"] = "local"
    run = replace(one_year, folder=folder, manifest=manifest, summary=summary, unchecked={})
    write_reports(run, folder)

    page = (folder / "report.html").read_text("utf-8")
    assert page.count("</style>") == 1 and "Hydrophilic" not in page
    assert f'background:#88ccee"></i>{html.escape(moss)}<' in page
    assert 'background:#ddcc77"></i>pond<' in page
    assert f"count as wet land: {html.escape(moss)}, Open water." in page
    header, row = openpyxl.load_workbook(folder / "results.xlsx")["Sites"].values
    assert dict(zip(header, row, strict=True))[f"{moss}, ha"] == 0
    assert f"gross_{moss}_ha" in pyogrio.read_info(folder / "sites.gpkg", "sites")["fields"]
