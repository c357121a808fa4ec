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
    "forecast": "analysis.risk.forecast",
    "hedging": "analysis.risk.portfolio",
    "backtest": "studies.backtest",
    "evidence": "analysis.comparison.bridge_fit",
    "compare": "studies.comparison",
    "links": "analysis.network.links",
    "prior_sensitivity": "analysis.network.sensitivity",
    "spillover_table": "analysis.spillovers.transmission",
    "connectedness": "analysis.spillovers.connectedness",
    "value_at_risk": "analysis.risk.backtest",
    "impulse_responses": "analysis.spillovers.transmission",
    "half_lives": "analysis.spillovers.transmission",
    "outlasting": "analysis.spillovers.transmission",
    "heat_wave": "analysis.spillovers.transmission",
    "covariance_responses": "analysis.spillovers.covariance_responses",
    "asymmetry": "analysis.spillovers.asymmetry",
    "koutmos_booth_test": "analysis.spillovers.asymmetry",
    "news_impact": "analysis.spillovers.asymmetry",
    "moment_tests": "analysis.adequacy.moment_tests",
    "persistence": "analysis.properties.structure",
    "arch_weights": "analysis.properties.structure",
    "correlations": "analysis.properties.structure",
    "conditional_correlations": "analysis.properties.structure",
    "conditional_covariances": "analysis.properties.structure",
    "tail_dependence": "analysis.properties.structure",
    "fourth_moments": "analysis.properties.fourth_moments",
    "squared_correlations": "analysis.properties.fourth_moments",
    "admissible_region": "analysis.properties.region",
    "identification": "analysis.network.identification",
    "volatilities": "analysis.adequacy.checks",
    "residual_checks": "analysis.adequacy.checks",
    "predictive_checks": "analysis.adequacy.checks",
    "spillover_test": "analysis.network.lagrange",
    "constant_correlation_test": "analysis.adequacy.constant_correlation",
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
