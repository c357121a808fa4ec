"""What a study needs of a family: its posterior on any rows of a table."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import demcmc
from demcmc.cli.common import notice
from demcmc.errors import InputError
from demcmc.job import Job
from demcmc.storage.study_writing import Observed
from spillover.data.load import load_table
from spillover.data.table import Table
from spillover.families.interface import FamilyInterface
from spillover.families.posterior import model_from_family
from spillover.families.record import day_labels, record_rows
from spillover.families.values import read_parameters, to_theta
from spillover.parameters.options import FamilyOptions

Bind = Callable[[Any, Table], FamilyInterface[Any]]


@dataclass(frozen=True, eq=False)
class TableSource:
    """A `demcmc.studies.variants.Source`.

    Each window binds the family anew, so its presample, Q̄ and default priors come from its own rows alone.
    """

    bind: Bind
    options: FamilyOptions
    table: Table
    truth: Mapping[str, Any] | None = None

    @classmethod
    def for_job(cls, bind: Bind, options: FamilyOptions, job: Job, shared: dict[str, Any]) -> Self:
        """Variants with the same [data] share one table, which is read and described once."""
        regressors, truth = options.setting("regressors", ()), job.model.get("truth")
        if (key := repr((job.data, tuple(regressors)))) not in shared:
            table = shared[key] = load_table(job.data, job.folder, regressors)
            for line in (*table.notes, *(f"warning: {warning}" for warning in table.warnings)):
                notice(line)
        if not isinstance(truth, str | None):
            raise InputError('[model] truth must name a parameter file, as in truth = "true.toml".')
        return cls(bind, options, shared[key], None if truth is None else read_parameters(job.locate(truth)))

    @property
    def days(self) -> list[Any]:
        return day_labels(self.table)

    def model(self, rows: slice | None) -> demcmc.Model:
        family = self.bind(self.options, self.table.rows(rows or slice(None)))
        return model_from_family(family, None if self.truth is None else to_theta(family, self.truth, "truth"))

    def observed(self) -> Observed:
        return Observed(*record_rows(self.table, 0, realized=self.options.takes_realized))
