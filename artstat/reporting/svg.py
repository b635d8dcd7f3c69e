"""A plot as SVG for a page, with its text left as text so that the browser's fonts show any script."""

import io
import re
from collections.abc import Callable
from typing import Any

from artstat.display import plots
from artstat.system.cautions import silencing
from artstat.system.forks import lock_that_forks_wait_for

_COLOURS = [
    "#3b6fb0",
    "#e69f00",
    "#009e73",
    "#b3332b",
    "#8e6bb8",
    "#56b4e9",
    "#8c6d46",
    "#cc79a7",
    "#666666",
    "#b5bd22",
]
_STYLE = {
    "svg.fonttype": "none",
    "figure.facecolor": "none",
    "font.size": 11,
    "axes.titlesize": 11,
    "axes.formatter.useoffset": False,
    "axes.prop_cycle": f"cycler(color={_COLOURS})",
}
_NO_METADATA = dict.fromkeys(["Creator", "Date", "Format", "Type"])
"""With a date in it, the same command would not write the same bytes."""
_PIXELS_PER_POINT = 4 / 3
"""In CSS an inch has 96 pixels and 72 points."""
_SMALLEST_SCALE = 0.52
"""On a narrow screen a plot shrinks to this share of its width, and then scrolls."""
_STYLE_IN_USE = lock_that_forks_wait_for()
"""matplotlib has one style for the whole process, so reports take turns to draw, and each puts it back."""


def svg(draw: Callable[[], Any], name: str, description: str) -> str:
    """An <svg> element of the Axes that `draw` returns. `name` keeps its ids apart from other plots'."""
    from xml.etree import ElementTree

    root = ElementTree.fromstring(_svg_document(draw, name))
    for element in list(root.iter()):
        _adapt_to_html(element)
    width = float(root.attrib.pop("width").removesuffix("pt")) * _PIXELS_PER_POINT
    del root.attrib["height"]
    root.set("role", "img")
    root.set("aria-label", description)
    root.set("style", f"width: {width:.0f}px; --least: {width * _SMALLEST_SCALE:.0f}px")
    return ElementTree.tostring(root, encoding="unicode")


def _svg_document(draw: Callable[[], Any], name: str) -> str:
    from matplotlib import style

    text = io.StringIO()
    own_style = style.context(["default", _STYLE | {"svg.hashsalt": name}])
    # matplotlib warns of missing glyphs and long labels. The browser draws the first, and the tight box makes
    # room for the second.
    with _STYLE_IN_USE, own_style, plots.detached(), silencing(UserWarning):
        draw().figure.savefig(text, format="svg", bbox_inches="tight", metadata=_NO_METADATA)
    return text.getvalue()


def _adapt_to_html(element: Any) -> None:
    element.tag = _without_namespace(element.tag)
    element.attrib = {_without_namespace(key): value for key, value in element.attrib.items()}
    # A style sheet would reach the whole page.
    element[:] = [child for child in element if _without_namespace(child.tag) != "style"]
    if element.tag == "g":  # a group's id would repeat in every plot
        element.attrib.pop("id", None)
    if element.tag == "text" and "style" in element.attrib:
        element.attrib["style"] = re.sub(r"font-family:[^;]*;? ?", "", element.attrib["style"])


def _without_namespace(name: str) -> str:
    """ElementTree spells a name as {namespace}name."""
    return name.rpartition("}")[2]
