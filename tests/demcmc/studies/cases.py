"""A cheap model that windows can cut, and what to compare of two studies."""

from dataclasses import replace

import numpy as np
import tomli_w

import demcmc
from demcmc.execution.calls import carry_out, reader
from demcmc.jit import kernel
from demcmc.job import job_of_call
from demcmc.model import Variable
from demcmc.settings import OutputSettings, StudySettings
from demcmc.storage.study_file import StudyFile
from demcmc.storage.study_writing import Observed
from tests.support import PLAIN, ROOT

QUICK = {"chains": 8, "rhat": 1.05, "ess": 400}


@kernel
def density(x, y):
    """Normal data of mean x[0] and variance x[1], under the prior 1 / variance."""
    squares = 0.0
    for value in y:
        squares += (value - x[0]) ** 2
    return -0.5 * squares / x[1] - (len(y) / 2 + 1) * np.log(x[1])


def pointwise(x, y):
    return -0.5 * ((y - x[0]) ** 2 / x[1] + np.log(2 * np.pi * x[1]))


def normal_model(y, exact=False, **keys):
    def draw(rng, count):
        variance = len(y) * y.var() / rng.chisquare(len(y) - 1, count)
        return np.column_stack([rng.normal(y.mean(), np.sqrt(variance / len(y))), variance])

    parameters = [demcmc.Parameter("mean"), demcmc.Parameter("variance", lower=0)]
    keys = {"exact": draw if exact else None, "description": {"model": {"name": "normal"}}, **keys}
    return demcmc.Model(density, parameters, (y,), observed={"y": y}, **keys)


class Series:
    """A source. `built` notes the rows of each model, and a window that holds a NaN is refused."""

    def __init__(self, y, exact=False, days=None):
        self.y, self.exact, self.built = np.array(y), exact, []
        self.days = days or list(range(1, len(y) + 1))

    def model(self, rows):
        self.built.append(rows)
        if np.isnan(self.y[rows]).any():
            raise demcmc.InputError("These rows hold a NaN.")
        return normal_model(self.y[rows].copy(), self.exact)

    def observed(self):
        return Observed({"y": Variable(("day",), self.y)}, {"day": self.days})

    def source_from_job(self, job):
        return self

    def study(self, output, overwrite=False, **settings):
        homes = {"study": StudySettings, "output": OutputSettings}
        job = job_of_call(QUICK | settings, homes, "sampler", output, overwrite, progress=False)
        return carry_out(replace(job, maker=self), reader(job, StudyFile))


def drifting(days):
    return (np.random.default_rng(1).standard_normal(1000) + np.arange(1000) / 100)[:days]


def garch_job(folder, windows, step=10, **sampler):
    """Rolling windows of a GARCH(1,1), most of which start warm."""
    folder.mkdir(parents=True, exist_ok=True)
    lines = (ROOT / "models/spillover/examples/bond.csv").read_text().splitlines()
    (folder / "returns.csv").write_text("\n".join(lines[: 1 + 400 + step * (windows - 1)]))
    tables = {
        "data": {"path": "returns.csv", "columns": ["tokyo"]},
        "model": {"name": "eccc"} | PLAIN,
        "sampler": QUICK | sampler,
        "study": {"window": 400, "step": step},
        "output": {"path": "result.nc", "save_every": 0.05},
    }
    (folder / "job.toml").write_text(tomli_w.dumps(tables))
    return folder / "job.toml"


def contents(path):
    """All of a study that does not depend on the clock, by the name of the fit."""
    with StudyFile(path) as study:
        return {
            entry.name: study.arrays(entry) | {key: value for key, value in entry.facts.items() if "cpu" not in key}
            for entry in study.entries
        }


def assert_same(found, expected):
    assert all("x" in fit for fit in expected.values())
    np.testing.assert_equal(found, expected)
