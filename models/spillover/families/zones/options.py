"""The [model] keys of `zones`, and what they mean for a given list of zones."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from pydantic import Field, ValidationInfo, field_validator

from demcmc.arrays import Bools
from demcmc.errors import InputError, suggest
from spillover.distributions.innovations import edge_ends
from spillover.distributions.pairs import PairFamily
from spillover.means.model import MeanName, MeanOptions
from spillover.parameters.layout import link_labels
from spillover.parameters.selection import SelectionOptions

MATRICES = ("A", "A_same", "B", "G")
_FORMS = ("clements", "engle", "heat-wave", "meteor-shower")
_MARGINS = ("normal", "t", "skew-t")


class ZonesOptions(MeanOptions, SelectionOptions):
    """docs/reference/zones.md explains each key."""

    mean: MeanName = "zero"
    links: str | list[str] = "clements"
    margins: str | list[str] = "normal"
    copula: str | list[str] = "gaussian"
    truncate: int | None = Field(None, ge=0)
    constraint: Literal["stationary", "nonnegative", "in-sample"] = "stationary"
    regressors: list[str] = Field(default_factory=list)

    @field_validator("links", "margins", "copula", "regressors", mode="before")
    @classmethod
    def _known_words(cls, value: Any, info: ValidationInfo) -> Any:
        words = [value] if isinstance(value, str) else value
        if not isinstance(words, list | tuple) or not all(isinstance(word, str) for word in words):
            raise ValueError("write one name in quotes, or a list of them")
        for word in words:
            if info.field_name == "links" and isinstance(value, str) and word not in _FORMS:
                raise ValueError(
                    f'name a form, or list links as in ["A[a->a]", "B[a->b]"]. {suggest(word, _FORMS)}'
                )
            if info.field_name == "margins" and word not in _MARGINS:
                hint = 'Did you mean "t"?' if word.lower().startswith("student") else suggest(word, _MARGINS)
                raise ValueError(f'there is no margin "{word}". {hint}')
            if info.field_name == "copula" and word != "auto":
                PairFamily.parse(word)
            if info.field_name == "regressors" and words.count(word) > 1:
                raise ValueError("it names a column twice")
        return value

    def zone_margins(self, zones: int) -> tuple[str, ...]:
        if isinstance(self.margins, str):
            return (self.margins,) * zones
        if len(self.margins) != zones:
            raise InputError(
                f"[model] margins lists {len(self.margins)} for {zones} zones: give one, or one a zone."
            )
        return tuple(self.margins)

    def edge_families(self, zones: int) -> list[PairFamily | None]:
        """One for each edge of the trees that are kept; None where it is still to be chosen."""
        ends = edge_ends(zones)
        kept = sum(self.truncate is None or j - i <= self.truncate for i, j in ends)
        words = [self.copula] * kept if isinstance(self.copula, str) else self.copula
        if len(words) not in (kept, len(ends)):
            raise InputError(
                f"[model] copula lists {len(words)} families, but the vine of {zones} zones has {kept} edges: "
                "give one family, or one an edge, tree by tree."
            )
        return [None if word == "auto" else PairFamily.parse(word) for word in words[:kept]]

    def link_masks(self, names: Sequence[str]) -> Bools:
        """(4, N, N) which entries of A, A_same, B and G the model has. Entry [i][j] acts from j on i."""
        if not isinstance(self.links, str):
            return _listed_links(self.links, names)
        n = len(names)
        own, earlier = np.eye(n, dtype=bool), np.tri(n, k=-1, dtype=bool)
        if self.links == "engle":  # Masuhr (2017), eq. 5
            return np.array([own, np.zeros_like(own), earlier, ~earlier])
        overnight, next_zone = own | np.eye(n, k=n - 1, dtype=bool), np.eye(n, k=-1, dtype=bool)
        clements = np.array([overnight, next_zone, next_zone, overnight])  # eq. 7
        return clements & {"heat-wave": own, "meteor-shower": ~own}.get(self.links, True)


def _listed_links(links: Sequence[str], names: Sequence[str]) -> Bools:
    """An entry such as "B[a->b]"; or "a->b", for the variance and the shock of a's last session before b's."""
    known: dict[str, list[tuple[int, int, int]]] = {}
    for i, row in enumerate(link_labels(names)):
        for j, label in enumerate(row):
            known[label] = [(m, i, j) for m in ((1, 2) if j < i else (0, 3))]
            known |= {f"{name}[{label}]": [(m, i, j)] for m, name in enumerate(MATRICES)}
    masks = np.zeros((len(MATRICES), len(names), len(names)), bool)
    for link in links:
        if link not in known:
            raise InputError(f'[model] links: there is no link "{link}". {suggest(link, known)}')
        for m, i, j in known[link]:
            if MATRICES[m] in ("A_same", "B") and j >= i:
                raise InputError(
                    f'[model] links: "{link}" acts within the day, so it must run from an earlier zone to a later '
                    f"one. The zones open in this order: {', '.join(names)}."
                )
            masks[m, i, j] = True
    return masks
