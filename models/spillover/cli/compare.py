"""demcmc compare"""

from pathlib import Path
from typing import Annotated, Any

import typer

from demcmc.cli.common import AsJson, notice
from spillover.cli.export import print_result, print_rows
from spillover.cli.parameters import Seed

_HELD_OUT = "Also score the later days of a job (read past its `end`) or of a data file."
_CRITERIA = {"elpd_loo": "PSIS-LOO", "held_out": "the held-out score", "log_evidence": "the evidence"}


def command(
    results: Annotated[list[Path], typer.Argument(metavar="RESULT...", help="Results for the same days.")],
    held_out: Annotated[Path | None, typer.Option(metavar="FILE", help=_HELD_OUT)] = None,
    evidence: Annotated[bool, typer.Option(help="Find marginal likelihoods, by bridge sampling.")] = True,
    draws: Annotated[
        int, typer.Option(min=100, help="How many draws the scores use; the evidence takes 8 times as many.")
    ] = 2000,
    seed: Seed = 1,
    as_json: AsJson = False,
) -> None:
    """Compare models by PSIS-LOO, held-out scores and marginal likelihoods, as CSV, the best first."""
    import spillover
    from spillover.cli.held_out import read_held_out

    fits = [spillover.open_fit(result) for result in results]
    table = read_held_out(held_out, *fits) if held_out else None
    scores = spillover.compare(fits, held_out=table, evidence=evidence, draws=draws, seed=seed)
    if as_json:
        print_result(scores, as_json)
    else:
        columns = ["model", *scores.data_vars]
        print_rows(columns, zip(*(scores[name].values.tolist() for name in columns), strict=True))
    for name, words in _CRITERIA.items():
        if len(fits) > 1 and name in scores and scores[name].notnull().all():
            notice(f"By {words}, {_lead(scores, name)}.")
    for caution in scores.attrs["cautions"]:
        notice(f"warning: {caution}")


def _lead(scores: Any, name: str) -> str:
    """The best model's lead over the next."""
    ranked = scores.sortby(-scores[name]).isel(model=[0, 1])
    (best, second), gap = ranked["model"].values, float(ranked[name][0] - ranked[name][1])
    if name == "log_evidence":
        error = float((ranked["log_evidence_error"] ** 2).sum() ** 0.5)
    else:
        error = float(ranked[f"{name}_diff_se"][1])
    return f"{best} leads {second} by {gap:.1f} ± {error:.1f}" + (", which is not clear" if gap < 2 * error else "")
