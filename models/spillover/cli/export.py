"""Labelled results as CSV that a spreadsheet opens safely, or as JSON."""

import csv
import itertools
import math
import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from demcmc.cli.common import notice, print_json, warn
from spillover.data.write import spreadsheet_text

STATISTIC = "statistic"


def cell(value: Any) -> Any:
    """A value for a CSV file. Text that a spreadsheet would run gets an apostrophe; NaN is left blank."""
    if isinstance(value, str):
        return spreadsheet_text(value)
    return "" if isinstance(value, float) and math.isnan(value) else value


def print_rows(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print CSV, with numbers at full precision."""
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerows(map(cell, row) for row in itertools.chain([header], rows))


def print_frame(frame: Any) -> None:
    """Print a pandas frame as CSV, its labels first."""
    labels, titles = (
        zip(*(_values(axis.get_level_values(i)) for i in range(axis.nlevels)), strict=True) for axis in frame.axes
    )
    columns = (" ".join(map(str, title)) if len(title) > 1 else title[0] for title in titles)
    rows = ([*label, *values] for label, values in zip(labels, frame.to_numpy().tolist(), strict=True))
    print_rows([*(name or "" for name in frame.index.names), *columns], rows)


def _values(array: Any) -> Any:
    values = np.asarray(array)
    return (np.datetime_as_string(values, unit="auto") if values.dtype.kind == "M" else values).tolist()


def long_table(result: Any) -> tuple[list[str], Iterator[list[Any]]]:
    """The header and rows of a Dataset: quantity, one column a dimension, one a statistic.

    A quantity leaves blank the columns that it lacks; one without statistics fills the column "value".
    """
    variables = result.data_vars
    dims = list(dict.fromkeys(dim for v in variables.values() for dim in v.dims if dim != STATISTIC))
    kinds = {name: _values(v[STATISTIC]) if STATISTIC in v.dims else ["value"] for name, v in variables.items()}
    header = ["quantity", *dims, *dict.fromkeys(itertools.chain(*kinds.values()))]

    def rows() -> Iterator[list[Any]]:
        for name, variable in variables.items():
            own = [dim for dim in variable.dims if dim != STATISTIC]
            values = variable.transpose(*own, ...).values.reshape(-1, len(kinds[name]))
            indices = itertools.product(*(_values(variable[dim]) for dim in own))
            for index, numbers in zip(indices, _values(values), strict=True):
                row = dict(zip(["quantity", *own, *kinds[name]], [name, *index, *numbers], strict=True))
                yield [row.get(column, "") for column in header]

    return [str(column) for column in header], rows()


def as_mapping(result: Any) -> dict[str, Any]:
    """Each quantity under its name, nested by the labels of its dimensions; then "dims" and the attributes."""

    def nest(values: Any, axes: list[Any]) -> Any:
        if not axes:
            return values
        return {label: nest(inner, axes[1:]) for label, inner in zip(axes[0], values, strict=True)}

    variables = {name: v.transpose(..., STATISTIC, missing_dims="ignore") for name, v in result.data_vars.items()}
    nested = {name: nest(_values(v), [_values(v[dim]) for dim in v.dims]) for name, v in variables.items()}
    return nested | {"dims": {name: v.dims for name, v in variables.items()}, "attrs": dict(result.attrs)}


def print_caveats(result: Any, as_json: bool = False) -> None:
    """Its warnings, to standard error; and its definition and notes, unless the JSON holds them."""
    warn(result.attrs.get("warnings", ()))
    if not as_json:
        for line in filter(None, [result.attrs.get("definition"), *result.attrs.get("notes", ())]):
            notice(line)


def print_result(result: Any, as_json: bool = False) -> None:
    """Print a Dataset, after its caveats."""
    print_caveats(result, as_json)
    if as_json:
        print_json(as_mapping(result))
    else:
        print_rows(*long_table(result))
