"""Lets MyST-NB run the manual's pages, which are plain Markdown, and lays out what they gave.

Each `python` block becomes a cell. An `output` block that quotes it is left out, since the site has the
whole output in its place. kernel.py prepares the Python in which a page runs.
"""

import html
import re
from pathlib import Path

from docutils import nodes
from nbformat import v4
from sphinx.util import logging

BLOCK = re.compile(r"^```(\S*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
KERNEL_SCRIPT = Path(__file__).with_name("kernel.py")

# The script gets a namespace of its own, so that no example can lean on its imports.
PREPARE_KERNEL = f"get_ipython().safe_execfile({str(KERNEL_SCRIPT)!r}, {{}}, raise_exceptions=True)"


def pieces(text):
    """Yield the page's stretches of prose and of Python: each one's start, its source and whether it runs."""
    prose_start = 0
    previous_language = None
    for block in BLOCK.finditer(text):
        language = block[1]
        quotes_python = language == "output" and previous_language == "python"
        if language == "python" or quotes_python:
            yield prose_start, text[prose_start : block.start()], False
            prose_start = block.end()
        if language == "python":
            yield block.start(), block[2].rstrip(), True
        previous_language = language
    yield prose_start, text[prose_start:], False


def read(text):
    """Return a page as a notebook."""
    cells = []
    first_lines = []
    for start, source, runs in pieces(text):
        cells.append(v4.new_code_cell(source) if runs else v4.new_markdown_cell(source))
        first_lines.append(text.count("\n", 0, start))

    if len(cells) == 1:
        metadata = {"mystnb": {"execution_mode": "off"}}
    else:
        metadata = {"kernelspec": {"name": "python3", "display_name": "Python", "language": "python"}}
        cells.insert(0, v4.new_code_cell(PREPARE_KERNEL, metadata={"tags": ["remove-cell"]}))
        first_lines.insert(0, 0)
    metadata["source_map"] = first_lines  # for the line numbers in Sphinx's warnings
    return v4.new_notebook(cells=cells, metadata=metadata)


def framed_report(app, name, text):
    """Save a report beside the page that wrote it, and return a frame that shows it."""
    page = Path(app.outdir, app.env.docname)
    path = page.with_name(f"{page.name}-{name}")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")

    address = html.escape(path.name)
    label = html.escape(name)
    frame = (
        f'<figure class="report"><iframe src="{address}" title="{label}"></iframe>'
        f'<figcaption><a href="{address}">{label}</a>, as this example wrote it</figcaption></figure>'
    )
    return nodes.raw(text=frame, format="html")


def lay_out(app, doctree):
    """Each figure and report comes from kernel.py with a plain text: its description, or its file's name."""
    for output in list(doctree.findall(nodes.container)):
        if output.get("nb_element") != "mime_bundle":
            continue
        forms = {form["mime_type"]: form[0] for form in output.children}
        label = forms["text/plain"].astext()
        if "text/html" in forms:
            output.replace_self(framed_report(app, label, forms["text/html"].astext()))
        else:
            forms["image/svg+xml"]["alt"] = label


def refuse_tracebacks(app, doctree):
    """MyST-NB's own warning has no line, and misses an error in drawing, which follows the block."""
    for block in doctree.findall(nodes.literal_block):
        if "traceback" in block["classes"]:
            logging.getLogger(__name__).warning(f"This example failed:\n{block.astext()}", location=block)


def setup(app):
    app.connect("doctree-read", refuse_tracebacks)
    app.connect("doctree-read", lay_out)
    return {"parallel_read_safe": True}
