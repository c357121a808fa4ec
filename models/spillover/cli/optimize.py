"""demcmc optimize"""

import math
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import tomli_w
import typer

from demcmc.cli.common import AsJson, JobFile, Overrides, print_json, warn
from demcmc.errors import EXIT_NOT_CONVERGED, InputError
from demcmc.job import load_job
from demcmc.running.progress import watched, working
from spillover.cli.options import Seed

_AGAINST = "A job nested in this one, for a likelihood-ratio test. It shares any --set of [data]."


def command(
    job: JobFile,
    starts: Annotated[int, typer.Option(min=0, help="How many random points to start from.")] = 8,
    seed: Seed = 1,
    params: Annotated[Path | None, typer.Option(metavar="FILE", help="Start from these parameters too.")] = None,
    against: Annotated[list[Path] | None, typer.Option(metavar="JOB", help=_AGAINST)] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the estimates as a parameter file.")
    ] = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Fit the job's model by (quasi) maximum likelihood."""
    from demcmc.storage.files import replacing
    from spillover.estimation.estimate import optimize
    from spillover.estimation.ratio import embed, likelihood_ratio, require_nestable
    from spillover.families.building import family_from_job
    from spillover.families.values import read_parameters

    own = load_job(job, overrides or ())
    inputs = [job, *(against or ()), params or job, own.locate(str(own.model.get("truth")))]
    if out and (out.suffix.lower() != ".toml" or out.resolve() in [path.resolve() for path in inputs]):
        raise InputError(f"--out {out}: give a name that ends in .toml, and is not that of a job or of its input.")
    if own.model.get("separable"):
        raise InputError("optimize needs a gradient, which a separable model lacks. Set separable = false.")
    family = family_from_job(own).without_selection()
    shared = [override for override in overrides or () if override.startswith("data.")]
    nested = {
        str(path): family_from_job(load_job(path, shared), quiet=True).without_selection() for path in against or ()
    }
    for smaller in nested.values():
        require_nestable(smaller, family)
    initial = [read_parameters(params)] if params else []
    with working("optimising", watched()):
        restricted = {name: optimize(smaller, starts=starts or 8, seed=seed) for name, smaller in nested.items()}
        nulls = (embed(fit, family) for fit in restricted.values())
        initial += [family.layout.unpack(theta) for theta in nulls if theta is not None]
        estimate = optimize(family, starts=starts, seed=seed, initial=initial)
    tests = {name: likelihood_ratio(fit, estimate) for name, fit in restricted.items()}
    if as_json:
        rows = [{"job": name, "loglik": restricted[name].loglik, **test._asdict()} for name, test in tests.items()]
        print_json(estimate.to_dict() | ({"likelihood_ratio": rows} if rows else {}))
    else:
        _print_table(estimate)
        for name, test in tests.items():
            print(
                f"against {name}: LR = {test.statistic:.3f} on {test.df} degrees of freedom, p = {test.p_value:.3g}"
            )
    warn([*estimate.warnings, *(f"{name}: {text}" for name, test in tests.items() for text in test.warnings)])
    if out:
        text = tomli_w.dumps({name: values.tolist() for name, values in estimate.params.items()})
        with replacing(out) as draft:
            draft.write_text(text, encoding="utf-8")
    if not estimate.converged:
        raise typer.Exit(EXIT_NOT_CONVERGED)


def _print_table(estimate: Any) -> None:
    labels = estimate.family.layout.labels
    width = max(map(len, [*labels, "parameter"]))
    errors = np.sqrt([np.diag(estimate.covariance), np.diag(estimate.robust_covariance)]).T
    print(f"{'parameter':<{width}}{'estimate':>14}{'stderr':>14}{'robust':>14}")
    for label, value, pair, free in zip(labels, estimate.theta, errors, estimate.family.space.is_free, strict=True):
        derived = label in estimate.derived
        cells = "".join(f"{e:>14.6g}" if (free or derived) and math.isfinite(e) else f"{'-':>14}" for e in pair)
        remark = (
            "  on a bound" if label in estimate.on_bound else "  derived" if derived else "" if free else "  fixed"
        )
        print(f"{label:<{width}}{value:>14.6g}{cells}{remark}")
    print(f"\nlog-likelihood {estimate.loglik:.5f} on {estimate.days} days, {estimate.free_parameters} parameters")
    print(", ".join(f"{name.upper()} {value:.3f}" for name, value in estimate.criteria.items()))
