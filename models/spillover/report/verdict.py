"""Whether a fit shows links, and all that qualifies its findings: one list for the page, print and commands."""

import contextlib
from functools import cached_property
from pathlib import Path

import pandas as pd

from demcmc.errors import InputError
from spillover.analysis.fit import LEVEL, Fit, open_fit
from spillover.data.load import table_from
from spillover.report import adequacy, connectedness, evidence, time_varying
from spillover.report.content import DRAWS, Section
from spillover.report.subject import Subject

_MOST_SERIES = 30  # that a command checks unasked


class Verdict:
    """The sections of a report that have cautions."""

    def __init__(self, subject: Subject) -> None:
        self.subject = subject

    @cached_property
    def evidence(self) -> list[Section]:
        return evidence.sections(self.subject)

    @cached_property
    def connectedness(self) -> list[Section]:
        return (time_varying if self.subject.fit.family.is_time_varying else connectedness).sections(self.subject)

    @cached_property
    def checks(self) -> Section:
        is_filter = self.subject.fit.family.is_time_varying
        return Section("Checks") if is_filter else adequacy.checks_section(self.subject)

    @property
    def data_warnings(self) -> list[str]:
        """What the returns themselves show of the reader's warnings."""
        table = self.subject.fit.family.table
        with contextlib.suppress(InputError):
            frame = pd.DataFrame(table.values, table.dates, table.names)
            return list(table_from(frame, {"missing": "closed"}).warnings) if self.subject.fit.dynamics else []
        return []

    @property
    def findings(self) -> list[str]:
        return [text for section in self.evidence for text in section.findings if self.subject.evidence]

    @property
    def cautions(self) -> list[str]:
        of_filter = self.connectedness if self.subject.fit.family.options.setting("filter") == "published" else []
        sections = [*self.evidence, *of_filter, self.checks]
        return list(dict.fromkeys(text for section in sections for text in section.cautions))


def review(result: Path | Fit) -> tuple[list[str], list[str]] | None:
    """The findings and the cautions of a result, for the commands. None where they would be long in coming."""
    if len((fit := open_fit(result)).series) > _MOST_SERIES:
        return None
    verdict = Verdict(Subject(fit, LEVEL, DRAWS))
    return verdict.findings, verdict.cautions
