"""demcmc compare"""

from pathlib import Path
from typing import Annotated, Any

import typer

from demcmc.cli.common import AsJson, notice, warn
from demcmc.running.progress import working
from spillover.cli.export import print_result, print_rows
from spillover.cli.options import Seed

_HELD_OUT = "Also score the later days of a job (read past its `end`) or of a data file."
_CRITERIA = {
    "elpd_loo": "PSIS-LOO",
    "held_out": "the held-out score",
    "log_evidence": "the evidence",
    "log_score": "the out-of-sample score",
}


def command(
    results: Annotated[list[Path], typer.Argument(metavar="RESULT...", help="Fits to the same data, or a study.")],
    held_out: Annotated[Path | None, typer.Option(metavar="FILE", help=_HELD_OUT)] = None,
    evidence: Annotated[bool, typer.Option(help="Find marginal likelihoods, by bridge sampling.")] = True,
    draws: Annotated[
        int, typer.Option(min=100, help="How many draws the scores use; the evidence takes 8 times as many.")
    ] = 2000,
    seed: Seed = 1,
    as_json: AsJson = False,
) -> None:
    """Compare models, or a study's variants, by predictive scores and evidence, as CSV, the best first."""
    with working("comparing"):
        import spillover
        from spillover.analysis.risk.held_out import read_later
        from spillover.analysis.studies.reading import one_of_each

        table = held_out and read_later(held_out, [fit for result in results for fit in one_of_each(result)])
        scores = spillover.compare(results, held_out=table, evidence=evidence, draws=draws, seed=seed)
    if as_json:
        print_result(scores, as_json)
    else:
        dims = next(iter(scores.values())).dims
        frame = scores.drop_dims("rival", errors="ignore").to_dataframe(dims).reset_index()
        print_rows(list(frame), zip(*(frame[name].tolist() for name in frame), strict=True))
    periods = scores["period"].values if "period" in scores.dims else ()
    for where, part in [(f" in {period}", scores.sel(period=period)) for period in periods] or [("", scores)]:
        for name, words in _CRITERIA.items():
            if part.sizes["model"] > 1 and name in part and part[name].notnull().all():
                notice(f"By {words}{where}, {_lead(part, name)}.")
    warn(scores.attrs["cautions"])


def _lead(scores: Any, name: str) -> str:
    """The best model's lead over the next."""
    ranked = scores.sortby(-scores[name]).isel(model=[0, 1])
    (best, second), gap = ranked["model"].values, float(ranked[name][0] - ranked[name][1])
    if name == "log_evidence":
        error = float((ranked["log_evidence_error"] ** 2).sum() ** 0.5)
    else:
        error = float(ranked[f"{name}_diff_se"][1])
    return f"{best} leads {second} by {gap:.1f} ± {error:.1f}" + (", which is not clear" if gap < 2 * error else "")
