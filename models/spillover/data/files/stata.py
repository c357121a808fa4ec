"""Stata's .dta files, through pandas."""

import io
import struct
import warnings

import pandas as pd
import pyarrow as pa

from demcmc.errors import InputError
from spillover.data.files.archive import Content
from spillover.data.files.frames import read_frame, with_day_numbers
from spillover.data.log import Log
from spillover.data.sheets.sheet import Sheet


def _frame(raw: bytes) -> pd.DataFrame:
    try:
        return pd.read_stata(io.BytesIO(raw))
    except ValueError:  # pandas refuses value labels that repeat
        return pd.read_stata(io.BytesIO(raw), convert_categoricals=False)


def read_stata(content: Content, log: Log) -> Sheet:
    raw = content.whole()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pandas' remarks on encodings and leap seconds
        try:
            frame = _frame(raw)
        except (ValueError, KeyError, IndexError, OverflowError, StopIteration, struct.error) as failure:
            raise InputError(
                f"{content.title} is not a sound Stata file ({failure}). Save it again, or use export delimited."
            ) from None
    # Stata stores 98.21 in single precision by default. Its shortest decimal is the number that was imported.
    for name in frame.select_dtypes("float32"):
        frame[name] = pa.array(frame[name].to_numpy()).cast(pa.string()).cast(pa.float64()).to_numpy()
    return read_frame(with_day_numbers(frame, "1960-01-01", content.title, log), content.title)
