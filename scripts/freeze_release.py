"""Keep what this version writes and offers, as fixtures/releases/NAME, for later ones to honour.

Of its keys and columns, only those that the manual names are pinned. The run covers a corner of
the simulated demo. Its manifest records absolute paths, so give a --workplace whose name says
nothing of your machine.
"""

import argparse
import contextlib
import json
import shutil
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import rasterio
import shapely
from rasterio.windows import Window
from shapely.geometry import mapping

import peatwatch
from peatwatch.demo.landscape import GRID, true_classes_at
from peatwatch.demo.products import write_cog
from peatwatch.imagery.grid import LONLAT, centres_lonlat, epsg_of, outline_of, project, subgrid
from peatwatch.labelling.server import create_app
from tests.support import interface
from tests.support.labelling import Labeller

FIXTURES = Path(__file__).parents[1] / "fixtures"
CORNER = subgrid(GRID, 120, 198, 90, 108)
DAYS = ("03-14", "05-12", "06-18", "06-28", "06-29", "07-18", "08-22")
SAMPLE = "change_2018_2023"
FIRST_LOOK = "monitor peatwatch.toml"
JOB = (
    "train labels.csv run/labels/training.csv --run run --out model.npz",
    "monitor peatwatch.toml --model model.npz",
    "sample run --points 80",
)
ASSESS = f"assess run --reference run/labels/{SAMPLE}.csv"
EXTEND = f"sample run --extend {SAMPLE} --points 100"
# Each can be run again in the finished folder, in this order.
REPEATABLE = (
    "verify run",
    "editions run",
    "account run",
    "account --hydrophilic-ha 5308 --water-ha 3618 --rewetting-year 2010 --until 2040",
    "account fixtures/rewetted_sites.csv --factors fixtures/tier2_factors.csv",
    "account --wells fixtures/wells.csv --baseline-year 2018",
    "crt fixtures/inventory.csv --out crt.xlsx",
    "check fixtures/claim.toml",
    "check claim.toml --run run",
    "factors",
    "wetlands fixtures/wetlands.csv",
    "reservoir fixtures/reservoirs.csv",
    "reservoir run --age-years 5 --ice-free-days 210",
    "seepage fixtures/seepage.csv",
    "scenes peatwatch.toml",
    "train labels.csv --run run --out another.npz",
    "sample run --points 60 --name another",
    ASSESS,
    "monitor peatwatch.toml --model model.npz",
)
FILES = (
    "manifest.json", "summary.json", "assessment.json", f"samples/{SAMPLE}.json", "areas.csv",
    "transitions.csv", "emissions.csv", "assessed_points.csv", f"samples/{SAMPLE}.csv",
    "history.csv", "lasting.csv", "fires.csv", "adjusted_sites.csv", f"labels/{SAMPLE}.csv",
)  # fmt: skip


def write_scenes(demo: Path) -> None:
    items = json.loads((demo / "items.json").read_bytes())["features"]
    items = [item for item in items if item["properties"]["datetime"][5:10] in DAYS]
    footprint = project(outline_of(CORNER), epsg_of(CORNER), LONLAT)
    for item in items:
        item |= {"geometry": mapping(footprint), "bbox": list(footprint.bounds)}
        for asset in item["assets"].values():
            asset |= cut(demo / asset["href"], Path("scenes", asset["href"]))
    write_features("scenes/items.json", items)


def cut(source: Path, target: Path) -> dict[str, list[float]]:
    with rasterio.open(source) as whole:
        window: Window = whole.window(*outline_of(CORNER).bounds).round_offsets().round_lengths()
        values, placed = whole.read(1, window=window), whole.window_transform(window)
    write_cog(target, values, epsg_of(CORNER), placed)
    return {"proj:shape": list(values.shape), "proj:transform": list(placed[:6])}


def write_sites() -> None:
    west, south, east, north = outline_of(CORNER).buffer(-34).bounds
    halves = {"Fields": (west, south, west + 480, north), "Озеро": (west + 480, south, east, north)}
    write_features(
        "sites.geojson",
        [
            {
                "type": "Feature",
                "properties": {"name": name},
                "geometry": mapping(project(shapely.box(*box), epsg_of(CORNER), LONLAT)),
            }
            for name, box in halves.items()
        ],
    )


def write_features(path: str, features: list[Any]) -> None:
    Path(path).write_text(json.dumps({"type": "FeatureCollection", "features": features}))


def write_labels() -> None:
    rows, columns = zip(*((r, c) for r in range(5, 85, 3) for c in range(5, 103, 3)), strict=True)
    longitude, latitude = centres_lonlat(CORNER, np.array(rows), np.array(columns))
    labels = pd.DataFrame({"longitude": longitude, "latitude": latitude, "year": 2023}).round(6)
    labels["class"] = true_classes_at(longitude, latitude, 2023)
    labels.sample(frac=1, random_state=0).groupby("class").head(14).to_csv(
        "labels.csv", index=False
    )


def label_and_assess() -> None:
    Labeller(create_app(Path("run"), sample=f"run/samples/{SAMPLE}.csv")).label_from_truth()
    interface.printed_json(ASSESS)


def make_run() -> None:
    peatwatch.init_project(
        sites="sites.geojson", catalog="scenes/items.json", years=[2021, 2023],
        baseline_year=2018, out="run",
    )  # fmt: skip
    interface.printed_json(FIRST_LOOK)
    Labeller(create_app(Path("run"))).label_from_truth(12)
    for line in JOB:
        interface.printed_json(line)
    label_and_assess()
    interface.printed_json(EXTEND)
    label_and_assess()
    Path("claim.toml").write_text("year = 2023\nhydrophilic_ha = 2\nwater_ha = 0\n")


def pack(target: Path) -> None:
    with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as archive:
        for path in sorted(Path().rglob("*")):
            if path.is_file() and ".peatwatch" not in path.parts:
                archive.write(path)


def describe() -> dict[str, Any]:
    files = {name: interface.file_keys(Path("run", name)) for name in FILES}
    printed = {line: interface.key_paths(interface.printed_json(line)) for line in REPEATABLE}
    whole = {
        "calls": interface.calls(),
        "commands": interface.commands(),
        "files": files,
        "json": {line: sorted(keys) for line, keys in printed.items()},
    }
    pages = [FIXTURES.parent / "README.md", *(FIXTURES.parent / "docs").rglob("*.md")]
    return interface.shown_in("\n".join(page.read_text("utf-8") for page in pages), whole)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", help="the release's commit")
    parser.add_argument("--workplace", type=Path, required=True, help="a new folder")
    given = parser.parse_args()
    out = FIXTURES / "releases" / given.name
    out.mkdir(parents=True)
    given.workplace.mkdir(parents=True)
    with contextlib.chdir(given.workplace):
        write_scenes(peatwatch.run_demo("demo").folder / "simulated")
        shutil.rmtree("demo")
        write_sites()
        write_labels()
        make_run()
        shutil.copytree(FIXTURES, "fixtures", ignore=shutil.ignore_patterns("releases", "class_*"))
        pack(out / "project.zip")
        (out / "interface.json").write_text(json.dumps(describe(), indent=0) + "\n")


if __name__ == "__main__":
    main()
