"""Wide posteriors. docs/evidence/performance.md has the figures. DATA is a folder that holds the jobs' files.

python benchmarks/wide.py run JOB DATA [--seed N]   a job of jobs/, by name: its CPU time, calls and ESS
python benchmarks/wide.py agree A.nc B.nc           the largest gap between two results' link probabilities
python benchmarks/wide.py peers RESULT.nc           ten-stocks against NumPyro and nutpie; needs the `bench` extra
python benchmarks/wide.py network                   eight links among ten simulated series
python benchmarks/wide.py path JOB DATA             the critical path of a real run on 64 ranks
python benchmarks/wide.py superchains JOB DATA      the calls a chain, of 64 chains and of 1,024 in 64 superchains
"""

import argparse
import math
import sys
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from suite.jobs import python
from suite.ranks import critical_path

import demcmc
import spillover
from demcmc.diagnostics.convergence import Diagnosis, diagnose
from demcmc.job import load_job
from demcmc.storage.result import Result
from spillover.data.table import Table

ROOT = Path(__file__).resolve().parents[1]
RANKS, PEER_DRAWS = 64, 500


def arguments(name: str, data: Path, output: Path, seed: int) -> list[str]:
    job = ROOT / f"jobs/{name}.toml"
    source = next(data.resolve().rglob(Path(load_job(job).data["path"]).name))
    overrides = (f"data.path={source}", f"output.path={output}", f"sampler.seed={seed}")
    return ["run", str(job), "--overwrite", *(word for each in overrides for word in ("--set", each))]


def diagnoses(draws: np.ndarray) -> list[Diagnosis]:
    return [diagnose(entry.__getitem__, *entry.shape) for entry in np.moveaxis(draws, 2, 0).copy()]


def least_ess(found: list[Diagnosis]) -> float:
    return min(min(each.ess_bulk, each.ess_tail) for each in found)


def describe(path: Path) -> None:
    with Result(path) as result:
        found, attrs = diagnoses(result.rows()), result.attrs
    print(
        f"{attrs['status']}: R-hat {max(each.rhat for each in found):.4f}, least ESS {least_ess(found):,.0f}; "
        f"{attrs['warmup_evaluations']:,} calls in warm-up and {attrs['evaluations']:,} after it, "
        f"{attrs['gradient_evaluations']:,} of them gradients; "
        f"{1000 * least_ess(found) / attrs['evaluations']:.1f} ESS per 1,000 calls, "
        f"{least_ess(found) / attrs['sampling_cpu_seconds']:.1f} a CPU second"
    )


def agree(first: Path, second: Path) -> None:
    one, two = (spillover.links(path)["probability"] for path in (first, second))
    print(
        f"Largest gap {float(abs(one - two).max()):.3f}. Links above 0.9: {int((one > 0.9).sum())} and "
        f"{int((two > 0.9).sum())}; between 0.1 and 0.9: {int(((one > 0.1) & (one < 0.9)).sum())}."
    )


def against_peers(path: Path) -> None:
    from peers import wide_nuts

    with Result(path) as result:
        draws, attrs = result.rows(), result.attrs
    family, ours = spillover.open_fit(path).family, diagnoses(draws)
    chart, speed = (
        wide_nuts.Chart(family, draws.reshape(-1, len(ours))),
        least_ess(ours) / attrs["sampling_cpu_seconds"],
    )
    print(
        "| | least ESS | per 1,000 calls | µs a call | a CPU second | our lead | gaps in MC errors: rms, largest |"
    )
    print("|---" * 7 + "|")
    runs = {"demcmc": (draws, attrs["sampling_cpu_seconds"], attrs["evaluations"])}
    for name, peer in (("demcmc", None), ("nutpie", wide_nuts.nutpie_run), ("NumPyro", wide_nuts.numpyro_run)):
        chains, seconds, calls = peer(family, chart, PEER_DRAWS) if peer else runs[name]
        ess = least_ess(found := diagnoses(chains))
        gaps = [
            (a.mean - b.mean) / math.sqrt(a.sd**2 / a.ess_bulk + b.sd**2 / b.ess_bulk)
            for a, b in zip(ours, found, strict=True)
        ]
        cells = f"{ess:,.0f} | {1000 * ess / calls:.1f} | {1e6 * seconds / calls:.0f} | {ess / seconds:.1f}"
        lead = f"{speed * seconds / ess:.1f}× | {np.sqrt(np.mean(np.square(gaps))):.2f}, {np.abs(gaps).max():.1f}"
        print(f"| {name} | {cells} | {lead} |", flush=True)


def network(path: Path, seed: int) -> None:
    """Each series has a persistence of 0.95 and a variance of 1, and takes one link at most."""
    rng, n, options = (
        np.random.default_rng(seed),
        10,
        {"spillovers": "arch", "constraint": "nonnegative", "errors": "t"},
    )
    links, targets = np.zeros((n, n)), rng.permutation(n)[:8]
    links[targets, (targets + rng.integers(1, n, 8)) % n] = rng.uniform(0.05, 0.07, 8)
    a, b = 0.07 * np.eye(n) + links, np.diag(0.88 - links.sum(axis=1))
    params = {"mu": np.zeros(n), "omega": np.full(n, 0.05), "A": a, "B": b, "R": 0.4 + 0.6 * np.eye(n), "nu": 8}
    family = spillover.make_family("eccc", Table.empty(tuple("abcdefghij")), **options)
    table, start = Table(spillover.simulate(family, params, 2500, seed=seed), family.series), time.process_time()
    model = spillover.make_model("eccc", table, select=True, **options)
    demcmc.sample(model, output=path, overwrite=True, progress=False)
    found = spillover.links(path)["probability"].transpose("target", "source").values
    print(
        f"{time.process_time() - start:.0f} CPU s. The eight links: {found[links > 0].min():.3f} at least. "
        f"The 82 others: {found[(links == 0) & ~np.eye(n, dtype=bool)].max():.3f} at most."
    )


def superchains(words: list[str], output: Path) -> None:
    work, means = [], []
    for more in ([], ["--set", "sampler.chains=1024", "--set", "sampler.superchains=64"]):
        python(["-m", "demcmc", *words, *more])
        with Result(output) as result:
            attrs, draws = result.attrs, result.rows()
        work.append((attrs["warmup_evaluations"] + attrs["evaluations"]) / len(draws))
        means.append(draws.reshape(RANKS, -1, draws.shape[2]).mean(axis=1))
        print(f"{len(draws)} chains, {attrs['status']}: {work[-1]:,.0f} calls a chain")
    gaps = np.subtract(*np.mean(means, axis=1)) / np.sqrt(np.var(means, axis=1, ddof=1).sum(axis=0) / RANKS)
    print(
        f"That is {work[1] / work[0]:.2f} of the work. The means differ by {np.sqrt(np.mean(gaps**2)):.2f} "
        f"Monte Carlo errors in root mean square, and by {np.abs(gaps).max():.1f} at most."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("what", choices=["run", "agree", "peers", "network", "path", "superchains"])
    parser.add_argument("given", nargs="*", type=Path)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--runs", type=Path, default=Path("runs/wide"), help="where the results go")
    chosen = parser.parse_args()
    if len(chosen.given) != {"peers": 1, "network": 0}.get(chosen.what, 2):
        parser.error(f"{chosen.what} takes other arguments")
    if chosen.what in ("agree", "peers"):
        return (agree if chosen.what == "agree" else against_peers)(*chosen.given)
    name = str(chosen.given[0]) if chosen.given else "network"
    output = chosen.runs.resolve() / f"{name}-{chosen.seed}.nc"
    if chosen.what == "superchains":
        return superchains(arguments(name, chosen.given[1], output, chosen.seed), output)
    if chosen.what == "network":
        network(output, chosen.seed)
    elif chosen.what == "path":
        critical_path(arguments(name, chosen.given[1], output, chosen.seed), RANKS)
    else:
        print(f"{python(['-m', 'demcmc', *arguments(name, chosen.given[1], output, chosen.seed)]).cpu:.0f} CPU s")
    describe(output)


if __name__ == "__main__":
    main()
