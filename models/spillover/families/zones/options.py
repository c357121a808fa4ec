"""The [model] keys of `zones`, and what they mean for a given list of zones."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from demcmc.arrays import Bools, Floats
from demcmc.errors import InputError, suggest
from demcmc.options import Options
from spillover.distributions.innovations import edge_ends
from spillover.distributions.pairs import PairFamily
from spillover.families.zones.links import form_links, listed_links, zone_numbers
from spillover.means.model import MeanName, MeanOptions
from spillover.parameters.options import LATER
from spillover.parameters.selection import SelectionOptions

_FORMS = ("clements", "engle", "heat-wave", "meteor-shower")
_MARGINS = ("normal", "t", "skew-t")

_Weight = Annotated[float, Field(ge=0, le=1)]
_Sd = Annotated[float, Field(ge=0, le=5)]
_Ratio = Annotated[float, Field(gt=0, allow_inf_nan=False)]


class RealizedLaw(Options):
    """As `spillover.families.zones.news` states it, with `sd` that of ln u. Each is one number, or one a series."""

    weight: _Weight | list[_Weight]
    sd: _Sd | list[_Sd]
    ratio: _Ratio | list[_Ratio] = 1.0

    def by_series(self, key: str, count: int) -> Floats:
        if isinstance(given := getattr(self, key), list) and len(given) != count:
            raise InputError(f"[model] realized_law: {key} lists {len(given)} for {count} series.")
        return np.full(count, given, float)


class ZonesOptions(MeanOptions, SelectionOptions):
    """docs/reference/zones.md explains each key."""

    mean: MeanName = "zero"
    links: str | list[str] = "clements"
    margins: str | list[str] = "normal"
    copula: str | list[str] = "gaussian"
    truncate: int | None = Field(None, ge=0)
    constraint: Literal["stationary", "nonnegative", "in-sample"] = "stationary"
    regressors: list[str] = Field(default_factory=list)
    sessions: list[str] | None = None
    cross_asset: Annotated[Literal["arch", "both", "none"], LATER] = "arch"
    news: Annotated[Literal["squares", "realized"], LATER] = "squares"
    realized_law: RealizedLaw | None = None
    correlation: Annotated[Literal["copula", "free"], LATER] = "copula"

    @model_validator(mode="after")
    def _keys_fit(self) -> Self:
        if self.realized_law and not self.takes_realized:
            raise ValueError('realized_law needs news = "realized"')
        if self.cross_asset != "arch" and not isinstance(self.links, str):
            raise ValueError("takes cross_asset or a list of links, not both")
        return self

    @property
    def takes_realized(self) -> bool:
        return self.news == "realized"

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
        zone = zone_numbers(self.sessions, names)
        if self.sessions is None and self.cross_asset != "arch":
            raise InputError("[model] cross_asset needs several assets: see [data] assets and [model] sessions.")
        if isinstance(self.links, str):
            return form_links(self.links, zone, self.cross_asset)
        return listed_links(self.links, names, zone)
