"""Tables whose columns have types already: pandas frames, NumPy arrays, and Parquet and Stata files."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from demcmc.errors import InputError
from spillover.data import limits
from spillover.data.files.archive import Content
from spillover.data.files.containers import refusing_damage
from spillover.data.log import Log, quoted
from spillover.data.options import Reading
from spillover.data.sheets.layout import HEAD, name_columns, surely_names_a_date, tidy_name
from spillover.data.sheets.sheet import Cells, Sheet


def _as_frame(source: Any, title: str) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame | pd.Series):
        return pd.DataFrame(source)
    if hasattr(source, "to_pandas"):  # Arrow, polars, xarray
        return pd.DataFrame(source.to_pandas())
    try:
        array = np.ma.filled(source.astype(float), np.nan) if np.ma.isMaskedArray(source) else np.asarray(source)
    except ValueError:
        raise InputError(f"The rows of {title} differ in length.") from None
    if array.ndim not in (1, 2):
        found = f"an array of shape {array.shape}" if array.ndim else type(source).__name__
        raise InputError(f"The data must be a path, a pandas frame or an array of days by series, not {found}.")
    return pd.DataFrame(array)


def _as_arrow(column: Any) -> Any:
    if isinstance(column.dtype, pd.PeriodDtype):
        weekly = str(column.dtype).startswith("period[W")
        column = column.dt.to_timestamp(how="end").dt.normalize() if weekly else column.dt.to_timestamp()
    if column.dtype.kind in "Mfiub":
        array = pa.array(column, from_pandas=True)
    elif isinstance(column.dtype, pd.StringDtype):
        array = pa.array(column).cast(pa.string()).fill_null("")
    else:
        array = pa.array(column.astype(object).where(column.notna(), "").map(str).to_numpy(object), pa.string())
    return array if isinstance(array, pa.ChunkedArray) else pa.chunked_array([array])


def read_frame(source: Any, title: str) -> Sheet:
    frame = _as_frame(source, title)
    limits.ROWS.check(len(frame), title)
    limits.COLUMNS.check(frame.shape[1], title)
    if frame.empty:
        raise InputError(f"{title} is empty.")
    # An index of row numbers says nothing; one of dates is a column like any other.
    counted = frame.index.dtype.kind in "iu" and frame.index.name is None and frame.index.max() < 160_000
    levels = [] if counted or isinstance(frame.index, pd.RangeIndex) else range(frame.index.nlevels)
    index = [pd.Series(frame.index.get_level_values(level)) for level in levels]
    columns = index + [frame.iloc[:, i] for i in range(frame.shape[1])]
    header = [
        [
            tidy_name(str(label))
            for label in (*(level.name or "" for level in index), *frame.columns.get_level_values(i))
        ]
        for i in range(frame.columns.nlevels)
        if not frame.columns.equals(pd.RangeIndex(frame.shape[1]))
    ]
    texts = [_as_arrow(column.iloc[:HEAD]).to_pylist() for column in columns]
    sample = [["" if cell is None else str(cell).strip() for cell in row] for row in zip(*texts, strict=True)]

    def fetch(wanted: Sequence[int]) -> Cells:
        return Cells({i: _as_arrow(columns[i]) for i in wanted}, np.arange(1, len(frame) + 1, dtype=np.int32))

    names = name_columns(header, len(columns), range(len(index), len(columns)))
    return Sheet(title, names, header, sample, fetch, "row", ".")


def with_day_numbers(frame: pd.DataFrame, epoch: str, keys: Reading, title: str, log: Log) -> pd.DataFrame:
    """Dates that lost their format count the days from the program's own `epoch`, not from a spreadsheet's.

    Numbers that would lie in the future are left to be read as a spreadsheet's.
    """
    today = (pd.Timestamp.today() - pd.Timestamp(epoch)).days
    for name, column in frame.select_dtypes("number").items():
        days = column.dropna()
        counted = surely_names_a_date(str(name)) and len(days) and not (days % 1).any()
        if counted and not keys.date_origin and days.median() > 9_000 and days.max() <= today:
            log.note(f"{title}: column {quoted(name)} is read as days since {epoch}.")
            frame[name] = pd.to_datetime(column.astype(float), unit="D", origin=epoch)
    return frame


def read_parquet(content: Content) -> Sheet:
    from pyarrow import parquet

    title = content.title
    with content.open() as stream, refusing_damage(f"{title} is not a sound Parquet file", "Save it again."):
        file = parquet.ParquetFile(stream, page_checksum_verification=True)
        about = file.metadata
        limits.ROWS.check(about.num_rows, title)
        limits.COLUMNS.check(about.num_columns, title)
        limits.CELLS.check(about.num_rows * about.num_columns, title)
        groups = map(about.row_group, range(about.num_row_groups))
        limits.UNPACKED_BYTES.check(sum(group.total_byte_size for group in groups), title)
        frame = file.read(use_threads=False).to_pandas(split_blocks=True, self_destruct=True)
    return read_frame(frame, title)


def _stata_frame(raw: bytes, *, labelled: bool = True) -> tuple[pd.DataFrame, list[str]]:
    """The table, and its columns that number the days of a business calendar."""
    try:
        with pd.read_stata(io.BytesIO(raw), convert_categoricals=labelled, iterator=True) as reader:
            frame, formats = reader.read(), reader._fmtlist  # pandas has no public way to the formats
    except ValueError:  # pandas refuses value labels that repeat
        if not labelled:
            raise
        return _stata_frame(raw, labelled=False)
    return frame, [name for name, form in zip(frame, formats, strict=True) if form.startswith(("%tb", "%-tb"))]


def read_stata(content: Content, keys: Reading, log: Log) -> Sheet:
    with refusing_damage(f"{content.title} is not a sound Stata file", "Save it again, or use export delimited."):
        frame, business = _stata_frame(content.whole())
    if business and keys.date is None and frame.select_dtypes("datetime").empty:
        raise InputError(
            f"{content.title}: {quoted(business[0])} numbers the days of a business calendar, which the file does "
            "not hold. Add ordinary dates in Stata with dofb() and format %td, or set [data] date = [] for none."
        )
    frame[business] = frame[business].map("business day {}".format)  # as text, they are neither dates nor series
    # Stata stores 98.21 in single precision by default. Its shortest decimal is the number that was imported.
    for name in frame.select_dtypes("float32"):
        frame[name] = pa.array(frame[name].to_numpy()).cast(pa.string()).cast(pa.float64()).to_numpy()
    return read_frame(with_day_numbers(frame, "1960-01-01", keys, content.title, log), content.title)
