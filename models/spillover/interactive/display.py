"""A short summary, as text and as HTML."""

import textwrap
from collections.abc import Sequence
from html import escape
from typing import Any, NamedTuple

import pandas as pd

_WARNING_STYLE = "border-left:4px solid #d55e00;padding-left:.6em"
_FORMAT: dict[str, Any] = {"na_rep": "", "index_names": False, "max_rows": 30, "max_cols": 14}


class Shown(NamedTuple):
    caption: str
    frame: pd.DataFrame
    number: str = "{:.3g}"


class Summary(NamedTuple):
    """All strings are plain text."""

    title: str
    facts: Sequence[str]
    warnings: Sequence[str]
    tables: Sequence[Shown]
    hint: str

    def text(self) -> str:
        lines = [self.title, *self.facts, *(f"Warning: {text}" for text in self.warnings)]
        for caption, frame, number in self.tables:
            lines += ["", caption, frame.rename_axis(columns=None).to_string(float_format=number.format, **_FORMAT)]
        wrapped = (line if "\n" in line else textwrap.fill(line, 100) for line in [*lines, "", self.hint])
        return "\n".join(wrapped)

    def html(self) -> str:
        parts = [f"<p><strong>{escape(self.title)}</strong><br>{'<br>'.join(map(escape, self.facts))}</p>"]
        parts += [
            f'<p style="{_WARNING_STYLE}"><strong>Warning:</strong> {escape(text)}</p>' for text in self.warnings
        ]
        tables = (
            f'<div style="max-width:100%;overflow-x:auto"><p>{escape(caption)}</p>'
            f"{frame.rename_axis(columns=None).to_html(float_format=number.format, border=0, **_FORMAT)}</div>"
            for caption, frame, number in self.tables
        )
        parts += [f'<div style="display:flex;flex-wrap:wrap;gap:0 3em">{"".join(tables)}</div>']
        # The classes keep MathJax from taking two dollar signs in names for a formula.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}<p>{escape(self.hint)}</p></div>'
