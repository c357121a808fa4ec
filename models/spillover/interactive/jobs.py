"""The job file that repeats a fit."""

import datetime
import io
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from demcmc.errors import InputError
from demcmc.options import Options
from demcmc.settings import OutputSettings, SamplerSettings, StudySettings
from demcmc.storage.files import replacing
from spillover.data.load import load_table
from spillover.data.table import Table
from spillover.data.write import date_heading, write_csv

_ENGINE: dict[str, type[Options]] = {"sampler": SamplerSettings, "output": OutputSettings, "study": StudySettings}


def _as_toml(value: Any) -> Any:
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, Mapping):
        return {str(key): _as_toml(item) for key, item in value.items() if item is not None and item != {}}
    if isinstance(value, list | tuple):
        return [_as_toml(item) for item in value]
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds():g}s"
    return value if isinstance(value, bool | int | float) else str(value)


def _write(path: Path, text: str, overwrite: bool) -> None:
    with replacing(path) as draft:
        if not overwrite and path.exists() and path.read_bytes() != text.encode():
            raise InputError(f"{path} exists. Pass overwrite=True to replace it, or choose another name.")
        draft.write_bytes(text.encode())


def _returns_beside(path: Path, table: Table, overwrite: bool) -> dict[str, Any]:
    """Write the table as it was fitted, and give the [data] that reads it back."""
    write_csv(table, text := io.StringIO())
    _write(file := path.with_name(f"{path.stem}-returns.csv"), text.getvalue(), overwrite)
    data = {
        "path": file.name,
        "columns": list(table.names),
        "date": [] if table.dates is None else date_heading(table),
    }
    data |= {"missing": "closed"} if np.isnan(table.values).any() else {}
    again = load_table(data, path.parent, table.regressor_names)
    if again.names != table.names or not np.array_equal(again.values, table.values, equal_nan=True):
        raise InputError(f"{file} does not read back as the data that were fitted. Give the series plainer names.")
    return data


def spelt_out(model: Mapping[str, Any], used: Sequence[Options]) -> dict[str, Any]:
    """[model] with every key on which the options of its fits agree, so that a new run is left no choice."""
    first, *others = (options.model_dump(mode="json", by_alias=True, exclude_none=True) for options in used)
    agreed = {key: value for key, value in first.items() if all(other.get(key) == value for other in others)}
    return {**model, **{key: value for key, value in agreed.items() if key not in model}}


def write_job(path: Path, job: Mapping[str, Any], table: Table, files: Sequence[Path], overwrite: bool) -> Path:
    """`job` is a result's own. Without `files` to read, the returns are written beside it."""
    if path.suffix != ".toml":
        raise InputError(f"Give the job file a name that ends in .toml, not {path}.")
    model = {key: value for key, value in job["model"].items() if key != "truth" and value != []}
    tables: dict[str, Any] = {"data": {}, "model": model}
    for name, kind in _ENGINE.items():
        defaults = {key: field.get_default(call_default_factory=True) for key, field in kind.model_fields.items()}
        given = (job.get(name) or {}).items()
        tables[name] = {key: v for key, v in given if v != defaults.get(key) or key in ("chains", "seed")}
    tables["output"].pop("path", None)
    if files:
        places = [os.path.relpath(file, path.parent.resolve()) for file in files]
        tables["data"] = {"path": places[0] if len(places) == 1 else places, **job["data"]}
    elif any(key.partition(".")[0] == "data" for key in tables["study"].get("vary", ())):
        raise InputError("This study varies [data], so its job needs the data's own file. Fit it from that file.")
    else:
        tables["data"] = _returns_beside(path, table, overwrite)
    _write(path, tomli_w.dumps(_as_toml(tables)), overwrite)
    return path
