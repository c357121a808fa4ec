"""What R-hat and the ESS cannot see. A run goes through these checks before it says that it has converged."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from demcmc.adaptation.mode_search import search_afresh
from demcmc.arrays import Floats
from demcmc.diagnostics import stopping
from demcmc.diagnostics.excursions import seldom_visited_tails
from demcmc.diagnostics.table import Diagnoses
from demcmc.mixture.tails import MissingTail, TailSearch
from demcmc.moves.independent import Independent
from demcmc.running.recorder import Recorder
from demcmc.running.sampler import Sampler
from demcmc.sampling.modes import labels_of
from demcmc.sampling.points import log_posterior_of
from demcmc.sampling.streams import Purpose, generator

_MISSED = 0.01  # the weight of a mode that the draws may not lack


class Finding(NamedTuple):
    text: str  # for the user, if warm-up cannot mend it
    reason: str = ""  # for warming up further, if that may help
    prepare: Callable[[], None] = lambda: None  # for that
    is_fatal: bool = False  # the run has then not converged


def missed_mode(sampler: Sampler, recorder: Recorder) -> Finding | None:
    """Search again from fresh starts, as a second seed would; and from the chains that stand furthest out."""
    population, settings, labels = sampler.population, sampler.settings, sampler.scheme.target.model.labels
    u, heights = population.gather(population.states), population.gather(log_posterior_of(population.chains.point))
    distances = np.square((u - population.archive.mean(axis=0)) / population.stage.sd).sum(axis=1)
    suspects = u[np.unique([*np.argsort(distances)[-2:], *np.argsort(heights)[[0, -1]]])]
    rng = generator(settings.seed, Purpose.SEARCH, 1 + sampler.warmup.schedule.finished)
    modes, is_new = search_afresh(population, rng, population.counts().evaluations, suspects)
    if not len(modes.centre):
        return None

    def saved_draws() -> Floats:
        return sampler.team.on_root(lambda: recorder.draws(1000))

    states = sampler.coordinates_of(saved_draws()) if sampler.position.kept_draws else population.archive
    visits = np.bincount(labels_of(states, modes), minlength=len(is_new)) / len(states)
    # Chains that warm-up sent to a mode have weighed it better than Laplace's method does. A warm start sends none.
    is_unweighed = is_new | bool(sampler.position.kept_draws or sampler.warmup.schedule.enough_efficiency)
    is_missed = is_unweighed & (modes.weight > _MISSED) & (visits < modes.weight / 10)
    if not is_missed.any():
        return None

    def prepare() -> None:
        population.modes = modes
        sampler.warmup.send_chains_to(modes.centre[is_missed])

    there = sampler.team.on_root(lambda: sampler.scheme.target.points(modes.centre[is_missed.argmax()]))
    draws = saved_draws()
    far = np.argmax(np.abs(there[: len(labels)] - draws.mean(axis=0)) / draws.std(axis=0).clip(1e-300))
    return Finding(
        f"Fresh starts lead to a mode that the chains have missed, with roughly "
        f"{modes.weight[is_missed].sum():.0%} of the posterior. There {labels[far]} is {there[far]:.3g}, and in "
        f"the draws {draws[:, far].mean():.3g}.",
        "Fresh starts lead to a mode that the chains have missed.",
        prepare,
        is_fatal=True,
    )


def missing_tail(sampler: Sampler, recorder: Recorder) -> Finding | None:
    """Importance sampling finds one that no chain has entered. Without a mixture, only the draws can tell."""
    population, labels = sampler.population, sampler.scheme.target.model.labels
    fitter = next((move for move in sampler.scheme.moves if isinstance(move, Independent)), None)
    most_calls = max(population.counts().evaluations / 20, 15_000)

    def in_draws() -> str | None:
        with recorder.saved() as draws:
            return seldom_visited_tails(draws.entries(slice(0, sampler.settings.chains)), labels)

    def beyond_draws() -> MissingTail | None:
        assert fitter
        rng = generator(sampler.settings.seed, Purpose.TAILS, sampler.position.draws)
        search = TailSearch(population.target, fitter.mixture, population.archive, rng)
        return search.missing_tail(lambda: recorder.draws(2**16), most_calls)

    if fitter is None or sampler.warmup.schedule.number < 2:
        return Finding(text) if (text := sampler.team.on_root(in_draws)) else None
    if (tail := sampler.team.on_root(beyond_draws)) is None:
        return None
    return Finding(
        f"The draws miss a tail, though R-hat and ESS meet their targets: about {tail.mass:.1%} of the posterior "
        f"has {labels[tail.entry]} {'above' if tail.is_upper else 'below'} {tail.limit:.4g}, where the chains "
        "hardly went. So its sd and extreme quantiles are wrong. Give the model a gradient, or coordinates that "
        "straighten it.",
        "The chains have missed a tail of the posterior.",
        lambda: fitter.use(tail.covering),
    )


CHECKS = (missed_mode, missing_tail)


def findings(sampler: Sampler, recorder: Recorder) -> list[Finding]:
    """After R-hat and the ESS have met their targets. They end with the first that warm-up may mend."""
    found, position = [], sampler.position
    for check in () if sampler.scheme.needs_no_tuning else CHECKS:
        if finding := check(sampler, recorder):
            found.append(finding)
            if finding.reason and sampler.may_reopen:
                break
    position.other_evaluations -= position.check_evaluations
    position.check_evaluations = sampler.count_other_calls()
    return found


def stuck_chains(sampler: Sampler, diagnoses: Diagnoses) -> list[Finding]:
    """After they have missed them: whether the draws are worth far less than warm-up promised."""
    settings, draws, schedule = sampler.settings, sampler.position.draws, sampler.warmup.schedule
    promised = schedule.least_efficiency * schedule.thin * draws * settings.chains
    is_stuck = diagnoses.column("judged_ess" if diagnoses.wide else "ess_bulk").min() < promised / 6
    is_far = stopping.draws_needed(diagnoses, draws, settings) > 2 * draws
    if sampler.model.sampler:  # it needs no more tuning, but its draws would fill the disk
        needed = stopping.draws_needed(diagnoses, draws, settings)
        is_stuck, is_far = bool(diagnoses.wide) and needed * settings.chains > 10 * settings.ess, needed > 4 * draws
    if is_stuck and is_far and not settings.superchains:
        return [Finding("", "The chains mix far worse than in warm-up.")]
    return []
