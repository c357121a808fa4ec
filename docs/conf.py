"""Sphinx's settings for `make docs`. The pages are Markdown that a git host shows too."""

import re
from importlib.metadata import version as version_of
from typing import Any

project = "demcmc"
release = version_of("demcmc-hpc")

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.mathjax", "sphinx-mathjax-offline"]
exclude_patterns = ["README.md", "**/.ipynb_checkpoints"]  # index.rst includes the former
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # the notebook keeps its outputs, and the tests run it
highlight_language = "none"
smartquotes = False  # they would turn the -- of an option into a dash

default_role = "literal"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = "demcmc"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_show_copyright = html_copy_source = False
html_show_search_summary = False  # a browser cannot fetch the excerpts from a local file

_ROW = re.compile(r"(\S+(?:, \S+)*) {2,}(\S.*)")


def _as_rst(app: Any, what: str, name: str, member: Any, options: Any, lines: list[str]) -> None:
    """Docstrings are plain text for `help`. Their rows of a name and its meaning become definition lists."""
    converted: list[str] = []
    in_rows = in_code = False
    for line in lines:
        if line.startswith(" ") and not in_rows:
            converted += [line] if in_code else ["", ".. code-block:: python", "", line]
            in_code = True
            continue
        row = _ROW.fullmatch(line)
        in_code, in_rows = False, bool(row) or (in_rows and line.startswith(" "))
        pieces = (row[2] if row else line.strip()).split("`")
        pieces[::2] = [re.sub(r"([*|]|_\b)", r"\\\1", piece) for piece in pieces[::2]]
        converted += ["", f"``{row[1]}``"] if row else []
        converted.append("    " * in_rows + "`".join(pieces))
    lines[:] = converted


def setup(app: Any) -> None:
    app.connect("autodoc-process-docstring", _as_rst)
