"""What the reruns of published studies share: their arguments, fits that are kept on disk, tables and figures."""

import argparse
import dataclasses
import io
import json
import sys
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import demcmc
import spillover
from demcmc.arrays import Bools
from demcmc.errors import ConvergenceWarning, InputError
from demcmc.storage.result import Result
from spillover.families.posterior import model_from_family

BLUE, RED, GREY = "#2b6cb0", "#c0392b", "#555555"


@dataclasses.dataclass(frozen=True)
class Study:
    """data     the folder of real data, which has the folder returns/ in it.
    runs     where each fit is kept under its name, so that a script resumes. Delete it to start afresh.
    figures  where figures go.
    """

    data: Path
    runs: Path
    figures: Path
    max_time: str

    def read(self, file: str, **keys: Any) -> spillover.Table:
        return spillover.read_table(self.data / "returns" / file, **keys)

    def kept(self, name: str, compute: Callable[[], Any]) -> Any:
        """What `compute` returns, as JSON holds it."""
        path = self.runs / f"{name}.json"
        if not path.exists():
            partial = path.with_suffix(".partial")
            partial.write_text(json.dumps(compute(), default=lambda array: array.tolist()))
            partial.replace(path)
        return json.loads(path.read_text())

    def maximum(self, name: str, family: spillover.Family, **search: Any) -> spillover.Estimate:
        def compute() -> dict[str, Any]:
            return {k: v for k, v in vars(spillover.optimize(family, **search)).items() if k != "family"}

        fields = self.kept(name, compute)
        arrays = {key: np.array(fields[key]) for key in ("theta", "covariance", "robust_covariance")}
        for warning in fields["warnings"]:
            print(f"{name}: {warning}", file=sys.stderr)
        return spillover.Estimate(family, **fields | arrays)

    def posterior(self, name: str, family: spillover.Family, **settings: Any) -> spillover.Fit:
        """The fit at the sampler's defaults. One that ran out of time is continued by the next call."""
        path = self.runs / f"{name}.nc"
        if not _has_converged(path):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ConvergenceWarning)  # the status is printed
                model = model_from_family(family)
                demcmc.sample(model, output=path, progress=False, max_time=self.max_time, **settings)
        fit = spillover.open_fit(path)
        calls = fit.attrs["evaluations"] + fit.attrs["warmup_evaluations"]
        print(f"{name}: {fit.attrs['status']} after {calls:,} calls", flush=True)
        return fit

    def save(self, figure: Figure, name: str) -> None:
        """As a PNG of 64 colours, which is a third of the size."""
        picture = io.BytesIO()
        figure.savefig(picture, dpi=90)
        self.figures.mkdir(parents=True, exist_ok=True)
        small = Image.open(picture).convert("RGB").quantize(64, Image.Quantize.FASTOCTREE)
        small.save(self.figures / f"{name}.png", optimize=True)


def _has_converged(path: Path) -> bool:
    if not path.exists():
        return False
    with Result(path) as result:
        return result.attrs["status"] == "converged"


def main(name: str, description: str | None, functions: Sequence[Callable[[Study], None]]) -> None:
    """Run the parts that the command line names, or all."""
    parts = {function.__name__: function for function in functions}
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--data", type=Path, default=Path("data"), help="the folder of real data")
    parser.add_argument("--runs", type=Path, default=Path("runs", name), help="where fits are kept")
    parser.add_argument("--figures", type=Path, help="where figures go; by default beside the fits")
    parser.add_argument("--max-time", default="10m", help="of each run of the sampler")
    given = parser.parse_args()
    if unknown := set(given.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()}: choose from {', '.join(parts)}")
    given.runs.mkdir(parents=True, exist_ok=True)
    try:
        for part in given.parts:
            parts[part](Study(given.data, given.runs, given.figures or given.runs, given.max_time))
    except InputError as failure:
        parser.exit(2, f"{failure}\n")


def least_squares(
    table: spillover.Table, lags: int, *, threshold: bool = False, terms: Bools | None = None, least_t: float = 0
) -> spillover.Table:
    """The residuals of a VAR with a constant, for the papers that fit the mean first.

    threshold  adds the lags of min(y, 0).
    terms      (N, regressors) which lagged values each equation has, lag by lag; by default all.
    least_t    the weakest term goes, again and again, until every t statistic is this large.
    """
    y, n = table.values[lags:], len(table.names)
    past = np.hstack([table.values[lags - lag : -lag] for lag in range(1, lags + 1)])
    past = np.hstack([past, np.minimum(past, 0)]) if threshold else past
    residuals = np.empty_like(y)
    for i, mask in enumerate(np.ones((n, past.shape[1]), bool) if terms is None else terms):
        design = np.column_stack([np.ones(len(y)), past[:, mask]])
        while True:
            slopes = np.linalg.lstsq(design, y[:, i])[0]
            residuals[:, i] = y[:, i] - design @ slopes
            errors = residuals[:, i].std(ddof=len(slopes)) * np.sqrt(np.diag(np.linalg.inv(design.T @ design)))
            t = abs(slopes / errors)[1:]
            if (t >= least_t).all():
                break
            design = np.delete(design, 1 + t.argmin(), axis=1)
    return spillover.Table(residuals, table.names)


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """In Markdown."""
    lines = [" | ".join(map(str, row)) for row in (header, ["---"] * len(header), *rows)]
    print(f"\n{title}\n", *(f"| {line} |" for line in lines), "", sep="\n", flush=True)


def cell(value: float, error: float) -> str:
    return f"{value:.3f} ({error:.3f})"


def estimate_cell(estimate: spillover.Estimate, label: str) -> str:
    """An entry with its robust standard error."""
    i = estimate.family.layout.labels.index(label)
    return cell(estimate.theta[i], np.sqrt(estimate.robust_covariance[i, i]))


def robust_wald(estimate: spillover.Estimate, zeros: Sequence[str]) -> float:
    """The χ² statistic of these entries being 0. Unlike a likelihood ratio, it holds under heavy tails."""
    places = [estimate.family.layout.labels.index(label) for label in zeros]
    values = estimate.theta[places]
    return float(values @ np.linalg.solve(estimate.robust_covariance[np.ix_(places, places)], values))


def draws_of(fit: spillover.Fit, label: str) -> Any:
    return fit.theta[..., fit.family.layout.labels.index(label)].ravel()


def posterior_cell(fit: spillover.Fit, label: str) -> str:
    """An entry's posterior mean and standard deviation."""
    draws = draws_of(fit, label)
    return cell(draws.mean(), draws.std())
