import re
import threading

import numpy as np
import pytest

import demcmc
from demcmc.cli.common import notice
from demcmc.diagnostics.convergence import diagnose
from demcmc.parallel.team import Team
from demcmc.running import progress
from demcmc.running.gauge import Gauge


def test_silent_work_shows_its_phase_and_makes_room_for_a_notice(monkeypatch, capsys):
    shown, draw = threading.Event(), progress.Progress._draw
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    monkeypatch.setattr(progress.Progress, "_draw", lambda self, line: (draw(self, line), shown.set()))
    with progress.working("outer", "live"), progress.working("compiling", "live"):
        assert shown.wait(60)
        notice("a notice")
    said = capsys.readouterr().err
    assert re.search(r"\r\d+:\d\d \w+\x1b\[K\r\x1b\[Ka notice\n", said) and not progress._ticking


def test_sampling_shows_rhat_and_ess_from_its_first_line(capsys):
    demcmc.sample(demcmc.Model(lambda x: -0.5 * x[0] ** 2, [demcmc.Parameter("mu")]), chains=8)
    lines = [line for line in capsys.readouterr().err.splitlines() if " sampling | " in line]
    assert lines and all(re.search(r"R-hat 1\.\d+ \| ESS [\d,]+ ", line) for line in lines)


def test_the_gauge_agrees_with_the_diagnosis():
    chains, draws = 400, np.random.default_rng(1).standard_normal((400, 600, 1))
    for t in range(1, 600):
        draws[:, t] = 0.8 * draws[:, t - 1] + 0.6 * draws[:, t]
    gauge = Gauge(Team(), chains)
    for leg in np.array_split(np.concatenate([1e9 + draws, 0 * draws], axis=2), 7, axis=1):
        gauge.add(leg)
    (rhat, ess), found = gauge.worst(600), diagnose(draws[..., 0].__getitem__, chains, 600)
    assert (rhat - 1, ess) == pytest.approx((found.rhat - 1, found.ess_bulk), rel=4 * np.sqrt(2 / chains))
