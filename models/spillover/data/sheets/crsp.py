"""The codes that CRSP writes among its prices and returns."""

import numpy as np

from demcmc.arrays import Floats
from spillover.data.log import Log, count
from spillover.data.sheets.sheet import Sheet, plain

_RETURNS = ("ret", "retx", "dlret", "dlretx")
_PRICES = ("prc", "openprc", "altprc", "bidlo", "askhi")
_NO_RETURN = (-44, -55, -66, -77, -88, -99)


def _field(sheet: Sheet, column: int) -> str:
    """A column's heading, in a file that has CRSP's permanent number of each security."""
    name = plain(sheet.names[column])
    return name if name in _RETURNS + _PRICES and "permno" in map(plain, sheet.names) else ""


def markers(sheet: Sheet, column: int) -> tuple[str, ...]:
    """The letters that say why a return is missing."""
    letters = "ABCDEPST" if _field(sheet, column) in _RETURNS else ""
    return tuple(dot + letter for letter in letters for dot in ("", "."))


def decode(sheet: Sheet, column: int, values: Floats, log: Log) -> None:
    """In place. A minus sign marks a price as the middle of bid and ask, and 0 stands for no price."""
    field, where = _field(sheet, column), f"{sheet.title}, column {sheet.name(column)}"
    if not field:
        return
    if (absent := np.isin(values, _NO_RETURN if field in _RETURNS else 0)).any():
        log.note(f"{where}: CRSP's codes for a missing value stand in {count(absent.sum(), 'row')}.")
        values[absent] = np.nan
    if field in _PRICES and (quoted := values < 0).any():
        log.note(
            f"{where}: CRSP's minus sign for a middle of bid and ask is taken off {count(quoted.sum(), 'price')}."
        )
        np.abs(values, out=values)
