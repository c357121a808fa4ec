"""Every analysis under the name that `demcmc analyze` knows it by."""

from collections.abc import Callable
from typing import Any

from spillover.analysis.adequacy import checks
from spillover.analysis.adequacy.constant_correlation import constant_correlation_test
from spillover.analysis.adequacy.moment_tests import moment_tests
from spillover.analysis.network.identification import identification
from spillover.analysis.network.lagrange import spillover_test
from spillover.analysis.network.links import links
from spillover.analysis.network.sensitivity import prior_sensitivity
from spillover.analysis.properties import fourth_moments, structure
from spillover.analysis.properties.region import admissible_region
from spillover.analysis.risk.backtest import value_at_risk
from spillover.analysis.spillovers import asymmetry, transmission
from spillover.analysis.spillovers.connectedness import connectedness
from spillover.analysis.spillovers.covariance_responses import covariance_responses

_FUNCTIONS: tuple[Callable[..., Any], ...] = (
    links,
    transmission.spillover_table,
    connectedness,
    transmission.impulse_responses,
    transmission.half_lives,
    transmission.outlasting,
    transmission.heat_wave,
    covariance_responses,
    asymmetry.asymmetry,
    asymmetry.koutmos_booth_test,
    asymmetry.news_impact,
    moment_tests,
    structure.persistence,
    fourth_moments.fourth_moments,
    fourth_moments.squared_correlations,
    structure.arch_weights,
    admissible_region,
    structure.correlations,
    structure.conditional_correlations,
    structure.conditional_covariances,
    structure.tail_dependence,
    checks.volatilities,
    value_at_risk,
    identification,
    checks.residual_checks,
    checks.predictive_checks,
    spillover_test,
    constant_correlation_test,
    prior_sensitivity,
)
ANALYSES = {function.__name__.replace("_", "-"): function for function in _FUNCTIONS}
