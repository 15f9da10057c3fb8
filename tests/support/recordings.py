"""Recorded items and pages, with every address pointed at files or a server of our own."""

import json
import re

import numpy as np
from affine import Affine

from peatwatch.demo.products import write_cog
from peatwatch.imagery.grid import epsg_of
from tests.support.ground import GRID

_SCHEME_AND_HOST = re.compile(r"(https?|s3)://[^/\"]+")


def recording(shared, name, base="http://127.0.0.1:9"):
    """Only the conformance classes keep their hosts: they are names, and never fetched."""
    text = (shared / "stac" / f"{name}.json").read_text("utf-8")
    content = json.loads(_SCHEME_AND_HOST.sub(base, text))
    classes = json.loads(text).get("conformsTo")
    return content | ({"conformsTo": classes} if classes else {})


def with_pixels(item, folder, numbers):
    """The item with a file on GRID for each asset key in ``numbers``; the others name none."""
    assets = {
        key: asset | {"href": str(folder / "absent")} for key, asset in item["assets"].items()
    }
    for key, number in numbers.items():
        path = folder / item["id"] / f"{key}.tif"
        values = np.broadcast_to(np.asarray(number, np.uint16), GRID.shape)
        write_cog(path, values, epsg_of(GRID), Affine(*GRID.transform[:6]))
        assets[key]["href"] = str(path)
    return item | {"assets": assets, "links": []}
