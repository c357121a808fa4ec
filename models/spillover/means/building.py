"""From the options to the mean that they name."""

from spillover.data.table import Table
from spillover.means.fractional import FractionalMean
from spillover.means.model import MeanModel, MeanOptions


def make_mean(options: MeanOptions, table: Table) -> MeanModel:
    return (FractionalMean if options.mean == "arfima" else MeanModel)(options, table)
