"""Small models with known parameters, for tests of what all families share."""

import functools

import numpy as np
import tomli_w

import demcmc
import spillover
from spillover import Table
from tests.support import PLAIN

NAMES = ("large", "small")
SPILLING = {
    "mu": [0.05, 0.0],
    "omega": [0.1, 0.2],
    "A": [[0.1, 0.0], [0.25, 0.08]],
    "B": [[0.8, 0.0], [0.0, 0.65]],
    "R": [[1.0, 0.4], [0.4, 1.0]],
}
SEPARATE = SPILLING | {"A": [[0.1, 0.0], [0.0, 0.2]]}
ARCH = {"spillovers": "arch", "constraint": "nonnegative"}
NONE = {"spillovers": "none", "constraint": "nonnegative"}


def simulated(params=SPILLING, days=1500, seed=1, dated=False):
    values = spillover.simulate(spillover.make_family("eccc", Table.empty(NAMES), **ARCH), params, days, seed=seed)
    return Table(values, NAMES, np.datetime64("2001-01-01") + np.arange(days) if dated else None)


@functools.cache
def family(days=1500):
    return spillover.make_family("eccc", simulated(days=days), **ARCH)


def sampled(table, path, **options):
    """The path of a converged run of an ECCC model."""
    model = spillover.make_model("eccc", table, **options)
    demcmc.sample(model, chains=16, seed=1, ess=1000, output=path, progress=False)
    return path


def write_job(folder, name="job", data=None, **model):
    """A job for data.csv in `folder`."""
    path = folder / f"{name}.toml"
    tables = {"data": {"path": "data.csv", **(data or {})}, "model": {"name": "eccc", **PLAIN, **ARCH, **model}}
    path.write_text(tomli_w.dumps(tables))
    return path


def write_params(folder, params=SPILLING):
    (folder / "params.toml").write_text(tomli_w.dumps(params))
    return folder / "params.toml"
