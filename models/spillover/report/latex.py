"""A table as LaTeX, for a document that loads booktabs."""

import re
from typing import Any

from spillover.report.content import Cell, Sheet
from spillover.report.words import decimals, number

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
    "χ": r"$\chi$",
    "²": r"$^2$",
}
_SPECIAL = re.compile(
    r"->|-(?=-)|[\x00-\x1f\x7f]|" + "|".join(re.escape(key) for key in _COMMANDS if len(key) == 1)
)
_SCIENTIFIC = re.compile(r"(−?\d(?:\.\d+)?)e(−\d+)")
_GREEK = (
    "alpha|beta|gamma|delta|epsilon|zeta|eta|theta|kappa|lambda|mu|nu|xi|pi|rho|sigma|tau|phi|psi|omega|"
    "Gamma|Delta|Theta|Lambda|Xi|Pi|Sigma|Phi|Psi|Omega"
)
_NAME = re.compile(rf"({_GREEK}|MA|[A-Za-z])(\d*)(?:_([a-z]+))?(?:\[(.+)\])?", re.DOTALL)
_PLACES = {"rhat": 3, "ess": 0, "ess_bulk": 0, "ess_tail": 0}  # whatever the other columns have
_HEADINGS = {
    "R-hat": r"$\hat R$",
    "rhat": r"$\hat R$",
    "ess_bulk": "Bulk ESS",
    "ess_tail": "Tail ESS",
    "p_nonzero": r"$P(\ne 0)$",
    "P(not 0)": r"$P(\ne 0)$",
    "q5": r"5\%",
    "q95": r"95\%",
}


def escape(text: str) -> str:
    """Text that LaTeX prints as it stands."""
    return _SPECIAL.sub(lambda found: _COMMANDS.get("--" if found[0] == "-" else found[0], " "), text)


def _symbol(label: str) -> str | None:
    """As in "Phi2[a->b]", whose lag goes above and whose entry below. None for a name that is a word."""
    if not (found := _NAME.fullmatch(label)):
        return None
    letter, lag, word, entry = found.groups()
    base = f"\\{letter}" if letter in _GREEK.split("|") else rf"\mathrm{{{letter}}}" if len(letter) > 1 else letter
    above = ",".join(filter(None, [lag and f"({lag})", word and rf"\mathrm{{{word}}}"]))
    names = (entry or "").split("->")
    below = r"\to".join(rf"\mbox{{\scriptsize {escape(name)}}}" for name in names) if entry else ""
    return f"${base}" + f"^{{{above}}}" * bool(above) + f"_{{{below}}}" * bool(below) + "$"


def _value(text: str) -> str:
    """As `escape`, but a number such as 7.03e−5 gets its power of ten."""
    if found := _SCIENTIFIC.fullmatch(text):
        return rf"${found[1]} \times 10^{{{found[2]}}}$".replace("−", "-")
    return escape(text)


def _row(cells: list[Cell], parameter: int | None = None) -> list[str]:
    """Bands stand in a smaller row below. The cell at `parameter` names one."""
    values = [rf"\textbf{{{escape(cell.text)}}}" if cell.flagged else _value(cell.text) for cell in cells]
    if parameter is not None:
        values[parameter] = _symbol(cells[parameter].text) or values[parameter]
    bands = [rf"{{\scriptsize ({escape(cell.band)})}}" if cell.band else "" for cell in cells]
    return [" & ".join(line) + r" \\" for line in (values, bands) if any(line)]


def table(sheet: Sheet) -> str:
    parameter = {title.lower(): i for i, title in enumerate(sheet.header[: sheet.labels])}.get("parameter")
    lines = [
        r"% Needs \usepackage{booktabs}.",
        r"\begin{table}",
        r"\centering\small",
        *([rf"\caption{{{escape(sheet.caption)}}}", rf"\label{{tab:{sheet.name}}}"] if sheet.caption else []),
        rf"\begin{{tabular}}{{{'l' * sheet.labels}{'r' * (len(sheet.header) - sheet.labels)}}}",
        r"\toprule",
        " & ".join(_HEADINGS.get(title) or escape(title) for title in sheet.header) + r" \\",
        r"\midrule",
        *(line for row in sheet.cells for line in _row(row, parameter)),
        r"\bottomrule",
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def frame_table(frame: Any, caption: str, digits: int, places: int | None) -> str:
    """A pandas frame, with so many decimal `places`; or without those, so many significant `digits`."""

    def text(value: Any, own: int | None = None) -> str:
        if isinstance(value, tuple):
            return ", ".join(map(text, value))
        if isinstance(value, float):
            return "" if value != value else number(value, digits) if own is None else decimals(value, own)
        return str(value).removesuffix(" 00:00:00")

    levels, by_column = frame.index.nlevels, [_PLACES.get(column, places) for column in frame.columns]
    rows = [
        [*map(text, label if levels > 1 else [label]), *map(text, values, by_column)]
        for label, *values in frame.itertuples(name=None)
    ]
    titles = ["" if name in (None, "target") else str(name).capitalize() for name in frame.index.names]
    label = re.sub(r"[^a-z0-9]+", "-", caption.lower())[:30].strip("-") or "table"
    return table(Sheet(label, caption, [*titles, *map(text, frame.columns)], rows, levels))
