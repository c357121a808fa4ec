"""`demcmc summary`."""

import functools
from pathlib import Path
from typing import Any

from demcmc.cli.common import AsJson, ResultFile, notice, print_json
from demcmc.cli.studies import Period, Variant, Window, named, print_study

_STATUS = {
    "running": "The job is running, or was killed.",
    "stopped": "The job was stopped by a signal.",
    "max_time": "The job met its max_time.",
    "max_draws": "The job met its max_draws.",
}
_COUNTS = ("evaluations", "warmup_evaluations", "nan_evaluations", "sampling_cpu_seconds")


def command(
    path: ResultFile, as_json: AsJson = False, window: Window = None, period: Period = None, variant: Variant = None
) -> None:
    """Print the estimates and diagnostics of a finished or a running job. Of a study, list its fits."""
    from demcmc.storage.study_file import holds_study

    if (labels := named(window, period, variant)) or holds_study(path):
        _study(path, labels, as_json)
    else:
        _one_fit(path, as_json)


def _study(path: Path, labels: dict[str, Any], as_json: bool) -> None:
    from demcmc.storage.study_file import StudyFile
    from demcmc.summary import as_text, estimates

    with StudyFile(path) as study:
        if not labels:
            return print_study(study, as_json)
        entry = study.entry(**labels)
        rows = estimates(study.diagnoses(entry), study.layout(entry)["truth"])
    if as_json:
        print_json(entry.labels | entry.facts | {"converged": entry.status == "converged", "parameters": rows})
        return
    print(as_text(rows), flush=True)
    for text in entry.facts["warnings"]:
        notice(f"warning: {text}")
    notice("Converged." if entry.status == "converged" else f"Not converged: {entry.message}.")


def _one_fit(path: Path, as_json: bool) -> None:
    from demcmc.diagnostics.convergence import Diagnosis, diagnose
    from demcmc.diagnostics.stopping import failures
    from demcmc.running.verdict import divergence_warning
    from demcmc.storage.result import Result
    from demcmc.summary import as_text, estimates

    with Result(path) as result:
        labels = result.labels if result.draws else []
        stored, divergences = result.estimates(), result.divergences()
        diagnoses = {
            label: diagnose(
                functools.partial(result.entry, i), result.chains, result.draws, None, result.superchains
            )
            if stored is None
            else Diagnosis(*stored[i])
            for i, label in enumerate(labels)
        }
    rows, attrs, targets = estimates(diagnoses, result.truth), result.attrs, result.job["sampler"]
    is_settled = stored is not None and attrs["status"] == "converged"  # exact draws have no R-hat to judge by
    missed = {} if is_settled else failures(diagnoses, targets["rhat"], targets["ess"])
    if as_json:
        facts = {"status": attrs["status"], "converged": bool(rows) and not missed, "failed": missed}
        sizes = {"chains": result.chains, "draws": result.draws} | {name: attrs[name] for name in _COUNTS}
        print_json(facts | sizes | {"divergences": divergences, "parameters": rows})
        return
    if rows:
        print(as_text(rows), flush=True)
        verdict = (
            f"Not converged: {', '.join(list(missed)[:12])}{f' and {len(missed) - 12} more' * (len(missed) > 12)}."
            if missed
            else "Converged."
        )
        notice(f"{result.chains} chains of {result.draws:,} draws. {verdict}")
    else:
        notice(f"No draws yet: {attrs['warmup_draws']:,} draws of warm-up so far.")
    if attrs["nan_evaluations"]:
        notice(f"warning: the density was NaN or +inf at {attrs['nan_evaluations']:,} points, which were refused.")
    if divergences:
        notice(f"warning: {divergence_warning(divergences, result.chains * result.draws)}")
    if attrs["status"] in _STATUS:
        notice(_STATUS[attrs["status"]])
