"""`demcmc summary`."""

from pathlib import Path
from typing import Any

from demcmc.cli.common import AsJson, Period, ResultFile, Variant, Window, fit_labels, notice, warn

_STATUS = {
    "running": "The job is running, or was killed.",
    "stopped": "The job was stopped by a signal.",
    "max_time": "The job met its max_time.",
    "max_draws": "The job met its max_draws.",
    "missed_mode": "The chains agree with each other, but fresh starts lead to a mode that they have missed.",
}
_COUNTS = ("evaluations", "warmup_evaluations", "nan_evaluations", "sampling_cpu_seconds")


def command(
    path: ResultFile, as_json: AsJson = False, window: Window = None, period: Period = None, variant: Variant = None
) -> None:
    """Print the estimates and diagnostics of a finished or a running job. Of a study, list its fits."""
    from demcmc.storage.study_file import holds_study

    if (labels := fit_labels(window, period, variant)) or holds_study(path):
        _study(path, labels, as_json)
    else:
        _one_fit(path, as_json)


def _study(path: Path, labels: dict[str, Any], as_json: bool) -> None:
    from demcmc.cli.printing import print_estimates, print_fits, tell
    from demcmc.storage.study_file import StudyFile
    from demcmc.studies.findings import ending_of
    from demcmc.summary import study_estimates

    with StudyFile(path) as study:
        if not labels:
            print_fits(study, as_json)
            return tell(ending_of(study))
        entry = study.entry(**labels)
        rows = study_estimates(study, entry)
    print_estimates(rows, entry.labels | entry.facts | {"converged": entry.status == "converged"}, as_json)
    if not as_json:
        warn(entry.facts["warnings"])
        notice("Converged." if entry.status == "converged" else f"Not converged: {entry.message}.")


def _one_fit(path: Path, as_json: bool) -> None:
    from demcmc.cli.printing import print_estimates, tell_findings
    from demcmc.diagnostics.stopping import failures
    from demcmc.running.verdict import divergence_warning
    from demcmc.storage.result import Result
    from demcmc.summary import Rows, diagnoses_of

    with Result(path) as result:
        diagnoses, stored, divergences = diagnoses_of(result), result.estimates(), result.divergences()
        rows = Rows(diagnoses, result.truth)
    attrs, targets = result.attrs, result.job["sampler"]
    is_settled = (stored is not None or attrs["is_exact"]) and attrs["status"] == "converged"
    missed = {} if is_settled else failures(diagnoses, targets["rhat"], targets["ess"])
    if attrs["status"] == "missed_mode":
        missed["a mode"] = "the chains have missed it"
    facts = {"status": attrs["status"], "converged": bool(rows) and not missed, "failed": missed}
    sizes = {"chains": result.chains, "draws": result.draws} | {name: attrs[name] for name in _COUNTS}
    print_estimates(rows, facts | sizes | {"divergences": divergences}, as_json)
    if as_json:
        return
    if facts["converged"]:
        tell_findings(path)
    if rows:
        more = f" and {len(missed) - 12} more" * (len(missed) > 12)
        verdict = f"Not converged: {', '.join(list(missed)[:12])}{more}." if missed else "Converged."
        notice(f"{result.chains} chains of {result.draws:,} draws. {verdict}")
    else:
        notice(f"No draws yet: {attrs['warmup_draws']:,} draws of warm-up so far.")
    if attrs["nan_evaluations"]:
        notice(f"warning: the density was NaN or +inf at {attrs['nan_evaluations']:,} points, which were refused.")
    if divergences:
        notice(f"warning: {divergence_warning(divergences, result.chains * result.draws)}")
    if attrs["status"] in _STATUS:
        notice(_STATUS[attrs["status"]])
