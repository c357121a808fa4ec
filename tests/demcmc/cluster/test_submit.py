"""`demcmc submit` and its script, with stand-ins for Slurm's commands. `test_slurm.py` has the real ones."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from demcmc.cli import submit
from demcmc.cluster import script, slurm
from demcmc.cluster.site import SITES, load_site, site_names
from demcmc.errors import InputError
from demcmc.parallel.library import Library
from demcmc.storage.lock import locked
from tests.demcmc.cluster.harness import Subject, wait_for
from tests.support import ROOT, demcmc

NASTY = "a $(touch x) `y` 'b' \"c\" \\ 100% {{ü}};\r\n#SBATCH -x"


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    """Write a command. Each notes its arguments in NAME.called, and none of Slurm's own can be reached."""
    folder = tmp_path / "bin"
    folder.mkdir()
    monkeypatch.setenv("PATH", f"{folder}:{os.environ['PATH']}")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(submit, "find_library", lambda: Library("MPICH", "5", None))

    def write(name, body=""):
        (folder / name).write_text(f'#!/bin/bash\nprintf "%s\\0" "$@" >"{tmp_path}/{name}.called"\n{body}\n')
        (folder / name).chmod(0o755)

    write("sbatch", "echo 'Welcome'; echo '42;cluster'")
    write("srun", "echo 'MPI plugin types are...'; printf '\\t%s\\n' none pmi2")
    write("scontrol")
    write("sinfo")
    return write


def called(name):
    path = Path(f"{name}.called")
    return os.fsdecode(path.read_bytes()).split("\0")[:-1] if path.exists() else None


def start(text, **env):
    Path("script").write_text(text)
    return subprocess.Popen(["bash", "script"], env=os.environ | {"SLURM_JOB_ID": "42"} | env)


def script_for(*overrides, jobs=("job.toml",), **keys):
    site = load_site("generic", overrides)
    return script.batch_script(site, [Path(job) for job in jobs], [], ranks=16, plugin="pmi2", **keys)


def test_a_dry_run_prints_the_script_and_writes_nothing(tmp_path, stand_in):
    subject = Subject(tmp_path / "job", chains=64)
    done = demcmc("submit", subject.job, "--site", "palma-ng", "--dry-run", "--set", "site.time=36:00:00")
    assert done.returncode == 0, done.stderr
    for line in ("--nodes=1", "--ntasks=64", "--partition=normal", "--time=1-12:00:00", "--signal=B:USR1@300"):
        assert f"\n#SBATCH {line}\n" in done.stdout
    assert "srun --mpi=pmi2 --kill-on-bad-exit=1 " in done.stdout
    assert called("sbatch") is None
    assert not [*subject.folder.glob("result*"), *subject.folder.glob("*.sbatch")]


def test_the_script_is_kept_and_never_written_over_an_edited_one(tmp_path, stand_in, capsys):
    subject, profile = Subject(tmp_path / "job"), tmp_path / "mine.toml"
    profile.write_text("cores_per_node = 3\nnodes = 9\naccount = 1234\ntime = 01:30:00")
    (subject.folder / "job.sbatch").write_text("edited")
    submit.command([subject.job], str(profile), as_json=True)
    facts = json.loads(capsys.readouterr().out)
    assert (facts["id"], facts["log"], facts["ranks"]) == ("42", "slurm-job-42.out", 8)
    assert called("sbatch") == ["--parsable", facts["script"]]
    assert (subject.folder / "job.sbatch").read_text() == "edited"
    assert {"--nodes=3", "--ntasks=8", "--account=1234", "--time=01:30:00"} <= set(
        Path(facts["script"]).read_text().split()
    )


def test_names_stay_text_and_each_task_of_an_array_gets_its_job(tmp_path, stand_in, monkeypatch):
    (tmp_path / NASTY).mkdir()
    monkeypatch.chdir(tmp_path / NASTY)
    jobs, override = [Path(f"-{NASTY}{i}.toml") for i in range(2)], f"output.path={NASTY}"
    text = script.batch_script(load_site("generic"), jobs, [override], ranks=2, plugin="pmix", overwrite=jobs)
    assert "#SBATCH --array=0-1\n" in text
    assert "\n#SBATCH -x" not in text
    stand_in("srun", f'printf "%s\\0" "$PWD" >{tmp_path}/folder.called; exit 75')
    monkeypatch.chdir(tmp_path)
    assert start(text, SLURM_ARRAY_JOB_ID="40", SLURM_ARRAY_TASK_ID="1").wait(30) == 75
    assert called("srun")[-5:] == ["run", str(tmp_path / NASTY / jobs[1]), "--set", override, "--overwrite"]
    assert called("folder") == [str(tmp_path / NASTY)]
    assert called("scontrol") == ["requeue", "40_1"]
    assert not list(tmp_path.rglob("x"))


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.lists(st.binary(max_size=12).map(os.fsdecode) | st.text("'\"\\$`! \n*~{},", max_size=8), min_size=20))
def test_bash_reads_any_word_back(texts):
    texts = [text.replace("\0", "") for text in texts]
    line = "printf '%s\\0' " + " ".join(map(script.shell_word, texts))
    assert os.fsdecode(subprocess.run(["bash", "-c", line], capture_output=True).stdout).split("\0")[:-1] == texts


@pytest.mark.parametrize(
    ("status", "restarted", "requeues"),
    [(0, 0, False), (2, 0, False), (3, 0, False), (137, 9, True), (75, 10, False)],
)
def test_only_an_unfinished_job_with_restarts_left_is_requeued(stand_in, status, restarted, requeues):
    stand_in("srun", f"exit {status}")
    assert start(script_for(overwrite=[Path("result.nc")]), SLURM_RESTART_COUNT=str(restarted)).wait(30) == status
    assert called("scontrol") == (["requeue", "42"] if requeues else None)
    assert ("--overwrite" in called("srun")) == (restarted == 0)


@pytest.mark.parametrize(("number", "requeues"), [(signal.SIGUSR1, True), (signal.SIGTERM, False)])
def test_a_save_that_hangs_is_requeued_in_time_but_a_cancelled_job_is_not(stand_in, number, requeues):
    stand_in("srun", "trap 'touch warned' USR1; touch ready; while [[ -e ready ]]; do sleep 0.1; done")
    batch = start(script_for("site.save_before=1s"))
    try:
        wait_for(Path("ready").exists, 30)
        batch.send_signal(number)
        assert batch.wait(30) == 75
        wait_for(Path("warned").exists, 30)
    finally:
        Path("ready").unlink()
        time.sleep(0.2)
    assert bool(called("scontrol")) == requeues


@pytest.mark.parametrize("is_replaced", [False, True])
def test_a_restart_overwrites_until_its_own_result_has_replaced_the_old_one(stand_in, is_replaced):
    results = [Path("a.nc"), Path(f"{NASTY}.nc")]
    for age, result in enumerate(results):
        result.touch()
        os.utime(result, (1e9, 1e9 + age))
    text = script_for(jobs=["a", "b"], overwrite=results)
    if is_replaced:
        results[1].touch()
    assert start(text, SLURM_RESTART_COUNT="1", SLURM_ARRAY_TASK_ID="1").wait(30) == 0
    assert ("--overwrite" in called("srun")) != is_replaced


@pytest.mark.parametrize(
    ("said", "is_named"), [("srun: error: node1: task 3: Out Of Memory", True), ("ValueError: planted", False)]
)
def test_want_of_memory_is_named_and_not_retried(stand_in, said, is_named):
    stand_in("srun", f"echo '{said}' >&2; exit 1")
    Path("script").write_text(script_for())
    with Path("log").open("a") as log:
        assert subprocess.run(["bash", "script"], stdout=log, stderr=log).returncode == 1
    assert ("Raise memory_per_rank" in Path("log").read_text()) == is_named
    assert called("scontrol") is None


@pytest.mark.parametrize(("offered", "plugin"), [("pmi2 cray_shasta", "cray_shasta"), ("pmi2", "pmi2")])
def test_cray_s_library_gets_its_own_plug_in(tmp_path, stand_in, monkeypatch, offered, plugin):
    stand_in("srun", f"printf '\\t%s\\n' {offered}")
    monkeypatch.setattr(submit, "find_library", lambda: Library("MPICH", "3.4", None, is_cray=True))
    submit.command([Subject(tmp_path).job], "generic")
    assert f"srun --mpi={plugin} " in Path("job.sbatch").read_text()


def test_modules_that_the_job_will_not_inherit_are_named(tmp_path, stand_in, monkeypatch, capsys):
    monkeypatch.setenv("SBATCH_EXPORT", "NONE")
    monkeypatch.setenv("LOADEDMODULES", "GCC/13:OpenMPI")
    submit.command([Subject(tmp_path).job], "generic")
    assert '--set site.modules="GCC/13 OpenMPI"' in capsys.readouterr().err
    submit.command([Subject(tmp_path).job], "generic", ["site.modules=GCC/13 OpenMPI"])
    assert "warning" not in capsys.readouterr().err


def test_modules_and_setup_come_before_the_launcher(stand_in):
    stand_in("module")
    stand_in("mpirun", "printf '%s\\0' $CHOSEN >setup.called")
    text = script_for("site.modules=GCC/13 OpenMPI", 'site.setup=["export CHOSEN=yes"]', "site.launcher=mpirun -v")
    assert start(text).wait(30) == 0
    assert called("module") == ["load", "GCC/13", "OpenMPI"]
    assert called("setup") == ["yes"]
    assert called("mpirun")[:3] == ["-v", "-n", "16"]


@pytest.mark.parametrize(
    ("site", "overrides", "message"),
    [
        ("palma_ng", [], 'Did you mean "palma-ng"'),
        ("absent.toml", [], "Cannot read absent.toml"),
        ("generic", ["site.partiton=x"], 'Did you mean "partition"'),
        ("generic", ["site.time=720"], "give the unit"),
        ("generic", ["site.time=5m"], "time must exceed save_before"),
        ("generic", ["site.account=a\n#SBATCH -x"], "one line of text"),
        ("generic", ["sampler.sed=1"], 'Did you mean "seed"'),
        ("generic", ["model.file=absent.py"], "no Python file"),
        ("generic", ["output.path=job.toml/result.nc"], "not a folder that you may write in"),
        ("generic", ["output.log_likelihood=true"], "needs a model with a `pointwise`"),
    ],
)
def test_no_mistake_reaches_the_queue(tmp_path, stand_in, site, overrides, message):
    with pytest.raises(InputError, match=message):
        submit.command([Subject(tmp_path).job], site, overrides)
    assert called("sbatch") is None


def test_what_would_stop_the_run_is_found_first(tmp_path, stand_in, monkeypatch):
    subject = Subject(tmp_path, warmup=4, draws=4)
    subject.run_here()
    with pytest.raises(InputError, match=r"Changed: sampler\.seed"):
        submit.command([subject.job], "generic", ["sampler.seed=2"])
    monkeypatch.setattr("demcmc.storage.lock._PATIENCE", 0.2)
    with locked(subject.parts, subject.result), pytest.raises(InputError, match="Another job"):
        submit.command([subject.job], "generic")
    with pytest.raises(InputError, match=r"its own \[output\] path"):
        submit.command([subject.job, Subject(tmp_path, "twin.toml").job], "generic", overwrite=True)
    monkeypatch.setattr(submit, "find_library", lambda: Library("Open MPI", "5", None))
    with pytest.raises(InputError, match="needs srun --mpi=pmix, but Slurm offers none, pmi2"):
        submit.command([subject.job], "generic", overwrite=True)
    subject.set_knobs(fail_at=1)
    with pytest.raises(ValueError, match="planted failure"):
        submit.command([subject.job], "generic", overwrite=True)
    assert called("sbatch") is None


def test_the_plug_ins_of_an_older_slurm_are_read(stand_in):
    stand_in("srun", "printf 'srun: %s\\n' 'MPI types are...' pmi2 pmix_v3 >&2")
    assert slurm.mpi_plugins() == ["pmi2", "pmix_v3"]


@pytest.mark.parametrize("name", site_names())
def test_the_files_to_edit_follow_the_profiles(name):
    """If this fails, run slurm/write_scripts.py."""
    assert (ROOT / "slurm" / f"{name}.toml").read_text("utf-8") == (SITES / f"{name}.toml").read_text("utf-8")
    assert (ROOT / "slurm" / f"{name}.sbatch").read_text("utf-8") == script.script_to_edit(load_site(name))


@pytest.mark.system
def test_shellcheck_passes_the_scripts(tmp_path):
    (tmp_path / "array.sbatch").write_text(script_for(jobs=["a b", "c"], overwrite=[Path("a b.nc"), Path("c.nc")]))
    scripts = [tmp_path / "array.sbatch", ROOT / "slurm" / "test-cluster", *ROOT.glob("slurm/*.sbatch")]
    subprocess.run(["shellcheck", *scripts], check=True)


def test_doctor_gives_remedies(tmp_path, stand_in):
    stand_in("mpiexec", "echo 'mpiexec (OpenRTE) 4.1.4'")
    stand_in("srun", "printf '\\t%s\\n' none pmix")
    Path("file").touch()
    Path("pyvinecopulib.py").write_text("raise ImportError('not for this CPU')")
    env = {"DEMCMC_CACHE": str(tmp_path / "file" / "x"), "PYTHONPATH": str(Path.cwd())}
    findings = json.loads(demcmc("doctor", "--json", env=env).stdout)
    assert "not for this CPU" in findings["copulas"]["found"] and "AVX2" in findings["copulas"]["remedy"]
    assert list(findings) == ["demcmc", "library", "launcher", "ranks", "hosts", "cpu", "copulas", "cache", "slurm"]
    assert str(Path(sys.executable).with_name("mpiexec")) in findings["launcher"]["remedy"]
    assert "DEMCMC_CACHE" in findings["cache"]["remedy"]
    assert "MPICH needs pmi2" in findings["slurm"]["remedy"]
