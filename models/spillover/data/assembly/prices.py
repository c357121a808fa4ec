"""Prices must be positive. The advice on those that are not depends on what the column seems to be."""

import pandas as pd

from demcmc.errors import InputError
from spillover.data.assembly.returns import in_window
from spillover.data.options import DataOptions
from spillover.data.sources.source import Source


def _remedy(values: pd.Series, wrong: pd.Series, beside_prices: bool) -> str:
    """What to do about the `wrong` ones among some prices, which are not positive."""
    marks = wrong.unique().tolist()
    if marks == [0]:
        return "If it means missing, set missing_values = [0]."
    positive = f"{(values > 0).sum():,} of the {values.count():,} values are positive"
    if len(marks) <= 10 and (values > 0).sum() >= 0.8 * values.count():
        remedy = f"{positive}. To leave out the rest, set [data] missing_values = {marks}"
    elif values.count() > 20 and values.diff().std() < 0.5 * values.std():
        remedy = f'Only {positive}, and levels that cross zero have no log returns. Set [data] kind = "levels"'
    elif beside_prices:
        return "It looks like returns beside prices. Name the prices in [data] columns."
    else:
        return 'Is kind = "returns" meant?'
    if not isinstance(wrong.index, pd.DatetimeIndex):
        return f"{remedy}."
    day = pd.Timedelta(days=1)
    before, after = (values.index < wrong.index[0]).sum(), values[values.index > wrong.index[-1] + day / 2].dropna()
    if before > len(after):
        return f'{remedy}, or set end = "{(wrong.index[0] - day).date()}".'
    return f'{remedy}, or set start = "{after.index[1].date()}".' if len(after) > 2 else f"{remedy}."


def positive(prices: pd.DataFrame, column: int, source: Source, options: DataOptions) -> pd.Series:
    values = prices[column]
    if not (values.to_numpy() <= 0).any():
        return values
    inside = values[in_window(values.index, options)]
    for label, value in inside[inside <= 0].head(1).items():
        beside_prices = bool((prices.drop(columns="line").min() > 0).any())
        raise InputError(
            f"{source.sheet.place(prices['line'][label])}: {value:g} in column {source.sheet.name(column)} is not "
            f"a price, which must be positive. {_remedy(inside, inside[inside <= 0], beside_prices)}"
        )
    return values.where(values > 0)
