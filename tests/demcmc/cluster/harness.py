"""Start, interrupt and compare runs of `subject.py`. The kill benchmark uses this too."""

import contextlib
import json
import os
import shutil
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import tomli_w

from demcmc.job import build_model, load_job
from demcmc.parallel.team import Team
from demcmc.running.run import Request, run
from demcmc.running.signals import StopRequest
from demcmc.storage.result import Result
from tests.support import ENVIRONMENT, command_line

OPEN_MPI = {
    "MPI4PY_LIBMPI": "libmpi.so.40",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
}


def wait_for(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return found


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


class Subject:
    """A job in a folder of its own. `sampler` holds keys of [sampler]."""

    def __init__(self, folder, name="job.toml", save_every=0.01, **sampler):
        self.folder, self.job = Path(folder), Path(folder, name)
        self.folder.mkdir(parents=True, exist_ok=True)
        shutil.copy(Path(__file__).with_name("subject.py"), self.folder)
        output = {"path": "result.nc", "save_every": save_every, "warmup_posterior": True}
        tables = {"model": {"file": "subject.py"}, "sampler": {"chains": 8} | sampler, "output": output}
        self.job.write_text(tomli_w.dumps(tables))
        self.result, self.parts = self.folder / "result.nc", self.folder / "result.nc.parts"
        self.set_knobs()

    def set_knobs(self, **knobs):
        (self.folder / "knobs.json").write_text(json.dumps(knobs))

    def pid(self, rank):
        return int((self.folder / f"pid-{rank}").read_text())

    def run_here(self, *overrides, overwrite=False):
        """In this process, which saves the seconds of a start."""
        job = load_job(self.job, overrides)
        request = Request(build_model(job), job.sampler, job.output, job.result_path, {}, overwrite, "none")
        return run(request, Team(), StopRequest())

    @contextlib.contextmanager
    def running(self, *arguments, ranks=None):
        process = subprocess.Popen(
            command_line("run", self.job, *arguments, ranks=ranks),
            env=os.environ | ENVIRONMENT,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
        )
        try:
            yield process
        finally:
            process.terminate()
            process.communicate(timeout=120)

    def kill(self, process, victims):
        """SIGKILL these ranks, and wait for the launcher to end the rest."""
        for pid in [self.pid(rank) for rank in victims]:
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        return process.wait(timeout=60)

    def contents(self):
        return contents_of(self.result)


def contents_of(path):
    """All of a result that does not depend on the clock."""
    with Result(path) as result:
        groups = [group for group in ("posterior", "warmup_posterior") if result.length(group)]
        entries = range(len(result.labels))
        found = {group: np.array([result.entry(i, group=group) for i in entries]) for group in groups}
        found |= {name: result.stat(name) for name in ("lp", "acceptance", "gamma", "steps")}
        return found | {name: result.attrs[name] for name in ("status", "evaluations", "warmup_evaluations")}


def read_until(process, *words):
    """The next line of progress that holds one of these words."""
    seen = []
    for line in process.stderr:
        if any(word in line for word in words):
            return line
        seen.append(line)
    raise AssertionError(f"The job ended before {words}:\n{''.join(seen)}")


def assert_same(found, expected):
    assert found.keys() == expected.keys()
    assert expected["posterior"].size
    for name in expected:
        np.testing.assert_array_equal(found[name], expected[name], err_msg=name, strict=True)


def uninterrupted(folder, **sampler):
    """The contents after one run in one process."""
    subject = Subject(folder, save_every=60, **sampler)
    subject.run_here()
    return subject.contents()
