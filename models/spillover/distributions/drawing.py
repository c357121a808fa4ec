"""Random draws of η, by inverting the vine one zone at a time."""

import functools
from collections.abc import Sequence

import numpy as np
import scipy  # loads its parts on first use, which spares a sampling run

from demcmc.arrays import Floats
from spillover.distributions.innovations import Innovations, Vine, edge_parameters
from spillover.distributions.maps import student_scores, student_values
from spillover.distributions.margins import hansen_shift
from spillover.distributions.pairs import PairFamily

_SIGMA_DRAWS = 2**15


def margin_quantile(z: Floats, nu: float, skew: float) -> Floats:
    """η for normal scores, under Hansen's skewed t; `nu` is inf for the normal."""
    if np.isinf(nu):
        return z
    side = np.where(z < scipy.special.ndtri((1 - skew) / 2), -1, 1)
    if skew:
        z = -side * scipy.special.ndtri_exp(scipy.special.log_ndtr(-side * z) - np.log1p(side * skew))
    a, b = hansen_shift(nu, skew)
    return ((1 + side * skew) * student_values(z, nu) * np.sqrt((nu - 2) / nu) - a) / b


def margin_score(eta: Floats, nu: float, skew: float) -> Floats:
    """The reverse of `margin_quantile`."""
    if np.isinf(nu):
        return eta
    a, b = hansen_shift(nu, skew)
    side = np.where(b * eta + a < 0, -1, 1)
    z = student_scores((b * eta + a) * np.sqrt(nu / (nu - 2)) / (1 + side * skew), nu)
    return -side * scipy.special.ndtri_exp(scipy.special.log_ndtr(-side * z) + np.log1p(side * skew))


def _condition(family: PairFamily, parameters: Floats, a: Floats, b: Floats, function: str) -> Floats:
    """pyvinecopulib's "hfunc1" (b given a), "hfunc2" (a given b) or "hinv1" (b from b given a), on scores."""
    rho, nu = parameters[:2]
    if family.name not in ("indep", "gaussian", "student"):
        u = getattr(family.bicop(parameters.tolist()), function)(scipy.special.ndtr(np.column_stack([a, b])))
        return scipy.special.ndtri(np.clip(u, 1e-16, 1 - 1e-16))
    if function == "hfunc2":
        a, b = b, a
    if family.name != "student":
        return rho * a + np.sqrt(1 - rho**2) * b if function == "hinv1" else (b - rho * a) / np.sqrt(1 - rho**2)
    x = student_values(a, nu)
    width = np.hypot(np.sqrt(nu), x) * np.sqrt((1 - rho**2) / (nu + 1))
    if function == "hinv1":
        return student_scores(rho * x + width * student_values(b, nu + 1), nu)
    return student_scores((student_values(b, nu) - rho * x) / width, nu + 1)


def margin_parameters(theta: Floats, vine: Vine) -> Floats:
    """(N, 2) each zone's `nu` and `skew`: inf and 0 where it has none."""
    return np.where(vine.margins >= 0, theta[vine.margins], [np.inf, 0.0])


def draw_innovations(
    theta: Floats, innovations: Innovations, vine: Vine, noise: Floats, known: Sequence[float] = ()
) -> Floats:
    """(n, N) draws of η from as many independent normals, given the η of the first zones if some are `known`."""
    margins, parameters = margin_parameters(theta, vine), edge_parameters(theta, vine)
    edges = {(e.earlier, e.later): (e.family, p) for e, p in zip(innovations.edges, parameters, strict=False)}
    eta = np.empty_like(noise)
    given_later: list[Floats] = []  # each zone's score given the zones after it, so far
    for j, (nu, skew) in enumerate(margins):
        partners = range(max(j - vine.trees, 0), j)
        given_earlier = {}  # zone j's score given the zones between it and each partner
        if j < len(known):
            eta[:, j] = known[j]
            z = score = margin_score(eta[:, j], nu, skew)
            for i in reversed(partners):
                given_earlier[i], score = score, _condition(*edges[i, j], given_later[i], score, "hfunc1")
        else:
            z = noise[:, j]
            for i in partners:
                z = given_earlier[i] = _condition(*edges[i, j], given_later[i], z, "hinv1")
            eta[:, j] = margin_quantile(z, nu, skew)
        for i in partners:
            if j + 1 < len(margins) and j - i < vine.trees:
                given_later[i] = _condition(*edges[i, j], given_later[i], given_earlier[i], "hfunc2")
        given_later.append(z)
    return eta


@functools.cache
def _even_noise(zones: int) -> Floats:
    """Normals from a Sobol sequence: always the same, and more even than random ones."""
    from scipy.stats import qmc

    return scipy.special.ndtri(qmc.Sobol(zones, seed=1).random(_SIGMA_DRAWS) + 2.0**-31)


def correlation(theta: Floats, innovations: Innovations, vine: Vine) -> Floats:
    """(N, N) Masuhr's Σ, the correlation of η: exact if η is normal, else simulated as in his section 5.2."""
    identity = np.eye(len(innovations.names))
    if not vine.trees:
        return identity
    if innovations.is_normal:  # η is then linear in the noise
        root = draw_innovations(theta, innovations, vine, identity)
        sigma = root.T @ root
    else:
        sigma = np.asarray(np.corrcoef(draw_innovations(theta, innovations, vine, _even_noise(len(identity))).T))
    return np.where(identity, 1.0, sigma)
