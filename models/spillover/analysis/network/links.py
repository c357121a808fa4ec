"""Which links exist: posterior probabilities, Bayes factors, and a set with a bounded false discovery rate."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.sparse import csc_array

from demcmc.arrays import Bools, Floats, Ints
from demcmc.errors import InputError
from spillover.analysis.answers import LINK, dataset, where_defined
from spillover.analysis.caveats import closing_hours, leads, mean_misfit
from spillover.analysis.declaration import Need, analysis
from spillover.analysis.fit import Fit
from spillover.analysis.network.entries import between_series, entries_of, is_present, link_sizes, possible, sizes
from spillover.analysis.network.network_prior import PriorDraws, SparsePrior, network_prior, odds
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
from spillover.parameters.selection import Entries, as_entries, link_numbers

SELECTED = Need(lambda family: family.selection, "it needs a fit with select = true in [model]")

_DEFINITION = (
    "A link is all that passes from the source's shocks and variance to the target's variance. Its probability "
    "rises with the share of other links that are present; its Bayes factor does not. Where a probability is 0 "
    "or 1, the Bayes factor is a bound set by the number of draws."
)


def link_probabilities(
    family: Family[Any], thetas: csc_array, weights: Floats | None = None
) -> tuple[Floats, float]:
    """The share of the draws that have each link, as [target, source] and NaN where there can be none; and any."""
    n, weights = len(family.series), np.ones(thetas.shape[0]) if weights is None else weights
    present, table = link_sizes(thetas, crossing := between_series(family), n) > 0, np.full((n, n), math.nan)
    shares = (weights @ present / weights.sum()).reshape(n, n)
    table[crossing.target, crossing.source] = shares[crossing.target, crossing.source]
    return table, float(np.average(present.sum(axis=1) > 0, weights=weights))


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

    def __init__(self, family: Family[Any], thetas: csc_array, prior: PriorDraws | SparsePrior) -> None:
        self._family, self._thetas, self._prior, self._selection = family, thetas, prior, prior.selection

    def _forms(self, entries: Entries, sets: Ints, count: int) -> Ints:
        """(count,) one number for the sets that have the same prior, and that the constraint meets alike."""
        layout, box, at = self._family.layout, self._family.box, entries.at
        fields = np.searchsorted([where.stop for where in layout.slices.values()], at, side="right")
        traits = [
            fields,
            self._selection.kinds[self._selection.switch_of[at]],
            box.lower[at] < 0,
            box.upper[at] > 0,
        ]
        codes = np.unique(np.ravel_multi_index(traits, np.max(traits, axis=1) + 1), return_inverse=True)[1]
        tallies = np.zeros((count, codes.max() + 1), int)
        np.add.at(tallies, (sets, codes), 1)
        return np.unique(tallies, axis=0, return_inverse=True)[1].ravel()

    def __call__(self, entries: Entries, sets: Ints, *, alone: bool) -> Floats:
        """(entries, 3) of the set in which each stands.

        A set's Bayes factor is its data's `alone`: the share that others teach is left out.
        """
        selection, draws = self._selection, self._thetas.shape[0]
        labels, sets = np.unique(sets, return_inverse=True)
        present, forms = (
            (sizes(self._thetas, entries, sets, len(labels)) > 0),
            self._forms(entries, sets, len(labels)),
        )
        forms[sets[~self._family.space.is_free[entries.at]]] = -1
        found, switches = np.tile([1.0, 1.0, math.nan], (len(labels), 1)), selection.switch_of[entries.at]
        for form in np.unique(forms[forms >= 0]):
            members, is_alike = np.flatnonzero(forms == form), forms[sets] == form
            one, seen = np.unique(switches[sets == members[0]]), present[:, members]
            before, cut = self._prior.judge(one, switches[is_alike], sets[is_alike])
            counts, against = seen.sum(axis=0), before
            if alone:  # their prior odds at the learnt shares. Dividing by this mean leaves a ratio of evidences
                each = odds(
                    selection.presence(one, {at: self._thetas[:, [at]].toarray()[:, 0] for at in selection.shares})
                )
                where_absent = (each.sum() - each @ seen + np.median(each)) / (draws - counts + 1)
                against = cut * where_absent
            after = odds(np.clip(counts, 0.5, draws - 0.5) / draws)
            found[members] = np.transpose(
                np.broadcast_arrays(counts / draws, before / (1 + before), after / against)
            )
        return found[sets]

    def each_link(self, entries: Entries) -> Floats:
        """(target, source, 3)"""
        table = np.full((*[len(self._family.series)] * 2, 3), math.nan)
        if len(entries):
            table[entries.target, entries.source] = self(entries, link_numbers(entries), alone=True)
        return table

    def any_of(self, entries: Entries) -> Floats:
        return self(entries, np.zeros(len(entries), int), alone=False)[0] if len(entries) else np.full(3, math.nan)


def _undecided(family: Family[Any], thetas: csc_array, likely: Bools) -> Bools:
    if family.options.setting("common"):
        return likely & lacks_direction(family, thetas)
    return likely & (likely.any() and needs_check(family) and fails_check(family))


def _may_all_be_shared(family: Family[Any], probability_common: float) -> bool:
    return bool(fails_check(family).all() if needs_check(family) else probability_common > 1 - SURE)


def _in_the_mean(family: Family[Any], thetas: csc_array) -> dict[str, Any]:
    """The probability that the source's past enters the target's mean, if the draws leave some out."""
    n, layout = len(family.series), family.layout
    lags = [layout.indices(name) for name in layout.fields if name.startswith("Phi") and name[3:].isdigit()]
    if not lags or not (is_free := family.space.is_free[lags[0]] & (lags[0] >= 0) & ~np.eye(n, dtype=bool)).any():
        return {}
    is_lagged: Any = sum(thetas[:, lag.ravel()] != 0 for lag in lags)
    chances = (is_lagged != 0).sum(axis=0).reshape(n, n) / thetas.shape[0]
    return {"mean_probability": (LINK, where_defined(chances, is_free))} if (chances[is_free] < 1).any() else {}


@analysis(SELECTED)
def links(fit: Fit, *, false_discovery_rate: float = 0.05, seed: int = 1) -> xr.Dataset:
    """The probability and Bayes factor of each link, of any link, of common volatility and of each asymmetric term.

    `discovered` marks the largest set of links in which at most `false_discovery_rate` are expected to be false.
    It leaves out the `undecided`: likely links that cannot be told from a common driver, or from closing hours.
    `mean_probability` is that of a link in the mean, where the model selects those too.
    """
    if not 0 < false_discovery_rate < 1:
        raise InputError(f"A false discovery rate lies between 0 and 1, and {false_discovery_rate} does not.")
    family, selection, thetas = fit.family, fit.family.selection, fit.networks
    assert selection is not None
    judge, entries = (
        _Judge(family, thetas, network_prior(family, selection, fit.pooled[0], seed)),
        entries_of(family),
    )

    def named(form: str, dims: Sequence[str], values: Floats) -> dict[str, Any]:
        names = form.format("probability"), "prior_" + form.format("probability"), form.format("bayes_factor")
        return {name: (dims, values[..., k]) for k, name in enumerate(names)}

    crossing = between_series(family)
    table, anything = judge.each_link(crossing), judge.any_of(crossing)
    learnt = np.where(table[..., 1] < 1, table[..., 0], math.nan)
    undecided = _undecided(family, thetas, learnt > 0.5) | (by_hours := leads(family).T & (learnt > 0.5))
    found, expected = discoveries(np.where(undecided, math.nan, learnt), false_discovery_rate)
    common = judge.any_of(shared := possible(family, as_entries(family.common_entries())))
    either = is_present(thetas, np.append(crossing.at, shared.at)).mean()
    is_open_question = is_likely(anything[0], anything[2]) or either > SURE > common[0]
    cannot_tell = bool(
        not found.any() and (undecided.any() or (is_open_question and _may_all_be_shared(family, common[0])))
    )
    variables = named("{}", LINK, table) | named("{}_any", (), anything) | named("{}_common", (), common)
    variables |= {"discovered": (LINK, found), "expected_false_discovery_rate": expected}
    variables |= {"undecided": (LINK, undecided), "cannot_tell": cannot_tell}
    if groups := family.variance.level.by_group() if len(shared) else {}:
        variables["group_probability"] = "group", [is_present(thetas, at).mean() for at in groups.values()]
    if entries.is_asymmetry.any():
        variables |= named("asymmetry_{}", LINK, judge.each_link(entries[entries.is_asymmetry]))
    variables |= _in_the_mean(family, thetas)
    tails = heavy_tails(family, fit.centre) if family.table.days else None
    warnings = (
        mean_misfit(fit)
        + open_questions(family.series, undecided, cannot_tell)
        + closing_hours(family) * bool(by_hours.any())
        + ([tails.selection_warning] if tails else [])
    )
    about: dict[str, Any] = {"draws": thetas.shape[0], "definition": _DEFINITION, "warnings": warnings}
    return dataset(fit, variables, {"group": list(groups)}, false_discovery_rate=false_discovery_rate, **about)
