"""Jobs under a real launcher. `test_systems.py` repeats this file on Open MPI."""

import json
import os
import shlex
import subprocess
import sys

import pytest

from tests.demcmc.cluster.harness import Subject, assert_same, contents_of, is_alive, uninterrupted, wait_for
from tests.support import BIN, ENVIRONMENT, command_line, demcmc

SCHEMES = {"auto": {"scheme": "auto"}, "paper": {"scheme": "paper", "warmup": 20, "draws": 20, "thin": 1}}


def in_python(code, *arguments, ranks):
    launcher = command_line(ranks=ranks)[:-1]
    command = [*launcher, sys.executable, "-c", code, *map(str, arguments)]
    environment = os.environ | ENVIRONMENT
    return subprocess.run(
        command, env=environment, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=1500
    )


RUNNING_EACH = """
import contextlib, pathlib, sys, typer
from demcmc.cli.run import command
for job in sys.argv[1:]:
    with contextlib.suppress(typer.Exit):
        command(pathlib.Path(job), overwrite=True)
"""


def run_each(jobs, ranks):
    """`demcmc run` for each job, after one start of the ranks."""
    done = in_python(RUNNING_EACH, *jobs, ranks=ranks)
    assert done.returncode == 0, done.stderr
    assert done.stderr.count(f"64 chains on {ranks} rank") == len(jobs)


def test_three_ranks_draw_what_one_process_draws_under_both_schemes(tmp_path):
    subjects = {name: Subject(tmp_path / name, chains=64, **SCHEMES[name]) for name in SCHEMES}
    run_each([subject.job for subject in subjects.values()], ranks=3)
    for name, subject in subjects.items():
        assert_same(subject.contents(), uninterrupted(tmp_path / f"{name}-alone", chains=64, **SCHEMES[name]))


@pytest.mark.study
def test_the_draws_are_the_same_on_1_3_and_64_ranks(tmp_path):
    """Of a built-in model too, which rank 0 alone builds and sends to the others."""
    subjects = [Subject(tmp_path / name, save_every=60, chains=64, **SCHEMES[name]) for name in SCHEMES]
    assert demcmc("example", "bond", cwd=tmp_path).returncode == 0
    bond = tmp_path / "bond.toml"
    bond.write_text(bond.read_text().replace("[sampler]", "[sampler]\nwarmup = 40\ndraws = 40"))
    results, found = [*(subject.result for subject in subjects), tmp_path / "runs" / "bond.nc"], []
    for ranks in (1, 3, 64):
        run_each([*(subject.job for subject in subjects), bond], ranks)
        found.append([contents_of(result) for result in results])
        for contents, expected in zip(found[-1], found[0], strict=True):
            assert_same(contents, expected)


@pytest.mark.parametrize(
    ("knobs", "scheme"),
    [
        pytest.param({"ranks": [1]}, "paper", id="jitted"),
        pytest.param({"plain": True}, "auto", id="plain, on every rank"),
        # The other rank's first leg would take ten minutes.
        pytest.param({"ranks": [1], "fail_at": 5, "others_pause": 12}, "auto", id="while the other is busy"),
    ],
)
def test_an_exception_ends_all_ranks_with_one_traceback(tmp_path, knobs, scheme):
    subject = Subject(tmp_path, scheme=scheme, warmup=400, draws=10**7)
    subject.set_knobs(**{"fail_at": 1000} | knobs)
    if "others_pause" in knobs:
        subject.set_knobs()
        subject.run_here("sampler.max_time=1e-9")
        subject.set_knobs(**knobs)
    done = demcmc("run", subject.job, ranks=2, timeout=120)
    assert done.returncode == 1
    assert done.stderr.count("Traceback") == done.stderr.count("ValueError: planted failure") == 1
    assert f"rank {knobs.get('ranks', [0])[0]} failed" in done.stderr
    wait_for(lambda: not any(is_alive(subject.pid(rank)) for rank in range(2)), 30)


FAILING = """
import sys
from demcmc.parallel.team import join
team = join()
with team.aborting():
    if sys.argv[1] == "together":
        team.each(lambda: 1 / 0)
    1 / (team.rank == 0)
    team.each(lambda: None)
"""


@pytest.mark.parametrize("how", ["together", "unannounced"])
def test_a_script_shows_one_traceback_of_many_ranks(how):
    done = in_python(FAILING, how, ranks=5)
    assert done.returncode == 1
    assert done.stderr.count("ZeroDivisionError") == 1


SHARING = """
import numpy as np
from demcmc.parallel.team import Team, join
team, rows = join(), np.random.default_rng(1).lognormal(0, 9, (7, 2))  # fewer columns than ranks
own = rows[team.share(7)]
assert np.array_equal(team.gather(own, 7), rows)
assert team.ordered_sum(own, 7).tobytes() == Team().ordered_sum(rows, 7).tobytes()
collected = team.collect(own, 7)
assert np.array_equal(collected, rows) if team.is_root else collected is None
assert team.leaders_first(lambda: team.rank) == team.rank
print(team.on_root(lambda: team.size), end="")
"""


def test_uneven_shares_gather_and_add_up_as_in_one_process():
    done = in_python(SHARING, ranks=4)
    assert (done.returncode, done.stdout) == (0, "4444"), done.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "sampler.chians=4"], 'Did you mean "chains"?'),
        (["--set", "sampler.chains=2"], "Set [sampler] chains = 3"),
        (["--overwirte"], "--overwirte"),
    ],
)
def test_bad_input_gets_one_message(tmp_path, arguments, message):
    subject = Subject(tmp_path)
    done = demcmc("run", subject.job, *arguments, ranks=3)
    assert done.returncode == 2
    assert done.stderr.count(message) == 1
    assert "Traceback" not in done.stderr
    assert not subject.result.exists()


def test_without_an_mpi_library_one_process_runs_and_several_get_one_message(tmp_path):
    subject, missing = Subject(tmp_path, warmup=4, draws=4), {"MPI4PY_LIBMPI": str(tmp_path / "absent.so")}
    done = demcmc("run", subject.job, ranks=2, env=missing)
    assert done.returncode == 2
    assert done.stderr.count("no MPI library loads") == 1
    assert "absent.so: cannot open" in done.stderr and "MPI4PY_LIBMPI" in done.stderr
    assert not subject.result.exists()
    assert demcmc("run", subject.job, env=missing).returncode == 0


def test_the_advice_for_a_library_off_the_loader_s_path_loads_it(tmp_path):
    env = {"MPI4PY_LIBMPI": str(tmp_path), "PATH": f"{BIN}:{os.environ['PATH']}"}
    remedy = json.loads(demcmc("doctor", "--json", env=env).stdout)["library"]["remedy"]
    env["MPI4PY_LIBMPI"] = shlex.split(remedy.partition("export MPI4PY_LIBMPI=")[2])[0]
    assert json.loads(demcmc("doctor", "--json", env=env).stdout)["library"]["found"].startswith("MPICH")


def test_doctor_counts_the_ranks_once():
    done = demcmc("doctor", "--json", ranks=2)
    findings = json.loads(done.stdout)
    assert done.returncode == 0
    assert findings["ranks"]["found"] == "2"
    assert findings["hosts"]["found"].endswith("(2)")
    assert ("Open MPI" if "MPI4PY_LIBMPI" in os.environ else "MPICH") in findings["library"]["found"]
