"""A call of `spillover.fit` with all its keys settled, which any number of ranks can carry out."""

import contextlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from demcmc.api import result_path, sample_into, study_into
from demcmc.errors import InputError
from demcmc.parallel.team import join
from demcmc.running.progress import Style, working
from demcmc.running.run import Outcome
from demcmc.settings import SamplerSettings, StudySettings
from demcmc.storage.result import Result
from demcmc.storage.store import OVERWRITE_HINT
from demcmc.storage.study_file import StudyFile
from spillover.studies.running import Sources

_EXACT_DRAWS = 4000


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
            if model.exact:
                return self._draw_exactly()
            return sample_into(self.path, model, record, self.settings, self.overwrite, self.style)

    def _draw_exactly(self) -> Outcome:
        """Only a study takes draws from a known posterior, so this is a study of one fit."""
        team, seed = join(), self.settings.get("seed", SamplerSettings.model_fields["seed"].default)
        settings = self.settings | {"vary": {"sampler.seed": [seed]}, "keep": _EXACT_DRAWS}
        with contextlib.ExitStack() as cleanup:
            whole = team.on_root(lambda: result_path(None, cleanup))
            study_into(whole, self.sources, self.tables, settings, False, "none")
            return team.on_root(lambda: self._extract(whole))

    def _extract(self, whole: Path) -> Outcome:
        with StudyFile(whole) as study:
            draws = study.draws(entry := study.entry())
            if self.overwrite or not self.path.exists():
                study.save(entry, self.path, overwrite=True)
        with Result(self.path) as file:
            if file.rows().shape != draws.shape or not np.allclose(file.rows(), draws, rtol=1e-9, atol=0):
                raise InputError(f"{self.path} is the result of another job. {OVERWRITE_HINT}")
        verdict = f"Made {draws[..., 0].size:,} independent draws from the exact posterior."
        return Outcome("converged", {}, verdict, list(entry.facts.get("warnings", ())))
