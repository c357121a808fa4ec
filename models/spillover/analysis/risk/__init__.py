"""Forecasts, portfolios and backtests."""
