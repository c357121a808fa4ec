"""What a job needs of a family: its posterior on the whole of the job's data, or on any rows of them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import demcmc
from demcmc.cli.common import notice
from demcmc.errors import InputError
from demcmc.job import Job
from demcmc.storage.study_writing import Observed
from spillover.data.load import load_table, table_from
from spillover.data.table import Table
from spillover.families.posterior import model_from_family, size_notice
from spillover.families.record import day_labels, record_rows
from spillover.families.values import read_parameters, to_theta
from spillover.parameters.options import FamilyOptions
from spillover.parameters.part import AnyFamily

Bind = Callable[[Any, Table], AnyFamily]


def _read(job: Job, regressors: Sequence[str]) -> Table:
    if job.given is None:
        return load_table(job.data, job.folder, regressors)
    if not isinstance(job.given, Table):
        return table_from(job.given, job.data, regressors)
    if job.data:
        raise InputError(f"A Table has been read already, so {next(iter(job.data))} cannot apply to it.")
    return job.given


def table_of(job: Job, regressors: Sequence[str], *, quiet: bool = False) -> Table:
    """The job's data. The first reading tells standard error what was read, and what looks wrong."""
    if (key := repr((job.data, tuple(regressors)))) not in job.read:
        table = job.read[key] = _read(job, regressors)
        for line in () if quiet else (*table.notes, *(f"warning: {warning}" for warning in table.warnings)):
            notice(line)
    return job.read[key]


@dataclass(frozen=True, eq=False)
class TableSource:
    """A `demcmc.studies.variants.Source`.

    Each window binds the family anew, so its presample, Q̄ and default priors come from its own rows alone.
    """

    bind: Bind
    options: FamilyOptions
    table: Table
    truth: Mapping[str, Any] | None = None
    truth_name: str = "truth"  # for a message

    @classmethod
    def for_job(cls, bind: Bind, options: FamilyOptions, job: Job) -> Self:
        table, truth = table_of(job, options.setting("regressors", ())), job.model.get("truth")
        if isinstance(truth, str):
            return cls(bind, options, table, read_parameters(job.locate(truth)), truth)
        if truth is not None and job.given is None:
            raise InputError('[model] truth must name a parameter file, as in truth = "true.toml".')
        return cls(bind, options, table, truth)

    @property
    def days(self) -> list[Any]:
        return day_labels(self.table)

    def model(self, rows: slice | None) -> demcmc.Model:
        family = self.bind(self.options, self.table.rows(rows or slice(None)))
        if rows is None and (large := size_notice(family)):
            notice(large)
        truth = None if self.truth is None else to_theta(family, self.truth, self.truth_name)
        return model_from_family(family, truth)

    def observed(self) -> Observed:
        return Observed(*record_rows(self.table, 0, realized=self.options.takes_realized))
