"""A call of `spillover.fit` with all its keys settled, which any number of ranks can carry out."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from demcmc.api import sample_into, study_into
from demcmc.running.progress import Style, working
from demcmc.running.run import Outcome
from demcmc.settings import StudySettings
from spillover.studies.running import Sources


@dataclass(frozen=True)
class Request:
    """`tables` are [data] and [model], and `settings` the keys of [sampler], [output] and [study]."""

    sources: Sources
    tables: dict[str, dict[str, Any]]
    settings: dict[str, Any]
    path: Path
    overwrite: bool
    style: Style

    @property
    def is_study(self) -> bool:
        return bool(self.settings.keys() & StudySettings.model_fields.keys())

    def run(self) -> Outcome | None:
        """None for a study, whose file tells how it ended."""
        record = {name: {k: v for k, v in table.items() if k != "truth"} for name, table in self.tables.items()}
        with working("preparing the model", self.style):
            if self.is_study:
                study_into(self.path, self.sources, self.tables, self.settings, self.overwrite, self.style)
                return None
            model = self.sources(self.tables["data"], self.tables["model"]).model(None)
            return sample_into(self.path, model, record, self.settings, self.overwrite, self.style)
