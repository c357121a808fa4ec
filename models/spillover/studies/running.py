"""`spillover.study`: a study from Python."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from demcmc.api import study_of
from demcmc.errors import InputError
from demcmc.settings import OutputSettings, SamplerSettings, StudySettings
from spillover.data.load import read_table
from spillover.data.options import DataOptions
from spillover.data.table import Table
from spillover.families.building import parse_model
from spillover.families.source import TableSource
from spillover.studies.reading import Study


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
    engine = {key for kind in (StudySettings, SamplerSettings, OutputSettings) for key in kind.model_fields}
    tables: dict[str, dict[str, Any]] = {"data": {}, "model": {"name": name} if name else {}, "engine": {}}
    for key, value in keys.items():
        tables["engine" if key in engine else "data" if key in DataOptions.model_fields else "model"][key] = value
    read: dict[str, Table] = {}

    def source_of(reading: Mapping[str, Any], model: Mapping[str, Any]) -> TableSource:
        kind, options = parse_model(model)
        regressors = options.setting("regressors", ())
        if isinstance(data, Table) and reading:
            raise InputError(f"A Table has been read already, so {next(iter(reading))} cannot apply to it.")
        if (key := repr((reading, regressors))) not in read:
            read[key] = data if isinstance(data, Table) else read_table(data, regressors=regressors, **reading)
        return TableSource(kind.bind, options, read[key], model.get("truth"))

    settings = tables.pop("engine")
    return study_of(source_of, tables, settings, Study, output=output, overwrite=overwrite, progress=progress)
