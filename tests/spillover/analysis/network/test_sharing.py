"""The default fit on returns that share volatility, made by processes that are none of our models."""

import numpy as np
import pandas as pd
import pytest

import spillover
from benchmarks.network_designs import Market, sample
from spillover.analysis.network.presence import spillover_evidence
from spillover.analysis.network.sharing import fails_check

pytestmark = pytest.mark.filterwarnings("ignore:The data cannot tell")


def fitted(returns, model="eccc", **keys):
    return spillover.fit(returns, model, chains=8, progress=False, **keys)


def test_one_level_buys_links_only_without_the_common_part():
    returns = sample("one-level", 3, 2000, 1)[0]
    links = (fit := fitted(returns)).analyze("links")
    assert not links["discovered"].any() and links["probability_common"] > 0.99
    table = fit.analyze("spillover_table").sel(statistic="mean")
    assert table["total"] < 3 and table["total_common"] > 80
    plain = fitted(returns, common=False).analyze("links")
    assert plain["discovered"].sum() >= 3 and np.isnan(plain["probability_common"])


@pytest.mark.parametrize("design", ["links", "hub"])
def test_true_links_are_found(design):
    returns, true = sample(design, 3, 4000, 1)
    links = fitted(returns).analyze("links")
    assert set(map(tuple, np.argwhere(links["discovered"].transpose("source", "target").values))) == true
    assert not links["cannot_tell"]


def test_equal_links_both_ways_cannot_be_told_from_a_common_driver():
    returns = pd.DataFrame(Market(3, 6000, np.random.default_rng(1)).garch([(0, 1), (1, 0)]), columns=list("abc"))
    links = (fit := fitted(returns)).analyze("links")
    assert links["cannot_tell"] and not links["discovered"].any() and links["undecided"].sum() == 2
    assert any("cannot tell links between a and b" in warning for warning in links.attrs["warnings"])
    evidence = spillover_evidence(spillover.analysis.fit.open_fit(fit))
    assert evidence.cannot_tell and not evidence.exists and not evidence.supported.any()


def test_the_check_takes_a_model_with_regressors():
    returns = sample("one-level", 2, 600, 1)[0].assign(x=np.random.default_rng(1).random(600))
    assert fails_check(spillover.make_family("bekk", returns, regressors=["x"])).shape == (2, 2)


def test_a_bekk_s_link_must_survive_a_common_level():
    """At the check's level of 5%, three false alarms among eight samples have a probability of 0.6%."""

    def survivors(design, seed):
        return ~fails_check(spillover.make_family("bekk", sample(design, 3, 3000, seed)[0], errors="t")).T

    assert sum(survivors("common-sv", seed).any() for seed in range(1, 9)) <= 2
    assert sum(survivors("links-under-common", seed)[0, 1] for seed in range(1, 5)) >= 2
