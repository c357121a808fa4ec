"""The parts of warm-up that keep a run from missing, or sticking in, a part of the posterior."""

import numba
import numpy as np
import pytest

import demcmc
from demcmc.sampling.points import u_of
from demcmc.sampling.sampler import Sampler
from demcmc.sampling.warmup import Warmup

D = 12


@numba.njit
def narrow_beside_wide(x):
    """90% of the mass in a mode of sd 0.02, which applies only where x[0] > 1; else a standard normal."""
    if x[0] > 1:
        return np.log(0.9) - D * np.log(0.02) - 0.5 * np.sum(((x - 3) / 0.02) ** 2)
    return np.log(0.1 / 0.8413) - 0.5 * np.sum(x**2)


def share_of_narrow():
    result = demcmc.sample(demcmc.Model(narrow_beside_wide, [demcmc.Parameter("x", (D,))]), progress=False)
    shares = (result.posterior["x"].values[..., 0] > 1).mean(axis=1)
    return shares.mean(), shares.std() / np.sqrt(len(shares))


def test_the_mode_search_finds_a_narrow_mode_that_annealing_misses(monkeypatch):
    share, error = share_of_narrow()
    assert abs(share - 0.9) < 4 * error < 0.02
    monkeypatch.setattr(Warmup, "_search_modes", lambda self: None)
    assert share_of_narrow()[0] == 0


@numba.njit
def hidden_mode(x):
    """A standard normal, and 30% of the mass in a speck that no start can find."""
    return np.logaddexp(
        np.log(0.7) - 0.5 * np.sum(x**2), np.log(0.3 / 0.2**3) - 0.5 * np.sum(((x - 30) / 0.2) ** 2)
    )


@pytest.mark.parametrize("interrupted", [False, True])
def test_a_chain_that_sticks_after_warm_up_reopens_it(monkeypatch, tmp_path, capsys, interrupted):
    advance, reopen, planted = Sampler.advance, Warmup.reopen, []

    def drop_one_in_the_speck(self, most):
        if not self.warmup.running and not planted:
            planted.append(u_of(self.population.chains.point[0]).copy())
            self.population.chains.point[0] = self.population.target.points(np.full((1, 3), 30.0))[0]
        if interrupted and len(planted) == 2:
            planted.append("killed")
            raise InterruptedError
        return advance(self, most)

    monkeypatch.setattr(Sampler, "advance", drop_one_in_the_speck)
    monkeypatch.setattr(Warmup, "reopen", lambda self: (planted.append("reopened"), reopen(self)))
    model, path = demcmc.Model(hidden_mode, [demcmc.Parameter("x", (3,))]), tmp_path / "a.nc"
    if interrupted:
        with pytest.raises(InterruptedError):
            demcmc.sample(model, output=path)
        assert demcmc.load(path).posterior.sizes["draw"] == 0
    shares = (demcmc.sample(model, output=path).posterior["x"].values[..., 0] > 15).mean(axis=1)
    assert "Dropping these draws" in capsys.readouterr().err
    assert abs(shares.mean() - 0.3) < 4 * shares.std() / np.sqrt(len(shares)) < 0.03
