"""A plot as SVG for a page, with its text left as text so that the browser's fonts show any script."""

import io
import re
from collections.abc import Callable
from typing import Any

from artstat.display import plots
from artstat.system.cautions import silencing
from artstat.system.forks import lock_that_forks_wait_for

_COLOURS = "3b6fb0 e69f00 009e73 b3332b 8e6bb8 56b4e9 8c6d46 cc79a7 666666 b5bd22"
_STYLE = {
    "svg.fonttype": "none",
    "figure.facecolor": "none",
    "font.size": 11,
    "axes.titlesize": 11,
    "axes.formatter.useoffset": False,
    "axes.prop_cycle": f"cycler(color={['#' + colour for colour in _COLOURS.split()]})",
}
_NO_METADATA = dict.fromkeys(["Creator", "Date", "Format", "Type"])
_PIXELS_PER_POINT, _SMALLEST_SCALE = 4 / 3, 0.52
_STYLE_IN_USE = lock_that_forks_wait_for()
"""matplotlib has one style for the whole process, so reports take turns to draw, and each puts it back."""


def svg(draw: Callable[[], Any], name: str, description: str) -> str:
    """`draw` gives an Axes. The `name` keeps its ids apart from those of the page's other plots."""
    from xml.etree import ElementTree

    from matplotlib import style

    text = io.StringIO()
    # Of what matplotlib warns: the browser draws the glyphs, and the tight box makes room for long labels.
    own_style = style.context(["default", _STYLE | {"svg.hashsalt": name}])
    with _STYLE_IN_USE, own_style, plots.detached(), silencing(UserWarning):
        draw().figure.savefig(text, format="svg", bbox_inches="tight", metadata=_NO_METADATA)
    root = _without_namespaces(ElementTree.fromstring(text.getvalue()))
    width = float(root.attrib.pop("width").removesuffix("pt")) * _PIXELS_PER_POINT
    del root.attrib["height"]
    sizes = f"width: {width:.0f}px; --least: {width * _SMALLEST_SCALE:.0f}px"
    root.attrib |= {"role": "img", "aria-label": description, "style": sizes}
    return ElementTree.tostring(root, encoding="unicode")


def _without_namespaces(root: Any) -> Any:
    """HTML needs none. A group's id would repeat in every plot, and a style would reach the whole page."""
    for element in list(root.iter()):
        element.tag = element.tag.rpartition("}")[2]
        element.attrib = {key.rpartition("}")[2]: value for key, value in element.attrib.items()}
        element[:] = [child for child in element if not child.tag.endswith("style")]
        if element.tag == "g":
            element.attrib.pop("id", None)
        if element.tag == "text" and "style" in element.attrib:
            element.attrib["style"] = re.sub(r"font-family:[^;]*;? ?", "", element.attrib["style"])
    return root
