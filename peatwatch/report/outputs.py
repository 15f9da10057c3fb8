"""Write all of a run's reports, and tell whether their wording has changed."""

from functools import cache
from pathlib import Path

import rasterio

from peatwatch.files.storing import content_key
from peatwatch.imagery.run import Run
from peatwatch.report.findings import Findings
from peatwatch.report.geopackage import write_geopackage
from peatwatch.report.page import write_page
from peatwatch.report.sidecars import write_sidecars
from peatwatch.report.workbook import write_results
from peatwatch.runs import layout


def write_reports(run: Run, out: Path) -> None:
    """Write the page, the workbook, the GeoPackage and the maps' sidecars under ``out``.

    Nothing is written anywhere else, and the same run gives the same bytes.
    """
    findings = Findings(run)
    out.mkdir(parents=True, exist_ok=True)
    with rasterio.Env(GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR"):
        write_page(findings, out / layout.REPORT)
        write_geopackage(findings, out / layout.SITES)
    write_results(findings, out / layout.WORKBOOK)
    write_sidecars(findings, out)


@cache
def wording_checksum() -> str:
    """Return a checksum of the texts and templates that reports are written with."""
    package = Path(__file__).parents[1]
    paths = [*package.glob("messages/*/*.toml"), *package.glob("report/templates/*")]
    return content_key(sorted(path.read_text("utf-8") for path in paths))
