"""Does `common` cost forecasts? The log score of the last quarter of real returns, with and without it.

python benchmarks/common_forecasts.py DATA [stocks markets] [--chains N]
"""

import argparse
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import logsumexp

import spillover
from spillover.analysis.comparison.diebold_mariano import diebold_mariano
from spillover.analysis.fit import open_fit
from spillover.analysis.risk.held_out import extended_table

DRAWS = 400


def stocks(data):
    """The first twelve, without those whose prices have an unadjusted split."""
    returns = 100 * np.log(pd.read_csv(data / "wide/sp500_460_prices.csv.gz", index_col=0)).diff().dropna()
    return returns.loc[:, returns.abs().max() < 40].iloc[:, :12]


def markets(data):
    return pd.read_csv(data / "returns/dy2009_weekly_returns.csv", index_col=0)
