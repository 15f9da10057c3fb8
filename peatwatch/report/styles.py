"""QGIS styles (QML) for the maps and for the layers of ``sites.gpkg``."""

from collections.abc import Iterable
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from peatwatch.domain.legend import COLOURS, LandCover
from peatwatch.pipeline.quality import FEW_OBSERVATIONS, LOW_CONFIDENCE_PERCENT
from peatwatch.report.findings import Wording
from peatwatch.runs.map_kinds import PALETTES

# The first value of each step. The step that the report warns of is orange, the others blue.
_STEPS = {
    "confidence": (1, LOW_CONFIDENCE_PERCENT, 75, 90),
    "clear_views": (1, FEW_OBSERVATIONS, 6, 12),
}
_STEP_COLOURS = ("#ee9944", "#b8d8e6", "#5e9fbd", "#14566b")
_WATER_FREQUENCY = {
    0: ("0%", "#f7f0d4"),
    33: ("1–33%", "#b8d8e6"),
    66: ("34–66%", "#5e9fbd"),
    100: ("67–100%", "#332288"),
}
_HIGHEST = 254


def map_style(kind: str, say: Wording) -> str:
    """The style of one kind of map. QGIS loads it from beside a raster of the same name."""
    root = _root("Symbology")
    renderer = SubElement(SubElement(root, "pipe"), "rasterrenderer", band="1", opacity="1")
    if kind in PALETTES:
        renderer.set("type", "paletted")
        palette = SubElement(renderer, "colorPalette")
        for code, colour in PALETTES[kind].items():
            _entry(palette, "paletteEntry", code, colour, say.term(code.label))
    else:
        renderer.attrib |= {"type": "singlebandpseudocolor", "classificationMin": "0"}
        renderer.set("classificationMax", str(_HIGHEST))
        shader = SubElement(renderer, "rastershader")
        ramp = SubElement(shader, "colorrampshader", colorRampType="DISCRETE")
        if kind in _STEPS:
            _steps(ramp, _STEPS[kind], say)
        else:
            for highest, (label, colour) in _WATER_FREQUENCY.items():
                _entry(ramp, "item", highest, colour, label)
    return _text(root)


def _steps(ramp: Element, starts: tuple[int, ...], say: Wording) -> None:
    """An entry colours the values up to its own."""
    unseen = LandCover.NOT_OBSERVED
    _entry(ramp, "item", 0, COLOURS[unseen], say.term(unseen.label))
    ends = [start - 1 for start in starts[1:]]
    for low, high, colour in zip(starts, [*ends, None], _STEP_COLOURS, strict=True):
        label = f"{low}–{high}" if high else say.file_text("or_more", low=low)
        _entry(ramp, "item", high or _HIGHEST, colour, label)


def _entry(parent: Element, tag: str, value: int, colour: str, label: str) -> None:
    SubElement(parent, tag, value=f"{value:d}", color=colour, alpha="255", label=label)


def sites_style() -> str:
    """Outlines, labelled with the sites' names."""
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
    """A fill for each (value of ``class``, colour, label)."""
    root = _root("Symbology")
    renderer = SubElement(root, "renderer-v2", type="categorizedSymbol", attr="class")
    listed, symbols = SubElement(renderer, "categories"), SubElement(renderer, "symbols")
    for index, (value, colour, label) in enumerate(categories):
        SubElement(listed, "category", value=value, symbol=str(index), label=label, render="true")
        rgba = ",".join(map(str, [*bytes.fromhex(colour[1:]), 255]))
        _fill(symbols, str(index), style="solid", color=rgba, outline_style="no")
    return _text(root)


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
