"""A mixture of multivariate Student t densities: its density and its draws."""

import math
from typing import NamedTuple

import numpy as np

from demcmc.arrays import Floats
from demcmc.jit import bare_kernel, inner_kernel, kernel
from demcmc.sampling.streams import Stream, fill_normal


class Mixture(NamedTuple):
    """K components in d dimensions. `assemble` derives the last four fields from the others."""

    weight: Floats  # (K,)
    mean: Floats  # (K, d)
    scatter: Floats  # (K, d, d), the scale matrices
    nu: Floats  # (K,)
    root: Floats  # (K, d, d), upper triangular, with root' root = scatter
    log_scale: Floats  # (K,), weight times normalising constant
    whiten: Floats  # (d, d K): [j, i K + k] is entry [i, j] of the inverse of component k's root'
    offset: Floats  # (d K,), the whitened gap between the last component's mean and each one's


class Scratch(NamedTuple):
    noise: Floats  # (d,)
    whitened: Floats  # (d K,)
    distance: Floats  # (K,), squared Mahalanobis distances of the point last evaluated
    share: Floats  # (K,), in proportion to the components' densities there


def scratch_for(mixture: Mixture) -> Scratch:
    components, d = mixture.mean.shape
    return Scratch(np.zeros(d), np.zeros(d * components), np.zeros(components), np.zeros(components))


def assemble(weight: Floats, mean: Floats, scatter: Floats, nu: Floats) -> Mixture:
    components, d = mean.shape
    derived = np.zeros_like(scatter), np.zeros(components), np.zeros((d, d * components)), np.zeros(d * components)
    mixture = Mixture(weight, mean, scatter, nu, *derived)
    _derive(mixture)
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
def _derive(q: Mixture) -> None:
    components, d = q.mean.shape
    for k in range(components):
        root, nu = q.root[k], q.nu[k]
        _cholesky(q.scatter[k], root)
        q.log_scale[k] = math.lgamma((nu + d) / 2) - math.lgamma(nu / 2) - d / 2 * math.log(nu * math.pi)
        q.log_scale[k] += math.log(q.weight[k])
        for i in range(d):
            q.log_scale[k] -= math.log(root[i, i])
            for j in range(i + 1):
                rest = 1.0 if i == j else 0.0
                for m in range(j, i):
                    rest -= root[m, i] * q.whiten[j, m * components + k]
                q.whiten[j, i * components + k] = rest / root[i, i]
                q.offset[i * components + k] += rest / root[i, i] * (q.mean[components - 1, j] - q.mean[k, j])


@kernel(_nrt=False, fastmath={"contract"})
def log_density(u: Floats, q: Mixture, scratch: Scratch) -> float:
    """ln q(u). It leaves the components' distances and shares in `scratch`."""
    components, d = q.mean.shape
    whitened, distance, share = scratch.whitened, scratch.distance, scratch.share
    # All components are whitened at once, so that the inner loops are long and vectorise.
    for m in range(len(whitened)):
        whitened[m] = q.offset[m]
    for j in range(d):
        gap = u[j] - q.mean[components - 1, j]
        tail, column = whitened[j * components :], q.whiten[j, j * components :]
        for m in range(len(tail)):
            tail[m] += column[m] * gap
    for k in range(components):
        distance[k] = 0.0
    for i in range(d):
        row = whitened[i * components :]
        for k in range(components):
            distance[k] += row[k] * row[k]
    top = -math.inf
    for k in range(components):
        share[k] = q.log_scale[k] - (q.nu[k] + d) / 2 * math.log(1 + distance[k] / q.nu[k])
        top = max(top, share[k])
    total = 0.0
    for k in range(components):
        share[k] = math.exp(share[k] - top) if share[k] - top > -37 else 0.0
        total += share[k]
    return top + math.log(total)


@inner_kernel
def add_noise(out: Floats, size: float, root: Floats, noise: Floats, stream: Stream) -> None:
    """Add size times a normal vector whose covariance is root' root."""
    fill_normal(stream, noise)
    for j in range(len(out)):
        step, row, tail = size * noise[j], root[j, j:], out[j:]
        for i in range(len(tail)):
            tail[i] += step * row[i]
