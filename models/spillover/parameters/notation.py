"""Equations as text, with the terms that a model's parameters give it."""

import re

from spillover.parameters.layout import Layout

Formulas = dict[str, str]  # by the part of the model that each states


def written_sum(layout: Layout, **forms: str) -> str:
    """Each form at each lag that the model has, with {p} its parameter and {t} its day. A2 is A at lag 2."""
    return " + ".join(
        form.format(p=name, t=f"(t−{found[1] or 1})")
        for letter, form in forms.items()
        for name in layout.fields
        if (found := re.fullmatch(rf"{letter}(\d*)", name))
    )
