"""A model family, as the engine finds it under the entry-point group `demcmc.models`."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

import demcmc
from demcmc.errors import InputError
from demcmc.job import Job
from spillover.data.table import Table
from spillover.families.interface import FamilyInterface, OptionsT
from spillover.families.source import TableSource, table_of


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
        return cls.bind(options, table_of(job, options.setting("regressors", ()), quiet=quiet))

    @classmethod
    def from_job(cls, job: Job) -> demcmc.Model:
        """The engine's entry point."""
        return cls.source_from_job(job).model(None)

    @classmethod
    def source_from_job(cls, job: Job) -> TableSource:
        """The engine's entry point for a study."""
        return TableSource.for_job(cls.bind, cls.parse_options(job.model), job)
