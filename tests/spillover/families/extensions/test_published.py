"""Estimates on real data against `arch`, tsmarch and Conrad and Karanasos' Example 2."""

import numpy as np
import pytest
from arch import arch_model

import spillover
from spillover import Table
from tests.support import real_data

pytestmark = pytest.mark.study


@pytest.mark.parametrize("unit", [1, 0.01])
def test_one_series_has_the_estimates_of_arch(unit):
    """Within a tenth of a standard error, given `arch` the mean square as its presample."""
    y = spillover.read_table(real_data("returns/StocksBonds.csv")).values[:, 1]
    family = spillover.make_family("eccc", unit * y[:, None], power="free", asymmetric=True, errors="skew-t")
    ours = spillover.optimize(family)
    theirs = arch_model(y, vol="APARCH", o=1, dist="skewt").fit(disp="off", backcast=y.var(), tol=1e-10)
    p = {name: float(np.squeeze(value)) for name, value in ours.params.items()}
    rise, fall = p["A"] ** (1 / p["power"]), (p["A"] + p["G"]) ** (1 / p["power"])
    alpha, gamma = ((rise + fall) / 2) ** p["power"], (fall - rise) / (fall + rise)
    found = [p["mu"] / unit, p["omega"] / unit ** p["power"], alpha, gamma, p["B"], p["power"], p["nu"], p["skew"]]
    print(np.round([found, theirs.params, (found - theirs.params) / theirs.std_err], 4))
    print(ours.loglik + len(y) * np.log(unit), theirs.loglikelihood)
    assert ours.converged and (abs(found - theirs.params) < 0.1 * theirs.std_err).all()


def test_adcc_in_two_steps_has_the_estimates_of_tsmarch():
    table = spillover.read_table(real_data("returns/globalindices_weekly.csv"))
    y, names, fix = table.values[:1600, :5] - table.values[:1600, :5].mean(axis=0), table.names[:5], {}
    options = {"mean": "zero", "asymmetric": True, "spillovers": "none"}
    for column, name in zip(y.T, names, strict=True):
        margin = spillover.optimize(spillover.make_family("eccc", Table(column[:, None], (name,)), **options))
        fix |= dict(zip(margin.family.layout.labels, margin.theta, strict=True))
    options |= {"correlation": "adcc", "errors": "t"}
    second, uncentred, joint = (
        spillover.optimize(spillover.make_family("eccc", Table(y, names), **options, **more), starts=3)
        for more in ({"fix": fix, "loss_target": "covariance"}, {"fix": fix}, {})
    )
    for fit in (second, uncentred, joint):
        print([round(float(fit.params[name]), 6) for name in ("a", "g", "b", "nu")], fit.loglik)
    found = [second.params[name] for name in ("a", "g", "b", "nu")]
    np.testing.assert_allclose(found, [0.010269, 0.007613, 0.972286, 9.188], rtol=0.002)
    assert second.loglik == pytest.approx(19704.9, abs=0.05) and joint.loglik > second.loglik


def test_cholesky_has_the_estimates_of_example_2():
    """Tsay's mean has the first lag of IBM and the second of the index in IBM's equation, and no other."""
    table = spillover.read_table(real_data("returns/m-ibmspln.csv"))
    absent = ["A[SP->IBM]", "B[SP->IBM]", "Phi1[SP->IBM]", "Phi2[IBM->IBM]"]
    absent += [f"Phi{lag}[{source}->SP]" for lag in (1, 2) for source in table.names]
    printed = {"A[IBM->IBM]": 0.113, "A[IBM->SP]": 0.021, "A[SP->SP]": 0.052}
    printed |= {"B[IBM->IBM]": 0.804, "B[IBM->SP]": -0.040, "B[SP->SP]": 0.937}
    options = {"mean": "var", "lags": 2, "fix": dict.fromkeys(absent, 0.0)}
    free, lawful, pinned = (
        spillover.optimize(spillover.make_family("cholesky", table, **options | more), starts=12)
        for more in (
            {"constraint": "in-sample"},
            {},
            {"constraint": "in-sample", "fix": options["fix"] | printed},
        )
    )
    labels, errors = free.family.layout.labels, np.sqrt(np.diag(free.covariance))
    for row in zip(labels, free.theta, errors, lawful.theta, pinned.theta, strict=True):
        print(row[0], np.round(row[1:], 4))
    print(free.loglik, lawful.loglik, pinned.loglik, free.maxima)
    at = [labels.index(label) for label in printed]
    assert (abs(free.theta[at] - list(printed.values())) < errors[at]).all()
    verdict = spillover.check(pinned.family, pinned.params)["positive"]
    assert verdict.holds is False and "first at lag 8" in verdict.reason
