"""How much of the gain has lasted: beside the headline, by site, and as each site's map."""

from collections.abc import Iterator
from dataclasses import dataclass

from peatwatch.change.lasting import LASTING_CHANGE, Lasting
from peatwatch.files.tables.writer import Sheet
from peatwatch.imagery.grid import GriddedSite
from peatwatch.imagery.run import Run
from peatwatch.report import pictures
from peatwatch.report.findings import Findings
from peatwatch.report.section import Section
from peatwatch.report.sheets import sheet
from peatwatch.runs.records.summary import LastingSite, LastingSummary


@dataclass(frozen=True)
class LastingView:
    run: Run
    figures: LastingSummary
    by_site: dict[str, LastingSite]
    legend = tuple(code.label for code in (*list(Lasting)[3:], *list(Lasting)[2::-1]))

    @property
    def is_first_year(self) -> bool:
        return len(self.figures["monitoring_years"]) < 2

    def picture(self, site: GriddedSite) -> str:
        shape = pictures.picture_shape(site.grid, pictures.edge_px(len(self.run.site_list)))
        codes = self.run.read_small_map(site, self.figures["year"], shape, LASTING_CHANGE)
        return pictures.png_uri(codes, LASTING_CHANGE.classes_in(self.run.legend))


def view(findings: Findings) -> LastingView | None:
    figures = findings.run.summary["lasting"]
    return (
        LastingView(findings.run, figures, {s["site"]: s for s in figures["sites"]})
        if figures
        else None
    )


def _sheets(findings: Findings) -> Iterator[Sheet]:
    if shown := view(findings):
        say, total = findings.say, shown.figures
        names = "rewetted_ha", "t_co2e_per_yr", "provisional_ha", "reversed_ha", "dried_ha"
        rows = [
            [site["site"], say("mapped"), *map(site.get, names), None, None]
            for site in total["sites"]
        ]
        rows.append(
            [say("total"), say(total["basis"]), *map(total.get, names), *total["interval_95"]]
        )
        keys = " ".join(f"lasting.{name}" for name in ("basis", *names, "low_t", "high_t"))
        yield sheet(say, "lasting.title", f"site {keys}", rows)


SECTION = Section("lasting", "lasting.title", view, after="sites", sheets=_sheets)
