"""Volatility-spillover models for the demcmc engine.

Names load on first use: a worker rank imports this package, and must not pay for pandas or xarray.
"""

import importlib
from typing import Any

_HOMES = {
    "fit": "interactive.fitting",
    "load": "interactive.fitting",
    "FitResult": "interactive.fit_result",
    "StudyResult": "interactive.study_result",
    "DataWarning": "data.log",
    "Table": "data.table",
    "read_table": "data.load",
    "Family": "families.family",
    "make_family": "families.building",
    "make_model": "families.building",
    "loglik": "families.point",
    "gradient": "families.point",
    "simulate": "families.point",
    "simulate_table": "families.point",
    "check": "families.point",
    "Estimate": "estimation.estimate",
    "optimize": "estimation.estimate",
    "likelihood_ratio": "estimation.ratio",
    "Fit": "analysis.fit",
    "open_fit": "analysis.fit",
    "study": "studies.running",
    "Study": "studies.reading",
    "open_study": "studies.reading",
    "forecast": "analysis.forecast",
    "hedging": "analysis.portfolio",
    "backtest": "studies.backtest",
    "evidence": "analysis.bridge_fit",
    "compare": "studies.comparison",
    "links": "analysis.links",
    "prior_sensitivity": "analysis.sensitivity",
    "spillover_table": "analysis.transmission",
    "connectedness": "analysis.connectedness",
    "value_at_risk": "analysis.backtest",
    "impulse_responses": "analysis.transmission",
    "half_lives": "analysis.transmission",
    "outlasting": "analysis.transmission",
    "heat_wave": "analysis.transmission",
    "covariance_responses": "analysis.covariance_responses",
    "asymmetry": "analysis.asymmetry",
    "koutmos_booth_test": "analysis.asymmetry",
    "news_impact": "analysis.asymmetry",
    "moment_tests": "analysis.moment_tests",
    "persistence": "analysis.structure",
    "arch_weights": "analysis.structure",
    "correlations": "analysis.structure",
    "conditional_correlations": "analysis.structure",
    "conditional_covariances": "analysis.structure",
    "tail_dependence": "analysis.structure",
    "fourth_moments": "analysis.fourth_moments",
    "squared_correlations": "analysis.fourth_moments",
    "admissible_region": "analysis.region",
    "identification": "analysis.identification",
    "volatilities": "analysis.checks",
    "residual_checks": "analysis.checks",
    "predictive_checks": "analysis.checks",
    "spillover_test": "analysis.lagrange",
    "constant_correlation_test": "analysis.constant_correlation",
    "write_report": "report.writing",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'spillover' has no attribute '{name}'")
    found = getattr(importlib.import_module(f"spillover.{_HOMES[name]}"), name)
    if _HOMES[name].startswith("analysis."):
        found = importlib.import_module("spillover.studies.stacking").also_for_studies(found)
    globals()[name] = found
    return found


def __dir__() -> list[str]:
    return __all__
