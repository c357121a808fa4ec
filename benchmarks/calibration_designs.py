"""The models and priors that `calibration.py` tests, and draws from those priors.

Every limit is set here, because the default ones scale with the data and a calibrated prior may not.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import stats

import spillover
from demcmc.arrays import Floats
from spillover.data.table import Table
from spillover.families.eccc.family import Eccc
from spillover.families.family import Family
from spillover.families.values import inadmissible
from spillover.parameters.priors import Prior
from spillover.parameters.selection import LinkTerm


class _Selected(Eccc):
    """Sampled as a large network is, by trajectories and jumps. Its slab does not scale with the data."""

    is_wide = True

    def link_terms(self) -> list[LinkTerm]:
        return [term._replace(units=np.ones_like(term.units)) for term in super().link_terms()]


@dataclass(frozen=True)
class Design:
    model: str
    series: tuple[str, ...]
    options: dict[str, Any]
    seed: int
    thin: int
    days: int = 250
    replications: int = 200
    jacobian: bool = True
    adaptive: bool = False  # with the sampler's defaults, as users run it
    at_rest: bool = False  # whether the sample begins with the level at 1, as the likelihood has it

    @property
    def sampler(self) -> dict[str, int]:
        return {} if self.adaptive else {"chains": 4, "warmup": 400, "draws": 256, "thin": self.thin}

    def family(self, returns: Floats | None = None) -> Family[Any]:
        table = Table.empty(self.series) if returns is None else Table(returns, self.series)
        if self.options.get("select"):
            return _Selected(_Selected.parse_options(self.options), table)
        return spillover.make_family(self.model, table, **self.options)


def _uniform(lower: float, upper: float) -> dict[str, Any]:
    return {"lower": lower, "upper": upper}


def _normal(mean: float, sd: float, lower: float = -1.0, upper: float = 1.0) -> dict[str, Any]:
    return {"dist": "normal", "mean": mean, "sd": sd, "lower": lower, "upper": upper}


def _beta(a: float, b: float) -> dict[str, Any]:
    return {"dist": "beta", "a": a, "b": b, "lower": 0.0, "upper": 1.0}


def _own(name: str, series: str, prior: dict[str, Any]) -> dict[str, Any]:
    return {f"{name}[{s}->{s}]": prior for s in series}


_CONSTANT = {"dist": "lognormal", "mean": -1.5, "sd": 0.5, "lower": 0.0, "upper": 5.0}
_DEGREES = {"dist": "gamma", "shape": 6.0, "rate": 0.75, "lower": 3.0, "upper": 50.0}
_SHARED = {"mu": _uniform(-1, 1), "R": _uniform(-0.9, 0.9)}

_ZONES = {
    "k": _CONSTANT,
    "A": _beta(1, 15),
    **_own("A", "abc", _beta(6, 4)),
    "A_same": _beta(1, 12),
    "B": _beta(1, 15),
    "G": _beta(1, 20),
    **_own("G", "abc", _beta(2, 14)),
    "nu": _DEGREES,
    "copula_par": _uniform(-0.8, 0.8),
    "copula_nu": _DEGREES,
}
_ECCC = {
    **_SHARED,
    "omega": _CONSTANT,
    "A": _beta(2, 25),
    **_own("A", "ab", _beta(3, 17)),
    "B": _normal(0, 0.1),
    **_own("B", "ab", _beta(6, 4)),
    "nu": _DEGREES,
}
_EGARCH = {
    **_SHARED,
    "omega": _normal(0, 0.1),
    "A": _normal(0.05, 0.08),
    **_own("A", "ab", _normal(0.25, 0.08)),
    "Theta": _normal(-0.03, 0.06),
    "B": _beta(7, 3),
}
_BEKK = {
    "mu": _SHARED["mu"],
    "C": _CONSTANT | {"mean": -0.7, "sd": 0.3},
    "C[a,b]": _normal(0, 0.3, -2, 2),
    "A": _normal(0, 0.1),
    **_own("A", "ab", _beta(6, 12)),
    "B": _normal(0, 0.1),
    **_own("B", "ab", _beta(14, 5)),
}

_SELECT = {
    "spillovers": "arch",
    "constraint": "nonnegative",
    "select": True,
    "prior_share": 0.4,
    "slab_scale": 0.1,
    "priors": {
        **_SHARED,
        "omega": _CONSTANT,
        "A": _uniform(0, 1),
        **_own("A", "abc", _beta(3, 17)),
        "B": _beta(6, 4),
    },
}

_COMMON = _SELECT | {
    "common": True,
    "hubs": ["a"],
    "groups": {"pair": ["a", "b"]},
    "errors": "t",
    "priors": _SELECT["priors"]
    | {
        "nu": _DEGREES,
        "loading": {"dist": "lognormal", "mean": 0.0, "sd": 0.3},
        "fast_decay": _uniform(0.5, 0.97),
        "slow_decay": _uniform(0.97, 0.9995),
        "own_level": _uniform(0, 0.02),
    },
}

_VINE = {"margins": "t", "copula": "student"}

DESIGNS = {
    "zones": Design("zones", ("a", "b", "c"), _VINE | {"priors": _ZONES}, seed=1, thin=16, days=128),
    "eccc": Design("eccc", ("a", "b"), {"errors": "t", "priors": _ECCC}, seed=2, thin=32),
    "egarch": Design("egarch", ("a", "b"), {"priors": _EGARCH}, seed=3, thin=10),
    "bekk": Design("bekk", ("a", "b"), {"priors": _BEKK}, seed=4, thin=10),
}
DESIGNS["select"] = Design("eccc", ("a", "b", "c"), _SELECT, seed=5, thin=2, days=400)
DESIGNS["common"] = Design("eccc", ("a", "b", "c"), _COMMON, seed=7, thin=1, days=600, at_rest=True)
DESIGNS["adaptive"] = replace(DESIGNS["egarch"], seed=6, replications=100, adaptive=True)
DESIGNS["no-jacobian"] = replace(DESIGNS["egarch"], jacobian=False, replications=50)


def _distribution(prior: Prior) -> Any:
    match prior.dist:
        case "normal":
            return stats.norm(prior.mean, prior.sd)
        case "lognormal":
            return stats.lognorm(prior.sd, scale=np.exp(prior.mean))
        case "gamma":
            return stats.gamma(prior.shape, scale=1 / prior.rate)
        case "beta":
            return stats.beta(prior.a, prior.b)
    return stats.uniform(prior.lower, prior.upper - prior.lower)


class PriorSampler:
    """Draws each entry by scipy, and refuses what is outside the box or the model's constraint."""

    def __init__(self, design: Design) -> None:
        self.family = design.family()
        priors = self.family.options.priors
        self._entries = [
            _distribution(priors.get(label) or priors.get(label.partition("[")[0]) or Prior(lower=0, upper=1))
            for label in self.family.layout.labels
        ]

    def draw(self, rng: np.random.Generator) -> Floats:
        box = self.family.box
        while True:
            for theta in np.column_stack([entry.rvs(16, random_state=rng) for entry in self._entries]):
                if self.family.selection:
                    theta = self.family.selection.draw(theta, 1, rng)[0]
                if np.all((box.lower <= theta) & (theta < box.upper)) and not inadmissible(self.family, theta):
                    return theta
