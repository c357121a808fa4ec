"""Jobs on a real Slurm. Run these as `slurm/test-cluster pytest -m slurm`."""

import json
import os
import re
import shlex
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest

from tests.demcmc.cluster.harness import OPEN_MPI, Subject, assert_same, is_alive, uninterrupted, wait_for
from tests.demcmc.studies.cases import contents, garch_job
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


def finished(job):
    """Its log, once a job that was just submitted has ended well."""
    wait_for(lambda: job.ask("State") != "PENDING")
    assert job.settle() == "COMPLETED", job.log()
    return job.log()


def in_shell(folder, line, env=None):
    """What a line prints that is typed on a terminal."""
    command = ["script", "--quiet", "--return", "--command", line, "/dev/null"]
    environment = os.environ | ENVIRONMENT | {"PATH": f"{BIN}:{os.environ['PATH']}"} | (env or {})
    # Its input stays open, since script would pass the end of it on to the shells.
    with subprocess.Popen(["sleep", "300"], stdout=subprocess.PIPE) as keyboard:
        done = subprocess.run(
            command, cwd=folder, env=environment, stdin=keyboard.stdout, capture_output=True, timeout=240
        )
        keyboard.kill()
    return done.stdout.decode()


@pytest.mark.parametrize(
    ("outer", "command"),
    [
        ("salloc --mem=2G --ntasks-per-node=1", "demcmc submit job.toml " + " ".join(TWO_RANKS)),
        (
            "srun --mem=2G --mpi=pmi2 --cpu-bind=mask_cpu:0x1",
            f"sbatch --ntasks=2 {ROOT}/slurm/generic.sbatch job.toml",
        ),
    ],
    ids=["submit in salloc", "sbatch in srun"],
)
def test_a_job_that_is_submitted_from_within_another_runs(tmp_path, expected, outer, command):
    subject = Subject(tmp_path, **SHORT)
    said = in_shell(tmp_path, f"{outer} {command}", OPEN_MPI)
    assert "on 2 ranks" in finished(Queued(re.search(r"(?:as|batch) job (\d+)", said)[1], tmp_path))
    assert_same(subject.contents(), expected)


@pytest.mark.parametrize(
    ("plugin", "typed", "ranks", "env"),
    [
        ("pmi2 --ntasks=1", "srun --jobid=$OTHER --ntasks=2 --mpi=pmix demcmc run job.toml", 2, OPEN_MPI),
        ("none --ntasks=2", "demcmc run job.toml", 1, OPEN_MPI),
        ("pmi2 --ntasks=2", "demcmc run job.toml", 1, {}),
        ("pmi2 --ntasks=2", "mpiexec -launcher fork -n 2 demcmc run job.toml", 2, {}),
    ],
    ids=["srun with PMIx", "alone with Open MPI", "alone with MPICH", "mpiexec"],
)
def test_what_is_typed_in_a_shell_from_srun_gets_its_own_ranks(tmp_path, expected, plugin, typed, ranks, env):
    subject = Subject(tmp_path, **SHORT)
    other = slurm("sbatch", "--parsable", "--ntasks=2", "--wrap=sleep 600", cwd=tmp_path)
    wait_for(lambda: Queued(other, tmp_path).ask("State") == "RUNNING")
    (tmp_path / "typed").write_text(f"[[ -t 0 ]] && {typed}; exit")  # the other tasks have no terminal
    said = in_shell(tmp_path, f"srun --mpi={plugin} --pty bash --norc -ic '. ./typed'", env | {"OTHER": other})
    assert f"on {ranks} rank" in said
    assert_same(subject.contents(), expected)


def test_the_setup_reaches_the_ranks_where_sbatch_exports_nothing(tmp_path):
    subject = Subject(tmp_path, **SHORT)
    with (tmp_path / "subject.py").open("a") as model:
        model.write('assert os.environ.get("FROM_SETUP") == "yes" or not launched_size()\n')
    kept = {name: os.environ[name] for name in ("DEMCMC_CACHE", "PYTHONPATH") if name in os.environ}
    lines = [f"export {name}={shlex.quote(value)}" for name, value in (kept | {"FROM_SETUP": "yes"}).items()]
    setup = ["--set", f"site.setup={json.dumps(lines)}"]
    assert "on 2 ranks" in finished(
        submit(tmp_path, subject.job, *TWO_RANKS, *setup, env={"SBATCH_EXPORT": "NONE"})
    )


@pytest.mark.skipif("DEMCMC_TEST_INTEL_MPI" not in os.environ, reason="needs impi-rt, which .ci/run installs")
@pytest.mark.parametrize("launcher", ["mpirun", "srun"])
def test_the_warning_reaches_the_ranks_of_intel_mpi(slow, launcher):
    prefix = Path(os.environ["DEMCMC_TEST_INTEL_MPI"])
    env = {"MPI4PY_LIBMPI": str(prefix / "lib" / "libmpi.so.12"), "PATH": f"{prefix}/bin:{os.environ['PATH']}"}
    site = ["--set", f"site.launcher={launcher}", "--set", "site.restarts=0"]
    job = submit(slow.folder, slow.job, *TWO_RANKS, *site, env=env)
    job.wait_until_drawing()
    assert ("libpmi2.so" in Path(f"/proc/{slow.pid(0)}/maps").read_text()) == (launcher == "srun")
    job.warn()
    assert job.settle() == "FAILED"
    for step in ("on 2 ranks", "Stopped by a signal and saved", "No restart is left"):
        assert step in job.log()
    assert job.ask("exit_code") == str(75 << 8)


def test_a_job_that_is_preempted_before_its_first_save_still_overwrites(tmp_path, expected):
    subject = Subject(tmp_path, **SHORT)
    subject.run_here("sampler.seed=9", "sampler.draws=1")
    delay = ["--set", 'site.setup=["[[ $SLURM_RESTART_COUNT ]] || { touch started; sleep 600; exit; }"]']
    job = submit(tmp_path, subject.job, *TWO_RANKS, *delay, "--overwrite")
    wait_for((tmp_path / "started").exists)
    slurm("scontrol", "requeue", job.id)  # as preemption does
    job.see_requeued()
    job.finish()
    assert_same(subject.contents(), expected)


@pytest.fixture
def todays_palma():
    slurm("scontrol", "update", "PartitionName=normal", "Nodes=node[3-4]")
    slurm("scontrol", "create", "PartitionName=zen2-128C-496G", "Nodes=node[1-2]")
    yield
    slurm("scontrol", "update", "PartitionName=normal", "Nodes=node[1-2]")
    slurm("scontrol", "delete", "PartitionName=zen2-128C-496G")


def test_on_36_cores_palma_ng_is_refused_with_advice_that_starts_it_and_palma_starts(tmp_path, todays_palma):
    subject = Subject(tmp_path, chains=64)
    done = demcmc("submit", subject.job, "--site", "palma-ng", cwd=tmp_path)
    assert (done.returncode, "at most 36 cores" in done.stderr) == (2, True), done.stderr
    assert not list(tmp_path.glob("*.sbatch"))
    advice = [["palma-ng", *re.findall(r"--set|site\.\S+", line)] for line in done.stderr.splitlines()[1:]]
    for site, nodes in zip([*advice, ["palma"]], ["node[3-4]", "node1", "node[3-4]"], strict=True):
        job = submit(tmp_path, subject.job, "--site", *site, "--set", 'site.setup=["exit 0"]')
        finished(job)
        assert (job.ask("NodeList"), job.ask("NumTasks")) == (nodes, "64")


def test_each_rank_gets_a_whole_core_where_slurm_counts_threads(tmp_path):
    site = ["--site", "generic", "--set", "site.partition=threaded", "--set", "site.cores_per_node=4"]
    setup = ["--set", 'site.setup=["scontrol --details show job $SLURM_JOB_ID; srun echo task; exit"]']
    log = finished(submit(tmp_path, Subject(tmp_path).job, *site, *setup))
    assert "CPU_IDs=0-7 " in log and log.count("task\n") == 4


def test_a_study_on_two_nodes_is_signalled_requeued_and_finished(tmp_path):
    assert demcmc("run", garch_job(tmp_path / "alone", 12)).returncode == 0
    folder = tmp_path / "queued"
    job = submit(folder, garch_job(folder, 12), *TWO_NODES)
    wait_for(lambda: len(list(folder.glob("result.nc.parts/*/*.nc"))) > 1, 900)
    assert job.ask("NumNodes") == "2"
    job.warn()
    job.see_requeued()
    assert "Stopped by a signal and saved" in job.log()
    job.finish()
    np.testing.assert_equal(contents(folder / "result.nc"), contents(tmp_path / "alone" / "result.nc"))


CALL = """
import pandas as pd, spillover
from importlib.resources import files
returns = pd.read_csv(files("spillover.examples") / "bond.csv")[["tokyo", "london"]]
print(spillover.fit(returns, "var", chains=4, cores=3).converged)
"""


@pytest.mark.parametrize(
    ("outer", "env"),
    [
        ("srun --ntasks=1 --cpus-per-task=3", {}),
        ("srun --ntasks=1 --cpus-per-task=3 --mpi=pmi2", {}),
        ("srun --ntasks=1 --cpus-per-task=3 --mpi=pmix", OPEN_MPI),
        ("salloc --nodes=2 --ntasks=2", {}),
        ('srun --ntasks=1 --cpus-per-task=3 --pty bash --norc -ic \'"$0" "$1"; exit\'', {}),
    ],
    ids=["as JupyterHub starts a kernel", "with PMI", "with Open MPI", "in salloc", "typed under srun"],
)
def test_a_call_gets_its_local_cores_within_an_allocation(tmp_path, outer, env):
    choice = "from demcmc.execution import cores; cores._launcher = lambda: 'mpirun.openmpi'" * bool(env)
    (tmp_path / "call.py").write_text(choice + CALL)
    said = in_shell(tmp_path, f"{outer} {BIN}/python call.py", env)
    assert "on 3 ranks" in said and "True" in said.split(), said


@pytest.mark.parametrize(("option", "granted"), [("--mem=3G", "MinMemoryNode=3G"), ("--mem-per-cpu=2G", "CPU=2G")])
def test_memory_that_is_asked_of_sbatch_replaces_the_profiles(tmp_path, option, granted):
    setup = ["--set", 'site.setup=["scontrol show job $SLURM_JOB_ID; srun echo task; exit"]']
    log = finished(
        submit(tmp_path, Subject(tmp_path).job, *TWO_RANKS, *setup, "--set", f'site.sbatch=["{option}"]')
    )
    assert granted in log and log.count("task\n") == 2


def test_a_partition_for_larger_jobs_is_neither_advised_nor_taken(tmp_path):
    def submitted(*overrides):
        return demcmc("submit", Subject(tmp_path).job, *TWO_RANKS, *overrides, cwd=tmp_path)

    slurm("scontrol", "create", "PartitionName=large", "Nodes=node[1-4]", "MinNodes=2", "MaxNodes=4")
    try:
        too_long = submitted("--set", "site.partition=small", "--set", "site.time=2d")
        too_small = submitted("--set", "site.partition=large")
        two_nodes = [*TWO_NODES, "--set", "site.partition=large", "--set", 'site.setup=["exit 0"]']
        finished(submit(tmp_path, Subject(tmp_path).job, *two_nodes))
    finally:
        slurm("scontrol", "delete", "PartitionName=large")
    assert too_long.returncode == 2 and "site.partition=normal" in too_long.stderr
    assert "large" not in too_long.stderr
    assert too_small.returncode == 2 and "from 2 up to 4 nodes" in too_small.stderr
