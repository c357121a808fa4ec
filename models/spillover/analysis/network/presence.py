"""Whether the data show any spillover, and which links they support: the verdict that the report goes by."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from demcmc.arrays import Bools, Floats
from spillover.analysis.caveats import mean_misfit
from spillover.analysis.fit import Fit
from spillover.analysis.network.links import links
from spillover.analysis.network.sharing import fails_check, is_likely, needs_check, open_questions
from spillover.analysis.network.unlinked import Unlinked, crossing_entries
from spillover.families.building import make_family
from spillover.families.family import Family

SIGNIFICANCE = 0.01
PARTIAL_SIGNIFICANCE = 0.05
RATIO_FACTOR = 100  # on the likelihood ratio's p-value, whose chi-square is too thin where F is 0 in truth
MOST_TESTED = 20  # series, up to which the test can stand in for the probability of any link
_FOREGONE = 0.99  # a prior probability of any link


class LagrangeEvidence(Unlinked):
    """From Lagrange multiplier tests. Arrays are (source, target), and NaN where the model has no link."""

    @cached_property
    def alone(self) -> Floats:
        return self.link_p_values(beside_others=False)

    @cached_property
    def partial(self) -> Floats:
        return self.link_p_values(beside_others=True)

    @property
    def p_value(self) -> float:
        return min(self.multiplier_p_value, RATIO_FACTOR * self.ratio.p_value if self.ratio else 1.0)

    @property
    def multiplier_p_value(self) -> float:
        """Half of the level goes to the joint test, which finds many weak links, and half to the single ones."""
        return min(2 * self.joint.p_value, 2 * len(self.links) * float(np.nanmin(self.alone)), 1.0)

    @cached_property
    def _may_be_shared(self) -> Bools:
        if self.family.options.setting("common"):  # links both ways are the same thing as a common driver
            return self._stands_out.T
        is_checked = self.p_value < SIGNIFICANCE and needs_check(self.family)
        return fails_check(self.family).T if is_checked else np.zeros(self.alone.shape, bool)

    @property
    def cannot_tell(self) -> bool:
        """Whether the test rejects, but no link is left beside a common level."""
        return bool(
            self._may_be_shared.all() or (self.undecided.any() and (self.undecided == self._stands_out).all())
        )

    @property
    def exists(self) -> bool:
        return self.p_value < SIGNIFICANCE and not self.cannot_tell

    @property
    def _stands_out(self) -> Bools:
        """A series that only moves with the true source passes the test alone, but not the partial one."""
        return (self.alone * len(self.links) < SIGNIFICANCE) & (self.partial < PARTIAL_SIGNIFICANCE)

    @property
    def supported(self) -> Bools:
        return self._stands_out & ~self._may_be_shared & self.exists

    @property
    def undecided(self) -> Bools:
        return self._stands_out & self._may_be_shared

    @property
    def warnings(self) -> list[str]:
        rough = ["The search for the best fit without links did not converge, so the test for spillover is rough."]
        doubts = open_questions(self.family.series, self.undecided, self.cannot_tell)
        return doubts + rough * (not self.estimate.converged)


@dataclass(frozen=True, eq=False)
class SelectionEvidence:
    """From the posterior over networks, as `links` gives it."""

    links: xr.Dataset

    @property
    def _is_likely(self) -> bool:
        return is_likely(float(self.links["probability_any"]), float(self.links["bayes_factor_any"]))

    @property
    def cannot_tell(self) -> bool:
        """Between links and a common driver."""
        return bool(self.links["cannot_tell"])

    @property
    def exists(self) -> bool:
        """Where the draws cannot measure the odds of any link, single links decide."""
        is_shown = self._is_likely if self.is_informative else bool(self.links["discovered"].any())
        return is_shown and not self.cannot_tell

    @property
    def undecided(self) -> Bools:
        return self.links["undecided"].values

    @property
    def is_informative(self) -> bool:
        """Not where the prior all but rules out the empty network, since the draws then cannot measure its odds."""
        is_bound = self.links["probability_any"] == 1 and not self._is_likely
        return bool(self.links["prior_probability_any"] < _FOREGONE and not is_bound)

    @property
    def supported(self) -> Bools:
        return self.links["discovered"].values & self.exists


Evidence = LagrangeEvidence | SelectionEvidence


def lagrange_evidence(family: Family[Any], seed: int = 1) -> LagrangeEvidence:
    """For a model that has links. It needs no draws, and takes no notice of priors."""
    return LagrangeEvidence.of(family.without_selection(), seed)


def _spills_by_its_form(fit: Fit) -> bool:
    """As a factor model does, which has no coefficient for a single link."""
    if (dynamics := fit.dynamics) is None:
        return False
    responses = dynamics.propagation(fit.centre).signed(0).responses(2)
    return bool(responses[:, ~np.eye(dynamics.n, dtype=bool)].any())


def spillover_evidence(fit: Fit) -> Evidence | None:
    """None if the model lets no series move another's variance.

    A model whose form cannot do without spillovers is judged by a BEKK on the same data. The test also decides
    under `select` if the prior or `fix` settles the probability of any link, or the mean's misfit distorts it,
    unless the series are too many for it, or the model is separable.
    """
    family = fit.family
    if crossing_entries(family):
        if family.selection and (len(fit.series) > MOST_TESTED or not family.is_traced):
            return SelectionEvidence(links(fit))
        if family.selection and not mean_misfit(fit) and (selected := SelectionEvidence(links(fit))).is_informative:
            return selected
        return lagrange_evidence(family)
    if not _spills_by_its_form(fit):
        return None
    shared = {key: family.options.setting(key) for key in ("mean", "lags", "ma_lags", "threshold", "regressors")}
    given = {key: value for key, value in shared.items() if value is not None}
    return lagrange_evidence(make_family("bekk", family.table, **given))
