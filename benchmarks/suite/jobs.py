"""The posteriors of the benchmark, as job files; and the clock for whole processes."""

import os
import resource
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w

from demcmc.job import find_model
from demcmc.options import read_toml

BENCHMARKS = Path(__file__).resolve().parents[1]
JOBS = BENCHMARKS.parent / "jobs"
ZONES, OTHERS = ("bond", "fx", "eurusd"), ("eccc", "egarch", "bekk", "adc")
LONG = "scaling"  # jobs/scaling.toml, cut to 384,000 dear steps: start-up counts for little
FILES = {"eurusd": "intraday/EURUSD_1h_utc_2013_2021.csv"} | dict.fromkeys(OTHERS, "returns/french_size_weekly.csv")
_CHOSEN = ("mean", "errors", "margins", "copula", "spillovers", "constraint", "asymmetric", "select")
ESS, RHAT = 10_000, 1.01


def plain_model(name: str, **keys: Any) -> dict[str, Any]:
    """The [model] table that `make_family` would build, spelt out so that a run has nothing to choose."""
    options = find_model(name).parse_options({"name": name, **keys})
    return {"name": name} | options.model_dump(mode="json", exclude_none=True, include={*keys, *_CHOSEN})


def write_job(name: str, data: Path | None, folder: Path) -> Path | None:
    """The job that samples this posterior to ESS 10,000. None if its file is not in `data`."""
    if name in (*ZONES, LONG):
        tables = read_toml(JOBS / f"{name}.toml")
        tables["model"].pop("truth", None)
    else:
        tables = {"data": {"columns": ["large", "small"]}, "model": plain_model(name)}
    if name not in FILES:
        source = JOBS / tables["data"]["path"]
    elif data is None or not (source := data / FILES[name]).is_file():
        return None
    tables["data"]["path"] = str(source.resolve())
    tables |= {"sampler": {"ess": ESS, "rhat": RHAT, "max_time": 600}, "output": {}}
    if name == LONG:
        tables["sampler"] = {"warmup": 20, "draws": 40, "thin": 100}
    path = folder / f"{name}.toml"
    path.write_text(tomli_w.dumps(tables), encoding="utf-8")
    return path


def run_arguments(job: Path, result: Path, *overrides: str) -> list[str]:
    """What follows `demcmc` for a fresh and silent run."""
    settings = [word for setting in (f"output.path={result}", *overrides) for word in ("--set", setting)]
    return ["run", str(job), "--overwrite", "--progress", "none", *settings]


class Finished(NamedTuple):
    cpu: float  # seconds, of the process and its children
    wall: float
    output: str


def python(arguments: Sequence[Any], ranks: int = 1, env: Mapping[str, str] | None = None) -> Finished:
    """Run this interpreter, from its start to its exit. A run that ends at a limit is no failure."""
    own = Path(sys.executable).with_name("mpiexec")
    launcher = [own if own.exists() else "mpiexec", "-n", ranks] if ranks > 1 else []
    command = [str(word) for word in (*launcher, sys.executable, *arguments)]
    before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    done = subprocess.run(command, capture_output=True, text=True, env={**os.environ, **(env or {})})
    wall, after = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
    if done.returncode not in (0, 3):
        raise RuntimeError(f"{' '.join(command)} ended with code {done.returncode}:\n{done.stderr}")
    return Finished(after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, wall, done.stdout)
