"""Ranks that a call starts for itself."""

import signal
from dataclasses import replace

import pytest

import demcmc
from demcmc.errors import RankError
from demcmc.execution.cores import run_on
from demcmc.job import load_job
from demcmc.running.progress import Progress

MODEL = """
import os, demcmc
print("a line of the model's own")
{}
model = demcmc.Model(lambda x: -0.5 * x[0] ** 2, [demcmc.Parameter("mu")])
"""


def job_in(folder, statement=""):
    (folder / "mine.py").write_text(MODEL.format(statement))
    sampler = "chains = 4\ndraws = 100_000_000\nmax_time = 120"
    (folder / "job.toml").write_text(f'[model]\nfile = "mine.py"\n[sampler]\n{sampler}\n')
    return replace(load_job(folder / "job.toml"), progress="plain")


@pytest.fixture
def interruptible():
    """A shell starts a job in the background with SIGINT ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def test_progress_arrives_and_an_interrupt_lets_the_ranks_save(interruptible, tmp_path, monkeypatch, capsys):
    show, phases = Progress.show_line, []

    def interrupt_once_sampling(self, line, phase):
        show(self, line, phase)
        is_first = phase == "sampling" and phase not in phases
        phases.append(phase)
        if is_first:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(Progress, "show_line", interrupt_once_sampling)
    with pytest.raises(KeyboardInterrupt):
        run_on(2, job := job_in(tmp_path))
    assert "on 2 ranks" in (said := capsys.readouterr().err) and " sampling | " in said
    saved = demcmc.load(job.result_path)
    assert saved.attrs["status"] == "stopped" and saved.posterior.sizes["draw"] > 0


def test_ranks_that_die_are_reported_with_what_they_printed(tmp_path):
    with pytest.raises(RankError, match=r"(?s)Try cores=1.*a line of the model's own"):
        run_on(2, job_in(tmp_path, "import sys; sys.stdout.flush(); os._exit(9)"))
