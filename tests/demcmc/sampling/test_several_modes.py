"""Whole runs on posteriors with several modes."""

import dataclasses

import numpy as np
import pytest
import scipy.stats

import demcmc
from demcmc.adaptation.mode_search import distinct_modes, search_afresh
from demcmc.adaptation.stranded import stranded_chains
from demcmc.adaptation.tuning import pack_tuning, unpack_tuning
from demcmc.adaptation.warmup import Warmup, records_of
from demcmc.jit import kernel
from demcmc.moves.mode_jump import ModeJump
from demcmc.parallel.team import Team
from demcmc.running.run import Request, run
from demcmc.running.sampler import Sampler
from demcmc.running.signals import StopRequest
from demcmc.sampling.modes import modes_from
from demcmc.sampling.window import Window
from demcmc.settings import OutputSettings, SamplerSettings
from demcmc.storage.result import Result
from tests.demcmc.sampling import wide_cases
from tests.demcmc.sampling.harness import LIMIT, errors, exact_sampler, move_named
from tests.demcmc.sampling.test_wide_runs import sample

SEEDS = [1, *(pytest.param(seed, marks=pytest.mark.study) for seed in range(2, 6))]


def assert_weights(model, result):
    centres, _, weights = model.args
    x = result.posterior["x"].values
    shares = np.eye(3)[np.linalg.norm(x[:, :, None] - centres, axis=3).argmin(axis=2)].mean(axis=1)
    assert (abs(shares.mean(axis=0) - weights) < np.minimum(LIMIT * shares.std(axis=0) / 8, 0.05)).all()


@pytest.mark.parametrize("seed", SEEDS)
def test_three_unequal_modes_in_50_dimensions_get_their_weights(seed):
    assert_weights(model := wide_cases.three_modes(50).model, sample(model, seed=seed))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("apart", [1.5, 3])
def test_three_unequal_modes_in_100_dimensions_get_their_weights_from_the_default_starts(apart, seed):
    assert_weights(model := wide_cases.three_modes(100, apart=apart).model, sample(model, seed=seed))


@pytest.mark.parametrize("sds", [(1, 0.8, 0.9), (1, 2, 0.5)])
def test_a_wide_run_gives_their_weights_to_the_modes_that_its_starts_reach(sds):
    """The log densities at the centres of the second three are 139 apart."""
    case = wide_cases.three_modes(100, sds, apart=3)
    model = dataclasses.replace(case.model, initial=lambda rng: rng.normal(rng.choice(case.model.args[0]), 1))
    result = sample(model)
    assert list(result.sample_stats["block"].values) == ["hamiltonian", "mode_jump"]
    assert errors(case, result.posterior["x"].values).max() < LIMIT
    assert_weights(model, result)


@kernel
def _pair_gradient(x, out, centres, precisions, log_peaks):
    slopes = (precisions * (centres - x).reshape(2, 1, -1)).sum(axis=2)
    logs = log_peaks - (slopes * (centres - x)).sum(axis=1) / 2
    out[:] = slopes[logs.argmax()]
    return logs.max()


@kernel
def _pair(x, centres, precisions, log_peaks):
    return _pair_gradient(x, np.empty(len(x)), centres, precisions, log_peaks)


@kernel
def _below_plane(x, centres, precisions, log_peaks):
    return x[1] + x[2] < 0


def assert_weight_of_second(weight, centres, covariance, log_mass=0.0, support=None, **settings):
    """The first mode is a standard normal, and 60% of the starts lie there. `log_mass` is within the support."""
    d = len(covariance)
    log_peaks = np.log([1 - weight, weight]) - [0, np.linalg.slogdet(covariance)[1] / 2 + log_mass]
    model = demcmc.Model(
        _pair,
        [demcmc.Parameter("x", (d,))],
        (centres, np.array([np.eye(d), np.linalg.inv(covariance)]), log_peaks),
        gradient=_pair_gradient,
        support=support,
        initial=lambda rng: rng.normal(rng.choice(centres, p=[0.6, 0.4]), 1),
    )
    shares = (sample(wide_cases.wide(model), **settings).posterior["x"].values[..., 0] > 0).mean(axis=1)
    assert abs(shares.mean() - weight) < min(LIMIT * shares.std() / np.sqrt(len(shares)), 0.05)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_chains_of_a_correlated_mode_are_not_taken_for_stranded(seed):
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(40, 40)))[0] * np.geomspace(0.3, 30, 40)
    assert_weight_of_second(0.7, np.outer([-100, 100], np.eye(40)[0]), axes @ axes.T, seed=seed)


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize("chains", [16, 64])
def test_a_mode_that_presses_against_a_constraint_keeps_its_weight(chains, seed):
    centres = np.zeros((2, 10))
    centres[:, :3] = [-10, -5, -5], [10, 0.5, 0.5]
    log_mass = scipy.stats.norm.logcdf(-(0.5**0.5))
    assert_weight_of_second(0.15, centres, np.eye(10), log_mass, _below_plane, chains=chains, seed=seed)


@pytest.mark.study
def test_a_narrow_mode_inside_a_wide_one_gets_its_weight_once_a_chain_has_fallen_in(monkeypatch):
    """In 50 dimensions no start climbs to it, and most runs never find it."""
    case, advance, planted = wide_cases.two_modes(50), Sampler.advance, []

    def drop_one_in(self, most):
        if not self.warmup.running and not planted:
            planted.append(5 / np.sqrt(50) + 0.6 * np.random.default_rng(0).standard_normal((1, 50)))
            self.population.chains.point[0] = self.population.target.points(planted[0])[0]
        return advance(self, most)

    monkeypatch.setattr(Sampler, "advance", drop_one_in)
    x = sample(case.model).posterior["x"].values
    is_minor = (np.linalg.norm(x - 5 / np.sqrt(50), axis=2) < 6).mean(axis=1)
    assert abs(is_minor.mean() - 0.25) < LIMIT * is_minor.std() / 8 < 0.05
    assert errors(case, x).max() < LIMIT


@kernel
def _apart(x):
    return -0.5 * np.sum(x[1:] ** 2) - 50 * (abs(x[0]) - 2) ** 2


@kernel
def _apart_gradient(x, out):
    out[:] = -x
    out[0] = -100 * (x[0] - 2 * np.sign(x[0]))
    return _apart(x)


# With anneal = false, warm-up does not look for modes.
APART = wide_cases.wide(demcmc.Model(_apart, [demcmc.Parameter("x", (4,))], gradient=_apart_gradient))


@pytest.mark.filterwarnings("ignore:A trajectory diverged")
def test_the_verdict_tells_different_modes_from_slow_mixing():
    model = dataclasses.replace(APART, advice="Try this.")
    with pytest.warns(
        demcmc.ConvergenceWarning, match=r"(?s)different modes.*x\[0\]: -?[12].* and -?[12].*Try this"
    ):
        demcmc.sample(model, progress=False, warmup=30, anneal=False, draws=40)
    slow = dataclasses.replace(wide_cases.correlated_normal(30).model, gradient=None)
    with pytest.warns(demcmc.ConvergenceWarning) as caught:
        demcmc.sample(slow, progress=False, scheme="paper", warmup=20, draws=40)
    assert "modes" not in str(caught[0].message)


@pytest.mark.filterwarnings("ignore:A trajectory diverged")
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_two_superchains_keep_both_modes(seed):
    with pytest.warns(demcmc.ConvergenceWarning):
        result = demcmc.sample(APART, progress=False, warmup=30, anneal=False, draws=20, superchains=2, seed=seed)
    assert 0.4 < (result.posterior["x"].values[..., 0] > 0).mean() < 0.6


def two_of(d, log_weight, means, sds, **more):
    """The second mode has so many nats more mass than the first."""
    args = np.outer(means, np.ones(d)), np.array(sds, float), np.exp([0.0, log_weight])
    return dataclasses.replace(wide_cases.three_modes(d).model, args=args, **more)


def share_of_second(model, result):
    x = result.posterior["x"].values
    return np.linalg.norm(x[:, :, None] - model.args[0], axis=3).argmin(axis=2).mean()


def test_the_second_look_sees_a_mode_beside_which_the_chains_own_is_negligible(monkeypatch):
    monkeypatch.setattr(Warmup, "_search", lambda self: None)
    model = two_of(12, 15, [0, 3], [1, 0.02], log_density=_light_beside_narrow, gradient=None)
    assert share_of_second(model, sample(model)) == 1


@kernel
def _light_beside_narrow(x, centres, sds, weights):
    k = int(x[0] > 1)
    return np.log(weights[k]) - len(x) * np.log(sds[k]) - 0.5 * np.sum(((x - centres[k]) / sds[k]) ** 2)


@pytest.mark.parametrize(("means", "sds"), [([1, -1], [0.3, 0.3]), ([1.3, -0.3], [0.6, 0.3])])
def test_chains_leave_a_negligible_mode_in_a_wide_run(means, sds):
    model = two_of(100, -14, means, sds)
    assert share_of_second(model, sample(model, chains=32, max_draws=1000)) == 0


def test_a_warm_start_follows_a_known_mode_that_has_moved_and_gained_weight(tmp_path):
    def fit(model, name, tuning=None):
        request = Request(model, SamplerSettings(chains=32), OutputSettings(), tmp_path / name, tuning=tuning)
        assert run(request, Team(), StopRequest()).status == "converged"
        with Result(tmp_path / name) as result:
            return unpack_tuning(pack_tuning(result.state(), model), model)

    tuning = fit(two_of(100, -8, [1, -1], [0.3, 0.3]), "before.nc")
    fit(model := two_of(100, 2, [1, -1.3], [0.3, 0.3]), "after.nc", tuning)
    assert share_of_second(model, demcmc.load(tmp_path / "after.nc")) == pytest.approx(
        1 / (1 + np.exp(-2)), abs=0.03
    )


def test_kept_draws_that_lack_a_mode_are_not_confirmed_by_a_new_warm_up(tmp_path, monkeypatch):
    model, settings = two_of(100, 1, [1, -1.1], [0.3, 0.3]), {"chains": 8, "output": tmp_path / "a.nc"}
    with monkeypatch.context() as patch:  # as other moves made them, from starts in the lighter mode
        patch.setattr(ModeJump, "names", ("another",))
        first = sample(dataclasses.replace(model, initial=lambda rng: rng.normal(1, 0.01, 100)), **settings)
    assert share_of_second(model, first) == 0
    with pytest.warns(demcmc.ConvergenceWarning, match="roughly 73%"):
        again = demcmc.sample(model, progress=False, **settings)
    assert again.posterior.equals(first.posterior)


def test_a_search_that_finds_few_starts_does_not_end_the_run():
    def is_ordered(x):
        return bool((x[1:] > x[:-1]).all())

    model = demcmc.Model(lambda x: -0.5 * x @ x, [demcmc.Parameter("x", (7,))], support=is_ordered)
    with pytest.warns(demcmc.ConvergenceWarning):
        assert demcmc.sample(model, progress=False, warmup=8, draws=10).attrs["status"] == "drawn"


def test_a_search_leaves_the_links_as_one_state_has_them():
    """Given them, the second coordinate has two modes."""

    def gradient(x, out):
        out[:] = -1.0
        out[1], out[5:] = -16 * (x[1] - 3 * np.sign(x[1])), -x[5:]
        return -x[0] - x[2:5].sum() - 8 * (abs(x[1]) - 3) ** 2 - (x[5:] ** 2).sum() / 2

    case = wide_cases.switched()
    model = dataclasses.replace(case.model, log_density=lambda x: gradient(x, np.empty(7)), gradient=gradient)
    population = exact_sampler(case._replace(model=model), 8).population
    modes = search_afresh(population, np.random.default_rng(0), 1e6, population.archive[:0]).modes
    assert sorted(modes.centre[:, 1].round(1)) == [-3, 3] and modes.weight == pytest.approx(0.5, abs=0.01)
    assert population.archive[0, 2:].any() and (modes.centre[:, 2:] == population.archive[0, 2:]).all()


@pytest.mark.parametrize(("precision", "is_stranded"), [(1.0, False), (1e12, True)])
def test_a_chain_whose_links_have_next_to_no_volume_is_stranded(precision, is_stranded):
    sampler = exact_sampler(wide_cases.switched(), 8)
    u = np.tile([1.0, 0, 0, 0, 0, 0, 0], (8, 1))
    u[3, 2:] = 0.1
    metric = move_named(sampler, "hamiltonian").tuning.metric
    metric.precision[:] = precision * np.eye(5)
    records = records_of(sampler.scheme.target.points(u))[:, None]
    window = Window(1, records, np.ones((8, 1)), np.ones(8, bool), 8, 8.0, 8.0, np.random.default_rng(0))
    assert (
        list(np.flatnonzero(stranded_chains(sampler.population, sampler.scheme.moves, window))) == [3] * is_stranded
    )


def test_modes_that_have_come_together_are_merged():
    case = wide_cases.three_modes(10, apart=4)
    population, centres = exact_sampler(case, 8).population, case.model.args[0]
    for rows, left in (([0, 1, 0], 2), ([0, 0], 0)):
        near = centres[rows] + 0.2 * np.arange(len(rows))[:, None]
        population.modes = modes_from(
            np.arange(10), near, np.ones(len(rows)), np.tile(np.eye(10), (len(rows), 1, 1))
        )
        assert np.array_equal(distinct_modes(population).centre, near[:left])
