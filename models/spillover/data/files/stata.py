"""Stata's .dta files, through pandas."""

import io

import pandas as pd
import pyarrow as pa

from spillover.data.files.archive import Content
from spillover.data.files.containers import refusing_damage
from spillover.data.files.frames import read_frame, with_day_numbers
from spillover.data.log import Log
from spillover.data.sheets.sheet import Sheet


def _frame(raw: bytes) -> pd.DataFrame:
    try:
        return pd.read_stata(io.BytesIO(raw))
    except ValueError:  # pandas refuses value labels that repeat
        return pd.read_stata(io.BytesIO(raw), convert_categoricals=False)


def read_stata(content: Content, log: Log) -> Sheet:
    with refusing_damage(f"{content.title} is not a sound Stata file", "Save it again, or use export delimited."):
        frame = _frame(content.whole())
    # Stata stores 98.21 in single precision by default. Its shortest decimal is the number that was imported.
    for name in frame.select_dtypes("float32"):
        frame[name] = pa.array(frame[name].to_numpy()).cast(pa.string()).cast(pa.float64()).to_numpy()
    return read_frame(with_day_numbers(frame, "1960-01-01", content.title, log), content.title)
