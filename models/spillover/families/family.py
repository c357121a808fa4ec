"""A model family, as the engine finds it under the entry-point group `demcmc.models`."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

import demcmc
from demcmc.cli.common import notice
from demcmc.errors import InputError
from demcmc.job import Job
from spillover.data.load import load_table
from spillover.data.table import Table
from spillover.families.interface import FamilyInterface, OptionsT
from spillover.families.posterior import model_from_family
from spillover.families.source import TableSource
from spillover.families.values import read_parameters, to_theta


class Family(FamilyInterface[OptionsT]):
    """A model with its options, bound to a table. `FamilyInterface` says what a subclass provides."""

    aliases: ClassVar[Mapping[str, Mapping[str, Any]]] = {}  # other names, each with the keys that it stands for

    @classmethod
    def parse_options(cls, model: Mapping[str, Any]) -> Any:
        """The checked options in a [model] table."""
        keys = {**cls.aliases.get(model.get("name", ""), {}), **model}
        return cls.options_type.parse({k: v for k, v in keys.items() if k not in ("name", "truth")}, "model")

    @classmethod
    def bind(cls, options: OptionsT, table: Table) -> Self:
        """The family on a table that has days left for its likelihood, or no days at all."""
        if 0 < table.days <= (lags := options.mean_orders[0]):
            raise InputError(f"The mean's {lags} lags use up all {table.days} days of the data.")
        return cls(options, table)

    @classmethod
    def for_job(cls, job: Job, *, quiet: bool = False) -> Self:
        """The family on the job's data. What was read, and what looks wrong, goes to standard error."""
        options = cls.parse_options(job.model)
        table = load_table(job.data, job.folder, options.setting("regressors", ()))
        for line in () if quiet else (*table.notes, *(f"warning: {warning}" for warning in table.warnings)):
            notice(line)
        return cls.bind(options, table)

    @classmethod
    def from_job(cls, job: Job) -> demcmc.Model:
        """The engine's entry point."""
        family, truth = cls.for_job(job), job.model.get("truth")
        if truth is None:
            return model_from_family(family)
        if not isinstance(truth, str):
            raise InputError('[model] truth must name a parameter file, as in truth = "true.toml".')
        return model_from_family(family, to_theta(family, read_parameters(job.locate(truth)), truth))

    @classmethod
    def source_from_job(cls, job: Job, shared: dict[str, Any]) -> TableSource:
        """The engine's entry point for a study."""
        return TableSource.for_job(cls.bind, cls.parse_options(job.model), job, shared)
