"""Jobs on a real Slurm. Run these as `slurm/test-cluster pytest -m slurm`."""

import json
import os
import signal
import subprocess
import time

import pytest

from tests.demcmc.cluster.harness import OPEN_MPI, Subject, assert_same, is_alive, uninterrupted, wait_for
from tests.support import BIN, ENVIRONMENT, ROOT, demcmc

pytestmark = [
    pytest.mark.slurm,
    pytest.mark.skipif("DEMCMC_TEST_CLUSTER" not in os.environ, reason="never on a cluster that others use"),
]
SHORT = {"warmup": 100, "draws": 200}
SLOW = 0.005  # seconds a call: a run would take minutes
TWO_RANKS = ["--site", "generic", "--set", "site.cores_per_node=2"]
TWO_NODES = ["--site", "multi-node", "--set", "site.nodes=2", "--set", "site.cores_per_node=1"]


def slurm(*words, **keys):
    return subprocess.run(words, capture_output=True, text=True, check=True, timeout=120, **keys).stdout.strip()


class Queued:
    """A job, or one of an array, with its log."""

    def __init__(self, job_id, folder):
        self.id, self.folder = job_id, folder

    def ask(self, field):
        return slurm("squeue", "--noheader", "--states=all", f"--jobs={self.id}", f"--Format={field}:40")

    def log(self):
        return "".join(path.read_text() for path in self.folder.glob(f"slurm-*-{self.id}.out"))

    def wait_until_drawing(self, start=1):
        def is_drawing():
            assert self.ask("State") in ("PENDING", "RUNNING"), self.log()
            starts = self.log().split(" parameters with ")
            return len(starts) > start and " draws | " in starts[start]

        wait_for(is_drawing, 900)

    def warn(self):
        """As Slurm does before the time limit."""
        slurm("scancel", "--batch", "--signal=USR1", self.id)

    def settle(self):
        wait_for(lambda: self.ask("State") in ("PENDING", "COMPLETED", "FAILED", "CANCELLED", "TIMEOUT"), 900)
        return self.ask("State")

    def see_requeued(self):
        assert (self.settle(), self.ask("RestartCnt")) == ("PENDING", "1"), self.log()

    def release(self):
        """Cut Slurm's hold short, but not so short that the old step removes the new one's socket."""
        time.sleep(8)
        slurm("scontrol", "update", f"JobId={self.id}", "StartTime=now")
        wait_for(lambda: self.ask("State") != "PENDING")

    def finish(self):
        self.release()
        assert self.settle() == "COMPLETED", self.log()


def submit(folder, *arguments, env=None):
    done = demcmc("submit", *arguments, "--json", cwd=folder, env=env)
    assert done.returncode == 0, done.stderr
    return Queued(json.loads(done.stdout)["id"], folder)


@pytest.fixture(autouse=True)
def empty_queue():
    yield
    slurm("scancel", "--me")
    wait_for(lambda: not slurm("squeue", "--noheader"))


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return uninterrupted(tmp_path_factory.mktemp("expected"), **SHORT)


@pytest.fixture
def slow(tmp_path):
    subject = Subject(tmp_path, **SHORT)
    subject.set_knobs(pause=SLOW)
    return subject


def test_a_job_of_64_ranks_is_signalled_requeued_and_finished(tmp_path):
    expected = uninterrupted(tmp_path / "alone", chains=64)
    subject = Subject(tmp_path / "queued", save_every=600, chains=64)
    subject.set_knobs(pause=SLOW / 8)
    job = submit(subject.folder, subject.job, "--site", "palma-ng")
    job.wait_until_drawing()
    subject.set_knobs()
    job.warn()
    job.see_requeued()
    assert subject.contents()["status"] == "stopped"
    job.finish()
    for step in (
        "Sampling 4 parameters with 64 chains on 64 ranks",
        "Stopped by a signal",
        "Resuming",
        "Converged",
    ):
        assert job.log().count(step) == 1
    assert_same(subject.contents(), expected)


def test_the_time_limit_itself_requeues_a_job_on_two_nodes_whatever_its_names(tmp_path, expected):
    subject = Subject(tmp_path / "a $(touch x) 'b' \"c\" 100% ü;\n#SBATCH -x", "j`ls` *.toml", **SHORT)
    subject.run_here("sampler.seed=9", "sampler.draws=1")
    subject.set_knobs(pause=4 * SLOW)
    limits = ["--set", "site.time=2m", "--set", "site.save_before=45s"]
    job = submit(subject.folder, subject.job.name, *TWO_NODES, *limits, "--overwrite")
    job.wait_until_drawing()
    assert job.ask("NodeList") == "node[1-2]"
    subject.set_knobs()
    job.see_requeued()
    job.finish()
    assert "Resuming" in job.log()  # --overwrite held for the first start only
    assert_same(subject.contents(), expected)


def test_a_dead_rank_requeues_just_its_own_job_of_an_array(tmp_path, expected):
    subjects = [Subject(tmp_path / name, **SHORT) for name in "ab"]
    for subject in subjects:
        subject.set_knobs(pause=SLOW)
    array = submit(tmp_path, *(subject.job for subject in subjects), *TWO_RANKS)
    first, last = (Queued(f"{array.id}_{i}", tmp_path) for i in range(2))
    first.wait_until_drawing()
    last.wait_until_drawing()
    subjects[1].set_knobs()
    os.kill(subjects[1].pid(1), signal.SIGKILL)
    last.see_requeued()
    last.finish()
    assert_same(subjects[1].contents(), expected)

    assert (first.ask("State"), first.ask("RestartCnt")) == ("RUNNING", "0")
    slurm("scancel", first.id)
    assert first.settle() == "CANCELLED"
    assert subjects[0].contents()["status"] == "stopped"


@pytest.mark.parametrize(
    ("launcher", "env"),
    [("srun", OPEN_MPI), ("mpirun.openmpi", OPEN_MPI), (BIN / "mpiexec", {})],
    ids=["srun with Open MPI", "Open MPI's mpirun", "MPICH's mpiexec"],
)
def test_the_warning_reaches_the_ranks_until_the_restarts_are_spent(slow, launcher, env):
    site = ["--set", f"site.launcher={launcher}", "--set", "site.restarts=0"]
    job = submit(slow.folder, slow.job, *TWO_RANKS, *site, env=env)
    job.wait_until_drawing()
    job.warn()
    assert (job.settle(), job.ask("RestartCnt")) == ("FAILED", "0")
    for step in ("on 2 ranks", "Stopped by a signal and saved", "No restart is left"):
        assert step in job.log()
    assert not is_alive(slow.pid(1))


def test_a_script_to_edit_runs_as_it_stands_and_an_exception_is_not_retried(slow):
    slow.set_knobs(fail_at=1000, ranks=[1])
    env = os.environ | ENVIRONMENT | OPEN_MPI | {"PATH": f"{BIN}:{os.environ['PATH']}"}
    script = ROOT / "slurm" / "generic.sbatch"
    job = Queued(
        slurm("sbatch", "--parsable", "--ntasks=2", script, slow.job, cwd=slow.folder, env=env), slow.folder
    )
    wait_for(job.log)
    assert (job.settle(), job.ask("RestartCnt")) == ("FAILED", "0")
    assert job.log().count("ValueError: planted failure") == 1


@pytest.mark.parametrize("plugin", ["none", "pmix"])
def test_srun_with_the_wrong_plug_in_is_caught(slow, plugin):
    command = ["srun", "--ntasks=2", f"--mpi={plugin}", BIN / "demcmc", "run", slow.job]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=300)
    assert done.returncode == 2
    assert done.stderr.count("they do not match") == 1
    assert not slow.result.exists()


def test_doctor_names_the_plug_in():
    assert json.loads(demcmc("doctor", "--json").stdout)["slurm"]["found"].endswith("use --mpi=pmi2")


def test_what_sbatch_refuses_is_passed_on(slow):
    done = demcmc(
        "submit", slow.job, "--site", "generic", "--set", "site.partition=no such # 'one'", cwd=slow.folder
    )
    assert done.returncode == 2
    assert "invalid partition specified: no such # 'one'" in done.stderr
