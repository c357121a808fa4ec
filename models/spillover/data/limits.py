"""How much a file may hold. Ten years of minute bars round the clock are 5.3 million rows and under 1 GB."""

from demcmc.limits import Limit

FILE_BYTES = Limit(4_000_000_000, "bytes a file", "Split it, or keep fewer columns.")
UNPACKED_BYTES = Limit(4_000_000_000, "bytes unpacked", "Split it, or keep fewer columns.")
PACKING = Limit(200, "bytes unpacked for each byte packed", "If it does hold market data, unpack it first.")
WORKBOOK_BYTES = Limit(500_000_000, "bytes unpacked in a workbook", "Save the sheet as CSV.")
WORKBOOK_CELLS = Limit(10_000_000, "cells in a sheet", "Save the sheet as CSV.")
LINE = Limit(1_000_000, "characters a line", "A table needs one line for each day or bar.")
ROWS = Limit(30_000_000, "rows", "Split it, or make bars of the ticks.")
COLUMNS = Limit(5_000, "columns", "Series go in columns and days in rows.")
CELLS = Limit(150_000_000, "cells", "Name the ones you need in [data] columns.")
SERIES = Limit(1_000, "series", "Name the ones you need in [data] columns, or for a long table in tickers.")

# Small files may be packed as tightly as they like.
_PACKING_FROM = 50_000_000


def check_unpacked(unpacked: int, packed: int, where: str) -> None:
    UNPACKED_BYTES.check(unpacked, where)
    if unpacked > _PACKING_FROM:
        PACKING.check(unpacked // max(packed, 1), where)
