"""A table as LaTeX, for a document that loads booktabs."""

import re

from spillover.report.content import Cell, Sheet

_COMMANDS = {
    **{letter: "\\" + letter for letter in "&%$#_{}"},
    **{letter: "{" + letter + "}" for letter in "[]*"},  # at the start of a row, these would belong to \\
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
    "--": "-{}",
    "->": r"$\to$",
    "→": r"$\to$",
    "−": "$-$",
    "–": "--",
    "∞": r"$\infty$",
    "Σ": r"$\Sigma$",
}
_SPECIAL = re.compile(
    r"->|-(?=-)|[\x00-\x1f\x7f]|" + "|".join(re.escape(key) for key in _COMMANDS if len(key) == 1)
)


def escape(text: str) -> str:
    """Text that LaTeX prints as it stands."""
    return _SPECIAL.sub(lambda found: _COMMANDS.get("--" if found[0] == "-" else found[0], " "), text)


def _row(cells: list[Cell]) -> list[str]:
    """Bands stand in a smaller row below."""
    values = [rf"\textbf{{{escape(cell.text)}}}" if cell.flagged else escape(cell.text) for cell in cells]
    bands = [rf"{{\scriptsize ({escape(cell.band)})}}" if cell.band else "" for cell in cells]
    return [" & ".join(line) + r" \\" for line in (values, bands) if any(line)]


def table(sheet: Sheet) -> str:
    lines = [
        r"% Needs \usepackage{booktabs}.",
        r"\begin{table}",
        r"\centering\small",
        rf"\caption{{{escape(sheet.caption)}}}",
        rf"\label{{tab:{sheet.name}}}",
        rf"\begin{{tabular}}{{{'l' * sheet.labels}{'r' * (len(sheet.header) - sheet.labels)}}}",
        r"\toprule",
        *_row([Cell(title) for title in sheet.header]),
        r"\midrule",
        *(line for row in sheet.cells for line in _row(row)),
        r"\bottomrule",
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"
