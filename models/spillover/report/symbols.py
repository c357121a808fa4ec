"""Parameters' names as LaTeX's mathematics."""

import re
from collections.abc import Callable

_GREEK = (
    "alpha|beta|gamma|delta|epsilon|zeta|eta|theta|kappa|lambda|mu|nu|xi|pi|rho|sigma|tau|phi|psi|omega|"
    "Gamma|Delta|Theta|Lambda|Xi|Pi|Sigma|Phi|Psi|Omega"
)
_NAME = re.compile(rf"({_GREEK}|MA|[A-Za-z])(\d*)(?:_([a-z]+))?(?:\[(.+)\])?", re.DOTALL)
HEADINGS = {
    "R-hat": r"$\hat R$",
    "rhat": r"$\hat R$",
    "ess_bulk": "Bulk ESS",
    "ess_tail": "Tail ESS",
    "p_nonzero": r"$P(\ne 0)$",
    "P(not 0)": r"$P(\ne 0)$",
    "q2.5": r"2.5\%",
    "q97.5": r"97.5\%",
}


def symbol(label: str, escape: Callable[[str], str]) -> str | None:
    """As in "Phi2[a->b]", whose lag goes above and whose entry below. None for a name that is a word."""
    if not (found := _NAME.fullmatch(label)):
        return None
    letter, lag, word, entry = found.groups()
    base = f"\\{letter}" if letter in _GREEK.split("|") else rf"\mathrm{{{letter}}}" if len(letter) > 1 else letter
    above = ",".join(filter(None, [lag and f"({lag})", word and rf"\mathrm{{{word}}}"]))
    names = (entry or "").split("->")
    below = r"\to".join(rf"\mbox{{\scriptsize {escape(name)}}}" for name in names) if entry else ""
    return f"${base}" + f"^{{{above}}}" * bool(above) + f"_{{{below}}}" * bool(below) + "$"
