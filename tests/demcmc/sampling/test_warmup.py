"""The parts of warm-up that keep a run from missing, or sticking in, a part of the posterior."""

import json

import numba
import numpy as np
import pytest

import demcmc
from demcmc.adaptation.tuning import pack_tuning, unpack_tuning
from demcmc.adaptation.warmup import Warmup
from demcmc.parallel.team import Team
from demcmc.running import checks
from demcmc.running.run import Request, run
from demcmc.running.sampler import Sampler
from demcmc.running.signals import StopRequest
from demcmc.sampling.points import u_of
from demcmc.settings import OutputSettings, SamplerSettings
from demcmc.storage.result import Result
from tests import support

D = 12


@numba.njit
def narrow_beside_wide(x):
    """90% of the mass in a mode of sd 0.02, which applies only where x[0] > 1; else a standard normal."""
    if x[0] > 1:
        return np.log(0.9) - D * np.log(0.02) - 0.5 * np.sum(((x - 3) / 0.02) ** 2)
    return np.log(0.1 / 0.8413) - 0.5 * np.sum(x**2)


NARROW = demcmc.Model(narrow_beside_wide, [demcmc.Parameter("x", (D,))])


def share_of_narrow(**settings):
    shares = (demcmc.sample(NARROW, **settings).posterior["x"].values[..., 0] > 1).mean(axis=1)
    return shares.mean(), shares.std() / np.sqrt(len(shares))


@pytest.fixture
def no_search_in_warm_up(monkeypatch):
    monkeypatch.setattr(Warmup, "_search", lambda self: None)


def test_the_mode_search_finds_a_narrow_mode(capsys):
    share, error = share_of_narrow()
    assert abs(share - 0.9) < 4 * error < 0.02 and "Dropping" not in capsys.readouterr().err


def test_the_chains_alone_miss_it(no_search_in_warm_up, monkeypatch):
    monkeypatch.setattr(checks, "CHECKS", ())
    assert share_of_narrow(progress=False)[0] == 0


def test_the_second_look_finds_what_warm_up_has_missed(no_search_in_warm_up, capsys):
    share, error = share_of_narrow()
    assert abs(share - 0.9) < 4 * error < 0.02 and "Fresh starts lead to a mode" in capsys.readouterr().err


@pytest.mark.parametrize("settings", [{"scheme": "paper"}, {"warmup": 100}, {"draws": 600}])
def test_a_run_that_may_not_warm_up_again_says_that_it_has_not_converged(no_search_in_warm_up, settings, tmp_path):
    with pytest.warns(demcmc.ConvergenceWarning, match=r"(?s)Not converged.*roughly [89]\d% .* x\[\d+\] is 3,"):
        result = demcmc.sample(NARROW, progress=False, output=tmp_path / "a.nc", **settings)
    assert result.attrs["status"] == "missed_mode"
    assert not json.loads(support.demcmc("summary", tmp_path / "a.nc", "--json").stdout)["converged"]


def test_a_warm_start_does_not_hide_a_mode_that_has_appeared(tmp_path):
    def outcome(model, name, tuning=None):
        settings = SamplerSettings(), OutputSettings(), tmp_path / name
        return run(Request(model, *settings, progress="none", tuning=tuning), Team(), StopRequest())

    outcome(before := demcmc.Model(only_wide, NARROW.parameters), "before.nc")
    with Result(tmp_path / "before.nc") as result:
        tuning = unpack_tuning(pack_tuning(result.state(), before), NARROW)
    assert outcome(NARROW, "after.nc", tuning).status == "converged"
    assert (demcmc.load(tmp_path / "after.nc").posterior["x"].values[..., 0] > 1).mean() == pytest.approx(
        0.9, abs=0.02
    )


@numba.njit
def only_wide(x):
    return -0.5 * np.sum(x**2) if x[0] <= 1 else -np.inf


@numba.njit
def hidden_mode(x):
    """A standard normal, and 30% of the mass in a speck that no start can find."""
    return np.logaddexp(
        np.log(0.7) - 0.5 * np.sum(x**2), np.log(0.3 / 0.2**3) - 0.5 * np.sum(((x - 30) / 0.2) ** 2)
    )


@pytest.mark.parametrize("interrupted", [False, True])
def test_a_chain_that_sticks_after_warm_up_reopens_it(monkeypatch, tmp_path, capsys, interrupted):
    advance, reopen, planted = Sampler.advance, Sampler.reopen, []

    def drop_one_in_the_speck(self, most):
        if not self.warmup.running and not planted:
            planted.append(u_of(self.population.chains.point[0]).copy())
            self.population.chains.point[0] = self.population.target.points(np.full((1, 3), 30.0))[0]
        if interrupted and len(planted) == 2:
            planted.append("killed")
            raise InterruptedError
        return advance(self, most)

    monkeypatch.setattr(Sampler, "advance", drop_one_in_the_speck)
    monkeypatch.setattr(Sampler, "reopen", lambda self: (planted.append("reopened"), reopen(self)))
    model, path = demcmc.Model(hidden_mode, [demcmc.Parameter("x", (3,))]), tmp_path / "a.nc"
    if interrupted:
        with pytest.raises(InterruptedError):
            demcmc.sample(model, output=path)
        assert demcmc.load(path).posterior.sizes["draw"] == 0
    shares = (demcmc.sample(model, output=path).posterior["x"].values[..., 0] > 15).mean(axis=1)
    assert "Dropping these draws" in capsys.readouterr().err
    assert abs(shares.mean() - 0.3) < 4 * shares.std() / np.sqrt(len(shares)) < 0.03
