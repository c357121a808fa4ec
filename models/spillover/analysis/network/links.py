"""Which links exist: posterior probabilities, Bayes factors, and a set with a bounded false discovery rate."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from demcmc.arrays import Bools, Floats
from demcmc.errors import InputError
from spillover.analysis.answers import LINK, dataset
from spillover.analysis.caveats import closing_hours, leads, mean_misfit
from spillover.analysis.declaration import Need, analysis
from spillover.analysis.fit import Fit
from spillover.analysis.network.network_prior import PriorDraws, odds, sample_networks
from spillover.analysis.network.sharing import (
    SURE,
    fails_check,
    is_likely,
    lacks_direction,
    needs_check,
    open_questions,
)
from spillover.families.family import Family
from spillover.families.heavy_tails import heavy_tails
from spillover.parameters.selection import LinkEntry, link_entries
from spillover.parameters.slab import Switch

SELECTED = Need(lambda family: family.selection, "it needs a fit with select = true in [model]")
_PRIOR_WORK, _FEWEST_STEPS, _MOST_STEPS = 15_000, 50, 500  # steps of the prior's sampler, times the parameters

_DEFINITION = (
    "A link is all that passes from the source's shocks and variance to the target's variance. Its probability "
    "rises with the share of other links that are present; its Bayes factor does not. Where a probability is 0 "
    "or 1, the Bayes factor is a bound set by the number of draws."
)


def _may_be_present(family: Family[Any], entry: LinkEntry) -> bool:
    return bool(family.space.is_free[entry.at] or family.space.theta[entry.at])


def entries_of(family: Family[Any]) -> list[LinkEntry]:
    """The entries of links and asymmetric terms, without those that are pinned at 0."""
    entries = link_entries(family.link_terms(), family.options.setting("slab_scale"))
    return [entry for entry in entries if _may_be_present(family, entry)]


def between_series(family: Family[Any]) -> list[LinkEntry]:
    return [entry for entry in entries_of(family) if entry.target != entry.source]


def by_link(entries: Sequence[LinkEntry]) -> dict[tuple[int, int], list[LinkEntry]]:
    """Under (target, source)."""
    groups: dict[tuple[int, int], list[LinkEntry]] = {}
    for entry in entries:
        groups.setdefault((entry.target, entry.source), []).append(entry)
    return groups


def is_present(thetas: Floats, entries: Sequence[LinkEntry]) -> Bools:
    """(n,) whether any of the entries is not zero, for (n, size) draws."""
    return np.asarray(thetas[:, [entry.at for entry in entries]].any(axis=1))


def link_probabilities(fit: Fit, weights: Floats | None = None) -> tuple[Floats, float]:
    """The share of the draws that have each link, as [target, source] and NaN where there can be none; and any."""
    crossing, table = between_series(fit.family), np.full((len(fit.series),) * 2, math.nan)
    for link, entries in by_link(crossing).items():
        table[link] = np.average(is_present(fit.pooled, entries), weights=weights)
    return table, float(np.average(is_present(fit.pooled, crossing), weights=weights))


def discoveries(probability: Floats, rate: float) -> tuple[Bools, float]:
    """The largest set of likely links whose expected share of false ones is at most `rate`; and that share.

    Many certain links would leave room for one that is surely false, so none below a half is let in.
    """
    ranked = np.argsort(-np.nan_to_num(probability), axis=None, kind="stable")[: np.sum(probability > 0.5)]
    false = np.cumsum(1 - probability.flat[ranked]) / np.arange(1, len(ranked) + 1)
    count, found = np.sum(false <= rate), np.zeros(probability.shape, bool)
    found.flat[ranked[:count]] = True
    return found, float(false[count - 1]) if count else 0.0


class _Judge:
    """The posterior and prior probability that any of some entries is present, and the Bayes factor."""

    def __init__(self, family: Family[Any], thetas: Floats, networks: PriorDraws) -> None:
        self._family, self._thetas, self._networks, self._selection = family, thetas, networks, networks.selection

    def _switches(self, entries: Sequence[LinkEntry]) -> list[Switch]:
        indices = {entry.at for entry in entries}
        return [switch for switch in self._selection.switches if switch.indices[0] in indices]

    def _form(self, entries: Sequence[LinkEntry]) -> tuple[Any, ...]:
        layout, box = self._family.layout, self._family.box
        return tuple(
            (layout.labels[e.at].partition("[")[0], e.target == e.source, box.lower[e.at] < 0, box.upper[e.at] > 0)
            for e in entries
        )

    def __call__(self, groups: Sequence[Sequence[LinkEntry]], *, alone: bool) -> Floats:
        """(groups, 3). A group's Bayes factor is its data's `alone`: the share that others teach is left out."""
        found, alike = np.tile([1.0, 1.0, math.nan], (len(groups), 1)), dict[Any, list[int]]()
        for k, entries in enumerate(groups):
            if self._family.space.is_free[[entry.at for entry in entries]].all():
                alike.setdefault(self._form(entries), []).append(k)
        for members in alike.values():
            sets = [self._switches(groups[k]) for k in members]
            cut, cut_alone = (self._networks.admission(sets, given_present=given) for given in (False, alone))
            for k, switches in zip(members, sets, strict=True):
                present = is_present(self._thetas, groups[k])
                before = cut * odds(self._selection.prior_presence(switches))
                against = cut_alone * self._odds_where_absent(switches, present) if alone else before
                after = odds(np.clip(present.sum(), 0.5, len(present) - 0.5) / len(present))
                found[k] = present.mean(), before / (1 + before), after / against
        return found

    def _odds_where_absent(self, switches: Sequence[Switch], present: Bools) -> float:
        """Their prior odds at the learnt shares. Dividing by this mean leaves a ratio of marginal likelihoods."""
        each = odds(self._selection.presence(switches, self._thetas.T))
        return float(np.append(each[~present], np.median(each)).mean())


def _undecided(family: Family[Any], thetas: Floats, likely: Bools) -> Bools:
    if family.options.setting("common"):
        return likely & lacks_direction(family, thetas)
    return likely & (likely.any() and needs_check(family) and fails_check(family))


def _may_all_be_shared(family: Family[Any], probability_common: float) -> bool:
    return bool(fails_check(family).all() if needs_check(family) else probability_common > 1 - SURE)


@analysis(SELECTED)
def links(fit: Fit, *, false_discovery_rate: float = 0.05, seed: int = 1) -> xr.Dataset:
    """The probability and Bayes factor of each link, of any link, of common volatility and of each asymmetric term.

    `discovered` marks the largest set of links in which at most `false_discovery_rate` are expected to be false.
    It leaves out the `undecided`: likely links that cannot be told from a common driver, or from closing hours.
    """
    if not 0 < false_discovery_rate < 1:
        raise InputError(f"A false discovery rate lies between 0 and 1, and {false_discovery_rate} does not.")
    family, selection, thetas = fit.family, fit.family.selection, fit.pooled
    assert selection is not None
    steps = int(np.clip(_PRIOR_WORK // len(family.space.free), _FEWEST_STEPS, _MOST_STEPS))
    networks = sample_networks(family, selection, thetas[0], steps, np.random.default_rng(seed))

    judge, entries, n = _Judge(family, thetas, networks), entries_of(family), len(family.series)

    def named(form: str, dims: Sequence[str], values: Floats) -> dict[str, Any]:
        names = form.format("probability"), "prior_" + form.format("probability"), form.format("bayes_factor")
        return {name: (dims, values[..., k]) for k, name in enumerate(names)}

    def each_link(some: Sequence[LinkEntry]) -> Floats:
        groups, table = by_link(some), np.full((n, n, 3), math.nan)
        for link, row in zip(groups, judge(list(groups.values()), alone=True), strict=True):
            table[link] = row
        return table

    crossing = between_series(family)
    table, anything = each_link(crossing), judge([crossing], alone=False)[0] if crossing else np.full(3, math.nan)
    learnt = np.where(table[..., 1] < 1, table[..., 0], math.nan)
    undecided = _undecided(family, thetas, learnt > 0.5) | (by_hours := leads(family).T & (learnt > 0.5))
    found, expected = discoveries(np.where(undecided, math.nan, learnt), false_discovery_rate)
    shared = [entry for entry in family.common_entries() if _may_be_present(family, entry)]
    common = judge([shared], alone=False)[0] if shared else np.full(3, math.nan)
    either = is_present(thetas, crossing + shared).mean()
    is_open_question = is_likely(anything[0], anything[2]) or either > SURE > common[0]
    cannot_tell = bool(
        not found.any() and (undecided.any() or (is_open_question and _may_all_be_shared(family, common[0])))
    )
    variables = named("{}", LINK, table) | named("{}_any", (), anything) | named("{}_common", (), common)
    variables |= {"discovered": (LINK, found), "expected_false_discovery_rate": expected}
    variables |= {"undecided": (LINK, undecided), "cannot_tell": cannot_tell}
    if shared:
        variables["group_probability"] = "group", (thetas[:, family.layout.slices["common"]] != 0).mean(axis=0)
    if signed := [entry for entry in entries if entry.is_asymmetry]:
        variables |= named("asymmetry_{}", LINK, each_link(signed))
    tails = heavy_tails(family, fit.centre) if family.table.days else None
    warnings = (
        mean_misfit(fit)
        + open_questions(family.series, undecided, cannot_tell)
        + closing_hours(family) * bool(by_hours.any())
        + ([tails.selection_warning] if tails else [])
    )
    about: dict[str, Any] = {"draws": len(thetas), "definition": _DEFINITION, "warnings": warnings}
    groups = {"group": list(family.layout.fields["common"].labels)} if shared else {}
    return dataset(fit, variables, groups, false_discovery_rate=false_discovery_rate, **about)
