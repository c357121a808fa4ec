"""A model's own sampler, and what carries a run of very many entries: its files and its stopping rule."""

import json
import shutil
import signal
from pathlib import Path

import arviz
import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import demcmc
from demcmc.cli.printing import print_estimates
from demcmc.diagnostics import stopping
from demcmc.errors import InputError
from demcmc.parallel.team import Team
from demcmc.running import legs, run
from demcmc.running.signals import StopRequest
from demcmc.settings import OutputSettings, SamplerSettings
from demcmc.storage import netcdf
from demcmc.storage.result import Result
from demcmc.summary import Rows, diagnoses_of
from tests import support
from tests.demcmc.cluster.harness import Subject, assert_same, contents_of, read_until, wait_for
from tests.demcmc.sampling import network_mock
from tests.demcmc.sampling.network_mock import mock_model


def fit(path, model=None, stop=None, after_leg=lambda: None, **settings):
    sampler, output = SamplerSettings(**{"chains": 8} | settings), OutputSettings(warmup_posterior=True)
    request = run.Request(model or mock_model(), sampler, output, path, progress="none", after_leg=after_leg)
    return run.run(request, Team(), stop or StopRequest())


def true_ess(path, time=20):
    """Of the slow entries."""
    with Result(path) as result:
        memory = ((time - 1) / (time + 1)) ** result.attrs["thin"]
        return result.chains * result.draws * (1 - memory) / (1 + memory)


@pytest.mark.parametrize("chains", [8, 64])
def test_it_stops_near_the_ess_that_was_asked_for_with_errors_to_match(tmp_path, chains):
    outcome = fit(tmp_path / "a.nc", mock_model(rare=10_000), chains=chains)
    assert outcome.status == "converged"
    assert 1000 < true_ess(tmp_path / "a.nc") < 2200
    found = outcome.diagnoses
    assert np.mean(found.column("mean")[:20] ** 2) < 2.3 / 1000  # a chi-square of 20 at 99.9%
    errors = found.column("present")[120:170] - np.resize(network_mock.CHANCES, 50)
    assert np.abs(errors).max() < 3.5 * 0.5 / np.sqrt(1000)
    assert found.column("present")[170:].mean() == pytest.approx(network_mock.RARE, rel=0.03)
    with Result(tmp_path / "a.nc") as result:
        assert result.chains * result.draws < 5000


@pytest.mark.parametrize("chains", [8, 64])
def test_it_does_not_stop_while_one_chain_is_stuck_on_another_link(tmp_path, chains):
    outcome = fit(
        tmp_path / "a.nc", mock_model(stuck=1, time=3), chains=chains, max_draws=9600 // chains, warmup=60
    )
    assert outcome.status == "max_draws"
    assert "link[1]" in stopping.failures(outcome.diagnoses, 1.01, 1000).keys() <= {"link[0]", "link[1]"}


def test_warm_up_goes_on_while_the_chains_drift(tmp_path):
    """From 10,000 sds away, they arrive after some 120 sweeps."""
    fit(tmp_path / "a.nc", mock_model(far=1e4, warmup=40), draws=4)
    with Result(tmp_path / "a.nc") as result:
        assert 120 < result.attrs["warmup_draws"] < 600
        assert abs(result.rows()[:, 0, :20].mean()) < 4 / np.sqrt(160)
        assert 4 <= result.attrs["thin"] <= 20


def test_a_slow_entry_that_warm_up_overlooks_raises_the_thinning(tmp_path, monkeypatch):
    monkeypatch.setattr("demcmc.running.own_chains.traced_entries", lambda *_: [1])
    assert fit(tmp_path / "a.nc", mock_model(slow=1, links=1, time=30), ess=400).status == "converged"
    assert 300 < true_ess(tmp_path / "a.nc", 30) < 900
    with Result(tmp_path / "a.nc") as result:
        assert result.attrs["thin"] >= 4 and result.attrs["evaluations"] == 8 * result.draws * result.attrs["thin"]


def test_a_small_model_keeps_the_plain_rule_and_a_fixed_warm_up_its_length(tmp_path):
    outcome = fit(tmp_path / "a.nc", mock_model(slow=2, quick=1, links=1, rare=1, time=4), warmup=25, thin=3)
    assert outcome.status == "converged" and not outcome.diagnoses.wide
    assert outcome.diagnoses.column("rhat").max() < 1.01
    with Result(tmp_path / "a.nc") as result:
        assert (result.attrs["warmup_evaluations"], result.attrs["evaluations"]) == (200, 24 * result.draws)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    path = tmp_path_factory.mktemp("wide") / "a.nc"
    return path, fit(path, ess=300)


def test_arviz_reads_the_compressed_draws_and_agrees_on_their_diagnoses(finished):
    path, outcome = finished
    posterior = demcmc.load(path).posterior
    x = np.dstack([posterior[name] for name in ("slow", "quick", "link", "rare")])
    with Result(path) as result, h5py.File(path) as file:
        assert_array_equal(result.rows(), x)
        assert_array_equal(result.rows(slice(2, 4), np.array([7, 3, 3])), x[2:4, [7, 3, 3]])
        assert_array_equal(result.entry(700), x[..., 700])
        assert_array_equal(result.sample(16), x[:, [0, -1]].reshape(16, -1))
        assert_array_equal(diagnoses_of(result).table, outcome.diagnoses.table)
        assert file["posterior/rare"].id.get_storage_size() < 0.02 * posterior["rare"].nbytes
    found, moments = outcome.diagnoses, np.array([x.mean(axis=(0, 1)), x.std(axis=(0, 1), ddof=1)])
    assert_allclose([found.column("mean"), found.column("sd")], moments, atol=1e-12)
    for i in (0, 19, 20, 119, 120, 121, 124):
        theirs = arviz.rhat(x[..., i]), arviz.ess(x[..., i]), *np.quantile(x[..., i], [0.05, 0.95])
        assert_allclose([found.column(name)[i] for name in ("rhat", "ess_bulk", "q5", "q95")], theirs, rtol=1e-9)


def test_the_printed_table_is_short(finished, capsys):
    print_estimates(Rows(finished[1].diagnoses), {}, as_json=False)
    said = capsys.readouterr()
    assert len(said.out.splitlines()) == 1 + 4 * 5 and "among 1,170 parameters" in said.err


def test_a_stop_after_any_few_sweeps_changes_no_draw(finished, tmp_path, monkeypatch):
    """Legs then end within windows and within draws. Checks and publications are left undone too."""
    monkeypatch.setattr(legs, "LEG_SECONDS", 1e6)
    monkeypatch.setattr(netcdf, "_APART", 500)
    monkeypatch.setattr(run, "_GRACE", -1)
    stops = 0
    while True:
        stop, signals = StopRequest(), iter([0] * (stops % 4))
        after_leg = lambda stop=stop, signals=signals: setattr(stop, "signal", next(signals, 1))  # noqa: E731
        if fit(tmp_path / "a.nc", stop=stop, after_leg=after_leg, ess=300).status != "stopped":
            break
        stops += 1
    assert stops > 5
    assert_same(contents_of(tmp_path / "a.nc"), contents_of(finished[0]))


def test_a_check_that_outlasts_max_time_is_cut_short_and_the_draws_are_published(finished, tmp_path, monkeypatch):
    shutil.copy(finished[0], tmp_path / "a.nc")
    monkeypatch.setattr(run, "_GRACE", -1)
    outcome = fit(tmp_path / "a.nc", ess=3000, max_time=1e-3)
    assert outcome.status == "max_time" and not outcome.diagnoses.is_whole
    with Result(tmp_path / "a.nc") as result:
        assert result.attrs["status"] == "max_time" and diagnoses_of(result).is_whole


def test_the_draws_are_the_same_on_any_ranks_and_across_a_signal_and_a_kill(finished, tmp_path):
    subject = Subject(tmp_path, save_every=0.3, ess=300)
    shutil.copy(network_mock.__file__, tmp_path / "subject.py")
    with (tmp_path / "subject.py").open("a") as file:
        file.write(
            "import os\nPath(__file__).with_name(f\"pid-{os.environ['PMI_RANK']}\").write_text(str(os.getpid()))\n"
        )
    Path(tmp_path, "mock.json").write_text(json.dumps({"pause": 0.002}))
    with subject.running("--progress", "plain", ranks=3) as process:
        read_until(process, "warm-up")
        process.send_signal(signal.SIGUSR1)
        assert process.wait(60) == demcmc.errors.EXIT_STOPPED
    with subject.running("--progress", "plain", ranks=2) as process:
        read_until(process, "sampling |")
        before = set(subject.parts.glob("*.h5"))
        wait_for(lambda: set(subject.parts.glob("*.h5")) - before)
        subject.kill(process, [1])
    Path(tmp_path, "mock.json").write_text("{}")
    assert support.demcmc("run", subject.job, ranks=3).returncode == 0
    assert_same(subject.contents(), contents_of(finished[0]))
    with Result(subject.result) as result:
        assert_array_equal(result.diagnoses(), finished[1].diagnoses.table)


def test_a_study_runs_it_as_any_other_fit():
    with demcmc.study(
        mock_model(time=3), chains=8, ess=300, keep=80, vary={"sampler.seed": [1, 2]}, progress=False
    ) as study:
        assert [entry.status for entry in study.entries] == ["converged"] * 2
        assert study.draws(study.entries[0]).shape == (4, 20, 1170)


def test_a_sampler_that_gives_the_wrong_shape_is_told_so(tmp_path):
    model = mock_model()
    model.sampler.sizes["rare"] += 1
    with pytest.raises(InputError, match=r"finite numbers of shape \(8, 1171\)"):
        fit(tmp_path / "a.nc", model)
