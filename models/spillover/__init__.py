"""Volatility-spillover models for the demcmc engine."""
