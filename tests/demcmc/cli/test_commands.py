"""`run`, `summary` and `example`, as installed."""

import json
import os
import pty
import subprocess
import sys

import arviz
import numpy as np
import pytest

from tests.support import ENVIRONMENT, ROOT, command_line, demcmc


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("schools")
    assert demcmc("example", "schools", cwd=folder).returncode == 0
    return folder


def test_a_limit_exits_3_and_the_same_job_then_goes_on_to_converge(folder):
    limited = demcmc("run", "schools.toml", "--set", "sampler.max_draws=10", cwd=folder)
    assert limited.returncode == 3 and "tau: R-hat" in limited.stderr
    assert json.loads(demcmc("summary", "runs/schools.nc", "--json", cwd=folder).stdout)["converged"] is False

    done = demcmc("run", "schools.toml", cwd=folder)
    assert done.returncode == 0 and "Resuming" in done.stderr and "Converged" in done.stderr
    assert "\r" not in done.stderr and "\x1b" not in done.stderr
    assert demcmc("summary", "runs/schools.nc", cwd=folder).stdout == done.stdout
    ours = json.loads(demcmc("summary", "runs/schools.nc", "--json", cwd=folder).stdout)["parameters"]
    result = arviz.from_netcdf(folder / "runs/schools.nc")
    theirs = arviz.summary(result, round_to="none")
    # For an odd number of draws, `summary` folds about another median than `rhat` does.
    theirs["r_hat"] = np.hstack([values.values for values in arviz.rhat(result).values()])
    assert list(ours) == list(theirs.index)
    for label, row in ours.items():
        found = [row[key] for key in ("mean", "sd", "ess_bulk", "rhat")]
        assert found == pytest.approx(list(theirs.loc[label, ["mean", "sd", "ess_bulk", "r_hat"]]))
    # posteriordb's eight_schools_noncentered has E tau = 3.60, from 10,000 draws of sd 3.2.
    assert abs(ours["tau"]["mean"] - 3.60) < 4 * (ours["tau"]["mcse"] ** 2 + 0.032**2) ** 0.5


@pytest.mark.parametrize("ranks", [None, 2])
def test_progress_is_live_on_a_terminal(folder, ranks):
    screen, terminal = pty.openpty()
    words = command_line("run", "schools.toml", "--set", f"output.path=live{ranks}.nc", ranks=ranks)
    options = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL, "stderr": terminal}
    with subprocess.Popen(
        words, cwd=folder, env=os.environ | ENVIRONMENT | {"COLUMNS": "120"}, **options
    ) as process:
        os.close(terminal)
        shown = b""
        while b"Converged" not in shown:
            shown += os.read(screen, 4096)
    os.close(screen)
    assert process.returncode == 0 and shown.count(b"\x1b[K\r") > 3
    assert all(word in shown for word in (b"annealing", b"sampling", b"R-hat 1.", b"ESS", b"accept", b"left 0:"))


def test_examples_are_listed_and_never_overwrite_a_user_s_edits(tmp_path):
    assert {"bond", "schools"} <= set(json.loads(demcmc("example", "--json").stdout))
    (tmp_path / "schools.toml").write_text("mine")
    refused = demcmc("example", "schools", cwd=tmp_path)
    assert refused.returncode == 2 and "already exists" in refused.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    assert 'Did you mean "bond"' in demcmc("example", "bonds").stderr


@pytest.mark.parametrize("name", ["absent.nc", "schools.toml", "."])
def test_summary_of_what_is_no_result(folder, name):
    refused = demcmc("summary", name, cwd=folder)
    assert (refused.returncode, refused.stdout, refused.stderr.count("\n")) == (2, "", 1)


def test_a_result_that_is_replaced_under_its_reader_on_nfs_is_not_called_damaged():
    stale = (
        "import errno, h5py, demcmc.cli.main\n"
        "def fail(*_, **__): raise OSError(errno.ESTALE, 'Stale file handle')\n"
        "h5py.Dataset.__getitem__ = fail\n"
        "demcmc.cli.main.main()"
    )
    result = ROOT / "tests" / "releases" / "format_1" / "finished.nc"
    done = subprocess.run([sys.executable, "-c", stale, "summary", result], capture_output=True, text=True)
    assert (done.returncode, "Try again" in done.stderr, "Traceback" in done.stderr) == (1, True, False)
