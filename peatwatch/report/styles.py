"""QGIS styles (QML) for the maps and for the layers of ``sites.gpkg``."""

from collections.abc import Iterable
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from peatwatch.domain.legend import Legend
from peatwatch.domain.map_layer import ClassStyle, MapLayer, Step, StepStyle
from peatwatch.runs.wording import Wording


def map_style(layer: MapLayer, legend: Legend, say: Wording) -> str:
    """Return the style of a map layer. QGIS loads it from beside a raster of the same name."""
    root, style = _root("Symbology"), layer.style_in(legend)
    renderer = SubElement(SubElement(root, "pipe"), "rasterrenderer", band="1", opacity="1")
    match style:
        case ClassStyle(classes):
            renderer.set("type", "paletted")
            palette = SubElement(renderer, "colorPalette")
            for each in classes:
                _entry(palette, "paletteEntry", each.code, each.colour, say.class_name(each.name))
        case StepStyle(steps, unit):
            limit = np.iinfo(layer.dtype).max
            highest = limit - (layer.nodata == limit)
            renderer.set("type", "singlebandpseudocolor")
            renderer.attrib |= {
                "classificationMin": str(steps[0].lowest),
                "classificationMax": str(highest),
            }
            shader = SubElement(renderer, "rastershader")
            ramp = SubElement(shader, "colorrampshader", colorRampType="DISCRETE")
            for step in steps:  # an entry colours the values up to its own
                value = highest if step.highest is None else step.highest
                _entry(ramp, "item", value, step.colour, _step_label(step, unit, say))
    return _text(root)


def sites_style() -> str:
    """Return the style that draws outlines, labelled with the sites' names."""
    root = _root("Symbology|Labeling", labelsEnabled="1")
    symbols = SubElement(SubElement(root, "renderer-v2", type="singleSymbol"), "symbols")
    _fill(symbols, "0", style="no", outline_color="27,36,41,255", outline_width="0.5")
    settings = SubElement(SubElement(root, "labeling", type="simple"), "settings")
    text = SubElement(settings, "text-style", fieldName="site", fontSize="10", textOpacity="1")
    text.set("textColor", "27,36,41,255")
    SubElement(text, "text-buffer", bufferDraw="1", bufferSize="1", bufferColor="255,255,255,255")
    SubElement(settings, "placement", placement="0", centroidInside="1")
    SubElement(settings, "rendering", drawLabels="1")
    return _text(root)


def patches_style(categories: Iterable[tuple[str, str, str]]) -> str:
    """Return the style with a fill for each (value of the column ``class``, colour, label)."""
    root = _root("Symbology")
    renderer = SubElement(root, "renderer-v2", type="categorizedSymbol", attr="class")
    listed, symbols = SubElement(renderer, "categories"), SubElement(renderer, "symbols")
    for index, (value, colour, label) in enumerate(categories):
        SubElement(listed, "category", value=value, symbol=str(index), label=label, render="true")
        rgba = ",".join(map(str, [*bytes.fromhex(colour[1:]), 255]))
        _fill(symbols, str(index), style="solid", color=rgba, outline_style="no")
    return _text(root)


def _step_label(step: Step, unit: str, say: Wording) -> str:
    if step.name:
        return say.class_name(step.name)
    if step.highest is None:
        return say.file_text("or_more", low=f"{step.lowest}{unit}")
    return ("…" if step.lowest < 0 else "–").join(
        map(str, dict.fromkeys((step.lowest, step.highest)))
    ) + unit


def _entry(parent: Element, tag: str, value: int, colour: str, label: str) -> None:
    SubElement(parent, tag, value=f"{value:d}", color=colour, alpha="255", label=label)


def _fill(symbols: Element, name: str, **options: str) -> None:
    symbol = SubElement(symbols, "symbol", name=name, type="fill", alpha="1")
    layer = SubElement(symbol, "layer", {"class": "SimpleFill", "enabled": "1"})
    listed = SubElement(layer, "Option", type="Map")
    for key, value in options.items():
        SubElement(listed, "Option", type="QString", name=key, value=value)


def _root(categories: str, **attributes: str) -> Element:
    return Element("qgis", {"version": "3.22.0", "styleCategories": categories, **attributes})


def _text(root: Element) -> str:
    indent(root)
    return f"<!DOCTYPE qgis>\n{tostring(root, encoding='unicode')}\n"
