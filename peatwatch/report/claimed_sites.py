"""The pictures of a finding: each claimed site's imagery and map, before and after."""

from collections.abc import Mapping
from contextlib import closing
from pathlib import Path

import numpy as np
from PIL import Image

from peatwatch.accounting.claims.finding import class_in_words
from peatwatch.accounting.claims.verdicts import words
from peatwatch.accounting.wording import say
from peatwatch.domain.legend import OUTSIDE
from peatwatch.errors import InputError
from peatwatch.files.documents import DocumentPart, Gallery
from peatwatch.imagery.grid import GriddedSite, pixel_size_m
from peatwatch.imagery.run import Run, open_run
from peatwatch.messages import some_of
from peatwatch.report import pictures

_MOST_SITES = 12
_EDGE_PX = 480


def before_and_after(folder: Path, years: Mapping[str, int]) -> DocumentPart:
    """Return the largest of some sites at the baseline and in their ``years``.

    No verdict rests on a raster, so maps that are lost or edited are named, and are no error.
    """
    run, galleries, unread = open_run(folder), [], []
    names = sorted(years, key=lambda name: -(run.listed_sites[name].area_ha or 0))[:_MOST_SITES]
    with closing(pictures.Imagery(run)) as imagery:
        for name in names:
            try:
                site = next(site for site in run.site_list if site.name == name)
                galleries.append(_gallery(run, imagery, site, years[name]))
            except InputError:
                unread.append(name)
    paragraphs = [say("report.imagery_note")] if galleries else []
    if len(names) < len(years):
        paragraphs.append(words("pictures_largest", shown=len(names), count=len(years)))
    if unread:
        paragraphs.append(words("pictures_unread", sites=some_of(unread)))
    return DocumentPart(words("pictures"), paragraphs, galleries=galleries)


def _gallery(run: Run, imagery: pictures.Imagery, site: GriddedSite, year: int) -> Gallery:
    """The imagery is shown only if all its years are there, so that pairs stay side by side."""
    shape, palette = pictures.picture_shape(site.grid, _EDGE_PX), run.legend.palette
    years = sorted({site.baseline_year or year, year})
    maps = {each: pictures.read_map(run, site, each, shape) for each in years}
    composites = {each: image for each in years if (image := imagery.read(site, each, shape))}
    uris = {}
    for each, image in composites.items() if len(composites) == len(years) else ():
        image.paste("white", mask=Image.fromarray(maps[each] == OUTSIDE))
        uris[words("picture_imagery", year=str(each))] = pictures.jpeg_uri(image, is_small=True)
    for each, codes in maps.items():
        uris[words("picture_map", year=str(each))] = pictures.png_uri(codes, palette)
    shown = np.unique(list(maps.values()))
    colours = {class_in_words(each.name): each.colour for each in palette if each.code in shown}
    width_km = site.grid.width * pixel_size_m(site.grid) / 1000
    return Gallery(words("picture_title", site=site.name, width_km=width_km), uris, colours)
