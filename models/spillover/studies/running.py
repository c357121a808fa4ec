"""`spillover.study`: a study from Python."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from demcmc.api import study_of
from demcmc.errors import InputError
from demcmc.settings import OutputSettings, SamplerSettings, StudySettings
from spillover.analysis.studies.reading import Study
from spillover.data.load import read_table
from spillover.data.options import DataOptions
from spillover.data.table import Table
from spillover.families.building import parse_model
from spillover.families.source import TableSource

ENGINE_KEYS = {key for kind in (StudySettings, SamplerSettings, OutputSettings) for key in kind.model_fields}


def by_section(name: str | None, keys: Mapping[str, Any]) -> tuple[dict[str, dict[str, Any]], dict[str, Any]]:
    """Keywords as the tables [data] and [model]; and the engine's."""
    tables: dict[str, dict[str, Any]] = {"data": {}, "model": {"name": name} if name else {}}
    for key in (key for key in keys if key not in ENGINE_KEYS):
        tables["data" if key in DataOptions.model_fields else "model"][key] = keys[key]
    return tables, {key: value for key, value in keys.items() if key in ENGINE_KEYS}


class Sources:
    """From a variant's [data] and [model] to its source. It reads the data once for each way of reading them."""

    def __init__(self, data: Any) -> None:
        self._data, self._read = data, dict[str, Table]()

    def __call__(self, reading: Mapping[str, Any], model: Mapping[str, Any]) -> TableSource:
        kind, options = parse_model(model)
        return TableSource(
            kind.bind, options, self.table(reading, options.setting("regressors", ())), model.get("truth")
        )

    def table(self, reading: Mapping[str, Any], regressors: Sequence[str]) -> Table:
        data = self._data
        if isinstance(data, Table) and reading:
            raise InputError(f"A Table has been read already, so {next(iter(reading))} cannot apply to it.")
        if (key := repr((reading, list(regressors)))) not in self._read:
            self._read[key] = (
                data if isinstance(data, Table) else read_table(data, regressors=regressors, **reading)
            )
        return self._read[key]


def study(
    data: Any,
    name: str | None = None,
    *,
    output: str | Path | None = None,
    overwrite: bool = False,
    progress: bool = True,
    **keys: Any,
) -> Study | None:
    """Fit the model `name` to windows, periods or variants of a table, a path, a pandas frame or an array.

    The keywords are the keys of [study], [data], [model], [sampler] and [output].
    The rest is as for `demcmc.study`.
    """
    tables, settings = by_section(name, keys)
    return study_of(Sources(data), tables, settings, Study, output=output, overwrite=overwrite, progress=progress)
