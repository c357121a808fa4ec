"""A fitted volatility model, as the sections of a report see it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from demcmc.arrays import Bools, Floats, Ints
from demcmc.limits import NUMBERS
from spillover.analysis import answers
from spillover.analysis.caveats import leads
from spillover.analysis.declaration import objection
from spillover.analysis.fit import Fit
from spillover.analysis.network.links import links
from spillover.analysis.network.presence import Evidence, SelectionEvidence, spillover_evidence
from spillover.analysis.network.sharing import needs_check
from spillover.analysis.network.unlinked import crossing_entries
from spillover.analysis.spillovers.transmission import spillover_table
from spillover.data.log import when
from spillover.families.lead_lag import LeadLag
from spillover.families.var.family import Var
from spillover.report.marks import COLOURS
from spillover.report.network import Link
from spillover.report.words import about_bands

MEAN, MEDIAN, UPPER = 0, 1, 3  # their indices among the statistics
SURE = 0.95
_WIDE = 20  # series, past which a page ranks and maps them in place of listing all
_NOTABLE = 6  # entries of each parameter
_PERIODS = {"day": 4, "week": 10, "month": 45, "quarter": 120}  # and the longest usual gap in days


def time_axis(labels: Any) -> tuple[pd.Index, str]:
    """Days as dates or as the numbers of rows, and what an axis of them is called."""
    index = pd.Index(labels)
    return index, "" if isinstance(index, pd.DatetimeIndex) else "row"


@dataclass(frozen=True)
class Subject:
    fit: Fit
    level: float
    draws: int

    def _within_limit(self, draws: int) -> int:
        return min(draws, NUMBERS // self.fit.family.layout.size)

    @property
    def options(self) -> dict[str, Any]:
        return {"draws": self._within_limit(self.draws), "level": self.level}

    @property
    def share_options(self) -> dict[str, Any]:
        """By default the draws of the analysis itself, so that a share has one value everywhere."""
        return {"draws": self._within_limit(max(self.draws, answers.DRAWS)), "level": self.level}

    @property
    def frugal_options(self) -> dict[str, Any]:
        """For what runs the filter at each draw."""
        return {"draws": self._within_limit(self.fit.affordable(self.draws // 4)), "level": self.level}

    @property
    def is_wide(self) -> bool:
        return len(self.series) > _WIDE

    @property
    def notable_entries(self) -> list[int] | None:
        """Of a wide model, some of each parameter's along x: evenly spaced among those that are mostly not 0."""
        if not self.is_wide:
            return None
        family, found = self.fit.family, []
        is_present = (np.count_nonzero(self.fit.pooled, axis=0) > len(self.fit.pooled) / 2)[family.space.free]
        for where in family.layout.slices.values():
            own = np.flatnonzero(is_present & (where.start <= family.space.free) & (family.space.free < where.stop))
            found += own[:: len(own) // _NOTABLE + 1].tolist()
        return found

    def worst(self, scores: Floats) -> tuple[list[int], str]:
        """The series that a table of checks has room for, by their least p-values; and what its caption adds."""
        if not self.is_wide:
            return list(range(len(self.series))), ""
        return np.argsort(scores, kind="stable")[:_WIDE].tolist(), f" Shown are the {_WIDE} series that fare worst."

    @property
    def series(self) -> tuple[str, ...]:
        return self.fit.family.series

    @cached_property
    def drawn(self) -> dict[int, str]:
        """The series that figures have room for, by their index: those of the strongest links, then the first."""
        linked = self.supported if len(self.series) > len(COLOURS) and self.has(spillover_table) else []
        wanted = dict.fromkeys([*(i for link in linked for i in link), *range(len(self.series))])
        return {i: self.series[i] for i in sorted(list(wanted)[: len(COLOURS)])}

    @property
    def omission(self) -> str:
        shown = f" Shown are {len(COLOURS)} series, among them those of the strongest supported links, if any."
        return shown * (len(self.series) > len(COLOURS))

    @property
    def bands(self) -> str:
        return about_bands(self.level)

    @cached_property
    def period(self) -> str:
        """What one row of the data is."""
        dates = self.fit.family.table.dates
        gap = 1 if dates is None else np.median(np.diff(dates) / np.timedelta64(1, "D"))
        return next((name for name, longest in _PERIODS.items() if 0.9 < gap <= longest), "period")

    @property
    def description(self) -> str:
        days, table = time_axis(self.fit.days)[0], self.fit.family.table
        span = "" if table.dates is None else f" from {when(days[0])} to {when(days[-1])}"
        return f"The {self.fit.family.name} model on {len(days):,} {self.period}s{span}."

    @property
    def lead_lag(self) -> LeadLag | None:
        return self.fit.lead_lag

    @cached_property
    def leads(self) -> Bools:
        """(source, target) the links that closing hours alone could explain."""
        return leads(self.fit.family)

    @cached_property
    def crossing(self) -> dict[Link, Ints]:
        """The links that the model has, each with its entries."""
        return crossing_entries(self.fit.family)

    @cached_property
    def evidence(self) -> Evidence | None:
        """None if the model lets no series move another's variance."""
        return spillover_evidence(self.fit)

    @cached_property
    def links(self) -> Any:
        """Under `select`, whichever evidence decides."""
        return self.evidence.links if isinstance(self.evidence, SelectionEvidence) else links(self.fit)

    @cached_property
    def table(self) -> Any:
        return spillover_table(self.fit, **self.share_options)

    @property
    def is_var(self) -> bool:
        """Whether the model is a mean alone, with a constant covariance."""
        return isinstance(self.fit.family, Var)

    @property
    def can_select(self) -> bool:
        """Whether the model has the key `select`, and it is off."""
        return self.fit.family.options.setting("select") is False

    @property
    def spills(self) -> bool:
        """Whether there is evidence of any spillover."""
        return self.evidence is not None and self.evidence.exists

    @property
    def is_one_asset(self) -> bool:
        """Whether the series are the sessions of one asset."""
        return self.fit.dynamics.same_day and len(set(self.fit.dynamics.zone)) == len(self.series)

    @property
    def tells_transmission(self) -> bool:
        """Whether the evidence sets links apart from volatility that the series share."""
        family = self.fit.family
        return isinstance(self.evidence, SelectionEvidence) and (
            self.fit.dynamics.has_common or needs_check(family)
        )

    @property
    def cannot_tell(self) -> bool:
        """Between links and a common driver."""
        return self.evidence is not None and self.evidence.cannot_tell

    @property
    def shows_balance(self) -> bool:
        """Whether net spillovers mean anything."""
        return self.tells_transmission and bool(self.supported) and not self.leads.any()

    @cached_property
    def supported(self) -> list[Link]:
        """The links that the data support, the largest share first."""
        if self.evidence is None:
            return []
        found = [(int(j), int(i)) for j, i in np.argwhere(self.evidence.supported & ~self.leads)]
        shares = self.table["share"].values[..., MEAN] if found else {}
        return sorted(found, key=lambda link: -shares[link])

    def net_senders(self, table: Any) -> list[int]:
        """Of variances, only a supported link's source counts: the prior alone can tilt the others' balance."""
        sure = np.flatnonzero(table["probability_net_sender"].values >= SURE).tolist()
        if not self.fit.dynamics:
            return sure
        sources = {source for source, _ in self.supported if self.tells_transmission}
        return [i for i in sure if i in sources and not self.leads[i].any()]

    def link_name(self, link: Link) -> str:
        return " → ".join(self.series[i] for i in link)

    def has(self, analysis: Callable[..., Any]) -> bool:
        return objection(analysis, self.fit.family) is None
