"""From a job, or from Python objects, to the family that they name."""

from collections.abc import Mapping
from typing import Any

import demcmc
from demcmc.errors import InputError
from demcmc.job import Job, find_model
from spillover.data.load import read_table
from spillover.data.table import Table
from spillover.families.family import Family
from spillover.families.posterior import model_from_family
from spillover.families.values import to_theta
from spillover.parameters.options import FamilyOptions


def parse_model(table: Mapping[str, Any]) -> tuple[type[Family[Any]], FamilyOptions]:
    """The family that a [model] table names, and its checked options."""
    kind = find_model(table["name"]) if "name" in table else None
    if not (isinstance(kind, type) and issubclass(kind, Family)):
        raise InputError('This needs one of the volatility models, such as [model] name = "eccc".')
    options = kind.parse_options(table)
    return kind.kind_for(options), options


def family_from_job(job: Job, *, quiet: bool = False) -> Family[Any]:
    return parse_model(job.model)[0].for_job(job, quiet=quiet)


def make_family(name: str, data: Any, **options: Any) -> Family[Any]:
    """The model `name` on a table, a path, a pandas frame or an array. The keywords are the keys of [model]."""
    kind, parsed = parse_model({"name": name, **options})
    table = data if isinstance(data, Table) else read_table(data, regressors=parsed.setting("regressors", ()))
    return kind.bind(parsed, table)


def make_model(name: str, data: Any, *, truth: Mapping[str, Any] | None = None, **options: Any) -> demcmc.Model:
    """The posterior of `make_family(name, data, **options)`, for `demcmc.sample`."""
    family = make_family(name, data, **options)
    return model_from_family(family, None if truth is None else to_theta(family, truth, "truth"))
