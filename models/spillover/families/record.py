"""What a result file keeps of a family, so that the file alone can rebuild it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from demcmc.errors import InputError
from demcmc.model import Variable
from spillover.data.table import Table
from spillover.parameters.options import LATER
from spillover.parameters.part import AnyFamily


def describe(family: AnyFamily) -> dict[str, Any]:
    """The [model] table, with every default filled in but those of keys that earlier releases did not have."""
    options = family.options.model_dump(mode="json", by_alias=True, exclude_none=True)
    for key, field in type(family.options).model_fields.items():
        if LATER in field.metadata and getattr(family.options, key) == field.get_default(call_default_factory=True):
            options.pop(key, None)
    return {"package": "spillover", "model": {"name": family.name, **options}}


def day_labels(table: Table) -> list[Any]:
    """ISO dates, or row numbers from 1 where the table has no dates."""
    return list(range(1, table.days + 1)) if table.dates is None else np.datetime_as_string(table.dates).tolist()


def record_table(family: AnyFamily) -> tuple[dict[str, Variable], dict[str, Any]]:
    """The observed arrays and their labels. `day` runs over the likelihood's days; those before stand apart."""
    return record_rows(family.table, family.conditioning_days, realized=family.options.takes_realized)


def record_rows(table: Table, first: int, *, realized: bool) -> tuple[dict[str, Variable], dict[str, Any]]:
    """`record_table` for a likelihood that begins at the row `first`."""
    observed: dict[str, Variable] = {}
    coords: dict[str, Any] = {"series": list(table.names)}
    for prefix, rows in (("", slice(first, None)), ("conditioning_", slice(first))):
        if len(labels := (day_labels(table) if table.dates is None else table.dates)[rows]):
            coords[f"{prefix}day"] = labels
            observed[f"{prefix}returns"] = Variable((f"{prefix}day", "series"), table.values[rows])
            if realized and table.realized is not None:
                observed[f"{prefix}realized"] = Variable((f"{prefix}day", "series"), table.realized[rows])
            if table.regressor_names:
                coords["regressor"] = list(table.regressor_names)
                observed[f"{prefix}regressors"] = Variable((f"{prefix}day", "regressor"), table.regressors[rows])
    if table.overlap is not None:
        coords["other_series"] = coords["series"]
        observed["overlap"] = Variable(("series", "other_series"), table.overlap)
    return observed, coords


def restore_table(observed: Mapping[str, Any], coords: Mapping[str, Any]) -> Table:
    """The reverse of `record_table`."""
    if "returns" not in observed or "series" not in coords:
        raise InputError("This result holds no table of returns.")
    prefixes = ["conditioning_", ""] if "conditioning_returns" in observed else [""]

    def joined(name: str) -> Any:
        return np.concatenate([observed[prefix + name].values for prefix in prefixes])

    days = np.array([label for prefix in prefixes for label in coords[f"{prefix}day"]])
    regressors = tuple(map(str, coords["regressor"])) if "regressors" in observed else ()
    return Table(
        joined("returns"),
        tuple(map(str, coords["series"])),
        None if days.dtype.kind in "iuf" else days.astype("datetime64"),
        joined("regressors") if regressors else np.empty((0, 0)),
        regressors,
        np.asarray(observed["overlap"].values) if "overlap" in observed else None,
        realized=joined("realized") if "realized" in observed else None,
    )


def different_days(first: AnyFamily, second: AnyFamily) -> str | None:
    """Why two likelihoods are not of the same returns, or None if they are. The series' order is free."""
    if sorted(first.series) != sorted(second.series):
        return f"their series differ ({', '.join(first.series)} against {', '.join(second.series)})"
    a, b = (family.table.rows(slice(family.conditioning_days, None)) for family in (first, second))
    if a.days != b.days:
        lags = first.conditioning_days != second.conditioning_days
        hint = "; a mean's first `lags` rows only condition, so start the shorter mean later" if lags else ""
        return f"one likelihood covers {a.days} days and the other {b.days}{hint}"
    if a.dates is not None and b.dates is not None and not np.array_equal(a.dates, b.dates):
        return "their dates differ"
    ordered = b.values[:, [b.names.index(name) for name in a.names]]
    if not np.allclose(a.values, ordered, rtol=1e-9, atol=0, equal_nan=True):
        return "their returns differ, in value or in units"
    return None
