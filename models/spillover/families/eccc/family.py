"""Extended constant conditional correlation GARCH: Bollerslev; Jeantheau; Conrad and Karanasos."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

from demcmc.errors import InputError
from demcmc.job import Choice, Job
from spillover.data.table import Table
from spillover.families.eccc.options import SEPARABLE_KEYS, SeparableOptions
from spillover.families.eccc.variances import EcccVariances
from spillover.families.elliptical import EllipticalFamily
from spillover.families.separable.family import Separable
from spillover.parameters.part import Part

_SEPARABLE = 15  # series, from which on a fit is by default


class Eccc(EllipticalFamily[SeparableOptions]):
    """docs/reference/eccc.md gives the equations, options and priors."""

    name = "eccc"
    aliases: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "garch": {"spillovers": "none", "asymmetric": False},
        "gjr": {"spillovers": "none", "asymmetric": True},
        "ccc": {"spillovers": "none"},
        "dcc": {"spillovers": "none", "correlation": "dcc"},
        "adcc": {"spillovers": "none", "correlation": "adcc"},
        "varma-garch": {"spillovers": "both", "mean": "var", "asymmetric": False},
        "varma-agarch": {"spillovers": "both", "mean": "var", "asymmetric": True},
    }
    options_type = SeparableOptions

    @classmethod
    def kind_for(cls, options: SeparableOptions) -> Any:
        return Separable if options.separable else cls

    @classmethod
    def first_choices(cls, job: Job, table: Table) -> Iterator[Choice]:
        n, stated = len(table.names), cls.aliases.get(job.model["name"], {}).keys() | job.model.keys()
        if job.model.get("separable", n >= _SEPARABLE and job.sampler.scheme == "auto"):
            keys = {key: value for key, value in SEPARABLE_KEYS.items() if key not in stated}
            with contextlib.suppress(*[InputError] * ("separable" not in stated)):
                cls.parse_options({**job.model, **keys})
                if keys:
                    yield Choice(keys, f"{n} series are best sampled one at a time, with links that may be absent")

    def make_parts(self) -> list[Part]:
        return EcccVariances(self).with_usual_parts()
