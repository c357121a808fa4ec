"""How a run ended, in words."""

from typing import TYPE_CHECKING, Literal

from demcmc.diagnostics import stopping
from demcmc.diagnostics.table import Diagnoses
from demcmc.running.progress import clock

if TYPE_CHECKING:
    from demcmc.running.sampler import Sampler

# "drawn": a fixed number of draws was reached without convergence.
Status = Literal["converged", "drawn", "max_draws", "max_time", "missed_mode", "stopped"]

_REMEDIES = {
    "drawn": "Raise [sampler] draws, or leave it out, and run the same command to go on.",
    "max_draws": "Raise [sampler] max_draws and run the same command to go on.",
    "max_time": "[sampler] max_time is spent. The same command goes on.",
}
_LISTED = 20  # parameters


def verdict(status: Status, sampler: "Sampler", diagnoses: Diagnoses, calls: int, seconds: float) -> str:
    settings, draws = sampler.settings, sampler.position.draws
    done = f"{draws:,} draws a chain" if draws else f"{sampler.warmup_draws:,} draws of warm-up"
    if status == "stopped":
        return f"Stopped by a signal and saved, after {done}. The same command resumes."
    if status == "missed_mode":
        return (
            f"Not converged after {done}: they lack a mode, and this run may not drop them. Run it afresh with "
            '--overwrite and another seed, under scheme = "auto" and without [sampler] warmup, draws or anneal.'
        )
    if status == "converged" and sampler.scheme.target.model.exact and not sampler.position.kept_draws:
        return f"Made {draws * settings.chains:,} independent draws from the exact posterior."
    limit = stopping.limit_of(diagnoses, settings.rhat, settings.ess)
    if status == "converged":
        rhat, ess = stopping.worst(diagnoses)
        return (
            f"Converged after {done}, {calls:,} likelihood calls and {clock(seconds)}: "
            f"worst {'nested ' * bool(settings.superchains)}R-hat {rhat:.4f}, least ESS {ess:,.0f}."
            + f" Among so many parameters, chance gives an R-hat of up to {limit:.3f}."
            * (rhat >= settings.rhat)
        )
    missed = stopping.failures(diagnoses, settings.rhat, settings.ess)
    targets = f"R-hat < {limit:.5g}, ESS > {settings.ess:,.0f}"
    heading = f"Not converged ({targets})" if missed or not draws else "Unfinished"
    rhats = diagnoses.column("rhat")
    worst = set(sorted(missed, key=lambda label: -rhats[diagnoses.rows[label]])[:_LISTED])
    reasons = [f"  {label}: {why}" for label, why in missed.items() if label in worst]
    reasons += [f"  and {len(missed) - _LISTED:,} more"] * (len(missed) > _LISTED)
    return "\n".join([f"{heading} after {done}. {_REMEDIES[status]}", *reasons])


def divergence_warning(count: int, draws: int) -> str:
    return (
        f"A trajectory diverged in {count:,} of {draws:,} draws, which `sample_stats.diverging` marks. Where they "
        "gather, the posterior bends too sharply for the step size, and the draws may miss a part of it."
    )
