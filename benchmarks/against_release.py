"""This checkout against the last release, in one run: likelihoods, gradients, jobs, compiling and `optimize`.

python benchmarks/against_release.py [likelihoods] [jobs] [wide] [hard] [compiling] [optimize] [--data FOLDER]
"""

import argparse
import json
import os
import re
import resource
import statistics
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path
from typing import Any

import tomli_w
from suite.jobs import LONG, OTHERS, ZONES, plain_model, run_arguments, write_job

from demcmc.options import read_toml

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "e6f3a74"
TURNS = 5  # the two trees take turns, as the machine's speed drifts

WIDE = {"spillovers": "arch", "constraint": "nonnegative", "errors": "t"}
VINE = {"margins": "t", "copula": "student"}
LIKELIHOODS = {
    "zones 3": ("zones", 3, 2000, {}),
    "zones 3, constant mean": ("zones", 3, 2000, {"mean": "constant"}),
    "zones 3, t margins": ("zones", 3, 2000, {"margins": "t"}),
    "zones 3, Student vine": ("zones", 3, 2000, VINE),
    "zones 3, Clayton vine": ("zones", 3, 2000, VINE | {"copula": "clayton"}),
    "zones 3, Gumbel vine": ("zones", 3, 2000, VINE | {"copula": "gumbel"}),
    "eccc 2": ("eccc", 2, 2000, {}),
    "eccc 3, DCC, t": ("eccc", 3, 2000, {"correlation": "dcc", "errors": "t"}),
    "eccc 3, order (2, 2), VAR": ("eccc", 3, 2000, {"order": [2, 2], "mean": "var"}),
    "eccc 10, full A, t": ("eccc", 10, 1141, WIDE),
    "eccc 10, DCC": ("eccc", 10, 1141, {"spillovers": "none", "correlation": "dcc"}),
    "eccc 20, full A, t": ("eccc", 20, 1141, WIDE),
    "egarch 2": ("egarch", 2, 2000, {}),
    "egarch 5, DCC, t": ("egarch", 5, 2000, {"correlation": "dcc", "errors": "t"}),
    "vech 3": ("vech", 3, 2000, {}),
    "factor 3": ("factor", 3, 2000, {}),
    "bekk 2": ("bekk", 2, 2000, {}),
    "bekk 5, t": ("bekk", 5, 1141, {"errors": "t"}),
    "bekk 10": ("bekk", 10, 1141, {}),
    "gdc 3": ("gdc", 3, 2000, {}),
    "adc 2, t": ("adc", 2, 2000, {"errors": "t"}),
}
COMPILING = {
    "eccc 3, full A, DCC, t": ("eccc", 3, WIDE | {"correlation": "dcc"}),
    "egarch 2": ("egarch", 2, {}),
    "bekk 2": ("bekk", 2, {}),
    "eccc 20, full A, t": ("eccc", 20, WIDE),
    "eccc 20, full A and B, DCC": ("eccc", 20, {"correlation": "dcc"}),
    "bekk 10": ("bekk", 10, {}),
    "zones 3": ("zones", 3, {}),
}
FRENCH = "returns/french_size_weekly.csv", {"columns": ["large", "small"]}
INDICES = "returns/DaxCacNik.txt", {}
WIDE_JOBS = ("five-stocks-bekk", "nineteen-markets", "ten-stocks", "us-sectors", "world-indices")
OPTIMA = {
    "eccc 2, VAR": ("eccc", *FRENCH, {"mean": "var"}),
    "egarch 2, VAR": ("egarch", *FRENCH, {"mean": "var", "form": "weber"}),
    "adc 2": ("adc", *FRENCH, {}),
    "eccc 3, full A": ("eccc", *INDICES, {"spillovers": "arch", "constraint": "nonnegative"}),
    "eccc 3": ("eccc", *INDICES, {}),
    "egarch 3": ("egarch", *INDICES, {}),
    "vech 3": ("vech", *INDICES, {}),
    "bekk 3": ("bekk", *INDICES, {}),
    "bekk 3, GoldStocksBonds": ("bekk", "returns/GoldStocksBonds.csv", {}, {"mean": "zero", "presample": "first"}),
    "zones 3": ("zones", str(ROOT / "models/spillover/examples/bond.csv"), {}, {}),
}


class Tree:
    """A source tree on the path of other Pythons, with its own entry points."""

    def __init__(self, source: Path, scratch: Path) -> None:
        metadata = scratch / "demcmc_hpc-0.dist-info"
        metadata.mkdir(parents=True, exist_ok=True)
        (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: demcmc-hpc\nVersion: 0\n")
        groups = tomllib.loads((source / "pyproject.toml").read_text())["project"]["entry-points"]
        lines = [
            f"[{group}]\n" + "".join(f"{k} = {v}\n" for k, v in points.items()) for group, points in groups.items()
        ]
        (metadata / "entry_points.txt").write_text("".join(lines))
        path = os.pathsep.join(map(str, (scratch, source, source / "models")))
        self.scratch, self._environment = scratch, os.environ | {"PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"}
        command = [sys.executable, ROOT / "benchmarks/release/probe.py"]
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self.probe = subprocess.Popen(command, env=self._environment, cwd=scratch, **pipes)

    def ask(self, *request: Any) -> Any:
        print(json.dumps(request), file=self.probe.stdin, flush=True)
        return json.loads(self.probe.stdout.readline())

    def cpu_seconds(self, *arguments: Any, **environment: str) -> float:
        def used() -> float:
            usage = resource.getrusage(resource.RUSAGE_CHILDREN)
            return usage.ru_utime + usage.ru_stime

        before, command = used(), [sys.executable, "-m", "demcmc", *map(str, arguments)]
        done = subprocess.run(
            command, env=self._environment | environment, cwd=self.scratch, capture_output=True, text=True
        )
        if done.returncode:  # a job that has not converged has no time
            raise RuntimeError(done.stderr)
        return used() - before


def row(*cells: Any) -> None:
    print("| " + " | ".join(f"{x:.3g}" if isinstance(x, float) else str(x) for x in cells) + " |", flush=True)


def heading(*names: str) -> None:
    print()
    row(*names)
    print("|---" * len(names) + "|")


def likelihoods(old: Tree, new: Tree, options: argparse.Namespace) -> None:
    against = ("eight rows", "one row", "from Python")
    heading("model", "µs a point", *against, "gradient", "5% of days closed", "5% of each market", "a regressor")
    for label, (name, series, days, keys) in LIKELIHOODS.items():
        if not re.search(options.only, label):
            continue
        clean, *others = (
            [name, series, days, variant, keys] for variant in ("", "closed", "all closed", "regressor")
        )
        calls = [(clean, "density", 8), (clean, "density", 1), (clean, "python", 1)]
        requests = [(tree, call) for call in calls for tree in (new, old)]
        requests += [(new, (clean, "gradient", 8)), *((new, (case, "density", 8)) for case in others)]
        turns = [[tree.ask("microseconds", *call) for tree, call in requests] for _ in range(TURNS)]
        times = [min(column) for column in zip(*turns, strict=True)]
        row(
            label, times[0], *(times[k] / times[k + 1] for k in (0, 2, 4)), *(time / times[0] for time in times[6:])
        )


def _time_jobs(old: Tree, new: Tree, paths: dict[str, Path], seeds: int) -> None:
    heading("job", "CPU s by seed", "the release's", "ratio of the geometric means")
    filling_the_cache, ratios = ("sampler.warmup=8", "sampler.draws=1", "sampler.thin=1"), []
    for name, job in paths.items():
        seconds = [[], []]
        for settings in (filling_the_cache, *([f"sampler.seed={k + 1}"] for k in range(seeds))):
            for tree, found in zip((new, old), seconds, strict=True):
                found.append(tree.cpu_seconds(*run_arguments(job, tree.scratch / "run.nc", *settings)))
                print(f"{name}, {tree.scratch.name}, {settings[0]}: {found[-1]:.1f} s", file=sys.stderr)
        ratios.append(statistics.geometric_mean(seconds[0][1:]) / statistics.geometric_mean(seconds[1][1:]))
        row(name, *(", ".join(f"{each:.3g}" for each in found[1:]) for found in seconds), ratios[-1])
    if ratios:
        row("all", "", "", statistics.geometric_mean(ratios))


def jobs(old: Tree, new: Tree, options: argparse.Namespace) -> None:
    names = [name for name in (*ZONES, *OTHERS, LONG) if re.search(options.only, name)]
    paths = {name: job for name in names if (job := write_job(name, options.data, new.scratch))}
    _time_jobs(old, new, paths, options.seeds)


def wide(old: Tree, new: Tree, options: argparse.Namespace) -> None:
    paths = {}
    for name in filter(re.compile(options.only).search, WIDE_JOBS):
        tables = read_toml(ROOT / f"jobs/{name}.toml")
        if source := next(options.data.resolve().rglob(Path(tables["data"]["path"]).name), None):
            tables["data"]["path"], paths[name] = str(source), new.scratch / f"{name}.toml"
            paths[name].write_text(tomli_w.dumps(tables), encoding="utf-8")
    _time_jobs(old, new, paths, options.seeds)


def hard(old: Tree, new: Tree, options: argparse.Namespace) -> None:
    """The two slowest small posteriors. The signs of the CAC's own entries part the BEKK's modes."""
    import xarray as xr

    heading("model", "CPU s", "the release's", "ratio", "share with A, B > 0", "the release's")
    data = {"path": str(options.data.resolve() / INDICES[0])}
    for name, keys in (("eccc", {"correlation": "dcc"}), ("bekk", {})):
        if not re.search(options.only, name):
            continue
        seconds, shares = [], []
        for tree in (new, old):
            (job := tree.scratch / "hard.toml").write_text(
                tomli_w.dumps({"data": data, "model": plain_model(name, **keys)})
            )
            tree.cpu_seconds("run", job, "--overwrite", "--set", "sampler.warmup=2", "--set", "sampler.draws=1")
            seconds.append(tree.cpu_seconds("run", job, "--overwrite"))
            with xr.open_dataset(tree.scratch / "runs/hard.nc", group="posterior") as draws:
                own = (draws[key].sel({f"{key}_link": "CAC40->CAC40"}) for key in "AB")
                shares.append(", ".join(f"{float((entry > 0).mean()):.3f}" for entry in own))
        row(name, *seconds, seconds[0] / seconds[1], *shares)


def compiling(old: Tree, new: Tree, options: argparse.Namespace) -> None:
    """A run of one draw with an empty cache. Ours includes the gradient."""
    import numpy as np

    heading("model", "cold start, CPU s", "the release's", "ratio", "warm start, CPU s", "the release's")
    for label, (name, series, keys) in COMPILING.items():
        if not re.search(options.only, label):
            continue
        seconds = []
        for tree in (new, old):
            header = ",".join(f"y{i}" for i in range(series))
            returns = np.random.default_rng(1).standard_normal((400, series))
            np.savetxt(tree.scratch / "data.csv", returns, delimiter=",", header=header, comments="")
            model = "".join(f"{key} = {json.dumps(value)}\n" for key, value in plain_model(name, **keys).items())
            sampler = "chains = 4\nwarmup = 0\ndraws = 4\nthin = 1\n"
            job = f'[data]\npath = "data.csv"\n[model]\n{model}[sampler]\n{sampler}'
            (tree.scratch / "job.toml").write_text(job)
            with tempfile.TemporaryDirectory() as cache:
                seconds.append(
                    [tree.cpu_seconds("run", "job.toml", "--overwrite", DEMCMC_CACHE=cache) for _ in range(2)]
                )
        (cold, warm), (old_cold, old_warm) = seconds
        row(label, cold, old_cold, cold / old_cold, warm, old_warm)


def optimize(old: Tree, new: Tree, options: argparse.Namespace) -> None:
    heading("model", "maximum", "less the release's", "CPU s", "the release's", "speed-up")
    for label, (name, file, read, keys) in OPTIMA.items():
        if re.search(options.only, label) and (path := options.data.resolve() / file).exists():
            (ours, seconds), (theirs, slow) = (
                tree.ask("optimum", name, str(path), read, keys) for tree in (new, old)
            )
            row(label, f"{ours:.3f}", f"{ours - theirs:.3f}", seconds, slow, slow / seconds)


def main() -> None:
    parts = {part.__name__: part for part in (likelihoods, jobs, wide, hard, compiling, optimize)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument(
        "--data", type=Path, default=Path("data"), help="real data, as docs/evidence/performance.md lists them"
    )
    parser.add_argument("--only", default="", help="the rows whose label matches this pattern")
    parser.add_argument("--release", default=RELEASE, help="its commit")
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        (release := Path(folder) / "release").mkdir()
        archive = subprocess.run(
            ["git", "archive", options.release], cwd=ROOT, capture_output=True, check=True
        ).stdout
        subprocess.run(["tar", "-x", "-C", release], input=archive, check=True)
        trees = Tree(release, Path(folder) / "old"), Tree(ROOT, Path(folder) / "new")
        for name in options.parts:
            parts[name](*trees, options)
        for tree in trees:
            tree.probe.communicate()


if __name__ == "__main__":
    main()
