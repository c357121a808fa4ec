"""Open MPI, mismatched launchers, two hosts, and a cold start. These need root and Debian's openmpi-bin."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.demcmc.cluster.harness import OPEN_MPI, Subject, assert_same, uninterrupted
from tests.support import BIN, ENVIRONMENT, ROOT, demcmc

pytestmark = pytest.mark.system
OPEN_MPIEXEC = "mpiexec.openmpi"


def test_the_tests_of_ranks_pass_on_open_mpi():
    tests = [Path(__file__).with_name("test_ranks.py"), Path(__file__).parents[1] / "test_survival.py"]
    command = [sys.executable, "-m", "pytest", "-q", "--tb=short", "-k", "ranks", *tests]
    env = os.environ | OPEN_MPI | {"DEMCMC_TEST_MPIEXEC": OPEN_MPIEXEC}
    done = subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True, timeout=1800)
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize(
    ("launcher", "library"),
    [(OPEN_MPIEXEC, BIN.parent / "lib" / "libmpi.so.12"), (BIN / "mpiexec", OPEN_MPI["MPI4PY_LIBMPI"])],
    ids=["Open MPI starts MPICH", "MPICH starts Open MPI"],
)
def test_a_launcher_of_another_library_is_caught_before_anything_is_written(
    tmp_path, monkeypatch, launcher, library
):
    monkeypatch.setenv("DEMCMC_TEST_MPIEXEC", str(launcher))
    subject, env = Subject(tmp_path), OPEN_MPI | {"MPI4PY_LIBMPI": str(library)}
    before = set(tmp_path.iterdir())
    for arguments in (["run", subject.job], ["doctor"]):
        done = demcmc(*arguments, ranks=3, env=env)
        assert done.returncode == 2
        assert (done.stdout + done.stderr).count("they do not match") == 1, done.stderr
    assert set(tmp_path.iterdir()) == before


# In namespaces of its own, this shell is the first host. It makes the second, and then starts its arguments.
TWO_HOSTS = """
mount -t tmpfs tmpfs /run
hostname 10.77.0.1
ip netns add second
ip link add wire type veth peer name wire netns second
ip address add 10.77.0.1/24 dev wire
ip -n second address add 10.77.0.2/24 dev wire
for device in lo wire; do ip link set $device up; ip -n second link set $device up; done
"$@"
echo "bytes over the wire: $(awk '/wire:/ {print $2}' /proc/net/dev)"
"""
# In place of ssh. The second host shares the files, but not the memory.
REMOTE_SHELL = """#!/bin/sh
while [ "$1" != 10.77.0.2 ]; do shift || exit; done
shift
export DEMCMC_CACHE="$DEMCMC_CACHE-second"
exec ip netns exec second unshare --uts --ipc sh -c "hostname 10.77.0.2; mount -t tmpfs tmpfs /dev/shm; $*"
"""


def test_one_run_spans_two_hosts_and_compiles_once_on_each(tmp_path):
    subject, shell = Subject(tmp_path / "job", save_every=5), tmp_path / "remote-shell"
    subject.set_knobs(noting_compilations=True)
    shell.write_text(REMOTE_SHELL)
    shell.chmod(0o755)
    apart = ["unshare", "--net", "--uts", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"]
    launcher = [OPEN_MPIEXEC, "--mca", "plm_rsh_agent", shell, "--host", "10.77.0.1:2,10.77.0.2:2", "-n", "4"]
    command = [*apart, "sh", "-ec", TWO_HOSTS, "sh", *launcher]
    env = os.environ | ENVIRONMENT | OPEN_MPI | {"DEMCMC_CACHE": str(tmp_path / "cache")}
    env["PATH"] += ":/usr/sbin"
    command += [BIN / "demcmc", "run", subject.job]
    done = subprocess.run(command, env=env, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stderr
    assert int(done.stdout.split()[-1]) > 50_000

    compiled = {path.stem: path.read_text().split() for path in subject.folder.glob("compiled-*")}
    assert compiled.keys() == {"compiled-0", "compiled-2"}, compiled
    assert all({"differential_steps", "density"} <= set(names) for names in compiled.values())
    assert_same(subject.contents(), uninterrupted(tmp_path / "alone"))
