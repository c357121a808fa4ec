"""Gibbs steps, exact draws and moves that a user writes."""

import math
import warnings

import numpy as np
import pytest

import demcmc
from demcmc.jit import kernel
from tests import support
from tests.demcmc.sampling.harness import LIMIT, Case, accepted, errors, exact_sampler, run_moves
from tests.demcmc.sampling.test_wide_runs import sample

Y = np.random.default_rng(0).normal(1, 2, 12)


@kernel
def _density(x, y):
    return -(len(y) / 2 + 1) * math.log(x[1]) - ((y - x[0]) ** 2).sum() / (2 * x[1])


@kernel
def _gradient(x, out, y):
    out[0], out[1] = (y - x[0]).sum() / x[1], -(len(y) / 2 + 1) / x[1] + ((y - x[0]) ** 2).sum() / (2 * x[1] ** 2)
    return _density(x, y)


def draw_mean(x, rng, y):
    return rng.normal(y.mean(), math.sqrt(x[1] / len(y)))


def draw_variance(x, rng, y):
    return ((y - x[0]) ** 2).sum() / rng.chisquare(len(y))


def joint(rng, n):
    variance = len(Y) * Y.var() / rng.chisquare(len(Y) - 1, n)
    return np.column_stack([rng.normal(Y.mean(), np.sqrt(variance / len(Y))), variance])


def normal_sample(lower=None, **more):
    """The mean and the variance of a normal sample, under Jeffreys' prior."""

    def exact(rng, n):
        x = joint(rng, 4 * n)
        return x[x[:, 0] > (-np.inf if lower is None else lower)][:n]

    parameters = [demcmc.Parameter("mu", lower=lower), demcmc.Parameter("variance", lower=0)]
    return Case(demcmc.Model(_density, parameters, (Y,), **more), exact)


def draws_of(result):
    return np.dstack([result.posterior["mu"], result.posterior["variance"]])


BOTH = {"mu": draw_mean, "variance": draw_variance}


@pytest.mark.parametrize("lower", [None, 1.0])
def test_gibbs_steps_keep_the_target_also_where_a_bound_cuts_the_conditional(lower):
    sampler = exact_sampler(case := normal_sample(lower, gibbs=BOTH), 1000)
    assert errors(case, run_moves(sampler, ["gibbs_mu", "gibbs_variance"], 6, 1)).max() < LIMIT
    assert accepted(sampler, "gibbs_variance") == 6 and (accepted(sampler, "gibbs_mu") == 6) == (lower is None)


def test_a_wrong_conditional_fails():
    case = normal_sample(gibbs={"variance": lambda x, rng, y: ((y - x[0]) ** 2).sum() / rng.chisquare(len(y) - 1)})
    assert errors(case, run_moves(exact_sampler(case, 1000), ["gibbs_variance"], 6, 1)).max() > LIMIT


@pytest.mark.parametrize(
    ("more", "settings", "others"),
    [
        ({"gibbs": BOTH}, {}, ["gibbs_variance"]),
        ({"gibbs": {"mu": draw_mean}}, {}, ["block_1"]),
        ({"gibbs": {"mu": draw_mean}}, {"scheme": "paper"}, ["block_1"]),
        ({"gibbs": {"mu": draw_mean}, "gradient": _gradient}, {}, ["hamiltonian"]),
    ],
)
def test_a_whole_run_leaves_the_rest_to_the_other_moves(more, settings, others):
    result = sample((case := normal_sample(**more)).model, **settings)
    assert errors(case, draws_of(result)).max() < LIMIT
    assert list(result.sample_stats["block"].values) == ["gibbs_mu", *others]


def test_no_other_move_changes_a_parameter_that_a_gibbs_step_draws():
    sampler = exact_sampler(normal_sample(gibbs={"mu": draw_mean}, gradient=_gradient), 64)
    before = sampler.population.states
    after = run_moves(sampler, ["hamiltonian"], 1, 5)[:, 0]
    assert np.array_equal(after[:, 0], before[:, 0]) and accepted(sampler, "hamiltonian") > 3


@pytest.mark.parametrize(
    ("gibbs", "message"),
    [
        ({"mean": draw_mean}, 'names "mean", which is no parameter'),
        ([draw_mean], "dictionary"),
        ({"mu": lambda x, rng, y: None}, "must return the new value of mu, which is 1 number,"),
        ({"mu": lambda x, rng, y: x}, "must return the new value of mu"),
        ({"mu": lambda x, rng, y: math.nan}, "must return the new value of mu"),
    ],
)
def test_a_gibbs_step_that_cannot_work_is_refused(gibbs, message):
    with pytest.raises(demcmc.InputError, match=message):
        sample(normal_sample(gibbs=gibbs).model)


def test_exact_draws_need_no_warm_up():
    result = sample((case := normal_sample(exact=joint)).model)
    assert result.sample_stats["lp"][3, 5] == _density(draws_of(result)[3, 5], Y)
    assert errors(case, draws_of(result)).max() < LIMIT and len(np.unique(result.posterior["mu"])) == 6400
    assert result.sample_stats.attrs["warmup_draws"] == 0 and list(result.sample_stats["block"].values) == ["exact"]


class Stretch(demcmc.Move):
    """It learns a centre, and scales the distance from that."""

    names = ("stretch",)

    def __init__(self, power=0):
        self.power = power

    def begin(self, population):
        self.tuning = population.archive.mean(axis=0)

    def adapt(self, population, window):
        self.begin(population)

    def step(self, population, count):
        for _ in range(count):
            logs = np.array([rng.normal(0, 0.5) for rng in population.generators()])
            u = self.tuning + np.exp(logs)[:, None] * (population.states - self.tuning)
            population.offer(self.column, u, (population.size + self.power) * logs)


@pytest.mark.parametrize("power", [0, 1])
def test_a_move_from_outside_keeps_the_target_unless_its_jacobian_is_wrong(power):
    sampler = exact_sampler(case := normal_sample(moves=[Stretch(power)]), 1000)
    assert (errors(case, run_moves(sampler, ["stretch"], 6, 2)).max() < LIMIT) == (power == 0)
    assert accepted(sampler, "stretch") > 3


SUPPLIED = {"gibbs": {"gibbs": {"mu": draw_mean}}, "exact": {"exact": joint}, "moves": {"moves": [Stretch()]}}


@pytest.mark.parametrize("name", SUPPLIED)
def test_their_draws_do_not_depend_on_ranks_or_interruptions(name, tmp_path):
    (tmp_path / "model.py").write_text(
        f"import sys\nsys.path.insert(0, {str(support.ROOT)!r})\n"
        f"from tests.demcmc.moves.test_supplied_moves import *\nmodel = normal_sample(**SUPPLIED[{name!r}]).model\n"
    )
    settings = {"chains": 7, "warmup": 40, "thin": 2}
    keys = "".join(f"{key} = {value}\n" for key, value in settings.items())
    (job := tmp_path / "job.toml").write_text(f'[model]\nfile = "model.py"\n[sampler]\ndraws = 200\n{keys}')
    done = support.demcmc("run", job, ranks=3)
    assert done.returncode == 0, done.stderr
    model = normal_sample(**SUPPLIED[name]).model
    with warnings.catch_warnings(action="ignore"):
        for limits in [*[{"draws": 200, "max_time": 1e-9}] * 5, {"draws": 9}, {"draws": 200}]:
            found = demcmc.sample(model, output=tmp_path / "a.nc", progress=False, **settings, **limits)
    assert found.posterior.equals(demcmc.load(tmp_path / "runs/job.nc").posterior)


def test_a_gibbs_step_may_draw_whole_numbers_on_a_bound():
    """b has two modes given k, so the search and the jumps between modes are at work, and must leave k alone."""

    def density(x):
        return -math.lgamma(x[0] + 1) - 8 * (abs(x[1]) - 3) ** 2

    parameters = [demcmc.Parameter("k", lower=0, upper=50), demcmc.Parameter("b")]
    result = sample(demcmc.Model(density, parameters, gibbs={"k": lambda x, rng: rng.poisson(1.0)}), chains=16)
    k = result.posterior["k"].values
    assert "mode_jump" in result.sample_stats["block"] and np.array_equal(k, k.round())
    assert abs(k.mean() - 1) < LIMIT / math.sqrt(k.size)


def test_a_bad_draw_on_one_rank_is_one_plain_error(tmp_path):
    (tmp_path / "model.py").write_text(
        "import os, demcmc\n"
        "draw = lambda x, rng: None if os.environ['PMI_RANK'] == '1' else rng.normal()\n"
        "model = demcmc.Model(lambda x: -x[0] ** 2 / 2, [demcmc.Parameter('mu')], gibbs={'mu': draw})\n"
    )
    (job := tmp_path / "job.toml").write_text('[model]\nfile = "model.py"\n')
    done = support.demcmc("run", job, ranks=2)
    assert done.returncode == 2 and done.stderr.count("must return") == 1 and "Traceback" not in done.stderr
