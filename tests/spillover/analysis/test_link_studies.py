"""`select` over many simulated samples. With `-s` each prints its figures."""

import numpy as np
import pytest

import spillover
from spillover.analysis.network.presence import spillover_evidence
from tests.spillover.analysis.networks import (
    NONNEGATIVE,
    SHORT,
    eccc_network,
    equicorrelation,
    fitted,
    simulated,
    without_links,
)

pytestmark = pytest.mark.study


@pytest.mark.parametrize(
    ("name", "samples", "least"), [("eccc", 100, 95), ("egarch", 100, 95), ("zones", 100, 95), ("bekk", 30, 27)]
)
def test_no_link_is_found_where_there_is_none(name, samples, least, tmp_path):
    quiet, totals = 0, []
    for seed in range(samples):
        fit = fitted(
            name,
            without_links(name, seed),
            tmp_path,
            SHORT | {"warmup": 240, "draws": 90} if name == "bekk" else SHORT,
            select=True,
        )
        evidence = spillover_evidence(fit)  # the report's verdict
        found, quiet = evidence.links, quiet + (not evidence.exists)
        totals.append(float(spillover.spillover_table(fit, draws=200)["total"].sel(statistic="median")))
        print(
            name,
            seed,
            f"{float(found['probability_any']):.3f} {float(found['bayes_factor_any']):.2f} {totals[-1]:.2f}",
            flush=True,
        )
    print(f"{name}: no evidence in {quiet} of {samples}; totals {np.quantile(totals, [0.5, 1])}")
    assert quiet >= least and np.median(totals) < 1


def test_probabilities_are_calibrated_on_networks_from_the_prior(tmp_path):
    rng, crossing, rows = np.random.default_rng(0), ~np.eye(3, dtype=bool), []
    while len(rows) < 80:
        links = crossing * (rng.random((3, 3)) < rng.beta(1, 1 / 0.4 - 1)) * rng.exponential(0.02, (3, 3))
        if links.sum(axis=1).max() < 0.125:  # or a variance of 1 would need a negative omega
            options = NONNEGATIVE | {"mean": "zero", "prior_share": 0.4, "slab_scale": 0.02}
            fit = fitted("eccc", eccc_network(links, 2500, len(rows)), tmp_path, SHORT, select=True, **options)
            rows.append([spillover.links(fit)["probability"].values.T[crossing], links[crossing] > 0])
    given, real = np.transpose(rows, (1, 0, 2))
    for low, high in [(0, 0.1), (0.1, 0.3), (0.3, 0.5), (0.5, 0.7), (0.7, 0.9), (0.9, 1.01)]:
        inside = (low <= given) & (given < high)
        gaps = ((real - given) * inside).sum(axis=1)  # a sample's links share its learnt share, so sum them first
        error = np.sqrt(max((gaps**2).sum(), (given * (1 - given))[inside].sum()))
        print(
            inside.sum(),
            "links given",
            given[inside].mean(),
            "real",
            real[inside].mean(),
            "±",
            error / inside.sum(),
        )
        assert abs(gaps.sum()) < 3.5 * error


def test_two_links_among_five_series_are_found(tmp_path):
    links = np.zeros((5, 5))
    links[1, 0] = links[4, 2] = 0.06
    both, false = 0, 0
    for seed in range(10):
        fit = fitted("eccc", eccc_network(links, 2500, seed), tmp_path, select=True, **NONNEGATIVE)
        probability = spillover.links(fit)["probability"].values.T
        both, false = both + (probability[links > 0] > 0.9).all(), false + (probability[links == 0] > 0.9).sum()
        print(seed, probability[links > 0], np.nanmax(probability[links == 0]), flush=True)
    print(f"both in {both} of 10; {false} false of 180")
    assert both >= 9 and false < 1.8


@pytest.mark.parametrize("leverage", [0.0, 0.12])
def test_asymmetry_is_found_only_where_it_is(leverage, tmp_path):
    """Non-negative terms under a flat prior would all look asymmetric."""
    options = NONNEGATIVE | {"asymmetric": True, "mean": "zero"}
    params = {"omega": [0.05] * 2, "A": [[0.05, 0], [0.05, 0.05]], "G": [[leverage, 0], [0, 0]], "B": [0.83] * 2}
    table = simulated("eccc", params | {"R": equicorrelation(2)}, 4000, 1, **options)
    found = spillover.links(fitted("eccc", table, tmp_path, select=True, **options))
    print(found["asymmetry_probability"].values, found["probability"].values)
    assert (found["asymmetry_probability"] > 0.9).values.tolist() == [[leverage > 0, False], [False, False]]


def test_a_dense_network_lends_no_evidence_to_what_it_lacks(tmp_path):
    links = 0.06 * ~np.eye(4, dtype=bool)
    links[0, 1] = 0
    table = eccc_network(links, 3000, 1, garch=0.72)
    found = spillover.links(fitted("eccc", table, tmp_path, SHORT, select=True, asymmetric=True, **NONNEGATIVE))
    print(
        found["bayes_factor"].values, found["asymmetry_bayes_factor"].values, found["asymmetry_probability"].values
    )
    assert found["probability"].median() > 0.9 and found["bayes_factor"].sel(source="b", target="a") < 3
    assert found["asymmetry_bayes_factor"].median() < 1 and found["asymmetry_probability"].median() < 0.5
