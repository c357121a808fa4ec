from spillover.analysis.risk.backtest import backtest  # noqa: F401
