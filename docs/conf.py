"""The manual's site, which `make docs` builds. Neither building nor reading it needs a network."""

import logging
import sys
from pathlib import Path

from jupyter_client import AsyncKernelManager
from pygments.lexer import inherit
from pygments.lexers import BashLexer, PythonLexer, TextLexer
from pygments.token import Name

import artstat

sys.path.insert(0, str(Path(__file__).parent))

project = "artstat"
version = release = artstat.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "generate", "notebooks"]

nb_custom_formats = {".md": "notebooks.read"}
nb_execution_mode = "force"  # a cache would notice a change to a page, but not one to artstat
nb_execution_in_temp = True
nb_execution_timeout = 600  # seconds for one block, so that a hang ends but a busy machine passes
nb_merge_streams = True
nb_output_stderr = "remove"  # progress bars
nb_render_text_lexer = "output"
AsyncKernelManager.transport_encryption = "auto"  # else each kernel warns; MyST-NB has no option for it
logging.getLogger("traitlets").setLevel(logging.WARNING)  # else each kernel's start is logged

myst_heading_anchors = 4  # which also checks the #fragment of each link
default_role = "literal"
smartquotes_action = "D"  # dashes only, so that a quoted value can be pasted into code

autodoc_typehints = "none"  # most are Any, and the docstrings say in words what each argument takes
autodoc_member_order = "bysource"
napoleon_google_docstring = False
napoleon_use_param = False  # it would repeat the description of `a, b` for each
napoleon_use_rtype = False
napoleon_preprocess_types = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"artstat {version}"
html_static_path = html_css_files = ["site.css"]
html_show_copyright = html_copy_source = False


class DesignLexer(PythonLexer):
    """Python's tokens, and names in backticks."""

    tokens = {"root": [(r"`[^`\n]*`", Name), inherit]}  # noqa: RUF012


def setup(app):
    app.add_lexer("art", DesignLexer)
    app.add_lexer("console", BashLexer)  # the blocks have no prompts, so that they can be pasted and run
    app.add_lexer("output", TextLexer)
