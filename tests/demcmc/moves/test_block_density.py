"""Steps of one block that evaluate only that block's terms."""

import math
import warnings

import numpy as np
import pytest

import demcmc
from demcmc.jit import kernel
from tests import support
from tests.demcmc.sampling.harness import LIMIT, Case, accepted, errors, exact_sampler, run_moves
from tests.demcmc.sampling.test_wide_runs import sample

RHO, CEILING = 0.6, 1.0


@kernel
def _term(x, i):
    """The entries are an AR(1) in turn, in its exponential and in its logistic, so that each bound is at work."""
    scores, log_slope = np.zeros(2), 0.0
    for k in range(max(i - 1, 0), i + 1):
        value = x[k]
        scores[k - i + 1] = value if k % 3 == 0 else math.log(value if k % 3 == 1 else value / (1 - value))
        log_slope = 0.0 if k % 3 == 0 else -math.log(value if k % 3 == 1 else value * (1 - value))
    return log_slope - 2 * (scores[1] - RHO * scores[0]) ** 2


@kernel
def _density(x):
    return sum([_term(x, i) for i in range(len(x))])


@kernel
def _of_pair(x, block):
    return sum([_term(x, i) for i in range(2 * block, min(2 * block + 3, len(x)))])


@kernel
def _support(x):
    return x[0] + x[3] < CEILING


def chain(d, block_density=_of_pair, **more):
    def exact(rng, n):
        z = rng.normal(0, 0.5, (2 * n, d))
        for i in range(1, d):
            z[:, i] += RHO * z[:, i - 1]
        z[:, 1::3], z[:, 2::3] = np.exp(z[:, 1::3]), 1 / (1 + np.exp(-z[:, 2::3]))
        return z[z[:, 0] + z[:, 3] < CEILING][:n]

    x = demcmc.Parameter("x", (d,), np.resize([-np.inf, 0, 0], d), np.resize([np.inf, np.inf, 1], d))
    pairs = [[f"x[{i}]", f"x[{i + 1}]"] for i in range(0, d - 2, 2)]
    return Case(
        demcmc.Model(_density, [x], (), pairs, block_density=block_density, support=_support, **more), exact
    )


@pytest.mark.parametrize("scheme", ["auto", "paper"])
def test_the_steps_keep_the_target_and_the_whole_density(scheme):
    sampler = exact_sampler(case := chain(6), scheme=scheme)
    assert errors(case, run_moves(sampler, ["block_1"], 10, 8)).max() < LIMIT
    assert all(accepted(sampler, f"block_{b}") > 3 for b in (1, 2, 3))
    population = sampler.population
    assert np.array_equal(population.chains.point, population.target.points(population.states))


def test_annealed_steps_reach_the_same_target_as_those_on_the_whole_density():
    found = []
    for density in (_of_pair, None):
        sampler = exact_sampler(chain(6, density), 2000)
        sampler.population.stage = sampler.population.stage._replace(beta=0.3)
        run_moves(sampler, ["block_1", "block_2", "block_3"], 40, 1 if density else 3)
        found.append(np.log1p(abs(sampler.population.states)))
    gaps = (found[0].mean(axis=0) - found[1].mean(axis=0)) / np.sqrt(sum(x.var(axis=0) / len(x) for x in found))
    assert abs(gaps).max() < LIMIT


@pytest.mark.parametrize(
    ("d", "scheme", "last"), [(6, "auto", "independent"), (90, "auto", "block_45"), (6, "paper", "block_3")]
)
def test_a_whole_run(d, scheme, last):
    result = sample((case := chain(d)).model, scheme=scheme, chains=32)
    assert errors(case, result.posterior["x"].values).max() < 1.2 * LIMIT  # a t with 31 degrees of freedom
    assert result.sample_stats["block"].values[-1] == last


@pytest.mark.parametrize("scheme", ["auto", "paper"])
def test_a_sweep_calls_the_whole_density_once_or_twice(scheme):
    calls, model = [], chain(40).model
    counted = demcmc.Model(
        lambda x: calls.append(1) or _density(x), model.parameters, (), model.blocks, block_density=_of_pair
    )
    sampler = exact_sampler(Case(counted, chain(40).exact), 8, scheme=scheme)
    calls.clear()
    run_moves(sampler, ["block_1"], 1, 1)
    assert len(calls) == 8 * (1 if scheme == "auto" else 2)


@pytest.mark.parametrize(
    ("density", "message"),
    [
        (lambda x, b: _of_pair(x, b) - (b == 1) * _term(x, 4), r"block 1, which holds x\[2\], changes log_density"),
        (lambda x, b: 0.0, "does not agree"),
        (lambda x, b: math.nan, "block 0, .* block_density by nan"),
        (lambda x, b: None, "must return one number"),
        ("fast", "is a function"),
    ],
)
def test_a_wrong_one_is_refused(density, message):
    with pytest.raises(demcmc.InputError, match=message):
        sample(chain(6, density).model)


def test_it_needs_blocks_and_the_default_coordinates():
    with pytest.raises(demcmc.InputError, match="needs `blocks`"):
        demcmc.Model(_density, [demcmc.Parameter("x")], block_density=_of_pair)
    with pytest.raises(demcmc.InputError, match="cannot have `coordinates`"):
        chain(6, coordinates=demcmc.Coordinates(print, print))


def _run_on_ranks(folder, model, keys):
    (folder / "model.py").write_text(
        f"import sys\nsys.path.insert(0, {str(support.ROOT)!r})\n"
        f"from tests.demcmc.moves.test_block_density import chain\nmodel = {model}.model\n"
    )
    (job := folder / "job.toml").write_text(f'[model]\nfile = "model.py"\n[sampler]\ndraws = 100\n{keys}')
    return support.demcmc("run", job, ranks=3)


@pytest.mark.parametrize("scheme", ["auto", "paper"])
def test_the_draws_do_not_depend_on_ranks_or_interruptions(scheme, tmp_path):
    settings = {"chains": 7, "warmup": 40, "thin": 20, "scheme": scheme}
    done = _run_on_ranks(tmp_path, "chain(6)", "".join(f"{key} = {value!r}\n" for key, value in settings.items()))
    assert done.returncode == 0, done.stderr
    with warnings.catch_warnings(action="ignore"):
        for limits in [*[{"draws": 100, "max_time": 1e-9}] * 5, {"draws": 9}, {"draws": 100}]:
            found = demcmc.sample(chain(6).model, output=tmp_path / "a.nc", progress=False, **settings, **limits)
    assert found.posterior.equals(demcmc.load(tmp_path / "runs/job.nc").posterior)


def test_a_wrong_one_is_one_plain_error_on_several_ranks(tmp_path):
    done = _run_on_ranks(tmp_path, "chain(6, lambda x, b: 0.0)", 'scheme = "paper"')
    assert done.returncode == 2 and done.stderr.count("does not agree") == 1 and "Traceback" not in done.stderr
