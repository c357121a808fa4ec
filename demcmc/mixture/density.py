"""A mixture of multivariate Student t densities: its density and its draws."""

import math
from typing import NamedTuple

import numpy as np

from demcmc.arrays import Floats
from demcmc.jit import bare_kernel, inner_kernel
from demcmc.sampling.streams import Stream, fill_normal
from demcmc.vectors.elementary import NEGLIGIBLE, exp, log
from demcmc.vectors.lanes import WIDTH, aligned_zeros, broadcast, load, store, total, where


class Components(NamedTuple):
    weight: Floats  # (K,)
    mean: Floats  # (K, d)
    scatter: Floats  # (K, d, d), the scale matrices
    nu: Floats  # (K,)


class Mixture(NamedTuple):
    """K components in d dimensions. `assemble` derives the other fields from the `Components`.

    Those are padded to whole vectors: d to D, and K to B blocks of WIDTH components, one in each lane.
    """

    weight: Floats
    mean: Floats
    scatter: Floats
    nu: Floats
    root: Floats  # (K, d, D), upper triangular, with root' root = scatter
    log_scale: Floats  # (B WIDTH,), ln of weight times normalising constant
    power: Floats  # (B WIDTH,), (nu + d) / 2
    inverse_nu: Floats  # (B WIDTH,)
    # (B, d (d + 3) / 2, WIDTH). Row after row of the inverse of root', each up to its diagonal and led by its
    # product with the gap between the last component's mean and this one's.
    whiten: Floats


class Scratch(NamedTuple):
    noise: Floats  # (d,)
    step: Floats  # (D,)
    distance: Floats  # (B WIDTH,), squared Mahalanobis distances of the point last evaluated
    share: Floats  # (B WIDTH,), in proportion to the components' densities there


def padded(count: int) -> int:
    return math.ceil(count / WIDTH) * WIDTH


def scratch_for(mixture: Mixture) -> Scratch:
    components, d = mixture.mean.shape
    return Scratch(*map(aligned_zeros, (d, padded(d), padded(components), padded(components))))


def assemble(weight: Floats, mean: Floats, scatter: Floats, nu: Floats) -> Mixture:
    components, d = mean.shape
    root = aligned_zeros(components, d, padded(d))
    log_scale, power, inverse_nu = aligned_zeros(3, padded(components))
    log_scale[:] = -1e300
    whiten = aligned_zeros(padded(components) // WIDTH, d * (d + 3) // 2, WIDTH)
    mixture = Mixture(weight, mean, scatter, nu, root, log_scale, power, inverse_nu, whiten)
    _derive(mixture, np.zeros((d, d)))
    return mixture


@inner_kernel
def _cholesky(matrix: Floats, root: Floats) -> None:
    """Not LAPACK's, whose last bits may depend on a rank's memory alignment. Singular input gets a floor."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            rest = matrix[i, j]
            for m in range(j):
                rest -= root[m, i] * root[m, j]
            root[j, i] = rest / root[j, j] if j < i else math.sqrt(max(rest, 1e-12 * matrix[i, i], 1e-280))


@bare_kernel
def invert_root(root: Floats, inverse: Floats) -> None:
    """Fill the lower triangle of `inverse` with the inverse of root'."""
    for i in range(len(root)):
        for j in range(i + 1):
            rest = 1.0 if i == j else 0.0
            for m in range(j, i):
                rest -= root[m, i] * inverse[m, j]
            inverse[i, j] = rest / root[i, i]


@bare_kernel
def _derive(q: Mixture, inverse: Floats) -> None:
    components, d = q.mean.shape
    for k in range(components):
        root, nu, whiten = q.root[k], q.nu[k], q.whiten[k // WIDTH, :, k % WIDTH]
        _cholesky(q.scatter[k], root)
        invert_root(root, inverse)
        log_scale = math.lgamma((nu + d) / 2) - math.lgamma(nu / 2) - d / 2 * math.log(nu * math.pi)
        for i in range(d):
            log_scale -= math.log(root[i, i])
            first = i * (i + 3) // 2
            for j in range(i + 1):
                whiten[first] += inverse[i, j] * (q.mean[components - 1, j] - q.mean[k, j])
                whiten[first + 1 + j] = inverse[i, j]
        q.log_scale[k] = log_scale + math.log(q.weight[k])
        q.power[k], q.inverse_nu[k] = (nu + d) / 2, 1 / nu


@bare_kernel
def log_density(u: Floats, q: Mixture, scratch: Scratch) -> float:
    """ln q(u). It leaves the components' distances and shares in `scratch`."""
    components, d = q.mean.shape
    gap, share, at = scratch.step, scratch.share, 0
    for j in range(d):
        gap[j] = u[j] - q.mean[components - 1, j]
    for block in range(0, components, WIDTH):
        distance = broadcast(0.0)
        for i in range(d):
            white = load(q.whiten, at)
            for j in range(i + 1):
                white += load(q.whiten, at + (j + 1) * WIDTH) * gap[j]
            distance += white * white
            at += (i + 2) * WIDTH
        store(scratch.distance, block, distance)
        log_kernel = load(q.power, block) * log(1.0 + distance * load(q.inverse_nu, block))
        store(share, block, load(q.log_scale, block) - log_kernel)
    top, sums = -math.inf, broadcast(0.0)
    for k in range(components):
        top = max(top, share[k])
    for block in range(0, components, WIDTH):
        below = load(share, block) - top
        store(share, block, where(below > NEGLIGIBLE, exp(below), 0.0))
        sums += load(share, block)
    return top + math.log(total(sums))


@inner_kernel
def add_noise(out: Floats, size: float, root: Floats, scratch: Scratch, stream: Stream) -> None:
    """Add size times a normal vector whose covariance is root' root."""
    fill_normal(stream, scratch.noise)
    for first in range(0, len(out), WIDTH):
        step = broadcast(0.0)
        for j in range(min(len(out), first + WIDTH)):
            step += scratch.noise[j] * load(root[j], first)
        store(scratch.step, first, step)
    for i in range(len(out)):
        out[i] += size * scratch.step[i]
