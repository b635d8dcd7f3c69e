"""Runs in a page's own Python before its first example, so that the site shows what a script would give.

That is what it prints, artstat's warnings, its figures and the reports that it writes.
"""

import io
import os
import sys
import textwrap
import warnings
from pathlib import Path

from IPython import get_ipython
from IPython.display import display

LINE_CHARACTERS = 100
"""As in a result's summary."""

shown_reports = {}
"""Each file's text when it was last shown."""


def show_warning(message, category, *place):
    """Print artstat's own warnings, without their place, which is a temporary file."""
    if category.__module__.startswith("artstat"):
        print(textwrap.fill(f"{category.__name__}: {message}", LINE_CHARACTERS, subsequent_indent="  "))


def description(figure):
    """A figure's alternative text: its titles and the labels of its axes."""
    parts = [figure.get_suptitle()]
    for axes in figure.axes:
        parts += [axes.get_title("left"), axes.get_title()]
        if axes.get_xlabel():
            parts.append(f"Across: {axes.get_xlabel()}")
        if axes.get_ylabel():
            parts.append(f"Up: {axes.get_ylabel()}")
    sentences = [" ".join(part.split()).rstrip(".") + "." for part in parts if part]
    return " ".join(["A plot.", *sentences])


def show_figures():
    pyplot = sys.modules.get("matplotlib.pyplot")  # importing it would slow the pages that draw nothing
    if pyplot is None:
        return
    for number in pyplot.get_fignums():
        figure = pyplot.figure(number)
        drawing = io.StringIO()
        figure.savefig(drawing, format="svg")
        display({"image/svg+xml": drawing.getvalue(), "text/plain": description(figure)}, raw=True)
        pyplot.close(figure)


def show_new_reports():
    for path in sorted(Path().glob("*.html")):
        text = path.read_text(encoding="utf-8")
        if shown_reports.get(path) != text:
            shown_reports[path] = text
            display({"text/html": text, "text/plain": path.name}, raw=True)


os.environ["MPLBACKEND"] = "agg"  # show_figures takes the place of the notebook's own back end

warnings.showwarning = show_warning
for category in (DeprecationWarning, PendingDeprecationWarning, FutureWarning):
    warnings.filterwarnings("error", category=category, module="__main__|artstat")

shell = get_ipython()
shell.ast_node_interactivity = "none"  # a script doesn't print the value of its last line
shell.colors = "nocolor"  # a traceback goes to the build's log
shell.events.register("post_execute", show_figures)
shell.events.register("post_execute", show_new_reports)
