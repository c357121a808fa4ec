import re
import threading

import demcmc
from demcmc.cli.common import notice
from demcmc.running import progress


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
