"""Simulation-based calibration of the simulator, the model, the sampler and the result file together.

    python benchmarks/calibration.py [zones eccc egarch bekk select common adaptive no-jacobian] [--replications N]

Each replication is kept under runs/calibration/, so the same command resumes. The exit code is 1 if a model fails
the rank test, or if `no-jacobian` passes it.
"""

import argparse
import dataclasses
import hashlib
import json
import math
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import demcmc
from benchmarks.calibration_designs import DESIGNS, Design, PriorSampler
from benchmarks.calibration_ranks import RANKS, UniformityTest, plot
from demcmc.arrays import Floats
from demcmc.diagnostics.convergence import Diagnosis
from demcmc.jit import kernel
from demcmc.parallel.team import join
from demcmc.running.run import Request, run
from demcmc.running.signals import catching_stops
from demcmc.settings import OutputSettings, SamplerSettings
from demcmc.storage.result import Result
from spillover.families.family import Family
from spillover.families.posterior import model_from_family
from spillover.filtering import kernels

LEVEL = 0.05  # of one model's test, shared equally among its quantities
PAST = 100  # days simulated before the sample, which only `presample_shift` sees


@kernel
def to_natural_without_jacobian(u: Floats, x: Floats, space: Any, data: Any) -> float:
    return 0.0 if math.isfinite(kernels.to_natural(u, x, space, data)) else -math.inf


def posterior_draws(design: Design, family: Family[Any], seed: int) -> tuple[Floats, list[Diagnosis]]:
    """(chains, draws, size) from the result file. This is `demcmc.sample` without ArviZ's slow loading."""
    model = model_from_family(family)
    if not design.jacobian:
        broken = demcmc.Coordinates(to_natural_without_jacobian, kernels.from_natural)
        model = dataclasses.replace(model, coordinates=broken)
    settings = SamplerSettings(seed=seed, **design.sampler)
    with tempfile.TemporaryDirectory() as folder, catching_stops() as stop:
        path = Path(folder, "result.nc")
        outcome = run(Request(model, settings, OutputSettings(), path, progress="none"), join(), stop)
        if stop.signal:
            sys.exit("Stopped. The same command resumes.")
        with Result(path) as result:
            return result.rows(), list(outcome.diagnoses.values())


def presample_shift(longer: Family[Any], past: int, draws: Floats, logliks: Floats) -> Floats:
    """How far each posterior mean moves, in sds, if the recursion starts from the true past. By reweighting."""
    gaps = np.array([longer.pointwise(theta)[past:].sum() for theta in draws]) - logliks
    weights = np.exp(gaps - np.nanmax(gaps))
    return (np.average(draws, axis=0, weights=np.nan_to_num(weights)) - draws.mean(axis=0)) / draws.std(
        axis=0
    ).clip(1e-300)


def simulated(design: Design, family: Any, truth: Floats, rng: np.random.Generator) -> Floats:
    if not design.at_rest:
        return family.simulate(truth, PAST + design.days, rng)
    shocks = family.errors(truth).draw((1, design.days, len(design.series)), rng)
    residuals = family.residual_paths(truth, shocks, from_end=False)[0]
    return family.mean_model.returns_from(truth, residuals, from_end=False)[0]


def replicate(design: Design, prior: PriorSampler, number: int) -> dict[str, Any]:
    started, rng = time.process_time(), np.random.default_rng([design.seed, number])
    truth = prior.draw(rng)
    returns = simulated(design, prior.family, truth, rng)
    family = design.family(returns[-design.days :])
    for side in ("lower", "upper"):
        ours, blind = getattr(family.box, side), getattr(prior.family.box, side)
        assert np.allclose(ours, blind, rtol=1e-14, atol=0), "the prior saw the data"  # but for rounding
    chains, found = posterior_draws(design, family, int(rng.integers(2**31)))
    pooled = chains.reshape(-1, len(truth))
    draws = pooled[:: len(pooled) // RANKS][1:RANKS]
    logliks = np.array([family.loglik(theta) for theta in draws])
    ranks = (draws < truth).sum(axis=0) + rng.integers((draws == truth).sum(axis=0) + 1)  # absent links tie
    return {
        "ranks": [*ranks.tolist(), int((logliks < family.loglik(truth)).sum())],
        "rhat": np.max([entry.rhat for entry in found]),
        "ess": np.min([entry.ess_bulk for entry in found]),
        "truth": truth.tolist(),
        "mean": pooled.mean(axis=0).tolist(),
        "present": (pooled != 0).mean(axis=0).tolist(),
        "sd": pooled.std(axis=0).tolist(),
        "presample_shift": presample_shift(
            design.family(returns), len(returns) - design.days, draws, logliks
        ).tolist(),
        "cpu_seconds": time.process_time() - started,
    }


def study(name: str, count: int, runs: Path) -> tuple[list[str], dict[str, Any]]:
    """The quantities' names, and what `replicate` returns with replications along the first axis."""
    design = DESIGNS[name]
    prior, identity = PriorSampler(design), repr((dataclasses.replace(design, replications=0), design.sampler))
    folder = runs / f"{name}-{hashlib.sha256(identity.encode()).hexdigest()[:8]}"
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / f"{number}.json" for number in range(count)]
    for number, path in enumerate(paths):
        if not path.exists():
            draft = path.with_suffix(".draft")
            draft.write_text(json.dumps(replicate(design, prior, number)))
            draft.replace(path)
    records = [json.loads(path.read_text()) for path in paths]
    labels = [*prior.family.layout.labels, "log-likelihood"]
    return labels, {key: np.array([record[key] for record in records]) for key in records[0]}


def print_reliability(labels: list[str], found: dict[str, Any]) -> None:
    """Of the entries that may be exactly 0: how many of those with some probability are truly present."""
    is_true, probability = found["truth"] != 0, found["present"]
    for name in sorted({label.partition("[")[0] for label in np.array(labels[:-1])[~is_true.all(axis=0)]}):
        at = [label.startswith(f"{name}[") for label in labels[:-1]] & ~is_true.all(axis=0)
        p, real = probability[:, at].ravel(), is_true[:, at].ravel()
        for bin_ in np.unique(bins := np.digitize(p, [0.1, 0.3, 0.5, 0.7, 0.9])):
            own = p[bins == bin_]
            print(
                f"  {len(own)} entries of {name} with a mean probability of {own.mean():.2f}: "
                f"{real[bins == bin_].mean():.2f} ± {np.sqrt(own @ (1 - own)) / len(own):.2f} are real"
            )


def report(name: str, labels: list[str], found: dict[str, Any]) -> bool:
    """Print the study's figures, and say whether it passed."""
    ranks, rhat, shift = found["ranks"].T, found["rhat"], found["presample_shift"]
    test = UniformityTest(len(rhat))
    p_values = np.array([test.p_value(row) for row in ranks])
    outside = p_values <= LEVEL / len(labels)
    covered = (abs(ranks[:-1] - (RANKS - 1) / 2) < 58).mean()
    narrowing = found["sd"].mean(axis=0) / found["truth"].std(axis=0)
    print(
        f"{name}: {'FAILS' if outside.any() else 'passes'} on {len(rhat)} replications, "
        f"{found['cpu_seconds'].mean():.1f} CPU seconds each\n"
        f"  {outside.sum()} of {len(labels)} quantities outside the band (p <= {LEVEL / len(labels):.4f}); least p "
        f"{p_values.min():.2g}, for {labels[p_values.argmin()]}; log-likelihood p {p_values[-1]:.2g}\n"
        f"  the central {116 / RANKS:.1%} of the ranks hold {covered:.1%} of the true values\n"
        f"  R-hat missed 1.01 in {(~(rhat < 1.01)).sum()} and 1.05 in {(~(rhat < 1.05)).sum()}; "
        f"median least ESS {np.median(found['ess']):.0f}\n"
        f"  posterior sd over prior sd: {narrowing.min():.2f} to {narrowing.max():.2f}\n"
        f"  the true past for the presample moves a mean by {np.sqrt((shift**2).mean()):.3f} sd (rms); "
        f"on average by at most {abs(shift.mean(axis=0)).max():.3f} sd",
        flush=True,
    )
    print_reliability(labels, found)
    return not outside.any()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("studies", nargs="*", default=list(DESIGNS), help=", ".join(DESIGNS))
    parser.add_argument("--replications", type=int, help="default: 200, and 50 for no-jacobian")
    parser.add_argument("--runs", type=Path, default=Path("runs/calibration"))
    parser.add_argument("--figure", type=Path)
    arguments = parser.parse_args()
    if unknown := set(arguments.studies) - set(DESIGNS):
        parser.error(f"there is no study {unknown.pop()}: choose from {', '.join(DESIGNS)}")
    ranks, as_expected = {}, True
    for name in arguments.studies:
        labels, found = study(name, arguments.replications or DESIGNS[name].replications, arguments.runs)
        as_expected &= report(name, labels, found) == DESIGNS[name].jacobian
        ranks[name] = labels, found["ranks"].T
    if arguments.figure:
        plot(ranks, LEVEL, arguments.figure)
    sys.exit(not as_expected)


if __name__ == "__main__":
    main()
