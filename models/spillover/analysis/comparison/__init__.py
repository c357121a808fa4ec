"""Choosing among models: marginal likelihoods and predictive accuracy."""
