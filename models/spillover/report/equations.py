"""A model's equations as text, with the terms that its options give it."""

import inspect
import re
from collections.abc import Iterator
from functools import singledispatch
from typing import Any

from spillover.families.covariance.family import Bekk, Factor, Gdc, Vech
from spillover.families.eccc.family import Eccc
from spillover.families.egarch.family import Egarch
from spillover.families.family import Family
from spillover.families.variance import VarianceFamily
from spillover.families.zones.family import Zones

Equations = dict[str, str]


def _terms(family: Family[Any], forms: dict[str, str]) -> Iterator[str]:
    """Each form at each lag that the model has, with {p} its parameter and {t} its day. A2 is A at lag 2."""
    for letter, form in forms.items():
        for name in family.layout.fields:
            if found := re.fullmatch(rf"{letter}(\d*)", name):
                yield form.format(p=name, t=f"(t−{found[1] or 1})")


def _sum(family: Family[Any], **forms: str) -> str:
    return " + ".join(_terms(family, forms)) or "0"


def _mean(family: Family[Any]) -> Equations:
    if family.options.setting("mean") is None:
        return {}
    terms = _terms(family, {"mu": "mu", "Phi": "{p} y{t}", "Gamma": "{p} min(y{t}, 0)", "MA": "{p} e{t}"})
    return {"Mean": "y(t) = " + " + ".join([*terms, "e(t)"])}


def _errors(family: Family[Any]) -> Equations:
    law = "multivariate t with nu degrees of freedom" if "nu" in family.layout.fields else "normal"
    return {"Errors": f"e(t) is {law}, with mean 0 and covariance H(t)"}


def _correlation(family: VarianceFamily[Any]) -> Equations:
    if len(family.series) < 2:
        return {"Covariance": "H(t) = h(t)", **_errors(family)}
    if not family.is_dynamic:
        return {"Covariance": "H(t)[i,j] = R[i,j] √(h(t)[i] h(t)[j])", **_errors(family)}
    target = "the sample's mean of z z′" if family.is_targeted else "the given target"
    return {
        "Covariance": "H(t)[i,j] = R(t)[i,j] √(h(t)[i] h(t)[j]), where R(t) is Q(t) scaled to a unit diagonal",
        "Correlation": f"Q(t) = (1 − a − b) S + a z(t−1) z(t−1)′ + b Q(t−1), with z = e / √h, and S {target}",
        **_errors(family),
    }


@singledispatch
def _variance(family: Family[Any]) -> Equations:
    """For a family from another package: what its equation's docstring says, or else its own."""
    text = type(getattr(family, "equation", family)).__doc__ or type(family).__doc__
    rest = _correlation(family) if isinstance(family, VarianceFamily) else {}
    return {"Variance": inspect.cleandoc(text or f"As {type(family).__name__} defines it."), **rest}


@_variance.register
def _eccc(family: Eccc) -> Equations:
    terms = _sum(family, omega="omega", A="{p} e{t}²", G="{p} min(e{t}, 0)²", B="{p} h{t}", D="D x(t)")
    return {"Variance": f"h(t) = {terms}", **_correlation(family)}


@_variance.register
def _egarch(family: Egarch) -> Equations:
    size = "{p} (|z{t}| − E|z|" + " + delta ∘ z{t}" * ("delta" in family.layout.fields) + ")"
    terms = _sum(family, omega="omega", A=size, Theta="{p} z{t}", B="{p} ln h{t}", D="D x(t)")
    return {"Variance": f"ln h(t) = {terms}, with z = e / √h", **_correlation(family)}


@_variance.register
def _zones(family: Zones) -> Equations:
    news, is_mixed = "RV{t}" if family.options.takes_realized else "e{t}²", "M" in family.layout.fields
    today = news.format(t="(t)")
    terms = _sum(family, k="k", A="A h{t}", G=f"G {news}", A_same="A_same h(t)", B=f"B {today}", D="D x(t)")
    margins = zip(family.series, family.options.zone_margins(len(family.series)), strict=True)
    rows = {"Variance": f"h(t) = {terms}"}
    if sessions := family.options.sessions:
        zones = (
            ", ".join(s for s, own in zip(family.series, sessions, strict=True) if own == z)
            for z in dict.fromkeys(sessions)
        )
        rows["Sessions"] = f"No link acts within the day between the series of one session: {'; '.join(zones)}"
    if family.options.takes_realized:
        rows["News"] = (
            "RV is the session's realised variance, which the likelihood takes as given. Simulations draw it as "
            "ratio ∘ (weight ∘ e² + (1 − weight) ∘ h) ∘ u, with u log-normal of mean 1"
        )
    if is_mixed:
        rows["Correlation"] = "e(t) / √h(t) = chol(M) chol(Σ)⁻¹ η(t), where Σ is the correlation of η"
    return rows | {
        "Margins": f"{'η(t)' if is_mixed else 'e(t) / √h(t)'} has mean 0 and variance 1: "
        + ", ".join(f"{law} in {zone}" for zone, law in margins),
        "Copula": "A D-vine: "
        + ("; ".join(f"{edge.family} for {edge.label}" for edge in family.edges) or "no edges"),
    }


_EFFECTS = "diag(D x(t))"


@_variance.register
def _vech(family: Vech) -> Equations:
    terms = _sum(family, Omega="Omega", A="A ∘ e{t} e{t}′", B="B ∘ H{t}", D=_EFFECTS)
    return {"Covariance": f"H(t) = {terms}", **_errors(family)}


@_variance.register
def _factor(family: Factor) -> Equations:
    terms = _sum(family, Omega="Omega", w="lambda lambda′ (alpha (w′ e{t})² + beta w′ H{t} w)", D=_EFFECTS)
    return {"Covariance": f"H(t) = {terms}", **_errors(family)}


def _quadratic(family: Bekk | Gdc) -> str:
    garch = "B ∘ H{t}" if family.options.memory == "elementwise" else "B′ H{t} B"
    news = {"A": "A′ e{t} e{t}′ A", "F": "F′ min(e{t}, 0) min(e{t}, 0)′ F"}
    return _sum(family, C="C C′", Omega="Omega", **news, B=garch, D=_EFFECTS)


@_variance.register
def _bekk(family: Bekk) -> Equations:
    return {"Covariance": f"H(t) = {_quadratic(family)}", **_errors(family)}


@_variance.register
def _gdc(family: Gdc) -> Equations:
    return {
        "Recursion": f"Θ(t) = {_quadratic(family)}",
        "Covariance": "H[i,i] = Θ[i,i], and H[i,j] = R[i,j] √(Θ[i,i] Θ[j,j]) + Psi[i,j] Θ[i,j]",
        **_errors(family),
    }


def equations(family: Family[Any]) -> Equations:
    return _mean(family) | _variance(family)
