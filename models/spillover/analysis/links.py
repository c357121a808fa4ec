"""Which links exist: posterior probabilities, Bayes factors, and a set with a bounded false discovery rate."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from demcmc.arrays import Bools, Floats
from demcmc.errors import InputError
from spillover.analysis.network_prior import sample_networks
from spillover.analysis.study import LINK, Need, dataset, needs, opened
from spillover.families.family import Family
from spillover.families.heavy_tails import heavy_tails
from spillover.parameters.selection import LinkEntry, link_entries

SELECTED = Need(lambda family: family.selection, "it needs a fit with select = true in [model]")
_PRIOR_WORK, _FEWEST_STEPS, _MOST_STEPS = 15_000, 50, 500  # steps of the prior's sampler, times the parameters

_DEFINITION = (
    "A link is all that passes from the source's shocks and variance to the target's variance. A Bayes factor is "
    "the posterior odds over the prior odds, as the model's constraint leaves those. Where a probability is 0 "
    "or 1, it is a bound set by the number of draws."
)


def entries_of(family: Family[Any]) -> list[LinkEntry]:
    """The entries of links and asymmetric terms, without those that are pinned at 0."""
    space = family.space
    entries = link_entries(family.link_terms(), family.options.setting("slab_scale"))
    return [entry for entry in entries if space.is_free[entry.at] or space.theta[entry.at]]


def by_link(entries: Sequence[LinkEntry], series: int, quantity: Callable[[Sequence[LinkEntry]], float]) -> Floats:
    """(target, source) the quantity of each link's entries; NaN where there are none."""
    groups: dict[tuple[int, int], list[LinkEntry]] = {}
    for entry in entries:
        groups.setdefault((entry.target, entry.source), []).append(entry)
    found = np.full((series, series), math.nan)
    for link, group in groups.items():
        found[link] = quantity(group)
    return found


def share_present(thetas: Floats, entries: Sequence[LinkEntry], weights: Floats | None = None) -> float:
    """Of the (n, size) draws, those in which any of the entries is not zero."""
    return float(np.average(thetas[:, [entry.at for entry in entries]].any(axis=1), weights=weights))


def discoveries(probability: Floats, rate: float) -> tuple[Bools, float]:
    """The largest set of likely links whose expected share of false ones is at most `rate`; and that share.

    Many certain links would leave room for one that is surely false, so none below a half is let in.
    """
    ranked = np.argsort(-np.nan_to_num(probability), axis=None, kind="stable")[: np.sum(probability > 0.5)]
    false = np.cumsum(1 - probability.flat[ranked]) / np.arange(1, len(ranked) + 1)
    count, found = np.sum(false <= rate), np.zeros(probability.shape, bool)
    found.flat[ranked[:count]] = True
    return found, float(false[count - 1]) if count else 0.0


def _bayes_factor(posterior: Any, prior: Any, draws: int) -> Any:
    bounded = np.clip(posterior, 0.5 / draws, 1 - 0.5 / draws)
    with np.errstate(all="ignore"):
        return np.where(
            (prior > 0) & (prior < 1), bounded / (1 - bounded) * (1 - prior) / np.asarray(prior), math.nan
        )


@needs(SELECTED)
def links(result: Any, *, false_discovery_rate: float = 0.05, seed: int = 1) -> xr.Dataset:
    """The probability and Bayes factor of each link, of any link at all, and of each asymmetric term.

    `discovered` marks the largest set of links in which at most `false_discovery_rate` are expected to be false.
    """
    fit, _ = opened(result, links)
    if not 0 < false_discovery_rate < 1:
        raise InputError(f"A false discovery rate lies between 0 and 1, and {false_discovery_rate} does not.")
    family, selection, thetas = fit.family, fit.family.selection, fit.theta.reshape(-1, fit.theta.shape[2])
    assert selection is not None
    steps = int(np.clip(_PRIOR_WORK // len(family.space.free), _FEWEST_STEPS, _MOST_STEPS))
    networks = sample_networks(family, selection, thetas[0], steps, np.random.default_rng(seed))

    def prior(entries: Sequence[LinkEntry]) -> float:
        indices = {entry.at for entry in entries}
        if not family.space.is_free[list(indices)].all():
            return 1.0
        return networks.probability([switch for switch in selection.switches if switch.indices[0] in indices])

    def posterior(entries: Sequence[LinkEntry]) -> float:
        return share_present(thetas, entries)

    def named(form: str, dims: Sequence[str], after: Any, before: Any) -> dict[str, Any]:
        return {
            form.format("probability"): (dims, after),
            "prior_" + form.format("probability"): (dims, before),
            form.format("bayes_factor"): (dims, _bayes_factor(after, before, len(thetas))),
        }

    entries, n = entries_of(family), len(family.series)
    crossing = [entry for entry in entries if entry.target != entry.source]
    variables = named("{}", LINK, by_link(crossing, n, posterior), by_link(crossing, n, prior))
    open_questions = np.where(variables["prior_probability"][1] < 1, variables["probability"][1], math.nan)
    found, expected = discoveries(open_questions, false_discovery_rate)
    variables |= {"discovered": (LINK, found), "expected_false_discovery_rate": expected}
    variables |= named("{}_any", (), posterior(crossing), prior(crossing))
    if signed := [entry for entry in entries if entry.is_asymmetry]:
        variables |= named("asymmetry_{}", LINK, by_link(signed, n, posterior), by_link(signed, n, prior))
    tails = heavy_tails(family, fit.centre) if family.table.days else None
    return dataset(
        fit,
        variables,
        false_discovery_rate=false_discovery_rate,
        draws=len(thetas),
        definition=_DEFINITION,
        warnings=[tails.selection_warning] if tails else [],
    )
