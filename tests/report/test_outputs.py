import time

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
