"""`spillover.fit` and `spillover.load`."""

import contextlib
import itertools
import os
import warnings
import weakref
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from demcmc.api import result_path
from demcmc.errors import ConvergenceWarning, InputError, suggest, warn_user
from demcmc.job import find_model
from demcmc.parallel.team import join
from demcmc.running.progress import Progress, Style, working
from demcmc.settings import SamplerSettings, StudySettings
from demcmc.storage.result import path_of
from demcmc.storage.study_file import holds_study
from demcmc.studies import findings
from spillover.data.load import paths_in
from spillover.data.log import DataWarning
from spillover.data.options import DataOptions
from spillover.data.table import Table
from spillover.interactive.cores import run_on
from spillover.interactive.defaults import Choice, choose
from spillover.interactive.fit_result import FitResult
from spillover.interactive.labels import Labels
from spillover.interactive.request import Request
from spillover.interactive.result import Origin
from spillover.interactive.study_result import StudyResult
from spillover.studies.running import ENGINE_KEYS, Sources, by_section

# What users of the package arch try first.
_ARCH_KEYWORDS = {
    "dist": 'The distribution is `errors`, as in errors="t".',
    "vol": 'The variance equation is the model\'s name, as in spillover.fit(returns, "egarch").',
    "o": "The leverage term is asymmetric=True.",
    **dict.fromkeys(
        "pq", "The lags are `order`: those of the variance first, and then those of the squared shock."
    ),
}


def fit(
    data: Any,
    model: str = "eccc",
    *,
    cores: int = 1,
    output: str | Path | None = None,
    overwrite: bool = False,
    progress: bool = True,
    **keys: Any,
) -> Any:
    """Fit a model, and return a `FitResult`; or a `StudyResult`, given `window`, `periods` or `vary`.

        fit = spillover.fit(prices, "eccc", kind="prices")
        fit.summary(); fit.plot(); fit.spillovers(); fit.links(); fit.forecast(10)

    data       a pandas frame or series, an array of days by series, a path, a list of paths, or a dictionary of
               these by name. It holds returns, unless `kind` is "prices" or "intraday".
    model      "eccc", "egarch", "bekk", "zones", "var", ...; or "garch", "gjr", "ccc", "dcc", "varma-agarch".
    cores      how many local cores to use, or -1 for all. The draws do not depend on it.
    output     the result file. The same call again resumes or extends it, unless `overwrite`. By default the file
               is a temporary one, which lasts as long as the returned object.
    progress   whether to say what was read and chosen, and how the run stands. Warnings come either way.
    keys       those of a job's [data], [model], [sampler], [output] and [study].

    Unless told otherwise it takes t errors and `select`, links and a constraint that suit the number of series,
    and a VAR mean where one series' return predicts another's. Under `mpiexec`, every rank must make this call;
    rank 0 gets the result, and the others None.
    """
    if not isinstance(model, str):
        raise InputError('The data come first and then the name of the model: spillover.fit(returns, "eccc").')
    team, output = join(), keys.pop("path", None) if output is None else output
    style: Style = "auto" if progress and team.is_root else "none"
    keys = {key: value for key, value in keys.items() if value is not None or key not in StudySettings.model_fields}
    tables, settings = by_section(model, keys)
    sources, screen = Sources(data), Progress(style)
    with working("reading the data", style), warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        ranks = _ranks(cores, settings)
        table, choices = _table_and_choices(sources, tables, settings)
    tables["model"] |= {key: value for choice in choices for key, value in choice.keys.items()}
    for line in (*table.notes, *(f"Chose {choice}." for choice in choices)):
        screen.say(line)
    for text in table.warnings if team.is_root else ():
        warn_user(text, DataWarning)

    with contextlib.ExitStack() as cleanup:
        path = team.on_root(lambda: result_path(output, cleanup))
        outcome = run_on(ranks, Request(sources, tables, settings, path, overwrite, style))
        if not team.is_root:
            return None
        if outcome and not outcome.diagnoses and outcome.status != "converged":
            raise InputError(
                f"There are no draws. {outcome.verdict}" + " It needs `output` for that." * (not output)
            )
        cautions = [outcome.verdict] if outcome and outcome.status != "converged" else []
        said = [*table.warnings, *cautions, *(outcome.warnings if outcome else ())]
        files = [Path(file).expanduser().resolve() for file in paths_in(data)]
        origin = Origin(Labels(table, data), files, choices, said, style, model)
        result = FitResult(path, origin) if outcome else StudyResult(path, origin)
        weakref.finalize(result, cleanup.pop_all().close)
    if isinstance(result, StudyResult):
        cautions = result._study.cautions
        screen.say(findings.verdict(result._study))
    elif outcome and not cautions:
        screen.say(outcome.verdict)
    for text in result.warnings[len(table.warnings) :]:
        warn_user(text, ConvergenceWarning if text in cautions else UserWarning)
    return result


def _ranks(cores: Any, settings: Mapping[str, Any]) -> int:
    """One fit has no use for more ranks than chains."""
    if cores == -1:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if isinstance(cores, bool) or not hasattr(cores, "__index__") or cores < 1:
        raise InputError(f"cores is a whole number from 1 on, or -1 for all, and not {cores!r}.")
    sampler = SamplerSettings.parse(
        {k: v for k, v in settings.items() if k in SamplerSettings.model_fields}, "sampler"
    )
    return int(cores if settings.keys() & StudySettings.model_fields.keys() else min(cores, sampler.chains))


def _variants(tables: Mapping[str, Mapping[str, Any]], settings: Mapping[str, Any]) -> list[dict[str, Any]]:
    """[data] and [model] under each combination of a study's values for their plain keys."""
    vary = StudySettings.parse({"vary": settings["vary"]}, "study").vary if settings.get("vary") else {}
    vary = {key: values for key, values in vary.items() if key.partition(".")[0] in tables and key.count(".") < 2}
    found = []
    for values in itertools.product(*vary.values()):
        own = {name: dict(table) for name, table in tables.items()}
        for (name, _, key), value in zip((key.partition(".") for key in vary), values, strict=True):
            own[name] |= {key: value} if key else dict(value)
        found.append(own)
    return found


def _table_and_choices(
    sources: Sources, tables: Mapping[str, Mapping[str, Any]], settings: Mapping[str, Any]
) -> tuple[Table, list[Choice]]:
    """The first variant's table, and the choices on which all variants agree."""
    found = []
    for variant in _variants(tables, settings):
        kind = find_model(variant["model"].get("name"))
        known = {"name", "truth", *getattr(getattr(kind, "options_type", None), "model_fields", ())}
        for key in variant["model"].keys() - known:
            others = sorted({*known, *ENGINE_KEYS, *DataOptions.model_fields, "cores", "output", "progress"})
            hint = _ARCH_KEYWORDS.get(key) if "order" in known else None
            raise InputError(f'{variant["model"]["name"]} has no keyword "{key}". {hint or suggest(key, others)}')
        table = sources.table(variant["data"], variant["model"].get("regressors", ()))
        found.append((table, choose(variant["model"], table)))
    agreed = [
        choice for choice in found[0][1] if all(choice.keys in [each.keys for each in own] for _, own in found)
    ]
    return found[0][0], agreed


def load(result: Any, *, progress: bool = True) -> Any:
    """Open a result file, from wherever it was made, as a `FitResult` or a `StudyResult`."""
    path, origin = path_of(result).expanduser(), Origin(style="auto" if progress else "none")
    return StudyResult(path, origin) if holds_study(path) else FitResult(path, origin)
